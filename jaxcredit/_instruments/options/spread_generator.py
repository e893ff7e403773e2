"""Spreads that move with a firm's value (Schoutens and Cariboni, section 4.6).

The state is the distance to default, log(value / barrier). A swap's legs are tabulated against
it once. Paths are drawn given that they survive each step, and carry the probability of that as
a weight (Glasserman and Staum, 2001), so no payoff holds a knock-out indicator.
"""

import math
from typing import Any, NamedTuple, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from ..._core.checks import checked, of_type, whole_number
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.precision import epsilon
from ..._core.printing import Module
from ..._core.trees import replaced
from ..._market.convention import Convention
from ..._market.discount import AbstractDiscount, check_discount
from ..._market.schedule import Schedule
from ..._models.single_name.firm import AbstractBarrierModel, FirmDynamics
from ..._numerics.guards import ratio, root_or_zero
from ..._numerics.special.interpolation import interpolate
from ..._numerics.special.law_table import LawTable
from ..._processes.levy import checked_key
from ..swaps.cds import CDS, unit_legs
from .forward import after, forward_legs

Paths = Float[Array, " paths"]
_SMALLEST_LEG = 1e-6
"""Added to the protection leg before its logarithm is interpolated, since far from default it is noise."""
_MAX_VALUES = 100_000_000


@final
class _Later(AbstractDiscount):
    """A curve as it will stand on a later date. Its kinks are left out, so that all dates share one grid."""

    base: AbstractDiscount
    date: Float[Array, ""]

    def shifted(self, shift: Float[ArrayLike, ""]) -> Self:
        return replaced(self, base=self.base.shifted(shift))

    def integrated_rate(self, t: Float[Array, "*times"]) -> Float[Array, "*times"]:
        return self.base.integrated_rate(t + self.date) - self.base.integrated_rate(self.date)

    def kink_times(self) -> Float[Array, " n"]:
        return jnp.zeros(0)


class LegTable(NamedTuple):
    """The value of 1 paid on default, and the clean annuity, at the distances `reach` x knots^2."""

    reach: Float[Array, ""]
    default: Float[Array, "contracts knots"]
    annuity: Float[Array, "contracts knots"]

    def at(self, distance: Paths) -> tuple[Float[Array, "contracts paths"], Float[Array, "contracts paths"]]:
        x, knots = root_or_zero(distance / self.reach), jnp.asarray(_knots(self.default.shape[-1]))
        rows = jnp.log(jnp.stack([jnp.maximum(self.default, 0) + _SMALLEST_LEG, self.annuity + _SMALLEST_LEG]))
        values = jnp.exp(jax.vmap(jax.vmap(lambda row: interpolate(x, knots, row, "spline", flat=True)))(rows))
        return jnp.maximum(values[0] - _SMALLEST_LEG, 0), jnp.maximum(values[1] - _SMALLEST_LEG, _SMALLEST_LEG)


def _knots(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / (count - 0.5)


class Walk(eqx.Module):
    """The distance to default from one date to the next, in `steps` steps with the law `law`.

    A path that ends a step at y may have crossed the barrier within it. With Brownian `variance` it
    has not with probability 1 - exp(-2xy / variance). With jumps and a `rise` by drift in each step,
    it has not with probability min(y / rise, 1), to first order in the step.
    """

    start: Float[Array, ""]
    law: LawTable
    rise: Float[Array, ""]
    variance: Float[Array, ""] | None
    steps: int = eqx.field(static=True)

    def started(self, size: int) -> tuple[Paths, Paths]:
        return jnp.full(size, self.start), jnp.ones(size)

    def advanced(self, key: PRNGKeyArray, distance: Paths, weight: Paths) -> tuple[Paths, Paths]:
        def step(state: tuple[Paths, Paths], now: PRNGKeyArray) -> tuple[tuple[Paths, Paths], None]:
            x, weight = state
            ruin = self.law.cdf(-x)
            y = jnp.maximum(x + self.law.quantile(ruin + (1 - ruin) * jax.random.uniform(now, x.shape)), 0)
            if self.variance is None:
                clear = jnp.where(y < self.rise, ratio(y, self.rise, self.rise > 0), 1.0)
            else:
                clear = 1 - jnp.exp(-2 * x * y / self.variance)
            return (y, weight * (1 - ruin) * clear), None

        keys = jax.random.split(key, self.steps)
        return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), (distance, weight), keys)[0]


