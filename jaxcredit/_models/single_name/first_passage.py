"""First passage of a firm value that is driven by a Levy process (Schoutens and Cariboni, chapter 4)."""

from collections.abc import Callable
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, PRNGKeyArray

from ..._core.batches import name_axes, over_names
from ..._core.checks import Numbers, common_shape, concrete, first, nan_where_invalid, of_type, subscript
from ..._core.compilation import compiled
from ..._core.diagnosis import limit_reached, nan_cause
from ..._core.errors import InputError
from ..._core.named import keeps_labels
from ..._core.parameters import parameter
from ..._core.trees import replaced
from ..._market.survival import AbstractSurvivalModel, on_own_kinks
from ..._numerics.guards import nudged
from ..._numerics.transforms.wiener_hopf import passage_probability
from ..._processes.basic import DerivedLaw
from ..._processes.law import Law
from ..._processes.levy import AbstractLevyProcess, Strip, Values, check_continues, check_process, law_of
from ..._processes.variance_gamma import VarianceGamma
from .firm import AbstractBarrierModel, Names, Times, checked_levels, checked_rate, distance_to_default
from .passage_methods import PIDE, DoubleLaplace, check_method, method_probability

_AROUND_THE_CUSP = np.array([-1 / 24, -1 / 300, 1 / 400, 1 / 24])
"""Years from it. They are uneven, so that no node of a symmetric rule falls on the cusp itself."""
_SLOWEST_FALL = 1e-6


@final
class _LogReturn(AbstractLevyProcess):
    """mu t + X_t; or mu t - X_t if X only rises, since its jumps are then the firm's losses."""

    process: AbstractLevyProcess
    mu: Float[ArrayLike, ""]

    @property
    def sign(self) -> float:
        return -1.0 if self.process.only_rises else 1.0

    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        return self.mu * z + self.process.exponent(self.sign * z)

    @property
    def strip(self) -> Strip:
        low, high = (jnp.asarray(end, float) for end in self.process.strip)
        return (-high, -low) if self.process.only_rises else (low, high)

    @property
    def drift(self) -> Float[ArrayLike, ""]:
        return self.mu + self.sign * law_of(self.process).drift

    def _law(self) -> Law:
        return _LogReturnLaw(self, self.process)


class _LogReturnLaw(DerivedLaw[_LogReturn]):
    def cdf(self, x: Values, t: Values) -> Values:
        below = self.inner.cdf(self.process.sign * (x - self.process.mu * t), t)
        return 1 - below if self.process.sign < 0 else below

    def increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        return self.process.mu * steps + self.process.sign * self.inner.increments(key, steps)


@compiled
def _upper_tail(process: AbstractLevyProcess) -> Array:
    return over_names(lambda one: jnp.asarray(one.strip[1], float), process, process.batch_shape)


def _check_drift_exists(process: AbstractLevyProcess) -> None:
    tail = None if process.only_rises else concrete(_upper_tail(process))
    if tail is not None and (tail <= 1).any():
        at = first(tail <= 1)
        condition = "theta nu + sigma^2 nu / 2 < 1 (M > 1)" if isinstance(process, VarianceGamma) else "a strip past 1"
        raise InputError(
            f"process{subscript(at)} has no risk-neutral drift, because E exp(X_1) is infinite: it needs {condition}, "
            f"but its upper tail falls at the rate {tail[at]:.4g}"
        )


