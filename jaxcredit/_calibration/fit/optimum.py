"""The compiled part of `calibrate`: the optimum of each row of a batch, and its implicit derivative."""

import dataclasses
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
from ..._core.trees import Skeleton
from ..._numerics.derivative_rules import Change, frozen, implicit
from ..._numerics.guards import ratio, root_or_zero
from ..._numerics.solvers.least_squares import Point, Solution, descend, levenberg_marquardt
from .result import BAD_QUOTE, CONVERGED, NO_PRICE, NOT_UNIQUE, UNFINISHED
from .unknowns import Unknown

Vector = Float[Array, " n"]
Prices = Float[Array, " m"]

_LOOSE = 1e-6
"""Below the weakest direction of a fit that recovers a model's own parameters: CIR's volatility, at 6e-6."""
_SLACK = 1e-3
"""A twentieth of a basis point on 50. A curve that is flat to within this leaves a mean reversion undetermined."""


class Inputs(NamedTuple):
    """Everything that a fit depends on. The model comes first, so its leaves keep their numbers."""

    model: Any
    instrument: Any
    discount: Any
    quotes: Any
    weights: Any


@dataclasses.dataclass(frozen=True)
class FitProblem:
    """What is static in a fit. Its methods take `arrays`, the leaves of one row's `Inputs`."""

    skeleton: Skeleton
    unknowns: tuple[Unknown, ...]
    optimizer: Any
    scatter: int

    def split(self, x: Vector) -> list[tuple[Unknown, Vector]]:
        """Each unknown, with its own coordinates."""
        ends = np.cumsum([unknown.size for unknown in self.unknowns])
        return [(one, x[end - one.size : end]) for one, end in zip(self.unknowns, ends, strict=True)]

    def values(self, x: Vector, arrays: list[Any]) -> dict[int, Array]:
        """The fitted leaves, by their numbers."""
        return {one.index: one.value(own, arrays[one.index]) for one, own in self.split(x)}

    def prices(self, x: Vector, arrays: list[Any]) -> Prices:
        values = self.values(x, arrays)
        inputs: Inputs = self.skeleton.filled([values.get(i, leaf) for i, leaf in enumerate(arrays)])
        instrument, model = inputs.instrument.bind(inputs.model)
        return instrument.quote(model, inputs.discount).ravel()

    def targets(self, arrays: list[Any]) -> tuple[Prices, Prices]:
        """The quotes, and the factors that weight the residuals and make them of order 1."""
        inputs: Inputs = self.skeleton.filled(arrays)
        weights = inputs.weights.ravel()
        used = weights > 0
        quotes = jnp.where(used, inputs.quotes.ravel(), 0.0)
        size = jax.lax.stop_gradient(jnp.sum(weights * quotes**2))
        return quotes, root_or_zero(jnp.where(used, weights, 0.0) / jnp.where(size > 0, size, 1e-8))

    def cost(self, x: Vector, arrays: list[Any]) -> tuple[Float[Array, ""], Prices]:
        quotes, factors = self.targets(arrays)
        prices = self.prices(x, arrays)
        return jnp.sum((factors * (prices - quotes)) ** 2), prices


class Row(NamedTuple):
    """The result of one fit. `fitted` holds the fitted leaves by their numbers."""

    fitted: dict[int, Array]
    residuals: Float[Array, "..."]
    rmse: Float[Array, ""]
    code: Int[Array, ""]
    steps: Int[Array, ""]


class _Found(NamedTuple):
    solution: Solution
    prices: Prices
    on_limit: Bool[Array, " n"]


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
    quotes, factors = problem.targets(arrays)
    # A tiny factor, in place of none, carries the price of a quote without weight through the solver.
    factors = jnp.maximum(factors, epsilon() ** 2)
    residuals = jax.jit(lambda x: factors * (problem.prices(x, arrays) - quotes))

    def from_start(start: Vector) -> _Found:
        limits = jnp.concatenate([one.limits(own) for one, own in problem.split(start)], axis=1)
        if problem.optimizer is None:
            solution = levenberg_marquardt(residuals, start, limits, max_steps)
        else:
            solution = descend(problem.optimizer, residuals, start, limits, max_steps)
        best = solution.best
        return _Found(solution, best.residuals / factors + quotes, (best.x <= limits[0]) | (best.x >= limits[1]))

    starts = _starts(problem, arrays, further)
    if len(starts) == 1:
        return from_start(starts[0])
    found = map_rows(from_start, starts, costly=True)
    # Of two starts that end at all but the same cost, prefer one that converged.
    winner = jnp.argmin(found.solution.best.cost * jnp.where(found.solution.converged, 1.0, 1.001))
    return jax.tree.map(lambda leaf: leaf[winner], found)


