"""Unequal names whose intensities jump together (Herbertsson, Jang and Schmidt 2011, section 2)."""

import functools
from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from ..._core.checks import Numbers, checked, checked_recovery, concrete, nan_where_invalid, whole_number
from ..._core.compilation import compiled
from ..._core.errors import InputError
from ..._core.labels import check_rows
from ..._core.parameters import Domain, bounded, declared, parameter
from ..._numerics.guards import ratio
from ..._processes.clock import drawn_from
from ..._processes.jumps import Jumps
from ..._processes.own_jumps import OwnJumps, OwnSizes, checked_own_jumps
from ..loss.amounts import Side, reachable
from ..loss.methods import LossMethod, counting_all
from ..loss.planning import Variation
from ..pools.engine import UNPLANNED, Engine, LossPlan
from ..pools.members import Members
from ..pools.pool import MAX_NAMES
from . import default_sets
from .clock_slopes import Payoff
from .common_shot_noise import checked_common_sizes, chi_squared
from .death_chain import by_date
from .intensities import DatedShots, Intensities
from .intensity_model import AbstractIntensityModel
from .marked_shots import Effort, half_mean, halves_agree, over_strikes, scenario_fault
from .shot_points import BLOCK


def _one_or_each(name: str, values: Float[Array, "..."], names: int) -> Float[Array, " *names"]:
    if values.shape not in ((), (names,)):
        raise InputError(f"{name} needs one number, or one for each of the {names} scales; got shape {values.shape}")
    return values


@final
class UnequalShotNoise(AbstractIntensityModel):
    """`CommonShotNoise` for names that differ. It has one name for each of the `scales`.

    Shots come at `rho` a year. Each adds Y `scales[i]` X_i to name i's intensity, which starts at `lambda0` and
    decays at `delta`. The common Y is `y[j]` with probability `q[j]`. The name's own X_i has the law `jumps`: by
    default chi-squared with mean 2. `delta`, `jumps`, `lambda0` and `recovery` are one for all, or one for each name.

    Up to 10 names are priced exactly. More are priced on fixed scenarios of up to `shots` shots, whose number
    `refinement` multiplies. A price on which two halves of them disagree is an error or NaN.
    """

    rho: Float[Array, ""] = parameter(low=0.0)
    delta: Float[Array, " *names"] = parameter(low=0.0, ndim=1)
    y: Float[Array, " sizes"] = parameter(low=0.0, ndim=1)
    q: Float[Array, " sizes"] = declared(Domain(0.0, 1.0, ndim=1, shares=True))
    scales: Float[Array, " names"] = parameter(low=0.0, ndim=1)
    jumps: OwnJumps | None = parameter(free=False)
    lambda0: Float[Array, " *names"] = parameter(low=0.0, free=False, ndim=1)
    recovery: Float[Array, " *names"] = parameter(low=0.0, high=1.0, free=False, ndim=1)
    notionals: Float[Array, " names"] | None = bounded(low=0.0)  # type: ignore[misc]
    shots: int = eqx.field(static=True)  # type: ignore[misc]
    refinement: int = eqx.field(static=True)  # type: ignore[misc]

    def __init__(
        self,
        rho: Float[ArrayLike, ""],
        delta: Numbers,
        y: Numbers,
        q: Numbers,
        scales: Numbers,
        *,
        jumps: Jumps | Sequence[Jumps] | None = None,
        lambda0: Numbers = 0.0,
        recovery: Numbers = 0.4,
        notionals: Numbers | None = None,
        shots: int = 32,
        refinement: int = 1,
    ):
        check_rows(scales=scales, delta=delta, jumps=jumps, lambda0=lambda0, recovery=recovery, notionals=notionals)
        self.scales = checked("scales", scales, at_least=0, max_ndim=1).reshape(-1)
        names = whole_number("the number of scales", self.scales.size, at_most=MAX_NAMES)
        self.rho = checked("rho", rho, at_least=0, max_ndim=0)
        self.delta = _one_or_each("delta", checked("delta", delta, above=0), names)
        self.y, self.q = checked_common_sizes(y, q)
        self.jumps = checked_own_jumps(jumps, names)
        self.lambda0 = _one_or_each("lambda0", checked("lambda0", lambda0, at_least=0), names)
        self.recovery = _one_or_each("recovery", checked_recovery(recovery), names)
        self.notionals = None
        if notionals is not None:
            self.notionals = _one_or_each("notionals", checked("notionals", notionals, above=0), names)
            self.notionals = self.notionals if self.notionals.ndim else None
        self.shots = whole_number("shots", shots, at_least=2, at_most=128)
        self.refinement = whole_number("refinement", refinement, at_most=64)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.scales.shape

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "names n"]:
        return _law(self).default_curve(t)

    def _engine(self, plan: LossPlan) -> Engine:
        return _UnequalEngine(self, plan)

    def _joint_survival(self, t: Float[Array, " names"]) -> Float[Array, ""]:
        return _law(self).joint_survival(t)

    def _count_law(self, t: Float[Array, " n"]) -> Float[Array, "n names+1"]:
        return _UnequalEngine(self, UNPLANNED).counts(t, jnp.zeros(self.scales.size))

    def _intensity_paths(self, key: PRNGKeyArray, times: Array, paths: int) -> Float[Array, "paths names n"]:
        return _law(self).drawn(key, times, paths)


