"""What a bond's price implies: a default probability, a spread, and the basis to its CDS."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, common_shape, concrete, first, of_type, subscript
from ..._core.compilation import compiled
from ..._core.domains import check_domains, nan_unless
from ..._core.errors import CalibrationError, InputError
from ..._core.precision import epsilon
from ..._core.printing import Module
from ..._core.trees import replaced
from ..._instruments.flows import for_own_contract
from ..._instruments.swaps.bond import Bond, bond_legs
from ..._instruments.swaps.cds import CDS, PER_NAME_HINT, standard_cds
from ..._instruments.verbs import par_spread
from ..._market.discount import AbstractDiscount, check_discount
from ..._market.hazard import FlatHazard
from ..._market.survival import AbstractSurvivalModel, as_survival_model
from ..._numerics.solvers.roots import find_root

Values = Float[Array, "..."]
_TRIALS = np.sinh(np.linspace(0, 14, 57)) / 100


class ImpliedDefault(Module):
    """The flat `hazard` that gives a bond its price, and the `default_probability` by maturity on it."""

    hazard: Values
    default_probability: Values


def _least_root(error: Any, shape: tuple[int, ...]) -> Values:
    """A long bond with a low coupon gains from an early default, so its price can have a second, larger root."""
    trials = jnp.asarray(_TRIALS.copy())
    errors = jax.lax.stop_gradient(jax.lax.map(lambda trial: error(jnp.full(shape, trial)), trials))
    after = jnp.argmax(errors[1:] * errors[:1] <= 0, axis=0)
    return find_root(error, trials[after], trials[after + 1], slack=16 * epsilon())


@compiled
def _implied(bond: Bond, price: Values, discount: AbstractDiscount) -> ImpliedDefault:
    price, maturity, *_ = jnp.broadcast_arrays(price, bond.maturity, bond.coupon, bond.recovery)

    def error(hazard: Values) -> Values:
        legs = bond_legs(bond, replaced(FlatHazard(0.0), hazard=hazard), discount, for_own_contract)
        return legs.upfront(jnp.broadcast_to(bond.coupon, price.shape)) - price

    hazard = _least_root(error, price.shape)
    return ImpliedDefault(hazard, -jnp.expm1(-hazard * maturity))


def _checked_price(bond: Bond, price: Numbers, discount: AbstractDiscount) -> Values:
    of_type("bond", bond, Bond, "a Bond")
    check_discount(discount)
    prices = checked("price", price, above=0, below=10, hint="write a price of 102 as 1.02")
    terms = {"maturity": bond.maturity.shape, "coupon": bond.coupon.shape, "recovery": bond.recovery.shape}
    common_shape(PER_NAME_HINT, price=prices.shape, **terms)
    return nan_unless(check_domains(bond=bond, discount=discount), prices)


def _refuse_nan(result: Values, prices: Values) -> None:
    if (known := concrete(result)) is not None and np.isnan(known).any():
        at = first(np.isnan(known))
        price = np.broadcast_to(np.asarray(concrete(prices)), known.shape)[at]
        raise CalibrationError(
            f"no default risk gives bond{subscript(at)} the clean price {price:g}: "
            "it must lie between what the recovery is worth and the price of a riskless bond"
        )


def implied_default(bond: Bond, price: Numbers, discount: AbstractDiscount) -> ImpliedDefault:
    """The least flat hazard at which the bond has the clean `price` (1.02 for 102). Prices broadcast against bonds."""
    prices = _checked_price(bond, price, discount)
    result = _implied(bond, prices, discount)
    _refuse_nan(result.hazard, prices)
    return result


@compiled
def _bond_spreads(
    bond: Bond, cds: CDS, price: Values, model: AbstractSurvivalModel, discount: AbstractDiscount
) -> Values:
    def each(contract: Any, powers: Values) -> Values:
        """Each bond, or its swap, on the curve raised to that bond's own power."""
        quotes = jax.vmap(lambda power: contract.quote(model.with_hazard_scaled(power), discount))(powers.ravel())
        return jnp.diagonal(jnp.broadcast_to(quotes.reshape(powers.size, -1), (powers.size,) * 2)).reshape(powers.shape)

    price = jnp.broadcast_arrays(price, bond.maturity, bond.coupon, bond.recovery)[0]
    return each(cds, _least_root(lambda powers: each(bond, powers) - price, price.shape))


def cds_cash_basis(bond: Bond, price: Numbers, model: Any, discount: AbstractDiscount) -> Values:
    """The CDS par spread to the bond's maturity, less the spread that the bond's clean `price` implies.

    `model` is the issuer's curve from CDS quotes. The bond's spread is the same swap's par spread
    once every hazard is scaled so that the bond reprices. A negative basis means a cheap bond.
    The swap of a dated bond is the standard contract.
    """
    prices, curve = _checked_price(bond, price, discount), as_survival_model("model", model)
    if curve.batch_shape or max(prices.ndim, bond.coupon.ndim, bond.recovery.ndim) > 1:
        raise InputError("a basis is for a list of one issuer's bonds on one curve; use jax.vmap for several issuers")
    if bond.schedule.dates is None:
        cds = CDS(bond.maturity, recovery=bond.recovery)
    else:
        cds = standard_cds(bond.trade_date, bond.maturity_date, recovery=bond.recovery)
    spreads = _bond_spreads(bond, cds, nan_unless(check_domains(model=curve), prices), curve, discount)
    _refuse_nan(spreads, prices)
    return par_spread(cds, curve, discount) - spreads
