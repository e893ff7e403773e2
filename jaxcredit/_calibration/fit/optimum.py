"""The compiled part of `calibrate`: the optimum of each row of a batch, and its implicit derivative."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.batches import map_rows
from ..._core.checks import nan_where_invalid
from ..._core.compilation import compiled
from ..._core.domains import check_domains
from ..._core.precision import epsilon
from ..._numerics.derivative_rules import Change, frozen, implicit
from ..._numerics.guards import ratio, root_or_zero
from ..._numerics.solvers.least_squares import levenberg_marquardt
from ..._numerics.solvers.objective import Solution, Vector
from ..._numerics.solvers.optimisers import by_optax, by_optimistix
from ..._numerics.solvers.robust import Robust
from .identification import Bounds, bounds_at, is_isolated
from .problem import FitProblem, Inputs, Prices
from .result import BAD_QUOTE, CONVERGED, NO_PRICE, NOT_UNIQUE, UNFINISHED
from .uncertainty import Uncertainty, uncertainty_at
from .unknowns import split


class Row(NamedTuple):
    """The result of one fit. `fitted` holds the fitted leaves by their numbers, and `residuals` each instrument's."""

    fitted: dict[int, Array]
    residuals: list[Float[Array, "..."]]
    rmse: Float[Array, ""]
    code: Int[Array, ""]
    steps: Int[Array, ""]
    uncertainty: Uncertainty


class _Found(NamedTuple):
    """The solution has no residual and no slope at a quote that is not used."""

    solution: Solution
    prices: Prices
    bounds: Bounds


