"""Fits of any model to the quotes of any instruments."""

import functools
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.checks import Numbers, common_shape, concrete, first, is_traced, subscript, whole_number
from ..._core.compilation import compiled
from ..._core.domains import check_domains
from ..._core.errors import CalibrationError, ConvergenceWarning, InputError
from ..._core.labels import Labels, attach_labels, attached_labels, inner_labels, label_text, misplaced, relabelled
from ..._instruments.instrument import AbstractInstrument, AbstractScheduled
from ..._market.discount import AbstractDiscount, check_discount
from ..._market.survival import AbstractSurvivalModel
from ..._models.copulas.base_correlation import BaseCorrelation
from ..._models.pools.model import AbstractPortfolioModel
from ..._numerics.solvers.optimisers import is_optimistix
from .attainable import unavoidable_error
from .losses import LossChoice, checked_loss
from .optimum import Row
from .outline import Outline
from .problem import Inputs, bound
from .quoted import Quoted
from .result import BAD_QUOTE, NOT_UNIQUE, UNFINISHED, Fit
from .rows import RowShapes, Search, Shape, fit_batch
from .stacked import Stacked, as_batch
from .unknowns import Leaf, Unknown, among, check_start, describe, select

_M = TypeVar("_M")
_MAX_STEPS = 300
_MAX_HOPELESS_STEPS = 40  # of a free law towards quotes that none can reach, where it would creep on for ever
_MAX_OPTIMISTIX_STEPS = 2000
_MAX_OPTAX_STEPS = 20_000


def calibrate(
    model: _M,
    instrument: AbstractInstrument | Sequence[AbstractInstrument] | Mapping[str, AbstractInstrument],
    quotes: Numbers | Mapping[str, Numbers],
    discount: AbstractDiscount,
    *,
    optimizer: Any = None,
    free: str | Sequence[str] | None = None,
    fixed: str | Sequence[str] = (),
    weights: Numbers | Mapping[str, Numbers] | None = None,
    starts: int | Sequence[Any] = 1,
    max_steps: int | None = None,
    errors: Numbers | Mapping[str, Numbers] | None = None,
    loss: LossChoice = "squared",
    shared: str | Sequence[str] = (),
    names: Sequence[Hashable] | None = None,
) -> Fit[_M]:
    """Minimise the sum of weights x loss((model's quote - market's) / errors), starting from `model`.

    Quotes are par spreads for swaps and baskets, prices for options and clean prices for bonds. A
    tranche's is a clean upfront where its coupon is not zero. Leading axes of the quotes are a
    batch of separate fits. The result is differentiable in the quotes and every other input.
    For a list or a dictionary of instruments, give the quotes, weights and errors in one like it.

    - `optimizer`: an Optimistix solver or an Optax optimiser; by default, Levenberg-Marquardt.
    - `free`: the parameters to fit, by name ("sigma") or path ("process.sigma"). By default, all
      but market inputs. `fixed` takes some out.
    - `weights`: at least 0. A quote with no weight may be NaN.
    - `starts`: how many starts to scatter about `model`, or a list of further models to start from.
    - `max_steps`: for each start; 300, or 2,000 with Optimistix and 20,000 with Optax.
    - `errors`: the quotes' standard errors. Without them, the fit's own come from its residuals.
    - `loss`: "squared", "absolute", "huber", a `Huber`, or a function that gives the loss of each misfit.
    - `shared`: the parameters that all rows of the batch have in common, which makes it one fit.
    - `names`: a label for each row; by default, the index of quotes that come from pandas.

    A row with a bad quote fails alone: its parameters are NaN, and `status` says why. A plain call
    raises if no row can be fitted, and gives a `ConvergenceWarning` if one has not converged.
    """
    quoted = Quoted(instrument, quotes, weights, errors)
    check_discount(discount)
    search = Search(optimizer, *_scatter_and_starts(starts, model), _step_limit(optimizer, max_steps))
    function = checked_loss(loss, has_errors=errors is not None)
    check_domains(model=model, instrument=instrument, discount=discount, starts=search.starts, loss=function)

    start, planned, models = _bound(model, quoted.instruments)
    leaves = describe(start)
    chosen = select(leaves, free, fixed)
    common = among(leaves, "shared", shared, chosen)
    for one in (start, *search.starts):
        check_start(one, leaves, chosen)
    instruments = quoted.instruments if any(_sizes_a_plan(leaves[index]) for index in chosen) else planned

    inputs = Inputs(start, instruments, quoted.quotes, quoted.weights, quoted.errors, discount, function)
    layout = _layout(inputs, models, leaves)
    if common and not layout.batch:
        raise InputError("shared needs a batch to share between, but the quotes are those of one fit")
    by_name = all(_are_names(model, own) for own in models)
    labels = _row_labels(quoted.row_labels(layout, names), attached_labels(model) if by_name else None, layout)
    unknowns = tuple(Unknown(i, leaves[i].domain, layout.leaves[i]) for i in chosen)  # type: ignore[arg-type]
    least_error = unavoidable_error(inputs, moves_pool=any("pool" in leaves[index].path for index in chosen))
    if least_error is not None and optimizer is None and max_steps is None:
        search = search._replace(max_steps=_MAX_HOPELESS_STEPS)
    found = fit_batch(inputs, layout, unknowns, common, search)

    _refuse_total_failure(found, inputs, layout)
    if least_error is None:
        _warn_of_doubtful_rows(found, search.max_steps, labels)
    else:
        _warn_of_arbitrage(least_error)
    outline = Outline(
        paths=tuple(".".join(leaves[index].path) for index in chosen),
        fitted=tuple(chosen),
        shapes=tuple(layout.leaves),
        batch_axes=len(layout.batch),
        stacked=_is_stacked(model, layout),
        joint=bool(common),
        names=labels,
        quotes=quoted.quote_labels(layout),
    )
    fitted = _assembled(model, found.fitted, layout, by_name=by_name)
    if by_name and labels is not None and len(layout.batch) == 1 and isinstance(fitted, AbstractSurvivalModel):
        attach_labels(fitted, labels)
    residuals = quoted.like_instruments(found.residuals)
    return Fit(fitted, residuals, found.rmse, found.steps, found.code, found.uncertainty, outline)


