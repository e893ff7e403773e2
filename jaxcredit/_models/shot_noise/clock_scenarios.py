"""Scenarios of a shot-noise clock, read at a different time for each name.

Scenarios are stratified by the number of shots before the latest time. No shot and one shot are
integrated by a product rule, cut at every name's time. More shots take fixed Sobol points.

A shot hits a name only if it comes before that name's time, so a single scenario jumps as the curves
move, and its pathwise derivative would miss the jump. Here the time of a shot stands for a narrow
cell, and a name whose time lies inside the cell is hit in proportion. Prices are then continuous,
and their derivatives are those of the model.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32
from scipy import special

from ..._core.checks import nan_where_invalid
from ..._core.precision import epsilon
from ..._numerics.branching import largest
from ..._processes.clock_law import ClockLaw
from ..._processes.jumps import score_rule

BLOCK = 256
_BITS = 24
_CELLS = 128
_TABLE = 257
_NEGLIGIBLE = 1e-10

Payoff = Callable[[Float[Array, "names block"], Float[Array, " block"]], Array]
_Block = tuple[Float[Array, "names block"], Float[Array, " block"]]


class Resolution(NamedTuple):
    """The nodes in the size of a single shot, the most shots, and the multiple of every other count."""

    sizes: int
    shots: int
    refinement: int


def most_expected_shots(shots: int) -> float:
    """The Poisson mean at which more than `shots` shots have probability 1e-8."""
    return float(special.gammaincinv(shots + 1, 1e-8))


@functools.cache
def _sobol(shots: int, refinement: int) -> tuple[UInt32[np.ndarray, "blocks shots 2 block"], UInt32[np.ndarray, "..."]]:
    """One set of points, and a digital shift for each stratum, which keeps their errors apart."""
    from scipy.stats import qmc  # slow to import

    generator = np.random.default_rng(0)
    points = qmc.Sobol(2 * shots, bits=_BITS, seed=generator).random_base2((8 * refinement * BLOCK - 1).bit_length())
    points = (points * 2**_BITS).astype(np.uint32).reshape(-1, BLOCK, shots, 2).transpose(0, 2, 3, 1)
    return points, generator.integers(2**_BITS, size=(shots + 1, shots, 2, 1), dtype=np.uint32)


def _tied(times: Float[Array, " names"]) -> tuple[Float[Array, " names"], Int[Array, " names"]]:
    """Equal times replaced by their mean, and the rank of each distinct one.

    A price has a kink where two names' times cross. This shares the slope of a tied group evenly.
    """
    order = jnp.argsort(times)
    rising = jax.lax.stop_gradient(times[order])
    ranks = jnp.cumsum(jnp.diff(rising, prepend=rising[0]) > 16 * epsilon() * rising)[jnp.argsort(order)]
    sums = jax.ops.segment_sum(jnp.stack([times, jnp.ones_like(times)], axis=1), ranks, times.size)[ranks]
    return sums[:, 0] / sums[:, 1], ranks


def average(
    clock: ClockLaw,
    resolution: Resolution,
    payoff: Payoff,
    times: Float[Array, "dates names"],
    shares: Float[Array, " names"],
    means: Float[Array, " dates"],
) -> Array:
    """The mean of `payoff(default probabilities, weights that sum to one)` on each date.

    `means` are the true means of shares @ probabilities. The weights are tilted to match them, as a
    control variate, so that tranches add up to the pool.
    """
    (scores, chances), table = score_rule(resolution.sizes, 5.5), score_rule(_TABLE, 5.3)[0]
    sizes, tabled = jnp.split(clock.sizes.at_scores(np.concatenate([scores, table])), [scores.size])
    names, even = times.shape[1], resolution.refinement * 32
    # The last scenario with one shot is that of none: a shot of size zero.
    single = np.arange(BLOCK * math.ceil(((names + even - 1) * resolution.sizes + 1) / BLOCK)).reshape(-1, BLOCK)
    cell_of, size_of = np.divmod(single, resolution.sizes)
    blocks = [max(8 >> (n - 2), 1) * resolution.refinement for n in range(2, resolution.shots + 1)]
    strata = np.repeat([1, *range(2, resolution.shots + 1)], [len(single), *blocks])
    places = np.concatenate([np.arange(count) for count in (len(single), *blocks)])
    points, shifts = (jnp.asarray(x) for x in _sobol(resolution.shots, resolution.refinement))

    def on_date(date: tuple[Float[Array, " names"], Float[Array, ""]]) -> Array:
        g, ranks = _tied(date[0])
        latest = g.max()
        expected = clock.intensity * latest
        poisson = jnp.cumprod(jnp.concatenate([jnp.ones(1), expected / np.arange(1, resolution.shots + 1)])) * jnp.exp(
            -expected
        )
        cuts = jnp.concatenate([latest * np.arange(even) / even, g])
        order = jnp.argsort(cuts, stable=True)
        edges, position = cuts[order], jnp.argsort(order)[even:]
        labels = jnp.concatenate([-1 - jnp.arange(even), ranks])[order]
        open_cells = jnp.append(jnp.diff(labels) != 0, True)
        drift = -jnp.expm1(-clock.mu * g)[:, None]

        def hit(size: Array, time: Array) -> Array:
            return -jnp.expm1(-size[None] * clock.response(jnp.maximum(g[:, None] - time[None], 0.0)))

        def one_shot(_: Array, place: Array) -> _Block:
            cell, size = jnp.asarray(cell_of)[place], jnp.asarray(size_of)[place]
            low, high = (edges.at[cell + step].get(mode="clip") for step in (0, 1))
            weights = clock.intensity * poisson[0] * (high - low) * jnp.asarray(chances)[size]
            weights += poisson[0] * ((cell == edges.size - 1) & (size == 0))
            return hit(sizes[size], (low + high) / 2) * (position[:, None] > cell[None]), weights

        def more_shots(n: Array, place: Array) -> _Block:
            u = ((points[place] ^ shifts[n]).astype(float) + 0.5) / 2**_BITS
            p, weights = _sobol_block(hit, g / latest, latest, n, u, (table, tabled), _CELLS * resolution.refinement)
            return p, weights * poisson[n] / (BLOCK * jnp.asarray([1, 1, *blocks])[n])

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
            needed = largest(jnp.where(n == 1, some_open, (n == 2) | (poisson[n] > _NEGLIGIBLE)))
            value = jax.lax.cond(needed, block, lambda *_: jax.tree.map(jnp.zeros_like, total), n, place)
            return jax.tree.map(jnp.add, total, value), None

        (outputs,) = jax.eval_shape(payoff, jnp.zeros((names, BLOCK)), jnp.zeros(BLOCK)).shape
        values, masses = jax.lax.scan(jax.checkpoint(add), (jnp.zeros((2, outputs)), jnp.zeros(3)), (strata, places))[0]
        (value, product), (mean, square) = values / masses[0], masses[1:] / masses[0]
        slope = (product - mean * value) / (square - mean**2 + max(1e-10, epsilon()))
        value += slope * (date[1] - shares @ drift[:, 0] - mean)
        return nan_where_invalid(value, expected <= most_expected_shots(resolution.shots))

    return jax.lax.map(on_date, (times, means))


def _sobol_block(
    hit: Callable[[Array, Array], Array],
    shares: Float[Array, " names"],
    latest: Float[Array, ""],
    shots: Int[Array, ""],
    u: Float[Array, "most 2 block"],
    table: tuple[np.ndarray, Array],
    cells: int,
) -> _Block:
    """Default probabilities after `shots` shots, with weights of mean one. Times are `shares` of the latest.

    The earliest shot is drawn first, and more densely near zero, because only early shots reach the
    safe names of a pool that also holds a distressed one. The others are uniform after it.
    """
    scores, sizes = table

    def size(u: Array) -> Array:
        along = jnp.clip((jax.scipy.special.ndtri(u) - scores[0]) / (scores[1] - scores[0]), 0, scores.size - 1.001)
        index = along.astype(int)
        return sizes[index] + (along - index) * (sizes[index + 1] - sizes[index])

    cell = jnp.minimum(jnp.floor(u[0, 0] * cells), cells - 1)
    low, width = (cell / cells) ** 2, (2 * cell + 1) / cells**2
    earliest = -jnp.expm1(jnp.log1p(-jnp.minimum(low + width * (u[0, 0] * cells - cell), 1 - epsilon())) / shots)
    reach = 1 - (1 - shares[:, None]) ** shots

    def struck(index: Array, u: Float[Array, "2 block"]) -> Float[Array, "names block"]:
        later = (shares[:, None] - earliest[None]) / (1 - earliest[None]) * cells - jnp.floor(u[:1] * cells)
        part = jnp.clip(jnp.where(index == 0, (reach - low[None]) / width[None], later), 0, 1)
        return part * hit(size(u[1]), latest * (earliest + (index > 0) * (1 - earliest) * u[0]))

    def add(p: Array, terms: tuple[Array, Array]) -> tuple[Array, None]:
        def updated() -> Array:
            # The second branch keeps `struck` out of the update, which is in place and so would not be vectorised.
            return p + (1 - p) * jax.lax.cond(terms[0] < shots, lambda: struck(*terms), lambda: jnp.zeros_like(p))

        return jax.lax.cond(terms[0] < shots, updated, lambda: p), None

    none = jnp.zeros((shares.size, BLOCK))
    return jax.lax.scan(jax.checkpoint(add), none, (jnp.arange(len(u)), u))[0], width * cells
