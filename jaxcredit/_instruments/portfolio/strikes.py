"""Capped expected amounts at a list of strikes, with the model asked only for those that need it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.checks import nan_where_invalid
from ..._models.loss.amounts import Side, reachable
from ..._models.pools.engine import Engine
from .loss_dates import Sampler

_ZERO, _WHOLE, _FIRST_PICK = 0, 1, 2


class Layout(NamedTuple):
    """Which of a list of strikes need a distribution.

    `picks` are their positions, each value once. `slots` points every strike at 0, at the pool's mean,
    or at a pick. `doubtful` says that the picks may all turn out to be beyond reach.
    """

    picks: tuple[int, ...]
    slots: tuple[int, ...]
    doubtful: bool


def known_layout(caps: Float[np.ndarray, " k"], ceiling: float | None) -> Layout:
    """The layout of known strikes, for an amount of at most `ceiling`; None if that is not known."""
    inside = reachable(caps, 1.0 if ceiling is None else ceiling)
    positions: dict[float, int] = {}
    for position, cap in enumerate(caps.tolist()):
        if cap > 0 and inside[position]:
            positions.setdefault(cap, position)
    places = {cap: _FIRST_PICK + rank for rank, cap in enumerate(sorted(positions))}
    slots = (places.get(cap, _WHOLE if cap > 0 else _ZERO) for cap in caps.tolist())
    return Layout(tuple(positions[cap] for cap in places), tuple(slots), doubtful=ceiling is None)


def traced_layout(count: int) -> Layout:
    """The layout that suits any strikes."""
    return Layout(tuple(range(count)), tuple(range(_FIRST_PICK, _FIRST_PICK + count)), doubtful=True)


def _fits(layout: Layout, caps: Float[Array, " k"], most: Float[Array, ""]) -> Bool[Array, " k"]:
    """Whether each strike is what its slot stands for."""
    slots = np.array(layout.slots)
    meant = jnp.concatenate([jnp.zeros(_FIRST_PICK), caps[np.array(layout.picks, int)]])[slots]
    return jnp.where(slots == _WHOLE, ~reachable(caps, most) | (caps == 0), caps == meant)


def capped_samples(
    engine: Engine, sampler: Sampler, caps: Float[Array, " k"], side: Side, layout: Layout
) -> Float[Array, "*batch k samples"]:
    """E min(amount, cap) at the sampled times; NaN for a strike that the layout was not made for."""
    today = engine.expected(jnp.zeros(1), side)[..., 0]
    whole = sampler.sample(lambda t: engine.expected(t, side), today)[..., None, :]
    rows = [jnp.zeros_like(whole), whole]
    if layout.picks:
        chosen = caps[np.array(layout.picks)]
        opening = engine.capped_today(chosen, side)

        def evaluated() -> Array:
            return sampler.sample(lambda t: engine.capped(t, chosen, side).swapaxes(-1, -2), opening)

        if side == "recovery" and layout.doubtful:
            # Recoveries reach only the most senior strikes, so this work is usually skipped.
            shape = jax.eval_shape(evaluated).shape
            needed = jnp.any((chosen > 0) & reachable(chosen, engine.most(side)))
            values = jax.lax.cond(needed, evaluated, lambda: jnp.broadcast_to(whole, shape))
        else:
            values = evaluated()
        rows = [*(jnp.broadcast_to(row, (*values.shape[:-2], *row.shape[-2:])) for row in rows), values]
    capped = jnp.where((caps == 0)[:, None], 0.0, jnp.concatenate(rows, axis=-2)[..., np.array(layout.slots), :])
    return nan_where_invalid(capped, jnp.broadcast_to(_fits(layout, caps, engine.most(side))[:, None], capped.shape))
