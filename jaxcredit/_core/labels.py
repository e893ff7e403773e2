"""The labels of a pandas object, which is recognised by its members: pandas itself is imported only to write one."""

import difflib
from collections.abc import Hashable, Iterable
from datetime import datetime, time
from typing import Any

import numpy as np

from .errors import InputError

Labels = tuple[Hashable, ...]


def axis_labels(values: Any) -> tuple[Labels, ...]:
    """The labels along each axis of a Series or a DataFrame; none for anything else."""
    if not (hasattr(values, "axes") and hasattr(values, "iloc")):
        return ()
    return tuple(tuple(axis) for axis in values.axes)


def checked_labels(name: str, labels: Iterable[Hashable], count: int) -> Labels:
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise InputError(f"{name} must be a list of {count} labels, got {labels!r:.60}")
    given = tuple(label.item() if isinstance(label, np.str_ | np.integer) else label for label in labels)
    if len(given) != count:
        raise InputError(f"{name} has {len(given)} labels for {count} rows")
    return given


def label_text(label: Hashable) -> str:
    """A timestamp at midnight reads as its day."""
    if isinstance(label, datetime) and label.time() == time():
        return label.date().isoformat()
    return " ".join(map(label_text, label)) if isinstance(label, tuple) else str(label)


def stored_labels(labels: Labels | None) -> list[Any] | None:
    """For a file: a whole number stays one, and any other label becomes text."""
    return None if labels is None else [label if type(label) is int else label_text(label) for label in labels]


def position_of(key: Any, labels: Labels | None, count: int) -> int:
    """Where a label is. An integer is a position, unless the labels are integers themselves."""
    if isinstance(key, int | np.integer) and not any(isinstance(label, int) for label in labels or ()):
        if not -count <= key < count:
            raise InputError(f"there is no row {key} among {count}")
        return int(key) % count
    if labels is None:
        raise InputError(f"there is no {key!r}: the rows have no labels, so give names=, or quotes in a DataFrame")
    texts = [label_text(label) for label in labels]
    found = texts.count(wanted := label_text(key))
    if found > 1:
        raise InputError(f"{found} rows are labelled {wanted!r}")
    if not found:
        nearest = ", ".join(difflib.get_close_matches(wanted, texts, cutoff=0))
        raise InputError(f"there is no {wanted!r}; the nearest labels are {nearest}")
    return texts.index(wanted)


def pandas_module() -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas; install it with: pip install pandas") from None
    return pandas


def pandas_index(labels: Labels | None) -> Any:
    return None if labels is None else pandas_module().Index(list(labels))
