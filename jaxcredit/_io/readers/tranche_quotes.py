"""Files of tranche quotes."""

import dataclasses
import datetime
from typing import NamedTuple, Unpack

import numpy as np
from jaxtyping import Float

from ..._core.errors import InputError
from ..._market.dates import tenor_label
from . import cells, figures, rows
from .cells import Unit
from .columns import ASSIGNED, Column, Columns, mostly
from .figures import PRICES, SPREADS, STANDARD_COUPONS, UPFRONTS, Cell, Decimals
from .messages import assigning, line_to_add, listed
from .options import FileOptions, Source, check_coupon, check_unit
from .tranche_layouts import FIGURES, LAYOUT, Line, TrancheTable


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


class _Values(NamedTuple):
    """The figures of one line, as decimals. A price is given as its upfront."""

    line: Line
    upfront: float | None
    spread: float | None
    running: float | None


def _keep_tenor(columns: Columns, tenor: str | float | None) -> float | None:
    sheet, found = columns.sheet, cells.tenor(tenor) if isinstance(tenor, str) else (tenor, "")
    if found is None or not isinstance(found[0], int | float | None):
        raise InputError(f"tenor must be text such as '5Y' or a number of years, got {tenor!r}")
    chosen, claim = found[0], columns.claim("tenor")
    if claim is None:
        headed = [claim for claim in columns.claims(*FIGURES) if claim.facts.tenor is not None]
        if not headed or any(
            claim.facts.tenor is None and claim.role != "coupon" for claim in columns.claims(*FIGURES)
        ):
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
        for claim in self.columns.claims("attach", "tranche")[:1]:
            rows.drop_summaries(self.sheet, claim.column)
        self.date = self.columns.claim("date")
        self.years = _keep_tenor(self.columns, tenor)
        self.table = TrancheTable(self.columns, self.years)

    def _bare_kind(self, line: Line, found: list[Cell], prices: bool) -> str:
        """The kind of a figure whose heading names none."""
        number, titled = found[0].number, self.sheet.title.kinds() - {"par", "quoted"} or self.sheet.title.kinds()
        unit = number.unit or found[0].claim.facts.unit
        has_coupon = bool(figures.filled(self.sheet, line.row, line.figures.get("coupon")))
        if line.strikes is None:
            if unit == "bp" or not (prices and 50 < number.amount < 130):
                return "spread"
        elif number.points or (number.unit == "percent" and has_coupon and number.amount < 50):
            return "upfront"
        elif unit == "bp":
            return "spread"
        elif titled in ({"upfront"}, {"price"}):
            return min(titled)
        elif not has_coupon and (titled in ({"spread"}, {"par"}) or (line.strikes[0] > 0 and not titled)):
            return "spread"
        source = line.figures["quote"]
        role = "price" if line.strikes is None else "upfront"
        keys = [" ".join(filter(None, (self.table.key(line, role), len(source) > 1 and c.facts.side))) for c in source]
        advice = line_to_add(
            "columns", {key: self.sheet.heading(c.column) for key, c in zip(keys, source, strict=True)}
        )
        fault = f"the quote of {line.label} may be a spread, an upfront or a price; say which, as in {advice}"
        raise self.sheet.error(line.row, source[0].column, fault)

    def _cells(self, line: Line, prices: bool) -> dict[str, list[Cell]]:
        """The cells of a line's spread, upfront and price, as far as it has them."""
        found = {
            role: figures.filled(self.sheet, line.row, line.figures.get(role))
            for role in ("upfront", "price", "spread", "quote")
        }
        kind = self.table.row_kind(line)
        if bare := found.pop("quote"):
            role = kind or self._bare_kind(line, bare, prices)
            found[role] = found[role] or bare
        if kind == "spread":
            found["upfront"] = found["price"] = []
        elif kind is not None and not found["upfront"] and not found["price"]:
            own = line.figures.keys() & {"upfront", "price"}
            found[kind], found["spread"] = [] if own else found["spread"], []
        elif found["spread"] and found["spread"][0].number.points:
            found["upfront"], found["spread"] = found["spread"], []
        return found

    def _values(self) -> list[_Values]:
        lines = self.table.lines()
        prices = any("price" in line.figures for line in lines if line.strikes) or "price" in self.sheet.title.kinds()
        found = [self._cells(line, prices) for line in lines]
        measures = {
            "spread": (SPREADS, self.unit),
            "upfront": (UPFRONTS, self.upfront_unit),
            "price": (PRICES, self.upfront_unit),
        }
        decimals = {
            role: Decimals(self.columns, (cell for one in found for cell in one[role]), *how)
            for role, how in measures.items()
        }
        result = []
        for line, one in zip(lines, found, strict=True):
            value = {role: decimals[role].mid(cells) for role, cells in one.items() if cells}
            upfront = 1 - value["price"] if "price" in value else value.get("upfront")
            claim = line.figures["coupon"][0] if "coupon" in line.figures else None
            # "Running" also heads the spreads of tranches with no upfront, and those may be small.
            is_spread = claim is not None and claim.rank > 0 and upfront is None
            running = figures.coupon(
                self.columns, line.row, claim, self.unit or ("bp" if is_spread and self._in_bp(claim) else None)
            )
            result.append(_Values(line, upfront, value.get("spread"), running))
        return result

    def _in_bp(self, claim: figures.Claim | None) -> bool:
        """Whether other figures show that a column is in basis points."""
        claims = (
            [claim]
            if claim and not self.table.is_wide
            else [s[0] for line in self.table.lines() if (s := line.figures.get("coupon"))]
        )
        numbers = (self.sheet.number_or_none(row, one.column) for row in self.sheet.rows for one in claims)
        return any(number and not number.unit and number.amount >= 20 for number in numbers)

    def _paid(self, values: _Values) -> float:
        """The coupon of a tranche that has an upfront."""
        line, _, spread, running = values
        sheet, given = self.sheet, self.coupon
        headed = next((source[0].facts.coupon for source in line.figures.values() if source[0].facts.coupon), None)
        if running and running not in STANDARD_COUPONS and (claim := line.figures["coupon"][0]).rank > 0:
            heading = sheet.heading(claim.column)
            advice = f"if it is the par spread, add {assigning(self.table.key(line, 'spread'), heading)}"
            if (other := headed or given) and other != running:
                fault = f"{1e4 * running:g} bp conflicts with the coupon of {1e4 * other:g} bp; {advice}"
                raise sheet.error(line.row, claim.column, fault)
            sheet.note(f"{1e4 * running:g} bp was taken as the coupon of {line.label}; {advice}")
        own = running or headed or (sheet.title.coupon() if given is None else None)
        standard = spread if spread in STANDARD_COUPONS else None
        if not (paid := own or given or standard):
            advice = "set the option coupon (coupon_bp in a config)"
            raise sheet.error(line.row, line.column, f"{line.label} has an upfront but no running coupon; {advice}")
        if given and (stated := own or sheet.title.coupon() or standard) and stated != given:
            choice = f"{1e4 * paid:g} bp is used"
            sheet.note(
                f"the file gives {line.label} {1e4 * stated:g} bp running, and the option {1e4 * given:g}; {choice}"
            )
        return paid

    def _par_spread(self, values: _Values, coupons: set[float]) -> float | None:
        """The spread of a tranche with no upfront. What may be the coupon of a missing upfront is none."""
        line, _, spread, running = values
        upfront = line.figures.get("upfront") or line.figures.get("price")
        is_said = self.table.row_kind(line) == "spread"
        if spread is not None:
            doubtful = (
                upfront
                and running is None
                and spread in coupons
                and line.figures.get("spread", upfront)[0].rank != ASSIGNED
            )
            return None if doubtful and not is_said and line.figures.get("spread") else spread
        if running is None or is_said:
            return running
        failed = upfront is not None and line.row[1][upfront[0].column].startswith("#")
        return None if failed or line.figures["coupon"][0].rank <= 0 or (upfront and running in coupons) else running

    def _check_no_upfront_is_missed(self, found: list[_Values]) -> None:
        """Running spreads of exactly 100 or 500 bp are coupons, so their upfronts must be somewhere."""
        sheet = self.sheet
        unread = [k for k in self.columns.free() if mostly(cells.is_number, sheet.values(k))]
        for line, _, spread, running in found:
            is_coupon = (spread if spread is not None else running) in (0.01, 0.05)
            stated = (
                line.figures.keys() & {"upfront", "price", "quote"}
                or line.figures.get("spread", (None,))[0] in self._assigned
            )
            if line.strikes and line.strikes[0] == 0 and is_coupon and not stated and (unread or spread is None):
                raise self.columns.lacks(
                    f"upfront for {line.label}, whose running looks like a coupon", self.table.key(line, "upfront")
                )

    @property
    def _assigned(self) -> list[figures.Claim]:
        return [claim for claim in self.columns.claims("spread") if claim.rank == ASSIGNED]

    def _index(self, found: list[_Values]) -> tuple[float | None, float | None, float | None]:
        """The spread, price and coupon of the index."""
        known: list[float | None] = [None, None, None]
        for line, upfront, spread, running in found:
            if (
                spread is None
                and not upfront
                and "coupon" in line.figures
                and line.figures["coupon"][0].role == "coupon"
            ):
                spread, running, upfront = (
                    (running, None, None)
                    if line.figures["coupon"][0].rank > 0 or running not in STANDARD_COUPONS
                    else (None, running, upfront)
                )
            elif upfront and running is None and spread in STANDARD_COUPONS:
                spread, running = None, spread
            price = None if upfront is None or (upfront == 0 and spread) else 1 - upfront
            for k, value in enumerate((spread, price, running or None)):
                if value is not None and known[k] not in (None, value):
                    raise self.sheet.error(line.row, line.column, "the index has another level on an earlier row")
                known[k] = known[k] if value is None else value
        return known[0], known[1], known[2]

    def structure(self, day: datetime.date | None) -> TrancheQuotes:
        sheet, found = self.sheet, self._values()
        self._check_no_upfront_is_missed(found)
        coupons = {*STANDARD_COUPONS, self.coupon or 0.01}
        table: dict[tuple[float, float], tuple[float, float] | None] = {}
        for values in found:
            line, upfront, spread, running = values
            if line.strikes is None:
                continue
            if not 0 <= line.strikes[0] < line.strikes[1] <= 1:
                raise sheet.error(
                    line.row, line.column, f"{line.label} must attach below its detachment, within 0 to 100%"
                )
            if line.strikes in table:
                raise sheet.error(line.row, line.column, f"{line.label} is repeated")
            table[line.strikes] = None
            if line.strikes == (0, 1):
                sheet.note(f"{line.label} is the index, and was left out")
            elif upfront == 0 and not running and spread:
                table[line.strikes] = 0.0, spread
            elif upfront is not None:
                table[line.strikes] = self._paid(values), upfront
            elif (par := self._par_spread(values, coupons)) is not None:
                table[line.strikes] = 0.0, par
            else:
                lacking = "no quote" if spread is None and running is None else "a coupon but no upfront"
                sheet.note(f"{line.label} has {lacking}{f' on {day}' if day else ''}, and was left out", urgent=True)
        quoted = [(*strikes, *quote) for strikes, quote in sorted(table.items()) if quote is not None]
        if not quoted:
            if not any(values.line.figures.keys() - {"coupon"} for values in found):
                raise self.columns.lacks("upfront or spread column", "upfront")
            raise InputError(f"{sheet.source} has no tranche with a quote" + f" on {day}" * (day is not None))
        attach, detach, coupon, quotes = np.array(quoted).T
        spread, price, paid = self._index([values for values in found if values.line.strikes is None])
        return TrancheQuotes(
            attach, detach, coupon, quotes, spread, self.years, day, index_price=price, index_coupon=paid
        )

    def finished(self, history: list[TrancheQuotes]) -> list[TrancheQuotes]:
        columns = self.columns.account()
        return [dataclasses.replace(quotes, columns=columns, notes=tuple(self.sheet.notes)) for quotes in history]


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
    return reader.finished([reader.structure(rows.keep_date(reader.sheet, reader.date))])[0]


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
    return reader.finished([reader.structure(day) for day in rows.each_date(reader.sheet, reader.date)])
