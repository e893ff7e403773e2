"""Names that are equally risky, in a method that takes names in order of risk."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._core.precision import epsilon


def tied(
    values: Float[Array, " names"], sizes: Float[Array, " names"]
) -> tuple[Float[Array, " names"], Int[Array, " names"]]:
    """The values with each group of equal ones replaced by its mean, and the rank of each name's group.

    A price has a kink where two names cross, and sorting alone would hand out the one-sided slopes by
    position. The mean shares a group's slope among its names instead, in proportion to their sizes.
    """
    fixed = jax.lax.stop_gradient(values)
    order = jnp.argsort(fixed)
    rising = fixed[order]
    ranks = jnp.cumsum(jnp.diff(rising, prepend=rising[0]) > 16 * epsilon() * rising)[jnp.argsort(order)]
    weights = jax.lax.stop_gradient(sizes) + epsilon() ** 2
    sums = jax.ops.segment_sum(jnp.stack([weights * (values - fixed), weights], axis=1), ranks, values.size)[ranks]
    return jax.ops.segment_max(fixed, ranks, values.size)[ranks] + sums[:, 0] / sums[:, 1], ranks
