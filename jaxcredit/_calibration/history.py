"""One function over a history of dates, as one compiled program."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from datetime import date
from typing import Any, Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._core.batches import map_rows
from .._core.checks import is_traced
from .._core.errors import InputError
from .._core.labels import (
    ArrayAxes,
    Labels,
    attach_labels,
    attached_labels,
    axis_labels,
    inner_labels,
    label_text,
    pandas_module,
    position_of,
    relabelled,
)
from .._core.precision import full_precision
from .._core.printing import Module
from .._core.trees import Skeleton, is_floating, split_arrays
from .._market.dates import DateLike, as_date
from .._market.schedule import Schedule
from .fit.result import Fit

_T = TypeVar("_T")
_FIT_COLUMNS = ("model", "standard_errors", "residuals", "rmse", "steps", "converged")


def _with_fits_as(shown: Callable[[Fit[Any]], Any], values: Any) -> Any:
    def is_fit(node: Any) -> bool:
        return isinstance(node, Fit)

    return jax.tree.map(lambda node: shown(node) if is_fit(node) else node, values, is_leaf=is_fit)


class _Labelling(NamedTuple):
    """The labels of one day: those along the axes of pandas objects, and the `inner_labels` of its models."""

    axes: list[tuple[Labels, ...]]
    inner: list[Any]

    def of_shape(self, shape: tuple[int, ...]) -> list[Labels | None]:
        """Labels for the axes of a result: those of the one input of its shape, or of the one axis of each length."""
        alike = {axes for axes in self.axes if tuple(map(len, axes)) == shape}
        if len(alike) == 1:
            return list(alike.pop())
        known = {labels for axes in self.axes for labels in axes} | {own for own in self.inner if type(own) is tuple}
        by_axis = [[labels for labels in known if len(labels) == length] for length in shape]
        return [found[0] if len(found) == 1 else None for found in by_axis]


class History(Module, Generic[_T]):
    """`values` is a function's result with an axis of `dates` before each array. `history[day]` is that of one day."""

    dates: tuple[date, ...] = eqx.field(static=True, repr=False)
    values: _T

    def __getitem__(self, day: DateLike | int) -> _T:
        key = day if isinstance(day, int | np.integer) else as_date("the index of a history", day)
        row = position_of(key, self.dates, len(self.dates))
        return relabelled(jax.tree.map(lambda leaf: leaf[row], self.values), self._labelling.inner)

    @property
    def _labelling(self) -> _Labelling:
        return attached_labels(self) or _Labelling([], [])

    def __iter__(self) -> Iterator[_T]:
        return (self[row] for row in range(len(self.dates)))

    @property
    def failed(self) -> list[date]:
        """The dates whose result holds a NaN, or a fit that has not converged. Call the function on one to see why."""
        # A good fit may hold NaN, as the error of a parameter on a bound.
        values = _with_fits_as(lambda fit: np.where(fit.converged, 0.0, np.nan), self.values)
        has_nan = np.zeros(len(self.dates), bool)
        for leaf in filter(is_floating, jax.tree.leaves(values)):
            has_nan |= np.isnan(leaf).reshape(len(self.dates), -1).any(axis=1)
        return [day for day, bad in zip(self.dates, has_nan, strict=True) if bad]

    def to_pandas(self, *, labels: bool | None = None) -> Any:
        """A row a date and a column a number, named by its place in the result, such as "rhos[2]" or "spread[ACME]".

        Curves, models and fits have their own names. An array has none, so its axis takes the labels of the one axis
        of the inputs that is as long. That is a guess, which warns unless `labels=True`. `labels=False` numbers all.
        """
        columns, guessed = {}, []
        for name, leaf, names in self._figures():
            axes: list[Labels | None] = [None] * (leaf.ndim - 1)
            if labels or (labels is None and names is None):
                axes = self._labelling.of_shape(leaf.shape[1:])
                guessed += [name or "the result"] * any(axes)
            if names is not None and labels is not False and axes:
                axes[0] = names if len(names) == leaf.shape[1] else None
            for index in np.ndindex(leaf.shape[1:]):
                columns[_heading(name, axes, index)] = np.asarray(leaf)[:, *index]
        if guessed and labels is None:
            warnings.warn(
                f"the columns of {', '.join(guessed)} are labelled like the input of the same length; "
                "pass labels=True if they do follow it, or labels=False to number them",
                stacklevel=2,
            )
        pandas = pandas_module()
        return pandas.DataFrame(columns, pandas.DatetimeIndex(self.dates, name="date"))

    def _figures(self) -> Iterator[tuple[str, Any, Labels | None]]:
        """Each array's path, the array, and its names if a labelled model or fit holds it: () if they all share it."""

        def is_named(node: Any) -> bool:
            return isinstance(node, Fit) or type(attached_labels(node)) is tuple

        parts: list[tuple[Any, ...]] = []
        jax.tree.map_with_path(lambda *part: parts.append(part), self[0], self.values, is_leaf=is_named)
        for outer, one, whole in parts:
            names = one.names if isinstance(one, Fit) else attached_labels(one)
            shown = _with_fits_as(lambda fit: {name: getattr(fit, name) for name in _FIT_COLUMNS}, whole)
            for inner, leaf in jax.tree.leaves_with_path(shown):
                name = jax.tree_util.keystr((*outer, *inner), simple=True, separator=".")
                yield name, leaf, () if names and name.rpartition(".")[2] == "times" else names

    def _printed_fields(self) -> Iterator[tuple[str, Any]]:
        yield "dates", f"{len(self.dates)} from {self.dates[0]} to {self.dates[-1]}"
        if not is_traced(self.values) and self.failed:
            yield "failed", [str(day) for day in self.failed]
        yield from super()._printed_fields()


