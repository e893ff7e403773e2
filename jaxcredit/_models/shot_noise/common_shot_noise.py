"""Default intensities that jump together (Herbertsson, Jang and Schmidt 2011)."""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ..._core.checks import Numbers, checked, checked_recovery, concrete, nan_where_invalid, whole_number
from ..._core.errors import InputError
from ..._core.parameters import Domain, declared, parameter
from ..._numerics.guards import ratio
from ..._numerics.quadrature.graded import before_horizons, graded_rule
from ..._numerics.special.ratios import decay_remainder, log_remainder, mean_decay
from ..._processes.clock import drawn_from, too_many_shots
from ..._processes.clock_law import over_shots
from ..loss.default_counts import binomial_distribution
from ..pools.pool import MAX_NAMES
from . import death_chain
from .joint_model import AbstractCountedModel


def checked_shares(name: str, shares: Numbers) -> Float[Array, " n"]:
    """Probabilities or weights that sum to one."""
    array = checked(name, shares, at_least=0, at_most=1, max_ndim=1).reshape(-1)
    whole = abs(array.sum() - 1) <= 1e-6
    if (total := concrete(array.sum())) is None:
        return nan_where_invalid(array, whole)
    if not concrete(whole):
        raise InputError(f"{name} must sum to one, but its {array.size} entries sum to {total:.8g}")
    return array


@final
class CommonShotNoise(AbstractCountedModel):
    """`size` identical names whose intensities jump at the same times and decay at `delta` > 0 a year.

    Shots come at `rho` a year. Each adds Y X_i to name i's intensity: the common Y is `y[j]` with
    probability `q[j]`, and the name's own X_i is chi-squared with 2 degrees of freedom (mean 2).
    Every intensity starts at `lambda0`. It is also the survival model of one name, so it prices a CDS.
    """

    size: int = eqx.field(static=True)  # type: ignore[misc]
    recovery: Float[Array, ""] = parameter(low=0.0, high=1.0, free=False)
    rho: Float[Array, ""] = parameter(low=0.0)
    delta: Float[Array, ""] = parameter(low=0.0)
    y: Float[Array, " sizes"] = parameter(low=0.0, ndim=1)
    q: Float[Array, " sizes"] = declared(Domain(0.0, 1.0, ndim=1, shares=True))
    lambda0: Float[Array, ""] = parameter(low=0.0, free=False)

    def __init__(
        self,
        size: int,
        recovery: Float[ArrayLike, ""],
        rho: Float[ArrayLike, ""],
        delta: Float[ArrayLike, ""],
        y: Numbers,
        q: Numbers,
        *,
        lambda0: Float[ArrayLike, ""] = 0.0,
    ):
        self.size = whole_number("size", size, at_most=MAX_NAMES)
        self.recovery = checked_recovery(recovery, max_ndim=0)
        self.rho = checked("rho", rho, at_least=0, max_ndim=0)
        self.delta = checked("delta", delta, above=0, max_ndim=0)
        self.y, self.q = checked("y", y, at_least=0, max_ndim=1).reshape(-1), checked_shares("the probabilities q", q)
        if self.y.shape != self.q.shape:
            raise InputError(f"q needs one probability for each of the {self.y.size} sizes in y, got {self.q.size}")
        self.lambda0 = checked("lambda0", lambda0, at_least=0, max_ndim=0)

    @property
    def _names(self) -> int:
        return self.size

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return ()

    @property
    def _chances(self) -> Float[Array, " sizes"]:
        """A fit moves the probabilities one by one."""
        return self.q / self.q.sum(axis=-1, keepdims=True)

    @property
    def _scale(self) -> Float[Array, ""]:
        """The age at which a shot starts to decay, or to be likely to fell a name."""
        return 1 / (self.delta + 2 * self.y.max() * self.size)

    def _exposure(self, age: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """H: the integral of a unit intensity that has decayed for this long."""
        return age * mean_decay(self.delta * age)

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, " n"]:
        """The paper's Corollary 4.3, as two terms that do not cancel at small t."""
        means, exposure = 2 * self.y[:, None], self._exposure(t)
        odds = means * exposure[None]
        hits = means * (self.delta * t**2 * decay_remainder(self.delta * t))[None] + odds**2 * log_remainder(odds)
        return -jnp.expm1(-self.lambda0 * exposure - self.rho * self._chances @ (hits / (self.delta + means)))

    def _joint_survival(self, t: Float[Array, " names"]) -> Float[Array, ""]:
        def hit(ages: Array, _: Array) -> Array:
            odds = 2 * self.y[:, None, None] * self._exposure(ages)[None]
            return self._chances @ -jnp.expm1(-jnp.log1p(odds).sum(axis=-1))

        shots = before_horizons(hit, t, jnp.zeros(0), self._scale, 48)
        return jnp.exp(-self.lambda0 * self._exposure(t).sum() - self.rho * shots)

    def _count_law(self, t: Float[Array, " n"]) -> Float[Array, "n names+1"]:
        death_chain.check_names(self.size)
        nodes = death_chain.age_nodes(self.size)

        def on_date(t: Float[Array, ""]) -> Float[Array, " names+1"]:
            ages, weights = graded_rule(t, self._scale, nodes)
            odds = 2 * jnp.outer(self.y, self._exposure(ages)).ravel()
            given = binomial_distribution(odds / (1 + odds), self.size, self.size + 1)
            one_shot = given @ jnp.outer(self._chances, weights).ravel()
            return death_chain.default_counts(one_shot, self.rho * t, -jnp.expm1(-self.lambda0 * self._exposure(t)))

        return death_chain.by_date(on_date, t, self.size * max(self.size, nodes))

    def _limit_passed(self, horizon: float) -> str | None:
        shots = concrete(self.rho * horizon)
        if shots is not None and shots > death_chain.MOST_SHOTS:
            return too_many_shots(f"rho x {horizon:g} years", float(shots), death_chain.MOST_SHOTS)
        return None

    def _default_times(self, key: PRNGKeyArray, paths: int, horizon: Float[Array, ""]) -> Float[Array, "paths names"]:
        """An intensity is a sum of decaying terms, so a name defaults at the first of their own arrival times."""
        model, end = jax.lax.stop_gradient((self, horizon))
        shape = (paths, self.size)

        def waited(key: PRNGKeyArray, jump: Array) -> Array:
            needed = model.delta * jax.random.exponential(key, shape)
            return jnp.where(needed < jump, -jnp.log1p(-ratio(needed, jump, needed < jump)) / model.delta, jnp.inf)

        def add(times: Array, key: PRNGKeyArray, arrivals: Array) -> Array:
            common, own, threshold = jax.random.split(key, 3)
            sizes = jax.random.choice(common, model.y, (paths, 1), p=model._chances)
            return jnp.minimum(
                times, arrivals[:, None] + waited(threshold, 2 * sizes * jax.random.exponential(own, shape))
            )

        first, later = jax.random.split(key)
        times = over_shots(later, model.rho, end, paths, add, waited(first, model.lambda0))
        return drawn_from(jnp.where(times > end, jnp.inf, times), self)
