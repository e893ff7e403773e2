"""The part of a swap that lies after an option's expiry."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.trees import replaced
from ..._market.convention import Convention
from ..._market.discount import AbstractDiscount
from ..._market.hazard import FlatHazard, HazardCurve
from ..._market.schedule import Schedule
from ..._models.pools.pool import AbstractPool
from ..._numerics.solvers.roots import find_root
from ..flows import default_flows, for_own_contract, premium_leg, protection_leg
from ..swaps.cds import AbstractSwap, unit_legs

Values = Float[Array, "..."]


def after(schedule: Schedule, expiry: Float[Array, "*contracts"], convention: Convention) -> Schedule:
    """Each contract from its expiry on. The running coupon is paid in full, and `accrued` is as of the expiry."""
    shape = jnp.broadcast_shapes(schedule.shape, expiry.shape)
    cut = schedule.cut(expiry.ravel())
    covered, origin, payment, fraction, halfway, times, begin = jnp.broadcast_arrays(
        cut.covered, cut.origin, cut.payment, cut.fraction, cut.halfway, cut.times[1:], expiry[..., None]
    )
    # A dated period ends on a whole day, which rounding must not move past the expiry.
    later = times > begin + 4 * jnp.finfo(times.dtype).eps * begin
    opening = origin + (0.0 if schedule.dates is None else 1 / 730)
    elapsed = jnp.where(later & (covered > 0) & (begin >= opening), begin - opening, 0.0)
    accrued = jnp.take_along_axis(elapsed, jnp.argmax(later, axis=-1, keepdims=True), axis=-1)[..., 0]
    return replaced(
        cut,
        covered=covered * later,
        origin=origin,
        payment=payment,
        fraction=fraction * later,
        halfway=(halfway + schedule.day_count * jnp.maximum(begin - jnp.maximum(opening, 0), 0) / 2) * later,
        maturity=jnp.broadcast_to(schedule.maturity, shape),
        start=jnp.broadcast_to(expiry, shape),
        accrued=schedule.day_count * accrued * (convention.frequency is not None),
    )


def _defaulted(curve: Any, t: Float[Array, "*contracts"]) -> Values:
    """The default probability, with the name axes first."""
    if isinstance(curve, HazardCurve):
        return -jnp.expm1(-curve.integrated_hazard(t))
    values = curve.default_curve(jnp.where(t == 0, 1e-12, t).ravel())
    return values.reshape(values.shape[:-1] + t.shape)


def forward_legs(
    swap: AbstractSwap, schedule: Schedule, model: Any, discount: AbstractDiscount
) -> tuple[Values, Values, Values, Values]:
    """Today's protection, clean annuity and front-end protection of `after(...)`, and the notional outstanding."""
    curves = model.curves if isinstance(model, AbstractPool) else model
    default, annuity = unit_legs(curves, schedule, swap.convention, discount)
    gone = _defaulted(curves, schedule.start)
    gone, factor, accrued = jnp.broadcast_arrays(gone, discount.factor(schedule.start), schedule.accrued)
    annuity, early = annuity - accrued * factor * (1 - gone), factor * gone
    if not isinstance(model, AbstractPool):
        default, annuity, early, loss = jnp.broadcast_arrays(default, annuity, early, 1 - swap.recovery)
        return loss * default, annuity, loss * early, jnp.ones(())
    losses = model._ledger("loss").amounts
    weights = losses + model._ledger("recovery").amounts

    def summed(amounts: Float[Array, " names"], leg: Array) -> Values:
        rows = leg.reshape(-1, *schedule.shape)
        return jnp.tensordot(amounts if len(rows) > 1 else amounts.sum(keepdims=True), rows, 1)

    return summed(losses, default), summed(weights, annuity), summed(losses, early), weights.sum()


def strike_annuity(swap: AbstractSwap, schedule: Schedule, strike: Values, discount: AbstractDiscount) -> Values:
    """The clean annuity at expiry, on the flat hazard whose par spread is the strike."""
    strike, loss, expiry, accrued, factor = jnp.broadcast_arrays(
        strike, 1 - swap.recovery, schedule.start, schedule.accrued, discount.factor(schedule.start)
    )

    def legs(hazard: Values) -> tuple[Values, Values]:
        flows, grid = default_flows(replaced(FlatHazard(0.0), hazard=hazard), schedule, swap.convention, discount)
        terms, alive = (flows, grid, swap.convention, discount, for_own_contract), factor * jnp.exp(-hazard * expiry)
        return loss * protection_leg(*terms) / alive, premium_leg(*terms) / alive - accrued

    def excess(multiple: Values) -> Values:
        protection, annuity = legs(multiple * strike / loss)
        return protection - strike * annuity

    return legs(find_root(excess, jnp.full_like(strike, 0.02), 3.0) * strike / loss)[1]
