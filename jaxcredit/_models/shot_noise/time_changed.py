"""Names that default on one stochastic clock (Scherer, Schmid and Schmidt 2012)."""

import functools
import math
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import Numbers, concrete, whole_number
from ..._core.compilation import compiled
from ..._core.errors import InputError
from ..._core.parameters import parameter
from ..._market.survival import checked_times
from ..._numerics.smooth import epsilon, hinge, nudged, ratio
from ..._numerics.solvers.roots import find_root
from ..._numerics.transforms.laplace import CHECKED_NODES, Inversion, laplace_rule
from ..._processes.clock import ShotNoiseClock, check_clock, drawn_from, too_many_shots
from ..._processes.jumps import Erlang
from ..copulas.one_factor import is_cheap_in_time
from ..pools.model import AbstractPooledModel, explained
from ..pools.pool import AbstractPool, LargePool, Pool, Side, check_pool
from ..pools.simulation import first_passage
from . import clock_laws, clock_scenarios, death_chain
from .joint_model import AbstractJointModel, capped_count

_BISECTIONS = 36


@final
class TimeChanged(AbstractPooledModel, AbstractJointModel):
    """Name k defaults when the clock S, read at g_k(t), passes a unit exponential draw of its own.

    The time change g_k gives each name its curve exactly, so the clock sets the dependence alone.

    - A `LargePool` is priced by Laplace `inversion`, "euler" or "talbot", on `nodes` nodes.
    - A `Pool.homogeneous` is priced exactly.
    - Any other `Pool`, or a `GroupedPool`, is priced on fixed scenarios of up to `shots` shots.
      `refinement` multiplies their number.
    """

    pool: AbstractPool = parameter(free=False)
    clock: ShotNoiseClock = parameter()
    inversion: Inversion = eqx.field(static=True)  # type: ignore[misc]
    nodes: int | None = eqx.field(static=True)  # type: ignore[misc]
    shots: int = eqx.field(static=True)  # type: ignore[misc]
    refinement: int = eqx.field(static=True)  # type: ignore[misc]

    def __init__(
        self,
        pool: AbstractPool,
        clock: ShotNoiseClock,
        *,
        inversion: Inversion = "euler",
        nodes: int | None = None,
        shots: int = 32,
        refinement: int = 1,
    ):
        check_pool(pool)
        check_clock("clock", clock)
        if isinstance(pool, Pool) and pool.recovery_range is not None:
            raise InputError("recovery_range ties recoveries to a factor, so it is for factor models, not TimeChanged")
        laplace_rule(inversion, nodes)
        self.pool, self.clock, self.inversion, self.nodes = pool, clock, inversion, nodes
        self.shots = whole_number("shots", shots, at_least=2, at_most=128)
        self.refinement = whole_number("refinement", refinement, at_most=64)

    def time_change(self, t: Numbers) -> Float[Array, "..."]:
        """g(t), the clock time at which E exp(-S) is each name's survival probability. The name axis comes first."""
        return _time_change(self, checked_times(t))

    @property
    def _names(self) -> int:
        self._live_names()
        assert isinstance(self.pool, Pool)
        return self.pool.size

    @property
    def _is_homogeneous(self) -> bool:
        return (
            isinstance(self.pool, Pool) and self.pool.defaulted is None and self.pool.curves.batch_shape in ((), (1,))
        )

    def _clock_times(self, p: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return self.clock._time_of(-jnp.log1p(-nudged(p, 0.0, 1 - epsilon())))

    def _joint_survival(self, t: Float[Array, " names"]) -> Float[Array, ""]:
        assert isinstance(self.pool, Pool)
        p = jnp.broadcast_to(self.pool._probabilities(t), (t.size, t.size)).diagonal()
        return jnp.exp(-self.clock._joint_exponent(self._clock_times(p))) * jnp.all(self.pool._live | (t == 0))

    def _capped(self, t: Numbers, strikes: Numbers, side: Side) -> Float[Array, "..."]:
        return explained(self, super()._capped(t, strikes, side), checked_times(t))

    def _capped_live(self, t: Float[Array, " n"], strikes: Float[Array, " k"], side: Side) -> Float[Array, "n k"]:
        ledger, p = self.pool._ledger(side), self.pool._probabilities(t)
        total = ledger.most
        if isinstance(self.pool, LargePool):
            caps = ratio(strikes, total, strikes < total * (1 - 16 * epsilon()))
            return total * clock_laws.large_pool(self.clock, self._clock_times(p[0]), caps, self.inversion, self.nodes)
        if self._is_homogeneous:
            return capped_count(self._counts(p), total, strikes)
        if isinstance(self.pool, Pool):
            ledger.check_size(4 * clock_scenarios.BLOCK, identical=False)
            return self._average(lambda given, weights: ledger.capped(given, weights, strikes), p, ledger.amounts)

        def certain(given: Array, weights: Array) -> Array:
            return strikes - hinge(strikes[:, None] - (ledger.amounts @ given)[None], 0.0) @ weights

        return self._average(certain, p, ledger.amounts)

    def _count_law(self, t: Float[Array, " n"]) -> Float[Array, "n names+1"]:
        return self._counts(self.pool._probabilities(t))

    def _counts(self, p: Float[Array, "#names n"]) -> Float[Array, "n names+1"]:
        ledger = self.pool._ledger("loss").of_defaults()
        if self._is_homogeneous:
            return clock_laws.count_law(self.clock, ledger.amounts.size, self._clock_times(p[0]))
        ledger.check_size(4 * clock_scenarios.BLOCK, identical=False)
        shares = ledger.amounts / ledger.amounts.size
        law = self._average(ledger.counts, p, shares)
        return law - jax.lax.stop_gradient(jnp.minimum(law, 0.0))

    def _average(
        self, payoff: clock_scenarios.Payoff, p: Float[Array, "names n"], shares: Float[Array, " names"]
    ) -> Array:
        if isinstance(self.pool, Pool):
            # The curves of names that have defaulted must not stretch the scenarios.
            p = p * self.pool._live[:, None]
            plan = clock_scenarios.Plan((21 + 2 * math.isqrt(len(p))) * self.refinement, self.shots, self.refinement)
        else:
            plan = clock_scenarios.Plan(257, self.shots, 2 * self.refinement)
        return clock_scenarios.average(self.clock, plan, payoff, self._clock_times(p).T, shares, shares @ p)

    def _is_cheap_in_time(self) -> bool:
        closed = self._is_homogeneous and isinstance(self.clock.jumps, Erlang)
        return is_cheap_in_time(self.pool) or (closed and self._names <= 200)

    def _unhit(self, t: Float[Array, " n"], side: Side) -> Float[Array, " n"]:
        """The amount of a large pool that the drift alone takes."""
        drift = self.clock.mu * self._clock_times(self.pool._probabilities(t))
        return self.pool._ledger(side).amounts @ -jnp.expm1(-drift)

    def _least_loss(self, t: Float[Array, ""]) -> Float[Array, ""]:
        return self._unhit(t[None], "loss")[0]

    def _cap_kinks(self, caps: Float[Array, " k"], side: Side, horizon: Float[Array, ""]) -> Float[Array, " n"]:
        """When the loss of a large pool that no shot has hit reaches each cap."""
        if isinstance(self.pool, Pool):
            return jnp.zeros(0)
        quiet = functools.partial(self._unhit, side=side)
        crossed = (caps > 1e-6) & (caps < jax.lax.stop_gradient(quiet(horizon[None])))
        low = jnp.full_like(caps, 1e-12)
        return find_root(lambda t: jnp.where(crossed, quiet(t) - caps, t - horizon), low, 2 * horizon)

    def _fault(self, horizon: float) -> str | None:
        if isinstance(self.pool, LargePool):
            if self.inversion == "talbot":
                return "Talbot's contour fails for this clock, as it does for concentrated jumps; use inversion='euler'"
            return (
                "Euler summation has not converged, because the law of the clock is too concentrated; "
                f"give TimeChanged more nodes, such as nodes={4 * (self.nodes or CHECKED_NODES)}"
            )
        if (expected := concrete(self.clock.intensity * self.time_change(horizon))) is None:
            return None
        shots = float(expected.max())
        limit, advice = clock_scenarios.most_expected_shots(self.shots), "raise TimeChanged's shots, up to 128"
        if self._is_homogeneous:
            limit, advice = death_chain.MOST_SHOTS, "a LargePool has no such limit"
        return too_many_shots(f"intensity x g({horizon:g})", shots, limit, advice) if shots > limit else None

    def _default_times(self, key: PRNGKeyArray, paths: int, horizon: Float[Array, ""]) -> Float[Array, "paths names"]:
        """Bisection finds where the clock passes each threshold; a jump past several is a joint default."""
        (model, end), (for_clock, for_names) = jax.lax.stop_gradient((self, horizon)), jax.random.split(key)
        assert isinstance(model.pool, Pool)
        thresholds = jax.random.exponential(for_names, (paths, model.pool.size))
        last = 1.01 * model._clock_times(model.pool._probabilities(end[None]) * model.pool._live[:, None]).max()

        def halve(high: Array, step: Array) -> tuple[Array, None]:
            return jnp.where(model.clock._drawn(for_clock, high - step, last) < thresholds, high, high - step), None

        steps = last * 0.5 ** jnp.arange(1, _BISECTIONS + 1)
        passed = jax.lax.scan(halve, jnp.full_like(thresholds, last), steps)[0]
        drawn = model.clock._drawn(for_clock, passed[:, :1], last)
        return drawn_from(first_passage(model.pool, -jnp.expm1(-model.clock._hazard(passed)) + 0 * drawn, end), self)


@compiled
def _time_change(model: TimeChanged, t: Float[Array, "*times"]) -> Float[Array, "..."]:
    p = model.pool.curves.default_curve(t.ravel())
    return model._clock_times(p).reshape(p.shape[:-1] + t.shape)
