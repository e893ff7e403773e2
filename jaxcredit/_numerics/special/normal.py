"""The standard normal law."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from ..derivative_rules import custom_derivative


def normal_pdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def normal_cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    # JAX's ndtr evaluates both erf and erfc, at four times the cost.
    return 0.5 * jax.lax.erfc(x * -math.sqrt(0.5))


@custom_derivative
def normal_quantile(p: Float[Array, "..."]) -> Float[Array, "..."]:
    return ndtri(p)


@normal_quantile.defjvp
def _quantile_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    x = normal_quantile(primals[0])
    return x, tangents[0] / normal_pdf(x)
