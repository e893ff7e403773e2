"""The simulation driver: means and standard errors over paths, drawn a block at a time.

A function `draw(key, size, *inputs)` returns a pytree that holds, for `size` paths, any of

- a float array (paths, ...): its mean is estimated, with the pathwise derivative;
- a bool or integer array (paths, ...): its mean is estimated, with no derivative;
- `PathValues(values, given=..., differentiable=...)`: the same, with a condition or a choice;
- `Kept(values)`: passed through from the first block, such as a few paths to plot.

`monte_carlo` returns the same pytree with an `Estimate` for each of the first three, and the
bare array for the last. Memory is that of one block, under `grad` too.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Shaped

from ..._core.checks import is_traced, whole_number
from ..._core.compilation import compiled
from ..._core.printing import Module
from ..._core.threads import side_by_side
from ..._core.trees import is_floating
from ..derivative_rules import custom_derivative
from ..guards import ratio, root_or_zero

MAX_PATHS = 1_000_000_000
Progress = Callable[[int, int], object]
"""Called with the paths done and the paths wanted."""


class Estimate(Module):
    """A mean over simulated paths, and its standard error.

    Where `differentiable` is false, a trigger or a count makes the pathwise derivative wrong and
    none is offered: `grad` gives NaN. A mean over the paths that meet a condition is NaN if none
    does, and its standard error is NaN if fewer than two do.
    """

    value: Float[Array, "..."]
    standard_error: Float[Array, "..."]
    differentiable: bool = eqx.field(static=True, default=True)

    def _printed_fields(self) -> Iterator[tuple[str, Any]]:
        return (field for field in super()._printed_fields() if field[1] is not True)


class PathValues(Module):
    """One figure a path.

    - `given` restricts the mean to the paths where it is true. Such a mean has no derivative.
    - `differentiable=False` marks a figure that jumps as the inputs move.
    """

    values: Shaped[Array, "paths ..."]
    given: Bool[Array, "paths ..."] | None = None
    differentiable: bool = eqx.field(static=True, default=True)


class Kept(eqx.Module):
    """An array of any shape, returned as the first block gave it."""

    values: Shaped[Array, "..."]


class _Tally(eqx.Module):
    """The number of paths, their mean, and their sum of squares about it."""

    count: Float[Array, "..."]
    mean: Float[Array, "..."]
    squares: Float[Array, "..."]
    differentiable: bool = eqx.field(static=True)


def _is_figure(node: Any) -> bool:
    return isinstance(node, PathValues | Kept | _Tally)


def _tallied(figure: Any, wanted: Bool[Array, " paths"]) -> _Tally | Kept:
    if isinstance(figure, Kept):
        return figure
    outcome = figure if isinstance(figure, PathValues) else PathValues(figure)
    values = jnp.asarray(outcome.values)
    smooth = outcome.differentiable and outcome.given is None and bool(jnp.issubdtype(values.dtype, jnp.floating))
    values = values if smooth else jax.lax.stop_gradient(values.astype(float))

    def aligned(mask: Array) -> Array:
        return jnp.broadcast_to(mask.reshape(mask.shape + (1,) * (values.ndim - mask.ndim)), values.shape)

    used = aligned(wanted) if outcome.given is None else aligned(wanted) & aligned(outcome.given)
    count = used.sum(axis=0).astype(float)
    mean = jnp.where(used, values, 0.0).sum(axis=0) / jnp.maximum(count, 1)
    return _Tally(count, mean, (jnp.where(used, values - mean[None], 0.0) ** 2).sum(axis=0), smooth)


def _merged(old: Any, new: Any, index: Array) -> _Tally | Kept:
    """Chan's update, which does not cancel when the spread is small beside the mean."""
    if isinstance(old, Kept):
        return Kept(jnp.where(index == 0, new.values, old.values))
    count, gap = old.count + new.count, new.mean - old.mean
    share = new.count / jnp.maximum(count, 1)
    squares = old.squares + new.squares + gap**2 * old.count * share
    return _Tally(count, old.mean + gap * share, squares, old.differentiable)


@functools.partial(compiled, long_running=True)
def _block(draw: Callable[..., Any], inputs: Any, size: int, key: PRNGKeyArray, paths: Any, index: Any) -> Any:
    wanted = jnp.arange(size) < paths - index * size
    figures = draw(jax.random.fold_in(key, index), size, *inputs)
    return jax.tree.map(lambda figure: _tallied(figure, wanted), figures, is_leaf=_is_figure)


