"""Hazard curves on pillars, whose names can carry labels."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from .._core.checks import Numbers, checked, increasing
from .._core.errors import InputError
from .._core.labels import (
    Labels,
    attach_labels,
    attached_labels,
    axis_labels,
    checked_labels,
    label_text,
    pandas_index,
    pandas_module,
    position_of,
)
from .._core.printing import Module
from .._core.trees import replaced


class AbstractPillars(Module):
    """One hazard for each of `times` and each name. `curves["ACME"]` or `curves[3]` is the curve of one name."""

    times: eqx.AbstractVar[Float[Array, " pillars"]]
    hazards: eqx.AbstractVar[Float[Array, "*batch pillars"]]

    __iter__ = None  # or else Python would iterate by indexing

    @property
    def names(self) -> Labels | None:
        """The labels of the names, if they were given. A copy, such as `jit` makes, has none."""
        return attached_labels(self)

    def __getitem__(self, name: Hashable) -> Self:
        if self.hazards.ndim < 2:
            raise InputError("this is the curve of one name, so it cannot be indexed")
        row = position_of(name, self.names, len(self.hazards))
        return replaced(self, times=self.times[row] if self.times.ndim > 1 else self.times, hazards=self.hazards[row])

    def to_pandas(self) -> Any:
        """The hazards as a DataFrame, with a row a name and a column for each of `times`."""
        if self.hazards.ndim > 2 or self.times.ndim > 1:
            raise InputError("a DataFrame holds one list of names on one set of times; index the curves first")
        return pandas_module().DataFrame(np.atleast_2d(self.hazards), pandas_index(self.names), np.asarray(self.times))

    def _printed_fields(self) -> Iterator[tuple[str, Any]]:
        if self.names is not None:
            yield "names", [label_text(name) for name in self.names]
        yield from super()._printed_fields()


def checked_pillars(times: Numbers, hazards: Numbers, *, allow_negative: bool) -> tuple[Array, Array]:
    pillars = increasing("times", checked("times", times, above=0))
    rates = checked(
        "hazards", hazards, at_least=None if allow_negative else 0, hint="pass allow_negative=True to accept it"
    )
    if rates.shape[-1:] != pillars.shape:
        raise InputError(f"hazards needs one column for each of the {pillars.size} times, got shape {rates.shape}")
    return pillars, rates


def label_names(curves: AbstractPillars, names: Sequence[Hashable] | None, source: Any = None) -> None:
    """Label a list of curves that is being built, by `names` or else by the index of the pandas `source`."""
    if names is None and (axes := axis_labels(source)) and curves.hazards.ndim == 2:
        names = axes[0]
    if names is None:
        return
    if curves.hazards.ndim != 2:
        raise InputError(f"names label the rows of hazards, which has shape {curves.hazards.shape}")
    attach_labels(curves, checked_labels("names", names, len(curves.hazards)))
