"""Black volatilities of option prices."""

from typing import Any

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
from ..._core.errors import CalibrationError
from ..._core.precision import epsilon
from ..._market.discount import AbstractDiscount, check_discount
from ..._models.spreads.calls import black
from ..._models.spreads.spread_models import AbstractSpreadModel, Curve, Underlying, as_curve, curve_axes
from ..._numerics.solvers.roots import find_root
from .option import AbstractOption

_LARGEST_DEVIATION = 20.0


@compiled
def _implied(
    option: AbstractOption, curve: Curve, prices: Array, discount: AbstractDiscount, on_price: bool
) -> tuple[Array, Array, Array]:
    """The volatilities, and the bounds that the prices must lie between."""
    terms = option._exchange(curve, discount, on_price, curve_axes(curve))[0]
    common_shape(options=terms.scale.shape, prices=prices.shape)
    scale, forward, strike, call, prices, t = jnp.broadcast_arrays(*terms, prices, option._ranked_expiry)
    low = scale * jnp.maximum(jnp.where(call, forward - strike, strike - forward), 0)
    high = low + scale * jnp.maximum(jnp.minimum(forward, strike), 0) * (t > 0)
    usable = (prices > low + 4 * epsilon() * low) & (prices < high)
    k = jnp.log(jnp.where(usable, strike / forward, 1.0))
    time_value = jnp.where(usable, (prices - low) / (scale * forward), 0.1)
    deviation = find_root(lambda w: black(k, w, k >= 0) - time_value, jnp.zeros_like(k), _LARGEST_DEVIATION)
    return nan_where_invalid(deviation / jnp.sqrt(t), usable), low, high


def implied_volatility(
    option: AbstractOption,
    curve: Any,
    prices: Numbers,
    discount: AbstractDiscount,
    *,
    underlying: Underlying = "spread",
) -> Float[Array, "..."]:
    """The volatility at which `Black(curve, volatility, underlying=underlying)` gives each price.

    A spread model may stand for its curve. The root is differentiated implicitly.
    """
    of_type("option", option, AbstractOption, "a CDSOption or an IndexOption")
    one_of("underlying", underlying, ("spread", "price"))
    check_discount(discount)
    curve = curve.curve if isinstance(curve, AbstractSpreadModel) else as_curve(curve)
    option._check_model(curve, underlying == "price")
    quotes = checked("prices", prices)
    volatility, *bounds = _implied(option, curve, quotes, discount, underlying == "price")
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
