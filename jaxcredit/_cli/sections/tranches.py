"""The table [tranches]."""

from typing import Self

import numpy as np
import pydantic

from ..._io.readers import cells
from ..._io.readers.tranche_quotes import TrancheQuotes, read_tranche_quotes
from ..config import Section
from ..context import Context
from .files import FileSection
from .values import Share, Years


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
