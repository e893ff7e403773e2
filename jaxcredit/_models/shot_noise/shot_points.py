"""Blocks of quasi-random shots, and the default probabilities that they leave."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from ..._core.precision import epsilon
from ..._processes.clock_law import ClockLaw
from ..._processes.jumps import score_rule

BLOCK = 256
_BITS = 24
_TABLE, _TABLE_REACH = 257, 5.3

Block = tuple[Float[Array, "names block"], Float[Array, " block"]]
"""Default probabilities in each scenario, and the scenarios' weights."""


class Points(NamedTuple):
    """Sobol points in pairs of coordinates, and a digital shift a stratum, which keeps their errors apart.

    The digits of a point are linear in those of its number, so each block is the `first` one with a shift of its own.
    """

    first: UInt32[Array, "pairs 2 block"]
    of_block: UInt32[Array, "blocks pairs 2 1"]
    of_stratum: UInt32[Array, "strata pairs 2 1"]

    def block(self, stratum: Int[Array, ""], place: Int[Array, ""]) -> Float[Array, "pairs 2 block"]:
        digits = self.first ^ self.of_block[place % len(self.of_block)] ^ self.of_stratum[stratum]
        return (digits.astype(float) + 0.5) / 2**_BITS


@functools.cache
def _sobol(pairs: int, blocks: int) -> tuple[np.ndarray, ...]:
    from scipy.stats import qmc  # slow to import

    generator = np.random.default_rng(0)
    sequence = qmc.Sobol(2 * pairs, bits=_BITS, seed=generator)

    def next_points(count: int) -> np.ndarray:
        return (sequence.random(count) * 2**_BITS).astype(np.uint32).T.reshape(pairs, 2, count)

    first, of_block = next_points(BLOCK), np.zeros((1, pairs, 2, 1), np.uint32)
    while len(of_block) < min(blocks, 2**_BITS // BLOCK):
        sequence.fast_forward(len(of_block) * BLOCK - sequence.num_generated)
        of_block = np.concatenate([of_block, of_block ^ (next_points(1) ^ first[..., :1])])
    return first, of_block, generator.integers(2**_BITS, size=(pairs + 1, pairs, 2, 1), dtype=np.uint32)


def sobol_points(pairs: int, blocks: int) -> Points:
    return Points(*map(jnp.asarray, _sobol(pairs, blocks)))


class SizeTable:
    """The size of a shot at any normal score, interpolated."""

    def __init__(self, clock: ClockLaw):
        self._scores = score_rule(_TABLE, _TABLE_REACH)[0]
        self._sizes = clock.sizes.at_scores(self._scores)

    def at(self, score: Float[Array, " block"]) -> Float[Array, " block"]:
        scores, sizes = self._scores, self._sizes
        along = jnp.clip((score - scores[0]) / (scores[1] - scores[0]), 0, scores.size - 1.001)
        index = along.astype(int)
        return sizes[index] + (along - index) * (sizes[index + 1] - sizes[index])


def hit(
    clock: ClockLaw, times: Float[Array, " names"], size: Float[Array, " block"], arrival: Float[Array, " block"]
) -> Float[Array, "names block"]:
    """The chance that a shot fells each name, if it has come by that name's time."""
    return -jnp.expm1(-size[None] * clock.response(jnp.maximum(times[:, None] - arrival[None], 0.0)))


def after_shots(
    clock: ClockLaw,
    sizes: SizeTable,
    times: Float[Array, " names"],
    shots: Int[Array, ""],
    u: Float[Array, "most 2 block"],
    cells: int,
) -> Block:
    """Default probabilities after `shots` shots before the latest time, with weights of mean one.

    The earliest shot is drawn first, and more densely near zero, because only early shots reach the
    safe names of a pool that also holds a distressed one. The others are uniform after it.

    The time of a shot stands for one of `cells` narrow cells, and a name whose time lies inside the cell
    is hit in proportion. That keeps prices continuous as the curves move.
    """
    latest = times.max()
    shares = times / latest
    cell = jnp.minimum(jnp.floor(u[0, 0] * cells), cells - 1)
    low, width = (cell / cells) ** 2, (2 * cell + 1) / cells**2
    earliest = -jnp.expm1(jnp.log1p(-jnp.minimum(low + width * (u[0, 0] * cells - cell), 1 - epsilon())) / shots)
    reach = 1 - (1 - shares[:, None]) ** shots

    def struck(index: Array, u: Float[Array, "2 block"]) -> Float[Array, "names block"]:
        later = (shares[:, None] - earliest[None]) / (1 - earliest[None]) * cells - jnp.floor(u[:1] * cells)
        part = jnp.clip(jnp.where(index == 0, (reach - low[None]) / width[None], later), 0, 1)
        arrival = latest * (earliest + (index > 0) * (1 - earliest) * u[0])
        return part * hit(clock, times, sizes.at(jax.scipy.special.ndtri(u[1])), arrival)

    def add(p: Array, terms: tuple[Array, Array]) -> tuple[Array, None]:
        def updated() -> Array:
            # The second branch keeps `struck` out of the update, which is in place and so would not be vectorised.
            return p + (1 - p) * jax.lax.cond(terms[0] < shots, lambda: struck(*terms), lambda: jnp.zeros_like(p))

        return jax.lax.cond(terms[0] < shots, updated, lambda: p), None

    none = jnp.zeros((times.size, BLOCK))
    return jax.lax.scan(jax.checkpoint(add), none, (jnp.arange(len(u)), u))[0], width * cells
