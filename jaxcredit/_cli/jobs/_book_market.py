"""The tables of a book's config that describe one day's market."""

import dataclasses
import datetime
from typing import Any, Literal, Self

import numpy as np
import pydantic

from ..._book.marking.market import Market
from ..._book.marking.portfolio import OptionModel, Portfolio
from ..._book.marking.quotes import IndexQuote, TrancheQuote, tranche_quotes
from ..._book.spellings import Respelling
from ..._core.errors import InputError
from ..._io.readers.quotes import Quotes
from ..._io.readers.tranche_quotes import TrancheQuotes, read_tranche_history, read_tranche_quotes
from ..._market.calendars import currency_code
from ..._market.dates import tenor_label
from ..._market.swap_dates import Roll
from ..config import Section
from ..context import Context
from ..sections import (
    DiscountSection,
    FileSection,
    LawSection,
    QuotesSection,
    Share,
    TranchesSection,
    VolatilitiesSection,
    Years,
)

HolidayList = Literal["USD", "JPY"] | list[datetime.date]
_USUAL_COUPON = 0.01


class IndexEntry(FileSection):
    """The index at one `tenor`, or of one `maturity`. Without a level it is read from `file`, or the tranches' file."""

    tenor: Years = 5.0
    maturity: datetime.date | None = None
    spread_bp: float | None = pydantic.Field(default=None, gt=0)
    price_pct: float | None = pydantic.Field(default=None, gt=0)
    coupon_bp: float | None = pydantic.Field(None, ge=0)

    @pydantic.model_validator(mode="after")
    def _one_level(self) -> Self:
        if sum(given is not None for given in (self.spread_bp, self.price_pct, self.file)) > 1:
            raise ValueError("give one of spread_bp, price_pct and file")
        if self.price_pct is not None and self.coupon_bp is None:
            raise ValueError("a price needs its coupon_bp")
        return self

    @property
    def is_listed(self) -> bool:
        return self.spread_bp is not None or self.price_pct is not None

    def quote(self, found: TrancheQuotes | None) -> IndexQuote | None:
        """The level that is listed, or else the one that was found in a file."""
        contract, coupon = (
            self.maturity or tenor_label(self.tenor),
            None if self.coupon_bp is None else self.coupon_bp / 1e4,
        )
        spread, price = self.spread_bp and self.spread_bp / 1e4, self.price_pct and self.price_pct / 100
        if not self.is_listed and found is not None:
            price, coupon = found.index_price, found.index_coupon if coupon is None else coupon
            spread = found.index_spread if price is None else None
        if price is not None and coupon is None:
            raise InputError(f"the {contract} index is quoted by its price, which needs its coupon_bp")
        if spread is None and price is None:
            return None
        return IndexQuote(contract, spread=spread, price=price, coupon=_USUAL_COUPON if coupon is None else coupon)


class TranchesEntry(TranchesSection):
    """The tranches of one tenor. `maturity` gives their date, for a series that is not on the run."""

    maturity: datetime.date | None = None

    def listed(self, found: TrancheQuotes) -> list[TrancheQuote]:
        quotes = tranche_quotes(dataclasses.replace(found, tenor=self.tenor))
        return [dataclasses.replace(quote, tenor=self.maturity or quote.tenor) for quote in quotes]


