"""Models of names that lose the same, so that losses follow from the number of defaults."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import concrete
from ..._core.compilation import compiled
from ..loss.amounts import Side
from ..pools.engine import Engine, LossPlan
from ..pools.model import engine_of
from .intensity_model import AbstractIntensityModel
from .joint_model import capped_count


class AbstractCountedModel(AbstractIntensityModel):
    """Names of equal notional and recovery."""

    recovery: eqx.AbstractVar[Float[Array, ""]]

    @abc.abstractmethod
    def _count_law(self, t: Float[Array, " n"]) -> Float[Array, "n names+1"]: ...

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

    def capped(self, t: Float[Array, "*times"], strikes: Float[Array, "*strikes"], side: Side) -> Float[Array, "..."]:
        return _capped(self.model, t, strikes, side)

    def expected(self, t: Float[Array, "*times"], side: Side) -> Float[Array, "*times"]:
        return self.most(side) * self.model.default_curve(t.ravel()).reshape(-1, t.size).mean(axis=0).reshape(t.shape)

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


@compiled
def _capped(model: AbstractCountedModel, t: Array, strikes: Array, side: Side) -> Float[Array, "..."]:
    capped = capped_count(model._count_law(t.ravel()), engine_of(model).most(side), strikes.ravel())
    return capped.reshape(t.shape + strikes.shape)
