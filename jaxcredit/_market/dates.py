"""Dates, tenors and day counts."""

import calendar
import re
from datetime import date, datetime, timedelta
from typing import Literal

from .._core.errors import InputError

DateLike = date | str
DayCount = Literal["ACT/ACT", "30/360", "30E/360", "ACT/360", "ACT/365F"]
DAY_COUNTS: tuple[DayCount, ...] = ("ACT/ACT", "30/360", "30E/360", "ACT/360", "ACT/365F")

DAY = timedelta(days=1)
MAX_YEARS = 100


def as_date(name: str, value: DateLike) -> date:
    """A date from a date, a datetime or ISO text."""
    if isinstance(value, datetime):
        return value.date()
    if isinstance(value, date):
        return value
    try:
        return date.fromisoformat(str(value).strip())
    except ValueError:
        raise InputError(f"{name} must be a date or text like '2024-11-19', got {value!r}") from None


def years_between(start: date, end: date) -> float:
    """Curve time: ACT/365F."""
    return (end - start).days / 365


def tenor_months(tenor: str) -> int | None:
    """Months in a tenor such as "5Y", "6m" or "1Y6M"; None if the text is no tenor."""
    match = re.fullmatch(r"(?:(\d{1,4}(?:\.\d+)?)Y)?(?:(\d{1,4})M)?", tenor.replace(" ", "").upper())
    if match is None or not any(match.groups()):
        return None
    months = 12 * float(match[1] or 0) + int(match[2] or 0)
    return int(months) if months.is_integer() else None


def tenor_label(years: float) -> str:
    """The usual name of a tenor given in years."""
    months = round(12 * years)
    return f"{months}M" if months % 12 and abs(12 * years - months) < 1e-9 else f"{years:g}Y"


def add_months(day: date, months: int, *, to_month_end: bool = False) -> date:
    """The same day of another month, or that month's last day if it is shorter or `to_month_end` is set."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    if not 1 <= year <= 9999:
        raise InputError(f"{months} months from {day} is outside the calendar")
    last = calendar.monthrange(year, month + 1)[1]
    return date(year, month + 1, last if to_month_end else min(day.day, last))


def year_fraction(day_count: DayCount, start: date, end: date) -> float:
    """The accrual between two dates, under any day count but ACT/ACT, which needs the coupon period too."""
    if day_count in ("ACT/360", "ACT/365F"):
        return (end - start).days / (360 if day_count == "ACT/360" else 365)
    first = min(start.day, 30)
    # The bond basis keeps a closing 31st, unless the period opens on a 30th or 31st.
    last = min(end.day, 30) if day_count == "30E/360" or first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360