@jax.jit
def _added(total: Any, block: Any, index: Array) -> Any:
    return jax.tree.map(lambda old, new: _merged(old, new, index), total, block, is_leaf=_is_figure)


@compiled
def _all_blocks(draw: Callable[..., Any], inputs: Any, size: int, key: PRNGKeyArray, paths: int) -> Any:
    block = functools.partial(_block, draw, inputs, size, key, np.int32(paths))
    if paths <= size:
        return block(np.int32(0))
    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(block, np.int32(0)))
    # Reverse mode draws each block again, and so stores none of them.
    step = jax.checkpoint(lambda total, index: (_added(total, block(index), index), None), prevent_cse=False)
    return jax.lax.scan(step, empty, jnp.arange(-(-paths // size), dtype=np.int32))[0]


@custom_derivative
def _unknown_slope(x: Float[Array, ""]) -> Float[Array, ""]:
    return jnp.zeros_like(x)


_unknown_slope.defjvp(lambda primals, tangents: (_unknown_slope(primals[0]), jnp.nan * tangents[0]))


@compiled
def _estimates(total: Any, inputs: Any) -> Any:
    moved = sum((jnp.sum(leaf) for leaf in jax.tree.leaves(inputs) if is_floating(leaf)), jnp.zeros(()))

    def estimate(tally: Any) -> Any:
        if isinstance(tally, Kept):
            return tally.values
        variance = ratio(tally.squares, tally.count * (tally.count - 1), tally.count > 1)
        error = root_or_zero(variance)
        value, error = jnp.where(tally.count > 0, tally.mean, jnp.nan), jnp.where(tally.count > 1, error, jnp.nan)
        if tally.differentiable:
            return Estimate(value, error)
        mark = _unknown_slope(moved.real)
        return Estimate(value + mark, error + mark, False)

    return jax.tree.map(estimate, total, is_leaf=_is_figure)


def _block_size(paths: int, most: int) -> int:
    return min(most, 1 << (paths - 1).bit_length())


@functools.partial(compiled, long_running=True)
def _drawn(draw: Callable[..., Any], inputs: Any, size: int, key: PRNGKeyArray, index: Any) -> Array:
    return draw(jax.random.fold_in(key, index), size, *inputs)


def drawn_blocks(
    key: PRNGKeyArray, draw: Callable[..., Any], inputs: tuple[Any, ...], *, paths: int, block: int, progress: Progress
) -> Iterator[np.ndarray]:
    """The array that `draw` returns for each block, on the random numbers that `monte_carlo` gives that block."""
    size = _block_size(paths, block)
    indices = np.arange(-(-paths // size), dtype=np.int32)
    for index, values in enumerate(side_by_side(functools.partial(_drawn, draw, inputs, size, key), indices)):
        yield np.asarray(values)[: paths - index * size]
        progress(min((index + 1) * size, paths), paths)


def monte_carlo(
    key: PRNGKeyArray,
    draw: Callable[..., Any],
    inputs: tuple[Any, ...],
    *,
    paths: int,
    block: int,
    progress: Progress | None = None,
) -> Any:
    """Average `draw(key, size, *inputs)` over `paths` paths, at most `block` at a time.

    `draw` must be a module-level function, with every array that it needs in `inputs`: it is
    the key of the compiled program. A plain call loops over blocks in Python, so it can report
    `progress` and a new number of paths does not recompile. Under a transformation the loop is
    a `scan` over the same draws, and `progress` is not called.
    """
    paths = whole_number("paths", paths, at_least=2, at_most=MAX_PATHS)
    size = _block_size(paths, block)
    # Inside `jit`, any operation gives a tracer even if every input is a constant.
    if is_traced((inputs, jax.random.key_data(jax.random.fold_in(key, 0)))):
        return _estimates(_all_blocks(draw, inputs, size, key, paths), inputs)
    total, report = None, progress or (lambda done, paths: None)
    report(0, paths)
    indices = np.arange(-(-paths // size), dtype=np.int32)
    blocks = side_by_side(functools.partial(_block, draw, inputs, size, key, np.int32(paths)), indices)
    for index, fresh in enumerate(blocks):
        total = fresh if total is None else _added(total, fresh, np.int32(index))
        report(min((index + 1) * size, paths), paths)
    return _estimates(total, inputs)
