"""The slope of a mean over scenarios of the clock in each name's clock time g_i.

A scenario jumps when g_i passes one of its shots, so its own derivative misses most of the slope. Mecke's
formula for a Poisson process gives all of it. Add one marked shot of size V to a scenario, so placed that
name i has absorbed the share y of it. With F the payoff, p_i the name's probability and q_i its chance of
surviving the rest of the scenario,

    slope_i = intensity x the integral over 0 < y < h(g_i) of E[dF/dp_i q_i V exp(-V y)] dy.

The marked shot comes at g_i while y < h(0), and earlier for a larger y.

In a finite pool dF/dp_i does not depend on p_i, and it changes smoothly as the marked shot passes the other
names. So the names are laid along a line, the marked shot takes a point on it, and each name learns from
all the points near its own by a local regression. A wide member uses its own stretch alone.

The regression rounds off the payoff's corners, which are sharp under large shots. So a second, smaller sample takes
each scenario's marked shot along the whole line, and adds own stretch less regression. The sum has no bias, and the
correction has little noise, since its two terms share their scenarios.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from ..._numerics.branching import largest
from ..._numerics.derivative_rules import Change, implicit
from ..._numerics.guards import ratio
from ..._numerics.random.draws import without_slope
from ..._processes.clock_law import ClockLaw
from .name_line import kernel_weights, laid_out, places_in_cells, regression_terms
from .shot_counts import poisson_probabilities
from .shot_points import BLOCK, Block, SizeTable, hit, sobol_points

Payoff = Callable[[Float[Array, "names block"], Float[Array, " block"]], Array]

PARTS = 4  # of the scenarios, whose scatter shows the error of a slope
_BLOCKS = 384
_HARD_BLOCKS = 3  # times as many where the noise is largest, which is beyond any of the next three figures
_LOPSIDED = 8.0  # the latest time over the median: few shots reach most names
_MANY_SHOTS = 2.5  # expected by the latest time
_SHOT_SHARE = 0.9  # of the hazard, which leaves no drift to blur the payoff
_FEW_NAMES = 16  # up to which each name has enough points on its own stretch
_CORRECTING_BLOCKS = 256  # about as many are spent on the correction
_FEWEST_SWEEPS = 4  # in each part
_CELLS = 16  # of the line in one block of the correction, which has as many scenarios to put in each
_DRAWS = BLOCK // _CELLS
_SWEEP = 0  # stands for the number of other shots in a block of the correction, where it varies
_MARKED_PAIRS = 2  # of coordinates: the marked shot's place and size, and then its share y
_SCORE_MEAN, _SCORE_DEVIATION = 0.7, 1.2  # large shots are drawn more often, for the senior tranches
# A senior tranche turns on large, old shots if a shot fells few names, and on small, young ones if it fells nearly all.
_STRONG_SHOT, _WEAK_SHOT = 0.85, 0.5  # the share of the names that one fells, where the bias to each is the most
_LEADING_MEANS, _MARKED_MEANS = (0.3, 0.7), (0.4, 1.0)  # of the scores of the sizes, for strong and for weak shots
AGES = np.concatenate([[0.0], np.geomspace(1e-7, 1.0, 255)])  # shares of the latest time at which h is tabled
_EVEN_SHARE = 0.7  # of the leading shot's times, which fall evenly and not where they reach most names


def _strata(chances: Float[Array, " shots"], used: Int[Array, ""], blocks: int) -> tuple[Int[Array, " blocks"], ...]:
    """For each block: how many shots come beside the marked one, its place in that stratum, and the stratum's blocks.

    Blocks go by the root of the chances of 1, 2, ... shots, so that the rare strata get some, and equally to the parts.
    Those past the first `used` have a count of zero.
    """
    roots = jnp.sqrt(chances) + 1e-30 * (np.arange(chances.size) == 0)
    closes = PARTS * jnp.ceil(jnp.cumsum(roots) / roots.sum() * (used / PARTS - 0.005)).astype(int)
    counts = jnp.diff(closes, prepend=0)
    stratum = jnp.minimum(jnp.sum(np.arange(blocks)[:, None] >= closes[None], axis=1), chances.size - 1)
    return stratum + 1, jnp.arange(blocks) - (closes - counts)[stratum], counts[stratum] * (np.arange(blocks) < used)


def tilted_score(u: Float[Array, " block"], mean: Array | float = _SCORE_MEAN) -> Float[Array, " block"]:
    return mean + _SCORE_DEVIATION * ndtri(u)


def score_odds(score: Float[Array, " block"], mean: Array | float = _SCORE_MEAN) -> Float[Array, " block"]:
    """The density of `tilted_score` over the standard normal one."""
    return jnp.exp((score**2 - ((score - mean) / _SCORE_DEVIATION) ** 2) / 2) / _SCORE_DEVIATION


def _other_shots(
    clock: ClockLaw, sizes: SizeTable, times: Float[Array, " names"], shots: Int[Array, " block"], u: Array, bias: Array
) -> Block:
    """Survival probabilities after `shots` shots before the latest time, with weights of mean one.

    A senior tranche turns on a large shot that reaches many names. So the leading shot is drawn with
    that bias. Any of the shots could have been the leading one, which keeps the weights moderate.
    """
    edges = jnp.append(0.0, jnp.sort(times))
    latest, reached = edges[-1], np.arange(times.size, 0.0, -1)
    time_odds = _EVEN_SHARE + (1 - _EVEN_SHARE) * reached * latest / (reached @ jnp.diff(edges))
    levels = jnp.append(0.0, jnp.cumsum(time_odds * jnp.diff(edges))) / latest

    def add(state: tuple[Array, Array], shot: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        (absorbed, odds), (index, (when, how_large)) = state, shot

        def struck() -> tuple[Array, Array]:
            arrival = jnp.where(index == 0, jnp.interp(when, levels, edges), latest * when)
            score = jnp.where(index == 0, tilted_score(how_large, bias), ndtri(how_large))
            ages = times[:, None] - arrival[None]
            size = sizes.at(score) * (index < shots)
            added = jnp.where(ages > 0, size[None] * clock.response(jnp.maximum(ages, 0.0)), 0.0)
            cell = jnp.minimum(jnp.sum(ages <= 0, axis=0), times.size - 1)
            return absorbed + added, odds + time_odds[cell] * score_odds(score, bias) * (index < shots)

        return jax.lax.cond(index < shots.max(), struck, lambda: state), None

    start = jnp.zeros((times.size, shots.size)), jnp.zeros(shots.size)
    absorbed, odds = jax.lax.scan(add, start, (jnp.arange(len(u)), u))[0]
    return jnp.exp(-absorbed), shots / odds


class _Marked(NamedTuple):
    """Scenarios with a marked shot: default probabilities, and what each adds to their slopes, up to a factor."""

    p: Float[Array, "names block"]
    slopes: Float[Array, "names block"]


class _Marker:
    """Builds the blocks of marked scenarios on one date. `pooled` is as in `slope_of_several_shots`."""

    def __init__(self, clock: ClockLaw, sizes: SizeTable, times: Array, shares: Array, pooled: bool):
        self.clock, self.sizes, self.times = clock, sizes, times
        self.line = laid_out(clock, times, shares, pooled)
        self.regression = regression_terms(self.line) if pooled else None
        self.spared = jnp.exp(-clock.mu * times)[:, None]
        felled = clock.sizes.complement(clock.response(times)).mean()
        self.weakness = jnp.clip((_STRONG_SHOT - felled) / (_STRONG_SHOT - _WEAK_SHOT), 0.0, 1.0)

    def _bias(self, means: tuple[float, float]) -> Float[Array, ""]:
        return means[0] + self.weakness * (means[1] - means[0])

    def _absorbed_share(self, depth: Float[Array, " block"]) -> tuple[Array, Array]:
        """The share of the response's rise that a uniform draw stands for, and its slope in the draw.

        The shares crowd at 0, where a large shot leaves a name alive, and for weak shots at 1 as well.
        """
        return depth**2 * (1 + 2 * self.weakness * (1 - depth)), depth * (2 + self.weakness * (4 - 6 * depth))

    def _ahead(self, places: Float[Array, " block"]) -> Float[Array, "names block"]:
        """Along its own stretch a name passes from hit to missed, which also orders names that are tied."""
        starts, ends = self.line.starts[:, None], self.line.ends[:, None]
        return jnp.clip((ends - places[None]) / (ends - starts), 0.0, 1.0)

    def others(self, shots: Int[Array, " block"], u: Float[Array, "pairs 2 block"]) -> Block:
        """The names' chances of surviving the drift and the shots beside the marked one, and the weights."""
        bias = self._bias(_LEADING_MEANS)
        surviving, weights = _other_shots(self.clock, self.sizes, self.times, shots, u[_MARKED_PAIRS:], bias)
        return surviving * self.spared, weights

    def marked(self, others: Block, places: Float[Array, " block"], kernel: Array, u: Array) -> _Marked:
        """The scenarios with a marked shot at these places, from which each name learns by its `kernel`."""
        clock, times, line, (surviving, weights) = self.clock, self.times, self.line, others
        bias, (part, depth) = self._bias(_MARKED_MEANS), u[1]
        score, (absorbed, pace) = tilted_score(u[0, 1], bias), self._absorbed_share(depth)
        at_once, rises = clock.response(jnp.zeros(())), clock.response.rise(times)[:, None]
        # A prompt shot comes at the name's own time, and any other before it.
        prompt_share = jnp.clip(at_once / (at_once + rises.mean()), 0.1 * (at_once > 0), 1 - 0.1 * (rises.max() > 0))
        size, is_prompt = self.sizes.at(score), part < prompt_share
        weights /= score_odds(score, bias) * jnp.where(is_prompt, prompt_share, 1 - prompt_share)

        # A prompt shot takes y below h(0) so that its effect is even; an earlier one has y = h(0) + rise x absorbed.
        prompt_hit = -jnp.expm1(-size * at_once)
        delayed_miss = jnp.exp(-size[None] * (at_once + rises * absorbed[None]))
        effect = jnp.where(is_prompt[None], prompt_hit[None], delayed_miss * rises * (size * pace)[None])

        time, ages = jnp.interp(places, line.corners, line.corner_times), times.max() * AGES
        age = jnp.interp(clock.response.rise(time) * absorbed, clock.response.rise(ages), ages)
        arrival = time - jnp.where(is_prompt, 0.0, jnp.minimum(age, time))
        reached = jnp.where(is_prompt[None], self._ahead(places), times[:, None] > arrival[None])
        marked = reached * hit(clock, times, size, arrival)
        if self.regression is None:
            own = jnp.where(is_prompt[None], (prompt_hit * depth)[None], 1 - delayed_miss)
            marked = jnp.where(kernel > 0, own, marked)
        return _Marked(1 - surviving * (1 - marked), kernel * surviving * effect * weights[None])


