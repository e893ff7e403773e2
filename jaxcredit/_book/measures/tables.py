"""What the tables of a book's results share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.table import Table
from ..trades import Failure
from ..valuation.layout import BookLayout

BASIS_POINT = 1e-4
POINT = 0.01


def money_table(columns: dict[str, Any], title: str) -> Table:
    return Table(columns, title=title, formats={name: ",.4f" if "gamma" in name else ",.2f" for name in columns})


def failure_table(failures: Sequence[Failure]) -> Table:
    columns = {field: [getattr(failure, field) for failure in failures] for field in Failure._fields}
    return Table(columns, title="Trades that were not priced")


def trade_labels(layout: BookLayout, good: np.ndarray) -> dict[str, np.ndarray]:
    arrays = layout.arrays
    labels = {"id": arrays.ids[good], "type": arrays.types[good], "reference": arrays.references[good]}
    if layout.directory.home is not None:
        labels["currency"] = np.array(layout.currencies, object)[layout.currency_codes[good]]
    return labels


def rows_table(headings: Sequence[str], rows: Sequence[Sequence[Any]], title: str, **formats: str) -> Table:
    """A table that keeps its headings when it has no rows."""
    columns = {heading: [row[k] for row in rows] for k, heading in enumerate(headings)}
    return Table(columns, title=title, formats=dict.fromkeys(headings, ",.2f") | formats)
