"""Steps for a loss other than the square, such as the absolute value.

Reweighted least squares crawls to a kink, and Newton's method jumps past it. So each step solves its linearised
problem by a primal-dual iteration, which starts as the first and turns into the second as an estimate of each
loss's slope settles. It costs no evaluation of the residuals.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from ..._core.precision import epsilon
from ..guards import ratio
from .objective import Limits, Number, Point, Residuals, Step, Vector, damped_step, times

_MAX_ROUNDS = 40
_MOST_TRUST = 0.999
"""Short of Newton's method, whose matrix is singular while too few residuals lie on a kink."""
_LENGTHS = np.append(2.0 ** np.array([0, 1, 2, 4, 6, -1, -2, -3, -4, -5, -6, -8, -10, -12]), 0.0)


class _Round(NamedTuple):
    step: Step
    dual: Residuals
    rounds: Int[Array, ""]
    done: Bool[Array, ""]


class Robust(NamedTuple):
    """Any loss that acts on each residual alone, has a continuous slope, and is least, and 0, at 0."""

    each: Callable[[Residuals], Residuals]

    def slope(self, residuals: Residuals) -> Residuals:
        return jax.grad(lambda values: self.each(values).sum())(residuals)

    def weights(self, residuals: Residuals) -> tuple[Residuals, Residuals, Residuals]:
        """The slope of each loss; the weight of a square with that slope; and that of one with its curvature."""
        slope, curvature = jax.jvp(self.slope, (residuals,), (jnp.ones_like(residuals),))
        newton = jnp.maximum(curvature / 2, 0.0)
        return slope, jnp.maximum(ratio(slope, 2 * residuals, residuals != 0), newton), newton

    def gains(self, point: Point, change: Vector) -> Residuals:
        return self.each(point.residuals) - self.each(point.residuals + times(point.slopes.T, change))

    def curvature_size(self, point: Point) -> Number:
        """That of the sum of squares that has the same cost."""
        squares = jnp.sum(point.residuals**2)
        return jnp.sum(point.slopes**2) * ratio(point.cost, squares, squares > 0)

    def step(self, point: Point, damping: Vector, limits: Limits) -> Step:
        def best_along(change: Vector, direction: Vector) -> Vector:
            def tried(length: Number) -> tuple[Vector, Number]:
                moved = jnp.clip(change + length * direction, limits[0] - point.x, limits[1] - point.x)
                return moved, jnp.sum(damping * moved**2) - self.gains(point, moved).sum()

            changes, costs = jax.vmap(tried)(jnp.asarray(_LENGTHS.copy()))
            return jnp.where(jnp.isnan(costs).all(), change, changes[jnp.nanargmin(costs)])

        def advance(last: _Round) -> _Round:
            change = last.step.change
            slope, reweighted, newton = self.weights(point.residuals + times(point.slopes.T, change))
            trust = jnp.clip(ratio(last.dual, slope, slope != 0), -1.0, _MOST_TRUST)
            stiffness = reweighted - trust * (reweighted - newton)
            gradient = times(point.slopes, slope) / 2 + damping * change
            direction = damped_step(point.x + change, point.slopes, stiffness, gradient, damping, limits)
            dual = slope + 2 * stiffness * times(point.slopes.T, direction)
            done = ~(jnp.abs(direction).max() > epsilon() ** 0.75)
            return _Round(Step(best_along(change, direction), stiffness), dual, last.rounds + 1, done)

        nothing = jnp.zeros_like(point.residuals)
        start = _Round(Step(jnp.zeros_like(point.x), nothing), nothing, jnp.zeros((), int), jnp.zeros((), bool))
        return jax.lax.while_loop(lambda last: ~last.done & (last.rounds < _MAX_ROUNDS), advance, start).step