def _is_hard(clock: ClockLaw, times: Float[Array, " names"]) -> Bool[Array, ""]:
    latest = times.max()
    by_shots = clock.intensity * clock.sizes.complement(clock.response(latest))
    is_lopsided, has_many = latest > _LOPSIDED * jnp.median(times), clock.intensity * latest > _MANY_SHOTS
    return is_lopsided | has_many | (by_shots > _SHOT_SHARE * (clock.mu + by_shots))


class _Placed(NamedTuple):
    """Scenarios, the places of their marked shots, the weight of each place for each name, and their coordinates."""

    others: Block
    places: Float[Array, " block"]
    kernel: Float[Array, "names block"]
    u: Float[Array, "pairs 2 block"]


class _Sample:
    """The blocks of one date: first those of the regression, and then the sweeps of the line that correct it."""

    def __init__(self, marker: _Marker, shots: int, refinement: int):
        self.marker, times = marker, marker.times
        blocks, self.pieces = _HARD_BLOCKS * _BLOCKS * refinement, math.ceil(1.25 * times.size / _CELLS + 0.25)
        self.chances = poisson_probabilities(marker.clock.intensity * times.max(), shots)
        effort = jnp.where(_is_hard(marker.clock, times), _HARD_BLOCKS, 1)
        self.strata = _strata(self.chances[1:], effort * _BLOCKS * refinement, blocks)
        in_part = max(_CORRECTING_BLOCKS // (PARTS * self.pieces), _FEWEST_SWEEPS)
        sweeps = 0 if marker.regression is None else PARTS * refinement * in_part
        self.sweeps, self.most_sweeps = effort * sweeps, _HARD_BLOCKS * sweeps
        # The last pair of coordinates serves the sweeps alone.
        self.points = sobol_points(_MARKED_PAIRS + shots + 1, blocks)

    def _regressed(self, others: Int[Array, ""], place: Int[Array, ""], count: Int[Array, ""]) -> _Placed:
        marker, u = self.marker, self.points.block(others, place)[:-1]
        surviving, weights = marker.others(jnp.full(BLOCK, others), u)
        kernel = kernel_weights(marker.line, marker.regression, u[0, 0])
        weights *= ratio(self.chances[others], count, count > 0)
        return _Placed((surviving, weights), u[0, 0], kernel, u[:_MARKED_PAIRS])

    def _swept(self, sweep: Int[Array, ""], piece: Int[Array, ""]) -> _Placed:
        """A few scenarios, each with its marked shot in every cell of one piece of the line."""
        marker, (block, batch) = self.marker, jnp.divmod(sweep, _CELLS)
        u = jax.lax.dynamic_slice_in_dim(self.points.block(jnp.asarray(0), block), batch * _DRAWS, _DRAWS, axis=2)
        roots = jnp.sqrt(self.chances[1:]) + 1e-30 * (np.arange(self.chances.size - 1) == 0)
        others = jnp.searchsorted(jnp.cumsum(roots)[:-1], u[0, 0] * roots.sum(), method="compare_all") + 1
        surviving, weights = marker.others(others, u[:-1])
        weights *= roots[others - 1] * roots.sum() * _CELLS / self.sweeps
        surviving, weights, u = (jnp.tile(x, _CELLS) for x in (surviving, weights, u))
        cells = piece * _CELLS + np.arange(BLOCK) // _DRAWS
        places, lengths = places_in_cells(marker.line, self.pieces * _CELLS, cells, u[-1, 0])
        kernel = kernel_weights(marker.line, None, places) - kernel_weights(marker.line, marker.regression, places)
        return _Placed((surviving, weights * lengths), places, kernel, u[:_MARKED_PAIRS])

    def total(self, function: Callable[[_Marked, Float[Array, " parts"]], Array], shape: tuple[int, ...]) -> Array:
        """The sum of a function of each block and of that block's weight in each part."""
        sweep, piece = np.divmod(np.arange(self.most_sweeps * self.pieces), self.pieces)
        sweeps = 0 * sweep + _SWEEP, sweep, self.sweeps * (sweep < self.sweeps), piece
        blocks = tuple(map(jnp.append, (*self.strata, 0 * self.strata[0]), sweeps))

        def of_block(block: tuple[Array, ...]) -> Array:
            others, place, count, piece = block

            regressed = functools.partial(self._regressed, others, place, count)
            swept = functools.partial(self._swept, place, piece)
            placed = jax.lax.cond(others == _SWEEP, swept, regressed) if self.most_sweeps else regressed()
            part = PARTS * place // jnp.maximum(count, 1)
            return function(self.marker.marked(*placed), float(PARTS) * (np.arange(PARTS) == part))

        @jax.checkpoint
        def add(total: Array, block: tuple[Array, ...]) -> tuple[Array, None]:
            return total + jax.lax.cond(largest(block[2] > 0), of_block, lambda _: jnp.zeros(shape), block), None

        return jax.lax.scan(add, jnp.zeros(shape), blocks)[0]


def _slope(marker: _Marker, payoff: Payoff, moves: Float[Array, "parts names"], shots: int, refinement: int) -> Array:
    """The slope by each part. A part has a run of every stratum's blocks."""
    clock, times, sample = marker.clock, marker.times, _Sample(marker, shots, refinement)
    expected = clock.intensity * times.max()

    # The slope of a name's own probability is known. Scaling to it leaves only a ratio to be estimated,
    # without which the noise of the whole pool would fall on the senior tranche.
    estimated = sample.total(lambda block, parts: jnp.outer(parts, block.slopes.mean(axis=1)), moves.shape)
    by_shots = clock.shot_exponent(jnp.ones((times.size, 1)), times)[:, 0]
    surviving_some = marker.spared[:, 0] * jnp.exp(-expected) * jnp.expm1(expected - by_shots)
    known = clock.intensity * clock.sizes.complement(clock.response(times)) * surviving_some
    scaled_moves = moves * ratio(known[None], estimated, estimated > 0)
    even = jnp.full(BLOCK, 1 / BLOCK)

    def payoff_slope(block: _Marked, parts: Float[Array, " parts"]) -> Array:
        moved = (parts @ scaled_moves / PARTS)[:, None] * block.slopes
        return jnp.outer(parts, jax.jvp(lambda p: payoff(p, even), (block.p,), (moved,))[1])

    outputs = jax.eval_shape(payoff, jnp.zeros((times.size, BLOCK)), even).shape
    return sample.total(payoff_slope, (PARTS, *outputs))


def slope_of_several_shots(
    clock: ClockLaw,
    sizes: SizeTable,
    payoff: Payoff,
    times: Float[Array, "parts names"],
    shares: Float[Array, " names"],
    *,
    shots: int,
    refinement: int,
    pooled: bool,
) -> Array:
    """Zero, with the slope in `times` that the scenarios of two or more shots have. A plain call does no work.

    `times` holds the same times in each row, and the result has a row for each part of the scenarios.
    `pooled` says that the payoff is linear in each name's probability. Second derivatives in the times are NaN.
    """

    def linear(times: Array, moves: Array) -> Array:
        marker = _Marker(clock, sizes, times[0], shares, pooled and shares.size > _FEW_NAMES)
        return _slope(marker, payoff, moves, shots, refinement)

    return with_slope(linear, times)


def with_slope(linear: Callable[[Array, Array], Array], times: Array) -> Array:
    """Zeros whose derivative is `linear(times, moves)`, and whose second derivative in the times is NaN."""
    # A rule must not close over traced values, so those that the payoff holds become its inputs.
    traced = jax.make_jaxpr(linear)(times, times)

    def rule(_: Array, inputs: Any, change: Change) -> Array:
        times, held = inputs
        moves = change(lambda moved: moved[0])
        (slope,) = jax.core.eval_jaxpr(traced.jaxpr, held, jax.lax.stop_gradient(times), moves)
        return slope * without_slope(jnp.ones(()), times.sum())

    return implicit(jnp.zeros(traced.out_avals[0].shape), (times, list(traced.consts)), rule)
