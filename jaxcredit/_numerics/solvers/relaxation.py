"""The linear equation y' = source - decay x y, for any decay of at least 0, by Radau IIA collocation."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

STAGES = 6
"""Nodes in each panel. The rule has order 11, and damps what a panel is too wide to resolve."""


def _radau() -> tuple[Float[np.ndarray, "s s"], Float[np.ndarray, "s+1 s s"], Float[np.ndarray, " s+1"]]:
    """The matrix A, and the adjugate and determinant of I + z A as polynomials in z (Faddeev and LeVerrier)."""
    nodes = np.sort((legendre.Legendre.basis(STAGES) - legendre.Legendre.basis(STAGES - 1)).roots().real)
    integrals = legendre.legval(nodes, legendre.legint(np.eye(STAGES), lbnd=-1)).T / 2
    matrix = integrals @ np.linalg.inv(legendre.legvander(nodes, STAGES - 1))
    adjugate, determinant = [np.eye(STAGES)], [1.0]
    for k in range(1, STAGES + 1):
        determinant.append(np.trace(matrix @ adjugate[-1]) / k)
        adjugate.append((determinant[-1] * np.eye(STAGES) - matrix @ adjugate[-1]) * (k < STAGES))
    return matrix, np.array(adjugate), np.array(determinant)


def integrated(values: Float[Array, "panels stages"], widths: Float[Array, " panels"]) -> Float[Array, ""]:
    """The integral of a function given at the nodes."""
    return widths @ values @ _radau()[0][-1]


def relaxed(
    source: Float[Array, "panels stages"], decay: Float[Array, ""], widths: Float[Array, " panels"]
) -> Float[Array, "panels stages"]:
    """y at the nodes, from y(0) = 0. The last node of a panel is its end."""
    matrix, adjugate, determinant = _radau()
    z = decay * widths
    # Homogeneous in z / (1 + z) and 1 / (1 + z), so that no power overflows.
    near, far = z / (1 + z), 1 / (1 + z)
    powers = jnp.stack([near**k * far ** (STAGES - k) for k in range(STAGES + 1)], axis=1)
    powers /= (powers @ determinant)[:, None]
    kept = powers @ adjugate.sum(axis=2)
    added = widths[:, None] * jnp.einsum("pk,kij,pj->pi", powers, adjugate @ matrix, source)

    def advance(start: Array, terms: tuple[Array, Array]) -> tuple[Array, Array]:
        return terms[0] * start + terms[1], start

    starts = jax.lax.scan(advance, jnp.zeros(()), (kept[:, -1], added[:, -1]))[1]
    return kept * starts[:, None] + added
