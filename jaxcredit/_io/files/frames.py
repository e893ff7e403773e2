"""A pandas DataFrame as rows of text. pandas itself is never imported."""

import datetime
import numbers
import re
from decimal import Decimal
from typing import Any

from .decoding import Row, Typed, check_size, tidy


def is_frame(source: object) -> bool:
    return all(hasattr(source, name) for name in ("columns", "index", "iloc", "isna"))


def _text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return Typed(str(value).removesuffix(".0"))
    return tidy(str(value))


def _heading(label: Any) -> str:
    """The levels of a label joined, without the names that pandas makes up for blank headings."""
    levels = [_text(level) for level in (label if isinstance(label, tuple) else [label]) if level is not None]
    return " ".join(level for level in levels if level and not re.match(r"Unnamed: [0-9]", level))


def frame_rows(frame: Any) -> list[Row]:
    """The header and the rows. The index is a column too, unless it only numbers the rows.

    The name of the columns' axis is a title.
    """
    check_size("the DataFrame", len(frame), frame.size)
    columns = [(label, frame.iloc[:, k]) for k, label in enumerate(frame.columns)]
    levels = [(name, frame.index.get_level_values(k).to_series()) for k, name in enumerate(frame.index.names)]
    columns[:0] = [(name, level) for name, level in levels if name is not None or level.dtype.kind not in "iu"]
    texts = [
        ["" if missing else _text(value) for value, missing in zip(series.array, series.isna(), strict=True)]
        for _, series in columns
    ]
    rows = [[_heading(label) for label, _ in columns], *map(list, zip(*texts, strict=True))]
    numbered = [(-1, [_heading(tuple(frame.columns.names))]), *enumerate(rows, 1)]
    return [(number, row) for number, row in numbered if any(row)]
