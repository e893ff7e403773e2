"""Discount curves. Time is in years from today; rates compound continuously."""

import abc
from collections.abc import Sequence
from itertools import pairwise
from typing import Self, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.checks import Numbers, checked, concrete, floats, increasing, nan_where_invalid, of_type
from .._core.compilation import compiled
from .._core.errors import InputError
from .._core.parameters import bounded
from .._core.printing import Module
from .._core.trees import replaced
from .._numerics.guards import ratio
from .dates import DateLike, as_date, years_between
from .piecewise import integrated

_FORTNIGHTS = np.arange(1, 261) / 26


class AbstractDiscount(Module):
    """A discount curve. One of your own needs `integrated_rate` alone."""

    @abc.abstractmethod
    def integrated_rate(self, t: Float[Array, "*times"]) -> Float[Array, "*times"]:
        """Minus the logarithm of the discount factor, entry by entry. It is 0 at t = 0."""

    def kink_times(self) -> Float[Array, " n"]:
        """The times between which pricers may take the forward rate as constant.

        The default, for a smooth curve, is every fortnight for ten years. Pricers also cut at every coupon date.
        """
        return jnp.asarray(_FORTNIGHTS.copy())

    def factor(self, t: Numbers) -> Float[Array, "..."]:
        """Today's value of 1 paid at time t."""
        return _factor(self, floats("t", t))

    def shifted(self, shift: Float[ArrayLike, ""]) -> "AbstractDiscount":
        """The curve with every zero rate raised by `shift`."""
        return ShiftedDiscount(self, checked("shift", shift, max_ndim=0))


@final
class ShiftedDiscount(AbstractDiscount):
    base: AbstractDiscount
    shift: Float[Array, ""]

    def integrated_rate(self, t: Float[Array, "*times"]) -> Float[Array, "*times"]:
        return self.base.integrated_rate(t) + self.shift * t

    def kink_times(self) -> Float[Array, " n"]:
        return self.base.kink_times()


@compiled
def _factor(curve: AbstractDiscount, t: Float[Array, "*times"]) -> Float[Array, "*times"]:
    return jnp.exp(-curve.integrated_rate(t))


def check_discount(discount: object) -> None:
    of_type("discount", discount, AbstractDiscount, "a discount curve, such as FlatDiscount or DiscountCurve")


@final
class FlatDiscount(AbstractDiscount):
    """P(t) = exp(-rate t), for a rate between -1 and 1."""

    rate: Float[Array, ""]

    def __init__(self, rate: Float[ArrayLike, ""]):
        self.rate = checked("rate", rate, at_least=-1, at_most=1, max_ndim=0, hint="write 3% as 0.03")

    def shifted(self, shift: Float[ArrayLike, ""]) -> Self:
        return replaced(self, rate=self.rate + checked("shift", shift, max_ndim=0))

    def integrated_rate(self, t: Float[Array, "*times"]) -> Float[Array, "*times"]:
        return self.rate * t

    def kink_times(self) -> Float[Array, " n"]:
        return jnp.zeros(0)


class DiscountCurve(AbstractDiscount):
    """Discount factors at increasing times, log-linear in between.

    P(0) is 1, whether or not time 0 is listed. The last forward rate continues past the
    last pillar. Factors above 1 (negative rates) are valid.
    """

    times: Float[Array, " n"] = bounded(low=0.0, increasing=True)
    factors: Float[Array, " n"] = bounded(low=0.0)

    def __init__(self, times: Numbers, factors: Numbers):
        self.times = increasing("times", checked("times", times, at_least=0))
        values = checked("factors", factors, above=0, below=10, hint="a discount factor is a decimal such as 0.97")
        if values.shape != self.times.shape:
            raise InputError(f"there are {self.times.size} times but factors has shape {values.shape}")
        known_times, known_factors = concrete(self.times), concrete(values)
        if known_times is None or known_factors is None:
            values = nan_where_invalid(values, self.times[-1] > 0)
        elif known_times[-1] == 0:
            raise InputError("a discount curve needs a pillar after time 0")
        elif known_times[0] == 0 and abs(known_factors[0] - 1) > 1e-6:
            raise InputError(f"the discount factor at time 0 must be 1, got {known_factors[0]:g}")
        self.factors = values

    @classmethod
    def from_dates(cls, today: DateLike, dates: Sequence[DateLike], factors: Numbers) -> "DiscountCurve":
        """A curve from dated factors, with time counted ACT/365F from `today`."""
        origin = as_date("today", today)
        days = [as_date("dates", day) for day in dates]
        for earlier, later in pairwise(days):
            if later <= earlier:
                raise InputError(f"dates must increase, but {later} follows {earlier}")
        if days and days[0] < origin:
            raise InputError(f"the pillar {days[0]} is before today, {origin}")
        return DiscountCurve(np.array([years_between(origin, day) for day in days]), factors)

    def shifted(self, shift: Float[ArrayLike, ""]) -> Self:
        return replaced(self, factors=self.factors * jnp.exp(-checked("shift", shift, max_ndim=0) * self.times))

    def integrated_rate(self, t: Float[Array, "*times"]) -> Float[Array, "*times"]:
        widths = jnp.diff(self.times, prepend=0.0)
        exponents = -jnp.log(self.factors) * (self.times > 0)
        return integrated(self.times, ratio(jnp.diff(exponents, prepend=0.0), widths, widths != 0), t)

    def kink_times(self) -> Float[Array, " n"]:
        return self.times[:-1]
