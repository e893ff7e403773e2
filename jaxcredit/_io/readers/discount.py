"""Files of discount factors, zero rates or par rates."""

import dataclasses
import datetime
import math
import warnings
from itertools import pairwise
from typing import NamedTuple, Unpack

from ..._calibration.curves.rates import bootstrap_discount
from ..._core.errors import InputError
from ..._core.printing import printed
from ..._market.dates import DateLike, as_date, tenor_label, years_between
from ..._market.discount import DiscountCurve
from ..._market.rate_conventions import RateConvention
from ..files.decoding import Row
from ..tables import cells, figures, rows
from ..tables.cells import Unit
from ..tables.columns import Claim, Column
from ..tables.figures import Decimals, Measure
from ..tables.options import FileOptions, Source, ValuationDate, check_unit
from .rate_columns import RateKind, RateTable

_RATES = Measure(
    "rates",
    "unit",
    "rates?|yields?|zeros?|curves?",
    lambda sizes: "percent" if max(sizes) > 1 else None,
    "may be a decimal or percent",
    general=True,
)
_FACTORS = Measure("factors", "unit", "factors?", lambda sizes: "decimal", "")
# No market has had forward rates beyond these, so such a step between pillars is a typing error.
_LOWEST_FORWARD, _HIGHEST_FORWARD = -0.1, 2.0
_ROUNDING = 0.005
_SET_TODAY = "set the option today (contract.trade_date in a config)"


@dataclasses.dataclass(frozen=True)
class RateQuotes:
    """The rows of a file of rates, by increasing time. `values` are decimals of the `kind` "factor", "zero" or "par".

    `tenors` are as the file names them, and `times` are years. `date` is the file's own, and `today` the one that
    the curve starts from. `notes` says what was left out, and `columns` which heading filled which role.
    """

    tenors: list[str]
    times: list[float]
    values: list[float]
    kind: RateKind
    convention: RateConvention | None = None
    today: datetime.date | None = None
    date: datetime.date | None = None
    notes: tuple[str, ...] = ()
    columns: tuple[Column, ...] = ()

    __repr__ = printed

    def curve(self) -> DiscountCurve:
        if self.kind == "par":
            if self.today is None or self.convention is None:
                raise InputError("par rates need a date and a convention")
            return bootstrap_discount(self.today, self.tenors, self.values, convention=self.convention)
        if self.kind == "factor":
            return DiscountCurve(self.times, self.values)
        return DiscountCurve(self.times, [math.exp(-r * t) for r, t in zip(self.values, self.times, strict=True)])


class _Point(NamedTuple):
    time: float
    label: str
    value: float
    row: Row


def _pillar(table: RateTable, row: Row, claim: Claim, origin: datetime.date | None) -> tuple[float, str]:
    """The time of a row's pillar, and its name."""
    sheet, text = table.sheet, row[1][claim.column]
    if not cells.date_readings(text):
        years, period = sheet.years(row, claim.column, claim.facts.period), claim.facts.period or 1
        in_days = cells.is_number(text) and period < 1 / 12 and years <= 200
        short = cells.short_tenor(f"{round(365 * years)}D" if in_days else text)
        return years, short[1] if short else tenor_label(min(years, 1e6))
    if table.kind == "par":
        raise sheet.error(row, claim.column, "a par rate needs its tenor, such as 5Y, and not a date")
    if origin is None:
        raise sheet.error(row, claim.column, f"a dated pillar needs today's date; {_SET_TODAY}")
    day = sheet.day(row, claim.column, claim.facts.date_order)
    return years_between(origin, day), str(day)


def _check_value(table: RateTable, point: _Point) -> None:
    column = table.figure[0].column
    text = point.row[1][column]
    if table.kind != "factor":
        if abs(point.value) > 1:
            raise table.sheet.error(point.row, column, f"{text} is not a rate within 100%")
        table.check_instrument(point.row, point.time)
    elif not 0 < point.value < 10:
        raise table.sheet.error(point.row, column, f"{text} is not a discount factor such as 0.97")
    elif point.time == 0 and abs(point.value - 1) > 1e-6:
        raise table.sheet.error(point.row, column, f"the discount factor at time 0 must be 1, got {text}")


