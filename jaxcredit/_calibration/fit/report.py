"""A fit as tables."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ..._core.labels import Labels, label_text, pandas_index, pandas_module
from ..._core.table import Table
from .uncertainty import FLAGS, INSIDE

_MOST_LISTED = 4


class Figures(NamedTuple):
    """What the tables show of a fit, on the host."""

    entries: tuple[str, ...]
    values: Float[np.ndarray, "*batch p"]
    errors: Float[np.ndarray, "*batch p"]
    flags: Int[np.ndarray, "*batch p"]
    rmse: Float[np.ndarray, "*batch"]
    status: Any
    names: Labels | None


def row_labels(names: Labels | None, batch: tuple[int, ...]) -> Labels:
    """A row of a batch with several axes is labelled by its first one's name and its positions along the rest."""
    rows = [(names[first] if names else first, *rest) for first, *rest in np.ndindex(batch)]
    return tuple(row if len(batch) > 1 else row[0] for row in rows)


def _flag_text(entries: tuple[str, ...], flags: Int[np.ndarray, " p"]) -> str:
    parts = []
    for code in sorted(set(flags.tolist()) - {INSIDE}):
        named = [entries[k] for k in np.flatnonzero(flags == code)]
        more = f" and {len(named) - _MOST_LISTED} more" if len(named) > _MOST_LISTED else ""
        parts.append(f"{FLAGS[code]}: {', '.join(named[:_MOST_LISTED])}{more}")
    return "; ".join(parts)


def fit_table(figures: Figures) -> Table:
    """A row for each parameter of one fit, or for each fit of a batch."""
    if not figures.rmse.shape:
        columns = {"value": figures.values, "standard_error": figures.errors, "flag": FLAGS[figures.flags]}
        return Table({"parameter": figures.entries, **columns}, formats={"standard_error": ".3g"})
    count = len(figures.entries)
    values, errors, flags = (x.reshape(-1, count) for x in (figures.values, figures.errors, figures.flags))
    names = [label_text(label) for label in row_labels(figures.names, figures.rmse.shape)]
    by_row: dict[str, Any] = {"name": names, "status": np.ravel(figures.status), "rmse": figures.rmse.ravel()}
    formats = {"rmse": ".3g"}
    for k, entry in enumerate(figures.entries):
        heading = f"model.{entry}" if entry in by_row or entry == "flags" else entry
        by_row |= {heading: values[:, k], f"{heading}_error": errors[:, k]}
        formats |= {heading: ".4g", f"{heading}_error": ".2g"}
    return Table({**by_row, "flags": [_flag_text(figures.entries, row) for row in flags]}, formats=formats)


def fit_frame(figures: Figures) -> Any:
    """The table as a DataFrame, with its labels as the index."""
    frame = fit_table(figures).to_pandas()
    if not figures.rmse.shape:
        return frame.set_index("parameter")
    return frame.drop(columns="name").set_axis(pandas_index(row_labels(figures.names, figures.rmse.shape)))


def residual_frames(
    residuals: Any, batch: tuple[int, ...], names: Labels | None, quotes: tuple[Labels | None, ...]
) -> Any:
    """Each instrument's residuals as a Series, or as a DataFrame if they have both rows and columns."""
    pandas, rows = pandas_module(), pandas_index(row_labels(names, batch) if batch else None)

    def frame(values: Any, labels: Labels | None) -> Any:
        if not batch:
            return pandas.Series(np.ravel(values), pandas_index(labels))
        if np.shape(values) == batch:
            return pandas.Series(np.ravel(values), rows)
        return pandas.DataFrame(np.asarray(values).reshape(len(rows), -1), rows, pandas_index(labels))

    leaves, structure = jax.tree.flatten(residuals)
    return jax.tree.unflatten(structure, list(map(frame, leaves, quotes)))
