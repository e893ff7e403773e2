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

The regression rounds off the payoff's corners in scenarios whose other shots all come too late to blur them.
A last stratum puts that right: on the mean of those quiet scenarios, it adds own stretch less regression.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, Int

from ..._numerics.branching import largest
from ..._numerics.derivative_rules import Change, implicit
from ..._numerics.guards import ratio
from ..._numerics.random.draws import without_slope
from ..._processes.clock_law import ClockLaw
from .name_line import kernel_weights, laid_out, regression_terms
from .shot_counts import poisson_probabilities
from .shot_points import BLOCK, Block, SizeTable, hit, sobol_points

Payoff = Callable[[Float[Array, "names block"], Float[Array, " block"]], Array]

_BLOCKS = 384
# If the latest time is this many times the median, few shots reach most names, and the blocks are multiplied.
_LOPSIDED, _LOPSIDED_BLOCKS = 8.0, 3
_QUIET_SIZES = 64
# For each name: the middle of the gap before it, and two Gauss points of its stretch.
_QUIET_PLACES = np.array([0.5, 0.5 - 12**-0.5, 0.5 + 12**-0.5])
_QUIET_RANK = 0.87  # shots later than this share of the names reach too few to blur the payoff's corners
_MARKED_PAIRS = 2  # of coordinates: the marked shot's place and size, and then its share y
_SCORE_MEAN, _SCORE_DEVIATION = 0.7, 1.2  # large shots are drawn more often, for the senior tranches
_AGES = np.concatenate([[0.0], np.geomspace(1e-7, 1.0, 255)])  # shares of the latest time at which h is tabled
_EVEN_SHARE = 0.7  # of the leading shot's times, which fall evenly and not where they reach most names


def _strata(chances: Float[Array, " shots"], used: Int[Array, ""], blocks: int) -> tuple[Int[Array, " blocks"], ...]:
    """For each block: how many shots come beside the marked one, its place in that stratum, and the stratum's blocks.

    Blocks go by the root of the chances of 1, 2, ... shots, so that the rare strata get some, and in pairs.
    Those past the first `used` have a count of zero.
    """
    roots = jnp.sqrt(chances) + 1e-30 * (np.arange(chances.size) == 0)
    closes = 2 * jnp.ceil(jnp.cumsum(roots) / roots.sum() * (used / 2 - 0.005)).astype(int)
    counts = jnp.diff(closes, prepend=0)
    stratum = jnp.minimum(jnp.sum(np.arange(blocks)[:, None] >= closes[None], axis=1), chances.size - 1)
    return stratum + 1, jnp.arange(blocks) - (closes - counts)[stratum], counts[stratum] * (np.arange(blocks) < used)


def _tilted_score(u: Float[Array, " block"]) -> Float[Array, " block"]:
    return _SCORE_MEAN + _SCORE_DEVIATION * ndtri(u)


def _score_odds(score: Float[Array, " block"]) -> Float[Array, " block"]:
    """The density of `_tilted_score` over the standard normal one."""
    return jnp.exp((score**2 - ((score - _SCORE_MEAN) / _SCORE_DEVIATION) ** 2) / 2) / _SCORE_DEVIATION


