"""The compiled programs that value blocks of contracts, with their derivatives."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.compilation import compiled
from ..holdings.contracts import AbstractContract, ContractInputs, Item, Levels, MarketPoint
from ..marking.curves import Curves, to_order
from ..marking.directory import NOBODY
from ..marking.marked import MarkedMarket
from ..marking.moves import Rates
from ..sharding import evaluated, overlapped, stacked

_SINGLE_NAMES_A_TASK = 64


class Variables(NamedTuple):
    """What a contract is differentiated in. All but the levels are moves, and are zero at the market."""

    quotes: Float[Array, "names tenors"]
    recovery: Float[Array, " names"]
    rates: Float[Array, " moves"]
    levels: Levels


class Task(NamedTuple):
    """Contracts of one shape and currency, stacked on a first axis."""

    contracts: Any
    inputs: ContractInputs
    curves: Curves
    rates: Rates


def at_market(inputs: ContractInputs, curves: Curves, rates: Rates) -> Variables:
    names, tenors = len(curves.jets), curves.times.size
    return Variables(jnp.zeros((names, tenors)), jnp.zeros(names), jnp.zeros(rates.weights.size), inputs.levels)


def point_at(
    inputs: ContractInputs, curves: Curves, rates: Rates, at: Variables, distance: Float[Array, ""]
) -> MarketPoint:
    levels = jax.tree.map(lambda level, move: level + distance * move, at.levels, inputs.path)
    by_rate = jnp.broadcast_to(at.rates, (len(at.quotes), at.rates.size))
    hazards = curves.at(jnp.concatenate([at.quotes, at.recovery[:, None], by_rate], axis=1), distance)
    if inputs.intervals is not None:
        hazards = inputs.intervals.scaled(hazards, levels.exponents)
    return MarketPoint(hazards, rates.at(at.rates), inputs.moved_recovery(at.recovery), levels, inputs.model)


def _each(function: Callable[[Any, ContractInputs, Curves], Any], task: Task) -> Any:
    def one(contract: Any, inputs: ContractInputs, jets: Array) -> Any:
        return function(contract, inputs, Curves(jets, task.curves.times))

    stack: Any = task.contracts, task.inputs, task.curves.jets
    if len(task.curves.jets) > 1:
        return jax.vmap(one)(*stack)
    # Without vmap, a pool's branches are skipped and not all computed.
    return jax.tree.map(lambda x: x[None], one(*jax.tree.map(lambda x: x[0], stack)))


def at_each_point(function: Callable[[Any, MarketPoint], Any], task: Task) -> Any:
    """`function(contract, point)` for each contract of a task, at the market."""

    def one(contract: Any, inputs: ContractInputs, curves: Curves) -> Any:
        return function(
            contract, point_at(inputs, curves, task.rates, at_market(inputs, curves, task.rates), jnp.zeros(()))
        )

    return _each(one, task)


@compiled
def values(task: Task, order: int) -> Any:
    """Each contract's value and, from order 1, its slopes as `Variables`. Both have an axis of orders."""

    def one(contract: AbstractContract, inputs: ContractInputs, curves: Curves) -> Any:
        def value(at: Variables, distance: Float[Array, ""]) -> Float[Array, ""]:
            return contract.value(point_at(inputs, curves, task.rates, at, distance))

        def with_slopes(distance: Float[Array, ""]) -> Any:
            at = at_market(inputs, curves, task.rates)
            return jax.value_and_grad(value)(at, distance) if order else (value(at, distance), None)

        return to_order(with_slopes, order)

    return _each(one, task)


@compiled
def values_on_default(task: Task) -> Float[Array, "contracts names"]:
    return at_each_point(lambda contract, point: contract.on_default(point), task)


def local_curves(item: Item, marked: MarkedMarket) -> Curves:
    """The curves of an item's names. A member that is nobody borrows one, which has no effect."""
    return marked.curves[item.currency].of(np.where(item.rows == NOBODY, item.rows.max(), item.rows))


def priced(
    program: Callable[..., Any],
    items: Sequence[Item],
    marked: MarkedMarket,
    *static: Any,
    curves_of: Callable[[int], Curves] | None = None,
) -> list[Any]:
    """The result of each item. `curves_of(place)` may give an item other curves than its own."""
    curves_of = curves_of or (lambda place: local_curves(items[place], marked))
    results: list[Any] = [None] * len(items)

    def task(block: list[int], size: int) -> Task:
        curves = [curves_of(place) for place in block]
        rows = [(items[k].contract, items[k].inputs, own.jets) for k, own in zip(block, curves, strict=True)]
        contracts, inputs, jets = stacked(rows, size)
        return Task(contracts, inputs, Curves(jets, curves[0].times), marked.rate_moves[items[block[0]].currency].rates)

    def fill_in(blocks: list[list[int]], size: int) -> None:
        tasks = (task(block, size) for block in blocks)
        for block, stack in zip(blocks, evaluated(program, tasks, *static), strict=True):
            leaves, structure = jax.tree.flatten(stack)
            for k, place in enumerate(block):
                results[place] = jax.tree.unflatten(structure, [leaf[k] for leaf in leaves])

    list(overlapped(functools.partial(fill_in, *group) for group in _blocks(items)))
    return results


def _blocks(items: Sequence[Item]) -> Iterator[tuple[list[list[int]], int]]:
    """For each shape and currency, the places of its items in blocks, and the size of a block."""
    groups: dict[Any, list[int]] = {}
    for place, item in enumerate(items):
        leaves, structure = jax.tree.flatten((item.contract, item.inputs))
        groups.setdefault((item.currency, structure, tuple(map(np.shape, leaves))), []).append(place)
    for places in groups.values():
        size = _SINGLE_NAMES_A_TASK if items[places[0]].inputs.model is None else 1
        yield [places[start : start + size] for start in range(0, len(places), size)], size
