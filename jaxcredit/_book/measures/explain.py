"""A book's profit and loss between two markets, put down to its causes."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._core.checks import of_type
from ..._core.errors import InputError, JaxcreditError
from ..._core.printing import printed
from ..._core.table import Table
from ..._market.swap_dates import INDEX_ROLL, standard_maturity
from ..holdings.holding import Holding
from ..marking.directory import Currency, Directory
from ..marking.market import Market, curve_keys
from ..marking.moves import Direction, RateMoves, rate_moves_between
from ..trades import Book
from ..valuation.bond_figures import copy_spreads, mark_bonds
from ..valuation.layout import BookLayout
from ..valuation.slopes import summed
from ..valuation.valuation import Valuation, good_trades
from .tables import failure_table, money_table, trade_labels

ByOrder = Float[np.ndarray, "trades orders"]


@dataclasses.dataclass(frozen=True)
class ExplainedPnL:
    """In the reporting currency: a row a trade, the sum of each column, and the trades that failed on either market.

    `notes` name the rolls and defaults between the two days, which no derivative explains.
    """

    trades: Table
    total: dict[str, float]
    failures: Table
    notes: tuple[str, ...] = ()

    __repr__ = printed


class _Between(Direction):
    """The path from one market's spreads, index levels and tranche quotes to another's.

    An input that either market lacks, or quotes in another form, does not move, so its effect is left unexplained.
    """

    per_spread = False

    def __init__(self, start: Directory, end: Directory):
        before, after = start.market, end.market
        if before.tenors != after.tenors:
            raise InputError(f"the markets must have the same tenors, got {before.tenors} and {after.tenors}")
        if start.home != end.home:
            raise InputError(f"the markets must report in one currency, got {start.home} and {end.home}")
        places = {key: row for row, key in enumerate(curve_keys(after))}
        rows = np.array([places.get(key, -1) for key in curve_keys(before)])
        self.end, self.recovery = end, (after.recovery[rows] - before.recovery) * (rows >= 0)
        super().__init__(start, 2, recovery_by_name=bool(np.ptp(self.recovery)))
        (old_kind, old_coupon), (new_kind, new_coupon) = _forms(before), _forms(after)
        alike = (rows >= 0)[:, None] & (old_kind == new_kind[rows]) & (old_coupon == new_coupon[rows])
        self.spreads = np.nan_to_num(after.spreads[rows] - before.spreads) * alike

    def rate_moves(self, currency: Currency) -> RateMoves:
        before = self.directory.discount(currency)
        try:
            return rate_moves_between(before, self.end.discount(currency))
        except InputError:  # these trades fail on the later market
            return rate_moves_between(before, before)

    def quote_moves(self, portfolio: str, quotes: Any) -> Float[np.ndarray, " quotes"]:
        def contract(quote: Any) -> tuple[Any, ...]:
            return quote.form, dataclasses.replace(quote, **{quote.form: 0.0})

        later = self.end.market.portfolios.get(portfolio)
        levels = {contract(q): q.value for q in (*(later.index or ()), *(later.tranches or ()))} if later else {}
        return np.array([levels.get(contract(quote), quote.value) - quote.value for quote in quotes])


def _forms(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """The kind of each quote, and the coupon that it is on."""
    if market.kind is None or market.coupon is None:
        return np.full(market.spreads.shape, "par"), np.zeros(market.spreads.shape)
    return market.kind, market.coupon[:, None] * (market.kind != "par")


class _Causes:
    """Each cause's first derivative times its move, and in the second column the slope of that along the path."""

    def __init__(self, start: Valuation, end: Valuation, path: _Between):
        self.start, self.end, self.layout = start, end, start.layout
        slopes, layout, count = start.quote_slopes, start.layout, start.values.size
        self.spread = summed(
            layout.pair_trades, (slopes.quotes * path.spreads[layout.pair_rows, None]).sum(axis=2), count
        )
        self.recovery = summed(layout.pair_trades, slopes.recovery * path.recovery[layout.pair_rows, None], count)
        self.rate, self.index, self.tranche, self.correlation, self.volatility = np.zeros((5, count, 2))
        for currency, moves in start.marked.rate_moves.items():
            own = layout.currency_codes == layout.currencies.index(currency)
            self.rate[own] = slopes.rates[own, :, : moves.sizes.size] @ moves.sizes
        ended = {holding.trades[0]: end.items[place] for place, holding in end.holdings()}
        for place, holding in start.holdings():
            self._add_quotes(place, holding)
            if (later := ended.get(holding.trades[0])) is not None:
                self._add_levels(place, holding, later)

    def _add_quotes(self, place: int, holding: Holding) -> None:
        if place not in self.start.quote_units or holding.members is None:
            return
        remarking, sizes = self.start.remarking(holding.members), self.start.sizes[holding.trades]
        gains = self.start.quote_units[place].mark_quotes[:, remarking.solved] * remarking.quote_moves
        is_index = np.array([mark.strike is None for mark in remarking.quoted])
        self.index[holding.trades] = np.outer(sizes, gains[:, is_index].sum(axis=1))
        self.tranche[holding.trades] = np.outer(sizes, gains[:, ~is_index].sum(axis=1))

    def _add_levels(self, place: int, holding: Holding, later: Any) -> None:
        """The volatility, and the correlations that no quote of the earlier market sets."""
        start, trades = self.start, holding.trades
        move = later.inputs.levels.volatility - start.items[place].inputs.levels.volatility
        self.volatility[trades] = start.slopes.volatility[trades] * move
        if holding.members is None or not start.items[place].inputs.levels.rho.size:
            return
        old, new = start.marked.marks(holding.members), self.end.marked.marks(holding.members)
        moves = np.zeros(len(old.all))
        for k, mark in enumerate(old.correlations, len(old.exponents)):
            if not mark.is_solved and mark.strike is not None and start.items[place].mark_weights[:, k].any():
                with contextlib.suppress(JaxcreditError):
                    moves[k] = new.weights(mark.strike, mark.maturity or holding.maturity) @ new.values - mark.value
        unit = start.quote_units.get(place, start.units[place])
        self.correlation[trades] = np.outer(start.sizes[trades], unit.marks @ moves)

    def columns(self) -> dict[str, np.ndarray]:
        on_path = self.spread + self.index + self.tranche
        columns = {"spread": self.spread[:, 0]}
        portfolios = self.layout.market.portfolios.values()
        if any(portfolio.index or portfolio.tranches for portfolio in portfolios):
            columns |= {"index": self.index[:, 0], "tranche": self.tranche[:, 0]}
        others = {
            "rate": self.rate,
            "recovery": self.recovery,
            "correlation": self.correlation,
            "volatility": self.volatility,
        }
        columns |= {"spread_gamma": on_path[:, 1] / 2, **{name: cause[:, 0] for name, cause in others.items()}}
        return columns | {"cross_gamma": np.sum([cause[:, 1] for cause in others.values()], axis=0)}


def _unexplained_events(start: Directory, end: Directory) -> Iterator[str]:
    days = start.market.today, end.market.today
    for name, portfolio in start.market.portfolios.items():
        later = end.market.portfolios.get(name, portfolio)
        if new := sorted(later.defaulted.keys() - portfolio.defaulted.keys()):
            yield f"the profit includes the default of {', '.join(new)} in {name}, with its settlement, as unexplained"
        tenors = [quote.tenor for quote in portfolio.index or () if isinstance(quote.tenor, str)][:1]
        if len({standard_maturity(day, tenor, portfolio.roll or INDEX_ROLL) for tenor in tenors for day in days}) > 1:
            yield f"{name} rolled after {days[0]}, so its tenors are other contracts; that effect is unexplained"
    if start.pillars != end.pillars:
        yield f"the CDS tenors rolled after {days[0]}, so they are other contracts; that effect is unexplained"


def explain_pnl(book: Book, before: Market, after: Market) -> ExplainedPnL:
    """The change in value plus the cash received, as a Taylor expansion in the quotes of the earlier market.

    The columns are `pnl`, then its parts: `time`; `spread`, and with portfolio quotes `index` and `tranche`;
    `spread_gamma`, of those three together; `rate`, `recovery`, `correlation` and `volatility`; `cross_gamma`,
    of the three with those four; with several currencies `fx`; and `unexplained`.
    """
    earlier = BookLayout(book, before)
    of_type("after", after, Market, "a Market")
    if after.today < before.today:
        raise InputError(f"the later market is dated {after.today}, before the earlier one's {before.today}")
    later = BookLayout(book, after, before.today)
    path = _Between(earlier.directory, later.directory)
    mark_bonds(later)  # a bond's price is today's
    copy_spreads(later, earlier)
    later.follow(earlier)
    start, end = Valuation(earlier, path), Valuation(later, Direction(later.directory, 0))
    time, faults = np.zeros(len(book)), dict[int, str]()
    if after.today > before.today:
        time, faults = start.carried(after.today, hold_marks=False)
    later_fx = earlier.fx(later.directory)
    final = end.values + earlier.cash(later.directory) * later_fx
    parts = {"time": time, **_Causes(start, end, path).columns()}
    if len(earlier.currencies) > 1:
        parts["fx"] = final * (1 - start.fx / later_fx)
    pnl = final - start.values
    faults = (
        faults
        | end.faults
        | {k: f"on {before.today}, {reason}" if k not in end.faults else reason for k, reason in start.faults.items()}
    )
    good = good_trades(len(book), faults)
    columns = {"pnl": pnl, **parts, "unexplained": pnl - sum(parts.values())}
    return ExplainedPnL(
        money_table(
            trade_labels(earlier, good) | {name: x[good] for name, x in columns.items()}, "Profit and loss by trade"
        ),
        {name: float(x[good].sum()) for name, x in columns.items()},
        failure_table(earlier.failures(faults)),
        tuple(_unexplained_events(earlier.directory, later.directory)),
    )
