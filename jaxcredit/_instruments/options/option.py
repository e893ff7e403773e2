"""European options on a CDS and on an index."""

import abc
from collections.abc import Sequence
from datetime import date
from typing import Any, Literal, NamedTuple, Self, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ..._core.checks import (
    Numbers,
    checked,
    common_shape,
    concrete,
    first,
    is_traced,
    nan_where_invalid,
    of_type,
    one_of,
)
from ..._core.errors import InputError
from ..._market.dates import DateLike, as_date, years_between
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule
from ..._market.survival import as_survival_model
from ..._models.spreads.spread_models import AbstractSpreadModel, Curve, as_curve, curve_axes
from ..deal import AbstractDeal, required
from ..instrument import AbstractInstrument, Legs
from ..swaps.cds import CDS, AbstractSwap
from ..swaps.index import CDSIndex
from .forward import after, forward_legs, strike_annuity
from .spread_generator import as_generator, option_inputs, option_payoffs

Values = Float[Array, "..."]
Side = Literal["payer", "receiver"]
StrikeType = Literal["spread", "price", "running"]


class Exchange(NamedTuple):
    """An option as `scale` x max(forward - strike, 0) if it is a call, and the mirror image if not."""

    scale: Values
    forward: Values
    strike: Values
    call: Bool[Array, "..."]


class OptionLegs(Legs):
    """The legs of the swap that an option delivers, and the option's `premium` if the model gives one."""

    premium: Values | None

    def present_value(self, coupon: Values) -> Values:
        if self.premium is None:
            raise InputError(
                "a curve alone gives an option's forward but not its price: use Black(curve, volatility) or "
                "LevySpread(curve, process), or simulate(key, option, first_passage_model, discount)"
            )
        return self.premium

    def upfront(self, coupon: Values) -> Values:
        return self.present_value(coupon) / self.outstanding


def _years(swap: AbstractSwap, expiry: Any) -> Values:
    """Expiries in years, before the swap's maturity."""
    if not is_traced(expiry) and any(isinstance(day, date | str) for day in np.array(expiry, dtype=object).flat):
        days = np.array(expiry, dtype=object)
        expiry = np.reshape([years_between(swap.trade_date, as_date("expiry", day)) for day in days.flat], days.shape)
    years = checked("expiry", expiry, at_least=0, hint="it is in years from today, and this option has expired")
    common_shape(expiry=years.shape, maturity=swap.schedule.shape)
    known, ends = concrete(years), concrete(swap.maturity)
    if known is None or ends is None:
        times, maturities = jnp.broadcast_arrays(years, swap.maturity)
        return nan_where_invalid(times, times < maturities)
    known, ends = np.broadcast_arrays(known, ends)
    if (late := known > ends - 1e-6).any():
        raise InputError(
            f"expiry ({known[first(late)]:g}) must come before the swap's maturity ({ends[first(late)]:g}); "
            "both are in years from today"
        )
    return years


def _payers(side: Any) -> Bool[Array, "..."]:
    sides = np.array(side, dtype=object)
    for one in sides.flat:
        one_of("side", one, ("payer", "receiver"))
    return np.array(sides == "payer")  # type: ignore[return-value]


