"""Conversion between a bond's price, its yield and its z-spread."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, common_shape, concrete, exactly_one, first, of_type, subscript
from ..._core.compilation import compiled
from ..._core.domains import check_domains, nan_unless
from ..._core.errors import CalibrationError
from ..._core.printing import Module
from ..._instruments.swaps.bond import Bond
from ..._market.discount import AbstractDiscount, check_discount
from ..._numerics.solvers.roots import find_root

Values = Float[Array, "..."]
_RATES = (-0.9, 40.0)  # continuous: a distressed bond with days to run yields thousands of percent


class BondQuote(Module):
    """One price of a bond in each of its forms, per unit of face value, for settlement today.

    - `dirty_price` = `clean_price` + `accrued`.
    - `yield_to_maturity` compounds at the coupon frequency, on the bond's own day count.
    - `z_spread` is the continuous rate, ACT/365F, that is added to every zero rate to give the dirty price.
    """

    clean_price: Values
    accrued: Values
    dirty_price: Values
    yield_to_maturity: Values
    z_spread: Values


def _priced(bond: Bond, shape: tuple[int, ...], times: Array, factors: Array) -> Callable[[Values], Values]:
    """The dirty price as a function of a further continuous rate over `times`, which has an entry for each piece."""
    fraction, times, factors = (
        jnp.broadcast_to(x, (*shape, times.shape[-1])) for x in (bond.schedule.fraction, times, factors)
    )
    pays = fraction > 0
    is_last = pays & (jnp.cumsum(pays, axis=-1) == pays.sum(axis=-1, keepdims=True))
    amounts = (jnp.broadcast_to(bond.coupon, shape)[..., None] * fraction + is_last) * factors
    return lambda rate: (amounts * jnp.exp(-rate[..., None] * times * pays)).sum(axis=-1)


@compiled
def bond_quote(bond: Bond, discount: AbstractDiscount, quote: Values, kind: str) -> BondQuote:
    """A yield and a z-spread are NaN where no rate gives the price, as for a bond that matures today."""
    schedule, frequency = bond.schedule, bond.convention.frequency or 1
    quote, coupon, elapsed = jnp.broadcast_arrays(quote, bond.coupon, schedule.accrued)
    own_times = jnp.cumsum(schedule.fraction, axis=-1) - schedule.accrued[..., None]
    at_yield = _priced(bond, quote.shape, own_times, jnp.ones(()))
    at_spread = _priced(bond, quote.shape, schedule.payment, discount.factor(schedule.payment))
    accrued = coupon * elapsed
    if kind == "price":
        dirty = quote + accrued
    else:
        dirty = at_spread(quote) if kind == "z_spread" else at_yield(frequency * jnp.log1p(quote / frequency))

    def rate_of(price: Callable[[Values], Values]) -> Values:
        rate = find_root(lambda rate: jnp.log(price(rate) / dirty), jnp.full_like(dirty, _RATES[0]), _RATES[1])
        return jnp.where(jnp.broadcast_to(schedule.maturity, rate.shape) > 0, rate, jnp.nan)

    compounded = frequency * jnp.expm1(rate_of(at_yield) / frequency)
    return BondQuote(dirty - accrued, accrued, dirty, compounded, rate_of(at_spread))


def convert_bond_quote(
    bond: Bond,
    discount: AbstractDiscount,
    *,
    price: Numbers | None = None,
    yield_to_maturity: Numbers | None = None,
    z_spread: Numbers | None = None,
) -> BondQuote:
    """Convert a bond's clean `price` (1.02 for 102), its yield or its z-spread. Quotes broadcast against bonds."""
    of_type("bond", bond, Bond, "a Bond")
    check_discount(discount)
    valid = check_domains(bond=bond, discount=discount)
    kind, given = exactly_one(price=price, yield_to_maturity=yield_to_maturity, z_spread=z_spread)
    if kind == "price":
        quote = checked(kind, given, above=0, below=10, hint="write a price of 102 as 1.02")
    else:
        quote = checked(kind, given, above=-0.5, below=3, hint="write 5% as 0.05")
    common_shape(quote=quote.shape, maturity=bond.maturity.shape, coupon=bond.coupon.shape)
    result = bond_quote(bond, discount, quote, kind)
    if (rates := concrete(result.yield_to_maturity + result.z_spread)) is not None and np.isnan(rates).any():
        at = first(np.isnan(rates))
        value = np.broadcast_to(np.asarray(concrete(quote)), rates.shape)[at]
        raise CalibrationError(
            f"bond{subscript(at)} has no yield at the {kind} {value:g}: it matures today, or the continuous rate "
            f"would lie outside {_RATES[0]:.0%} to {_RATES[1]:.0%}"
        )
    return nan_unless(valid, result)
