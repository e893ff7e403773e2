"""Firm-value models driven by Brownian motion, and what all barrier models share."""

import abc
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.batches import over_names
from ..._core.checks import Numbers, checked, common_shape, concrete, first, nan_where_invalid, subscript
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.named import keeps_labels
from ..._core.parameters import parameter
from ..._core.trees import replaced
from ..._market.survival import checked_times
from ..._numerics.special.normal import normal_cdf
from ..._processes.basic import BrownianMotion
from ..._processes.law import Law
from ..._processes.levy import AbstractLevyProcess, law_of
from .model import AbstractDynamicModel, AbstractParametricModel

Names = Float[Array, "*batch"]
Times = Float[Array, " n"]


def checked_rate(name: str, rate: Numbers) -> Names:
    return checked(name, rate, at_least=-1, at_most=1, hint="write 3% as 0.03")


def checked_volatility(sigma: Numbers) -> Names:
    return checked("sigma", sigma, above=0, hint="write 25% as 0.25")


def checked_levels(value: Numbers, barrier: Numbers) -> tuple[Names, Names]:
    values, barriers = checked("value", value, above=0), checked("barrier", barrier, above=0)
    common_shape(value=values.shape, barrier=barriers.shape)
    known = concrete(values), concrete(barriers)
    if known[0] is not None and known[1] is not None:
        high, low = np.broadcast_arrays(known[0], known[1])
        if (low >= high).any():
            at = first(low >= high)
            raise InputError(
                f"barrier{subscript(at)} ({low[at]:g}) must be below the firm's value ({high[at]:g}), "
                "or the firm has already defaulted"
            )
    return values, barriers


def distance_to_default(value: Names, barrier: Names) -> Names:
    """log(value / barrier); NaN for a firm that starts in default."""
    value, barrier = jnp.broadcast_arrays(value, barrier)
    return nan_where_invalid(jnp.log(value / barrier), value > barrier)


class AbstractBarrierModel(AbstractDynamicModel):
    """Default is the first time that the firm's value falls to the barrier."""

    value: eqx.AbstractVar[Names]
    barrier: eqx.AbstractVar[Names]
    rate: eqx.AbstractVar[Names]

    def down_and_in(self, t: Numbers) -> Float[Array, "..."]:
        """Today's value, at the model's `rate`, of 1 paid at t if the barrier has been reached by then."""
        return _discounted(self, self.default_probability(t), checked_times(t))

    def down_and_out(self, t: Numbers) -> Float[Array, "..."]:
        """Today's value, at the model's `rate`, of 1 paid at t if the barrier has not been reached."""
        return _discounted(self, self.survival(t), checked_times(t))

    @property
    def _distance(self) -> Names:
        return distance_to_default(self.value, self.barrier)

    @property
    @abc.abstractmethod
    def _log_return(self) -> AbstractLevyProcess:
        """log(V_t / V_0) of one name, under the risk-neutral measure."""

    def _default_times(self, key: PRNGKeyArray, horizon: Array, paths: int, steps: int) -> Float[Array, " paths"]:
        law, length = law_of(self._log_return), horizon / steps

        def advance(state: tuple[Array, Array], now: tuple[Array, PRNGKeyArray]) -> Any:
            (x, time), (move, bridge) = state, jax.random.split(now[1])
            y = x + law.increments(move, jnp.full((paths, 1), length))[:, 0]
            crossed = y <= 0
            if law.is_brownian:
                chance = jnp.exp(-2 * x * y / (law.cumulant(2) * length))
                crossed |= jax.random.uniform(bridge, (paths,)) < chance
            return (y, nan_where_invalid(jnp.minimum(time, jnp.where(crossed, now[0], jnp.inf)), ~jnp.isnan(y))), None

        start = jnp.full(paths, self._distance), jnp.full(paths, jnp.inf)
        return jax.lax.scan(advance, start, ((jnp.arange(steps) + 0.5) * length, jax.random.split(key, steps)))[0][1]


