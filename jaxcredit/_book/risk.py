"""The value and sensitivities of a book."""

import functools
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from .._core.checks import one_of
from .._core.table import Table
from .._market.dates import DAY
from .market import Market
from .plan import Outcome, Plan, summed
from .trades import Book, Failure

Measure = Literal["delta", "gamma", "jump_to_default", "theta", "cross_gamma"]
MEASURES: tuple[Measure, ...] = ("delta", "gamma", "jump_to_default", "theta", "cross_gamma")
BASIS_POINT = 1e-4
SHIFTS = {"recovery01": 0.01, "ir01": BASIS_POINT, "correlation01": 0.01, "vega": 0.01}
"""The size of each move, in the order of `Outcome.shifts`."""


def money_table(columns: dict[str, Any], title: str) -> Table:
    return Table(columns, title=title, formats={name: ",.4f" if "gamma" in name else ",.2f" for name in columns})


def failure_table(failures: Sequence[Failure]) -> Table:
    return Table(
        {field: [getattr(failure, field) for failure in failures] for field in Failure._fields},
        title="Trades that were not priced",
    )


def good_trades(book: Book, faults: dict[int, str]) -> np.ndarray:
    return ~np.isin(np.arange(len(book)), list(faults))


def trade_labels(book: Book, good: np.ndarray) -> dict[str, np.ndarray]:
    references, codes = book._references
    return {"id": book._ids[good], "type": book._types[good], "reference": np.array(references, object)[codes[good]]}


class BookRisk:
    """Results in currency, as tables that convert with `.to_pandas()`. A failed trade is only in `failures`.

    - `trades`: a row a trade.
    - `exposures`: a row for each trade and each of its names, with a column a tenor.
    - `names`: the exposures, summed over the trades.
    - `total`: the sum of each column of `trades`.
    - `cs01`: the book's bucketed CS01 as an array, names by tenors.
    - `cross_gamma`: a row for each pair of names, if that measure was asked for.
    - `failures`: the row, id and reason of each trade that was not priced.
    """

    failures: Table
    cross_gamma: Table | None

    def __init__(
        self,
        plan: Plan,
        outcome: Outcome,
        extras: dict[str, np.ndarray],
        pairs: dict[tuple[int, int], float] | None,
        jumps: bool,
        /,
    ):
        self._plan, self._outcome, self._extras, self._jumps = plan, outcome, extras, jumps
        self._good = good_trades(plan.book, outcome.faults)
        self._kept = self._good[plan.pair_trades]
        self.failures = failure_table(plan.failures(outcome.faults))
        self.cross_gamma = None
        if pairs is not None:
            keys, names = sorted(pair for pair in pairs if pair[0] < pair[1]), plan.market.names
            columns = {
                "name": [names[a] for a, _ in keys],
                "other": [names[b] for _, b in keys],
                "cross_gamma": [pairs[key] * BASIS_POINT**2 for key in keys],
            }
            self.cross_gamma = money_table(columns, "Cross-gamma between names")

    @functools.cached_property
    def _by_pair(self) -> dict[str, np.ndarray]:
        columns = {}
        for order, measure in enumerate(("cs01", "gamma")[: self._outcome.quotes.shape[1]]):
            buckets = self._outcome.quotes[self._kept, order] * BASIS_POINT ** (order + 1)
            columns[measure] = buckets.sum(axis=1)
            columns |= {
                f"{measure}_{tenor}": column for tenor, column in zip(self._plan.market.tenors, buckets.T, strict=True)
            }
        return columns | ({"jump_to_default": self._outcome.jumps[self._kept]} if self._jumps else {})

    @functools.cached_property
    def _by_trade(self) -> dict[str, np.ndarray]:
        owners, shifts, count = self._plan.pair_trades[self._kept], self._outcome.shifts, len(self._good)
        columns = {"value": self._outcome.values}
        for order, measure in enumerate(("cs01", "gamma")[: shifts.shape[1]]):
            columns[measure] = summed(owners, self._by_pair[measure], count)
            for (name, size), column in zip(SHIFTS.items(), shifts[:, order].T, strict=True):
                columns["gamma_" * order + name] = column * size * BASIS_POINT**order
        if self._jumps:
            jumps, columns["jump_to_default"] = self._by_pair["jump_to_default"], np.zeros(count)
            order_of_size = np.argsort(np.abs(jumps))
            columns["jump_to_default"][owners[order_of_size]] = jumps[order_of_size]
        return {name: column[self._good] for name, column in (columns | self._extras).items()}

    @functools.cached_property
    def trades(self) -> Table:
        book = self._plan.book
        return money_table(
            {**trade_labels(book, self._good), "notional": book._notionals[self._good], **self._by_trade},
            "Risk by trade",
        )

    @functools.cached_property
    def exposures(self) -> Table:
        plan = self._plan
        order = np.lexsort((plan.pair_names[self._kept], plan.pair_trades[self._kept]))
        labels = {
            "id": plan.book._ids[plan.pair_trades[self._kept]],
            "name": np.array(plan.market.names, object)[plan.pair_names[self._kept]],
        }
        return money_table(
            {name: column[order] for name, column in (labels | self._by_pair).items()}, "Risk by trade, name and tenor"
        )

    @functools.cached_property
    def _by_name(self) -> dict[str, np.ndarray]:
        rows, count = self._plan.pair_names[self._kept], len(self._plan.market.names)
        return {name: summed(rows, column, count) for name, column in self._by_pair.items()}

    @functools.cached_property
    def names(self) -> Table:
        return money_table({"name": self._plan.market.names, **self._by_name}, "Risk by name and tenor")

    @property
    def cs01(self) -> Float[np.ndarray, "names tenors"]:
        if "cs01" not in self._by_name:
            raise AttributeError("cs01 needs the measure 'delta'")
        return np.stack([self._by_name[f"cs01_{tenor}"] for tenor in self._plan.market.tenors], axis=1)

    @property
    def total(self) -> dict[str, float]:
        sums = {name: float(column.sum()) for name, column in self._by_trade.items()}
        if self._jumps:
            sums["jump_to_default"] = float(max(self._by_name["jump_to_default"], key=abs))
        return sums

    def __repr__(self) -> str:
        title = f"{self._good.sum():,} trades priced, {len(self.failures):,} failed"
        return repr(money_table({"measure": list(self.total), "total": list(self.total.values())}, title))


