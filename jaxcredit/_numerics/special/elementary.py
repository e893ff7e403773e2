"""Elementary functions, in forms that are faster or more accurate than the obvious ones."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..derivative_rules import custom_derivative


@custom_derivative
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


def bulk_cos_sin(phase: Float[Array, "..."]) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """The cosine and the sine, from the series of half the angle: a CPU takes its own one value at a time."""
    turns = phase / (2 * math.pi)
    half = math.pi * (turns - jnp.round(turns))
    cosine = sine = jnp.zeros_like(half)
    for n in reversed(range(11)):
        cosine, sine = 1 / math.factorial(2 * n) - half**2 * cosine, 1 / math.factorial(2 * n + 1) - half**2 * sine
    return 1 - 2 * (half * sine) ** 2, 2 * half * sine * cosine
