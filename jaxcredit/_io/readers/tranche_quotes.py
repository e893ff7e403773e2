"""Files of tranche quotes."""

import dataclasses
import datetime
import re
from typing import NamedTuple, Unpack

import numpy as np
from jaxtyping import Float

from ..._core.errors import InputError
from ..._market.dates import tenor_label
from . import cells
from .cells import Unit
from .decoding import Row
from .quotes import TENOR, spread_values
from .sheet import AS_OF, FileOptions, PathLike, Sheet, check_unit, listed

_ALIASES = {
    "date": AS_OF,
    "tenor": TENOR,
    "attach": "attach(ment)?( point)?|lower|k1",
    "detach": "detach(ment)?( point)?|upper|k2",
    "tranche": "tranches?",
    "upfront": "up ?front( fee| payment)?|points( upfront)?",
    "spread": "(par |running |mid )?spread",
    "coupon": "(running |fixed )?coupon|running",
    "index": "index( mid)?( spread)?",
    "last": "index last",
}
_RANGE = re.compile(
    r"(?<![0-9.,])([0-9]+(?:[.,][0-9]+)?) ?%? ?(?:[-\u2013 ]|to) ?([0-9]+(?:[.,][0-9]+)?)(?![0-9.,\u2013/-])"
)
_STANDARD_COUPONS = (0.0025, 0.01, 0.03, 0.05)


@dataclasses.dataclass(frozen=True)
class TrancheQuotes:
    """Decimals, from the bottom tranche up. A quote is an upfront where `coupon` is not zero, else a par spread.

    `index_spread` and `tenor` (years) are None if the file has none. `notes` says what was left out.
    """

    attach: Float[np.ndarray, " tranches"]
    detach: Float[np.ndarray, " tranches"]
    coupon: Float[np.ndarray, " tranches"]
    quotes: Float[np.ndarray, " tranches"]
    index_spread: float | None = None
    tenor: float | None = None
    date: datetime.date | None = None
    notes: tuple[str, ...] = ()


class _Line(NamedTuple):
    """Where one tranche's figures stand; `column` is the cell that errors point at."""

    strikes: tuple[float, float] | None
    row: Row
    column: int
    upfront: int | None
    spread: int | None
    coupon: int | None


def _range(text: str) -> tuple[float, float] | None:
    """The strikes in a label such as "3-7%" or "Mezz_3_7_Spread"."""
    match = _RANGE.search(cells.folded(text[:80]))
    if match is None:
        return None
    low, high = (
        cells.Number(cells.number(part.replace(",", "."), ".").amount, "percent").value() for part in match.groups()
    )
    return low, high


def _headed(header: list[str]) -> dict[int, tuple[float, float]]:
    named = (k for k, text in enumerate(header) if re.search("spread|up ?front|coupon|running", cells.folded(text)))
    return {k: strikes for k in named if (strikes := _range(header[k])) is not None}


def _wide_lines(sheet: Sheet, headed: dict[int, tuple[float, float]]) -> list[_Line]:
    if len(sheet.rows) > 1:
        raise sheet.error(sheet.rows[1], min(headed), f"it repeats the date and tenor of row {sheet.rows[0][0]}")
    lines = []
    for strikes in dict.fromkeys(headed.values()):
        columns: dict[str, int] = {}
        for k in (k for k in headed if headed[k] == strikes):
            words = cells.folded(sheet.header[k])
            kind = "upfront" if re.search("up ?front", words) else "spread" if "spread" in words else "coupon"
            if columns.setdefault(kind, k) != k:
                raise sheet.error(None, k, f"it repeats the column {sheet.header[columns[kind]]!r}")
        lines.append(
            _Line(strikes, sheet.rows[0], min(columns.values()), *map(columns.get, ("upfront", "spread", "coupon")))
        )
    return lines


def strike_unit(sheet: Sheet, columns: tuple[int, int]) -> Unit:
    """Plain strikes are percentages if a heading says so or any is above 1."""
    texts = {row[k] for _, row in sheet.rows for k in columns}
    numbers = (
        cells.number(text, marks[0])
        for text in texts
        if len(text) < 20 and "e" not in text.lower() and (marks := cells.decimal_marks(text))
    )
    large = any(number.unit is None and number.amount > 1 for number in numbers)
    return sheet.unit(columns[0]) or sheet.unit(columns[1]) or ("percent" if large else "decimal")


def _long_lines(sheet: Sheet) -> list[_Line]:
    low, high, label = (sheet.column(kind) for kind in ("attach", "detach", "tranche"))
    figures = [sheet.column(kind) for kind in ("upfront", "spread", "coupon")]
    if figures == [None] * 3:
        raise sheet.lacks("upfront or spread column")
    lines = []
    for row in sheet.rows:
        strikes, is_index = None, any(cells.folded(cell) == "index" for cell in row[1])
        if low is not None and high is not None:
            ends, unit = (
                [] if is_index else [sheet.number(row, k) for k in (low, high)],
                strike_unit(sheet, (low, high)),
            )
            if ends and ends[0] is not None and ends[1] is not None:
                strikes = ends[0].value(unit), ends[1].value(unit)
            column = low
        elif label is not None:
            strikes, column = _range(row[1][label]), label
        else:
            raise sheet.lacks("attach and detach columns")
        if strikes is None and not is_index:
            raise sheet.error(row, column, "the tranche needs an attachment and a detachment, such as 3-7%")
        lines.append(_Line(strikes, row, column, *figures))
    return lines


