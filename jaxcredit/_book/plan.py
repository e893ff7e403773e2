"""A book laid out for one day's market: which trades can be priced, and by which programs."""

import dataclasses
import datetime
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._core.checks import of_type
from .._core.errors import InputError, JaxcreditError
from .._market.dates import tenor_months, years_between
from .._market.swap_dates import Coupons, coupon_periods, standard_maturity
from . import pricing
from .building import NOBODY, InputMaker, contract_of, member_rows, name_row, portfolio_of
from .curves import Curves, Direction, curve_faults, expanded_curves, parallel
from .market import Market
from .swaps import Positions, swap_values
from .trades import Book, Failure, Trade


class Outcome(NamedTuple):
    """In currency. The `orders` axis is empty without derivatives; its second entry is along the spread direction.

    `quotes` and `jumps` have a row for each pair of a trade and one of its names.
    """

    values: Float[np.ndarray, " trades"]
    shifts: Float[np.ndarray, "trades orders 4"]
    quotes: Float[np.ndarray, "pairs orders tenors"]
    jumps: Float[np.ndarray, " pairs"]
    faults: dict[int, str]


class _Holding(NamedTuple):
    """One contract, and the trades that differ in nothing but their notional."""

    trade: Trade
    contract: Any
    members: np.ndarray
    trades: list[int]


def summed(
    index: Int[np.ndarray, " n"], values: Float[np.ndarray, "n *rest"], size: int
) -> Float[np.ndarray, "size *rest"]:
    """The sum of the rows that have each index."""
    columns = [
        np.bincount(index, column, size) for column in values.reshape(len(index), int(np.prod(values.shape[1:]))).T
    ]
    return np.array(columns, float).T.reshape(size, *values.shape[1:])


