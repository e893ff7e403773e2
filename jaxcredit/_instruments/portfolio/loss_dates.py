"""Expected tranche amounts between the dates on which a costly model is evaluated."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.precision import epsilon
from ..._market.convention import Convention
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule
from ..._models.pools.engine import Engine
from ..._numerics.guards import ratio
from ..._numerics.quadrature.legendre import gauss_lobatto
from ..flows import NODES, Flows, at_nodes, flows_from_ends, flows_from_nodes, refined

# Tranche losses start like a fractional power of time.
_EARLY_CUTS = np.array([0.04, 0.125])


def _on_loss_clock(
    ends: Float[Array, "... pieces+1"], clock: Float[Array, "pieces nodes"]
) -> Float[Array, "... pieces nodes"]:
    """Interpolate by a parabola in each piece, with the pool's expected loss in place of time.

    That clock costs almost nothing and has the same kinks at the curves' pillars, so what is
    left is smooth. It also makes tranches add up to the pool between dates. The curvature is
    the mix of the two neighbours' that integrates a cubic exactly.
    """
    step = clock[:, -1] - clock[:, 0]
    moving = step > 1e-14 + 100 * epsilon() * clock[:, -1]
    share = (
        ratio(clock - clock[:, :1], step[:, None], moving[:, None]) + ~moving[:, None] * gauss_lobatto(NODES)[0][None]
    )
    rise = jnp.diff(ends)
    before, after = jnp.pad(step, (1, 0))[:-1], jnp.pad(step, (0, 1))[1:]
    # A neighbour that is much shorter holds more rounding than curvature.
    has_before, has_after = moving & (before > 1e-3 * step), moving & (after > 1e-3 * step)
    left, right = has_before * (step + 2 * after), has_after * (step + 2 * before)
    both = left + right
    left = ratio(left, both, has_before) * ratio(step, step + before, has_before)
    right = ratio(right, both, has_after) * ratio(step, step + after, has_after)

    def wide(x: Array, like: Array) -> Array:
        return jnp.broadcast_to(x, like.shape)

    bend = wide(left - right, rise) * rise
    bend -= wide(left * ratio(step, before, has_before), rise) * jnp.roll(rise, 1, axis=-1)
    bend += wide(right * ratio(step, after, has_after), rise) * jnp.roll(rise, -1, axis=-1)
    share = jnp.broadcast_to(share, (*rise.shape, NODES))
    return ends[..., :-1, None] + share * (rise[..., None] + bend[..., None] * (share - 1))


class Sampler:
    """Chooses the times at which a portfolio model is evaluated, and turns the values into flows.

    `sample` and `flows` are both linear, so differences of samples are samples.
    """

    def __init__(self, engine: Engine, schedule: Schedule, convention: Convention, discount: AbstractDiscount):
        self._discount, self._clock = discount, None
        self._dense = convention.needs_default_time and engine.is_cheap_in_time()
        self.schedule = schedule
        if self._dense:
            self.schedule = refined(schedule, discount, engine.model.kink_times())
        elif convention.needs_default_time:
            self.schedule = schedule.cut(jnp.asarray(_EARLY_CUTS.copy()))
            self._clock = at_nodes(lambda t: engine.expected(t, "loss"), self.schedule)

    def sample(self, function: Callable[[Float[Array, " n"]], Float[Array, "... n"]], today: Array) -> Array:
        """The values of a function of time whose value today is known."""
        if self._dense:
            values = at_nodes(function, self.schedule, at_zero=today)
            return values.reshape(*values.shape[:-2], -1)
        later = function(jnp.asarray(self.schedule.times[1:]))
        return jnp.concatenate([jnp.broadcast_to(today, later.shape[:-1])[..., None], later], axis=-1)

    def flows(self, values: Float[Array, "... samples"]) -> Flows:
        if self._dense:
            return flows_from_nodes(values.reshape(*values.shape[:-1], -1, NODES), self.schedule, self._discount)
        if self._clock is None:
            return flows_from_ends(values)
        return flows_from_nodes(_on_loss_clock(values, self._clock), self.schedule, self._discount)
