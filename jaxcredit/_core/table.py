"""A labelled table of results."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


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
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas; install it with: pip install pandas") from None
        return pandas.DataFrame(self.columns)

    def __repr__(self) -> str:
        lines = [list(self.columns), *text_rows(self)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = ["  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)) for line in lines]
        return "\n".join([self.title, *body] if self.title else body)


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