@compiled
def model_quotes(instrument: AbstractInstrument, model: Any, discount: AbstractDiscount) -> Array:
    return instrument.quote(model, discount)


def _step_limit(optimizer: Any, max_steps: int | None) -> int:
    if optimizer is None or is_optimistix(optimizer):
        default = _MAX_STEPS if optimizer is None else _MAX_OPTIMISTIX_STEPS
    elif hasattr(optimizer, "init") and hasattr(optimizer, "update"):
        default = _MAX_OPTAX_STEPS
    else:
        raise InputError(
            "optimizer must be None, an Optax optimiser such as optax.adam(0.05), or a least-squares solver or "
            f"minimiser of Optimistix such as optimistix.Dogleg(1e-8, 1e-8); got {type(optimizer).__name__}"
        )
    return default if max_steps is None else whole_number("max_steps", max_steps)


def _scatter_and_starts(starts: int | Sequence[Any], model: Any) -> tuple[int, list[Any]]:
    """How many starts to scatter about the model, and the further models to start from."""
    if not isinstance(starts, list | tuple):
        return whole_number("starts", starts, at_most=10_000), []
    if len({jax.tree.structure(one) for one in (model, *starts)}) > 1:
        raise InputError(f"starts must be a number, or a list of models built like the first, a {type(model).__name__}")
    return 1, list(starts)


def _bound(model: Any, instruments: Sequence[AbstractInstrument]) -> tuple[Any, tuple[Any, ...], list[Any]]:
    """The model to start from, and each instrument with the model as it will get it.

    Binding may settle static sizes, which the fit keeps; or wrap the model, which each step does again.
    """
    planned, models = [], []
    for instrument in instruments:
        contract, own = bound(instrument, model)
        model = own if type(own) is type(model) else model
        planned.append(contract)
        models.append(own)
    return model, tuple(planned), models


def _sizes_a_plan(leaf: Leaf) -> bool:
    """A plan made on a pool's recoveries and notionals is void once a fit moves them; one on its curves is not."""
    return leaf.gate > 0 and "curves" not in leaf.path


def _are_names(model: Any, bound_model: Any) -> bool:
    """The names of a survival model are separate problems; any other model is one, whatever its axes."""
    is_whole = len(jax.tree.leaves(bound_model)) == len(jax.tree.leaves(model))
    return is_whole and isinstance(bound_model, AbstractSurvivalModel) and not isinstance(model, AbstractPortfolioModel)


def _row_labels(of_quotes: Labels | None, of_model: Labels | None, layout: RowShapes) -> Labels | None:
    """Rows are matched to the model's names by position, which the same labels in another order would contradict."""
    if of_model is None or layout.batch != (len(of_model),):
        return of_quotes
    if misplaced(of_quotes, of_model):
        raise InputError("the quotes have the model's names in another order; put them in one order with reindex")
    return of_quotes or of_model


