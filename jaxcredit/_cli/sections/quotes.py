"""The table [quotes]."""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pydantic

from ..._book.spellings import Respelling
from ..._calibration.curves.bootstrap import bootstrap
from ..._calibration.curves.strip import Negative
from ..._core.errors import InputError
from ..._core.table import Table
from ..._instruments.swaps.cds import CDS
from ..._io.messages import Urgent, listed
from ..._io.readers.quote_kinds import Kind
from ..._io.readers.quotes import Quotes, Tiers, read_history, read_quotes, with_rows
from ..._io.tables.cells import Unit
from ..._market.dates import tenor_label
from ..._market.discount import AbstractDiscount
from ..._market.hazard import HazardCurve
from ..config import nearest
from ..context import Context
from .contract import ContractSection
from .discount import DiscountSection
from .files import FileSection
from .values import Share

_USUAL_COUPON = 0.01
_USUAL_RECOVERY = 0.4


class QuotedNames(NamedTuple):
    """Quotes with the contract and discount curve that they go with. `recovery` is one rate or one a name."""

    quotes: Quotes
    recovery: Any
    cds: CDS
    discount: AbstractDiscount
    negative: Negative

    @property
    def quoted(self) -> np.ndarray | None:
        return None if self.quotes.quoted.all() else self.quotes.quoted

    @property
    def all_par(self) -> bool:
        return bool(np.all(self.quotes.kind == "par"))

    def curves(self) -> HazardCurve:
        quotes = self.quotes
        options: dict[str, Any] = {"quoted": self.quoted, "negative": self.negative, "names": quotes.names}
        return bootstrap(self.cds, quotes.spreads, self.discount, kind=quotes.kind, **options)

    def par_quotes(self, fitted: Any) -> np.ndarray:
        """The quotes as par spreads; `fitted` are those of the stripped curves."""
        quotes = self.quotes
        return np.where((quotes.kind == "par") | ~quotes.quoted, quotes.spreads, fitted)

    def as_quoted(self) -> dict[str, np.ndarray]:
        """Columns that show quotes other than par spreads as they were given, a row for each name and tenor."""
        if self.all_par:
            return {}
        spreads = self.quotes.spreads
        return {"kind": np.broadcast_to(self.quotes.kind, spreads.shape).ravel(), "as_quoted_bp": 1e4 * spreads.ravel()}

    def curve_table(self, curves: HazardCurve, fitted: Any) -> Table:
        """A row for each name and tenor; `fitted` are the curves' par spreads."""
        quotes, hazards = self.quotes, np.asarray(curves.hazards)
        columns = {
            "name": np.repeat(quotes.names, quotes.tenors.size),
            "tenor": [tenor_label(years) for years in quotes.tenors] * len(quotes.names),
            **self.as_quoted(),
            "quote_bp": 1e4 * self.par_quotes(fitted).ravel(),
            "model_bp": 1e4 * np.ravel(fitted),
            "hazard": hazards.ravel(),
            "survival": np.exp(-np.cumsum(hazards * np.diff(np.asarray(curves.times), prepend=0.0), axis=1)).ravel(),
        }
        return Table(columns, title="Curves", formats=CURVE_FORMATS)


CURVE_FORMATS = {"as_quoted_bp": ".2f", "quote_bp": ".2f", "model_bp": ".2f", "hazard": ".6f", "survival": ".6f"}


