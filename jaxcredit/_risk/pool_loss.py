"""The loss distribution of a pool, and its value at risk and expected shortfall."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.checks import checked, of_type, whole_number
from .._core.compilation import compiled, replaced
from .._core.errors import InputError
from .._models.copulas.base_correlation import BaseCorrelation
from .._models.pools.model import AbstractPortfolioModel, explained
from .._models.pools.pool import AbstractPool, Pool
from .._numerics.smooth import epsilon, ratio
from .._numerics.solvers.roots import find_root

_SECTIONS = 64
_MOST_STEPS = 2048


class PoolLoss(eqx.Module):
    """`probabilities[k]` is that of losing `losses[k]`, a share of the original notional."""

    losses: Float[Array, " levels"]
    probabilities: Float[Array, " levels"]


class TailRisk(eqx.Module):
    """Shares of the pool's original notional. The contributions of the names add up to each measure.

    They are Euler allocations: a name's mean loss when the pool loses its value at risk, and
    its mean loss over the worst 1 - level of outcomes. They are None without a finite `Pool`.
    """

    expected_loss: Float[Array, ""]
    value_at_risk: Float[Array, ""]
    expected_shortfall: Float[Array, ""]
    value_at_risk_by_name: Float[Array, " names"] | None
    expected_shortfall_by_name: Float[Array, " names"] | None


def _checked_terms(model: Any, t: Float[ArrayLike, ""]) -> tuple[AbstractPortfolioModel, Float[Array, ""]]:
    of_type("model", model, AbstractPortfolioModel, "a portfolio model such as OneFactor")
    if isinstance(model, BaseCorrelation):
        raise InputError("base correlation is not a joint law, so it has no loss distribution; use a OneFactor model")
    return model._planned("loss", None), checked("t", t, above=0, max_ndim=0)


def _lattice(model: AbstractPortfolioModel) -> tuple[int, Float[Array, ""]] | None:
    """The number of steps from the loss so far to the largest, and their size; None for a continuous loss."""
    pool = getattr(model, "pool", None)
    if isinstance(pool, AbstractPool) and not isinstance(pool, Pool):
        return None
    if not isinstance(pool, Pool):
        names, severity = model._live_names() or 1, model._common_severity()
        return None if severity is None else (names, severity / names)
    ledger = pool._ledger("loss")
    return ledger.grid.resolution, ledger.unit


@compiled
def _distribution(model: AbstractPortfolioModel, t: Float[Array, ""], steps: int | None) -> PoolLoss:
    start, lattice = model.expected_loss(0.0), _lattice(model)
    if steps is None and lattice is not None and lattice[0] <= _MOST_STEPS:
        steps, size = lattice
    else:
        steps = steps or 512
        size = (model._most("loss") - start) / steps
    losses = start + size * np.arange(steps + 1)
    above = jnp.diff(model.capped_loss(t, jnp.minimum(losses, 1.0))) / size
    return PoolLoss(losses, jnp.maximum(-jnp.diff(above, prepend=1.0, append=0.0), 0.0))


def pool_loss(model: AbstractPortfolioModel, t: Float[ArrayLike, ""], *, steps: int | None = None) -> PoolLoss:
    """The distribution of the pool's loss by time t, past defaults included.

    It is exact on the pool's own lattice, if that has at most 2,048 steps. Otherwise, or if `steps`
    is given, each loss is shared between its two neighbours on an even grid, which keeps the mean.
    """
    count = None if steps is None else whole_number("steps", steps, at_most=100_000)
    model, time = _checked_terms(model, t)
    result = _distribution(model, time, count)
    explained(model, result.probabilities, time)
    return result


def _exceedance(model: AbstractPortfolioModel, t: Array, strikes: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jax.jvp(lambda k: model.capped_loss(t, k), (strikes,), (jnp.ones_like(strikes),))[1]


def _quantile(model: AbstractPortfolioModel, t: Array, tail: Float[Array, ""]) -> Float[Array, ""]:
    """The least loss that is exceeded with probability at most `tail`, by cutting [0, 1] ever finer."""

    def narrow(low: Array, width: Array) -> tuple[Array, None]:
        exceeded = _exceedance(model, t, jnp.minimum(low + width * np.arange(1, _SECTIONS), 1.0)) > tail
        return low + width * exceeded.sum(), None

    widths = float(_SECTIONS) ** -np.arange(1, 8 if epsilon() < 1e-10 else 5)
    return jax.lax.scan(narrow, jnp.zeros(()), jnp.asarray(widths))[0]


def _continuous_quantile(model: AbstractPortfolioModel, t: Array, tail: Float[Array, ""]) -> Float[Array, ""]:
    """The same for a large pool. If it falls on an atom at the least loss, it moves with that atom."""
    least = model._least_loss(t)
    on_atom = least is not None and _exceedance(model, t, least + 100 * epsilon()) <= tail

    def excess(k: Array) -> Array:
        beyond = jnp.where(k > 0, _exceedance(model, t, k), 1.0) - tail
        return beyond if least is None else jnp.where(on_atom, least - k, beyond)

    return find_root(excess, 0.0, 1.0)


def _by_name(model: Any, t: Array, strikes: Float[Array, " 2"]) -> Float[Array, "2 names"]:
    """E[a name's loss; the pool's loss exceeds the strike], as the slope of E(loss - strike)+ in its size."""
    pool: Pool = model.pool._with_moving_amounts()

    def excess(scales: Float[Array, " names"]) -> Float[Array, " 2"]:
        sizes = pool.weights * scales
        scaled = replaced(model, pool=replaced(pool, notionals=sizes))
        caps = jnp.clip(strikes / sizes.sum(), 0.0, 1.0)
        return sizes.sum() * (scaled.expected_loss(t) - scaled.capped_loss(t, caps))

    return jax.jacrev(excess)(jnp.ones(pool.size))


@compiled
def _tail_risk(model: AbstractPortfolioModel, t: Float[Array, ""], tail: Float[Array, ""]) -> TailRisk:
    mean, lattice, pool = model.expected_loss(t), _lattice(model), getattr(model, "pool", None)
    if lattice is None:
        risk = _continuous_quantile(model, t, tail)
    else:
        risk = _quantile(*jax.lax.stop_gradient((model, t, tail)))
    shortfall = risk + (mean - model.capped_loss(t, risk)) / tail
    if lattice is None or not isinstance(pool, Pool):
        return TailRisk(mean, risk + 0 * shortfall, shortfall, None, None)
    if not pool.curves.batch_shape or pool.curves.batch_shape[0] < pool.size:
        return TailRisk(mean, risk + 0 * shortfall, shortfall, risk * pool.weights, shortfall * pool.weights)
    edges = jax.lax.stop_gradient(risk + lattice[1] * np.array([-0.5, 0.5]))
    from_here, beyond = _by_name(model, t, edges)
    chances = jnp.where(edges > 0, _exceedance(model, t, jnp.clip(edges, 0.0, 1.0)), 1.0)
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
    model, time = _checked_terms(model, t)
    result = _tail_risk(model, time, 1 - confidence)
    explained(model, result.expected_shortfall, time)
    return result