class AbstractOption(AbstractInstrument):
    """Results have the model's name axes, then the shape of the options.

    Maturities, expiries, sides and the last axis of the strikes broadcast to that shape. Strikes
    with more axes than the rest give each name its own.
    """

    swap: eqx.AbstractVar[AbstractSwap]
    expiry: eqx.AbstractVar[Values]
    strike: eqx.AbstractVar[Values]
    _payer: eqx.AbstractVar[Bool[Array, "..."]]

    def __check_init__(self) -> None:
        shapes = {"maturity": self.swap.schedule.shape, "expiry": self.expiry.shape, "side": self._payer.shape}
        if 0 in common_shape("for a surface give the expiries as a column", strike=self.strike.shape, **shapes):
            raise InputError("expiry, strike and side must not be empty")

    @property  # type: ignore[misc]
    def coupon(self) -> Values:  # type: ignore[override]
        """An option pays no coupon before it is exercised."""
        return jnp.zeros(())

    @property
    def _ranked_expiry(self) -> Values:
        """The expiries, with as many axes as the options have."""
        rank = max(self.expiry.ndim, len(self.swap.schedule.shape), min(max(self.strike.ndim, self._payer.ndim), 1))
        return jnp.reshape(self.expiry, (1,) * (rank - self.expiry.ndim) + self.expiry.shape)

    @abc.abstractmethod
    def _terms(self, schedule: Schedule, curve: Curve, discount: AbstractDiscount) -> tuple[Values, ...]:
        """Today's protection and clean annuity of the swap delivered, and its notional outstanding.

        Then the coupon that it pays, today's value of the cash paid on exercise, and of a cash unit.
        """

    def _exchange(self, curve: Curve, discount: AbstractDiscount, on_price: bool, names: tuple[int, ...]) -> Any:
        """The option in the form that a model prices, and the delivered swap's protection, annuity and notional."""
        expiry = self._ranked_expiry
        terms = self._terms(after(self.swap.schedule, expiry, self.swap.convention), curve, discount)
        hint = "strikes for several names need one row a name"
        shape = common_shape(hint, legs=terms[0].shape, strike=self.strike.shape, side=self._payer.shape)
        shape = common_shape(hint, options=shape, names=names + (1,) * expiry.ndim)
        protection, annuity, left, coupon, cash, unit, payer = (
            jnp.broadcast_to(x, shape) for x in (*terms, self._payer)
        )
        if on_price:
            exchange = Exchange(unit, 1 - (protection - coupon * annuity) / unit, 1 - cash / unit, ~payer)
        else:
            exchange = Exchange(annuity, protection / annuity, coupon + cash / annuity, payer)
        return exchange, (protection, annuity, left)

    def _check_model(self, curve: Curve, on_price: bool) -> None:
        """Refuse a curve or an underlying that does not suit."""

    def bind(self, model: Any) -> tuple[Self, Any]:
        priced = isinstance(model, AbstractSpreadModel)
        model = model if priced else as_curve(model)
        self._check_model(model.curve if priced else model, priced and model._on_price)
        return self, model

    def legs(self, model: Any, discount: AbstractDiscount) -> OptionLegs:
        if not isinstance(model, AbstractSpreadModel):
            protection, annuity, left = self._exchange(model, discount, False, curve_axes(model))[1]
            return OptionLegs(protection, annuity, jnp.zeros_like(left), jnp.ones_like(left), left, None)
        (scale, forward, strike, call), legs = self._exchange(model.curve, discount, model._on_price, model.batch_shape)
        unit = model._prices(forward, strike, self._ranked_expiry, call)
        unit, scale, protection, annuity, left = jnp.broadcast_arrays(unit, scale, *legs)
        return OptionLegs(protection, annuity, jnp.zeros_like(left), jnp.ones_like(left), left, scale * unit)


def _spread_strike(strike: Numbers) -> Values:
    return checked("strike", strike, above=0, below=10, hint="write 100 bp as 0.01")


@final
class CDSOption(AbstractOption, AbstractDeal):
    """The right to buy ("payer") or sell ("receiver") protection under `cds` at `expiry`, at the spread `strike`.

    The option is void if the name defaults first. `expiry` is in years, or a date for a standard
    contract. The swap keeps its own maturity, so a 3-month option on five years of protection has
    `CDS(5.25)`. Its coupon is not used.

    `present_value` is the holder's value; `par_spread` and `risky_annuity` are the forward's.
    `simulate` on a first-passage model gives the value as an `Estimate`.
    """

    swap: CDS
    expiry: Values
    strike: Values
    _payer: Bool[Array, "..."]

    def __init__(
        self,
        cds: CDS,
        expiry: Numbers | DateLike,
        strike: Numbers,
        *,
        side: Side | Sequence[Side] = "payer",
    ):
        of_type("cds", cds, CDS, "a CDS (an index has IndexOption)")
        self.swap, self.expiry, self.strike, self._payer = (
            cds,
            _years(cds, expiry),
            _spread_strike(strike),
            _payers(side),
        )

    def _check_model(self, curve: Curve, on_price: bool) -> None:
        as_survival_model("the curve of a single-name option", curve)
        if on_price:
            raise InputError("a single-name option has no price strike, so Black needs underlying='spread'")

    def _terms(self, schedule: Schedule, curve: Curve, discount: AbstractDiscount) -> tuple[Values, ...]:
        protection, annuity, _, left = forward_legs(self.swap, schedule, curve, discount)
        return protection, annuity, left, self.strike, jnp.zeros(()), left

    def prepare(self, model: Any, discount: AbstractDiscount | None) -> tuple[Any, ...]:
        if self.expiry.ndim or self.swap.schedule.shape or self.swap.recovery.ndim:
            raise InputError(
                "a simulation takes one expiry, maturity and recovery at a time, with any strikes and sides"
            )
        terms = self.swap, self.expiry, as_generator(model), required(discount, self)
        return self, *option_inputs(*terms)

    def outcomes(self, key: PRNGKeyArray, size: int, *inputs: Any) -> Values:
        return option_payoffs(key, size, *jnp.broadcast_arrays(self.strike, self._payer), *inputs)


