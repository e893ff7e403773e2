"""Second derivatives of implicit functions inside loops."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

_T = TypeVar("_T")


def keeping_rules(function: Callable[[], _T]) -> _T:
    """`function()`, for use as the value that a `custom_jvp` rule returns.

    In reverse mode through `scan`, JAX 0.10 drops such rules from the values, so a second derivative
    would silently take a root for a constant. It leaves the operator of a linear solve alone; so the
    value is passed through the system u - function() x w = 0, w = 1.
    """
    if jax.__version_info__ >= (0, 12):
        return function()
    known = jax.lax.stop_gradient(function())

    def sheared(pair: tuple[_T, Array], values: _T, sign: float) -> tuple[_T, Array]:
        return jax.tree.map(lambda u, value: u + sign * value * pair[1], pair[0], values), pair[1]

    def transposed(_: object, pair: tuple[_T, Array]) -> tuple[_T, Array]:
        return pair[0], sum(map(jnp.vdot, jax.tree.leaves(known), jax.tree.leaves(pair[0])), pair[1])

    right = jax.tree.map(jnp.zeros_like, known), jnp.ones((), float)
    return jax.lax.custom_linear_solve(
        lambda x: sheared(x, function(), -1), right, lambda _, b: sheared(b, known, 1), transposed
    )[0]
