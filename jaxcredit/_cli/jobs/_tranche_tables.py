"""The rows that the tranche job reports for one factor law."""

from typing import Any

import jax
import numpy as np

from ..._calibration.correlation.compound import compound_correlation
from ..._calibration.fit.calibrate import calibrate
from ..._instruments.portfolio.planned_tranche import tranche_label
from ..._instruments.portfolio.tranche import Tranche
from ..._instruments.verbs import par_spread
from ..._io.readers.quotes import Quotes
from ..._market.dates import tenor_label
from ..._models.copulas.base_correlation import BaseCorrelation
from ..._models.copulas.factor_law import AbstractFactorLaw
from ..._models.copulas.one_factor import OneFactor
from ..._risk.capital_structure import CapitalStructure
from ..._risk.hedge_ratios import hedge_ratio
from ..._risk.tranche_risk import TrancheRisk

Rows = list[dict[str, Any]]


class TrancheRows:
    def __init__(self, structure: CapitalStructure):
        self.structure, self.contract = structure, structure.tranches.contract
        self.quotes = np.asarray(structure.tranches.quotes)
        self.labels = list(map(tranche_label, self.contract.attach.tolist(), self.contract.detach.tolist()))

    def against_quotes(self, model_quotes: np.ndarray) -> Rows:
        rows = []
        for label, coupon, quote, value in zip(
            self.labels, self.contract.coupon, self.quotes, model_quotes, strict=True
        ):
            figures = {"upfront_pct": 100 * quote, "coupon_bp": 1e4 * coupon} if coupon else {"spread_bp": 1e4 * quote}
            blank = dict.fromkeys(("upfront_pct", "coupon_bp", "spread_bp"))
            rows.append({"tranche": label, **blank, **figures, "error_bp": 1e4 * (value - quote)})
        return rows

    def repriced(self, curve: BaseCorrelation) -> Rows:
        quotes, hedges = self.structure.repriced(curve)
        rhos, rows = np.asarray(curve.rhos), self.against_quotes(quotes)
        for k, (row, hedge) in enumerate(zip(rows, hedges, strict=True)):
            row["base_correlation"] = rhos[k] if k < rhos.size else None
            row["index_hedge"] = hedge
            row["equity_hedge"] = hedge_ratio(hedges[0], hedge) if hedge else None
        return rows

    def compound(self, law: AbstractFactorLaw) -> Rows:
        roots = compound_correlation(self.structure.pool, law, self.contract, self.quotes, self.structure.discount)
        columns = zip(self.labels, *map(np.asarray, (roots.count, roots.lower, roots.upper)), strict=True)
        return [dict(zip(("tranche", "roots", "lower", "upper"), row, strict=True)) for row in columns]

    def global_fit(self, law: AbstractFactorLaw, rho: float) -> Rows:
        """Least squares in relative errors, since the quotes differ by orders of magnitude."""
        weights, start = 1 / np.maximum(np.abs(self.quotes), 1e-3) ** 2, OneFactor(self.structure.pool, law, rho)
        fit = calibrate(start, self.contract, self.quotes, self.structure.discount, weights=weights)
        parameters = jax.tree.leaves_with_path(fit.model.law)
        shape = ", ".join(f"{path[-1].name} = {float(value):.4g}" for path, value in parameters)
        fitted = {"rho": fit.model.rho, "shape": shape, "converged": fit.converged}
        return [row | fitted for row in self.against_quotes(self.quotes + np.asarray(fit.residuals))]

    def tranchelets(self, strikes: list[tuple[float, float]], curve: BaseCorrelation) -> Rows:
        attach, detach = np.transpose(strikes)
        others = Tranche(attach, detach, self.contract.schedule, convention=self.contract.convention)
        spreads = np.asarray(par_spread(others, curve, self.structure.discount))
        return [
            {"tranche": tranche_label(*pair), "spread_bp": 1e4 * spread}
            for pair, spread in zip(strikes, spreads, strict=True)
        ]

    def totals(self, risk: TrancheRisk) -> Rows:
        columns = {
            "spread_delta_bp": np.asarray(risk.spread_delta).sum(axis=(1, 2)),
            "index_delta_bp": np.asarray(risk.index_delta),
            "correlation_delta_bp": 100 * np.asarray(risk.correlation_delta).sum(axis=1),
            "recovery_delta_bp": 100 * np.asarray(risk.recovery_delta),
            "rate_delta_bp": np.asarray(risk.rate_delta),
        }
        return [{"tranche": label, **{key: x[k] for key, x in columns.items()}} for k, label in enumerate(self.labels)]

    def deltas(self, risk: TrancheRisk, names: Quotes) -> Rows:
        deltas, hedges = np.asarray(risk.spread_delta), np.asarray(risk.name_hedge)
        tenors = [f"{tenor_label(years)}_delta_bp" for years in names.tenors]
        return [
            {"tranche": label, "name": name, **dict(zip(tenors, deltas[k, i], strict=True)), "name_hedge": hedges[k, i]}
            for k, label in enumerate(self.labels)
            for i, name in enumerate(names.names)
        ]
