"""Names that default on several stochastic clocks (Scherer, Schmid and Schmidt 2012, footnote 3 and equation 17)."""

import copy
import dataclasses
import functools
from collections.abc import Sequence
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, concrete, first, nan_where_invalid, whole_number
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.labels import check_rows
from ..._core.parameters import parameter
from ..._market.survival import AbstractSurvivalModel, checked_times
from ..._processes.clock import ShotNoiseClock, check_clock
from ..._processes.clock_sum import ClockSum
from ..loss.amounts import Amounts, Side
from ..loss.methods import counting_all
from ..pools.engine import UNPLANNED, LossPlan
from ..pools.pool import AbstractPool, members_of
from ..pools.pooled import AbstractPooledModel, PooledEngine
from . import default_sets, slope_checks
from .clock_engine import AbstractClockEngine, large_groups_payoff
from .clock_slopes import Payoff
from .clock_sum_shots import ClockShots, slope_in_times
from .joint_model import AbstractJointModel
from .marked_shots import Effort, half_mean, halves_agree, over_strikes, scenario_fault
from .shot_points import BLOCK, SizeTable
from .slope_checks import Traded

_MOST_CLOCKS = 64
_SLOPE_SCATTER = slope_checks.Scatter(parts=2, tolerance=0.025)


@final
class MultiClock(AbstractPooledModel, AbstractJointModel):
    """Name k defaults when the sum over c of `loadings[k, c]` S_c, read at g_k(t), passes a unit exponential draw.

    The `clocks` S_c are independent: one for the market and one for each sector, say. `loadings` has a row for each
    name or group of the pool, or one row for all. The time change g_k gives each name its curve exactly.

    A `Pool` of up to 10 names is priced exactly. Any other pool is priced on fixed scenarios of up to `shots` shots,
    whose number `refinement` multiplies. A price or a first derivative on which two halves of them disagree is an
    error or NaN, and so is a second derivative.
    """

    pool: AbstractPool = parameter(free=False)
    clocks: tuple[ShotNoiseClock, ...] = parameter()
    loadings: Float[Array, "#names clocks"] = parameter(low=0.0, free=False, ndim=2)
    shots: int = eqx.field(static=True)  # type: ignore[misc]
    refinement: int = eqx.field(static=True)  # type: ignore[misc]

    def __init__(
        self,
        pool: AbstractPool,
        clocks: Sequence[ShotNoiseClock],
        loadings: Numbers,
        *,
        shots: int = 48,
        refinement: int = 1,
    ):
        self.pool, self.clocks = pool, tuple(clocks) if isinstance(clocks, Sequence) else (clocks,)
        count, members = whole_number("the number of clocks", len(self.clocks), at_most=_MOST_CLOCKS), members_of(pool)
        for clock in self.clocks:
            check_clock("each of clocks", clock)
        if members.recovery_range is not None:
            raise InputError("recovery_range ties recoveries to a factor, so it is for factor models, not MultiClock")
        check_rows(curves=pool.curves, loadings=loadings)
        given = checked("loadings", loadings, at_least=0)
        if given.shape not in ((count,), (1, count), (members.size, count)):
            raise InputError(
                f"loadings needs a column for each of the {count} clocks, and one row or a row for each of the "
                f"pool's {members.size} members; got shape {given.shape}"
            )
        self.loadings = given.reshape(-1, count)
        if (known := concrete(self.loadings)) is not None and (idle := known.sum(axis=1) == 0).any():
            raise InputError(f"row {first(idle)[0]} of loadings is all zero, so that name could never default")
        self.shots = whole_number("shots", shots, at_least=2, at_most=128)
        self.refinement = whole_number("refinement", refinement, at_most=64)

    def time_change(self, t: Numbers) -> Float[Array, "names *times"]:
        """g(t), the time at which each name's weighted clock gives it its survival probability."""
        return _time_change(self, checked_times(t))

    def _engine(self, plan: LossPlan) -> "MultiClockEngine":
        return MultiClockEngine(self, plan)

    def _joint_survival(self, t: Float[Array, " names"]) -> Float[Array, ""]:
        return MultiClockEngine(self, UNPLANNED).joint_survival(t)

    def _count_law(self, t: Float[Array, " n"]) -> Float[Array, "n names+1"]:
        engine = MultiClockEngine(self, UNPLANNED)
        return engine.counts(engine.members.probabilities(t))


@final
class _Repeated(AbstractSurvivalModel):
    """One curve for names that still differ, by their loadings."""

    curve: AbstractSurvivalModel
    names: int = eqx.field(static=True)

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        return 1 - self.default_probability(t)

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "names n"]:
        return jnp.tile(self.curve.default_curve(t).reshape(1, -1), (self.names, 1))

    def kink_times(self) -> Float[Array, " n"]:
        return self.curve.kink_times()


@final
class _ByClockTime(AbstractSurvivalModel):
    """Curves that rise with the names' clock times, and so cross where those do."""

    model: MultiClock

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        return 1 - self.default_probability(t)

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "names n"]:
        times = _time_change(self.model, t)
        return times / (1 + times)


