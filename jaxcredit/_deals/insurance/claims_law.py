"""The law of a large insurance portfolio's loss, by Laplace inversion and quadrature.

The loss rises in every factor. So the outcomes in which it stays below a level are those in which
each factor's shots in turn stay below a root, which depends on the factors before it. The last
factor is integrated by inversion, and the others by Gauss's rule on their inverted densities.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from ..._core.checks import nan_where_invalid
from ..._core.errors import InputError
from ..._core.precision import epsilon
from ..._numerics.guards import nudged
from ..._numerics.quadrature.graded import graded_rule
from ..._numerics.solvers.roots import find_root
from ..._numerics.transforms.laplace import CHECKED_NODES, checked_euler
from ..._numerics.transforms.saddle import slope_of
from ..._processes.clock import ShotNoiseClock
from ..._processes.clock_law import ClockLaw
from .portfolio import InsurancePortfolio

_MOST_FACTORS = 3
_SATURATING = 15.0
"""If a factor's bound gives a hazard above this, its chance to come near claiming a whole group is not negligible."""


class _Shots(NamedTuple):
    """A factor less its drift: -log E exp(-z J), the groups' loadings, its usual size and a bound that it keeps."""

    exponent: Callable[[Complex[Array, "... nodes"]], Complex[Array, "... nodes"]]
    loadings: Float[Array, " groups"]
    scale: Float[Array, ""]
    most: Float[Array, ""]


def check_tractable(model: InsurancePortfolio) -> None:
    groups, factors = model.loadings.shape
    if groups > 1 and factors > _MOST_FACTORS:
        raise InputError(
            f"the large-pool formulas take at most {_MOST_FACTORS} factors with several groups, not {factors}; "
            "use simulate, which takes any number"
        )


def _shots(clock: ShotNoiseClock, loadings: Float[Array, " groups"], t: Float[Array, ""]) -> _Shots:
    fixed, time = jax.lax.stop_gradient((clock, t))
    slope = slope_of(ClockLaw(fixed).sizes.complement)
    mean, square, count = slope(jnp.zeros(())), -slope_of(slope)(jnp.zeros(())), fixed.intensity * time
    most = count * mean + 8 * jnp.sqrt(count * square) + 30 * square / mean
    return _Shots(
        lambda z: ClockLaw(clock).shot_exponent(z, jnp.broadcast_to(t, z.shape[:-1])),
        loadings,
        fixed.response(time) * mean * (0.25 + count),
        fixed.response(time) * most,
    )


def _combined(factors: list[_Shots]) -> _Shots:
    """One group feels the factors as one."""
    most = jax.lax.stop_gradient(jnp.stack([(one.loadings[0] + epsilon()) * one.most for one in factors]).sum())
    return _Shots(
        lambda z: functools.reduce(jnp.add, (one.exponent(one.loadings[0] * z) for one in factors)),
        jnp.ones(1),
        most,
        most,
    )


def _reach(shots: _Shots, left: Float[Array, "p groups"], room: Float[Array, " p"]) -> Float[Array, " p"]:
    """How far the factor can go before the groups that are `left` use up the room."""

    def used(x: Array) -> Array:
        return (left * -jnp.expm1(-jnp.outer(x, shots.loadings))).sum(axis=1)

    most = jnp.full_like(room, shots.most)
    binds = (room >= 0) & (room < used(most))
    root = find_root(lambda x: jnp.where(binds, used(x) - room, x - most), 0.0, 2 * most)
    return nudged(root / most, epsilon(), 2.0) * most


