"""What the shot-noise models share: joint survival, and the number of defaults."""

import abc

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.precision import epsilon
from ..._market.survival import checked_times
from ..._numerics.guards import hinge
from ..pools.model import AbstractPortfolioModel, engine_of, explained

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
