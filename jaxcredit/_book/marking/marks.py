"""A portfolio's marks: the exponents that match its index, and the base correlations that match its tranches."""

import dataclasses
import datetime
import functools
import threading
import warnings
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._calibration.curves.index import Intervals
from ..._calibration.curves.quotes import converted
from ..._calibration.marking import QuotedIndex, QuotedTranches, mark_pool
from ..._core.errors import ArbitrageWarning, CalibrationError, InputError
from ..._core.precision import active_float
from ..._core.trees import replaced
from ..._instruments.portfolio.tranche import Tranche
from ..._instruments.swaps.index import CDSIndex
from ..._market.dates import years_between
from ..._market.hazard import FlatHazard, unchecked_curve
from ..._market.swap_dates import INDEX_ROLL, Coupons, standard_maturity
from ..._market.volatility import linear_weights
from ..._models.pools.pool import Pool
from ..padding import POOL_PIECES, QUOTE_PIECES, padded_schedule
from .curves import curve_faults, expanded_curves
from .directory import Directory, Membership
from .market import Market
from .moves import zero_rate_move
from .portfolio import Portfolio
from .quotes import IndexQuote, TrancheQuote, clean_upfront

_CATCHING = threading.Lock()  # what catches warnings is global, and scenarios are marked side by side
_INDEX_RECOVERY = 0.4  # the convention of the investment-grade indices; high yield is quoted by price
_known: "weakref.WeakKeyDictionary[Market, dict[Any, Marks]]" = weakref.WeakKeyDictionary()


class Mark(NamedTuple):
    """One number of a portfolio's model, and the quote that sets it.

    A given correlation has no quote or maturity, and an exponent has no strike. A mark that could not
    be found is NaN, with a `fault`. One that is `held` came from another market's quote.
    """

    value: float
    maturity: datetime.date | None = None
    strike: float | None = None
    quote: Any = None
    fault: str | None = None
    held: bool = False

    @property
    def is_solved(self) -> bool:
        return self.quote is not None and self.fault is None and not self.held


