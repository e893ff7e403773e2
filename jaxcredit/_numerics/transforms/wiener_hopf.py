"""The law of the running minimum of a Levy process, by Wiener-Hopf factorisation on hyperbolic contours.

With psi(z) = log E exp(z X_1), the Laplace transform in time of F(x, t) = P(min X <= -x) is

    -1 / (2 pi i) x integral of exp(zx) / (z (q - psi(z)) plus(q, z)) dz,

where plus(q, z) = E exp(z max X) at an exponential time. One set of points q serves every time
within a factor of 2, and one set of points z serves every distance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..._core.checks import nan_where_invalid
from ..._core.precision import epsilon
from ..branching import largest
from ..derivative_rules import implicit_root
from .creeping import Creeping
from .saddle import Exponent, checked_tail, slope_of, tail_integral
from .sinh_contours import fast_log, hyperbola, midpoints
from .time_series import TimeSeries

_LEAST_RISE = 1e-6
"""A drift below this lifts a process that only jumps down by too little to matter."""
_ANGLE, _NARROW_ANGLE, _BACK_ANGLE = 0.42, 0.1, -0.35
Points = Complex[Array, "windows nodes"]
Surface = Float[Array, "distances times"]


class _Distances(NamedTuple):
    """The distances to the barrier, and a lower bound on them, which sets how far the contours reach."""

    all: Float[Array, " m"]
    nearest: Float[Array, ""]


def _level(psi: Exponent, q: Float[Array, " n"], edge: Float[Array, ""]) -> Float[Array, " n"]:
    """How far towards `edge` psi stays below q, but at most 95% of the way."""

    def distance(v: Array) -> Array:
        return 1 / (1 / (0.95 * jnp.abs(edge)) + jnp.exp(-v))

    def halve(step: Array, v: Array) -> Array:
        return v + jnp.where(psi(jnp.sign(edge) * distance(v)) < q, 8.0, -8.0) / 2.0**step

    return distance(jax.lax.fori_loop(0, 14, halve, jnp.zeros_like(q)))


def _reach(x: _Distances, scale: Float[Array, " windows"], angle: float) -> Float[Array, ""]:
    """Where exp(zx) has died."""
    return jnp.clip(jnp.arcsinh(-0.7 * math.log(epsilon()) / (x.nearest * scale.min() * math.sin(angle))), 4.0, 14.0)


def _over_distances(terms: Array, z: Points, x: _Distances) -> Complex[Array, "windows k m"]:
    return -terms @ jnp.exp(z[:, :, None] * x.all[None, None])


def _log_plus(psi: Exponent, q: Points, scale: Array, z: Array, w: Array, weights: Array) -> tuple[Array, Array]:
    """The Cauchy integral of log(q / (q - psi)) over w, and whether q - psi kept off the logarithm's cut."""
    values = psi(scale[:, None] * w[None])
    kernel = weights[:, None] * z[None] / (w[:, None] * (w[:, None] - z[None]))
    logs = fast_log(1 - values[:, None] * (1 / q)[:, :, None]).reshape(q.size, -1)
    # A CPU multiplies real matrices several times faster than complex ones.
    parts = jnp.hstack([logs.real, logs.imag]) @ jnp.block([[kernel.real, kernel.imag], [-kernel.imag, kernel.real]])
    integral = jax.lax.complex(parts[:, : z.size], parts[:, z.size :]).reshape(*q.shape, -1)
    return -integral, jnp.all(values.real.max(axis=1) < q[:, 0].real)


def _tail(reach: Array, last: float) -> Array:
    return jnp.maximum(-0.62 * math.log(epsilon()) - (last - 1) * reach, 0.0)


def _climb(psi: Exponent, q: Points, x: _Distances, scale: Array) -> Float[Array, ""]:
    """How far psi climbs towards q on the wide contour. Near 1, a root of their difference is on the wrong side of it.

    At the vertex it is about 0.17 for a diffusion, and at most 0.41, when many small jumps act as a negative drift.
    """
    unit = hyperbola(midpoints(128), _reach(x, scale, _ANGLE), _ANGLE)[0]
    return jnp.max(psi(scale[:, None] * unit[None]).real.max(axis=1) / q[:, 0].real)


