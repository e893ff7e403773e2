"""Each name's hazards as a local expansion in the market's inputs.

Pricers differentiate this expansion and not the bootstrap, which therefore runs once for a whole book.
"""

import datetime
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._calibration.curves.bootstrap import failure_message
from .._calibration.curves.strip import strip
from .._core.compilation import compiled
from .._core.trees import replaced
from .._instruments.swaps.cds import CDS
from .._market.discount import AbstractDiscount, FlatDiscount
from .._market.hazard import HazardCurve
from .._market.schedule import Schedule, standard_schedule
from .market import Market
from .sharding import evaluated

RECOVERY, RATE, RHO, VOLATILITY = range(4)
"""The inputs other than spreads, each of which moves in one direction."""


@final
class Rates(AbstractDiscount):
    """The curve `base`, moved by `weight` x (`toward` - `keep` x `base`) in its zero rates."""

    base: AbstractDiscount
    toward: AbstractDiscount
    keep: Float[Array | np.ndarray, ""]
    weight: Float[Array | np.ndarray, ""]

    def shifted(self, shift: Float[ArrayLike, ""]) -> Self:
        return replaced(self, weight=self.weight + shift)

    def integrated_rate(self, t: Float[Array, "*times"]) -> Float[Array, "*times"]:
        return (
            self.base.integrated_rate(t) * (1 - self.weight * self.keep) + self.toward.integrated_rate(t) * self.weight
        )

    def kink_times(self) -> Float[Array, " n"]:
        return jnp.concatenate([self.base.kink_times(), self.toward.kink_times()])


class Direction(NamedTuple):
    """How each input moves. Second derivatives are taken along `spreads`."""

    spreads: Float[np.ndarray, "names tenors"]
    recovery: Float[np.ndarray, " names"]
    rates: Rates
    rho: Callable[[str], Any]
    volatility: Callable[[str, bool], float]
    """Of a reference, and whether the option has a volatility of its own."""


def parallel(market: Market) -> Direction:
    """Everything rises by 1."""
    rates = Rates(market.discount, FlatDiscount(1.0), np.zeros(()), np.zeros(()))
    return Direction(np.ones(market.spreads.shape), np.ones(len(market.names)), rates, lambda _: 1.0, lambda *_: 1.0)


class Curves(NamedTuple):
    """Row 0 of a name's `jets` is its hazards, and the others their slopes in each quote, recovery and rates.

    At order 2 the second entry of the first axis holds the slope of all that along the spread direction.
    """

    jets: Float[Array, "*names orders rows tenors"]
    times: Float[Array, " tenors"]

    def of(self, names: Any) -> "Curves":
        return Curves(self.jets[names], self.times)

    def at(
        self, quotes: Float[Array, "names tenors"], shifts: Float[Array, " 4"], along: Float[Array, ""]
    ) -> HazardCurve:
        jets = self.jets[:, 0] + along * self.jets[:, 1] if self.jets.shape[1] > 1 else self.jets[:, 0]
        hazards = jets[:, 0]
        if jets.shape[1] > 1:
            moves = jnp.concatenate([quotes, jnp.broadcast_to(shifts[:2], (len(quotes), 2))], axis=1)
            hazards += (moves[:, :, None] * jets[:, 1:]).sum(axis=1)
        return replaced(object.__new__(HazardCurve), times=self.times, hazards=hazards)


def to_order(function: Callable[[Array], Any], order: int) -> Any:
    """The function at 0, and at order 2 its slope there, stacked on a new first axis."""
    zero = jnp.zeros(())
    parts = jax.jvp(function, (zero,), (zero + 1,)) if order == 2 else [function(zero)]
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *parts)


@functools.lru_cache(maxsize=4096)
def padded_schedule(
    today: datetime.date, maturity: datetime.date | tuple[datetime.date, ...], sizes: tuple[int, ...]
) -> Schedule:
    """A standard schedule in one of a few sizes, so that other days and maturities share its programs."""
    return standard_schedule(today, maturity, None).padded(sizes)


def names_a_task(market: Market) -> int:
    """A call costs about as much as a hundred names, so a large market takes larger blocks."""
    return 128 if len(market.names) <= 256 else 512


def filled(indices: np.ndarray, size: int) -> list[np.ndarray]:
    """The indices in blocks of one size; the last repeats its last index."""
    return list(np.pad(indices, (0, -len(indices) % size), mode="edge").reshape(-1, size))


@compiled
def _expanded(task: tuple[Any, ...], negative: Any, order: int) -> Float[Array, "names orders rows tenors"]:
    cds, spreads, quoted, rates, spread_moves, recovery_moves = task
    tenors = spreads.shape[1]

    def hazards(quotes: Array, recovery: Array, rate: Array) -> Array:
        moved = replaced(cds, recovery=cds.recovery + recovery * recovery_moves)
        return strip(moved, quotes, rates.shifted(rate), quoted, "spreads", negative)[0].hazards

    def jets(along: Array) -> Float[Array, "rows names tenors"]:
        quotes, zero = spreads + along * spread_moves, jnp.zeros(())
        if order == 0:
            return hazards(quotes, zero, zero)[None]
        # Only the rate moves the legs' weights, so its tangent is kept out of the batch of the others.
        value, linear = jax.linearize(hazards, quotes, zero, zero)
        seeds = np.eye(tenors + 1)
        slopes = jax.vmap(lambda seed: linear(jnp.broadcast_to(seed[:-1], quotes.shape), seed[-1], zero))(seeds)
        return jnp.concatenate([value[None], slopes, linear(jnp.zeros_like(quotes), zero, zero + 1)[None]])

    return jnp.moveaxis(to_order(jets, order), 2, 0)


def _tasks(market: Market, direction: Direction, names: np.ndarray) -> list[tuple[Any, ...]]:
    cds, quoted = CDS(padded_schedule(market.today, market._pillars, (64, 160))), ~np.isnan(market.spreads)
    spreads = np.nan_to_num(market.spreads)
    return [
        (
            replaced(cds, recovery=market.recovery[rows, None]),
            spreads[rows],
            quoted[rows],
            direction.rates,
            direction.spreads[rows],
            direction.recovery[rows, None],
        )
        for rows in filled(names, names_a_task(market))
    ]


def expanded_curves(market: Market, direction: Direction, order: int) -> Curves:
    """NaN for a name that cannot be stripped."""
    tasks = _tasks(market, direction, np.arange(len(market.names)))
    jets: Any = np.concatenate(list(evaluated(_expanded, tasks, market.negative, order)))
    return Curves(jets[: len(market.names)], tasks[0][0].maturity)


def curve_faults(market: Market, names: np.ndarray) -> dict[int, str]:
    """Why each of the names cannot be stripped."""
    tasks = _tasks(market, parallel(market), names)
    status = np.concatenate(
        [strip(cds, s, rates, quoted, "spreads", market.negative)[1] for cds, s, quoted, rates, *_ in tasks]
    )
    faults = {}
    for name, codes in zip(names.tolist(), status, strict=False):
        k = int(np.argmax(codes != 0))
        faults[name] = failure_message(
            market.tenors[k], market.names[name], "spreads", market.spreads[name, k], int(codes[k])
        )
        if np.isnan(market.spreads[name]).all():
            faults[name] = f"{market.names[name]} has no quote at any tenor"
    return faults