class FirmDynamics(NamedTuple):
    """One firm's distance to default, log(value / barrier), and the law of its changes."""

    distance: Float[Array, ""]
    law: Law

    @classmethod
    def of(cls, model: AbstractBarrierModel) -> "FirmDynamics":
        return cls(model._distance, law_of(model._log_return))


@compiled
def _discounted(model: AbstractBarrierModel, amount: Array, t: Array) -> Array:
    rate = jnp.broadcast_to(model.rate, model.batch_shape)
    return amount * jnp.exp(-jnp.outer(rate, t)).reshape(amount.shape)


@final
class BlackCox(AbstractBarrierModel):
    """A lognormal firm value with drift `rate` and volatility `sigma`, and a constant `barrier` below it."""

    value: Names = parameter(low=0.0, free=False)
    barrier: Names = parameter(low=0.0, free=False)
    sigma: Names = parameter(low=0.0)
    rate: Names = parameter(free=False, scale=0.03)

    @keeps_labels
    def __init__(self, value: Numbers, barrier: Numbers, sigma: Numbers, rate: Numbers):
        self.value, self.barrier = checked_levels(value, barrier)
        self.sigma, self.rate = checked_volatility(sigma), checked_rate("rate", rate)

    @property
    def _log_return(self) -> AbstractLevyProcess:
        return replaced(BrownianMotion(), sigma=self.sigma, mu=self.rate - self.sigma**2 / 2)

    def _curve(self, t: Times) -> Times:
        x, drift, later = self._distance, self.rate - self.sigma**2 / 2, jnp.where(t == 0, 1.0, t)
        width = self.sigma * jnp.sqrt(later)
        mirrored = jnp.exp(log_ndtr((drift * later - x) / width) - 2 * drift * x / self.sigma**2)
        return (normal_cdf((-x - drift * later) / width) + mirrored) * (t != 0)


@final
class Merton(AbstractParametricModel):
    """A lognormal firm value, which defaults at t if it is then below the face value `debt`.

    `survival(t)` is N(d2) for debt that matures at t. Each t is another firm, so it need not fall
    with t; use `BlackCox` for a curve.
    """

    value: Names = parameter(low=0.0, free=False)
    debt: Names = parameter(low=0.0, free=False)
    sigma: Names = parameter(low=0.0)
    rate: Names = parameter(free=False, scale=0.03)

    @keeps_labels
    def __init__(self, value: Numbers, debt: Numbers, sigma: Numbers, rate: Numbers):
        self.value, self.debt = checked("value", value, above=0), checked("debt", debt, above=0)
        self.sigma, self.rate = checked_volatility(sigma), checked_rate("rate", rate)

    def equity_value(self, t: Numbers) -> Float[Array, "..."]:
        """The value of the shares when the debt matures at t > 0: a call on the firm."""
        return _claims(self, checked("t", t, above=0))[0]

    def debt_value(self, t: Numbers) -> Float[Array, "..."]:
        """The value of debt that matures at t > 0: the firm less its shares."""
        return _claims(self, checked("t", t, above=0))[1]

    def _d2(self, t: Float[Array, "*times"]) -> Float[Array, "*times"]:
        return (jnp.log(self.value / self.debt) + (self.rate - self.sigma**2 / 2) * t) / (self.sigma * jnp.sqrt(t))

    def _curve(self, t: Times) -> Times:
        return normal_cdf(-self._d2(jnp.where(t == 0, 1.0, t))) * (t != 0)


@within_domains
@compiled
def _claims(model: Merton, t: Float[Array, "*times"]) -> tuple[Array, Array]:
    def one(firm: Merton) -> tuple[Array, Array]:
        d2 = firm._d2(t)
        d1, repaid = d2 + firm.sigma * jnp.sqrt(t), firm.debt * jnp.exp(-firm.rate * t) * normal_cdf(d2)
        return firm.value * normal_cdf(d1) - repaid, firm.value * normal_cdf(-d1) + repaid

    return over_names(one, model, model.batch_shape)
