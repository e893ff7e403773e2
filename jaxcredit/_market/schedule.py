"""Coupon schedules, resolved into arrays once, before anything is compiled."""

import math
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._core.checks import Numbers, checked, common_shape, first, is_traced
from .._core.errors import InputError
from .._core.trees import replaced
from . import dates
from .calendars import Calendar, Holidays, as_calendar
from .dates import DAY, DateLike
from .swap_dates import SETTLEMENT_DAYS, Coupons, Period, Roll, coupon_periods, standard_maturity

_LONGEST_PIECE = 0.27
_SAME_TIME = 1e-9
_MAX_CELLS = 20_000_000
_BY_PIECE = ("covered", "origin", "payment", "fraction", "halfway")


class Span(NamedTuple):
    """One coupon period in curve time."""

    opens: float
    closes: float
    origin: float
    payment: float
    fraction: float


class Dates(eqx.Module):
    """The calendar behind a dated schedule, as day numbers, so that a new day does not recompile."""

    trade: Int[np.ndarray, ""]
    maturity: Int[np.ndarray, "*contracts"]
    months: Int[np.ndarray, "*contracts"]


class Schedule(eqx.Module):
    """Contracts on one grid of pieces, which starts today and is cut at every period's ends.

    For each contract and piece: `covered` is 1 if the piece is insured; `origin` is when
    its period starts to accrue; `payment` is when that period pays; `fraction` is the
    period's year fraction, entered on the piece that closes it; and `halfway` is the
    fraction accrued in the middle of the period's remaining life.
    """

    times: Float[Array, " pieces+1"]
    covered: Float[Array, "*contracts pieces"]
    origin: Float[Array, "*contracts pieces"]
    payment: Float[Array, "*contracts pieces"]
    fraction: Float[Array, "*contracts pieces"]
    halfway: Float[Array, "*contracts pieces"]
    maturity: Float[Array, "*contracts"]
    start: Float[Array, "*contracts"]
    accrued: Float[Array, "*contracts"]
    settlement: Float[Array, ""]
    day_count: Float[Array, ""]
    dates: Dates | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.maturity.shape

    def cut(self, cuts: Float[Array, " n"]) -> "Schedule":
        """The same contracts on a grid with further cuts, which may be traced."""
        if cuts.size == 0:
            return self
        times = jnp.concatenate([self.times, jnp.clip(cuts, 0, self.times[-1])])
        order = jnp.argsort(times, stable=True)
        original = order < self.times.size
        parent = jnp.minimum(jnp.cumsum(original)[:-1] - 1, self.times.size - 2)
        inherited = {name: jnp.take(getattr(self, name), parent, axis=-1, mode="clip") for name in _BY_PIECE}
        inherited["fraction"] *= jnp.broadcast_to(original[1:], inherited["fraction"].shape)
        return replaced(self, times=times[order], **inherited)

    def padded(self, sizes: Sequence[int]) -> "Schedule":
        """The same contracts with empty pieces added, up to the first of the sizes that holds them."""
        pieces = self.times.size - 1
        extra = next((size for size in sizes if size >= pieces), pieces) - pieces
        widths = [(0, 0)] * len(self.shape) + [(0, extra)]
        grown = {name: np.pad(getattr(self, name), widths) for name in _BY_PIECE}
        return replaced(self, times=np.pad(self.times, (0, extra), mode="edge"), **grown)

    def as_list(self) -> "Schedule":
        """A single contract as a list of one."""
        own = (*_BY_PIECE, "maturity", "start", "accrued")
        return replaced(self, **{name: getattr(self, name)[None] for name in own})

    def label(self, index: int) -> str:
        """The tenor or maturity of one contract, for messages."""
        if is_traced(self):
            return f"number {index}"
        if self.dates is None:
            return dates.tenor_label(float(np.ravel(self.maturity)[index]))
        months = int(np.ravel(self.dates.months)[index])
        if months >= 0:
            return dates.tenor_label(months / 12)
        return date.fromordinal(int(np.ravel(self.dates.maturity)[index])).isoformat()


def _grid(contracts: Sequence[Sequence[Span]]) -> Float[np.ndarray, " times"]:
    ends = np.unique([0.0, *(t for spans in contracts for span in spans for t in span[:2])])
    ends = ends[np.diff(ends, prepend=-1) > _SAME_TIME]
    parts = [np.linspace(a, b, math.ceil((b - a) / _LONGEST_PIECE) + 1)[1:] for a, b in pairwise(ends)]
    # A contract that ends today keeps its last coupon on a piece of no length.
    ending = [0.0] * any(spans[-1].closes == 0 for spans in contracts)
    return np.concatenate([[0.0], ending, *parts])


def assembled(contracts: Sequence[Sequence[Span]], shape: tuple[int, ...], **terms: Any) -> Schedule:
    times = _grid(contracts)
    if len(contracts) * times.size > _MAX_CELLS:
        raise InputError(
            f"{len(contracts):,} contracts on {times.size:,} distinct dates exceed the limit of "
            f"{_MAX_CELLS:,} contracts x dates; split them over several calls"
        )
    middles = (times[:-1] + times[1:]) / 2
    rows = []
    for spans in contracts:
        table = np.array(spans)
        opens, closes, origin, payment, fraction = table[np.searchsorted(table[:-1, 1], middles)].T
        covered = ((opens < middles) & (middles < closes)) | ((middles == 0) & (closes == 0))
        closing = covered & (np.abs(times[1:] - closes) <= 2 * _SAME_TIME)
        halfway = fraction - terms["day_count"] * (closes - opens) / 2
        rows.append([covered, origin, payment, fraction * closing, halfway * covered])
    columns = np.array(rows, dtype=float).swapaxes(0, 1).reshape(5, *shape, -1)
    arrays: Any = [times, *columns]
    return Schedule(*arrays, **terms)


