"""Scenarios of a shot-noise clock, read at a different time for each name.

Scenarios are stratified by the number of shots before the latest time. No shot and one shot are
integrated by a product rule, cut at every name's time, whose own derivative is right. More shots take
fixed Sobol points, and their slope in the names' times comes from `clock_slopes`.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.checks import nan_where_invalid
from ..._core.precision import epsilon
from ..._numerics.branching import largest
from ..._numerics.guards import slope_only
from ..._processes.clock_law import ClockLaw
from ..._processes.jumps import score_rule
from ..loss.ties import tied
from .clock_slopes import PARTS, Payoff, slope_of_several_shots
from .shot_counts import most_expected_shots, poisson_probabilities
from .shot_points import BLOCK, Block, SizeTable, after_shots, hit, sobol_points

_CELLS = 1024  # names within one are hit apart and not together, which biases a pool that holds a distressed name
_EVEN_CUTS = 32  # of the time of a single shot, beside those at the names' times
# Gauss points between two cuts. Fewer would bias the deltas, where a large shot fells a name within one cell.
_ARRIVALS, _ARRIVAL_WEIGHTS = (np.array(np.polynomial.legendre.leggauss(4)) + np.array([[1], [0]])) / 2
_BLOCKS = 8  # the most for any number of shots. The fewest are these for two, and half as many for each further one
_RARE, _COMMON = 0.005, 0.05  # the probabilities of a number of shots between which its blocks grow to the most
_NEGLIGIBLE = 1e-10


class Resolution(NamedTuple):
    """The nodes in the size of a single shot, the most shots, and the multiple of every other count.

    `finite` says that the members are names, and not large groups.
    """

    sizes: int
    shots: int
    refinement: int
    finite: bool


class Averages(NamedTuple):
    """Means over the scenarios, and their noise.

    Each row of `deviations` is by how much the values would move if one stratum used only half of its points.
    The strata are independent, so their squares add up to a variance.
    """

    values: Float[Array, "dates parts width"]
    deviations: Float[Array, "dates strata width"]

    def standard_errors(self, figures: Float[Array, "width figures"]) -> Float[Array, "dates figures"]:
        return jnp.linalg.norm(jax.lax.stop_gradient(self.deviations @ figures), axis=1)


def _cells(times: Float[Array, " names"], even: int) -> tuple[Array, Array, Array]:
    """The edges of the cells of a single shot's time, the order that sorts the cuts, and each name's edge."""
    cuts = jnp.concatenate([jax.lax.stop_gradient(times).max() * np.arange(even) / even, times])
    order = jnp.argsort(cuts, stable=True)
    return cuts[order], order, jnp.argsort(order)[even:]


class _Sums(NamedTuple):
    """Weighted sums over scenarios. The control is the amount that the shots take from the pool.

    `product` is the payoff times the control, and `square` the control's square. Those named `half_` count the
    first half of each stratum twice, and the second not at all.
    """

    payoff: Float[Array, "*blocks width"]
    product: Float[Array, "*blocks width"]
    half_payoff: Float[Array, "*blocks width"]
    weight: Float[Array, "*blocks"]
    control: Float[Array, "*blocks"]
    half_weight: Float[Array, "*blocks"]
    half_control: Float[Array, "*blocks"]
    square: Float[Array, "*blocks"]


def _deviations(sums: _Sums, mean: _Sums, tilt: Float[Array, " width"]) -> Float[Array, "blocks width"]:
    """To first order, each block's part in the move of the controlled mean, if its stratum used only its first half."""
    weight = sums.half_weight - sums.weight
    control = sums.half_control - sums.control - weight * mean.control
    return sums.half_payoff - sums.payoff - jnp.outer(weight, mean.payoff) - jnp.outer(control, tilt)


