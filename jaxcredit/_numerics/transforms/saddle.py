"""Inversion of a moment generating function along a hyperbola through its saddle point."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from ..._core.checks import nan_where_invalid
from ..._core.precision import epsilon

_ANGLE = 0.4
BENDS = (1.0, 0.3, 0.0, -0.3, -1.0)
Values = Float[Array, " n"]
Exponent = Callable[[Inexact[Array, "..."]], Inexact[Array, "..."]]


def slope_of(function: Exponent) -> Exponent:
    """The derivative of an entrywise analytic function."""
    return lambda z: jax.jvp(function, (z,), (jnp.ones_like(z),))[1]


def _vertex(log_size: Exponent, pole: Values, edge: Values) -> tuple[Values, Values]:
    """Where the convex `log_size` is least between a pole and an edge, and the scale of the contour there."""
    side, room = jnp.sign(edge - pole), jnp.abs(edge - pole)
    farthest = 0.7 * -math.log(epsilon())

    def distance(v: Values) -> Values:
        return 1 / (1 / (0.95 * room) + jnp.exp(-v))

    def halve(step: Array, v: Values) -> Values:
        rising = side * slope_of(log_size)(pole + side * distance(v)) > 0
        return v + jnp.where(rising, -1, 1) * farthest / 2.0 ** (step + 1)

    d = distance(jax.lax.fori_loop(0, 18, halve, jnp.zeros_like(pole)))
    curvature = slope_of(slope_of(log_size))(pole + side * d)
    return pole + side * d, jnp.minimum(1.5 * jnp.minimum(d, room - d), 3 * jax.lax.rsqrt(curvature))


def hyperbola(
    exponent: Exponent,
    strip: tuple[Float[Array, ""], Float[Array, ""]],
    t: Values,
    k: Values,
    upper: Bool[Array, " n"],
    *,
    drift: Float[Array, ""],
    payoff: bool,
    bend: Values | float = 1.0,
    density: int = 1,
) -> tuple[Inexact[Array, "nodes n"], Inexact[Array, "nodes n"]]:
    """The nodes z of `tail_integral`, and their weights, which hold the poles of a probability or of a `payoff`.

    `bend` scales the contour's angle, and `density` the number of its nodes.
    """
    nodes, longest = (160, 0.72) if payoff else (384, 1.1)

    def log_size(z: Values) -> Values:
        return t * exponent(z) - z * k - jnp.log(jnp.abs(z * (z - 1) if payoff else z))

    pole, edge = jnp.where(upper, float(payoff), 0.0), jnp.where(upper, strip[1], strip[0])
    vertex, scale = jax.lax.stop_gradient(_vertex(log_size, pole, jax.lax.stop_gradient(edge)))
    gap = jax.lax.stop_gradient(k - drift * t)
    reach = jnp.clip(jnp.log(400 / (scale * jnp.abs(gap))), 5.0, -longest * math.log(epsilon()))

    # Steps are even as far as they can be, and lengthen where only a slow tail is left.
    u = ((np.arange(nodes * density) + 0.5) / (nodes * density))[:, None]
    even = jnp.minimum(reach, 0.075 * nodes)[None]
    rest = reach[None] - even
    growth, step = jnp.exp(even * u + rest * u**5), (even + 5 * rest * u**4) / len(u)
    cosh, sinh = (growth + 1 / growth) / 2, (growth - 1 / growth) / 2
    across, up = (scale * jnp.sign(gap) * jnp.sin(bend * _ANGLE))[None], (scale * jnp.cos(bend * _ANGLE))[None]
    z = jax.lax.complex(vertex[None] + across * (cosh - 1), up * sinh)
    weight = jax.lax.complex(up * cosh, -across * sinh) * step / (z * (z - 1) if payoff else z)
    return z, weight


def tail_integral(
    exponent: Exponent,
    strip: tuple[Float[Array, ""], Float[Array, ""]],
    t: Values,
    k: Values,
    upper: Bool[Array, " n"],
    *,
    drift: Float[Array, ""],
) -> Values:
    """The probability that X_t is beyond k.

    `exponent(z)` is log E exp(z X_1) on the strip; it
    must continue analytically off the real axis, where it grows like `drift` x z. `upper` picks
    the side of k. At the saddle point nothing cancels, so a far tail keeps its relative accuracy.
    The contour bends the way in which exp(z (drift t - k)) dies, and the trapezoid rule converges
    geometrically.
    """
    return _tail_terms(exponent, strip, t, k, upper, drift=drift).real.sum(axis=0)


def _tail_terms(exponent: Exponent, strip: Any, t: Values, k: Values, upper: Array, **contour: Any) -> Array:
    z, weight = hyperbola(exponent, strip, t, k, upper, payoff=False, **contour)
    return jnp.exp(t[None] * exponent(z) - z * k[None]) * weight * jnp.where(upper, 1, -1)[None] / math.pi


def checked_tail(
    exponent: Exponent,
    strip: tuple[Float[Array, ""], Float[Array, ""]],
    t: Values,
    k: Values,
    upper: Bool[Array, " n"],
    *,
    drift: Float[Array, ""],
) -> Values:
    """`tail_integral` for an exponent that may grow on the usual contour, as one with normal jumps does.

    Each point takes the bend on which the rule converges best, and is NaN if it converges on none.
    The rule has three times the usual nodes, so that every third one makes a rule that checks it.
    """

    def terms_on(bend: Values) -> Array:
        return _tail_terms(exponent, strip, t, k, upper, drift=drift, bend=bend, density=3)

    def error_on(bend: Float[Array, ""]) -> Values:
        terms = jax.lax.stop_gradient(terms_on(jnp.full_like(k, bend)))
        coarser = 3 * terms[1::3].real.sum(axis=0)
        rounding_and_rest = epsilon() * jnp.abs(terms).sum(axis=0) + 100 * jnp.abs(terms[-1])
        return jnp.nan_to_num(jnp.abs(terms.real.sum(axis=0) - coarser) + rounding_and_rest, nan=jnp.inf)

    bends = jnp.array(BENDS)
    errors = jax.lax.map(error_on, bends)
    tail = terms_on(bends[jnp.argmin(errors, axis=0)]).real.sum(axis=0)
    return nan_where_invalid(tail, errors.min(axis=0) < max(1e-7, 1e3 * epsilon()))
