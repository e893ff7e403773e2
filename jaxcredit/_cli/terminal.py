"""Results on the terminal. Nothing is split in the middle: a table that is too wide goes on below in further panels."""

import shutil
import sys
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

import rich.console
from rich.cells import cell_len

from .._core.table import Table, text_rows
from .._io.messages import listed
from .._io.results import Results
from .._io.tables.columns import UNUSED, Column
from .._io.text import printable
from .context import Context
from .display import evenly, failure_count

_MOST_ROWS = 130
_MOST_COLUMNS = 40
_GAP = "  "
_UNBOUNDED = 400


class _Column(NamedTuple):
    """A heading and its cells, all padded to the width."""

    lines: list[str]
    width: int
    is_text: bool


def _columns(table: Table) -> list[_Column]:
    columns = []
    shown = zip(*text_rows(evenly(table), _MOST_ROWS), strict=True)
    for (name, values), texts in zip(table.columns.items(), shown, strict=True):
        is_text = any(isinstance(value, str) for value in values[:_MOST_ROWS])
        lines = [printable(text) for text in (name, *texts)]
        width = max(map(cell_len, lines))
        padding = [" " * (width - cell_len(line)) for line in lines]
        padded = [line + pad if is_text else pad + line for line, pad in zip(lines, padding, strict=True)]
        columns.append(_Column(padded, width, is_text))
    return columns


def _span(columns: list[_Column]) -> int:
    return sum(column.width + len(_GAP) for column in columns) - len(_GAP)


def _key_count(columns: list[_Column], width: int) -> int:
    """How many leading columns say what a row is.

    Those that it takes to tell the rows apart may fill all but one column's room, and further text half the width.
    """
    for count in range(1, len(columns) - 1):
        rows = list(zip(*(column.lines for column in columns[:count]), strict=True))
        more, widest = columns[: count + 1], max(columns[count + 1 :], key=lambda column: column.width)
        is_needed = len(set(rows)) < len(rows) and _span([*more, widest]) <= width
        if not (is_needed or (columns[count].is_text and _span(more) <= width // 2)):
            return count
    return max(len(columns) - 1, 1)


def _panels(columns: list[_Column], width: int) -> Iterator[list[_Column]]:
    """Each panel repeats the columns that say what a row is."""
    count = _key_count(columns, width)
    panel = columns[:count]
    for column in columns[count:]:
        if len(panel) > count and _span([*panel, column]) > width:
            yield panel
            panel = columns[:count]
        panel.append(column)
    yield panel


def table_lines(table: Table, width: int) -> list[str]:
    lines: list[str] = []
    for panel in _panels(_columns(table), width):
        heading, *rows = (_GAP.join(cells).rstrip() for cells in zip(*(c.lines for c in panel), strict=True))
        lines += [""] * bool(lines) + [heading, "\u2500" * min(_span(panel), width), *rows]
    return lines


def _roles(file: str, columns: list[Column]) -> str:
    """The unused columns have a note of their own."""
    used = [column for column in columns if column.role != UNUSED]
    parts = [f"{c.heading!r} as {c.role}" + (f" ({c.unit})" if c.unit else "") for c in used]
    return f"Read from {file}: {listed(parts, _MOST_COLUMNS)}"


def show(title: str, results: Results, context: Context, *, everything: bool = False) -> None:
    """Print the answer, warnings, tables and notes; the detailed tables too with `everything`."""
    console = rich.console.Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _UNBOUNDED

    def say(text: str, style: str | None = None) -> None:
        options = {"subsequent_indent": _GAP, "break_long_words": False, "break_on_hyphens": False}
        console.print(textwrap.fill(printable(text), width, **options), style=style)  # type: ignore[arg-type]

    say(title, "bold")
    for sentence in results.answer:
        say(sentence)
    if results.failures:
        say(failure_count(results.failures), "bold")
    for warning in context.warnings:
        say(f"Warning: {warning}", "bold")
    for name, table in results.tables.items():
        if len(table) and (everything or name not in results.detail):
            console.print()
            say(table.title or name, "bold")
            text = "\n".join(table_lines(table, width))
            console.print(text.replace("\u2500", "-") if console.options.ascii_only else text)
            if len(table) > _MOST_ROWS:
                say(f"... and {len(table) - _MOST_ROWS:,} more rows, which the CSV and JSON forms hold")
    remarks = [_roles(*read) for read in context.columns.items()] + [f"Note: {note}" for note in context.notes]
    if remarks:
        console.print()
    for remark in remarks:
        say(remark)
