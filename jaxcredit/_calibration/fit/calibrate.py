"""Least-squares fits of any model to the quotes of any instrument."""

import warnings
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.checks import (
    Numbers,
    checked,
    common_shape,
    concrete,
    first,
    floats,
    is_traced,
    of_type,
    subscript,
    whole_number,
)
from ..._core.compilation import compiled
from ..._core.domains import check_domains
from ..._core.errors import CalibrationError, ConvergenceWarning, InputError
from ..._instruments.instrument import AbstractInstrument, AbstractScheduled
from ..._market.discount import AbstractDiscount, check_discount
from ..._market.survival import AbstractSurvivalModel
from ..._models.copulas.base_correlation import BaseCorrelation
from ..._models.pools.model import AbstractPortfolioModel
from .optimum import Inputs, Row
from .result import BAD_QUOTE, NOT_UNIQUE, UNFINISHED, Fit
from .rows import RowShapes, Shape, fit_batch
from .stacked import Stacked, as_batch
from .unknowns import Leaf, Unknown, describe, select

_MAX_STEPS = 300
_MAX_OPTAX_STEPS = 20_000


def calibrate(
    model: Any,
    instrument: AbstractInstrument,
    quotes: Numbers,
    discount: AbstractDiscount,
    *,
    optimizer: Any = None,
    free: str | Sequence[str] | None = None,
    fixed: str | Sequence[str] = (),
    weights: Numbers | None = None,
    starts: int | Sequence[Any] = 1,
    max_steps: int | None = None,
) -> Fit:
    """Minimise the weighted sum of squared quote errors, starting from `model`.

    Quotes are par spreads for swaps and baskets, prices for options and clean prices for bonds. A
    tranche's is a clean upfront where its coupon is not zero. Leading axes of the quotes are a
    batch of separate fits. The result is differentiable in the quotes and every other input.

    - `optimizer`: an Optax optimiser; by default, Levenberg-Marquardt.
    - `free`: the parameters to fit, by name ("sigma") or path ("process.sigma"). By default, all
      but market inputs. `fixed` takes some out.
    - `weights`: at least 0. A quote with no weight may be NaN.
    - `starts`: how many starts to scatter about `model`, or a list of further models to start from.
    - `max_steps`: for each start; 300, or 20,000 with an Optax optimiser.

    A row with a bad quote fails alone: its parameters are NaN, and `status` says why. A plain call
    raises if no row can be fitted, and gives a `ConvergenceWarning` if one has not converged.
    """
    of_type("instrument", instrument, AbstractInstrument, "a contract such as CDS or Tranche")
    check_discount(discount)
    limit = _step_limit(optimizer, max_steps)
    scatter, further = _scatter_and_starts(starts, model)
    check_domains(model=model, instrument=instrument, discount=discount, starts=further)

    planned, bound = instrument.bind(model)
    # Binding may settle static sizes, which the fit keeps; or wrap the model, which each step does again.
    start = bound if type(bound) is type(model) else model
    leaves = describe(start)
    chosen = select(leaves, free, fixed)
    _check_starts([start, *further], leaves, chosen)
    if not any(_sizes_a_plan(leaves[index]) for index in chosen):
        instrument = planned

    factors = checked("weights", 1.0 if weights is None else weights, at_least=0)
    inputs = Inputs(start, instrument, discount, floats("quotes", quotes), factors)
    layout = _layout(inputs, bound, leaves)
    unknowns = tuple(Unknown(i, leaves[i].domain, layout.leaves[i]) for i in chosen)  # type: ignore[arg-type]
    found = fit_batch(inputs, layout, unknowns, optimizer=optimizer, scatter=scatter, starts=further, max_steps=limit)

    _refuse_total_failure(found, inputs, layout)
    _warn_of_doubtful_rows(found, limit)
    fitted = _assembled(model, found.fitted, layout, by_name=_has_separate_names(bound))
    return Fit(fitted, found.residuals, found.rmse, found.steps, found.code)


@compiled
def model_quotes(instrument: AbstractInstrument, model: Any, discount: AbstractDiscount) -> Array:
    return instrument.quote(model, discount)


def _step_limit(optimizer: Any, max_steps: int | None) -> int:
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(
            f"optimizer must be None or an Optax optimiser such as optax.adam(0.05), got {optimizer!r:.60}"
        )
    if max_steps is None:
        return _MAX_STEPS if optimizer is None else _MAX_OPTAX_STEPS
    return whole_number("max_steps", max_steps)


def _scatter_and_starts(starts: int | Sequence[Any], model: Any) -> tuple[int, list[Any]]:
    """How many starts to scatter about the model, and the further models to start from."""
    if not isinstance(starts, list | tuple):
        return whole_number("starts", starts, at_most=10_000), []
    if len({jax.tree.structure(one) for one in (model, *starts)}) > 1:
        raise InputError(f"starts must be a number, or a list of models built like the first, a {type(model).__name__}")
    return 1, list(starts)


def _check_starts(starts: list[Any], leaves: list[Leaf], chosen: list[int]) -> None:
    for start in starts:
        values = jax.tree.leaves(start)
        for index in chosen:
            path, domain = leaves[index].path, leaves[index].domain
            assert domain is not None
            checked(f"the start of {'.'.join(path)}", values[index], at_least=domain.low, at_most=domain.high)


