"""The slopes of one contract, and those of a whole book."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..holdings.contracts import Item
from .programs import Variables


class UnitSlopes(NamedTuple):
    """Per unit notional. The second entry of the `orders` axis is the slope of the first along the path.

    `marks` are those of the contract's portfolio. `mark_quotes` is the slope in the quote behind each mark,
    and is zero while the marks are held.
    """

    quotes: Float[np.ndarray, "orders names tenors"]
    recovery: Float[np.ndarray, "orders names"]
    rates: Float[np.ndarray, "orders moves"]
    volatility: Float[np.ndarray, " orders"]
    marks: Float[np.ndarray, "orders marks"]
    mark_quotes: Float[np.ndarray, "orders marks"]

    @classmethod
    def of(cls, item: Item, slopes: Variables) -> "UnitSlopes":
        """Of the live names, from what a program gives."""
        live, levels = item.inputs.live > 0, slopes.levels
        marks = np.concatenate([levels.exponents, levels.rho], axis=1) @ item.mark_weights
        quotes, recovery, rates = map(np.asarray, (slopes.quotes, slopes.recovery, slopes.rates))
        return cls(quotes[:, live], recovery[:, live], rates, levels.volatility, marks, np.zeros_like(marks))


class BookSlopes(NamedTuple):
    """In the reporting currency. A trade's `rates` are the moves of its own currency, padded with zeros."""

    quotes: Float[np.ndarray, "pairs orders tenors"]
    recovery: Float[np.ndarray, "pairs orders"]
    rates: Float[np.ndarray, "trades orders moves"]
    volatility: Float[np.ndarray, "trades orders"]

    @classmethod
    def zeros(cls, pairs: int, trades: int, order: int, tenors: int, moves: int) -> "BookSlopes":
        shapes = (pairs, order, tenors), (pairs, order), (trades, order, moves), (trades, order)
        return cls(*(np.zeros(shape, order="F") for shape in shapes))

    def fill(self, pairs: slice, trades: list[int], sizes: Float[np.ndarray, " trades"], unit: UnitSlopes) -> None:
        """Enter the trades of one holding."""
        for target, by_name in ((self.quotes, unit.quotes), (self.recovery, unit.recovery)):
            target[pairs] = np.multiply.outer(sizes, by_name.swapaxes(0, 1)).reshape(-1, *target.shape[1:])
        self.rates[trades, :, : unit.rates.shape[1]] = np.multiply.outer(sizes, unit.rates)
        self.volatility[trades] = np.multiply.outer(sizes, unit.volatility)


def summed(
    index: Int[np.ndarray, " n"], values: Float[np.ndarray, "n *rest"], size: int
) -> Float[np.ndarray, "size *rest"]:
    """The sum of the rows that have each index."""
    columns = values.reshape(len(index), int(np.prod(values.shape[1:]))).T
    sums = np.array([np.bincount(index, column, size) for column in columns], float)
    return sums.T.reshape(size, *values.shape[1:])
