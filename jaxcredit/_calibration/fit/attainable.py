"""Whether any joint law of defaults can reprice a list of tranche quotes on a given pool.

Under every such law, the share of a layer of the pool that is expected to be lost rises with time and falls with
seniority, and the layers add up to the pool's expected loss, which its curves fix. Both legs of a tranche are linear
in those shares. So a linear programme gives the least error that the worst quote must have, whatever the model.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import is_traced
from ..._core.compilation import compiled
from ..._instruments.portfolio.planned_tranche import PlannedTranche
from ..._instruments.portfolio.write_down import WriteDown, tranche_legs
from ..._market.discount import AbstractDiscount
from ..._models.copulas.implied import ImpliedFactor
from ..._models.copulas.one_factor import OneFactor
from ..._models.pools.model import engine_of
from .problem import Inputs

_NOTICEABLE = 1e-6  # a hundredth of a basis point


@compiled
def _linear_misfits(
    tranches: PlannedTranche, model: OneFactor, quotes: Float[Array, " k"], discount: AbstractDiscount
) -> tuple[Array, ...]:
    """The pool's expected loss on each date, its most loss and recovery, and each misfit as level + slopes @ losses.

    The misfit of a spread is taken over the annuity without further losses, which can only make it smaller.
    """
    engine = engine_of(model, tranches.plan)
    sampler = tranches.sampler(engine, discount)
    pool = sampler.sample(lambda t: engine.expected(t, "loss"), engine.expected(jnp.zeros(1), "loss")[0])
    attach, detach, coupon = (jnp.ravel(x)[:, None] for x in (tranches.attach, tranches.detach, tranches.coupon))
    today = jnp.tile(jnp.clip((pool[0] - attach) / (detach - attach), 0.0, 1.0), pool.size)

    def misfits(lost: Float[Array, "k dates"]) -> Float[Array, " k"]:
        legs = tranche_legs(tranches, WriteDown(lost, jnp.zeros_like(lost)), sampler, discount)
        by_spread = (legs.protection - quotes * legs.clean_annuity) / jax.lax.stop_gradient(legs.clean_annuity)
        return jnp.where(coupon[:, 0] == 0, by_spread, legs.upfront(coupon[:, 0]) - quotes)

    levels, pull = jax.vjp(misfits, today)
    (slopes,) = pull(jnp.ones_like(levels))
    return pool, engine.most("loss"), engine.most("recovery"), levels - jnp.sum(slopes * today, axis=1), slopes


def _least_worst_misfit(
    edges: np.ndarray, shares: np.ndarray, pool: np.ndarray, levels: np.ndarray, slopes: np.ndarray
) -> float:
    """The unknowns are the lost share of each layer between `edges` on each date, and last the worst misfit.

    `shares[k, layer]` is the share of tranche k that a layer makes up.
    """
    from scipy import optimize, sparse  # slow to import

    layers, dates, widths = edges.size - 1, pool.size, np.diff(edges)
    misfits = sparse.csr_array((shares[:, :, None] * slopes[:, None]).reshape(len(levels), -1))
    falls_with_time = sparse.kron(sparse.eye(layers), -np.diff(np.eye(dates), axis=0))
    rises_with_seniority = sparse.kron(np.diff(np.eye(layers), axis=0), sparse.eye(dates))
    rows = sparse.vstack([misfits, -misfits, falls_with_time, rises_with_seniority])
    is_misfit = np.arange(rows.shape[0]) < 2 * len(levels)
    low, high = np.zeros((layers, dates)), np.ones((layers, dates))
    low[:, 0] = high[:, 0] = np.clip((pool[0] - edges[:-1]) / widths, 0, 1)
    found = optimize.linprog(
        np.append(np.zeros(low.size), 1.0),
        A_ub=sparse.hstack([rows, -1.0 * is_misfit[:, None]]),
        b_ub=np.pad(np.append(-levels, levels), (0, rows.shape[0] - 2 * len(levels))),
        A_eq=sparse.hstack([sparse.kron(widths[None], sparse.eye(dates)), np.zeros((dates, 1))]),
        b_eq=pool,
        bounds=np.c_[np.append(low, 0.0), np.append(high, np.inf)],
    )
    return float(found.fun) if found.success else 0.0


def unavoidable_error(inputs: Inputs, moves_pool: bool) -> float | None:
    """The least that any law must miss some quote by, in a plain fit of an `ImpliedFactor`; None if that may be 0."""
    model: Any = inputs.model
    tranches, quotes, weights = inputs.instruments[0], inputs.quotes[0], inputs.weights[0]
    is_implied = isinstance(model, OneFactor) and isinstance(model.law, ImpliedFactor)
    if not (is_implied and isinstance(tranches, PlannedTranche)) or moves_pool or is_traced(inputs):
        return None
    if quotes.ndim != 1 or np.ndim(weights) > 1:
        return None
    figures = _linear_misfits(tranches, model, quotes, inputs.discount)
    if is_traced(figures):
        return None
    pool, most_lost, most_recovered, levels, slopes = (np.asarray(x, float) for x in figures)
    attach, detach = np.asarray(tranches.attach, float), np.asarray(tranches.detach, float)
    # A tranche that recoveries can reach is left out, which can only lower the bound.
    used = (np.asarray(weights) > 0) & (detach <= 1 - most_recovered + 1e-9) & np.isfinite(levels)
    if not used.any() or not np.isfinite(pool).all():
        return None
    edges = np.unique(np.minimum(np.concatenate([[0.0, 1.0], attach, detach]), most_lost))
    inside = (edges[None, :-1] >= attach[:, None]) & (edges[None, 1:] <= detach[:, None])
    shares = inside * np.diff(edges)[None] / (detach - attach)[:, None]
    least = _least_worst_misfit(edges, shares[used], pool, levels[used], slopes[used])
    return least if least > max(_NOTICEABLE, 1e3 * np.finfo(figures[0].dtype).eps) else None
