"""Expected tranche amounts between the dates on which a costly model is evaluated."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.precision import epsilon
from ..._market.convention import Convention
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule
from ..._models.pools.cusps import cusp_times
from ..._models.pools.engine import Engine
from ..._numerics.guards import ratio
from ..flows import NODES, Flows, at_nodes, flows_from_ends, flows_from_nodes, for_own_contract, node_times, refined

# Tranche losses start like a fractional power of time.
_EARLY_CUTS = np.array([0.04, 0.125])
# The interpolant is integrated on these further cuts, which cost no evaluation of the model.
_INTEGRATION_CUTS = np.array([0.002, 0.005, 0.01, 0.02, 0.04, 0.075, 0.125, 0.18])
_FEWEST_DATES = 12
_JUNIOR_LOSS = 0.03  # the width of a usual equity tranche
# Pools that lose this much a year: from the first rate to the second, the dates leave the coupons and crowd early.
_CALM_RATE, _DISTRESSED_RATE = 0.06, 0.1


def _evaluation_times(schedule: Schedule, expected_loss: Callable[[Array], Array]) -> Float[Array, " dates+1"]:
    """Today, and the dates on which the model is evaluated.

    These are the coupon dates, unless the pool is so distressed that junior tranches are gone within a few
    coupons. Then as many dates are spaced evenly up to the time that takes, and geometrically after it.
    """
    usual = jnp.asarray(schedule.cut(jnp.asarray(_EARLY_CUTS.copy())).times)
    usual = jnp.pad(usual, (0, max(_FEWEST_DATES + 1 - usual.size, 0)), mode="edge")
    losses = expected_loss(usual)
    rate = jax.lax.stop_gradient(ratio(losses - losses[0], usual, usual > 0).max())
    distress = jnp.clip((rate - _CALM_RATE) / (_DISTRESSED_RATE - _CALM_RATE), 0.0, 1.0)
    scale = _JUNIOR_LOSS / 2 / jnp.maximum(rate, _CALM_RATE)
    crowded = scale * jnp.expm1(jnp.log1p(usual[-1] / scale) * np.linspace(0, 1, usual.size))
    return usual + distress * (crowded - usual)


def _bends(ends: Float[Array, "... dates+1"], step: Float[Array, " dates"], moving: Array) -> Float[Array, "... dates"]:
    """The curvature of a parabola between each two dates: a mix of the neighbours' that integrates cubics exactly."""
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
    return bend


class _LossClock:
    """Interpolates by parabolas, with the pool's expected loss in place of time.

    That clock costs almost nothing and has the same kinks at the curves' pillars, so what is
    left is smooth. It also makes tranches add up to the pool between dates.
    """

    def __init__(self, expected_loss: Callable[[Array], Array], dates: Float[Array, " dates+1"], schedule: Schedule):
        t = node_times(schedule)
        at_dates, wanted = jnp.split(expected_loss(jnp.append(dates, t)), [dates.size])
        self._step = jnp.diff(at_dates)
        self._moving = self._step > 1e-14 + 100 * epsilon() * at_dates[1:]
        self._span = span = jnp.sum(t[..., None] > dates[None, None, 1:-1], axis=-1)
        moving, length = self._moving[span], jnp.diff(dates)[span]
        by_loss = ratio(wanted.reshape(t.shape) - at_dates[span], self._step[span], moving)
        self._share = jnp.where(moving, by_loss, ratio(t - dates[span], length, length > 0))

    def interpolated(self, values: Float[Array, "... dates+1"]) -> Float[Array, "... pieces nodes"]:
        terms = jnp.stack([values[..., :-1], jnp.diff(values), _bends(values, self._step, self._moving)])
        start, rise, bend = terms[..., self._span]
        share = jnp.broadcast_to(self._share, start.shape)
        return start + share * (rise + bend * (share - 1))


class Sampler:
    """Chooses the times at which a portfolio model is evaluated, and turns the values into flows.

    `sample` and `flows` are both linear, so differences of samples are samples.
    """

    def __init__(self, engine: Engine, schedule: Schedule, convention: Convention, discount: AbstractDiscount):
        self._discount = discount
        self._clock: _LossClock | None = None
        # No parabola follows a tranche's loss through a cusp.
        has_cusps = engine.members is not None and cusp_times(engine.members.curves).size > 0
        self._dense = convention.needs_default_time and (engine.is_cheap_in_time() or has_cusps)
        self.schedule, self._dates = schedule, jnp.asarray(schedule.times)
        if self._dense:
            self.schedule = refined(schedule, discount, engine.kink_times())
        elif convention.needs_default_time:
            expected_loss = functools.partial(engine.expected, side="loss")
            self.schedule = schedule.cut(jnp.asarray(_INTEGRATION_CUTS.copy()))
            self._dates = _evaluation_times(schedule, expected_loss)
            self._clock = _LossClock(expected_loss, self._dates, self.schedule)

    @property
    def times(self) -> Float[Array, " n"]:
        """The times at which `sample` evaluates a function."""
        return node_times(self.schedule)[:, 1:].ravel() if self._dense else self._dates[1:]

    def sample(self, function: Callable[[Float[Array, " n"]], Float[Array, "... n"]], today: Array) -> Array:
        """The values of a function of time whose value today is known."""
        if self._dense:
            values = at_nodes(function, self.schedule, at_zero=today)
            return values.reshape(*values.shape[:-2], -1)
        later = function(self._dates[1:])
        return jnp.concatenate([jnp.broadcast_to(today, later.shape[:-1])[..., None], later], axis=-1)

    def flows(self, values: Float[Array, "... samples"]) -> Flows:
        if self._dense:
            return flows_from_nodes(values.reshape(*values.shape[:-1], -1, NODES), self.schedule, self._discount)
        if self._clock is None:
            return flows_from_ends(values)
        return flows_from_nodes(self._clock.interpolated(values), self.schedule, self._discount)

    def fall(self, values: Float[Array, "... samples"]) -> Float[Array, "..."]:
        """By how much the values fall over the life of each contract, which no joint law allows of a loss."""
        values = jax.lax.stop_gradient(values)
        if self._clock is None:
            return for_own_contract(jnp.maximum(-self.flows(values).change, 0.0), self.schedule.covered)
        middles = (self._dates[1:] + self._dates[:-1]) / 2
        pieces = jnp.sum(middles[:, None] > self.schedule.times[None, 1:-1], axis=1)
        return for_own_contract(jnp.maximum(-jnp.diff(values), 0.0), jnp.asarray(self.schedule.covered)[..., pieces])