class PortfolioSection(Section):
    """Without `names`, all the names of the quotes."""

    names: list[str] | None = None
    notionals: list[float] | None = None
    defaulted: dict[str, Share] = {}
    law: LawSection = LawSection()
    rho: Share | list[Share] | None = None
    strikes: list[Share] | None = None
    index: list[IndexEntry] = []
    tranches: list[TranchesEntry] = []
    recovery_range: list[Share] | None = None
    quote_recovery: Share | None = None
    roll: Roll | None = None
    option_model: OptionModel | None = None
    currency: str | None = None
    seniority: str | None = None
    clause: str | None = None

    def _index_entries(self) -> list[tuple[IndexEntry, bool]]:
        """Each entry, and whether it must have a level. A file of tranches stands for one where none is listed."""
        listed = {(entry.tenor if entry.maturity is None else entry.maturity) for entry in self.index}
        implied = [
            IndexEntry(tenor=entry.tenor, maturity=entry.maturity, coupon_bp=entry.coupon_bp)
            for entry in self.tranches
            if entry.file is not None and (entry.maturity or entry.tenor) not in listed
        ]
        return [(entry, True) for entry in self.index] + [(entry, False) for entry in implied]

    def _quotes(self, name: str, today: datetime.date, context: Context) -> tuple[list[IndexQuote], list[TrancheQuote]]:
        structures = [(entry, entry.read(context, today)) for entry in self.tranches]
        files = {entry.maturity or entry.tenor: found for entry, found in structures}
        levels = []
        for entry, required in self._index_entries():
            found = files.get(entry.maturity or entry.tenor)
            if entry.file is not None:
                found = entry.load(context, read_tranche_quotes, today, tenor=entry.tenor, coupon=_USUAL_COUPON)
            if (quote := entry.quote(found)) is not None:
                levels.append(quote)
            elif required:
                raise InputError(
                    f"portfolios.{name}.index: {tenor_label(entry.tenor)} has no spread_bp or price_pct, "
                    "and no file has its level"
                )
        if structures and not levels:
            context.warn(f"{name} has tranche quotes and no index quote, so its curves are not scaled")
        return levels, [quote for entry, found in structures for quote in entry.listed(found)]

    def history(self, context: Context) -> dict[datetime.date | None, list[Any]]:
        """The index and tranche quotes that its files have for each date."""
        days: dict[datetime.date | None, list[Any]] = {}
        files = {entry.maturity or entry.tenor: entry.history(context) for entry in self.tranches}
        for entry in self.tranches:
            for found in files[entry.maturity or entry.tenor]:
                days.setdefault(found.date, []).extend(entry.listed(found))
        for level, _ in self._index_entries():
            dated = files.get(level.maturity or level.tenor, [])
            if level.file is not None:
                dated = level.load(context, read_tranche_history, tenor=level.tenor, coupon=_USUAL_COUPON)
            unlisted = level.model_copy(update={"spread_bp": None, "price_pct": None})
            for found in dated:
                days.setdefault(found.date, []).extend(filter(None, [unlisted.quote(found)]))
        return days

    def portfolio(self, name: str, quotes: Quotes, today: datetime.date, context: Context) -> Portfolio:
        index, tranches = self._quotes(name, today, context)
        terms = self.model_dump(exclude={"names", "law", "index", "tranches"})
        names = self.names or list(dict.fromkeys([*quotes.names, *map(Respelling(quotes.names), self.defaulted)]))
        try:
            return Portfolio(names, law=self.law.law(), index=index, tranches=tranches, **terms)
        except InputError as error:
            raise InputError(f"portfolios.{name}: {error}") from None


class CurrencySection(Section):
    """A currency other than the reporting one. `fx` is the units of that for 1 of this."""

    fx: float | None = pydantic.Field(None, gt=0)
    discount: DiscountSection | None = None
    holidays: HolidayList | None = None


@dataclasses.dataclass(frozen=True)
class Day:
    """All that one day's market is made from."""

    today: datetime.date
    quotes: QuotesSection
    discount: DiscountSection
    portfolios: dict[str, PortfolioSection]
    volatility: dict[str, float]
    volatilities: list[VolatilitiesSection]
    currency: str | None
    currencies: dict[str, CurrencySection]
    holidays: HolidayList | None

    @property
    def discounts(self) -> dict[Any, DiscountSection]:
        others = {code.upper(): one.discount for code, one in self.currencies.items() if one.discount is not None}
        return {self.currency and currency_code("currency", self.currency): self.discount, **others}

    def market(self, context: Context) -> Market:
        if self.currencies and self.currency is None:
            raise InputError('[currencies] needs the reporting currency, such as currency = "USD"')
        if self.currency is not None and self.currency.upper() in map(str.upper, self.currencies):
            raise InputError(f"currencies.{self.currency}: the reporting currency has [discount] and holidays instead")
        quotes, recovery = self.quotes.read(context, self.today, tiers="keep")
        curves = {code: section.curve(context, self.today) for code, section in self.discounts.items()}
        holidays = {code: one.holidays for code, one in self.currencies.items() if one.holidays is not None}
        if self.holidays is not None and self.currency is not None:
            holidays[self.currency] = self.holidays
        return Market(
            self.today,
            quotes.names,
            quotes.tenors,
            quotes.spreads,
            curves if len(curves) > 1 else next(iter(curves.values())),
            recovery=recovery,
            portfolios={
                name: one.portfolio(name, quotes, self.today, context) for name, one in self.portfolios.items()
            },
            volatility=self._volatility(context),
            negative=self.quotes.negative,
            kind=np.broadcast_to(quotes.kind, quotes.spreads.shape),
            coupon=quotes.coupon,
            currency=self.currency,
            fx={code: one.fx for code, one in self.currencies.items() if one.fx is not None},
            currencies=quotes.currency,
            seniority=quotes.seniority,
            clause=quotes.clause,
            holidays=holidays or self.holidays,
        )

    def _volatility(self, context: Context) -> dict[str, Any]:
        levels: dict[str, Any] = dict(self.volatility)
        for section in self.volatilities:
            for reference, surface in section.read(context, self.today).items():
                if not reference:
                    raise InputError(f'{section.file} does not say whose volatilities it has; add reference = "NAME"')
                if reference in levels:
                    raise InputError(
                        f"{reference!r} has a volatility in {section.file} and another elsewhere; keep one"
                    )
                levels[reference] = surface
        return levels
