"""A book revalued on many markets, in blocks that survive a killed run."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from ..._core.checks import of_type, whole_number
from ..._core.errors import InputError
from ..._core.precision import active_float, epsilon
from ..._core.trees import replaced
from ..marking.market import Market, curve_keys
from ..marking.moves import Direction
from ..marking.portfolio import Portfolio
from ..measures.tables import failure_table, money_table
from ..sharding import overlapped
from ..trades import Book
from ..valuation.bond_figures import mark_bonds
from ..valuation.layout import BookLayout
from ..valuation.valuation import Valuation, revalued
from .blocks import Block, Blocks, digest
from .results import ScenarioResults

MAX_SCENARIOS = 1_000_000
_REFUSED, _MISSING, _USABLE, _UNCHECKED = -1, 0, 1, 2


def _structure(market: Market) -> tuple[Any, ...]:
    """All that a layout depends on."""

    def terms(portfolio: Portfolio) -> str:
        tranches = [(quote.tenor, quote.detach) for quote in portfolio.tranches or ()]
        return digest(
            replaced(
                portfolio,
                rho=portfolio.rho is not None and portfolio.rho.size,
                index=bool(portfolio.index),
                tranches=tranches,
            )
        )

    portfolios = {name: terms(portfolio) for name, portfolio in market.portfolios.items()}
    curves = tuple(market.discount) if isinstance(market.discount, dict) else None
    return market.today, market.tenors, curve_keys(market), portfolios, market.currency, curves, market.holidays


def _from_first_process(size: int, states: Callable[[], list[int]]) -> list[int]:
    """What process 0 finds of its stored blocks. All stop if it refuses them."""
    if jax.process_count() == 1:
        return states()
    found, refusal = [_MISSING] * size, InputError("process 0 refused its stored blocks; see its message")
    try:
        found = states() if jax.process_index() == 0 else found
    except InputError as error:
        found, refusal = [_REFUSED] * size, error
    found = np.asarray(multihost_utils.broadcast_one_to_all(np.array(found, np.int32))).tolist()
    if _REFUSED in found:
        raise refusal
    return found


def _check_same_inputs(fingerprints: Sequence[str]) -> None:
    own = np.frombuffer(bytes.fromhex(digest(fingerprints)), np.uint8)
    if (multihost_utils.process_allgather(own) != own).any():
        raise InputError("the processes were given different trades, markets or scenarios")


class _Batch:
    """Only process 0 has a `store`."""

    def __init__(self, layout: BookLayout, scenarios: Mapping[str, Market], size: int, store: Blocks | None):
        self.layout, self.scenarios, self.store, labels = layout, scenarios, store, list(scenarios)
        self.labels = [labels[start : start + size] for start in range(0, len(labels), size)]
        self.structure = _structure(layout.market)
        for label in labels:
            self._market(label)
        if jax.process_count() > 1:
            _check_same_inputs(self.fingerprints)
        self.base = Valuation(layout, Direction(layout.directory, 0))
        self.base_values = np.where(self.base.good, self.base.values, np.nan)

    @functools.cached_property
    def fingerprints(self) -> list[str]:
        shared = digest([self.layout.arrays.trades, self.layout.market, np.dtype(active_float()).name])
        return [digest([shared, [(one, self._market(one)) for one in block]]) for block in self.labels]

    def _market(self, label: str) -> Market:
        market = self.scenarios[label]
        of_type(f"scenario {label!r}", market, Market, "a Market, such as market.shifted(spread=0.001)")
        if market.today < self.layout.market.today:
            raise InputError(
                f"scenario {label!r} is dated {market.today}, before the market; give its quotes today's date"
            )
        return market

    def _values(self, label: str) -> tuple[np.ndarray, dict[int, str]]:
        """Each trade's value, with any cash received by the scenario's date; and the faults."""
        layout, market = self.layout, self._market(label)
        directory = layout.directory_of(market)
        if directory.home != layout.directory.home:
            raise InputError(
                f"scenario {label!r} reports in {directory.home}, and the market in {layout.directory.home}"
            )
        same = _structure(market) == self.structure
        moved = Valuation(layout, Direction(directory, 0)) if same else revalued(layout, market)
        cash = 0.0 if same else layout.cash(directory) * layout.fx(directory)
        return np.where(moved.good, moved.values + cash, np.nan), moved.faults

    def _computed(self, number: int) -> Block:
        rows, failures = [], dict[int, Any]()
        # Half of a scenario is Python, during which another's compiled programs can run.
        jobs = (functools.partial(self._values, label) for label in self.labels[number])
        for label, (values, faults) in zip(self.labels[number], overlapped(jobs, nested=False), strict=True):
            rows.append(values)
            failures = {k: [k, f"in scenario {label}, {reason}"] for k, reason in faults.items()} | failures
        return Block(np.array(rows), list(failures.values()), self.base_values)

    def _agree(self, stored: np.ndarray, values: np.ndarray) -> bool:
        """Whether stored values are those that today's code gives, to rounding."""
        tolerance = 1e3 * epsilon() * (np.abs(self.base.sizes) + np.abs(np.nan_to_num(values)))
        return bool(((np.abs(stored - values) <= tolerance) | (np.isnan(stored) & np.isnan(values))).all())

    def _stored_states(self) -> list[int]:
        if self.store is None:
            return [_MISSING] * len(self.labels)

        def state(block: Block | None) -> int:
            if block is None or block.base is None:
                return _MISSING if block is None else _UNCHECKED
            return _USABLE if self._agree(block.base, self.base_values) else _MISSING

        return list(map(state, self.store.read_all(self.fingerprints)))

    def _is_current(self, number: int) -> bool:
        """A block of format 1 has no base values, so its first scenario is priced again in their place."""
        values = self._values(self.labels[number][0])[0]

        def state() -> list[int]:
            block = None if self.store is None else self.store.read(number, self.fingerprints[number])
            return [_USABLE if block and self._agree(block.values[0], values) else _MISSING]

        return _from_first_process(1, state) == [_USABLE]

    def blocks(self) -> Iterator[Block | None]:
        """Stored blocks are all checked before any is computed. One that other code priced is computed again."""
        store = self.store
        for number, state in enumerate(_from_first_process(len(self.labels), self._stored_states)):
            if state == _USABLE or (state == _UNCHECKED and self._is_current(number)):
                yield None if store is None else store.read(number, self.fingerprints[number])
                continue
            block = self._computed(number)
            if store is not None:
                store.write(number, self.fingerprints[number], block)
            yield block