class QuotesSection(FileSection):
    """A file of CDS quotes. `names` picks some of its names; `recovery` replaces its own, or else 40%."""

    file: str
    recovery: Share | None = None
    names: list[str] | None = None
    negative: Negative = "error"
    kind: Kind | None = None
    coupon_bp: float | None = pydantic.Field(None, gt=0, lt=10_000)
    upfront_unit: Unit | None = None

    @property
    def _own_options(self) -> dict[str, Any]:
        coupon = None if self.coupon_bp is None else self.coupon_bp / 1e4
        return {"kind": self.kind, "coupon": coupon, "upfront_unit": self.upfront_unit}

    def _with_coupons(self, quotes: Quotes, context: Context) -> Quotes:
        """An upfront means nothing without its coupon. A quoted spread hardly depends on it."""
        kinds = np.broadcast_to(quotes.kind, quotes.spreads.shape)
        if quotes.coupon is None and (kinds == "par").all():
            return quotes
        coupons = np.full(len(quotes.names), np.nan) if quotes.coupon is None else quotes.coupon

        def lacking(kind: str) -> str:
            rows = np.isnan(coupons) & ((kinds == kind) & quotes.quoted).any(axis=1)
            return listed([quotes.names[k] for k in np.flatnonzero(rows)], 6)

        if names := lacking("upfront"):
            option = "--coupon-bp" if context.language == "shell" else "coupon_bp"
            raise InputError(f"{self.file} has upfronts or prices but no coupon for {names}; set the option {option}")
        if names := lacking("quoted"):
            context.note(f"{self.file} gives no coupon for the quoted spreads of {names}, so it is 100 bp")
        return dataclasses.replace(quotes, coupon=np.nan_to_num(coupons, nan=_USUAL_COUPON))

    def read(
        self, context: Context, today: datetime.date | None = None, *, tiers: Tiers = "refuse"
    ) -> tuple[Quotes, Any]:
        """The quotes, with a coupon for every name unless all are par spreads; and the recovery, one or one a name."""
        quotes = self.load(context, read_quotes, today, recovery=self.recovery, tiers=tiers, **self._own_options)
        if self.names is not None:
            quotes = _picked(quotes, self.names, self.file)
        if quotes.recovery is None:
            context.note(f"{self.file} gives no recovery, so it is 40%")
        rates = np.full(1, _USUAL_RECOVERY) if quotes.recovery is None else quotes.recovery
        return self._with_coupons(quotes, context), rates if np.ptp(rates) > 0 else float(rates[0])

    def history(self, context: Context, *, tiers: Tiers = "refuse") -> list[Quotes]:
        """The quotes of every date in the file, earliest first, for all its names and without recoveries."""
        return self.load(context, read_history, tiers=tiers, **self._own_options)

    def market(self, context: Context, contract: ContractSection, discount: DiscountSection) -> QuotedNames:
        quotes, recovery = self.read(context, contract.trade_date)
        currencies = {*(quotes.currency or ()), contract.currency, discount.convention and discount.convention[:3]}
        if len(codes := sorted(filter(None, currencies))) > 1:
            advice = "one discount curve serves them all. Pick one currency with where"
            context.note(Urgent(f"the quotes, contract and rates are in {listed(codes)}; {advice}"))
        return quoted_names(quotes, recovery, contract, discount.curve(context, contract.trade_date), self.negative)


def quoted_names(
    quotes: Quotes, recovery: Any, contract: ContractSection, discount: AbstractDiscount, negative: Negative
) -> QuotedNames:
    column = recovery[:, None] if np.ndim(recovery) else recovery
    coupon = 0.0 if quotes.coupon is None or np.all(quotes.kind == "par") else quotes.coupon[:, None]
    cds = CDS(contract.schedule(quotes.tenors), coupon=coupon, recovery=column, convention=contract.convention)
    return QuotedNames(quotes, recovery, cds, discount, negative)


def _picked(quotes: Quotes, names: Sequence[str], file: str) -> Quotes:
    names = list(map(Respelling(quotes.names), names))
    rows: dict[str, list[int]] = {}
    for k, name in enumerate(quotes.names):
        rows.setdefault(name, []).append(k)
    for name in names:
        if name not in rows:
            raise InputError(f"quotes.names: {file} has no quotes for {name!r}; {nearest(name, rows):.300}")
    if not names or len(set(names)) < len(names):
        raise InputError("quotes.names must list at least one name, and each name once")
    return with_rows(quotes, [k for name in names for k in rows[name]])
