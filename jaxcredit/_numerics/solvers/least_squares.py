"""Least squares within a box, for residuals and unknowns of order 1. Nothing here is differentiated."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.precision import epsilon

_T = TypeVar("_T")
Vector = Float[Array, " n"]
Number = Float[Array, ""]
Limits = Float[Array, "2 n"]
Residuals = Callable[[Vector], Float[Array, " m"]]

_LONGEST_STEP = 2.0
"""In any one unknown: a factor of 7 in a positive parameter, beyond which no linear model holds."""
_PLATEAU = 1e-4
"""A relative fall in the cost that is too small to count as progress."""
_PATIENCE = 8
_OPTAX_PATIENCE = 500
_FUSED_SIZE = 6
"""Up to this many unknowns, elimination written out is faster than a library call."""


class Point(NamedTuple):
    """The unknowns, with the residuals there, their slope in each unknown, and their sum of squares."""

    x: Vector
    residuals: Float[Array, " m"]
    slopes: Float[Array, "n m"]
    cost: Number


class Solution(NamedTuple):
    """The best point seen. Its cost is infinite if the start had no finite residuals."""

    best: Point
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


def _evaluated(function: Residuals, x: Vector) -> Point:
    residuals, slopes = jax.vmap(lambda along: jax.jvp(function, (x,), (along,)), out_axes=(None, 0))(jnp.eye(x.size))
    return Point(x, residuals, slopes, jnp.sum(residuals**2))


def _chosen(condition: Bool[Array, ""], if_true: _T, if_false: _T) -> _T:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), if_true, if_false)


def _times(matrix: Float[Array, "n m"], vector: Float[Array, " m"]) -> Vector:
    """A product this small is faster fused than as a library call."""
    return (matrix * vector[None]).sum(axis=1)


def _normal_matrix(point: Point) -> Float[Array, "n n"]:
    return (point.slopes[:, None] * point.slopes[None]).sum(axis=2)


def _solved(matrix: Float[Array, "n n"], right: Vector) -> Vector:
    """For a positive definite matrix, on which Gauss-Jordan elimination needs no pivoting."""
    if right.size > _FUSED_SIZE:
        return jnp.linalg.solve(matrix, right)
    rows = jnp.hstack([matrix, right[:, None]])
    for k in range(right.size):
        pivot = rows[k : k + 1] / rows[k, k]
        rows = jnp.where(np.arange(right.size)[:, None] == k, pivot, rows - rows[:, k : k + 1] * pivot)
    return rows[:, -1]


def _damped_step(point: Point, gradient: Vector, damping: Number, limits: Limits) -> Vector:
    """The step down this gradient, in the unknowns that it does not press against a limit."""
    pressed = ((point.x <= limits[0]) & (gradient > 0)) | ((point.x >= limits[1]) & (gradient < 0))
    moves = ~pressed
    matrix = _normal_matrix(point) * (moves[:, None] & moves[None]) + damping * jnp.eye(point.x.size)
    return -_solved(matrix, gradient * moves)


def _bend(best: Point, step: Vector, moved: Vector, turned: Array, damping: Number, limits: Limits) -> Vector:
    """Geodesic acceleration, which follows a curved valley; zero if it is not small beside the step.

    The last trial `moved` the unknowns and `turned` the slopes, which gives the curvature at no cost.
    """
    along = jnp.sum(step * moved) / jnp.sum(moved**2)
    curvature = along * _times(turned.T, 2 * step - along * moved)
    bend = _damped_step(best, _times(best.slopes, curvature), damping, limits) / 2
    return jnp.where(jnp.sum(bend**2) < 0.1 * jnp.sum(step**2), bend, 0.0)


class _Search(NamedTuple):
    """`promise` is the fall in the cost that the linear model expects at `trial`.

    `landmark` is the cost when progress was last made, and `idle` counts the steps since.
    """

    solution: Solution
    trial: Vector
    promise: Number
    damping: Number
    landmark: Number
    idle: Int[Array, ""]
    done: Bool[Array, ""]


def _judged(search: _Search, tried: Point, finite: Bool[Array, ""]) -> tuple[Point, Number]:
    """The better of the trial and the best point so far, and the damping for the next step."""
    old = search.solution.best
    # Near the optimum the gradient is still exact when the cost can no longer tell points apart.
    noise = 100 * epsilon() * jnp.sqrt(tried.cost)
    accepted = finite & (tried.cost <= old.cost + noise)
    promise_kept = (search.promise < noise) | ((old.cost - tried.cost) / search.promise > 0.3)
    best = _chosen(accepted, tried, old)

    size = jnp.trace(_normal_matrix(best))
    damping = search.damping * jnp.where(accepted, jnp.where(promise_kept, 0.3, 1.5), 5.0)
    damping = jnp.where(search.solution.steps == 0, 0.01 * size, jnp.maximum(damping, 10 * epsilon() * size))
    return best, damping + epsilon() ** 4


def _progress(search: _Search, cost: Number, length: Number) -> tuple[Number, Int[Array, ""]]:
    """The new landmark and count of idle steps. A long step that gains nothing counts twice."""
    worthwhile = _PLATEAU * cost + 1e-13
    progressed = cost < search.landmark - worthwhile
    # A rejected step that promised much says only that the damping is too low.
    wasted = jnp.where(search.promise < 10 * worthwhile, 1 + (length > 0.3), 0)
    return jnp.where(progressed, cost, search.landmark), jnp.where(progressed, 0, search.idle + wasted)


def levenberg_marquardt(function: Residuals, start: Vector, limits: Limits, max_steps: Array) -> Solution:
    """One evaluation of the residuals and their Jacobian a step; a trial that is not finite is a rejected step.

    It stops when a step promises no gain beyond rounding, or when the cost has all but stopped
    falling, which is how it ends on the way to an optimum at infinity.
    """

    def advance(search: _Search) -> _Search:
        old = search.solution.best
        tried = _evaluated(function, search.trial)
        finite = jnp.isfinite(tried.cost + jnp.sum(tried.slopes**2))
        best, damping = _judged(search, tried, finite)

        gradient = _times(best.slopes, best.residuals)
        step = _damped_step(best, gradient, damping, limits)
        excess = jnp.maximum(jnp.abs(step).max() / _LONGEST_STEP, 1.0)
        step = jnp.clip(best.x + step / excess, limits[0], limits[1]) - best.x
        promise = -jnp.sum(step * (2 * gradient + _times(_normal_matrix(best), step)))
        bend = _bend(best, step, tried.x - old.x, tried.slopes - old.slopes, damping, limits)
        trial = jnp.clip(best.x + step + bend, limits[0], limits[1])

        length = jnp.abs(step).max()
        landmark, idle = _progress(search, best.cost, length)
        settled = (length < 0.01 * epsilon() ** 0.5) | (best.cost < (10 * epsilon()) ** 2) | (idle >= _PATIENCE)
        # Stopping in front of points that have no price, or where nothing moves the prices, is no optimum.
        converged = settled & finite & (jnp.sum(best.slopes**2) > 0)
        steps = search.solution.steps + 1
        done = settled | (best.cost == jnp.inf) | (steps >= max_steps)
        return _Search(Solution(best, converged, steps), trial, promise, damping * excess, landmark, idle, done)

    size = jax.eval_shape(function, start).size
    one, never = jnp.ones(()), jnp.full((), jnp.inf)
    zero, no = jnp.zeros((), int), jnp.zeros((), bool)
    unsolved = Solution(Point(start, jnp.zeros(size), jnp.zeros((start.size, size)), never), converged=no, steps=zero)
    search = _Search(unsolved, trial=start, promise=one, damping=one, landmark=never, idle=zero, done=no)
    return jax.lax.while_loop(lambda search: ~search.done, advance, search).solution


class _Descent(NamedTuple):
    """`memory` is the optimiser's own. `landmark` and `idle` are as in `_Search`."""

    x: Vector
    memory: Any
    best_x: Vector
    best_cost: Number
    landmark: Number
    idle: Int[Array, ""]
    steps: Int[Array, ""]