def _keep_tenor(sheet: Sheet, tenor: str | float | None) -> float | None:
    found = cells.tenor(tenor) if isinstance(tenor, str) else (tenor, "")
    if found is None:
        raise InputError(f"tenor must be text such as '5Y' or a number of years, got {tenor!r}")
    chosen, column = found[0], sheet.column("tenor")
    if column is None:
        return chosen
    present = sorted({sheet.years(row, column) for row in sheet.rows})
    chosen = present[0] if chosen is None and len(present) == 1 else chosen
    if chosen not in present:
        raise sheet.error(None, column, f"set the option tenor to one of {listed([tenor_label(t) for t in present])}")
    sheet.rows = [row for row in sheet.rows if sheet.years(row, column) == chosen]
    return chosen


def _upfronts(sheet: Sheet, lines: list[_Line], unit: Unit | None) -> dict[int, float]:
    found = {
        k: (line, line.upfront, n)
        for k, line in enumerate(lines)
        if line.upfront is not None and (n := sheet.number(line.row, line.upfront))
    }
    plain = [(line, c, n) for line, c, n in found.values() if not (n.unit or unit or sheet.unit(c))]
    if plain and 0 < max(abs(n.amount) for _, _, n in plain) < 1:
        line, column, _ = max(plain, key=lambda cell: abs(cell[2].amount))
        advice = "set the option upfront_unit to 'decimal' or 'percent'"
        raise sheet.error(
            line.row, column, f"{line.row[1][column]} looks like a decimal, but plain upfronts are percent; {advice}"
        )
    return {k: n.value(unit or sheet.unit(c) or "percent") for k, (_, c, n) in found.items()}


def read_tranche_quotes(
    path: PathLike,
    *,
    tenor: str | float | None = None,
    coupon: float | None = None,
    unit: Unit | None = None,
    upfront_unit: Unit | None = None,
    **options: Unpack[FileOptions],
) -> TrancheQuotes:
    """Read one capital structure: a row a tranche, or columns such as `Mezz_3_7_Spread`.

    A tranche with an upfront takes its coupon from a coupon column, from `coupon` (a decimal), or
    from its spread if that is a standard coupon. Plain spreads are basis points and plain upfronts
    percent, unless the heading or `unit` and `upfront_unit` say otherwise. Other options are those
    of `read_quotes`.
    """
    check_unit("unit", unit)
    check_unit("upfront_unit", upfront_unit)
    if coupon is not None and not (isinstance(coupon, int | float) and 0 < coupon < 1):
        raise InputError(f"coupon must be above 0 and below 1, got {coupon!r}; write 100 bp as 0.01")
    wanted = "headings such as attach, detach, upfront, spread, or 0-3 upfront, 3-7 spread"
    sheet = Sheet(path, wanted, _ALIASES, lambda header: len(_headed(header)), **options)
    day, years = sheet.keep_date(sheet.column("date")), _keep_tenor(sheet, tenor)
    lines = _wide_lines(sheet, headed) if (headed := _headed(sheet.header)) else _long_lines(sheet)
    index = next((k for k in map(sheet.column, ("index", "last")) if k is not None), None)
    if index is not None and headed:
        lines.append(_Line(None, sheet.rows[0], index, None, index, None))
    found = [
        (line.row, k, n) for line in lines for k in line[-2:] if k is not None and (n := sheet.number(line.row, k))
    ]
    rates = dict(zip(((row[0], k) for row, k, _ in found), spread_values(sheet, found, unit), strict=True))
    upfronts, index_spread = _upfronts(sheet, lines, upfront_unit), None
    table: dict[tuple[float, float], tuple[float, float]] = {}
    for k, line in enumerate(lines):
        spread, running = (None if c is None else rates.get((line.row[0], c)) for c in (line.spread, line.coupon))
        if line.strikes is None:
            index_spread = running if spread is None else spread
            continue
        label = f"the {100 * line.strikes[0]:g}-{100 * line.strikes[1]:g}% tranche"
        if not 0 <= line.strikes[0] < line.strikes[1] <= 1:
            raise sheet.error(line.row, line.column, f"{label} must attach below its detachment, within 0 to 100%")
        if line.strikes in table:
            raise sheet.error(line.row, line.column, f"{label} is repeated")
        if line.strikes == (0, 1) or (k not in upfronts and spread is None and running is None):
            sheet.notes.append(
                f"{sheet.path.name}: {label} "
                + ("is the index" if line.strikes == (0, 1) else "has no quote")
                + ", and was left out"
            )
        elif k not in upfronts or (upfronts[k] == 0 and not running and spread):
            table[line.strikes] = 0.0, (running or 0.0) if spread is None else spread
        elif paid := running or coupon or (spread if spread in _STANDARD_COUPONS else None):
            table[line.strikes] = paid, upfronts[k]
        else:
            raise sheet.error(
                line.row,
                line.column,
                f"{label} has an upfront but no running coupon; set the option coupon (coupon_bp in a config)",
            )
    if not table:
        raise InputError(f"{path} has no tranche with a quote")
    lows, highs, coupons, quotes = np.array([(*strikes, *table[strikes]) for strikes in sorted(table)]).T
    return TrancheQuotes(lows, highs, coupons, quotes, index_spread, years, day, tuple(sheet.notes))
