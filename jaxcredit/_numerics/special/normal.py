"""The standard normal law."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from ..derivative_rules import custom_derivative

_END = 8.5
_DEGREE, _SQUARINGS = 22, 5


def normal_pdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def normal_cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    # JAX's ndtr evaluates both erf and erfc, at four times the cost.
    return 0.5 * jax.lax.erfc(x * -math.sqrt(0.5))


def _root_coefficients() -> np.ndarray:
    def root(u: Any) -> Any:
        return np.array([math.erfc(x) / 2 for x in (u + 1) * _END / math.sqrt(8)]) ** -(0.5**_SQUARINGS)

    return chebyshev.cheb2poly(chebyshev.chebinterpolate(root, _DEGREE))


_ROOT = _root_coefficients()


@custom_derivative
def bulk_normal_cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """`normal_cdf` in a third of the time and one loop, with either tail good to 3e-12 of itself down to 1e-17.

    The 32nd root of 1 / tail is nearly a polynomial. XLA copies cheap operations into every loop that uses their
    result, but never a division, so that comes last.
    """
    if x.dtype != jnp.float64:
        return normal_cdf(x)
    below = x < 0
    u = jnp.minimum(jnp.where(below, -x, x), _END) * (2 / _END) - 1
    # The even and the odd powers are two chains, which a processor runs side by side.
    even, odd = (functools.reduce(lambda total, c: total * (u * u) + c, _ROOT[k::2][::-1]) for k in (0, 1))
    inverse = even + u * odd
    for _ in range(_SQUARINGS):
        inverse *= inverse
    return jnp.where(below, 1.0, inverse - 1) / inverse


bulk_normal_cdf.defjvp(lambda primals, tangents: (bulk_normal_cdf(*primals), normal_pdf(*primals) * tangents[0]))


@custom_derivative
def normal_quantile(p: Float[Array, "..."]) -> Float[Array, "..."]:
    return ndtri(p)


@normal_quantile.defjvp
def _quantile_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    x = normal_quantile(primals[0])
    return x, tangents[0] / normal_pdf(x)
