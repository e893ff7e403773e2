"""How noise in the quotes spreads to the fitted parameters, to first order."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.compilation import compiled
from ..._core.precision import epsilon
from ..._numerics.guards import ratio
from ..._numerics.solvers.objective import Point, Residuals
from ..._numerics.solvers.robust import Robust
from .identification import LOOSE, Bounds

INSIDE, AT_BOUND, NOT_IDENTIFIED = range(3)
FLAGS = np.array(["", "at bound", "not identified"])

_WIDEST = 10.0
"""A parameter is not identified if its standard error is this many times its own size, or its distance to a bound."""
_NORMAL_NODES = (np.arange(240) - 119.5) / 20
_NORMAL_WEIGHTS = np.exp(-(_NORMAL_NODES**2) / 2) / np.exp(-(_NORMAL_NODES**2) / 2).sum()


class Uncertainty(NamedTuple):
    """The error of the p numbers of a row's parameters is `loadings` times independent standard noise.

    - `errors`: its size; but NaN for a number that a bound holds, and infinite for one that is free.
    - `loose`: the directions in which the quotes say nothing, and `units` the size of a like move of each number.

    Where rows share parameters, they share the columns of `loadings` and of `loose` too.
    """

    errors: Float[Array, "*batch p"]
    loadings: Float[Array, "*batch p m"]
    loose: Float[Array, "*batch p n"]
    units: Float[Array, "*batch p"]
    flags: Int[Array, "*batch p"]


def _is_undetermined(loose_part: Float[Array, "..."], whole: Float[Array, "..."]) -> Bool[Array, "..."]:
    """Whether more of a gradient lies along loose directions than the rounding of those directions explains."""
    return loose_part > epsilon() ** 0.375 * whole


def _moments(robust: Robust, noise: Residuals) -> tuple[Residuals, Residuals]:
    """The mean curvature of each loss and the size of its slope, under normal noise.

    The first is E[slope x residual] / noise^2 by Stein's lemma, which holds at a kink too.
    """
    draws = noise[None] * _NORMAL_NODES[:, None]
    slopes = jax.vmap(robust.slope)(draws)
    return ratio(_NORMAL_WEIGHTS @ (slopes * draws), noise**2, noise != 0), jnp.sqrt(_NORMAL_WEIGHTS @ slopes**2)


def uncertainty_at(
    best: Point,
    bounds: Bounds,
    to_parameters: Float[Array, "*rows p n"],
    own: Int[Array, "*rows p"],
    sizes: Float[Array, " n"],
    used: Bool[Array, " m"],
    noise: Residuals | None,
    robust: Robust | None,
) -> Uncertainty:
    """The sandwich (J' A J)^-1 J' B J (J' A J)^-1, as a square root, from the singular values of J.

    A and B are the loss's mean curvature and squared slope. `to_parameters` is the slope of the parameters in the
    coordinates, `own` the coordinate of each, and `sizes` a move of each coordinate that is as large as its
    parameter. `noise` is the standard error of each residual; without it, all have the one that their scatter shows.
    """
    count, quotes = best.slopes.shape
    moves = jnp.where(bounds.held, 0.0, sizes)
    slopes = jnp.pad((best.slopes * moves[:, None]).T, ((0, max(count - quotes, 0)), (0, 0)))
    left, singular, right = jnp.linalg.svd(slopes, full_matrices=False)
    seen = singular > epsilon() ** 0.75
    left = left[:quotes] * seen[None]

    if noise is None:
        spare = used.sum() - seen.sum()
        noise = jnp.sqrt(jnp.sum(best.residuals**2) / jnp.where(spare > 0, spare, jnp.nan))
    noise = jnp.where(used, noise, 0.0)
    if robust is None:
        response = left.T * noise[None]
    else:
        curvature, pull = _moments(robust, jnp.maximum(noise, epsilon() * used))
        response = jnp.linalg.solve(left.T * curvature[None] @ left + jnp.diag(1.0 - seen), left.T * pull[None])

    scaled = to_parameters * jnp.broadcast_to(moves, to_parameters.shape)
    units, along = jnp.linalg.norm(scaled, axis=-1), scaled @ right.T

    def divided(values: Float[Array, " n"]) -> Float[Array, "*rows p n"]:
        return along / jnp.broadcast_to(values, along.shape)

    # The least change of the quotes that a move of one number makes, when all the others follow to hide it.
    effects = units / jnp.linalg.norm(divided(jnp.maximum(singular, epsilon() ** 0.75)), axis=-1)
    typical_noise = jnp.nan_to_num(jnp.sqrt(jnp.sum(noise**2) / used.sum()))
    least = max(LOOSE, 10 * epsilon() ** 0.75) / np.sqrt(np.prod(to_parameters.shape[:-2]))
    loose = divided(jnp.where(seen, jnp.inf, 1.0))
    free = (effects < least) | _is_undetermined(jnp.linalg.norm(loose, axis=-1), units)
    weak = free | (effects < typical_noise / _WIDEST)
    flags = jnp.select([bounds.reached[own], weak], [AT_BOUND, NOT_IDENTIFIED], INSIDE)
    loadings = divided(jnp.where(seen, singular, jnp.inf)) @ response
    errors = jnp.select([bounds.held[own], free], [jnp.nan, jnp.inf], jnp.linalg.norm(loadings, axis=-1))
    return Uncertainty(errors, loadings, loose, units, flags)


@compiled
def covariance_of(uncertainty: Uncertainty) -> Float[Array, "*batch p p"]:
    errors = uncertainty.errors
    products = uncertainty.loadings @ uncertainty.loadings.swapaxes(-1, -2)
    known = jnp.isfinite(errors)[..., :, None] & jnp.isfinite(errors)[..., None, :]
    diagonal = jnp.broadcast_to(jnp.eye(errors.shape[-1], dtype=bool), products.shape)
    return jnp.where(known, products, jnp.where(diagonal, errors[..., None] ** 2, jnp.nan))


@compiled
def spread_to(gradient: Float[Array, "..."], uncertainty: Uncertainty, joined_axes: int) -> Float[Array, "..."]:
    """The standard error of each result, whose gradient ends in the axes of the parameters.

    The last `joined_axes` of the batch are one fit, whose rows err together. All other rows are independent.
    """
    rows = uncertainty.units.shape
    shape = gradient.shape[: gradient.ndim - len(rows)]
    fits = math.prod(rows[: len(rows) - 1 - joined_axes])

    def of_result(slopes: Float[Array, "fits numbers"]) -> Float[Array, ""]:
        def size_along(columns: Array) -> Float[Array, ""]:
            # A row without a standard error does no harm to a result that does not depend on it.
            terms = slopes[..., None] * columns.reshape(*slopes.shape, -1)
            return jnp.linalg.norm(jnp.where(slopes[..., None] == 0, 0.0, terms).sum(axis=1))

        whole = jnp.linalg.norm(jnp.where(slopes == 0, 0.0, slopes * uncertainty.units.reshape(slopes.shape)))
        is_free = _is_undetermined(size_along(uncertainty.loose), whole)
        return jnp.where(is_free, jnp.inf, size_along(uncertainty.loadings))

    return jax.lax.map(of_result, gradient.reshape(math.prod(shape), fits, -1)).reshape(shape)
