"""The number of defaults among independent names, and its derivative.

States lie on the first axis and scenarios on the last, so each step is one vectorised pass.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float, Int

from ..._core.devices import on_cpu
from ..._core.precision import epsilon
from ..._numerics.branching import largest
from ..._numerics.derivative_rules import custom_derivative, is_zero
from ..._numerics.guards import nudged

_Sum = TypeVar("_Sum")
_FUSED = 16  # terms written out in one loop step, so that XLA keeps them in registers
_FEWEST_TO_HALVE = 64  # names; for fewer, a second loop costs more to compile than it saves
_STRIP = 16  # scenarios whose five chances stay in a processor's registers, while the states pass through
_BAND = 32  # rows of a banded product that are taken together
_BLOCK = 30_000  # states x scenarios
_SHARES = np.array([1 / 6, 1 / 3, 0.6, 1.0])  # of the states, for base tranches that share one program

Chances = Float[Array, "names scenarios"]
Counts = Float[Array, "states scenarios"]
Strips = Float[Array, "strips states width"]

KEPT = "kept for reverse mode"
Derivative = Literal["divide", "keep", "replay"]
"""How a mixture of counts is differentiated.

- "divide" takes each name out of the full distribution, which it builds a block of scenarios at a time.
- "keep" builds that at once under the checkpoint name `KEPT`, and reads the value off it: one loop less, for memory.
- "replay" runs through the loop, which is the cheapest for one forward tangent.
"""


def no_loss(states: int, like: Float[Array, "... scenarios"]) -> Counts:
    return jnp.zeros((states, like.shape[-1]), like.dtype).at[0].set(1)


def _raised(f: Float[Array, "states ..."], by: int) -> Float[Array, "states ..."]:
    return jnp.pad(f, [(by, 0)] + [(0, 0)] * (f.ndim - 1))[:-by]


def _convolved(a: tuple[Array, ...], b: tuple[Array, ...]) -> tuple[Array, ...]:
    return tuple(sum((a[k - j] * b[j] for j in range(1, k + 1)), a[k] * b[0]) for k in range(len(a)))


def _fours(p: Chances) -> tuple[Float[Array, "groups scenarios"], ...]:
    """The probabilities of 0 to 4 defaults in each of an even number of groups of four names."""
    (a, b) = jnp.pad(p, ((0, -len(p) % 8), (0, 0))).reshape(2, 2, -1, p.shape[1])
    pairs = (1 - a) * (1 - b), a * (1 - b) + b * (1 - a), a * b, 0 * a, 0 * a
    # A reduction is the one loop of XLA's that has several results. JAX differentiates it only if all operands move.
    return jax.lax.reduce(pairs, (1.0, 0.0, 0.0, 0.0, 0.0), _convolved, (0,))


def _added(f: Strips, groups: tuple[Array, ...], states: int, pairs: range) -> Strips:
    """The law after these pairs of groups. The states lie below four rows of zeros, in two arrays that take turns.

    That way a step neither pads nor copies, which would double its time.
    """

    def add(group: Int[Array, ""], f: Array, spare: Array) -> Array:
        chances = [jax.lax.dynamic_index_in_dim(x, group, 0, False, allow_negative_indices=False) for x in groups]
        total = sum((f[:, 4 - k : 4 - k + states] * chances[k] for k in range(1, 5)), f[:, 4:] * chances[0])
        return jax.lax.dynamic_update_slice_in_dim(spare, total, 4, 1)

    def add_two(step: Int[Array, ""], both: tuple[Array, Array]) -> tuple[Array, Array]:
        between = add(2 * step, *both)
        return add(2 * step + 1, between, both[0]), between

    start = jnp.pad(f, ((0, 0), (4, states - f.shape[1]), (0, 0)))
    return jax.lax.fori_loop(pairs.start, pairs.stop, add_two, (start, start))[0][:, 4:]


def _recursion(p: Chances, states: int) -> Counts:
    """Adds four names a step. The first half of a large pool can fill only half of all the states."""
    scenarios = p.shape[1]
    width = _STRIP if on_cpu() and scenarios % _STRIP == 0 else scenarios
    groups = tuple(x.reshape(len(x), -1, 1, width) for x in _fours(p))
    f, pairs = jnp.ones((scenarios // width, 1, width)), len(groups[0]) // 2
    early = pairs // 2 if states > len(p) > _FEWEST_TO_HALVE else 0
    if early:
        f = _added(f, groups, 8 * early + 1, range(early))
    return _added(f, groups, states, range(early, pairs)).swapaxes(0, 1).reshape(states, scenarios)


def _in_blocks(function: Callable[..., _Sum], zero: _Sum, rows: int, *arrays: Any) -> _Sum:
    """The sum of `function` over blocks of scenarios that stay in a CPU's cache. Arrays of None stay None."""
    scenarios = arrays[0].shape[-1]
    sizes = [size for size in range(16, max(_BLOCK // rows, 64) + 1, 8) if scenarios % size == 0]
    if not on_cpu() or scenarios * rows <= _BLOCK or not sizes:
        return function(*arrays)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def add(total: _Sum, start: Int[Array, ""]) -> tuple[_Sum, None]:
        cut = functools.partial(jax.lax.dynamic_slice_in_dim, start_index=start, slice_size=sizes[-1], axis=-1)
        return jax.tree.map(jnp.add, total, function(*jax.tree.map(cut, arrays))), None

    return jax.lax.scan(add, zero, np.arange(0, scenarios, sizes[-1]))[0]


def _power_sums(
    weights: Float[Array, "names scenarios"], ratios: Float[Array, "names scenarios"], terms: int
) -> Float[Array, "terms scenarios"]:
    """The sums over names of weight x ratio^m. Transposed, this is Horner's rule."""

    def advance(term: Array, _: None) -> tuple[Array, Array]:
        sums = []
        for _step in range(min(_FUSED, terms)):
            sums.append(term.sum(axis=0))
            term = term * ratios
        return term, jnp.stack(sums)

    sums = jax.lax.scan(advance, weights, length=math.ceil(terms / _FUSED))[1]
    return sums.reshape(-1, weights.shape[1])[:terms]


def _slide(
    signal: Float[Array, "n scenarios"], kernel: Float[Array, "m scenarios"], outputs: int
) -> Float[Array, "outputs scenarios"]:
    """Row k is the sum over j of signal[k + j] kernel[j], with zeros past the signal's end."""
    fused, length = min(_FUSED, outputs), kernel.shape[0]
    starts = np.arange(0, outputs, fused)
    signal = jnp.pad(signal, ((0, max(starts[-1] + fused + length - 1 - signal.shape[0], 0)), (0, 0)))

    @jax.checkpoint
    def rows(start: Int[Array, ""]) -> Array:
        window = jax.lax.dynamic_slice_in_dim(signal, start, fused + length - 1)
        return jnp.stack([(window[k : k + length] * kernel).sum(axis=0) for k in range(fused)])

    return jax.lax.map(rows, starts).reshape(-1, kernel.shape[1])[:outputs]


def _series(p: Chances, dp: Chances, states: int) -> tuple[Counts, Float[Array, "names scenarios"]]:
    """What a derivative needs in order not to replay the loop.

    The slope of f[k] in p_i is g[k - 1] - g[k], where g is the distribution without name i.
    With q = 1 - p, dividing the name out gives either of

        g[k] = sum_m (-p/q)^m f[k - m] / q,        g[k] = sum_m (-q/p)^m f[k + 1 + m] / p.

    Each name takes the series whose ratio is at most 1, since the other blows up. These are the
    coefficients of both, times dp and summed over the names. The second needs f to its last state.
    """
    upward = p <= 0.5
    inverse = 1 / jnp.where(upward, 1 - p, p)
    below = _power_sums(dp * (upward * inverse), 1 - inverse, states)
    return below, _power_sums(dp * (~upward * inverse), 1 - inverse, len(p))


@functools.partial(custom_derivative, nondiff_argnums=(1,))
def count_distribution(p: Chances, states: int) -> Counts:
    """The probabilities of 0 to states - 1 defaults in each scenario."""
    return _recursion(p, states)


@count_distribution.defjvp
def _count_jvp(states: int, primals: tuple[Chances], tangents: tuple[Chances]) -> tuple[Counts, Counts]:
    f = count_distribution(primals[0], max(len(primals[0]) + 1, states))
    below, above = _series(*primals, *tangents, states)
    without = _slide(jnp.pad(f, ((states - 1, 0), (0, 0))), jnp.concatenate([below[::-1], above]), states)
    return f[:states], _raised(without, 1) - without


def _mixed(
    p: Chances, weights: Float[Array, " scenarios"], needed: Array | None, states: int
) -> Float[Array, " states"]:
    def up_to(size: int) -> Float[Array, " states"]:
        return jnp.pad(
            _in_blocks(lambda p, w: _recursion(p, size) @ w, jnp.zeros(size), size, p, weights), (0, states - size)
        )

    if needed is None or states < 24:
        return up_to(states)
    sizes = np.ceil(states * _SHARES).astype(int)
    return jax.lax.switch(largest(jnp.sum(needed > sizes[:-1])), [functools.partial(up_to, size) for size in sizes])


@functools.partial(custom_derivative, nondiff_argnums=(3, 4))
def _mixed_by_division(p: Chances, weights: Array, needed: Array | None, states: int, keep: bool) -> Array:
    return _mixed(p, weights, needed, states)


@functools.partial(_mixed_by_division.defjvp, symbolic_zeros=True)
def _mixed_jvp(states: int, keep: bool, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    p, weights, _ = primals
    every = max(len(p) + 1, states)
    kept = checkpoint_name(count_distribution(p, every), KEPT) if keep else None

    def sums(
        p: Chances, weights: Array, dp: Chances, weights_dot: Array | None, f: Counts | None
    ) -> tuple[Array, Array, Array]:
        """Summed over the scenarios, the convolutions of f with both series are diagonals of matrix products."""
        f, (below, above) = count_distribution(p, every) if f is None else f, _series(p, dp, states)
        weighted = f * weights[None]
        moved = jnp.zeros(states) if weights_dot is None else f[:states] @ weights_dot
        return below @ weighted[:states].T, _folded_product(above, weighted[1:], states), moved

    dp, weights_dot = (None if is_zero(tangent) else tangent for tangent in tangents[:2])
    zero = jnp.zeros((states, states)), jnp.zeros((_BAND, _BAND + states)), jnp.zeros(states)
    terms = p, weights, jnp.zeros_like(p) if dp is None else dp, weights_dot, kept
    below, above, moved = sums(*terms) if keep else _in_blocks(sums, zero, every, *terms)
    without = _diagonals(below, -1, states) + _diagonals(above, 1, states)
    value = _mixed_by_division(*primals, states, keep) if kept is None else kept[:states] @ weights
    return value, _raised(without, 1) - without + moved


def _folded_product(
    left: Float[Array, "m scenarios"], right: Float[Array, "n scenarios"], diagonals: int
) -> Float[Array, "band band+diagonals"]:
    """A small matrix whose first upper diagonals have the sums that those of left @ right.T have."""
    starts, width = range(0, len(left), _BAND), _BAND + diagonals
    left = jnp.pad(left, ((0, -len(left) % _BAND), (0, 0)))
    right = jnp.pad(right, ((0, max(starts[-1] + width - len(right), 0)), (0, 0)))
    rows = jnp.concatenate([left[start : start + _BAND] for start in starts], axis=1)
    return rows @ jnp.concatenate([right[start : start + width] for start in starts], axis=1).T


def _diagonals(matrix: Float[Array, "rows columns"], step: int, count: int) -> Float[Array, " count"]:
    """Entry k is the sum over rows m of matrix[m, step x m + k], where there is such a column.

    Read in rows that are `step` longer, the padded matrix has these diagonals as its columns.
    """
    rows, columns = matrix.shape
    width = max(columns, count) + rows + 1
    flat = jnp.pad(matrix, ((0, 1), (0, width - columns))).ravel()
    return flat[: rows * (width + step)].reshape(rows, -1)[:, :count].sum(axis=0)


def mixed_counts(
    p: Chances,
    weights: Float[Array, " scenarios"],
    states: int,
    needed: Float[Array, ""] | None,
    derivative: Derivative,
) -> Float[Array, " states"]:
    """`count_distribution` averaged over the scenarios. States past the first `needed` may be left at zero."""
    terms = p, weights, jax.lax.stop_gradient(needed), states
    return _mixed(*terms) if derivative == "replay" else _mixed_by_division(*terms, derivative == "keep")


def binomial_distribution(p: Float[Array, " scenarios"], names: int, states: int) -> Float[Array, "states scenarios"]:
    """The same for identical names, in closed form."""
    k = np.arange(states)
    log_choose = np.concatenate([[0.0], np.cumsum(np.log((names - k[:-1]) / k[1:]))])
    p = nudged(p, 1e-18, 1 - epsilon())[None]
    return jnp.exp(log_choose[:, None] + k[:, None] * jnp.log(p) + (names - k)[:, None] * jnp.log1p(-p))
