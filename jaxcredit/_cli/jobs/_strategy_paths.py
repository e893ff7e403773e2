"""The value paths of a CPPI or a CPDO, as their jobs draw them."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from matplotlib.figure import Figure

from ..._deals.strategies.strategy import AbstractStrategy, DealHistory, drawn_values
from ._fans import Fan, spaced

_MOST_DATES = 61


def shown_values(key: PRNGKeyArray, size: int, deal: AbstractStrategy, *inputs: Any) -> Float[Array, "paths dates"]:
    values = drawn_values(key, size, deal, *inputs)
    return values[:, spaced(values.shape[1], _MOST_DATES)]


def value_figure(fan: Fan, history: DealHistory, unit: str, level: str) -> Figure:
    """`level` is the name of the history's."""
    shown = spaced(history.times.size, _MOST_DATES)
    return fan.figure(np.asarray(history.times)[shown], unit, **{level: np.asarray(history.level)[shown]})
