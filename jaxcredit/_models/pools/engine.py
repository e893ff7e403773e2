"""Engines: what instruments and measures ask of a portfolio model, beyond its public methods.

`engine_of(model, plan)` in `model.py` gives a model's engine. The one here serves a user's model, of which
only the public methods are known. The library's models have subclasses that know more.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ..._core.checks import concrete, nan_where_invalid
from ..._core.errors import InputError
from ..._core.hooks import is_taken
from ..._core.precision import epsilon
from ..._numerics.guards import ratio
from ..loss.amounts import Side
from ..loss.methods import LossMethod
from ..loss.planning import Variation
from .members import Members


class LossPlan(NamedTuple):
    """The static part of a pricing: the method for each side. None leaves the choice to compiled code.

    `moderate` says that correlations are far enough from 1 to need none of the code for that limit.
    `coarse` says that a large pool's rule need not split at every name's barrier.
    """

    loss: LossMethod | None = None
    recovery: LossMethod | None = None
    moderate: bool = False
    coarse: bool = False


UNPLANNED = LossPlan()
_PROBES = np.array([0.2, 0.5, 1.0])  # shares of a basket's life at which a user's model must have equal losses


class Engine:
    """A model and a plan. An engine is no pytree: pass those two to compiled code, and build it again there."""

    is_joint_law = True
    """False for a way of quoting, which can imply arbitrage and has no distribution."""

    members: Members | None = None
    """The pool, if the model couples the curves of one."""

    def __init__(self, model: Any, plan: LossPlan):
        self.model, self.plan = model, plan

    def planned(self, strikes: dict[Side, np.ndarray | None], variation: Variation = "fixed") -> LossPlan:
        """The plan for these sides and strikes, from the values known now. NaN is any strike, and None a grid."""
        return UNPLANNED

    def for_these_values(self) -> LossPlan:
        """The plan, narrowed to the parameters that the model has now. That makes a smaller program."""
        return self.plan

    def capped(self, t: Float[Array, "*times"], strikes: Float[Array, "*strikes"], side: Side) -> Float[Array, "..."]:
        """E min(amount by time t, strike), past defaults included."""
        return (self.model.capped_loss if side == "loss" else self.model.capped_recovery)(t, strikes)

    def capped_today(self, strikes: Float[Array, " k"], side: Side) -> Float[Array, "... k"]:
        """The same today, which needs no model."""
        return jnp.minimum(*jnp.broadcast_arrays(self.expected(jnp.zeros(1), side), strikes))

    def expected(self, t: Float[Array, "*times"], side: Side) -> Float[Array, "..."]:
        """The expected amount of the whole pool."""
        return (self.model.expected_loss if side == "loss" else self.model.expected_recovery)(t)

    def ceiling(self, side: Side) -> float | None:
        """A bound on the amount, so that higher strikes need no distribution; None if it is traced."""
        return 1.0

    def most(self, side: Side) -> Float[Array, ""]:
        """The same bound inside compiled code."""
        return jnp.ones(())

    def is_cheap_in_time(self) -> bool:
        """Whether pricers should evaluate it at every quadrature time, or interpolate between coupon dates."""
        return True

    def kink_times(self) -> Float[Array, " n"]:
        """The model's, unless its class uses that name for something else."""
        return jnp.zeros(0) if is_taken(self.model.__class__, "kink_times") else self.model.kink_times()

    def cap_kinks(self, caps: Float[Array, " k"], side: Side, horizon: Float[Array, ""]) -> Float[Array, " n"]:
        """Times, beside the model's `kink_times`, at which the rate of E min(amount, cap) jumps."""
        return jnp.zeros(0)

    def crossings(self, grid: Float[Array, " n"], among: list[int] | None = None) -> Float[Array, " count"]:
        """Times at which the order of default of two names can turn over.

        They are those of any two names `among` the given ones, or else of the names whose losses differ most.
        """
        return jnp.zeros(0)

    def least_loss(self, t: Float[Array, ""]) -> Float[Array, ""] | None:
        """The least loss of a large pool by time t, if that loss has a probability of its own."""
        return None

    def loss_lattice(self, t: Float[Array, ""]) -> tuple[int, Float[Array, ""]] | None:
        """The number of steps from the loss so far to the largest, and their size; None for a continuous loss."""
        return self.names(), self._mean_severity(t) / self.names()

    def fault(self, horizon: float) -> str | None:
        """Why valid parameters gave NaN up to this time, if the model has a limit that explains it."""
        return None

    def names(self) -> int:
        """The number of names, past defaults included. A pool of infinitely many raises an error."""
        return jax.eval_shape(lambda: self.model.default_count_distribution(np.ones(1))).shape[-1] - 1

    def live_names(self) -> int | None:
        """How many names can still default, or None if that is traced."""
        return self.names()

    def common_severity(self, horizon: Float[Array, ""]) -> Float[Array, ""] | None:
        """The loss that any default up to the horizon brings, per unit of one name's notional.

        None or NaN if it depends on the name or the time.
        """
        severity, names, t = self._mean_severity(horizon), self.names(), horizon * _PROBES
        start, one = self.model.expected_loss(np.zeros(1))[0], severity / names
        counts = self.model.default_count_distribution(t)
        # Only if all losses are equal does a single default always reach the mean one.
        reached = self.model.capped_loss(t, jnp.minimum(start + one, 1.0)[None])[:, 0] - start
        equal = reached >= one * ((1 - counts[:, 0]) * (1 - 1e-4) - 1e3 * epsilon())
        at_that_loss = one * (counts @ np.arange(names + 1.0))
        steady = jnp.abs(self.model.expected_loss(t) - start - at_that_loss) <= 1e-4 * at_that_loss + 1e3 * epsilon()
        return nan_where_invalid(severity, jnp.all(equal & steady))

    def _mean_severity(self, horizon: Float[Array, ""]) -> Float[Array, ""]:
        t = horizon * np.array([0.0, 1.0])
        counts = self.model.default_count_distribution(t)[1]
        defaults = counts @ jnp.arange(counts.size, dtype=float)
        return ratio((counts.size - 1) * jnp.diff(self.model.expected_loss(t))[0], defaults, defaults != 0)

    def check_basket(self, horizon: Float[Array, ""]) -> None:
        """In a plain call, refuse a model that cannot say what the kth default pays."""
        severity, mean = concrete(self.common_severity(horizon)), concrete(self._mean_severity(horizon))
        if severity is not None and mean is not None and np.isnan(severity) and not np.isnan(mean):
            raise InputError(f"{type(self.model).__name__} prices baskets only on names of equal recovery and notional")

    def basket_counts(self, t: Float[Array, " n"], ranks: Int[Array, " k"]) -> Float[Array, "n names+1"]:
        """The law of the number of defaults. It need be accurate only in the chances of reaching these ranks."""
        return self.model.default_count_distribution(t)

    def kth_severity(self, t: Float[Array, " n"], ranks: Int[Array, " k"]) -> Float[Array, "n k"]:
        """The mean loss of the kth name to default, given that it does so at t, when there is no common one."""
        raise InputError(f"{type(self.model).__name__} prices baskets only on names of equal recovery and notional")

    def default_times(self, key: PRNGKeyArray, paths: int, horizon: Float[Array, ""]) -> Float[Array, "paths names"]:
        """Simulated default times: infinite past the horizon, and 0 for names that have already defaulted."""
        raise InputError(f"{type(self.model).__name__} has no law of default times to simulate; use a OneFactor model")
