"""The compiled solver behind `bootstrap`.

Optimistix 0.1's `Newton` took 2.3 times the CPU time on 125 curves of five tenors, with no floor and no status.
"""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.checks import nan_where_invalid
from ..._core.compilation import compiled
from ..._core.precision import epsilon
from ..._core.trees import replaced
from ..._instruments.swaps.cds import AbstractSwap
from ..._market.discount import AbstractDiscount
from ..._market.hazard import unchecked_curve
from ..._market.linear_hazard import unchecked_linear
from ..._numerics.derivative_rules import Change, implicit
from .equations import Equations, Table
from .linear_equations import LinearEquations
from .quotes import QuoteKinds

Negative = Literal["error", "floor", "allow"]
Interpolation = Literal["constant", "linear"]
System = Equations | LinearEquations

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


class _Search(NamedTuple):
    hazards: Table
    errors: Table
    moving: Bool[Array, "tenors names"]
    steps: Int[Array, ""]


def _newton(equations: System, start: Table, low: Array, widths: Array) -> _Search:
    """Newton's method on all tenors at once, with each hazard held at or above `low`.

    The system is triangular and each equation concave, so the first tenor converges whatever
    the others do, then the second, and so on.
    """

    def keep_going(search: _Search) -> Bool[Array, ""]:
        return search.moving.any() & (search.steps < _MAX_STEPS)

    def advance(search: _Search) -> _Search:
        x = search.hazards
        value, slopes = equations.linearised(x)
        down = jnp.maximum(low - x, -0.9 * jnp.maximum(x, 0.0) - 0.5 / widths)
        up = jnp.minimum(_SURE_DEFAULT - x, 9 * jnp.abs(x) + 2 / widths)
        step, rest = _substitute(slopes, -value, (down, up))
        # Convergence is quadratic, so a step this small leaves an error of the order of rounding.
        moving = (jnp.abs(step) > 0.3 * epsilon() ** 0.5 * (jnp.abs(x) + 0.1)) & (jnp.abs(value) > 2 * epsilon())
        return _Search(jnp.where(step <= low - x, low, x + step), -rest, moving, search.steps + 1)

    return jax.lax.while_loop(keep_going, advance, _Search(start, start, jnp.ones(start.shape, bool), jnp.asarray(0)))


def _slope(solution: Table, inputs: tuple[System, Bool[Array, "tenors names"]], change: Change) -> Table:
    """The move of the hazards that keeps the equations solved, and floored hazards at their floor."""
    equations, floored = inputs
    push = change(lambda moved: moved[0].errors(solution))
    slopes = jnp.where(floored[None], np.eye(len(solution))[..., None], equations.linearised(solution)[1])
    return _substitute(slopes, jnp.where(floored, 0.0, -push))[0]


@compiled
def strip(
    cds: AbstractSwap,
    quotes: Array,
    discount: AbstractDiscount,
    quoted: Array | None,
    kind: QuoteKinds,
    negative: Negative,
    interpolation: Interpolation = "constant",
) -> tuple[Any, Int[Array, "*names tenors"]]:
    """The curves, NaN for a name that fails; and the status of each quote."""
    shape, tenors = quotes.shape, cds.maturity.size
    batch = shape[:-1] if cds.schedule.shape else shape

    def table(x: Array) -> Table:
        return jnp.broadcast_to(x, shape).reshape(-1, tenors).T

    given = jnp.ones((), bool) if quoted is None else quoted
    running, points = kind.coupons_and_upfronts(cds, jnp.where(jnp.broadcast_to(given, shape), quotes, 0.0), discount)
    mask, coupons, upfronts, losses = table(given), table(running), table(points), table(1 - cds.recovery)
    cds = replaced(cds, schedule=cds.schedule if cds.schedule.shape else cds.schedule.as_list())
    system, curve_of = (
        (Equations, unchecked_curve) if interpolation == "constant" else (LinearEquations, unchecked_linear)
    )
    equations: Any = system(cds, discount, losses, coupons, upfronts, None if quoted is None else mask)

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
    solution, error, moving, _ = _newton(*jax.lax.stop_gradient((equations, start, low, widths)))
    tolerance = 1e3 * epsilon() ** 0.9 if epsilon() < 1e-10 else 100 * epsilon()
    floored = (solution <= low) & (error > tolerance)
    status = jnp.where(moving | (jnp.abs(error) > tolerance), TOO_HIGH, OK)
    status = jnp.where(floored, {"error": NEGATIVE, "floor": OK, "allow": TOO_LOW}[negative], status)
    status = jnp.where(jnp.isfinite(error) & mask.any(axis=0, keepdims=True), status, INVALID)
    hazards = equations.hazards(implicit(solution, (equations, floored), _slope))
    hazards = nan_where_invalid(hazards, (status == OK).all(axis=0, keepdims=True)).T.reshape(*batch, tenors)
    curves = curve_of(cds.maturity, hazards, allow_negative=negative == "allow")
    return curves, status.T.reshape(*batch, tenors)
