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
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, Int

from ..._numerics.derivative_rules import Change, implicit
from ..._numerics.guards import ratio
from ..._numerics.random.draws import without_slope
from ..._processes.clock_law import ClockLaw
from .shot_counts import poisson_probabilities
from .shot_points import BLOCK, Block, SizeTable, hit, sobol_points

Payoff = Callable[[Float[Array, "names block"], Float[Array, " block"]], Array]

_BLOCKS = 256
_MARKED_PAIRS = 2  # of coordinates: the marked shot's place and size, and then its share y
_BANDWIDTH = 1 / 16  # half the stretch of the line that a name learns from
_TERMS = 3  # of the local polynomial
_GAP_LENGTH = 0.3  # of the line, for a gap between two names' times over which the whole response rises
_SCORE_MEAN, _SCORE_DEVIATION = 0.7, 1.2  # large shots are drawn more often, for the senior tranches
_AGES = np.concatenate([[0.0], np.geomspace(1e-7, 1.0, 255)])  # shares of the latest time at which h is tabled
_EVEN_SHARE = 0.15  # of the leading shot's times, which fall evenly and not where they reach most names


class _Line(NamedTuple):
    """Name i stretches from starts[i] to ends[i] of [0, 1], in the order of the times."""

    starts: Float[Array, " names"]
    ends: Float[Array, " names"]
    corners: Float[Array, " 2*names"]
    corner_times: Float[Array, " 2*names"]


def _line(clock: ClockLaw, times: Float[Array, " names"], shares: Float[Array, " names"], pooled: bool) -> _Line:
    order = jnp.argsort(times)
    rising = times[order]
    # The payoff turns most sharply where the marked shot reaches only the last few names, so those get more room.
    reached = np.arange(times.size, 0, -1)
    lengths = (1 / times.size + shares[order] / (shares.sum() + 1e-30)) / (np.sqrt(reached + 2.0) if pooled else 1.0)
    lengths /= lengths.sum()
    gaps = clock.response.rise(jnp.diff(rising, prepend=rising[0])) / (clock.response(rising[-1]) + 1e-30)
    corners = jnp.cumsum(jnp.stack([pooled * _GAP_LENGTH * gaps, lengths], axis=1).ravel())
    corners /= corners[-1]
    starts, ends = corners.reshape(-1, 2)[jnp.argsort(order)].T
    return _Line(starts, ends, corners, jnp.repeat(rising, 2))


def _regression(line: _Line) -> Float[Array, "names terms"]:
    """For each name, the polynomial by which a local fit multiplies Epanechnikov's weight 1 - x^2.

    x is the distance from the name's own stretch, in bandwidths. No other name is passed along that stretch,
    so all of it lies at x = 0.
    """
    low, high = jnp.maximum(-line.starts / _BANDWIDTH, -1.0), jnp.minimum((1 - line.ends) / _BANDWIDTH, 1.0)
    k = (1 + np.add.outer(np.arange(_TERMS), np.arange(_TERMS)))[None]

    def integral(x: Float[Array, " names"]) -> Float[Array, "names terms terms"]:
        return x[:, None, None] ** k / k - x[:, None, None] ** (k + 2) / (k + 2)

    moments = _BANDWIDTH * (integral(high) - integral(low)) + (line.ends - line.starts)[:, None, None] * (k == 1)
    return jnp.linalg.inv(moments + 1e-12 * np.eye(_TERMS)[None])[:, 0]


def _kernel(line: _Line, regression: Array | None, places: Float[Array, " block"]) -> Float[Array, "names block"]:
    """Weights whose mean against a smooth function of the place is its value at each name."""
    starts, ends = line.starts[:, None], line.ends[:, None]
    own = ((places[None] >= starts) & (places[None] < ends)) / (ends - starts)
    if regression is None:
        return own
    x = (places[None] - jnp.clip(places[None], starts, ends)) / _BANDWIDTH
    near = jnp.maximum(1 - x * x, 0.0) * sum(regression[:, [power]] * x**power for power in range(_TERMS))
    return jnp.where(ends - starts >= _BANDWIDTH / 2, own, near)


def _strata(chances: Float[Array, " shots"], blocks: int) -> tuple[Int[Array, " blocks"], ...]:
    """For each block: how many shots come beside the marked one, its place in that stratum, and the stratum's blocks.

    Blocks go by the root of the chances of 1, 2, ... shots, so that the rare strata get some.
    """
    roots = jnp.sqrt(chances) + 1e-30 * (np.arange(chances.size) == 0)
    closes = jnp.ceil(jnp.cumsum(roots) / roots.sum() * (blocks - 0.01)).astype(int)
    counts = jnp.diff(closes, prepend=0)
    stratum = jnp.minimum(jnp.sum(np.arange(blocks)[:, None] >= closes[None], axis=1), chances.size - 1)
    return stratum + 1, np.arange(blocks) - (closes - counts)[stratum], counts[stratum]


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


