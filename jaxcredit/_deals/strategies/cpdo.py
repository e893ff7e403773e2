"""The constant proportion debt obligation (Schoutens and Cariboni, section 9.4)."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, concrete, one_of, whole_number
from ..._core.errors import InputError
from ..._core.parameters import bounded
from ..._core.precision import epsilon
from ..._core.printing import Module
from ..._market.discount import AbstractDiscount
from ..._numerics.random.monte_carlo import Estimate, Kept, PathValues
from .strategy import AbstractStrategy, DealHistory, Paths, Position, ResetDates, Spreads, date_count

TEN_YEAR_TARGETS = {
    "AAA": 0.9927,
    "AA+": 0.9899,
    "AA": 0.9851,
    "AA-": 0.9812,
    "A+": 0.9771,
    "A": 0.9727,
    "A-": 0.9644,
    "BBB+": 0.9522,
}
"""The least probability of a cash-in for each rating: the book's Table 9.6."""

_HORIZONS = np.arange(1, 41) / 40


def rating_of(probability: float, targets: Mapping[str, float]) -> str:
    """The best rating whose target is met."""
    if not targets:
        raise InputError("targets must map at least one rating to its least probability of a cash-in")
    least = checked("targets", list(targets.values()), at_least=0, at_most=1, hint="write 99% as 0.99")
    ranked = sorted(zip(np.asarray(least), targets, strict=True), reverse=True)
    return next((name for target, name in ranked if probability >= target), f"below {ranked[-1][1]}")


class CPDOResult(Module):
    """Figures per unit of notional. A note that neither cashes in nor out ends short of par.

    - `cash_in_probability`, `cash_out_probability`; `cash_in_time` and `cash_out_time` are the mean
      years to the event, when it happens.
    - `cashed_in`, `cashed_out`: the probability of the event by each of `horizons`.
    - `expected_loss`: the present value of the coupons and principal that are not paid.
    - `gap_value`: the present value of the overshoot below the cash-out level.
    - `history`: the first few paths.
    """

    cash_in_probability: Estimate
    cash_out_probability: Estimate
    cash_in_time: Estimate
    cash_out_time: Estimate
    horizons: Float[Array, " horizons"]
    cashed_in: Estimate
    cashed_out: Estimate
    expected_loss: Estimate
    gap_value: Estimate
    history: DealHistory

    def rating(self, targets: Mapping[str, float] | None = None) -> str:
        """The best rating whose least cash-in probability is met; by default from the book's 10-year table."""
        probability, horizons = concrete(self.cash_in_probability.value), concrete(self.horizons)
        if probability is None or horizons is None or probability.ndim or np.isnan(probability):
            raise InputError("a rating is text, so it needs one finished result, outside jit and vmap")
        if targets is None and abs(horizons[-1] - 10) > 1e-4:
            raise InputError(f"the built-in targets are for 10 years, not {horizons[-1]:g}; pass your own")
        return rating_of(float(probability), TEN_YEAR_TARGETS if targets is None else targets)


class _State(NamedTuple):
    """`live` is 1 until a trigger fires; with smoothing, the probability that none has. The rest are sums."""

    value: Paths
    exposure: Paths
    live: Paths
    cash_in: Paths
    cash_out: Paths
    in_time: Paths
    out_time: Paths
    loss: Paths
    gap: Paths


