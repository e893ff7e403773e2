"""The limit of every one-factor model at correlation 1, where names default in order of risk."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.precision import epsilon
from ..._numerics.branching import largest
from ..._numerics.guards import hinge

HIGHEST_RHO = 0.999
"""No fixed quadrature resolves the factor beyond this."""


def capped(
    p: Float[Array, "#names times"], amounts: Float[Array, " names"], strikes: Float[Array, " k"]
) -> Float[Array, "times k"]:
    """E min(defaulted amount, strike): each name adds its layer with its own probability."""
    amounts = amounts.reshape(len(p), -1).sum(axis=1)
    order = jnp.argsort(-p, axis=0)
    reached = jnp.cumsum(jnp.pad(amounts[order], ((1, 0), (0, 0))), axis=0)
    layers = -jnp.diff(hinge(strikes[None, None] - reached[..., None], 16 * epsilon()), axis=0)
    return jnp.einsum("nt,ntk->tk", jnp.take_along_axis(p, order, axis=0), layers)


def counts(p: Float[Array, "names times"]) -> Float[Array, "times names+1"]:
    """At least k names default with the kth largest probability."""
    return jnp.diff(jnp.sort(p.T), prepend=0.0, append=1.0)[:, ::-1]


def approached(value: Array, rho: Float[Array, ""], power: float, limit: Callable[[], Array]) -> Array:
    """Carry a value computed at min(rho, HIGHEST_RHO) on to its exact limit at 1.

    The bridge is linear in (1 - rho)^power, as the value itself is when names are tied; its
    offset keeps the slope at 1 finite.
    """

    def distance(gap: Array | float) -> Array | float:
        return (gap + 1e-9) ** power - 1e-9**power

    @jax.checkpoint
    def near_one() -> Array:
        exact = limit()
        bridged = exact + (value - exact) * distance(1 - rho) / distance(1 - HIGHEST_RHO)
        return jnp.where(rho > HIGHEST_RHO, bridged, value)

    return jax.lax.cond(largest(rho > HIGHEST_RHO), near_one, lambda: value)