def _other_shots(
    clock: ClockLaw, sizes: SizeTable, times: Float[Array, " names"], shots: Int[Array, ""], u: Array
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
            score = jnp.where(index == 0, _tilted_score(how_large), ndtri(how_large))
            ages = times[:, None] - arrival[None]
            added = jnp.where(ages > 0, sizes.at(score)[None] * clock.response(jnp.maximum(ages, 0.0)), 0.0)
            cell = jnp.minimum(jnp.sum(ages <= 0, axis=0), times.size - 1)
            return absorbed + added, odds + time_odds[cell] * _score_odds(score)

        return jax.lax.cond(index < shots, struck, lambda: state), None

    start = jnp.zeros((times.size, BLOCK)), jnp.zeros(BLOCK)
    absorbed, odds = jax.lax.scan(add, start, (jnp.arange(len(u)), u))[0]
    return jnp.exp(-absorbed), shots / odds


def _quiet_mean(clock: ClockLaw, times: Float[Array, " names"]) -> tuple[Float[Array, " names"], Float[Array, ""]]:
    """The names' mean survival of the shots, given that there are some and all are late; and the chance of that."""
    start = jnp.sort(times)[int(_QUIET_RANK * (times.size - 1))]
    expected = clock.intensity * (times.max() - start)
    by_shots = clock.shot_exponent(jnp.ones((times.size, 1)), jnp.maximum(times - start, 0.0))[:, 0]
    some = -jnp.expm1(-expected)
    return 1 - ratio(-jnp.expm1(-by_shots), some, some > 0), jnp.exp(-clock.intensity * start) * some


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

    def _ahead(self, places: Float[Array, " block"]) -> Float[Array, "names block"]:
        """Along its own stretch a name passes from hit to missed, which also orders names that are tied."""
        starts, ends = self.line.starts[:, None], self.line.ends[:, None]
        return jnp.clip((ends - places[None]) / (ends - starts), 0.0, 1.0)

    def sampled(self, others: Int[Array, ""], u: Float[Array, "pairs 2 block"]) -> _Marked:
        """A marked shot beside `others` more."""
        clock, times, line = self.clock, self.times, self.line
        surviving, weights = _other_shots(clock, self.sizes, times, others, u[_MARKED_PAIRS:])
        places, score, (part, depth) = u[0, 0], _tilted_score(u[0, 1]), u[1]
        at_once, rises = clock.response(jnp.zeros(())), clock.response.rise(times)[:, None]
        # A prompt shot comes at the name's own time, and any other before it.
        prompt_share = jnp.clip(at_once / (at_once + rises.mean()), 0.1 * (at_once > 0), 1 - 0.1 * (rises.max() > 0))
        size, is_prompt = self.sizes.at(score), part < prompt_share
        weights /= _score_odds(score) * jnp.where(is_prompt, prompt_share, 1 - prompt_share)

        # A prompt shot takes y below h(0) so that its effect is even; an earlier one has y = h(0) + rise x depth^2.
        prompt_hit = -jnp.expm1(-size * at_once)
        delayed_miss = jnp.exp(-size[None] * (at_once + rises * depth[None] ** 2))
        effect = jnp.where(is_prompt[None], prompt_hit[None], delayed_miss * rises * (2 * size * depth)[None])

        time, ages = jnp.interp(places, line.corners, line.corner_times), times.max() * _AGES
        age = jnp.interp(clock.response.rise(time) * depth**2, clock.response.rise(ages), ages)
        arrival = time - jnp.where(is_prompt, 0.0, jnp.minimum(age, time))
        reached = jnp.where(is_prompt[None], self._ahead(places), times[:, None] > arrival[None])
        marked, kernel = reached * hit(clock, times, size, arrival), kernel_weights(line, self.regression, places)
        if self.regression is None:
            own = jnp.where(is_prompt[None], (prompt_hit * depth)[None], 1 - delayed_miss)
            marked = jnp.where(kernel > 0, own, marked)
        surviving *= self.spared
        return _Marked(1 - surviving * (1 - marked), kernel * surviving * effect * weights[None])

    def quiet(self, place: Int[Array, ""]) -> _Marked:
        """A block of the correction: a product rule over the line's stretches and gaps, and the marked shot's size."""
        clock, times, line = self.clock, self.times, self.line
        point, node = jnp.divmod(place * BLOCK + np.arange(BLOCK), _QUIET_SIZES)
        rank, which = jnp.divmod(point, _QUIET_PLACES.size)
        low, high = (jnp.append(0.0, line.corners).at[2 * rank + (which > 0) + k].get(mode="clip") for k in (0, 1))
        places, lengths = low + (high - low) * jnp.asarray(_QUIET_PLACES)[which], (high - low) / (1 + (which > 0))
        score = _tilted_score((node + 0.5) / _QUIET_SIZES)
        size, (survival, chance) = self.sizes.at(score), _quiet_mean(clock, times)
        marked = self._ahead(places) * hit(clock, times, size, jnp.interp(places, line.corners, line.corner_times))
        kernel = kernel_weights(line, None, places) - kernel_weights(line, self.regression, places)
        effect = -jnp.expm1(-clock.response(times)[:, None] * size[None])
        weights = chance * lengths * BLOCK / (_QUIET_SIZES * _score_odds(score))
        surviving = self.spared * survival[:, None]
        return _Marked(1 - surviving * (1 - marked), kernel * surviving * effect * weights[None])


def _summed(function: Callable[[tuple[Array, ...]], Array], strata: tuple[Array, ...], shape: tuple[int, ...]) -> Array:
    """The sum of a function over the blocks that are used."""

    @jax.checkpoint
    def add(total: Array, block: tuple[Array, ...]) -> tuple[Array, None]:
        count = block[-1]
        return total + jax.lax.cond(largest(count > 0), function, lambda _: jnp.zeros(shape), block), None

    return jax.lax.scan(add, jnp.zeros(shape), strata)[0]


def _slope(marker: _Marker, payoff: Payoff, moves: Float[Array, "2 names"], shots: int, refinement: int) -> Array:
    """The slope by the earlier half of each stratum's blocks, and by the later half."""
    clock, times, blocks = marker.clock, marker.times, _LOPSIDED_BLOCKS * _BLOCKS * refinement
    expected, points = clock.intensity * times.max(), sobol_points(_MARKED_PAIRS + shots, blocks)
    chances = poisson_probabilities(expected, shots)
    used = jnp.where(times.max() > _LOPSIDED * jnp.median(times), blocks, blocks // _LOPSIDED_BLOCKS)
    strata = _strata(chances[1:], used, blocks)
    if marker.regression is not None:
        quiet = np.arange(math.ceil(_QUIET_PLACES.size * times.size * _QUIET_SIZES / BLOCK))
        strata = tuple(map(jnp.append, strata, (0 * quiet, quiet, 0 * quiet + 1)))

    def scenarios(block: tuple[Array, ...]) -> _Marked:
        others, place, count = block

        def sampled() -> _Marked:
            p, slopes = marker.sampled(others, points.block(others, place))
            return _Marked(p, slopes * ratio(chances[others], count, count > 0))

        return (
            sampled() if marker.regression is None else jax.lax.cond(others > 0, sampled, lambda: marker.quiet(place))
        )

    def in_halves(block: tuple[Array, ...]) -> Float[Array, " 2"]:
        """The block's weight in each half. The correction is not sampled, and belongs to both."""
        others, place, count = block
        return jnp.where(others > 0, 2.0 * (np.arange(2) == (2 * place >= count)), 1.0)

    def own_slopes(block: tuple[Array, ...]) -> Float[Array, "2 names"]:
        return jnp.outer(in_halves(block), scenarios(block).slopes.mean(axis=1))

    # The slope of a name's own probability is known. Scaling to it leaves only a ratio to be estimated,
    # without which the noise of the whole pool would fall on the senior tranche.
    estimated = _summed(own_slopes, strata, moves.shape)
    by_shots = clock.shot_exponent(jnp.ones((times.size, 1)), times)[:, 0]
    surviving_some = marker.spared[:, 0] * jnp.exp(-expected) * jnp.expm1(expected - by_shots)
    known = clock.intensity * clock.sizes.complement(clock.response(times)) * surviving_some
    scaled_moves = moves * ratio(known[None], estimated, estimated > 0)
    even = jnp.full(BLOCK, 1 / BLOCK)

    def payoff_slope(block: tuple[Array, ...]) -> Array:
        (p, slopes), weights = scenarios(block), in_halves(block)
        moved = (weights @ scaled_moves / 2)[:, None] * slopes
        return jnp.outer(weights, jax.jvp(lambda p: payoff(p, even), (p,), (moved,))[1])

    outputs = jax.eval_shape(payoff, jnp.zeros((times.size, BLOCK)), even).shape
    return _summed(payoff_slope, strata, (2, *outputs))


def slope_of_several_shots(
    clock: ClockLaw,
    sizes: SizeTable,
    payoff: Payoff,
    times: Float[Array, "2 names"],
    shares: Float[Array, " names"],
    *,
    shots: int,
    refinement: int,
    pooled: bool,
) -> Array:
    """Zero, with the slope in `times` that the scenarios of two or more shots have. A plain call does no work.

    `times` holds the same times twice, and the result has a row for each half of the scenarios.
    `pooled` says that the payoff is linear in each name's probability. Second derivatives in the times are NaN.
    """

    def linear(times: Array, moves: Array) -> Array:
        return _slope(_Marker(clock, sizes, times[0], shares, pooled), payoff, moves, shots, refinement)

    # A rule must not close over traced values, so those that the payoff holds become its inputs.
    traced = jax.make_jaxpr(linear)(times, times)

    def rule(_: Array, inputs: Any, change: Change) -> Array:
        times, held = inputs
        moves = change(lambda moved: moved[0])
        (slope,) = jax.core.eval_jaxpr(traced.jaxpr, held, jax.lax.stop_gradient(times), moves)
        return slope * without_slope(jnp.ones(()), times.sum())

    return implicit(jnp.zeros(traced.out_avals[0].shape), (times, list(traced.consts)), rule)
