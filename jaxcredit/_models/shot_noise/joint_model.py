"""What the shot-noise models share: joint survival, and losses that follow from the number of defaults."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import Numbers, concrete
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.precision import epsilon
from ..._market.survival import AbstractSurvivalModel, checked_times
from ..._numerics.guards import hinge
from ..loss.amounts import Side
from ..pools.engine import Engine, LossPlan
from ..pools.model import AbstractPortfolioModel, checked_strikes, engine_of, explained

MOST_JOINT_NAMES = 2_000


class AbstractJointModel(AbstractPortfolioModel):
    """A portfolio model that knows the joint law of its default times."""

    @abc.abstractmethod
    def _joint_survival(self, t: Float[Array, " names"]) -> Float[Array, ""]: ...

    @abc.abstractmethod
    def _count_law(self, t: Float[Array, " n"]) -> Float[Array, "n names+1"]: ...

    def joint_survival(self, t: Numbers) -> Float[Array, "..."]:
        """The probability that each name i survives to t[..., i]; 0 leaves a name out, and one number serves all."""
        times, names = checked_times(t), engine_of(self).names()
        if times.ndim and times.shape[-1] != names:
            raise InputError(
                f"t needs one time for each of the {names} names on its last axis, got shape {times.shape}"
            )
        if names > MOST_JOINT_NAMES:
            raise InputError(f"joint survival is limited to {MOST_JOINT_NAMES:,} names, not {names:,}")
        return _joint_survival(self, times)

    def default_count_distribution(self, t: Numbers) -> Float[Array, "*times names+1"]:
        """The probabilities of 0, 1, 2, ... defaults between today and t."""
        times = checked_times(t)
        engine_of(self).names()
        return explained(self, _count_distribution(self, times), times)

    def ordered_survival(self, t: Numbers) -> Float[Array, "*times names"]:
        """The probabilities that the first, second, ... default comes after t."""
        return jnp.cumsum(self.default_count_distribution(t), axis=-1)[..., :-1]


def capped_count(counts: Float[Array, "n names+1"], total: Array, strikes: Float[Array, " k"]) -> Float[Array, "n k"]:
    """E min(total x the share of the names that default, strike)."""
    amounts = total * np.linspace(0, 1, counts.shape[1])[:, None]
    return counts @ (amounts - hinge(amounts - strikes[None], 4 * epsilon()))


class AbstractCountedModel(AbstractJointModel, AbstractSurvivalModel):
    """Names of equal notional and recovery, whose default probabilities come from the model itself."""

    recovery: eqx.AbstractVar[Float[Array, ""]]

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        """The probability of no default up to t (years, at least 0). The name axis, if any, comes first."""
        return 1 - self.default_probability(t)

    def capped_loss(self, t: Numbers, strikes: Numbers) -> Float[Array, "..."]:
        """E min(loss by time t, strike)."""
        return self._capped(t, strikes, "loss")

    def capped_recovery(self, t: Numbers, strikes: Numbers) -> Float[Array, "..."]:
        """E min(amount recovered by time t, strike)."""
        return self._capped(t, strikes, "recovery")

    def expected_loss(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected loss of the whole pool."""
        return _mean(self, checked_times(t), "loss")

    def expected_recovery(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected recovered amount of the whole pool."""
        return _mean(self, checked_times(t), "recovery")

    def _capped(self, t: Numbers, strikes: Numbers, side: Side) -> Float[Array, "..."]:
        times, levels = checked_times(t), checked_strikes(strikes)
        return explained(self, _capped(self, times, levels, side), times)

    def _engine(self, plan: LossPlan) -> Engine:
        return _CountedEngine(self, plan)

    @property
    @abc.abstractmethod
    def _names(self) -> int: ...

    @abc.abstractmethod
    def _limit_passed(self, horizon: float) -> str | None: ...

    @abc.abstractmethod
    def _default_times(self, key: PRNGKeyArray, paths: int, horizon: Array) -> Float[Array, "paths names"]: ...


class _CountedEngine(Engine):
    model: AbstractCountedModel

    def ceiling(self, side: Side) -> float | None:
        rate = concrete(self.model.recovery)
        return None if rate is None else float(1 - rate if side == "loss" else rate)

    def most(self, side: Side) -> Float[Array, ""]:
        return jnp.asarray(1 - self.model.recovery if side == "loss" else self.model.recovery)

    def names(self) -> int:
        return self.model._names

    def common_severity(self, horizon: Float[Array, ""]) -> Float[Array, ""]:
        return self.most("loss")

    def check_basket(self, horizon: Float[Array, ""]) -> None:
        """All its names lose the same."""

    def loss_lattice(self, t: Float[Array, ""]) -> tuple[int, Float[Array, ""]]:
        return self.names(), self.most("loss") / self.names()

    def fault(self, horizon: float) -> str | None:
        return self.model._limit_passed(horizon)

    def default_times(self, key: PRNGKeyArray, paths: int, horizon: Float[Array, ""]) -> Float[Array, "paths names"]:
        return self.model._default_times(key, paths, horizon)


@within_domains
@compiled
def _joint_survival(model: AbstractJointModel, t: Float[Array, "..."]) -> Float[Array, "..."]:
    names = engine_of(model).names()
    rows = jnp.broadcast_to(t, (*t.shape[:-1], names)).reshape(-1, names)
    if len(rows) * names**2 <= 2**14:
        return jax.vmap(model._joint_survival)(rows).reshape(t.shape[:-1])
    return jax.lax.map(jax.checkpoint(lambda row: model._joint_survival(row)), rows).reshape(t.shape[:-1])


@within_domains
@compiled
def _count_distribution(model: AbstractJointModel, t: Float[Array, "*times"]) -> Float[Array, "*times names+1"]:
    return model._count_law(t.ravel()).reshape(*t.shape, -1)


@within_domains
@compiled
def _mean(model: AbstractCountedModel, t: Float[Array, "*times"], side: Side) -> Float[Array, "*times"]:
    defaulted = model.default_curve(t.ravel()).reshape(-1, t.size).mean(axis=0)
    return engine_of(model).most(side) * defaulted.reshape(t.shape)


@within_domains
@compiled
def _capped(model: AbstractCountedModel, t: Array, strikes: Array, side: Side) -> Float[Array, "..."]:
    capped = capped_count(model._count_law(t.ravel()), engine_of(model).most(side), strikes.ravel())
    return capped.reshape(t.shape + strikes.shape)
