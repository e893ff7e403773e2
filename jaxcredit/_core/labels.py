"""The labels of a pandas object, which is recognised by its members: pandas itself is imported only to write one."""

import difflib
import itertools
import weakref
from collections.abc import Hashable, Iterable, Iterator
from datetime import datetime, time
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .errors import InputError
from .trees import children

Labels = tuple[Hashable, ...]
_T = TypeVar("_T")

_attached: dict[int, Any] = {}
"""By the identity of each living module that has labels. On the module itself they would be part of its pytree's
structure: each new list of names would compile again, and `jax.tree.map` could not combine two modules."""


def attach_labels(module: object, labels: Any) -> None:
    _attached[id(module)] = labels
    weakref.finalize(module, _attached.pop, id(module), None)


def attached_labels(module: object) -> Any:
    """What `attach_labels` gave this very object, or None."""
    return _attached.get(id(module))


def _nodes(tree: Any) -> Iterator[Any]:
    yield tree
    for child in children(tree):
        yield from _nodes(child)


def inner_labels(tree: Any) -> list[Any]:
    """What is attached to each node of a pytree, for `relabelled` to put on a copy."""
    return [None if isinstance(labels, ArrayAxes) else labels for labels in map(attached_labels, _nodes(tree))]


def relabelled(tree: _T, labels: list[Any]) -> _T:
    """A new pytree, given the `inner_labels` of one with the same structure."""
    if any(own is not None for own in labels):
        for node, own in zip(_nodes(tree), labels, strict=True):
            if own is not None:
                attach_labels(node, own)
    return tree


class ArrayAxes(NamedTuple):
    """Attached to an array that stands for a pandas object, as a traced one must."""

    axes: tuple[Labels, ...]


def axis_labels(values: Any) -> tuple[Labels, ...]:
    """The labels along each axis of a Series or a DataFrame, or of an array that stands for one; else none."""
    if isinstance(attached := attached_labels(values), ArrayAxes):
        return attached.axes
    if not (hasattr(values, "axes") and hasattr(values, "iloc")):
        return ()
    return tuple(tuple(axis) for axis in values.axes)


class RowOrder(NamedTuple):
    """Attached to a contract whose terms came with these labels. It has no names, but must suit a model's."""

    labels: Labels


def row_labels(values: Any) -> Labels | None:
    """The index of a pandas object, or the names of a model. pandas' default of 0, 1, 2, ... labels nothing."""
    labels = axes[0] if (axes := axis_labels(values)) else attached_labels(values)
    if isinstance(labels, RowOrder):
        return labels.labels
    return labels if type(labels) is tuple and labels != tuple(range(len(labels))) else None


def misplaced(own: Labels | None, labels: Labels | None) -> tuple[str, str] | None:
    """The first of `own` that `labels` have in another place, and what they have in its place.

    Labels that share nothing, such as tickers and full names, do not contradict each other.
    """
    if own is None or labels is None or tuple(range(len(own))) in (own, labels):
        return None
    known = set(labels)
    pairs = ((label, wanted) for label, wanted in zip(own, labels, strict=False) if label in known and label != wanted)
    return next(((label_text(label), label_text(wanted)) for label, wanted in pairs), None)


def check_order(axes: tuple[Labels | None, ...], whose: str, **given: Any) -> None:
    """Entries are matched by position, so refuse a pandas object that has one of these labels in another place.

    The axes are paired from the last, as in broadcasting.
    """
    for name, values in given.items():
        for own, labels in zip(reversed(axis_labels(values)), reversed(axes), strict=False):
            if pair := misplaced(own, labels):
                raise InputError(
                    f"{name} has {pair[0]!r} where {whose} have {pair[1]!r}; put them in one order with reindex"
                )


def check_rows(**given: Any) -> None:
    """Refuse pandas objects, models or contracts that have the same name in different rows."""
    labelled = [(name, labels) for name, values in given.items() if (labels := row_labels(values))]
    for (first, labels), (name, own) in itertools.combinations(labelled, 2):
        if pair := misplaced(own, labels):
            raise InputError(
                f"{name} and {first} are matched by position, but have {pair[0]!r} and {pair[1]!r} in one place; "
                "put them in one order with reindex"
            )


def keep_row_order(contract: object, **terms: Any) -> None:
    """Let `check_rows` see the order of a contract's terms, once they are plain arrays."""
    check_rows(**terms)
    if labels := next(filter(None, map(row_labels, terms.values())), None):
        attach_labels(contract, RowOrder(labels))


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
    if isinstance(key, slice | list):
        raise InputError(f"give one label or one position at a time, not {key!r:.60}")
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
