"""What the shot-noise models share: joint survival, and losses that follow from the number of defaults."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, concrete
from ..._core.compilation import compiled
from ..._core.errors import InputError
from ..._market.survival import AbstractSurvivalModel, checked_times
from ..._numerics.smooth import epsilon, hinge
from ..pools.model import AbstractPortfolioModel, explained
from ..pools.pool import Side

MOST_JOINT_NAMES = 2_000


class AbstractJointModel(AbstractPortfolioModel):
    """A portfolio model that knows the joint law of its default times."""

    @property
    @abc.abstractmethod
    def _names(self) -> int: ...

    @abc.abstractmethod
    def _joint_survival(self, t: Float[Array, " names"]) -> Float[Array, ""]: ...

    @abc.abstractmethod
    def _count_law(self, t: Float[Array, " n"]) -> Float[Array, "n names+1"]: ...

    def joint_survival(self, t: Numbers) -> Float[Array, "..."]:
        """The probability that each name i survives to t[..., i]; 0 leaves a name out, and one number serves all."""
        times, names = checked_times(t), self._names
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
        self._live_names()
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
        times, levels = checked_times(t), checked("strikes", strikes, at_least=0, at_most=1, hint="write 3% as 0.03")
        return explained(self, _capped(self, times, levels, side), times)

    def _ceiling(self, side: Side) -> float | None:
        rate = concrete(self.recovery)
        return None if rate is None else float(1 - rate if side == "loss" else rate)

    def _most(self, side: Side) -> Float[Array, ""]:
        return jnp.asarray(1 - self.recovery if side == "loss" else self.recovery)

    def _live_names(self) -> int:
        return self._names

    def _common_severity(self) -> Float[Array, ""]:
        return self._most("loss")


@compiled
def _joint_survival(model: AbstractJointModel, t: Float[Array, "..."]) -> Float[Array, "..."]:
    names = model._names
    rows = jnp.broadcast_to(t, (*t.shape[:-1], names)).reshape(-1, names)
    if len(rows) * names**2 <= 2**14:
        return jax.vmap(model._joint_survival)(rows).reshape(t.shape[:-1])
    return jax.lax.map(jax.checkpoint(lambda row: model._joint_survival(row)), rows).reshape(t.shape[:-1])


@compiled
def _count_distribution(model: AbstractJointModel, t: Float[Array, "*times"]) -> Float[Array, "*times names+1"]:
    return model._count_law(t.ravel()).reshape(*t.shape, -1)


@compiled
def _mean(model: AbstractCountedModel, t: Float[Array, "*times"], side: Side) -> Float[Array, "*times"]:
    return model._most(side) * model.default_curve(t.ravel()).reshape(-1, t.size).mean(axis=0).reshape(t.shape)


@compiled
def _capped(model: AbstractCountedModel, t: Array, strikes: Array, side: Side) -> Float[Array, "..."]:
    return capped_count(model._count_law(t.ravel()), model._most(side), strikes.ravel()).reshape(
        t.shape + strikes.shape
    )
