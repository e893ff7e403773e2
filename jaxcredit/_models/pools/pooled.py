"""Models that couple the curves of a pool, and the part of their engines that they share."""

import abc
import dataclasses
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core.checks import Numbers, concrete
from ..._core.compilation import compiled
from ..._core.domains import check_domains, nan_unless, within_domains
from ..._core.errors import InputError
from ..._market.survival import checked_times
from ..._numerics.guards import ratio
from ..loss.amounts import Side, reachable
from ..loss.methods import LossMethod
from ..loss.planning import Variation
from .crossings import crossing_times
from .cusps import cusp_times
from .engine import UNPLANNED, Engine, LossPlan
from .members import Members
from .model import AbstractPortfolioModel, checked_strikes, engine_of, explained
from .pool import AbstractPool, members_of

_MAX_KINKS = 24
_BASKET_CROSSINGS = 12  # each costs four more dates
_MOST_CROSSING_NAMES = 200  # the pairs grow as the square, and each matters less
_SMALL_POOL = 20  # names, and loss units, up to which a pool is evaluated at every quadrature time


class AbstractPooledModel(AbstractPortfolioModel):
    """A model that couples the curves of a pool."""

    pool: eqx.AbstractVar[AbstractPool]

    def capped_loss(self, t: Numbers, strikes: Numbers) -> Float[Array, "..."]:
        """E min(loss by time t, strike), past defaults included."""
        return self._capped(t, strikes, "loss")

    def capped_recovery(self, t: Numbers, strikes: Numbers) -> Float[Array, "..."]:
        """E min(amount recovered by time t, strike), past defaults included."""
        return self._capped(t, strikes, "recovery")

    def expected_loss(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected loss of the whole pool."""
        return self.pool.expected_loss(t)

    def expected_recovery(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected recovered amount of the whole pool."""
        return self.pool.expected_recovery(t)

    def kink_times(self) -> Float[Array, " n"]:
        """The times at which the names' default rates jump."""
        # Curves stacked by vmap list their pillars once a name; cutting at all would multiply the work.
        return self.pool.curves.kink_times()[:_MAX_KINKS]

    def _capped(self, t: Numbers, strikes: Numbers, side: Side) -> Float[Array, "..."]:
        times, levels = checked_times(t), checked_strikes(strikes)
        known = concrete(levels)
        plan = engine_of(self).planned({side: np.full(levels.size, np.nan) if known is None else known})
        plan = engine_of(self, plan).for_these_values()
        valid = check_domains(**{type(self).__name__: self})
        return explained(self, nan_unless(valid, _capped(self, plan, times, levels, side)), times)


class PooledEngine(Engine, abc.ABC):
    """Past defaults and strikes out of reach are dealt with here, so a subclass sees only new defaults."""

    members: Members
    mixes_independent_names = False
    """Whether the model only ever calls `capped` of a loss method. If not, it needs the units of a recursion."""

    def __init__(self, model: Any, plan: LossPlan):
        super().__init__(model, plan)
        self.members = members_of(model.pool)
        if not self.mixes_independent_names:
            if self.members.preference == "inversion":
                raise InputError(
                    f"{type(model).__name__} needs the recursion; build its pool without method='inversion'"
                )
            self.members = dataclasses.replace(self.members, preference="recursion")

    @abc.abstractmethod
    def capped_live(self, t: Float[Array, " n"], strikes: Float[Array, " k"], side: Side) -> Float[Array, "*batch n k"]:
        """E min(amount from new defaults, strike). It need only be finite where the strike is out of reach."""

    def counts(self, p: Float[Array, "#names n"]) -> Float[Array, "n names+1"]:
        """The law of the number of new defaults, from the names' own probabilities."""
        raise InputError(f"{type(self.model).__name__} has no distribution of defaults")

    def planned(self, strikes: dict[Side, np.ndarray | None], variation: Variation = "fixed") -> LossPlan:
        if not self.members.finite:
            return UNPLANNED
        methods: dict[str, Any] = {
            str(side): self.members.loss_method(side, caps, variation) for side, caps in strikes.items()
        }
        return LossPlan(**methods)

    def method(self, side: Side) -> LossMethod:
        """The planned method, or else one for any strikes."""
        return getattr(self.plan, side) or self.members.loss_method(side, None)

    def capped(self, t: Float[Array, "*times"], strikes: Float[Array, "*strikes"], side: Side) -> Float[Array, "..."]:
        return _capped(self.model, self.plan, t, strikes, side)

    def ceiling(self, side: Side) -> float | None:
        return self.members.ceiling(side)

    def most(self, side: Side) -> Float[Array, ""]:
        amounts = self.members.amounts(side)
        return amounts.realised + amounts.most

    def is_cheap_in_time(self) -> bool:
        members = self.members
        return not members.finite or (members.size <= _SMALL_POOL and self.method("loss").resolution <= _SMALL_POOL)

    def kink_times(self) -> Float[Array, " n"]:
        """A batch of firms lists no kinks, since each has its own."""
        kinks = super().kink_times()
        return kinks if kinks.size else cusp_times(self.members.curves)

    def crossings(self, grid: Float[Array, " n"], among: list[int] | None = None) -> Float[Array, " count"]:
        names = np.arange(self.members.size) if among is None else np.unique(among)
        if self.members.one_curve or not 2 <= names.size <= _MOST_CROSSING_NAMES:
            return jnp.zeros(0)
        pairs = names[np.array(np.triu_indices(names.size, 1))]
        # Piecewise-constant hazards cross at most once between two pillars.
        count = pairs.shape[1] * (self.model.kink_times().size + 2)
        if among is not None:
            return crossing_times(self.members, grid, pairs, jnp.ones(pairs.shape[1]), count)
        losses = jax.lax.stop_gradient(jnp.asarray(self.members.amounts("loss").by_name))
        importance = jnp.abs(losses[pairs[0]] - losses[pairs[1]]) * (losses[pairs] > 0).all(axis=0)
        return crossing_times(self.members, grid, pairs, importance, min(count, _BASKET_CROSSINGS))

    def loss_lattice(self, t: Float[Array, ""]) -> tuple[int, Float[Array, ""]] | None:
        if not self.members.finite:
            return None
        method = self.method("loss")
        return method.resolution, method.unit(self.members.amounts("loss"))

    def names(self) -> int:
        return self.members.names()

    def live_names(self) -> int | None:
        return self.members.live_names()

    def common_severity(self, horizon: Float[Array, ""]) -> Float[Array, ""] | None:
        return 1 - self.members.recovery if self.members.alike else None

    def check_basket(self, horizon: Float[Array, ""]) -> None:
        if self.members.recovery_range is not None:
            raise InputError("a basket needs fixed recoveries; build its pool without recovery_range")

    def kth_severity(self, t: Float[Array, " n"], ranks: Int[Array, " k"]) -> Float[Array, "n k"]:
        """Name i is the kth to default at the rate at which its own probability raises that of k defaults."""
        self.check_basket(t[-1])
        amounts = self.members.amounts("loss")
        p, rates = jax.jvp(self.members.probabilities, (t,), (jnp.ones_like(t),))
        losses = amounts.by_name * amounts.names
        reached = (jnp.arange(amounts.names + 1)[:, None] >= ranks[None]).astype(float)

        def trigger_rate(rates: Float[Array, "names n"]) -> Float[Array, "n k"]:
            return jax.jvp(self.counts, (p,), (rates,))[1] @ reached

        plain, weighted = jax.vmap(trigger_rate)(jnp.stack([rates, rates * losses[:, None]]))
        # Where the rates are rounding noise, so is their ratio, though it then has no weight.
        return ratio(weighted, plain, jnp.abs(weighted) < 2 * losses.max() * plain)


def pooled_engine(model: AbstractPooledModel, plan: LossPlan = UNPLANNED) -> PooledEngine:
    return cast(PooledEngine, engine_of(model, plan))


@compiled
def _capped(
    model: AbstractPooledModel,
    plan: LossPlan,
    t: Float[Array, "*times"],
    strikes: Float[Array, "*strikes"],
    side: Side,
) -> Float[Array, "..."]:
    engine, times, levels = pooled_engine(model, plan), t.ravel(), strikes.ravel()
    amounts = engine.members.amounts(side)
    left = levels - amounts.realised
    live = engine.capped_live(times, jnp.where(left < 0, 0.0, left), side)
    mean = jnp.broadcast_to(engine.expected(times, side)[:, None], live.shape)
    inside = jnp.where(left < 0, levels, amounts.realised + live)
    capped = jnp.where(reachable(left, amounts.most), inside, mean)
    # The sum carries a NaN from any input into entries that a branch above took from elsewhere.
    capped += 0 * (live + mean)
    return capped.reshape(capped.shape[:-2] + t.shape + strikes.shape)


@within_domains
@compiled
def count_distribution(model: AbstractPooledModel, t: Float[Array, "*times"]) -> Float[Array, "*times names+1"]:
    engine = pooled_engine(model)
    return engine.counts(engine.members.probabilities(t.ravel())).reshape(*t.shape, -1)
