"""The law of a subordinator at one time, as a table."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.precision import epsilon
from ..._numerics.special.elementary import bulk_log
from ..._numerics.special.tails import CELLS, Tail, density_at, tabulate, tail_at, tail_quantile
from .jump_laws import JumpLaw

_TILTS = np.geomspace(1e-5, 80, 300)
_HEADROOM = 3.0


def _depth() -> float:
    """How many powers of e the table spans: with a small shape, real mass lies at 1e-100."""
    return 300.0 if epsilon() < 1e-10 else 36.0


def _support(law: JumpLaw, t: Float[Array, ""]) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Chernoff's bounds on X_t, which it passes with probabilities below 1e-13 and 1e-17.

    Tilting the rate M by the factor r moves the mean by r^(Y - 1), at a cost in log probability.
    """
    rate, index = jax.lax.stop_gradient(law.tempering())
    index, mean = jnp.maximum(index, 1e-9), t * rate / (1 - index)

    def bound(log_r: Array, cost: float) -> Array:
        costs = jnp.expm1(index * log_r) / index - jnp.expm1(log_r) * jnp.exp((index - 1) * log_r)
        # Rounding swamps the cost of the smallest tilts in float32; its leading term does not.
        costs = jnp.where(jnp.abs(log_r) < 0.02, (1 - index) * log_r**2 / 2, costs)
        wanted = jnp.log(cost / (mean * rate))
        return mean * jnp.exp((index - 1) * jnp.interp(wanted, jnp.log(costs), log_r, right=log_r[-1] * 1e3))

    return bound(jnp.asarray(_TILTS.copy()), 30.0), bound(-jnp.asarray(_TILTS.copy()) / (1 - index), 40.0)


class JumpTable(eqx.Module):
    """The excess of X_t over `floor`, below which it practically never lies; `span` bounds that excess.

    The table's coordinate is 1 / sqrt(log(span / excess) + 3), fine in the exponential tail and
    ever coarser towards zero, where the law is close to a power.
    """

    floor: Float[Array, ""]
    span: Float[Array, ""]
    table: Tail

    def __init__(self, law: JumpLaw, t: Float[Array, ""]):
        floor, top = _support(law, jax.lax.stop_gradient(t))
        self.floor, self.span = floor, top - floor

        def density(s: Float[Array, " n"]) -> Float[Array, " n"]:
            excess = _excess(s, top - floor)
            x = floor + excess
            return jnp.exp(law.log_density(x, t)) * (excess / x) * _log_slope(s)

        self.table = tabulate(density)

    def _coordinate(self, excess: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        low, width = _coordinates()
        # XLA would give a division of every cell a loop of its own.
        share, least = excess * (1 / self.span), math.exp(_HEADROOM - _depth())
        inside = jnp.where(share < least, least, jnp.where(share > 1, 1.0, share))
        return (jax.lax.rsqrt(_HEADROOM - bulk_log(inside)) - low) * (CELLS / width)

    def tail(self, excess: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """P(X_t - floor > excess)."""
        return jnp.where(excess <= 0, 1.0, tail_at(self.table, self._coordinate(excess)))

    def log_scale_density(self, excess: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The density of the logarithm of the excess."""
        s = self._coordinate(excess)
        return jnp.abs(density_at(self.table, s)) / _log_slope(s)

    def quantile(self, p: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The excess that is passed with probability p."""
        return _excess(tail_quantile(self.table, p), self.span)


def _coordinates() -> tuple[float, float]:
    return _depth() ** -0.5, _HEADROOM**-0.5 - _depth() ** -0.5


def _excess(s: Float[Array, "*shape"], span: Float[Array, ""]) -> Float[Array, "*shape"]:
    low, width = _coordinates()
    return span * jnp.exp(_HEADROOM - (low + s * (width / CELLS)) ** -2)


def _log_slope(s: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The slope of log(excess) in the coordinate."""
    low, width = _coordinates()
    return (2 * width / CELLS) * (low + s * (width / CELLS)) ** -3
