"""How a pool's defaults write a tranche down: losses from the bottom of the structure, recoveries from the top."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.precision import epsilon
from ..._market.discount import AbstractDiscount
from ..._models.loss.amounts import Side
from ..flows import for_own_contract, premium_leg, protection_leg
from ..instrument import AbstractScheduled, Legs, settled_legs
from .loss_dates import Sampler


class WriteDown(NamedTuple):
    """Shares of a tranche's notional that losses have taken, and that recoveries have paid off."""

    lost: Float[Array, "..."]
    repaid: Float[Array, "..."]


def layer(attach: Any, detach: Any, side: Side) -> tuple[Any, Any]:
    """The levels of the pool's loss, or of its recovered amount, between which a tranche is written down."""
    return (attach, detach) if side == "loss" else (1 - detach, 1 - attach)


def written_down(attach: Any, detach: Any, loss: Any, recovered: Any) -> WriteDown:
    """The write-down once the pool has lost and recovered these shares of its notional. All four broadcast."""

    def share(amount: Any, side: Side) -> Array:
        amount, low, high = jnp.broadcast_arrays(amount, *layer(attach, detach, side))
        return (jnp.clip(amount, low, high) - low) / (high - low)

    return WriteDown(share(loss, "loss"), share(recovered, "recovery"))


def tranche_legs(tranche: AbstractScheduled, expected: WriteDown, sampler: Sampler, discount: AbstractDiscount) -> Legs:
    """The legs, from the expected write-down at the sampled times."""
    terms = (sampler.schedule, tranche.convention, discount, for_own_contract)
    gone = jnp.add(*jnp.broadcast_arrays(*expected))
    protection = protection_leg(sampler.flows(expected.lost), *terms)
    annuity = premium_leg(sampler.flows(gone), *terms)
    left = 1 - gone[..., 0]
    # Rounding must not leave a sliver of a wiped-out tranche to divide by.
    alive = ~(left < 1e3 * epsilon())
    return settled_legs(tranche.schedule, discount, protection * alive, annuity * alive, left * alive)