def _rising(psi: Exponent, q: Points, x: _Distances, scale: Array, fine: int) -> tuple[Array, Array]:
    """For a drift of at least 0."""
    return jax.lax.cond(
        _climb(psi, q, x, scale) < (0.33 if fine == 1 else 0.45),
        lambda: _interleaved(psi, q, x, scale, fine, _ANGLE),
        lambda: _interleaved(psi, q, x, scale, fine + 5, _NARROW_ANGLE),
    )


def _interleaved(psi: Exponent, q: Points, x: _Distances, scale: Array, fine: int, angle: float) -> tuple[Array, Array]:
    """The points w alternate with z on one contour, which gives a principal value."""
    inner, outer = 120 * fine, 96 * fine
    reach = _reach(x, scale, angle)
    last = 2 * outer / inner
    both, weights = hyperbola(np.arange(-2 * outer, 2 * outer + 1) / inner, reach, angle, _tail(reach, last))
    own = slice(2 * outer - inner + 1, 2 * outer + inner, 2)
    principal, clear = _log_plus(psi, q, scale, both[own], both[::2], 2 * weights[::2])
    z = scale[:, None] * both[None, own]
    # The half residue at w = z is the square root of q / (q - psi).
    exponent = -principal - fast_log(1 - psi(z)[:, None] * (1 / q)[:, :, None]) / 2
    terms = jnp.exp(exponent) * (2 * weights[own] / both[own])[None, None]
    return _over_distances(terms, z, x) / q[:, :, None], clear


def _steep(x: _Distances, scale: Array, fine: int) -> tuple[Array, Array]:
    """With a negative drift, q - psi has a root near q / drift, and the contour must pass to the right of it."""
    angle = _NARROW_ANGLE if fine == 1 else 0.6 * _NARROW_ANGLE
    z, weights = hyperbola(midpoints(512 * fine), _reach(x, scale, angle), angle)
    return z - 0.3, weights


def _falling(psi: Exponent, q: Points, x: _Distances, scale: Array, fine: int) -> tuple[Array, Array, Creeping, Array]:
    """For a negative drift, where w bends to the right. All windows share one contour, and so one `Creeping`.

    It gives the transform, that of the singular part, the singular part itself, and whether the contours are clear.
    """
    scales = jnp.full_like(scale, scale.min())
    unit, weights = _steep(x, scales, fine)
    reach = _reach(x, scales, _NARROW_ANGLE)
    w, w_weights = hyperbola(1.5 * midpoints(224 * fine), reach, _BACK_ANGLE, _tail(reach, 1.5))
    log_plus, clear = _log_plus(psi, q, scales, unit, w, w_weights)
    z = scales[0] * unit
    creeping, factors = Creeping.of(psi, z, scales[0], q[:, 0].real.min())
    poles = (weights / unit)[None, None] / (q[:, :, None] - psi(z)[None, None])
    decays = jnp.exp(z[:, None] * x.all[None])
    return -(poles * jnp.exp(-log_plus)) @ decays, -poles @ (factors[:, None] * decays), creeping, clear


def _positive_root(psi: Exponent, q: Points) -> tuple[Points, Array]:
    """The root of psi = q with a positive real part, by Newton's method from that of psi = |q|."""

    def solve(gap: Callable[[Points], Points], start: Points) -> Points:
        return jax.lax.fori_loop(0, 10, lambda _, z: z - gap(z) / slope_of(gap)(z), start)

    def frozen(z: Array) -> Array:
        return jax.lax.stop_gradient(psi(z))

    start = _level(frozen, jnp.abs(q), jnp.array(jnp.inf)) * jnp.exp(0.75j * jnp.angle(q))
    root = implicit_root(lambda z: psi(z) - q, start, solve)
    return root, jnp.all((jnp.abs(frozen(root) / q - 1) < 1e3 * epsilon() ** 0.75) & (root.real > 0))


def _one_sided(psi: Exponent, q: Points, x: _Distances, scale: Array, fine: int) -> tuple[Array, Array]:
    """With an upward drift and no upward jumps, the maximum is exponential."""
    root, found = _positive_root(psi, q)
    wide = hyperbola(midpoints(352 * fine), _reach(x, scale, _ANGLE), _ANGLE)

    def summed(unit: Array, weights: Array) -> Array:
        z = scale[:, None] * unit[None]
        terms = (1 - z[:, None] * (1 / root)[:, :, None]) / (q[:, :, None] - psi(z)[:, None])
        return _over_distances(terms * (weights / unit)[None, None], z, x)

    clear = _climb(psi, q, x, scale) < 0.45
    return jax.lax.cond(clear, lambda: summed(*wide), lambda: summed(*_steep(x, scale, 2))), found


