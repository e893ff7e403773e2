"""Piecewise-constant hazard curves, on which CDS legs are exact."""

import abc
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.checks import Numbers, checked, checked_recovery, common_shape
from .._core.compilation import compiled
from .._core.domains import within_domains
from .._core.errors import InputError
from .._core.labels import (
    Labels,
    attach_labels,
    attached_labels,
    axis_labels,
    check_order,
    checked_labels,
    label_text,
    pandas_index,
    pandas_module,
)
from .._core.parameters import Domain, bounded, declared, parameter
from .._core.trees import replaced
from .named_curves import AbstractPillars, checked_pillars, label_names
from .piecewise import integrated, time_spent
from .survival import AbstractSurvivalModel, checked_times, on_own_kinks


class AbstractHazard(AbstractSurvivalModel):
    """A deterministic hazard rate that is constant between kinks."""

    @abc.abstractmethod
    def integrated_hazard(self, t: Float[Array, "*times"]) -> Float[Array, "..."]:
        """The integrated hazard."""

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        """The probability of no default up to t (years, at least 0). The name axes come first."""
        return _survival(self, checked_times(t))

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "*batch n"]:
        return -jnp.expm1(-self.integrated_hazard(t))


@within_domains
@compiled
def _survival(curve: AbstractHazard, t: Float[Array, "*times"]) -> Float[Array, "..."]:
    return jnp.exp(-curve.integrated_hazard(t))


@final
class FlatHazard(AbstractHazard):
    """Q(t) = exp(-hazard t), for a hazard of at least 0 a year. An array is a batch of names.

    `names`, or the index of a pandas Series, labels a list of them.
    """

    hazard: Float[Array, "*batch"] = parameter(low=0.0)

    def __init__(self, hazard: Numbers, *, names: Sequence[Hashable] | None = None):
        self.hazard = checked("hazard", hazard, at_least=0)
        if names is None and len(axes := axis_labels(hazard)) == 1:
            names = axes[0]
        if names is not None:
            if self.hazard.ndim != 1:
                raise InputError(f"names label a list of hazards, but hazard has shape {self.hazard.shape}")
            attach_labels(self, checked_labels("names", names, self.hazard.size))

    @property
    def names(self) -> Labels | None:
        """The labels of the names, if they were given. A copy, such as `jit` makes, has none."""
        return attached_labels(self)

    def to_pandas(self) -> Any:
        """The hazards as a Series, with an entry a name."""
        if self.hazard.ndim > 1:
            raise InputError(f"a Series holds one list of names, but hazard has shape {self.hazard.shape}")
        return pandas_module().Series(np.atleast_1d(self.hazard), pandas_index(self.names), name="hazard")

    def _printed_fields(self) -> Iterator[tuple[str, Any]]:
        if self.names is not None:
            yield "names", [label_text(name) for name in self.names]
        yield from super()._printed_fields()

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return jnp.shape(self.hazard)

    def integrated_hazard(self, t: Float[Array, "*times"]) -> Float[Array, "..."]:
        return jnp.outer(self.hazard, t).reshape(self.batch_shape + t.shape)

    def with_hazard_scaled(self, factor: Float[Array, ""]) -> Self:
        return replaced(self, hazard=self.hazard * factor)


@final
class HazardCurve(AbstractPillars, AbstractHazard):
    """`hazards[..., k]` holds from `times[k - 1]` (or 0) to `times[k]`, and the last one for ever.

    Leading axes of `hazards` are names, which `names` or a DataFrame's index labels. A negative
    hazard is an arbitrage, and is refused unless `allow_negative` is set.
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

    def hazard(self, t: Numbers) -> Float[Array, "..."]:
        """The hazard rate at t; at a pillar, that of the interval that ends there."""
        return _hazard(self, checked_times(t))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.hazards.shape[:-1]

    def integrated_hazard(self, t: Float[Array, "*times"]) -> Float[Array, "..."]:
        return integrated(self.times, self.hazards, t)

    def kink_times(self) -> Float[Array, " n"]:
        return self.times[..., :-1].ravel()

    def with_hazard_scaled(self, factor: Float[Array, ""]) -> Self:
        return replaced(self, hazards=self.hazards * factor)


@on_own_kinks.register
def _(model: HazardCurve, function: Callable[[AbstractSurvivalModel], Any]) -> Any:
    """Curves stacked by `vmap` carry their own pillars."""
    return jax.vmap(lambda one: on_own_kinks(one, function))(model) if model.times.ndim > 1 else function(model)


def unchecked_curve(times: Array, hazards: Array, *, allow_negative: bool = False) -> HazardCurve:
    """A curve from a solver's arrays, in which a name that has failed is NaN."""
    return replaced(object.__new__(HazardCurve), times=times, hazards=hazards, _allows_negative=allow_negative)


@within_domains
@compiled
def _hazard(curve: HazardCurve, t: Float[Array, "*times"]) -> Float[Array, "..."]:
    def one(times: Float[Array, " pillars"], hazards: Float[Array, " pillars"]) -> Float[Array, " m"]:
        entered = jnp.sum(time_spent(times, t.ravel()) > 0, axis=0)
        return hazards[jnp.maximum(entered - 1, 0)] + 0 * t.ravel()

    return jnp.vectorize(one, signature="(n),(n)->(m)")(curve.times, curve.hazards).reshape(curve.batch_shape + t.shape)


def credit_triangle(spread: Numbers, *, recovery: Numbers = 0.4) -> FlatHazard:
    """The curve with hazard spread / (1 - recovery): exact for a continuous premium, else close."""
    spreads, recoveries = checked("spread", spread, at_least=0), checked_recovery(recovery)
    common_shape(spread=spreads.shape, recovery=recoveries.shape)
    spreads, recoveries = jnp.broadcast_arrays(spreads, recoveries)
    axes = axis_labels(spread)
    check_order(axes, "the spreads", recovery=recovery)
    return FlatHazard(spreads / (1 - recoveries), names=axes[0] if len(axes) == spreads.ndim == 1 else None)
