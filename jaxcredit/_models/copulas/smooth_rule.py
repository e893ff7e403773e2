"""Quadrature over a common jump, for laws whose own jump is smooth enough to hide the barriers.

A law that is nearly Gaussian turns the payoff well below the lowest barrier, where a rule that splits at
the barriers has few nodes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .jump_table import JumpTable

_LEAST_STEPS = 1.2  # of the rule, across the foot of the law of a name's own jump
_OWN_TAILS = (1 - 1e-4, 0.99, 0.84, 0.5)
_COMMON_TAILS = (1 - 1e-4, 0.5, 1e-4)


class Landmarks(NamedTuple):
    """Quantiles of the two jumps, which all dates share."""

    own: Float[Array, " 4"]
    common: Float[Array, " 3"]


def landmarks(common: JumpTable, own: JumpTable) -> Landmarks:
    tables = jax.tree.map(lambda *parts: jnp.stack(parts), *jax.lax.stop_gradient((own, common)))
    # One search serves both tables, which keeps the program small.
    of_own, of_common = jax.vmap(lambda table: table.quantile(jnp.array(_OWN_TAILS + _COMMON_TAILS)))(tables)
    return Landmarks(of_own[: len(_OWN_TAILS)], of_common[len(_OWN_TAILS) :])


class SmoothRule(NamedTuple):
    """Values of the common jump, the stretch of its logarithm that each stands for, and whether they are enough."""

    jumps: Float[Array, " nodes"]
    lengths: Float[Array, " nodes"]
    suffices: Bool[Array, ""]


def smooth_rule(
    marks: Landmarks, span: Float[Array, ""], barriers: Float[Array, " names"], live: Float[Array, " names"], nodes: int
) -> SmoothRule:
    """The midpoint rule in u, where log(jump) = log(centre) + width x sinh(u). Nodes crowd where the payoff turns."""
    (toe, heel, flank, median), (least, usual, large) = marks
    # At a correlation near 0 the common jump is nearly always tiny, and its rare large values are what matters.
    usual, large = jnp.maximum(usual, jnp.minimum(median - flank, span / 16)), jnp.maximum(large, span / 4)
    turns = jnp.clip(jax.lax.stop_gradient(barriers) - median, usual, large)
    shares = live / jnp.maximum(live.sum(), 1.0)
    centre = jnp.maximum(shares @ turns, usual)
    spread = jnp.sqrt(shares @ (turns - centre) ** 2)
    width = jnp.minimum(jnp.minimum(median - flank + spread, large - least) / (2 * centre), 1.0)
    low, high = jnp.arcsinh(jnp.log(jnp.stack([1e-9 * centre, span]) / centre) / width)
    step = (high - low) / nodes
    u = low + step * (np.arange(nodes) + 0.5)
    # The widest step among the values of the jump at which some name turns.
    widest = step * jnp.max(live * turns * jnp.hypot(width, jnp.log(turns / centre)))
    suffices = heel - toe > _LEAST_STEPS * widest
    return SmoothRule(centre * jnp.exp(width * jnp.sinh(u)), width * step * jnp.cosh(u), suffices)
