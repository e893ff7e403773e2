"""The single-name credit default swap."""

from collections.abc import Sequence
from typing import Any, Self, final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked_coupon, checked_recovery, common_shape
from ..._core.labels import check_rows, keep_row_order
from ..._core.parameters import bounded
from ..._market.calendars import Holidays
from ..._market.convention import STANDARD, Convention
from ..._market.dates import DateLike, as_date
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule, swap_schedule
from ..._market.survival import AbstractSurvivalModel, as_survival_model, on_own_kinks
from ..._market.swap_dates import Roll, coupon_terms
from ..flows import default_flows, for_every_contract, premium_leg, protection_leg
from ..instrument import AbstractScheduled, Legs, resolved_schedule, settled_legs

PER_NAME_HINT = "a list goes with the maturities; for one value a name pass a column, such as recovery[:, None]"


def unit_legs(
    model: AbstractSurvivalModel, schedule: Schedule, convention: Convention, discount: AbstractDiscount
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """The value of 1 paid on default, and the annuity."""

    def legs_of(names: AbstractSurvivalModel) -> tuple[Array, Array]:
        flows, grid = default_flows(names, schedule, convention, discount)
        terms = (flows, grid, convention, discount, for_every_contract)
        return protection_leg(*terms), premium_leg(*terms)

    return on_own_kinks(model, legs_of)


class AbstractSwap(AbstractScheduled):
    """A contract that can be valued as a CDS on one name."""

    recovery: eqx.AbstractVar[Float[Array, "..."]]

    def _single_name_legs(self, model: AbstractSurvivalModel, discount: AbstractDiscount) -> Legs:
        default, annuity = unit_legs(model, self.schedule, self.convention, discount)
        common_shape(PER_NAME_HINT, result=default.shape, recovery=self.recovery.shape, coupon=self.coupon.shape)
        default, recovery, _ = jnp.broadcast_arrays(default, self.recovery, self.coupon)
        return settled_legs(self.schedule, discount, (1 - recovery) * default, annuity)


def swap_terms(schedule: Schedule, coupon: Numbers, recovery: Numbers) -> tuple[Array, Array]:
    coupons, recoveries = checked_coupon(coupon), checked_recovery(recovery)
    common_shape(PER_NAME_HINT, maturity=schedule.shape, coupon=coupons.shape, recovery=recoveries.shape)
    return coupons, recoveries


@final
class CDS(AbstractSwap):
    """Protection of 1 - recovery on one name, against a running coupon.

    `maturity` and `start` are in years from today. Coupon dates count back from maturity, so
    a stub comes first. A negative `start` is a seasoned contract, with an accrued coupon. A
    positive one is a forward, which is void if the name defaults before it.

    Results have the model's name axes, then one entry for each maturity. `coupon` and
    `recovery` broadcast against that shape.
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
        keep_row_order(self, recovery=recovery, coupon=coupon)

    def bind(self, model: Any) -> tuple[Self, AbstractSurvivalModel]:
        check_rows(model=model, cds=self)
        return self, as_survival_model("the model of a CDS", model)

    def legs(self, model: AbstractSurvivalModel, discount: AbstractDiscount) -> Legs:
        return self._single_name_legs(model, discount)


def standard_cds(
    trade_date: DateLike,
    tenor: DateLike | Sequence[DateLike],
    *,
    coupon: Numbers = 0.01,
    recovery: Numbers = 0.4,
    roll: Roll | None = None,
    holidays: Holidays = None,
    start: DateLike | None = None,
    first_coupon: DateLike | None = None,
    frequency: int = 4,
) -> CDS:
    """The ISDA standard contract, valued on its trade date.

    `tenor` is text such as "5Y", a maturity date (for a seasoned or off-cycle trade), or a list
    of them. `roll` is "semiannual" or "quarterly"; by default, the rule in force on the trade
    date, which became semiannual on 20 December 2015. `holidays` moves coupon dates and cash
    settlement: None skips weekends alone, "USD" and "JPY" are the standard model's calendars,
    and a list of dates is your own.

    An older or bespoke contract may have

    - `start`: the day from which the first coupon accrues. After the step-in date, it makes a forward.
    - `first_coupon`: the end of a long first period; the coupon dates before it are skipped.
    - `frequency`: coupons a year. Other than quarterly, they count back from the maturity.
    """
    coupons = coupon_terms(holidays, frequency, start, first_coupon)
    schedule = swap_schedule(as_date("trade_date", trade_date), tenor, roll, coupons)
    return CDS(schedule, coupon=coupon, recovery=recovery, convention=Convention(coupons.frequency))
