"""Default intensities that jump together (Herbertsson, Jang and Schmidt 2011)."""

from collections.abc import Sequence
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ..._core.checks import Numbers, checked, checked_recovery, concrete, nan_where_invalid, whole_number
from ..._core.errors import InputError
from ..._core.parameters import Domain, declared, parameter
from ..._numerics.quadrature.graded import graded_rule
from ..._numerics.special.ratios import decay_remainder, log_remainder, mean_decay
from ..._processes.clock import drawn_from, too_many_shots
from ..._processes.jumps import Erlang, Jumps, check_jumps
from ..._processes.own_jumps import OwnSizes
from ..loss.default_counts import binomial_distribution
from ..pools.pool import MAX_NAMES
from . import death_chain
from .counted_model import AbstractCountedModel
from .intensities import Intensities


def checked_shares(name: str, shares: Numbers) -> Float[Array, " n"]:
    """Probabilities or weights that sum to one."""
    array = checked(name, shares, at_least=0, at_most=1, max_ndim=1).reshape(-1)
    whole = abs(array.sum() - 1) <= 1e-6
    if (total := concrete(array.sum())) is None:
        return nan_where_invalid(array, whole)
    if not concrete(whole):
        raise InputError(f"{name} must sum to one, but its {array.size} entries sum to {total:.8g}")
    return array


def checked_common_sizes(y: Numbers, q: Numbers) -> tuple[Float[Array, " sizes"], Float[Array, " sizes"]]:
    sizes, chances = checked("y", y, at_least=0, max_ndim=1).reshape(-1), checked_shares("the probabilities q", q)
    if sizes.shape != chances.shape:
        raise InputError(f"q needs one probability for each of the {sizes.size} sizes in y, got {chances.size}")
    return sizes, chances


def chi_squared() -> Erlang:
    """The paper's law for a name's own jump: two degrees of freedom, which is exponential with mean 2."""
    return Erlang(1, 0.5)


@final
class CommonShotNoise(AbstractCountedModel):
    """`size` identical names whose intensities jump at the same times and decay at `delta` > 0 a year.

    Shots come at `rho` a year. Each adds Y X_i to name i's intensity: the common Y is `y[j]` with
    probability `q[j]`, and the name's own X_i has the law `jumps`: by default chi-squared with 2 degrees
    of freedom (mean 2). Every intensity starts at `lambda0`. It is also the survival model of one name, so it
    prices a CDS.
    """

    size: int = eqx.field(static=True)  # type: ignore[misc]
    recovery: Float[Array, ""] = parameter(low=0.0, high=1.0, free=False)
    rho: Float[Array, ""] = parameter(low=0.0)
    delta: Float[Array, ""] = parameter(low=0.0)
    y: Float[Array, " sizes"] = parameter(low=0.0, ndim=1)
    q: Float[Array, " sizes"] = declared(Domain(0.0, 1.0, ndim=1, shares=True))
    lambda0: Float[Array, ""] = parameter(low=0.0, free=False)
    jumps: Jumps | None = parameter(free=False)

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
        jumps: Jumps | None = None,
    ):
        self.size = whole_number("size", size, at_most=MAX_NAMES)
        self.recovery = checked_recovery(recovery, max_ndim=0)
        self.rho = checked("rho", rho, at_least=0, max_ndim=0)
        self.delta = checked("delta", delta, above=0, max_ndim=0)
        self.y, self.q = checked_common_sizes(y, q)
        self.lambda0 = checked("lambda0", lambda0, at_least=0, max_ndim=0)
        if isinstance(jumps, Sequence):
            raise InputError("identical names have one law of jumps; for one a name, use UnequalShotNoise")
        if jumps is not None:
            check_jumps(jumps)
        self.jumps = jumps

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

    def _law(self, names: int) -> Intensities:
        """That of some of the names."""
        decays, scales, lambda0 = (jnp.full(names, value) for value in (self.delta, 1.0, self.lambda0))
        sizes = OwnSizes(chi_squared() if self.jumps is None else self.jumps, names)
        return Intensities(self.rho * self._chances, jnp.asarray(self.y), decays, scales, lambda0, sizes)

    def _exposure(self, age: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """H: the integral of a unit intensity that has decayed for this long."""
        return age * mean_decay(self.delta * age)

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, " n"]:
        """For chi-squared jumps, the paper's Corollary 4.3, as two terms that do not cancel at small t."""
        if self.jumps is not None:
            return self._law(1).default_curve(t)[0]
        means, exposure = 2 * self.y[:, None], self._exposure(t)
        odds = means * exposure[None]
        hits = means * (self.delta * t**2 * decay_remainder(self.delta * t))[None] + odds**2 * log_remainder(odds)
        return -jnp.expm1(-self.lambda0 * exposure - self.rho * self._chances @ (hits / (self.delta + means)))

    def _joint_survival(self, t: Float[Array, " names"]) -> Float[Array, ""]:
        return self._law(self.size).joint_survival(t)

    def _count_law(self, t: Float[Array, " n"]) -> Float[Array, "n names+1"]:
        death_chain.check_names(self.size)
        nodes, law = death_chain.age_nodes(self.size), self._law(1)

        def on_date(t: Float[Array, ""]) -> Float[Array, " names+1"]:
            ages, weights = graded_rule(t, law.scale(self.size), nodes)
            given = binomial_distribution(law.hits(ages[None]).ravel(), self.size, self.size + 1)
            one_shot = given @ jnp.outer(weights, self._chances).ravel()
            return death_chain.default_counts(one_shot, self.rho * t, -jnp.expm1(-self.lambda0 * self._exposure(t)))

        return death_chain.by_date(on_date, t, self.size * max(self.size, nodes))

    def _limit_passed(self, horizon: float) -> str | None:
        shots = concrete(self.rho * horizon)
        if shots is not None and shots > death_chain.MOST_SHOTS:
            return too_many_shots(f"rho x {horizon:g} years", float(shots), death_chain.MOST_SHOTS)
        return None

    def _default_times(self, key: PRNGKeyArray, paths: int, horizon: Float[Array, ""]) -> Float[Array, "paths names"]:
        model, end = jax.lax.stop_gradient((self, horizon))
        return drawn_from(model._law(self.size).default_times(key, paths, end), self)

    def _intensity_paths(self, key: PRNGKeyArray, times: Array, paths: int) -> Float[Array, "paths names n"]:
        return self._law(self.size).drawn(key, times, paths)
