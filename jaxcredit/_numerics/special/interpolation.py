"""Piecewise linear and cubic interpolation, differentiable in knots, values and argument."""

from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..guards import ratio

Interpolation = Literal["linear", "spline", "monotone"]


def _spline_slopes(widths: Float[Array, " n"], secants: Float[Array, " n"]) -> Float[Array, " n+1"]:
    """Not-a-knot: the third derivative is continuous at the second and the last but one knot."""
    n = widths.size
    left, right = widths[:-1], widths[1:]
    rows = jnp.arange(n - 1)
    inner = jnp.zeros((n - 1, n + 1)).at[rows, rows].set(right).at[rows, rows + 2].set(left)
    inner = inner.at[rows, rows + 1].set(2 * (left + right))
    # Piece j has the third derivative 6 (slope_j + slope_(j+1) - 2 secant_j) / width_j^2.
    cubic = (jnp.eye(n, n + 1) + jnp.eye(n, n + 1, 1)) / widths[:, None] ** 2
    target = 2 * secants / widths**2
    ends = jnp.array([0, n - 2])
    if n > 2:  # three knots give the parabola
        cubic, target = jnp.diff(cubic, axis=0)[ends], jnp.diff(target)[ends]
    return jnp.linalg.solve(
        jnp.concatenate([inner, cubic]), jnp.concatenate([3 * (right * secants[:-1] + left * secants[1:]), target])
    )


def _monotone_slopes(widths: Float[Array, " n"], secants: Float[Array, " n"]) -> Float[Array, " n+1"]:
    """PCHIP: a weighted harmonic mean of the secants, and zero at a turning point."""
    before, after = secants[:-1], secants[1:]
    w1, w2 = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    inner = ratio((w1 + w2) * before * after, w1 * after + w2 * before, before * after > 0)

    def end(near: int, far: int) -> Float[Array, " 1"]:
        slope = secants[near] + (secants[near] - secants[far]) * widths[near] / (widths[near] + widths[far])
        slope = jnp.where(jnp.abs(slope) > 3 * jnp.abs(secants[near]), 3 * secants[near], slope) * (
            slope * secants[near] > 0
        )
        return slope[None]

    return jnp.concatenate([end(0, 1), inner, end(-1, -2)])


def interpolate(
    x: Float[Array, "*shape"],
    knots: Float[Array, " n"],
    values: Float[Array, " n"],
    method: Interpolation,
    *,
    flat: bool,
) -> Float[Array, "*shape"]:
    """Interpolate; beyond the knots stay flat, or continue along the end segment's chord."""
    if knots.size == 1:
        return jnp.full(x.shape, values[0])
    widths = jnp.diff(knots)
    secants = jnp.diff(values) / widths
    piece = jnp.sum(x[..., None] > jnp.broadcast_to(knots[1:-1], (*x.shape, knots.size - 2)), axis=-1)
    along = (x - knots[piece]) / widths[piece]
    inside = jnp.where(along < 0, 0.0, jnp.where(along > 1, 1.0, along))
    result = values[piece] + (inside if flat else along) * jnp.diff(values)[piece]
    if method == "linear" or knots.size == 2:
        return result
    slopes = (_spline_slopes if method == "spline" else _monotone_slopes)(widths, secants)
    bend = (1 - inside) * (slopes[piece] - secants[piece]) - inside * (slopes[piece + 1] - secants[piece])
    return result + widths[piece] * inside * (1 - inside) * bend
