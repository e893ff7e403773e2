"""The kth-to-default basket."""

from collections.abc import Sequence
from typing import Any, Self, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core.checks import Numbers, checked, checked_coupon, common_shape, concrete, is_traced, nan_where_invalid
from ..._core.errors import InputError
from ..._core.parameters import bounded
from ..._market.calendars import Holidays
from ..._market.convention import STANDARD, Convention
from ..._market.dates import DateLike
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule, standard_schedule
from ..._models.pools.crossings import clear_of
from ..._models.pools.model import AbstractPortfolioModel, engine_of
from ..._numerics.quadrature.legendre import gauss_lobatto
from ..flows import (
    NODES,
    at_nodes,
    flows_from_ends,
    flows_from_nodes,
    for_own_contract,
    node_times,
    premium_leg,
    protection_leg,
    refined,
)
from ..instrument import AbstractScheduled, Legs, resolved_schedule, settled_legs


@final
class KthToDefault(AbstractScheduled):
    """Protection on the kth name to default from today: it pays that name's 1 - recovery, and ends.

    Results are per unit of one name's notional (the mean, if they differ). `k`, `maturity` and
    `coupon` broadcast to one list of baskets.
    """

    k: Int[Array, "*baskets"]
    coupon: Float[Array, "*baskets"] = bounded(low=0.0)
    convention: Convention
    schedule: Schedule = eqx.field(repr=False)

    def __init__(
        self, k: Numbers, maturity: Numbers | Schedule, *, coupon: Numbers = 0.0, convention: Convention = STANDARD
    ):
        self.schedule, self.convention = resolved_schedule(maturity, 0.0, convention), convention
        ranks: Any = checked("k", k, at_least=1, at_most=1e9, max_ndim=1, hint="the first default is k = 1")
        if (known := concrete(ranks)) is not None and (known % 1).any():
            raise InputError(f"k must be a whole number, got {k!r}")
        coupons = checked_coupon(coupon)
        shape = common_shape(k=ranks.shape, maturity=self.schedule.shape, coupon=coupons.shape)
        if len(shape) > 1 or shape == (0,):
            raise InputError(f"basket terms must be numbers or non-empty flat lists, got shape {shape}")
        arrays: Any = jnp if is_traced((ranks, coupons)) else np
        self.k, self.coupon = arrays.broadcast_to(ranks.astype(int), shape), arrays.broadcast_to(coupons, shape)

    def bind(self, model: Any) -> tuple[Self, AbstractPortfolioModel]:
        engine = engine_of(model, role="the model of a basket")
        ranks, names = concrete(self.k), engine.live_names()
        engine.check_basket(self.schedule.times[-1])
        if ranks is not None and names is not None and ranks.max() > names:
            raise InputError(f"k is {ranks.max()}, but the pool has only {names} names that can default")
        return self, model

    def legs(self, model: AbstractPortfolioModel, discount: AbstractDiscount) -> Legs:
        ranks, engine = jnp.ravel(self.k), engine_of(model)

        def shaped(values: Float[Array, "n k"]) -> Float[Array, "... n"]:
            return values.T.reshape(*self.k.shape, -1)

        def triggered(t: Float[Array, " n"]) -> Float[Array, "... n"]:
            counts = engine.basket_counts(t, ranks)
            reached = jnp.arange(counts.shape[-1])[:, None] >= ranks[None]
            return shaped(nan_where_invalid(counts @ reached.astype(float), (reached[-1:] & ~reached[:1])))

        severity = engine.common_severity(self.schedule.times[-1])
        if severity is not None and not self.convention.needs_default_time:
            schedule = self.schedule
            later = triggered(jnp.asarray(schedule.times[1:]))
            ended = flows_from_ends(jnp.concatenate([jnp.zeros_like(later[..., :1]), later], axis=-1))
        else:
            schedule = refined(self.schedule, discount, engine.kink_times())
            crossings = jnp.zeros(0) if severity is not None else engine.crossings(schedule.times)
            schedule = schedule.cut(crossings)
            values = at_nodes(triggered, schedule, at_zero=jnp.zeros(()))
            ended = flows_from_nodes(values, schedule, discount)
        terms = (schedule, self.convention, discount, for_own_contract)
        if severity is not None:
            protection = severity * protection_leg(ended, *terms)
        else:
            t = node_times(schedule)
            # Default rates jump at the ends of pieces, so each end is read from just inside.
            inside = clear_of(crossings, t + (t.mean(axis=1, keepdims=True) - t) * 1e-5)
            paid = shaped(engine.kth_severity(jnp.maximum(inside.ravel(), 1e-9), ranks)).reshape(values.shape)
            paid = paid * ((values - values[..., :1]) @ gauss_lobatto(NODES)[2].T)
            discounted = paid * jnp.broadcast_to(discount.factor(t), paid.shape)
            protection = protection_leg(ended._replace(change=paid.sum(axis=-1), paid=discounted.sum(axis=-1)), *terms)
        return settled_legs(self.schedule, discount, protection, premium_leg(ended, *terms))

    def label(self, index: tuple[int, ...]) -> str:
        ranks = concrete(self.k)
        return super().label(index) if ranks is None else f"the basket with k = {ranks[index]}"


def standard_basket(
    trade_date: DateLike,
    tenor: DateLike | Sequence[DateLike],
    k: Numbers,
    *,
    coupon: Numbers = 0.01,
    holidays: Holidays = None,
) -> KthToDefault:
    """A basket on the schedule of `standard_cds`."""
    return KthToDefault(k, standard_schedule(trade_date, tenor, None, holidays), coupon=coupon)
