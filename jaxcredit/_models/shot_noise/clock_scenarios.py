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
from jaxtyping import Array, Float

from ..._core.checks import nan_where_invalid
from ..._core.precision import epsilon
from ..._numerics.branching import largest
from ..._numerics.guards import slope_only
from ..._processes.clock_law import ClockLaw
from ..._processes.jumps import score_rule
from ..loss.ties import tied
from .clock_slopes import Payoff, slope_of_several_shots
from .shot_counts import most_expected_shots, poisson_probabilities
from .shot_points import BLOCK, Block, SizeTable, after_shots, hit, sobol_points

_CELLS = 128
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


def _cells(times: Float[Array, " names"], even: int) -> tuple[Array, Array, Array]:
    """The edges of the cells of a single shot's time, the order that sorts the cuts, and each name's edge."""
    cuts = jnp.concatenate([jax.lax.stop_gradient(times).max() * np.arange(even) / even, times])
    order = jnp.argsort(cuts, stable=True)
    return cuts[order], order, jnp.argsort(order)[even:]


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
    times: Float[Array, "dates 2 names"],
    shares: Float[Array, " names"],
    means: Float[Array, " dates"],
    is_capped: bool,
) -> Float[Array, "dates 2 width"]:
    """The mean of `payoff(default probabilities, weights that sum to one)` on each date.

    `means` are the true means of shares @ probabilities. The weights are tilted to match them, as a
    control variate, so that tranches add up to the pool. The times and the result come twice, with equal values:
    once for each half of the scenarios of the slope. `is_capped` says that the payoff is that sum under caps.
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

    def on_date(date: tuple[Float[Array, "2 names"], Float[Array, ""]]) -> Array:
        twice, (ranks, _) = jax.vmap(tied, (0, None))(date[0], shares)
        g = twice.mean(axis=0)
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

        def block(n: Array, place: Array) -> tuple[Array, Array]:
            p, weights = jax.lax.cond(n == 1, one_shot, more_shots, n, place)
            control = shares @ ((1 - drift) * p)
            # A sliver of weight everywhere keeps an empty block's mean finite, and is far below rounding.
            powers = jnp.stack([weights, weights * control, weights * control**2]) + epsilon() ** 2
            masses = powers.sum(axis=1)
            values = jax.vmap(payoff, (None, 0))(drift + (1 - drift) * p, powers[:2] / masses[:2, None])
            return values * masses[:2, None], masses

        def add(total: tuple[Array, Array], terms: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
            n, place = terms
            some_open = open_cells.at[jnp.asarray(cell_of)[place]].get(mode="clip").any()
            counts = (place < used[n]) & ((n == 2) | (poisson[n] > _NEGLIGIBLE))
            needed = largest(jnp.where(n == 1, some_open, counts))
            value = jax.lax.cond(needed, block, lambda *_: jax.tree.map(jnp.zeros_like, total), n, place)
            return jax.tree.map(jnp.add, total, value), None

        slopes = slope_of_several_shots(
            clock, table, with_control, twice, shares, shots=shots, refinement=refinement, pooled=finite
        )
        start = jnp.zeros((2, slopes.shape[1] - 1)), jnp.zeros(3)
        values, masses = jax.lax.scan(jax.checkpoint(add), start, (strata, places))[0]
        (value, product), (mean, square) = values / masses[0], masses[1:] / masses[0]
        tilt = (product - mean * value) / (square - mean**2 + max(1e-10, epsilon()))
        value = value[None] + slopes[:, :-1] + tilt[None] * (date[1] - shares @ drift[:, 0] - mean - slopes[:, -1:])
        # The halves share the rule for one shot, so its error is added to one and taken from the other. It lies
        # with shots that reach few names, whose losses stay under a cap, and the tilt takes back only a part.
        errors = jax.vmap(functools.partial(_single_shot_error, clock, sizes, chances, even, shares))(twice)
        left = jax.lax.stop_gradient(clock.intensity * poisson[0] * (float(is_capped) - tilt))
        value += jnp.outer(errors * np.array([1.0, -1.0]), left)
        return nan_where_invalid(value, expected <= most_expected_shots(shots))

    return jax.lax.map(on_date, (times, means))
