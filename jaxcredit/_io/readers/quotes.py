"""Files of CDS par spreads."""

import dataclasses
import datetime
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple, Unpack

import numpy as np
from jaxtyping import Float

from ..._core.errors import InputError
from ..._market.dates import MAX_YEARS, tenor_label
from . import cells
from .cells import Number, Unit
from .decoding import Row
from .sheet import AS_OF, NAME, FileOptions, PathLike, Sheet, check_unit, heading

MAX_NAMES = 100_000
MAX_TENORS = 120
TENOR = "tenor|maturity|term|years|months|(tenor|maturity) (years|months)"
_ALIASES = {
    "name": NAME,
    "date": AS_OF,
    "tenor": TENOR,
    "spread": "(cds |par |mid |quoted )*(spreads?|quotes?|mid)|cds|value|rate|level",
    "recovery": "(cds )?recovery( rate)?|rr|rec",
}
_NOT_SPREADS = re.compile(r"upfront|recovery|price|chang|chg|prob|hazard|surviv|vol|\b(pd|bid|ask|offer)\b")


@dataclasses.dataclass(frozen=True)
class Quotes:
    """Par spreads as decimals, names by increasing tenors (in years), with NaN where there is no quote.

    `recovery` has one rate for each name, or is None if neither the file nor the caller gave any.
    `notes` says what was left out or assumed.
    """

    names: list[str]
    tenors: Float[np.ndarray, " tenors"]
    spreads: Float[np.ndarray, "names tenors"]
    recovery: Float[np.ndarray, " names"] | None = None
    date: datetime.date | None = None
    notes: tuple[str, ...] = ()

    @property
    def quoted(self) -> np.ndarray:
        """True where there is a quote; pass it to `bootstrap`."""
        return ~np.isnan(self.spreads)


class _Entry(NamedTuple):
    name: str
    years: float
    row: Row
    column: int


def _tenor_headings(header: list[str]) -> dict[int, float]:
    """The years of each heading that is a tenor. Bare numbers count only beside a heading for the names."""
    found = {k: t[0] for k, t in enumerate(map(cells.tenor, header)) if t and not _NOT_SPREADS.search(t[1])}
    if not found and any(re.fullmatch(NAME, heading(cell)) for cell in header):
        bare = (k for k, cell in enumerate(header) if re.fullmatch(r"[0-9]{1,3}([.,][0-9]{1,2})?", cell))
        return {k: float(header[k].replace(",", ".")) for k in bare}
    return found


def _name_column(sheet: Sheet, taken: set[int | None]) -> int | None:
    """The column headed as names, or else the first that holds text."""
    if (column := sheet.column("name")) is not None:
        return column
    others = (k for k in range(len(sheet.header)) if k not in taken)
    return next((k for k in others if any(row[k] and not cells.decimal_marks(row[k]) for _, row in sheet.rows)), None)


def _entries(sheet: Sheet, taken: set[int | None]) -> list[_Entry]:
    """Every cell that may hold a spread: a column a tenor, a row a quote, or a column a name."""
    wide, tenor, spread = _tenor_headings(sheet.header), sheet.column("tenor"), sheet.column("spread")
    if not wide and tenor is None:
        raise sheet.lacks("tenor")
    if not wide and spread is None:
        if sheet.column("name") is not None:
            raise sheet.lacks("spread column")
        names = {k: text for k, text in enumerate(sheet.header) if text and k not in {tenor, *taken}}
        assert tenor is not None
        return [_Entry(name, sheet.years(row, tenor), row, k) for k, name in names.items() for row in sheet.rows]
    taken |= set(wide) or {tenor, spread}
    column = _name_column(sheet, taken)
    if unused := [text for k, text in enumerate(sheet.header) if text and k not in {column, *taken}]:
        sheet.notes.append(f"{sheet.path.name}: columns not used: {', '.join(unused):.200}")
    entries = []
    for count, row in enumerate(sheet.rows, 1):
        name = f"name {count if wide else 1}" if column is None else str(row[1][column])
        if column is not None and not name:
            raise sheet.error(row, column, "the name is missing")
        if wide:
            entries += [_Entry(name, years, row, k) for k, years in wide.items()]
        elif tenor is not None and spread is not None:
            entries.append(_Entry(name, sheet.years(row, tenor), row, spread))
    return entries


