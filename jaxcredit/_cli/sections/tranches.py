"""The table [tranches]."""

import datetime
from typing import Any, Self

import numpy as np
import pydantic

from ..._io.readers.tranche_quotes import TrancheQuotes, read_tranche_history, read_tranche_quotes
from ..._io.tables import cells
from ..config import Section
from ..context import Context
from .files import FileSection
from .values import Share, Years


class ListedTranche(Section):
    """One tranche: `spread_bp`, or `coupon_bp` with `upfront_pct` or `price_pct`."""

    attach: Share
    detach: Share
    spread_bp: float | None = pydantic.Field(None, ge=0)
    upfront_pct: float | None = None
    coupon_bp: float | None = pydantic.Field(None, gt=0)
    price_pct: float | None = pydantic.Field(None, ge=0)

    @pydantic.model_validator(mode="after")
    def _one_quote(self) -> Self:
        if self.attach >= self.detach:
            raise ValueError(f"attach ({self.attach:g}) must be below detach ({self.detach:g})")
        given = [value for value in (self.spread_bp, self.upfront_pct, self.price_pct) if value is not None]
        if len(given) != 1 or (self.spread_bp is None) == (self.coupon_bp is None):
            raise ValueError("give either spread_bp, or upfront_pct or price_pct with coupon_bp")
        return self

    @property
    def quote(self) -> float:
        """The par spread or the upfront, as a decimal."""
        if self.price_pct is not None:
            return 1 - self.price_pct / 100
        return (self.spread_bp or 0) / 1e4 + (self.upfront_pct or 0) / 100


class TranchesSection(FileSection):
    """Tranche quotes of one tenor, from a `file` or listed in `quotes`."""

    tenor: Years = 5.0
    coupon_bp: float | None = pydantic.Field(None, gt=0)
    upfront_unit: cells.Unit | None = None
    quotes: list[ListedTranche] = []

    @pydantic.model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) != bool(self.quotes):
            raise ValueError("give either file or quotes")
        return self

    @property
    def _own_options(self) -> dict[str, Any]:
        coupon = None if self.coupon_bp is None else self.coupon_bp / 1e4
        return {"tenor": self.tenor, "coupon": coupon, "upfront_unit": self.upfront_unit}

    def read(self, context: Context, today: datetime.date | None = None) -> TrancheQuotes:
        if self.file is not None:
            return self.load(context, read_tranche_quotes, today, **self._own_options)
        rows = [(one.attach, one.detach, (one.coupon_bp or 0) / 1e4, one.quote) for one in self.quotes]
        attach, detach, coupon, quotes = np.array(sorted(rows)).T
        return TrancheQuotes(attach, detach, coupon, quotes, tenor=self.tenor)

    def history(self, context: Context) -> list[TrancheQuotes]:
        """The quotes of every date in the file, earliest first; none if they are listed in the config."""
        return [] if self.file is None else self.load(context, read_tranche_history, **self._own_options)
