"""A book's bonds beside their curves: prices, yields and spreads."""

from typing import Any, NamedTuple, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._calibration.curves.bond_quotes import bond_quote
from ..._core.compilation import compiled
from ..._core.trees import replaced
from ..._instruments.swaps.cds import CDS
from ..._numerics.solvers.roots import find_root
from ..holdings.bonds import BondContract, BondHolding
from ..holdings.contracts import MarketPoint
from ..marking.marked import MarkedMarket
from ..marking.moves import Direction
from ..padding import NAME_PIECES, padded_schedule
from .layout import BookLayout, contract_terms
from .programs import Task, at_each_point, priced

_SPREADS = (-0.9, 40.0)


class BondFigures(NamedTuple):
    """At the bond's market price, or if it has none, at `curve_price`: its clean price on its issuer's curve.

    `spread` is what must be added to the zero rates for the curve to give the market price.
    """

    clean_price: Any
    accrued: Any
    dirty_price: Any
    yield_to_maturity: Any
    z_spread: Any
    curve_price: Any
    cds_spread: Any
    spread: Any


@final
class _Compared(NamedTuple):
    contract: BondContract
    cds: CDS
    price: float


def _figures(compared: _Compared, point: MarketPoint) -> BondFigures:
    def clean_price(spread: Float[Array, ""]) -> Float[Array, ""]:
        contract = replaced(compared.contract, spread=spread)
        return contract.value(point) - contract.bond.coupon * contract.bond.schedule.accrued

    bond, on_curve = compared.contract.bond, clean_price(jnp.zeros(()))
    price = jnp.where(jnp.isnan(compared.price), on_curve, compared.price)
    quote = bond_quote(bond, point.discount, price, "price")
    swap = replaced(compared.cds, recovery=point.recovery).legs(point.curve, point.discount).par_spread()
    spread = find_root(lambda spread: clean_price(spread) - price, *_SPREADS)
    return BondFigures(
        price, quote.accrued, quote.dirty_price, quote.yield_to_maturity, quote.z_spread, on_curve, swap, spread
    )


@compiled
def _all_figures(task: Task) -> BondFigures:
    return at_each_point(_figures, task)


def bonds_of(layout: BookLayout) -> list[BondHolding]:
    return [holding for holding in layout.holdings if isinstance(holding, BondHolding)]


def bond_figures(layout: BookLayout, bonds: list[BondHolding]) -> list[BondFigures]:
    marked, items = MarkedMarket(Direction(layout.directory, 0)), []
    for bond in bonds:
        marked.expand(bond.currency)
        item, cds = bond.item(marked), CDS(padded_schedule(bond.today, bond.maturity, bond.coupons, NAME_PIECES))
        compared: Any = _Compared(BondContract(bond.bond, 0.0), cds, bond.trade.price or np.nan)
        items.append(item._replace(contract=compared))
    return priced(_all_figures, items, marked)


def mark_bonds(layout: BookLayout) -> None:
    """Give each bond that has a market price the spread at which it is worth that price."""
    bonds = [bond for bond in bonds_of(layout) if bond.trade.price is not None and bond.maturity > bond.today]
    for bond, figures in zip(bonds, bond_figures(layout, bonds), strict=True):
        if np.isfinite(figures.spread):
            bond.spread = float(figures.spread)
        elif np.isfinite(figures.curve_price):
            reason = f"no spread to its issuer's curve gives the price {bond.trade.price:g}; write 102 as 1.02"
            layout.faults |= dict.fromkeys(bond.trades, reason)


def copy_spreads(source: BookLayout, target: BookLayout) -> None:
    """Hold the bonds' spreads from one market to another."""
    spreads = {contract_terms(bond.trade): bond.spread for bond in bonds_of(source)}
    for bond in bonds_of(target):
        bond.spread = spreads.get(contract_terms(bond.trade), 0.0)
