"""Integration of expected losses and notionals against a schedule and a discount curve."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._market.convention import Convention
from .._market.discount import AbstractDiscount
from .._market.hazard import AbstractHazard
from .._market.schedule import Schedule
from .._market.survival import AbstractSurvivalModel
from .._numerics.quadrature.legendre import gauss_lobatto
from .._numerics.special.elementary import decay_moments

NODES = 5
"""Gauss-Lobatto nodes in each piece of at most a quarter: a rule of order 8."""

# A firm-value model's default probability is not analytic at 0, so the first pieces are short.
_EARLY_CUTS = np.array([1 / 512, 1 / 128, 1 / 48, 1 / 20, 1 / 8])


class Flows(NamedTuple):
    """A cumulative amount F over each piece [u, v] of a schedule, with discount factor P.

    The last three are None under the period-end convention, which has no use for them.
    """

    level: Float[Array, "... pieces"]  # F(v)
    change: Float[Array, "... pieces"]  # F(v) - F(u)
    paid: Float[Array, "... pieces"] | None = None  # the integral of P dF
    timed: Float[Array, "... pieces"] | None = None  # the integral of (t - u) P dF
    left: Float[Array, "... pieces"] | None = None  # the integral of P (1 - F) dt


Total = Callable[[Float[Array, "... pieces"], Float[Array, "*contracts pieces"]], Float[Array, "..."]]


def for_every_contract(values: Float[Array, "*batch pieces"], weights: Array) -> Float[Array, "..."]:
    """Sum over pieces when all contracts share the same amounts."""
    return jnp.tensordot(values, weights, (-1, -1))


def for_own_contract(values: Float[Array, "... pieces"], weights: Array) -> Float[Array, "..."]:
    """Sum over pieces when each contract has amounts of its own."""
    return jnp.multiply(*jnp.broadcast_arrays(values, weights)).sum(axis=-1)


def protection_leg(
    flows: Flows, schedule: Schedule, convention: Convention, discount: AbstractDiscount, total: Total
) -> Float[Array, "..."]:
    """The value of receiving the increments of F."""
    if convention.needs_default_time:
        assert flows.paid is not None
        return total(flows.paid, schedule.covered)
    return total(flows.change, schedule.covered * discount.factor(schedule.payment))


def premium_leg(
    flows: Flows, schedule: Schedule, convention: Convention, discount: AbstractDiscount, total: Total
) -> Float[Array, "..."]:
    """The value of a unit coupon on the notional 1 - F."""
    if convention.frequency is None:
        assert flows.left is not None
        return total(flows.left, schedule.covered)
    at_payment = discount.factor(schedule.payment)
    coupons = total(1 - flows.level, schedule.fraction * at_payment)
    if not convention.accrual:
        return coupons
    if convention.protection == "period_end":
        return coupons + total(flows.change, schedule.halfway * at_payment)
    assert flows.paid is not None and flows.timed is not None
    elapsed = jnp.broadcast_to(schedule.times[:-1], schedule.origin.shape) - schedule.origin
    accrual = total(flows.paid, schedule.covered * elapsed) + total(flows.timed, schedule.covered)
    return coupons + schedule.day_count * accrual


def node_times(schedule: Schedule) -> Float[Array, "pieces nodes"]:
    times = jnp.asarray(schedule.times)
    return times[:-1, None] + jnp.diff(times)[:, None] * gauss_lobatto(NODES)[0][None]


def at_nodes(
    function: Callable[[Float[Array, " n"]], Float[Array, "... n"]], schedule: Schedule, *, at_zero: Array | None = None
) -> Float[Array, "... pieces nodes"]:
    """Evaluate once at each distinct node. With `at_zero`, time 0 is not evaluated."""
    t = node_times(schedule)[:, 1:].ravel()
    if at_zero is None:
        values = function(jnp.pad(t, (1, 0)))
    else:
        later = function(t)
        values = jnp.concatenate([jnp.broadcast_to(at_zero, later.shape[:-1])[..., None], later], axis=-1)
    inner = values[..., :-1].reshape(*values.shape[:-1], -1, NODES - 1)
    return jnp.concatenate([inner, values[..., NODES - 1 :: NODES - 1, None]], axis=-1)


def flows_from_ends(values: Float[Array, "... pieces+1"]) -> Flows:
    return Flows(values[..., 1:], jnp.diff(values))


def flows_from_nodes(values: Float[Array, "... pieces nodes"], schedule: Schedule, discount: AbstractDiscount) -> Flows:
    t = node_times(schedule)
    _, weights, stieltjes = gauss_lobatto(NODES)
    factors, rises = discount.factor(t), values - values[..., :1]

    def against(amounts: Array, kernel: Float[Array, "pieces nodes"]) -> Float[Array, "... pieces"]:
        return (amounts * jnp.broadcast_to(kernel, amounts.shape)).sum(axis=-1)

    return Flows(
        values[..., -1],
        rises[..., -1],
        against(rises, factors @ stieltjes),
        against(rises, ((t - t[:, :1]) * factors) @ stieltjes),
        against(1 - values, factors * weights[None] * (t[:, -1:] - t[:, :1])),
    )


def refined(schedule: Schedule, discount: AbstractDiscount, kinks: Float[Array, " n"]) -> Schedule:
    """The schedule cut so that a smooth model is integrated to about ten digits."""
    return schedule.cut(jnp.concatenate([jnp.asarray(_EARLY_CUTS.copy()), kinks, discount.kink_times()]))


def _exact_flows(curve: AbstractHazard, schedule: Schedule, discount: AbstractDiscount) -> Flows:
    """Closed forms on pieces where the hazard and the forward rate are both constant."""
    times = jnp.asarray(schedule.times)
    hazard = curve.integrated_hazard(times)
    widths = jnp.broadcast_to(jnp.diff(times), (*hazard.shape[:-1], times.size - 1))
    exponent = hazard + jnp.broadcast_to(discount.integrated_rate(times), hazard.shape)
    risky, rise = jnp.exp(-exponent), jnp.diff(hazard)
    mean, first_moment = decay_moments(jnp.diff(exponent), risky[..., :-1], risky[..., 1:])
    ends = flows_from_ends(1 - jnp.exp(-hazard))
    return ends._replace(paid=rise * mean, timed=rise * widths * first_moment, left=widths * mean)


def default_flows(
    model: AbstractSurvivalModel, schedule: Schedule, convention: Convention, discount: AbstractDiscount
) -> tuple[Flows, Schedule]:
    """The flows of a name's default probability, and the grid that they are on."""
    if not convention.needs_default_time:
        later = model.default_curve(jnp.asarray(schedule.times[1:]))
        return flows_from_ends(jnp.concatenate([jnp.zeros_like(later[..., :1]), later], axis=-1)), schedule
    if isinstance(model, AbstractHazard):
        schedule = schedule.cut(jnp.concatenate([model.kink_times(), discount.kink_times()]))
        return _exact_flows(model, schedule, discount), schedule
    schedule = refined(schedule, discount, model.kink_times())
    values = at_nodes(lambda t: model.default_curve(jnp.maximum(t, 1e-12)), schedule, at_zero=jnp.zeros(()))
    return flows_from_nodes(values, schedule, discount), schedule
