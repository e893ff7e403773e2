"""One joint law for all tranches, as the tranche job reports it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..._calibration.fit.calibrate import calibrate, model_quotes
from ..._core.table import Table
from ..._instruments.portfolio.planned_tranche import tranche_label
from ..._instruments.portfolio.tranche import Tranche
from ..._io.plots import logarithmic, plot_lines
from ..._models.copulas.base_correlation import BaseCorrelation
from ..._models.copulas.implied import ImpliedFactor
from ..._models.copulas.one_factor import OneFactor
from ._tranche_tables import TrancheRows

_LABEL = "Implied"
_START_RHO = 0.3
_THIN = 0.01
_MOST_THIN = 35


class ImpliedReport(NamedTuple):
    tables: dict[str, Table]
    figures: dict[str, Figure]
    answer: str


def implied_report(rows: TrancheRows, curves: Mapping[str, BaseCorrelation]) -> ImpliedReport:
    """Fit the tranches that have a base correlation. The pool's expected loss then leaves the last no freedom."""
    structure, contract, count = rows.structure, rows.contract, next(iter(curves.values())).strikes.size
    attach, detach, coupon = (np.asarray(x)[:count] for x in (contract.attach, contract.detach, contract.coupon))
    lower = Tranche(attach, detach, contract.schedule, coupon=coupon, convention=contract.convention)
    law = ImpliedFactor()
    fit = calibrate(OneFactor(structure.pool, law, _START_RHO), lower, rows.quotes[:count], structure.discount)
    model, law = fit.model, fit.model.law  # type: ignore[assignment]

    repriced = rows.against_quotes(np.asarray(model_quotes(*contract.bind(model), structure.discount)))
    repriced = [row | {"fitted": k < count} for k, row in enumerate(repriced)]
    formats = {"upfront_pct": ".4f", "coupon_bp": ".0f", "spread_bp": ".3f", "error_bp": ".3f"}

    edges = np.linspace(0, detach[-1], min(max(round(detach[-1] / _THIN), 2), _MOST_THIN) + 1)
    losses = {
        name: 100 * np.diff(np.asarray(one.capped_loss(structure.index.maturity, edges))) / np.diff(edges)
        for name, one in {_LABEL: model, **curves}.items()
    }
    thin = {"tranche": list(map(tranche_label, edges[:-1].tolist(), edges[1:].tolist())), **losses}
    coefficients = np.asarray(law.coefficients)
    parameters = {
        "parameter": ["rho", *(f"coefficients[{k}]" for k in range(coefficients.size))],
        "value": [float(model.rho), *coefficients.tolist()],
    }
    tables = {
        "implied": Table.from_rows(repriced, title="One implied law for all tranches", formats=formats),
        "thin_tranches": Table(
            thin, title="Expected loss of thin tranches at maturity, %", formats=dict.fromkeys(losses, ".3f")
        ),
        "implied_law": Table(parameters, title="Parameters of the implied law", formats={"value": ".6f"}),
    }
    middles = 50 * (edges[1:] + edges[:-1])
    figures = {
        "The implied law of the common factor": _plot_law(law),
        "Thin tranches under the implied law and under base correlation": plot_lines(
            middles, losses, "middle of the tranche, %", "expected loss at maturity, %"
        ),
    }
    worst = 1e4 * np.abs(np.asarray(fit.residuals)).max()
    answer = (
        f"One implied law, at a correlation of {float(model.rho):.1%}, reprices {count} tranches within {worst:.2f} bp."
    )
    return ImpliedReport(tables, figures, answer)


def _plot_law(law: ImpliedFactor) -> Figure:
    y = np.linspace(-8, 4, 481)
    densities = {_LABEL: np.asarray(law.density(y)), "Gaussian": np.exp(-(y**2) / 2) / math.sqrt(2 * math.pi)}
    figure = plot_lines(y, densities, "common factor; low is bad", "density", marker="")
    figure.axes[0].set_ylim(1e-5, 3)
    logarithmic(figure.axes[0])
    return figure
