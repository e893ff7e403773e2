"""What the exercise of an option on a swap exchanges."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._market.volatility import Underlying

Values = Float[Array, "*shape"]


class Exchange(NamedTuple):
    """An option as `scale` x max(forward - strike, 0) if it is a call, and the mirror image if not."""

    scale: Values
    forward: Values
    strike: Values
    call: Bool[Array, "*shape"]


class Delivery(NamedTuple):
    """A payer gets max(protection - coupon x annuity - cash, 0), where each is today's value of its amount at expiry.

    - `protection`: that of the swap delivered, and for an index that of the live names until expiry.
    - `annuity`: the swap's clean annuity.
    - `cash`: what the payer pays on exercise, less the losses already realised. Both are sure.
    - `live`: 1 paid at expiry on the notional that is outstanding today.
    - `extra`: what the holder gets whether or not the swap is delivered.
    - `flat_legs(hazards)`: the swap's protection and clean annuity at expiry, on each of a vector of flat
      hazards from then on. The hazards' axis comes first.
    """

    expiry: Float[Array, "*options"]
    payer: Bool[Array, "*shape"]
    protection: Values
    annuity: Values
    coupon: Values
    cash: Values
    live: Values
    extra: Values
    flat_legs: Callable[[Float[Array, " n"]], tuple[Float[Array, "n *options"], Float[Array, "n *options"]]]

    @property
    def forward_value(self) -> Values:
        return self.protection - self.coupon * self.annuity

    def exchange(self, underlying: Underlying) -> Exchange:
        """The market's approximation: an option on the forward spread, or on the live names' forward price."""
        if underlying == "price":
            forward, strike = 1 - self.forward_value / self.live, 1 - self.cash / self.live
            return Exchange(self.live, forward, strike, jnp.logical_not(self.payer))
        strike = self.coupon + self.cash / self.annuity
        return Exchange(self.annuity, self.protection / self.annuity, strike, self.payer)
