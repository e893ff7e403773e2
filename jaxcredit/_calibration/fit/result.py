"""What a fit returns."""

from collections.abc import Callable, Iterator
from typing import Any, Generic, Literal, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.checks import is_traced, one_of
from ..._core.errors import InputError
from ..._core.labels import Labels, inner_labels, label_text, position_of, relabelled
from ..._core.printing import Module
from ..._core.table import Table, abridged, html_of
from ..._core.trees import is_floating
from ..._numerics.random.draws import without_slope
from ..._numerics.random.monte_carlo import Estimate
from .outline import Outline
from .report import Figures, fit_frame, fit_table, residual_frames
from .stacked import Stacked
from .uncertainty import AT_BOUND, NOT_IDENTIFIED, Uncertainty, covariance_of, spread_to

_M = TypeVar("_M")

CONVERGED, NOT_UNIQUE, UNFINISHED, BAD_QUOTE, NO_PRICE = range(5)
"""From `BAD_QUOTE` on, a row has no result."""
STATUS = np.array(["converged", "converged", "not converged", "bad quote", "no price at the start"])
_PRINTED_ROWS = 30


class Fit(Module, Generic[_M]):
    """A fitted model, with its uncertainty. Every field has the batch axes of the quotes first.

    - `residuals`: the model's quotes less the market's; a list or a dictionary of them for several instruments.
    - `rmse`: their root mean square, unweighted, over the quotes that have weight.
    - `steps`: the steps that the optimiser took from the best start.

    `fit["ACME"]` or `fit[3]` is the fit of one row, and `fit["sigma"]` the `Estimate` of a parameter.
    """

    model: _M
    residuals: Any
    rmse: Float[Array, "*batch"]
    steps: Int[Array, "*batch"]
    _code: Int[Array, "*batch"] = eqx.field(repr=False)
    _uncertainty: Uncertainty = eqx.field(repr=False)
    _outline: Outline = eqx.field(static=True, repr=False)

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        """Whether the fit ended at an optimum, which may be on a boundary."""
        return self._code <= NOT_UNIQUE

    @property
    def differentiable(self) -> Bool[Array, "*batch"]:
        """False if the fit did not converge, or if many parameters match the quotes alike. Then `grad` gives NaN."""
        return self._code == CONVERGED

    @property
    def status(self) -> Any:
        """In words: "converged", "not converged" (the best point is kept), "bad quote" or "no price at the start"."""
        return STATUS[np.asarray(self._code)].tolist()

    @property
    def names(self) -> Labels | None:
        """The labels of the rows, if they have any."""
        return self._outline.names if self._code.ndim == self._outline.batch_axes else None

    @property
    def parameters(self) -> tuple[str, ...]:
        """The name of each fitted number, in the order of `covariance`, `at_bound` and `identified`."""
        return self._outline.entries

    @property
    def at_bound(self) -> Bool[Array, "*batch p"]:
        """Whether each of `parameters` ended on a bound of its domain."""
        return self._uncertainty.flags == AT_BOUND

    @property
    def identified(self) -> Bool[Array, "*batch p"]:
        """False where the quotes cannot tell a parameter from one several times as large, or the row has no result."""
        return (self._uncertainty.flags != NOT_IDENTIFIED) & (self._code < BAD_QUOTE)[..., None]

    @property
    def _values(self) -> Float[Array, "*batch p"]:
        return self._outline.flat(self.model, self._code.shape)

    def _without_slope(self, errors: Array) -> Array:
        """An error is found from the slopes at the optimum, which are not differentiated again."""
        return without_slope(errors, self.rmse.sum() + self._values.sum()) if is_traced(self) else errors

    @property
    def standard_errors(self) -> _M:
        """The model with each parameter's standard error in its place, and 0 for every number that was held.

        It is infinite for a parameter that the quotes leave free. It is NaN for one on a bound, if the fit has not
        converged, or if it was given no `errors` and has no more quotes than parameters.
        """
        held = [np.zeros(np.shape(leaf)) if is_floating(leaf) else leaf for leaf in jax.tree.leaves(self.model)]
        errors = self._outline.filled(self.model, self._without_slope(self._uncertainty.errors), held)
        return relabelled(errors, inner_labels(self.model))

    @property
    def covariance(self) -> Float[Array, "*batch p p"]:
        """That of each row's `parameters`. One without a finite standard error has NaN off the diagonal."""
        return self._without_slope(covariance_of(self._uncertainty))

    def estimate(self, function: Callable[[_M], Any]) -> Any:
        """`function(model)`, such as a price, as an `Estimate` with the standard error that the fit gives it.

        That is sqrt(g' covariance g) for its gradient g, over all rows. It is finite for a price that the quotes
        determine even where single parameters are not. A pytree of results gives a pytree of estimates.
        """

        def of_values(values: Array) -> Any:
            result = function(self._outline.filled(self.model, values))
            return result, result

        gradients, results = jax.jacrev(of_values, has_aux=True)(self._values)
        joined_axes = self._outline.batch_axes * self._outline.joint

        def estimated(value: Array, gradient: Array) -> Estimate:
            return Estimate(value, self._without_slope(spread_to(gradient, self._uncertainty, joined_axes)))

        return jax.tree.map(estimated, results, gradients)

    def __getitem__(self, key: Any) -> Any:
        outline, batch = self._outline, self._code.shape
        if isinstance(key, str) and key not in map(label_text, self.names or ()):
            found = [k for k, path in enumerate(outline.paths) if path == key]
            found = found or [k for k, path in enumerate(outline.paths) if path.endswith("." + key)]
            if len(found) == 1:
                errors = list(outline.parts(self._without_slope(self._uncertainty.errors)))
                return Estimate(jax.tree.leaves(self.model)[outline.fitted[found[0]]], errors[found[0]])
            if found or self.names is None:
                raise InputError(
                    f"{key!r} is not one of the fitted parameters, {', '.join(outline.paths)}"
                    + (", and the rows have no names; give names= to calibrate" if batch and not found else "")
                )
        if not batch:
            raise InputError(f"this fit has no rows; index it by one of its parameters, {', '.join(outline.paths)}")
        return self._row(position_of(key, self.names, batch[0]))

    def __contains__(self, key: object) -> bool:
        """Whether it is the label of a row or the name of a fitted parameter."""
        text = label_text(key)
        is_parameter = any(f".{path}".endswith(f".{text}") for path in self._outline.paths)
        return is_parameter or text in map(label_text, self.names or ())

    def __iter__(self) -> Iterator["Fit[_M]"]:
        if not self._code.shape:
            raise TypeError("this fit has no rows to iterate over")
        return map(self._row, range(len(self._code)))

    def _row(self, row: int) -> "Fit[_M]":
        outline, batch = self._outline, self._code.shape
        parts = self.residuals, self.rmse, self.steps, self._code, self._uncertainty
        if len(batch) <= outline.batch_axes:
            outline = outline._replace(
                batch_axes=len(batch) - 1, stacked=outline.stacked and len(batch) > 1, names=None
            )
        model = self._outline.row_of(self.model, row, batch)
        return Fit(model, *jax.tree.map(lambda leaf: leaf[row], parts), outline)  # type: ignore[call-arg]

    @property
    def _figures(self) -> Figures:
        numbers = self._values, self._uncertainty.errors, self._uncertainty.flags, self.rmse
        values, errors, flags, rmse = map(np.asarray, numbers)
        return Figures(self.parameters, values, errors, flags, rmse, self.status, self.names)

    def table(self) -> Table:
        """Values, standard errors and flags: a row for each parameter, or for each fit of a batch."""
        model = self.model.stacked if isinstance(self.model, Stacked) else self.model
        if self._code.shape:
            outcome = f"{int(np.sum(self.converged))} of {self._code.size} converged"
        else:
            outcome = f"{self.status} after {self.steps} steps, rmse {self.rmse:.3g}"
        table = fit_table(self._figures)
        return Table(table.columns, title=f"Fit of {type(model).__name__}: {outcome}", formats=table.formats)

    def to_pandas(self, what: Literal["parameters", "residuals"] = "parameters") -> Any:
        """The table as a DataFrame, or the residuals as pandas objects, with the labels that the quotes had."""
        one_of("what", what, ("parameters", "residuals"))
        if what == "parameters":
            return fit_frame(self._figures)
        return residual_frames(self.residuals, self._code.shape, self.names, self._outline.quotes)

    @property
    def _has_numbers(self) -> bool:
        """False under `jit`, and for a tree of other things in a fit's shape, such as its gradient."""
        codes = getattr(self, "_code", None)
        is_whole = isinstance(codes, jax.Array | np.ndarray | np.integer) and codes.dtype.kind == "i"
        return is_whole and not is_traced(self)

    def __repr__(self) -> str:
        return repr(abridged(self.table(), _PRINTED_ROWS)) if self._has_numbers else super().__repr__()

    def _repr_html_(self) -> str | None:
        return html_of(abridged(self.table(), _PRINTED_ROWS)) if self._has_numbers else None


def parts_of(fit: Fit[Any]) -> tuple[Uncertainty, Outline]:
    """What a file must hold beside a fit's public members."""
    return fit._uncertainty, fit._outline
