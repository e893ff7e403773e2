"""What a solver minimises: a sum of losses of residuals, and its damped step on the linearised residuals."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

_T = TypeVar("_T")
Vector = Float[Array, " n"]
Number = Float[Array, ""]
Limits = Float[Array, "2 n"]
Residuals = Float[Array, " m"]
Slopes = Float[Array, "n m"]

_FEW_UNKNOWNS = 8
"""Up to this many, forward mode is as fast, and compiles sooner."""
_FUSED_SIZE = 6
"""Up to this many unknowns, products and elimination written out are faster than a library call."""


class Point(NamedTuple):
    """The unknowns, with the residuals there, their slope in each unknown, and the sum of their losses."""

    x: Vector
    residuals: Residuals
    slopes: Slopes
    cost: Number


class Solution(NamedTuple):
    """The best point seen. Its cost is infinite if the start had no finite residuals."""

    best: Point
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


class Step(NamedTuple):
    """A change of the unknowns, and the weight of each residual in the least-squares problem that it solves."""

    change: Vector
    stiffness: Residuals


class Loss(Protocol):
    def each(self, residuals: Residuals) -> Residuals:
        """The loss of each residual, which is least, and 0, at 0."""

    def step(self, point: Point, damping: Vector, limits: Limits) -> Step:
        """The change that minimises the cost of the linearised residuals plus damping x its own square."""

    def gains(self, point: Point, change: Vector) -> Residuals:
        """The fall in the loss of each linearised residual."""

    def curvature_size(self, point: Point) -> Number:
        """The scale of the cost's second derivatives, against which damping is large or small."""


class Squares:
    """The loss of least squares."""

    def each(self, residuals: Residuals) -> Residuals:
        return residuals**2

    def step(self, point: Point, damping: Vector, limits: Limits) -> Step:
        even, gradient = jnp.ones_like(point.residuals), times(point.slopes, point.residuals)
        return Step(damped_step(point.x, point.slopes, even, gradient, damping, limits), even)

    def gains(self, point: Point, change: Vector) -> Residuals:
        moved = times(point.slopes.T, change)
        return -moved * (2 * point.residuals + moved)

    def curvature_size(self, point: Point) -> Number:
        return jnp.sum(point.slopes**2)


class OneBlock:
    """The pattern of a problem in which every unknown may move every residual. See `Blocks`."""

    count = 1

    def directions(self, size: int) -> Float[Array, "k n"]:
        return jnp.eye(size)

    def slopes(self, along: Float[Array, "k m"]) -> Slopes:
        return along

    def by_unknown(self, costs: Residuals) -> Float[Array, "..."]:
        return costs.sum()

    def by_residual(self, terms: Vector) -> Float[Array, "..."]:
        return terms.sum()

    def largest(self, sizes: Vector) -> Float[Array, "..."]:
        return sizes.max()


class Blocks(NamedTuple):
    """The residuals are `count` equal blocks. An unknown moves the block that `owners` gives it, or all if that is -1.

    Unknowns of one colour move different blocks, so one tangent gives all their slopes.
    """

    count: int  # type: ignore[assignment]
    owners: Int[np.ndarray, " n"]
    colours: Int[np.ndarray, " n"]

    @property
    def _reach(self) -> Bool[np.ndarray, "n count"]:
        return (self.owners[:, None] < 0) | (self.owners[:, None] == np.arange(self.count)[None])

    def directions(self, size: int) -> Float[Array, "k n"]:
        return jnp.eye(self.colours.max() + 1)[:, self.colours]

    def slopes(self, along: Float[Array, "k m"]) -> Slopes:
        """The Jacobian, from the slopes along `directions`."""
        by_block = along[self.colours].reshape(self.owners.size, self.count, -1)
        return jnp.where(self._reach[..., None], by_block, 0.0).reshape(self.owners.size, -1)

    def by_unknown(self, costs: Residuals) -> Vector:
        """For each unknown, the sum over the residuals that it moves."""
        return jnp.where(self._reach, costs.reshape(self.count, -1).sum(axis=1)[None], 0.0).sum(axis=1)

    def by_residual(self, terms: Vector) -> Float[Array, "count 1"]:
        """For each block, the sum over the unknowns that move it."""
        return jnp.where(self._reach, terms[:, None], 0.0).sum(axis=0)[:, None]

    def largest(self, sizes: Vector) -> Vector:
        """For each unknown, the greatest size among those of its block and the common ones."""
        related = (self.owners[None] < 0) | (self.owners[None] == self.owners[:, None])
        return jnp.where(related, sizes[None], 0.0).max(axis=1)


class Objective(NamedTuple):
    residuals: Callable[[Vector], Residuals]
    loss: Loss
    pattern: OneBlock | Blocks

    def cost(self, x: Vector) -> Number:
        return self.loss.each(self.residuals(x)).sum()

    def evaluated(self, x: Vector) -> Point:
        def along(direction: Vector) -> tuple[Residuals, Residuals]:
            return jax.jvp(self.residuals, (x,), (direction,))

        directions = self.pattern.directions(x.size)
        if len(directions) == x.size > _FEW_UNKNOWNS and x.size > 2 * jax.eval_shape(self.residuals, x).size:
            # Reverse mode then takes fewer passes. A user's model with a `while_loop` has only forward mode.
            with contextlib.suppress(ValueError):
                slopes, residuals = jax.jacrev(lambda x: (self.residuals(x),) * 2, has_aux=True)(x)
                return Point(x, residuals, self.pattern.slopes(slopes.T), self.loss.each(residuals).sum())
        residuals, slopes = jax.vmap(along, out_axes=(None, 0))(directions)
        return Point(x, residuals, self.pattern.slopes(slopes), self.loss.each(residuals).sum())


def chosen(condition: Bool[Array, ""], if_true: _T, if_false: _T) -> _T:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), if_true, if_false)


def times(matrix: Float[Array, "n m"], vector: Float[Array, " m"]) -> Vector:
    """A product this small is faster fused than as a library call."""
    return (matrix * vector[None]).sum(axis=1)


def _normal_matrix(slopes: Slopes, stiffness: Residuals) -> Float[Array, "n n"]:
    weighted = slopes * stiffness[None]
    return weighted @ slopes.T if len(slopes) > _FUSED_SIZE else (weighted[:, None] * slopes[None]).sum(axis=2)


def _solved(matrix: Float[Array, "n n"], right: Vector) -> Vector:
    """For a positive definite matrix, on which Gauss-Jordan elimination needs no pivoting."""
    if right.size > _FUSED_SIZE:
        return jnp.linalg.solve(matrix, right)
    rows = jnp.hstack([matrix, right[:, None]])
    for k in range(right.size):
        pivot = rows[k : k + 1] / rows[k, k]
        rows = jnp.where(np.arange(right.size)[:, None] == k, pivot, rows - rows[:, k : k + 1] * pivot)
    return rows[:, -1]


def damped_step(
    x: Vector, slopes: Slopes, stiffness: Residuals, gradient: Vector, damping: Vector, limits: Limits
) -> Vector:
    """The step down this gradient of half the cost, in the unknowns that it does not press against a limit."""
    pressed = ((x <= limits[0]) & (gradient > 0)) | ((x >= limits[1]) & (gradient < 0))
    moves = ~pressed
    matrix = _normal_matrix(slopes, stiffness) * (moves[:, None] & moves[None]) + jnp.diag(damping)
    return -_solved(matrix, gradient * moves)
