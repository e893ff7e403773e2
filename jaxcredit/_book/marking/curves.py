"""Each name's hazards as a local expansion in the market's inputs.

Pricers differentiate this expansion and not the bootstrap, which therefore runs once for a whole book.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._calibration.curves.bootstrap import failure_message
from ..._calibration.curves.quotes import QuoteKinds, converted, flat_legs, quote_kinds
from ..._calibration.curves.strip import Negative, strip
from ..._core.compilation import compiled
from ..._core.trees import replaced
from ..._instruments.swaps.cds import CDS
from ..._market.hazard import HazardCurve, unchecked_curve
from ..._market.swap_dates import Coupons
from ..padding import QUOTE_PIECES, filled, names_a_task, padded_schedule
from ..sharding import evaluated
from .directory import Currency, Directory
from .moves import Rates, zero_rate_move


class Curves(NamedTuple):
    """Row 0 of a name's `jets` is its hazards. The others are their slopes in each quote, its recovery and each rate.

    At order 2 the second entry of the `orders` axis holds the slope of all that along the path.
    """

    jets: Float[Array | np.ndarray, "*names orders rows tenors"]
    times: Float[Array | np.ndarray, " tenors"]

    def of(self, names: Any) -> "Curves":
        return Curves(self.jets[names], self.times)

    def plain(self) -> "Curves":
        """The hazards alone."""
        return Curves(self.jets[..., :1, :1, :], self.times)

    def along(self, distance: Float[Array, ""]) -> Float[Array, "names rows tenors"]:
        jets: Any = self.jets
        return jets[:, 0] + distance * jets[:, 1] if jets.shape[1] > 1 else jets[:, 0]

    def at(self, moves: Float[Array, "names rows-1"], distance: Float[Array, ""]) -> HazardCurve:
        jets = self.along(distance)
        hazards = jets[:, 0] + (moves[:, :, None] * jets[:, 1:]).sum(axis=1) if jets.shape[1] > 1 else jets[:, 0]
        return unchecked_curve(jnp.asarray(self.times), hazards, allow_negative=True)


def to_order(function: Callable[[Array], Any], order: int) -> Any:
    """The function at 0, and at order 2 its slope there, stacked on a new first axis."""
    zero = jnp.zeros(())
    parts = jax.jvp(function, (zero,), (zero + 1,)) if order == 2 else [function(zero)]
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *parts)


class _Task(NamedTuple):
    cds: CDS
    quotes: Any
    quoted: Any
    kinds: QuoteKinds
    rates: Rates
    path: Float[np.ndarray, "names tenors"]


def _quote_per_spread(task: _Task) -> tuple[Array, Array]:
    """The first and second derivatives of each quote in its spread: 1 and 0, unless it is an upfront."""
    cds, is_upfront = task.cds, task.kinds.upfront
    assert is_upfront is not None
    hazard = converted(cds, task.rates, jnp.where(is_upfront, task.quotes, 0.0), False).flat_hazard
    ones = jnp.ones_like(hazard)

    def forms(hazard: Array) -> tuple[Array, Array]:
        legs = flat_legs(cds, hazard, task.rates)
        return legs.upfront(jnp.broadcast_to(cds.coupon, hazard.shape)), legs.par_spread()

    def slope(hazard: Array) -> tuple[Array, Array]:
        upfront, spread = jax.jvp(forms, (hazard,), (ones,))[1]
        return upfront / spread, spread

    (first, spread), (bend, _) = jax.jvp(slope, (hazard,), (ones,))
    return jnp.where(is_upfront, first, 1.0), jnp.where(is_upfront, bend / spread, 0.0)


@compiled
def _expanded(task: _Task, negative: Negative, order: int, per_spread: bool) -> tuple[Array, Array]:
    """The jets, and the move of each quote for a unit of its row in them."""
    tenors, rates = task.quotes.shape[1], task.rates
    unit, bend = jnp.ones_like(task.quotes), jnp.zeros_like(task.quotes)
    if order and per_spread and task.kinds.upfront is not None:
        unit, bend = _quote_per_spread(task)

    def hazards(moves: Array, recovery: Array, weights: Array) -> Float[Array, "names tenors"]:
        cds = replaced(task.cds, recovery=task.cds.recovery + recovery)
        quotes = task.quotes + moves * (unit + bend * moves / 2)
        return strip(cds, quotes, rates.at(weights), task.quoted, task.kinds, negative)[0].hazards

    def jets(distance: Array) -> Float[Array, "rows names tenors"]:
        moves, zero, still = distance * task.path, jnp.zeros(()), jnp.zeros(rates.weights.size)
        if order == 0:
            return hazards(moves, zero, still)[None]
        # Only the rates move the legs' weights, so their tangents are kept out of the batch of the others.
        value, linear = jax.linearize(hazards, moves, zero, still)
        own = jax.vmap(lambda seed: linear(jnp.broadcast_to(seed[:-1], moves.shape), seed[-1], still))(
            np.eye(tenors + 1)
        )
        by_rate = jax.vmap(lambda seed: linear(jnp.zeros_like(moves), zero, seed))(np.eye(still.size))
        return jnp.concatenate([value[None], own, by_rate])

    return jnp.moveaxis(to_order(jets, order), 2, 0), unit


def _tasks(directory: Directory, currency: Currency, rates: Rates, path: np.ndarray, rows: np.ndarray) -> list[_Task]:
    market = directory.market
    schedule = padded_schedule(market.today, directory.pillars, Coupons(directory.calendar(currency)), QUOTE_PIECES)
    cds, quoted, quotes = CDS(schedule), ~np.isnan(market.spreads), np.nan_to_num(market.spreads)
    kinds = quote_kinds("par" if market.kind is None else market.kind, quotes.shape)
    coupons = np.zeros(len(quotes)) if market.coupon is None else market.coupon
    return [
        _Task(
            replaced(cds, recovery=market.recovery[block, None], coupon=coupons[block, None]),
            quotes[block],
            quoted[block],
            QuoteKinds(*(None if mask is None else mask[block] for mask in (kinds.quoted, kinds.upfront))),
            rates,
            path[block],
        )
        for block in filled(rows, names_a_task(len(quotes)))
    ]


def expanded_curves(
    directory: Directory, currency: Currency, rates: Rates, path: np.ndarray, order: int, per_spread: bool
) -> tuple[Curves, Float[np.ndarray, "names tenors"]]:
    """The curves of every row, NaN where it cannot be stripped in this currency; and the unit of each quote's slope."""
    market, rows = directory.market, directory.rows_in(currency)
    per_spread = per_spread or market.kind is None or not order  # where it makes no difference, share a program
    results = evaluated(_expanded, _tasks(directory, currency, rates, path, rows), market.negative, order, per_spread)
    jets, units = (np.concatenate(parts)[: rows.size] for parts in zip(*results, strict=True))
    if rows.size < len(market.names):
        places = np.full(len(market.names), -1)
        places[rows] = np.arange(rows.size)
        jets, units = (np.concatenate([x, np.full_like(x[:1], np.nan)])[places] for x in (jets, units))
    return Curves(jets, directory.pillar_times), units


def curve_faults(directory: Directory, currency: Currency, rows: Int[np.ndarray, " names"]) -> dict[int, str]:
    """Why each of the rows cannot be stripped."""
    market = directory.market
    rates = zero_rate_move(directory.discount(currency)).rates
    tasks = _tasks(directory, currency, rates, np.zeros(market.spreads.shape), rows)
    status = np.concatenate([strip(t.cds, t.quotes, rates, t.quoted, t.kinds, market.negative)[1] for t in tasks])
    faults = {}
    for row, codes in zip(rows.tolist(), status, strict=False):
        label, quoted = directory.labels[row], ~np.isnan(market.spreads[row])
        (failed,) = np.nonzero((codes != 0) & quoted)
        if not quoted.any():
            faults[row] = f"{label} has no quote at any tenor"
        elif not failed.size:
            faults[row] = f"an upfront of {label} has no quoted spread, so its risk cannot be stated"
        else:
            k = failed[0]
            kind = "par" if market.kind is None else market.kind[row, k]
            faults[row] = failure_message(market.tenors[k], label, kind, market.spreads[row, k], int(codes[k]))
    return faults
