"""Standard CDS, priced as grids of names by maturities."""

import datetime
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._calibration.curves.equations import LegWeights
from ..._core.compilation import compiled
from ..._market.convention import STANDARD
from ..._market.schedule import Schedule
from ..._market.swap_dates import Coupons
from ..holdings.holding import coupons_between
from ..marking.curves import Curves, to_order
from ..marking.directory import Currency, Directory
from ..marking.marked import MarkedMarket
from ..marking.moves import Rates
from ..padding import QUOTE_PIECES, filled, names_a_task, padded_schedule
from ..sharding import evaluated

_MATURITIES_A_TASK = 24


@compiled
def _grid_legs(task: tuple[Curves, Schedule, Rates], order: int) -> Float[Array, "orders rows 2 maturities names"]:
    """The value of 1 paid on default and the annuity, with their slopes in the rows of `Curves`."""
    curves, schedule, rates = task
    grid, still = schedule.cut(jnp.concatenate([curves.times, rates.kink_times()])), jnp.zeros(rates.weights.size)

    def weights(moves: Array) -> LegWeights:
        return LegWeights(grid, STANDARD, rates.at(moves), jnp.asarray(curves.times))

    def legs(distance: Array) -> Array:
        jets = curves.along(distance)
        hazards, moves = jets[:, 0].T, jets[:, 1:].transpose(1, 2, 0)
        if order == 0:
            return weights(still).legs(hazards)[None]
        value, slopes = weights(still).linearised(hazards)
        rows = sum(moves[:, k][:, None, None] * slopes[None, :, k] for k in range(len(hazards)))

        def discounting(seed: Array) -> Array:
            return jax.jvp(lambda moves: weights(moves).legs(hazards), (still,), (seed,))[1]

        own, by_rate = jnp.split(rows, [len(hazards) + 1])
        return jnp.concatenate([value[None], own, by_rate + jax.vmap(discounting)(jnp.eye(still.size))])

    return to_order(legs, order)


class _Block(NamedTuple):
    """A schedule and the names to price on it; the swaps that these serve, and each one's place in the grid."""

    schedule: Schedule
    names: np.ndarray
    served: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


class SwapGrid(NamedTuple):
    """The standard CDS of one currency: their places in the book, their curves' rows, and their terms.

    A maturity is a day number.
    """

    currency: Currency
    trades: Int[np.ndarray, " swaps"]
    rows: Int[np.ndarray, " swaps"]
    maturities: Int[np.ndarray, " swaps"]
    coupons: Float[np.ndarray, " swaps"]

    def values(
        self, marked: MarkedMarket
    ) -> tuple[Float[np.ndarray, "swaps orders rows"], Float[np.ndarray, " swaps"]]:
        """Per unit notional: the values with their slopes in the rows of `Curves`, and what a default today pays."""
        curves, rates = marked.curves[self.currency], marked.rate_moves[self.currency].rates
        # Swaps lie last in memory: NumPy is slow along a short axis.
        legs, accrued = np.empty((*curves.jets.shape[1:3], 2, self.trades.size)), np.empty(self.trades.size)
        by_size: dict[int, list[_Block]] = {}
        for block in self._blocks(marked.directory):
            by_size.setdefault(block.schedule.times.size, []).append(block)
        for blocks in by_size.values():
            tasks = ((curves.of(block.names), block.schedule, rates) for block in blocks)
            for block, grid in zip(blocks, evaluated(_grid_legs, tasks, marked.order), strict=True):
                cells = block.columns * grid.shape[-1] + block.rows
                legs[..., block.served] = grid.reshape(*grid.shape[:3], -1).take(cells, axis=-1)
                accrued[block.served] = block.schedule.accrued[block.columns]
        losses = 1 - marked.market.recovery[self.rows]
        values = losses * legs[:, :, 0] - self.coupons * legs[:, :, 1]
        if marked.order:
            values[:, 1 + curves.times.size] -= legs[:, 0, 0]  # a higher recovery also pays less
        return np.moveaxis(values, -1, 0), losses - self.coupons * accrued

    def _blocks(self, directory: Directory) -> Iterator[_Block]:
        today, size = directory.market.today, names_a_task(len(directory.labels))
        coupons = Coupons(directory.calendar(self.currency))
        days, columns = np.unique(self.maturities, return_inverse=True)
        for number, block in enumerate(filled(days, _MATURITIES_A_TASK)):
            maturities: Any = tuple(map(datetime.date.fromordinal, block.tolist()))
            schedule = padded_schedule(today, maturities, coupons, QUOTE_PIECES)
            (inside,) = np.nonzero(columns // _MATURITIES_A_TASK == number)
            names, rows = np.unique(self.rows[inside], return_inverse=True)
            for part, members in enumerate(filled(names, size)):
                own = rows // size == part
                served = inside[own]
                yield _Block(schedule, members, served, rows[own] % size, columns[served] % _MATURITIES_A_TASK)

    def cash(self, directory: Directory, until: datetime.date) -> Float[np.ndarray, " swaps"]:
        """What a unit of each receives as its value moves from today to a later day."""
        today, coupons = directory.market.today, Coupons(directory.calendar(self.currency))
        days, codes = np.unique(self.maturities, return_inverse=True)
        paid = [coupons_between(today, until, datetime.date.fromordinal(day), coupons) for day in days.tolist()]
        return -self.coupons * np.array(paid)[codes]
