"""Models whose parameters hold one number a name, and which keep the names' labels."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax
import numpy as np

from .errors import InputError
from .labels import (
    Labels,
    attach_labels,
    attached_labels,
    check_rows,
    label_text,
    pandas_index,
    pandas_module,
    row_labels,
)
from .printing import Module

_Init = TypeVar("_Init", bound=Callable[..., None])


def keeps_labels(constructor: _Init) -> _Init:
    """Make a constructor label the names by the index of its pandas arguments, or by the labels of its parts."""

    @functools.wraps(constructor)
    def labelling(self: Any, *args: Any, **kwargs: Any) -> None:
        constructor(self, *args, **kwargs)
        if any(map(row_labels, (*args, *kwargs.values()))):
            _label(self, inspect.signature(constructor).bind(self, *args, **kwargs).arguments)

    return cast(_Init, labelling)


def _label(model: Any, arguments: dict[str, Any]) -> None:
    by_name = {name: value for name, value in arguments.items() if (len(row_labels(value) or ()),) == model.batch_shape}
    check_rows(**by_name)
    if by_name and attached_labels(model) is None:
        attach_labels(model, row_labels(next(iter(by_name.values()))))


class Named(Module):
    """A model for one name or a list of them."""

    @property
    def names(self) -> Labels | None:
        """The labels of the names, if they were given. A copy, such as `jit` makes, has none."""
        return attached_labels(self)

    def to_pandas(self) -> Any:
        """The parameters as a DataFrame, with a row a name."""
        columns = {
            jax.tree_util.keystr(path, simple=True, separator="."): np.asarray(leaf)
            for path, leaf in jax.tree.leaves_with_path(self)
        }
        if any(column.ndim > 1 for column in columns.values()):
            raise InputError("a DataFrame holds one list of names, but these parameters have several axes")
        rows = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        return pandas_module().DataFrame(dict(zip(columns, rows, strict=True)), pandas_index(self.names))

    def _printed_fields(self) -> Iterator[tuple[str, Any]]:
        if self.names is not None:
            yield "names", [label_text(name) for name in self.names]
        yield from super()._printed_fields()