def passage_probability(
    psi: Exponent,
    strip: tuple[Float[Array, ""], Float[Array, ""]],
    drift: Float[Array, ""],
    x: Float[Array, " m"],
    t: Float[Array, " n"],
    *,
    one_sided: bool,
    trusted: bool,
    one_of_many: bool = False,
) -> Float[Array, "m n"]:
    """P(min X over [0, t] <= -x), for x > 0; NaN where the contours cannot be used or the series does not converge.

    `one_sided` says that X never jumps up. An exponent that is not `trusted` to be tame on the
    contours is integrated again on finer ones, and the two results must agree. With `one_of_many`,
    the rows of a `vmap` over distances and times share their contours, and so nearly all the work.
    """
    latest, nearest = jax.lax.stop_gradient((jnp.nan_to_num(t).max(), x.min()))
    if one_of_many:
        latest, nearest = largest(latest), -largest(-nearest)
    series, distances = TimeSeries.of(t, latest), _Distances(x, nearest)
    q, tolerance = series.points, _tolerance() / _sharpness(psi, t)[None]

    def level(edge: Array) -> Array:
        return _level(lambda z: jax.lax.stop_gradient(psi(z)), q[:, 0].real, jax.lax.stop_gradient(edge))

    def inverted(method: Callable[..., tuple[Array, Array]], fine: int) -> Surface:
        transform, usable = method(psi, q, distances, level(strip[0]), fine)
        probability, error = series.inverted(transform)
        return nan_where_invalid(probability, usable & (error < tolerance))

    def with_creeping(fine: int) -> Surface:
        scale = jnp.minimum(level(strip[0]), level(strip[1]))
        transform, singular, creeping, usable = _falling(psi, q, distances, scale, fine)
        whole, whole_error = series.inverted(transform)
        smooth, smooth_error = series.inverted(transform - singular)
        part, part_error = creeping.part(psi, drift, x, series.times)
        part *= (t / series.times)[None]
        # A law that is narrow and far from its drift defeats the singular part's contours, and has no kink to speak of.
        apart = smooth_error + part_error < jnp.maximum(whole_error, _tolerance() / 10)
        error = jnp.where(apart, smooth_error + part_error, whole_error)
        return nan_where_invalid(jnp.where(apart, smooth + part, whole), usable & (error < tolerance))

    def never_rising() -> Surface:
        """The minimum is the last value."""
        times, points = (grid.ravel() for grid in jnp.meshgrid(jnp.where(t == 0, 1.0, t), -x))
        upper = points > times * slope_of(psi)(jnp.zeros(()))
        tail = (tail_integral if trusted else checked_tail)(psi, strip, times, points, upper, drift=drift)
        return jnp.where(upper, 1 - tail, tail).reshape(x.size, t.size) * (t != 0)[None]

    def on_contours(fine: int) -> Surface:
        if one_sided:
            return jax.lax.cond(drift > _LEAST_RISE, lambda: inverted(_one_sided, fine), never_rising)
        return jax.lax.cond(drift >= 0, lambda: inverted(_rising, fine), lambda: with_creeping(fine))

    fine = 2 if series.is_separate else 1
    if trusted:
        return on_contours(fine)
    probability = on_contours(fine + 1)
    return nan_where_invalid(probability, jnp.abs(probability - on_contours(fine)) < _tolerance())


def _tolerance() -> float:
    """The largest estimated error with which a probability is given."""
    return 1e-4 if epsilon() < 1e-10 else 1e-2


def _sharpness(psi: Exponent, t: Float[Array, " n"]) -> Float[Array, " n"]:
    """By how much the last terms of a series understate its error.

    A nearly sure fall reaches the barrier within the time deviation / |mean|, and the terms then go on, all
    about as large, up to the number t over that time.
    """
    zero = jnp.zeros(())
    mean, variance = slope_of(psi)(zero), slope_of(slope_of(psi))(zero)
    return jax.lax.stop_gradient(jnp.maximum(-mean * jnp.sqrt(t / variance) / 5, 1.0))
