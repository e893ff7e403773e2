"""The maturity and the coupon periods of a credit swap, by the rules of the ISDA standard contract."""

from datetime import date
from itertools import count, pairwise
from typing import Literal, NamedTuple

from .._core.checks import one_of, whole_number
from .._core.errors import InputError
from .calendars import WEEKENDS, Calendar, Holidays, as_calendar
from .dates import DAY, MAX_YEARS, DateLike, add_months, as_date, tenor_months

Roll = Literal["semiannual", "quarterly", "cdx-hy"]
ROLLS: tuple[Roll, ...] = ("semiannual", "quarterly", "cdx-hy")

INDEX_ROLL: Roll = "semiannual"
"""Indices have always rolled on 20 March and 20 September. Single names joined them in December 2015."""

SETTLEMENT_DAYS = 3
_SEMIANNUAL_SINCE = date(2015, 12, 20)
_HIGH_YIELD_DELAY = 7 * DAY  # CDX HY rolls on the 27th


class Period(NamedTuple):
    """A coupon period. It accrues from `start` up to, and not including, `end`."""

    start: date
    end: date
    payment: date

    @property
    def days(self) -> int:
        return (self.end - self.start).days


class Coupons(NamedTuple):
    """When a swap pays. The defaults are the standard contract's."""

    calendar: Calendar = WEEKENDS
    frequency: int = 4
    start: date | None = None
    first_coupon: date | None = None


def checked_frequency(frequency: int) -> int:
    """Coupons a year on dates, which needs a whole number of months in each period."""
    one_of("frequency", whole_number("frequency", frequency), (1, 2, 3, 4, 6, 12))
    return int(frequency)


def coupon_terms(
    holidays: Holidays | Calendar, frequency: int, start: DateLike | None, first_coupon: DateLike | None
) -> Coupons:
    """A user's terms, checked."""
    return Coupons(
        as_calendar(holidays),
        checked_frequency(frequency),
        None if start is None else as_date("start", start),
        None if first_coupon is None else as_date("first_coupon", first_coupon),
    )


def _last_quarter(day: date) -> date:
    """The latest 20 March, June, September or December on or before the day."""
    twentieth = add_months(day.replace(day=20), -(day.day < 20))
    return add_months(twentieth, -(twentieth.month % 3))


def _rolled_maturity(trade_date: date, months: int, roll: Roll) -> date:
    """The unadjusted maturity of a tenor traded on the given day."""
    quarter = _last_quarter(trade_date - _HIGH_YIELD_DELAY if roll == "cdx-hy" else trade_date)
    rolls = roll == "quarterly" or quarter.month in (3, 9)
    return add_months(quarter, (3 if rolls else 0) + months)


def standard_maturity(today: date, tenor: DateLike, roll: Roll | None = None) -> tuple[date, int]:
    """The maturity date, and the tenor's months, or -1 if a date was given. No `roll` means a single name's."""
    roll = roll or ("semiannual" if today >= _SEMIANNUAL_SINCE else "quarterly")
    one_of("roll", roll, ROLLS)
    months = tenor_months(tenor) if isinstance(tenor, str) else None
    if months is None:
        try:
            maturity = as_date("tenor", tenor)
        except InputError:
            raise InputError(f"tenor must be text like '5Y' or '6M', or a maturity date; got {tenor!r}") from None
    elif months % 3:
        raise InputError(f"tenor {tenor} is not a whole number of quarters; give the maturity date instead")
    else:
        maturity = _rolled_maturity(today, min(months, 12 * MAX_YEARS + 12), roll)
    if months is None and maturity < today:
        raise InputError(f"it matured on {maturity}, before the trade date, {today}")
    # A contract lives through its maturity date, but a tenor that ends today is no longer quoted.
    if months is not None and maturity <= today:
        raise InputError(f"the maturity, {maturity}, is not after the trade date, {today}")
    if maturity.year - today.year > MAX_YEARS:
        raise InputError(f"tenor {tenor} is longer than the limit of {MAX_YEARS} years")
    return maturity, -1 if months is None else months


def _cycle(maturity: date, earliest: date, coupons: Coupons) -> list[date]:
    """The unadjusted coupon dates that pay before the maturity, from the last that pays on or before `earliest`.

    Quarterly ones are the standard 20ths, so an off-cycle maturity ends in a short stub. Other
    frequencies count back from the maturity.
    """
    anchor = _last_quarter(maturity) if coupons.frequency == 4 else maturity
    days = []
    for steps in count():
        day = add_months(anchor, -steps * (12 // coupons.frequency))
        paid = coupons.calendar.following(day)
        if paid < maturity:
            days.append(day)
            if paid <= earliest:
                break
    return days[::-1]


def coupon_periods(trade_date: date, maturity: date, coupons: Coupons) -> list[Period]:
    """The periods whose coupons the buyer pays, from the one that holds the step-in date.

    The last period counts the maturity date itself, and is the buyer's to pay up to that day.
    """
    step_in, following = trade_date + DAY, coupons.calendar.following
    start, first = coupons.start, coupons.first_coupon
    if start is not None and start >= maturity:
        raise InputError(f"the accrual start, {start}, must come before the maturity, {maturity}")
    cycle = _cycle(maturity, step_in if start is None else start, coupons)
    starts = [following(day) for day in cycle]
    if start is not None:
        # A start on a coupon date that falls on a weekend opens a whole period, and not a stub of a day or two.
        starts = [start, *(paid for day, paid in zip(cycle, starts, strict=True) if day > start)]
    if first is not None:
        if start is None:
            raise InputError("first_coupon needs the accrual start, from which the first period runs")
        allowed = [*starts[1:], following(maturity)]
        if following(first) not in allowed:
            nearest = min(allowed, key=lambda day: abs(day - first))
            raise InputError(f"first_coupon, {first}, is not one of the coupon dates; the nearest is {nearest}")
        starts = [start, *(day for day in starts[1:] if day >= following(first))]
    regular = [Period(opens, closes, closes) for opens, closes in pairwise(starts) if closes > step_in]
    return [*regular, Period(starts[-1], maturity + DAY, following(maturity))]
