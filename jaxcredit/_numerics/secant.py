"""The root of a costly falling function on [0, 1], from a good guess."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_MAX_STEPS = 100


class _State(NamedTuple):
    """`low` and `high` bracket the root; each is outside [0, 1] until a point on its side has been seen."""

    point: Array
    last: Array
    last_value: Array
    low: Array
    high: Array
    extra: Any
    step: Array
    done: Array
    found: Array


def falling_root(
    function: Callable[[Float[Array, ""]], tuple[Float[Array, ""], Any]],
    guess: Float[Array, ""],
    blank: Any,
    tolerance: float,
) -> tuple[Float[Array, ""], Any]:
    """Where the function's first result is within `tolerance` of zero, or NaN; and its second result there.

    Secant steps are held inside the bracket. An end of the interval is tried only if they point beyond
    it, which saves about two calls in five over a search that starts from the ends. It has no derivative.
    """

    def advance(s: _State) -> _State:
        x = s.point
        value, extra = function(x)
        low, high = jnp.where(value > 0, x, s.low), jnp.where(value > 0, s.high, x)
        secant = jnp.where(s.step == 0, x + 0.05 * jnp.sign(value), x - value * (x - s.last) / (value - s.last_value))
        usable = (secant > low) & (secant < high) & ((s.step < 12) | (s.step % 2 == 0))
        fallback = jnp.where(low < 0, 0.0, jnp.where(high > 1, 1.0, (low + high) / 2))
        found = (jnp.abs(value) <= tolerance) | (high - low <= tolerance)
        lost = jnp.isnan(value) | (low >= 1) | (high <= 0) | (s.step >= _MAX_STEPS)
        following = jnp.clip(jnp.where(usable, secant, fallback), 0.0, 1.0)
        return _State(following, x, value, low, high, extra, s.step + 1, found | lost, found & ~jnp.isnan(value))

    no = jnp.zeros((), bool)
    start = _State(guess, guess, guess, -jnp.ones(()), 2 * jnp.ones(()), blank, jnp.zeros((), int), no, no)
    end = jax.lax.while_loop(lambda s: ~s.done, advance, start)
    return jnp.where(end.found, end.last, jnp.nan), end.extra