class SpreadPaths(Module):
    """A firm's `value` and par `spread` at each of `times`. From its default on they are 0 and infinite."""

    times: Float[Array, " dates"]
    value: Float[Array, "paths dates"]
    spread: Float[Array, "paths dates"]


@final
class SpreadGenerator(Module):
    """The spread dynamics of one name's `FirstPassage` or `BlackCox` model.

    Paths take at least `steps` steps in all, and legs are tabulated at `grid` distances to default.
    `simulate` takes the bare model for a generator with these defaults.
    """

    model: AbstractBarrierModel
    steps: int = eqx.field(static=True)
    grid: int = eqx.field(static=True)

    def __init__(self, model: Any, *, steps: int = 48, grid: int = 32):
        of_type("the model of a spread generator", model, AbstractBarrierModel, "a FirstPassage or a BlackCox")
        if model.batch_shape:
            raise InputError(
                f"a spread generator is for one name, but the model holds {model.batch_shape}; use jax.vmap"
            )
        self.model, self.steps = model, whole_number("steps", steps, at_most=100_000)
        self.grid = whole_number("grid", grid, at_least=8, at_most=1024)

    def sample(
        self, key: PRNGKeyArray, cds: CDS, discount: AbstractDiscount, *, horizon: float, dates: int, paths: int = 1
    ) -> SpreadPaths:
        """The spread of a swap that keeps the life of `cds`, today and at `dates` even dates up to `horizon`."""
        of_type("cds", cds, CDS, "a CDS")
        check_discount(discount)
        if cds.schedule.shape or cds.recovery.ndim:
            raise InputError("cds must be one contract, with one maturity and one recovery")
        whole_number("paths x dates", whole_number("paths", paths) * whole_number("dates", dates), at_most=_MAX_VALUES)
        years = checked("horizon", horizon, above=0, at_most=100, max_ndim=0)
        return _sampled(self, checked_key(key), cds, discount, years, dates, paths)


def walk_of(generator: SpreadGenerator, horizon: Float[Array, ""], dates: int) -> Walk:
    """The walk from one of `dates` even dates up to `horizon` to the next."""
    distance, law = FirmDynamics.of(generator.model)
    steps = math.ceil(generator.steps / dates)
    length = jnp.maximum(horizon, epsilon()) / (dates * steps)
    variance = law.cumulant(2) * length if law.is_brownian else None
    return Walk(distance, law.table(length), length * jnp.asarray(law.process.drift), variance, steps)


def leg_table(
    generator: SpreadGenerator,
    schedule: Schedule,
    convention: Convention,
    discount: AbstractDiscount,
    date: Array,
    horizon: Array,
) -> LegTable:
    """The legs on `date` of contracts whose times count from it, as far out as paths go by `horizon`."""
    model = generator.model
    distance, law = FirmDynamics.of(model)
    mean, variance = (horizon * law.cumulant(order) for order in (1, 2))
    reach = 1.1 * distance + jnp.maximum(mean, 0) + 6 * root_or_zero(variance)
    firms = replaced(model, value=model.barrier * jnp.exp(reach * _knots(generator.grid) ** 2))
    default, annuity = unit_legs(firms, schedule, convention, _Later(discount, date))
    return LegTable(reach, default.T, jnp.maximum(annuity - schedule.accrued[None], 0).T)


def as_generator(model: Any) -> SpreadGenerator:
    return model if isinstance(model, SpreadGenerator) else SpreadGenerator(model)


