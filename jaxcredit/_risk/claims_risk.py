"""Sensitivities of a catastrophe bond or a reinsurance layer to the factors behind its claims."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from .._core.compilation import compiled
from .._core.trees import replaced
from .._deals.insurance.catastrophe import CatBond, ReinsuranceLayer
from .._deals.insurance.portfolio import InsurancePortfolio
from .._instruments.instrument import AbstractInstrument, Legs
from .._instruments.verbs import present_value
from .._market.discount import AbstractDiscount


class ClaimsRisk(NamedTuple):
    """`slopes` are those of the value in the logarithms of each factor's shot rate, and of its loadings."""

    value: Float[Array, " deals"]
    par_coupon: Float[Array, " deals"]
    slopes: Float[Array, "deals 2 factors"]


@compiled
def _measured(deal: AbstractInstrument, model: InsurancePortfolio, discount: AbstractDiscount) -> ClaimsRisk:
    def value(scales: Float[Array, "2 factors"]) -> tuple[Float[Array, " deals"], Legs]:
        clocks = zip(model.factors, scales[0], strict=True)
        factors = tuple(replaced(clock, intensity=clock.intensity * scale) for clock, scale in clocks)
        legs = deal.legs(replaced(model, factors=factors, loadings=model.loadings * scales[1:]), discount)
        return legs.present_value(deal.coupon), legs

    slopes, legs = jax.jacfwd(value, has_aux=True)(np.ones((2, len(model.factors))))
    return ClaimsRisk(legs.present_value(deal.coupon), legs.par_spread(), slopes)


def claims_risk(deal: CatBond | ReinsuranceLayer, model: InsurancePortfolio, discount: AbstractDiscount) -> ClaimsRisk:
    """The value, par coupon and slopes on a large pool. A value that cannot be computed is an error."""
    bound, model = deal.bind(model)
    risk = _measured(bound, model, discount)
    if np.isnan(risk.value).any():
        present_value(deal, model, discount)  # raises, with the cause
    return risk
