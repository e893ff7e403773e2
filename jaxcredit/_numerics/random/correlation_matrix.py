"""Correlation matrices: checks, a square root, and the nearest valid one."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, concrete, first, nan_where_invalid
from ..._core.errors import InputError
from ..._core.precision import epsilon
from ..derivative_rules import custom_derivative, implicit_root

Matrix = Float[Array, "n n"]
_MAX_STEPS = 5000


def slack() -> float:
    """How far below zero rounding may leave an eigenvalue."""
    return epsilon() ** 0.7


def checked_symmetric(name: str, value: Numbers, size: int) -> Matrix:
    """A symmetric matrix with a unit diagonal and entries in [-1, 1]. One number stands for every pair."""
    matrix: Any = checked(name, value, at_least=-1 - 1e-6, at_most=1 + 1e-6, hint="write 90% as 0.9")
    if matrix.ndim == 0:
        matrix = np.eye(size) + matrix * (1 - np.eye(size))
    if matrix.shape != (size, size):
        raise InputError(f"{name} must be one number or a {size} by {size} matrix, got shape {matrix.shape}")
    tidy: Any = np.eye(size) + (matrix + matrix.T) / 2 * (1 - np.eye(size))
    if (gap := concrete(abs(matrix - tidy))) is None:
        return nan_where_invalid(tidy, jnp.all(abs(matrix - tidy) <= 1e-6))
    if (gap > 1e-6).any():
        i, j = first(gap > 1e-6)
        raise InputError(f"{name}[{i}, {j}] must " + ("be 1" if i == j else f"equal {name}[{j}, {i}]"))
    return tidy


def least_eigenvalue(matrix: Matrix) -> Float[Array, ""]:
    known = concrete(matrix)
    return jnp.linalg.eigvalsh(jax.lax.stop_gradient(matrix))[0] if known is None else np.linalg.eigvalsh(known)[0]


def checked_correlation(name: str, value: Numbers, size: int, hint: str) -> Matrix:
    """A positive semi-definite correlation matrix."""
    matrix = checked_symmetric(name, value, size)
    least = least_eigenvalue(matrix)
    if (known := concrete(least)) is None:
        return nan_where_invalid(matrix, least >= -slack() / 2)
    if known < -slack() / 2:
        raise InputError(f"{name} is not a correlation matrix: it has the negative eigenvalue {known:.3g}; {hint}")
    return matrix


def square_root(matrix: Matrix) -> Matrix:
    """Cholesky's factor, of a matrix moved just enough to admit a singular one."""
    return jnp.linalg.cholesky((1 - slack()) * matrix + slack() * jnp.eye(len(matrix)))


@custom_derivative
def _positive_part(matrix: Matrix) -> Matrix:
    values, vectors = jnp.linalg.eigh(matrix)
    return (vectors * jnp.maximum(values, 0)[None]) @ vectors.T


@_positive_part.defjvp
def _positive_part_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Matrix, Matrix]:
    """Divided differences of max(x, 0), which unlike the eigenvectors' own derivative allow repeated eigenvalues."""
    values, vectors = jnp.linalg.eigh(primals[0])
    plus, size = jnp.maximum(values, 0), jnp.abs(values) + epsilon() ** 2
    shares = (plus[:, None] + plus[None]) / (size[:, None] + size[None])
    return _positive_part(primals[0]), vectors @ (shares * (vectors.T @ tangents[0] @ vectors)) @ vectors.T


def nearest_correlation(matrix: Matrix) -> Matrix:
    """The closest correlation matrix in the Frobenius norm (Higham, 2002); NaN if the search fails.

    It is the positive part of matrix + diag(y), for the y that gives a unit diagonal.
    """

    def shortfall(y: Float[Array, " n"]) -> Float[Array, " n"]:
        return 1 - jnp.diag(_positive_part(matrix + jnp.diag(y)))

    def solve(function: Callable[[Array], Array], y: Array) -> Array:
        def unfinished(state: tuple[Array, Array, Array]) -> Array:
            return (jnp.abs(state[1]).max() > slack() / 20) & (state[2] < _MAX_STEPS)

        def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            step = function(state[0])
            return state[0] + step, step, state[2] + 1

        y, step, _ = jax.lax.while_loop(unfinished, advance, (y, jnp.ones_like(y), jnp.asarray(0)))
        return jnp.where(jnp.abs(step).max() < 100 * slack(), y, jnp.nan)

    y = implicit_root(shortfall, jnp.zeros(len(matrix)), solve, coupled=True)
    nearest = _positive_part(matrix + jnp.diag(y))
    scale = jax.lax.rsqrt(jnp.diag(nearest))
    return nearest * jnp.outer(scale, scale)
