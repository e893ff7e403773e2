"""Hyperbolic contours of fixed shape, on which the trapezoid rule converges geometrically."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex


def hyperbola(u: np.ndarray, reach: Array | float, angle: float, tail: Array | float = 0.0) -> tuple[Array, Array]:
    """Points i sinh(y + i angle) and their weights. y is `reach` x u, plus a stretch that adds `tail` at the ends."""
    last, step = np.abs(u).max(), u[1] - u[0]
    y, slope = reach * u + tail * (u / last) ** 9, reach + 9 * tail * (u / last) ** 8 / last
    return 1j * jnp.sinh(y + 1j * angle), jnp.cosh(y + 1j * angle) * slope * step / (2 * math.pi)


def midpoints(count: int) -> np.ndarray:
    """Those of `count` equal parts of [-1, 1]."""
    return (2 * np.arange(count) + 1) / count - 1


def fast_log(z: Complex[Array, "*shape"]) -> Complex[Array, "*shape"]:
    """XLA's complex logarithm guards against overflow, at twice the cost."""
    return jax.lax.complex(jnp.log(z.real**2 + z.imag**2) / 2, jnp.arctan2(z.imag, z.real))
