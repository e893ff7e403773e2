"""Correlations implied by tranche quotes.

A tranche's quote is a clean upfront where its coupon is not zero, and a par spread otherwise.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, concrete, first, known_vector, of_type
from ..._core.compilation import compiled
from ..._core.diagnosis import refuse_nan
from ..._core.errors import CalibrationError, InputError
from ..._core.trees import replaced
from ..._instruments.portfolio.planned_tranche import PlannedTranche, plan_tranches, warn_of_arbitrage
from ..._instruments.portfolio.tranche import Tranche
from ..._market.discount import AbstractDiscount, check_discount
from ..._models.copulas.base_correlation import BaseCorrelation, Extrapolation
from ..._models.copulas.factor_law import AbstractFactorLaw, Quadrature
from ..._models.loss.amounts import reachable
from ..._models.pools.model import engine_of
from ..._models.pools.pool import AbstractPool, members_of
from ..._numerics.special.interpolation import Interpolation
from .base_tranches import solve_correlations


def checked_quotes(tranches: Tranche, quotes: Numbers, discount: AbstractDiscount) -> Float[Array, "..."]:
    of_type("tranches", tranches, Tranche, "a Tranche")
    check_discount(discount)
    values, shape = checked("quotes", quotes), tranches.attach.shape
    if values.shape[values.ndim - len(shape) :] != shape:
        raise InputError(f"quotes needs a last axis of {tranches.attach.size} tranches, got shape {values.shape}")
    return values


def _check_structure(tranches: Tranche, pool: AbstractPool) -> None:
    ceiling = members_of(pool).ceiling("loss")
    lows, highs, maturities = (concrete(x) for x in (tranches.attach, tranches.detach, tranches.maturity))
    if tranches.maturity.size > 1 and (maturities is None or np.ptp(maturities) > 0 or np.ptp(tranches.start) > 0):
        raise InputError("base correlation is bootstrapped one maturity at a time; give the tranches a single maturity")
    if lows is None or highs is None:
        return
    lows, highs = lows.ravel(), highs.ravel()

    def label(k: int) -> str:
        return tranches.label((k,))

    if (gaps := np.abs(lows - np.append(0.0, highs[:-1])) > 1e-9).any():
        (k,) = first(gaps)
        raise InputError(
            f"base correlation needs tranches that follow one another from 0, but {label(k)} "
            f"should attach at {100 * (highs[k - 1] if k else 0):g}%"
        )
    if ceiling is not None and not reachable(highs, ceiling).all():
        (k,) = first(~reachable(highs, ceiling))
        raise InputError(
            f"{label(k)} has no base correlation, because the pool cannot lose more than {ceiling:.4g}; leave it out "
            "and price it on the curve of the others"
        )
    realised = concrete(pool.expected_loss(0.0))
    if realised is not None and realised >= highs[0]:
        raise InputError(f"past defaults have wiped out {label(0)}; leave it out and attach the next tranche at 0")


def shown(quote: float, coupon: float) -> str:
    """A quote in the market's units."""
    return f"{quote * 1e4:,.2f} bp" if coupon == 0 else f"{quote:.4%} upfront"


def _out_of_reach(
    curve: BaseCorrelation, tranches: PlannedTranche, quotes: np.ndarray, discount: AbstractDiscount, rhos: np.ndarray
) -> str:
    """Why the first correlation that is NaN has no value."""
    refuse_nan(pool=curve.pool, law=curve.law, discount=discount)
    at = first(np.isnan(rhos))
    k, coupon = at[-1], float(known_vector(tranches.coupon)[at[-1]])
    trials = np.tile(np.nan_to_num(rhos[at[:-1]]), (2, 1))
    trials[:, k] = 0.0, 1.0
    ends = known_vector(_quotes_on(tranches, replaced(curve, rhos=trials), discount)[:, k])
    if np.isnan(ends).any():
        raise InputError(
            engine_of(curve).fault(float(np.max(tranches.maturity))) or f"{tranches.label(at)} has no value"
        )
    return (
        f"no base correlation matches the quote of {tranches.label(at)}, {shown(quotes[at], coupon)}"
        + (f", in row {list(at[:-1])}" if at[:-1] else "")
        + f": correlations from 0 to 1 reach {shown(ends.min(), coupon)} to {shown(ends.max(), coupon)}. "
        "Check this quote, the ones below it, and that the pool matches the index"
    )


@compiled
def _quotes_on(tranches: PlannedTranche, model: Any, discount: AbstractDiscount) -> Float[Array, "trials tranches"]:
    return tranches.quote(model, discount).reshape(-1, tranches.attach.size)


class ImpliedCurve(NamedTuple):
    """`curve.rhos` are NaN from the first quote out of reach on, and in a plain call `failure` then says why."""

    curve: BaseCorrelation
    failure: str | None


def implied_curve(
    pool: AbstractPool,
    law: AbstractFactorLaw,
    tranches: Tranche,
    quotes: Numbers,
    discount: AbstractDiscount,
    **options: Any,
) -> ImpliedCurve:
    """`bootstrap_base_correlation`, but a quote out of reach is no error. `options` go to `BaseCorrelation`."""
    values, count = checked_quotes(tranches, quotes, discount), tranches.attach.size
    _check_structure(tranches, pool)
    curve = BaseCorrelation(pool, law, tranches.detach.reshape(count), np.zeros(count), **options)
    planned = plan_tranches(tranches, curve)
    rows = values.reshape(*values.shape[: values.ndim - tranches.attach.ndim], count)
    rhos, falls = solve_correlations(curve, planned, rows, discount)
    failure = None
    if (known := concrete(rhos)) is not None and np.isnan(known).any():
        failure = _out_of_reach(curve, planned, np.asarray(concrete(rows)), discount, known)
    else:
        warn_of_arbitrage(planned, falls)
    return ImpliedCurve(replaced(curve, rhos=rhos), failure)


def bootstrap_base_correlation(
    pool: AbstractPool,
    law: AbstractFactorLaw,
    tranches: Tranche,
    quotes: Numbers,
    discount: AbstractDiscount,
    *,
    interpolation: Interpolation = "linear",
    extrapolation: Extrapolation = "flat",
    quadrature: Quadrature = None,
) -> BaseCorrelation:
    """The base correlation curve that reprices tranches which follow one another from 0.

    A quote is a clean upfront where the tranche's coupon is not zero, else a par spread. Leading
    axes are a batch. The correlations are differentiable in the quotes, the pool and the rates.

    A plain call raises for a quote that no correlation matches, giving the range that can be
    reached, and warns if a tranche's expected loss falls over time. Under `jit` or `vmap` that
    correlation and those above it are NaN.
    """
    options = {"interpolation": interpolation, "extrapolation": extrapolation, "quadrature": quadrature}
    curve, failure = implied_curve(pool, law, tranches, quotes, discount, **options)
    if failure is not None:
        raise CalibrationError(failure)
    return curve
