"""Marking a pool: from its index and tranche quotes to matched curves and base correlations.

The book and the tranche job both mark through `mark_pool`. A quote that cannot be matched is no
error here: its mark is NaN and comes with the reason, so that the caller can fail only what needs it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from .._core.errors import CalibrationError, InputError
from .._instruments.portfolio.planned_tranche import tranche_label
from .._instruments.portfolio.tranche import Tranche
from .._instruments.swaps.index import CDSIndex
from .._market.discount import AbstractDiscount
from .._models.copulas.base_correlation import BaseCorrelation
from .._models.copulas.factor_law import AbstractFactorLaw
from .._models.loss.amounts import reachable
from .._models.pools.pool import AbstractPool, members_of
from .correlation.base import implied_curve
from .curves.index import partial_match


class QuotedIndex(NamedTuple):
    """An index at one maturity or several, with its clean upfronts."""

    contract: CDSIndex
    upfronts: Float[Array | np.ndarray, "*maturities"]


class QuotedTranches(NamedTuple):
    """Tranches of one maturity, from the bottom up. A quote is an upfront, or a par spread where the coupon is 0."""

    contract: Tranche
    quotes: Float[Array | np.ndarray, " tranches"]


class Skew(NamedTuple):
    """The base correlation at each quoted detachment below the pool's largest loss.

    `rhos` are NaN from the first quote that cannot be matched on, and `failure` then says why.
    `curve` holds those that were searched for, and is None if none was.
    """

    strikes: Float[np.ndarray, " points"]
    rhos: Float[np.ndarray, " points"]
    curve: BaseCorrelation | None
    failure: str | None


class MarkedPool(NamedTuple):
    """`pool` has its hazards up to each index maturity, and from the one before, scaled by `exponents`.

    These are NaN from the first index quote that cannot be matched on, and `failure` then says why.
    The pool's own hazards stand in from there.
    """

    pool: AbstractPool
    exponents: Float[np.ndarray, " maturities"]
    failure: str | None
    skews: list[Skew]

    def raise_failure(self) -> None:
        """For a caller that needs every mark."""
        for failure in (self.failure, *(skew.failure for skew in self.skews)):
            if failure is not None:
                raise CalibrationError(failure)


def mark_pool(
    pool: AbstractPool,
    discount: AbstractDiscount,
    *,
    index: QuotedIndex | None = None,
    tranches: Sequence[QuotedTranches] = (),
    law: AbstractFactorLaw | None = None,
    **options: Any,
) -> MarkedPool:
    """Match the pool to its index, and then imply a base correlation curve at each maturity of the tranches.

    `options` go to `BaseCorrelation`.
    """
    exponents, failure, matched_until = np.zeros(0), None, np.inf
    if index is not None:
        match, failure = partial_match(index.contract, pool, discount, index.upfronts)
        pool, exponents = match.pool, np.ravel(match.exponent)
        if failure is not None:
            matched_until = np.ravel(index.contract.maturity)[~np.isnan(exponents)].max(initial=0.0)
    skews = []
    for quoted in tranches:
        assert law is not None
        unmatched = failure if np.max(quoted.contract.maturity) > matched_until else None
        skews.append(_skew(pool, discount, quoted, law, unmatched, options))
    return MarkedPool(pool, exponents, failure, skews)


def _skew(
    pool: AbstractPool,
    discount: AbstractDiscount,
    quoted: QuotedTranches,
    law: AbstractFactorLaw,
    failure: str | None,
    options: dict[str, Any],
) -> Skew:
    contract = quoted.contract
    attach, detach, coupon = (np.ravel(x) for x in (contract.attach, contract.detach, contract.coupon))
    strikes = detach[reachable(detach, members_of(pool).ceiling("loss"))]
    rhos = np.full(strikes.size, np.nan)
    if not strikes.size:
        raise InputError("no quoted tranche detaches below the pool's largest loss, so it implies no correlation")
    if failure is not None:
        return Skew(strikes, rhos, None, failure)
    below = np.append(0.0, detach[:-1])
    (gaps,) = np.nonzero(np.abs(attach - below)[: strikes.size] > 1e-9)
    count = gaps[0] if gaps.size else strikes.size
    if gaps.size:
        failure = (
            "base correlation needs tranches that follow one another from 0, but the "
            f"{tranche_label(attach[count], detach[count])} tranche should attach at {100 * below[count]:g}%"
        )
    if not count:
        return Skew(strikes, rhos, None, failure)
    lower = Tranche(
        attach[:count], detach[:count], contract.schedule, coupon=coupon[:count], convention=contract.convention
    )
    curve, unreachable = implied_curve(pool, law, lower, np.ravel(quoted.quotes)[:count], discount, **options)
    rhos[:count] = curve.rhos
    return Skew(strikes, rhos, curve, unreachable or failure)
