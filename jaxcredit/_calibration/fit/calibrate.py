"""Least-squares fits of any model to the quotes of any instrument."""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.checks import Numbers, checked, common_shape, concrete, first, floats, is_traced, of_type, whole_number
from ..._core.compilation import compiled
from ..._core.devices import CPU_THREADS, on_cpu
from ..._core.errors import CalibrationError, InputError
from ..._core.threads import side_by_side
from ..._instruments.instrument import AbstractInstrument, AbstractScheduled
from ..._market.discount import AbstractDiscount, check_discount
from ..._market.survival import AbstractSurvivalModel
from ..._models.copulas.base_correlation import BaseCorrelation
from ..._models.pools.model import AbstractPortfolioModel
from .optimum import BAD_QUOTE, CONVERGED, Problem, fit_rows
from .unknowns import Leaf, Unknown, describe, select

_PARTS = 4  # for each thread, since some rows take many more steps than others
_STATUS = np.array(["converged", "not converged", "bad quote", "no price at the start"])
_Shape = tuple[int, ...]


class Fit(eqx.Module):
    """A fitted model. Every field has the batch axes of the quotes first.

    - `residuals`: the model's quotes less the market's.
    - `rmse`: their root mean square, unweighted, over the quotes that have weight.
    - `steps`: the steps that the optimiser took from the best start.
    """

    model: Any
    residuals: Float[Array, "..."]
    rmse: Float[Array, "*batch"]
    steps: Int[Array, "*batch"]
    _code: Int[Array, "*batch"] = eqx.field(repr=False)

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        """Whether the fit ended at an optimum, which may be on a boundary."""
        return self._code == CONVERGED

    @property
    def status(self) -> Any:
        """In words: "converged", "not converged" (the best point is kept), "bad quote" or "no price at the start"."""
        return _STATUS[np.asarray(self._code)].tolist()


@compiled
def model_quotes(instrument: AbstractInstrument, model: Any, discount: AbstractDiscount) -> Array:
    return instrument.quote(model, discount)


def _arrays(value: Any) -> Any:
    return np if isinstance(value, np.ndarray | np.generic | float | int) else jnp


def _by_row(value: Any, batch: _Shape, own: _Shape) -> Any:
    return _arrays(value).broadcast_to(value, batch + own).reshape(math.prod(batch), *own)


def _own_axes(leaf: Leaf, value: Any, names: _Shape) -> _Shape:
    """The axes that a leaf of a survival model has for one name."""
    shape = np.shape(value)
    if not names:
        return shape
    if leaf.domain is None:
        return shape
    if leaf.declared:
        return shape[max(len(shape) - leaf.domain.ndim, 0) :] if leaf.domain.ndim else ()
    return shape[len(names) :] if shape[: len(names)] == names else shape


def _check_start(leaf: Leaf, value: Any) -> None:
    assert leaf.domain is not None
    checked(f"the start of {'.'.join(leaf.path)}", value, at_least=leaf.domain.low, at_most=leaf.domain.high)


def _further_starts(starts: int | Sequence[Any], model: Any) -> tuple[int, list[list[Any]]]:
    if not isinstance(starts, list | tuple):
        return whole_number("starts", starts, at_most=10_000), []
    if len({jax.tree.structure(one) for one in (model, *starts)}) > 1:
        raise InputError(f"starts must be a number, or a list of models built like the first, a {type(model).__name__}")
    return 1, [jax.tree.leaves(start) for start in starts]


