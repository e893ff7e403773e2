"""Files of tranche quotes."""

import dataclasses
import datetime
from typing import Any, Unpack

import numpy as np
from jaxtyping import Float

from ..._core.errors import InputError
from ..._core.printing import printed
from ..._market.dates import tenor_label
from ..messages import assigning, listed
from ..tables import cells, rows, words
from ..tables.cells import Unit
from ..tables.columns import ASSIGNED, Column, Columns
from ..tables.figures import INDEX_COUPONS, STANDARD_COUPONS
from ..tables.options import FileOptions, Source, check_coupon, check_unit
from ..tables.telltales import mostly
from ..tables.tenor_units import join_tenor_units
from .tranche_figures import Values, is_only_running, line_values
from .tranche_layouts import FIGURES, LAYOUT, TrancheTable


@dataclasses.dataclass(frozen=True)
class TrancheQuotes:
    """Decimals, from the bottom tranche up. A quote is an upfront where `coupon` is not zero, else a par spread.

    A tranche's price becomes its upfront. `index_spread`, `index_price` (1.02 for 102), `index_coupon` and `tenor`
    (years) are None if the file has none. `notes` says what was left out, and `columns` which heading filled which
    role.
    """

    attach: Float[np.ndarray, " tranches"]
    detach: Float[np.ndarray, " tranches"]
    coupon: Float[np.ndarray, " tranches"]
    quotes: Float[np.ndarray, " tranches"]
    index_spread: float | None = None
    tenor: float | None = None
    date: datetime.date | None = None
    notes: tuple[str, ...] = ()
    index_price: float | None = None
    index_coupon: float | None = None
    columns: tuple[Column, ...] = ()

    __repr__ = printed


def _keep_tenor(columns: Columns, tenor: str | float | None) -> float | None:
    sheet, found = columns.sheet, cells.tenor(tenor) if isinstance(tenor, str) else (tenor, "")
    if found is None or not isinstance(found[0], int | float | None):
        raise InputError(f"tenor must be text such as '5Y' or a number of years, got {tenor!r}")
    chosen, claim = found[0], columns.claim("tenor")
    if claim is None:
        headed = [claim for claim in columns.claims(*FIGURES) if claim.role != "coupon"]
        if not headed or any(claim.facts.tenor is None for claim in headed):
            return chosen
        years, column = [claim.facts.tenor or 0.0 for claim in headed], headed[0].column
    else:
        years, column = [sheet.years(row, claim.column, claim.facts.period) for row in sheet.rows], claim.column
    present = sorted(set(years))
    chosen = present[0] if chosen is None and len(present) == 1 else chosen
    if chosen not in present:
        raise sheet.error(None, column, f"set the option tenor to one of {listed([tenor_label(t) for t in present])}")
    if claim is not None:
        sheet.rows = [row for row, own in zip(sheet.rows, years, strict=True) if own == chosen]
    return chosen


