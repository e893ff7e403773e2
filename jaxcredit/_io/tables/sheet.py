"""A table's cells read as numbers, dates and tenors, with their place in every error."""

import datetime
import functools
import re

from ..._core.errors import InputError
from ..files.decoding import Row, Typed
from ..messages import Urgent, assigning
from . import cells
from .cells import DateOrder, Mark, Number, Unreadable
from .locating import Located
from .options import FileOptions
from .titles import Title

_FORWARD = r"[0-9] ?[ym]|\b(fwd|forward)\b"
"""What is left of a forward's tenor, such as 1Yx5Y, beside the one that is found in it."""


def _remarks(rows: list[Row]) -> list[str]:
    """Words alone on a row, which may head a section or end the table. The row itself is left to the reader."""
    alone = (next(filter(None, row)) for _, row in rows if len(row) > 1 and row.count("") == len(row) - 1)
    return [text for text in alone if " " in text or len(text) > 3]  # BP and PCT are tickers


class Sheet:
    """`rows` are the rows still in play: each step that picks or drops some replaces them."""

    def __init__(self, table: Located, options: FileOptions):
        self.source, self.name, self.options = table.source, table.name, options
        self.header_row, self.header = table.header
        self.rows, self.notes = table.rows, table.notes
        self.regrouped = table.regrouped
        self.title, self.footnotes = Title(table.title), Title([*table.footnotes, *_remarks(table.rows)])
        advice = "put quotation marks around a name or number that holds the delimiter"
        self.overlong = dict.fromkeys(
            table.overlong, f"it has more cells than the header's {len(self.header)}; {advice}"
        )
        self._noted: set[str] = set()
        self._all_rows, self._delimiter = table.rows, table.delimiter

    def heading(self, column: int) -> str:
        """The heading as written, or the column's number if it has none."""
        return str(self.header[column]) or f"column {column + 1}"

    def error(self, row: Row | None, column: int, message: object) -> InputError:
        """An error about one cell; without a row, about the heading."""
        label = repr(self.header[column][:60]) if self.header[column] else column + 1
        return InputError(f"{self.source}, row {row[0] if row else self.header_row}, column {label}: {message}")

    def note(self, message: str, *, urgent: bool = False) -> None:
        if (note := f"{self.name}: {message}") not in self._noted:
            self._noted.add(note)
            self.notes.append(Urgent(note) if urgent else note)

    def values(self, column: int) -> list[str]:
        """The different values of a column, in their order, without blanks."""
        return [text for text in dict.fromkeys(row[column] for _, row in self.rows) if not cells.is_blank(text)]

    def text(self, row: Row, column: int | None) -> str:
        """Empty for a blank cell or no column."""
        return "" if column is None or cells.is_blank(text := row[1][column]) else str(text)

    @functools.cached_property
    def _mark(self) -> Mark | None:
        """The decimal mark that the file's own numbers show, or else its delimiter."""
        texts = {cell for _, row in self._all_rows for cell in row if not isinstance(cell, Typed)}
        marks = {text: cells.decimal_marks(text) for text in texts if "," in text or "." in text}
        shown = {found[0] for found in marks.values() if len(found) == 1}
        if shown:
            return shown.pop() if len(shown) == 1 else None
        if self._delimiter == ";":
            return None
        commas = any("," in text for text, found in marks.items() if found)
        whole = sum(text.isdigit() for text in texts) >= sum(map(bool, marks.values()))
        return "." if (self._delimiter == "," and (whole or not commas)) or not (commas or whole) else None

    def number(self, row: Row, column: int | None, part: str | None = None) -> Number | None:
        """The number in a cell, or in a part of it. None for a blank cell or no column."""
        if column is None or cells.is_blank(cell := row[1][column]):
            return None
        text = cell if part is None else part
        given = "." if isinstance(cell, Typed) else self.options.get("decimal")
        try:
            is_doubtful = not given and len(cells.decimal_marks(text)) > 1 and not text.isdigit()
            return cells.number(text, self._mark if is_doubtful else given, insist=bool(given))
        except Unreadable as fault:
            raise self.error(row, column, fault) from None

    def number_or_none(self, row: Row, column: int) -> Number | None:
        """For a look at cells that may hold anything."""
        try:
            return self.number(row, column)
        except InputError:
            return None

    @functools.cached_property
    def date_order(self) -> DateOrder | None:
        """The order that the option, or else the file's own dates, show."""
        texts = {cell for _, row in self._all_rows for cell in row if re.match(r"[0-9]{1,2}([-/.])[0-9]{1,2}\1", cell)}
        shown = {order for found in map(cells.date_readings, texts) if len(found) == 1 for order in found}
        return self.options.get("date_order") or (shown.pop() if len(shown) == 1 else None)

    def day(self, row: Row, column: int, order: DateOrder | None = None) -> datetime.date:
        """`order` is the one that the column's heading shows."""
        try:
            return cells.day(row[1][column], self.date_order or order)
        except Unreadable as fault:
            raise self.error(row, column, fault) from None

    def years(self, row: Row, column: int, period: float | None = None) -> float:
        """A tenor such as 5Y, 60M or 2W, or a plain number of the `period` that the heading gives."""
        text = row[1][column]
        if (short := cells.short_tenor(text)) is not None:
            return short[0] / 365
        if (found := cells.tenor(text)) is not None and not re.search(_FORWARD, found[1]):
            return found[0]
        amount = self.number(row, column) if cells.is_number(text) else None
        if amount is None or amount.unit:
            raise self.error(row, column, f"{text!r:.60} is not a tenor such as 5Y or 6M")
        if period is None and amount.amount > 100 and self._all_plain_tenors_are_long(column):
            advice = f"if they are days, add {assigning('tenor (days)', self.heading(column))}"
            raise self.error(row, column, f"{text} does not look like years; {advice}")
        return amount.value() / (1 / (period or 1))

    def _all_plain_tenors_are_long(self, column: int) -> bool:
        numbers = (self.number_or_none(row, column) for row in self.rows)
        return all(number.amount > 5 for number in numbers if number is not None)
