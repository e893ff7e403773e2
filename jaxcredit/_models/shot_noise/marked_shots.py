"""Means over a Poisson number of shots of several kinds, given which the names default independently.

The number of shots is stratified, and each stratum takes fixed Sobol points. A shot's kind is drawn by chances
that are held still, and weighted by its rate, so the mean has the right derivative in the rates. It is worked out
twice, on two halves of the points, and is NaN if they disagree.
"""

import abc
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from ..._core.checks import nan_where_invalid
from ..._core.precision import epsilon
from ..._numerics.branching import largest
from ..._processes.clock import too_many_shots
from .clock_slopes import Payoff, score_odds, tilted_score
from .shot_counts import most_expected_shots, poisson_probabilities
from .shot_points import BLOCK, Block, Points, sobol_points

_BLOCKS = 8  # the most for any number of shots, in each half
_RARE, _COMMON = 0.001, 0.04  # the probabilities of a number of shots between which its blocks grow from one to that
_NEGLIGIBLE = 1e-10
_LEAST_CHANCE = 1e-12
_TOLERANCE = 0.003  # by how much a half may differ from the mean: a probability, or a capped loss over its strike


class Effort(NamedTuple):
    """The most shots, and the multiple of the points."""

    shots: int
    refinement: int


class Shots(abc.ABC):
    """The shots up to one date.

    - `rates`: the expected number of each kind.
    - `spared`: each name's chance of surviving all else.
    - `has_sizes`: whether a shot has a random size beside its kind.
    """

    rates: Float[Array, " kinds"]
    spared: Float[Array, " names"]
    has_sizes: bool

    @abc.abstractmethod
    def survival(self, kind: Int[Array, " block"], when: Array, score: Array) -> Float[Array, "names block"]:
        """Each name's chance of surviving a shot that came a share `when` into the window, of this normal score."""


def chosen(chances: Float[Array, " kinds"], u: Float[Array, " block"]) -> tuple[Int[Array, " block"], Array]:
    """The kind that each uniform draw picks, and where in that kind's stretch it fell, which is uniform again."""
    ends = jnp.cumsum(chances)
    kind = jnp.searchsorted(ends[:-1], u, method="compare_all")
    return kind, jnp.clip(1 - (ends[kind] - u) / chances[kind], 0.0, 1.0)


def as_chances(weights: Float[Array, " kinds"]) -> Float[Array, " kinds"]:
    """Shares that are held still, and never zero."""
    fixed = jax.lax.stop_gradient(weights)
    shares = fixed / (fixed.sum() + 1e-30) + _LEAST_CHANCE
    return shares / shares.sum()


def after_shots(shots: Shots, counts: Int[Array, " block"], u: Float[Array, "most 2 block"]) -> Block:
    """The names' survival of so many shots, and weights whose mean is the probability of that number.

    Senior tranches turn on a rare kind or a large size, so the leading shot is drawn with that bias.
    Any of the shots could have been the leading one, which keeps the weights moderate.
    """
    usual = as_chances(shots.rates)
    leading = (usual + 1 / usual.size) / 2

    def add(state: tuple[Array, Array, Array], shot: tuple[Array, Array]) -> tuple[tuple[Array, Array, Array], None]:
        (surviving, weights, odds), (index, (place, how_large)) = state, shot

        def struck() -> tuple[Array, Array, Array]:
            (kind, when), comes = chosen(jnp.where(index == 0, leading, usual), place), index < counts
            score = jnp.where(index == 0, tilted_score(how_large), ndtri(how_large))
            own_odds = (leading / usual)[kind] * (score_odds(score) if shots.has_sizes else 1.0)
            return (
                surviving * jnp.where(comes[None], shots.survival(kind, when, score), 1.0),
                weights * jnp.where(comes, (shots.rates / usual)[kind] / (index + 1), 1.0),
                odds + comes * own_odds,
            )

        return jax.lax.cond(index < counts.max(), struck, lambda: state), None

    none = jnp.tile(shots.spared[:, None], BLOCK), jnp.full(BLOCK, jnp.exp(-shots.rates.sum())), 1.0 * (counts == 0)
    surviving, weights, odds = jax.lax.scan(jax.checkpoint(add), none, (jnp.arange(len(u)), u))[0]
    return surviving, weights * jnp.maximum(counts, 1) / odds