def _is_isolated(problem: FitProblem, best: Point) -> Bool[Array, ""]:
    """Whether the optimum is the only one nearby, so that it has a derivative in the quotes.

    A singular value s of the Jacobian says that a direction of the parameters moves the prices by s.
    A small one is harmless while a misfit presses along it, as on the way to an optimum at infinity.
    With no misfit nothing holds it, and the least move of the quotes sends the optimum far along it.
    Both s and the misfit are relative to the size of the quotes.
    """
    # A parameter on which no price depends stays at its start, and one of a set of shares follows from the rest.
    first_shares = np.concatenate([(np.arange(one.size) == 0) & one.domain.shares for one in problem.unknowns])
    harmless = jnp.all(best.slopes == 0, axis=1) | first_shares
    squares = jnp.linalg.eigvalsh(best.slopes @ best.slopes.T + jnp.diag(harmless.astype(float)))
    least, next_least = squares[0], squares[min(1, squares.size - 1)]
    one_loose = (least < _LOOSE**2) & (best.cost < (10 * _LOOSE) ** 2)
    several_slack = (least < (_SLACK / 10) ** 2) & (next_least < _SLACK**2) & (best.cost < _SLACK**2)
    return ~(one_loose | several_slack)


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

    return implicit((found.solution.best.x, found.prices), (arrays, found.on_limit, has_derivative), slope)


def _fit_row(problem: FitProblem, arrays: list[Any], further: list[Array], max_steps: Array) -> Row:
    inputs: Inputs = problem.skeleton.filled(arrays)
    quotes, used = inputs.quotes, inputs.weights > 0
    possible = jnp.isfinite(quotes) & inputs.instrument.admits(quotes)
    good_quotes = jnp.all(possible | ~used) & used.any() & (inputs.weights >= 0).all()
    in_domain = check_domains(model=inputs.model, instrument=inputs.instrument, discount=inputs.discount)

    found = _search(problem, frozen(arrays), frozen(further), jnp.where(good_quotes, max_steps, 1))
    best, converged, steps = found.solution
    priced = (best.cost < jnp.inf) & (True if in_domain is None else in_domain)
    code = jnp.select(
        [~good_quotes, ~priced, ~converged, ~_is_isolated(problem, best)],
        [BAD_QUOTE, NO_PRICE, UNFINISHED, NOT_UNIQUE],
        CONVERGED,
    )

    x, prices = _moving(problem, found, code == CONVERGED, arrays)
    fitted = problem.values(x, arrays)
    for unknown in problem.unknowns:
        if unknown.domain.shares:
            fitted[unknown.index] /= fitted[unknown.index].sum(axis=-1, keepdims=True)
    residuals = prices.reshape(quotes.shape) - quotes
    rmse = root_or_zero(ratio(jnp.sum(jnp.where(used, residuals, 0.0) ** 2), used.sum(), used.any()))
    fitted, residuals, rmse = jax.tree.map(
        lambda leaf: nan_where_invalid(leaf, code < BAD_QUOTE), (fitted, residuals, rmse)
    )
    return Row(fitted, residuals, rmse, code, steps)


@compiled
def fit_rows(
    problem: FitProblem, shared: list[Any], rows: dict[int, Array], further: list[Array], max_steps: Int[np.ndarray, ""]
) -> Row:
    """Fit each row. `rows` holds the leaves that differ by row, and `further` each unknown's further starts by row."""

    def one(row: tuple[dict[int, Array], list[Array]]) -> Row:
        own, own_starts = row
        arrays = [own.get(i, leaf) for i, leaf in enumerate(shared)]
        return _fit_row(problem, arrays, own_starts, jnp.asarray(max_steps))

    if len(further[0]) == 1:
        only = one(jax.tree.map(lambda leaf: leaf[0], (rows, further)))
        return jax.tree.map(lambda leaf: leaf[None], only)
    return map_rows(one, (rows, further), costly=True)
