"""The figures of a book's report."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.table import Table
from ..._io.plots import axes, finished, label

_SHOWN = 10


def extremes(names: Sequence[str], values: Any, unit: str) -> Any:
    """Bars of the lowest and the highest."""
    order = np.argsort(np.nan_to_num(values))
    shown = order if len(order) <= 2 * _SHOWN else np.append(order[:_SHOWN], order[-_SHOWN:])
    ax = axes(None, unit, "")
    amounts = np.asarray(values)[shown]
    ax.barh(range(len(shown)), amounts, color=np.where(amounts < 0, "tab:red", "tab:green"))
    ax.set_yticks(range(len(shown)), [label(names[k]) for k in shown], fontsize="x-small")
    return finished(ax)


def past_days(profits: Sequence[float], at_risk: Table, unit: str) -> Any:
    """The profits from the worst to the best, with a line at each value at risk."""
    ax = axes(None, "past days, from the worst", unit)
    ax.bar(np.arange(len(profits)) + 1, np.sort(profits), width=0.8 if len(profits) < 100 else 1.0)
    ax.locator_params(axis="x", integer=True)
    for k, row in enumerate(at_risk.rows(), 1):
        text = f"value at risk\nat {row['confidence_pct']:g}%"
        ax.axhline(-row["value_at_risk"], color=f"C{k}", linestyle="--", linewidth=1, label=text)
    return finished(ax)


def waterfall(causes: dict[str, float], unit: str) -> Any:
    """Each cause starts where the one before ends, and the whole profit comes last."""
    parts = {name.replace("_", " "): amount for name, amount in causes.items() if name != "pnl"}
    amounts = np.array([*parts.values(), causes["pnl"]])
    starts = np.append(np.cumsum(amounts[:-1]) - amounts[:-1], 0.0)
    colours = [*np.where(amounts[:-1] < 0, "tab:red", "tab:green"), "tab:blue"]
    ax = axes(None, unit, "")
    ax.use_sticky_edges = False
    ax.barh(range(amounts.size), amounts, left=starts, color=colours)
    ax.set_yticks(range(amounts.size), [*parts, "total"])
    ax.invert_yaxis()
    figures = ax.secondary_yaxis("right")
    figures.set_yticks(range(amounts.size), [f"{amount:z,.0f}" for amount in amounts], fontsize="small")
    figures.tick_params(length=0)
    figures.spines["right"].set_visible(False)
    return finished(ax)
