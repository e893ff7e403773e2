"""The market on which a book is valued."""

import dataclasses
import datetime
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from .._calibration.curves.strip import Negative
from .._core.checks import Numbers, checked, checked_recovery, common_shape, floats, increasing, of_type, one_of
from .._core.errors import InputError
from .._core.trees import replaced
from .._market.dates import DateLike, as_date, tenor_label
from .._market.discount import AbstractDiscount, check_discount
from .._market.swap_dates import standard_maturity
from .._models.copulas.factor_law import AbstractFactorLaw
from .._models.copulas.gaussian import GaussianFactor
from .._models.copulas.one_factor import checked_rho


def _distinct(what: str, names: Sequence[str]) -> tuple[str, ...]:
    if isinstance(names, str) or len(names) == 0:
        raise InputError(f"{what} must be a non-empty list of names")
    labels = tuple(map(str, names))
    if len(set(labels)) < len(labels):
        raise InputError(f"{what} repeats {next(name for name in labels if labels.count(name) > 1)!r}")
    return labels


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Portfolio:
    """The names behind an index, a tranche or a basket, and the model that joins them.

    - `rho`: one correlation, or with `strikes` a base correlation curve (linear, flat beyond its ends).
    - `defaulted`: the recovery of each name that has defaulted. Such a name needs no quotes.
    """

    names: tuple[str, ...]
    notionals: Float[np.ndarray, " names"] | None
    defaulted: dict[str, float]
    law: AbstractFactorLaw
    rho: Float[np.ndarray, " points"] | None
    strikes: Float[np.ndarray, " points"] | None

    def __init__(
        self,
        names: Sequence[str],
        *,
        notionals: Numbers | None = None,
        defaulted: Mapping[str, float] | None = None,
        law: AbstractFactorLaw | None = None,
        rho: Numbers | None = None,
        strikes: Numbers | None = None,
    ):
        labels = _distinct("a portfolio", names)
        sizes = None if notionals is None else np.asarray(checked("notionals", notionals, above=0))
        if sizes is not None and sizes.shape != (len(labels),):
            raise InputError(f"notionals needs one entry for each of the {len(labels)} names, got shape {sizes.shape}")
        gone = {name: float(checked_recovery(rate, max_ndim=0)) for name, rate in (defaulted or {}).items()}
        if not gone.keys() < set(labels):
            raise InputError("defaulted must list names of the portfolio, and not all of them")
        law = GaussianFactor() if law is None else law
        of_type("law", law, AbstractFactorLaw, "a factor law such as GaussianFactor()")
        rhos = None if rho is None else np.ravel(checked_rho("rho", rho))
        knots = (
            None
            if strikes is None
            else np.asarray(increasing("strikes", checked("strikes", strikes, above=0, at_most=1)))
        )
        if rhos is not None and rhos.size != (1 if knots is None else knots.size):
            raise InputError("rho must be one number, or one for each of the strikes")
        vars(self).update(names=labels, notionals=sizes, defaulted=gone, law=law, rho=rhos, strikes=knots)

    @property
    def _weights(self) -> Float[np.ndarray, " names"]:
        sizes = np.ones(len(self.names)) if self.notionals is None else self.notionals
        return sizes / sizes.sum()


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Market:
    """Par spreads of ISDA standard contracts on one day, names by tenors, with NaN for no quote.

    - `tenors`: years, or text such as "5Y".
    - `recovery`: one rate, or one for each name.
    - `portfolios`: a `Portfolio` for each index or basket that trades refer to.
    - `volatility`: Black's spread volatility by name or portfolio, for options that have none of their own.
    - `negative`: as in `bootstrap`. A name whose curve fails takes only its own trades with it.
    """

    today: datetime.date
    names: tuple[str, ...]
    tenors: tuple[str, ...]
    spreads: Float[np.ndarray, "names tenors"]
    discount: AbstractDiscount
    recovery: Float[np.ndarray, " names"]
    portfolios: dict[str, Portfolio]
    volatility: dict[str, float]
    negative: Negative
    _pillars: tuple[datetime.date, ...] = dataclasses.field(repr=False)

    def __init__(
        self,
        today: DateLike,
        names: Sequence[str],
        tenors: Sequence[str] | Numbers,
        spreads: Numbers,
        discount: AbstractDiscount,
        *,
        recovery: Numbers = 0.4,
        portfolios: Mapping[str, Portfolio] | None = None,
        volatility: Mapping[str, float] | None = None,
        negative: Negative = "error",
    ):
        day, labels, table = (
            as_date("today", today),
            _distinct("names", names),
            np.asarray(floats("spreads", spreads), float),
        )
        terms = tuple(t if isinstance(t, str) else tenor_label(t) for t in np.ravel(np.array(tenors, object)))
        if table.shape != (len(labels), len(terms)):
            raise InputError(f"spreads needs {len(labels)} names by {len(terms)} tenors, got shape {table.shape}")
        checked("spreads", np.where(np.isnan(table), 0.0, table), at_least=0)
        pillars = tuple(standard_maturity(day, term)[0] for term in terms)
        if list(pillars) != sorted(set(pillars)):
            raise InputError(f"tenors must increase, got {', '.join(terms)}")
        check_discount(discount)
        one_of("negative", negative, ("error", "floor", "allow"))
        rates = np.asarray(checked_recovery(recovery, max_ndim=1), float)
        common_shape(names=(len(labels),), recovery=rates.shape)
        for name, portfolio in (portfolios or {}).items():
            of_type(f"portfolio {name!r}", portfolio, Portfolio, "a Portfolio")
        vars(self).update(
            today=day,
            names=labels,
            tenors=terms,
            spreads=table,
            discount=discount,
            recovery=np.broadcast_to(rates, len(labels)),
            portfolios=dict(portfolios or {}),
            volatility={
                k: float(checked(f"the volatility of {k}", v, above=0, below=10)) for k, v in (volatility or {}).items()
            },
            negative=negative,
            _pillars=pillars,
        )

    @functools.cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    def _on(self, day: datetime.date) -> "Market":
        """The same quotes on a later day: for the same contracts, if they all still run."""
        pillars = self._pillars if self._pillars[0] > day else tuple(standard_maturity(day, t)[0] for t in self.tenors)
        return replaced(self, today=day, _pillars=pillars)

    def shifted(
        self,
        *,
        spread: Numbers = 0.0,
        scale: Numbers = 1.0,
        rate: float = 0.0,
        recovery: Numbers = 0.0,
        rho: float = 0.0,
        volatility: float = 0.0,
    ) -> "Market":
        """The market with spreads x `scale` + `spread` (floored at 0), and the other inputs raised.

        `spread` and `scale` broadcast against names by tenors. Correlations stay within 0 and 1. The
        volatility shift leaves an option's own volatility alone.
        """
        moves: Any = [np.asarray(checked("scale", scale, at_least=0)), np.asarray(checked("spread", spread))]
        if common_shape(spreads=self.spreads.shape, scale=moves[0].shape, spread=moves[1].shape) != self.spreads.shape:
            raise InputError("spread and scale must broadcast to names by tenors")
        change = float(checked("rho", rho, max_ndim=0))
        moved = Market(
            self.today,
            self.names,
            self.tenors,
            np.maximum(self.spreads * moves[0] + moves[1], 0.0),
            self.discount.shifted(rate),
            recovery=self.recovery + np.asarray(checked("recovery", recovery)),
            portfolios={
                k: p if p.rho is None else replaced(p, rho=np.clip(p.rho + change, 0, 1))
                for k, p in self.portfolios.items()
            },
            volatility={name: value + volatility for name, value in self.volatility.items()},
            negative=self.negative,
        )
        return replaced(moved, _pillars=self._pillars)