class MultiClockEngine(AbstractClockEngine):
    model: MultiClock
    clock: ClockSum

    def __init__(self, model: MultiClock, plan: LossPlan):
        super().__init__(model, plan)
        members, self.effort = self.members, Effort(model.shots, model.refinement)
        if members.curves.batch_shape != (members.size,):
            self.members = dataclasses.replace(members, curves=_Repeated(members.curves, members.size))
        self.clock = ClockSum(model.clocks, jnp.broadcast_to(model.loadings, (members.size, len(model.clocks))))

    def likeness(self, amounts: Amounts) -> Float[Array, " names"]:
        """Powers of an irrational number keep different rows of loadings apart."""
        return amounts.by_name + self.clock.loadings @ np.exp(-np.arange(len(self.model.clocks)) / np.pi)

    def is_cheap_in_time(self) -> bool:
        return self.is_small or not self.members.finite

    def crossings(self, grid: Float[Array, " n"], among: list[int] | None = None) -> Float[Array, " count"]:
        """The order of two names turns over where their clock times cross, and not their curves."""
        by_time = copy.copy(self)
        by_time.members = dataclasses.replace(self.members, curves=_ByClockTime(self.model))
        return PooledEngine.crossings(by_time, grid, among)

    def capped_live(self, t: Float[Array, " n"], strikes: Float[Array, " k"], side: Side) -> Float[Array, "n k"]:
        amounts, p = self.members.amounts(side), self.members.probabilities(t)
        if self.is_small:
            return default_sets.capped(self.set_probabilities(p, amounts), amounts, strikes)
        payoff = large_groups_payoff(amounts, strikes)
        if self.members.finite:
            self.method(side).check_size(amounts.names, 4 * BLOCK)
            payoff = functools.partial(self.method(side).capped, amounts, strikes=strikes, widths=strikes)
        tranches = slope_checks.tranches(strikes, amounts)
        return self._average(payoff, p, amounts.by_name, tranches, over_strikes(strikes))

    def counts(self, p: Float[Array, "names n"]) -> Float[Array, "n names+1"]:
        names = self.names()
        amounts, method = self.members.amounts("loss").counted(), counting_all(names)
        if self.is_small:
            return default_sets.counts(self.set_probabilities(p, amounts), amounts)
        method.check_size(names, 4 * BLOCK)
        payoff, baskets = functools.partial(method.counts, amounts), slope_checks.baskets(names, self.ranks)
        law = self._average(payoff, p, amounts.by_name / names, baskets, baskets.layers)
        return law - jax.lax.stop_gradient(jnp.minimum(law, 0.0))

    def _average(
        self, payoff: Payoff, p: Float[Array, "names n"], shares: Array, traded: Traded, figures: Array
    ) -> Array:
        """The mean of the payoff on scenarios. Its slopes are checked on `traded`, and its values on `figures`."""
        tables = [SizeTable(law) for law in self.clock.laws]

        def with_control(given: Float[Array, "names block"], weights: Float[Array, " block"]) -> Array:
            return jnp.append(payoff(given, weights), shares @ given @ weights)

        def on_date(terms: tuple[Array, Array, Array]) -> Array:
            half, times, mean = terms
            slopes = slope_in_times(self.clock, tables, times, self.effort, half, with_control)
            return half_mean(ClockShots(self.clock, tables, times), self.effort, half, payoff, shares, mean, slopes)

        def by_halves(twice: Float[Array, "2 names n"]) -> Float[Array, "2 n width"]:
            both, dates = jnp.concatenate(twice, axis=1), twice.shape[-1]
            terms = jnp.repeat(jnp.arange(2), dates), self.live_times(both), shares @ both
            halves = jax.lax.map(on_date, terms).reshape(2, dates, -1)
            return nan_where_invalid(halves, halves_agree(halves, figures)[None])

        return slope_checks.checked_mean(by_halves, p, traded, _SLOPE_SCATTER)

    def fault(self, horizon: float) -> str | None:
        if self.is_small:
            return None
        for law in self.clock.laws:
            if concrete(law.sizes.is_smooth()) == 0:
                return (
                    f"this pool is priced on the quantiles of {type(law.jumps).__name__}, which do not give back its "
                    "laplace within 1e-4; the law must have no atoms, and the two methods must describe the same law"
                )
        times = self.model.time_change(horizon) * self.members.live
        if (expected := concrete(self.clock.intensities.sum() * times.max())) is None:
            return None
        return scenario_fault("MultiClock", f"the intensities' sum x g({horizon:g})", float(expected), self.effort)


@within_domains
@compiled
def _time_change(model: MultiClock, t: Float[Array, "*times"]) -> Float[Array, "names *times"]:
    engine = MultiClockEngine(model, UNPLANNED)
    return engine.clock_times(engine.members.probabilities(t.ravel()).T).T.reshape(-1, *t.shape)
