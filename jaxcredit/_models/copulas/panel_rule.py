"""Quadrature over the common part of a sum of two tabulated laws, either of which may have a pole at 0.

A name defaults if common + own is below its barrier. The axis of the common part is cut into panels of a few
Gauss-Legendre nodes: at each barrier, where that name's probability has its cusp; at rungs that close in on the
barriers; and at rungs that follow the common law. A cut moves with its barrier under differentiation, which keeps
the singular slope out of the sum.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import nan_where_invalid
from ..._core.errors import InputError
from ..._core.precision import epsilon
from ..._numerics.guards import nudged, ratio, slope_only
from ..._numerics.quadrature.legendre import gauss_legendre
from ..._numerics.transforms.tabulation import ExponentTable
from .factor_law import Scenarios

Cuts = Float[Array, " cuts"]

_IN_PANEL = 4
_MOST_BARRIERS = 256  # in a larger pool one name's cusp matters little, and only some barriers get a cut
_FEWEST_NODES = 256
_WORST_MISS = 5e-4  # by which a name's probabilities may miss its own, before they are corrected


def node_count(names: int, kinks: int) -> int:
    # The conditional loss narrows like 1 / sqrt(names).
    rungs = 160 * (max(names, 125) / 125) ** 0.3
    return _IN_PANEL * 4 * math.ceil((rungs + min(names, _MOST_BARRIERS)) / 4)


def _even(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def _quantiles(law: ExponentTable, count: int, reach: float) -> Cuts:
    """At evenly spaced normal scores."""
    scores = reach * (2 * _even(count) - 1)
    lower, upper = (np.array([math.erfc(side * score / math.sqrt(2)) for score in scores]) for side in (-1, 1))
    return law.rough_quantile(jnp.asarray(np.log(lower / upper)))


def _common_rungs(common: ExponentTable, count: int) -> Cuts:
    """Quantiles for the bulk, and a geometric ladder on each side of the pole."""
    steps = 3 * count // 10
    ladder = common.ends[:, None] * 1e-6 ** (np.arange(steps) / steps)[None] ** 1.5
    return jnp.concatenate([-ladder[0], ladder[1], _quantiles(common, count - 2 * steps, 6.0)])


def _carried(rungs: Cuts, barriers: Cuts) -> Cuts:
    """Each rung moves with the nearest barrier, or stays with the pole at 0 if that is nearer.

    One that slid past a barrier's cusp would put the slope of that panel's error into some name's delta.
    """
    anchors = jnp.append(barriers, 0.0)
    nearest = jnp.argmin(jnp.abs(rungs[:, None] - anchors[None]), axis=1)
    return rungs + slope_only(anchors)[nearest]


class PanelRule:
    """The rungs that all dates share, for `nodes` nodes in all."""

    def __init__(self, common: ExponentTable, own: ExponentTable, names: int, nodes: int, extra_cuts: int = 0):
        if nodes < _FEWEST_NODES:
            raise InputError(f"quadrature={nodes} is too few nodes for a LevyFactor, which needs {_FEWEST_NODES}")
        self.common, self.own, self.nodes = common, own, nodes
        cuts = nodes // _IN_PANEL + 1 - extra_cuts
        self.barriers = min(names, max(_MOST_BARRIERS, cuts // 3), cuts // 2)
        rungs = cuts - self.barriers
        self.gap_rungs = rungs // 3
        self.common_rungs = _common_rungs(common, 3 * rungs // 8)
        self.own_rungs = _quantiles(own, rungs - self.gap_rungs - self.common_rungs.size, 5.0)

    def _gap_rungs(self, barriers: Cuts, width: Array, reach: Array, shares: Cuts) -> tuple[Array, Cuts]:
        """Rungs at these shares of the way in asinh(distance from the nearest barrier / width): it, and the offset.

        They lie closer where the common law has more mass, on the side of a barrier that the own law reaches, and
        past two close barriers, where both names' probabilities fall at once.
        """
        halves = jnp.concatenate([reach[None], jnp.minimum(jnp.diff(barriers) / 2, reach), reach[None]])
        spans = jnp.stack([-halves[:-1], halves[1:]])
        masses = jnp.abs(self.common.cdf(barriers[None] + spans) - self.common.cdf(barriers)[None])
        # The own law's tails beyond `width`, and beyond the neighbour on the other side of each barrier.
        behind = jnp.maximum(2 * jnp.abs(spans[::-1]), width)
        distances = jnp.concatenate([jnp.full((2, 1), width), behind], axis=1)
        tails = jnp.stack([1 - self.own.cdf(distances[0]), self.own.cdf(-distances[1])])
        tails /= jnp.maximum(tails.max(), epsilon())
        needs = 0.1 + tails[:, :1] + 10 * tails[:, 1:] ** 2
        paces = jax.lax.stop_gradient(needs * jnp.sqrt(masses + 1e-4))
        below, above = paces * jnp.arcsinh(jnp.abs(spans) / width)
        ends = jnp.cumsum(below + above)
        places = ends[-1] * shares
        nearest = jnp.minimum(jnp.searchsorted(ends, places, method="compare_all"), barriers.size - 1)
        past = places - (ends - above)[nearest]
        return nearest, width * jnp.sinh(past / jnp.where(past < 0, paces[0, nearest], paces[1, nearest]))

    def _cuts(self, barriers: Float[Array, " names"], live: Float[Array, " names"]) -> Cuts:
        fixed = jax.lax.stop_gradient(barriers)
        ordered = jnp.sort(jnp.where(live > 0, fixed, jnp.inf))
        chosen = ordered[(_even(self.barriers) * jnp.sum(live > 0)).astype(int)]
        chosen = jnp.where(jnp.isinf(chosen), 0.0, chosen)
        # Tied names move their cut by their mean, so that each gets the same share of its motion.
        tied = (jnp.abs(chosen[:, None] - fixed[None]) <= self.own.core) & (live > 0)[None]
        moving = chosen + (tied / jnp.maximum(tied.sum(axis=1, keepdims=True), 1)) @ slope_only(barriers)

        # Each of the own law's rungs hangs from another barrier, so that a large group of equal names gets many.
        hosts = (np.arange(self.own_rungs.size) * (math.sqrt(5) - 1) / 2 % 1 * self.barriers).astype(int)
        quartiles = self.own_rungs[self.own_rungs.size * np.array([45, 55]) // 100]
        reach = self.own.ends.max() / 1.5
        width = jnp.maximum(jnp.abs(quartiles).min(), 1e-4 * jnp.minimum(jnp.abs(chosen).max(), reach) + self.own.core)
        # A barrier that repeats the one before it needs no cut, and makes room for one more rung.
        spare = jnp.concatenate([np.array([False]), jnp.diff(chosen) <= self.own.core, np.ones(self.gap_rungs, bool)])
        nearest, offsets = self._gap_rungs(chosen, width, reach, (jnp.cumsum(spare) - 0.5) / spare.sum())
        by_barrier = jnp.where(spare, moving[nearest] + offsets, jnp.pad(moving, (0, self.gap_rungs)))
        loose = jnp.concatenate([chosen[hosts] - self.own_rungs, self.common_rungs])
        return jnp.concatenate([by_barrier, _carried(loose, moving)])

    def _nodes(self, cuts: Cuts) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
        """Each panel has its exact mass. Within it, nodes are placed in the logarithm of the distance from 0."""
        common, (shares, weights) = self.common, gauss_legendre(_IN_PANEL)
        edges = jnp.arcsinh(cuts / common.core)
        u = edges[:-1, None] + jnp.diff(edges)[:, None] * shares[None]
        points = common.core * jnp.sinh(u)
        within = jax.nn.softmax(common.log_density(points) + jnp.logaddexp(u, -u) + np.log(weights)[None], axis=1)
        masses = nudged(jnp.diff(common.cdf(cuts[1:-1]), prepend=0.0, append=1.0), 0.0, 1.0)
        spare = self.nodes - points.size
        return jnp.pad(points.ravel(), (0, spare)), jnp.pad((masses[:, None] * within).ravel(), (0, spare))

    def scenarios(
        self, barriers: Float[Array, " names"], p: Float[Array, " names"], live: Float[Array, " names"], extra: Cuts
    ) -> Scenarios:
        """Conditional default probabilities and their weights, which are NaN if the rule misses some name's `p`."""
        cuts = jnp.sort(jnp.concatenate([self._cuts(barriers, live), extra]))
        points, weights = self._nodes(cuts)
        gaps = barriers[:, None] - points[None]
        given = self.own.cdf(gaps)

        # A name's probabilities must average to its own. What the rule misses, in value and in slope, lies next
        # to the name's barrier, and is put back there.
        missed = p - given @ weights
        place = jnp.searchsorted(cuts, barriers - 2 * self.own.core)
        near = (cuts[jnp.minimum(place + 2, cuts.size - 1)] - cuts[jnp.maximum(place - 2, 0)]) / 16 + self.own.core
        room = jax.lax.stop_gradient(given * (1 - given) / (1 + (gaps / near[:, None]) ** 2))
        total = room @ jax.lax.stop_gradient(weights)
        share = nudged(ratio(missed, total, total > epsilon() ** 1.5), -1.0, 1.0)
        valid = jnp.all((jnp.abs(missed) < _WORST_MISS) | (live == 0))
        return given + share[:, None] * room, nan_where_invalid(weights, valid)
