"""The table [discount]."""

import datetime
from typing import Self

import pydantic

from ..._io.readers.discount import RateQuotes, read_rate_history, read_rates
from ..._market.discount import AbstractDiscount, FlatDiscount
from ..._market.rate_conventions import RateConvention
from ..context import Context
from .files import FileSection


class DiscountSection(FileSection):
    """A flat continuous `rate`, or a `file` of factors or zero rates, or of par rates under a `convention`."""

    rate: float | None = None
    convention: RateConvention | None = None

    @pydantic.model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.rate is None) == (self.file is None):
            raise ValueError("give either rate or file")
        if self.convention is not None and self.file is None:
            raise ValueError("convention is for a file of par rates; rate is flat and continuous")
        return self

    def curve(self, context: Context, today: datetime.date | None = None) -> AbstractDiscount:
        if self.rate is not None:
            return FlatDiscount(self.rate)
        return self.load(context, read_rates, today=today, convention=self.convention).curve()

    def history(self, context: Context) -> list[RateQuotes]:
        """The rates of every date in the file, earliest first."""
        return self.load(context, read_rate_history, convention=self.convention)