def _sizes_a_plan(leaf: Leaf) -> bool:
    """A plan made on a pool's recoveries and notionals is void once a fit moves them; one on its curves is not."""
    return leaf.gate > 0 and "curves" not in leaf.path


def _has_separate_names(model: Any) -> bool:
    """The names of a survival model are separate problems; any other model is one, whatever its axes."""
    return isinstance(model, AbstractSurvivalModel) and not isinstance(model, AbstractPortfolioModel)


def _layout(inputs: Inputs, bound: Any, leaves: list[Leaf]) -> RowShapes:
    instrument = inputs.instrument
    priced = jax.eval_shape(lambda: model_quotes(instrument, bound, inputs.discount)).shape
    if _has_separate_names(bound) and isinstance(instrument, AbstractScheduled):
        own, names = instrument.schedule.shape, bound.batch_shape
    else:
        own, names = priced, ()

    given = inputs.quotes.shape
    if given[max(len(given) - len(own), 0) :] != own or inputs.quotes.size == 0:
        raise InputError(f"quotes must end in the shape {own} of the instrument's prices, got shape {given}")
    shape = common_shape(quotes=given, prices=priced, weights=inputs.weights.shape)

    shapes = [np.shape(value) for value in jax.tree.leaves(inputs.model)]
    if names and isinstance(bound, Stacked):
        shapes = [whole[len(whole) - ndim :] for whole, ndim in zip(shapes, bound.own_ndims, strict=True)]
    elif names:
        shapes = [_own_axes(leaf, whole, names) for leaf, whole in zip(leaves, shapes, strict=True)]
    return RowShapes(batch=shape[: len(shape) - len(own)], quotes=own, leaves=shapes, terms_by_name=priced != own)


def _own_axes(leaf: Leaf, shape: Shape, names: Shape) -> Shape:
    """The axes that a leaf of a batch of names has for one name."""
    if leaf.domain is None:
        return shape
    if leaf.declared:
        return shape[max(len(shape) - leaf.domain.ndim, 0) :]
    return shape[len(names) :] if shape[: len(names)] == names else shape


def _refuse_total_failure(found: Row, inputs: Inputs, layout: RowShapes) -> None:
    """In a plain call in which no row has a result, raise the cause of the first."""
    codes = concrete(found.code)
    if codes is None or (codes < BAD_QUOTE).any():
        return
    if codes.flat[0] != BAD_QUOTE:
        raise CalibrationError(
            "the starting model gives no finite quote or slope, so the fit cannot begin; price the instrument on it "
            "to see why, or start elsewhere"
        )
    quotes = layout.by_row(concrete(inputs.quotes), layout.quotes)[0]
    used = layout.by_row(concrete(inputs.weights), layout.quotes)[0] > 0
    bad = used & ~(np.isfinite(quotes) & np.asarray(inputs.instrument.admits(quotes)))
    if not bad.any():
        raise InputError("every weight is zero, so there is nothing to fit")
    at = first(bad)
    raise InputError(
        f"the quote of {inputs.instrument.label(at)} is {quotes[at]:g}, which no model gives; "
        "to leave a quote out, give it a weight of 0"
    )


def _warn_of_doubtful_rows(found: Row, limit: int) -> None:
    """Only a plain call, or a plain `grad`, knows how its rows ended."""
    codes, steps = concrete(found.code), concrete(found.steps)
    if codes is None or steps is None:
        return

    def warn(rows: np.ndarray, message: str) -> None:
        others = f" (and {rows.sum() - 1} more)" if rows.sum() > 1 else ""
        warnings.warn(f"the fit{subscript(first(rows))}{others} {message}", ConvergenceWarning, stacklevel=4)

    if (out_of_steps := (codes == UNFINISHED) & (steps >= limit)).any():
        warn(out_of_steps, f"has not converged in {limit} steps; raise max_steps or start elsewhere")
    if (stuck := (codes == UNFINISHED) & (steps < limit)).any():
        warn(stuck, "has not converged: it stopped short of an optimum, so start elsewhere")
    if is_traced(found.rmse) and (ambiguous := codes == NOT_UNIQUE).any():
        warn(ambiguous, "has no derivative, since many parameters match its quotes alike; hold some with fixed=")


def _assembled(model: Any, fitted: dict[int, Array], layout: RowShapes, *, by_name: bool) -> Any:
    """The model with its fitted leaves, as a batch of names or else stacked as `jax.vmap` stacks."""
    leaves, structure = jax.tree.flatten(model)
    if layout.batch and isinstance(model, AbstractPortfolioModel) and not isinstance(model, BaseCorrelation):
        leaves = [jnp.broadcast_to(x, layout.batch + np.shape(x)) if eqx.is_array_like(x) else x for x in leaves]
    model = jax.tree.unflatten(structure, [fitted.get(i, leaf) for i, leaf in enumerate(leaves)])
    if layout.batch and by_name and not isinstance(model, Stacked):
        return as_batch(model, tuple(len(shape) for shape in layout.leaves))
    return model