def spread_values(sheet: Sheet, found: Sequence[tuple[Row, int, Number]], unit: Unit | None) -> list[float]:
    """Spreads as decimals. A plain number is in the caller's unit, its heading's or the title's, or else in bp."""
    titled = cells.stated_unit(" ".join([sheet.title, sheet.header[0]]))
    units = {column: unit or sheet.unit(column) or titled for column in {column for _, column, _ in found}}
    plain = [cell for cell in found if cell[2].unit is None and units[cell[1]] is None and cell[2].amount > 0]
    if plain and (
        min(cell[2].amount for cell in plain) < 0.1 or statistics.median(cell[2].amount for cell in plain) < 2
    ):
        row, column, _ = min(plain, key=lambda cell: cell[2].amount)
        raise sheet.error(
            row,
            column,
            f"{row[1][column]} looks like a decimal or a percentage, but plain spreads are basis points; "
            "set the option unit to 'decimal', 'percent' or 'bp'",
        )
    values = [number.value(units[column] or "bp") for _, column, number in found]
    for (row, column, _), value in zip(found, values, strict=True):
        if not 0 <= value < 100:
            raise sheet.error(row, column, f"a spread must be from 0 to 1,000,000 bp, got {value * 1e4:,g} bp")
    return values


def recovery_value(sheet: Sheet, row: Row, column: int, advice: str) -> float | None:
    """A recovery rate as a decimal, or None for a blank cell."""
    if (number := sheet.number(row, column)) is None:
        return None
    if not 0 <= (value := number.value(sheet.unit(column) or "decimal")) < 1:
        hint = "it looks like a coupon in bp" if value in (100, 500) else "write 40% as 0.4 or 40%"
        raise sheet.error(row, column, f"{row[1][column]} is not a recovery rate; {hint}. {advice}")
    return value


def _recoveries(sheet: Sheet, column: int, entries: list[_Entry]) -> list[float]:
    advice = "To ignore this column, set the option recovery, for example to 0.4"
    rates: dict[str, float | None] = {}
    rows = {(entry.name, entry.row[0]): entry.row for entry in entries}
    for (name, _), row in rows.items():
        rate, known = recovery_value(sheet, row, column, advice), rates.get(name)
        if None not in (rate, known) and rate != known:
            raise sheet.error(row, column, f"{name} already has the recovery {known:g}")
        rates[name] = known if rate is None else rate
    for (name, _), row in rows.items():
        if rates[name] is None:
            raise sheet.error(row, column, f"{name} has no recovery. {advice}")
    return [rate for rate in rates.values() if rate is not None]


def read_quotes(
    path: PathLike, *, unit: Unit | None = None, recovery: float | None = None, **options: Unpack[FileOptions]
) -> Quotes:
    """Read par spreads from CSV, TSV or xlsx, with a column for each tenor or a row for each quote.

    Plain numbers are basis points, unless the heading or `unit` ("bp", "percent", "decimal") says
    otherwise. `recovery` replaces the file's recovery column. Every reader also takes `date` (which
    date's rows to read), `date_order` ("dmy", "mdy"), `decimal` (".", ","), `encoding` and `sheet`.
    """
    if recovery is not None and not (isinstance(recovery, int | float) and 0 <= recovery < 1):
        raise InputError(f"recovery must be at least 0 and below 1, got {recovery!r}; write 40% as 0.4")
    sheet = _sheet(path, unit, options)
    return _quotes(sheet, sheet.keep_date(sheet.column("date")), unit, recovery)


