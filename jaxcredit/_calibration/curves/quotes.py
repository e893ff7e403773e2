"""Conversion between quoted spreads, upfronts and prices, through one flat hazard."""

from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._core.checks import Numbers, checked, common_shape, concrete, exactly_one, first, of_type, one_of
from ..._core.compilation import compiled
from ..._core.domains import check_domains, nan_unless
from ..._core.errors import CalibrationError, InputError
from ..._core.precision import epsilon
from ..._core.printing import Module
from ..._core.trees import replaced
from ..._instruments.flows import default_flows, for_own_contract, premium_leg, protection_leg
from ..._instruments.instrument import Legs, settled_legs
from ..._instruments.swaps.cds import PER_NAME_HINT, AbstractSwap
from ..._market.discount import AbstractDiscount, check_discount
from ..._market.hazard import FlatHazard
from ..._numerics.solvers.roots import find_positive_root

_ORDINARY_SPREAD = 0.01  # stands in where a conversion is not wanted, so that no NaN enters a derivative


class ConvertedQuote(Module):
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
def converted(
    cds: AbstractSwap, discount: AbstractDiscount, quote: Float[ArrayLike, "..."], is_spread: bool
) -> ConvertedQuote:
    """`convert_quote` of a spread or an upfront with nothing checked: NaN where there is no flat hazard."""
    quote, coupon, *_ = jnp.broadcast_arrays(quote, cds.coupon, cds.recovery, cds.maturity)
    running, points = (quote, 0.0) if is_spread else (coupon, quote)
    hazard = find_positive_root(
        lambda h: flat_legs(cds, h, discount).upfront(running) - points, jnp.ones_like(quote), slack=8 * epsilon()
    )
    legs = flat_legs(cds, hazard, discount)
    clean, accrued = legs.upfront(coupon), coupon * legs.accrued
    return ConvertedQuote(clean, accrued, clean - accrued, legs.par_spread(), hazard)


Kind = Literal["par", "quoted", "upfront"]
KINDS: tuple[Kind, ...] = ("par", "quoted", "upfront")


class QuoteKinds(eqx.Module):
    """Where a table of quotes holds quoted spreads, and where clean upfronts. The rest are par spreads.

    A mask that would be false throughout is None, so that par spreads alone compile no conversion.
    """

    quoted: Bool[Array | np.ndarray, "..."] | None = None
    upfront: Bool[Array | np.ndarray, "..."] | None = None

    def coupons_and_upfronts(self, cds: AbstractSwap, quotes: Array, discount: AbstractDiscount) -> tuple[Array, Array]:
        """The running coupon and the clean upfront that each quote stands for."""
        coupons, upfronts, own = quotes, jnp.zeros_like(quotes), jnp.broadcast_to(cds.coupon, quotes.shape)
        if self.upfront is not None:
            chosen = jnp.broadcast_to(self.upfront, quotes.shape)
            coupons, upfronts = jnp.where(chosen, own, coupons), jnp.where(chosen, quotes, upfronts)
        if self.quoted is not None:
            chosen = jnp.broadcast_to(self.quoted, quotes.shape)
            points = converted(cds, discount, jnp.where(chosen, quotes, _ORDINARY_SPREAD), True).clean_upfront
            coupons, upfronts = jnp.where(chosen, own, coupons), jnp.where(chosen, points, upfronts)
        return coupons, upfronts


def checked_kinds(kind: Any, shape: tuple[int, ...]) -> np.ndarray:
    """The kind of each quote, from one kind or an array that broadcasts to the quotes."""
    kinds = np.asarray(kind, dtype=object)
    for one in set(kinds.ravel().tolist()):
        one_of("kind", one, KINDS)
    hint = "for one kind a name pass a column, such as kind[:, None]"
    if common_shape(hint, quotes=shape, kind=kinds.shape) != shape:
        raise InputError(f"kind has shape {kinds.shape}, which is larger than that of the quotes, {shape}")
    return np.broadcast_to(kinds.astype(str), shape)


def quote_kinds(kind: Any, shape: tuple[int, ...]) -> QuoteKinds:
    """The masks of a user's `kind`."""
    if isinstance(kind, str) and kind == "par":
        return QuoteKinds()
    kinds = checked_kinds(kind, shape)
    return QuoteKinds(*(mask if mask.any() else None for mask in (kinds == "quoted", kinds == "upfront")))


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
    valid = check_domains(cds=cds, discount=discount)
    kind, given = exactly_one(spread=spread, upfront=upfront, price=price)
    if kind == "spread":
        quote = checked(kind, given, at_least=0)
    elif kind == "price":
        quote = 1 - checked(kind, given, above=0, below=10, hint="write a price of 102 as 1.02")
    else:
        quote = checked(kind, given)
    terms = {"tenors": cds.schedule.shape, "coupon": cds.coupon.shape, "recovery": cds.recovery.shape}
    shape = common_shape(PER_NAME_HINT, quote=quote.shape, **terms)
    result = converted(cds, discount, quote, kind == "spread")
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
    return nan_unless(valid, result)


@compiled
def _upfront_at(cds: AbstractSwap, hazard: Array, discount: AbstractDiscount) -> Array:
    return flat_legs(cds, hazard, discount).upfront(jnp.broadcast_to(cds.coupon, hazard.shape))
