"""Tables of what a valuation marked: the portfolios' exponents and correlations, and the bonds."""

import numpy as np

from ..._core.errors import JaxcreditError
from ..._core.table import Table
from ..marking.directory import Membership
from ..marking.marks import Mark, Marks
from ..marking.quotes import clean_upfront, quote_label
from ..valuation.bond_figures import bond_figures, bonds_of
from ..valuation.remarking import quoted_item
from ..valuation.tranches import valued
from ..valuation.valuation import Valuation
from .tables import POINT, rows_table


def marked_portfolios(valuation: Valuation) -> list[tuple[Membership, Marks]]:
    """Each portfolio that a trade refers to, in each currency, unless it cannot be marked at all."""
    found = {}
    for holding in valuation.layout.holdings:
        if (members := holding.members) is not None:
            try:
                found[members.name, members.currency] = members, valuation.marked.marks(members)
            except JaxcreditError:
                continue  # its trades have failed with that reason
    return list(found.values())


def _spare_status(mark: Mark, members: Membership, valuation: Valuation) -> str:
    """A tranche that no loss can pass is the index less the others, so its own quote can only be compared."""
    plain = valuation.marked.without_slopes()
    try:
        item = quoted_item(mark, members, plain, clean_upfront(mark.quote))
    except JaxcreditError:
        return "sets no correlation, and the tranches below it are not all matched"
    gap = valued([item], plain)[0][0][0]
    return (
        "sets no correlation, since no loss can pass it; on the other quotes its protection is worth "
        f"{abs(gap):.4%} of its notional {'more' if gap > 0 else 'less'} than this quote says"
    )


def marks_table(valuation: Valuation) -> Table:
    rows = []
    for members, marks in marked_portfolios(valuation):
        statuses = [mark.fault or ("held" if mark.held else "matched") for mark in marks.all]
        statuses += [_spare_status(mark, members, valuation) for mark in marks.spare]
        for mark, status in zip(marks.all + marks.spare, statuses, strict=True):
            if mark.quote is not None:
                found, is_index = None if np.isnan(mark.value) else mark.value, mark.strike is None
                levels = (found, None) if is_index else (None, found)
                kind = "index" if is_index else "tranche"
                rows.append(
                    (
                        members.name,
                        kind,
                        quote_label(mark.quote),
                        mark.maturity,
                        mark.quote.form,
                        mark.quote.value,
                        *levels,
                        status,
                    )
                )
    headings = ("portfolio", "kind", "quote", "maturity", "form", "level", "exponent", "correlation", "status")
    return rows_table(headings, rows, "Marks", level=".6f", exponent=".4f", correlation=".4f")


def mark_notes(valuation: Valuation, table: Table) -> list[str]:
    """The quotes that are not matched, and any arbitrage that the correlations imply."""
    notes = [
        row["status"]
        if row["status"].startswith(row["portfolio"])
        else f"{row['portfolio']} {row['quote']} {row['status']}"
        for row in table.rows()
        if row["status"] not in ("matched", "held")
    ]
    return list(dict.fromkeys([*notes, *(note for _, marks in marked_portfolios(valuation) for note in marks.notes)]))


def correlation_table(valuation: Valuation) -> Table:
    """The gain for 0.01 on each base correlation, with the others and the exponents held."""
    rows = []
    for place, holding in valuation.holdings():
        if holding.members is None:
            continue
        marks = valuation.marked.marks(holding.members)
        first = len(marks.exponents)
        used = np.abs(valuation.items[place].mark_weights[:, first:]).sum(axis=0) > 0
        for mark, slope, is_used in zip(marks.correlations, valuation.units[place].marks[0, first:], used, strict=True):
            tenor = None if mark.quote is None else str(mark.quote.tenor)
            rows += [
                (
                    k,
                    valuation.layout.arrays.ids[k],
                    holding.members.name,
                    tenor,
                    mark.strike,
                    valuation.sizes[k] * slope * POINT,
                )
                for k in holding.trades
                if is_used
            ]
    listed = [row[1:] for row in sorted(rows, key=lambda row: row[0])]
    return rows_table(
        ("id", "portfolio", "tenor", "strike", "correlation01"), listed, "Correlation risk by strike", strike="g"
    )


def bond_table(valuation: Valuation) -> Table:
    layout, rows = valuation.layout, {}
    bonds = [bond for bond in bonds_of(layout) if valuation.good[bond.trades[0]]]
    for bond, one in zip(bonds, bond_figures(layout, bonds), strict=True):
        percent = 100 * np.array(
            [one.clean_price, one.accrued, one.dirty_price, one.curve_price, one.yield_to_maturity]
        )
        spreads = 1e4 * np.array([one.z_spread, one.cds_spread, one.cds_spread - one.z_spread])
        numbers = [float(x) if np.isfinite(x) else None for x in (*percent, *spreads)]
        for k in bond.trades:
            rows[k] = (layout.arrays.ids[k], bond.trade.reference, "market" if bond.trade.price else "curve", *numbers)
    prices = ("clean_price_pct", "accrued_pct", "dirty_price_pct", "curve_price_pct", "yield_pct")
    headings = ("id", "reference", "marked_to", *prices, "z_spread_bp", "cds_spread_bp", "basis_bp")
    return rows_table(headings, [rows[k] for k in sorted(rows)], "Bonds", **dict.fromkeys(prices, ".6f"))
