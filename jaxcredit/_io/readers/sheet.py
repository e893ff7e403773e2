"""A table found in a file: its header, its rows, and cells read with their place in every error."""

import datetime
import functools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TypedDict, Unpack

from ..._core.errors import InputError
from ..._market.dates import DateLike
from . import cells
from .cells import DateOrder, Mark, Number, Unit, Unreadable
from .decoding import Row, Typed, decoded, read_bytes, text_rows, workbook_rows

PathLike = str | os.PathLike[str]
Aliases = Mapping[str, str]
"""For each kind of column, a pattern that its whole heading matches, in lower case and without its unit."""

AS_OF = "date|as ?of( date)?|(trade|quote|valuation|business|close) date"
NAME = "names?|ticker|company( name)?|issuer( name)?|(reference )?entity( name)?|obligor|firm|credit|short name"
_UNITS = r"\(.*\)|\[.*\]|%|\b(in )?(bps?|basis points?|pct|per ?cent|decimals?)\b"


class FileOptions(TypedDict, total=False):
    """What settles an ambiguous file."""

    date: DateLike | None
    date_order: DateOrder | None
    decimal: Mark | None
    encoding: str | None
    sheet: str | None


def heading(text: str) -> str:
    """A heading without its case, unit and punctuation."""
    return " ".join(re.sub(r"[^\w]", " ", re.sub(_UNITS, " ", cells.folded(text[:200]))).split())


def check_unit(name: str, unit: str | None) -> None:
    if unit not in (None, "bp", "percent", "decimal"):
        raise InputError(f"{name} must be 'bp', 'percent' or 'decimal', got {unit!r}")


def _check_options(options: FileOptions) -> None:
    if unknown := options.keys() - FileOptions.__annotations__.keys():
        raise InputError(f"{min(unknown)} is not an option; files take {', '.join(FileOptions.__annotations__)}")
    for name, choices in (("decimal", (".", ",")), ("date_order", ("dmy", "mdy"))):
        if options.get(name) not in (None, *choices):
            raise InputError(f"{name} must be {choices[0]!r} or {choices[1]!r}, got {options.get(name)!r}")


