"""The compiled part of `calibrate`: the optimum of each row of a batch, and its implicit derivative."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, Int

from ..._core.batches import map_rows
from ..._core.checks import nan_where_invalid
from ..._core.compilation import compiled
from ..._core.precision import epsilon
from ..._numerics.derivative_rules import keeping_rules
from ..._numerics.guards import ratio
from ..._numerics.solvers.least_squares import Solution, descend, levenberg_marquardt
from .unknowns import Unknown

CONVERGED, UNFINISHED, BAD_QUOTE, NO_PRICE = range(4)
Vector = Float[Array, " n"]


@dataclasses.dataclass(frozen=True)
class Problem:
    """What is static in a fit. The arrays are the leaves of (model, instrument, discount, quotes, weights)."""

    structure: Any
    constants: tuple[Any, ...]
    unknowns: tuple[Unknown, ...]
    optimizer: Any
    scatter: int

    def parts(self, arrays: list[Any]) -> Any:
        merged = [fixed if leaf is None else leaf for leaf, fixed in zip(arrays, self.constants, strict=True)]
        return jax.tree.unflatten(self.structure, merged)

    def split(self, point: Vector) -> list[tuple[Unknown, Vector]]:
        ends = np.cumsum([unknown.size for unknown in self.unknowns])
        return [(one, point[end - one.size : end]) for one, end in zip(self.unknowns, ends, strict=True)]

    def values(self, point: Vector, arrays: list[Any]) -> dict[int, Array]:
        return {one.index: one.value(own, arrays[one.index]) for one, own in self.split(point)}

    def prices(self, point: Vector, arrays: list[Any]) -> Float[Array, " m"]:
        values = self.values(point, arrays)
        model, instrument, discount, *_ = self.parts([values.get(i, leaf) for i, leaf in enumerate(arrays)])
        instrument, model = instrument.bind(model)
        return instrument.quote(model, discount).ravel()

    def targets(self, arrays: list[Any]) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        """The quotes, and the factors that weight the residuals and make them of order 1."""
        quotes, weights = (leaf.ravel() for leaf in arrays[-2:])
        used = weights > 0
        quotes = jnp.where(used, quotes, 0.0)
        size = jax.lax.stop_gradient(jnp.sum(weights * quotes**2))
        return quotes, jnp.where(used, jnp.sqrt(jnp.where(used, weights, 1.0) / jnp.where(size > 0, size, 1e-8)), 0.0)

    def cost(self, point: Vector, arrays: list[Any]) -> tuple[Float[Array, ""], Float[Array, " m"]]:
        (quotes, factors), prices = self.targets(arrays), self.prices(point, arrays)
        return jnp.sum((factors * (prices - quotes)) ** 2), prices


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _optimum(problem: Problem, point: Vector, prices: Array, held: Vector, arrays: list[Any]) -> tuple[Vector, Array]:
    """The point and its prices, which move with the arrays so that the gradient of the cost stays zero."""
    return point, prices


def _optimum_slope(problem: Problem, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    point, prices = keeping_rules(lambda: _optimum(problem, *primals))
    held, arrays = primals[2:]
    moved = {i: t for i, t in enumerate(tangents[3]) if t is not None and not isinstance(t, SymbolicZero)}
    inputs = {i: arrays[i] for i in moved}

    def conditions(point: Vector, inputs: dict[int, Array]) -> tuple[Vector, Array]:
        return jax.grad(problem.cost, has_aux=True)(point, [inputs.get(i, leaf) for i, leaf in enumerate(arrays)])

    hessian, jacobian = jax.jacfwd(conditions)(point, inputs)
    push, direct = jax.jvp(lambda inputs: conditions(point, inputs), (inputs,), (moved,))[1]
    moves = 1 - held
    # The ridge keeps still a combination of parameters that the quotes do not determine.
    ridge = jax.lax.stop_gradient(epsilon() ** 0.75 * jnp.abs(hessian).max() + epsilon() ** 4)
    shift = -jnp.linalg.inv(hessian * jnp.outer(moves, moves) + jnp.diag(held + ridge)) @ (push * moves)
    return (point, prices), (shift, direct + jacobian @ shift)


_optimum.defjvp(_optimum_slope, symbolic_zeros=True)


def _scattered(count: int, size: int) -> Float[np.ndarray, "count size"]:
    """Offsets of up to 2 that fill a cube evenly, the first of them zero: an additive recurrence."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (size + 1))
    return 4 * ((0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, size + 1))) % 1 - 0.5)