def _slope(
    clock: ClockLaw,
    sizes: SizeTable,
    payoff: Payoff,
    times: Float[Array, " names"],
    moves: Float[Array, " names"],
    shares: Float[Array, " names"],
    options: tuple[int, int, bool],
) -> Array:
    shots, refinement, pooled = options
    blocks, line = _BLOCKS * refinement, _line(clock, times, shares, pooled)
    points, latest = sobol_points(_MARKED_PAIRS + shots, blocks), times.max()
    chances = poisson_probabilities(clock.intensity * latest, shots)
    spared, regression = jnp.exp(-clock.mu * times)[:, None], _regression(line) if pooled else None
    at_once, rises = clock.response(jnp.zeros(())), clock.response.rise(times)[:, None]
    rise_by_age = clock.response.rise(latest * _AGES)
    # The share of the marked shots that come at the name's own time, and not earlier.
    prompt_share = jnp.clip(at_once / (at_once + rises.mean()), 0.1 * (at_once > 0), 1 - 0.1 * (rises.max() > 0))

    def scenarios(block: tuple[Array, ...]) -> tuple[Float[Array, "names block"], Float[Array, "names block"]]:
        """Default probabilities, and what each scenario adds to their slopes."""
        others, place, count = block
        u = points.block(others, place)
        surviving, weights = _other_shots(clock, sizes, times, others, u[_MARKED_PAIRS:])
        surviving *= spared
        places, score, (part, depth) = u[0, 0], _tilted_score(u[0, 1]), u[1]
        size, is_prompt = sizes.at(score), part < prompt_share
        weights *= chances[others] / (count * _score_odds(score))
        weights /= jnp.where(is_prompt, prompt_share, 1 - prompt_share)

        # A prompt shot takes y below h(0) so that its effect is even; an earlier one has y = h(0) + rise x depth^2.
        prompt_hit = -jnp.expm1(-size * at_once)
        delayed_miss = jnp.exp(-size[None] * (at_once + rises * depth[None] ** 2))
        own = jnp.where(is_prompt[None], (prompt_hit * depth)[None], 1 - delayed_miss)
        effect = jnp.where(is_prompt[None], prompt_hit[None], delayed_miss * rises * (2 * size * depth)[None])

        time = jnp.interp(places, line.corners, line.corner_times)
        age = latest * jnp.interp(clock.response.rise(time) * depth**2, rise_by_age, _AGES)
        arrival = time - jnp.where(is_prompt, 0.0, jnp.minimum(age, time))
        # Along its own stretch a name passes from hit to missed, which also orders names that are tied.
        ahead = jnp.clip((line.ends[:, None] - places[None]) / (line.ends - line.starts)[:, None], 0.0, 1.0)
        reached = jnp.where(is_prompt[None], ahead, times[:, None] > arrival[None])
        marked, kernel = reached * hit(clock, times, size, arrival), _kernel(line, regression, places)
        if not pooled:
            marked = jnp.where(kernel > 0, own, marked)
        return 1 - surviving * (1 - marked), kernel * surviving * effect * weights[None]

    # The slope of a name's own probability is known. Scaling to it leaves only a ratio to be estimated,
    # without which the noise of the whole pool would fall on the senior tranche.
    strata, expected = _strata(chances[1:], blocks), clock.intensity * latest
    estimated = jax.lax.map(lambda block: scenarios(block)[1].sum(axis=1), strata).sum(axis=0)
    by_shots = clock.shot_exponent(jnp.ones((times.size, 1)), times)[:, 0]
    surviving_some = spared[:, 0] * jnp.exp(-expected) * jnp.expm1(expected - by_shots)
    known = clock.intensity * clock.sizes.complement(clock.response(times)) * surviving_some
    scaled_moves = (moves * ratio(known, estimated, estimated > 0))[:, None]

    @jax.checkpoint
    def add(total: Array, block: tuple[Array, ...]) -> tuple[Array, None]:
        p, slopes = scenarios(block)
        even = jnp.full(BLOCK, 1 / BLOCK)
        return total + BLOCK * jax.jvp(lambda p: payoff(p, even), (p,), (scaled_moves * slopes,))[1], None

    outputs = jax.eval_shape(payoff, jnp.zeros((times.size, BLOCK)), jnp.zeros(BLOCK)).shape
    return jax.lax.scan(add, jnp.zeros(outputs), strata)[0]


def slope_of_several_shots(
    clock: ClockLaw,
    sizes: SizeTable,
    payoff: Payoff,
    times: Float[Array, " names"],
    shares: Float[Array, " names"],
    *,
    shots: int,
    refinement: int,
    pooled: bool,
) -> Array:
    """Zero, with the slope in `times` that the scenarios of two or more shots have. A plain call does no work.

    `pooled` says that the payoff is linear in each name's probability. Second derivatives in the times are NaN.
    """

    def linear(times: Array, moves: Array) -> Array:
        return _slope(clock, sizes, payoff, times, moves, shares, (shots, refinement, pooled))

    # A rule must not close over traced values, so those that the payoff holds become its inputs.
    traced = jax.make_jaxpr(linear)(times, times)

    def rule(_: Array, inputs: Any, change: Change) -> Array:
        times, held = inputs
        moves = change(lambda moved: moved[0])
        (slope,) = jax.core.eval_jaxpr(traced.jaxpr, held, jax.lax.stop_gradient(times), moves)
        return slope * without_slope(jnp.ones(()), times.sum())

    return implicit(jnp.zeros(traced.out_avals[0].shape), (times, list(traced.consts)), rule)