def _nodes(
    shots: _Shots, last: _Shots | None, left: Array, room: Array, reach: Array, count: int
) -> tuple[Float[Array, "p nodes"], Float[Array, "p nodes"]]:
    """Nodes and weights for a factor's shots from 0 to `reach`.

    Below some point the `last` factor could claim all its groups and still leave room. The integrand
    has a cusp there, so if that factor can come near to doing so, the nodes are graded from the cusp on.
    """

    def rule(start: Array, end: Array, scale: Array, size: int) -> tuple[Array, Array]:
        x, shares = graded_rule(end - start, scale, size)
        return start[:, None] + x, shares * (end - start)[:, None]

    zero = jnp.zeros_like(reach)
    whole = rule(zero, reach, shots.scale, count)
    if last is None:
        return whole
    untouched = left * (last.loadings == 0)[None]
    spare = room - (left - untouched).sum(axis=1)
    cusp = _reach(shots, untouched, spare)
    matters = (spare > 0) & (cusp < 0.999 * reach) & (last.most * last.loadings.max() > _SATURATING)
    cusp = jnp.where(matters, cusp, reach / 2)
    before = rule(zero, cusp, shots.scale, count // 3)
    after = rule(cusp, reach, 0.01 * shots.scale, count - count // 3)
    x, widths = (
        jnp.where(matters[:, None], jnp.hstack(split), plain)
        for *split, plain in zip(before, after, whole, strict=True)
    )
    return x, widths


def below(model: InsurancePortfolio, t: Float[Array, ""], level: Float[Array, ""]) -> Float[Array, " 2"]:
    """P(loss by t <= level) and E max(level - loss, 0); NaN where the rules fail their checks."""
    factors = [_shots(clock, column, t) for clock, column in zip(model.factors, model.loadings.T, strict=True)]
    *outer, last = [_combined(factors)] if len(model.loadings) == 1 else factors
    # Only the far tail is aliased here, so less damping costs little and keeps rounding out of narrow layers.
    points, rules = map(jnp.asarray, checked_euler(max(CHECKED_NODES, 3 * model.nodes // 2), epsilon() ** 0.85))

    def partial(shots: _Shots, x: Float[Array, " p"], tilts: Float[Array, " k"]) -> Float[Array, "2 p k"]:
        """E[exp(-tilt J); J <= x], by the rule and by its check."""
        z = points[None, None] / x[:, None, None] + tilts[None, :, None]
        return 1 + jnp.moveaxis((jnp.expm1(-shots.exponent(z)) @ (rules / points[:, None])).real, -1, 0)

    drift = -jnp.expm1(-t * model.loadings @ jnp.stack([clock.mu for clock in model.factors]))
    left, room = (model.exposures * (1 - drift))[None], (level - model.exposures @ drift)[None]
    weights, error = jnp.ones(1), jnp.zeros(())
    for shots in outer:
        reach, weights = _reach(shots, left, room), weights * (room >= 0)
        x, widths = _nodes(shots, last if shots is outer[-1] else None, left, room, reach, model.nodes)
        density = (jnp.expm1(-shots.exponent(points[None, None] / x[..., None])) @ rules[:, 0]).real / x
        mass, tilt = density * widths, 10 / shots.most
        whole, tilted = partial(shots, reach, jnp.stack([0 * tilt, tilt]))[0].T
        # What the density leaves is the chance of no shot, and of shots too small for the nodes.
        x, mass = jnp.pad(x, ((0, 0), (1, 0))), jnp.concatenate([(whole - mass.sum(axis=1))[:, None], mass], axis=1)
        error += jnp.abs(weights) @ jnp.abs((mass * jnp.exp(-tilt * x)).sum(axis=1) - tilted)
        claimed = left[:, None] * -jnp.expm1(-x[..., None] * shots.loadings[None, None])
        left, room = (left[:, None] - claimed).reshape(x.size, -1), (room[:, None] - claimed.sum(axis=-1)).ravel()
        weights = (weights[:, None] * mass).ravel()
    weights *= room >= 0
    moments, check = partial(last, _reach(last, left, room), jnp.pad(last.loadings, (1, 0)))
    error += jnp.abs(weights) @ jnp.abs(moments - check)[:, 0]
    short = room * moments[:, 0] - (left * (moments[:, :1] - moments[:, 1:])).sum(axis=1)
    return nan_where_invalid(
        jnp.stack([moments[:, 0], short]) @ weights, error <= (1e-6 if epsilon() < 1e-10 else 1e-3)
    )