def _regular_spans(start: float, maturity: float, frequency: int | None) -> list[Span]:
    """Periods counted back from maturity, so that a short stub comes first."""
    opening = max(start, 0.0)
    step = 1 / (frequency or 4)
    count = max(math.ceil((maturity - opening - 2 * _SAME_TIME) / step), 1)
    ends = [maturity - step * i for i in reversed(range(count))]
    begins = [max(start, ends[0] - step), *ends[:-1]]
    return [Span(max(a, 0.0), b, a, b, b - a) for a, b in zip(begins, ends, strict=True)]


def regular_schedule(maturity: Numbers, start: Numbers, frequency: int | None) -> Schedule:
    """A schedule in years. A negative start is a seasoned contract, a positive one a forward."""
    if is_traced((maturity, start)):
        raise InputError(
            "maturity and start fix the number of coupons, so they cannot be traced; build the "
            "contract outside jit, vmap and grad, and give a list to price several maturities"
        )
    ends = np.asarray(checked("maturity", maturity, above=1e-6, at_most=dates.MAX_YEARS, hint="it is in years"), float)
    begins = np.asarray(checked("start", start), float)
    shape = common_shape(maturity=ends.shape, start=begins.shape)
    if len(shape) > 1 or shape == (0,):
        raise InputError(f"maturity and start must be numbers or non-empty flat lists, got shape {shape}")
    ends, begins = np.broadcast_to(ends, shape).copy(), np.broadcast_to(begins, shape).copy()
    if (late := ends - begins < 1e-6).any():
        at = first(late)
        raise InputError(f"start ({begins[at]:g}) must come before maturity ({ends[at]:g}); both count from today")
    contracts = [_regular_spans(a, b, frequency) for a, b in zip(begins.ravel(), ends.ravel(), strict=True)]
    accrued = [max(-spans[0].origin, 0.0) if frequency else 0.0 for spans in contracts]
    return assembled(
        contracts,
        shape,
        maturity=ends,
        start=begins,
        accrued=np.reshape(accrued, shape),
        settlement=np.array(0.0),
        day_count=np.array(1.0),
        dates=None,
    )


def standard_schedule(
    trade_date: DateLike,
    tenor: DateLike | Sequence[DateLike],
    roll: Roll | None,
    holidays: Holidays | Calendar = None,
) -> Schedule:
    """The schedule of the ISDA standard contract."""
    return swap_schedule(dates.as_date("trade_date", trade_date), tenor, roll, Coupons(as_calendar(holidays)))


def swap_schedule(today: date, tenor: DateLike | Sequence[DateLike], roll: Roll | None, coupons: Coupons) -> Schedule:
    """A dated credit swap: ACT/360 coupons, with curve time ACT/365F from the trade date."""
    tenors = np.array(tenor, dtype=object)
    if tenors.ndim > 1 or tenors.size == 0:
        raise InputError("tenor must be one tenor or a non-empty flat list of them")
    maturities, months = zip(*(standard_maturity(today, one, roll) for one in tenors.ravel()), strict=True)
    periods = [coupon_periods(today, maturity, coupons) for maturity in maturities]

    def time(day: date) -> float:
        return dates.years_between(today, day)

    def span(period: Period) -> Span:
        # Survival is read at the end of the day before; a default accrues half a day more.
        opens = time(period.start - DAY)
        return Span(max(opens, 0.0), time(period.end - DAY), opens - 1 / 730, time(period.payment), period.days / 360)

    def shaped(values: Sequence[float]) -> np.ndarray:
        return np.reshape(values, tenors.shape)

    return assembled(
        [[span(period) for period in contract] for contract in periods],
        tenors.shape,
        maturity=shaped([time(day) for day in maturities]),
        start=shaped([time(contract[0].start) for contract in periods]),
        accrued=shaped([max((today + DAY - contract[0].start).days, 0) / 360 for contract in periods]),
        settlement=np.array(time(coupons.calendar.advanced(today, SETTLEMENT_DAYS))),
        day_count=np.array(365 / 360),
        dates=Dates(np.array(today.toordinal()), shaped([day.toordinal() for day in maturities]), shaped(months)),
    )


def swap_periods(schedule: Schedule) -> list[Period]:
    """The coupon periods of the first contract of a dated swap schedule."""
    assert schedule.dates is not None
    today = date.fromordinal(int(schedule.dates.trade))
    origin, payment, fraction = (np.atleast_2d(x)[0] for x in (schedule.origin, schedule.payment, schedule.fraction))
    periods = []
    for piece in np.flatnonzero(fraction):
        start = today + DAY * round(365 * origin[piece] + 1.5)
        periods.append(
            Period(start, start + DAY * round(360 * fraction[piece]), today + DAY * round(365 * payment[piece]))
        )
    return periods
