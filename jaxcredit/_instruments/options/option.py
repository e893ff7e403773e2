"""European options on a CDS and on an index."""

import abc
from collections.abc import Iterator, Sequence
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
from ..._core.parameters import bounded
from ..._market.dates import DateLike, as_date, years_between
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule
from ..._market.survival import as_survival_model
from ..._market.volatility import Underlying
from ..._models.spreads.delivery import Delivery
from ..._models.spreads.spread_models import AbstractSpreadModel, Curve, Pedersen, as_curve, curve_axes, option_premium
from ..._numerics.random.monte_carlo import Estimate
from ..deal import AbstractDeal, required
from ..instrument import AbstractInstrument, Legs
from ..swaps.cds import CDS, AbstractSwap
from ..swaps.index import CDSIndex
from .forward import after, forward_legs, legs_at_expiry, strike_annuity
from .spread_generator import as_generator, option_inputs, option_payoffs

Values = Float[Array, "..."]
Side = Literal["payer", "receiver"]
StrikeType = Literal["spread", "price", "running"]


class _Terms(NamedTuple):
    """The fields of a `Delivery` that depend on the kind of option, before they are broadcast.

    `realised` is today's value of the losses since the option was struck, and `outstanding` the index factor.
    """

    protection: Values
    annuity: Values
    coupon: Values
    cash: Values
    live: Values
    extra: Values
    realised: Values
    outstanding: Values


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

    def _printed_fields(self) -> Iterator[tuple[str, Any]]:
        for name, value in super()._printed_fields():
            is_side = name == "payer" and not is_traced(value)
            yield ("side", np.where(value, "payer", "receiver").tolist()) if is_side else (name, value)

    @abc.abstractmethod
    def _terms(self, schedule: Schedule, curve: Curve, discount: AbstractDiscount) -> _Terms: ...

    @abc.abstractmethod
    def _check_model(self, curve: Curve, underlying: Underlying, integrates: bool) -> None:
        """Refuse a curve, an underlying, or a model that integrates an index's payoff, if it does not suit."""

    def bind(self, model: Any) -> tuple[Self, Any]:
        if isinstance(model, AbstractSpreadModel):
            self._check_model(model.curve, model.underlying, isinstance(model, Pedersen))
            return self, model
        curve = as_curve(model)
        self._check_model(curve, "spread", False)
        return self, curve

    def legs(self, model: Any, discount: AbstractDiscount) -> OptionLegs:
        priced = isinstance(model, AbstractSpreadModel)
        curve, names = (model.curve, model.batch_shape) if priced else (model, curve_axes(model))
        delivery, terms = _resolved(self, curve, discount, names)
        parts = [terms.protection + terms.realised, terms.annuity, terms.outstanding]
        premium = None
        if priced:
            premium, *parts = jnp.broadcast_arrays(option_premium(model, delivery), *parts)
        protection, annuity, left = parts
        return OptionLegs(protection, annuity, jnp.zeros_like(left), jnp.ones_like(left), left, premium)


def _resolved(
    option: AbstractOption, curve: Curve, discount: AbstractDiscount, names: tuple[int, ...]
) -> tuple[Delivery, _Terms]:
    swap, sides = option.swap, option._payer
    # The expiries get as many axes as the options have.
    rank = max(option.expiry.ndim, len(swap.schedule.shape), min(max(option.strike.ndim, sides.ndim), 1))
    expiry = jnp.reshape(option.expiry, (1,) * (rank - option.expiry.ndim) + option.expiry.shape)
    schedule = after(swap.schedule, expiry, swap.convention)
    terms = option._terms(schedule, curve, discount)
    hint = "strikes for several names need one row a name"
    shape = common_shape(hint, legs=terms.protection.shape, strike=option.strike.shape, side=sides.shape)
    shape = common_shape(hint, options=shape, names=names + (1,) * rank)
    terms, payer = _Terms(*(jnp.broadcast_to(x, shape) for x in terms)), jnp.broadcast_to(sides, shape)

    def flat_legs(hazards: Float[Array, " n"]) -> tuple[Values, Values]:
        return legs_at_expiry(swap, schedule, hazards.reshape(-1, *(1,) * max(rank, swap.recovery.ndim)), discount)

    cash, extra = terms.cash - terms.realised, terms.extra * payer
    delivery = Delivery(
        expiry, payer, terms.protection, terms.annuity, terms.coupon, cash, terms.live, extra, flat_legs
    )
    return delivery, terms


def delivery_of(option: AbstractOption, curve: Curve, discount: AbstractDiscount) -> Delivery:
    """What the options exchange, on today's curve."""
    return _resolved(option, curve, discount, curve_axes(curve))[0]


def _spread_strike(strike: Numbers) -> Values:
    return checked("strike", strike, above=0, below=10, hint="write 100 bp as 0.01")