@final
class CPDO(AbstractStrategy[CPDOResult]):
    """A note that pays the risk-free rate plus `excess_return`, funded by selling index protection.

    The target T is the present value of its coupons and principal. At each of `frequency` dates a
    year it cashes in if its value V >= T, and cashes out if V <= `cash_out`. Otherwise its exposure
    is min((`loading` x T - V) / income, `max_leverage`), where income is `income_fraction` x the
    sum of weight x spread x annuity.

    - `coupon_frequency`: coupons a year, counted back from maturity and paid out of V.
    - `income_horizon`: the income's annuity runs to the maturity of the "index" or of the "note".
    - `fee`: paid a year out of V, per unit of notional. The target does not count it.
    - `smoothing`: each trigger fires gradually over a band of this half-width in V. That makes the
      probabilities and losses differentiable, at a bias that vanishes with the band.
    - `weights`, `annuity`, `tenor`, `recovery` and `drag` are as for a `CPPI`.
    """

    maturity: Float[Array, ""] = bounded(low=0.0)
    excess_return: Float[Array, ""] = bounded(low=0.0)
    loading: Float[Array, ""] = bounded(low=1.0)
    max_leverage: Float[Array, ""] = bounded(low=0.0)
    cash_out: Float[Array, ""] = bounded(low=0.0, high=1.0)
    income_fraction: Float[Array, ""] = bounded(low=0.0)
    fee: Float[Array, ""] = bounded(low=0.0)
    smoothing: Float[Array, ""] | None = bounded(low=0.0)
    income_horizon: Literal["index", "note"] = eqx.field(static=True)
    _position: Position = eqx.field()
    _coupon_frequency: int = eqx.field(static=True)
    _frequency: int = eqx.field(static=True)
    _periods: int = eqx.field(static=True)

    def __init__(
        self,
        maturity: float,
        excess_return: Numbers,
        weights: Numbers,
        *,
        frequency: int = 252,
        loading: Numbers = 1.05,
        max_leverage: Numbers = 15.0,
        cash_out: Numbers = 0.15,
        income_fraction: Numbers = 0.75,
        income_horizon: Literal["index", "note"] = "index",
        coupon_frequency: int = 4,
        fee: Numbers = 0.0,
        smoothing: Numbers | None = None,
        annuity: Numbers | None = 4.5,
        tenor: Numbers = 5.0,
        recovery: Numbers = 0.4,
        drag: Numbers = 0.0,
    ):
        one_of("income_horizon", income_horizon, ("index", "note"))
        self.maturity, self._periods = date_count(maturity, frequency)
        self._frequency = int(frequency)
        in_points = {"max_ndim": 0, "below": 1, "hint": "write 200 bp as 0.02"}
        self.excess_return = checked("excess_return", excess_return, above=0, **in_points)  # type: ignore[arg-type]
        self.fee = checked("fee", fee, at_least=0, **in_points)  # type: ignore[arg-type]
        self.loading = checked("loading", loading, at_least=1, below=10, max_ndim=0)
        self.max_leverage = checked("max_leverage", max_leverage, above=0, max_ndim=0)
        self.cash_out = checked("cash_out", cash_out, at_least=0, below=1, max_ndim=0, hint="write 15% as 0.15")
        self.income_fraction = checked("income_fraction", income_fraction, above=0, below=10, max_ndim=0)
        self.smoothing = None if smoothing is None else checked("smoothing", smoothing, above=0, below=0.1, max_ndim=0)
        self.income_horizon, self._position = income_horizon, Position(weights, annuity, tenor, recovery, drag)
        if (shares := concrete(self._position.weights)) is not None and not (shares > 0).any():
            raise InputError("a CPDO sells protection, so at least one of the weights must be above 0")
        self._coupon_frequency = whole_number("coupon_frequency", coupon_frequency, at_most=12)

    def _levels(self, times: Float[Array, " dates"], discount: AbstractDiscount) -> tuple[Array, Any]:
        """The target after any coupon of the day, and the coupons since the date before, with their interest."""
        # Counted back from maturity. Any date that would fall before today is today, with a coupon of 0.
        count = math.ceil(self._periods * self._coupon_frequency / self._frequency) + 1
        dates = jnp.maximum(self.maturity - np.arange(count, -1, -1) / self._coupon_frequency, 0.0)
        factors = discount.factor(dates)
        coupons = -jnp.diff(factors) + self.excess_return * jnp.diff(dates) * factors[1:]
        owed = (times[:, None] < dates[None, 1:] * (1 - 16 * epsilon())).astype(float) @ coupons
        today = discount.factor(times)
        return (owed + factors[-1]) / today, -jnp.diff(owed, prepend=owed[:1]) / today

    def _check_level(self, level: float) -> None:
        """The target starts above par, since the excess return is positive."""

    def _exposure(self, value: Paths, spreads: Spreads, date: ResetDates) -> Paths:
        position = self._position
        if self.income_horizon == "index":
            annuities = position.annuities(spreads, date.rate)
        else:
            annuities = position.flat_annuity(spreads, date.rate, self.maturity - date.time)
        income = self.income_fraction * position.weighted(spreads * annuities)
        shortfall = jnp.maximum(self.loading * date.level - value, 0)
        capped = shortfall >= self.max_leverage * income
        return jnp.where(capped, self.max_leverage, shortfall / jnp.where(capped, 1.0, income))

    def _opened(self, spreads: Spreads, date: ResetDates) -> _State:
        one = jnp.ones(spreads.shape[1])
        return _State(one, self._exposure(one, spreads, date), one, *[0 * one] * 6)

    def _fires(self, excess: Paths) -> Paths:
        if self.smoothing is None:
            return jnp.heaviside(jax.lax.stop_gradient(excess), 1.0)
        u = jnp.clip(excess / self.smoothing, -1, 1)
        return 0.5 + u * (3 - u * u) / 4

    def _rebalanced(self, state: _State, gain: Paths, spreads: Spreads, date: ResetDates) -> _State:
        paid = date.terms + self.fee * self.maturity / self._periods
        value = jnp.where(state.live == 0, state.value, state.value * date.growth + state.exposure * gain - paid)
        cash_in = state.live * self._fires(value - date.level)
        cash_out = (state.live - cash_in) * self._fires(self.cash_out - value)
        live = state.live - cash_in - cash_out
        return _State(
            value,
            jnp.where(live == 0, 0.0, self._exposure(value, spreads, date)),
            live,
            state.cash_in + cash_in,
            state.cash_out + cash_out,
            state.in_time + cash_in * date.time,
            state.out_time + cash_out * date.time,
            state.loss + cash_out * date.factor * (date.level - jnp.maximum(value, 0)),
            state.gap + cash_out * date.factor * jnp.maximum(self.cash_out - value, 0),
        )

    def _shown(self, state: _State, date: ResetDates) -> tuple[Paths, Paths]:
        return state.value, state.exposure

    def _figures(self, state: _State, history: DealHistory, calendar: ResetDates) -> CPDOResult:
        def soft(values: Paths) -> PathValues:
            return PathValues(values, differentiable=self.smoothing is not None)

        def timed(share: Paths, total: Paths) -> tuple[PathValues, PathValues]:
            time, horizons = (
                total / jnp.where(share == 0, 1.0, share),
                self.maturity * _HORIZONS.copy() * (1 + 16 * epsilon()),
            )
            by_then = share[:, None] * (time[:, None] <= horizons[None])
            return PathValues(time, share > 0.5), PathValues(by_then, differentiable=False)

        (in_time, cashed_in), (out_time, cashed_out) = (
            timed(state.cash_in, state.in_time),
            timed(state.cash_out, state.out_time),
        )
        loss = state.loss + state.live * calendar.factor[-1] * jnp.clip(1 - state.value, 0, 1)
        events = soft(state.cash_in), soft(state.cash_out), in_time, out_time
        by_date = Kept(self.maturity * _HORIZONS.copy()), cashed_in, cashed_out
        figures: Any = (*events, *by_date, soft(loss), soft(state.gap), jax.tree.map(Kept, history))
        return CPDOResult(*figures)
