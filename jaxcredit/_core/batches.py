"""Models whose parameters are arrays, with one entry a name."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from .checks import common_shape
from .devices import on_cpu

_M = TypeVar("_M")
_T = TypeVar("_T")


def name_axes(module: Any) -> tuple[int, ...]:
    """The shape to which a module's parameters broadcast."""
    leaves = jax.tree.leaves_with_path(module)
    shapes = {jax.tree_util.keystr(path).lstrip("."): jnp.shape(leaf) for path, leaf in leaves}
    return common_shape("each parameter is one number, or one number a name", **shapes)


def map_rows(function: Callable[[Any], _T], rows: Any, *, costly: bool) -> _T:
    """`vmap`; but a CPU takes costly rows in turn, which keeps them in cache and lets each branch and stop alone."""
    if costly and on_cpu():
        return jax.lax.map(function, rows)
    return jax.vmap(function)(rows)


def over_names(function: Callable[[_M], _T], module: _M, batch: tuple[int, ...], *, costly: bool = False) -> _T:
    """Apply a function of one name's module to each name. The name axes come first in the result."""
    if not batch:
        return function(module)
    rows = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, batch).reshape(math.prod(batch)), module)
    return jax.tree.map(lambda leaf: leaf.reshape(batch + leaf.shape[1:]), map_rows(function, rows, costly=costly))
