"""A distribution's tail as a piecewise polynomial, built from its density alone.

One table serves every name, node and date of a pricing, so a costly density is evaluated a few
hundred times and not a million.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..derivative_rules import custom_derivative, is_zero
from ..guards import ratio
from ..quadrature.legendre import gauss_lobatto

CELLS = 128
_POINTS = 6

Tail = Float[Array, "powers cells"]
"""P(S > s) for a variable S in [0, CELLS]. Each cell's polynomial is in the distance to its right end."""


def _integration() -> Float[np.ndarray, "powers points"]:
    """From the density at a cell's points to the coefficients of its integral, first power first."""
    distances = 1 - gauss_lobatto(_POINTS)[0]
    return np.linalg.inv(np.vander(distances, increasing=True)) / np.arange(1, _POINTS + 1)[:, None]


def tabulate(density: Callable[[Float[Array, " n"]], Float[Array, " n"]]) -> Tail:
    """Integrate a density down from the top, which keeps small tail probabilities accurate."""
    points = np.append(np.arange(CELLS)[:, None] + gauss_lobatto(_POINTS)[0][None, :-1], CELLS)
    values = density(jnp.asarray(points))
    by_cell = jnp.concatenate([values[:-1].reshape(CELLS, -1).T, values[None, _POINTS - 1 :: _POINTS - 1]])
    coefficients = _integration() @ by_cell
    masses = gauss_lobatto(_POINTS)[1] @ by_cell
    above = jax.lax.cumsum(jnp.append(masses[1:], 0.0), reverse=True)
    return jnp.concatenate([above[None], coefficients])


def _polynomial(table: Tail, s: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    cell = jnp.clip(jax.lax.stop_gradient(s), 0, CELLS - 0.5).astype(jnp.int32)
    distance, total = cell + 1 - s, None
    for row in table[::-1]:
        term = row.at[cell].get(mode="promise_in_bounds", wrap_negative_indices=False)
        total = term if total is None else total * distance + term
    assert total is not None
    return total


def density_at(table: Tail, s: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return _polynomial(table[1:] * np.arange(1, len(table))[:, None], s)


@custom_derivative
def tail_at(table: Tail, s: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return _polynomial(table, s)


@functools.partial(tail_at.defjvp, symbolic_zeros=True)
def _tail_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """Keeps one slope for reverse mode, where Horner's rule would keep every partial sum."""
    (table, s), (table_dot, s_dot) = primals, tangents
    change = jnp.zeros_like(s)
    if not is_zero(table_dot):
        change += _polynomial(table_dot, s)
    if not is_zero(s_dot):
        change -= density_at(table, s) * s_dot
    return tail_at(table, s), change


@custom_derivative
def tail_quantile(table: Tail, p: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The s at which the tail is p, or the end of the table that is nearest to it."""
    cell = jnp.argmin(p[..., None] < jnp.broadcast_to(table[0], (*p.shape, CELLS)), axis=-1)
    own = table[:, cell]

    def improve(_: int, distance: Array) -> Array:
        value, slope = own[-1], jnp.zeros_like(distance)
        for coefficient in own[-2::-1]:
            value, slope = value * distance + coefficient, slope * distance + value
        return jnp.clip(distance + ratio(p - value, slope, slope > 0), 0.0, 1.0)

    return cell + 1 - jax.lax.fori_loop(0, 8, improve, jnp.full_like(p, 0.5)) + 0 * p


@functools.partial(tail_quantile.defjvp, symbolic_zeros=True)
def _quantile_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (table, p), (table_dot, p_dot) = primals, tangents
    s, gap = tail_quantile(table, p), jnp.zeros_like(p)
    if not is_zero(table_dot):
        gap += _polynomial(table_dot, s)
    if not is_zero(p_dot):
        gap -= p_dot
    density = density_at(table, s)
    return s, gap * ratio(1.0, density, density > 1e-18)