class SurvivingSpreads(eqx.Module):
    """What all paths of one swap's par spread share: the walk, and the legs on each date from today on."""

    walk: Walk
    tables: LegTable
    loss: Float[Array, ""]

    def spread(self, table: LegTable, distance: Paths) -> Paths:
        default, annuity = table.at(distance)
        return self.loss * default[0] / annuity[0]

    def states(self, key: PRNGKeyArray, size: int) -> tuple[Float[Array, "dates size"], ...]:
        """On each date, given survival: the distance to default, the spread, and the probability of that survival."""

        def advance(state: tuple[Paths, Paths], terms: tuple[PRNGKeyArray, LegTable]) -> Any:
            return self.walk.advanced(terms[0], *state), (state[0], self.spread(terms[1], state[0]), state[1])

        keys = jax.random.split(key, len(self.tables.reach))
        return jax.lax.scan(advance, self.walk.started(size), (keys, self.tables))[1]

    def draw(self, key: PRNGKeyArray, size: int) -> tuple[Float[Array, "size dates"], Float[Array, " size"]]:
        """Paths of the spread given survival to the end, and the probability of that on each."""
        _, spreads, survival = self.states(key, size)
        return spreads.T, survival[-1]


@compiled
def surviving_spreads(
    generator: SpreadGenerator, cds: CDS, discount: AbstractDiscount, horizon: Array, dates: int
) -> SurvivingSpreads:
    def table(t: Array) -> LegTable:
        return leg_table(generator, cds.schedule.as_list(), cds.convention, discount, t, horizon)

    tables = jax.vmap(table)(horizon * np.linspace(0, 1, dates + 1))
    return SurvivingSpreads(walk_of(generator, horizon, dates), tables, 1 - cds.recovery)


@within_domains
@compiled
def _sampled(
    generator: SpreadGenerator, key: PRNGKeyArray, cds: CDS, discount: Any, horizon: Array, dates: int, paths: int
) -> SpreadPaths:
    for_fate, for_walk = jax.random.split(key)
    distance, spread, survival = surviving_spreads(generator, cds, discount, horizon, dates).states(for_walk, paths)
    gone = jax.random.uniform(for_fate, (paths,))[None] >= survival
    value = jnp.where(gone, 0.0, generator.model.barrier * jnp.exp(distance))
    return SpreadPaths(horizon * np.linspace(0, 1, dates + 1), value.T, jnp.where(gone, jnp.inf, spread).T)


@compiled
def option_inputs(cds: CDS, expiry: Array, generator: SpreadGenerator, discount: AbstractDiscount) -> tuple[Any, ...]:
    """The walk, the legs at expiry, the discount factor and the loss that scale them, and their values today."""
    schedule = after(cds.schedule, expiry, cds.convention)
    moved = {name: getattr(schedule, name) - expiry for name in ("origin", "payment")}
    at_expiry = replaced(schedule, times=jnp.maximum(schedule.times - expiry, 0), **moved).as_list()
    table = leg_table(generator, at_expiry, cds.convention, discount, expiry, expiry)
    today = forward_legs(cds, schedule, generator.model, discount)[:2]
    return walk_of(generator, expiry, 1), table, discount.factor(expiry), 1 - cds.recovery, today


def option_payoffs(
    key: PRNGKeyArray, size: int, strike: Float[Array, "*options"], payer: Bool[Array, "*options"], *inputs: Any
) -> Float[Array, "size *options"]:
    """Discounted payoffs, with the forward swap as a control variate, so that parity is exact.

    Each half of the paths takes its regression slope from the other half, which keeps the mean unbiased.
    """
    walk, table, factor, loss, (protection, annuity) = inputs
    distance, weight = walk.advanced(key, *walk.started(size))
    default, later_annuity = (leg[0][:, None] for leg in table.at(distance))
    strikes = strike.reshape(1, -1)
    swap = (factor * weight[:, None] * (loss * default - strikes * later_annuity)).reshape(2, size // 2, -1)
    gain, centred = jnp.maximum(swap, 0), swap - swap.mean(axis=1, keepdims=True)
    variance = (centred**2).sum(axis=1, keepdims=True)
    slope = jnp.clip(ratio((centred * gain).sum(axis=1, keepdims=True), variance, variance > 0), 0, 1)[::-1]
    forward = protection - strikes * annuity
    payers = (gain - slope * (swap - forward[None])).reshape(size, -1)
    return (payers - jnp.where(payer.reshape(1, -1), 0.0, forward)).reshape(size, *strike.shape)
