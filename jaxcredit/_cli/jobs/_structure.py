"""The tranches of one index, and what the main job computes on them under one law."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._calibration.correlation.base import bootstrap_base_correlation
from ..._calibration.correlation.compound import compound_correlation
from ..._calibration.curves.bootstrap import bootstrap
from ..._calibration.curves.index import IndexMatch
from ..._calibration.fit.calibrate import calibrate
from ..._core.compilation import compiled
from ..._core.errors import InputError
from ..._core.table import Table
from ..._core.trees import replaced
from ..._instruments.portfolio.tranche import Tranche, tranche_label
from ..._instruments.swaps.index import CDSIndex
from ..._instruments.verbs import par_spread
from ..._io.readers.tranche_quotes import TrancheQuotes
from ..._market.discount import AbstractDiscount
from ..._market.hazard import HazardCurve
from ..._models.copulas.base_correlation import BaseCorrelation
from ..._models.copulas.factor_law import AbstractFactorLaw
from ..._models.copulas.levy_laws import CMYFactor, GammaFactor, IGFactor
from ..._models.copulas.one_factor import OneFactor
from ..._models.pools.loss_units import reachable
from ..._risk.pool_loss import PoolLoss, pool_loss
from ..._risk.tranche_risk import TrancheRisk, tranche_risk
from ..sections import Market

Rows = list[dict[str, Any]]


class Stripped(NamedTuple):
    """The curves, their par spreads, and the slope of their hazards when all quotes rise together."""

    curves: HazardCurve
    spreads: Float[Array, "names tenors"]
    move: Float[Array, "names tenors"]


@compiled
def _parallel_move(
    cds: Any, spreads: Array, discount: AbstractDiscount, quoted: Array | None, negative: Any
) -> Stripped:
    curves, slopes = jax.jvp(
        lambda s: bootstrap(cds, s, discount, quoted=quoted, negative=negative), (spreads,), (jnp.ones_like(spreads),)
    )
    return Stripped(curves, par_spread(cds, curves, discount), slopes.hazards)


@compiled
def _priced(
    tranches: Tranche, index: CDSIndex, model: Any, discount: AbstractDiscount, move: Array
) -> tuple[Array, Array, Array]:
    """Par spreads, upfronts, and the index notionals that offset a move of the hazards."""

    def values(hazards: Array) -> tuple[Array, Any]:
        pool = replaced(model.pool, curves=replaced(model.pool.curves, hazards=hazards))._for_one_tangent()
        legs = tranches.legs(replaced(model, pool=pool), discount)
        return jnp.append(
            legs.present_value(tranches.coupon), index.legs(pool, discount).present_value(index.coupon)
        ), legs

    _, slopes, legs = jax.jvp(values, (model.pool.curves.hazards,), (move,), has_aux=True)
    return legs.par_spread(), legs.upfront(tranches.coupon), slopes[:-1] / slopes[-1]


def sharing_programs(laws: list[AbstractFactorLaw]) -> list[AbstractFactorLaw]:
    """Gamma and IG are CMY laws, with Y at 0 and 1/2. Beside a CMY law they take that form, to compile once."""

    def as_cmy(law: AbstractFactorLaw) -> AbstractFactorLaw:
        if isinstance(law, IGFactor) and law.a >= 0.03:
            return CMYFactor(float(law.a) / math.sqrt(2 * math.pi), 0.5)
        return CMYFactor(law.a, 1e-9) if isinstance(law, GammaFactor) else law

    return list(map(as_cmy, laws)) if any(isinstance(law, CMYFactor) for law in laws) else laws


class Structure:
    """Quoted tranches on a pool that has been matched to its index."""

    def __init__(self, market: Market, quotes: TrancheQuotes, index: CDSIndex, match: IndexMatch):
        self.market, self.quotes, self.index, self.match = market, quotes, index, match
        self.tranches = self._contract(quotes.attach, quotes.detach, quotes.coupon)
        self.labels = [tranche_label(*strikes) for strikes in zip(quotes.attach, quotes.detach, strict=True)]
        self._implied = int(np.sum(reachable(quotes.detach, match.pool._ceiling("loss"))))
        if not self._implied:
            raise InputError(
                "no quoted tranche detaches below the pool's largest loss, so there is no correlation to imply"
            )

    @functools.cached_property
    def stripped(self) -> Stripped:
        market = self.market
        terms: Any = (market.cds, np.nan_to_num(market.quotes.spreads), market.discount, market.quoted, market.negative)
        return _parallel_move(*terms)

    def _contract(self, attach: Any, detach: Any, coupon: Any = 0.0) -> Tranche:
        return Tranche(attach, detach, self.index.schedule, coupon=coupon, convention=self.index.convention)

    def summary(self) -> Table:
        quotes = self.market.quotes
        columns = {
            "names": [len(quotes.names)],
            "maturity_years": [float(self.index.maturity)],
            "survival_exponent": [self.match.exponent],
            "worst_curve_error_bp": [1e4 * np.nanmax(np.abs(np.asarray(self.stripped.spreads) - quotes.spreads))],
        }
        return Table(columns, title="Pool", formats=dict.fromkeys(columns, ".4f"))

    def base_correlation(self, law: AbstractFactorLaw, **options: Any) -> BaseCorrelation:
        quotes, count = self.quotes, self._implied
        tranches = self._contract(quotes.attach[:count], quotes.detach[:count], quotes.coupon[:count])
        return bootstrap_base_correlation(
            self.match.pool, law, tranches, quotes.quotes[:count], self.market.discount, **options
        )

    def _against_quotes(self, model_quotes: np.ndarray) -> Rows:
        rows = []
        for label, coupon, quote, value in zip(
            self.labels, self.quotes.coupon, self.quotes.quotes, model_quotes, strict=True
        ):
            figures = {"upfront_pct": 100 * quote, "coupon_bp": 1e4 * coupon} if coupon else {"spread_bp": 1e4 * quote}
            blank = dict.fromkeys(("upfront_pct", "coupon_bp", "spread_bp"))
            rows.append({"tranche": label, **blank, **figures, "error_bp": 1e4 * (value - quote)})
        return rows

    def repriced(self, curve: BaseCorrelation) -> Rows:
        tranches, model = self.tranches.bind(curve)
        move = np.asarray(self.stripped.move) * float(self.match.exponent)
        spreads, upfronts, hedges = map(np.asarray, _priced(tranches, self.index, model, self.market.discount, move))
        rhos = [*np.asarray(curve.rhos), *[None] * (len(self.labels) - self._implied)]
        rows = self._against_quotes(np.where(self.quotes.coupon > 0, upfronts, spreads))
        return [
            {**row, "base_correlation": rho, "index_hedge": hedge, "equity_hedge": hedges[0] / hedge if hedge else None}
            for row, rho, hedge in zip(rows, rhos, hedges, strict=True)
        ]

    def risk(self, curve: BaseCorrelation) -> TrancheRisk:
        market = self.market
        return tranche_risk(
            self.tranches,
            curve,
            market.discount,
            cds=market.cds,
            spreads=market.quotes.spreads,
            exponent=self.match.exponent,
            index=self.index,
            quoted=market.quoted,
            negative=market.negative,
        )

    def loss(self, curve: BaseCorrelation) -> PoolLoss:
        """The loss at maturity, at the curve's first correlation."""
        model = OneFactor(curve.pool, curve.law, np.asarray(curve.rhos)[0])
        return pool_loss(model, self.index.maturity, steps=None if np.ndim(self.market.recovery) == 0 else 125)

    def compound(self, law: AbstractFactorLaw) -> Rows:
        roots = compound_correlation(self.match.pool, law, self.tranches, self.quotes.quotes, self.market.discount)
        columns = (np.asarray(x) for x in (roots.count, roots.lower, roots.upper))
        return [
            {"tranche": t, "roots": n, "lower": a, "upper": b} for t, n, a, b in zip(self.labels, *columns, strict=True)
        ]

    def global_fit(self, law: AbstractFactorLaw, rho: float) -> Rows:
        """Least squares in relative errors, since the quotes differ by orders of magnitude."""
        quotes = self.quotes.quotes
        weights = 1 / np.maximum(np.abs(quotes), 1e-3) ** 2
        fit = calibrate(
            OneFactor(self.match.pool, law, rho), self.tranches, quotes, self.market.discount, weights=weights
        )
        shape = ", ".join(f"{name} = {float(value):.4g}" for name, value in vars(fit.model.law).items())
        fitted = {"rho": fit.model.rho, "shape": shape, "converged": fit.converged}
        return [row | fitted for row in self._against_quotes(quotes + np.asarray(fit.residuals))]

    def spreads(self, strikes: list[tuple[float, float]], curve: BaseCorrelation) -> Float[np.ndarray, " tranches"]:
        return np.asarray(par_spread(self._contract(*np.transpose(strikes)), curve, self.market.discount))
