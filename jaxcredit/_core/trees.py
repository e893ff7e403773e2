"""Pytrees: the split of their arrays from their static leaves, and edited copies of modules."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

_T = TypeVar("_T")
_DYNAMIC = (np.ndarray, float, np.generic, jax.Array)


def is_dynamic(leaf: Any) -> bool:
    """Whether a leaf is traced. Python floats are, so that a new value in a user's model does not recompile."""
    return isinstance(leaf, _DYNAMIC)


def is_floating(leaf: Any) -> bool:
    """Whether a leaf holds real or complex numbers, and so can be NaN or have a derivative."""
    return isinstance(leaf, float) or (is_dynamic(leaf) and jnp.issubdtype(leaf.dtype, jnp.inexact))


class Skeleton(NamedTuple):
    """A pytree without its arrays, which can be hashed. `leaves` has None in the place of each array."""

    leaves: tuple[Any, ...]
    structure: Any

    def filled(self, arrays: Sequence[Any]) -> Any:
        """The pytree with these arrays, listed as `split_arrays` lists them."""
        merged = [fixed if array is None else array for array, fixed in zip(arrays, self.leaves, strict=True)]
        return jax.tree.unflatten(self.structure, merged)


def split_arrays(tree: Any) -> tuple[list[Any], Skeleton]:
    """The leaves in their order, with None in the place of each static one; and all the rest of the tree."""
    leaves, structure = jax.tree.flatten(tree)
    arrays = [leaf if is_dynamic(leaf) else None for leaf in leaves]
    static = tuple(leaf if array is None else None for leaf, array in zip(leaves, arrays, strict=True))
    return arrays, Skeleton(static, structure)


def replaced(module: _T, **fields: Any) -> _T:
    """A copy of a frozen module with some fields changed, static ones too, and nothing checked."""
    clone = copy.copy(module)
    for name, value in fields.items():
        object.__setattr__(clone, name, value)
    return clone


def children(node: Any) -> list[Any]:
    """The parts of a pytree that lie one level down; none for a leaf."""
    parts = jax.tree.leaves(node, is_leaf=lambda part: part is not node)
    return [part for part in parts if part is not node]
