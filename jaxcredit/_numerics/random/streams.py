"""Random numbers for long daily paths, in arithmetic that XLA fuses and vectorises.

`jax.random` runs its cipher as a loop and its Gamma sampler by rejection, which is too slow for a
billion draws on a CPU. Here the same cipher is written out, and its words become normal and
exponential draws in float32. Those hold no parameter, so rounding them costs seven-digit
accuracy in the law and nothing in a derivative.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32
from numpy.polynomial import chebyshev

from ..special.gamma import lower_gamma_quantile, upper_gamma_quantile

Words = UInt32[Array, "*shape"]
Stream = UInt32[Array, " 2"]
Index = UInt32[Array, ""]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_REACH = 6.8
"""No normal draw is larger, since it comes from 32 bits."""
_DEGREE, _CELLS = 31, 4096
_TAYLOR = np.array([[(-1) ** n / math.factorial(2 * n + odd) for odd in (0, 1)] for n in range(7)], np.float32)


def stream_of(key: PRNGKeyArray) -> Stream:
    return jax.random.bits(key, (2,), jnp.uint32)


def threefry(stream: Stream, x: Words, y: Words) -> tuple[Words, Words]:
    """Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011), on the counter (x, y)."""
    keys = (stream[0], stream[1], stream[0] ^ stream[1] ^ np.uint32(0x1BD11BDA))
    x, y = x + keys[0], y + keys[1]
    for group in range(1, 6):
        for shift in _ROTATIONS[(group - 1) % 2]:
            x = x + y
            y = x ^ ((y << shift) | (y >> (32 - shift)))
        x, y = x + keys[group % 3], y + keys[(group + 1) % 3] + np.uint32(group)
    return x, y


def _stored(compute: Callable[[], Array], index: Index) -> Array:
    """Compute once. XLA would otherwise repeat cheap-looking arithmetic in every consumer; a branch stops it."""
    blank = jax.eval_shape(compute)
    return jax.lax.cond(index < np.uint32(2**32 - 1), compute, lambda: jnp.zeros_like(blank))


def _words(stream: Stream, index: Index, counter: UInt32[Array, " n"]) -> UInt32[Array, "2 n"]:
    def apart() -> Array:
        return jnp.stack(threefry(stream, counter, jnp.full_like(counter, index)))

    def packed() -> Array:
        x, y = threefry(stream, counter, jnp.full_like(counter, index))
        return x.astype(np.uint64) << 32 | y.astype(np.uint64)

    if jax.dtypes.canonicalize_dtype(np.uint64) != np.uint64:
        return _stored(apart, index)
    # One array out saves XLA a second pass through the cipher.
    return (_stored(packed, index)[None] >> np.array([[32], [0]], np.uint64)).astype(np.uint32)


def _uniform(words: Words) -> Float[Array, "*shape"]:
    """On (0, 1], and finest near 0."""
    return (words.astype(np.float32) + 0.5) * 2.0**-32


def normal_draws(stream: Stream, index: Index, size: int, rows: int) -> Float[Array, "rows size"]:
    """The standard normal draws of step `index`, for `size` paths, by Box and Muller's method.

    Taylor series give the cosine and the sine over half a turn, and one bit picks the half.
    """
    x, y = _words(stream, index, jnp.arange((rows * size + 1) // 2, dtype=np.uint32))
    radius = _stored(lambda: jnp.sqrt(-2 * jnp.log(_uniform(x))) * (1 - 2 * (y & 1).astype(np.float32)), index)

    def turned() -> Array:
        angle = math.pi * (_uniform(y)[None] - 0.5)
        total = jnp.zeros_like(angle)
        for coefficients in _TAYLOR[::-1]:
            total = coefficients[:, None] + angle**2 * total
        return radius[None] * total * jnp.where(np.array([[False], [True]]), angle, 1.0)

    return _stored(turned, index).ravel()[: rows * size].reshape(rows, size).astype(float)


def _exponential(words: Words) -> Float[Array, "*shape"]:
    """Finest near 0, which is where a small Gamma shape has its large draws."""
    u = jnp.minimum(_uniform(words), 1 - 2.0**-24)
    return jnp.where(u < 0.02, u * (1 + u * (1 / 2 + u * (1 / 3 + u / 4))), -jnp.log(1 - u))


def log_gamma_table(shape: Float[Array, ""]) -> Float[Array, " cells+1"]:
    """The logarithm of the Gamma(shape + 1, 1) quantile, at evenly spaced normal quantiles.

    It is smooth, so a Chebyshev series through a few true quantiles fills the table.
    """
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    tails = jnp.array([math.erfc(_REACH * z / math.sqrt(2)) / 2 for z in nodes[nodes > 0]])
    shapes = jnp.full(tails.shape, shape + 1)
    quantiles = jnp.concatenate([lower_gamma_quantile(shapes, tails)[::-1], upper_gamma_quantile(shapes, tails)])
    series = np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE)) @ jnp.log(quantiles / (shape + 1))
    return jnp.log1p(shape) + chebyshev.chebvander(np.linspace(-1, 1, _CELLS + 1), _DEGREE) @ series


def log_gamma_draws(
    stream: Stream,
    index: Index,
    normal: Float[Array, " size"],
    shape: Float[Array, ""],
    table: Float[Array, " cells+1"],
) -> Float[Array, " size"]:
    """log Gamma(shape, 1), as Gamma(shape + 1) x U^(1 / shape), from normal draws and the `log_gamma_table`."""
    words = _words(stream, index, ~jnp.arange((normal.size + 1) // 2, dtype=np.uint32))
    waits = _stored(lambda: _exponential(words), index).ravel()[: normal.size].astype(float)
    position = (normal + _REACH) * (_CELLS / (2 * _REACH))
    cell = position.astype(np.int32)
    left, right = (table.at[at].get(mode="clip", wrap_negative_indices=False) for at in (cell, cell + 1))
    return left + (position - cell) * (right - left) - waits * (1 / shape)
