"""The pricing verbs. Each takes (instrument, model, discount) and is seen by the protection buyer."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.checks import concrete, first, of_type
from .._core.compilation import compiled
from .._core.diagnosis import limit_reached, nan_cause
from .._core.domains import check_domains, nan_unless
from .._core.errors import InputError
from .._market.discount import AbstractDiscount, check_discount
from .instrument import AbstractInstrument, Legs, audited_legs, narrowed

_Measure = Literal["legs", "par spread", "upfront", "present value", "risky annuity"]


@compiled
def _measured(instrument: AbstractInstrument, model: Any, discount: AbstractDiscount, measure: _Measure) -> Any:
    both, audit = audited_legs(instrument, model, discount)
    coupon = jnp.broadcast_to(instrument.coupon, both.protection.shape)
    match measure:
        case "legs":
            return both, audit
        case "par spread":
            return both.par_spread(), audit
        case "upfront":
            return both.upfront(coupon), audit
        case "present value":
            return both.present_value(coupon), audit
    return both.clean_annuity, audit


def _priced(instrument: AbstractInstrument, model: Any, discount: AbstractDiscount, measure: _Measure) -> Any:
    of_type("instrument", instrument, AbstractInstrument, "a contract such as CDS or Tranche")
    check_discount(discount)
    valid = check_domains(model=model, instrument=instrument, discount=discount)
    instrument, model = instrument.bind(model)
    result, audit = _measured(narrowed(instrument, model), model, discount, measure)
    result = nan_unless(valid, result)
    known = concrete(result.protection + result.annuity if measure == "legs" else result)
    if known is not None and not np.isfinite(known).all():
        at = first(~np.isfinite(known))
        raise InputError(
            f"the {measure} of {instrument.label(at)} cannot be computed: {_cause(instrument, model, discount, at)}"
        )
    if audit is not None:
        audit.warn(instrument)
    return result


def _cause(instrument: AbstractInstrument, model: Any, discount: AbstractDiscount, at: tuple[int, ...]) -> str:
    if cause := nan_cause(model=model, discount=discount, instrument=instrument):
        return cause
    annuity = concrete(_measured(instrument, model, discount, "risky annuity")[0])
    if annuity is not None and annuity[at] == 0:
        return "no notional is left to pay a coupon on"
    maturity = concrete(getattr(instrument, "maturity", 0.0))
    if maturity is not None and (cause := limit_reached(model, float(maturity.max()))):
        return cause
    return "the model gives a value that is not finite; check its parameters"


def legs(instrument: AbstractInstrument, model: Any, discount: AbstractDiscount) -> Legs:
    """The protection leg and the annuity, from one pass over the model."""
    return _priced(instrument, model, discount, "legs")


def par_spread(instrument: AbstractInstrument, model: Any, discount: AbstractDiscount) -> Float[Array, "..."]:
    """The coupon at which the clean upfront is zero: protection / clean annuity."""
    return _priced(instrument, model, discount, "par spread")


def upfront(instrument: AbstractInstrument, model: Any, discount: AbstractDiscount) -> Float[Array, "..."]:
    """The clean upfront that the buyer pays at cash settlement, per unit of outstanding notional."""
    return _priced(instrument, model, discount, "upfront")


def present_value(instrument: AbstractInstrument, model: Any, discount: AbstractDiscount) -> Float[Array, "..."]:
    """Today's dirty value, protection - coupon x annuity, per unit of original notional."""
    return _priced(instrument, model, discount, "present value")


def risky_annuity(instrument: AbstractInstrument, model: Any, discount: AbstractDiscount) -> Float[Array, "..."]:
    """The clean value of a unit coupon (RPV01), per unit of original notional."""
    return _priced(instrument, model, discount, "risky annuity")