@final
class FirstPassage(AbstractBarrierModel):
    """V_t = value x exp(mu t + X_t) defaults at `barrier`, with mu such that E V_t grows at `rate` - `payout`.

    X is `process`, such as `VarianceGamma`. One that only rises (`Gamma`, `InverseGaussian`, `CMY`)
    enters with a minus sign. `method` is None for Wiener-Hopf factorisation, or one of the book's:
    `DoubleLaplace()` for a process that only rises, `PIDE()` for variance gamma.
    """

    process: AbstractLevyProcess = parameter()
    value: Names = parameter(low=0.0, free=False)
    barrier: Names = parameter(low=0.0, free=False)
    rate: Names = parameter(free=False, scale=0.03)
    payout: Names = parameter(free=False, scale=0.03)
    method: DoubleLaplace | PIDE | None = None

    @keeps_labels
    def __init__(
        self,
        process: AbstractLevyProcess,
        value: Numbers,
        barrier: Numbers,
        rate: Numbers,
        *,
        payout: Numbers = 0.0,
        method: DoubleLaplace | PIDE | None = None,
    ):
        check_process(process)
        check_continues(process, "a first-passage probability")
        of_type("method", method, DoubleLaplace | PIDE | None, "None, DoubleLaplace() or PIDE()")
        if method is not None:
            check_method(method, process)
        _check_drift_exists(process)
        self.process, self.method = process, method
        self.value, self.barrier = checked_levels(value, barrier)
        self.rate, self.payout = checked_rate("rate", rate), checked_rate("payout", payout)

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        """The probability of no default up to t (years, at least 0). The name axes come first."""
        return self._converged(super().survival(t), t)

    def default_probability(self, t: Numbers) -> Float[Array, "..."]:
        """1 - survival(t)."""
        return self._converged(super().default_probability(t), t)

    def _converged(self, values: Array, t: Numbers) -> Array:
        """In a plain call a NaN is an error, unless it only marks a name that had already failed."""
        known = concrete(values)
        if known is not None and np.isnan(known).any() and not nan_cause(model=self, t=t):
            raise InputError(limit_reached(self, 0.0))
        return values

    @property
    def _dynamics_batch(self) -> tuple[int, ...]:
        return common_shape(process=self.process.batch_shape, rate=np.shape(self.rate), payout=np.shape(self.payout))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return common_shape(process=self._dynamics_batch, levels=name_axes((self.value, self.barrier)))

    @property
    def _log_return(self) -> _LogReturn:
        bare = _LogReturn(self.process, 0.0)
        mu = self.rate - self.payout - bare.exponent(jnp.ones(()))
        return replaced(bare, mu=nan_where_invalid(mu, jnp.asarray(bare.strip[1]) > 1))

    def _surface(self, x: Float[Array, " m"], t: Times, *, one_of_many: bool = False) -> Float[Array, "m n"]:
        """One name's default probabilities from each of the distances x."""
        process: Any = self._log_return
        usable = ~jnp.isnan(x)
        x = jnp.where(usable, x, 1.0)
        if (method := self.method) is None:
            terms = process.exponent, process.strip, jnp.asarray(process.drift)
            raw = passage_probability(
                *terms,
                x,
                t,
                one_sided=self.process.only_rises,
                trusted=law_of(process).is_trusted,
                one_of_many=one_of_many,
            )
        else:
            raw = jax.vmap(lambda one: method_probability(method, process, one, t))(x)
        return nan_where_invalid(nudged(raw, 0.0, 1.0), usable[:, None])

    def _curve(self, t: Times) -> Times:
        return self._surface(self._distance[None], t)[0]

    def kink_times(self) -> Float[Array, " n"]:
        """For one name, times that close in on the cusp at which a negative drift alone reaches the barrier."""
        return jnp.zeros(0) if self.batch_shape else self._cusp_times(self._distance)

    def _cusp_times(self, distance: Float[Array, ""]) -> Float[Array, " n"]:
        """With no such drift they lie beyond any contract."""
        fall = -jnp.asarray(self._log_return.drift)
        cusp = jnp.where(fall > _SLOWEST_FALL, distance, 1.0) / jnp.maximum(fall, _SLOWEST_FALL)
        return jnp.maximum(cusp + _AROUND_THE_CUSP.copy(), 0.0)

    def default_curve(self, t: Times) -> Float[Array, "*batch n"]:
        if self._dynamics_batch:
            return over_names(lambda one: one._curve(t), self, self.batch_shape, costly=True)
        # Firms that differ only in their distance to default share nearly all the work.
        return self._surface(self._distance.ravel(), t).reshape(*self.batch_shape, t.size)


@final
class _OneOfMany(AbstractSurvivalModel):
    """Under `vmap`, one of a batch of firms that differ only in their distance to default."""

    firms: FirstPassage
    distance: Float[Array, ""]

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        return 1 - self.default_probability(t)

    def default_curve(self, t: Times) -> Times:
        return self.firms._surface(self.distance[None], t, one_of_many=True)[0]

    def kink_times(self) -> Float[Array, " n"]:
        return self.firms._cusp_times(self.distance)


@on_own_kinks.register
def _(model: FirstPassage, function: Callable[[AbstractSurvivalModel], Any]) -> Any:
    batch = model.batch_shape
    if not batch or model._dynamics_batch:
        return over_names(function, model, batch, costly=True)
    distances = distance_to_default(model.value, model.barrier)
    rows = jax.vmap(lambda distance: function(_OneOfMany(model, distance)))(distances.ravel())
    return jax.tree.map(lambda leaf: leaf.reshape(batch + leaf.shape[1:]), rows)


@limit_reached.register
def _(model: FirstPassage, horizon: float) -> str:
    checked_levels(model.value, model.barrier)  # an edit may have broken either rule
    _check_drift_exists(model.process)
    if isinstance(model.method, DoubleLaplace):
        return "DoubleLaplace needs an upward drift, and more terms for a steep curve; or leave the method unset"
    if isinstance(model.method, PIDE):
        return "the PIDE's grid is too coarse for this firm; give it more points, or leave the method unset"
    return (
        "the first-passage probability does not converge, as when the firm's fall to the barrier is nearly sure, or "
        "when the exponent of a process of your own grows fast off the real axis; use sample_default_times"
    )
