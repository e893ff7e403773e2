"""The drift of a Levy process, read from its exponent."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.precision import epsilon
from .._numerics.transforms.saddle import Exponent, slope_of

_UNSETTLED = 1e-3  # of the standard deviation at time 1: a slope that still moves by this has no limit


def drift_in(exponent: Exponent) -> Float[Array, ""]:
    """The limit of the exponent's slope up the imaginary axis, where the jumps average out of its real part.

    It is 0 if there is none: for jumps on a lattice, or for small jumps that outgrow any drift.
    """
    slope = slope_of(exponent)
    deviation = jax.lax.stop_gradient(jnp.sqrt(slope_of(slope)(jnp.zeros(()))))
    heights = jnp.asarray(100.0 ** np.arange(1, 50 if epsilon() < 1e-10 else 8)) / deviation
    changes = jnp.abs(jnp.diff(jax.lax.stop_gradient(slope(1j * heights).real))) / deviation
    # The lowest height at which it has settled is taken, since derivatives overflow far up.
    changes = jnp.maximum(jnp.nan_to_num(changes, nan=jnp.inf), 16 * epsilon())
    settled = changes.min() < _UNSETTLED
    height = heights[jnp.where(settled, jnp.argmin(changes) + 1, 0)]
    return jnp.where(settled, slope(1j * height).real, 0.0)
