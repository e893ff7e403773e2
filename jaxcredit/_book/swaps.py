"""CDS and indices, as positions in one name to one maturity, priced as grids of names by maturities."""

import datetime
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._calibration.curves.equations import LegWeights
from .._core.compilation import compiled
from .._market.convention import STANDARD
from .curves import RATE, RECOVERY, Curves, Direction, filled, names_a_task, padded_schedule, to_order
from .market import Market
from .sharding import evaluated

_MATURITIES_A_TASK = 24
_PIECES = (64, 160, 448)


class Positions(NamedTuple):
    """Each is `weight` of a trade's notional. A maturity is a day number."""

    trade: Int[np.ndarray, " positions"]
    name: Int[np.ndarray, " positions"]
    maturity: Int[np.ndarray, " positions"]
    weight: Float[np.ndarray, " positions"]


@compiled
def _grid_legs(task: tuple[Any, ...], order: int) -> Float[Array, "orders rows 2 maturities names"]:
    """The value of 1 paid on default and the annuity, with their slopes in the rows of `Curves`."""
    curves, schedule, rates = task
    grid, zero = schedule.cut(jnp.concatenate([curves.times, rates.kink_times()])), jnp.zeros(())

    def legs(along: Array) -> Array:
        jets = curves.jets[:, 0] + along * curves.jets[:, 1] if order == 2 else curves.jets[:, 0]
        hazards, moves = jets[:, 0].T, jets[:, 1:].transpose(1, 2, 0)

        def weights(shift: Array) -> LegWeights:
            return LegWeights(grid, STANDARD, rates.shifted(shift), curves.times)

        if order == 0:
            return weights(zero).legs(hazards)[None]
        value, slopes = weights(zero).linearised(hazards)
        rows = [sum(move[k][None, None] * slopes[:, k] for k in range(len(hazards))) for move in moves]
        rows[len(hazards) + RATE] += jax.jvp(lambda shift: weights(shift).legs(hazards), (zero,), (zero + 1,))[1]
        return jnp.stack([value, *rows])

    return to_order(legs, order)


def _blocks(held: Positions, market: Market) -> Iterator[tuple[Any, np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """A schedule and names to price, the positions that these serve, and each one's place in the grid."""
    today, size = market.today, names_a_task(market)
    days, columns = np.unique(held.maturity, return_inverse=True)
    for number, block in enumerate(filled(days, _MATURITIES_A_TASK)):
        schedule = padded_schedule(today, tuple(map(datetime.date.fromordinal, block.tolist())), _PIECES)
        (inside,) = np.nonzero(columns // _MATURITIES_A_TASK == number)
        names, rows = np.unique(held.name[inside], return_inverse=True)
        for part, members in enumerate(filled(names, size)):
            own = rows // size == part
            yield schedule, members, inside[own], rows[own] % size, columns[inside[own]] % _MATURITIES_A_TASK


def swap_values(
    held: Positions,
    coupons: Float[np.ndarray, " positions"],
    market: Market,
    curves: Curves,
    direction: Direction,
    order: int,
) -> tuple[Float[np.ndarray, "positions orders rows"], Float[np.ndarray, " positions"]]:
    """Per unit notional: the values with their slopes, and what a default today would pay."""
    # Positions lie last in memory: NumPy is slow along a short axis.
    legs, accrued = np.empty((*curves.jets.shape[1:3], 2, len(coupons))), np.empty(len(coupons))
    by_size: dict[int, list[Any]] = {}
    for block in _blocks(held, market):
        by_size.setdefault(block[0].times.size, []).append(block)
    for blocks in by_size.values():
        tasks = ((curves.of(members), schedule, direction.rates) for schedule, members, *_ in blocks)
        for (schedule, _, served, rows, columns), grid in zip(blocks, evaluated(_grid_legs, tasks, order), strict=True):
            legs[..., served] = grid.reshape(*grid.shape[:3], -1).take(columns * grid.shape[-1] + rows, axis=-1)
            accrued[served] = schedule.accrued[columns]
    losses = 1 - market.recovery[held.name]
    values = losses * legs[:, :, 0] - coupons * legs[:, :, 1]
    if order:
        values[:, 1 + curves.times.size + RECOVERY] -= direction.recovery[held.name] * legs[:, 0, 0]
    return np.moveaxis(values, -1, 0), losses - coupons * accrued
