"""The compiled solver behind `bootstrap`."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._core.checks import (
    poisoned,
)
from .._core.compilation import compiled, replaced
from .._instruments.cds import AbstractSwap
from .._market.discount import AbstractDiscount
from .._market.hazard import HazardCurve
from .._numerics.smooth import epsilon

Negative = Literal["error", "floor", "allow"]

_MAX_STEPS = 100
_SURE_DEFAULT = 1e7  # a hazard that means default within seconds: the search has run away
OK, NEGATIVE, TOO_HIGH, TOO_LOW, INVALID = range(5)


class _Problem(NamedTuple):
    """Quotes of one kind, with every array shaped (names, tenors)."""

    cds: AbstractSwap
    discount: AbstractDiscount
    coupons: Float[Array, "names tenors"]
    upfronts: Float[Array, "names tenors"]
    quoted: Bool[Array, "names tenors"]

    def curve(self, unknowns: Float[Array, "names tenors"]) -> HazardCurve:
        """An interval that ends at a missing tenor takes the hazard of the next quote, or else the last."""
        positions = jnp.arange(self.quoted.shape[1])[None]
        last = jnp.max(positions * self.quoted, axis=1, keepdims=True)
        source = jax.lax.cummin(jnp.where(self.quoted, positions, last), axis=1, reverse=True)
        return _curve(self.cds, jnp.take_along_axis(unknowns, source, axis=1, mode="clip"))

    def mispricing(self, unknowns: Float[Array, "names tenors"]) -> Float[Array, "names tenors"]:
        """Model less quoted upfront. It rises with a tenor's own hazard and ignores later ones."""
        legs = self.cds._single_name_legs(self.curve(unknowns), self.discount)
        return jnp.where(self.quoted, legs._upfront(self.coupons) - self.upfronts, unknowns)


def _curve(cds: AbstractSwap, hazards: Array) -> HazardCurve:
    return replaced(object.__new__(HazardCurve), times=jnp.atleast_1d(cds.maturity), hazards=hazards)


def _jacobian(
    linear: Callable[[Array], Array], like: Float[Array, "names tenors"]
) -> Float[Array, "tenors names tenors"]:
    """Entry [j, name, k] is the slope of equation k in unknown j. Names do not interact, so one pass serves all."""
    return jax.vmap(lambda basis: linear(jnp.broadcast_to(basis, like.shape)))(jnp.eye(like.shape[1]))


def _substitute(
    jacobian: Array, right: Array, limit: Callable[[Array, Any], Array] = lambda x, _: x, data: Any = None
) -> Array:
    """Forward substitution, one tenor at a time. `limit` may shorten a step before later ones use it."""

    def solve(rest: Array, terms: tuple[Int[Array, ""], Array, Any]) -> tuple[Array, Array]:
        k, column, extra = terms
        step = limit(rest[:, k] / column[:, k], extra)
        return rest - column * step[:, None], step

    return jax.lax.scan(solve, right, (jnp.arange(right.shape[1]), jacobian, data))[1].T


def _newton(problem: _Problem, low: Float[Array, "names tenors"]) -> tuple[Array, Array]:
    """Newton's method on all tenors at once, with each hazard held at or above `low`.

    The system is triangular and each equation concave, so the first tenor converges whatever
    the others do, then the second, and so on. Also returns where a step is still wanted.
    """
    times = jnp.atleast_1d(problem.cds.maturity)[None]
    widths = jnp.diff(times, prepend=0.0)
    level = (problem.coupons + problem.upfronts / times) / (1 - problem.cds.recovery)
    start = jnp.where(problem.quoted, jnp.clip(level, 0.0, 1 / times), 0.0)

    def limit(step: Array, bounds: tuple[Array, Array]) -> Array:
        return jnp.clip(step, *bounds)

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, count = state
        value, linear = jax.linearize(problem.mispricing, x)
        jacobian = _jacobian(linear, x)
        # Where survival has underflowed, a slope is zero or noise; the step then follows the sign of the error.
        diagonal = jnp.broadcast_to(jnp.eye(x.shape[1], dtype=bool)[:, None], jacobian.shape)
        jacobian = jnp.where(diagonal, jnp.maximum(jacobian, 1e-30), jacobian)
        down = jnp.maximum(low - x, -0.9 * jnp.maximum(x, 0.0) - 0.5 / widths)
        up = jnp.minimum(_SURE_DEFAULT - x, 9 * jnp.abs(x) + 2 / widths)
        step = _substitute(jacobian, -value, limit, (down.T, up.T))
        # Convergence is quadratic, so a step this small leaves an error of the order of rounding.
        moving = (jnp.abs(step) > 0.3 * epsilon() ** 0.5 * (jnp.abs(x) + 0.1)) & (jnp.abs(value) > 2 * epsilon())
        return jnp.where(step <= low - x, low, x + step), moving, count + 1

    state = (start, jnp.ones(start.shape, bool), jnp.asarray(0))
    return jax.lax.while_loop(lambda s: s[1].any() & (s[2] < _MAX_STEPS), advance, state)[:2]


@compiled
def strip(
    cds: AbstractSwap, quotes: Array, discount: AbstractDiscount, quoted: Array | None, kind: str, negative: Negative
) -> tuple[HazardCurve, Int[Array, "*names tenors"]]:
    shape, tenors = quotes.shape, cds.maturity.size

    def table(x: Array) -> Array:
        return jnp.broadcast_to(x, shape).reshape(-1, tenors)

    mask = table(jnp.ones((), bool) if quoted is None else quoted)
    quotes = jnp.where(mask, table(quotes), 0.0)
    schedule = cds._schedule if cds._schedule.shape else cds._schedule.as_list()
    flat = replaced(cds, recovery=table(cds.recovery), coupon=table(cds.coupon), _schedule=schedule)
    coupons, upfronts = (quotes, jnp.zeros_like(quotes)) if kind == "spreads" else (flat.coupon, quotes)
    problem = _Problem(flat, discount, coupons, upfronts, mask)

    fixed = jax.lax.stop_gradient(problem)
    widths = jnp.diff(jnp.atleast_1d(fixed.cds.maturity), prepend=0.0)
    low = jnp.broadcast_to(-10 / widths if negative == "allow" else 0.0, quotes.shape)
    solution, moving = _newton(fixed, low)
    error = fixed.mispricing(solution)
    tolerance = 1e3 * epsilon() ** 0.9 if epsilon() < 1e-10 else 100 * epsilon()
    floored = (solution <= low) & (error > tolerance)
    status = jnp.select(
        [~jnp.isfinite(error) | ~mask.any(axis=1, keepdims=True), floored, moving | (jnp.abs(error) > tolerance)],
        [INVALID, {"error": NEGATIVE, "floor": OK, "allow": TOO_LOW}[negative], TOO_HIGH],
        OK,
    )
    hazards = jax.lax.custom_root(
        lambda x: jnp.where(floored, x, problem.mispricing(x)),
        solution,
        lambda _, x: x,
        lambda linear, y: _substitute(_jacobian(linear, y), y),
    )
    hazards = poisoned(problem.curve(hazards).hazards, (status == OK).all(axis=1, keepdims=True))
    batch = shape[:-1] if cds._schedule.shape else shape
    return _curve(cds, hazards.reshape(*batch, tenors)), status.reshape(*batch, tenors)
