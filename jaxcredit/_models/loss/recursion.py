"""The recursive loss algorithm of Andersen, Sidenius and Basu (2003), for independent names of unequal size.

States lie on the first axis and scenarios on the last, so each step is one vectorised pass.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core.checks import Numbers, checked, is_traced, whole_number
from ..._core.compilation import compiled
from ..._core.errors import InputError
from .default_counts import count_distribution, no_loss

_State = TypeVar("_State")
_MAX_CELLS = 200_000_000


def raised(f: Float[Array, "states scenarios"], units: Int[Array, ""]) -> Float[Array, "states scenarios"]:
    """The probabilities after every total has risen by `units`."""
    states = f.shape[0]
    return jax.lax.dynamic_slice_in_dim(jnp.pad(f, ((states, 0), (0, 0))), states - jnp.minimum(units, states), states)


def _over_names(add: Callable[..., _State], state: _State, *terms: Array) -> _State:
    """Add the names one by one, keeping 2 sqrt(names) states for reverse mode instead of all.

    The padding is names that never default.
    """
    names = terms[0].shape[0]
    size = math.isqrt(names - 1) + 1
    groups = [jnp.pad(x, [(0, -names % size)] + [(0, 0)] * (x.ndim - 1)).reshape(-1, size, *x.shape[1:]) for x in terms]

    @jax.checkpoint
    def add_group(state: _State, group: list[Array]) -> tuple[_State, None]:
        return jax.lax.scan(lambda s, x: (add(s, *x), None), state, group)[0], None

    return jax.lax.scan(add_group, state, groups)[0]


def lattice_distribution(
    p: Float[Array, "names outcomes scenarios"], units: Int[Array, "names outcomes"], states: int
) -> Float[Array, "states scenarios"]:
    """The probabilities of losing 0 to states - 1 units, when each way to default loses a whole number of them."""

    def add(f: Array, chances: Array, steps: Array) -> Array:
        return sum(((raised(f, u) - f) * pi[None] for pi, u in zip(chances, steps, strict=True)), f)

    return _over_names(add, no_loss(states, p), p, units)


def tracked_distribution(
    p: Float[Array, "names outcomes scenarios"],
    units: Int[Array, "names outcomes"],
    excess: Float[Array, "names outcomes"],
    states: int,
) -> tuple[Float[Array, "states scenarios"], Float[Array, "states scenarios"]]:
    """As `lattice_distribution`, when a default loses `units + excess`.

    Also returns each state's probability times the mean of the summed excess there. That
    keeps the mean loss exact, and gives the true slope in a name's loss on a lattice.
    """

    def add(state: tuple[Array, Array], *terms: Array) -> tuple[Array, Array]:
        (f, carried), (new_f, new_carried) = state, state
        for pi, u, e in zip(*terms, strict=True):
            moved = raised(f, u)
            new_f += (moved - f) * pi[None]
            new_carried += (raised(carried, u) + moved * e - carried) * pi[None]
        return new_f, new_carried

    start = no_loss(states, p)
    return _over_names(add, (start, jnp.zeros_like(start)), p, units, excess)


def loss_distribution(
    probabilities: Numbers, *, units: Numbers | None = None, states: int | None = None
) -> Float[Array, "states *scenarios"]:
    """The distribution of the total loss of independent names.

    `probabilities` has names on its first axis; further axes are scenarios. Name i loses
    `units[i]`, a whole number (default 1). Entry k of the result's first axis is the
    probability of losing k units, up to the largest loss or for the first `states` only.
    """
    p = checked("probabilities", probabilities, at_least=0, at_most=1)
    if p.ndim == 0 or p.size == 0:
        raise InputError("probabilities needs at least one name on its first axis")
    steps, total = None, p.shape[0]
    if units is not None:
        if is_traced(units):
            raise InputError("units fix the number of states, so they cannot be traced")
        sizes = np.asarray(checked("units", units, at_least=0, at_most=_MAX_CELLS))
        if sizes.shape != p.shape[:1] or (sizes % 1).any():
            raise InputError(f"units must be {p.shape[0]} whole numbers, one for each name")
        steps, total = (None if (sizes == 1).all() else sizes.astype(np.int32)), int(sizes.sum())
    states = total + 1 if states is None else whole_number("states", states)
    if states * (p.size // p.shape[0]) > _MAX_CELLS:
        raise InputError(f"states x scenarios exceeds the limit of {_MAX_CELLS:,}; use coarser units or fewer states")
    return _loss_distribution(p, steps, states)


@compiled
def _loss_distribution(p: Array, units: Any, states: int) -> Float[Array, "states *scenarios"]:
    flat = p.reshape(p.shape[0], -1)
    f = (
        count_distribution(flat, states)
        if units is None
        else lattice_distribution(flat[:, None], units[:, None], states)
    )
    return f.reshape(states, *p.shape[1:])
