"""Index options by integration of their payoff (Pedersen 2003).

At expiry the index's quoted spread is X = exp(level + deviation Z) for a standard normal Z, and the index
is worth V(X) = (X - coupon) A(X), where A is the clean annuity on the flat hazard of X. The level is the
one at which the mean of V is the forward value. The payoff has one kink, and is integrated up to it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.precision import epsilon
from ..._numerics.quadrature.legendre import gauss_legendre
from ..._numerics.solvers.roots import find_root
from ..._numerics.special.normal import normal_pdf
from .delivery import Delivery, Values

# A(X) comes from a table, since solving for the hazard at each node would put a root inside a root.
# The hazards reach from a spread of 0.01 bp to default within days, and six-point interpolation errs by 1e-9.
_HAZARDS = np.geomspace(1e-6, 100.0, 160)
_STENCIL = 6
_REACH = 8.0  # standard deviations; V is bounded, so nothing lies beyond
_NODES = 96
_LEVELS = (-60.0, 12.0)


class _Annuities(NamedTuple):
    """log A against log X, with the table's axis first."""

    log_spreads: Float[Array, "rows *shape"]
    log_annuities: Float[Array, "rows *shape"]

    def value(self, log_spread: Float[Array, "n *shape"], coupon: Values) -> Float[Array, "n *shape"]:
        """V(X). Above the table it is constant, and below it A is."""
        knots = self.log_spreads
        capped = jnp.minimum(log_spread, knots[-1:])
        x = jnp.maximum(capped, knots[:1])
        # The knots are all but even, so a division finds the stencil to within one place.
        place = (x - knots[:1]) / (knots[1:2] - knots[:1])
        first = jnp.clip(jnp.floor(place).astype(int) - (_STENCIL // 2 - 1), 0, len(knots) - _STENCIL)
        xs, ys = ([jnp.take_along_axis(a, first + k, axis=0, mode="clip") for k in range(_STENCIL)] for a in self)
        for gap in range(1, _STENCIL):  # Neville's scheme
            ys = [
                ((x - xs[k]) * ys[k + 1] - (x - xs[k + gap]) * ys[k]) / (xs[k + gap] - xs[k])
                for k in range(_STENCIL - gap)
            ]
        return (jnp.exp(capped) - coupon[None]) * jnp.exp(ys[0])


def _tabulated(delivery: Delivery, shape: tuple[int, ...]) -> _Annuities:
    protection, annuity = delivery.flat_legs(jnp.asarray(_HAZARDS.copy()))

    def widened(table: Array) -> Array:
        padded = table.reshape(len(table), *(1,) * (len(shape) + 1 - table.ndim), *table.shape[1:])
        return jnp.broadcast_to(padded, (len(table), *shape))

    return _Annuities(widened(jnp.log(protection / annuity)), widened(jnp.log(annuity)))


def _integral(function: Callable[[Array], Array], low: Values, high: Values) -> Values:
    """The integral of function(z) against the normal density."""
    nodes, weights = (x.reshape(-1, *(1,) * low.ndim) for x in gauss_legendre(_NODES))
    z = low[None] + (high - low)[None] * nodes
    return (high - low) * (weights * normal_pdf(z) * function(z)).sum(axis=0)


def integrated_premium(delivery: Delivery, deviation: Values) -> Values:
    """The options' values. `deviation` is the volatility times the root of the expiry, in their shape."""
    shape = deviation.shape
    coupon, live, payer = (jnp.broadcast_to(x, shape) for x in (delivery.coupon, delivery.live, delivery.payer))
    forward, cash = (jnp.broadcast_to(x, shape) / live for x in (delivery.forward_value, delivery.cash))
    table, reach = _tabulated(delivery, shape), jnp.full(shape, _REACH)

    def worth(level: Values, z: Float[Array, "n *shape"]) -> Float[Array, "n *shape"]:
        return table.value(level[None] + deviation[None] * z, coupon)

    def excess_mean(level: Values) -> Values:
        return _integral(lambda z: worth(level, z) - forward[None], -reach, reach)

    level = find_root(excess_mean, jnp.full(shape, _LEVELS[0]), _LEVELS[1], slack=max(1e-6, 100 * epsilon()))

    def gain(z: Float[Array, "n *shape"]) -> Float[Array, "n *shape"]:
        return worth(level, z) - cash[None]

    lowest, highest = jax.lax.stop_gradient(gain(jnp.stack([-reach, reach])))
    crosses = (lowest < 0) & (highest > 0)
    kink = find_root(lambda z: jnp.where(crosses, gain(z[None])[0], z), -reach, reach)
    kink = jnp.where(crosses, kink, jnp.where(lowest >= 0, -reach, reach))
    # Only the side that is out of the money is integrated. Parity gives the other, exactly.
    upper = cash >= forward
    outside = _integral(gain, jnp.where(upper, kink, -reach), jnp.where(upper, reach, kink))
    intrinsic = jnp.where(payer, forward - cash, cash - forward) * (payer != upper)
    return live * (jnp.where(upper, outside, -outside) + intrinsic)