def _layout(inputs: Inputs, models: list[Any], leaves: list[Leaf]) -> RowShapes:
    pairs = list(zip(inputs.instruments, models, strict=True))
    priced = [
        jax.eval_shape(functools.partial(model_quotes, one, model, inputs.discount)).shape for one, model in pairs
    ]
    if all(_are_names(inputs.model, model) and isinstance(one, AbstractScheduled) for one, model in pairs):
        owns, names = [instrument.schedule.shape for instrument in inputs.instruments], models[0].batch_shape
    else:
        owns, names = priced, ()

    batches = {}
    for k, own in enumerate(owns):
        given, which = inputs.quotes[k].shape, f"[{k}]" * (len(owns) > 1)
        if given[max(len(given) - len(own), 0) :] != own or inputs.quotes[k].size == 0:
            raise InputError(f"quotes{which} must end in the shape {own} of the instrument's prices, got shape {given}")
        errors = {"errors": inputs.errors[k].shape} if inputs.errors else {}
        shape = common_shape(quotes=given, prices=priced[k], weights=inputs.weights[k].shape, **errors)
        if shape[len(shape) - len(own) :] != own:
            raise InputError(f"the weights or errors of quotes{which} must end in the shape {own}, not in {shape}")
        batches[f"the rows of quotes{which}"] = shape[: len(shape) - len(own)]

    shapes = [np.shape(value) for value in jax.tree.leaves(inputs.model)]
    if names and isinstance(models[0], Stacked):
        shapes = [whole[len(whole) - ndim :] for whole, ndim in zip(shapes, models[0].own_ndims, strict=True)]
    elif names:
        shapes = [_own_axes(leaf, whole, names) for leaf, whole in zip(leaves, shapes, strict=True)]
    return RowShapes(common_shape("", **batches), quotes=tuple(owns), leaves=shapes, terms_by_name=priced != owns)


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
    for k, (instrument, own) in enumerate(zip(inputs.instruments, layout.quotes, strict=True)):
        quotes = layout.by_row(concrete(inputs.quotes[k]), own)[0]
        used = layout.by_row(concrete(inputs.weights[k]), own)[0] > 0
        bad = used & ~(np.isfinite(quotes) & np.asarray(instrument.admits(quotes)))
        if bad.any():
            at = first(bad)
            raise InputError(
                f"the quote of {instrument.label(at)} is {quotes[at]:g}, which no model gives; "
                "to leave a quote out, give it a weight of 0"
            )
    raise InputError("every weight is zero, so there is nothing to fit")


def _warn_of_doubtful_rows(found: Row, limit: int, labels: Labels | None) -> None:
    """Only a plain call, or a plain `grad`, knows how its rows ended."""
    codes, steps = concrete(found.code), concrete(found.steps)
    if codes is None or steps is None:
        return

    def warn(rows: np.ndarray, message: str) -> None:
        others = f" (and {rows.sum() - 1} more)" if rows.sum() > 1 else ""
        which = subscript(first(rows)) if labels is None else f" of {label_text(labels[first(rows)[0]])}"
        warnings.warn(f"the fit{which}{others} {message}", ConvergenceWarning, stacklevel=4)

    if (out_of_steps := (codes == UNFINISHED) & (steps >= limit)).any():
        warn(out_of_steps, f"has not converged in {limit} steps; raise max_steps or start elsewhere")
    if (stuck := (codes == UNFINISHED) & (steps < limit)).any():
        warn(stuck, "has not converged: it stopped short of an optimum, so start elsewhere")
    if is_traced(found.rmse) and (ambiguous := codes == NOT_UNIQUE).any():
        warn(ambiguous, "has no derivative, since many parameters match its quotes alike; hold some with fixed=")


def _warn_of_arbitrage(least_error: float) -> None:
    warnings.warn(
        "no joint law of defaults can reprice these tranches on this pool: any must miss a quote by at least "
        f"{1e4 * least_error:.2g} bp, so the fit is only the nearest found. Check the quotes, that the pool is matched "
        "to the index, and its recoveries, which limit what the senior tranches can lose",
        ConvergenceWarning,
        stacklevel=3,
    )


def _is_stacked(model: Any, layout: RowShapes) -> bool:
    return bool(layout.batch) and isinstance(model, AbstractPortfolioModel) and not isinstance(model, BaseCorrelation)


def _assembled(model: Any, fitted: dict[int, Array], layout: RowShapes, *, by_name: bool) -> Any:
    """The model with its fitted leaves, as a batch of names or else stacked as `jax.vmap` stacks."""
    leaves, structure = jax.tree.flatten(model)
    if _is_stacked(model, layout):
        leaves = [jnp.broadcast_to(x, layout.batch + np.shape(x)) if eqx.is_array_like(x) else x for x in leaves]
    labels = [] if layout.batch else inner_labels(model)
    model = relabelled(jax.tree.unflatten(structure, [fitted.get(i, leaf) for i, leaf in enumerate(leaves)]), labels)
    if layout.batch and by_name and not isinstance(model, Stacked):
        return as_batch(model, tuple(len(shape) for shape in layout.leaves))
    return model
