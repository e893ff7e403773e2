"""The law of a sum of independent shot-noise clocks, which each name weights in its own way."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from .clock import ShotNoiseClock
from .clock_law import ClockLaw, inverse_hazard


class ClockSum:
    """Name k's clock is the sum over c of loadings[k, c] S_c. The methods are those of `ClockLaw`, names last."""

    def __init__(self, clocks: Sequence[ShotNoiseClock], loadings: Float[Array, "names clocks"]):
        self.laws, self.loadings = [ClockLaw(clock) for clock in clocks], loadings
        self.intensities = jnp.stack([law.intensity for law in self.laws])
        self.mu = loadings @ jnp.stack([law.mu for law in self.laws])

    def _weighted(self, t: Float[Array, "*shape names"]) -> list[tuple[ClockLaw, Float[Array, "*shape names"]]]:
        return [(law, jnp.broadcast_to(self.loadings[:, c], t.shape)) for c, law in enumerate(self.laws)]

    def hazard(self, t: Float[Array, "*shape names"]) -> Float[Array, "*shape names"]:
        return jnp.stack([law.exponent(theta, t) for law, theta in self._weighted(t)]).sum(axis=0)

    def shot_rates(self, t: Float[Array, "*shape names"]) -> Float[Array, "clocks *shape names"]:
        """The part of each name's hazard rate that each clock's shots bring."""
        terms = self._weighted(t)
        return jnp.stack([law.intensity * law.sizes.complement(theta * law.response(t)) for law, theta in terms])

    def time_of(self, hazard: Float[Array, "*shape names"]) -> Float[Array, "*shape names"]:
        def rate(t: Array) -> Array:
            return jnp.broadcast_to(self.mu, t.shape) + self.shot_rates(t).sum(axis=0)

        fastest = self.mu + (self.loadings > 0).astype(float) @ self.intensities
        return inverse_hazard(self.hazard, rate, jnp.broadcast_to(fastest, hazard.shape), hazard)

    def joint_exponent(
        self, horizons: Float[Array, " names"], members: Float[Array, " names"] | None = None
    ) -> Float[Array, ""]:
        members = jnp.ones_like(horizons) if members is None else members
        terms = self._weighted(horizons)
        return jnp.stack([law.joint_exponent(horizons, members * theta) for law, theta in terms]).sum()

    def drawn(self, key: PRNGKeyArray, times: Float[Array, "paths names"], horizon: Float[Array, ""]) -> Array:
        keys = jax.random.split(key, len(self.laws))
        terms = zip(keys, self._weighted(times), strict=True)
        return jnp.stack([theta * law.drawn(own, times, horizon) for own, (law, theta) in terms]).sum(axis=0)
