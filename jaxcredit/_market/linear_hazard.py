"""A hazard rate that is linear between pillars."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core.checks import Numbers
from .._core.compilation import compiled
from .._core.domains import within_domains
from .._core.parameters import Domain, bounded, declared
from .._core.trees import replaced
from .named_curves import AbstractPillars, checked_pillars, label_names
from .piecewise import time_spent
from .survival import AbstractSurvivalModel, checked_times, on_own_kinks


@final
class LinearHazard(AbstractPillars, AbstractSurvivalModel):
    """The hazard is `hazards[..., k]` at `times[k]`, linear in between, and flat before the first and after the last.

    Leading axes of `hazards` are names. A negative hazard is refused unless `allow_negative` is set.
    """

    times: Float[Array, " pillars"] = bounded(low=0.0, increasing=True)
    hazards: Float[Array, "*batch pillars"] = declared(Domain(low=0.0, ndim=1, unless="_allows_negative"))
    _allows_negative: bool = eqx.field(static=True, repr=False)  # type: ignore[misc]

    def __init__(
        self, times: Numbers, hazards: Numbers, *, allow_negative: bool = False, names: Sequence[Hashable] | None = None
    ):
        self._allows_negative = bool(allow_negative)
        self.times, self.hazards = checked_pillars(times, hazards, allow_negative=allow_negative)
        label_names(self, names, hazards)

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        """The probability of no default up to t (years, at least 0). The name axes come first."""
        return _survival(self, checked_times(t))

    def hazard(self, t: Numbers) -> Float[Array, "..."]:
        """The hazard rate at t."""
        return _hazard(self, checked_times(t))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.hazards.shape[:-1]

    def _exponent(self, t: Float[Array, " n"]) -> Float[Array, "*batch n"]:
        """Curves stacked by `vmap` carry their own pillars."""
        if self.times.ndim == 1:
            return self.hazards @ _integrated_shares(jnp.asarray(self.times), t)
        return jax.vmap(lambda one: one._exponent(t))(self)

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "*batch n"]:
        return -jnp.expm1(-self._exponent(t))

    def kink_times(self) -> Float[Array, " n"]:
        return self.times.ravel()

    def with_hazard_scaled(self, factor: Float[Array, ""]) -> Self:
        return replaced(self, hazards=self.hazards * factor)


def _integrated_shares(times: Float[Array, " pillars"], t: Float[Array, " n"]) -> Float[Array, "pillars n"]:
    """The integral up to t of each pillar's share in the hazard, which rises to 1 at that pillar and falls after it."""
    spent = time_spent(jnp.append(times, times[-1]), t)
    rising = spent[1:-1] ** 2 / (2 * jnp.diff(times)[:, None])
    return jnp.concatenate([spent[:1], rising]) + jnp.concatenate([spent[1:-1] - rising, spent[-1:]])


def unchecked_linear(times: Array, hazards: Array, *, allow_negative: bool = False) -> LinearHazard:
    """A curve from a solver's arrays, in which a name that has failed is NaN."""
    return replaced(object.__new__(LinearHazard), times=times, hazards=hazards, _allows_negative=allow_negative)


@on_own_kinks.register
def _(model: LinearHazard, function: Callable[[AbstractSurvivalModel], Any]) -> Any:
    return jax.vmap(lambda one: on_own_kinks(one, function))(model) if model.times.ndim > 1 else function(model)


@within_domains
@compiled
def _survival(curve: LinearHazard, t: Float[Array, "*times"]) -> Float[Array, "..."]:
    return jnp.exp(-curve._exponent(t.ravel())).reshape(curve.batch_shape + t.shape)


@within_domains
@compiled
def _hazard(curve: LinearHazard, t: Float[Array, "*times"]) -> Float[Array, "..."]:
    return jax.jvp(curve._exponent, (t.ravel(),), (jnp.ones(t.size),))[1].reshape(curve.batch_shape + t.shape)
