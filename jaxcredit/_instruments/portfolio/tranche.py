"""Synthetic CDO tranches."""

from collections.abc import Sequence
from typing import Any, final

import jax.numpy as jnp
import numpy as np

from ..._core.checks import (
    Numbers,
    checked,
    checked_coupon,
    common_shape,
    concrete,
    first,
    is_traced,
    nan_where_invalid,
)
from ..._core.errors import InputError
from ..._core.jax_versions import host_method
from ..._market.calendars import Holidays
from ..._market.convention import STANDARD, Convention
from ..._market.dates import DateLike
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule, standard_schedule
from ..._market.swap_dates import INDEX_ROLL, Roll
from ..._models.pools.model import AbstractPortfolioModel
from ..instrument import Legs, resolved_schedule
from .planned_tranche import AbstractTranche, PlannedTranche, plan_tranches


@final
class Tranche(AbstractTranche):
    """Protection on the pool's losses between `attach` and `detach`, as shares of its original notional.

    Results are per unit of tranche notional. The coupon is paid on the notional left after
    losses have written the structure down from the bottom and recoveries from the top.
    `attach`, `detach`, `maturity` and `coupon` broadcast to one list of tranches.
    """

    def __init__(
        self,
        attach: Numbers,
        detach: Numbers,
        maturity: Numbers | Schedule,
        *,
        coupon: Numbers = 0.0,
        start: Numbers = 0.0,
        convention: Convention = STANDARD,
    ):
        self.schedule, self.convention = resolved_schedule(maturity, start, convention), convention
        low = checked("attach", attach, at_least=0, below=1, max_ndim=1, hint="write 3% as 0.03")
        high = checked("detach", detach, above=0, at_most=1, max_ndim=1, hint="write 3% as 0.03")
        coupons = checked_coupon(coupon)
        shape = common_shape(attach=low.shape, detach=high.shape, maturity=self.schedule.shape, coupon=coupons.shape)
        if len(shape) > 1 or shape == (0,):
            raise InputError(f"tranche terms must be numbers or non-empty flat lists, got shape {shape}")
        low, high, self.coupon = (_spread_over(x, shape) for x in (low, high, coupons))
        lows, highs = concrete(low), concrete(high)
        if lows is None or highs is None:
            high = nan_where_invalid(high, low < high)
        elif (lows >= highs).any():
            at = first(lows >= highs)
            raise InputError(f"attach ({lows[at]:g}) must be below detach ({highs[at]:g})")
        self.attach, self.detach = low, high

    @host_method
    def bind(self, model: Any) -> tuple[PlannedTranche, AbstractPortfolioModel]:
        return plan_tranches(self, model), model

    def legs(self, model: AbstractPortfolioModel, discount: AbstractDiscount) -> Legs:
        return plan_tranches(self, model).legs(model, discount)


def _spread_over(array: Any, shape: tuple[int, ...]) -> Any:
    return (jnp if is_traced(array) else np).broadcast_to(array, shape)


def standard_tranche(
    trade_date: DateLike,
    tenor: DateLike | Sequence[DateLike],
    attach: Numbers,
    detach: Numbers,
    *,
    coupon: Numbers = 0.01,
    roll: Roll = INDEX_ROLL,
    holidays: Holidays = None,
) -> Tranche:
    """A tranche on the schedule of `standard_index`."""
    return Tranche(attach, detach, standard_schedule(trade_date, tenor, roll, holidays), coupon=coupon)
