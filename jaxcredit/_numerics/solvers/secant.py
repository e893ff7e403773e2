"""The root of a costly falling function on [0, 1], from a good guess."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._core.precision import epsilon
from ..guards import ratio

_MAX_STEPS = 100
_FIRST_STEP = 0.05  # the first point has no secant, so the second lies this far towards the root
_TRUSTED_STEPS = 12  # after these, every other step bisects, so that a crawling secant still ends
_CLOSE = 0.01  # two points this near give a slope good enough for a last step that is not checked

Scalar = Float[Array, ""]


class _Trial(NamedTuple):
    """A point, and both results of the function there."""

    point: Scalar
    value: Scalar
    extra: Float[Array, "*shape"]


class _Bracket(NamedTuple):
    """The root lies between the ends. Each is outside [0, 1] until a point on its side has been seen."""

    low: Scalar
    high: Scalar

    def narrowed(self, trial: _Trial) -> "_Bracket":
        below_root = trial.value > 0
        return _Bracket(jnp.where(below_root, trial.point, self.low), jnp.where(below_root, self.high, trial.point))

    def holds(self, point: Scalar) -> Bool[Array, ""]:
        return (point > self.low) & (point < self.high)

    def misses_interval(self) -> Bool[Array, ""]:
        return (self.low >= 1) | (self.high <= 0)

    def safe_point(self) -> Scalar:
        """An end of [0, 1] on a side that has not been seen, or else the middle."""
        return jnp.where(self.low < 0, 0.0, jnp.where(self.high > 1, 1.0, (self.low + self.high) / 2))


class _Search(NamedTuple):
    next_point: Scalar
    last: _Trial
    bracket: _Bracket
    steps: Int[Array, ""]
    done: Bool[Array, ""]


def _advanced(search: _Search, trial: _Trial) -> _Search:
    last, steps, bracket = search.last, search.steps, search.bracket.narrowed(trial)
    # The secant's step, as a multiple of the step just taken.
    multiple = ratio(trial.value, last.value - trial.value, (steps > 0) & (trial.value != last.value))
    step = jnp.where(steps == 0, _FIRST_STEP * jnp.sign(trial.value), multiple * (trial.point - last.point))
    secant = trial.point + step

    is_last_step = (jnp.abs(step) < epsilon() ** 0.5) & (jnp.abs(trial.point - last.point) < _CLOSE)
    is_last_step &= bracket.holds(secant)
    on_root = (jnp.abs(trial.value) <= epsilon() ** 0.85) | (bracket.high - bracket.low <= 8 * epsilon())
    gave_up = bracket.misses_interval() | (steps >= _MAX_STEPS)
    failed = jnp.isnan(trial.value) | (gave_up & ~on_root)

    trusted = bracket.holds(secant) & ((steps < _TRUSTED_STEPS) | (steps % 2 == 0))
    point = jnp.clip(jnp.where(is_last_step | trusted, secant, bracket.safe_point()), 0.0, 1.0)
    point = jnp.where(on_root & ~is_last_step, trial.point, point)
    # The last step is not evaluated, so the second result follows the same secant.
    extra = trial.extra + is_last_step * multiple * (trial.extra - last.extra)
    return _Search(
        next_point=jnp.where(failed, jnp.nan, point),
        last=trial._replace(extra=jnp.where(failed, jnp.nan, extra)),
        bracket=bracket,
        steps=steps + 1,
        done=is_last_step | on_root | failed,
    )


def falling_root(
    function: Callable[[Scalar], tuple[Scalar, Float[Array, "*shape"]]], guess: Scalar, blank: Float[Array, "*shape"]
) -> tuple[Scalar, Float[Array, "*shape"]]:
    """Where the function's first result is zero, and its second result there; NaN if there is no such point.

    `blank` is any array shaped like the second result. Secant steps are held inside the bracket, and an end
    of the interval is tried only if they point beyond it. The search has no derivative.
    """

    def keep_going(search: _Search) -> Bool[Array, ""]:
        return ~search.done

    def advance(search: _Search) -> _Search:
        return _advanced(search, _Trial(search.next_point, *function(search.next_point)))

    unseen = _Bracket(-jnp.ones(()), 2 * jnp.ones(()))
    start = _Search(guess, _Trial(guess, guess, blank), unseen, steps=jnp.zeros((), int), done=jnp.zeros((), bool))
    end = jax.lax.while_loop(keep_going, advance, start)
    return end.next_point, end.last.extra
