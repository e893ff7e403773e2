"""Options on exp(X_t), for a Levy process that keeps its mean at 1, by contour integrals."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import nan_where_invalid
from ..._core.precision import epsilon
from ..branching import largest
from ..special.elementary import bulk_cos_sin
from .saddle import Exponent, hyperbola, slope_of

Values = Float[Array, "*shape"]
Surface = Float[Array, "expiries strikes"]
Strip = tuple[Float[Array, ""], Float[Array, ""]]

_COARSE_ERROR = 1e-2
_FEWEST_SHARED = 16
_TOGETHER = 2048
"""About how many options are taken at once, which bounds the memory."""


def _terms(exponent: Exponent, strip: Strip, drift: Array, t: Values, k: Values, call: Array) -> tuple[Array, Array]:
    """The nodes for each option, and the terms whose real parts add up to its price; NaN if they do not converge.

    Every third node makes a coarser rule, and the full one has about three times its digits.
    """
    z, weight = hyperbola(exponent, strip, t, k, call, drift=drift, payoff=True)
    terms = jnp.exp(t[None] * exponent(z) - (z - 1) * k[None]) * weight / math.pi
    error = jnp.abs((1.0 - 3 * (np.arange(len(z)) % 3 == 1)) @ terms.real)
    return z, nan_where_invalid(terms, (error < _COARSE_ERROR * jnp.maximum(jnp.exp(k), 1))[None])


def _shared(
    exponent: Exponent, strip: Strip, drift: Array, t: Array, k: Float[Array, " n"], call: Array
) -> Float[Array, " n"]:
    """One expiry on two contours: calls at the strikes above the drift, and puts at those below.

    Each side takes the contour of its innermost strike, on which the others' integrands are smaller.
    """
    centre, gap = jax.lax.stop_gradient((drift * t, k - drift * t))
    above, upper, sign = gap > 0, jnp.array([False, True]), jnp.array([-1.0, 1.0])
    own = jnp.stack([gap < 0, above])
    inner = centre + sign * jnp.where(own.any(axis=1), jnp.where(own, jnp.abs(gap)[None], jnp.inf).min(axis=1), 1.0)
    z, terms = _terms(exponent, strip, drift, jnp.full(2, t), inner, upper)

    def by_side(values: Float[Array, "rows 2"]) -> Float[Array, "rows n"]:
        return jnp.where(above[None], values[:, 1:], values[:, :1])

    side, beyond = by_side(sign[None]), k[None] - by_side(inner[None])
    size, (cosine, sine) = jnp.exp(by_side(1 - z.real) * beyond), bulk_cos_sin(by_side(z.imag) * beyond)
    puts, calls = terms.real.T @ (size * cosine) + terms.imag.T @ (size * sine)
    prices = jnp.where(above, calls, puts) + jnp.where(above == call, 0.0, side[0] * jnp.expm1(k))
    return jnp.where(prices < 0, 0.0, prices)


def out_of_the_money(
    exponent: Exponent, strip: Strip, drift: Array, t: Float[Array, " expiries"], k: Surface
) -> Surface:
    """The call where the log-strike k is at least 0, and the put elsewhere.

    Many strikes of one expiry share their contours. That is not safe once the drift lies far
    out in a tail of the law, and then, as for a few strikes, each has its own.
    """
    # The sign of k - drift t bends the contour, and XLA may round it differently in each use. Keep it clear of 0.
    centre = jax.lax.stop_gradient(drift * t[:, None])
    margin = 8 * epsilon() * (1 + jnp.abs(centre))
    upper, k = k >= 0, k + jnp.where(jnp.abs(k - centre) < margin, 2 * margin, 0.0)

    def separate() -> Surface:
        times, flat = jnp.broadcast_to(t[:, None], k.shape).ravel(), k.ravel()
        return _terms(exponent, strip, drift, times, flat, upper.ravel())[1].real.sum(axis=0).reshape(k.shape)

    def shared() -> Surface:
        batch = min(max(_TOGETHER // k.shape[1], 1), t.size)
        return jax.lax.map(lambda row: _shared(exponent, strip, drift, *row), (t, k, upper), batch_size=batch)

    if k.shape[1] < _FEWEST_SHARED:
        return separate()
    ends = jnp.array([0.0, 1.0])
    offset, variance = slope_of(exponent)(ends) - drift, slope_of(slope_of(exponent))(ends)
    return jax.lax.cond(largest(jnp.any(jax.lax.stop_gradient(t.max() * offset**2 / variance) > 4)), separate, shared)
