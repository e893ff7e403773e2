"""Levenberg-Marquardt within a box, for residuals and unknowns of order 1. Nothing here is differentiated.

Optimistix 0.1 was measured on Gamma-OU and CIR fits to the 21 curves of `configs/us-corporates-2004.toml`, whose
optima mostly lie on a bound or at infinity. Its `LevenbergMarquardt` reaches the same errors in a median of 580 to
650 steps against 25, in over 20 times the CPU time, and takes 1.6 to 1.9 times as long to compile. Its `Dogleg`
ends at least 1% worse on 19 of the curves.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from ..._core.precision import epsilon
from .objective import Limits, Number, Objective, Point, Residuals, Solution, Step, Vector, chosen, damped_step, times

_LONGEST_STEP = 2.0
"""In any one unknown: a factor of 7 in a positive parameter, beyond which no linear model holds."""
PLATEAU = 1e-4
"""A relative fall in the cost that is too small to count as progress."""
_PATIENCE = 8


def _bend(objective: Objective, best: Point, step: Step, last: Point, damping: Vector, limits: Limits) -> Vector:
    """Geodesic acceleration, which follows a curved valley; zero where it is not small beside the step.

    `last` holds the changes that the last trial made to the unknowns and the slopes: the curvature, at no cost.
    """
    pattern, change = objective.pattern, step.change
    along = pattern.by_residual(change * last.x) / pattern.by_residual(last.x**2)
    ahead, behind = (times(last.slopes.T, move).reshape(pattern.count, -1) for move in (change, last.x))
    curvature = jnp.nan_to_num(along * (2 * ahead - along * behind)).ravel()
    gradient = times(best.slopes, step.stiffness * curvature)
    bend = damped_step(best.x, best.slopes, step.stiffness, gradient, damping, limits) / 2
    excess = pattern.by_residual(bend**2 - 0.1 * change**2)
    return jnp.where(pattern.by_unknown(excess) < 0, bend, 0.0)


class _Search(NamedTuple):
    """`promises` are the falls in the losses that the linear model expects at `trial`.

    `landmark` is the cost when progress was last made, and `idle` counts the steps since.
    """

    solution: Solution
    trial: Vector
    promises: Residuals
    damping: Vector
    landmark: Number
    idle: Int[Array, ""]
    done: Bool[Array, ""]


def _judged(objective: Objective, search: _Search, tried: Point, finite: Bool[Array, ""]) -> tuple[Point, Vector]:
    """The better of the trial and the best point so far, and the damping for the next step.

    Each block has a damping of its own, so that one in a narrow valley does not hold the others back.
    """
    old, pattern, loss = search.solution.best, objective.pattern, objective.loss
    # Near the optimum the gradient is still exact when the cost can no longer tell points apart.
    noise = 100 * epsilon() * jnp.sqrt(tried.cost)
    accepted = finite & (tried.cost <= old.cost + noise)
    best = chosen(accepted, tried, old)

    whole, own = search.promises.sum(), pattern.by_unknown(search.promises)
    shortfall = own - pattern.by_unknown(loss.each(old.residuals) - loss.each(tried.residuals))
    promise_kept = (whole < noise) | (shortfall < 0.7 * jnp.maximum(jnp.abs(own), whole / pattern.count))
    blameless = finite & (whole > 0) & (shortfall < 0.3 * whole / pattern.count)
    damping = search.damping * jnp.where(accepted, jnp.where(promise_kept, 0.3, 1.5), jnp.where(blameless, 1.0, 5.0))

    size = loss.curvature_size(best) / pattern.count
    damping = jnp.where(search.solution.steps == 0, 0.01 * size, jnp.maximum(damping, 10 * epsilon() * size))
    return best, damping + epsilon() ** 4


def _progress(search: _Search, cost: Number, length: Number) -> tuple[Number, Int[Array, ""]]:
    """The new landmark and count of idle steps. A long step that gains nothing counts twice."""
    worthwhile = PLATEAU * cost + 1e-13
    progressed = cost < search.landmark - worthwhile
    # A rejected step that promised much says only that the damping is too low.
    wasted = jnp.where(search.promises.sum() < 10 * worthwhile, 1 + (length > 0.3), 0)
    return jnp.where(progressed, cost, search.landmark), jnp.where(progressed, 0, search.idle + wasted)


def levenberg_marquardt(objective: Objective, start: Vector, limits: Limits, max_steps: Array) -> Solution:
    """One evaluation of the residuals and their Jacobian a step; a trial that is not finite is a rejected step.

    It stops when a step promises no gain beyond rounding, or when the cost has all but stopped
    falling, which is how it ends on the way to an optimum at infinity.
    """

    def advance(search: _Search) -> _Search:
        old = search.solution.best
        tried = objective.evaluated(search.trial)
        finite = jnp.isfinite(tried.cost + jnp.sum(tried.slopes**2))
        best, damping = _judged(objective, search, tried, finite)

        step = objective.loss.step(best, damping, limits)
        excess = jnp.maximum(objective.pattern.largest(jnp.abs(step.change)) / _LONGEST_STEP, 1.0)
        step = step._replace(change=jnp.clip(best.x + step.change / excess, limits[0], limits[1]) - best.x)
        promises = objective.loss.gains(best, step.change)
        bend = _bend(objective, best, step, jax.tree.map(jnp.subtract, tried, old), damping, limits)
        trial = jnp.clip(best.x + step.change + bend, limits[0], limits[1])

        length = jnp.abs(step.change).max()
        landmark, idle = _progress(search, best.cost, length)
        settled = (length < 0.01 * epsilon() ** 0.5) | (best.cost < (10 * epsilon()) ** 2) | (idle >= _PATIENCE)
        # Stopping in front of points that have no price, or where nothing moves the prices, is no optimum.
        converged = settled & finite & (jnp.sum(best.slopes**2) > 0)
        steps = search.solution.steps + 1
        done = settled | (best.cost == jnp.inf) | (steps >= max_steps)
        return _Search(Solution(best, converged, steps), trial, promises, damping * excess, landmark, idle, done)

    size = jax.eval_shape(objective.residuals, start).size
    never = jnp.full((), jnp.inf)
    zero, no = jnp.zeros((), int), jnp.zeros((), bool)
    unsolved = Solution(Point(start, jnp.zeros(size), jnp.zeros((start.size, size)), never), converged=no, steps=zero)
    search = _Search(
        unsolved, start, promises=jnp.ones(size), damping=jnp.ones_like(start), landmark=never, idle=zero, done=no
    )
    return jax.lax.while_loop(lambda search: ~search.done, advance, search).solution
