"""The number of defaults among identical names that are hit by a Poisson number of independent shots.

The order of the shots does not matter, so the number of survivors is a Markov chain. Every term
below is non-negative, unlike those of inclusion and exclusion, which cancel beyond 20 names.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import nan_where_invalid
from ..._core.devices import cells_at_once
from ..._core.errors import InputError
from ..._numerics.branching import largest
from ..loss.default_counts import binomial_distribution

MOST_NAMES = 2_000
_SERIES_SHOTS, _TERMS, _DOUBLINGS = 2, 23, 9  # the terms left out weigh under 1e-17
MOST_SHOTS = _SERIES_SHOTS * 2**_DOUBLINGS
_CACHED_CELLS = 2**16

Counts = Float[Array, " names+1"]


def age_nodes(names: int) -> int:
    """Enough to resolve a binomial law, whose width falls as the root of the number of names."""
    return 40 + 8 * math.isqrt(names)


def transitions(survivors: Counts) -> Float[Array, "names+1 names+1"]:
    """Row n is the law of the survivors among n names, found by leaving out one name at a time."""
    k = jnp.arange(survivors.size, dtype=float)

    def fewer(row: Counts, n: Array) -> tuple[Counts, Counts]:
        return (jnp.maximum(n - k, 0) * row + (k + 1) * jnp.pad(row[1:], (0, 1))) / jnp.maximum(n, 1), row

    return jax.lax.scan(fewer, survivors, k, reverse=True)[1]


def default_counts(one_shot: Counts, shots: Float[Array, ""], background: Float[Array, ""]) -> Counts:
    """The law of the number of defaults, given its law under one shot and the expected number of shots.

    Each name also defaults alone with probability `background`. The Poisson series is summed for a
    halved number of shots, and the result is then composed with itself.
    """
    names = one_shot.size - 1
    halvings = jnp.sum(jax.lax.stop_gradient(shots) > _SERIES_SHOTS * 2.0 ** np.arange(_DOUBLINGS))
    unhit, step = jnp.zeros(names + 1).at[-1].set(1.0), transitions(one_shot[::-1] / one_shot.sum())
    shares = shots / 2.0**halvings / jnp.arange(_TERMS, 0, -1)
    survivors = jax.lax.scan(lambda total, share: (unhit + share * (total @ step), None), unhit, shares)[0]
    alone = binomial_distribution(background[None], names, names + 1)[::-1, 0]

    def composed(law: Counts, index: Array) -> Counts:
        both = jnp.where(index < halvings, law, alone) @ transitions(law)
        return jnp.where(index <= halvings, both / both.sum(), law)

    def advance(law: Counts, index: Array) -> tuple[Counts, None]:
        return jax.lax.cond(largest(index <= halvings), composed, lambda law, _: law, law, index), None

    survivors = jax.lax.scan(jax.checkpoint(advance), survivors / survivors.sum(), jnp.arange(_DOUBLINGS + 1))[0]
    return nan_where_invalid(survivors[::-1], shots <= MOST_SHOTS)


def check_names(names: int) -> None:
    if names > MOST_NAMES:
        raise InputError(
            f"the exact number of defaults is limited to {MOST_NAMES:,} names, not {names:,}; "
            "use TimeChanged on a LargePool"
        )


def by_date(function: Callable[[Float[Array, ""]], Any], dates: Float[Array, " n"], cells: int) -> Any:
    """Map over the dates, as many at once as keep `cells` numbers each in cache."""
    room = cells_at_once(_CACHED_CELLS)
    blocks = -(-dates.size // max(room // cells, 1))
    if blocks <= 1:
        return jax.vmap(function)(dates)
    padded = jnp.pad(dates, (0, -dates.size % blocks), mode="edge").reshape(blocks, -1)
    values = jax.lax.map(jax.checkpoint(jax.vmap(function)), padded)
    return values.reshape(-1, *values.shape[2:])[: dates.size]
