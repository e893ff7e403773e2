"""The deposits and swaps from which the ISDA standard model builds a rate curve."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Literal, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from .._core.checks import one_of
from .._core.errors import InputError
from .calendars import WEEKENDS
from .dates import DAY, MAX_YEARS, DayCount, add_months, tenor_months, year_fraction, years_between

RateConvention = Literal["USD-OIS", "EUR-OIS", "GBP-OIS", "JPY-OIS", "CHF-OIS", "AUD-OIS", "USD-IBOR", "EUR-IBOR"]
_SPOT_DAYS = 2


class _Terms(NamedTuple):
    """Up to a year an instrument has one period, on the first day count. Longer ones are swaps."""

    short_day_count: DayCount
    swap_day_count: DayCount
    months_a_period: int


CONVENTIONS: dict[str, _Terms] = {
    "USD-OIS": _Terms("ACT/360", "ACT/360", 12),
    "EUR-OIS": _Terms("ACT/360", "ACT/360", 12),
    "CHF-OIS": _Terms("ACT/360", "ACT/360", 12),
    "GBP-OIS": _Terms("ACT/365F", "ACT/365F", 12),
    "JPY-OIS": _Terms("ACT/365F", "ACT/365F", 12),
    "AUD-OIS": _Terms("ACT/365F", "ACT/365F", 12),
    "USD-IBOR": _Terms("ACT/360", "30/360", 6),
    "EUR-IBOR": _Terms("ACT/360", "30/360", 12),
}


class RateInstruments(eqx.Module):
    """Fixed legs in curve time, in the order of their ends. A leg with fewer periods is padded with zero accruals."""

    today: Int[Array | np.ndarray, ""]  # a day number
    starts: Float[Array | np.ndarray, " n"]
    ends: Float[Array | np.ndarray, " n"]
    payments: Float[Array | np.ndarray, "n periods"]
    accruals: Float[Array | np.ndarray, "n periods"]
    tenors: tuple[str, ...] = eqx.field(static=True)
    convention: str = eqx.field(static=True)


def _fixed_leg(today: date, tenor: str, terms: _Terms) -> tuple[list[date], DayCount]:
    """The start and the payment dates of one instrument, which move over weekends alone; and its day count."""
    spot, adjusted = WEEKENDS.advanced(today, _SPOT_DAYS), WEEKENDS.modified_following
    tomorrow = WEEKENDS.advanced(today, 1)
    before_spot = {"ON": [today, tomorrow], "TN": [tomorrow, spot], "SN": [spot, WEEKENDS.advanced(spot, 1)]}
    if tenor in before_spot:
        return before_spot[tenor], terms.short_day_count
    if match := re.fullmatch(r"([1-9][0-9]{0,2})([DW])", tenor):
        days = int(match[1]) * (7 if match[2] == "W" else 1)
        end = adjusted(spot + days * DAY) if match[2] == "W" else WEEKENDS.following(spot + days * DAY)
        if days > 366:
            raise InputError(f"the rate tenor {tenor} is over a year; give it in months or years")
        return [spot, end], terms.short_day_count
    months = tenor_months(tenor)
    if not months or months > 12 * MAX_YEARS:
        raise InputError(f"a rate's tenor must be text like 'ON', '1W', '6M' or '5Y', up to 100 years; got {tenor!r}")
    end = add_months(spot, months)
    if months <= 12:
        return [spot, adjusted(end)], terms.short_day_count
    payments = [adjusted(add_months(end, -back)) for back in range(0, months, terms.months_a_period)]
    return [spot, *reversed(payments)], terms.swap_day_count


def rate_instruments(today: date, tenors: Sequence[str], convention: str) -> tuple[RateInstruments, list[int]]:
    """The instruments, and the place that each had among the tenors."""
    one_of("convention", convention, tuple(CONVENTIONS))
    labels = [re.sub(r"[ /]", "", tenor).upper() for tenor in tenors]
    legs = [_fixed_leg(today, label, CONVENTIONS[convention]) for label in labels]
    order = sorted(range(len(legs)), key=lambda k: legs[k][0][-1])
    for one, other in pairwise(order):
        if legs[one][0][-1] == legs[other][0][-1]:
            raise InputError(f"the rates {tenors[one]} and {tenors[other]} both end on {legs[one][0][-1]}; keep one")
    payments, accruals = np.zeros((2, len(legs), max(len(days) for days, _ in legs) - 1))
    for row, k in enumerate(order):
        days, day_count = legs[k]
        payments[row, : len(days) - 1] = [years_between(today, day) for day in days[1:]]
        accruals[row, : len(days) - 1] = [year_fraction(day_count, *period) for period in pairwise(days)]
    starts = np.array([years_between(today, legs[k][0][0]) for k in order])
    ordered = tuple(labels[k] for k in order)
    return RateInstruments(
        np.array(today.toordinal()), starts, payments.max(axis=1), payments, accruals, ordered, convention
    ), order