def _check_step(table: RateTable, before: _Point, after: _Point) -> None:
    start, end = (-math.log(p.value) if table.kind == "factor" else p.value * p.time for p in (before, after))
    forward, column = (end - start) / (after.time - before.time), table.figure[0].column
    if abs(end - start) > _ROUNDING and not _LOWEST_FORWARD < forward < _HIGHEST_FORWARD:
        first = 1 if before.row is after.row else before.row[1][column]
        pair = f"{first} at {before.label} and {after.row[1][column]} at {after.label}"
        raise table.sheet.error(after.row, column, f"{pair} imply a forward rate of {forward:.0%}; check both")


def _points(table: RateTable, origin: datetime.date | None, unit: Unit | None) -> list[_Point]:
    """The rows in play, by increasing time."""
    sheet, pillar = table.sheet, table.pillars(origin is not None)
    found = {row[0]: figures.filled(sheet, row, table.figure) for row in sheet.rows}
    if not any(found.values()):
        raise sheet.error(None, table.figure[0].column, "the column is empty")
    rows.drop(sheet, [row for row in sheet.rows if not found[row[0]]], pillar.column, "with no rate")
    measure, option = (_FACTORS, None) if table.kind == "factor" else (_RATES, unit)
    decimals = Decimals(table.columns, (cell for own in found.values() for cell in own), measure, option)
    points: dict[float, _Point] = {}
    for row in sheet.rows:
        point = _Point(*_pillar(table, row, pillar, origin), decimals.mid(found[row[0]]), row)
        if point.time in points or not 0 <= point.time <= 200:
            fault = "repeated" if point.time in points else "not within 200 years from today"
            raise sheet.error(row, pillar.column, f"{row[1][pillar.column]} is {fault}")
        _check_value(table, point)
        points[point.time] = point
    if max(points) == 0:
        raise sheet.error(None, pillar.column, "a discount curve needs a pillar after time 0")
    return sorted(points.values())


def _quotes(table: RateTable, day: datetime.date | None, origin: datetime.date | None, unit: Unit | None) -> RateQuotes:
    table.check_one_currency()
    if table.kind == "par" and origin is None:
        raise InputError(f"{table.sheet.source}: par rates need today's date; {_SET_TODAY}")
    points = _points(table, origin, unit)
    start = (
        [points[0]._replace(time=0.0, label="time 0", value=1.0)] if table.kind == "factor" and points[0].time else []
    )
    for before, after in pairwise(start + points):
        _check_step(table, before, after)
    times, tenors, values, _ = map(list, zip(*points, strict=True))
    return RateQuotes(tenors, times, values, table.kind, table.convention, origin, day)


def read_rates(
    path: Source,
    *,
    today: DateLike | None = None,
    unit: Unit | None = None,
    convention: RateConvention | None = None,
    **options: Unpack[FileOptions],
) -> RateQuotes:
    """What `read_discount` builds its curve from, with the notes and the role of each column."""
    origin = None if today is None else as_date("today", today)
    if origin is not None and options.get("date") is None:
        options["date"] = ValuationDate.of(origin)
    check_unit("unit", unit)
    table = RateTable(path, convention, options)
    day = rows.keep_date(table.sheet, table.date)
    if day and origin and day != origin:
        table.sheet.note(rows.other_date(day, origin), urgent=True)
    return table.columns.accounted([_quotes(table, day, origin or day, unit)])[0]


def read_rate_history(
    path: Source, *, unit: Unit | None = None, convention: RateConvention | None = None, **options: Unpack[FileOptions]
) -> list[RateQuotes]:
    """The rates of every date in a file, earliest first, each with the notes of all."""
    check_unit("unit", unit)
    table = RateTable(path, convention, options)
    if table.date is None:
        raise table.columns.lacks("date column", "date")
    return table.columns.accounted([_quotes(table, day, day, unit) for day in rows.each_date(table.sheet, table.date)])


def read_discount(
    path: Source,
    *,
    today: DateLike | None = None,
    unit: Unit | None = None,
    convention: RateConvention | None = None,
    **options: Unpack[FileOptions],
) -> DiscountCurve:
    """Read discount factors or continuously compounded zero rates against tenors, years or dates; or par rates.

    Par rates need a `convention` of `bootstrap_discount`. Dates count ACT/365F from `today`, by default the file's
    date. Plain rates are percent if any is above 1; otherwise the file or `unit` must say. Other options are those
    of `read_quotes`. A curve has no notes, so each is a warning; `read_rates` returns them instead.
    """
    quotes = read_rates(path, today=today, unit=unit, convention=convention, **options)
    for note in quotes.notes:
        warnings.warn(note, stacklevel=2)
    return quotes.curve()
