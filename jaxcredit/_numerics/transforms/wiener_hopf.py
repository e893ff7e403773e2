"""The law of the running minimum of a Levy process, by Wiener-Hopf factorisation on hyperbolic contours.

With psi(z) = log E exp(z X_1), the Laplace transform in time of F(x, t) = P(min X <= -x) is

    -1 / (2 pi i) x integral of exp(zx) / (z (q - psi(z)) plus(q, z)) dz,

where plus(q, z) = E exp(z max X) at an exponential time. One set of points q serves every time
within a factor of 2, and one set of points z serves every distance.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from ..._core.precision import epsilon
from ..derivative_rules import implicit_root
from .saddle import Exponent, slope_of

_WINDOWS, _PERIOD = 12, 0.9
_ANGLE, _NARROW_ANGLE, _BACK_ANGLE = 0.42, 0.1, -0.35
Points = Complex[Array, "windows nodes"]


def _euler_terms(fine: int) -> tuple[float, int, int]:
    """The damping A, whose aliasing error is exp(-2A); the terms summed plainly; and those averaged."""
    if epsilon() > 1e-10:
        return 4.5, 8, 8
    return (11.0, 12, 18) if fine > 1 else (10.5, 12, 13)


def _log(z: Complex[Array, "*shape"]) -> Complex[Array, "*shape"]:
    """XLA's complex logarithm guards against overflow, at twice the cost."""
    return jax.lax.complex(jnp.log(z.real**2 + z.imag**2) / 2, jnp.arctan2(z.imag, z.real))


def _level(psi: Exponent, q: Float[Array, " n"], edge: Float[Array, ""]) -> Float[Array, " n"]:
    """How far towards `edge` psi stays below q, but at most 95% of the way."""

    def distance(v: Array) -> Array:
        return 1 / (1 / (0.95 * jnp.abs(edge)) + jnp.exp(-v))

    def halve(step: Array, v: Array) -> Array:
        return v + jnp.where(psi(jnp.sign(edge) * distance(v)) < q, 8.0, -8.0) / 2.0**step

    return distance(jax.lax.fori_loop(0, 14, halve, jnp.zeros_like(q)))


def _hyperbola(u: np.ndarray, reach: Array, angle: float, tail: Array | float = 0.0) -> tuple[Array, Array]:
    """Points i sinh(y + i angle) and their weights. y is `reach` x u, plus a stretch that adds `tail` at the ends."""
    last, step = np.abs(u).max(), u[1] - u[0]
    y, slope = reach * u + tail * (u / last) ** 9, reach + 9 * tail * (u / last) ** 8 / last
    return 1j * jnp.sinh(y + 1j * angle), jnp.cosh(y + 1j * angle) * slope * step / (2 * math.pi)


def _midpoints(count: int) -> np.ndarray:
    return (2 * np.arange(count) + 1) / count - 1


def _reach(x: Float[Array, " m"], scale: Float[Array, " windows"], angle: float) -> Float[Array, ""]:
    """Where exp(zx) has died."""
    return jnp.clip(jnp.arcsinh(-0.7 * math.log(epsilon()) / (x.min() * scale.min() * math.sin(angle))), 4.0, 14.0)


def _over_distances(terms: Array, z: Points, x: Float[Array, " m"]) -> Complex[Array, "windows k m"]:
    return -terms @ jnp.exp(z[:, :, None] * x[None, None])


def _log_plus(psi: Exponent, q: Points, scale: Array, z: Array, w: Array, weights: Array) -> tuple[Array, Array]:
    """The Cauchy integral of log(q / (q - psi)) over w, and whether q - psi kept off the logarithm's cut."""
    values = psi(scale[:, None] * w[None])
    kernel = weights[:, None] * z[None] / (w[:, None] * (w[:, None] - z[None]))
    logs = _log(1 - values[:, None] * (1 / q)[:, :, None]).reshape(q.size, -1)
    # A CPU multiplies real matrices several times faster than complex ones.
    parts = jnp.hstack([logs.real, logs.imag]) @ jnp.block([[kernel.real, kernel.imag], [-kernel.imag, kernel.real]])
    integral = jax.lax.complex(parts[:, : z.size], parts[:, z.size :]).reshape(*q.shape, -1)
    return -integral, jnp.all(values.real.max(axis=1) < q[:, 0].real)


