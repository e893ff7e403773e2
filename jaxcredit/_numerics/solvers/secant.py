"""The root of a costly falling function on [0, 1], from a good guess."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..smooth import epsilon, ratio

_MAX_STEPS = 100


class _State(NamedTuple):
    """`low` and `high` bracket the root; each is outside [0, 1] until a point on its side has been seen."""

    point: Array
    last: Array
    last_value: Array
    low: Array
    high: Array
    extra: Array
    step: Array
    done: Array


def falling_root(
    function: Callable[[Float[Array, ""]], tuple[Float[Array, ""], Float[Array, "*shape"]]],
    guess: Float[Array, ""],
    blank: Float[Array, "*shape"],
) -> tuple[Float[Array, ""], Float[Array, "*shape"]]:
    """Where the function's first result is zero, and its second result there; NaN if there is no such point.

    Secant steps are held inside the bracket, and an end of the interval is tried only if they point
    beyond it. The last step is too short to need a call. The search has no derivative.
    """

    def advance(s: _State) -> _State:
        x = s.point
        value, extra = function(x)
        low, high = jnp.where(value > 0, x, s.low), jnp.where(value > 0, s.high, x)
        share = ratio(value, s.last_value - value, (s.step > 0) & (value != s.last_value))
        secant = x + jnp.where(s.step == 0, 0.05 * jnp.sign(value), share * (x - s.last))
        inside = (secant > low) & (secant < high)
        short = inside & (jnp.abs(secant - x) < epsilon() ** 0.5) & (jnp.abs(x - s.last) < 0.01)
        exact = (jnp.abs(value) <= epsilon() ** 0.85) | (high - low <= 8 * epsilon())
        lost = jnp.isnan(value) | (~exact & ((low >= 1) | (high <= 0) | (s.step >= _MAX_STEPS)))
        fallback = jnp.where(low < 0, 0.0, jnp.where(high > 1, 1.0, (low + high) / 2))
        following = jnp.where(short | (inside & ((s.step < 12) | (s.step % 2 == 0))), secant, fallback)
        following = jnp.where(lost, jnp.nan, jnp.where(exact & ~short, x, jnp.clip(following, 0.0, 1.0)))
        extra += jnp.where(lost, jnp.nan, short * share) * (extra - s.extra)
        return _State(following, x, value, low, high, extra, s.step + 1, short | exact | lost)

    start = _State(guess, guess, guess, -jnp.ones(()), 2 * jnp.ones(()), blank, jnp.zeros((), int), jnp.zeros((), bool))
    end = jax.lax.while_loop(lambda s: ~s.done, advance, start)
    return end.point, end.extra