def read_history(path: PathLike, *, unit: Unit | None = None, **options: Unpack[FileOptions]) -> list[Quotes]:
    """The spreads of every date in a file, earliest first. Recoveries are not read."""
    sheet, history = _sheet(path, unit, options), []
    if (column := sheet.column("date")) is None:
        raise sheet.lacks("date column")
    for day, rows in sheet.by_date(column).items():
        sheet.rows = rows
        history.append(_quotes(sheet, day, unit, 0.0))
    return history


def _sheet(path: PathLike, unit: Unit | None, options: FileOptions) -> Sheet:
    check_unit("unit", unit)
    wanted = "headings such as name, 1Y, 5Y, or name, tenor, spread"
    return Sheet(path, wanted, _ALIASES, lambda header: len(_tenor_headings(header)), **options)


def _quotes(sheet: Sheet, day: datetime.date | None, unit: Unit | None, recovery: float | None) -> Quotes:
    path, dated, recovered = sheet.path, sheet.column("date"), sheet.column("recovery")
    if len(sheet.rows) > MAX_NAMES and sheet.column("tenor") is None:
        raise InputError(f"{path} has {len(sheet.rows):,} names; the limit is {MAX_NAMES:,}")
    entries = _entries(sheet, {dated, recovered})
    firsts = {entry.name: entry for entry in reversed(entries)}
    names = {name: k for k, name in enumerate(dict.fromkeys(entry.name for entry in entries))}
    for what, count, limit in (
        ("names", len(names), MAX_NAMES),
        ("tenors", len({e.years for e in entries}), MAX_TENORS),
    ):
        if not 0 < count <= limit:
            raise InputError(f"{path} has {count:,} {what}; it needs at least 1, and the limit is {limit:,}")
    seen: dict[tuple[str, float], _Entry] = {}
    for entry in entries:
        label = tenor_label(entry.years)
        if (earlier := seen.setdefault((entry.name, entry.years), entry)) is not entry:
            if earlier.row is entry.row:
                raise sheet.error(None, entry.column, f"it repeats the column {sheet.header[earlier.column]!r}")
            raise sheet.error(
                entry.row, entry.column, f"the {label} quote of {entry.name} is repeated from row {earlier.row[0]}"
            )
    filled = [(entry, number) for entry in entries if (number := sheet.number(entry.row, entry.column)) is not None]
    for entry, _ in filled:
        if not 0 < entry.years <= MAX_YEARS:
            raise sheet.error(
                entry.row, entry.column, f"a tenor must be above 0 and at most {MAX_YEARS} years, got {entry.years:g}"
            )
    values = spread_values(sheet, [(entry.row, entry.column, number) for entry, number in filled], unit)
    tenors = {years: k for k, years in enumerate(sorted({entry.years for entry, _ in filled}))}
    spreads = np.full((len(names), len(tenors)), np.nan)
    for (entry, _), value in zip(filled, values, strict=True):
        spreads[names[entry.name], tenors[entry.years]] = value
    for name, row in zip(names, spreads, strict=True):
        if np.isnan(row).all():
            raise sheet.error(
                firsts[name].row, firsts[name].column, f"{name} has no quote at any tenor; fill it in or remove it"
            )
    if re.fullmatch("(grand )?total|sum|average|mean", cells.folded(last := list(names)[-1])) and len(names) > 2:
        above = np.nansum(spreads[:-1], axis=0)
        if any(np.isclose(spreads[-1], above / count, rtol=1e-3).any() for count in (1, len(names) - 1)):
            raise sheet.error(firsts[last].row, firsts[last].column, f"{last} sums up the rows above; remove that row")
    rates = None if recovery is None else np.full(len(names), float(recovery))
    if recovery is None and recovered is not None:
        rates = np.array(_recoveries(sheet, recovered, entries))
    return Quotes(list(names), np.array(list(tenors)), spreads, rates, day, tuple(sheet.notes))
