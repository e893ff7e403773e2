"""Hedge notionals that flatten a book."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import numpy as np

from .._core.checks import of_type, one_of
from .._core.errors import InputError
from .curves import RATE, RECOVERY, RHO, VOLATILITY
from .plan import Plan, summed
from .risk import SHIFTS, BookRisk
from .trades import Book, Trade

Flat = Literal["cs01", "name_cs01", "parallel_cs01", "ir01", "recovery01", "correlation01", "vega"]
_SHIFT_OF = {"recovery01": RECOVERY, "ir01": RATE, "correlation01": RHO, "vega": VOLATILITY}
_MAX_CELLS = 30_000_000


def _standard_hedges(risk: BookRisk) -> Book:
    """A CDS at each quote of each name that has risk."""
    market = risk._plan.market
    cells = np.argwhere(~np.isnan(market.spreads) & risk.cs01.any(axis=1, keepdims=True))
    labels = [(market.names[name], market.tenors[tenor]) for name, tenor in cells]
    return Book(Trade(f"hedge {name} {tenor}", "cds", name, 1.0, tenor) for name, tenor in labels)


def hedge(risk: BookRisk, instruments: Book | None = None, *, flatten: Sequence[Flat] = ("cs01",)) -> Book:
    """The instruments, with the notionals that offset the book's risk: exactly if they can, else by least squares.

    By default they are a 100 bp CDS at every quote of every name with risk. `flatten` lists what to
    offset: "cs01" by name and tenor, "name_cs01" by name, "parallel_cs01", or any of the totals "ir01",
    "recovery01", "correlation01" and "vega". `book_risk(book + hedges, market)` shows what is left.
    """
    of_type("risk", risk, BookRisk, "the result of book_risk")
    for measure in [flatten] if isinstance(flatten, str) else flatten:
        one_of("each entry of flatten", measure, ("cs01", "name_cs01", "parallel_cs01", *SHIFTS))
    if not risk._outcome.shifts.shape[1] or not flatten:
        raise InputError("hedging needs the measure 'delta' from book_risk, and something to flatten")
    of_type("instruments", instruments, Book | None, "a Book")
    given = _standard_hedges(risk) if instruments is None else instruments
    units, market = Book(dataclasses.replace(trade, notional=1.0) for trade in given), risk._plan.market
    plan = Plan(units, market)
    outcome = plan.run(market, 1)
    if failures := [*given._failures, *plan.failures(outcome.faults)]:
        raise InputError(
            f"the hedge {failures[0].id!r} on row {failures[0].row} cannot be priced: {failures[0].reason}"
        )
    buckets, notionals = outcome.quotes[:, 0] * 1e-4, np.zeros(len(units))
    if set(flatten) == {"cs01"} and len(plan.pair_trades) == len(units):
        # Each hedge touches one name, so the names are separate problems.
        order = np.argsort(plan.pair_names, kind="stable")
        for pairs in np.split(order, np.flatnonzero(np.diff(plan.pair_names[order])) + 1) if order.size else ():
            notionals[plan.pair_trades[pairs]] = np.linalg.lstsq(
                buckets[pairs].T, -risk.cs01[plan.pair_names[pairs[0]]], rcond=1e-12
            )[0]
    else:
        if risk.cs01.size * len(units) > _MAX_CELLS:
            raise InputError(
                f"{len(units):,} hedges by {risk.cs01.size:,} quotes exceed the limit of {_MAX_CELLS:,}; use fewer"
            )
        cells = summed(plan.pair_trades * len(market.names) + plan.pair_names, buckets, len(units) * len(market.names))
        table = np.concatenate([cells.reshape(len(units), *risk.cs01.shape), risk.cs01[None]])
        views = {
            "cs01": table.reshape(len(table), -1),
            "name_cs01": table.sum(axis=2),
            "parallel_cs01": table.sum(axis=(1, 2))[:, None],
        }
        views |= {
            name: np.append(outcome.shifts[:, 0, k] * SHIFTS[name], risk.total[name])[:, None]
            for name, k in _SHIFT_OF.items()
        }
        system = np.concatenate([views[measure] for measure in flatten], axis=1)
        notionals = np.linalg.lstsq(system[:-1].T, -system[-1], rcond=1e-12)[0]
    return Book(
        dataclasses.replace(trade, notional=size) for trade, size in zip(units, notionals.tolist(), strict=True)
    )
