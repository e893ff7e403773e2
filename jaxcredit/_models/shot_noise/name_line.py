"""The names of a pool laid along a line in the order of their clock times, and local regression along it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._processes.clock_law import ClockLaw

_BANDWIDTH = 1 / 8  # half the stretch of the line that a name learns from
_TERMS = 3  # of the local polynomial
_GAP_LENGTH = 0.3  # of the line, for a gap between two names' times over which the whole response rises


class Line(NamedTuple):
    """Name i stretches from starts[i] to ends[i] of [0, 1], in the order of the times."""

    starts: Float[Array, " names"]
    ends: Float[Array, " names"]
    corners: Float[Array, " 2*names"]
    corner_times: Float[Array, " 2*names"]


def laid_out(clock: ClockLaw, times: Float[Array, " names"], shares: Float[Array, " names"], pooled: bool) -> Line:
    """Only if names are `pooled` do the gaps between their times take room on the line."""
    order = jnp.argsort(times)
    rising = times[order]
    # The payoff turns most sharply where the marked shot reaches only the last few names, so those get more room.
    reached = np.arange(times.size, 0, -1)
    lengths = (1 / times.size + shares[order] / (shares.sum() + 1e-30)) / (np.sqrt(reached + 2.0) if pooled else 1.0)
    lengths /= lengths.sum()
    gaps = clock.response.rise(jnp.diff(rising, prepend=rising[0])) / (clock.response(rising[-1]) + 1e-30)
    corners = jnp.cumsum(jnp.stack([pooled * _GAP_LENGTH * gaps, lengths], axis=1).ravel())
    corners /= corners[-1]
    starts, ends = corners.reshape(-1, 2)[jnp.argsort(order)].T
    return Line(starts, ends, corners, jnp.repeat(rising, 2))


def places_in_cells(
    line: Line, count: int, cells: Int[Array, " block"], u: Float[Array, " block"]
) -> tuple[Array, Array]:
    """Places a share u along some of `count` cells that cover the line, and the cells' lengths.

    The first cells are the names' stretches. The rest are equal parts of the gaps, laid end to end.
    """
    names, corners = line.starts.size, line.corners.reshape(-1, 2)
    gaps = corners[:, 0] - jnp.append(0.0, corners[:-1, 1])
    passed, length = jnp.cumsum(gaps), gaps.sum() / (count - names)
    along = (cells - names + u) * length
    gap = jnp.searchsorted(passed[:-1], along, method="compare_all")
    starts, ends = corners[jnp.minimum(cells, names - 1)].T
    places = jnp.where(cells < names, starts + u * (ends - starts), corners[gap, 0] - (passed[gap] - along))
    return places, jnp.where(cells < names, ends - starts, length)


def regression_terms(line: Line) -> Float[Array, "names terms"]:
    """For each name, the polynomial by which a local fit multiplies Epanechnikov's weight 1 - x^2.

    x is the distance from the name's own stretch, in bandwidths. No other name is passed along that stretch,
    so all of it lies at x = 0.
    """
    low, high = jnp.maximum(-line.starts / _BANDWIDTH, -1.0), jnp.minimum((1 - line.ends) / _BANDWIDTH, 1.0)
    k = (1 + np.add.outer(np.arange(_TERMS), np.arange(_TERMS)))[None]

    def integral(x: Float[Array, " names"]) -> Float[Array, "names terms terms"]:
        return x[:, None, None] ** k / k - x[:, None, None] ** (k + 2) / (k + 2)

    moments = _BANDWIDTH * (integral(high) - integral(low)) + (line.ends - line.starts)[:, None, None] * (k == 1)
    # At the start of the line the payoff is smooth, and a one-sided parabola would only add noise.
    straight = (line.starts < _BANDWIDTH)[:, None, None] * (k == 2 * _TERMS - 1)
    return jnp.linalg.inv(moments + 1e3 * straight + 1e-12 * np.eye(_TERMS)[None])[:, 0]


def kernel_weights(line: Line, regression: Array | None, places: Float[Array, " block"]) -> Float[Array, "names block"]:
    """Weights whose mean against a smooth function of the place is its value at each name."""
    starts, ends = line.starts[:, None], line.ends[:, None]
    own = ((places[None] >= starts) & (places[None] < ends)) / (ends - starts)
    if regression is None:
        return own
    x = (places[None] - jnp.clip(places[None], starts, ends)) / _BANDWIDTH
    near = jnp.maximum(1 - x * x, 0.0) * sum(regression[:, [power]] * x**power for power in range(_TERMS))
    return jnp.where(ends - starts >= _BANDWIDTH / 2, own, near)
