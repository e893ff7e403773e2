"""The shots of several clocks, and the slope of a mean over them in each name's clock time g_i.

A scenario jumps when g_i passes one of its shots, so the slope comes from Mecke's formula, as in `clock_slopes`.
Here the names are not alike even at equal times, so none learns from its neighbours. Each gets scenarios of its
own, with one more shot: the one that fells it at g_i, if a shot does so then. The slope is the rate of that event
times the mean of dF/dp_i given it.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core.precision import epsilon
from ..._numerics.guards import ratio
from ..._processes.clock_sum import ClockSum
from ..._processes.mixed_parts import MixedParts
from .clock_slopes import AGES, Payoff, score_odds, tilted_score, with_slope
from .marked_shots import Effort, Shots, after_shots, as_chances, chosen
from .shot_counts import poisson_probabilities
from .shot_points import BLOCK, Block, SizeTable, sobol_points

_BLOCKS, _FEWEST_BLOCKS, _MOST_BLOCKS = 512, 8, 32  # in each half: for all the names, and the bounds for one name
_FATAL_PAIRS = 2  # of coordinates: the number of other shots and the fatal one's clock; its size and its depth


class ClockShots(Shots):
    """The kind of a shot is its clock. The names' `times` are held still, except in the drift."""

    has_sizes = True

    def __init__(self, clocks: ClockSum, tables: list[SizeTable], times: Float[Array, " names"]):
        self.clocks, self.tables, self.times = clocks, tables, jax.lax.stop_gradient(times)
        self.rates, self.spared = clocks.intensities * self.times.max(), jnp.exp(-clocks.mu * times)
        self.responses = MixedParts([law.response for law in clocks.laws])

    def sizes(self, kind: Int[Array, " block"], score: Float[Array, " block"]) -> Float[Array, "names block"]:
        """The size of each shot, times each name's loading on its clock."""
        by_clock = jnp.stack([table.at(score) for table in self.tables])
        return self.clocks.loadings[:, kind] * by_clock[kind, np.arange(kind.size)][None]

    def absorbed(self, kind: Int[Array, " block"], ages: Float[Array, "rows block"]) -> Float[Array, "rows block"]:
        return self.responses.picked(kind, lambda response, age: response(age), jnp.maximum(ages, 0.0).T).T

    def survival(self, kind: Int[Array, " block"], when: Array, score: Array) -> Float[Array, "names block"]:
        ages = self.times[:, None] - self.times.max() * when[None]
        return jnp.exp(-jnp.where(ages > 0, self.sizes(kind, score) * self.absorbed(kind, ages), 0.0))


class _FatalShots:
    def __init__(self, shots: ClockShots):
        self.shots, self.times, self.ages = shots, shots.times, shots.times.max() * AGES
        self.rates = shots.clocks.shot_rates(shots.times)
        self.rises = jnp.stack([law.response.rise(self.ages) for law in shots.clocks.laws])

    def of(self, name: Int[Array, ""], u: Float[Array, "2 2 block"]) -> Block:
        """Every name's survival of the shot that fells this one, and weights in proportion to its likelihood."""
        shots, times, chances = self.shots, self.times, as_chances(self.rates[:, name])
        kind, score = chosen(chances, u[0, 1])[0], tilted_score(u[1, 0])
        sizes = shots.sizes(kind, score)
        at_once, by_now = shots.absorbed(kind, jnp.outer(jnp.array([0.0, times[name]]), jnp.ones(BLOCK)))
        # The name's exponential draw lies within what the shot has brought, and the shot's age follows from it.
        fatal = -jnp.expm1(-sizes[name] * by_now)
        own = u[1, 1] * fatal
        delayed = ratio(-jnp.log1p(-own), sizes[name], sizes[name] > 0) - at_once
        by_clock = jax.vmap(jnp.interp, (None, 0, None))(delayed, self.rises, self.ages)
        age = jnp.where(delayed > 0, jnp.minimum(by_clock[kind, np.arange(BLOCK)], times[name]), 0.0)

        # Names that are tied with this one are passed together with it, which shares out their joint slope.
        ahead = times - times[name]
        is_tied = jnp.abs(ahead) <= 64 * epsilon() * times[name]
        ages = jnp.where(is_tied, 0.0, ahead)[:, None] + age[None]
        prompt = -jnp.expm1(-sizes[name] * at_once)
        passed = jnp.where(delayed > 0, 1.0, ratio(own, prompt, prompt > 0))
        hits = -jnp.expm1(-sizes * shots.absorbed(kind, ages)) * jnp.where(is_tied[:, None], passed[None], ages > 0)
        return 1 - hits, shots.clocks.intensities[kind] * fatal / (chances[kind] * score_odds(score))


def _jacobian(shots: ClockShots, effort: Effort, half: Int[Array, ""], payoff: Payoff) -> Float[Array, "names width"]:
    names, fatal = shots.times.size, _FatalShots(shots)
    blocks = effort.refinement * min(max(math.ceil(_BLOCKS / names), _FEWEST_BLOCKS), _MOST_BLOCKS)
    points = sobol_points(_FATAL_PAIRS + effort.shots, 2 * blocks)
    # Rare numbers of shots are drawn more often than they come.
    chances = as_chances(jnp.sqrt(poisson_probabilities(shots.rates.sum(), effort.shots)))
    even = jnp.full(BLOCK, 1 / BLOCK)

    def of_block(place: Int[Array, ""]) -> tuple[Array, Array]:
        u = points.block(jnp.asarray(0), half * blocks + place)
        counts = chosen(chances, u[0, 0])[0]
        surviving, weights = after_shots(shots, counts, u[_FATAL_PAIRS:])

        def of_name(name: Int[Array, ""]) -> tuple[Array, Array]:
            spared, likelihood = fatal.of(name, u[:_FATAL_PAIRS])
            likelihood *= surviving[name] * weights / chances[counts]
            moved = jnp.outer(np.arange(names) == name, likelihood)
            return jax.jvp(lambda p: payoff(p, even), (1 - surviving * spared,), (moved,))[1], likelihood.mean()

        return jax.lax.map(of_name, jnp.arange(names))

    slopes, masses = (terms.sum(axis=0) for terms in jax.lax.map(of_block, jnp.arange(blocks)))
    known = fatal.rates.sum(axis=0) * jnp.exp(-shots.clocks.hazard(shots.times))
    return slopes * ratio(known, masses, masses > 0)[:, None]


def slope_in_times(
    clocks: ClockSum,
    tables: list[SizeTable],
    times: Float[Array, " names"],
    effort: Effort,
    half: Array,
    payoff: Payoff,
) -> Float[Array, " width"]:
    """Zero, with the slope in `times` that the shots bring. A plain call does no work."""

    def linear(times: Array, moves: Array) -> Array:
        return moves @ _jacobian(ClockShots(clocks, tables, times), effort, half, payoff)

    return with_slope(linear, times)
