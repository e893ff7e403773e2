"""Business days. The ISDA standard model has two calendars; every other currency skips weekends alone."""

import dataclasses
import functools
from collections.abc import Iterable
from datetime import date

from .._core.errors import InputError
from .dates import DAY, DateLike, as_date

Holidays = str | Iterable[DateLike] | None
"""None for weekends alone, "USD" or "JPY" for the standard model's calendars, or the dates themselves."""

_NAMED = ("USD", "JPY")
_FIRST_JUNETEENTH = 2022  # the holiday is a year older, but the standard model took it up then


@functools.cache
def _named_holidays(name: str, year: int) -> frozenset[date]:
    import holidays  # slow to import, and most contracts have no calendar

    if name == "JPY":
        return frozenset(holidays.country_holidays("JP", years=year, categories=("public", "bank")))
    if year < _FIRST_JUNETEENTH:
        return frozenset()
    return frozenset(holidays.country_holidays("US", years=year, language="en_US").get_named("Juneteenth"))


@dataclasses.dataclass(frozen=True)
class Calendar:
    """Weekends, with the holidays of a named calendar or those that are listed."""

    name: str | None = None
    listed: frozenset[date] = frozenset()

    def is_open(self, day: date) -> bool:
        if day.weekday() > 4 or day in self.listed:
            return False
        return self.name is None or day not in _named_holidays(self.name, day.year)

    def following(self, day: date) -> date:
        """The day itself if it is a business day, else the next one."""
        while not self.is_open(day):
            day += DAY
        return day

    def modified_following(self, day: date) -> date:
        """The following business day, or the preceding one if that would leave the month."""
        moved = self.following(day)
        if moved.month == day.month:
            return moved
        while not self.is_open(day):
            day -= DAY
        return day

    def advanced(self, day: date, business_days: int) -> date:
        for _ in range(business_days):
            day = self.following(day + DAY)
        return day


WEEKENDS = Calendar()


def as_calendar(holidays: Holidays | Calendar) -> Calendar:
    if isinstance(holidays, Calendar):
        return holidays
    if holidays is None:
        return WEEKENDS
    if isinstance(holidays, str) and holidays in _NAMED:
        return Calendar(holidays)
    if isinstance(holidays, str) or not isinstance(holidays, Iterable):
        raise InputError(
            f"holidays must be 'USD', 'JPY', a list of dates, or None for weekends alone; got {holidays!r}"
        )
    return Calendar(listed=frozenset(as_date("each holiday", day) for day in holidays))


def currency_calendar(currency: str | None) -> str | None:
    """The `holidays` that the standard model gives a currency."""
    code = None if currency is None else currency.upper()
    return code if code in _NAMED else None


def currency_code(name: str, value: str) -> str:
    """Three letters, in capitals."""
    if not (isinstance(value, str) and len(value.strip()) == 3 and value.strip().isalpha()):
        raise InputError(f"{name} must be a code of three letters such as 'USD', got {value!r}")
    return value.strip().upper()
