"""Hedge ratios: the notional of one contract that offsets a unit of another under the same move."""

from typing import NamedTuple

import jax
from jaxtyping import Array, Float

from .._core.compilation import compiled
from .._core.trees import replaced
from .._instruments.instrument import Legs
from .._instruments.portfolio.planned_tranche import PlannedTranche
from .._instruments.swaps.index import CDSIndex
from .._market.discount import AbstractDiscount
from .._models.pools.pooled import AbstractPooledModel


def hedge_ratio(position: Float[Array, "..."], hedge: Float[Array, "..."]) -> Float[Array, "..."]:
    """The protection to sell on the hedge for each unit bought on the position, from their slopes in one move.

    Index hedges serve as slopes too: those of two tranches give the ratio between the tranches.
    """
    return position / hedge


class HedgedLegs(NamedTuple):
    legs: Legs
    index_hedge: Float[Array, "*tranches"]


@compiled
def hedged_legs(
    tranches: PlannedTranche,
    index: CDSIndex,
    model: AbstractPooledModel,
    discount: AbstractDiscount,
    move: Float[Array, "names pillars"],
) -> HedgedLegs:
    """The tranches' legs, and their index hedges when the hazards of the pool's `HazardCurve` move along `move`."""
    forward, curves = tranches.for_one_tangent(), model.pool.curves

    def values(hazards: Float[Array, "names pillars"]) -> tuple[tuple[Array, Array], Legs]:
        pool = replaced(model.pool, curves=replaced(curves, hazards=hazards))
        legs = forward.legs(replaced(model, pool=pool), discount)
        whole = index.legs(pool, discount).present_value(index.coupon).reshape(())
        return (legs.present_value(tranches.coupon), whole), legs

    _, slopes, legs = jax.jvp(values, (curves.hazards,), (move,), has_aux=True)  # type: ignore[attr-defined]
    return HedgedLegs(legs, hedge_ratio(*slopes))
