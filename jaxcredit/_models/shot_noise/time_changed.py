"""Names that default on one stochastic clock (Scherer, Schmid and Schmidt 2012)."""

import functools
import math
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._core.checks import Numbers, concrete, nan_where_invalid, whole_number
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.parameters import parameter
from ..._core.precision import epsilon
from ..._market.survival import checked_times
from ..._numerics.guards import ratio
from ..._numerics.transforms.laplace import CHECKED_NODES, Inversion, laplace_rule
from ..._processes.clock import ShotNoiseClock, check_clock, too_many_shots
from ..._processes.clock_law import ClockLaw
from ..loss.amounts import Amounts, Side
from ..loss.methods import LossLaw, LossMethod, counting_all
from ..pools.engine import UNPLANNED, LossPlan
from ..pools.pool import AbstractPool, members_of
from ..pools.pooled import AbstractPooledModel
from . import clock_laws, clock_scenarios, death_chain, default_sets, ordered_chain, slope_checks
from .clock_engine import AbstractClockEngine, large_groups_payoff
from .clock_slopes import PARTS, Payoff
from .joint_model import AbstractJointModel, capped_count
from .shot_counts import most_expected_shots
from .shot_points import BLOCK
from .slope_checks import Traded

_TOLERANCE = 0.0015  # for the standard error of a probability, or of a tranche's expected loss over its width
_THINNEST = 0.03  # a thinner tranche is judged as if it were this wide
_SLOPE_SCATTER = slope_checks.Scatter(PARTS, tolerance=0.02)


@final
class TimeChanged(AbstractPooledModel, AbstractJointModel):
    """Name k defaults when the clock S, read at g_k(t), passes a unit exponential draw of its own.

    The time change g_k gives each name its curve exactly, so the clock sets the dependence alone.

    - A `LargePool` is priced by Laplace `inversion`, "euler" or "talbot", on `nodes` nodes.
    - A `Pool.homogeneous` is priced exactly, and so is any `Pool` of up to 10 names.
    - So is a larger one under a `ConstantResponse`, with up to `shots` shots between two names' times.
    - Any other `Pool`, or a `GroupedPool`, is priced on fixed scenarios of up to `shots` shots.
      `refinement` multiplies their number. These give first derivatives in the curves, and NaN for second ones.
      A price or a first derivative on which they scatter too widely is an error or NaN; then raise `refinement`.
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
        check_clock("clock", clock)
        if members_of(pool).recovery_range is not None:
            raise InputError("recovery_range ties recoveries to a factor, so it is for factor models, not TimeChanged")
        laplace_rule(inversion, nodes)
        self.pool, self.clock, self.inversion, self.nodes = pool, clock, inversion, nodes
        self.shots = whole_number("shots", shots, at_least=2, at_most=128)
        self.refinement = whole_number("refinement", refinement, at_most=64)

    def time_change(self, t: Numbers) -> Float[Array, "..."]:
        """g(t), the clock time at which E exp(-S) is each name's survival probability. The name axis comes first."""
        return _time_change(self, checked_times(t))

    def _engine(self, plan: LossPlan) -> "ClockEngine":
        return ClockEngine(self, plan)

    def _joint_survival(self, t: Float[Array, " names"]) -> Float[Array, ""]:
        return ClockEngine(self, UNPLANNED).joint_survival(t)

    def _count_law(self, t: Float[Array, " n"]) -> Float[Array, "n names+1"]:
        engine = ClockEngine(self, UNPLANNED)
        return engine.counts(engine.members.probabilities(t))


