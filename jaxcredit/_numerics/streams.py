"""Random numbers for long daily paths, in arithmetic that XLA fuses and vectorises.

`jax.random` runs its cipher as a loop and its Gamma sampler by rejection, which is too slow for a
billion draws on a CPU. Here the same cipher is written out, and its words become normal and
exponential draws in float32. Those hold no parameter, so rounding them costs seven-digit
accuracy in the law and nothing in a derivative.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32
from numpy.polynomial import chebyshev

from .gamma import lower_gamma_quantile, upper_gamma_quantile

_T = TypeVar("_T")
Words = UInt32[Array, "*shape"]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_REACH = 6.8
"""No normal draw is larger, since it comes from 32 bits."""
_DEGREE = 27


def stream_of(key: PRNGKeyArray) -> UInt32[Array, " 2"]:
    return jax.random.bits(key, (2,), jnp.uint32)


def threefry(stream: UInt32[Array, " 2"], x: Words, y: Words) -> tuple[Words, Words]:
    """Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011), on the counter (x, y)."""
    keys = (stream[0], stream[1], stream[0] ^ stream[1] ^ np.uint32(0x1BD11BDA))
    x, y = x + keys[0], y + keys[1]
    for group in range(1, 6):
        for shift in _ROTATIONS[(group - 1) % 2]:
            x = x + y
            y = x ^ ((y << shift) | (y >> (32 - shift)))
        x, y = x + keys[group % 3], y + keys[(group + 1) % 3] + np.uint32(group)
    return x, y


def _uniform(words: Words) -> Float[Array, "*shape"]:
    """On (0, 1], and finest near 0."""
    return (words.astype(np.float32) + 0.5) * 2.0**-32


def normal_pair(x: Words, y: Words) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """Box and Muller's pair. Half a turn is covered by Taylor series, and one bit picks the half."""
    radius = jnp.sqrt(-2 * jnp.log(_uniform(x))) * (1 - 2 * (y & 1).astype(np.float32))
    angle = math.pi * (_uniform(y) - 0.5)
    cosine = sine = jnp.zeros_like(angle)
    for n in reversed(range(7)):
        cosine = 1 / math.factorial(2 * n) - angle**2 * cosine
        sine = 1 / math.factorial(2 * n + 1) - angle**2 * sine
    return radius * cosine, radius * angle * sine


def exponential(words: Words) -> Float[Array, "*shape"]:
    """Finest near 0, which is where a small Gamma shape has its large draws."""
    u = jnp.minimum(_uniform(words), 1 - 2.0**-24)
    return jnp.where(u < 0.02, u * (1 + u * (1 / 2 + u * (1 / 3 + u / 4))), -jnp.log(1 - u))


def log_gamma_series(shape: Float[Array, ""]) -> Float[Array, " terms"]:
    """The Chebyshev series of log(G / shape) in a normal draw, where G is Gamma(shape, 1) and shape >= 1."""
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    tails = np.array([math.erfc(_REACH * z / math.sqrt(2)) / 2 for z in nodes[nodes > 0]])
    shapes = jnp.full(tails.shape, shape)
    quantiles = jnp.concatenate([lower_gamma_quantile(shapes, tails)[::-1], upper_gamma_quantile(shapes, tails)])
    return np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE)) @ jnp.log(quantiles / shape)


def series_at(series: Float[Array, " terms"], normal: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Clenshaw's sum."""
    z = normal / _REACH
    near = far = jnp.zeros_like(z)
    for index in range(_DEGREE, 0, -1):
        near, far = series[index] + 2 * z * near - far, near
    return series[0] + z * near - far


def _stored(compute: Callable[[], _T], index: UInt32[Array, ""]) -> _T:
    """Compute once. XLA would otherwise repeat cheap-looking arithmetic in every consumer; a branch stops it."""
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(compute))
    return jax.lax.cond(index < np.uint32(2**32 - 1), compute, lambda: blank)


def step_draws(
    stream: UInt32[Array, " 2"], index: UInt32[Array, ""], size: int, normals: int
) -> Float[Array, "normals size"]:
    """The standard normal draws of step `index`, for `size` paths."""
    pairs = (normals + 1) // 2
    counter = jnp.arange(pairs * size, dtype=np.uint32).reshape(pairs, size)
    x, y = _stored(lambda: threefry(stream, counter, jnp.full_like(counter, index)), index)
    return jnp.concatenate(_stored(lambda: normal_pair(x, y), index))[:normals].astype(float)


def log_gamma_draws(
    stream: UInt32[Array, " 2"],
    index: UInt32[Array, ""],
    normal: Float[Array, " size"],
    shape: Float[Array, ""],
    series: Float[Array, " terms"],
) -> Float[Array, " size"]:
    """log Gamma(shape, 1), as Gamma(shape + 1) x U^(1 / shape), from the `log_gamma_series` of shape + 1."""
    counter = ~jnp.arange((normal.size + 1) // 2, dtype=np.uint32)
    words = jnp.concatenate(_stored(lambda: threefry(stream, counter, jnp.full_like(counter, index)), index))
    return jnp.log1p(shape) + series_at(series, normal) - exponential(words[: normal.size]).astype(float) / shape
