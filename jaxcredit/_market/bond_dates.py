"""The schedule of a dated bond."""

from datetime import date
from itertools import count, pairwise

import numpy as np

from .._core.errors import InputError
from .dates import DAY, MAX_YEARS, DayCount, add_months, year_fraction, years_between
from .schedule import Dates, Schedule, Span, assembled
from .swap_dates import Coupons


def _regular_dates(maturity: date, earliest: date, frequency: int) -> list[date]:
    """Counted back from the maturity to the last one on or before `earliest`. A month's end stays one."""
    month_end, days = (maturity + DAY).day == 1, [maturity]
    for steps in count(1):
        days.append(add_months(maturity, -steps * (12 // frequency), to_month_end=month_end))
        if days[-1] <= earliest:
            break
    return days[::-1]


def _coupon_dates(regular: list[date], coupons: Coupons) -> list[date]:
    """The day on which interest starts, and then each payment."""
    start, first = coupons.start, coupons.first_coupon
    if start is None:
        if first is not None:
            raise InputError("first_coupon needs the start, from which the first period runs")
        return regular
    if first is not None and first not in regular[1:]:
        nearest = min(regular[1:], key=lambda day: abs(day - first))
        raise InputError(f"first_coupon, {first}, is not one of the coupon dates; the nearest is {nearest}")
    return [start, *(day for day in regular[1:] if first is None or day >= first)]


def bond_schedule(today: date, maturity: date, coupons: Coupons, day_count: DayCount) -> Schedule:
    """No date moves for a holiday, as in a street yield. Today's coupon is the seller's, unless it is the last."""
    if maturity < today:
        raise InputError(f"the maturity, {maturity}, is before today, {today}")
    if maturity.year - today.year > MAX_YEARS:
        raise InputError(f"the maturity, {maturity}, is past the limit of {MAX_YEARS} years")
    if coupons.start is not None and not (coupons.start <= today and coupons.start < maturity):
        raise InputError(f"the bond's start, {coupons.start}, must be on or before today and before its maturity")
    regular = _regular_dates(maturity, coupons.start or today, coupons.frequency)

    def fraction(opens: date, closes: date) -> float:
        if day_count != "ACT/ACT":
            return year_fraction(day_count, opens, closes)
        # ICMA's rule: the share of each regular period that is covered.
        shares = (max((min(b, closes) - max(a, opens)).days, 0) / (b - a).days for a, b in pairwise(regular))
        return sum(shares) / coupons.frequency

    def span(opens: date, closes: date) -> Span:
        origin, payment = years_between(today, opens), years_between(today, closes)
        return Span(max(origin, 0.0), payment, origin, payment, fraction(opens, closes))

    periods = [(a, b) for a, b in pairwise(_coupon_dates(regular, coupons)) if b > today or b == maturity]
    return assembled(
        [[span(*period) for period in periods]],
        (),
        maturity=np.array(years_between(today, maturity)),
        start=np.array(years_between(today, periods[0][0])),
        accrued=np.array(fraction(periods[0][0], today)),
        settlement=np.array(0.0),
        day_count=np.array(1.0),
        dates=Dates(np.array(today.toordinal()), np.array(maturity.toordinal()), np.array(-1)),
    )
