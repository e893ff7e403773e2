"""A law as a table of its distribution function, whose quantiles move smoothly with its parameters."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._core.precision import epsilon
from ..guards import ratio

_HALF = 384


class LawTable(NamedTuple):
    """Probabilities at increasing points, linear in between."""

    points: Float[Array, " n"]
    probabilities: Float[Array, " n"]

    def cdf(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return _read(x, self.points, self.probabilities)

    def quantile(self, p: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return _read(p, self.probabilities, self.points)


def _read(at: Float[Array, "*shape"], knots: Float[Array, " n"], values: Float[Array, " n"]) -> Float[Array, "*shape"]:
    cell = jnp.clip(jnp.searchsorted(knots, at, side="right") - 1, 0, knots.size - 2)
    width = jnp.diff(knots)[cell]
    return values[cell] + jnp.clip(ratio(at - knots[cell], width, width > 0), 0, 1) * jnp.diff(values)[cell]


def tabulated(
    cdf: Callable[[Float[Array, " n"]], Float[Array, " n"]],
    peak: Float[ArrayLike, ""],
    mean: Float[Array, ""],
    deviation: Float[Array, ""],
    strip: tuple[Float[ArrayLike, ""], Float[ArrayLike, ""]],
) -> LawTable:
    """Tabulate a law whose density may be singular at `peak`, and whose tails fall at the rates in `strip`.

    One set of points closes in on the peak and another covers the bulk. The table is then moved
    so that its mean is exact.
    """
    along = (np.arange(2 * _HALF) + 0.5) / _HALF - 1
    slowest = jnp.minimum(*(jnp.abs(jax.lax.stop_gradient(jnp.asarray(end))) for end in strip))
    offset, bulk = jax.lax.stop_gradient((mean - peak, deviation))
    reach = jnp.abs(offset) + 9 * bulk + 25 / slowest
    sets = [
        centre + width * jnp.sinh(along * jnp.arcsinh(reach / width))
        for centre, width in ((0.0, 1e-4 * bulk), (offset, bulk))
    ]
    points = peak + jnp.sort(jnp.concatenate(sets))
    raw = cdf(jnp.asarray(points))
    # Rounding can leave the values a hair out of order.
    ordered = jax.lax.cummax(jnp.clip(jax.lax.stop_gradient(raw), 0, 1 - epsilon()))
    probabilities = (raw + (ordered - jax.lax.stop_gradient(raw))).at[0].set(0.0).at[-1].set(1.0)
    return LawTable(points + mean - jnp.diff(probabilities) @ (points[1:] + points[:-1]) / 2, probabilities)
