"""Constant proportion portfolio insurance on credit indices (Schoutens and Cariboni, sections 9.2 and 9.3)."""

from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked
from ..._core.compilation import compiled
from ..._core.errors import InputError
from ..._core.parameters import bounded
from ..._core.printing import Module
from ..._market.discount import AbstractDiscount
from ..._numerics.guards import ratio, root_or_zero
from ..._numerics.random.monte_carlo import Estimate, Kept, PathValues
from .strategy import AbstractStrategy, DealHistory, Paths, Position, ResetDates, Spreads, date_count

_LEVELS = np.linspace(-1, 7, 81).tolist()
"""Where the distribution is read, in units of today's cushion carried to maturity."""


class CPPIResult(Module):
    """Figures per unit invested. V is the portfolio's value at maturity, and the gap is (guarantee - V)+.

    - `value`, `deviation`: the mean and the standard deviation of V.
    - `distribution`: P(V <= level) at each of `levels`.
    - `gap_frequency`: the probability of a gap, and `gap_size` its mean when there is one.
    - `gap_value`: its present value, and `gap_premium` that as a continuous premium a year.
    - `history`: the first few paths.
    """

    value: Estimate
    deviation: Estimate
    levels: Float[Array, " levels"]
    distribution: Estimate
    gap_frequency: Estimate
    gap_size: Estimate
    gap_value: Estimate
    gap_premium: Estimate
    history: DealHistory


@final
class CPPI(AbstractStrategy[CPPIResult]):
    """A note that holds cash, and sells index protection on `multiplier` x (value - bond floor).

    - `weights`: each index's share of that exposure; negative to buy protection.
    - `frequency`: rebalancing dates a year. A value at or below the floor closes the positions for good.
    - `guarantee`: the amount promised at maturity, whose present value is the floor.
    - `max_leverage`: a cap on the exposure, per unit invested.
    - `annuity`: the risky annuity that marks a move of a spread. None takes that of an index with
      `tenor` years to run, on the flat hazard spread / (1 - `recovery`).
    - `drag`: default losses and roll costs a year, per unit of exposure.
    """

    maturity: Float[Array, ""] = bounded(low=0.0)
    multiplier: Float[Array, ""] = bounded(low=0.0)
    guarantee: Float[Array, ""] = bounded(low=0.0)
    max_leverage: Float[Array, ""] | None = bounded(low=0.0)
    _position: Position = eqx.field()
    _frequency: int = eqx.field(static=True)
    _periods: int = eqx.field(static=True)

    def __init__(
        self,
        maturity: float,
        multiplier: Numbers,
        weights: Numbers,
        *,
        frequency: int = 252,
        guarantee: Numbers = 1.0,
        max_leverage: Numbers | None = None,
        annuity: Numbers | None = 4.5,
        tenor: Numbers = 5.0,
        recovery: Numbers = 0.4,
        drag: Numbers = 0.0,
    ):
        self.maturity, self._periods = date_count(maturity, frequency)
        self._frequency = int(frequency)
        self.multiplier = checked("multiplier", multiplier, at_least=0, max_ndim=0)
        self.guarantee = checked("guarantee", guarantee, at_least=0, below=10, max_ndim=0, hint="write 100% as 1")
        self.max_leverage = None if max_leverage is None else checked("max_leverage", max_leverage, above=0, max_ndim=0)
        self._position = Position(weights, annuity, tenor, recovery, drag)

    def _levels(self, times: Float[Array, " dates"], discount: AbstractDiscount) -> tuple[Array, Any]:
        return self.guarantee * discount.factor(self.maturity) / discount.factor(times), None

    def _check_level(self, level: float) -> None:
        if level >= 1:
            raise InputError(
                f"the bond floor is {level:.4g} of the investment, which leaves no cushion; "
                "lower the guarantee or check the discount rate"
            )

    # The state is the cushion: it can shrink by many orders, and value - floor would cancel to noise.
    def _opened(self, spreads: Spreads, date: ResetDates) -> Paths:
        return jnp.full(spreads.shape[1], 1 - date.level)

    def _exposure(self, cushion: Paths) -> Paths:
        wanted = self.multiplier * jnp.maximum(cushion, 0)
        return wanted if self.max_leverage is None else jnp.minimum(wanted, self.max_leverage)

    def _rebalanced(self, state: Paths, gain: Paths, spreads: Spreads, date: ResetDates) -> Paths:
        return state * date.growth + self._exposure(state) * gain

    def _shown(self, state: Paths, date: ResetDates) -> tuple[Paths, Paths]:
        return date.level + state, self._exposure(state)

    def _figures(self, state: Paths, history: DealHistory, calendar: ResetDates) -> CPPIResult:
        """The cushion is continuous in every input, even where it turns negative, so only the counts jump."""
        riskless = (1 - calendar.level[0]) / calendar.factor[-1]
        gap, annuity = jnp.maximum(-state, 0), jnp.trapezoid(calendar.factor, calendar.time)
        figures: Any = (
            self.guarantee + state,
            jnp.stack([(state - riskless) ** power for power in (1, 2, 3, 4)], axis=1),
            Kept(self.guarantee + riskless * np.array(_LEVELS)),
            state[:, None] <= riskless * np.array(_LEVELS)[None],
            state < 0,
            PathValues(gap, state < 0),
            gap * calendar.factor[-1],
            gap * calendar.factor[-1] / annuity,
            jax.tree.map(Kept, history),
        )
        return CPPIResult(*figures)

    def finish(self, estimates: CPPIResult, *inputs: Any) -> CPPIResult:
        return eqx.tree_at(lambda result: result.deviation, estimates, _deviation(estimates.deviation))


@compiled
def _deviation(powers: Estimate) -> Estimate:
    """The standard deviation from the first four raw moments, with its error by the delta method."""
    first, second, third, fourth = powers.value
    variance = jnp.maximum(second - first**2, 0)
    central = fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4
    excess = ratio(jnp.maximum(central - variance**2, 0), variance**2, variance > 0)
    return Estimate(root_or_zero(variance), powers.standard_error[0] * root_or_zero(excess) / 2)
