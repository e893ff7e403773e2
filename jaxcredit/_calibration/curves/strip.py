"""The compiled solver behind `bootstrap`."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.checks import poisoned
from ..._core.compilation import compiled, replaced
from ..._instruments.swaps.cds import AbstractSwap
from ..._market.discount import AbstractDiscount
from ..._market.hazard import HazardCurve
from ..._numerics.derivative_rules import keeping_rules
from ..._numerics.smooth import epsilon
from .equations import Equations, Table

Negative = Literal["error", "floor", "allow"]

_MAX_STEPS = 100
_SURE_DEFAULT = 1e7  # a hazard that means default within seconds: the search has run away
OK, NEGATIVE, TOO_HIGH, TOO_LOW, INVALID = range(5)


def _substitute(
    slopes: Float[Array, "tenors tenors names"], right: Table, bounds: tuple[Table, Table] | None = None
) -> tuple[Table, Table]:
    """Forward substitution, with each step cut to its bounds before later ones use it; and what is left of `right`."""

    def solve(rest: Table, terms: tuple[Int[Array, ""], Table, tuple[Array, Array] | None]) -> tuple[Table, Array]:
        k, column, limits = terms
        # Where survival has underflowed, a slope is zero or noise; the step then follows the sign of the error.
        step = rest[k] / jnp.maximum(column[k], 1e-30)
        step = step if limits is None else jnp.clip(step, *limits)
        return rest - column * step[None], step

    return jax.lax.scan(solve, right, (jnp.arange(len(right)), slopes, bounds))[::-1]


def _newton(equations: Equations, start: Table, low: Array, widths: Array) -> tuple[Table, Table, Bool[Array, "..."]]:
    """Newton's method on all tenors at once, with each hazard held at or above `low`.

    The system is triangular and each equation concave, so the first tenor converges whatever
    the others do, then the second, and so on. Also returns the errors, and where a step is still wanted.
    """

    def advance(state: tuple[Table, Table, Array, Array]) -> tuple[Table, Table, Array, Array]:
        x, _, _, count = state
        value, slopes = equations.linearised(x)
        down = jnp.maximum(low - x, -0.9 * jnp.maximum(x, 0.0) - 0.5 / widths)
        up = jnp.minimum(_SURE_DEFAULT - x, 9 * jnp.abs(x) + 2 / widths)
        step, rest = _substitute(slopes, -value, (down, up))
        # Convergence is quadratic, so a step this small leaves an error of the order of rounding.
        moving = (jnp.abs(step) > 0.3 * epsilon() ** 0.5 * (jnp.abs(x) + 0.1)) & (jnp.abs(value) > 2 * epsilon())
        return jnp.where(step <= low - x, low, x + step), -rest, moving, count + 1

    state = (start, start, jnp.ones(start.shape, bool), jnp.asarray(0))
    return jax.lax.while_loop(lambda s: s[2].any() & (s[3] < _MAX_STEPS), advance, state)[:3]


@jax.custom_jvp
def _implicit(equations: Equations, solution: Table, floored: Bool[Array, "tenors names"]) -> Table:
    """The solution, with the derivative that keeps the equations solved and floored hazards at their floor."""
    return solution


@_implicit.defjvp
def _implicit_jvp(
    primals: tuple[Equations, Table, Array], tangents: tuple[Equations, Table, Array]
) -> tuple[Table, Table]:
    equations, _, floored = primals
    x = keeping_rules(lambda: _implicit(*primals))
    change = jax.jvp(lambda moved: moved.errors(x), (equations,), (tangents[0],))[1]
    slopes = jnp.where(floored[None], np.eye(len(x))[..., None], equations.linearised(x)[1])
    return x, _substitute(slopes, jnp.where(floored, 0.0, -change))[0]


@compiled
def strip(
    cds: AbstractSwap, quotes: Array, discount: AbstractDiscount, quoted: Array | None, kind: str, negative: Negative
) -> tuple[HazardCurve, Int[Array, "*names tenors"]]:
    shape, tenors = quotes.shape, cds.maturity.size
    batch = shape[:-1] if cds.schedule.shape else shape

    def table(x: Array) -> Table:
        return jnp.broadcast_to(x, shape).reshape(-1, tenors).T

    mask = table(jnp.ones((), bool) if quoted is None else quoted)
    quotes, losses = jnp.where(mask, table(quotes), 0.0), table(1 - cds.recovery)
    cds = replaced(cds, schedule=cds.schedule if cds.schedule.shape else cds.schedule.as_list())
    coupons, upfronts = (quotes, jnp.zeros_like(quotes)) if kind == "spreads" else (table(cds.coupon), quotes)
    equations = Equations(cds, discount, losses, coupons, upfronts, None if quoted is None else mask)

    times = cds.maturity[:, None]
    widths = jnp.diff(times, axis=0, prepend=0.0)
    start = (coupons * cds.schedule.day_count + upfronts / times) / losses
    # A quote's flat hazard is about the mean of the hazards up to it, weighted by risky annuities.
    exponent = jnp.maximum(start, 0.0) * times + discount.integrated_rate(times)
    annuities = times / (1 + exponent / 2 + exponent**2 / 12)
    added = jnp.maximum(jnp.diff(annuities, axis=0, prepend=0.0), widths / 4)
    start += jnp.diff(start, axis=0, prepend=start[:1]) * (annuities / added - 1) * mask.all(axis=0, keepdims=True)
    start = jnp.where(mask, jnp.clip(start, 0.0, 1 / times), 0.0)
    low = -10 / widths if negative == "allow" else jnp.zeros(())
    solution, error, moving = _newton(*jax.lax.stop_gradient((equations, start, low, widths)))
    tolerance = 1e3 * epsilon() ** 0.9 if epsilon() < 1e-10 else 100 * epsilon()
    floored = (solution <= low) & (error > tolerance)
    status = jnp.where(moving | (jnp.abs(error) > tolerance), TOO_HIGH, OK)
    status = jnp.where(floored, {"error": NEGATIVE, "floor": OK, "allow": TOO_LOW}[negative], status)
    status = jnp.where(jnp.isfinite(error) & mask.any(axis=0, keepdims=True), status, INVALID)
    hazards = equations.hazards(_implicit(equations, solution, floored))
    hazards = poisoned(hazards, (status == OK).all(axis=0, keepdims=True)).T.reshape(*batch, tenors)
    return replaced(object.__new__(HazardCurve), times=cds.maturity, hazards=hazards), status.T.reshape(*batch, tenors)
