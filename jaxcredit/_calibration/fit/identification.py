"""What the Jacobian at an optimum says of the parameters: which lie on a bound, and whether the optimum is unique.

Residuals and slopes are relative to the size of the quotes, and slopes are in the coordinates of the search.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.precision import epsilon
from ..._numerics.solvers.objective import Limits, Point, Slopes, Vector, times
from ..._numerics.solvers.robust import Robust
from .losses import core_width
from .unknowns import Unknown, split

Flags = Bool[Array, " n"]

LOOSE = 1e-6
"""Below the weakest direction of a fit that recovers a model's own parameters: CIR's volatility, at 6e-6."""
_SLACK = 1e-3
"""A twentieth of a basis point on 50. A curve that is flat to within this leaves a mean reversion undetermined."""
_NEAR_BOUND, _CLOSED_IN = -np.log(1e-4), np.log(20)
"""A parameter is near its bound within 1e-4, or at a twentieth of the distance at which it started."""


class Bounds(NamedTuple):
    """The unknowns that the search stopped at a limit, those that have `reached` a bound, and those of them
    that are `held` there: whose last distance from it moves no quote."""

    on_limit: Flags
    reached: Flags
    held: Flags


def bounds_at(unknowns: Sequence[Unknown], best: Point, start: Vector, limits: Limits) -> Bounds:
    """A bound is at infinity in these coordinates, so a search only comes near it.

    Going all the rest of the way is like a step of 1. A near parameter has reached its bound if the misfit asks
    for such a step, or if it would change the quotes by next to nothing.
    """
    side = jnp.concatenate([one.towards_bound(own) for one, own in split(unknowns, best.x)])
    on_limit = (best.x <= limits[0]) | (best.x >= limits[1])
    effects, misfit = jnp.linalg.norm(best.slopes, axis=1), jnp.linalg.norm(best.residuals)
    closed_in = side * (best.x - start) > _CLOSED_IN
    near = closed_in | ((side * best.x > _NEAR_BOUND) & (effects > 0))
    pushed = -side * times(best.slopes, best.residuals) > effects**2
    negligible = effects < jnp.maximum(10 * LOOSE, 0.01 * misfit)
    reached = near & (negligible | on_limit | (pushed & (effects < 0.1 * misfit)))
    return Bounds(on_limit, reached, reached & (effects < jnp.maximum(_SLACK, misfit)))


def _least_singular_values(slopes: Slopes, counted: Flags) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The two least, over the unknowns that count."""
    padded = jnp.hstack([slopes * counted[:, None], jnp.diag(1.0 - counted)])
    values = jnp.linalg.svd(padded, compute_uv=False)
    return values[-1], values[-min(2, values.size)]


def is_isolated(unknowns: Sequence[Unknown], best: Point, bounds: Bounds, robust: Robust | None) -> Bool[Array, ""]:
    """Whether the optimum is the only one nearby, so that it has a derivative in the quotes.

    A singular value s of the Jacobian says that a direction of the parameters moves the prices by s.
    A small one is harmless while a misfit presses along it, as on the way to an optimum at infinity.
    With no misfit nothing holds it, and the least move of the quotes sends the optimum far along it.
    Where s is zero but for rounding, the parameters are redundant, and no misfit holds them either.
    """
    # A parameter on which no price depends stays at its start, and one of a set of shares follows from the rest.
    first_shares = np.concatenate([_first_shares(one) for one in unknowns])
    counted = jnp.any(best.slopes != 0, axis=1) & ~first_shares
    least, next_least = _least_singular_values(best.slopes, counted)
    squares = jnp.sum(best.residuals**2)
    one_loose = (least < LOOSE) & (squares < (10 * LOOSE) ** 2)
    several_slack = (least < _SLACK / 10) & (next_least < _SLACK) & (squares < _SLACK**2)

    inside = counted & ~bounds.on_limit & ~bounds.held
    directions = best.slopes / jnp.where(counted, jnp.linalg.norm(best.slopes, axis=1), 1.0)[:, None]
    settled = jnp.array(True)
    if robust is not None:
        # Only the quotes on which the loss curves hold the optimum: under the absolute loss, those that it matches.
        slope, _, curvature = robust.weights(best.residuals)
        pulls = directions * slope[None]
        balanced = jnp.abs(pulls.sum(axis=1)) <= 0.05 * jnp.abs(pulls).sum(axis=1) + LOOSE
        # If those outnumber the unknowns, it follows one set when a quote rises and another when it falls.
        on_kinks = jnp.sum(curvature > 0.01 / core_width())
        settled = (jnp.all(balanced | ~inside) | (squares < epsilon())) & (on_kinks <= inside.sum())
        directions *= (curvature > 0)[None]
    redundant = _least_singular_values(directions, inside)[0] < max(1e-13, 3 * epsilon())
    return settled & ~(one_loose | several_slack | redundant)


def _first_shares(unknown: Unknown) -> Bool[np.ndarray, " size"]:
    if not unknown.domain.shares:
        return np.zeros(unknown.size, bool)
    return np.arange(unknown.size) % unknown.shape[-1] == 0
