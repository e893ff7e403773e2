"""Look-ups in a market: a trade's curve, and a currency's rates, calendar and exchange rate."""

import datetime
import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..._calibration.curves.rates import ParCurve
from ..._core.checks import of_type
from ..._core.errors import InputError
from ..._market.calendars import Calendar, as_calendar, currency_calendar
from ..._market.dates import years_between
from ..._market.discount import AbstractDiscount
from ..._market.swap_dates import standard_maturity
from ..spellings import spelled_as_in, spellings
from .keys import CurveFinder, CurveKey
from .market import Market, curve_keys
from .portfolio import Portfolio

Currency = str | None
"""None is the one currency of a market and a book that name none."""

NOBODY = -1
"""The row of a member that has defaulted, or that only fills a basket up."""


class Membership(NamedTuple):
    """A portfolio in one currency, with the market's row of each of its names."""

    name: str
    currency: Currency
    rows: Int[np.ndarray, " names"]

    @property
    def live(self) -> Bool[np.ndarray, " names"]:
        return self.rows != NOBODY


class Directory:
    """`traded` are the currencies that a book's trades state. They give a market that names none its currency."""

    def __init__(self, market: Market, traded: Iterable[Currency] = ()):
        of_type("market", market, Market, "a Market")
        self.market, self.labels = market, market.labels
        self.home = market.currency or _only_currency(market, traded)
        self.notes: dict[str, None] = {}
        self._checked_curves: set[Currency] = set()
        self._memberships: dict[tuple[str, Currency], Membership] = {}

    def note(self, text: str) -> None:
        """Tell the user, once, of something that was assumed."""
        self.notes[text] = None

    @functools.cached_property
    def finder(self) -> CurveFinder:
        return CurveFinder(curve_keys(self.market), self.labels)

    @property
    def quote_day(self) -> datetime.date:
        """The day from which the quoted tenors count."""
        return self.market.quoted_on or self.market.today

    @functools.cached_property
    def pillars(self) -> tuple[datetime.date, ...]:
        """The maturities of the quoted CDS. They roll forward once the shortest has ended."""
        today, tenors = self.market.today, self.market.tenors
        day = self.quote_day if standard_maturity(self.quote_day, tenors[0])[0] > today else today
        return tuple(standard_maturity(day, tenor)[0] for tenor in tenors)

    @property
    def pillar_times(self) -> Float[np.ndarray, " tenors"]:
        return np.array([years_between(self.market.today, day) for day in self.pillars])

    def discount(self, currency: Currency) -> AbstractDiscount:
        curves = self.market.discount if isinstance(self.market.discount, dict) else {self.home: self.market.discount}
        if currency not in curves:
            raise InputError(f"the market has no discount curve for {currency}")
        if currency not in self._checked_curves:
            self._checked_curves.add(currency)
            self._note_misfit(curves[currency], currency)
        return curves[currency]

    def _note_misfit(self, curve: AbstractDiscount, currency: Currency) -> None:
        """A curve from par rates knows its day and its currency."""
        if not isinstance(curve, ParCurve):
            return
        convention, day = curve.instruments.convention, datetime.date.fromordinal(int(curve.instruments.today))
        if day != self.quote_day:
            self.note(f"the {convention} curve was built for {day}, and is used as that of {self.quote_day}")
        if currency not in (None, convention[:3]):
            self.note(f"trades in {currency} are discounted on a curve of {convention} rates")

    def calendar(self, currency: Currency) -> Calendar:
        given = self.market.holidays
        own = given.get(currency or "") if isinstance(given, dict) else given
        return own or as_calendar(currency_calendar(currency))

    def fx(self, currency: Currency) -> float:
        """Units of the reporting currency for 1 of this one."""
        rates: dict[Any, float] = {self.home: 1.0}
        rates.update(self.market.fx or {})
        if currency not in rates:
            raise InputError(
                f"there are trades in {currency}, and no rate that turns them into {self.home}; "
                f"give fx the {self.home} for 1 {currency}"
            )
        return rates[currency]

    def rows_in(self, currency: Currency) -> Int[np.ndarray, " names"]:
        """The rows whose quotes can serve a currency: those that state it, or state none."""
        stated = self.market.currencies
        if stated is None:
            return np.arange(len(self.labels))
        return np.flatnonzero([own in (None, currency) for own in stated])

    def curve(self, key: CurveKey) -> tuple[int, Currency]:
        """The row of a trade's curve, and the trade's currency."""
        row = self.finder.row(key, self.home)
        found = self.finder.keys[row]
        currency = key.currency or found.currency or self.home
        self.discount(currency)
        for term in ("seniority", "clause"):
            if getattr(key, term) and not getattr(found, term):
                self.note(f"the quotes state no {term}, so trades of {term} {getattr(key, term)} are priced on them")
        if currency != self.home and found.currency is None:
            self.note(f"the quotes state no currency, so trades in {currency} are priced on them")
        for name, portfolio in self.market.portfolios.items():
            if not portfolio.defaulted.keys().isdisjoint(spellings(found.name)):
                self.note(
                    f"{found.name} has defaulted in {name}, but its own trades are priced on its quotes, as alive"
                )
        return row, currency

    def portfolio(self, name: str) -> Portfolio:
        name = spelled_as_in(self.market.portfolios, name)
        if name not in self.market.portfolios:
            raise InputError(f"the market has no portfolio {name!r}")
        return self.market.portfolios[name]

    def membership(self, name: str, currency: Currency) -> Membership:
        """The names of a portfolio, for a trade that states this currency or none."""
        name = spelled_as_in(self.market.portfolios, name)
        if (name, currency) not in self._memberships:
            self._memberships[name, currency] = self._membership(name, currency)
        return self._memberships[name, currency]

    def _membership(self, name: str, traded: Currency) -> Membership:
        portfolio = self.portfolio(name)
        if traded and portfolio.currency and traded != portfolio.currency:
            raise InputError(f"the trade is in {traded}, but the portfolio {name!r} is in {portfolio.currency}")
        terms = portfolio.seniority, portfolio.clause, traded or portfolio.currency
        rows = [
            NOBODY if member in portfolio.defaulted else self.finder.row(CurveKey(member, *terms), self.home)
            for member in portfolio.names
        ]
        stated = sorted({self.finder.keys[row].currency or "" for row in rows if row != NOBODY} - {""})
        if len(stated) > 1:
            raise InputError(f"the names of the portfolio {name!r} are quoted in {' and '.join(stated)}")
        currency = terms[2] or (stated[0] if stated else self.home)
        self.discount(currency)
        return Membership(name, currency, np.array(rows))


def _only_currency(market: Market, traded: Iterable[Currency]) -> Currency:
    with_curves = market.discount if isinstance(market.discount, dict) else ()
    of_portfolios = (portfolio.currency for portfolio in market.portfolios.values())
    stated = sorted({one for one in (*traded, *(market.currencies or ()), *with_curves, *of_portfolios) if one})
    if len(stated) > 1:
        raise InputError(
            f"the trades and quotes are in {' and '.join(stated)}, which cannot be added up; give the reporting "
            "currency, an fx rate for each other one, and a discount curve for each"
        )
    return stated[0] if stated else None
