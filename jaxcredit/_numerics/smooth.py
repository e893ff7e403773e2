"""Elementary functions written so that their derivatives stay finite and accurate."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float


def epsilon() -> float:
    """The rounding unit of the active precision."""
    return float(jnp.finfo(jax.dtypes.canonicalize_dtype(float)).eps)


def ratio(
    top: Float[ArrayLike, "..."], bottom: Float[ArrayLike, "..."], usable: Bool[ArrayLike, "..."]
) -> Float[Array, "..."]:
    """top / bottom where `usable`, else 0, with no NaN in any derivative."""
    return jnp.where(usable, top / jnp.where(usable, bottom, 1.0), 0.0)


def nudged(x: Float[Array, "..."], low: float, high: float) -> Float[Array, "..."]:
    """Move x off a singular end of its range, keeping slope 1 so that a one-sided derivative survives."""
    fixed = jax.lax.stop_gradient(x)
    return jnp.clip(fixed, low, high) + (x - fixed)


@jax.custom_jvp
def slope_only(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """Zero, with the derivative of x. Unlike x - stop_gradient(x), it costs a plain call nothing."""
    return jnp.zeros_like(x)


# The rule's value does not call `slope_only` again: JAX 0.10 would drop that rule in a loop's second derivative.
slope_only.defjvp(lambda primals, tangents: (primals[0] - jax.lax.stop_gradient(primals[0]), tangents[0]))


@jax.custom_jvp
def bulk_log(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """The logarithm of positive normal numbers. XLA's own calls the C library, which keeps a whole loop scalar."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    power = (jax.lax.bitcast_convert_type(jax.lax.stop_gradient(x) * math.sqrt(2), jnp.int64) >> 52) - 1023
    near_one = x * jax.lax.bitcast_convert_type((1023 - power) << 52, jnp.float64)
    s = (near_one - 1) / (near_one + 1)
    series = jnp.zeros_like(s)
    for k in reversed(range(10)):
        series = series * (s * s) + 2 / (2 * k + 1)
    return power.astype(jnp.int32) * math.log(2) + s * series


bulk_log.defjvp(lambda primals, tangents: (bulk_log(primals[0]), tangents[0] / primals[0]))


def hinge(x: Float[Array, "..."], tolerance: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """max(x, 0), with slope 1/2 within `tolerance` of the kink, as central differences have."""
    return x * jnp.where(jnp.abs(x) <= tolerance, 0.5, x > 0)


def decay_moments(
    x: Float[Array, "..."], opening: Float[Array, "..."], closing: Float[Array, "..."]
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """The integrals of B and u B over 0 < u < 1, where B falls from `opening` to `closing` = opening exp(-x).

    The closed forms cancel near x = 0, their derivatives more so. Ten Taylor terms cover
    |x| < 0.1 to the last digit.
    """
    small = jnp.abs(x) < 0.1
    near, inverse = jnp.where(small, x, 0.0), 1 / jnp.where(small, 1.0, x)
    first = jnp.zeros_like(x)
    for n in reversed(range(10)):
        first = 1 / (math.factorial(n) * (n + 2)) - near * first
    zeroth = jnp.where(small, closing + near * first * opening, (opening - closing) * inverse)
    return zeroth, jnp.where(small, first * opening, (zeroth - closing) * inverse)
