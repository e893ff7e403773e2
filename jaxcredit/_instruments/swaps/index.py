"""The credit index swap."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self, final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.checks import Numbers
from ..._core.parameters import bounded
from ..._market.calendars import Holidays
from ..._market.convention import STANDARD, Convention
from ..._market.dates import DateLike
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule, standard_schedule
from ..._market.survival import AbstractSurvivalModel, as_survival_model
from ..._market.swap_dates import INDEX_ROLL, Roll
from ..._models.pools.pool import AbstractPool, members_of
from ..._models.pools.pooled import AbstractPooledModel
from ..instrument import Legs, resolved_schedule, settled_legs
from .cds import AbstractSwap, swap_terms, unit_legs


class IndexShares(NamedTuple):
    """Sums the legs of a pool's live names into those of contracts of some `shape` on its index."""

    losses: Float[Array, " names"]
    weights: Float[Array, " names"]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, pool: AbstractPool, shape: tuple[int, ...]) -> "IndexShares":
        members = members_of(pool)
        return cls(members.amounts("loss").by_name, members.weights * members.live, shape)

    @property
    def outstanding(self) -> Float[Array, ""]:
        return self.weights.sum()

    def lost(self, leg: Float[Array, "..."]) -> Float[Array, "*contracts"]:
        """The sum of a leg that pays each name's loss."""
        return self._summed(self.losses, leg)

    def held(self, leg: Float[Array, "..."]) -> Float[Array, "*contracts"]:
        """The sum of a leg that pays on each name's notional."""
        return self._summed(self.weights, leg)

    def _summed(self, amounts: Float[Array, " names"], leg: Float[Array, "..."]) -> Float[Array, "*contracts"]:
        rows = leg.reshape(-1, *self.shape)  # one row if the names share a curve
        return jnp.tensordot(amounts if len(rows) > 1 else amounts.sum(keepdims=True), rows, 1)


@final
class CDSIndex(AbstractSwap):
    """A CDS on every name of a pool, at one coupon. Each default lowers the notional by the name's weight.

    On a pool (or a model that holds one) it has its intrinsic value, at the pool's recoveries.
    On a survival model it is valued as one name, as the market quotes it. `recovery` serves
    that case and `convert_quote`.
    """

    convention: Convention
    schedule: Schedule = eqx.field(repr=False)
    coupon: Float[Array, "..."] = bounded(low=0.0)
    recovery: Float[Array, "..."] = bounded(low=0.0, high=1.0)

    def __init__(
        self,
        maturity: Numbers | Schedule,
        *,
        coupon: Numbers = 0.0,
        recovery: Numbers = 0.4,
        start: Numbers = 0.0,
        convention: Convention = STANDARD,
    ):
        self.schedule, self.convention = resolved_schedule(maturity, start, convention), convention
        self.coupon, self.recovery = swap_terms(self.schedule, coupon, recovery)

    def bind(self, model: Any) -> tuple[Self, AbstractPool | AbstractSurvivalModel]:
        if isinstance(model, AbstractPooledModel):
            return self, model.pool
        if isinstance(model, AbstractPool):
            return self, model
        return self, as_survival_model("the model of an index, unless it is a Pool,", model)

    def legs(self, model: AbstractPool | AbstractSurvivalModel, discount: AbstractDiscount) -> Legs:
        if not isinstance(model, AbstractPool):
            return self._single_name_legs(model, discount)
        default, annuity = unit_legs(model.curves, self.schedule, self.convention, discount)
        shares = IndexShares.of(model, self.schedule.shape)
        protection, annuity, _ = jnp.broadcast_arrays(shares.lost(default), shares.held(annuity), self.coupon)
        return settled_legs(self.schedule, discount, protection, annuity, shares.outstanding)


def standard_index(
    trade_date: DateLike,
    tenor: DateLike | Sequence[DateLike],
    *,
    coupon: Numbers = 0.01,
    recovery: Numbers = 0.4,
    roll: Roll = INDEX_ROLL,
    holidays: Holidays = None,
) -> CDSIndex:
    """An index on the ISDA schedule. A tenor means the on-the-run series; give a date for any other.

    Series roll on 20 March and 20 September, or with `roll="cdx-hy"` on the 27th. `holidays` is as in `standard_cds`.
    """
    return CDSIndex(standard_schedule(trade_date, tenor, roll, holidays), coupon=coupon, recovery=recovery)
