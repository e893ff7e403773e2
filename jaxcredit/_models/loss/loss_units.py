"""Loss units: a lattice on which every name's loss is a whole number, or nearly.

A lattice is given by its resolution, the number of units that all live names lose together.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.precision import epsilon
from .amounts import TOLERANCE

NEAR = 0.02
"""An amount this many units off a lattice still uses it, so that a bumped pool keeps its grid."""

_FINEST = 128  # units a name, on average, of the finest lattice looked for
_MOST_CANDIDATES = 1000
_UNITS_PER_NAME = 16
_FEWEST_UNITS = 2048


def rounding(resolution: int) -> float:
    """How many units off a lattice an amount may be and still count as on it."""
    return max(1e-9, 16 * epsilon() * math.sqrt(resolution))


def is_as_good_as_exact(amounts: Any, unit: Any, width: Any) -> Any:
    """Whether amounts lie so near a lattice that a tranche of this width cannot tell. NumPy gives NumPy.

    A strike may fall on a state, whose losses are all taken at their mean. That costs 0.4 of their deviation, which is
    at most half the norm of the misfits, times the state's probability, which is taken to be 0.3.
    """
    misfits = amounts / unit - (amounts / unit).round()
    return 0.06 * unit * (misfits**2).sum() ** 0.5 <= TOLERANCE * width + 16 * epsilon() * unit * amounts.size


def default_resolution(names: int) -> int:
    """The grid for amounts that share no lattice. It is a multiple of the pool's size, so equal ones are exact."""
    return names * max(_UNITS_PER_NAME, math.ceil(_FEWEST_UNITS / names))


def find_lattice(amounts: Float[np.ndarray, " names"]) -> int | None:
    """The resolution of the coarsest lattice that positive amounts lie on, or else near; None if there is none."""
    return _find_lattice(np.unique(amounts / amounts.sum()).tobytes(), amounts.size)


@functools.lru_cache(maxsize=32)
def _find_lattice(distinct_shares: bytes, names: int) -> int | None:
    shares = np.frombuffer(distinct_shares)
    limit = max(_FINEST * names, 4 * _FEWEST_UNITS)
    # The smallest amount is 1, 2, 3, ... units.
    candidates = np.round(np.arange(1, min(shares[0] * limit, _MOST_CANDIDATES) + 1) / shares[0])
    # A few names rule out nearly every candidate, which keeps the table below small.
    for sample in (shares[:: max(shares.size // 8, 1)], shares):
        units = candidates[:, None] * sample
        misfit = np.abs(units - np.round(units)).max(axis=1, initial=0.0)
        keep = (misfit < NEAR) & (candidates <= limit)
        candidates, misfit = candidates[keep], misfit[keep]
    return int(candidates[np.argmax(misfit < 1e-9)]) if candidates.size else None


def traced_resolution(amounts: Float[Array, " names"], finest: int) -> Float[Array, ""]:
    """`find_lattice` in compiled code, among lattices no finer than `finest`, which serves if none fits."""
    amounts = jax.lax.stop_gradient(amounts)
    shares = amounts / jnp.maximum(amounts.sum(), epsilon())
    smallest = jnp.where(shares > 0, shares, 1.0).min()
    candidates = jnp.round(np.arange(1, min(2 * finest // amounts.size, _MOST_CANDIDATES) + 1) / smallest)
    units = candidates[:, None] * shares[None]
    misfit = jnp.where(candidates <= finest, jnp.abs(units - jnp.round(units)).max(axis=1), 1.0)
    merit = (misfit < NEAR).astype(int) + (misfit < rounding(finest))
    return jnp.where(merit.max() > 0, candidates[jnp.argmax(merit)], finest)