class Plan:
    """With `since`, tenors count from that earlier day, and a trade that has matured after it is worth nothing."""

    def __init__(self, book: Book, market: Market, since: datetime.date | None = None):
        of_type("book", book, Book, "a Book")
        of_type("market", market, Market, "a Market")
        self.book, self.market, self.since = book, market, since or market.today
        self.faults: dict[int, str] = {}
        everything = np.ones(len(book), bool)
        self.maturities = self._looked_up(
            book._maturities, everything, lambda m: standard_maturity(self.since, m)[0].toordinal()
        )
        for k in np.flatnonzero(book._types == "bond").tolist():
            self.maturities[k] = self._bond_maturity(book._trades[k], self.maturities[k])
        running = self.maturities > market.today.toordinal()
        self._swaps = self._swap_positions(running)
        self._holdings = self._other_contracts(running & (book._types != "cds") & (book._types != "index"))
        pairs = [
            (np.repeat(h.trades, (h.members != NOBODY).sum()), np.tile(h.members[h.members != NOBODY], len(h.trades)))
            for h in self._holdings
        ]
        self.pair_trades, self.pair_names = (np.concatenate(side) for side in zip(self._swaps[:2], *pairs, strict=True))
        self._starts = np.cumsum([len(self._swaps.trade), *(len(pair[0]) for pair in pairs)])

    def _bond_maturity(self, trade: Trade, standard: int) -> int:
        """A bond's tenor counts from today, and not to a roll date."""
        months = tenor_months(trade.maturity) if isinstance(trade.maturity, str) and standard > 0 else None
        return standard if months is None else self.since.toordinal() + round(months * 365 / 12)

    def _looked_up(self, column: tuple[list, np.ndarray], chosen: np.ndarray, find: Callable[[Any], int]) -> np.ndarray:
        """`find` of each chosen trade's entry in a column, or -1 with a fault."""
        values, codes = column
        found = np.full(len(values), -1)
        for code in np.unique(codes[chosen]).tolist():
            try:
                found[code] = find(values[code])
            except JaxcreditError as error:
                self.faults |= dict.fromkeys(np.flatnonzero(chosen & (codes == code)).tolist(), str(error))
        return np.where(chosen, found[codes], -1)

    def _swap_positions(self, running: np.ndarray) -> Positions:
        book, market = self.book, self.market
        names = self._looked_up(book._references, running & (book._types == "cds"), lambda name: name_row(market, name))
        (single,) = np.nonzero(names >= 0)
        parts, members = [(single, names[single], np.ones(single.size))], []

        def expand(name: str) -> int:
            rows = member_rows(market, portfolio := portfolio_of(market, name))
            members.append((rows[rows != NOBODY], portfolio._weights[rows != NOBODY]))
            return len(members) - 1

        indices = self._looked_up(book._references, running & (book._types == "index"), expand)
        for number, (rows, weights) in enumerate(members):
            (trades,) = np.nonzero(indices == number)
            parts.append((np.repeat(trades, rows.size), np.tile(rows, trades.size), np.tile(weights, trades.size)))
        trades, rows, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
        return Positions(trades, rows, self.maturities[trades], weights)

    def _other_contracts(self, chosen: np.ndarray) -> list[_Holding]:
        holdings: dict[Any, _Holding] = {}
        terms = [field.name for field in dataclasses.fields(Trade) if field.name not in ("id", "notional", "row")]
        for k in np.flatnonzero(chosen).tolist():
            trade = self.book._trades[k]
            key = tuple(getattr(trade, term) for term in terms)
            try:
                if isinstance(trade.expiry, datetime.date) and trade.expiry < self.since:
                    raise InputError(f"it expired on {trade.expiry}")
                if key not in holdings:
                    holdings[key] = _Holding(
                        trade, *contract_of(trade, datetime.date.fromordinal(self.maturities[k]), self.market), []
                    )
                holdings[key].trades.append(k)
            except JaxcreditError as error:
                self.faults[k] = str(error)
        return list(holdings.values())

    def _items(self, market: Market, direction: Direction, *, moving: bool) -> list[pricing.Item]:
        make = InputMaker(market, direction, moving=moving)
        return [pricing.Item(*make(*holding[:3]), holding.members) for holding in self._holdings]

    def _local(self, curves: Curves, k: int) -> Curves:
        """A member that is nobody borrows a curve, which has no effect."""
        members = self._holdings[k].members
        return curves.of(np.where(members == NOBODY, members.max(), members))

    def run(self, market: Market, order: int, direction: Direction | None = None, *, jumps: bool = False) -> Outcome:
        """Price on a market that has the names, portfolios and date of the planned one."""
        book, swaps, direction = self.book, self._swaps, direction or parallel(market)
        curves, tenors = expanded_curves(market, direction, order), len(market.tenors)
        unit, paid = swap_values(swaps, book._coupons[swaps.trade], market, curves, direction, order)
        sizes, count = swaps.weight * book._notionals[swaps.trade], len(self.pair_trades)
        amounts = unit * sizes[:, None, None]
        values, shifts = summed(swaps.trade, amounts[:, 0, 0], len(book)), np.zeros((len(book), order, 4), order="F")
        quotes, losses = np.zeros((count, order, tenors), order="F"), np.zeros(count)
        losses[: len(sizes)] = sizes * paid - amounts[:, 0, 0]
        if order:
            quotes[: len(sizes)] = amounts[:, :, 1 : 1 + tenors]
            shifts[:, :, :2] = summed(swaps.trade, amounts[:, :, 1 + tenors :], len(book))

        def spread_over(k: int, by_member: np.ndarray, target: np.ndarray) -> None:
            holding = self._holdings[k]
            rows = np.multiply.outer(book._notionals[holding.trades], by_member[holding.members != NOBODY])
            target[self._starts[k] : self._starts[k + 1]] = rows.reshape(-1, *rows.shape[2:])

        items, units = self._items(market, direction, moving=order > 0), {}
        for k, (value, slopes) in pricing.priced(
            pricing.values, items, lambda k: self._local(curves, k), direction.rates, order
        ):
            trades, units[k] = self._holdings[k].trades, value[0]
            values[trades] = book._notionals[trades] * value[0]
            if order:
                shifts[trades] = np.multiply.outer(book._notionals[trades], slopes[1])
                spread_over(k, slopes[0].swapaxes(0, 1), quotes)
        if jumps:
            plain, items = Curves(curves.jets[:, :1, :1], curves.times), self._items(market, direction, moving=False)
            for k, after in pricing.priced(
                pricing.values_after_default, items, lambda k: self._local(plain, k), direction.rates
            ):
                spread_over(k, after - units[k], losses)
        outcome = Outcome(values, shifts, quotes, losses, {})
        return outcome._replace(faults=self._faults(market, curves, outcome))

    def _faults(self, market: Market, curves: Curves, outcome: Outcome) -> dict[int, str]:
        sums = summed(self.pair_trades, outcome.quotes.sum(axis=(1, 2)) + outcome.jumps, len(self.book))
        broken = ~np.isfinite(sums + outcome.values + outcome.shifts.sum(axis=(1, 2)))
        faults = dict.fromkeys(
            np.flatnonzero(broken).tolist(), "its value or a derivative is not finite; check its terms"
        )
        (pairs,) = np.nonzero(np.isnan(curves.jets[:, 0, 0, 0])[self.pair_names])
        if pairs.size:
            reasons = curve_faults(market, np.unique(self.pair_names[pairs]))
            faults |= {int(self.pair_trades[pair]): reasons[self.pair_names[pair]] for pair in pairs}
        return faults | self.faults

    def cross_gammas(self, failed: np.ndarray) -> tuple[Float[np.ndarray, " trades"], dict[tuple[int, int], float]]:
        """Second derivatives in the parallel moves of two different names: by trade, and by pair for the book."""
        market, direction = self.market, parallel(self.market)
        curves, items = expanded_curves(market, direction, 2), self._items(market, direction, moving=True)
        moves = [
            (k, member)
            for k, holding in enumerate(self._holdings)
            if items[k].inputs.model is not None and not failed[holding.trades[0]]
            for member in np.flatnonzero(holding.members != NOBODY)
        ]

        def one_name_moves(place: int) -> Curves:
            k, member = moves[place]
            local: Any = self._local(curves, k)
            local.jets[np.arange(len(local.jets)) != member, 1] = 0.0
            return local

        by_trade, by_pair = np.zeros(len(self.book)), dict[tuple[int, int], float]()
        for place, (_, slopes) in pricing.priced(
            pricing.values, [items[k] for k, _ in moves], one_name_moves, direction.rates, 2
        ):
            (k, member), column = moves[place], slopes[0][1].sum(axis=1)
            members, sizes = self._holdings[k].members, self.book._notionals[self._holdings[k].trades]
            others = (members != NOBODY) & (members != members[member])
            by_trade[self._holdings[k].trades] += sizes * column[others].sum()
            for other, value in zip(members[others].tolist(), sizes.sum() * column[others], strict=True):
                by_pair[int(members[member]), other] = by_pair.get((int(members[member]), other), 0.0) + value
        return by_trade, by_pair

    def cash(self, until: datetime.date) -> Float[np.ndarray, " trades"]:
        """What each trade receives, in coupons and principal, as its value moves from today to a later day."""
        book, today = self.book, self.market.today
        days, codes = np.unique(np.maximum(self.maturities, today.toordinal() + 1), return_inverse=True)

        def fraction(day: int) -> float:
            maturity = datetime.date.fromordinal(day)
            first = coupon_periods(until, maturity, Coupons())[0].start if until < maturity else datetime.date.max
            return (
                sum(period.days for period in coupon_periods(today, maturity, Coupons()) if period.start < first) / 360
            )

        paid = -book._coupons * np.array([fraction(day) for day in days.tolist()], float)[codes]
        shares = summed(self._swaps.trade, self._swaps.weight, len(book))
        for holding in self._holdings:
            trade, first = holding.trade, holding.trades[0]
            if trade.type == "bond":
                frequency, years = (
                    trade.frequency or 2,
                    years_between(today, datetime.date.fromordinal(self.maturities[first])),
                )
                now, later = (
                    max(np.ceil(frequency * left - 1e-8), 0) for left in (years, years - years_between(today, until))
                )
                paid[holding.trades] = trade.coupon * (now - later) / frequency + (later == 0)
            shares[holding.trades] = 0.0 if trade.expiry else _outstanding(trade, self.market)
        return book._notionals * paid * shares

    def failures(self, faults: dict[int, str]) -> list[Failure]:
        return sorted([*self.book._failures, *(self.book._failure(k, reason) for k, reason in faults.items())])


def _outstanding(trade: Trade, market: Market) -> float:
    """The share of its notional on which a trade still pays a coupon."""
    if trade.attach is None or trade.detach is None:
        return 1.0
    portfolio = market.portfolios[trade.reference]
    gone = [
        (w, portfolio.defaulted[n])
        for n, w in zip(portfolio.names, portfolio._weights, strict=True)
        if n in portfolio.defaulted
    ]
    lost, repaid = sum(w * (1 - rate) for w, rate in gone), sum(w * rate for w, rate in gone)
    return max(min(trade.detach, 1 - repaid) - max(trade.attach, lost), 0.0) / (trade.detach - trade.attach)