def _heading(name: str, axes: list[Labels | None], index: tuple[int, ...]) -> Hashable:
    """Labels that repeat could not tell two columns apart, so their axis is numbered."""
    usable = [labels if labels and len(set(map(label_text, labels))) == len(labels) else None for labels in axes]
    entries = [k if labels is None else labels[k] for labels, k in zip(usable, index, strict=True)]
    if not name and len(index) == 1 and usable[0]:
        return entries[0]
    return (name or "value") + (f"[{', '.join(map(label_text, entries))}]" if index else "")


def _common_labels(position: int, given: Any) -> _Labelling:
    """The labels that an input has on every date."""
    if axes := axis_labels(given):
        return _Labelling([axes[1:]], [])
    if not isinstance(given, list | tuple):
        return _Labelling([()], [])
    days = [_Labelling([axis_labels(entry)], [] if axis_labels(entry) else inner_labels(entry)) for entry in given]
    lists = {own for day in days for own in (*day.axes[0], *day.inner) if type(own) is tuple}
    if all(day == days[0] for day in days):
        return days[0]
    if len(set(map(frozenset, lists))) < len(lists):
        raise InputError(f"input {position + 1} has the same labels in different orders; align them with reindex")
    return _Labelling([()], [])


def _with_labels(entry: Any, labelling: _Labelling) -> Any:
    """One day's entry as the function gets it. An array that stands for a pandas object carries its labels."""
    if axes := labelling.axes[0]:
        attach_labels(entry, ArrayAxes(axes))
    return relabelled(entry, labelling.inner)


def _by_date(position: int, given: Any, days: tuple[date, ...]) -> list[Any]:
    """One entry a date. A list of numbers within it becomes an array, so that it can differ by date."""
    name = f"input {position + 1}"
    if axes := axis_labels(given):
        is_dated = not all(isinstance(label, int) for label in axes[0])
        if is_dated and tuple(as_date(f"the index of {name}", label_text(label)[:10]) for label in axes[0]) != days:
            raise InputError(f"the index of {name} differs from the dates; align it with reindex")
        given = np.asarray(given, float)
    if not isinstance(given, list | tuple) and np.ndim(given) == 0:
        raise InputError(
            f"{name} must be a list or an array with an entry for each date, got a {type(given).__name__}; "
            "the function can use what is the same on all dates directly"
        )
    if len(given) != len(days):
        raise InputError(f"{name} has {len(given)} entries for {len(days)} dates")
    return [_as_array(entry) for entry in given]


def _as_array(entry: Any) -> Any:
    leaves = jax.tree.leaves(entry)
    is_numbers = isinstance(entry, list | int) and all(type(leaf) in (int, float, np.float64) for leaf in leaves)
    if axis_labels(entry):
        return np.array(entry, float)
    return np.asarray(entry) if is_numbers else entry