def carried(plan: Plan, outcome: Outcome, day: Any) -> tuple[np.ndarray, dict[int, str]]:
    """The change in value by a later day with all quotes held, cash included; and the trades that fail then."""
    later = plan.market._on(day)
    aged = Plan(plan.book, later, plan.since).run(later, 0)
    return aged.values + plan.cash(day) - outcome.values, aged.faults


def book_risk(book: Book, market: Market, *, measures: Sequence[Measure] = MEASURES[:4]) -> BookRisk:
    """The dirty value of each trade, and the chosen measures. A bad trade is reported, and the rest are priced.

    - "delta": `cs01` and `ir01` for 1 bp; `recovery01`, `correlation01` and `vega` for 0.01. Each holds
      the other inputs, and the CDS quotes are stripped again.
    - "gamma": the change in each of those when every spread rises by 1 bp.
    - "jump_to_default": the gain if a name defaults now; for a trade or the book, that of its largest name.
    - "theta": the gain by tomorrow with the quotes held, coupons included.
    - "cross_gamma": the change in one name's `cs01` for 1 bp of another. It takes a pass for each name
      of each distinct tranche, basket and index option.
    """
    for measure in [measures] if isinstance(measures, str) else measures:
        one_of("each measure", measure, MEASURES)
    plan, jumps = Plan(book, market), "jump_to_default" in measures
    outcome = plan.run(market, 2 if "gamma" in measures else int("delta" in measures), jumps=jumps)
    extras, pairs = {}, None
    if "theta" in measures:
        extras["theta"], faults = carried(plan, outcome, market.today + DAY)
        outcome = outcome._replace(faults=faults | outcome.faults)
    if "cross_gamma" in measures:
        by_trade, pairs = plan.cross_gammas(~good_trades(book, outcome.faults))
        extras["cross_gamma"] = by_trade * BASIS_POINT**2
    return BookRisk(plan, outcome, extras, pairs, jumps)
