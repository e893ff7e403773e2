"""A fixed-coupon bond that can default."""

from typing import Any, Literal, Self, final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.checks import Numbers, common_shape, one_of, whole_number
from ..._core.labels import check_rows, keep_row_order
from ..._core.parameters import bounded
from ..._market.bond_dates import bond_schedule
from ..._market.convention import Convention
from ..._market.dates import DAY_COUNTS, DateLike, DayCount, as_date
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule
from ..._market.survival import AbstractSurvivalModel, as_survival_model, on_own_kinks
from ..._market.swap_dates import coupon_terms
from ..flows import Total, default_flows, for_every_contract, premium_leg, protection_leg
from ..instrument import AbstractScheduled, Legs, resolved_schedule
from .cds import PER_NAME_HINT, swap_terms

Values = Float[Array, "..."]
Claim = Literal["face", "no-default value"]


class BondLegs(Legs):
    """`principal` is the value of the redemption and of the recovery; `protection` that of the loss on default."""

    principal: Values

    def par_spread(self) -> Values:
        return (1 - self.principal) / self.clean_annuity

    def present_value(self, coupon: Values) -> Values:
        return self.principal + coupon * self.annuity

    def upfront(self, coupon: Values) -> Values:
        return self.principal + coupon * self.clean_annuity


@final
class Bond(AbstractScheduled):
    """Pays `coupon` a year in `frequency` parts and 1 at `maturity`; on default, `recovery` of its face at once.

    Coupon dates count back from maturity and the running coupon is a whole one. It is lost on
    default. For the holder, `present_value` is the dirty price, `upfront` the clean price (1.02 for
    102), and `par_spread` the coupon at which the clean price is 1. Shapes are those of a `CDS`.

    With `recovery_of="no-default value"`, a default leaves `recovery` of what the remaining payments
    would be worth without default risk (Schoutens and Cariboni, section 1.1.2).
    """

    convention: Convention
    schedule: Schedule = eqx.field(repr=False)
    coupon: Values = bounded(low=0.0)
    recovery: Values = bounded(low=0.0, high=1.0)
    recovery_of: Claim = eqx.field(static=True)

    def __init__(
        self,
        maturity: Numbers | Schedule,
        *,
        coupon: Numbers = 0.0,
        recovery: Numbers = 0.4,
        frequency: int = 2,
        recovery_of: Claim = "face",
    ):
        one_of("recovery_of", recovery_of, ("face", "no-default value"))
        self.recovery_of = recovery_of
        self.convention = Convention(whole_number("frequency", frequency, at_most=366), accrual=False)
        self.schedule = resolved_schedule(maturity, -1 / frequency, self.convention)
        self.coupon, self.recovery = swap_terms(self.schedule, coupon, recovery)
        keep_row_order(self, recovery=recovery, coupon=coupon)

    def bind(self, model: Any) -> tuple[Self, AbstractSurvivalModel]:
        check_rows(model=model, bond=self)
        return self, as_survival_model("the model of a bond", model)

    def legs(self, model: AbstractSurvivalModel, discount: AbstractDiscount) -> BondLegs:
        return bond_legs(self, model, discount, for_every_contract)

    def quote(self, model: AbstractSurvivalModel, discount: AbstractDiscount) -> Values:
        legs = self.legs(model, discount)
        return legs.upfront(jnp.broadcast_to(self.coupon, legs.annuity.shape))


def bond_legs(bond: Bond, model: AbstractSurvivalModel, discount: AbstractDiscount, total: Total) -> BondLegs:
    """`total` says whether every bond is priced on every name, or each on its own."""

    def flows_of(names: AbstractSurvivalModel) -> tuple[Array, Array, Array]:
        flows, grid = default_flows(names, bond.schedule, bond.convention, discount)
        terms = (flows, grid, bond.convention, discount, total)
        return protection_leg(*terms), premium_leg(*terms), 1 - total(flows.change, grid.covered)

    default, annuity, survives = on_own_kinks(model, flows_of) if total is for_every_contract else flows_of(model)
    redeemed = survives * jnp.broadcast_to(discount.factor(bond.maturity), default.shape)
    common_shape(PER_NAME_HINT, result=default.shape, recovery=bond.recovery.shape, coupon=bond.coupon.shape)
    parts = jnp.broadcast_arrays(default, annuity, redeemed, bond.recovery, bond.schedule.accrued, 1.0, bond.coupon)
    default, annuity, redeemed, recovery, accrued, one, coupon = parts
    if bond.recovery_of == "face":
        return BondLegs((1 - recovery) * default, annuity, accrued, one, one, redeemed + recovery * default)

    # The holder has `recovery` of a riskless bond, and the rest in a bond that recovers nothing.
    sure_annuity = jnp.sum(bond.schedule.fraction * discount.factor(bond.schedule.payment), axis=-1)
    coupons_lost = (1 - recovery) * (jnp.broadcast_to(sure_annuity, one.shape) - annuity)
    sure_principal = jnp.broadcast_to(discount.factor(bond.maturity), one.shape)
    principal_lost = (1 - recovery) * (sure_principal - redeemed)
    annuity = jnp.broadcast_to(sure_annuity, one.shape) - coupons_lost
    return BondLegs(principal_lost + coupon * coupons_lost, annuity, accrued, one, one, sure_principal - principal_lost)


def standard_bond(
    today: DateLike,
    maturity: DateLike,
    *,
    coupon: Numbers,
    recovery: Numbers = 0.4,
    frequency: int = 2,
    day_count: DayCount = "ACT/ACT",
    start: DateLike | None = None,
    first_coupon: DateLike | None = None,
    recovery_of: Claim = "face",
) -> Bond:
    """A bond on calendar dates, for settlement `today`.

    Coupon dates count back from `maturity` in whole months, stay at a month's end if it is one, and do
    not move for holidays. `day_count` is "ACT/ACT" (ICMA), "30/360" (bond basis), "30E/360", "ACT/360" or
    "ACT/365F". For an odd first period give the `start` of interest, and `first_coupon` if it is long.
    """
    one_of("day_count", day_count, DAY_COUNTS)
    coupons = coupon_terms(None, frequency, start, first_coupon)
    schedule = bond_schedule(as_date("today", today), as_date("maturity", maturity), coupons, day_count)
    return Bond(schedule, coupon=coupon, recovery=recovery, frequency=frequency, recovery_of=recovery_of)