def _raise_failure(instrument: AbstractInstrument, code: np.ndarray, quotes: Any, weights: Any, own: _Shape) -> None:
    if code.flat[0] != BAD_QUOTE:
        raise CalibrationError(
            "the starting model gives no finite quote or slope, so the fit cannot begin; price the instrument on it "
            "to see why, or start elsewhere"
        )
    values, used = (np.asarray(concrete(x))[0].reshape(own) for x in (quotes, weights > 0))
    bad = used & ~(np.isfinite(values) & np.asarray(instrument.admits(values)))
    if not bad.any():
        raise InputError("every weight is zero, so there is nothing to fit")
    at = first(bad)
    raise InputError(
        f"the quote of {instrument.label(at)} is {values[at]:g}, which no model gives; "
        "to leave a quote out, give it a weight of 0"
    )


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
    raises if no row can be fitted.
    """
    of_type("instrument", instrument, AbstractInstrument, "a contract such as CDS or Tranche")
    check_discount(discount)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(
            f"optimizer must be None or an Optax optimiser such as optax.adam(0.05), got {optimizer!r:.60}"
        )
    limit = whole_number("max_steps", (300 if optimizer is None else 20_000) if max_steps is None else max_steps)
    scatter, further = _further_starts(starts, model)
    instrument, bound = instrument.bind(model)
    planned = bound if type(bound) is type(model) else model
    described, given = describe(planned), jax.tree.leaves(planned)
    chosen = select(described, free, fixed)
    for leaves in (given, *further):
        for index in chosen:
            _check_start(described[index], leaves[index])

    # The names of a survival model are separate problems; any other model is one, whatever its axes.
    separate = isinstance(bound, AbstractSurvivalModel) and not isinstance(bound, AbstractPortfolioModel)
    priced = jax.eval_shape(lambda: model_quotes(instrument, bound, discount)).shape
    own = instrument.schedule.shape if separate and isinstance(instrument, AbstractScheduled) else None
    own, names = (priced, ()) if own is None else (own, bound.batch_shape)
    values = floats("quotes", quotes)
    if values.shape[max(values.ndim - len(own), 0) :] != own or values.size == 0:
        raise InputError(f"quotes must end in the shape {own} of the instrument's prices, got shape {values.shape}")
    factors = checked("weights", 1.0 if weights is None else weights, at_least=0)
    shape = common_shape(quotes=values.shape, prices=priced, weights=factors.shape)
    batch = shape[: len(shape) - len(own)]

    leaves, structure = jax.tree.flatten((planned, instrument, discount, values, factors))
    axes = {i: _own_axes(leaf, given[i], names) for i, leaf in enumerate(described)}
    rows = {i: _by_row(given[i], batch, axes[i]) for i in axes if axes[i] != np.shape(given[i])}
    rows |= {i: _by_row(floats("the start", given[i]), batch, axes[i]) for i in chosen}
    for index, (path, leaf) in enumerate(jax.tree.leaves_with_path(instrument), len(given)):
        if priced != own and len(path) == 1 and np.ndim(leaf) > len(own):
            rows[index] = _by_row(leaf, batch, leaf.shape[leaf.ndim - len(own) :])
    targets = [_by_row(leaf, batch, own) for leaf in (values, factors)]
    rows |= dict(enumerate(targets, len(leaves) - 2))
    others: list[Any] = []
    for i in chosen:
        extra = [_by_row(floats("starts", start[i]), batch, axes[i]) for start in further]
        stack = (jnp if is_traced(extra) else np).stack
        others.append(stack(extra, axis=1) if extra else np.zeros((math.prod(batch), 0, *axes[i])))

    dynamic = [eqx.is_array(leaf) or isinstance(leaf, float) or i in rows for i, leaf in enumerate(leaves)]
    constants = tuple(None if moves else leaf for leaf, moves in zip(leaves, dynamic, strict=True))
    shared = [leaf if dynamic[i] and i not in rows else None for i, leaf in enumerate(leaves)]
    unknowns = tuple(Unknown(i, described[i].domain, axes[i]) for i in chosen)  # type: ignore[arg-type]
    problem = Problem(structure, constants, unknowns, optimizer, scatter)
    fitted, residuals, rmse, code, steps = _shaped(_fitted(problem, shared, rows, others, np.array(limit)), batch)
    if (known := concrete(code)) is not None and (known >= BAD_QUOTE).all():
        _raise_failure(instrument, known, targets[0], targets[1], own)
    return Fit(_assembled(model, fitted, batch), residuals, rmse, steps, code)


def _fitted(problem: Problem, shared: list[Any], rows: dict[int, Any], others: list[Any], limit: Any) -> list[Any]:
    """The rows' results in consecutive parts. A plain call on a CPU shares a large batch among threads."""
    count = len(others[0])
    if count < _PARTS * CPU_THREADS or not on_cpu() or is_traced((shared, rows, others, jnp.zeros(()) + 0)):
        return [fit_rows(problem, shared, rows, others, limit)]
    arrays = jax.tree.map(np.asarray, (rows, others))

    def part(chosen: np.ndarray) -> Any:
        own_rows, own_others = jax.tree.map(lambda leaf: leaf[chosen], arrays)
        return fit_rows(problem, shared, own_rows, own_others, limit)

    size = -(-count // (_PARTS * CPU_THREADS))
    return list(side_by_side(part, np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)))


@compiled
def _shaped(parts: list[Any], batch: _Shape) -> Any:
    def joined(*leaves: Array) -> Array:
        return jnp.concatenate(leaves)[: math.prod(batch)].reshape(batch + leaves[0].shape[1:])

    return jax.tree.map(joined, *parts)


def _assembled(model: Any, fitted: dict[int, Array], batch: _Shape) -> Any:
    """A portfolio model has no batch axes of its own, so a batch of them is stacked as `jax.vmap` stacks."""
    leaves, structure = jax.tree.flatten(model)
    if batch and isinstance(model, AbstractPortfolioModel) and not isinstance(model, BaseCorrelation):
        leaves = [jnp.broadcast_to(x, batch + np.shape(x)) if eqx.is_array_like(x) else x for x in leaves]
    model = jax.tree.unflatten(structure, [fitted.get(i, leaf) for i, leaf in enumerate(leaves)])
    return model._normalised() if hasattr(model, "_normalised") else model
