"""The instruments of a fit with their quotes, weights and errors, and the labels that came with them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array

from ..._core.checks import checked, common_shape, concrete, floats, of_type
from ..._core.errors import InputError
from ..._core.labels import Labels, axis_labels, check_rows, checked_labels, misplaced
from ..._instruments.instrument import AbstractInstrument
from .rows import RowShapes


class Quoted:
    """One instrument, or a list or a dictionary of them, as tuples with an entry for each."""

    def __init__(self, instrument: Any, quotes: Any, weights: Any, errors: Any):
        self._keys: list[Any] | None = None
        if isinstance(instrument, Mapping | list | tuple):
            self._keys = list(instrument) if isinstance(instrument, Mapping) else list(range(len(instrument)))
        if self._keys == []:
            raise InputError("there is no instrument to fit")
        self._by_key = isinstance(instrument, Mapping)
        self.instruments = self._each("instrument", instrument)
        for one in self.instruments:
            of_type("instrument", one, AbstractInstrument, "a contract such as CDS or Tranche, or a list of them")

        given = {"quotes": self._each("quotes", quotes)}
        given["weights"] = self._each("weights", 1.0 if weights is None else weights)
        given["errors"] = () if errors is None else self._each("errors", errors)
        for one, own in zip(self.instruments, given["quotes"], strict=True):
            check_rows(quotes=own, instrument=one)
        self._labels = [axis_labels(one) for one in given["quotes"]]
        for name in ("weights", "errors"):
            for labels, values in zip(self._labels, given[name], strict=False):
                _check_labels(name, axis_labels(values), labels)

        self.quotes = tuple(floats("quotes", one) for one in given["quotes"])
        self.weights = tuple(checked("weights", one, at_least=0) for one in given["weights"])
        self.errors = tuple(map(_checked_errors, given["errors"], self.weights))

    def _each(self, name: str, given: Any) -> tuple[Any, ...]:
        """One number for the weights or the errors serves every instrument."""
        if self._keys is None:
            return (given,)
        if name != "quotes" and not isinstance(given, Mapping | list | tuple) and np.ndim(given) == 0:
            return (given,) * len(self._keys)
        if self._by_key and not (isinstance(given, Mapping) and set(given) == set(self._keys)):
            raise InputError(f"{name} must be a dictionary with the instruments' keys: {self._keys}")
        if not self._by_key and not (isinstance(given, list | tuple) and len(given) == len(self._keys)):
            raise InputError(f"{name} must be a list with an entry for each of the {len(self._keys)} instruments")
        return tuple(given[key] for key in self._keys)

    def like_instruments(self, parts: Sequence[Any]) -> Any:
        """One entry for each instrument, in the form in which those were given."""
        if self._keys is None:
            return parts[0]
        return dict(zip(self._keys, parts, strict=True)) if self._by_key else list(parts)

    def row_labels(self, layout: RowShapes, names: Sequence[Hashable] | None) -> Labels | None:
        """The labels of the batch's first axis."""
        if names is not None and not layout.batch:
            raise InputError("names label the rows of a batch, but the quotes are those of one fit")
        pairs = zip(self._labels, layout.quotes, strict=True)
        found = {axes[0] for axes, own in pairs if layout.batch and len(axes) == len(layout.batch) + len(own)}
        if len(found) > 1:
            raise InputError("the instruments' quotes have different row labels; put them in one order with reindex")
        if names is not None:
            return checked_labels("names", names, layout.batch[0])
        return next((labels for labels in found if len(labels) == layout.batch[0]), None)

    def quote_labels(self, layout: RowShapes) -> tuple[Labels | None, ...]:
        """For each instrument, in the order in which JAX lists their residuals, the labels of a list of quotes."""
        pairs = zip(self._labels, layout.quotes, strict=True)
        labels = [axes[-1] if axes and len(own) == 1 else None for axes, own in pairs]
        keys = self._keys or [0]
        return tuple(labels[keys.index(key)] for key in sorted(keys))


def _check_labels(name: str, own: tuple[Labels, ...], of_quotes: tuple[Labels, ...]) -> None:
    """Entries are matched by position, which labels in another order would contradict."""
    is_by_row = 0 < len(own) < len(of_quotes) and own[0] != of_quotes[-1] and set(own[0]) == set(of_quotes[0])
    if is_by_row or any(map(misplaced, reversed(own), reversed(of_quotes))):
        hint = "for one number a row, give a column: series[quotes.index].to_numpy()[:, None]"
        raise InputError(
            f"the labels of {name} differ from those of the quotes; "
            + (hint if is_by_row else "align them with reindex_like")
        )


def _checked_errors(given: Any, weights: Array) -> Array:
    """The error of a quote without weight may be anything."""
    errors = floats("errors", given)
    common_shape(errors=errors.shape, weights=weights.shape)
    known, known_weights = concrete(errors), concrete(weights)
    if known is not None and known_weights is not None:
        checked("errors", np.where(known_weights > 0, known, 1.0), above=0)
    return errors
