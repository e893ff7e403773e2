"""The law of one Levy process, as the library's own layers use it: unchecked, traceable, and with no batch axes."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from .._core.batches import over_names
from .._core.checks import nan_where_invalid
from .._core.hooks import is_taken
from .._numerics.special.law_table import LawTable, tabulated
from .._numerics.transforms.saddle import checked_tail, slope_of, tail_integral
from .._numerics.transforms.tabulation import ExponentTable, tabulate_exponent
from .drift import drift_in

if TYPE_CHECKING:
    from .levy import AbstractLevyProcess

_P = TypeVar("_P", bound="AbstractLevyProcess")
Values = Float[Array, "*shape"]
Sampler = Callable[[PRNGKeyArray, tuple[int, ...]], Array]


class Law(Generic[_P]):
    """What follows numerically from any process's exponent. A subclass puts in the closed forms of its process."""

    def __init__(self, process: _P):
        self.process = process

    @property
    def continues(self) -> bool:
        """False if the exponent is known to grow too fast on contours that leave the strip."""
        return True

    @property
    def is_trusted(self) -> bool:
        """Whether the exponent is known to be tame on those contours. If not, each integral checks itself."""
        return False

    @property
    def draws_at_any_times(self) -> bool:
        """Whether the steps of `increments` may differ from path to path."""
        return False

    @property
    def is_brownian(self) -> bool:
        """Whether the paths are continuous."""
        return False

    @property
    def never_falls(self) -> bool:
        """As `only_rises`, but true of a compound Poisson process with positive jumps too."""
        return self.process.only_rises

    @property
    def drift(self) -> Float[Array, "*batch"]:
        """The process's `drift`; but a user's field of that name need not be the whole linear term."""
        process = self.process
        return jnp.asarray(self.found_drift() if is_taken(process.__class__, "drift") else process.drift, float)

    def found_drift(self) -> Float[ArrayLike, "*batch"]:
        """The drift of a process that does not state one."""
        return over_names(lambda one: drift_in(one.exponent), self.process, self.process.batch_shape)

    def cumulant(self, order: int) -> Float[Array, ""]:
        """A cumulant of X_1."""
        function: Callable[[Array], Array] = self.process.exponent
        for _ in range(order):
            function = slope_of(function)
        return function(jnp.zeros(()))

    def cdf(self, x: Values, t: Values) -> Values:
        """P(X_t <= x); NaN where the inversion does not converge."""
        points, times = x.ravel(), t.ravel()
        upper = points > times * self.cumulant(1)
        low, high = (jnp.asarray(end) for end in self.process.strip)
        terms = self.process.exponent, (low, high), times, points, upper
        drift = self.drift
        tail = tail_integral(*terms, drift=drift) if self.is_trusted else checked_tail(*terms, drift=drift)
        return jnp.where(upper, 1 - tail, tail).reshape(x.shape)

    def density(self, x: Values, t: Values) -> Values:
        return slope_of(lambda point: self.cdf(point, t))(x)

    def increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        """Independent draws of X at the given times, which vary along the last axis.

        By default they invert a table of the law.
        """
        rows = steps.reshape(-1, steps.shape[-1])

        def column(terms: tuple[Array, Array]) -> Array:
            step, ranks = terms
            return jnp.where(step > 0, self.table(jnp.where(step > 0, step, 1.0)).quantile(ranks), 0.0)

        return jax.lax.map(column, (rows[0], jax.random.uniform(key, rows.T.shape))).T.reshape(steps.shape)

    def sampler(self, t: Float[Array, ""]) -> Sampler:
        """What draws X_t again and again, with the work that the draws share done once."""
        if self.draws_at_any_times:
            return lambda key, shape: self.increments(key, jnp.full(shape, t))
        table, shift = self.smooth_table(jnp.where(t > 0, t, 1.0)), self.drift * t

        def draw(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
            values = nan_where_invalid(shift + table.quantile(jax.random.logistic(key, shape)), table.accurate)
            return jnp.where(t > 0, values, 0.0)

        return draw

    def smooth_table(self, t: Float[Array, ""], *, mirrored: bool = False) -> ExponentTable:
        """The law of X_t less its drift, or of the negative of that."""
        sign, drift = -1.0 if mirrored else 1.0, self.drift
        low, high = (jnp.asarray(end, float) for end in self.process.strip)
        strip = (-high, -low) if mirrored else (low, high)
        return tabulate_exponent(lambda z: self.process.exponent(sign * z) - drift * (sign * z), strip, t)

    def table(self, t: Float[Array, ""]) -> LawTable:
        """The law of X_t, tabulated about its drift."""
        mean, deviation = t * self.cumulant(1), jnp.sqrt(t * self.cumulant(2))
        peak = self.drift * t
        return tabulated(lambda x: self.cdf(x, jnp.full_like(x, t)), peak, mean, deviation, self.process.strip)


class KnownLaw(Law[_P]):
    """The law of one of the library's processes, which is drawn exactly."""

    def found_drift(self) -> Float[ArrayLike, "*batch"]:
        return 0.0

    @property
    def is_trusted(self) -> bool:
        return True

    @property
    def draws_at_any_times(self) -> bool:
        return True
