"""The times at which two names' default probabilities cross.

Where names can default together, the order of two of them turns over at such a time, so a payment that depends
on that order has a rate that jumps. An integral over time must be cut there, and the cut must move with the curves.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.precision import epsilon
from ..._numerics.guards import slope_only
from ..._numerics.solvers.roots import find_root
from .members import Members


def _margin() -> float:
    """A cut stays this many years from the grid, so that every piece lies plainly on one side of it."""
    return max(1e-7, 300 * epsilon())


def crossing_times(
    members: Members, grid: Float[Array, " n"], pairs: np.ndarray, importance: Float[Array, " pairs"], count: int
) -> Float[Array, " count"]:
    """The `count` most important crossings of the pairs of names, at most one a pair between two times of the grid.

    `pairs` has shape (2, pairs). Places that are left over hold the grid's last time.
    """
    grid = jnp.maximum(jax.lax.stop_gradient(grid), _margin())
    p = jnp.broadcast_to(jax.lax.stop_gradient(members.probabilities(grid)), (members.size, grid.size))
    gaps = p[pairs[0]] - p[pairs[1]]
    # A gap within rounding counts as positive, so that curves that meet on the grid cross once, and equal ones never.
    noise = 64 * epsilon() * p[pairs[0]]
    crosses = jnp.diff((gaps >= -noise).astype(int), axis=1) != 0
    merit, place = jax.lax.top_k((crosses * importance[:, None]).ravel(), min(count, crosses.size))
    (pair, piece), found = jnp.divmod(place, grid.size - 1), merit > 0
    one, other = jnp.asarray(pairs)[:, pair]
    low, high, column = grid[piece], grid[piece + 1], np.arange(place.size)

    def gap(t: Float[Array, " count"]) -> Float[Array, " count"]:
        p = jnp.broadcast_to(members.probabilities(t), (members.size, t.size))
        return p[one, column] * (1 + 64 * epsilon()) - p[other, column]

    found &= high - low > 4 * _margin()
    roots = find_root(lambda t: jnp.where(found, gap(t), t - high), low, high, slack=4 * epsilon())
    kept_clear = jnp.clip(jax.lax.stop_gradient(roots), low + _margin(), high - _margin()) + slope_only(roots)
    return jnp.where(found, kept_clear, grid[-1])


def clear_of(crossings: Float[Array, " count"], t: Float[Array, "pieces nodes"]) -> Float[Array, "pieces nodes"]:
    """The times of each piece, moved on the piece's own side of any crossing that they nearly touch."""
    fixed, cuts = jax.lax.stop_gradient((t[..., None], crossings[None, None]))
    sides = jnp.sign(fixed.mean(axis=1, keepdims=True) - cuts) * (jnp.abs(fixed - cuts) < 3 * _margin())
    return t + 3 * _margin() * jnp.sign(sides.sum(axis=-1))
