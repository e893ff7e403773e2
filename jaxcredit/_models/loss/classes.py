"""An exact loss method for a pool whose names lose one of a few amounts, as those of a real index do.

Each class of equal amounts has its own count of defaults. Given the factor the counts are independent. The sum runs
over the joint law of all but the last, for which partial sums serve, and the amounts need share no lattice.
"""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import nan_where_invalid
from ..._numerics.branching import largest
from .amounts import Amounts, reachable
from .default_counts import Counts, count_distribution
from .loss_units import rounding
from .methods import Events, LossMethod, Strikes, Weights

_MOST_CLASSES = 4
_SHARES = np.array([0.3, 0.6, 1.0])  # of the counts, for strikes that share one program
_MOST_CELLS = (
    1_500_000  # steps of the recursions and the joint law, times scenarios, that take as long as the inversion
)


def _summed(
    laws: list[Counts], weights: Weights, sizes: Float[Array, " classes"], strike: Array
) -> tuple[Array, Array]:
    """E(strike - loss)+, and the probability that the loss is below the strike."""
    *others, last = laws
    joint = others[0]
    for other in others[1:]:
        joint = (joint[:, None] * other[None]).reshape(-1, weights.size)
    # For each set of the other counts, the room that is left for the last class.
    room = strike - sizes[:-1] @ np.indices([len(other) for other in others], float).reshape(len(others), -1)
    # Row 2 m + 1 of `below` takes the counts under m and half of m, for a strike on m; row 2 m + 2 takes all of m.
    counts = np.arange(len(last))
    below = np.clip((np.arange(2 * counts.size + 1)[:, None] - 2 * counts[None]) / 2, 0, 1)
    steps = jax.lax.stop_gradient(room / sizes[-1])
    rows = sum(jnp.floor(steps + side * rounding(counts.size)) + 1 for side in (-1, 1))
    rows = jnp.clip(rows, 0, 2 * counts.size).astype(int)
    chance, defaults = ((x @ last).at[rows].get(mode="promise_in_bounds") for x in (below, below * counts[None]))
    # As a product with a matrix, the sum leaves the look-ups in one loop with the terms.
    short, under = (jnp.ones(len(joint)) @ (joint * x) for x in (room[:, None] * chance - sizes[-1] * defaults, chance))
    return short @ weights, under @ weights


def _under_strike(
    laws: list[Counts], weights: Weights, sizes: Float[Array, " classes"], strike: Array
) -> tuple[Array, Array]:
    """`_summed`, over only the first part of each law if the strike is too low for more."""
    counts = np.ceil(np.outer(_SHARES, [len(law) for law in laws[:-1]])).astype(int)

    def on_first(kept: np.ndarray) -> tuple[Array, Array]:
        return _summed([*(law[:n] for law, n in zip(laws, kept, strict=False)), laws[-1]], weights, sizes, strike)

    too_few = (strike >= counts[:-1] * sizes[None, :-1]).any(axis=1)
    return jax.lax.switch(largest(too_few.sum()), [jax.checkpoint(functools.partial(on_first, n)) for n in counts])


@dataclasses.dataclass(frozen=True)
class Classes(LossMethod):
    """`members` are the names of each class, and `counts` how many of its numbers of defaults are worked out.

    If the amounts are `moving`, it has the slope in each name's own.
    """

    members: tuple[tuple[int, ...], ...] = ()
    counts: tuple[int, ...] = ()
    moving: bool = False

    def capped(self, amounts: Amounts, p: Events, weights: Weights, strikes: Strikes, widths: Strikes) -> Strikes:
        by_name, places = jnp.asarray(amounts.by_name), [np.array(names) for names in self.members]
        p = jnp.broadcast_to(p, (amounts.names, weights.size))
        # Row c takes the mean of class c. A name in no class must lose nothing.
        belongs = np.array([np.isin(np.arange(amounts.names), names) for names in places], float)
        sizes = belongs @ by_name / belongs.sum(axis=1)
        excess = by_name - sizes @ belongs

        def under_strikes(p: Events, weights: Weights) -> tuple[Strikes, Strikes]:
            laws = [count_distribution(p[names], n) for names, n in zip(places, self.counts, strict=True)]
            return jax.lax.map(lambda strike: _under_strike(laws, weights, sizes, strike), strikes)

        short = under_strikes(p, weights)[0]
        if self.moving:
            # The law is linear in each p_i, and the law given that name i defaults is the law at p_i = 1.
            moves = excess[:, None] * p * (1 - p), weights * (excess @ p)
            short -= jax.jvp(under_strikes, (p, weights), moves)[1][1]
        is_cut = np.array(self.counts) <= belongs.sum(axis=1)
        reach = jnp.where(is_cut, sizes * np.array(self.counts), jnp.inf).min()
        fits = jnp.abs(excess).max() <= rounding(amounts.names) * sizes.max()
        return nan_where_invalid(strikes - short, fits & ((strikes <= reach) | ~reachable(strikes, amounts.most)))

    def cells(self, names: int) -> int:
        return max(names, math.prod(self.counts[:-1]))

    def check_size(self, names: int, scenarios: int) -> None:
        """It is chosen only where it is small."""


def in_classes(
    amounts: Amounts, like: LossMethod, reach: float | None, scenarios: float, *, moving: bool
) -> Classes | None:
    """The method for known amounts and strikes up to `reach`, in place of `like`; None if it would be too costly."""
    by_name = np.asarray(amounts.by_name)
    rounded = np.round(by_name / by_name.max(), 12)
    values = np.unique(rounded[by_name > 0])
    if amounts.outcomes is not None or not 2 <= values.size <= _MOST_CLASSES:
        return None
    classes = []
    for value in values:
        (names,) = np.nonzero(rounded == value)
        # Rounded up, so that a small change of strike or recovery reuses the compiled program.
        needed = math.inf if reach is None else 4 * math.ceil((reach / by_name[names[0]] + 0.01) / 4)
        classes.append((int(min(needed, names.size + 1)), tuple(names.tolist())))
    counts, members = zip(*sorted(classes), strict=True)
    recursions = sum(count * len(names) for count, names in classes)
    if (4 * math.prod(counts[:-1]) + recursions) * scenarios > _MOST_CELLS:
        return None
    return Classes(like.resolution, like.states, like.defaults, members, counts, moving)
