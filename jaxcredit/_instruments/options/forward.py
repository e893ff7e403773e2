"""The part of a swap that lies after an option's expiry."""

from typing import Any, final

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.trees import replaced
from ..._market.convention import Convention
from ..._market.discount import AbstractDiscount
from ..._market.hazard import AbstractHazard, HazardCurve
from ..._market.schedule import Schedule
from ..._models.pools.pool import AbstractPool
from ..._numerics.solvers.roots import find_root
from ..flows import default_flows, for_own_contract, premium_leg, protection_leg
from ..swaps.cds import AbstractSwap, unit_legs
from ..swaps.index import IndexShares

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
    shares = IndexShares.of(model, schedule.shape)
    return shares.lost(default), shares.held(annuity), shares.lost(early), shares.outstanding


@final
class _HazardFrom(AbstractHazard):
    """Each contract's flat hazard, which starts at its own expiry."""

    hazard: Values
    start: Values

    def integrated_hazard(self, t: Float[Array, " n"]) -> Values:
        hazard, start, t = jnp.broadcast_arrays(self.hazard[..., None], self.start[..., None], t)
        return hazard * jnp.where(t > start, t - start, 0.0)


def legs_at_expiry(
    swap: AbstractSwap, schedule: Schedule, hazard: Values, discount: AbstractDiscount
) -> tuple[Values, Values]:
    """The protection and the clean annuity of `after(...)` as seen at its expiry, on a flat hazard from then on."""
    hazard, loss, expiry, accrued, factor = jnp.broadcast_arrays(
        hazard, 1 - swap.recovery, schedule.start, schedule.accrued, discount.factor(schedule.start)
    )
    flows, grid = default_flows(_HazardFrom(hazard, expiry), schedule, swap.convention, discount)
    terms = (flows, grid, swap.convention, discount, for_own_contract)
    return loss * protection_leg(*terms) / factor, premium_leg(*terms) / factor - accrued


def strike_annuity(swap: AbstractSwap, schedule: Schedule, strike: Values, discount: AbstractDiscount) -> Values:
    """The clean annuity at expiry, on the flat hazard whose par spread is the strike."""
    strike, loss, _ = jnp.broadcast_arrays(strike, 1 - swap.recovery, schedule.start)

    def legs(multiple: Values) -> tuple[Values, Values]:
        return legs_at_expiry(swap, schedule, multiple * strike / loss, discount)

    def excess(multiple: Values) -> Values:
        protection, annuity = legs(multiple)
        return protection - strike * annuity

    return legs(find_root(excess, jnp.full_like(strike, 0.02), 3.0))[1]
