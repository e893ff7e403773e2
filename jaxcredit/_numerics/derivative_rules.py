"""Derivative rules and implicit solves. No other file calls `jax.custom_jvp` or `jax.lax.custom_root`.

What is built here holds in both modes and to any order, inside loops too. JAX traces a rule only
when it differentiates, long after `compiled` has left its full-precision context, so each rule
enters that context again.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from .._core.jax_versions import keeping_rules
from .._core.precision import full_precision
from .._core.trees import Skeleton, is_floating, split_arrays

_T = TypeVar("_T")
Change = Callable[[Callable[[Any], Any]], Any]
"""`change(f)` is the derivative of `f(inputs)` in the direction in which the inputs move."""


class custom_derivative(jax.custom_jvp):
    """`jax.custom_jvp`, for a function whose own derivative is right but slow or large.

    The body must be differentiable, since JAX 0.10 falls back on it for a second derivative in a
    loop. If it is not, use `implicit`, or return the rule's value through `keeping_rules`.
    """

    def __init__(self, function: Callable[..., Any], nondiff_argnums: tuple[int, ...] = ()):
        super().__init__(full_precision(function), nondiff_argnums=nondiff_argnums)

    def defjvp(self, jvp: Callable[..., Any], symbolic_zeros: bool = False) -> Callable[..., Any]:
        return super().defjvp(full_precision(jvp), symbolic_zeros=symbolic_zeros)


def is_zero(tangent: Any) -> bool:
    """Whether a tangent given to a rule with `symbolic_zeros=True` is that of an input that does not move."""
    return isinstance(tangent, SymbolicZero)


def implicit(solution: _T, inputs: Any, slope: Callable[[_T, Any, Change], _T]) -> _T:
    """A solution that was found by a search, made to move with the inputs of its equations.

    - `solution`: a pytree of floats. Search on `frozen(inputs)`, so that JAX does not differentiate the search.
    - `inputs`: any pytree, static leaves too. `slope` must not close over a traced value.
    - `slope(solution, inputs, change)`: the solution's tangent. For errors(x, inputs) = 0 it is
      -jacobian^-1 @ change(lambda inputs: errors(solution, inputs)).
    """
    arrays, skeleton = split_arrays(inputs)
    return _implicit(slope, skeleton, jax.lax.stop_gradient(solution), arrays)


def frozen(tree: _T) -> _T:
    """`stop_gradient` for a pytree that may have static leaves."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf, tree)


def without_derivative(function: Callable[[], _T]) -> _T:
    """The value of a function that closes over traced values. JAX does not even trace its derivative."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    return jax.tree.unflatten(jax.tree.structure(shapes), jax.core.eval_jaxpr(traced.jaxpr, frozen(traced.consts)))


@functools.partial(custom_derivative, nondiff_argnums=(0, 1))
def _implicit(slope: Callable[..., Any], skeleton: Skeleton, solution: Any, arrays: list[Any]) -> Any:
    return solution


@functools.partial(_implicit.defjvp, symbolic_zeros=True)
def _implicit_rule(slope: Callable[..., Any], skeleton: Skeleton, primals: Any, tangents: Any) -> tuple[Any, Any]:
    arrays = primals[1]
    solution = keeping_rules(lambda: _implicit(slope, skeleton, *primals))
    directions = {i: t for i, t in enumerate(tangents[1]) if is_floating(arrays[i]) and not is_zero(t)}
    moving = {i: arrays[i] for i in directions}

    def change(function: Callable[[Any], Any]) -> Any:
        def of_moving(moved: dict[int, Array]) -> Any:
            return function(skeleton.filled([moved.get(i, array) for i, array in enumerate(arrays)]))

        return jax.jvp(of_moving, (moving,), (directions,))[1]

    return solution, slope(solution, skeleton.filled(arrays), change)


def implicit_root(
    function: Callable[[Array], Array],
    start: Array,
    search: Callable[[Callable[[Array], Array], Array], Array],
    *,
    coupled: bool = False,
) -> Array:
    """`search(function, start)`, a root of a function that may close over traced values, with its derivative.

    Each entry is an equation in one unknown, unless they are `coupled`: then the unknowns are a vector.
    """
    start = jax.lax.stop_gradient(start)
    traced = jax.make_jaxpr(full_precision(function))(start)

    def equation(inputs: list[Array], x: Array) -> Array:
        return jax.core.eval_jaxpr(traced.jaxpr, inputs, x)[0]

    def slope(root: Array, inputs: list[Array], change: Change) -> Array:
        push = change(lambda moved: equation(moved, root))
        at_inputs = functools.partial(equation, inputs)
        if coupled:
            return -jnp.linalg.inv(jax.jacfwd(at_inputs)(root)) @ push
        return -push / jax.jvp(at_inputs, (root,), (jnp.ones_like(root),))[1]

    root = search(functools.partial(equation, frozen(traced.consts)), start)
    return implicit(root, list(traced.consts), slope)
