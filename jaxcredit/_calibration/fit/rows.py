"""A batch of fits, laid out as one row each."""

import dataclasses
import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.checks import floats, is_traced
from ..._core.compilation import compiled
from ..._core.devices import CPU_THREADS, on_cpu
from ..._core.errors import InputError
from ..._core.jax_versions import under_transformation
from ..._core.threads import side_by_side
from ..._core.trees import split_arrays
from ..._numerics.solvers.optimisers import is_optimistix
from .optimum import Row, fit_jointly, fit_rows
from .problem import FitProblem, Inputs
from .unknowns import Unknown

Shape = tuple[int, ...]
_PARTS = 4 * CPU_THREADS
"""Several for each thread, since some rows take many more steps than others."""
_MOST_JOINED = 3000
"""The matrices of a joint fit are dense: at this size a step takes seconds, and the result a gigabyte."""


class RowShapes(NamedTuple):
    """The axes of the batch, those of each instrument's quotes in one row, and those of each leaf of the model there.

    `terms_by_name` says whether the contracts' terms may have name axes too, as a column of recoveries has.
    """

    batch: Shape
    quotes: tuple[Shape, ...]
    leaves: list[Shape]
    terms_by_name: bool

    def by_row(self, value: Any, own: Shape) -> Any:
        """The value with one leading axis of rows. NumPy input stays so, which costs no dispatch."""
        arrays: Any = jnp if isinstance(value, jax.Array) else np
        return arrays.broadcast_to(value, self.batch + own).reshape(math.prod(self.batch), *own)


def _row_leaves(inputs: Inputs, layout: RowShapes, unknowns: tuple[Unknown, ...]) -> dict[int, Any]:
    """The leaves that differ from row to row, by their numbers among those of `inputs`."""
    model_leaves = jax.tree.leaves(inputs.model)
    rows = {}
    for index, (leaf, own) in enumerate(zip(model_leaves, layout.leaves, strict=True)):
        if np.shape(leaf) != own:
            rows[index] = layout.by_row(leaf, own)
    for unknown in unknowns:
        rows[unknown.index] = layout.by_row(floats("the start", model_leaves[unknown.index]), unknown.shape)
    index = len(model_leaves)
    for instrument, own in zip(inputs.instruments, layout.quotes, strict=True):
        for path, leaf in jax.tree.leaves_with_path(instrument):
            name_axes = np.ndim(leaf) - len(own)
            if layout.terms_by_name and len(path) == 1 and name_axes > 0:
                rows[index] = layout.by_row(leaf, leaf.shape[name_axes:])
            index += 1
    for values, own in zip((*inputs.quotes, *inputs.weights, *inputs.errors), itertools.cycle(layout.quotes)):
        rows[index] = layout.by_row(values, own)
        index += 1
    return rows


def _further_starts(starts: list[Any], layout: RowShapes, unknown: Unknown) -> Any:
    """One unknown's value in each further start: an array (rows, starts, ...)."""
    if not starts:
        return np.zeros((math.prod(layout.batch), 0, *unknown.shape))
    values = [floats("starts", jax.tree.leaves(start)[unknown.index]) for start in starts]
    stack = jnp.stack if is_traced(values) else np.stack
    return stack([layout.by_row(value, unknown.shape) for value in values], axis=1)


class Search(NamedTuple):
    """How to look for the optimum: `scatter` starts about the model, or else it and the further `starts`."""

    optimizer: Any
    scatter: int
    starts: list[Any]
    max_steps: int


def _jointly(problem: FitProblem, arrays: list[Any], further: list[Any], shared: set[int], limit: Any) -> Row:
    """A shared parameter starts from its mean over the rows."""
    unknowns = []
    for k, one in enumerate(problem.unknowns):
        if one.index in shared:
            arrays[one.index], further[k] = arrays[one.index].mean(axis=0), further[k].mean(axis=0)
            unknowns.append(one)
        else:
            further[k] = further[k].swapaxes(0, 1)
            unknowns.append(dataclasses.replace(one, shape=problem.rows + one.shape))
    if (count := sum(one.size for one in unknowns)) > _MOST_JOINED:
        raise InputError(
            f"shared parameters make these rows one fit of {count:,} unknowns, and the limit is {_MOST_JOINED:,}; "
            "fit the shared ones on a sample of the rows, then hold them with fixed="
        )
    return fit_jointly(dataclasses.replace(problem, unknowns=tuple(unknowns)), arrays, further, limit)


def fit_batch(
    inputs: Inputs, layout: RowShapes, unknowns: tuple[Unknown, ...], shared: set[int], search: Search
) -> Row:
    """Every row's result, with the batch axes first. A plain call on a CPU shares a large batch among threads."""
    rows = _row_leaves(inputs, layout, unknowns)
    further = [_further_starts(search.starts, layout, unknown) for unknown in unknowns]
    # A leaf that differs by row is an array, even if it was given as a Python integer.
    leaves, structure = jax.tree.flatten(inputs)
    arrays, skeleton = split_arrays(jax.tree.unflatten(structure, [rows.get(i, x) for i, x in enumerate(leaves)]))
    own_limit = search.max_steps if is_optimistix(search.optimizer) else None
    problem = FitProblem(skeleton, unknowns, search.optimizer, own_limit, search.scatter)
    limit = np.array(search.max_steps)

    count = math.prod(layout.batch)
    if shared:
        problem = dataclasses.replace(problem, rows=(count,), by_row=tuple(sorted(rows.keys() - shared)))
        return _joined([_jointly(problem, arrays, further, shared, limit)], layout.batch)
    common = [None if index in rows else array for index, array in enumerate(arrays)]
    if count < _PARTS or not on_cpu() or under_transformation() or is_traced(inputs):
        return _joined([fit_rows(problem, common, rows, further, limit)], layout.batch)
    on_host = jax.tree.map(np.asarray, (rows, further))

    def fit_part(numbers: np.ndarray) -> Row:
        own_rows, own_further = jax.tree.map(lambda leaf: leaf[numbers], on_host)
        return fit_rows(problem, common, own_rows, own_further, limit)

    # The last part repeats the last row, so that all parts share one program.
    size = math.ceil(count / _PARTS)
    parts = np.minimum(np.arange(math.ceil(count / size) * size), count - 1).reshape(-1, size)
    return _joined(list(side_by_side(fit_part, parts)), layout.batch)


@compiled
def _joined(parts: list[Row], batch: Shape) -> Row:
    def joined(*leaves: Array) -> Array:
        return jnp.concatenate(leaves)[: math.prod(batch)].reshape(batch + leaves[0].shape[1:])

    return jax.tree.map(joined, *parts)
