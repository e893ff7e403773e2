"""Lists of laws or responses, of which those that differ only in their numbers are evaluated at once."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

_Part = TypeVar("_Part")


class MixedParts(Generic[_Part]):
    """The size of a compiled program grows with the kinds of part, and not with their number."""

    def __init__(self, parts: Sequence[_Part]):
        kinds: dict[Any, list[int]] = {}
        for place, part in enumerate(parts):
            leaves, structure = jax.tree.flatten(part)
            forms = tuple(leaf.shape if eqx.is_array(leaf) else leaf for leaf in leaves)
            kinds.setdefault((structure, forms), []).append(place)
        self._kinds = [(np.array(places), _stacked([parts[k] for k in places])) for places in kinds.values()]

    def each(self, function: Callable[[_Part, Array], Array], rows: Array) -> Array:
        """`function(part, row)` for each part and its row."""
        results = [eqx.filter_vmap(function)(stack, rows[places]) for places, stack in self._kinds]
        return jnp.concatenate(results)[np.argsort(np.concatenate([places for places, _ in self._kinds]))]

    def picked(self, index: Int[Array, " n"], function: Callable[[_Part, Array], Array], rows: Array) -> Array:
        """`function(part, row)` for each row and the part that its `index` picks."""
        total: Any = 0.0
        for places, stack in self._kinds:
            matches = index[:, None] == places[None]
            values = eqx.filter_vmap(function)(_taken(stack, matches.argmax(axis=1)), rows)
            total = jnp.where(matches.any(axis=1).reshape(-1, *[1] * (values.ndim - 1)), values, total)
        return total


def _stacked(parts: list[_Part]) -> _Part:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves) if eqx.is_array(leaves[0]) else leaves[0], *parts)


def _taken(stack: _Part, index: Int[Array, " n"]) -> _Part:
    return jax.tree.map(lambda leaf: leaf[index] if eqx.is_array(leaf) else leaf, stack)
