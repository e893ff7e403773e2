"""Laws of a forward spread about the value that today's curve gives it."""

import abc
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._core.batches import map_rows
from ..._core.checks import Numbers, checked, common_shape, one_of
from ..._core.errors import InputError
from ..._core.labels import check_rows
from ..._core.parameters import parameter
from ..._core.printing import Module
from ..._market.survival import AbstractSurvivalModel, as_survival_model
from ..._market.volatility import Underlying
from ..._numerics.guards import root_or_zero
from ..._processes.levy import AbstractLevyProcess
from ..._processes.multivariate import AbstractMultivariate
from ..pools.pool import AbstractPool
from ..pools.pooled import AbstractPooledModel
from .calls import Method, black, checked_method, unit_prices
from .delivery import Delivery
from .pedersen import integrated_premium

Values = Float[Array, "*shape"]
Curve = AbstractSurvivalModel | AbstractPool


def as_curve(curve: Any) -> Curve:
    """A pool, or else a survival model."""
    if isinstance(curve, AbstractPooledModel):
        return curve.pool
    return curve if isinstance(curve, AbstractPool) else as_survival_model("curve, unless it is a Pool,", curve)


def curve_axes(curve: Curve) -> tuple[int, ...]:
    """The name axes that a curve gives a result; a pool is one index."""
    return () if isinstance(curve, AbstractPool) else curve.batch_shape


