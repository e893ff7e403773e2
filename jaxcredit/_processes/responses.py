"""Response functions: the share h(age) of a shot that the clock has absorbed."""

import abc
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.checks import checked, concrete, first, of_type
from .._core.errors import InputError
from .._core.hooks import free_for_fields, hook_property, is_taken
from .._core.parameters import parameter
from .._core.printing import Module

_PROBED_AGES = np.concatenate([[0.0], np.geomspace(1e-4, 1e3, 400)])
_HOOKS = ("rise_time", "rise", "kink_times")


class AbstractResponse(Module):
    """A response of your own needs `__call__`. It is at least 0, never falls, and is smooth between kinks."""

    def __init_subclass__(cls, **options: Any):
        super().__init_subclass__(**options)
        free_for_fields(cls, _HOOKS)

    @abc.abstractmethod
    def __call__(self, age: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """h at ages of at least 0, in clock time."""

    @hook_property
    def rise_time(self) -> Float[ArrayLike, ""]:
        """About the age over which it rises, which grades the quadrature; infinite if it is constant."""
        return 0.1

    def rise(self, age: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """h(age) - h(0). Override it if that difference loses digits at small ages."""
        return self(age) - self(jnp.zeros_like(age))

    def kink_times(self) -> Float[Array, " n"]:
        """The ages at which its slope jumps."""
        return jnp.zeros(0)


@final
class _WithDefaults(AbstractResponse):
    response: AbstractResponse

    def __call__(self, age: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return self.response(age)


def as_response(response: AbstractResponse) -> AbstractResponse:
    """The response itself, or a wrapper if its class uses the name of a hook for something else."""
    return _WithDefaults(response) if any(is_taken(response.__class__, hook) for hook in _HOOKS) else response


def check_response(response: AbstractResponse) -> None:
    of_type("response", response, AbstractResponse, "a response such as ExponentialResponse(alpha, beta)")
    if isinstance(response, ConstantResponse | _AbstractRising):
        return
    with jax.ensure_compile_time_eval():
        values = concrete(response(jnp.asarray(_PROBED_AGES.copy())))
    if values is None:
        return
    if not (np.isfinite(values).all() and values[0] >= 0 and values[-1] > 0):
        raise InputError(f"the response must be finite, at least 0 and not always 0, but it starts at {values[0]:g}")
    if (falls := np.diff(values) < -8 * np.finfo(values.dtype).eps * values[1:]).any():
        age = _PROBED_AGES[first(falls)]
        raise InputError(f"the response falls after age {age:.3g}, so the clock would run backwards")


@final
class ConstantResponse(AbstractResponse):
    """h = 1: a shot acts at once, and the clock is compound Poisson with drift."""

    def __call__(self, age: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return jnp.ones_like(age, dtype=float)

    @property
    def rise_time(self) -> Float[ArrayLike, ""]:
        return np.inf


class _AbstractRising(AbstractResponse):
    """Rises from alpha to 1."""

    alpha: Float[Array, ""] = parameter(low=0.0, high=1.0)
    beta: Float[Array, ""] = parameter(low=0.0)

    def __init__(self, alpha: Float[ArrayLike, ""], beta: Float[ArrayLike, ""]):
        falling = "a falling or negative response would run the clock backwards"
        self.alpha = checked("alpha", alpha, at_least=0, at_most=1, max_ndim=0, hint=falling)
        self.beta = checked("beta", beta, above=0, max_ndim=0, hint=falling)

    @abc.abstractmethod
    def _absorbed(self, age: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The share of the delayed part."""

    def __call__(self, age: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return self.alpha + self.rise(age)

    def rise(self, age: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """h(age) - h(0)."""
        return (1 - self.alpha) * self._absorbed(jnp.asarray(age, float))


@final
class LinearResponse(_AbstractRising):
    """h(s) = alpha + (1 - alpha) min(s / beta, 1), with alpha in [0, 1] and beta > 0."""

    def _absorbed(self, age: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return jnp.minimum(age / self.beta, 1.0)

    @property
    def rise_time(self) -> Float[ArrayLike, ""]:
        return self.beta

    def kink_times(self) -> Float[Array, " n"]:
        return jnp.reshape(self.beta, 1)


@final
class ExponentialResponse(_AbstractRising):
    """h(s) = alpha + (1 - alpha)(1 - exp(-beta s)), with alpha in [0, 1] and beta > 0."""

    def _absorbed(self, age: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return -jnp.expm1(-self.beta * age)

    @property
    def rise_time(self) -> Float[ArrayLike, ""]:
        return 1 / self.beta


@final
class RationalResponse(_AbstractRising):
    """h(s) = alpha + (1 - alpha) s / (s + beta), with alpha in [0, 1] and beta > 0."""

    def _absorbed(self, age: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return age / (age + self.beta)

    @property
    def rise_time(self) -> Float[ArrayLike, ""]:
        return self.beta
