"""Tenors that are split over two columns, as in Term 18 and Unit MO."""

from ..messages import assigning, listed
from . import cells, words
from .columns import UNUSED, Columns
from .headings import TENOR_UNIT
from .telltales import is_description

_HEADINGS = words.Vocabulary(unit="(tenor|term|maturity|time|period)? (units?|periods?|uom)|(tenor|term) type")


def _holds_periods(columns: Columns, column: int) -> bool:
    values = columns.sheet.values(column)
    return bool(values) and all(map(words.PERIODS.knows, values))


def _unit_column(columns: Columns, tenors: list[int]) -> int | None:
    """The column whose heading says that it holds the units. Under another heading, months or days are refused."""
    sheet = columns.sheet
    if (assigned := columns.find(TENOR_UNIT.name)) is not None:
        return assigned
    found = [k for k in columns.free() if k not in tenors and _holds_periods(columns, k)]
    headed = [k for k in found if _HEADINGS.knows(sheet.header[k])]
    if len(headed) == 1:
        columns.take(headed[0], TENOR_UNIT.name)
        return headed[0]
    for column in found:
        heading, values = sheet.heading(column), sheet.values(column)
        if not columns.is_claimed(column) and any(words.PERIODS.meaning(value) != "Y" for value in values):
            advice = f"add {assigning(TENOR_UNIT.name, heading)}, or else {assigning(UNUSED, heading)}"
            message = f"it may hold the units of {sheet.heading(tenors[0])!r} ({listed(values, 6)}); {advice}"
            if not is_description(heading):
                raise sheet.error(None, column, message)
            sheet.note(f"column {heading!r}: {message}", urgent=True)
    return None


def join_tenor_units(columns: Columns, role: str) -> None:
    """Write each row's unit after its plain tenor, so that 18 beside MO is read like 18M."""
    sheet = columns.sheet

    def is_plain(text: str) -> bool:
        return cells.is_number(text) and not cells.date_readings(text)

    claims = (claim for claim in columns.claims(role) if claim.facts.period is None)
    tenors = [claim.column for claim in claims if any(map(is_plain, sheet.values(claim.column)[:500]))]
    if not tenors or (units := _unit_column(columns, tenors)) is None:
        return
    for row in sheet.rows:
        for column in (k for k in tenors if is_plain(row[1][k])):
            if (period := words.PERIODS.meaning(text := row[1][units])) is None:
                raise sheet.error(row, units, f"it must be days, weeks, months or years, got {text!r:.40}")
            row[1][column] = row[1][column].removesuffix(".0") + period
