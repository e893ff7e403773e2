"""The volatilities that option prices imply."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import (
    Numbers,
    checked,
    common_shape,
    concrete,
    first,
    nan_where_invalid,
    of_type,
    one_of,
    subscript,
)
from ..._core.compilation import compiled
from ..._core.domains import check_domains, nan_unless
from ..._core.errors import CalibrationError, InputError
from ..._core.precision import epsilon
from ..._market.discount import AbstractDiscount, check_discount
from ..._market.volatility import Underlying
from ..._models.spreads.calls import black
from ..._models.spreads.pedersen import integrated_premium
from ..._models.spreads.spread_models import AbstractSpreadModel, Black, Curve, Pedersen
from ..._numerics.solvers.roots import find_root
from .option import AbstractOption, delivery_of

_LARGEST_DEVIATION = 20.0
_LARGEST_PEDERSEN_DEVIATION = 4.0  # its rule resolves the payoff up to here


class _Implied(NamedTuple):
    """The volatilities, and the bounds that the prices must lie between."""

    volatility: Array
    low: Array
    high: Array


@compiled
def _black(
    option: AbstractOption, curve: Curve, prices: Array, discount: AbstractDiscount, underlying: Underlying
) -> _Implied:
    delivery = delivery_of(option, curve, discount)
    common_shape(options=delivery.cash.shape, prices=prices.shape)
    scale, forward, strike, call, prices, t, extra = jnp.broadcast_arrays(
        *delivery.exchange(underlying), prices, delivery.expiry, delivery.extra
    )
    low = extra + scale * jnp.maximum(jnp.where(call, forward - strike, strike - forward), 0)
    high = low + scale * jnp.maximum(jnp.minimum(forward, strike), 0) * (t > 0)
    usable = (prices > low + 4 * epsilon() * low) & (prices < high)
    k = jnp.log(jnp.where(usable, strike / forward, 1.0))
    time_value = jnp.where(usable, (prices - low) / (scale * forward), 0.1)
    deviation = find_root(lambda w: black(k, w, k >= 0) - time_value, jnp.zeros_like(k), _LARGEST_DEVIATION)
    return _Implied(nan_where_invalid(deviation / jnp.sqrt(t), usable), low, high)


@compiled
def _pedersen(option: AbstractOption, curve: Curve, prices: Array, discount: AbstractDiscount) -> _Implied:
    delivery = delivery_of(option, curve, discount)
    common_shape(options=delivery.cash.shape, prices=prices.shape)
    gain = jnp.where(delivery.payer, 1.0, -1.0) * (delivery.forward_value - delivery.cash)
    low, prices, t = jnp.broadcast_arrays(jnp.maximum(gain, 0), prices, delivery.expiry)
    largest = jnp.full_like(prices, _LARGEST_PEDERSEN_DEVIATION)
    high = jnp.where(t > 0, integrated_premium(delivery, largest), low)
    usable = (prices > low + 4 * epsilon() * low) & (prices < high)

    def error(deviation: Array) -> Array:
        return jnp.where(usable, integrated_premium(delivery, deviation) - prices, deviation - 1)

    deviation = find_root(error, jnp.zeros_like(prices), largest, tolerance=100 * epsilon())
    return _Implied(nan_where_invalid(deviation / jnp.sqrt(t), usable), low, high)


def implied_volatility(
    option: AbstractOption,
    curve: Any,
    prices: Numbers,
    discount: AbstractDiscount,
    *,
    underlying: Underlying = "spread",
) -> Float[Array, "..."]:
    """The volatility at which `Black(curve, volatility, underlying=underlying)` gives each price.

    A spread model may stand for its curve. If that is a `Pedersen`, the result is the volatility of
    Pedersen's model, whatever volatility it holds. The root is differentiated implicitly.
    """
    of_type("option", option, AbstractOption, "a CDSOption or an IndexOption")
    one_of("underlying", underlying, ("spread", "price"))
    check_discount(discount)
    quotes = nan_unless(check_domains(option=option, curve=curve, discount=discount), checked("prices", prices))
    if isinstance(curve, Pedersen):
        if underlying == "price":
            raise InputError("Pedersen's volatility is the spread's; for a price volatility pass the curve itself")
        volatility, *bounds = _pedersen(option, option.bind(curve)[1].curve, quotes, discount)
    else:
        model = Black(curve.curve if isinstance(curve, AbstractSpreadModel) else curve, 0.0, underlying=underlying)
        volatility, *bounds = _black(option, option.bind(model)[1].curve, quotes, discount, underlying)
    if (known := concrete(volatility)) is not None and np.isnan(known).any():
        at = first(np.isnan(known))
        price, low, high = (np.broadcast_to(np.asarray(concrete(x)), known.shape)[at] for x in (quotes, *bounds))
        fault = f"is not above the option's intrinsic value, {low:.6g}"
        if not high > low:
            fault = "says nothing of it: the option has no time value at any volatility"
        elif price > (low + high) / 2:
            fault = f"is not below the no-arbitrage upper bound, {high:.6g}"
        raise CalibrationError(f"no volatility gives prices{subscript(at)}: {price:.6g} {fault}")
    return volatility
