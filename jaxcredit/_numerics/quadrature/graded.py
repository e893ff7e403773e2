"""Quadrature for integrands that change quickly near zero and ever more slowly beyond."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._core.precision import epsilon
from ..derivative_rules import Change, frozen, implicit
from .legendre import gauss_legendre

_LARGEST_CELLS = 2**20
_EARLY = 1e-3  # of the scale or of the last horizon, below which a horizon counts as near zero


def _stretch(length: Float[Array, "*shape"], scale: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape 1"]:
    """How many factors of e lie between the scale and the length."""
    return jax.lax.stop_gradient(jnp.clip(jnp.log1p(length / scale), 0.01, 16.0))[..., None]


def graded_edges(length: Float[Array, "*shape"], scale: Float[ArrayLike, ""], n: int) -> Float[Array, "*shape n+1"]:
    """Cut [0, length] into n panels that are even below `scale` and grow geometrically above it."""
    stretch = _stretch(length, scale)
    steps = np.linspace(0, 1, n + 1).reshape((1,) * length.ndim + (-1,))
    return length[..., None] * jnp.expm1(stretch * steps) / jnp.expm1(stretch)


def graded_rule(
    length: Float[Array, "*shape"], scale: Float[ArrayLike, "*shape"], n: int
) -> tuple[Float[Array, "*shape n"], Float[Array, "*shape n"]]:
    """Gauss nodes on [0, length], graded likewise, and weights that give the mean over it."""
    stretch = _stretch(length, scale)
    nodes, weights = (x.reshape((1,) * (stretch.ndim - 1) + (-1,)) for x in gauss_legendre(n))
    grown, span = jnp.expm1(stretch * nodes), jnp.expm1(stretch)
    return length[..., None] * grown / span, weights * stretch * (1 + grown) / span


Integrand = Callable[[Float[Array, "nodes names"], Float[Array, "#nodes names"]], Float[Array, " nodes"]]


def before_horizons(
    function: Integrand,
    horizons: Float[Array, " names"],
    kinks: Float[Array, " k"],
    scale: Float[ArrayLike, ""],
    nodes: int,
) -> Float[Array, ""]:
    """The integral over 0 < x < max(horizons) of `function(horizons - x, x < horizons)`, the latter as 0 or 1.

    It is cut at each horizon, and where a difference equals one of the `kinks`. Which horizons lie
    ahead is read from their order, so that equal ones still have a one-sided derivative.

    Moving a cut takes from one piece what it gives to the next. For a horizon near zero the true slope may be far
    below the rounding of those two terms. So its cut is held still, and the step of the function there is added.
    """

    def integral_and_steps(cuts: Array, horizons: Array) -> tuple[Array, Array]:
        return _in_pieces(function, cuts, horizons, kinks, scale, nodes), _steps(function, horizons)

    # A rule must not close over traced values, so those that the function holds become its inputs.
    traced = jax.make_jaxpr(integral_and_steps)(horizons, horizons)

    def evaluated(held: list[Array], cuts: Array, horizons: Array) -> list[Array]:
        return jax.core.eval_jaxpr(traced.jaxpr, held, cuts, horizons)

    def rule(_: Array, inputs: Any, change: Change) -> Array:
        at, held, length = inputs
        is_early = at < _EARLY * jnp.minimum(length, at.max())

        def with_early_cuts_still(moved: Any) -> Array:
            integral = evaluated(moved[1], jnp.where(is_early, at, moved[0]), moved[0])[0]
            return integral + jnp.where(is_early, evaluated(held, at, at)[1], 0.0) @ moved[0]

        return change(with_early_cuts_still)

    inputs = horizons, list(traced.consts), jnp.asarray(scale)
    at, held, _ = frozen(inputs)
    return implicit(evaluated(held, at, at)[0], inputs, rule)


def _steps(function: Integrand, horizons: Float[Array, " names"]) -> Float[Array, " names"]:
    """By how much the function falls as x passes each horizon. A small step is a derivative, to keep its digits."""
    ranks, own = jnp.argsort(jnp.argsort(horizons, stable=True)), jnp.eye(horizons.size)
    later = (ranks[None] > ranks[:, None]).astype(float)
    ages = later * (horizons[None] - horizons[:, None])
    middle, small = jax.jvp(lambda ahead: function(ages, ahead), (later + own / 2,), (own,))
    whole = function(ages, later + own) - function(ages, later)
    return jnp.where(jnp.abs(whole) > epsilon() ** (1 / 3) * jnp.abs(middle), whole, small)


def _in_pieces(
    function: Integrand, cuts: Array, horizons: Array, kinks: Array, scale: Float[ArrayLike, ""], nodes: int
) -> Float[Array, ""]:
    """The integral of `before_horizons`. `cuts` are the horizons again, as they place the pieces."""
    names = horizons.size
    cuts = jnp.concatenate([jnp.maximum(cuts[None] - kinks[:, None], 0.0).ravel(), cuts])
    order = jnp.argsort(cuts, stable=True)
    ends, places = cuts[order], jnp.argsort(order)[-names:]

    def piece(end: Array, length: Array, index: Array) -> Float[Array, ""]:
        back, weights = graded_rule(length, scale, nodes)
        ahead = (places >= index)[None]
        ages = jnp.where(ahead, (horizons - end)[None] + back[:, None], 0.0)
        return length * weights @ function(ages, ahead.astype(float))

    pieces = (ends, jnp.diff(ends, prepend=0.0), jnp.arange(ends.size))
    if ends.size * names * nodes <= _LARGEST_CELLS:
        return jax.vmap(piece)(*pieces).sum()
    return jax.lax.map(jax.checkpoint(lambda terms: piece(*terms)), pieces).sum()