@final
class IndexOption(AbstractOption):
    """The right to buy ("payer") or sell ("receiver") protection under `index` at `expiry`.

    It does not knock out: exercise also settles the defaults since it was struck. `strike_type` is

    - "spread": the index comes at its coupon c, and the payer pays (strike - c) x A(strike), where
      A is the clean annuity at expiry on the flat hazard of the strike;
    - "price": the index comes at its coupon, and the payer pays 1 - strike (1.02 for 102);
    - "running": the index comes with the strike as its coupon, as before 2009.

    If names have defaulted since the option was struck, give the index `factor` on that day and
    the `realised_loss` since, both per unit of the notional in which results are stated.

    `present_value` is the holder's value; `par_spread` is the forward with front-end protection.
    """

    swap: CDSIndex
    expiry: Values
    strike: Values
    factor: Values | None
    realised_loss: Values
    strike_type: StrikeType = eqx.field(static=True)
    _payer: Bool[Array, "..."]

    def __init__(
        self,
        index: CDSIndex,
        expiry: Numbers | DateLike,
        strike: Numbers,
        *,
        side: Side | Sequence[Side] = "payer",
        strike_type: StrikeType = "spread",
        factor: Numbers | None = None,
        realised_loss: Numbers = 0.0,
    ):
        of_type("index", index, CDSIndex, "a CDSIndex (a single name has CDSOption)")
        one_of("strike_type", strike_type, ("spread", "price", "running"))
        self.swap, self.expiry, self._payer, self.strike_type = index, _years(index, expiry), _payers(side), strike_type
        if strike_type == "price":
            self.strike = checked("strike", strike, above=0, below=10, hint="write a price of 102 as 1.02")
        else:
            self.strike = _spread_strike(strike)
        self.factor = None if factor is None else checked("factor", factor, above=0, max_ndim=0)
        self.realised_loss = checked("realised_loss", realised_loss, at_least=0, below=1, max_ndim=0)

    def _check_model(self, curve: Curve, on_price: bool) -> None:
        if on_price and self.strike_type == "running":
            raise InputError("a running strike has no price, so Black needs underlying='spread'")

    def _terms(self, schedule: Schedule, curve: Curve, discount: AbstractDiscount) -> tuple[Values, ...]:
        protection, annuity, early, left = forward_legs(self.swap, schedule, curve, discount)
        factor = jnp.broadcast_to(discount.factor(schedule.start), early.shape)
        protection += early + factor * self.realised_loss
        unit = factor * (left if self.factor is None else self.factor)
        if self.strike_type == "running":
            return protection, annuity, left, self.strike, jnp.zeros(()), unit
        common_shape(legs=unit.shape, strike=self.strike.shape, coupon=self.swap.coupon.shape)
        points: Any = 1 - self.strike
        if self.strike_type == "spread":
            terms = self.strike, self.swap.coupon, strike_annuity(self.swap, schedule, self.strike, discount)
            strike, coupon, flat = jnp.broadcast_arrays(*terms)
            points = (strike - coupon) * flat
        return protection, annuity, left, self.swap.coupon, jnp.multiply(*jnp.broadcast_arrays(unit, points)), unit
