"""The recursive loss algorithm of Andersen, Sidenius and Basu (2003), for independent names.

States lie on the first axis and scenarios on the last, so each step is one vectorised pass.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._core.checks import Numbers, checked, is_traced, whole_number
from .._core.compilation import compiled
from .._core.errors import InputError
from .._numerics.branching import largest
from .._numerics.smooth import epsilon, nudged

_State = TypeVar("_State")
_FUSED = 16  # terms written out in one loop step, so that XLA keeps them in registers
_SHARES = np.array([1 / 6, 1 / 3, 0.6, 1.0])  # of the states, for base tranches that share one program
_MAX_CELLS = 200_000_000


def _no_loss(states: int, like: Float[Array, "... scenarios"]) -> Float[Array, "states scenarios"]:
    return jnp.zeros((states, like.shape[-1]), like.dtype).at[0].set(1)


def _up_one(f: Float[Array, "states scenarios"]) -> Float[Array, "states scenarios"]:
    return jnp.pad(f, ((1, 0), (0, 0)))[:-1]


def count_distribution(
    p: Float[Array, "names scenarios"], states: int, needed: Float[Array, ""] | None = None, *, replay: bool = False
) -> Float[Array, "states scenarios"]:
    """The probabilities of 0 to states - 1 defaults. Those past the first `needed` may be left at zero.

    With `replay` a derivative runs through the loop, which is the cheaper way for one forward tangent.
    """
    return (_recursion if replay else _counts)(
        p, None if needed is None or states < 24 else jax.lax.stop_gradient(needed), states
    )


def _recursion(
    p: Float[Array, "names scenarios"], needed: Array | None, states: int
) -> Float[Array, "states scenarios"]:
    def recursion(size: int) -> Float[Array, "states scenarios"]:
        f = jax.lax.scan(lambda f, pi: (f + (_up_one(f) - f) * pi[None], None), _no_loss(size, p), p)[0]
        return jnp.pad(f, ((0, states - size), (0, 0)))

    if needed is None:
        return recursion(states)
    sizes = np.ceil(states * _SHARES).astype(int)
    choice = largest(jnp.sum(needed > sizes[:-1]))
    return jax.lax.switch(choice, [functools.partial(recursion, size) for size in sizes])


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


_counts = jax.custom_jvp(_recursion, nondiff_argnums=(2,))


@_counts.defjvp
def _leave_one_out(states: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """The derivative, without replaying the loop.

    The slope of f[k] in p_i is g[k - 1] - g[k], where g is the distribution without name i.
    With q = 1 - p, dividing the name out gives either of

        g[k] = sum_m (-p/q)^m f[k - m] / q,        g[k] = sum_m (-q/p)^m f[k + 1 + m] / p.

    Each name takes the series whose ratio is at most 1, since the other blows up. Summed over
    the names, both are one convolution of f, which the second series needs to its last state.
    """
    p, dp = primals[0], tangents[0]
    names = p.shape[0]
    f = count_distribution(p, max(names + 1, states))
    upward = p <= 0.5
    larger = jnp.where(upward, 1 - p, p)
    ratios = -jnp.where(upward, p, 1 - p) / larger
    below = _power_sums(dp * (upward / larger), ratios, states)
    above = _power_sums(dp * (~upward / larger), ratios, names)
    without = _slide(jnp.pad(f, ((states - 1, 0), (0, 0))), jnp.concatenate([below[::-1], above]), states)
    return f[:states], _up_one(without) - without


def binomial_distribution(p: Float[Array, " scenarios"], names: int, states: int) -> Float[Array, "states scenarios"]:
    """The same for identical names, in closed form."""
    k = np.arange(states)
    log_choose = np.concatenate([[0.0], np.cumsum(np.log((names - k[:-1]) / k[1:]))])
    p = nudged(p, 1e-18, 1 - epsilon())[None]
    return jnp.exp(log_choose[:, None] + k[:, None] * jnp.log(p) + (names - k)[:, None] * jnp.log1p(-p))


def _up(f: Float[Array, "states scenarios"], units: Int[Array, ""]) -> Float[Array, "states scenarios"]:
    states = f.shape[0]
    return jax.lax.dynamic_slice_in_dim(jnp.pad(f, ((states, 0), (0, 0))), states - jnp.minimum(units, states), states)


def _over_names(add: Callable[..., _State], state: _State, *terms: Array) -> _State:
    """Add the names one by one, keeping 2 sqrt(names) states for reverse mode instead of all.

    The padding is names that never default.
    """
    names = terms[0].shape[0]
    size = math.isqrt(names - 1) + 1
    groups = [jnp.pad(x, [(0, -names % size)] + [(0, 0)] * (x.ndim - 1)).reshape(-1, size, *x.shape[1:]) for x in terms]

    @jax.checkpoint
    def add_group(state: _State, group: list[Array]) -> tuple[_State, None]:
        return jax.lax.scan(lambda s, x: (add(s, *x), None), state, group)[0], None

    return jax.lax.scan(add_group, state, groups)[0]


def lattice_distribution(
    p: Float[Array, "names outcomes scenarios"], units: Int[Array, "names outcomes"], states: int
) -> Float[Array, "states scenarios"]:
    """The probabilities of losing 0 to states - 1 units, when each way to default loses a whole number of them."""

    def add(f: Array, chances: Array, steps: Array) -> Array:
        return sum(((_up(f, u) - f) * pi[None] for pi, u in zip(chances, steps, strict=True)), f)

    return _over_names(add, _no_loss(states, p), p, units)


def tracked_distribution(
    p: Float[Array, "names outcomes scenarios"],
    units: Int[Array, "names outcomes"],
    excess: Float[Array, "names outcomes"],
    states: int,
) -> tuple[Float[Array, "states scenarios"], Float[Array, "states scenarios"]]:
    """As `lattice_distribution`, when a default loses `units + excess`.

    Also returns each state's probability times the mean of the summed excess there. That
    keeps the mean loss exact, and gives the true slope in a name's loss on a lattice.
    """

    def add(state: tuple[Array, Array], *terms: Array) -> tuple[Array, Array]:
        (f, carried), (new_f, new_carried) = state, state
        for pi, u, e in zip(*terms, strict=True):
            moved = _up(f, u)
            new_f += (moved - f) * pi[None]
            new_carried += (_up(carried, u) + moved * e - carried) * pi[None]
        return new_f, new_carried

    start = _no_loss(states, p)
    return _over_names(add, (start, jnp.zeros_like(start)), p, units, excess)


def loss_distribution(
    probabilities: Numbers, *, units: Numbers | None = None, states: int | None = None
) -> Float[Array, "states *scenarios"]:
    """The distribution of the total loss of independent names.

    `probabilities` has names on its first axis; further axes are scenarios. Name i loses
    `units[i]`, a whole number (default 1). Entry k of the result's first axis is the
    probability of losing k units, up to the largest loss or for the first `states` only.
    """
    p = checked("probabilities", probabilities, at_least=0, at_most=1)
    if p.ndim == 0 or p.size == 0:
        raise InputError("probabilities needs at least one name on its first axis")
    steps, total = None, p.shape[0]
    if units is not None:
        if is_traced(units):
            raise InputError("units fix the number of states, so they cannot be traced")
        sizes = np.asarray(checked("units", units, at_least=0, at_most=_MAX_CELLS))
        if sizes.shape != p.shape[:1] or (sizes % 1).any():
            raise InputError(f"units must be {p.shape[0]} whole numbers, one for each name")
        steps, total = (None if (sizes == 1).all() else sizes.astype(np.int32)), int(sizes.sum())
    states = total + 1 if states is None else whole_number("states", states)
    if states * (p.size // p.shape[0]) > _MAX_CELLS:
        raise InputError(f"states x scenarios exceeds the limit of {_MAX_CELLS:,}; use coarser units or fewer states")
    return _loss_distribution(p, steps, states)


@compiled
def _loss_distribution(p: Array, units: Any, states: int) -> Float[Array, "states *scenarios"]:
    flat = p.reshape(p.shape[0], -1)
    f = (
        count_distribution(flat, states)
        if units is None
        else lattice_distribution(flat[:, None], units[:, None], states)
    )
    return f.reshape(states, *p.shape[1:])
