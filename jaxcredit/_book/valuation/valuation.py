"""One run over a book: its values and, to some order, their slopes."""

import datetime
import functools
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ..._core.errors import JaxcreditError
from ..holdings.contracts import Item
from ..holdings.holding import Holding
from ..marking.curves import Curves, curve_faults
from ..marking.directory import Currency, Membership
from ..marking.marked import MarkedMarket
from ..marking.market import Market
from ..marking.moves import Direction
from ..marking.shifts import on_day
from .bond_figures import copy_spreads
from .layout import BookLayout
from .programs import local_curves, priced, values_on_default
from .remarking import Remarking, on_path
from .slopes import BookSlopes, UnitSlopes, summed
from .tranches import jumps_together, tranches_on_default, valued


class Valuation:
    """In the reporting currency, on a market that has the names, portfolios and date of the layout's.

    `slopes` and `units` hold the portfolios' marks. `units` are by the place of their holding.
    """

    def __init__(self, layout: BookLayout, direction: Direction):
        self.layout, self.marked, self.order = layout, MarkedMarket(direction), direction.order
        self.fx = layout.fx(direction.directory)
        self.sizes = layout.arrays.notionals * self.fx
        self._faults = dict(layout.faults)
        self._remarkings: dict[tuple[str, Currency], Remarking] = {}
        for currency in [grid.currency for grid in layout.grids] + [one.currency for one in layout.holdings]:
            self.marked.expand(currency)
        moves = max((len(one.tenors) for one in self.marked.rate_moves.values()), default=1)
        pairs, trades, tenors = layout.pair_trades.size, len(layout.book), len(layout.market.tenors)
        self.values, self.jumps = np.zeros(trades), np.zeros(pairs)
        self.slopes = BookSlopes.zeros(pairs, trades, self.order, tenors, moves)
        self.units: dict[int, UnitSlopes] = {}
        self._unit_values: dict[int, float] = {}
        self._price_grids()
        self.items = self._items(self.marked)
        self._price_holdings()

    def _price_grids(self) -> None:
        slopes, tenors = self.slopes, self.slopes.quotes.shape[2]
        for grid, pairs in zip(self.layout.grids, self.layout.grid_pairs, strict=True):
            (unit, paid), sizes = grid.values(self.marked), self.sizes[grid.trades]
            amounts = unit * sizes[:, None, None]
            self.values[grid.trades] = amounts[:, 0, 0]
            self.jumps[pairs] = sizes * paid - amounts[:, 0, 0]
            if self.order:
                slopes.quotes[pairs], slopes.recovery[pairs] = amounts[:, :, 1 : 1 + tenors], amounts[:, :, 1 + tenors]
                slopes.rates[grid.trades, :, : amounts.shape[2] - 2 - tenors] = amounts[:, :, 2 + tenors :]

    def remarking(self, members: Membership) -> Remarking:
        key = members.name, members.currency
        if key not in self._remarkings:
            self._remarkings[key] = Remarking(self.marked, members)
        return self._remarkings[key]

    def _items(self, marked: MarkedMarket) -> dict[int, Item]:
        items = {}
        for place, holding in enumerate(self.layout.holdings):
            try:
                items[place] = holding.item(marked)
                if marked.order == 2 and holding.members is not None:
                    items[place] = on_path(items[place], self.remarking(holding.members).mark_moves)
            except JaxcreditError as error:
                items.pop(place, None)
                self._faults |= dict.fromkeys(holding.trades, str(error))
        return items

    def _price_holdings(self) -> None:
        results = valued(list(self.items.values()), self.marked)
        for (place, item), (value, slopes) in zip(self.items.items(), results, strict=True):
            trades, self._unit_values[place] = self.layout.holdings[place].trades, value[0]
            self.values[trades] = self.sizes[trades] * value[0]
            if self.order:
                self.units[place] = UnitSlopes.of(item, slopes)
                self.slopes.fill(self.layout.holding_pairs[place], trades, self.sizes[trades], self.units[place])

    def holdings(self) -> list[tuple[int, Holding]]:
        """Those that were priced, with their places."""
        return [
            (place, self.layout.holdings[place])
            for place in self.items
            if self.good[self.layout.holdings[place].trades[0]]
        ]

    def add_jumps(self) -> None:
        """The gain of each holding if one of its names defaults now. The grids have theirs already."""
        plain = self.marked.without_slopes()
        tranches = {place: item for place, item in self.items.items() if jumps_together(item)}
        others = {place: self.layout.holdings[place].item(plain) for place in self.items if place not in tranches}
        results = tranches_on_default(list(tranches.values()), self.marked)
        results += priced(values_on_default, list(others.values()), plain)
        for place, after in zip([*tranches, *others], results, strict=True):
            holding = self.layout.holdings[place]
            gains = after[holding.live] - self._unit_values[place]
            self.jumps[self.layout.holding_pairs[place]] = np.outer(self.sizes[holding.trades], gains).ravel()

    def add_faults(self, faults: dict[int, str]) -> None:
        """Fail further trades, before `faults` or `good` is read."""
        self._faults = faults | self._faults

    @functools.cached_property
    def faults(self) -> dict[int, str]:
        layout, slopes = self.layout, self.slopes
        by_pair = slopes.quotes.sum(axis=(1, 2)) + slopes.recovery.sum(axis=1) + self.jumps
        sums = summed(layout.pair_trades, by_pair, self.values.size) + slopes.rates.sum(axis=(1, 2))
        broken = ~np.isfinite(sums + self.values + slopes.volatility.sum(axis=1))
        for place, unit in self.units.items():
            broken[layout.holdings[place].trades] |= not np.isfinite(unit.marks).all()
        faults = dict.fromkeys(
            np.flatnonzero(broken).tolist(), "its value or a derivative is not finite; check its terms"
        )
        for currency, curves in self.marked.curves.items():
            failed = np.isnan(curves.jets[:, 0, 0, 0])
            if failed.any():
                own = layout.currency_codes[layout.pair_trades] == layout.currencies.index(currency)
                (pairs,) = np.nonzero(failed[layout.pair_rows] & own)
                rows = layout.pair_rows[pairs]
                reasons = curve_faults(self.marked.directory, currency, np.unique(rows)) if rows.size else {}
                faults |= {
                    trade: reasons[row] for trade, row in zip(layout.pair_trades[pairs].tolist(), rows, strict=True)
                }
        return faults | self._faults

    @functools.cached_property
    def good(self) -> Bool[np.ndarray, " trades"]:
        return good_trades(self.values.size, self.faults)

    @functools.cached_property
    def quote_units(self) -> dict[int, UnitSlopes]:
        """`units` with the quotes held in place of the marks, for the holdings where that makes a difference."""
        return {
            place: self.remarking(holding.members).with_quotes_held(self.units[place])
            for place, holding in self.holdings()
            if holding.members is not None and self.remarking(holding.members).solved.size
        }

    @functools.cached_property
    def quote_slopes(self) -> BookSlopes:
        """`slopes` with the quotes held in place of the marks."""
        slopes = BookSlopes(*map(np.copy, self.slopes)) if self.quote_units else self.slopes
        for place, unit in self.quote_units.items():
            trades = self.layout.holdings[place].trades
            slopes.fill(self.layout.holding_pairs[place], trades, self.sizes[trades], unit)
        return slopes

    def correlation_slopes(self) -> Float[np.ndarray, "trades orders"]:
        """The slope in all of a trade's correlations together."""
        slopes = np.zeros_like(self.slopes.volatility)
        for place, unit in self.units.items():
            trades, exponents = self.layout.holdings[place].trades, self.items[place].inputs.levels.exponents.size
            slopes[trades] = np.outer(self.sizes[trades], unit.marks[:, exponents:].sum(axis=1))
        return slopes

    def recovery_by_name(self) -> Float[np.ndarray, " pairs"]:
        """The slope in each name's recovery. Holdings that moved equal recoveries together are priced again."""
        slopes = self.slopes.recovery[:, 0].copy()
        apart = self.marked.with_recovery_by_name()
        holdings = {place: one for place, one in self.holdings() if one.members and self.items[place].inputs.together}
        items = [holding.item(apart) for holding in holdings.values()]
        for place, item, (_, found) in zip(holdings, items, valued(items, apart), strict=True):
            sizes = self.sizes[holdings[place].trades]
            slopes[self.layout.holding_pairs[place]] = np.outer(sizes, UnitSlopes.of(item, found).recovery[0]).ravel()
        return slopes

    def cross_gammas(self) -> tuple[Float[np.ndarray, " trades"], dict[tuple[int, int], float]]:
        """Second derivatives in the parallel moves of two different names: by trade, and by pair for the book."""
        marked = MarkedMarket(Direction(self.marked.directory, 2))
        holdings = [holding for _, holding in self.holdings() if holding.couples_names]
        for holding in holdings:
            marked.expand(holding.currency)
        items = [holding.item(marked) for holding in holdings]
        moves = [(k, member) for k, holding in enumerate(holdings) for member in np.flatnonzero(holding.live)]

        def one_name_moves(place: int) -> Curves:
            k, member = moves[place]
            curves: Any = local_curves(items[k], marked)
            curves.jets[np.arange(len(curves.jets)) != member, 1] = 0.0
            return curves

        results = valued([items[k] for k, _ in moves], marked, curves_of=one_name_moves)
        by_trade, by_pair = np.zeros(self.values.size), dict[tuple[int, int], float]()
        for (k, member), (_, slopes) in zip(moves, results, strict=True):
            holding, column = holdings[k], slopes.quotes[1].sum(axis=1)
            row, sizes = int(holding.rows[member]), self.sizes[holding.trades]
            others = holding.live & (holding.rows != row)
            by_trade[holding.trades] += sizes * column[others].sum()
            for other, value in zip(holding.rows[others].tolist(), sizes.sum() * column[others], strict=True):
                by_pair[row, other] = by_pair.get((row, other), 0.0) + value
        return by_trade, by_pair

    def carried(self, day: datetime.date, *, hold_marks: bool) -> tuple[Float[np.ndarray, " trades"], dict[int, str]]:
        """The change in value by a later day on the same quotes, cash included; and the trades that fail then."""
        aged = revalued(self.layout, on_day(self.marked.market, day, hold_marks=hold_marks))
        return aged.values + self.layout.cash(aged.layout.directory) * self.fx - self.values, aged.faults


def good_trades(count: int, faults: dict[int, str]) -> Bool[np.ndarray, " trades"]:
    good = np.ones(count, bool)
    good[list(faults)] = False
    return good


def revalued(layout: BookLayout, market: Market) -> Valuation:
    """The values of the same contracts on any other market, with each bond's spread to its curve held."""
    moved = BookLayout(layout.book, market, layout.since, home=layout.directory.home)
    copy_spreads(layout, moved)
    moved.follow(layout)
    return Valuation(moved, Direction(moved.directory, 0))
