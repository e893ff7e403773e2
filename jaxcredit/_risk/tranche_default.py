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


def value_on_default(
    tranches: AbstractTranche, model: AbstractPooledModel, discount: AbstractDiscount, hit: Bool[Array, " names"]
) -> Float[Array, "*tranches"]:
    """The buyer's value if the names that are `hit` default now, per unit of original tranche notional.

    It is the protection paid, less the coupon accrued on the notional written down, plus the value of
    what is left. A plan made for the pool before the default still fits.
    """
    members = members_of(model.pool)
    loss, recovery, added = members.amounts("loss"), members.amounts("recovery"), hit.astype(float)
    strikes = tranches.attach, tranches.detach
    before = written_down(*strikes, loss.realised, recovery.realised)
    after = written_down(*strikes, loss.realised + loss.by_name @ added, recovery.realised + recovery.by_name @ added)
    lost, repaid = after.lost - before.lost, after.repaid - before.repaid
    struck = replaced(model, pool=replaced(model.pool, curves=_Struck(members.curves, hit)))
    if members.recovery_range is not None:
        # The name recovers its mean, as any past default does. That changes the loss units.
        struck = replaced(model, pool=replaced(model.pool, defaulted=~members.live | hit))
        tranches = plan_tranches(tranches, struck, "any")
    later = tranches.legs(struck, discount).present_value(tranches.coupon)
    return later + lost - tranches.coupon * tranches.schedule.accrued * (lost + repaid)
