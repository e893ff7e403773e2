"""The figures of a book's report."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._io.plots import axes, finished, label

_SHOWN = 10


def extremes(names: Sequence[str], values: Any, unit: str) -> Any:
    """Bars of the lowest and the highest."""
    order = np.argsort(np.nan_to_num(values))
    shown = order if len(order) <= 2 * _SHOWN else np.append(order[:_SHOWN], order[-_SHOWN:])
    ax = axes(None, unit, "")
    ax.barh(range(len(shown)), np.asarray(values)[shown])
    ax.set_yticks(range(len(shown)), [label(names[k]) for k in shown], fontsize="x-small")
    return finished(ax)


def waterfall(causes: dict[str, float]) -> Any:
    """Each cause starts where the one before ends, and the whole profit comes last."""
    parts = {name.replace("_", " "): amount for name, amount in causes.items() if name != "pnl"}
    amounts = np.array([*parts.values(), causes["pnl"]])
    starts = np.append(np.cumsum(amounts[:-1]) - amounts[:-1], 0.0)
    colours = [*np.where(amounts[:-1] < 0, "tab:red", "tab:green"), "tab:blue"]
    ax = axes(None, "profit", "")
    ax.use_sticky_edges = False
    ax.barh(range(amounts.size), amounts, left=starts, color=colours)
    ax.set_yticks(range(amounts.size), [*parts, "total"])
    ax.invert_yaxis()
    return finished(ax)