def _single_shot_error(
    clock: ClockLaw, sizes: Array, chances: np.ndarray, even: int, shares: Array, times: Float[Array, " names"]
) -> Float[Array, ""]:
    """Zero, with the error of the rule for one shot in the slope of the pool's mean, for a unit density of shots."""
    held, (edges, _, position) = jax.lax.stop_gradient(times), _cells(times, even)
    weights = shares * jnp.exp(-clock.mu * held)

    def felled(ages: Float[Array, " names"]) -> Float[Array, " names"]:
        return -jnp.expm1(-jnp.outer(clock.response(jnp.maximum(ages, 0.0)), sizes)) @ chances

    def in_cell(terms: tuple[Array, Array, Array]) -> Float[Array, ""]:
        cell, low, width = terms
        hits = _ARRIVAL_WEIGHTS @ jax.vmap(felled)(times[None] - low - width * _ARRIVALS[:, None])
        return width * (weights * (position > cell)) @ hits

    by_rule = jax.lax.map(jax.checkpoint(in_cell), (jnp.arange(edges.size - 1), edges[:-1], jnp.diff(edges))).sum()
    return slope_only(by_rule - (weights * felled(held)) @ times)


def average(
    clock: ClockLaw,
    resolution: Resolution,
    payoff: Payoff,
    times: Float[Array, "dates parts names"],
    shares: Float[Array, " names"],
    means: Float[Array, " dates"],
    is_capped: Bool[Array, " width"] | bool,
) -> Averages:
    """The mean of `payoff(default probabilities, weights that sum to one)` on each date.

    `means` are the true means of shares @ probabilities. The weights are tilted to match them, as a
    control variate, so that tranches add up to the pool. The times and the values come in equal copies,
    one for each part of the scenarios of the slope. `is_capped` marks payoffs that are that sum under a cap above 0.
    """
    size_nodes, shots, refinement, finite = resolution
    scores, chances = score_rule(size_nodes, 5.5)
    sizes, table = clock.sizes.at_scores(scores), SizeTable(clock)
    names, even = times.shape[-1], refinement * _EVEN_CUTS
    # The last scenario with one shot is that of none: a shot of size zero.
    in_cell = _ARRIVALS.size * size_nodes
    single = np.arange(BLOCK * math.ceil(((names + even - 1) * in_cell + 1) / BLOCK)).reshape(-1, BLOCK)
    cell_of, node_of = np.divmod(single, in_cell)
    blocks = _BLOCKS * refinement
    fewest_blocks = np.array([1, 1, *(max(_BLOCKS >> (n - 2), 1) * refinement for n in range(2, shots + 1))])
    strata = np.repeat([1, *range(2, shots + 1)], [len(single)] + [blocks] * (shots - 1))
    places = np.concatenate([np.arange(len(single)), np.tile(np.arange(blocks), shots - 1)])
    points = sobol_points(shots, blocks)

    def with_control(p: Float[Array, "names block"], weights: Float[Array, " block"]) -> Array:
        return jnp.append(payoff(p, weights), shares @ p @ weights)

    def on_date(date: tuple[Float[Array, "parts names"], Float[Array, ""]]) -> Averages:
        copies, (ranks, *_) = jax.vmap(tied, (0, None))(date[0], shares)
        g = copies.mean(axis=0)
        held = jax.lax.stop_gradient(g)
        expected = clock.intensity * held.max()
        poisson = poisson_probabilities(expected, shots)
        # The last block of a stratum fades in, which keeps prices continuous.
        growth = jnp.clip((jax.lax.stop_gradient(poisson) - _RARE) / (_COMMON - _RARE), 0.0, 1.0)
        used = fewest_blocks + (blocks - fewest_blocks) * growth
        edges, order, position = _cells(g, even)
        labels = jnp.concatenate([-1 - jnp.arange(even), ranks])[order]
        open_cells = jnp.append(jnp.diff(labels) != 0, True)
        drift = -jnp.expm1(-clock.mu * g)[:, None]
        # The strata are held still. So when the last edge moves, its cell takes its weight from no shot.
        no_shot = poisson[0] * (1 - clock.intensity * (edges[-1] - held.max()))

        def one_shot(_: Array, place: Array) -> Block:
            cell, node = jnp.asarray(cell_of)[place], jnp.asarray(node_of)[place]
            size, which = jnp.divmod(node, _ARRIVALS.size)
            low, high = (edges.at[cell + step].get(mode="clip") for step in (0, 1))
            weights = clock.intensity * poisson[0] * (high - low) * jnp.asarray(chances)[size]
            weights *= jnp.asarray(_ARRIVAL_WEIGHTS)[which]
            weights += no_shot * ((cell == edges.size - 1) & (node == 0))
            arrival = low + (high - low) * jnp.asarray(_ARRIVALS)[which]
            return hit(clock, g, sizes[size], arrival) * (position[:, None] > cell[None]), weights

        def more_shots(n: Array, place: Array) -> Block:
            p, weights = after_shots(clock, table, held, n, points.block(n, place), _CELLS * refinement)
            return p, weights * poisson[n] * jnp.clip(used[n] - place, 0.0, 1.0) / (BLOCK * used[n])

        def block(n: Array, place: Array) -> _Sums:
            p, weights = jax.lax.cond(n == 1, one_shot, more_shots, n, place)
            control = shares @ ((1 - drift) * p)
            is_early = place + np.arange(BLOCK) / BLOCK < used[n] / 2
            half = jax.lax.stop_gradient(weights) * 2 * is_early
            powers = jnp.stack([weights, weights * control, half, half * control, weights * control**2])
            # A sliver of weight everywhere keeps an empty block's mean finite, and is far below rounding.
            powers += epsilon() ** 2
            masses = powers.sum(axis=1)
            values = jax.vmap(payoff, (None, 0))(drift + (1 - drift) * p, powers[:3] / masses[:3, None])
            return _Sums(*(values * masses[:3, None]), *masses)

        def block_if_needed(terms: tuple[Array, Array]) -> _Sums:
            n, place = terms
            some_open = open_cells.at[jnp.asarray(cell_of)[place]].get(mode="clip").any()
            counts = (place < used[n]) & ((n == 2) | (poisson[n] > _NEGLIGIBLE))
            needed = largest(jnp.where(n == 1, some_open, counts))
            return jax.lax.cond(needed, block, lambda *_: nothing, n, place)

        slopes = slope_of_several_shots(
            clock, table, with_control, copies, shares, shots=shots, refinement=refinement, pooled=finite
        )
        nothing = _Sums(*jnp.zeros((3, slopes.shape[1] - 1)), *jnp.zeros(5))
        by_block = jax.lax.map(jax.checkpoint(block_if_needed), (strata, places))
        mean = _Sums._make(sums.sum(axis=0) / by_block.weight.sum() for sums in by_block)
        variance = mean.square - mean.control**2 + max(1e-10, epsilon())
        tilt = (mean.product - mean.control * mean.payoff) / variance
        missed = date[1] - shares @ drift[:, 0] - mean.control - slopes[:, -1:]
        value = mean.payoff[None] + slopes[:, :-1] + tilt[None] * missed
        deviations = _deviations(*jax.lax.stop_gradient((by_block, mean, tilt)))[len(single) :]

        # The parts share the rule for one shot, so its error is made a standard error among them. It lies
        # with shots that reach few names, whose losses stay under a cap, and the tilt takes back only a part.
        errors = jax.vmap(functools.partial(_single_shot_error, clock, sizes, chances, even, shares))(copies)
        left = jax.lax.stop_gradient(clock.intensity * poisson[0] * (1.0 * is_capped - tilt))
        value += jnp.outer(errors * math.sqrt(PARTS - 1) * (-1.0) ** np.arange(PARTS), left)
        value = nan_where_invalid(value, expected <= most_expected_shots(shots))
        return Averages(value, deviations.reshape(shots - 1, blocks, -1).sum(axis=1))

    return jax.lax.map(on_date, (times, means))
