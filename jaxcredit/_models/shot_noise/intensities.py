"""The law of intensities that jump together and decay, each name at its own rate and by its own jumps."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ..._core.precision import epsilon
from ..._numerics.guards import ratio
from ..._numerics.quadrature.graded import before_horizons, graded_rule
from ..._numerics.special.ratios import mean_decay
from ..._processes.clock_law import over_shots
from ..._processes.own_jumps import OwnSizes
from . import default_sets
from .death_chain import by_date
from .marked_shots import Shots

_NODES = 48


def _waiting_times(key: PRNGKeyArray, jumps: Float[Array, "paths names"], decays: Array) -> Float[Array, "paths names"]:
    """The first arrival at an intensity that starts at `jumps` and decays; infinite if there is none."""
    decays = jnp.broadcast_to(decays, jumps.shape)
    needed = decays * jax.random.exponential(key, jumps.shape)
    return jnp.where(needed < jumps, -jnp.log1p(-ratio(needed, jumps, needed < jumps)) / decays, jnp.inf)


@dataclasses.dataclass(frozen=True)
class Intensities:
    """Shots of common size y[j] come at `rates[j]` a year, and each adds y[j] scales[i] X_i to name i's intensity."""

    rates: Float[Array, " kinds"]
    y: Float[Array, " kinds"]
    decays: Float[Array, " names"]
    scales: Float[Array, " names"]
    lambda0: Float[Array, " names"]
    sizes: OwnSizes

    def exposure(self, ages: Float[Array, "names n"]) -> Float[Array, "names n"]:
        """H: the integral of a unit intensity that has decayed for this long."""
        return ages * mean_decay(self.decays[:, None] * ages)

    def unshot(self, t: Float[Array, " names"]) -> Float[Array, " names"]:
        """The hazard that today's intensities bring by each name's time."""
        return self.lambda0 * self.exposure(t[:, None])[:, 0]

    def hits(self, ages: Float[Array, "names n"]) -> Float[Array, "names n kinds"]:
        """The chance that a shot of each age and kind has felled each name."""
        return self.sizes.complement((self.scales[:, None] * self.exposure(ages))[..., None] * self.y[None, None])

    def scale(self, together: int) -> Float[Array, ""]:
        """The age at which a shot starts to decay, or to be likely to fell one of so many names."""
        return 1 / (self.decays.max() + self.y.max() * (self.scales * self.sizes.usual()).max() * together)

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "names n"]:
        scale, names = self.scale(1), self.decays.size

        def on_date(t: Float[Array, ""]) -> Float[Array, " names"]:
            ages, weights = graded_rule(t, scale, _NODES)
            by_shots = t * (self.hits(jnp.tile(ages, (names, 1))) @ self.rates) @ weights
            return -jnp.expm1(-self.unshot(jnp.full(names, t)) - by_shots)

        return by_date(on_date, t, names * self.y.size * _NODES).T

    def _log_survivals(self, ages: Float[Array, "names n"]) -> Float[Array, "names n kinds"]:
        return jnp.log1p(-jnp.minimum(self.hits(ages), 1 - epsilon()))

    def joint_survival(self, t: Float[Array, " names"]) -> Float[Array, ""]:
        def any_hit(ages: Float[Array, "nodes names"], _: Array) -> Float[Array, " nodes"]:
            return -jnp.expm1(self._log_survivals(ages.T).sum(axis=0)) @ self.rates

        return jnp.exp(-self.unshot(t).sum() - before_horizons(any_hit, t, jnp.zeros(0), self.scale(t.size), _NODES))

    def set_probabilities(self, t: Float[Array, ""], shifts: Float[Array, " names"]) -> Float[Array, " sets"]:
        """The probability that exactly each set of names defaults by t. `shifts` are as in `DatedShots`."""
        sets = default_sets.all_sets(shifts.size)
        ages, weights = graded_rule(t, self.scale(shifts.size), _NODES)
        any_hit = -jnp.expm1(jnp.tensordot(sets, self._log_survivals(ages[None] + shifts[:, None]), 1))
        return default_sets.from_exponents(sets @ self.unshot(t + shifts) + t * (any_hit @ self.rates) @ weights)

    def _jumps(self, common: PRNGKeyArray, own: PRNGKeyArray, paths: int) -> Float[Array, "paths names"]:
        y = jax.random.choice(common, self.y, (paths, 1), p=self.rates + 1e-30)
        return y * self.scales[None] * self.sizes.draws(own, paths)

    def default_times(self, key: PRNGKeyArray, paths: int, horizon: Float[Array, ""]) -> Float[Array, "paths names"]:
        """An intensity is a sum of decaying terms, so a name defaults at the first of their own arrival times."""

        def add(times: Array, key: PRNGKeyArray, arrivals: Array) -> Array:
            common, own, threshold = jax.random.split(key, 3)
            waited = _waiting_times(threshold, self._jumps(common, own, paths), self.decays)
            return jnp.minimum(times, arrivals[:, None] + waited)

        first, later = jax.random.split(key)
        start = _waiting_times(first, jnp.tile(self.lambda0, (paths, 1)), self.decays)
        times = over_shots(later, self.rates.sum(), horizon, paths, add, start)
        return jnp.where(times > horizon, jnp.inf, times)

    def drawn(self, key: PRNGKeyArray, times: Float[Array, " n"], paths: int) -> Float[Array, "paths names n"]:
        """Exact paths of the intensities, at increasing times."""

        def add(total: Array, key: PRNGKeyArray, arrivals: Array) -> Array:
            ages = (times[None] - arrivals[:, None])[:, None]
            left = (ages >= 0) * jnp.exp(-self.decays[None, :, None] * jnp.maximum(ages, 0.0))
            common, own = jax.random.split(key)
            return total + self._jumps(common, own, paths)[..., None] * left

        start = self.lambda0[:, None] * jnp.exp(-jnp.outer(self.decays, times))
        return over_shots(key, self.rates.sum(), times[-1], paths, add, jnp.tile(start, (paths, 1, 1)))


class DatedShots(Shots):
    """The shots up to t. `shifts` are zeros, whose derivative moves one name's date alone."""

    has_sizes = False

    def __init__(self, law: Intensities, t: Float[Array, ""], shifts: Float[Array, " names"]):
        self.law, self.t, self.shifts = law, t, shifts
        self.rates, self.spared = law.rates * t, jnp.exp(-law.unshot(t + shifts))

    def survival(self, kind: Int[Array, " block"], when: Array, score: Array) -> Float[Array, "names block"]:
        law, ages = self.law, self.t * when[None] + self.shifts[:, None]
        return 1 - law.sizes.complement(law.scales[:, None] * law.exposure(ages) * law.y[kind][None])
