"""Discount curves from par rates, as the ISDA standard model builds them."""

from collections.abc import Callable, Sequence
from typing import cast, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, concrete, first, nan_where_invalid
from ..._core.compilation import compiled
from ..._core.errors import CalibrationError, InputError
from ..._core.precision import epsilon
from ..._market.dates import DateLike, as_date, tenor_label
from ..._market.discount import DiscountCurve
from ..._market.piecewise import integrated
from ..._market.rate_conventions import RateConvention, RateInstruments, rate_instruments
from ..._numerics.derivative_rules import implicit_root

Vector = Float[Array, " n"]
_NEWTON_STEPS = 12  # real curves take four or five
_LARGEST_STEP = 1.0  # in a log discount factor, so that a quote out of reach cannot spoil the shorter ones


@final
class ParCurve(DiscountCurve):
    """A `DiscountCurve` with a pillar at the end of each instrument that it was built from.

    It keeps their dates and not their rates, which always follow from its factors.
    """

    instruments: RateInstruments = eqx.field(repr=False)  # type: ignore[misc]

    def __init__(self, instruments: RateInstruments, factors: Vector):
        self.times, self.factors, self.instruments = cast(Array, instruments.ends), factors, instruments

    @property
    def par_rates(self) -> Vector:
        """The rate of each instrument, in the order of the pillars."""
        return _par_rates(self.instruments, -jnp.log(self.factors))

    def with_par_rates(self, rates: Numbers) -> "ParCurve":
        """The curve of the same instruments at other rates."""
        return _curve(self.instruments, _checked_rates(rates))

    def par_slopes(self) -> Float[Array, "rates pillars"]:
        """The slope of minus the log factor at each pillar in each par rate."""
        return _par_slopes(self.instruments, self.factors)


def _legs(instruments: RateInstruments, exponents: Vector) -> tuple[Vector, Vector]:
    """The floating leg P(start) - P(end) and the annuity, where P is exp(-exponents) at the ends."""
    ends = jnp.asarray(instruments.ends)
    forwards = jnp.diff(exponents, prepend=0.0) / jnp.diff(ends, prepend=0.0)
    at_start = integrated(ends, forwards, jnp.asarray(instruments.starts))
    at_payments = integrated(ends, forwards, jnp.asarray(instruments.payments))
    floating = -jnp.exp(-at_start) * jnp.expm1(at_start - exponents)
    return floating, (instruments.accruals * jnp.exp(-at_payments)).sum(axis=1)


@compiled
def _par_rates(instruments: RateInstruments, exponents: Vector) -> Vector:
    floating, annuity = _legs(instruments, exponents)
    return floating / annuity


@compiled
def _par_slopes(instruments: RateInstruments, factors: Vector) -> Float[Array, "rates pillars"]:
    jacobian = jax.jacfwd(lambda exponents: _par_rates(instruments, exponents))(-jnp.log(factors))
    return jax.scipy.linalg.solve_triangular(jacobian, jnp.eye(factors.size), lower=True).T


def _newton(errors: Callable[[Vector], Vector], start: Vector) -> Vector:
    """No instrument pays after its own pillar, so the Jacobian is triangular."""

    def step(_: int, exponents: Vector) -> Vector:
        change = jax.scipy.linalg.solve_triangular(jax.jacfwd(errors)(exponents), errors(exponents), lower=True)
        return exponents - jnp.clip(change, -_LARGEST_STEP, _LARGEST_STEP)

    return jax.lax.fori_loop(0, _NEWTON_STEPS, step, start)


@compiled
def _solved(instruments: RateInstruments, rates: Vector) -> tuple[Vector, Array]:
    """The factors, and whether each instrument is matched."""

    def errors(exponents: Vector) -> Vector:
        return _par_rates(instruments, exponents) - rates

    exponents = implicit_root(errors, jnp.log1p(rates) * instruments.ends, _newton, coupled=True)
    matched = jnp.abs(errors(exponents)) < 1e3 * epsilon()
    return nan_where_invalid(jnp.exp(-exponents), matched.all()), matched


def _checked_rates(rates: Numbers) -> Vector:
    return checked("rates", rates, above=-0.5, below=1, max_ndim=1, hint="write 3% as 0.03")


def _curve(instruments: RateInstruments, rates: Vector) -> ParCurve:
    factors, matched = _solved(instruments, rates)
    if (known := concrete(matched)) is not None and not known.all():
        (k,) = first(~known)
        raise CalibrationError(
            f"no discount factor matches the {instruments.tenors[k]} rate, {np.asarray(concrete(rates))[k]:.4%}: "
            "its coupons alone are worth more than the notional; check it and the shorter rates"
        )
    return ParCurve(instruments, factors)


def bootstrap_discount(
    today: DateLike, tenors: Sequence[str] | Numbers, rates: Numbers, *, convention: RateConvention
) -> DiscountCurve:
    """The log-linear discount curve on which each deposit or swap has its par rate.

    `tenors` are text such as "ON", "1W", "6M" or "5Y", or years, in any order. An instrument starts two
    weekdays from `today`, and ends modified following on weekends alone. `convention` is one of

    - "USD-OIS", "EUR-OIS", "CHF-OIS": yearly periods, ACT/360;
    - "GBP-OIS", "JPY-OIS", "AUD-OIS": yearly periods, ACT/365F;
    - "USD-IBOR", "EUR-IBOR": ACT/360 deposits up to a year, then 30/360 swaps, half-yearly in USD and yearly in EUR.

    The curve is differentiable in the rates. A book on it takes its rate risk to these rates.
    """
    values = _checked_rates(rates)
    labels = [one if isinstance(one, str) else tenor_label(one) for one in np.ravel(np.array(tenors, object))]
    if not labels or values.shape != (len(labels),):
        raise InputError(f"rates needs one entry for each of the {len(labels)} tenors, got shape {values.shape}")
    instruments, order = rate_instruments(as_date("today", today), labels, convention)
    return _curve(instruments, values[np.array(order)])