def _padded(days: list[Any]) -> list[Any]:
    """Contracts lose and gain coupon periods as the dates go by, so each schedule is padded to its longest."""
    flattened = [jax.tree.flatten(day, is_leaf=lambda node: isinstance(node, Schedule)) for day in days]
    if len({structure for _, structure in flattened}) > 1:
        return days
    columns = [list(column) for column in zip(*(leaves for leaves, _ in flattened), strict=True)]
    for k, column in enumerate(columns):
        if all(isinstance(one, Schedule) for one in column) and not is_traced(column):
            pieces = max(one.times.size for one in column) - 1
            columns[k] = [one.padded([pieces]) for one in column]
    return [jax.tree.unflatten(flattened[0][1], [column[row] for column in columns]) for row in range(len(days))]


def _mapped(function: Callable[..., _T], skeleton: Skeleton, rows: Sequence[list[Any]]) -> _T:
    """What is the same on all dates stays concrete, so that strikes and recoveries can size a loss recursion."""
    varying: dict[int, Any] = {}
    for k, column in enumerate(zip(*rows, strict=True)):
        if is_traced(column):
            varying[k] = jnp.stack(column)
        elif column[0] is not None and not all(np.array_equal(column[0], other) for other in column[1:]):
            varying[k] = np.stack(column)

    def of_day(day: tuple[Any, dict[int, Any]]) -> _T:
        return function(*skeleton.filled([day[1].get(k, leaf) for k, leaf in enumerate(rows[0])]))

    program = jax.jit(full_precision(lambda days: map_rows(of_day, days, costly=True)))
    return program((np.arange(len(rows)), varying))


def over_dates(function: Callable[..., _T], dates: Iterable[DateLike], *inputs: Any) -> History[_T]:
    """`function(*inputs of a day)` for each of the dates, compiled once and run as one batch.

    Each input has an entry a date: it is an array, a DataFrame, or a list of contracts, curves or other pytrees.
    The function is traced as under `jit`, so a day that fails is NaN and the others stand. Days whose inputs differ
    in more than their numbers and their counts of coupons, such as in the pillars of a curve, compile separately.
    Labels that an input has on every date reach the function, and come back on its curves and fits.
    """
    if not callable(function):
        raise InputError(f"function must be a function of one day's inputs, got a {type(function).__name__}")
    if isinstance(dates, str) or not isinstance(dates, Iterable):
        raise InputError(f"dates must be a list of dates, got {dates!r:.60}")
    days = tuple(as_date("dates", day) for day in dates)
    if not days or not inputs:
        raise InputError("a history needs at least one date and one input")
    if len(set(days)) < len(days):
        raise InputError(f"the date {next(day for day in days if days.count(day) > 1)} is repeated")

    entries = [_padded(_by_date(position, given, days)) for position, given in enumerate(inputs)]
    groups: dict[Any, dict[int, list[Any]]] = {}
    for row, day in enumerate(zip(*entries, strict=True)):
        arrays, skeleton = split_arrays(day)
        groups.setdefault((skeleton, tuple(map(np.shape, arrays))), {})[row] = arrays
    by_input = [_common_labels(position, given) for position, given in enumerate(inputs)]
    of_results: list[list[Any]] = []

    def with_labels(*day: Any) -> _T:
        result = function(*map(_with_labels, day, by_input))
        of_results.append(inner_labels(result))
        return result

    results = [_mapped(with_labels, skeleton, list(rows.values())) for (skeleton, _), rows in groups.items()]
    history = History(days, _in_order(results, list(groups.values()), days))
    axes = [one.axes[0] for one in by_input] + [(own,) for one in by_input for own in one.inner if type(own) is tuple]
    labelled = [one for one in axes if one and any(own != tuple(range(len(own))) for own in one)]
    attach_labels(history, _Labelling(labelled, of_results[0]))
    return history


def _in_order(results: list[_T], groups: list[dict[int, Any]], days: tuple[date, ...]) -> _T:
    """The results of several groups of days as one, in the order of the days."""
    if len(results) == 1:
        return results[0]
    forms = [(jax.tree.structure(one), [leaf.shape[1:] for leaf in jax.tree.leaves(one)]) for one in results]
    for form, rows in zip(forms, groups, strict=True):
        if form != forms[0]:
            raise InputError(f"the results of {days[0]} and {days[min(rows)]} differ in shape; return the same figures")
    order = np.argsort([row for rows in groups for row in rows])
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[order], *results)
