"""Calendar rules of the ISDA standard contract. Business days skip weekends only."""

import re
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Literal, NamedTuple

from .._core.errors import InputError

DateLike = date | str
Roll = Literal["semiannual", "quarterly"]

DAY = timedelta(days=1)
SEMIANNUAL_SINCE = date(2015, 12, 20)
MAX_YEARS = 100


class Period(NamedTuple):
    """A coupon period. It accrues from `start` up to, and not including, `end`."""

    start: date
    end: date
    payment: date

    @property
    def days(self) -> int:
        return (self.end - self.start).days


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


def following(day: date) -> date:
    """The day itself if it is a business day, else the next one."""
    return day + DAY * (7 - day.weekday() if day.weekday() > 4 else 0)


def cash_settlement(trade_date: date) -> date:
    """Three business days after the trade."""
    day = trade_date
    for _ in range(3):
        day = following(day + DAY)
    return day


def _twentieth(month: int) -> date:
    """The 20th of a month counted from January of year 0."""
    return date(month // 12, month % 12 + 1, 20)


def _last_quarter(day: date) -> int:
    """The month of the latest 20 March, June, September or December on or before the day."""
    month = 12 * day.year + day.month - 1 - (day.day < 20)
    return month - (month + 1) % 3


def rolled_maturity(trade_date: date, months: int, roll: Roll) -> date:
    """The unadjusted maturity of a tenor traded on the given day."""
    quarter = _last_quarter(trade_date)
    rolls = roll == "quarterly" or quarter % 6 == 2
    return _twentieth(quarter + (3 if rolls else 0) + months)


def coupon_periods(trade_date: date, maturity: date) -> list[Period]:
    """The periods whose coupons the buyer pays, from the one that holds the step-in date.

    A maturity off the quarterly cycle ends in a short stub. The last period counts the
    maturity date itself.
    """
    step_in = trade_date + DAY
    quarter = _last_quarter(step_in)
    while following(_twentieth(quarter)) > min(step_in, maturity - DAY):
        quarter -= 3
    starts = []
    while (start := following(_twentieth(quarter))) < maturity:
        starts.append(start)
        quarter += 3
    regular = [Period(start, end, end) for start, end in pairwise(starts)]
    return [*regular, Period(starts[-1], maturity + DAY, following(maturity))]
