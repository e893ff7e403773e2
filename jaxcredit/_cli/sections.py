"""Tables that several kinds of config share, and the library objects that they stand for."""

import datetime
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import pydantic

from .._calibration.curves.bootstrap import bootstrap
from .._calibration.curves.strip import Negative
from .._core.errors import InputError
from .._core.table import Table
from .._instruments.swaps.cds import CDS
from .._io.readers import cells
from .._io.readers.discount import read_discount
from .._io.readers.quotes import Quotes, read_quotes
from .._io.readers.sheet import FileOptions
from .._io.readers.tranche_quotes import TrancheQuotes, read_tranche_quotes
from .._market.convention import Convention
from .._market.dates import Roll, tenor_label
from .._market.discount import AbstractDiscount, FlatDiscount
from .._market.hazard import HazardCurve
from .._market.schedule import Schedule, regular_schedule, standard_schedule
from .._models.copulas.factor_law import AbstractFactorLaw
from .._models.copulas.gaussian import GaussianFactor
from .._models.copulas.levy_laws import CMYFactor, GammaFactor, IGFactor
from .._models.copulas.student import StudentFactor
from .config import Section, nearest
from .context import Context


def _share(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"must be from 0 to 1, got {value:g}; write 40% as 0.4")
    return value


def _years(value: Any) -> Any:
    found = cells.tenor(value) if isinstance(value, str) else (value, "")
    if found is None or found[1]:
        raise ValueError(f"must be a tenor such as '5Y' or a number of years, got {value!r}")
    return found[0]


Share = Annotated[float, pydantic.AfterValidator(_share)]
"""A decimal from 0 to 1."""

Years = Annotated[float, pydantic.Field(gt=0, le=100), pydantic.BeforeValidator(_years)]
"""A number of years, or a tenor such as "5Y"."""


class FileSection(Section):
    """A file, relative to the config, and the options that settle how it is read."""

    file: str | None = None
    date: datetime.date | None = None
    date_order: cells.DateOrder | None = None
    decimal: cells.Mark | None = None
    encoding: str | None = None
    sheet: str | None = None
    unit: cells.Unit | None = None

    @property
    def options(self) -> FileOptions:
        return FileOptions(
            date=self.date, date_order=self.date_order, decimal=self.decimal, encoding=self.encoding, sheet=self.sheet
        )


class DiscountSection(FileSection):
    """A flat continuous `rate`, or a `file` of factors or zero rates."""

    rate: float | None = None

    @pydantic.model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.rate is None) == (self.file is None):
            raise ValueError("give either rate or file")
        return self

    def curve(self, context: Context, today: datetime.date | None = None) -> AbstractDiscount:
        if self.file is not None:
            return read_discount(context.input(self.file), today=today, unit=self.unit, **self.options)
        assert self.rate is not None
        return FlatDiscount(self.rate)


class ContractSection(Section):
    """ISDA dates from `trade_date`; or without it, regular periods in years under a convention."""

    trade_date: datetime.date | None = None
    frequency: int | Literal["continuous"] = 4
    protection: Literal["at_default", "period_end"] = "at_default"
    accrual: bool = True

    @pydantic.model_validator(mode="after")
    def _standard_if_dated(self) -> Self:
        if self.trade_date is not None and (self.frequency, self.protection, self.accrual) != (4, "at_default", True):
            raise ValueError("trade_date selects the ISDA contract; leave out frequency, protection and accrual")
        return self

    @property
    def convention(self) -> Convention:
        return Convention(None if isinstance(self.frequency, str) else self.frequency, self.protection, self.accrual)

    @property
    def description(self) -> str:
        """A sentence for the report."""
        if self.trade_date is not None:
            return f"ISDA standard contracts traded on {self.trade_date}: quarterly ACT/360 coupons."
        if self.frequency == "continuous":
            return (
                "Maturities are exact years from today. The premium is continuous, and protection is paid at default."
            )
        paid = "at default" if self.protection == "at_default" else "at the end of the period"
        accrual = "with" if self.accrual else "without"
        return (
            f"Maturities are exact years from today, with {self.frequency} coupons a year. "
            f"Protection is paid {paid}, {accrual} the accrued coupon."
        )

    def schedule(self, years: Any, roll: Roll | None = None) -> Schedule:
        """The schedule of one tenor or several, to pass as an instrument's maturity."""
        if self.trade_date is None:
            return regular_schedule(years, 0.0, self.convention.frequency)
        return standard_schedule(self.trade_date, np.vectorize(tenor_label)(years).tolist(), roll)


class Market(NamedTuple):
    """Quotes with the contract and discount curve that they go with. `recovery` is one rate or one a name."""

    quotes: Quotes
    recovery: Any
    cds: CDS
    discount: AbstractDiscount
    negative: Negative

    @property
    def quoted(self) -> np.ndarray | None:
        return None if self.quotes.quoted.all() else self.quotes.quoted

    def curves(self) -> HazardCurve:
        quotes = self.quotes
        return bootstrap(
            self.cds, quotes.spreads, self.discount, quoted=self.quoted, negative=self.negative, names=quotes.names
        )

    def curve_table(self, curves: HazardCurve, fitted: Any) -> Table:
        """A row for each name and tenor; `fitted` are the curves' par spreads."""
        quotes, hazards = self.quotes, np.asarray(curves.hazards)
        columns = {
            "name": np.repeat(quotes.names, quotes.tenors.size),
            "tenor": [tenor_label(years) for years in quotes.tenors] * len(quotes.names),
            "quote_bp": 1e4 * quotes.spreads.ravel(),
            "model_bp": 1e4 * np.ravel(fitted),
            "hazard": hazards.ravel(),
            "survival": np.exp(-np.cumsum(hazards * np.diff(np.asarray(curves.times), prepend=0.0), axis=1)).ravel(),
        }
        return Table(
            columns, title="Curves", formats={"quote_bp": ".2f", "model_bp": ".2f", "hazard": ".6f", "survival": ".6f"}
        )


