"""Columns of figures: bid and ask, and the unit of plain numbers."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..files.decoding import Row
from ..messages import assigning
from .cells import Number, Unit, is_number
from .columns import ASSIGNED, Claim, Columns
from .sheet import Sheet

INDEX_COUPONS = (0.01, 0.05)
STANDARD_COUPONS = (0.0025, 0.03, *INDEX_COUPONS)
# Under a title's loose %, the median spread below which figures are percent, and that from which they are bp.
_LOOSE_PERCENT, _LIKELY_PERCENT = (10, 20), (35, 35)
Figure = tuple[Claim, ...]
"""Where one figure stands: in a column, or in a bid and an ask."""


class Cell(NamedTuple):
    row: Row
    claim: Claim
    number: Number


def figure(columns: Columns, claims: Sequence[Claim], label: str) -> Figure | None:
    """The best of the claims to one figure: a mid, then a last level, then a bid with an ask."""
    whole = [claim for claim in claims if claim.facts.side not in ("bid", "ask")]
    sides = {side: [claim for claim in claims if claim.facts.side == side] for side in ("bid", "ask")}
    assigned = [claim for claim in claims if claim.rank == ASSIGNED]
    if not whole or (assigned and not any(claim in whole for claim in assigned)):
        bid, ask = (columns.settle(rivals, f"{label} {side}") for side, rivals in sides.items())
        return (bid, ask) if bid and ask else None
    best = columns.settle(whole, label, lambda claim: claim.facts.side == "last")
    return (best,) if best else None


def take(columns: Columns, source: Figure, label: str) -> None:
    for claim in source:
        columns.take(claim.column, f"{label} {claim.facts.side}" if len(source) == 2 else label)


def _number_or_mid(sheet: Sheet, row: Row, column: int) -> Number | None:
    """A cell such as 50/54 holds a bid and an ask, if they are close enough to be that."""
    sides = [side.strip() for side in row[1][column].split("/")]
    if len(sides) == 2 and all(map(is_number, sides)):
        bid, ask = (sheet.number(row, column, side) for side in sides)
        if bid and ask and bid.unit in (None, ask.unit) and bid.amount <= ask.amount <= 2 * bid.amount:
            sheet.note("a cell with two numbers, such as 50/54, is read as their mean")
            return ask._replace(amount=(bid.amount + ask.amount) / 2)
    return sheet.number(row, column)


def filled(sheet: Sheet, row: Row, source: Figure | None) -> list[Cell]:
    """The cells of a figure in a row; none if it is missing there, or has only one side."""
    numbers = ((claim, _number_or_mid(sheet, row, claim.column)) for claim in source or ())
    found = [Cell(row, claim, number) for claim, number in numbers if number is not None]
    if source and 0 < len(found) < len(source):
        sheet.note(f"a quote with only one of {' and '.join(sheet.heading(c.column) for c in source)} is left out")
        return []
    return found


class Measure(NamedTuple):
    """A kind of figure. `usual` gives the unit that plain numbers of these sizes are in, or None if it is in doubt.

    `subject` is a pattern for what a title calls them. With `general`, a title need not name them to count.
    `out_of_range` is the message for a value beyond the `limits`.
    """

    name: str
    option: str
    subject: str
    usual: Callable[[list[float]], Unit | None]
    doubt: str
    general: bool = False
    limits: tuple[float, float] = (-math.inf, math.inf)
    out_of_range: str = ""


def _spread_unit(sizes: list[float]) -> Unit | None:
    return "bp" if min(sizes) >= 0.1 and statistics.median(sizes) >= 2 else None


SPREADS = Measure(
    "spreads",
    "unit",
    "spreads?|quotes?|levels?|premiums?|premia|cds|curves?",
    _spread_unit,
    "looks like a decimal or a percentage, but plain spreads are basis points",
    general=True,
    limits=(0, 100),
    out_of_range="a spread must be from 0 to 1,000,000 bp",
)
UPFRONTS = Measure(
    "upfronts",
    "upfront_unit",
    "up ?fronts?",
    lambda sizes: "percent" if max(sizes) >= 1 else None,
    "looks like a decimal, but plain upfronts are percent",
    limits=(-5, 1),
    out_of_range="an upfront must be at most 100%",
)
PRICES = Measure(
    "prices",
    "upfront_unit",
    "prices?",
    lambda sizes: "percent" if max(sizes) > 2 else None,
    "looks like a decimal, but plain prices are percent of par",
    limits=(0, 5),
    out_of_range="a price must be from 0 to 500%",
)


def _plain_unit(columns: Columns, plain: list[Cell], measure: Measure) -> Unit | None:
    """The unit of numbers whose cell, heading and option say nothing: the title's, or else the usual one."""
    sheet, sizes = columns.sheet, [float(abs(cell.number.amount)) for cell in plain if cell.number.amount]
    stated, footnote = (lines.unit(measure.subject, measure.general) for lines in (sheet.title, sheet.footnotes))
    if stated is not None and stated.sure:
        return stated.unit
    if not sizes:
        return measure.usual([50.0])  # zero is zero in any unit
    usual, doubt = measure.usual(sizes), measure.doubt
    if footnote is not None and footnote.sure and footnote.unit != usual:
        usual, doubt = None, f"may be in {footnote.unit}, as a footnote says"
    elif stated is not None and stated.unit != usual:
        # Loose words settle spreads that are too small for bp, and do not unsettle those that are large enough.
        most_percent, least_bp = _LIKELY_PERCENT if stated.likely else _LOOSE_PERCENT
        if measure is SPREADS and stated.unit == "percent" and statistics.median(sizes) < most_percent:
            usual = None
        if measure is SPREADS and (usual is None or statistics.median(sizes) >= least_bp):
            sheet.note(
                f"the title mentions {stated.unit}; going by their size, the spreads are in {usual or stated.unit}",
                urgent=True,
            )
            return usual or stated.unit
        usual, doubt = None, f"may be in {stated.unit}, as the title mentions"
    if usual is None:
        row, claim, _ = min((cell for cell in plain if cell.number.amount), key=lambda cell: abs(cell.number.amount))
        advice = f"set the option {measure.option} to 'decimal', 'percent' or 'bp'"
        raise sheet.error(row, claim.column, f"{row[1][claim.column]} {doubt}; {advice}")
    return usual


