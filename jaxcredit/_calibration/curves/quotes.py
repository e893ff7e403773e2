"""Conversion between quoted spreads, upfronts and prices, through one flat hazard."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, common_shape, concrete, exactly_one, first, of_type
from ..._core.compilation import compiled, replaced
from ..._core.errors import CalibrationError
from ..._instruments.flows import default_flows, for_own_contract, premium_leg, protection_leg
from ..._instruments.instrument import Legs, settled_legs
from ..._instruments.swaps.cds import PER_NAME_HINT, AbstractSwap
from ..._market.discount import AbstractDiscount, check_discount
from ..._market.hazard import FlatHazard
from ..._numerics.smooth import epsilon
from ..._numerics.solvers.roots import find_positive_root


class ConvertedQuote(eqx.Module):
    """One quote in each of its forms, per unit notional, positive when the protection buyer pays.

    `dirty_upfront` = `clean_upfront` - `accrued` is the cash that moves at settlement.
    `flat_hazard` is continuous, on curve time.
    """

    clean_upfront: Float[Array, "..."]
    accrued: Float[Array, "..."]
    dirty_upfront: Float[Array, "..."]
    quoted_spread: Float[Array, "..."]
    flat_hazard: Float[Array, "..."]

    @property
    def price(self) -> Float[Array, "..."]:
        """1 - clean upfront; screens show it times 100."""
        return 1 - self.clean_upfront


def flat_legs(cds: AbstractSwap, hazard: Float[Array, "..."], discount: AbstractDiscount) -> Legs:
    """The legs of each contract on a flat hazard of its own."""
    flows, grid = default_flows(replaced(FlatHazard(0.0), hazard=hazard), cds.schedule, cds.convention, discount)
    terms = (flows, grid, cds.convention, discount, for_own_contract)
    loss = 1 - jnp.broadcast_to(cds.recovery, hazard.shape)
    return settled_legs(cds.schedule, discount, loss * protection_leg(*terms), premium_leg(*terms))


@compiled
def _converted(cds: AbstractSwap, discount: AbstractDiscount, quote: Array, is_spread: bool) -> ConvertedQuote:
    quote, coupon, *_ = jnp.broadcast_arrays(quote, cds.coupon, cds.recovery, cds.maturity)
    running, points = (quote, 0.0) if is_spread else (coupon, quote)
    hazard = find_positive_root(
        lambda h: flat_legs(cds, h, discount).upfront(running) - points, jnp.ones_like(quote), slack=8 * epsilon()
    )
    legs = flat_legs(cds, hazard, discount)
    clean, accrued = legs.upfront(coupon), coupon * legs.accrued
    return ConvertedQuote(clean, accrued, clean - accrued, legs.par_spread(), hazard)


def convert_quote(
    cds: AbstractSwap,
    discount: AbstractDiscount,
    *,
    spread: Numbers | None = None,
    upfront: Numbers | None = None,
    price: Numbers | None = None,
) -> ConvertedQuote:
    """Convert a quoted spread, a clean upfront or a price (1.02 for 102) of a CDS or an index.

    A quoted spread S stands for the one flat hazard on which coupon S has no clean upfront; it
    is not a par spread off a term structure. Quotes broadcast against the contract's tenors.
    """
    of_type("cds", cds, AbstractSwap, "a CDS or a CDSIndex")
    check_discount(discount)
    kind, given = exactly_one(spread=spread, upfront=upfront, price=price)
    if kind == "spread":
        quote = checked(kind, given, at_least=0)
    elif kind == "price":
        quote = 1 - checked(kind, given, above=0, below=10, hint="write a price of 102 as 1.02")
    else:
        quote = checked(kind, given)
    terms = {"tenors": cds.schedule.shape, "coupon": cds.coupon.shape, "recovery": cds.recovery.shape}
    shape = common_shape(PER_NAME_HINT, quote=quote.shape, **terms)
    result = _converted(cds, discount, quote, kind == "spread")
    if (hazard := concrete(result.flat_hazard)) is not None and np.isnan(hazard).any():
        at = first(np.isnan(hazard))
        value = np.broadcast_to(np.asarray(concrete(checked(kind, given))), shape)[at]
        tenor = cds.schedule.label(at[-1] if cds.maturity.size > 1 else 0)
        advice = "spreads are decimals, so 100 bp is 0.01"
        if kind != "spread":
            low, high = (np.asarray(concrete(_upfront_at(cds, jnp.full(shape, h), discount)))[at] for h in (0.0, 1e7))
            low, high = (low, high) if kind == "upfront" else (1 - high, 1 - low)
            advice = f"hazards from zero to immediate default give {low:.6g} to {high:.6g}"
        raise CalibrationError(f"no hazard gives the {tenor} contract the {kind} {value:g}: {advice}")
    return result


@compiled
def _upfront_at(cds: AbstractSwap, hazard: Array, discount: AbstractDiscount) -> Array:
    return flat_legs(cds, hazard, discount).upfront(jnp.broadcast_to(cds.coupon, hazard.shape))