@final
class CDSOption(AbstractOption, AbstractDeal[Estimate]):
    """The right to buy ("payer") or sell ("receiver") protection under `cds` at `expiry`, at the spread `strike`.

    The option is void if the name defaults first; but with `knock_out=False` a payer then gets the
    loss, at expiry. `expiry` is in years, or a date for a standard contract. The swap keeps its own
    maturity, so a 3-month option on five years of protection has `CDS(5.25)`. Its coupon is not used.

    `present_value` is the holder's value; `par_spread` and `risky_annuity` are the forward's.
    `simulate` on a first-passage model gives the value as an `Estimate`.
    """

    swap: CDS
    knock_out: bool = eqx.field(static=True)
    _payer: Bool[Array, "..."]
    expiry: Values = bounded(low=0.0)
    strike: Values = bounded(low=0.0)

    def __init__(
        self,
        cds: CDS,
        expiry: Numbers | DateLike,
        strike: Numbers,
        *,
        side: Side | Sequence[Side] = "payer",
        knock_out: bool = True,
    ):
        one_of("knock_out", knock_out, (True, False))
        self.knock_out = bool(knock_out)
        of_type("cds", cds, CDS, "a CDS (an index has IndexOption)")
        self.swap, self.expiry, self.strike, self._payer = (
            cds,
            _years(cds, expiry),
            _spread_strike(strike),
            _payers(side),
        )

    def _check_model(self, curve: Curve, underlying: Underlying, integrates: bool) -> None:
        as_survival_model("the curve of a single-name option", curve)
        if integrates:
            raise InputError("Pedersen's model is for index options; a single name's is exact under Black")
        if underlying == "price":
            raise InputError("a single-name option has no price strike, so Black needs underlying='spread'")

    def _terms(self, schedule: Schedule, curve: Curve, discount: AbstractDiscount) -> _Terms:
        protection, annuity, early, left = forward_legs(self.swap, schedule, curve, discount)
        nothing = jnp.zeros(())
        return _Terms(
            protection, annuity, self.strike, nothing, left, nothing if self.knock_out else early, nothing, left
        )

    def prepare(self, model: Any, discount: AbstractDiscount | None) -> tuple[Any, ...]:
        if self.expiry.ndim or self.swap.schedule.shape or self.swap.recovery.ndim:
            raise InputError(
                "a simulation takes one expiry, maturity and recovery at a time, with any strikes and sides"
            )
        generator, discount = as_generator(model), required(discount, self)
        early: Any = 0.0
        if not self.knock_out:
            defaulted = generator.model.default_probability(self.expiry)
            early = (1 - self.swap.recovery) * discount.factor(self.expiry) * defaulted
        return self, early, *option_inputs(self.swap, self.expiry, generator, discount)

    def outcomes(self, key: PRNGKeyArray, size: int, *inputs: Any) -> Values:
        (strike, payer), (early, *rest) = jnp.broadcast_arrays(self.strike, self._payer), inputs
        return option_payoffs(key, size, strike, payer, *rest) + (early * payer)[None]


@final
class IndexOption(AbstractOption):
    """The right to buy ("payer") or sell ("receiver") protection under `index` at `expiry`.

    It does not knock out: exercise also settles the defaults since it was struck. `strike_type` is

    - "spread": the index comes at its coupon c, and the payer pays (strike - c) x A(strike), where
      A is the clean annuity at expiry on the flat hazard of the strike;
    - "price": the index comes at its coupon, and the payer pays 1 - strike (1.02 for 102);
    - "running": the index comes with the strike as its coupon, as before 2009.

    If names have defaulted since the option was struck, give the index `factor` on that day and
    the `realised_loss` since, both per unit of the notional in which results are stated. That loss is
    sure, so it lowers the cash paid on exercise and gets no volatility.

    `present_value` is the holder's value; `par_spread` is the forward with front-end protection.
    """

    swap: CDSIndex
    strike_type: StrikeType = eqx.field(static=True)
    _payer: Bool[Array, "..."]
    expiry: Values = bounded(low=0.0)
    strike: Values = bounded(low=0.0)
    factor: Values | None = bounded(low=0.0)
    realised_loss: Values = bounded(low=0.0, high=1.0)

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

    def _check_model(self, curve: Curve, underlying: Underlying, integrates: bool) -> None:
        if underlying == "price" and self.strike_type == "running":
            raise InputError("a running strike has no price, so Black needs underlying='spread'")

    def _terms(self, schedule: Schedule, curve: Curve, discount: AbstractDiscount) -> _Terms:
        protection, annuity, early, left = forward_legs(self.swap, schedule, curve, discount)
        at_expiry = jnp.broadcast_to(discount.factor(schedule.start), early.shape)
        struck = at_expiry * (left if self.factor is None else self.factor)
        common_shape(legs=struck.shape, strike=self.strike.shape, coupon=self.swap.coupon.shape)
        coupon = self.strike if self.strike_type == "running" else self.swap.coupon
        cash = jnp.multiply(*jnp.broadcast_arrays(struck, self._points(schedule, discount)))
        realised = at_expiry * self.realised_loss
        return _Terms(protection + early, annuity, coupon, cash, at_expiry * left, jnp.zeros(()), realised, left)

    def _points(self, schedule: Schedule, discount: AbstractDiscount) -> Values:
        """What the payer pays on exercise, per unit of the notional outstanding when the option was struck."""
        if self.strike_type == "running":
            return jnp.zeros(())
        if self.strike_type == "price":
            return 1 - self.strike
        flat = strike_annuity(self.swap, schedule, self.strike, discount)
        strike, coupon, flat = jnp.broadcast_arrays(self.strike, self.swap.coupon, flat)
        return (strike - coupon) * flat
