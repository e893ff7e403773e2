"""The recovery and the coupon of each name in a file of CDS quotes."""

import math
from collections.abc import Callable

import numpy as np

from ..._core.errors import InputError
from ..files.decoding import Row
from ..messages import assigning
from ..tables import figures
from ..tables.cells import Unit
from ..tables.columns import ASSIGNED
from .quote_layouts import Curve, Entry, QuoteTable

Curves = dict[Curve, list[Entry]]


def _one_a_name(
    table: QuoteTable, curves: Curves, column: int, what: str, read: Callable[[Row], float | None]
) -> list[float]:
    """A figure that all the rows of a curve share; NaN where it is blank."""
    found = []
    for curve, entries in curves.items():
        known = math.nan
        for row in {entry.row[0]: entry.row for entry in entries}.values():
            if (value := read(row)) is not None:
                if not math.isnan(known) and value != known:
                    raise table.sheet.error(row, column, f"{curve.name} already has the {what} {known:g}")
                known = value
        found.append(known)
    return found


def read_recoveries(table: QuoteTable, curves: Curves, given: float | None, all_par: bool) -> np.ndarray | None:
    columns, sheet = table.columns, table.sheet
    if given is not None:
        for replaced in columns.claims("recovery"):
            sheet.note(f"the option recovery, {given:g}, replaces the column {sheet.heading(replaced.column)!r}")
        return np.full(len(curves), float(given))
    # Markit's par spreads go with the real recovery, and its other quotes with the assumed one.
    if (claim := columns.claim("recovery", lambda claim: not all_par and claim.rank == 1)) is None:
        return None
    titled = sheet.title.unit("recovery rates?|recovery|recoveries")
    large = any((number := sheet.number_or_none(row, claim.column)) and number.amount > 1 for row in sheet.rows)
    unit = claim.facts.unit or (titled.unit if titled and titled.sure and large else "decimal")
    advice = "To ignore this column, set the option recovery, for example to 0.4"

    def read(row: Row) -> float | None:
        if (number := sheet.number(row, claim.column)) is None:
            return None
        columns.record_unit(claim.column, number.unit or unit)
        if not 0 <= (value := number.value(unit)) < 1:
            heading = sheet.heading(claim.column)
            hint = f"write 40% as 0.4 or 40%, or add {assigning('recovery (%)', heading)}"
            if value in (100, 500):
                hint = f"it looks like a coupon in bp, which {assigning('coupon', heading)} would say"
            raise sheet.error(row, claim.column, f"{row[1][claim.column]} is not a recovery rate; {hint}. {advice}")
        return value

    rates = _one_a_name(table, curves, claim.column, "recovery", read)
    for (curve, entries), rate in zip(curves.items(), rates, strict=True):
        if math.isnan(rate):
            raise sheet.error(entries[0].row, claim.column, f"{curve.name} has no recovery. {advice}")
    return np.array(rates)


def read_coupons(
    table: QuoteTable, curves: Curves, given: float | None, unit: Unit | None, all_par: bool
) -> np.ndarray | None:
    """From the column, the headings or the title; the option fills in what they leave open."""
    columns, sheet = table.columns, table.sheet
    coupons = np.full(len(curves), np.nan)
    if (claim := columns.claim("coupon")) is not None:
        try:
            coupons[:] = _one_a_name(
                table, curves, claim.column, "coupon", lambda row: figures.coupon(columns, row, claim, unit)
            )
        except InputError:
            if not all_par or claim.rank == ASSIGNED:
                raise
            columns.release("coupon")  # par spreads need none
    titled = None if all_par else sheet.title.coupon()
    for k, entries in enumerate(curves.values()):
        headed = {
            cell.claim.facts.coupon: entry for entry in entries for cell in entry.cells if cell.claim.facts.coupon
        }
        for coupon, entry in headed.items():
            if not np.isnan(coupons[k]) and coupons[k] != coupon:
                raise sheet.error(entry.row, entry.column, f"{entry.curve.name} already has the coupon {coupons[k]:g}")
            coupons[k] = coupon or np.nan
    for coupon in filter(None, (titled, given)):
        if coupon is given and (differing := ~np.isnan(coupons) & (coupons != given)).any():
            sheet.note(f"{differing.sum():,} names keep the file's coupon, against the option's {1e4 * given:g} bp")
        coupons[np.isnan(coupons)] = coupon
    return None if np.isnan(coupons).all() else coupons