class _Reader:
    """Reads the capital structure in the rows that are in play."""

    def __init__(
        self,
        source: Source,
        tenor: str | float | None,
        coupon: float | None,
        unit: Unit | None,
        upfront_unit: Unit | None,
        options: FileOptions,
    ):
        check_unit("unit", unit)
        check_unit("upfront_unit", upfront_unit)
        check_coupon(coupon)
        self.coupon, self.unit, self.upfront_unit = coupon, unit, upfront_unit
        self.columns = Columns(source, LAYOUT, options)
        self.sheet = self.columns.sheet
        rows.keep_wanted(self.columns)
        for roles in (("tenor",), ("attach",), ("detach",), ("upfront", "price"), ("spread",), ("coupon",)):
            self.columns.guess(*roles)
        join_tenor_units(self.columns, "tenor")
        self.date = self.columns.claim("date")
        for claim in (self.columns.claims("tranche") or self.columns.claims("attach"))[:1]:
            rows.drop_summaries(self.sheet, claim.column, (self.date, self.columns.claim("tenor")))
        self.years = _keep_tenor(self.columns, tenor)
        self.table = TrancheTable(self.columns, self.years)

    def _paid(self, values: Values) -> float:
        """The coupon of a tranche that has an upfront: the file's, the option's, or a spread that is a standard one."""
        line, sheet, given = values.line, self.sheet, self.coupon
        headed = next((source[0].facts.coupon for source in line.figures.values() if source[0].facts.coupon), None)
        titled = sheet.title.coupon()
        if line.running and is_only_running(line.running) and values.running not in (None, 0, *STANDARD_COUPONS):
            figure, heading = f"{1e4 * (values.running or 0):g} bp", sheet.heading(line.running.column)
            advice = f"if it is the par spread, add {assigning(line.key('spread'), heading)}"
            if (other := headed or given or titled) and other != values.running:
                fault = f"{figure} conflicts with the coupon of {1e4 * other:g} bp"
                raise sheet.error(line.row, line.running.column, f"{fault}; {advice}")
            sheet.note(f"{figure} was taken as the coupon of {line.label}; {advice}")
        standard = values.spread if values.spread in STANDARD_COUPONS else None
        if not (paid := values.running or headed or given or standard or titled):
            advice = "set the option coupon (coupon_bp in a config)"
            raise sheet.error(line.row, line.column, f"{line.label} has an upfront but no running coupon; {advice}")
        if given and (stated := values.running or headed or standard or titled) and stated != given:
            fault = f"the file gives {line.label} {1e4 * stated:g} bp running, and the option {1e4 * given:g}"
            sheet.note(f"{fault}; {1e4 * paid:g} bp is used")
        return paid

    def _par_spread(self, values: Values, paid: set[float]) -> float | None:
        """The spread of a tranche with no upfront. What may be the coupon of a missing upfront is none.

        `paid` are the coupons of the other tranches.
        """
        line, spread, running = values.line, values.spread, values.running
        if values.kind is not None:
            return (running if spread is None else spread) if values.kind == "spread" else None
        upfront = line.figures.get("upfront") or line.figures.get("price")
        coupons = () if upfront is None else (*INDEX_COUPONS, self.coupon, *paid)
        if spread is not None:
            return None if running is None and spread in coupons else spread
        lookup_failed = upfront is not None and line.row[1][upfront[0].column].startswith("#")
        if lookup_failed or running in coupons:
            return None
        if running is None or upfront is None or is_only_running(line.running):
            return running
        if round(1e4 * running, 6) % 25 == 0:  # as every coupon is
            return None
        self.sheet.note(
            f"{line.label} has no upfront, and {1e4 * running:g} bp is no usual coupon, so it is the spread"
        )
        return running

    def _check_no_upfront_is_missed(self, values: Values, is_lowest: bool) -> None:
        """Refuse to take a tranche's figure as its par spread where the file suggests that it has an upfront."""
        line, sheet, spread = values.line, self.sheet, values.spread
        if line.has_upfront_column or "quote" in line.figures or values.kind or values.upfront is not None:
            return
        if spread is not None and line.figures["spread"][0].rank == ASSIGNED:
            return
        unread = [sheet.header[k] for k in self.columns.free() if mostly(cells.is_number, sheet.values(k))]
        own_unread = line.prefix and any(words.squashed(line.prefix) in words.squashed(text) for text in unread)
        if spread is None:
            doubtful = is_lowest and values.running in INDEX_COUPONS
        elif values.running:
            is_equity = line.strikes is not None and line.strikes[0] == 0
            doubtful = (is_equity and spread < 0.01) or sheet.title.kinds() == {"upfront"}
        else:
            doubtful = spread in INDEX_COUPONS and bool(own_unread or (is_lowest and unread))
        if doubtful:
            raise self.columns.lacks(f"upfront for {line.label}, which seems to pay a coupon", line.key("upfront"))

    def _quote(self, values: Values, paid: set[float], day: datetime.date | None) -> tuple[float, float] | None:
        """A tranche's coupon and upfront, or zero and its par spread. None, with a note, if it is left out."""
        line = values.line
        if line.strikes == (0, 1):
            self.sheet.note(f"{line.label} is the index, and was left out")
            return None
        if values.upfront == 0 and values.spread and not values.running:
            return 0.0, values.spread
        if values.upfront is not None:
            return self._paid(values), values.upfront
        if (spread := self._par_spread(values, paid)) is None:
            lacking = "no quote" if values.spread is None and values.running is None else "a coupon but no upfront"
            self.sheet.note(f"{line.label} has {lacking}{f' on {day}' if day else ''}, and was left out", urgent=True)
            return None
        return 0.0, spread

    def _index(self, found: list[Values]) -> dict[str, Any]:
        """The spread, price and coupon of the index, as fields of `TrancheQuotes`."""
        known: dict[str, float] = {}
        for line, upfront, spread, running, _ in found:
            if spread is None and not upfront and line.has_own_row:
                if is_only_running(line.running) or running not in STANDARD_COUPONS:
                    spread, running = running, None
            elif upfront and running is None and spread in STANDARD_COUPONS:
                spread, running = None, spread
            price = None if upfront is None or (upfront == 0 and spread) else 1 - upfront
            for field, value in (("index_spread", spread), ("index_price", price), ("index_coupon", running or None)):
                if value is not None and known.setdefault(field, value) != value:
                    raise self.sheet.error(line.row, line.column, "the index has another level on an earlier row")
        return known

    def structure(self, day: datetime.date | None) -> TrancheQuotes:
        sheet, found = self.sheet, line_values(self.columns, self.table, self.unit, self.upfront_unit)
        tranches = [values for values in found if values.line.strikes not in (None, (0, 1))]
        paid = {self._paid(values) for values in tranches if values.upfront}
        for k, values in enumerate(sorted(tranches, key=lambda values: values.line.strikes or ())):
            self._check_no_upfront_is_missed(values, is_lowest=k == 0)
        table: dict[tuple[float, float], tuple[float, float] | None] = {}
        for values in found:
            if (strikes := (line := values.line).strikes) is None:
                continue
            if not 0 <= strikes[0] < strikes[1] <= 1:
                fault = f"{line.label} must attach below its detachment, within 0 to 100%"
                raise sheet.error(line.row, line.column, fault)
            if strikes in table:
                raise sheet.error(line.row, line.column, f"{line.label} is repeated")
            table[strikes] = self._quote(values, paid, day)
        quoted = [(*strikes, *quote) for strikes, quote in sorted(table.items()) if quote is not None]
        if not quoted:
            raise InputError(f"{sheet.source} has no tranche with a quote" + f" on {day}" * (day is not None))
        attach, detach, coupon, quotes = np.array(quoted).T
        index = self._index([values for values in found if values.line.strikes is None])
        return TrancheQuotes(attach, detach, coupon, quotes, tenor=self.years, date=day, **index)