def _note_percent_among_bp(sheet: Sheet, found: list[Cell]) -> None:
    """Runs show distressed names as upfronts in percent, among the others' spreads in basis points."""
    for row, claim, number in found:
        if number.unit == "percent" and number.amount >= 5:
            advice = f"write an upfront as {number.amount} pts"
            sheet.note(f"{row[1][claim.column]} on row {row[0]} was read as a spread; {advice}", urgent=True)
            return


class Decimals:
    """Figures of one measure as decimals. A unit comes from the cell, the option, the heading or the title.

    With `record`, the units become those of the columns.
    """

    def __init__(
        self, columns: Columns, cells: Iterable[Cell], measure: Measure, option: Unit | None, *, record: bool = True
    ):
        sheet, found = columns.sheet, list(cells)
        units = {cell.claim.column: cell.claim.facts.unit for cell in found}
        if option is not None:
            titled = sheet.title.unit(measure.subject, measure.general)
            said = {*units.values(), titled.unit if titled and titled.sure else None}
            if others := sorted(unit for unit in said if unit and unit != option):
                sheet.note(f"plain {measure.name} are read in {option}, as the option says; the file says {others[0]}")
            if any(cell.number.unit not in (None, option) for cell in found):
                sheet.note(f"{measure.name} with a unit in their cell keep it, against the option {measure.option}")
            units = dict.fromkeys(units, option)
        if plain := [cell for cell in found if cell.number.unit is None and units[cell.claim.column] is None]:
            units |= dict.fromkeys({cell.claim.column for cell in plain}, _plain_unit(columns, plain, measure))
            if measure is SPREADS and units[plain[0].claim.column] == "bp":
                _note_percent_among_bp(sheet, found)
        self._values: dict[tuple[int, int], float] = {}
        for row, claim, number in found:
            unit = number.unit or units[claim.column] or "decimal"
            if record:
                columns.record_unit(claim.column, unit)
            self._values[row[0], claim.column] = value = number.value(unit)
            if not measure.limits[0] <= value <= measure.limits[1]:
                raise sheet.error(row, claim.column, f"{measure.out_of_range}, got {number.amount:f} {unit}"[:200])

    def mid(self, cells: Sequence[Cell]) -> float:
        return sum(self._values[cell.row[0], cell.claim.column] for cell in cells) / len(cells)


def coupon(columns: Columns, row: Row, claim: Claim | None, unit: Unit | None = None) -> float | None:
    """A running coupon as a decimal. Plain ones are basis points; a small one needs its unit, or the option's."""
    sheet = columns.sheet
    if claim is None or (number := sheet.number(row, claim.column)) is None:
        return None
    small = 0 < number.amount < 20
    used = number.unit or claim.facts.unit or (unit if small else "bp")
    if used is None:
        advice = f"write 5% or 500bp, or add {assigning('coupon (%)', sheet.heading(claim.column))}"
        raise sheet.error(row, claim.column, f"{number.amount} may not be in basis points; {advice}")
    if not 0 <= (value := number.value(used)) < 1:
        raise sheet.error(row, claim.column, f"a coupon must be from 0 to 10,000 bp, got {value * 1e4:,g} bp")
    columns.record_unit(claim.column, used)
    return value


def strike_unit(sheet: Sheet, claims: Sequence[Claim]) -> Unit:
    """Plain attachments and detachments are percentages if a heading says so or any is above 1."""
    numbers = (sheet.number_or_none(row, claim.column) for row in sheet.rows for claim in claims)
    stated = next((claim.facts.unit for claim in claims if claim.facts.unit), None)
    return stated or ("percent" if any(n and n.unit is None and n.amount > 1 for n in numbers) else "decimal")