def run_scenarios(
    book: Book,
    market: Market,
    scenarios: Mapping[str, Market],
    *,
    block: int = 16,
    folder: str | os.PathLike[str] | None = None,
    restart: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> ScenarioResults:
    """The change in value from `market` to each scenario, by full revaluation.

    Memory holds one `block` of scenarios at a time. With `folder`, each finished block is stored there with
    every trade's values, and a later call goes on from them. Blocks from other inputs are replaced if their
    run finished, and otherwise refused unless `restart` discards them. `progress(done, total)` is called after
    each block. Among several processes, only the first is sure to have the whole result.
    """
    of_type("scenarios", scenarios, Mapping, "a dictionary of markets by label")
    whole_number("the number of scenarios", len(scenarios), at_most=MAX_SCENARIOS)
    layout = BookLayout(book, market)
    mark_bonds(layout)
    store = Blocks(Path(folder)) if folder is not None and jax.process_index() == 0 else None
    batch = _Batch(layout, scenarios, whole_number("block", block), store)
    if store and restart:
        store.clear()
    good, faults, totals = batch.base.good, batch.base.faults, list[float]()
    worst, mean, best = np.full(good.sum(), np.inf), np.zeros(good.sum()), np.full(good.sum(), -np.inf)
    for labels, found in zip(batch.labels, batch.blocks(), strict=True):
        found = found or Block(np.full((len(labels), len(book)), np.nan), [], None)
        base = batch.base_values if found.base is None else found.base
        changes, faults = (found.values - base[None])[:, good], dict(found.failures) | faults
        totals += changes.sum(axis=1).tolist()
        worst, best = np.minimum(worst, changes.min(axis=0)), np.maximum(best, changes.max(axis=0))
        mean += changes.sum(axis=0) / len(scenarios)
        if progress is not None:
            progress(len(totals), len(scenarios))
    if store:
        store.finish()
    return ScenarioResults(
        money_table({"scenario": list(scenarios), "pnl": totals}, "Scenarios"),
        money_table({"id": layout.arrays.ids[good], "worst": worst, "mean": mean, "best": best}, "Scenarios by trade"),
        failure_table(layout.failures(faults)),
    )