def read_tranche_quotes(
    path: Source,
    *,
    tenor: str | float | None = None,
    coupon: float | None = None,
    unit: Unit | None = None,
    upfront_unit: Unit | None = None,
    **options: Unpack[FileOptions],
) -> TrancheQuotes:
    """Read one capital structure: a row a tranche, or columns such as `Mezz_3_7_Spread`.

    A tranche with an upfront or a price takes its coupon from the file, from `coupon` (a decimal), or
    from its spread if that is a standard coupon. Plain spreads are basis points, and plain upfronts and prices
    percent, unless the file or `unit` and `upfront_unit` say otherwise. Other options are those
    of `read_quotes`.
    """
    reader = _Reader(path, tenor, coupon, unit, upfront_unit, options)
    return reader.columns.accounted([reader.structure(rows.keep_date(reader.sheet, reader.date))])[0]


def read_tranche_history(
    path: Source,
    *,
    tenor: str | float | None = None,
    coupon: float | None = None,
    unit: Unit | None = None,
    upfront_unit: Unit | None = None,
    **options: Unpack[FileOptions],
) -> list[TrancheQuotes]:
    """The capital structure of one tenor on every date in a file, earliest first, each with the notes of all."""
    reader = _Reader(path, tenor, coupon, unit, upfront_unit, options)
    if reader.date is None:
        raise reader.columns.lacks("date column", "date")
    return reader.columns.accounted([reader.structure(day) for day in rows.each_date(reader.sheet, reader.date)])
