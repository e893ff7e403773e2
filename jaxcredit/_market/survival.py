"""The survival-model interface."""

import abc
import functools
from collections.abc import Callable
from typing import Any, final

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core.checks import Numbers, checked
from .._core.compilation import compiled
from .._core.domains import within_domains
from .._core.errors import InputError
from .._core.hooks import free_for_fields, hook_property, is_taken
from .._core.parameters import bounded
from .._core.printing import Module

_HOOKS = ("default_curve", "batch_shape", "kink_times", "with_hazard_scaled")


class AbstractSurvivalModel(Module):
    """The default time of one name, or of a batch of names.

    A model of your own needs `survival` alone, and it only has to work for a scalar t.
    """

    def __init_subclass__(cls, **options: Any):
        super().__init_subclass__(**options)
        free_for_fields(cls, _HOOKS)

    @abc.abstractmethod
    def survival(self, t: Numbers) -> Float[Array, "..."]:
        """The probability of no default up to t (years, at least 0). The name axes come first."""

    def default_probability(self, t: Numbers) -> Float[Array, "..."]:
        """1 - survival(t)."""
        return _default_probability(self, checked_times(t))

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "*batch n"]:
        """What pricers call. Override it to keep small probabilities exact or to share work between times."""
        return 1 - jax.vmap(self.survival, out_axes=-1)(t)

    @hook_property
    def batch_shape(self) -> tuple[int, ...]:
        """The name axes, found without computing anything."""
        return jax.eval_shape(lambda: _default_probability(self, jnp.ones(()))).shape

    def kink_times(self) -> Float[Array, " n"]:
        """The times at which the default density jumps; pricers cut their integrals there."""
        return jnp.zeros(0)

    def with_hazard_scaled(self, factor: Float[Array, ""]) -> "AbstractSurvivalModel":
        """The model whose hazard is `factor` times this one's at all times: its survival to that power."""
        return ScaledHazard(self, factor)


@functools.singledispatch
def on_own_kinks(model: AbstractSurvivalModel, function: Callable[[AbstractSurvivalModel], Any]) -> Any:
    """`function(model)`, for a function that cuts its integrals at `kink_times` and puts the name axes first.

    A batch whose names have kinks of their own registers a way to take them one at a time.
    """
    return function(model)


def checked_times(t: Numbers) -> Float[Array, "..."]:
    return checked("t", t, at_least=0, hint="time counts in years from today")


@within_domains
@compiled
def _default_probability(model: AbstractSurvivalModel, t: Float[Array, "*times"]) -> Float[Array, "..."]:
    curve = as_survival_model("model", model).default_curve(t.ravel())
    return curve.reshape(curve.shape[:-1] + t.shape)


@final
class ScaledHazard(AbstractSurvivalModel):
    base: AbstractSurvivalModel
    exponent: Float[Array, ""] = bounded(low=0.0)

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        return 1 - self.default_probability(t)

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "*batch n"]:
        p = self.base.default_curve(t)
        sure = p >= 1
        return jnp.where(sure, 1.0, -jnp.expm1(self.exponent * jnp.log1p(-jnp.where(sure, 0.0, p))))

    def kink_times(self) -> Float[Array, " n"]:
        return self.base.kink_times()


@final
class _Foreign(AbstractSurvivalModel):
    """Any pytree with a `survival` method. It has that model's attributes."""

    model: Any

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "model":
            raise AttributeError(name)
        return getattr(self.model, name)

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        return self.model.survival(t)


def as_survival_model(name: str, model: Any) -> AbstractSurvivalModel:
    """The model itself, or a wrapper if it has `survival` but not the base class's other members."""
    if isinstance(model, AbstractSurvivalModel):
        return _Foreign(model) if any(is_taken(model.__class__, hook) for hook in _HOOKS) else model
    if not callable(getattr(model, "survival", None)):
        raise InputError(
            f"{name} must be a survival model, such as FlatHazard or HazardCurve; got {type(model).__name__}"
        )
    if jax.tree_util.all_leaves([model]):
        # Compiled code would keep the first values it saw of a plain mutable object.
        raise InputError(f"{type(model).__name__} is not a pytree; derive it from jaxcredit.AbstractSurvivalModel")
    return _Foreign(model)
