"""The two ways in which Schoutens and Cariboni compute first-passage probabilities."""

import math
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import nan_where_invalid, of_type, whole_number
from ..._core.errors import InputError
from ..._core.precision import epsilon
from ..._core.printing import Module
from ..._core.trees import replaced
from ..._numerics.derivative_rules import frozen
from ..._numerics.quadrature.legendre import gauss_legendre
from ..._numerics.special.gamma import exponential_integral
from ..._numerics.transforms.saddle import slope_of
from ..._processes.levy import AbstractLevyProcess, law_of
from ..._processes.variance_gamma import VarianceGamma

Times = Float[Array, " n"]


@final
class DoubleLaplace(Module):
    """Inversion in time and in distance at once (the book's 4.13), for a firm that jumps only down.

    Each index has `terms` plain terms, then `averaged` more under Euler's averaging. The firm's
    drift must be upward. If it is not, or a shorter sum differs by 1e-4, the result is an error (NaN under `jit`).
    """

    terms: int = eqx.field(static=True)
    averaged: int = eqx.field(static=True)

    def __init__(self, *, terms: int = 12, averaged: int = 15):
        self.terms = whole_number("terms", terms, at_most=500)
        self.averaged = whole_number("averaged", averaged, at_most=50)


def _by_double_laplace(method: DoubleLaplace, process: Any, x: Float[Array, ""], t: Times) -> Times:
    m, psi, mu = method.averaged, process.exponent, process.drift
    tail = np.cumsum([math.comb(m, j) / 2**m for j in range(m)])
    # The second row is a shorter sum, which checks the first.
    rows = [np.concatenate([tail, np.ones(2 * n + 1), tail[::-1]]) for n in (method.terms, method.terms * 3 // 4)]
    shares = np.stack([np.pad(row, (rows[0].size - row.size) // 2) for row in rows])
    line = -0.305 * math.log(epsilon()) + 1j * math.pi * np.arange(-method.terms - m, method.terms + m + 1)
    nodes, weights = gauss_legendre(6)
    z, diagonal = line / x, np.eye(line.size, dtype=bool)

    def survival(t: Float[Array, ""]) -> Float[Array, " 2"]:
        beta = line / (mu * t)
        # The chord's slope is 0/0 at x = mu t, so there it is the mean of the tangent's.
        near = diagonal & (jnp.abs(x / (mu * t) - 1) < 0.1)
        tangent = slope_of(psi)(z[:, None] + (beta - z)[:, None] * nodes[None]) @ weights.astype(complex)
        chord = (psi(beta)[:, None] - psi(z)[None]) / jnp.where(near, 1.0, beta[:, None] - z[None])
        in_time = shares * (slope_of(psi)(beta) * jnp.exp(t * psi(beta)) / line)[None]
        in_distance = shares * (np.exp(line) / line)[None]
        return ((in_time @ (1 / jnp.where(near, tangent[:, None], chord))) * in_distance).sum(axis=1).real / 4

    full, shorter = jax.vmap(survival, out_axes=1)(jnp.where(t == 0, 1.0, t))
    converged = (t == 0) | (jnp.abs(full - shorter) < (1e-4 if epsilon() < 1e-10 else 1e-2))
    return nan_where_invalid(1 - full, converged & (mu > 0)) * (t != 0)


def _jump_weights(C: Array, cell: Array, size: int) -> tuple[Array, Array, Array]:
    """For jumps one way: the rates that each cell gives its near and far nodes, and the rate past each node.

    `cell` is the spacing in units of the mean jump. The first node's own rate is a mean over its half cell.
    """
    k = np.arange(size + 1.0)
    past = C * exponential_integral(cell * np.maximum(k, 0.5))
    mass = jnp.where(k[:-1] == 0, 0.0, -jnp.diff(past))
    far = -C * jnp.exp(-cell * k[:-1]) * jnp.expm1(-cell) / cell - k[:-1] * mass
    return jnp.where(k[:-1] == 0, 0.0, mass - far), far, past[:-1].at[0].add(-2 * C * jnp.expm1(-cell / 2) / cell)


@final
class PIDE(Module):
    """Finite differences for the integro-differential equation of variance gamma (the book's 4.10).

    The probability is linear between `points` even nodes above the barrier, and jumps are integrated
    exactly against it, as in the book's appendix. Time takes `steps` Crank-Nicolson steps to the longest t.
    If half the points give a probability that differs by 0.02, the result is an error (NaN under `jit`).
    """

    points: int = eqx.field(static=True)
    steps: int = eqx.field(static=True)

    def __init__(self, *, points: int = 400, steps: int = 500):
        self.points = whole_number("points", points, at_least=8, at_most=5000)
        self.steps = whole_number("steps", steps, at_most=1_000_000)


def _generator(method: PIDE, vg: VarianceGamma, mu: Array, spacing: Array) -> tuple[Array, Array]:
    """A and b in du/dt = A u + b, where u is 1 below the barrier and 0 above the grid."""
    n = method.points
    row, column = np.ogrid[:n, :n]
    apart = np.abs(row - column)
    (near, far, killed), (near_up, far_up, lost) = (_jump_weights(vg.C, rate * spacing, n) for rate in (vg.G, vg.M))
    down = (column < row) * (far[apart - 1] + (column > 0) * near[apart])
    up = (column > row) * (far_up[apart - 1] + (column < n - 1) * near_up[apart])
    slope = (np.eye(n, k=1) - np.eye(n, k=-1)) / 2
    slope[0, :2] = -1, 1
    matrix = down + up - jnp.diag((down + up).sum(axis=1) + killed + lost[::-1]) + mu / spacing * slope
    # A falling drift carries the firm into the barrier, so the first node stays at 1.
    moves = jnp.ones(n).at[0].set(mu >= 0).at[-1].set(0.0)
    return moves[:, None] * matrix, moves * killed


def _by_pide(method: PIDE, process: Any, x: Float[Array, ""], t: Times) -> Times:
    horizon = jnp.maximum(jax.lax.stop_gradient(t.max()), 1e-6)
    spread = jnp.sqrt(horizon * law_of(process).cumulant(2))
    top = x + 2.5 * spread + 4 / process.process.G + horizon * jnp.abs(law_of(process).cumulant(1)) / 2
    # The firm's own distance is a node.
    node = jnp.clip(jnp.floor(jax.lax.stop_gradient(x / top) * (method.points - 1)), 1, None)
    matrix, source = _generator(method, process.process, process.drift, x / node)
    half, identity = horizon / method.steps / 2, jnp.eye(method.points)
    inverse = jnp.linalg.inv(identity - half * matrix)
    pushed = half * inverse @ source

    def advance(u: Array, _: None) -> tuple[Array, Array]:
        u = 2 * (inverse @ u + pushed) - u
        return u, u[node.astype(int)]

    history = jax.lax.scan(advance, identity[0] * (process.drift < 0), length=method.steps)[1]
    return jnp.interp(
        t, 2 * half * np.arange(method.steps + 2), jnp.hstack([0.0, history, 2 * history[-1] - history[-2:][0]])
    )


def check_method(method: DoubleLaplace | PIDE, process: AbstractLevyProcess) -> None:
    if isinstance(method, PIDE):
        of_type("the process of a PIDE", process, VarianceGamma, "a VarianceGamma")
    elif not process.only_rises:
        raise InputError(f"DoubleLaplace needs a Gamma, InverseGaussian or CMY process, got {type(process).__name__}")


def method_probability(method: DoubleLaplace | PIDE, log_return: Any, x: Float[Array, ""], t: Times) -> Times:
    """The probability that the firm's log-return falls to -x by each time. The method holds only settings."""
    if isinstance(method, PIDE):
        probability = _by_pide(method, log_return, x, t)
        coarser = _by_pide(replaced(method, points=method.points // 2), *frozen((log_return, x, t)))
        return nan_where_invalid(probability, jnp.abs(probability - coarser) < 0.02)
    return _by_double_laplace(method, log_return, x, t)
