"""Derivatives of every order, in both modes, for entrywise functions that hold loops."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..derivative_rules import custom_derivative, is_zero

Entrywise = Callable[..., Array]


def _slope(function: Entrywise, index: int) -> Entrywise:
    def slope(*args: Array) -> Array:
        def along(x: Array) -> Array:
            return function(*args[:index], x, *args[index + 1 :])

        return jax.jvp(along, (args[index],), (jnp.ones_like(args[index]),))[1]

    return slope


def pointwise(function: Entrywise, *slopes: Entrywise | None) -> Entrywise:
    """`function` of arrays of one shape, differentiated through its partial derivatives.

    A partial that is not given in `slopes` comes from forward mode and is wrapped in turn, so
    reverse mode never has to transpose or store a loop.
    """
    wrapped = custom_derivative(function)

    def rule(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        value = wrapped(*primals)
        change = jnp.zeros_like(value)
        for index, tangent in enumerate(tangents):
            if not is_zero(tangent):
                known = slopes[index] if index < len(slopes) else None
                change += (known or pointwise(_slope(function, index)))(*primals) * tangent
        return value, change

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped
