"""Quadrature over a common jump, split at the names' barriers.

Given the jump g, a name survives with a probability like (barrier - g)^alpha, and not at all
beyond its barrier. So every panel ends at a barrier and crowds its nodes against it. Nodes move
with that barrier under differentiation, which keeps the singular slope out of the sum.

A large pool may have panels at only some barriers, evenly spaced in its loss. The other names are corrected, each at
the nodes around its own barrier, so that their probabilities have the right mean.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Bool, Float, Int

from ..._core.errors import InputError
from ..._core.precision import epsilon
from ..._numerics.guards import nudged, ratio, slope_only, slope_times
from ..._numerics.quadrature.legendre import gauss_legendre
from ..loss.default_counts import KEPT
from .jump_table import JumpTable
from .smooth_rule import Landmarks, smooth_rule

_MOST_IN_PANEL = 128
MANY_BARRIERS = 160
"""Up to this many always have a panel each. More have if there are nodes enough."""
_NODES_A_PANEL = 2.5
_BARE_JUMP = 0.01  # if most own jumps are smaller, a name's delta lies at its barrier, which then needs a panel
_CHOSEN_BARRIERS = 64
_MOST_CORRECTION = 0.5  # of a probability; more can only be asked of a node with no weight


def _closest() -> float:
    """Barriers nearer than this share of their size count as tied, and no node is nearer to one."""
    return 1e-9 if epsilon() < 1e-10 else 2e-6


@functools.cache
def _legendre_table() -> Float[np.ndarray, "2 sizes nodes"]:
    table = np.stack([np.ones((_MOST_IN_PANEL + 1, _MOST_IN_PANEL)), np.zeros((_MOST_IN_PANEL + 1, _MOST_IN_PANEL))])
    for size in range(1, _MOST_IN_PANEL + 1):
        table[:, size, :size] = gauss_legendre(size)
    return table


def from_zero(
    common: JumpTable, end: Float[Array, "..."], position: Float[Array, "..."], count: Float[Array, "..."]
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """Gaps and weights of a double-exponential rule on [0, end], for positions 0 to count - 1.

    The rule leaves out the mass next to zero, which the caller puts on a node at zero.
    """
    top = jnp.minimum(end, common.span)
    reach = np.arcsinh(-np.log(_closest()) - 1)
    u = reach * (2 * (position + 0.5) / count - 1)
    left, right = jax.nn.sigmoid(jnp.sinh(u)), jax.nn.sigmoid(-jnp.sinh(u))
    return (end - top) + top * right, common.log_scale_density(top * left) * right * jnp.cosh(u) * (2 * reach / count)


class _Panels(NamedTuple):
    """Panel k ends at the kth lowest chosen barrier. Of tied barriers only the first has a panel.

    A barrier is `heavy` if enough of the pool lies on it for its panel to crowd against it and move with it.
    """

    ends: Float[Array, " panels"]
    ties: Int[Array, " panels"]
    of_name: Int[Array, " names"]
    inside: Bool[Array, " names"]
    heavy: Bool[Array, " panels"]


def _panels(barriers: Float[Array, " names"], live: Float[Array, " names"], count: int, *, all_chosen: bool) -> _Panels:
    fixed = jnp.where(live > 0, jax.lax.stop_gradient(barriers), jnp.inf)
    # Everything comes from the sort: XLA may round a second evaluation of the barriers differently.
    ordered, order = jax.lax.sort_key_val(fixed, jnp.arange(fixed.size))
    opens = jnp.append(True, ordered[1:] > ordered[:-1] * (1 + _closest()))
    opener = jax.lax.cummax(jnp.arange(fixed.size) * opens)
    chosen, least_mass = jnp.arange(count), jnp.zeros(())
    if not all_chosen:
        masses = jnp.cumsum(live[order][:count])
        least_mass = masses[-1] / (2 * _CHOSEN_BARRIERS)
        levels = masses[-1] * np.linspace(0, 1 - 1e-9, _CHOSEN_BARRIERS)
        chosen = opener[jnp.minimum(jnp.searchsorted(masses, levels, method="compare_all"), count - 1)]
    opener = jnp.zeros_like(opener).at[order].set(opener, unique_indices=True)
    members = (opener[:, None] == chosen[None]) & (live > 0)[:, None]
    members &= jnp.append(True, chosen[1:] > chosen[:-1])[None]
    ties, heavy = members.sum(axis=0), live @ members > least_mass
    # Tied names move their panel by their mean, so that each gets the same share of its motion.
    motion = slope_only(barriers) @ (members * (heavy / jnp.maximum(ties, 1))[None])
    level = jax.lax.cummax(jnp.where(ties > 0, ordered[chosen], 0.0))
    last = jax.lax.cummax(jnp.arange(chosen.size) * (ties > 0))
    ends = jnp.where(level > 0, level, 1.0) + motion[last]
    return _Panels(ends, ties, jnp.argmax(members, axis=1), members.any(axis=1), heavy)


def _allocation(widths: Float[Array, " panels"], ties: Int[Array, " panels"], budget: int) -> Int[Array, " panels"]:
    """Nodes for each panel: up to six each, then more for wide panels and ties. The first takes what is left."""
    later = (ties > 0) & (np.arange(ties.size) > 0)
    room = budget - max(budget // 5, 2 * budget // (ties.size + 2), 4)
    base = jnp.clip(3 * room // jnp.maximum(4 * later.sum(), 1), 1, 6)
    widths = jnp.minimum(widths, 10.0)
    need = later * (jnp.sqrt(widths * ties) + 2 * widths)
    extra = jnp.floor(jnp.maximum(room - base * later.sum(), 0) * need / (need.sum() + 1e-30) + 1e-4).astype(int)
    counts = jnp.minimum(later * base + extra, _MOST_IN_PANEL)
    return counts.at[0].set(budget - counts.sum())


def barrier_scenarios(
    common: JumpTable,
    own: JumpTable,
    marks: Landmarks,
    barriers: Float[Array, " names"],
    p: Float[Array, " names"],
    live: Float[Array, " names"],
    nodes: int,
    defaults: int,
) -> tuple[Float[Array, "names nodes"], Float[Array, " nodes"]]:
    """Conditional default probabilities and weights. Barriers count from the sum of the two floors.

    A node is the jump `end - gap`, and the gap is carried because subtraction would lose it.
    The last two nodes are no jump at all, and a jump past the `defaults` lowest barriers.
    Where `smooth_rule` is fine enough, its nodes take the place of these.
    """
    budget = nodes - 2
    kinks = max(min(defaults, barriers.size), 1)
    panels = _panels(barriers, live, kinks, all_chosen=kinks <= max(MANY_BARRIERS, budget / _NODES_A_PANEL))
    if budget < 1.25 * panels.ties.size + 4:
        raise InputError(f"quadrature={nodes} is too few nodes for a rule that splits at {panels.ties.size} barriers")
    ends = panels.ends
    widths = jnp.diff(jnp.log(ends), prepend=jnp.log(ends[:1]))
    counts = _allocation(jax.lax.stop_gradient(widths), panels.ties, budget)
    closes = jnp.cumsum(counts)
    panel = jnp.sum(np.arange(budget)[:, None] >= closes[None], axis=1)
    position, count, end = np.arange(budget) - (closes - counts)[panel], counts[panel], ends[panel]
    first = panel == 0

    # Later panels: Gauss-Legendre in u, where log(end / jump) = width x u^power.
    size = jnp.minimum(count, _MOST_IN_PANEL)
    u, du = jnp.asarray(_legendre_table().copy())[:, size, jnp.minimum(position, size - 1)]
    power = jnp.minimum(_grading(own, ends, widths), jnp.where(panels.ties > 1, counts, (counts + 1) / 2))
    power = jnp.where(panels.heavy, power, 1.0)[panel]
    share = u**power
    depth = widths[panel] * share
    gaps, weights = -end * jnp.expm1(-depth), common.log_scale_density(end * jnp.exp(-depth)) * du * power * share / u
    tails = common.tail(ends)
    sums = weights @ (panel[:, None] == np.arange(ends.size)[None]).astype(float)
    weights *= ratio(-jnp.diff(tails, prepend=1.0), sums, sums > 1e-30)[panel]

    early = from_zero(common, end, jnp.where(first, position, 0).astype(float), count.astype(float))
    gaps, weights = jnp.maximum(jnp.where(first, early[0], gaps), end * _closest()), jnp.where(first, early[1], weights)

    smooth = smooth_rule(marks, common.span, barriers, live, budget)
    end, gaps = jnp.where(smooth.suffices, smooth.jumps, end), jnp.where(smooth.suffices, 0.0, gaps)
    weights = jnp.where(smooth.suffices, common.log_scale_density(smooth.jumps) * smooth.lengths, weights)
    beyond, split = jnp.where(smooth.suffices, 0.0, tails[-1]), panels.inside & ~smooth.suffices
    weights = jnp.concatenate([weights, jnp.stack([1 - beyond - weights.sum(), beyond])])

    snapped = jnp.where(split, jax.lax.stop_gradient(ends)[panels.of_name] + slope_only(barriers), barriers)
    end, gaps = jnp.concatenate([end, np.array([0.0, 1e30])]), jnp.pad(gaps, (0, 2))
    given = checkpoint_name(own.tail((snapped[:, None] - end[None]) + gaps[None]), KEPT)

    # A name's probabilities must average to its own. Slope that the rule misses lies against the
    # name's barrier, so it goes to the nearest node that has weight enough to carry it.
    nearest = jnp.where(panels.of_name == 0, closes[0] - 1, (closes - counts)[panels.of_name])
    below = jnp.maximum(jnp.sum(jax.lax.stop_gradient(barriers)[:, None] > smooth.jumps[None], axis=1) - 1, 0)
    nearest, shortfall = jnp.where(smooth.suffices, below, nearest), p - given @ weights
    can_carry = (split | smooth.suffices) & (weights[nearest] > 1e-20)
    missed = slope_only(ratio(slope_only(shortfall), weights[nearest], can_carry))
    given += jnp.where(np.arange(nodes)[None] == nearest[:, None], missed[:, None], 0.0)
    if panels.ties.size < kinks:
        between = ~panels.inside & ~smooth.suffices & (barriers < ends[-1])
        given += _corrections(barriers, (end - gaps)[:budget], weights, jnp.where(between, shortfall, 0.0))
        is_bare = ~smooth.suffices & (own.tail(jnp.asarray(_BARE_JUMP)) < 0.5)
        weights += slope_times(p.sum(), jnp.where(is_bare, jnp.nan, 0.0))
    return given, weights


def _corrections(
    barriers: Float[Array, " names"], jumps: Float[Array, " budget"], weights: Float[Array, " nodes"], missed: Array
) -> Float[Array, "names nodes"]:
    """Puts the probability that the rule misses of each name on the two nodes around its barrier.

    They share it as in a linear interpolation, so that it meets the payoff that holds at the barrier itself.
    """
    barriers, jumps = jax.lax.stop_gradient((barriers, jumps))
    ordered, order = jax.lax.sort_key_val(jumps, jnp.arange(jumps.size))
    above = jnp.clip(jnp.searchsorted(ordered, barriers), 1, jumps.size - 1)
    step = ordered[above] - ordered[above - 1]
    share = jnp.clip(ratio(barriers - ordered[above - 1], step, step > 0), 0.0, 1.0)
    corrections = jnp.zeros(())
    for node, part in ((order[above - 1], 1 - share), (order[above], share)):
        change = nudged(ratio(missed * part, weights[node], weights[node] > 1e-20), -_MOST_CORRECTION, _MOST_CORRECTION)
        corrections += jnp.where(np.arange(weights.size)[None] == node[:, None], change[:, None], 0.0)
    return corrections


def _grading(own: JumpTable, ends: Float[Array, " panels"], widths: Float[Array, " panels"]) -> Float[Array, " panels"]:
    """1 / alpha, where the chance of a name's own jump being below x grows like x^alpha across a panel."""
    own, ends, widths = jax.lax.stop_gradient((own, ends, widths))
    below = 1 - own.tail(-(ends * jnp.expm1(-widths))[None] * np.array([[1.0], [1e-2]]))
    alpha = jnp.log(jnp.maximum(below[0], 1e-6) / jnp.maximum(below[1], 1e-12)) / np.log(100)
    return jnp.clip(1 / jnp.maximum(alpha, 1e-3), 2.5, 20.0)
