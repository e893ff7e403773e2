"""Results on the terminal."""

import rich.box
import rich.console
import rich.table
from rich.text import Text

from .._core.table import Table, text_rows
from .._io.results import Results
from .._io.text import printable

_MOST_ROWS = 130


def _rendered(table: Table) -> rich.table.Table:
    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for name, values in table.columns.items():
        numeric = not any(isinstance(value, str) for value in values[:_MOST_ROWS])
        shown.add_column(Text(printable(name)), justify="right" if numeric else "left", overflow="fold")
    for row in text_rows(table, _MOST_ROWS):
        shown.add_row(*(Text(printable(cell)) for cell in row))
    return shown


def show(title: str, results: Results, notes: list[str], *, everything: bool = False) -> None:
    """Print the tables and notes; the detailed tables too with `everything`."""
    console = rich.console.Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 400
    console.print(printable(title), style="bold")
    for name, table in results.tables.items():
        if len(table) and (everything or name not in results.detail):
            console.print("\n" + printable(table.title or name), style="bold")
            console.print(_rendered(table))
            if len(table) > _MOST_ROWS:
                console.print(f"... and {len(table) - _MOST_ROWS:,} more rows, which the CSV and JSON forms hold")
    for k, note in enumerate(notes):
        console.print("\n" * (k == 0) + f"Note: {printable(note)}", soft_wrap=True)
