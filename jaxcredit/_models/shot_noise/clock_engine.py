"""What the engines of names on one clock and on several clocks share."""

import abc
import copy
import functools
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ..._core.precision import epsilon
from ..._numerics.guards import hinge, nudged
from ..._numerics.solvers.roots import find_root
from ..._processes.clock import drawn_from
from ..._processes.clock_law import ClockLaw
from ..._processes.clock_sum import ClockSum
from ..loss.amounts import Amounts, Side
from ..loss.ties import tied
from ..pools.engine import UNPLANNED
from ..pools.pooled import PooledEngine
from ..pools.simulation import first_passage
from . import default_sets
from .clock_slopes import Payoff

_BISECTIONS = 36


def large_groups_payoff(amounts: Amounts, strikes: Float[Array, " k"]) -> Payoff:
    """Given the clocks, the amount of large groups is certain."""

    def certain(given: Array, weights: Array) -> Array:
        return strikes - hinge(strikes[:, None] - (amounts.by_name @ given)[None], 0.0) @ weights

    return certain


class AbstractClockEngine(PooledEngine):
    """Names that default when their `clock`, read at a time of their own, passes an exponential draw."""

    clock: ClockLaw | ClockSum
    ranks: Int[Array, " k"] | None = None
    """The baskets on which the accuracy of `counts` is judged; by default, all."""

    @property
    def is_small(self) -> bool:
        return self.members.finite and self.members.size <= default_sets.most_names()

    @abc.abstractmethod
    def likeness(self, amounts: Amounts) -> Float[Array, " names"]:
        """Numbers that are equal for names that are alike but for their curves."""

    def clock_times(self, p: Float[Array, "*shape #names"]) -> Float[Array, "*shape #names"]:
        """The clock times by which the names have defaulted with probability p."""
        return self.clock.time_of(-jnp.log1p(-nudged(p, 0.0, 1 - epsilon())))

    def live_times(self, p: Float[Array, "names n"]) -> Float[Array, "n names"]:
        """The curves of names that have defaulted must not stretch the clock."""
        return self.clock_times((p * self.members.live[:, None]).T)

    def tied_times(self, p: Float[Array, "names n"], amounts: Amounts) -> Float[Array, "n names"]:
        return jax.vmap(tied, (0, None))(self.live_times(p), self.likeness(amounts))[0]

    def set_probabilities(self, p: Float[Array, "names n"], amounts: Amounts) -> Float[Array, "n sets"]:
        def on_date(times: Float[Array, " names"]) -> Float[Array, " sets"]:
            return default_sets.set_probabilities(self.clock, times)

        return jax.lax.map(jax.checkpoint(on_date), self.tied_times(p, amounts))

    def _for_ranks(self, ranks: Int[Array, " k"]) -> Self:
        engine = copy.copy(self)
        engine.ranks = ranks
        return engine

    def basket_counts(self, t: Float[Array, " n"], ranks: Int[Array, " k"]) -> Float[Array, "n names+1"]:
        return self._for_ranks(ranks).counts(self.members.probabilities(t))

    def kth_severity(self, t: Float[Array, " n"], ranks: Int[Array, " k"]) -> Float[Array, "n k"]:
        """The names' slopes only weight their losses here, so noise in them is no reason to refuse a price."""
        return PooledEngine.kth_severity(self._for_ranks(ranks[:0]), t, ranks)

    def joint_survival(self, t: Float[Array, " names"]) -> Float[Array, ""]:
        p = jnp.broadcast_to(self.members.probabilities(t), (t.size, t.size)).diagonal()
        return jnp.exp(-self.clock.joint_exponent(self.clock_times(p))) * jnp.all(self.members.live | (t == 0))

    def _unhit(self, t: Float[Array, " n"], side: Side) -> Float[Array, " n"]:
        """The amount of a large pool that the drift alone takes."""
        times = self.clock_times(self.members.probabilities(t).T)
        return -jnp.expm1(-jnp.broadcast_to(self.clock.mu, times.shape) * times) @ self.members.amounts(side).by_name

    def least_loss(self, t: Float[Array, ""]) -> Float[Array, ""]:
        return self._unhit(t[None], "loss")[0]

    def cap_kinks(self, caps: Float[Array, " k"], side: Side, horizon: Float[Array, ""]) -> Float[Array, " n"]:
        """When the loss of a large pool that no shot has hit reaches each cap."""
        if self.members.finite:
            return jnp.zeros(0)
        quiet = functools.partial(self._unhit, side=side)
        crossed = (caps > 1e-6) & (caps < jax.lax.stop_gradient(quiet(horizon[None])))
        low = jnp.full_like(caps, 1e-12)
        return find_root(lambda t: jnp.where(crossed, quiet(t) - caps, t - horizon), low, 2 * horizon)

    def default_times(self, key: PRNGKeyArray, paths: int, horizon: Float[Array, ""]) -> Float[Array, "paths names"]:
        """Bisection finds where the clock passes each threshold; a jump past several is a joint default."""
        (model, end), (for_clock, for_names) = jax.lax.stop_gradient((self.model, horizon)), jax.random.split(key)
        fixed = type(self)(model, UNPLANNED)
        clock, members = fixed.clock, fixed.members
        thresholds = jax.random.exponential(for_names, (paths, members.size))
        last = 1.01 * fixed.live_times(members.probabilities(end[None])).max()

        def halve(high: Array, step: Array) -> tuple[Array, None]:
            return jnp.where(clock.drawn(for_clock, high - step, last) < thresholds, high, high - step), None

        steps = last * 0.5 ** np.arange(1, _BISECTIONS + 1)
        passed = jax.lax.scan(halve, jnp.full_like(thresholds, last), steps)[0]
        drawn = clock.drawn(for_clock, passed, last)
        return drawn_from(first_passage(members, -jnp.expm1(-clock.hazard(passed)) + 0 * drawn, end), self.model)
