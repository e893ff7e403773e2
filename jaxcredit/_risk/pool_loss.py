"""The loss distribution of a pool, and its value at risk and expected shortfall."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.checks import checked, whole_number
from .._core.compilation import compiled
from .._core.domains import within_domains
from .._core.errors import InputError
from .._core.precision import epsilon
from .._core.printing import Module
from .._core.trees import replaced
from .._models.pools.engine import Engine, LossPlan
from .._models.pools.model import AbstractPortfolioModel, engine_of, explained
from .._numerics.guards import ratio
from .._numerics.solvers.roots import find_root

_SECTIONS = 64
_MOST_STEPS = 2048


class PoolLoss(Module):
    """`probabilities[k]` is that of losing `losses[k]`, a share of the original notional."""

    losses: Float[Array, " levels"]
    probabilities: Float[Array, " levels"]


class TailRisk(Module):
    """Shares of the pool's original notional. The contributions of the names add up to each measure.

    They are Euler allocations: a name's mean loss when the pool loses its value at risk, and
    its mean loss over the worst 1 - level of outcomes. They are None without a finite `Pool`.
    """

    expected_loss: Float[Array, ""]
    value_at_risk: Float[Array, ""]
    expected_shortfall: Float[Array, ""]
    value_at_risk_by_name: Float[Array, " names"] | None
    expected_shortfall_by_name: Float[Array, " names"] | None


def _joint_engine(model: AbstractPortfolioModel) -> Engine:
    engine = engine_of(model)
    if not engine.is_joint_law:
        raise InputError("base correlation is not a joint law, so it has no loss distribution; use a OneFactor model")
    return engine


@within_domains
@compiled
def _distribution(model: AbstractPortfolioModel, plan: LossPlan, t: Float[Array, ""], steps: int | None) -> PoolLoss:
    engine = engine_of(model, plan)
    start, lattice = model.expected_loss(0.0), engine.loss_lattice(t)
    if steps is None and lattice is not None and lattice[0] <= _MOST_STEPS:
        steps, size = lattice
    else:
        steps = steps or 512
        size = (engine.most("loss") - start) / steps
    losses = start + size * np.arange(steps + 1)
    above = jnp.diff(engine.capped(t, jnp.minimum(losses, 1.0), "loss")) / size
    return PoolLoss(losses, jnp.maximum(-jnp.diff(above, prepend=1.0, append=0.0), 0.0))


def pool_loss(model: AbstractPortfolioModel, t: Float[ArrayLike, ""], *, steps: int | None = None) -> PoolLoss:
    """The distribution of the pool's loss by time t, past defaults included.

    It is exact on the pool's own lattice, if that has at most 2,048 steps. Otherwise, or if `steps`
    is given, each loss is shared between its two neighbours on an even grid, which keeps the mean.
    """
    count = None if steps is None else whole_number("steps", steps, at_most=100_000)
    plan, time = _joint_engine(model).planned({"loss": None}), checked("t", t, above=0, max_ndim=0)
    result = _distribution(model, engine_of(model, plan).for_these_values(), time, count)
    explained(model, result.probabilities, time)
    return result


def _exceedance(engine: Engine, t: Array, strikes: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jax.jvp(lambda k: engine.capped(t, k, "loss"), (strikes,), (jnp.ones_like(strikes),))[1]


def _quantile(engine: Engine, t: Array, tail: Float[Array, ""]) -> Float[Array, ""]:
    """The least loss that is exceeded with probability at most `tail`, by cutting [0, 1] ever finer."""

    def narrow(low: Array, width: Array) -> tuple[Array, None]:
        exceeded = _exceedance(engine, t, jnp.minimum(low + width * np.arange(1, _SECTIONS), 1.0)) > tail
        return low + width * exceeded.sum(), None

    widths = float(_SECTIONS) ** -np.arange(1, 8 if epsilon() < 1e-10 else 5)
    return jax.lax.scan(narrow, jnp.zeros(()), jnp.asarray(widths))[0]


def _continuous_quantile(engine: Engine, t: Array, tail: Float[Array, ""]) -> Float[Array, ""]:
    """The same for a large pool. If it falls on an atom at the least loss, it moves with that atom."""
    least = engine.least_loss(t)
    on_atom = least is not None and _exceedance(engine, t, least + 100 * epsilon()) <= tail

    def excess(k: Array) -> Array:
        beyond = jnp.where(k > 0, _exceedance(engine, t, k), 1.0) - tail
        return beyond if least is None else jnp.where(on_atom, least - k, beyond)

    return find_root(excess, 0.0, 1.0)


def _by_name(model: Any, plan: LossPlan, t: Array, strikes: Float[Array, " 2"]) -> Float[Array, "2 names"]:
    """E[a name's loss; the pool's loss exceeds the strike], as the slope of E(loss - strike)+ in its size."""
    pool = model.pool

    def excess(scales: Float[Array, " names"]) -> Float[Array, " 2"]:
        sizes = pool.weights * scales
        scaled = engine_of(replaced(model, pool=replaced(pool, notionals=sizes)), plan)
        caps = jnp.clip(strikes / sizes.sum(), 0.0, 1.0)
        return sizes.sum() * (scaled.expected(t, "loss") - scaled.capped(t, caps, "loss"))

    return jax.jacrev(excess)(jnp.ones(pool.size))


@within_domains
@compiled
def _tail_risk(
    model: AbstractPortfolioModel, plan: LossPlan, by_name_plan: LossPlan, t: Float[Array, ""], tail: Float[Array, ""]
) -> TailRisk:
    engine = engine_of(model, plan)
    mean, lattice, members = model.expected_loss(t), engine.loss_lattice(t), engine.members
    if lattice is None:
        risk = _continuous_quantile(engine, t, tail)
    else:
        risk = _quantile(engine_of(jax.lax.stop_gradient(model), plan), *jax.lax.stop_gradient((t, tail)))
    shortfall = risk + (mean - engine.capped(t, risk, "loss")) / tail
    if lattice is None or members is None:
        return TailRisk(mean, risk + 0 * shortfall, shortfall, None, None)
    if members.one_curve:
        return TailRisk(mean, risk + 0 * shortfall, shortfall, risk * members.weights, shortfall * members.weights)
    edges = jax.lax.stop_gradient(risk + lattice[1] * np.array([-0.5, 0.5]))
    from_here, beyond = _by_name(model, by_name_plan, t, edges)
    chances = jnp.where(edges > 0, _exceedance(engine, t, jnp.clip(edges, 0.0, 1.0)), 1.0)
    at_risk = (from_here - beyond) / (chances[0] - chances[1])
    in_tail = beyond + at_risk * (tail - chances[1])
    # Off a lattice the step holds a range of losses, and only its proportions are kept.
    risk += at_risk.sum() - jax.lax.stop_gradient(at_risk.sum())
    shares = (ratio(x, x.sum(), x.sum() > 0) for x in (at_risk, in_tail))
    return TailRisk(mean, risk, shortfall, risk * next(shares), shortfall * next(shares))


def tail_risk(
    model: AbstractPortfolioModel, t: Float[ArrayLike, ""], *, level: Float[ArrayLike, ""] = 0.99
) -> TailRisk:
    """Value at risk and expected shortfall of the pool's loss by time t, with each name's contribution.

    The value at risk is the least loss that is not exceeded with probability `level`. On a finite
    pool it moves in steps, so its slope in the curves is zero; the shortfall's is not.
    """
    confidence = checked("level", level, above=0, below=1, max_ndim=0, hint="write 99% as 0.99")
    engine, time = _joint_engine(model), checked("t", t, above=0, max_ndim=0)
    plan, by_name_plan = engine.planned({"loss": None}), engine.planned({"loss": None}, "moving")
    plan, by_name_plan = (engine_of(model, one).for_these_values() for one in (plan, by_name_plan))
    result = _tail_risk(model, plan, by_name_plan, time, 1 - confidence)
    explained(model, result.expected_shortfall, time)
    return result
