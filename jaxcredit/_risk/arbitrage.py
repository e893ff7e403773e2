"""A scan of thin tranches for the arbitrage that base correlation can imply."""

import warnings
from typing import Any

import numpy as np

from .._core.checks import Numbers, checked, increasing, of_type
from .._core.errors import ArbitrageWarning, InputError
from .._core.precision import epsilon
from .._core.table import Table
from .._instruments.portfolio.planned_tranche import tranche_label
from .._models.copulas.base_correlation import BaseCorrelation


def arbitrage_check(model: BaseCorrelation, t: Numbers, *, strikes: Numbers | None = None) -> Table:
    """The thin tranches whose expected losses no joint law could give; warns if there are any.

    Tranches lie between `strikes` (default: every 0.5% up to the curve's last point) and are
    read at the increasing times `t`. A loss must lie within the notional, must not fall with
    time, and must not exceed that of the tranche below. Each row gives the worst breach of one
    rule by one tranche, as a share of its notional.
    """
    of_type("model", model, BaseCorrelation, "a BaseCorrelation")
    if model.rhos.ndim > 1:
        raise InputError("check one base correlation curve at a time")
    times = np.asarray(increasing("t", np.atleast_1d(checked("t", t, above=0))))  # type: ignore[arg-type]
    if strikes is None:
        strikes = np.linspace(0, float(model.strikes[-1]), max(round(float(model.strikes[-1]) / 0.005), 2) + 1)
    edges = np.asarray(increasing("strikes", checked("strikes", strikes, at_least=0, at_most=1)))
    losses = np.diff(np.asarray(model.capped_loss(times, edges)), axis=1) / np.diff(edges)
    breaches = {
        "negative expected loss": -losses,
        "expected loss above the notional": losses - 1,
        "expected loss falls with time": -np.diff(losses, axis=0, prepend=losses[:1]),
        "riskier than the tranche below": np.diff(losses, axis=1, prepend=losses[:, :1]),
    }
    rows: list[tuple[Any, ...]] = [
        (tranche_label(edges[k], edges[k + 1]), fault, times[size[:, k].argmax()], size[:, k].max())
        for k in range(edges.size - 1)
        for fault, size in breaches.items()
        if size[:, k].max() > max(1e-6, 1e4 * epsilon())
    ]
    if rows:
        label, fault, time, size = max(rows, key=lambda row: row[-1])
        warnings.warn(
            f"the base correlation curve implies arbitrage in {len({row[0] for row in rows})} thin tranches; "
            f"the worst is {label} at {time:g} years: {fault}, by {size:.4%} of its notional",
            ArbitrageWarning,
            stacklevel=2,
        )
    columns = {name: [row[i] for row in rows] for i, name in enumerate(("tranche", "fault", "years", "size"))}
    return Table(columns, title="Arbitrage in thin tranches", formats={"size": ".6f"})
