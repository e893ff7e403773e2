"""What every contract gives: its two legs."""

import abc
import functools
from collections.abc import Iterator
from datetime import date
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._core.checks import is_traced, of_type
from .._core.errors import InputError
from .._core.printing import Module
from .._market.convention import Convention
from .._market.discount import AbstractDiscount
from .._market.schedule import Dates, Schedule, regular_schedule


class Legs(Module):
    """Today's values per unit of original notional (of the tranche, for a tranche).

    - `protection`: the value of the protection.
    - `annuity`: the value of a unit coupon, dirty: the running period is paid in full.
    - `accrued`: the part of a unit coupon that has accrued, undiscounted.
    - `settlement_discount`: the discount factor to the day the upfront is paid.
    - `outstanding`: the notional that past defaults have left.
    """

    protection: Float[Array, "..."]
    annuity: Float[Array, "..."]
    accrued: Float[Array, "..."]
    settlement_discount: Float[Array, "..."]
    outstanding: Float[Array, "..."]

    @property
    def clean_annuity(self) -> Float[Array, "..."]:
        """The annuity less the accrued coupon that the seller hands back."""
        return self.annuity - self.accrued * self.settlement_discount

    def par_spread(self) -> Float[Array, "..."]:
        return self.protection / self.clean_annuity

    def present_value(self, coupon: Float[Array, "..."]) -> Float[Array, "..."]:
        return self.protection - coupon * self.annuity

    def upfront(self, coupon: Float[Array, "..."]) -> Float[Array, "..."]:
        return (self.protection - coupon * self.clean_annuity) / (self.settlement_discount * self.outstanding)


def settled_legs(
    schedule: Schedule, discount: AbstractDiscount, protection: Array, annuity: Array, outstanding: Array | float = 1.0
) -> Legs:
    """Legs with the schedule's accrued and settlement, all in one shape."""
    parts = jnp.broadcast_arrays(
        protection, annuity, schedule.accrued, discount.factor(schedule.settlement), outstanding
    )
    protection, annuity, accrued, settlement, left = parts
    return Legs(protection, annuity, accrued * left, settlement, left)


class AbstractInstrument(Module):
    """A contract that swaps a running coupon for protection.

    One of your own needs a `coupon` and `legs`; the verbs and `calibrate` follow. The other methods have defaults.
    """

    coupon: eqx.AbstractVar[Float[Array, "..."]]

    @abc.abstractmethod
    def legs(self, model: Any, discount: AbstractDiscount) -> Legs:
        """Today's values of the two legs. It must be pure and traceable."""

    def bind(self, model: Any) -> tuple["AbstractInstrument", Any]:
        """The contract and the model as `legs` will get them: check here that the model suits.

        It runs before compiling, so it can settle static sizes while values are still concrete.
        Binding again under `jit` must keep what was settled.
        """
        return self, model

    def quote(self, model: Any, discount: AbstractDiscount) -> Float[Array, "..."]:
        """The number that the market quotes, and `calibrate` fits: by default, the present value."""
        legs = self.legs(model, discount)
        return legs.present_value(jnp.broadcast_to(self.coupon, legs.protection.shape))

    def admits(self, quotes: Float[Array, "..."]) -> Bool[Array, "..."]:
        """Whether some model could give each quote: by default, if it is at least 0. `calibrate` refuses the rest."""
        return quotes >= 0

    def label(self, index: tuple[int, ...]) -> str:
        """Name one entry of a result, for messages."""
        return f"{type(self).__name__} {list(index)}" if index else type(self).__name__


class Audit(eqx.Module):
    """Evidence on a price, which is computed with it and read after a plain call."""

    @abc.abstractmethod
    def warn(self, instrument: Any) -> None:
        """Warn of anything suspect. The evidence may be traced."""


@functools.singledispatch
def audited_legs(instrument: AbstractInstrument, model: Any, discount: AbstractDiscount) -> tuple[Legs, Audit | None]:
    """The legs, for the verbs. A contract that can tell when its price is suspect registers its own way."""
    return instrument.legs(model, discount), None


class AbstractScheduled(AbstractInstrument):
    """A contract on a coupon schedule."""

    schedule: eqx.AbstractVar[Schedule]
    convention: eqx.AbstractVar[Convention]

    def quote(self, model: Any, discount: AbstractDiscount) -> Float[Array, "..."]:
        return self.legs(model, discount).par_spread()

    @property
    def maturity(self) -> Float[Array, "*contracts"]:
        """Years from today to the end of protection."""
        return self.schedule.maturity

    @property
    def start(self) -> Float[Array, "*contracts"]:
        """Years from today to the start; negative if the contract is seasoned."""
        return self.schedule.start

    @property
    def trade_date(self) -> date:
        """The valuation date of a standard contract."""
        return date.fromordinal(int(self._dates.trade))

    @property
    def maturity_date(self) -> date | list[date]:
        """The maturity of a standard contract; a list if several tenors were given."""
        days = [date.fromordinal(int(day)) for day in np.ravel(self._dates.maturity)]
        return days if self.schedule.shape else days[0]

    def _printed_fields(self) -> Iterator[tuple[str, Any]]:
        if self.schedule.dates is None or is_traced(self.schedule):
            yield "maturity", self.maturity
            if is_traced(self.start) or np.any(self.start > 0):
                yield "start", self.start
            if not is_traced(self.schedule) and np.any(self.schedule.accrued > 0):
                yield "accrued", self.schedule.accrued
        else:
            yield "trade_date", str(self.trade_date)
            yield "maturity", np.array(self.maturity_date, str).tolist()
        yield from super()._printed_fields()

    @property
    def _dates(self) -> Dates:
        if self.schedule.dates is None:
            raise InputError("this contract is given in years and has no dates; build it with a standard_ function")
        return self.schedule.dates


def resolved_schedule(maturity: Any, start: Any, convention: Convention) -> Schedule:
    """The schedule of a contract; the standard_ functions pass theirs ready-made."""
    of_type("convention", convention, Convention, "a Convention")
    return maturity if isinstance(maturity, Schedule) else regular_schedule(maturity, start, convention.frequency)


@functools.singledispatch
def narrowed(instrument: AbstractInstrument, model: Any) -> AbstractInstrument:
    """A bound instrument that need only price this very model, where that saves compiling."""
    return instrument
