"""A book laid out on one day's market: which trades can be priced, and as what."""

import dataclasses
import datetime
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._core.errors import JaxcreditError
from ..._market.swap_dates import standard_maturity
from ..holdings.bonds import BondHolding
from ..holdings.correlation import BasketHolding, TrancheHolding
from ..holdings.holding import Holding
from ..holdings.options import option_holding
from ..holdings.swaps import CdsHolding, IndexHolding
from ..marking.directory import Currency, Directory
from ..marking.keys import CurveKey
from ..marking.market import Market
from ..trades import Book, Distinct, Failure, Trade, arrays_of
from .grid import SwapGrid

HOLDINGS: dict[str, Callable[[Trade, Directory, datetime.date], Holding]] = {
    "cds": CdsHolding,
    "index": IndexHolding,
    "bond": BondHolding,
    "tranche": TrancheHolding,
    "basket": BasketHolding,
    "payer": option_holding,
    "receiver": option_holding,
}
contract_terms = operator.attrgetter(
    *(field.name for field in dataclasses.fields(Trade) if field.name not in ("id", "notional", "row"))
)
"""All that a trade's value per unit notional depends on."""


class BookLayout:
    """With `since`, tenors count from that earlier day, and a trade that has matured after it is worth nothing.

    `home` is the reporting currency, if the market and these trades do not name it.
    A pair is a trade and one of its live names. The grids' pairs come first, then each holding's.
    """

    def __init__(self, book: Book, market: Market, since: datetime.date | None = None, *, home: Currency = None):
        self.book, self.arrays = book, arrays_of(book)
        self._traded = [home, *(key[-1] for key in self.arrays.curve_keys.values)]
        self.directory = self.directory_of(market)
        self.market, self.since = market, since or market.today
        self.faults: dict[int, str] = {}
        self.currencies: list[Currency] = [self.directory.home]
        self.currency_codes = np.zeros(len(book), int)
        self.grids = self._grids()
        self.holdings = self._holdings()
        pairs = [(grid.trades, grid.rows) for grid in self.grids]
        for holding in self.holdings:
            names = holding.rows[holding.live]
            pairs.append((np.repeat(holding.trades, names.size), np.tile(names, len(holding.trades))))
        self.pair_trades, self.pair_rows = (
            np.concatenate([np.zeros(0, int), *(pair[side] for pair in pairs)]) for side in (0, 1)
        )
        ends = np.cumsum([0, *(pair[0].size for pair in pairs)]).tolist()
        spans = list(map(slice, ends, ends[1:]))
        self.grid_pairs, self.holding_pairs = spans[: len(self.grids)], spans[len(self.grids) :]
        stated = set(self._traded[1:])
        if market.currency is None and market.currencies is None and None in stated and len(stated) > 1:
            self.directory.note(
                f"some trades are in {self.directory.home}, so those that state no currency are taken to be too"
            )
        for currency in set(self._traded):
            self.directory.fx(currency or self.directory.home)  # a missing rate stops the run, and not just a trade

    def directory_of(self, market: Market) -> Directory:
        return Directory(market, self._traded)

    def _code(self, currency: Currency) -> int:
        if currency not in self.currencies:
            self.currencies.append(currency)
        return self.currencies.index(currency)

    def _looked_up(self, column: Distinct, chosen: np.ndarray, find: Callable[[Any], Any], width: int) -> np.ndarray:
        """The whole numbers that `find` gives each chosen trade's entry of a column; else -1, as for a fault."""
        found = np.full((len(column.values), width), -1)
        for code in np.unique(column.codes[chosen]).tolist():
            try:
                found[code] = find(column.values[code])
            except JaxcreditError as error:
                self.faults |= dict.fromkeys(np.flatnonzero(chosen & (column.codes == code)).tolist(), str(error))
        return np.where(chosen, found.T[:, column.codes], -1)

    def _grids(self) -> list[SwapGrid]:
        arrays = self.arrays

        def day_number(maturity: Any) -> int:
            return standard_maturity(self.since, maturity)[0].toordinal()

        def row_and_currency(key: tuple[Any, ...]) -> tuple[int, int]:
            row, currency = self.directory.curve(CurveKey(*key))
            return row, self._code(currency)

        (days,) = self._looked_up(arrays.maturities, arrays.is_standard_cds, day_number, 1)
        running = days >= self.market.today.toordinal()
        rows, codes = self._looked_up(arrays.curve_keys, running, row_and_currency, 2)
        self.currency_codes = np.maximum(codes, 0)
        grids = []
        for code, currency in enumerate(self.currencies):
            (own,) = np.nonzero(codes == code)
            if own.size:
                grids.append(SwapGrid(currency, own, rows[own], days[own], arrays.coupons[own]))
        return grids

    def _holdings(self) -> list[Holding]:
        holdings: dict[Any, Holding] = {}
        for place in np.flatnonzero(~self.arrays.is_standard_cds).tolist():
            trade = self.arrays.trades[place]
            terms = contract_terms(trade)
            try:
                if terms not in holdings:
                    holdings[terms] = HOLDINGS[trade.type](trade, self.directory, self.since)
            except JaxcreditError as error:
                self.faults[place] = str(error)
                continue
            holdings[terms].trades.append(place)
            self.currency_codes[place] = self._code(holdings[terms].currency)
        return [holding for holding in holdings.values() if holding.is_running]

    def fx(self, directory: Directory) -> Float[np.ndarray, " trades"]:
        """Units of the reporting currency for 1 of each trade's own."""
        return np.array([directory.fx(currency) for currency in self.currencies])[self.currency_codes]

    def follow(self, earlier: "BookLayout") -> None:
        """Make this the same book on a later market."""
        before = {holding.trades[0]: holding for holding in earlier.holdings}
        for holding in self.holdings:
            if holding.trades[0] in before:
                holding.follow(before[holding.trades[0]])

    def cash(self, later: Directory) -> Float[np.ndarray, " trades"]:
        """What each trade receives in its own currency as its value moves from this market to a later one."""
        paid, until = np.zeros(len(self.book)), later.market.today
        for grid in self.grids:
            paid[grid.trades] = grid.cash(self.directory, until)
        for holding in self.holdings:
            paid[holding.trades] = holding.cash(until) + holding.settlement(later)
        return paid * self.arrays.notionals

    def failures(self, faults: dict[int, str]) -> list[Failure]:
        return sorted([*self.book.failures, *(self.arrays.failure(k, reason) for k, reason in faults.items())])
