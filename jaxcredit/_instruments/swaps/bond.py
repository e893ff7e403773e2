"""A fixed-coupon bond that can default."""

from typing import Any, Self, final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.checks import Numbers, common_shape, whole_number
from ..._market.convention import Convention
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule, regular_schedule
from ..._market.survival import AbstractSurvivalModel, as_survival_model
from ..flows import Total, default_flows, for_every_contract, premium_leg, protection_leg
from ..instrument import AbstractScheduled, Legs
from .cds import PER_NAME_HINT, swap_terms

Values = Float[Array, "..."]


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
    """

    coupon: Values
    recovery: Values
    convention: Convention
    schedule: Schedule = eqx.field(repr=False)

    def __init__(self, maturity: Numbers, *, coupon: Numbers = 0.0, recovery: Numbers = 0.4, frequency: int = 2):
        self.convention = Convention(whole_number("frequency", frequency, at_most=366), accrual=False)
        self.schedule = regular_schedule(maturity, -1 / frequency, frequency)
        self.coupon, self.recovery = swap_terms(self.schedule, coupon, recovery)

    def bind(self, model: Any) -> tuple[Self, AbstractSurvivalModel]:
        return self, as_survival_model("the model of a bond", model)

    def legs(
        self, model: AbstractSurvivalModel, discount: AbstractDiscount, total: Total = for_every_contract
    ) -> BondLegs:
        flows, grid = default_flows(model, self.schedule, self.convention, discount)
        terms = (flows, grid, self.convention, discount, total)
        default, annuity = protection_leg(*terms), premium_leg(*terms)
        redeemed = (1 - total(flows.change, grid.covered)) * jnp.broadcast_to(
            discount.factor(self.maturity), default.shape
        )
        common_shape(PER_NAME_HINT, result=default.shape, recovery=self.recovery.shape, coupon=self.coupon.shape)
        parts = jnp.broadcast_arrays(default, annuity, redeemed, self.recovery, grid.accrued, 1.0, self.coupon)
        default, annuity, redeemed, recovery, accrued, one, _ = parts
        return BondLegs((1 - recovery) * default, annuity, accrued, one, one, redeemed + recovery * default)

    def quote(
        self, model: AbstractSurvivalModel, discount: AbstractDiscount, total: Total = for_every_contract
    ) -> Values:
        legs = self.legs(model, discount, total)
        return legs.upfront(jnp.broadcast_to(self.coupon, legs.annuity.shape))
