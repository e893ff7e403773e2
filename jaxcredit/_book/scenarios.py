"""A book revalued on many markets, in blocks that survive a killed run."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from .._core.checks import of_type, whole_number
from .._core.errors import InputError
from .._core.table import Table
from .blocks import Blocks, digest
from .market import Market
from .plan import Plan
from .risk import failure_table, good_trades, money_table
from .trades import Book, Failure

MAX_SCENARIOS = 1_000_000
_REFUSED = -1


@dataclasses.dataclass(frozen=True)
class ScenarioResults:
    """In currency.

    - `scenarios`: the book's change in value under each. It is NaN if a trade failed there.
    - `trades`: each trade's worst, mean and best change, NaN if it failed in any scenario.
    - `failures`: each trade that failed, with the first scenario in which it did.
    """

    scenarios: Table
    trades: Table
    failures: Table


def _layout(market: Market) -> tuple[Any, ...]:
    """What a plan depends on."""
    portfolios = [
        (name, p.names, tuple(p.defaulted), None if p.rho is None else p.rho.size)
        for name, p in market.portfolios.items()
    ]
    return market.today, market.names, portfolios, tuple(market.volatility)


def _agreed(fingerprints: list[str], finished: Callable[[], list[int]]) -> Sequence[int]:
    """Which blocks process 0 has. Every process must have the same inputs, and all stop if it refuses."""
    if jax.process_count() == 1:
        return finished()
    own = np.frombuffer(bytes.fromhex(digest(fingerprints)), np.uint8)
    if (multihost_utils.process_allgather(own) != own).any():
        raise InputError("the processes were given different trades, markets or scenarios")
    done, refusal = [0] * len(fingerprints), InputError("process 0 refused its stored blocks; see its message")
    try:
        done = finished() if jax.process_index() == 0 else done
    except InputError as error:
        done, refusal = [_REFUSED] * len(done), error
    done = np.asarray(multihost_utils.broadcast_one_to_all(np.array(done, np.int32))).tolist()
    if _REFUSED in done:
        raise refusal
    return done


class _Batch:
    def __init__(self, plan: Plan, scenarios: Mapping[str, Market], size: int):
        self.plan, self.scenarios, labels = plan, scenarios, list(scenarios)
        self.labels = [labels[start : start + size] for start in range(0, len(labels), size)]

    def fingerprints(self) -> list[str]:
        shared = digest([self.plan.book._trades, self.plan.market, str(jax.dtypes.canonicalize_dtype(float))])
        return [digest([shared, [(label, self._market(label)) for label in labels]]) for labels in self.labels]

    def _market(self, label: str) -> Market:
        market = self.scenarios[label]
        of_type(f"scenario {label!r}", market, Market, "a Market, such as market.shifted(spread=0.001)")
        if market.today < self.plan.market.today:
            raise InputError(
                f"scenario {label!r} is dated {market.today}, before the market; give its quotes today's date"
            )
        return market

    def computed(self, number: int) -> tuple[np.ndarray, list[Any]]:
        """Each trade's value, with any cash received by the scenario's date; and each failed trade's first fault."""
        rows, faults, base = [], dict[int, Any](), self.plan
        for label in self.labels[number]:
            market = self._market(label)
            plan = base if _layout(market) == _layout(base.market) else Plan(base.book, market, base.since)
            outcome = plan.run(market, 0)
            cash = 0.0 if market.today == base.market.today else base.cash(market.today)
            rows.append(np.where(good_trades(base.book, outcome.faults), outcome.values + cash, np.nan))
            faults = {k: [k, f"in scenario {label}, {reason}"] for k, reason in outcome.faults.items()} | faults
        return np.array(rows), list(faults.values())

    def blocks(self, store: Blocks | None) -> Iterator[tuple[np.ndarray, list[Any]] | None]:
        """Stored blocks are all checked before any is computed. Only process 0 reads and writes them."""
        prints, first = self.fingerprints(), jax.process_index() == 0
        done = _agreed(prints, lambda: [int(bool(store and store.read(*block))) for block in enumerate(prints)])
        for number, inputs in enumerate(prints):
            if done[number]:
                yield store.read(number, inputs) if store and first else None
                continue
            block = self.computed(number)
            if store and first:
                store.write(number, inputs, *block)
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

    Memory holds one `block` of scenarios at a time. With `folder`, each finished block is stored there
    with every trade's values; a later call goes on from them, and refuses blocks made from other
    inputs unless `restart` discards them. `progress(done, total)` is called after each block. Among
    several processes, only the first is sure to have the whole result.
    """
    of_type("scenarios", scenarios, Mapping, "a dictionary of markets by label")
    whole_number("the number of scenarios", len(scenarios), at_most=MAX_SCENARIOS)
    plan, store = Plan(book, market), None if folder is None else Blocks(Path(folder))
    batch = _Batch(plan, scenarios, whole_number("block", block))
    if store and restart and jax.process_index() == 0:
        store.clear()
    base = plan.run(market, 0)
    good, faults, totals = good_trades(book, base.faults), base.faults, list[float]()
    worst, mean, best = np.full(good.sum(), np.inf), np.zeros(good.sum()), np.full(good.sum(), -np.inf)
    for labels, found in zip(batch.labels, batch.blocks(store), strict=True):
        values, failed = found or (np.full((len(labels), len(book)), np.nan), [])
        changes, faults = (values - base.values[None])[:, good], dict(failed) | faults
        totals += changes.sum(axis=1).tolist()
        worst, best = np.minimum(worst, changes.min(axis=0)), np.maximum(best, changes.max(axis=0))
        mean += changes.sum(axis=0) / len(scenarios)
        if progress is not None:
            progress(len(totals), len(scenarios))
    failures: list[Failure] = plan.failures(faults)
    return ScenarioResults(
        money_table({"scenario": list(scenarios), "pnl": totals}, "Scenarios"),
        money_table({"id": book._ids[good], "worst": worst, "mean": mean, "best": best}, "Scenarios by trade"),
        failure_table(failures),
    )
