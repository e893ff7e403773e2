"""An exact loss method for a pool whose names lose one of a few amounts, as those of a real index do.

Each class of equal amounts has its own count of defaults. Given the factor the counts are independent, so their joint
law is one matrix product, and the amounts need share no lattice.
"""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import nan_where_invalid
from ..._core.precision import epsilon
from ..._numerics.guards import hinge
from .amounts import Amounts, reachable
from .default_counts import count_distribution
from .loss_units import rounding
from .methods import Events, LossMethod, Strikes, Weights

_MOST_CLASSES = 4
_MOST_CELLS = 6_000_000  # joint states x scenarios, at which the product takes as long as the inversion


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

        def joint(p: Events, weights: Weights) -> Float[Array, " states"]:
            *others, last = (count_distribution(p[names], n) for names, n in zip(places, self.counts, strict=True))
            product = weights[None]
            for law in others:
                product = (product[:, None] * law[None]).reshape(-1, weights.size)
            return (product @ last.T).ravel()

        totals = sizes @ np.indices(self.counts, float).reshape(len(places), -1)
        room, kink = strikes[:, None] - totals[None], 64 * epsilon() * amounts.most
        short = hinge(room, kink) @ joint(p, weights)
        if self.moving:
            # The law is linear in each p_i, and the law given that name i defaults is the law at p_i = 1.
            moves = excess[:, None] * p * (1 - p), weights * (excess @ p)
            short -= jnp.where(jnp.abs(room) <= kink, 0.5, room > 0) @ jax.jvp(joint, (p, weights), moves)[1]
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
    if (math.prod(counts) + 4 * recursions) * scenarios > _MOST_CELLS:
        return None
    return Classes(like.resolution, like.states, like.defaults, members, counts, moving)