class QuotesSection(FileSection):
    """A file of par spreads. `names` picks some of its names; `recovery` replaces its own, or else 40%."""

    file: str
    recovery: Share | None = None
    names: list[str] | None = None
    negative: Negative = "error"

    def read(self, context: Context) -> tuple[Quotes, Any]:
        """The quotes, and the recovery: one rate, or one a name."""
        quotes = read_quotes(context.input(self.file), unit=self.unit, recovery=self.recovery, **self.options)
        context.note(*quotes.notes)
        if self.names is not None:
            quotes = _picked(quotes, self.names, self.file)
        if quotes.recovery is None:
            context.note(f"{self.file} gives no recovery, so it is 40%")
        rates = np.full(1, 0.4) if quotes.recovery is None else quotes.recovery
        return quotes, rates if np.ptp(rates) > 0 else float(rates[0])

    def market(self, context: Context, contract: ContractSection, discount: DiscountSection) -> Market:
        quotes, recovery = self.read(context)
        column = recovery[:, None] if np.ndim(recovery) else recovery
        cds = CDS(contract.schedule(quotes.tenors), recovery=column, convention=contract.convention)
        return Market(quotes, recovery, cds, discount.curve(context, contract.trade_date), self.negative)


def _picked(quotes: Quotes, names: Sequence[str], file: str) -> Quotes:
    for name in names:
        if name not in quotes.names:
            raise InputError(f"quotes.names: {file} has no {name!r}; {nearest(name, quotes.names):.300}")
    if not names or len(set(names)) < len(names):
        raise InputError("quotes.names must list at least one name, and each name once")
    rows = [quotes.names.index(name) for name in names]
    return Quotes(
        list(names),
        quotes.tenors,
        quotes.spreads[rows],
        None if quotes.recovery is None else quotes.recovery[rows],
        quotes.date,
    )


class TrancheQuote(Section):
    """One tranche: `spread_bp`, or `upfront_pct` with `coupon_bp`."""

    attach: Share
    detach: Share
    spread_bp: float | None = pydantic.Field(None, ge=0)
    upfront_pct: float | None = None
    coupon_bp: float | None = pydantic.Field(None, gt=0)

    @pydantic.model_validator(mode="after")
    def _one_quote(self) -> Self:
        if self.attach >= self.detach:
            raise ValueError(f"attach ({self.attach:g}) must be below detach ({self.detach:g})")
        if not (self.spread_bp is None) == (self.upfront_pct is not None) == (self.coupon_bp is not None):
            raise ValueError("give either spread_bp, or upfront_pct with coupon_bp")
        return self


class TranchesSection(FileSection):
    """Tranche quotes of one tenor, from a `file` or listed in `quotes`."""

    tenor: Years = 5.0
    coupon_bp: float | None = pydantic.Field(None, gt=0)
    upfront_unit: cells.Unit | None = None
    quotes: list[TrancheQuote] = []

    @pydantic.model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) != bool(self.quotes):
            raise ValueError("give either file or quotes")
        return self

    def read(self, context: Context) -> TrancheQuotes:
        if self.file is None:
            rows = [
                (q.attach, q.detach, (q.coupon_bp or 0) / 1e4, (q.spread_bp or 0) / 1e4 + (q.upfront_pct or 0) / 100)
                for q in self.quotes
            ]
            attach, detach, coupon, quotes = np.array(sorted(rows)).T
            return TrancheQuotes(attach, detach, coupon, quotes, tenor=self.tenor)
        coupon = None if self.coupon_bp is None else self.coupon_bp / 1e4
        found = read_tranche_quotes(
            context.input(self.file),
            tenor=self.tenor,
            coupon=coupon,
            unit=self.unit,
            upfront_unit=self.upfront_unit,
            **self.options,
        )
        context.note(*found.notes)
        return found


_LAWS: dict[str, tuple[str, Any, tuple[str, ...]]] = {
    "gaussian": ("Gaussian", GaussianFactor, ()),
    "gamma": ("Gamma", GammaFactor, ("a",)),
    "ig": ("IG", IGFactor, ("a",)),
    "cmy": ("CMY", CMYFactor, ("C", "Y")),
    "student": ("Student", StudentFactor, ("nu",)),
}


class LawSection(Section):
    """A factor law and its parameters."""

    name: Literal["gaussian", "gamma", "ig", "cmy", "student"] = "gaussian"
    a: float | None = None
    C: float | None = None
    Y: float | None = None
    nu: float | None = None

    @pydantic.model_validator(mode="after")
    def _own_parameters(self) -> Self:
        wanted = _LAWS[self.name][2]
        if set(self.model_dump(exclude={"name"}, exclude_none=True)) != set(wanted):
            raise ValueError(f"the {self.name} law takes {' and '.join(wanted) or 'no parameters'}")
        self.law()
        return self

    @property
    def label(self) -> str:
        title, _, keys = _LAWS[self.name]
        return title + (f"({', '.join(format(getattr(self, key), 'g') for key in keys)})" if keys else "")

    def law(self) -> AbstractFactorLaw:
        _, kind, keys = _LAWS[self.name]
        return kind(*(getattr(self, key) for key in keys))
