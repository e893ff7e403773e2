"""Integrals of piecewise-constant rates, shared by discount and hazard curves."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def time_spent(pillars: Float[Array, " n"], t: Float[Array, " m"]) -> Float[Array, "n m"]:
    """How much of [0, t] lies in each interval. The last interval has no end.

    At a pillar the slope in t belongs to the interval that opens there.
    """
    opens = jnp.concatenate([jnp.zeros(1), pillars[:-1]])[:, None]
    widths = jnp.concatenate([jnp.diff(opens, axis=0), jnp.full((1, 1), jnp.inf)])
    elapsed = t[None, :] - opens
    return jnp.where(elapsed < 0, 0.0, jnp.where(elapsed >= widths, widths, elapsed))


def integrated(
    pillars: Float[Array, "*#batch n"], rates: Float[Array, "*batch n"], t: Float[Array, "*times"]
) -> Float[Array, "..."]:
    """The integral from 0 to t of the rate that holds up to each pillar."""
    flat = t.ravel()
    if pillars.ndim == 1:
        total = rates @ time_spent(pillars, flat)
    else:  # curves stacked by vmap carry their own pillars
        total = jnp.vectorize(lambda p, r: r @ time_spent(p, flat), signature="(n),(n)->(m)")(pillars, rates)
    return total.reshape(total.shape[:-1] + t.shape)