class AbstractSpreadModel(Module):
    """Today's curve, and the law of a forward under the measure of its annuity."""

    curve: eqx.AbstractVar[Curve]
    underlying: eqx.AbstractVar[Underlying]

    @abc.abstractmethod
    def _unit_prices(self, k: Values, t: Float[Array, "*options"], call: Bool[Array, "*shape"]) -> Values:
        """Options on a forward of 1, at the log-strikes k, which have the name axes and then those of t."""

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The name axes."""
        return curve_axes(self.curve)

    def _premium(self, delivery: Delivery) -> Float[Array, "..."]:
        scale, forward, strike, call = delivery.exchange(self.underlying)
        return jnp.multiply(
            *jnp.broadcast_arrays(scale, undiscounted_options(self, forward, strike, delivery.expiry, call))
        )


def option_premium(model: AbstractSpreadModel, delivery: Delivery) -> Float[Array, "..."]:
    """Today's value of the options. A model's smile may add axes to theirs."""
    return jnp.add(*jnp.broadcast_arrays(model._premium(delivery), delivery.extra))


def undiscounted_options(
    model: AbstractSpreadModel, forward: Values, strike: Values, t: Float[Array, "*options"], call: Array
) -> Values:
    """Calls and puts on a forward. One whose forward or strike is not positive has no time value."""
    forward, strike, call = jnp.broadcast_arrays(forward, strike, call)
    sure = (forward <= 0) | (strike <= 0)
    k = jnp.log(jnp.where(sure, 1.0, strike) / jnp.where(sure, 1.0, forward))
    gain = jnp.where(call, forward - strike, strike - forward)
    unit, forward = jnp.broadcast_arrays(model._unit_prices(k, t, call), forward)
    return jnp.where(sure, jnp.where(gain > 0, gain, 0.0), forward * unit)


def _checked_volatility(volatility: Numbers) -> Float[Array, "..."]:
    return checked("volatility", volatility, at_least=0, below=20, hint="write 50% as 0.5")


@final
class Black(AbstractSpreadModel):
    """A lognormal forward spread, with `volatility` of at least 0 a year (0.5 for 50%).

    `curve` is a survival model, or for an index option a `Pool`. An array of volatilities
    broadcasts against the result, so it can hold a smile. With `underlying="price"` the forward
    price of an index is lognormal instead, as high-yield options are often quoted.
    """

    curve: Curve = parameter(free=False)
    underlying: Underlying = eqx.field(static=True)  # type: ignore[misc]
    volatility: Float[Array, "..."] = parameter(low=0.0)

    def __init__(self, curve: Any, volatility: Numbers, *, underlying: Underlying = "spread"):
        one_of("underlying", underlying, ("spread", "price"))
        check_rows(curve=curve, volatility=volatility)
        self.curve, self.underlying = as_curve(curve), underlying
        self.volatility = _checked_volatility(volatility)

    def _unit_prices(self, k: Values, t: Float[Array, "*options"], call: Bool[Array, "*shape"]) -> Values:
        common_shape(options=k.shape, volatility=self.volatility.shape)
        k, t, call, volatility = jnp.broadcast_arrays(k, t, call, self.volatility)
        return black(k, volatility * root_or_zero(t), call)


@final
class Pedersen(AbstractSpreadModel):
    """A lognormal quoted spread of an index at expiry, with the option's exact payoff integrated over it.

    `curve` is a survival model or a `Pool`, and `volatility` is as in `Black`. The spread's mean is the one
    that gives the index, with its defaults before expiry, today's forward value. Unlike Black's
    approximation, it lets the annuity fall as the spread rises.
    """

    curve: Curve = parameter(free=False)
    underlying: Underlying = eqx.field(static=True, repr=False)  # type: ignore[misc]
    volatility: Float[Array, "..."] = parameter(low=0.0)

    def __init__(self, curve: Any, volatility: Numbers):
        check_rows(curve=curve, volatility=volatility)
        self.curve, self.underlying, self.volatility = as_curve(curve), "spread", _checked_volatility(volatility)

    def _unit_prices(self, k: Values, t: Float[Array, "*options"], call: Bool[Array, "*shape"]) -> Values:
        raise InputError("Pedersen's model is for index options; use Black or LevySpread")

    def _premium(self, delivery: Delivery) -> Float[Array, "..."]:
        common_shape(options=delivery.cash.shape, volatility=self.volatility.shape)
        volatility, t, _ = jnp.broadcast_arrays(self.volatility, delivery.expiry, delivery.cash)
        return integrated_premium(delivery, volatility * root_or_zero(t))


@final
class LevySpread(AbstractSpreadModel):
    """The forward spread at expiry T is today's times exp(omega T + X_T), with omega keeping its mean.

    `process` is a Levy process such as `VarianceGamma`. A `MultivariateVG` gives each name of
    `curve` its own marginal, so that `calibrate` fits them together with one nu. `method` is as
    in `call_price`.
    """

    curve: Curve = parameter(free=False)
    method: Method  # type: ignore[misc]
    underlying: Underlying = eqx.field(static=True, repr=False)  # type: ignore[misc]
    process: AbstractLevyProcess | AbstractMultivariate = parameter()

    def __init__(
        self, curve: Any, process: AbstractLevyProcess | AbstractMultivariate, *, method: Method | None = None
    ):
        check_rows(curve=curve, process=process)
        self.curve, self.process, self.underlying = as_curve(curve), process, "spread"
        self.method = checked_method(self._marginals, method)
        common_shape(
            "give one process, or one a name", curve=curve_axes(self.curve), process=self._marginals.batch_shape
        )

    @property
    def _marginals(self) -> AbstractLevyProcess:
        return self.process.marginals if isinstance(self.process, AbstractMultivariate) else self.process

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return jnp.broadcast_shapes(curve_axes(self.curve), self._marginals.batch_shape)

    def _unit_prices(self, k: Values, t: Float[Array, "*options"], call: Bool[Array, "*shape"]) -> Values:
        if not self._marginals.batch_shape:
            return unit_prices(self._marginals, k, t, call, self.method)
        names, own = k.shape[: k.ndim - t.ndim], k.shape[k.ndim - t.ndim :]
        rows = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, names).ravel(), self._marginals)
        terms = rows, k.reshape(-1, *own), call.reshape(-1, *own)
        return map_rows(lambda r: unit_prices(r[0], r[1], t, r[2], self.method), terms, costly=False).reshape(k.shape)
