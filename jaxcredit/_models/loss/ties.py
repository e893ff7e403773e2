"""Names that are equally risky, in a method that takes names in order of risk."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._core.precision import epsilon


def tied(
    values: Float[Array, " names"], sizes: Float[Array, " names"]
) -> tuple[Float[Array, " names"], Int[Array, " names"]]:
    """The values with their ties settled whatever the order of the names, and each name's rank.

    A price has a kink where two names cross, and sorting alone would hand out the one-sided slopes by position.
    Tied names of one size are alike, so they share a rank and the mean of their slopes. Tied names of different
    sizes are set a few rounding errors apart, in order of size.
    """
    fixed, sizes = jax.lax.stop_gradient((values, sizes))
    order = jnp.argsort(fixed)
    groups = _ranks(_steps_up(fixed[order]), order)
    order = jnp.lexsort((sizes, groups))
    ranks = _ranks(_steps_up(sizes[order]) | (jnp.diff(groups[order], prepend=0) > 0), order)
    within_group = ranks - jax.ops.segment_min(ranks, groups, values.size)[groups]
    level = jax.ops.segment_max(fixed, groups, values.size)[groups]
    apart = level + within_group * (4 * epsilon() * level + jnp.finfo(level.dtype).tiny)
    moves = jnp.stack([values - fixed, jnp.ones_like(values)], axis=1)
    total, count = jax.ops.segment_sum(moves, ranks, values.size)[ranks].T
    return apart + total / count, ranks


def _steps_up(ordered: Float[Array, " names"]) -> Bool[Array, " names"]:
    """Which entries exceed the one before by more than rounding."""
    return jnp.diff(ordered, prepend=ordered[0]) > 16 * epsilon() * ordered


def _ranks(steps: Bool[Array, " names"], order: Int[Array, " names"]) -> Int[Array, " names"]:
    return jnp.zeros(order.size, int).at[order].set(jnp.cumsum(steps), unique_indices=True)
