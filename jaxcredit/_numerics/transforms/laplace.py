"""Numerical inversion of Laplace transforms, as a fixed weighted sum of the transform's values."""

import math
from collections.abc import Callable
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..._core.checks import Numbers, checked, one_of, whole_number
from ..._core.errors import InputError
from ..._core.precision import epsilon

Inversion = Literal["euler", "talbot"]
_Rule = tuple[Complex[np.ndarray, " nodes"], Complex[np.ndarray, "nodes ..."]]
_AVERAGED = 20
CHECKED_NODES = 64


def _euler(nodes: int, rounding: float) -> _Rule:
    """The trapezoid rule on a vertical line, with the last partial sums averaged (Abate and Whitt 1995).

    A line at A/2 has an aliasing error of exp(-A) and multiplies rounding by exp(A/2). The choice of A
    balances the two, so that more nodes resolve sharper functions and add no rounding.
    """
    damping, averaged = -2 / 3 * math.log(rounding) + 1, min(nodes // 2, _AVERAGED)
    tail = np.cumsum([math.comb(averaged, j) / 2**averaged for j in range(averaged)])[::-1]
    shares = np.concatenate([[0.5], np.ones(nodes - averaged - 1), tail])
    k = np.arange(nodes)
    return damping / 2 + 1j * np.pi * k, math.exp(damping / 2) * (-1.0) ** k * shares + 0j


def _talbot(nodes: int) -> _Rule:
    """The midpoint rule on the upper half of Weideman's (2006) cotangent contour."""
    angle = (np.arange(nodes) + 0.5) * np.pi / nodes
    cotangent = 1 / np.tan(0.6407 * angle)
    points = 2 * nodes * (0.5017 * angle * cotangent - 0.6122 + 0.2645j * angle)
    slopes = 0.5017 * (cotangent - 0.6407 * angle * (1 + cotangent**2)) + 0.2645j
    return points, -2j * np.exp(points) * slopes


def laplace_rule(method: Inversion = "euler", nodes: int | None = None) -> _Rule:
    """Points z and weights w for the active precision: f(t) is the real part of sum w F(z / t), over t."""
    one_of("method", method, ("euler", "talbot"))
    double = epsilon() < 1e-10
    if method == "talbot":
        most = 32 if double else 12
        return _talbot(
            (14 if double else 7) if nodes is None else whole_number("nodes", nodes, at_least=4, at_most=most)
        )
    count = (41 if double else 25) if nodes is None else whole_number("nodes", nodes, at_least=8, at_most=100_000)
    return _euler(count, epsilon())


def checked_euler(nodes: int, rounding: float) -> _Rule:
    """Points, and two columns of weights: those of the Euler sum, and of a shorter one that checks it."""
    (points, weights), shorter = _euler(nodes, rounding), _euler(nodes * 3 // 4, rounding)[1]
    return points, np.stack([weights, np.pad(shorter, (0, nodes - shorter.size))], axis=1)


def checked_rule(method: Inversion, nodes: int | None) -> _Rule:
    """The same for either method. Talbot's is checked by Euler's."""
    if method == "euler":
        return checked_euler(nodes or CHECKED_NODES, epsilon())
    (contour, own), (points, weights) = laplace_rule(method, nodes), laplace_rule("euler", CHECKED_NODES)
    columns = [np.pad(own, (0, weights.size)), np.pad(weights, (own.size, 0))]
    return np.append(contour, points), np.stack(columns, axis=1)


def invert_laplace(
    transform: Callable[[Complex[Array, "*times nodes"]], Complex[Array, "... nodes"]],
    t: Numbers,
    *,
    method: Inversion = "euler",
    nodes: int | None = None,
) -> Float[Array, "..."]:
    """The real function f at t > 0, from `transform(z)`, the integral of exp(-z u) f(u) over u > 0.

    The transform gets an array of shape (*t.shape, nodes), and may add leading axes.

    - "euler" (41 nodes) needs the transform only for Re z > 0, and a function that does not grow
      exponentially. It is good to about 1e-10 of the function's size, or 1e-4 in float32. Raise
      `nodes` for a function with features much narrower than t.
    - "talbot" (14 nodes) reaches 1e-13, but enters the left half-plane: it fails where the
      transform is large there, or singular away from the negative axis.
    """
    times = jnp.asarray(checked("t", t, above=0))
    points, weights = laplace_rule(method, nodes)
    z = jnp.asarray(points).reshape((1,) * times.ndim + (-1,)) / times[..., None]
    values = jnp.asarray(transform(z))
    if values.shape[-z.ndim :] != z.shape:
        raise InputError(f"transform must act entry by entry: it got shape {z.shape} and returned {values.shape}")
    total = jnp.sum(values * jnp.broadcast_to(weights, values.shape), axis=-1).real
    return total / jnp.broadcast_to(times, total.shape)