def _search(problem: Problem, arrays: list[Any], others: list[Array], max_steps: Array) -> tuple[Solution, Array]:
    """The best solution from all starts, with prices for residuals, and which of its unknowns are on a limit."""
    columns = [
        jax.vmap(one.coordinates, (0, None))(jnp.concatenate([arrays[one.index][None], extra]), arrays[one.index])
        for one, extra in zip(problem.unknowns, others, strict=True)
    ]
    starts = jnp.concatenate(columns, axis=1)
    if problem.scatter > 1:
        starts = starts + _scattered(problem.scatter, starts.shape[1])
    quotes, factors = problem.targets(arrays)
    # A tiny factor, in place of none, carries the price of a quote without weight through the solver.
    factors = jnp.maximum(factors, epsilon() ** 2)
    residuals = jax.jit(lambda point: factors * (problem.prices(point, arrays) - quotes))

    def from_start(start: Vector) -> tuple[Solution, Array]:
        limits = jnp.concatenate([one.limits(own) for one, own in problem.split(start)], axis=1)
        if problem.optimizer is None:
            found = levenberg_marquardt(residuals, start, limits, max_steps)
        else:
            found = descend(problem.optimizer, residuals, start, limits, max_steps)
        held = (found.point <= limits[0]) | (found.point >= limits[1])
        return found._replace(residuals=found.residuals / factors + quotes), held.astype(float)

    if len(starts) == 1:
        return from_start(starts[0])
    found = map_rows(from_start, starts, costly=True)
    best = jnp.argmin(found[0].cost * jnp.where(found[0].converged, 1.0, 1.001))
    return jax.tree.map(lambda leaf: leaf[best], found)


def _fit_row(problem: Problem, arrays: list[Any], others: list[Array], max_steps: Array) -> tuple[Any, ...]:
    _, instrument, _, quotes, weights = problem.parts(arrays)
    used = weights > 0
    valid = jnp.all(~used | (jnp.isfinite(quotes) & instrument.admits(quotes))) & used.any() & (weights >= 0).all()
    fixed, others = jax.lax.stop_gradient((arrays, others))
    found, held = _search(problem, fixed, others, jnp.where(valid, max_steps, 1))
    status = jnp.select([~valid, found.cost == jnp.inf, ~found.converged], [BAD_QUOTE, NO_PRICE, UNFINISHED], CONVERGED)
    point, prices = _optimum(problem, found.point, found.residuals, held, arrays)
    residuals = prices.reshape(quotes.shape) - quotes
    square = ratio(jnp.sum(jnp.where(used, residuals, 0.0) ** 2), used.sum(), used.any())
    rmse = jnp.where(square == 0, 0.0, jnp.sqrt(jnp.where(square == 0, 1.0, square)))
    results = problem.values(point, arrays), residuals, rmse
    return *jax.tree.map(lambda leaf: nan_where_invalid(leaf, status < BAD_QUOTE), results), status, found.steps


@compiled
def fit_rows(
    problem: Problem, shared: list[Any], rows: dict[int, Array], others: list[Array], max_steps: Int[np.ndarray, ""]
) -> tuple[Any, ...]:
    """The fitted leaves, residuals, RMSE, status and steps of each row. `others` are further starts, by row."""

    def one(row: tuple[dict[int, Array], list[Array]]) -> tuple[Any, ...]:
        return _fit_row(problem, [row[0].get(i, leaf) for i, leaf in enumerate(shared)], row[1], jnp.asarray(max_steps))

    if len(others[0]) == 1:
        return jax.tree.map(lambda leaf: leaf[None], one(jax.tree.map(lambda leaf: leaf[0], (rows, others))))
    return map_rows(one, (rows, others), costly=True)
