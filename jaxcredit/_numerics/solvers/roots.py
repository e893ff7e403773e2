"""Bracketed roots of scalar equations, differentiated implicitly.

Optimistix 0.1 was measured on the flat hazards of 21 five-year quotes. Its `Bisection` takes 56 evaluations against
9 here. Its `Newton` takes 7, each with a slope, but keeps no bracket, and callers need one to say that no root exists.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..._core.precision import epsilon
from ..derivative_rules import implicit_root

_MAX_STEPS = 100


class _Search(NamedTuple):
    """The root lies between a (the newest point) and b; c is the point dropped last."""

    a: Float[Array, "..."]
    b: Float[Array, "..."]
    c: Float[Array, "..."]
    fa: Float[Array, "..."]
    fb: Float[Array, "..."]
    fc: Float[Array, "..."]
    done: Bool[Array, "..."]
    step: Int[Array, ""]


def _next_point(s: _Search, resolution: Float[Array, "..."]) -> Float[Array, "..."]:
    """Chandrupatla's rule: inverse quadratic interpolation where it is safe, else bisection."""
    xi, phi = (s.a - s.b) / (s.c - s.b), (s.fa - s.fb) / (s.fc - s.fb)
    quadratic = s.fa / (s.fb - s.fa) * s.fc / (s.fb - s.fc)
    quadratic += (s.c - s.a) / (s.b - s.a) * s.fa / (s.fc - s.fa) * s.fb / (s.fc - s.fb)
    share = jnp.where((s.step > 2) & (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), quadratic, 0.5)
    margin = jnp.minimum(0.5 * resolution / jnp.abs(s.b - s.a), 0.5)
    return s.a + jnp.clip(share, margin, 1 - margin) * (s.b - s.a)


def find_root(
    function: Callable[[Float[Array, "..."]], Float[Array, "..."]],
    low: Float[ArrayLike, "..."],
    high: Float[ArrayLike, "..."],
    *,
    tolerance: float = 0.0,
    slack: float = 0.0,
) -> Float[Array, "..."]:
    """Solve function(x) = 0 entry by entry for x in [low, high]; NaN where the sign does not change.

    `tolerance` is absolute in x, on top of a few rounding units. An end of the bracket counts
    as a root if the function is within `slack` of zero there. The ends are evaluated inside
    the loop, so that an expensive function is compiled once.
    """
    start, end = jax.lax.stop_gradient(jnp.broadcast_arrays(jnp.asarray(low, float), jnp.asarray(high, float)))

    def resolution(s: _Search) -> Float[Array, "..."]:
        return tolerance + 4 * epsilon() * jnp.abs(s.a) + epsilon() ** 2

    def solve(f: Callable[[Array], Array], start: Array) -> Array:
        def absorbed(s: _Search, x: Array, fx: Array) -> _Search:
            fx = jnp.where((s.step < 2) & (jnp.abs(fx) <= slack), 0.0, fx)
            keep_b = (s.step > 1) & (jnp.sign(fx) == jnp.sign(s.fa))
            b, fb = jnp.where(keep_b, s.b, s.a), jnp.where(keep_b, s.fb, s.fa)
            c, fc = jnp.where(keep_b, s.a, s.b), jnp.where(keep_b, s.fa, s.fb)
            bracketed = jnp.sign(fx) * jnp.sign(fb) < 0
            done = (fx == 0) | ((s.step > 0) & (~bracketed | (jnp.abs(x - b) <= resolution(s))))
            kept = s.done | (s.step < 0)
            moved = (jnp.where(kept, old, new) for old, new in zip(s[:7], (x, b, c, fx, fb, fc, done), strict=True))
            return _Search._make([*moved, s.step + 1])

        # A value is stored before its sign is read. Otherwise XLA may compute it in several loops,
        # round it differently in each, and lose the bracket at the root.
        def advance(state: tuple[_Search, Array, Array]) -> tuple[_Search, Array, Array]:
            s = absorbed(*state)
            x = jnp.where(s.step == 0, start, jnp.where(s.step == 1, end, _next_point(s, resolution(s))))
            x = jnp.where(s.done, s.a, x)
            return s, x, f(x)

        def unfinished(state: tuple[_Search, Array, Array]) -> Array:
            return (state[0].step + 1 < _MAX_STEPS) & ~jnp.all(absorbed(*state).done)

        blank = _Search(start, start, start, start, start, start, jnp.zeros(start.shape, bool), jnp.asarray(-1))
        s = absorbed(*jax.lax.while_loop(unfinished, advance, (blank, start, start)))
        found = s.done & ((s.fa == 0) | (jnp.sign(s.fa) * jnp.sign(s.fb) < 0))
        return jnp.where(found, jnp.where(jnp.abs(s.fb) < jnp.abs(s.fa), jnp.where(s.fa == 0, s.a, s.b), s.a), jnp.nan)

    return implicit_root(function, start, solve)


def find_positive_root(
    function: Callable[[Float[Array, "..."]], Float[Array, "..."]], scale: Float[Array, "..."], *, slack: float = 0.0
) -> Float[Array, "..."]:
    """A root in [0, 1e7 x scale], searched on a scale that is linear near zero and logarithmic beyond."""
    scale = jax.lax.stop_gradient(scale)
    u = find_root(lambda u: function(scale * jnp.sinh(u)), jnp.zeros_like(scale), 17.0, slack=slack)
    return scale * jnp.sinh(u)
