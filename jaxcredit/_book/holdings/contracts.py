"""What a trade resolves into for compiled code: a contract and its inputs, as pytrees that stack with their like."""

import abc
import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._calibration.curves.index import Intervals
from ..._core.trees import replaced
from ..._instruments.instrument import Legs
from ..._market.discount import AbstractDiscount
from ..._market.hazard import HazardCurve
from ..._models.pools.pool import Pool, members_of
from ..marking.directory import Currency

_NOTHING = np.zeros(0)


class Levels(NamedTuple):
    """The numbers, beside curves, recoveries and rates, in which a contract is differentiated."""

    exponents: Any = _NOTHING
    rho: Any = _NOTHING
    volatility: Any = 0.0
    coupon: Any = 0.0
    upfront: Any = 0.0


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ContractInputs:
    """What a contract takes from one market.

    - `path`: how the levels move on the path of the second derivatives.
    - `live`: 1 for each of the contract's names that has not defaulted.
    - `together`: the payoff sees only the mean move of their recoveries, so that equal losses stay equal.
    - `model`: a pool or a portfolio model, whose curves, recoveries and correlations are replaced.
    - `intervals`: where the exponents apply, if there are any.
    """

    levels: Levels
    path: Levels
    recovery: Float[Array | np.ndarray, " *names"]
    live: Float[Array | np.ndarray, " names"]
    together: bool = dataclasses.field(metadata={"static": True})
    model: Any = None
    intervals: Intervals | None = None

    @classmethod
    def at_rest(cls, levels: Levels, *rest: Any) -> "ContractInputs":
        """Inputs whose levels do not move on the path."""
        levels = Levels(*(np.asarray(level, float) for level in levels))
        return cls(levels, Levels(*(np.zeros(level.shape) for level in levels)), *rest)

    def moved_recovery(self, moves: Float[Array, " names"]) -> Float[Array, " *names"]:
        if not self.together:
            return self.recovery + moves * self.live
        mean = moves @ self.live / self.live.sum()
        return self.recovery + (mean * self.live if self.recovery.ndim else mean)


class MarketPoint(NamedTuple):
    """A market as one contract sees it. The curves have an axis of names, and are scaled by the exponents."""

    curves: HazardCurve
    discount: AbstractDiscount
    recovery: Float[Array, " *names"]
    levels: Levels
    model: Any

    @property
    def curve(self) -> HazardCurve:
        """The curve of a contract on one name."""
        return replaced(self.curves, hazards=self.curves.hazards[0])

    def filled(self, pool: Pool) -> Pool:
        return replaced(pool, curves=self.curves, recovery=self.recovery)


class AbstractContract(eqx.Module):
    """Values are per unit notional."""

    @abc.abstractmethod
    def value(self, point: MarketPoint) -> Float[Array, ""]: ...

    @abc.abstractmethod
    def on_default(self, point: MarketPoint) -> Float[Array, " names"]:
        """The value, with any payment, just after each name alone has defaulted."""


class Item(NamedTuple):
    """A contract with its inputs, the market's rows of its names, and the weight of each mark in each of its own."""

    contract: AbstractContract
    inputs: ContractInputs
    rows: Int[np.ndarray, " names"]
    currency: Currency
    mark_weights: Float[np.ndarray, "own marks"] = np.zeros((0, 0))


def present_value(instrument: Any, model: Any, discount: AbstractDiscount) -> Float[Array, ""]:
    return instrument.legs(model, discount).present_value(instrument.coupon).reshape(())


def value_less_settlement(legs: Legs, levels: Levels, is_quote: Float[Array, ""]) -> Float[Array, ""]:
    """A swap's value. For a quote it is less the cash that the buyer pays, and so zero if the quote is matched."""
    cash = (levels.upfront * legs.outstanding - levels.coupon * legs.accrued) * legs.settlement_discount
    return (legs.present_value(levels.coupon) - is_quote * cash).reshape(())


def for_each_default(value: Any, point: MarketPoint) -> Float[Array, " names"]:
    """`value(hit)`, with each name hit in turn."""
    names = jnp.arange(len(point.curves.hazards))
    return jax.lax.map(lambda name: value(names == name), names)


def also_defaulted(pool: Pool, hit: Bool[Array, " names"]) -> tuple[Pool, Float[Array, ""]]:
    """The pool with one more default, and the share of its notional that this loses."""
    members = members_of(pool)
    return replaced(pool, defaulted=~members.live | hit), members.amounts("loss").by_name @ hit.astype(float)
