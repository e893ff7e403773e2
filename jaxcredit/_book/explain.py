"""A book's profit and loss between two markets, put down to its causes."""

import dataclasses
from typing import Any

import numpy as np

from .._core.checks import of_type
from .._core.errors import InputError
from .._core.table import Table
from .curves import RATE, RECOVERY, RHO, VOLATILITY, Direction, Rates
from .market import Market
from .plan import Plan, summed
from .risk import carried, failure_table, good_trades, money_table, trade_labels
from .trades import Book


@dataclasses.dataclass(frozen=True)
class ExplainedPnL:
    """In currency: a row a trade, the sum of each column, and the trades that failed on either market."""

    trades: Table
    total: dict[str, float]
    failures: Table


def _direction(before: Market, after: Market) -> Direction:
    """An input that either market lacks does not move, so its effect is left unexplained."""
    if before.tenors != after.tenors:
        raise InputError(f"the markets must have the same tenors, got {before.tenors} and {after.tenors}")
    rows = np.array([after._rows.get(name, -1) for name in before.names])

    def rho(name: str) -> Any:
        old, new = before.portfolios[name], after.portfolios.get(name)
        if new is None or new.rho is None or old.rho is None:
            return 0.0
        knots = [[1.0] if one.strikes is None else one.strikes for one in (old, new)]
        return np.interp(knots[0], knots[1], new.rho) - old.rho

    return Direction(
        np.nan_to_num(after.spreads[rows] - before.spreads) * (rows >= 0)[:, None],
        (after.recovery[rows] - before.recovery) * (rows >= 0),
        Rates(before.discount, after.discount, np.ones(()), np.zeros(())),
        rho,
        lambda name, own: 0.0 if own else after.volatility.get(name, before.volatility[name]) - before.volatility[name],
    )


def explain_pnl(book: Book, before: Market, after: Market) -> ExplainedPnL:
    """The change in value plus the cash received, as a Taylor expansion on the earlier market.

    The columns are `pnl`, then its parts: `time`, `spread`, `spread_gamma`, `rate`, `recovery`,
    `correlation`, `volatility`, `cross_gamma` (spreads with those four) and `unexplained`.
    """
    plan = Plan(book, before)
    of_type("after", after, Market, "a Market")
    if after.today < before.today:
        raise InputError(f"the later market is dated {after.today}, before the earlier one's {before.today}")
    direction = _direction(before, after)
    start, end = plan.run(before, 2, direction), Plan(book, after, before.today).run(after, 0)
    time, faults = carried(plan, start, after.today) if after.today > before.today else (np.zeros(len(book)), {})
    by_quote = summed(
        plan.pair_trades, (start.quotes * direction.spreads[plan.pair_names, None]).sum(axis=2), len(book)
    )
    parts = {
        "time": time,
        "spread": by_quote[:, 0],
        "spread_gamma": by_quote[:, 1] / 2,
        "rate": start.shifts[:, 0, RATE],
        "recovery": start.shifts[:, 0, RECOVERY],
        "correlation": start.shifts[:, 0, RHO],
        "volatility": start.shifts[:, 0, VOLATILITY],
        "cross_gamma": start.shifts[:, 1].sum(axis=1),
    }
    pnl = end.values + plan.cash(after.today) - start.values
    faults = faults | end.faults | start.faults
    good = good_trades(book, faults)
    columns = {
        name: values[good] for name, values in {"pnl": pnl, **parts, "unexplained": pnl - sum(parts.values())}.items()
    }
    return ExplainedPnL(
        money_table(trade_labels(book, good) | columns, "Profit and loss by trade"),
        {name: float(values.sum()) for name, values in columns.items()},
        failure_table(plan.failures(faults)),
    )
