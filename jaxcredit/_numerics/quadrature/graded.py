"""Quadrature for integrands that change quickly near zero and ever more slowly beyond."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .legendre import gauss_legendre

_LARGEST_CELLS = 2**20


def _stretch(length: Float[Array, "*shape"], scale: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape 1"]:
    """How many factors of e lie between the scale and the length."""
    return jax.lax.stop_gradient(jnp.clip(jnp.log1p(length / scale), 0.01, 16.0))[..., None]


def graded_edges(length: Float[Array, "*shape"], scale: Float[ArrayLike, ""], n: int) -> Float[Array, "*shape n+1"]:
    """Cut [0, length] into n panels that are even below `scale` and grow geometrically above it."""
    stretch = _stretch(length, scale)
    steps = np.linspace(0, 1, n + 1).reshape((1,) * length.ndim + (-1,))
    return length[..., None] * jnp.expm1(stretch * steps) / jnp.expm1(stretch)


def graded_rule(
    length: Float[Array, "*shape"], scale: Float[ArrayLike, "*shape"], n: int
) -> tuple[Float[Array, "*shape n"], Float[Array, "*shape n"]]:
    """Gauss nodes on [0, length], graded likewise, and weights that give the mean over it."""
    stretch = _stretch(length, scale)
    nodes, weights = (x.reshape((1,) * (stretch.ndim - 1) + (-1,)) for x in gauss_legendre(n))
    grown, span = jnp.expm1(stretch * nodes), jnp.expm1(stretch)
    return length[..., None] * grown / span, weights * stretch * (1 + grown) / span


def before_horizons(
    function: Callable[[Float[Array, "nodes names"], Bool[Array, "1 names"]], Float[Array, " nodes"]],
    horizons: Float[Array, " names"],
    kinks: Float[Array, " k"],
    scale: Float[ArrayLike, ""],
    nodes: int,
) -> Float[Array, ""]:
    """The integral over 0 < x < max(horizons) of `function(horizons - x, x < horizons)`.

    It is cut at each horizon, and where a difference equals one of the `kinks`. Which horizons lie
    ahead is read from their order, so that equal ones still have a one-sided derivative.
    """
    names = horizons.size
    cuts = jnp.concatenate([jnp.maximum(horizons[None] - kinks[:, None], 0.0).ravel(), horizons])
    order = jnp.argsort(cuts, stable=True)
    ends, places = cuts[order], jnp.argsort(order)[-names:]

    def piece(end: Array, length: Array, index: Array) -> Float[Array, ""]:
        back, weights = graded_rule(length, scale, nodes)
        ahead = (places >= index)[None]
        return length * weights @ function(jnp.where(ahead, (horizons - end)[None] + back[:, None], 0.0), ahead)

    pieces = (ends, jnp.diff(ends, prepend=0.0), jnp.arange(ends.size))
    if ends.size * names * nodes <= _LARGEST_CELLS:
        return jax.vmap(piece)(*pieces).sum()
    return jax.lax.map(jax.checkpoint(lambda terms: piece(*terms)), pieces).sum()
