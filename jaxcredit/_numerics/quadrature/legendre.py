"""Fixed quadrature rules on [0, 1]. They are constants, computed by NumPy when code is traced."""

import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre


def gauss_legendre(n: int) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"]]:
    """Nodes and weights."""
    nodes, weights = legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


def gauss_lobatto(n: int) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"], Float[np.ndarray, "n n"]]:
    """Nodes (both ends included), weights and the Stieltjes matrix S.

    The integral of g dF is g(nodes) @ S @ F(nodes), to the order of the rule itself, and
    exactly F(1) - F(0) when g is 1.
    """
    top = legendre.Legendre.basis(n - 1)
    nodes = np.concatenate([[-1.0], np.sort(top.deriv().roots().real), [1.0]])
    values = top(nodes)
    weights = 2 / (n * (n - 1) * values**2)
    slopes = np.outer(values, 1 / values) / (nodes[:, None] - nodes + np.eye(n)) - np.eye(n)
    slopes -= np.diag(slopes.sum(axis=1))
    return (nodes + 1) / 2, weights / 2, weights[:, None] * slopes