def _law(model: UnequalShotNoise) -> Intensities:
    names = model.scales.size
    decays, lambda0 = (jnp.broadcast_to(values, (names,)) for values in (model.delta, model.lambda0))
    sizes = OwnSizes(chi_squared() if model.jumps is None else model.jumps, names)
    return Intensities(model.rho * model.q / model.q.sum(), model.y, decays, jnp.asarray(model.scales), lambda0, sizes)


class _UnequalEngine(Engine):
    """The model is its own curves. So it has no `members`, whose curves other code would move."""

    model: UnequalShotNoise

    def __init__(self, model: UnequalShotNoise, plan: LossPlan):
        super().__init__(model, plan)
        self.pool = Members(model, model.recovery, model.scales.size, True, model.notionals, preference="recursion")
        self.effort = Effort(model.shots, model.refinement)

    def planned(self, strikes: dict[Side, Any], variation: Variation = "fixed") -> LossPlan:
        methods = {side: self.pool.loss_method(side, caps, variation) for side, caps in strikes.items()}
        return LossPlan(loss=methods.get("loss"), recovery=methods.get("recovery"))

    def method(self, side: Side) -> LossMethod:
        return getattr(self.plan, side) or self.pool.loss_method(side, None)

    def capped(self, t: Float[Array, "*times"], strikes: Float[Array, "*strikes"], side: Side) -> Float[Array, "..."]:
        return _capped(self.model, self.plan, t, strikes, side)

    def expected(self, t: Float[Array, "*times"], side: Side) -> Float[Array, "*times"]:
        return self.pool.expected(t.ravel(), side).reshape(t.shape)

    def ceiling(self, side: Side) -> float | None:
        return self.pool.ceiling(side)

    def most(self, side: Side) -> Float[Array, ""]:
        return jnp.asarray(self.pool.amounts(side).most)

    def is_cheap_in_time(self) -> bool:
        return self.pool.size <= default_sets.most_names()

    def loss_lattice(self, t: Float[Array, ""]) -> tuple[int, Float[Array, ""]]:
        return self.method("loss").resolution, self.method("loss").unit(self.pool.amounts("loss"))

    def names(self) -> int:
        return self.pool.size

    def common_severity(self, horizon: Float[Array, ""]) -> Float[Array, ""] | None:
        return 1 - self.model.recovery if self.pool.alike else None

    def check_basket(self, horizon: Float[Array, ""]) -> None:
        """It knows which name is the kth."""

    def kth_severity(self, t: Float[Array, " n"], ranks: Int[Array, " k"]) -> Float[Array, "n k"]:
        """Name i is the kth to default at the rate at which its own date raises the probability of k defaults."""
        names = self.pool.size
        losses, reached = self.pool.amounts("loss").by_name * names, jnp.arange(names + 1)[:, None] >= ranks[None]

        def trigger_rate(moves: Float[Array, " names"]) -> Float[Array, "n k"]:
            return jax.jvp(functools.partial(self.counts, t), (jnp.zeros(names),), (moves,))[1] @ reached.astype(float)

        plain, weighted = jax.vmap(trigger_rate)(jnp.stack([jnp.ones(names), losses]))
        # Where the rates are rounding noise, so is their ratio, though it then has no weight.
        return ratio(weighted, plain, jnp.abs(weighted) < 2 * losses.max() * plain)

    def _set_probabilities(self, t: Float[Array, " n"], shifts: Float[Array, " names"]) -> Float[Array, "n sets"]:
        law = _law(self.model)
        return by_date(lambda date: law.set_probabilities(date, shifts), t, 2**shifts.size * 48 * law.y.size)

    def _average(self, payoff: Payoff, t: Float[Array, " n"], shifts: Array, shares: Array, figures: Array) -> Array:
        law = _law(self.model)
        curves, rates = jax.jvp(law.default_curve, (t,), (jnp.ones_like(t),))
        means = shares @ (curves + rates * shifts[:, None])

        def on_date(terms: tuple[Array, Array, Array]) -> Array:
            half, date, mean = terms
            return half_mean(DatedShots(law, date, shifts), self.effort, half, payoff, shares, mean)

        terms = jnp.repeat(jnp.arange(2), t.size), jnp.tile(t, 2), jnp.tile(means, 2)
        halves = jax.lax.map(on_date, terms).reshape(2, t.size, -1)
        return nan_where_invalid(halves.mean(axis=0), halves_agree(halves, figures))

    def counts(self, t: Float[Array, " n"], shifts: Float[Array, " names"]) -> Float[Array, "n names+1"]:
        names = self.pool.size
        amounts, method = self.pool.amounts("loss").counted(), counting_all(names)
        if self.is_cheap_in_time():
            return default_sets.counts(self._set_probabilities(t, shifts), amounts)
        method.check_size(names, 4 * BLOCK)
        payoff = functools.partial(method.counts, amounts)
        law = self._average(payoff, t, shifts, amounts.by_name / names, jnp.tri(names + 1).T)
        return law - jax.lax.stop_gradient(jnp.minimum(law, 0.0))

    def within_reach(self, t: Float[Array, " n"], strikes: Float[Array, " k"], side: Side) -> Float[Array, "n k"]:
        """E min(amount, strike). It need only be finite where the strike is out of reach."""
        amounts, still = self.pool.amounts(side), jnp.zeros(self.pool.size)
        if self.is_cheap_in_time():
            return default_sets.capped(self._set_probabilities(t, still), amounts, strikes)
        self.method(side).check_size(amounts.names, 4 * BLOCK)
        payoff = functools.partial(self.method(side).capped, amounts, strikes=strikes, widths=strikes)
        return self._average(payoff, t, still, amounts.by_name, over_strikes(strikes))

    def fault(self, horizon: float) -> str | None:
        if (expected := concrete(self.model.rho * horizon)) is None or self.is_cheap_in_time():
            return None
        return scenario_fault("UnequalShotNoise", f"rho x {horizon:g} years", float(expected), self.effort)

    def default_times(self, key: PRNGKeyArray, paths: int, horizon: Float[Array, ""]) -> Float[Array, "paths names"]:
        model, end = jax.lax.stop_gradient((self.model, horizon))
        return drawn_from(_law(model).default_times(key, paths, end), self.model)


@compiled
def _capped(model: UnequalShotNoise, plan: LossPlan, t: Array, strikes: Array, side: Side) -> Float[Array, "..."]:
    engine, times, levels = _UnequalEngine(model, plan), t.ravel(), strikes.ravel()
    inside, mean = engine.within_reach(times, levels, side), engine.expected(times, side)[:, None]
    capped = jnp.where(reachable(levels, engine.most(side))[None], inside, mean) + 0 * (inside + mean)
    return capped.reshape(t.shape + strikes.shape)