class ClockEngine(AbstractClockEngine):
    """Chooses among inversion, the exact methods and scenarios, by the members of the pool."""

    model: TimeChanged
    clock: ClockLaw

    def __init__(self, model: TimeChanged, plan: LossPlan):
        super().__init__(model, plan)
        self.clock = ClockLaw(model.clock)

    @property
    def _is_one_large_group(self) -> bool:
        return not self.members.finite and self.members.notionals is None

    @property
    def _is_homogeneous(self) -> bool:
        return self.members.finite and self.members.one_curve

    def _has_chain(self, method: LossMethod) -> bool:
        return self.clock.acts_at_once and ordered_chain.is_affordable(self.members.size, method.most_states)

    def likeness(self, amounts: Amounts) -> Float[Array, " names"]:
        return amounts.by_name

    def capped_live(self, t: Float[Array, " n"], strikes: Float[Array, " k"], side: Side) -> Float[Array, "n k"]:
        amounts, p = self.members.amounts(side), self.members.probabilities(t)
        total = amounts.most
        if self._is_one_large_group:
            caps = ratio(strikes, total, strikes < total * (1 - 16 * epsilon()))
            options = self.model.inversion, self.model.nodes
            return total * clock_laws.large_pool(self.clock, self.clock_times(p[0]), caps, *options)
        if self._is_homogeneous:
            return capped_count(self.counts(p), total, strikes)
        tranches = slope_checks.tranches(strikes, amounts)
        if not self.members.finite:
            return self._average(
                large_groups_payoff(amounts, strikes), p, amounts.by_name, tranches, is_capped=strikes > 0
            )
        if self.is_small:
            return default_sets.capped(self.set_probabilities(p, amounts), amounts, strikes)
        method = self.method(side)
        if self._has_chain(method):
            return jax.vmap(lambda law: method.capped_from(amounts, law, strikes))(self._chain(p, amounts, method))
        method.check_size(amounts.names, 4 * BLOCK)
        payoff = functools.partial(method.capped, amounts, strikes=strikes, widths=strikes)
        return self._average(payoff, p, amounts.by_name, tranches, is_capped=strikes > 0)

    def counts(self, p: Float[Array, "#names n"]) -> Float[Array, "n names+1"]:
        names = self.names()
        if self._is_homogeneous:
            return clock_laws.count_law(self.clock, names, self.clock_times(p[0]))
        amounts, method = self.members.amounts("loss").counted(), counting_all(names)
        if self.is_small:
            return default_sets.counts(self.set_probabilities(p, amounts), amounts)
        if self._has_chain(method):
            return self._chain(p, amounts, method).probabilities
        method.check_size(names, 4 * BLOCK)
        payoff = functools.partial(method.counts, amounts)
        law = self._average(payoff, p, amounts.by_name / names, slope_checks.baskets(names, self.ranks))
        return law - jax.lax.stop_gradient(jnp.minimum(law, 0.0))

    def _chain(self, p: Float[Array, "names n"], amounts: Amounts, method: LossMethod) -> LossLaw:
        times, steps = self.tied_times(p, amounts), method.steps(amounts)
        return ordered_chain.loss_laws(self.clock, times, steps, method.most_states, self.model.shots)

    def _average(
        self,
        payoff: Payoff,
        p: Float[Array, "names n"],
        shares: Float[Array, " names"],
        traded: Traded,
        is_capped: Bool[Array, " k"] | bool = False,
    ) -> Array:
        """The mean of the payoff on scenarios. It and its slopes are checked on what is `traded`."""
        shots, refinement, finite = self.model.shots, self.model.refinement, self.members.finite
        sizes = (21 + 2 * math.isqrt(len(p))) * refinement if finite else 257
        resolution = clock_scenarios.Resolution(sizes, shots, refinement if finite else 2 * refinement, finite)

        def by_parts(copies: Float[Array, "parts names n"]) -> Float[Array, "parts n width"]:
            times, means = jax.vmap(self.live_times, out_axes=1)(copies), shares @ copies.mean(axis=0)
            found = clock_scenarios.average(self.clock, resolution, payoff, times, shares, means, is_capped)
            allowed = _TOLERANCE * jnp.maximum(traded.widths, _THINNEST)
            is_accurate = (found.standard_errors(traded.layers) <= allowed[None]).all(axis=1)
            return nan_where_invalid(found.values, is_accurate[:, None, None]).swapaxes(0, 1)

        return slope_checks.checked_mean(by_parts, p, traded, _SLOPE_SCATTER)

    def is_cheap_in_time(self) -> bool:
        closed = self._is_homogeneous and self.clock.sizes.stages is not None
        return super().is_cheap_in_time() or (closed and self.names() <= 200)

    def fault(self, horizon: float) -> str | None:
        model = self.model
        if self._is_one_large_group:
            if model.inversion == "talbot":
                return "Talbot's contour fails for this clock, as it does for concentrated jumps; use inversion='euler'"
            return (
                "Euler summation has not converged, because the law of the clock is too concentrated; "
                f"give TimeChanged more nodes, such as nodes={4 * (model.nodes or CHECKED_NODES)}"
            )
        if self.is_small and not self._is_homogeneous:
            return None
        if concrete(self.clock.sizes.is_smooth()) == 0:
            return (
                f"this pool is priced on the quantiles of {type(model.clock.jumps).__name__}, which do not give back "
                "its laplace within 1e-4; the law must have no atoms, and the two methods must describe the same law"
            )
        if (expected := concrete(self.clock.intensity * model.time_change(horizon))) is None:
            return None
        shots = float(expected.max())
        limit, advice = most_expected_shots(model.shots), "raise TimeChanged's shots, up to 128"
        if self._is_homogeneous:
            limit, advice = death_chain.MOST_SHOTS, "a LargePool has no such limit"
        if shots > limit:
            return too_many_shots(f"intensity x g({horizon:g})", shots, limit, advice)
        if self._is_homogeneous:
            return None
        return (
            f"the scenarios leave a standard error above {_TOLERANCE:g} of a tranche, or in a probability; "
            f"give TimeChanged more of them, such as refinement={min(4 * model.refinement, 64)}"
        )


@within_domains
@compiled
def _time_change(model: TimeChanged, t: Float[Array, "*times"]) -> Float[Array, "..."]:
    p = model.pool.curves.default_curve(t.ravel())
    return ClockEngine(model, UNPLANNED).clock_times(p).reshape(p.shape[:-1] + t.shape)