def half_mean(
    shots: Shots,
    effort: Effort,
    half: Int[Array, ""],
    payoff: Payoff,
    shares: Float[Array, " names"],
    mean: Float[Array, ""],
    slopes: Float[Array, " width+1"] | None = None,
) -> Float[Array, " width"]:
    """The mean of `payoff(default probabilities, weights that sum to one)` on one half of the points.

    `mean` is the true mean of shares @ probabilities. The weights are tilted to match it, so that tranches add up
    to the pool. `slopes` are zeros that carry a further derivative of the payoff and of that mean.
    """
    most, blocks = effort.shots, _BLOCKS * effort.refinement
    points: Points = sobol_points(most, 2 * blocks)
    expected = jax.lax.stop_gradient(shots.rates.sum())
    poisson = poisson_probabilities(expected, most)
    # The last block of a stratum fades in, which keeps prices continuous.
    used = effort.refinement + (blocks - effort.refinement) * jnp.clip((poisson - _RARE) / (_COMMON - _RARE), 0, 1)
    used = used.at[0].set(1.0)

    def block(n: Array, place: Array) -> tuple[Array, Array]:
        surviving, weights = after_shots(shots, jnp.full(BLOCK, n), points.block(n, half * blocks + place))
        weights *= jnp.clip(used[n] - place, 0.0, 1.0) / (BLOCK * used[n])
        control = shares @ (shots.spared[:, None] - surviving)
        # A sliver of weight everywhere keeps an empty block's mean finite, and is far below rounding.
        powers = jnp.stack([weights, weights * control, weights * control**2]) + epsilon() ** 2
        masses = powers.sum(axis=1)
        values = jax.vmap(payoff, (None, 0))(1 - surviving, powers[:2] / masses[:2, None])
        return values * masses[:2, None], masses

    def add(total: tuple[Array, Array], terms: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        n, place = terms
        needed = largest((place < used[n]) & ((n <= 2) | (poisson[n] > _NEGLIGIBLE)))
        value = jax.lax.cond(needed, block, lambda *_: jax.tree.map(jnp.zeros_like, total), n, place)
        return jax.tree.map(jnp.add, total, value), None

    width = jax.eval_shape(payoff, jnp.zeros((shares.size, BLOCK)), jnp.ones(BLOCK)).shape[0]
    start, strata = (jnp.zeros((2, width)), jnp.zeros(3)), np.divmod(np.arange((most + 1) * blocks), blocks)
    values, masses = jax.lax.scan(jax.checkpoint(add), start, strata)[0]
    (value, product), (found, square) = values / masses[0], masses[1:] / masses[0]
    tilt = (product - found * value) / (square - found**2 + max(1e-10, epsilon()))
    slopes = jnp.zeros(width + 1) if slopes is None else slopes
    value += slopes[:-1] + tilt * (mean - shares @ (1 - shots.spared) - found - slopes[-1])
    return nan_where_invalid(value, expected <= most_expected_shots(most))


def halves_agree(halves: Float[Array, "2 dates width"], figures: Float[Array, "width width"]) -> Bool[Array, "dates 1"]:
    """The matrix `figures` turns a result into probabilities, or into losses over their strikes."""
    return (jnp.abs((halves[0] - halves[1]) @ figures) <= 2 * _TOLERANCE).all(axis=1, keepdims=True)


def over_strikes(strikes: Float[Array, " k"]) -> Float[Array, "k k"]:
    return jnp.diag(1 / jnp.maximum(jax.lax.stop_gradient(strikes), 1e-3))


def scenario_fault(owner: str, product: str, expected: float, effort: Effort) -> str:
    """Why the scenarios gave NaN."""
    if expected > (limit := most_expected_shots(effort.shots)):
        return too_many_shots(product, expected, limit, f"raise {owner}'s shots, up to 128")
    return f"two halves of the scenarios disagree; give {owner} more, such as refinement={4 * effort.refinement}"
