"""The value of tranches just after one name of their pool has defaulted."""

from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._core.checks import Numbers
from .._core.trees import replaced
from .._instruments.portfolio.planned_tranche import AbstractTranche, plan_tranches
from .._instruments.portfolio.write_down import written_down
from .._market.discount import AbstractDiscount
from .._market.survival import AbstractSurvivalModel
from .._models.loss.amounts import SIDES
from .._models.pools.members import Members
from .._models.pools.pool import members_of
from .._models.pools.pooled import AbstractPooledModel


@final
class _Struck(AbstractSurvivalModel):
    """Curves of which some default at once. Unlike `defaulted`, this leaves a pool's loss units as they are."""

    curves: AbstractSurvivalModel
    hit: Bool[Array, " names"]

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        return 1 - self.default_probability(t)

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "names n"]:
        return jnp.where(self.hit[:, None], 1.0, self.curves.default_curve(t).reshape(-1, t.size))

    def kink_times(self) -> Float[Array, " n"]:
        return self.curves.kink_times()


def settlement(tranches: AbstractTranche, members: Members, loss: Array, recovered: Array) -> Float[Array, "..."]:
    """What the buyer gets for defaults of this loss and this recovered amount, less the coupon accrued on both."""
    so_far = [members.amounts(side).realised for side in SIDES]
    before = written_down(tranches.attach, tranches.detach, *so_far)
    after = written_down(tranches.attach, tranches.detach, so_far[0] + loss, so_far[1] + recovered)
    lost, repaid = after.lost - before.lost, after.repaid - before.repaid
    return lost - tranches.coupon * tranches.schedule.accrued * (lost + repaid)


def value_on_default(
    tranches: AbstractTranche, model: AbstractPooledModel, discount: AbstractDiscount, hit: Bool[Array, " names"]
) -> Float[Array, "*tranches"]:
    """The buyer's value if the names that are `hit` default now, per unit of original tranche notional.

    It is the protection paid, less the coupon accrued on the notional written down, plus the value of
    what is left. A plan made for the pool before the default still fits.
    """
    members = members_of(model.pool)
    paid = settlement(tranches, members, *(members.amounts(side).by_name @ hit.astype(float) for side in SIDES))
    struck = replaced(model, pool=replaced(model.pool, curves=_Struck(members.curves, hit)))
    if members.recovery_range is not None:
        # The name recovers its mean, as any past default does. That changes the loss units.
        struck = replaced(model, pool=replaced(model.pool, defaulted=~members.live | hit))
        tranches = plan_tranches(tranches, struck, "any")
    later = tranches.legs(struck, discount).present_value(tranches.coupon)
    return later + paid