@dataclasses.dataclass(frozen=True)
class Marks:
    """`spare` are the tranche quotes that set no mark, because no loss can pass their detachment."""

    exponents: tuple[Mark, ...] = ()
    correlations: tuple[Mark, ...] = ()
    spare: tuple[Mark, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def all(self) -> tuple[Mark, ...]:
        return self.exponents + self.correlations

    @functools.cached_property
    def values(self) -> Float[np.ndarray, " marks"]:
        """With 1 for a mark that failed, which then has no weight in any trade that is priced."""
        return np.nan_to_num([mark.value for mark in self.all], nan=1.0)

    def intervals(self, directory: Directory) -> Intervals | None:
        if not self.exponents:
            return None
        today = directory.market.today
        ends = [max(years_between(today, mark.maturity or today), 0.0) for mark in self.exponents]
        return Intervals.of(directory.pillar_times, np.array(ends))

    def check_index(self, maturity: datetime.date) -> None:
        """Raise if a trade of this maturity needs an exponent that could not be found."""
        for mark in self.exponents:
            if mark.fault is not None:
                raise CalibrationError(mark.fault)
            if mark.maturity is not None and mark.maturity >= maturity:
                return

    def weights(self, strike: float, maturity: datetime.date) -> Float[np.ndarray, " marks"]:
        """The weight of each mark in a base correlation: linear in the strike, then in the maturity."""
        knots = tuple((mark.maturity.toordinal() if mark.maturity else 0, mark.strike) for mark in self.correlations)
        weights = _surface_weights(knots, maturity.toordinal(), strike)
        for mark, weight in zip(self.correlations, weights, strict=True):
            if weight and mark.fault is not None:
                raise CalibrationError(mark.fault)
        return np.array((0.0,) * len(self.exponents) + weights)


@functools.lru_cache(maxsize=4096)
def _surface_weights(knots: tuple[tuple[int, float], ...], day: int, strike: float) -> tuple[float, ...]:
    """Each knot is a day number and a strike. Every scenario asks again for the same weights."""
    days, strikes = np.array(knots).T
    quoted, weights = np.unique(days), np.zeros(days.size)
    for own, share in zip(quoted, linear_weights(day, quoted), strict=True):
        weights[days == own] = share * linear_weights(strike, strikes[days == own])
    return tuple(weights.tolist())


def quote_recovery(portfolio: Portfolio) -> float | None:
    """The recovery of the index's flat curve; None for the mean of the names'."""
    given = portfolio.quote_recovery
    return _INDEX_RECOVERY if given is None and portfolio.index else given


def pool_of(directory: Directory, members: Membership, *, by_name: bool = False) -> Pool:
    """A portfolio's pool, on curves that stand in. Equal recoveries are one number, unless they move `by_name`."""
    portfolio, live = directory.portfolio(members.name), members.live
    recovery = directory.market.recovery[members.rows]
    recovery[~live] = [portfolio.defaulted[name] for name in portfolio.names if name in portfolio.defaulted]
    return Pool(
        FlatHazard(np.zeros(live.size)),
        recovery=recovery if by_name or np.ptp(recovery) or not live.all() else recovery[0],
        notionals=portfolio.notionals,
        defaulted=~live,
        recovery_range=portfolio.recovery_range,
    )


def quoted_index(directory: Directory, members: Membership, marks: Sequence[Mark]) -> CDSIndex:
    """The contracts of some index quotes."""
    days, coupons = tuple(mark.maturity for mark in marks), Coupons(directory.calendar(members.currency))
    schedule = padded_schedule(directory.market.today, days, coupons, QUOTE_PIECES)
    recovery: Any = quote_recovery(directory.portfolio(members.name))
    return CDSIndex(schedule, coupon=[mark.quote.coupon for mark in marks], recovery=recovery)


def index_upfronts(index: CDSIndex, quotes: Sequence[IndexQuote], directory: Directory, currency: Any) -> np.ndarray:
    """The clean upfront that each quote stands for; NaN for a spread that has none."""
    stated = np.array([clean_upfront(quote) for quote in quotes])
    is_spread = np.array([quote.form == "spread" for quote in quotes])
    if not is_spread.any():
        return stated
    spreads = np.array([quote.spread or 0.0 for quote in quotes])
    return np.where(is_spread, converted(index, directory.discount(currency), spreads, True).clean_upfront, stated)


def marks_of(directory: Directory, members: Membership) -> Marks:
    """Mark a portfolio, once for each market."""
    known = _known.setdefault(directory.market, {})
    key = members.name, members.currency, np.dtype(active_float()).name
    if key not in known:
        known[key] = _Marker(directory, members).marks()
    return known[key]


class _Marker:
    def __init__(self, directory: Directory, members: Membership):
        self.directory, self.members, self.market = directory, members, directory.market
        self.portfolio = directory.portfolio(members.name)

    def marks(self) -> Marks:
        name, held, portfolio = self.members.name, self.market.held, self.portfolio
        exponents = self._unsolved(portfolio.index or ())
        correlations = self._unsolved(portfolio.tranches or ())
        if portfolio.rho is not None:
            strikes = [1.0] if portfolio.strikes is None else portfolio.strikes.tolist()
            correlations = [
                Mark(rho, strike=strike) for rho, strike in zip(portfolio.rho.tolist(), strikes, strict=True)
            ]
        to_match, to_imply = bool(portfolio.index), bool(portfolio.tranches)
        if held is not None and name in held.exponents + held.correlations:
            origin = marks_of(Directory(held.origin, [self.directory.home]), self.members)
            if name in held.exponents:
                to_match, exponents = False, [mark._replace(held=True) for mark in origin.exponents]
            if name in held.correlations:
                to_imply = False
                correlations = [
                    mark._replace(value=float(np.clip(mark.value + held.rho, 0, 1)), held=True)
                    for mark in origin.correlations
                ]
        marks = Marks(tuple(exponents), tuple(correlations))
        return self._solved(marks, to_match, to_imply) if to_match or to_imply else marks

    def _unsolved(self, quotes: Sequence[IndexQuote | TrancheQuote]) -> list[Mark]:
        """A mark for each quote, in the order of maturity and strike."""
        roll, marks = self.portfolio.roll or INDEX_ROLL, {}
        for quote in quotes:
            maturity = standard_maturity(self.directory.quote_day, quote.tenor, roll)[0]
            key = maturity, getattr(quote, "detach", None)
            if key in marks:
                raise InputError(f"the portfolio {self.members.name!r} has two quotes of one contract at {quote.tenor}")
            if maturity > self.market.today:
                marks[key] = Mark(np.nan, *key, quote)
        if quotes and not marks:
            raise InputError(f"every quoted contract of the portfolio {self.members.name!r} has matured")
        return [marks[key] for key in sorted(marks)]

    def _pool(self) -> Pool:
        directory, members = self.directory, self.members
        rates = zero_rate_move(directory.discount(members.currency)).rates
        curves, _ = expanded_curves(directory, members.currency, rates, np.ones(self.market.spreads.shape), 0, True)
        rows = np.where(members.live, members.rows, members.rows.max())
        hazards: Any = curves.jets[rows, 0, 0]
        if (failed := np.isnan(hazards[:, 0])).any():
            row = rows[failed][:1]
            raise CalibrationError(curve_faults(directory, members.currency, row)[row[0]])
        times: Any = curves.times
        return replaced(pool_of(directory, members), curves=unchecked_curve(times, hazards, allow_negative=True))

    def _structure(self, marks: Sequence[Mark]) -> QuotedTranches:
        coupons, quotes = Coupons(self.directory.calendar(self.members.currency)), [mark.quote for mark in marks]
        schedule = padded_schedule(self.market.today, marks[0].maturity, coupons, POOL_PIECES)
        attach, detach, coupon = np.array([(q.attach, q.detach, q.coupon or 0.0) for q in quotes]).T
        values = np.array([q.value if q.form == "spread" else clean_upfront(q) for q in quotes])
        return QuotedTranches(Tranche(attach, detach, schedule, coupon=coupon), values)

    def _solved(self, marks: Marks, to_match: bool, to_imply: bool) -> Marks:
        directory, members, name = self.directory, self.members, self.members.name
        pool, discount, exponents = self._pool(), directory.discount(members.currency), marks.exponents
        if to_match:
            contract = quoted_index(directory, members, exponents)
            upfronts = index_upfronts(contract, [mark.quote for mark in exponents], directory, members.currency)
            marked = mark_pool(pool, discount, index=QuotedIndex(contract, upfronts))
            exponents = _filled_in(exponents, marked.exponents, f"{name}: {marked.failure}")
        marks = dataclasses.replace(marks, exponents=exponents)
        if not to_imply:
            return marks
        if (intervals := marks.intervals(directory)) is not None:
            scales: Any = marks.values[: len(exponents)]
            pool = replaced(pool, curves=intervals.scaled(pool.curves, scales))  # type: ignore[arg-type]
        correlations, spare, notes = list[Mark](), list[Mark](), list[str]()
        for maturity in sorted({mark.maturity for mark in marks.correlations if mark.maturity}):
            quoted = [mark for mark in marks.correlations if mark.maturity == maturity]
            where = f"{name} {quoted[0].quote.tenor}"
            with _CATCHING, warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", ArbitrageWarning)
                found = self._skew(pool, marks, quoted, where)
            notes += [f"{where}: {warning.message}" for warning in caught]
            correlations += found
            spare += quoted[len(found) :]
        return Marks(exponents, tuple(correlations), tuple(spare), tuple(notes))

    def _skew(self, pool: Pool, marks: Marks, quoted: list[Mark], where: str) -> tuple[Mark, ...]:
        assert quoted[0].maturity is not None
        try:
            marks.check_index(quoted[0].maturity)
            discount = self.directory.discount(self.members.currency)
            (skew,) = mark_pool(pool, discount, tranches=[self._structure(quoted)], law=self.portfolio.law).skews
        except CalibrationError as error:
            return _filled_in(quoted, np.full(len(quoted), np.nan), str(error))
        except InputError as error:
            return _filled_in(quoted, np.full(len(quoted), np.nan), f"{where}: {error}")
        return _filled_in(quoted[: skew.rhos.size], skew.rhos, f"{where}: {skew.failure}")


def _filled_in(marks: Sequence[Mark], values: np.ndarray, fault: str) -> tuple[Mark, ...]:
    pairs = zip(marks, values.tolist(), strict=True)
    return tuple(mark._replace(value=value, fault=fault if np.isnan(value) else None) for mark, value in pairs)