def descend(optimizer: Any, function: Residuals, start: Vector, limits: Limits, max_steps: Array) -> Solution:
    """Run an Optax optimiser until the best cost has stood still for 500 steps.

    It has converged if a Gauss-Newton step of ordinary length would gain under 2% of the cost.
    """
    import optax

    optimizer = optax.with_extra_args_support(optimizer)

    def cost_of(x: Vector) -> Number:
        return jnp.sum(function(x) ** 2)

    def keep_going(descent: _Descent) -> Bool[Array, ""]:
        return (descent.idle < _OPTAX_PATIENCE) & (descent.steps < max_steps)

    def advance(descent: _Descent) -> _Descent:
        cost, gradient = jax.value_and_grad(cost_of)(descent.x)
        finite = jnp.isfinite(cost + gradient.sum())
        improved = finite & (cost < descent.best_cost)
        best_x, best_cost = _chosen(improved, (descent.x, cost), (descent.best_x, descent.best_cost))
        change, memory = optimizer.update(
            jnp.where(finite, gradient, 0.0), descent.memory, descent.x, value=cost, grad=gradient, value_fn=cost_of
        )
        x = jnp.where(finite, jnp.clip(descent.x + change, limits[0], limits[1]), best_x)
        progressed = best_cost < descent.landmark * (1 - _PLATEAU)
        landmark = jnp.where(progressed, best_cost, descent.landmark)
        idle = jnp.where(progressed, 0, descent.idle + 1)
        return _Descent(x, memory, best_x, best_cost, landmark, idle, descent.steps + 1)

    never, zero = jnp.full((), jnp.inf), jnp.zeros((), int)
    first = _Descent(start, optimizer.init(start), start, best_cost=never, landmark=never, idle=zero, steps=zero)
    last = jax.lax.while_loop(keep_going, advance, first)

    best = _evaluated(function, last.best_x)._replace(cost=last.best_cost)
    gradient = _times(best.slopes, best.residuals)
    gain = -jnp.sum(gradient * _damped_step(best, gradient, best.cost + epsilon(), limits))
    converged = (gain <= 0.02 * best.cost + 1e-10) & (jnp.sum(best.slopes**2) > 0)
    return Solution(best, converged, last.steps)
