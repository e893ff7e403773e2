"""An objective minimised by an optimiser of Optax or a solver of Optimistix. Nothing here is differentiated."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from ..._core.precision import epsilon
from ..guards import root_or_zero
from .least_squares import PLATEAU
from .objective import Limits, Number, Objective, Residuals, Solution, Vector, chosen

_PATIENCE = 500


def _judged(objective: Objective, x: Vector, limits: Limits, steps: Int[Array, ""]) -> Solution:
    """A search has converged if a Gauss-Newton step of ordinary length would gain under 2% of the cost.

    A solver's own verdict says only that it has stopped moving.
    """
    best = objective.evaluated(x)
    best = best._replace(cost=jnp.where(jnp.isfinite(best.cost + best.slopes.sum()), best.cost, jnp.inf))
    damping = jnp.full_like(x, best.cost + epsilon())
    change = objective.loss.step(best, damping, limits).change
    gain = objective.loss.gains(best, change).sum() - jnp.sum(damping * change**2)
    converged = (gain <= 0.02 * best.cost + 1e-10) & (jnp.sum(best.slopes**2) > 0)
    return Solution(best, converged, steps)


class _Descent(NamedTuple):
    """`memory` is the optimiser's own. `landmark` is the cost when progress was last made, `idle` steps ago."""

    x: Vector
    memory: Any
    best_x: Vector
    best_cost: Number
    landmark: Number
    idle: Int[Array, ""]
    steps: Int[Array, ""]


def by_optax(optimizer: Any, objective: Objective, start: Vector, limits: Limits, max_steps: Array) -> Solution:
    """Run the optimiser until the best cost has stood still for 500 steps."""
    import optax

    optimizer = optax.with_extra_args_support(optimizer)

    def keep_going(descent: _Descent) -> Bool[Array, ""]:
        return (descent.idle < _PATIENCE) & (descent.steps < max_steps)

    def advance(descent: _Descent) -> _Descent:
        cost, gradient = jax.value_and_grad(objective.cost)(descent.x)
        finite = jnp.isfinite(cost + gradient.sum())
        improved = finite & (cost < descent.best_cost)
        best_x, best_cost = chosen(improved, (descent.x, cost), (descent.best_x, descent.best_cost))
        extra = {"value": cost, "grad": gradient, "value_fn": objective.cost}
        change, memory = optimizer.update(jnp.where(finite, gradient, 0.0), descent.memory, descent.x, **extra)
        x = jnp.where(finite, jnp.clip(descent.x + change, limits[0], limits[1]), best_x)
        progressed = best_cost < descent.landmark * (1 - PLATEAU)
        landmark = jnp.where(progressed, best_cost, descent.landmark)
        idle = jnp.where(progressed, 0, descent.idle + 1)
        return _Descent(x, memory, best_x, best_cost, landmark, idle, descent.steps + 1)

    never, zero = jnp.full((), jnp.inf), jnp.zeros((), int)
    first = _Descent(start, optimizer.init(start), start, best_cost=never, landmark=never, idle=zero, steps=zero)
    last = jax.lax.while_loop(keep_going, advance, first)
    return _judged(objective, last.best_x, limits, last.steps)


def is_optimistix(solver: Any) -> bool:
    """Whether it is a least-squares solver or a minimiser. The import takes a second, so it waits for a likely one."""
    if not hasattr(solver, "terminate"):
        return False
    import optimistix

    return isinstance(solver, optimistix.AbstractLeastSquaresSolver | optimistix.AbstractMinimiser)


def by_optimistix(solver: Any, objective: Objective, start: Vector, limits: Limits, max_steps: int) -> Solution:
    """Run the solver on residuals whose squares are the losses. It has no box, so the cost is flat outside."""
    import optimistix

    def roots(x: Vector, _: None) -> Residuals:
        residuals = objective.residuals(jnp.clip(x, limits[0], limits[1]))
        return jnp.sign(residuals) * root_or_zero(objective.loss.each(residuals))

    if not isinstance(solver, optimistix.AbstractMinimiser):
        solver = optimistix.BestSoFarLeastSquares(solver)
    elif not isinstance(solver, optimistix.NelderMead):  # it keeps its own best point, which the wrapper would lose
        solver = optimistix.BestSoFarMinimiser(solver)
    found: Any = optimistix.least_squares(roots, solver, start, max_steps=max_steps, throw=False)
    steps = jnp.asarray(found.stats["num_steps"], int)
    return _judged(objective, jnp.clip(found.value, limits[0], limits[1]), limits, steps)
