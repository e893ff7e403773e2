"""The portfolio-model interface."""

import abc
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, concrete, of_type
from ..._core.diagnosis import limit_reached, refuse_nan
from ..._core.errors import InputError
from ..._core.hooks import free_for_fields
from ..._core.jax_versions import host_method
from ..._core.printing import Module
from .engine import UNPLANNED, Engine, LossPlan


class AbstractPortfolioModel(Module):
    """A joint law of defaults. Amounts are shares of the pool's original notional.

    A model of your own prices tranches once it has `capped_loss` and `capped_recovery`.
    Both are called with vectors, and must be right at t = 0.
    """

    def __init_subclass__(cls, **options: Any):
        super().__init_subclass__(**options)
        free_for_fields(cls, ("kink_times",))

    @abc.abstractmethod
    def capped_loss(self, t: Numbers, strikes: Numbers) -> Float[Array, "..."]:
        """E min(loss by time t, strike)."""

    @abc.abstractmethod
    def capped_recovery(self, t: Numbers, strikes: Numbers) -> Float[Array, "..."]:
        """E min(amount recovered by time t, strike), which writes tranches down from the top."""

    @abc.abstractmethod
    def default_count_distribution(self, t: Numbers) -> Float[Array, "*times names+1"]:
        """The probabilities of 0, 1, 2, ... defaults between today and t."""

    def expected_loss(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected loss of the whole pool."""
        return self.capped_loss(t, np.ones(1))[..., 0]

    def expected_recovery(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected recovered amount of the whole pool."""
        return self.capped_recovery(t, np.ones(1))[..., 0]

    def kink_times(self) -> Float[Array, " n"]:
        """The times at which default rates jump; pricers cut their integrals there."""
        return jnp.zeros(0)

    @host_method
    def _engine(self, plan: LossPlan) -> Engine:
        return Engine(self, plan)


def engine_of(model: AbstractPortfolioModel, plan: LossPlan = UNPLANNED, *, role: str = "model") -> Engine:
    """The engine that prices a portfolio model under a plan. Anything else is refused, as the named argument."""
    of_type(role, model, AbstractPortfolioModel, "a portfolio model such as OneFactor")
    return model._engine(plan)


@limit_reached.register
def _limit_reached(model: AbstractPortfolioModel, horizon: float) -> str | None:
    return engine_of(model).fault(horizon)


def checked_strikes(strikes: Numbers) -> Float[Array, "..."]:
    return checked("strikes", strikes, at_least=0, at_most=1, hint="write 3% as 0.03")


def explained(model: AbstractPortfolioModel, result: Array, t: Array) -> Array:
    """The result; but in a plain call, a NaN is an error that names its cause."""
    known, times = concrete(result), concrete(t)
    if known is not None and times is not None and np.isnan(known).any():
        refuse_nan(model=model)
        fault = engine_of(model).fault(float(times.max()))
        raise InputError(fault or "the model gives a value that is not finite; check its parameters")
    return result
