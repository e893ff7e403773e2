"""The table [contract]."""

import datetime
from typing import Any, Literal, Self

import numpy as np
import pydantic

from ..._market.calendars import Holidays, currency_calendar, currency_code
from ..._market.convention import Convention
from ..._market.dates import tenor_label
from ..._market.schedule import Schedule, regular_schedule, standard_schedule
from ..._market.swap_dates import Roll
from ..config import Section


class ContractSection(Section):
    """ISDA dates from `trade_date`; or without it, regular periods in years under a convention.

    `holidays` is a calendar's name or a list of dates; by default, the calendar of the `currency`.
    """

    trade_date: datetime.date | None = None
    frequency: int | Literal["continuous"] = 4
    protection: Literal["at_default", "period_end"] = "at_default"
    accrual: bool = True
    currency: str | None = None
    holidays: Literal["USD", "JPY"] | list[datetime.date] | None = None

    @pydantic.field_validator("currency")
    @classmethod
    def _code(cls, currency: str | None) -> str | None:
        return None if currency is None else currency_code("it", currency)

    @pydantic.model_validator(mode="after")
    def _standard_if_dated(self) -> Self:
        if self.trade_date is not None and (self.frequency, self.protection, self.accrual) != (4, "at_default", True):
            raise ValueError("trade_date selects the ISDA contract; leave out frequency, protection and accrual")
        if self.trade_date is None and self.holidays is not None:
            raise ValueError("holidays move dates, so they need a trade_date")
        return self

    @property
    def calendar(self) -> Holidays:
        return currency_calendar(self.currency) if self.holidays is None else self.holidays

    @property
    def convention(self) -> Convention:
        return Convention(None if isinstance(self.frequency, str) else self.frequency, self.protection, self.accrual)

    @property
    def description(self) -> str:
        """A sentence for the report."""
        if self.trade_date is not None:
            named = self.calendar if isinstance(self.calendar, str) else "the listed"
            holidays = f", moved over {named} holidays" if self.calendar else ""
            return f"ISDA standard contracts traded on {self.trade_date}: quarterly ACT/360 coupons{holidays}."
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
        return standard_schedule(self.trade_date, np.vectorize(tenor_label)(years).tolist(), roll, self.calendar)