def _scattered(count: int, size: int) -> Float[np.ndarray, "count size"]:
    """Offsets of up to 2 that fill a cube evenly, the first of them zero: an additive recurrence."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (size + 1))
    return 4 * ((0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, size + 1))) % 1 - 0.5)


def _starts(problem: FitProblem, arrays: list[Any], further: list[Array]) -> Float[Array, "starts n"]:
    columns = []
    for unknown, others in zip(problem.unknowns, further, strict=True):
        first = arrays[unknown.index]
        columns.append(jax.vmap(unknown.coordinates, (0, None))(jnp.concatenate([first[None], others]), first))
    starts = jnp.concatenate(columns, axis=1)
    return starts + _scattered(problem.scatter, starts.shape[1]) if problem.scatter > 1 else starts


def _search(problem: FitProblem, arrays: list[Any], further: list[Array], max_steps: Array) -> _Found:
    """The best solution from all the starts."""
    targets, objective = problem.targets(arrays), problem.objective(arrays)
    used = targets.weights > 0

    def from_start(start: Vector) -> _Found:
        limits = jnp.concatenate([one.limits(own) for one, own in split(problem.unknowns, start)], axis=1)
        if problem.optimizer is None:
            solution = levenberg_marquardt(objective, start, limits, max_steps)
        elif problem.own_limit is None:
            solution = by_optax(problem.optimizer, objective, start, limits, max_steps)
        else:
            solution = by_optimistix(problem.optimizer, objective, start, limits, problem.own_limit)
        best = solution.best
        prices = best.residuals / targets.factors + targets.quotes
        best = best._replace(residuals=best.residuals * used, slopes=best.slopes * used[None])
        return _Found(solution._replace(best=best), prices, bounds_at(problem.unknowns, best, start, limits))

    starts = _starts(problem, arrays, further)
    if len(starts) == 1:
        return from_start(starts[0])
    found = map_rows(from_start, starts, costly=True)
    # Of two starts that end at all but the same cost, prefer one that converged.
    winner = jnp.argmin(found.solution.best.cost * jnp.where(found.solution.converged, 1.0, 1.001))
    return jax.tree.map(lambda leaf: leaf[winner], found)


def _moving(problem: FitProblem, found: _Found, has_derivative: Array, arrays: list[Any]) -> tuple[Vector, Prices]:
    """The optimum and its prices, which move with the arrays so that the gradient of the cost stays zero."""

    def conditions(x: Vector, arrays: list[Any]) -> tuple[Vector, Prices]:
        return jax.grad(problem.cost, has_aux=True)(x, arrays)

    def slope(optimum: tuple[Vector, Prices], inputs: Any, change: Change) -> tuple[Vector, Prices]:
        x = optimum[0]
        arrays, on_limit, has_derivative = inputs
        hessian, jacobian = jax.jacfwd(conditions)(x, arrays)
        push, direct = change(lambda moved: conditions(x, moved[0]))
        moves = 1.0 - on_limit
        # The ridge keeps still a combination of parameters on which no price depends.
        ridge = jax.lax.stop_gradient(epsilon() ** 0.75 * jnp.abs(hessian).max() + epsilon() ** 4)
        inverse = jnp.linalg.inv(hessian * jnp.outer(moves, moves) + jnp.diag(on_limit + ridge))
        shift = -nan_where_invalid(inverse, has_derivative) @ (push * moves)
        return shift, direct + jacobian @ shift

    return implicit((found.solution.best.x, found.prices), (arrays, found.bounds.on_limit, has_derivative), slope)


def _uncertainty(problem: FitProblem, found: _Found, arrays: list[Any], robust: Robust | None) -> Uncertainty:
    best, targets = found.solution.best, problem.targets(arrays)
    to_parameters = jax.jacfwd(lambda x: problem.flat(problem.reported(x, arrays).values()))(best.x)
    sizes = [
        jnp.ones_like(own) if one.domain.is_bounded else jnp.maximum(jnp.abs(own), 1.0)
        for one, own in split(problem.unknowns, best.x)
    ]
    noise = targets.factors * targets.errors if problem.skeleton.filled(arrays).errors else None
    return uncertainty_at(
        best,
        found.bounds,
        to_parameters,
        problem.coordinates(),
        jnp.concatenate(sizes),
        targets.weights > 0,
        noise,
        robust,
    )


def _fit(problem: FitProblem, arrays: list[Any], further: list[Array], max_steps: Array) -> Row:
    """If the problem joins rows, every result has them on its first axis."""
    inputs: Inputs = problem.skeleton.filled(arrays)
    in_domain = check_domains(model=inputs.model, instrument=inputs.instruments, discount=inputs.discount)
    fixed = frozen(arrays)
    good_quotes, targets = problem.has_good_quotes(fixed), problem.targets(fixed)
    loss = targets.loss(frozen(inputs.loss))
    robust = loss if isinstance(loss, Robust) else None

    found = _search(problem, fixed, frozen(further), jnp.where(good_quotes.any(), max_steps, 1))
    best, converged, steps = found.solution
    priced = (best.cost < jnp.inf) & (True if in_domain is None else in_domain)
    isolated = is_isolated(problem.unknowns, best, found.bounds, robust)
    outcome = jnp.select([~priced, ~converged, ~isolated], [NO_PRICE, UNFINISHED, NOT_UNIQUE], CONVERGED)
    code = jnp.where(good_quotes, outcome, BAD_QUOTE)

    def nan_unless(valid: Bool[Array, "*rows"], leaf: Array) -> Array:
        valid = valid.reshape(valid.shape + (1,) * (leaf.ndim - valid.ndim))
        # Reverse mode would carry a NaN slope from a row that was left out to the parameters that it shares.
        return jnp.where(valid, leaf, jnp.nan) if problem.rows else nan_where_invalid(leaf, valid)

    x, prices = _moving(problem, found, (outcome == CONVERGED) & good_quotes.any(), arrays)
    misfits = prices.reshape(*problem.rows, -1) - problem.flat(inputs.quotes)
    used = targets.weights.reshape(misfits.shape) > 0
    rmse = root_or_zero(ratio(jnp.sum(jnp.where(used, misfits, 0.0) ** 2, axis=-1), used.sum(axis=-1), good_quotes))
    ends = np.cumsum([quotes.size // good_quotes.size for quotes in inputs.quotes])
    parts = jnp.split(misfits, ends[:-1], axis=-1)
    residuals = [part.reshape(quotes.shape) for part, quotes in zip(parts, inputs.quotes, strict=True)]
    results = problem.reported(x, arrays), residuals, rmse
    fitted, residuals, rmse = jax.tree.map(lambda leaf: nan_unless(code < BAD_QUOTE, leaf), results)

    uncertainty = _uncertainty(problem, found, fixed, robust)
    uncertainty = uncertainty._replace(
        errors=nan_unless(code < UNFINISHED, uncertainty.errors),
        loose=nan_unless(code < UNFINISHED, uncertainty.loose),
        loadings=nan_unless(code < UNFINISHED, uncertainty.loadings),
        flags=uncertainty.flags * (code < BAD_QUOTE)[..., None],
    )
    return Row(fitted, residuals, rmse, code, jnp.broadcast_to(steps, problem.rows), uncertainty)


@compiled
def fit_rows(
    problem: FitProblem, common: list[Any], rows: dict[int, Array], further: list[Array], max_steps: Int[np.ndarray, ""]
) -> Row:
    """Fit each row. `rows` holds the leaves that differ by row, and `further` each unknown's further starts by row."""

    def one(row: tuple[dict[int, Array], list[Array]]) -> Row:
        own, own_starts = row
        arrays = [own.get(i, leaf) for i, leaf in enumerate(common)]
        return _fit(problem, arrays, own_starts, jnp.asarray(max_steps))

    if len(further[0]) == 1:
        only = one(jax.tree.map(lambda leaf: leaf[0], (rows, further)))
        return jax.tree.map(lambda leaf: leaf[None], only)
    return map_rows(one, (rows, further), costly=True)


@compiled
def fit_jointly(problem: FitProblem, arrays: list[Any], further: list[Array], max_steps: Int[np.ndarray, ""]) -> Row:
    """Fit rows that share parameters as one problem."""
    return _fit(problem, arrays, further, jnp.asarray(max_steps))
