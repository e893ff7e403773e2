"""Inversion of a moment generating function along a hyperbola through its saddle point."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from ..._core.precision import epsilon

_ANGLE = 0.4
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
) -> tuple[Inexact[Array, "nodes n"], Inexact[Array, "nodes n"]]:
    """The nodes z of `tail_integral`, and their weights, which hold the payoff's poles."""
    nodes, longest = (160, 0.72) if payoff else (384, 1.1)

    def log_size(z: Values) -> Values:
        return t * exponent(z) - z * k - jnp.log(jnp.abs(z * (z - 1) if payoff else z))

    pole, edge = jnp.where(upper, float(payoff), 0.0), jnp.where(upper, strip[1], strip[0])
    vertex, scale = jax.lax.stop_gradient(_vertex(log_size, pole, jax.lax.stop_gradient(edge)))
    gap = jax.lax.stop_gradient(k - drift * t)
    reach = jnp.clip(jnp.log(400 / (scale * jnp.abs(gap))), 5.0, -longest * math.log(epsilon()))

    # Steps are even as far as they can be, and lengthen where only a slow tail is left.
    u = ((np.arange(nodes) + 0.5) / nodes)[:, None]
    even = jnp.minimum(reach, 0.075 * nodes)[None]
    rest = reach[None] - even
    growth, step = jnp.exp(even * u + rest * u**5), (even + 5 * rest * u**4) / nodes
    cosh, sinh = (growth + 1 / growth) / 2, (growth - 1 / growth) / 2
    across, up = (scale * jnp.sign(gap) * math.sin(_ANGLE))[None], (scale * math.cos(_ANGLE))[None]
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
    payoff: bool,
) -> Values:
    """The probability that X_t is beyond k, or with `payoff` the mean of |exp(X_t) - exp(k)| there.

    `exponent(z)` is log E exp(z X_1) on the strip; it
    must continue analytically off the real axis, where it grows like `drift` x z. `upper` picks
    the side of k. At the saddle point nothing cancels, so a far tail keeps its relative accuracy.
    The contour bends the way in which exp(z (drift t - k)) dies, and the trapezoid rule converges
    geometrically.
    """
    z, weight = hyperbola(exponent, strip, t, k, upper, drift=drift, payoff=payoff)
    terms = jnp.exp(t[None] * exponent(z) - (z - float(payoff)) * k[None]) * weight
    return terms.real.sum(axis=0) / math.pi * (1.0 if payoff else jnp.where(upper, 1.0, -1.0))
