"""Files of discount factors or zero rates."""

import math
from typing import Unpack

from ..._market.dates import DateLike, as_date, years_between
from ..._market.discount import DiscountCurve
from . import cells
from .cells import Unit
from .quotes import TENOR
from .sheet import AS_OF, FileOptions, PathLike, Sheet, check_unit

_ALIASES = {
    "date": AS_OF,
    "pillar": f"{TENOR}|time|t|pillar|(maturity|pillar|end) date",
    "factor": "(discount )?factors?|df|discount",
    "rate": "(zero|spot)( rates?)?|rates?|yield",
}


def read_discount(
    path: PathLike, *, today: DateLike | None = None, unit: Unit | None = None, **options: Unpack[FileOptions]
) -> DiscountCurve:
    """Read discount factors, or continuously compounded zero rates, against tenors, years or dates.

    Dates count ACT/365F from `today`. Plain rates are percent if any is above 1; otherwise the heading
    or `unit` must say. Other options are those of `read_quotes`.
    """
    check_unit("unit", unit)
    sheet = Sheet(path, "headings such as tenor, rate, or date, factor", _ALIASES, **options)
    pillar, dated, factor = sheet.column("pillar"), sheet.column("date"), sheet.column("factor")
    column = sheet.column("rate") if factor is None else factor
    pillar, dated = (dated, None) if pillar is None else (pillar, dated)
    if pillar is None or column is None:
        raise sheet.lacks("tenor or date column" if pillar is None else "factor or rate column")
    day = sheet.keep_date(dated)
    origin = day if today is None else as_date("today", today)
    found = [(row, number) for row in sheet.rows if (number := sheet.number(row, column)) is not None]
    if not found:
        raise sheet.error(None, column, "the column is empty")
    unit = sheet.unit(column) if factor is not None else unit or sheet.unit(column)
    plain = [(row, abs(number.amount)) for row, number in found if number.unit is None and number.amount]
    if factor is None and unit is None and plain:
        row, largest = max(plain, key=lambda cell: cell[1])
        if largest <= 1:
            raise sheet.error(
                row, column, f"{row[1][column]} may be a decimal or percent; set the option unit to say which"
            )
        unit = "percent"
    points: dict[float, float] = {}
    for row, number in found:
        if not cells.date_readings(row[1][pillar]):
            time = sheet.years(row, pillar)
        elif origin is None:
            raise sheet.error(
                row, pillar, "a dated pillar needs today's date; set the option today (contract.trade_date in a config)"
            )
        else:
            time = years_between(origin, sheet.day(row, pillar))
        if not 0 <= time <= 200 or time in points:
            raise sheet.error(
                row,
                pillar,
                f"{row[1][pillar]} is " + ("repeated" if time in points else "not within 200 years from today"),
            )
        value = number.value(unit or "decimal")
        if not (0 < value < 10 if factor is not None else abs(value) <= 1):
            raise sheet.error(
                row,
                column,
                f"{row[1][column]} is not a "
                + ("rate within 100%" if factor is None else "discount factor such as 0.97"),
            )
        points[time] = math.exp(-value * time) if factor is None else value
    return DiscountCurve(sorted(points), [points[time] for time in sorted(points)])
