"""A labelled table of results."""

import dataclasses
import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .labels import pandas_module

_NOTEBOOK_ROWS = 200


@dataclasses.dataclass(frozen=True, repr=False, init=False)
class Table:
    """Named columns of equal length. Prints as aligned text; `table["name"]` is a column.

    `formats` maps a column to a Python format such as ".2f", used for display only.
    None stands for a cell that has no value.
    """

    columns: dict[str, list[Any]]
    title: str
    formats: dict[str, str]

    def __init__(self, columns: Mapping[str, Any], *, title: str = "", formats: Mapping[str, str] | None = None):
        lists = {name: _as_list(values) for name, values in columns.items()}
        if len({len(values) for values in lists.values()}) > 1:
            raise ValueError(f"columns differ in length: { {name: len(v) for name, v in lists.items()} }")
        object.__setattr__(self, "columns", lists)
        object.__setattr__(self, "title", title)
        object.__setattr__(self, "formats", dict(formats or {}))

    @classmethod
    def from_rows(
        cls, rows: Sequence[Mapping[str, Any]], *, title: str = "", formats: Mapping[str, str] | None = None
    ) -> "Table":
        """A table from one dictionary a row. A key that a row lacks is an empty cell."""
        names = dict.fromkeys(name for row in rows for name in row)
        return cls({name: [row.get(name) for row in rows] for name in names}, title=title, formats=formats)

    def __getitem__(self, name: str) -> list[Any]:
        return self.columns[name]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), []))

    def rows(self) -> list[dict[str, Any]]:
        """One dictionary a row."""
        return [dict(zip(self.columns, row, strict=True)) for row in zip(*self.columns.values(), strict=True)]

    def to_pandas(self) -> Any:
        """The table as a DataFrame, if pandas is installed."""
        return pandas_module().DataFrame(self.columns)

    def __repr__(self) -> str:
        lines = [list(self.columns), *text_rows(self)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = ["  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)) for line in lines]
        return "\n".join([self.title, *body] if self.title else body)

    def _repr_html_(self) -> str:
        return html_of(abridged(self, _NOTEBOOK_ROWS))


def abridged(table: Table, most: int) -> Table:
    """The table, or its two ends if it has more than `most` rows. It is for display."""
    if len(table) <= most:
        return table
    half = most // 2
    ends = {name: [*values[:half], "...", *values[-half:]] for name, values in table.columns.items()}
    return Table(ends, title=f"{table.title} ({len(table):,} rows)".strip(), formats=table.formats)


def html_of(table: Table) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    head, body = line(list(table.columns), "th"), "".join(line(row, "td") for row in text_rows(table))
    return f"<table><caption>{html.escape(table.title)}</caption><thead>{head}</thead><tbody>{body}</tbody></table>"


def text_rows(table: Table, most: int | None = None) -> list[Sequence[str]]:
    """The first rows of a table as they are shown."""
    columns = table.columns.items()
    texts = ([_text(value, table.formats.get(name)) for value in values[:most]] for name, values in columns)
    return list(zip(*texts, strict=True))


def _as_list(values: Any) -> list[Any]:
    if hasattr(values, "__array__"):
        return np.asarray(values).tolist()
    return [np.asarray(value).item() if hasattr(value, "__array__") else value for value in values]


def _text(value: Any, spec: str | None) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return format(value, "z" + (spec or ".6g"))
    return str(value)