def _tail(reach: Array, last: float) -> Array:
    return jnp.maximum(-0.62 * math.log(epsilon()) - (last - 1) * reach, 0.0)


def _rising(psi: Exponent, q: Points, x: Array, scale: Array, fine: int) -> tuple[Array, Array]:
    """For a drift of at least 0. The points w alternate with z on one contour, which gives a principal value."""
    inner, outer = 120 * fine, 96 * fine
    reach = _reach(jax.lax.stop_gradient(x), scale, _ANGLE)
    last = 2 * outer / inner
    both, weights = _hyperbola(np.arange(-2 * outer, 2 * outer + 1) / inner, reach, _ANGLE, _tail(reach, last))
    own = slice(2 * outer - inner + 1, 2 * outer + inner, 2)
    principal, clear = _log_plus(psi, q, scale, both[own], both[::2], 2 * weights[::2])
    z = scale[:, None] * both[None, own]
    # The half residue at w = z is the square root of q / (q - psi).
    exponent = -principal - _log(1 - psi(z)[:, None] * (1 / q)[:, :, None]) / 2
    terms = jnp.exp(exponent) * (2 * weights[own] / both[own])[None, None]
    return _over_distances(terms, z, x) / q[:, :, None], clear


def _steep(x: Array, scale: Array, fine: int) -> tuple[Array, Array]:
    """With a negative drift, q - psi has a root near q / drift, and the contour must pass to the right of it."""
    angle = _NARROW_ANGLE if fine == 1 else 0.6 * _NARROW_ANGLE
    z, weights = _hyperbola(_midpoints(512 * fine), _reach(jax.lax.stop_gradient(x), scale, angle), angle)
    return z - 0.3, weights


def _falling(psi: Exponent, q: Points, x: Array, scale: Array, fine: int) -> tuple[Array, Array]:
    """For a negative drift, where w bends to the right."""
    (unit, weights), reach = _steep(x, scale, fine), _reach(jax.lax.stop_gradient(x), scale, _NARROW_ANGLE)
    log_plus, clear = _log_plus(
        psi, q, scale, unit, *_hyperbola(1.5 * _midpoints(224 * fine), reach, _BACK_ANGLE, _tail(reach, 1.5))
    )
    z = scale[:, None] * unit[None]
    terms = jnp.exp(-log_plus) * (weights / unit)[None, None] / (q[:, :, None] - psi(z)[:, None])
    return _over_distances(terms, z, x), clear


def _positive_root(psi: Exponent, q: Points) -> tuple[Points, Array]:
    """The root of psi = q with a positive real part, by Newton's method from that of psi = |q|."""

    def solve(gap: Callable[[Points], Points], start: Points) -> Points:
        return jax.lax.fori_loop(0, 10, lambda _, z: z - gap(z) / slope_of(gap)(z), start)

    def frozen(z: Array) -> Array:
        return jax.lax.stop_gradient(psi(z))

    start = _level(frozen, jnp.abs(q), jnp.array(jnp.inf)) * jnp.exp(0.75j * jnp.angle(q))
    root = implicit_root(lambda z: psi(z) - q, start, solve)
    return root, jnp.all((jnp.abs(frozen(root) / q - 1) < 1e3 * epsilon() ** 0.75) & (root.real > 0))


