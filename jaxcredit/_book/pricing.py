"""The compiled programs that value blocks of contracts, with their derivatives."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.compilation import compiled
from .contracts import AbstractContract, Inputs
from .curves import RATE, Curves, Rates, to_order
from .sharding import evaluated, stacked

_SINGLE_NAMES_A_TASK = 64


class Item(NamedTuple):
    """A contract with its inputs, and the market's rows of its names."""

    contract: AbstractContract
    inputs: Inputs
    members: np.ndarray


def _each(function: Callable[[Any, Inputs, Curves], Any], task: tuple[Any, ...]) -> Any:
    contracts, inputs, curves, _ = task

    def one(contract: Any, own: Inputs, jets: Array) -> Any:
        return function(contract, own, Curves(jets, curves.times))

    if len(curves.jets) > 1:
        return jax.vmap(one)(contracts, inputs, curves.jets)
    # Without vmap, a pool's branches are skipped and not all computed.
    return jax.tree.map(lambda x: x[None], one(*jax.tree.map(lambda x: x[0], (contracts, inputs, curves.jets))))


@compiled
def values(task: tuple[Any, ...], order: int) -> Any:
    """Each contract's value and, from order 1, its slopes in its names' quotes and in the four shifts."""

    def one(contract: AbstractContract, inputs: Inputs, curves: Curves) -> Any:
        def value(quotes: Array, shifts: Array, along: Array) -> Float[Array, ""]:
            return contract.value(inputs, curves.at(quotes, shifts, along), task[-1].shifted(shifts[RATE]), shifts)

        function = jax.value_and_grad(value, (0, 1)) if order else lambda *point: (value(*point), ())
        return to_order(lambda along: function(jnp.zeros_like(curves.jets[:, 0, 0]), jnp.zeros(4), along), order)

    return _each(one, task)


@compiled
def values_after_default(task: tuple[Any, ...]) -> Float[Array, "contracts names"]:
    def one(contract: AbstractContract, inputs: Inputs, curves: Curves) -> Float[Array, " names"]:
        hazards = curves.at(jnp.zeros_like(curves.jets[:, 0, 0]), jnp.zeros(4), jnp.zeros(()))
        return jax.lax.map(
            lambda hit: contract.after_default(inputs, hazards, task[-1], hit), jnp.eye(len(curves.jets), dtype=bool)
        )

    return _each(one, task)


def priced(
    program: Callable[..., Any], items: Sequence[Item], local: Callable[[int], Curves], rates: Rates, *static: Any
) -> Iterator[tuple[int, Any]]:
    """The place of each item and its result, grouped by shape. `local(place)` gives an item's curves."""
    groups: dict[Any, list[int]] = {}
    for place, item in enumerate(items):
        leaves, structure = jax.tree.flatten(item)
        groups.setdefault((structure, tuple(np.shape(leaf) for leaf in leaves)), []).append(place)
    for places in groups.values():
        size = _SINGLE_NAMES_A_TASK if items[places[0]].inputs.model is None else 1
        blocks = [places[start : start + size] for start in range(0, len(places), size)]

        def task(block: list[int], size: int = size) -> tuple[Any, ...]:
            contracts, inputs, jets = stacked([(*items[k][:2], local(k).jets) for k in block], size)
            return contracts, inputs, Curves(jets, local(block[0]).times), rates

        for block, results in zip(blocks, evaluated(program, map(task, blocks), *static), strict=True):
            leaves, structure = jax.tree.flatten(results)
            yield from (
                (place, jax.tree.unflatten(structure, [leaf[k] for leaf in leaves])) for k, place in enumerate(block)
            )
