"""The table [discount]."""

import datetime
from typing import Self

import pydantic

from ..._io.readers.discount import read_discount
from ..._market.discount import AbstractDiscount, FlatDiscount
from ..context import Context
from .files import FileSection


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
