"""Least squares within a box, for residuals and unknowns of order 1. Nothing here is differentiated."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.precision import epsilon

Vector = Float[Array, " n"]
Residuals = Callable[[Vector], Float[Array, " m"]]
_LONGEST_STEP = 2.0
_PATIENCE = 8
_PLATEAU = 1e-4


class Solution(NamedTuple):
    """The best point seen. Its cost, the sum of squares, is infinite if the start had no finite residuals."""

    point: Vector
    residuals: Float[Array, " m"]
    cost: Float[Array, ""]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


def _linearised(function: Residuals, point: Vector) -> tuple[Float[Array, " m"], Float[Array, "n m"]]:
    """The residuals, and their slope in each unknown."""
    return jax.vmap(lambda along: jax.jvp(function, (point,), (along,)), out_axes=(None, 0))(jnp.eye(point.size))


def _times(matrix: Float[Array, "n m"], vector: Float[Array, " m"]) -> Vector:
    """A product this small is faster fused than as a library call."""
    return (matrix * vector[None]).sum(axis=1)


def _damped_step(gradient: Vector, normal: Array, damping: Array, point: Vector, limits: Array) -> Vector:
    """The step of the unknowns that are not pressed against a limit."""
    moves = ~(((point <= limits[0]) & (gradient > 0)) | ((point >= limits[1]) & (gradient < 0)))
    matrix = normal * (moves[:, None] & moves[None]) + damping * jnp.eye(point.size)
    if point.size > 6:
        return -jnp.linalg.solve(matrix, gradient * moves)
    # Gauss-Jordan elimination needs no pivots here, and fuses where a library call would not.
    rows = jnp.hstack([matrix, (gradient * moves)[:, None]])
    for k in range(point.size):
        pivot = rows[k : k + 1] / rows[k, k]
        rows = jnp.where(np.arange(point.size)[:, None] == k, pivot, rows - rows[:, k : k + 1] * pivot)
    return -rows[:, -1]


class _State(NamedTuple):
    best: Solution
    slopes: Float[Array, "n m"]
    trial: Vector
    promise: Float[Array, ""]
    damping: Float[Array, ""]
    landmark: Float[Array, ""]
    idle: Int[Array, ""]
    done: Bool[Array, ""]


def levenberg_marquardt(function: Residuals, start: Vector, limits: Float[Array, "2 n"], max_steps: Array) -> Solution:
    """One evaluation of the residuals and their Jacobian a step; a trial that is not finite is a rejected step.

    It stops when a step promises no gain beyond rounding, or when the cost has all but stopped
    falling, which is how it ends on the way to an optimum at infinity.
    """
    rounding = epsilon()

    def advance(s: _State) -> _State:
        residuals, slopes = _linearised(function, s.trial)
        moved, turned = s.trial - s.best.point, slopes - s.slopes
        cost = jnp.sum(residuals**2)
        finite = jnp.isfinite(cost + jnp.sum(slopes**2))
        # Near the optimum the gradient is still exact when the cost can no longer tell points apart.
        accept = finite & (cost <= s.best.cost + 100 * rounding * jnp.sqrt(cost))
        gain = (s.best.cost - cost) / s.promise
        gain = jnp.where(s.promise < 100 * rounding * jnp.sqrt(cost), 0.5, gain)
        damping = s.damping * jnp.where(accept, jnp.where(gain > 0.3, 0.3, 1.5), 5.0)
        pairs = zip((s.trial, residuals, cost, slopes), (*s.best[:3], s.slopes), strict=True)
        point, residuals, cost, slopes = (jnp.where(accept, new, old) for new, old in pairs)
        gradient, normal = _times(slopes, residuals), (slopes[:, None] * slopes[None]).sum(axis=2)
        size = jnp.trace(normal)
        damping = jnp.where(s.best.steps == 0, 0.01 * size, jnp.maximum(damping, 10 * rounding * size)) + rounding**4
        step = _damped_step(gradient, normal, damping, point, limits)
        excess = jnp.maximum(jnp.abs(step).max() / _LONGEST_STEP, 1.0)
        step = jnp.clip(point + step / excess, limits[0], limits[1]) - point
        promise = -jnp.sum(step * (2 * gradient + _times(normal, step)))
        # Geodesic acceleration follows a curved valley. The last trial gives the curvature at no cost.
        along = jnp.sum(step * moved) / jnp.sum(moved**2)
        curvature = along * _times(turned.T, 2 * step - along * moved)
        bend = _damped_step(_times(slopes, curvature), normal, damping, point, limits) / 2
        bend = jnp.where(jnp.sum(bend**2) < 0.1 * jnp.sum(step**2), bend, 0.0)
        trial = jnp.clip(point + step + bend, limits[0], limits[1])

        worthwhile = _PLATEAU * cost + 1e-13
        progressed = cost < s.landmark - worthwhile
        # A rejected step that promised much says only that the damping is too low.
        idle = jnp.where(progressed, 0, s.idle + (s.promise < 10 * worthwhile) * (1 + (jnp.abs(step).max() > 0.3)))
        settled = (jnp.abs(step).max() < 0.01 * rounding**0.5) | (cost < (10 * rounding) ** 2) | (idle >= _PATIENCE)
        # Stopping in front of points that have no price is no optimum.
        best = Solution(point, residuals, cost, settled & finite & (size > 0), s.best.steps + 1)
        done = settled | (cost == jnp.inf) | (best.steps >= max_steps)
        landmark = jnp.where(progressed, cost, s.landmark)
        return _State(best, slopes, trial, promise, damping * excess, landmark, idle, done)

    blank = _unsolved(function, start)
    one = jnp.ones(())
    slopes = jnp.zeros((start.size, blank.residuals.size))
    state = _State(blank, slopes, start, one, one, blank.cost, blank.steps, blank.converged)
    return jax.lax.while_loop(lambda s: ~s.done, advance, state).best


def _unsolved(function: Residuals, start: Vector) -> Solution:
    residuals = jnp.zeros(jax.eval_shape(function, start).shape)
    return Solution(start, residuals, jnp.full((), jnp.inf), jnp.zeros((), bool), jnp.zeros((), int))


def descend(
    optimizer: Any, function: Residuals, start: Vector, limits: Float[Array, "2 n"], max_steps: Array
) -> Solution:
    """Run an Optax optimiser until the best cost has stood still for 500 steps.

    It has converged if a Gauss-Newton step of ordinary length would gain under 2% of the cost.
    """
    import optax

    optimizer = optax.with_extra_args_support(optimizer)

    def cost_of(point: Vector) -> Float[Array, ""]:
        return jnp.sum(function(point) ** 2)

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        point, memory, best, least, landmark, idle, steps = state
        cost, gradient = jax.value_and_grad(cost_of)(point)
        finite = jnp.isfinite(cost + gradient.sum())
        best, least = (jnp.where(finite & (cost < least), new, old) for new, old in ((point, best), (cost, least)))
        change, memory = optimizer.update(
            jnp.where(finite, gradient, 0.0), memory, point, value=cost, grad=gradient, value_fn=cost_of
        )
        point = jnp.where(finite, jnp.clip(point + change, limits[0], limits[1]), best)
        progressed = least < landmark * (1 - _PLATEAU)
        idle = jnp.where(progressed, 0, idle + 1)
        return point, memory, best, least, jnp.where(progressed, least, landmark), idle, steps + 1

    never, zero = jnp.full((), jnp.inf), jnp.zeros((), int)
    state = start, optimizer.init(start), start, never, never, zero, zero
    _, _, point, cost, _, _, steps = jax.lax.while_loop(lambda s: (s[5] < 500) & (s[6] < max_steps), advance, state)
    residuals, slopes = _linearised(function, point)
    gradient, normal = slopes @ residuals, slopes @ slopes.T
    gain = -gradient @ _damped_step(gradient, normal, cost + epsilon(), point, limits)
    return Solution(point, residuals, cost, (gain <= 0.02 * cost + 1e-10) & (jnp.trace(normal) > 0), steps)