class Sheet:
    """The header is the early row with most headings that are among `aliases` or that `also` accepts.

    Unless it is `strict`, rows with too many cells are listed in `overlong` and not refused.
    """

    def __init__(
        self,
        path: PathLike,
        wanted: str,
        aliases: Aliases,
        also: Callable[[list[str]], int] = lambda _: 0,
        strict: bool = True,
        /,
        **options: Unpack[FileOptions],
    ):
        _check_options(options)
        self.path, self._aliases, self._options = Path(path), aliases, options
        self.notes: list[str] = []
        self.wanted, known = wanted, re.compile("|".join(aliases.values()))

        def merit(row: list[str], below: list[str]) -> int:
            """A title may hold a heading's words too, but it has no numbers below it."""
            if row[0].startswith("#") and len(row[0]) > 12:
                return 0
            found = 2 * sum(bool(known.fullmatch(heading(cell))) for cell in row) + also(row)
            return found and found + 3 * (len(row) > 1 and any(map(cells.decimal_marks, below[: len(row)])))

        def early_merits(rows: list[Row]) -> list[int]:
            return [merit(*pair) for pair in pairwise([*(row[:200] for _, row in rows[:100]), []])]

        rows, self._delimiter = self._rows(lambda rows: max(early_merits(rows), default=0))
        merits = early_merits(rows)
        if not any(merits):
            raise InputError(f"{self.path} " + ("has no header row" if rows else "is empty") + f"; it needs {wanted}")
        at = merits.index(max(merits))
        self.title = " ".join(cell for _, row in rows[:at] for cell in row)
        self.header_row, self.header = rows[at]
        self._headings = [heading(cell) for cell in self.header]
        self.rows = self._body(rows[at + 1 :], strict)

    def _rows(self, score: Callable[[list[Row]], int]) -> tuple[list[Row], str]:
        data = read_bytes(self.path)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{self.path} is an old or encrypted Excel file; save it as xlsx or CSV")
        if not data.startswith(b"PK\x03\x04"):
            return text_rows(self.path, decoded(self.path, data, self._options.get("encoding"), self.notes), score)
        sheets = workbook_rows(self.path, data, self._options.get("sheet"))
        fitting = [name for name, rows in sheets.items() if score(rows) > 3] or list(sheets)[:1]
        if len(fitting) > 1:
            raise InputError(f"{self.path} has tables on the sheets {fitting}; choose one with the option sheet")
        return (sheets[fitting[0]] if fitting else []), ""

    def _body(self, rows: list[Row], strict: bool) -> list[Row]:
        """The rows of data, padded to the header: without comments, repeated headers and footnotes."""
        width = max(k for k, cell in enumerate(self.header) if cell) + 1
        rows = [row for row in rows if row[1] != self.header and not row[1][0].startswith("# ")]
        while len(rows) > 1 and sum(map(bool, rows[-1][1])) == 1 and width > 1:
            text = "".join(rows[-1][1])
            if rows[-1][0] == rows[-2][0] + 1 and not re.match(
                r"(?i)[#*]|(source|notes?|generated|exported|end)\b", text
            ):
                break
            self.notes.append(f"{self.path.name}, row {rows.pop()[0]}: {text!r:.60} was taken as a footnote")
        advice = "put quotation marks around a name or number that holds the delimiter"
        self.overlong = {
            number: f"it has more cells than the header's {width}; {advice}" for number, row in rows if any(row[width:])
        }
        if self.overlong and strict:
            raise InputError(f"{self.path}, row {min(self.overlong)}: {self.overlong[min(self.overlong)]}")
        if not rows:
            raise InputError(f"{self.path} has a header on row {self.header_row} but no rows below it")
        self.header = self.header[:width]
        return [(number, row[:width] + [""] * (width - len(row))) for number, row in rows]

    def error(self, row: Row | None, column: int, message: object) -> InputError:
        """An error about one cell; without a row, about the heading."""
        label = repr(self.header[column][:40]) if self.header[column] else column + 1
        return InputError(f"{self.path}, row {row[0] if row else self.header_row}, column {label}: {message}")

    def lacks(self, what: str) -> InputError:
        return InputError(f"{self.path}, row {self.header_row}: the header has no {what}; the file needs {self.wanted}")

    def column(self, kind: str) -> int | None:
        """The first column of a kind, if there is one."""
        found = [k for k, text in enumerate(self._headings) if re.fullmatch(self._aliases[kind], text)]
        if twins := [k for k in found[1:] if self._headings[k] == self._headings[found[0]]]:
            raise self.error(None, twins[0], "the column is repeated")
        return found[0] if found else None

    @functools.cached_property
    def _mark(self) -> Mark | None:
        """The decimal mark that the file's own numbers show, or else its delimiter."""
        texts = {cell for _, row in self.rows for cell in row if not isinstance(cell, Typed)}
        marks = {text: cells.decimal_marks(text) for text in texts if "," in text or "." in text}
        shown = {found[0] for found in marks.values() if len(found) == 1}
        if shown:
            return shown.pop() if len(shown) == 1 else None
        if self._delimiter == ";":
            return None
        commas = any("," in text for text, found in marks.items() if found)
        whole = sum(text.isdigit() for text in texts) >= sum(map(bool, marks.values()))
        return "." if (self._delimiter == "," and (whole or not commas)) or not (commas or whole) else None

    def number(self, row: Row, column: int | None) -> Number | None:
        """None for a blank cell or no column."""
        if column is None or cells.is_blank(text := row[1][column]):
            return None
        given = "." if isinstance(text, Typed) else self._options.get("decimal")
        try:
            return cells.number(text, given or (None if text.isdigit() else self._mark), insist=bool(given))
        except Unreadable as fault:
            raise self.error(row, column, fault) from None

    def unit(self, column: int) -> Unit | None:
        return cells.stated_unit(self.header[column])

    @functools.cached_property
    def _date_order(self) -> DateOrder | None:
        """The order that the file's own dates show."""
        texts = {cell for _, row in self.rows for cell in row if re.match(r"[0-9]{1,2}([-/.])[0-9]{1,2}\1", cell)}
        shown = {order for found in map(cells.date_readings, texts) if len(found) == 1 for order in found}
        return self._options.get("date_order") or (shown.pop() if len(shown) == 1 else None)

    def day(self, row: Row, column: int) -> datetime.date:
        try:
            return cells.day(row[1][column], self._date_order)
        except Unreadable as fault:
            raise self.error(row, column, fault) from None

    def years(self, row: Row, column: int) -> float:
        """A tenor such as 5Y or 60M, or a plain number of years (of months, if the heading says so)."""
        if (found := cells.tenor(row[1][column])) is not None:
            return found[0]
        amount = self.number(row, column) if cells.decimal_marks(row[1][column]) else None
        if amount is None or amount.unit:
            raise self.error(row, column, f"{row[1][column]!r:.60} is not a tenor such as 5Y or 6M")
        return amount.value() / (12 if "month" in cells.folded(self.header[column]) else 1)

    def by_date(self, column: int) -> dict[datetime.date, list[Row]]:
        """The rows of each date, earliest first."""
        days: dict[str, datetime.date] = {}
        dated: dict[datetime.date, list[Row]] = {}
        for row in self.rows:
            if (text := row[1][column]) not in days:
                days[text] = self.day(row, column)
            dated.setdefault(days[text], []).append(row)
        return dict(sorted(dated.items()))

    def keep_date(self, column: int | None) -> datetime.date | None:
        """Keep the rows of the chosen date, or of the only one, and return it."""
        given = self._options.get("date")
        try:
            chosen = None if given is None else cells.day(str(given), self._options.get("date_order"))
        except Unreadable as fault:
            raise InputError(f"the option date: {fault}") from None
        if column is None:
            return chosen
        dated = self.by_date(column)
        present = list(dated)
        if chosen is None and len(present) == 1:
            return present[0]
        if chosen not in present:
            cause = "there are several dates" if chosen is None else f"no row is dated {chosen}"
            raise self.error(None, column, f"{cause}; set the option date to one of {listed(present)}")
        self.rows = dated[chosen]
        return chosen


def listed(values: Sequence[object]) -> str:
    """The values, with the middle of a long list left out."""
    return ", ".join(map(str, values if len(values) <= 10 else [*values[:4], "...", *values[-4:]]))