def _one_sided(
    psi: Exponent, q: Points, x: Array, scale: Array, fine: int, rises: Bool[Array, ""]
) -> tuple[Array, Array]:
    """With no upward jumps the maximum is exponential, or zero if the drift is not upward either."""
    root, found = _positive_root(lambda z: jnp.where(rises, psi(z), z), q)
    wide = _hyperbola(_midpoints(352 * fine), _reach(jax.lax.stop_gradient(x), scale, _ANGLE), _ANGLE)

    def summed(unit: Array, weights: Array) -> Array:
        z = scale[:, None] * unit[None]
        terms = (1 - z[:, None] * (rises / root)[:, :, None]) / (q[:, :, None] - psi(z)[:, None])
        return _over_distances(terms * (weights / unit)[None, None], z, x)

    # Where psi climbs towards q on the wide contour, a root may lie on the wrong side of it.
    clear = jnp.all(psi(scale[:, None] * wide[0][None]).real.max(axis=1) < 0.45 * q[:, 0].real)
    return jax.lax.cond(rises & clear, lambda: summed(*wide), lambda: summed(*_steep(x, scale, 2))), found


def _time_weights(share: Float[Array, " n"], fine: int) -> Complex[Array, "n k"]:
    """Weights of the Fourier series at `share` of its half period, with Euler's averaging for terms that turn."""
    damping, plain, averaged = _euler_terms(fine)
    turns = jnp.exp(1j * math.pi * share[:, None] * np.arange(plain + averaged + 1)[None])
    j = np.arange(averaged + 1)
    binomial = np.array([math.comb(averaged, i) * (-1.0) ** (averaged - i) for i in j])
    keeps = np.arange(plain + averaged + 1)[None] <= plain + j[:, None]
    filters = binomial[:, None] * keeps * np.where(np.arange(keeps.shape[1]) == 0, 0.5, 1.0)[None]
    factor = jnp.exp(damping * share) / (1 - turns[:, 1]) ** averaged
    return factor[:, None] * (turns[:, averaged::-1] @ filters.astype(complex)) * turns


def passage_probability(
    psi: Exponent,
    strip: tuple[Float[Array, ""], Float[Array, ""]],
    drift: Float[Array, ""],
    x: Float[Array, " m"],
    t: Float[Array, " n"],
    *,
    one_sided: bool,
) -> Float[Array, "m n"]:
    """P(min X over [0, t] <= -x), for x > 0; NaN where the contours cannot be used.

    Up to 12 times are each inverted alone, on finer contours. More share 12 windows, and below the last of them, at
    1/4096 of the longest time, the probability is taken to be proportional to time.
    """
    fixed = jnp.nan_to_num(jax.lax.stop_gradient(t))
    fine = 2 if t.size <= _WINDOWS else 1
    if t.size <= _WINDOWS:
        periods, window = jnp.maximum(fixed, 1e-6), jnp.arange(t.size)
        inverted = jnp.where(t < 1e-6, 1e-6, t)
    else:
        longest = jnp.maximum(fixed.max(), 1e-3)
        periods = _PERIOD * longest * 0.5 ** np.arange(_WINDOWS)
        window = jnp.clip(jnp.floor(jnp.log2(longest / fixed)), 0, _WINDOWS - 1).astype(int)
        inverted = jnp.where(t < longest / 2**_WINDOWS, longest / 2**_WINDOWS, t)
    damping, plain, averaged = _euler_terms(fine)
    q = jnp.asarray(damping + 1j * math.pi * np.arange(plain + averaged + 1))[None] / periods[:, None]

    def level(edge: Array) -> Array:
        return _level(lambda z: jax.lax.stop_gradient(psi(z)), damping / periods, jax.lax.stop_gradient(edge))

    scale = level(strip[0])
    if one_sided:
        transform, usable = _one_sided(psi, q, x, scale, fine, drift > 1e-6)
    else:
        transform, usable = jax.lax.cond(
            drift >= 0,
            lambda: _rising(psi, q, x, scale, fine),
            lambda: _falling(psi, q, x, jnp.minimum(scale, level(strip[1])), fine),
        )
    weights = _time_weights(inverted / periods[window], fine) * (t / inverted / periods[window])[:, None]
    probability = jnp.einsum("nkm,nk->mn", transform[window], weights).real
    return probability * jnp.where(usable, 1.0, jnp.nan)
