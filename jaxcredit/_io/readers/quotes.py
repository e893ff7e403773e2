"""Files of CDS quotes."""

import dataclasses
import datetime
from typing import Any, Literal, Unpack

import numpy as np
from jaxtyping import Float

from ..._book.spellings import Names
from ..._core.errors import InputError
from ..._core.printing import printed
from ..._market.dates import MAX_YEARS, tenor_label
from ..messages import assigning, line_to_add, listed
from ..tables import rows
from ..tables.cells import Unit
from ..tables.columns import ASSIGNED, Column
from ..tables.figures import PRICES, SPREADS, UPFRONTS, Decimals
from ..tables.options import FileOptions, Source, check_choice, check_coupon, check_unit
from .name_terms import Curves, read_coupons, read_recoveries
from .quote_kinds import Kind
from .quote_layouts import CURVE_TERMS, MAX_NAMES, MAX_TENORS, Curve, Entry, QuoteTable

Tiers = Literal["refuse", "keep"]


@dataclasses.dataclass(frozen=True)
class Quotes:
    """CDS quotes as decimals, names by increasing tenors (in years), with NaN where there is no quote.

    - `names`: where the file has tickers beside them, `names.index`, a trade or a config may use either.
    - `kind`: what `spreads` holds: "par" spreads, "quoted" spreads or clean "upfront"s (a price becomes its
      upfront); or an array of these, names by tenors, if the file mixes them.
    - `recovery`, `coupon`: one rate a name, or None if neither the file nor the caller gave any. A name whose
      coupon is blank has NaN.
    - `currency`, `seniority`, `clause`: one a name (None if it is blank), or None if the file has none.
    - `notes` says what was left out or assumed, and `columns` which heading filled which role.
    """

    names: list[str]
    tenors: Float[np.ndarray, " tenors"]
    spreads: Float[np.ndarray, "names tenors"]
    recovery: Float[np.ndarray, " names"] | None = None
    date: datetime.date | None = None
    notes: tuple[str, ...] = ()
    kind: str | np.ndarray = "par"
    coupon: Float[np.ndarray, " names"] | None = None
    currency: list[str | None] | None = None
    seniority: list[str | None] | None = None
    clause: list[str | None] | None = None
    columns: tuple[Column, ...] = ()

    __repr__ = printed

    @property
    def quoted(self) -> np.ndarray:
        """True where there is a quote; pass it to `bootstrap`."""
        return ~np.isnan(self.spreads)


def with_rows(quotes: Quotes, picked: list[int]) -> Quotes:
    """The quotes of some of the curves."""
    changes: dict[str, Any] = {}
    for field in ("names", "spreads", "recovery", "kind", "coupon", *CURVE_TERMS):
        values = getattr(quotes, field)
        if isinstance(values, list):
            changes[field] = type(values)(values[k] for k in picked)
        elif isinstance(values, np.ndarray):
            changes[field] = values[picked]
    return dataclasses.replace(quotes, **changes)


def _telling_apart(table: QuoteTable, first: Entry, second: Entry, among: list[int]) -> str:
    """Advice on the columns in which two rows differ."""
    differing = {table.sheet.heading(k): first.row[1][k] for k in among if first.row[1][k] != second.row[1][k]}
    if first.row is second.row:
        return f"; leave one out, as in {assigning('unused', table.sheet.heading(second.column))}"
    if not differing:
        return ""
    return f"; they differ in {listed(list(differing))}, so pick rows, as in {line_to_add('where', differing)}"


def _by_curve(table: QuoteTable, tiers: Tiers) -> Curves:
    """The entries of each curve that has a quote."""
    sheet, curves, seen = table.sheet, Curves(), dict[tuple[Curve, float], Entry]()
    for entry in table.entries():
        if entry.years == 0:
            sheet.note("quotes at the tenor 0M are left out")
            continue
        curves.setdefault(entry.curve, []).append(entry)
        if (earlier := seen.setdefault((entry.curve, entry.years), entry)) is not entry:
            if earlier.row is entry.row:
                raise sheet.error(None, entry.column, f"it repeats the column {sheet.header[earlier.column]!r}")
            words = [k for k in table.columns.free() if sheet.number_or_none(entry.row, k) is None][:4]
            fault = f"the {tenor_label(entry.years)} quote of {entry.curve.name} is repeated from row {earlier.row[0]}"
            raise sheet.error(entry.row, entry.column, fault + _telling_apart(table, earlier, entry, words))
        if entry.cells and not 0 < entry.years <= MAX_YEARS:
            fault = f"a tenor must be above 0 and at most {MAX_YEARS} years, got {entry.years:g}"
            raise sheet.error(entry.row, entry.column, fault)
    quoted = {curve: entries for curve, entries in curves.items() if any(entry.cells for entry in entries)}
    if not quoted:
        raise InputError(f"{sheet.source} has no quote for any name")
    if empty := [f"{curve.name} (row {found[0].row[0]})" for curve, found in curves.items() if curve not in quoted]:
        sheet.note(f"left out, with no quote at any tenor: {listed(empty, 30)}", urgent=True)
    rows.note_lookalikes(sheet, dict.fromkeys(curve.name for curve in quoted))
    firsts: dict[str, Entry] = {}
    for entry, *_ in quoted.values() if tiers == "refuse" else ():
        if (earlier := firsts.setdefault(entry.curve.name, entry)) is not entry:
            advice = _telling_apart(table, earlier, entry, [k for k in table.terms if k is not None])
            fault = f"{entry.curve.name} has several curves, here and on row {earlier.row[0]}"
            raise sheet.error(entry.row, entry.column, fault + advice)
    return quoted


@dataclasses.dataclass(frozen=True)
class _Settings:
    """The options of `read_quotes` that are its own."""

    unit: Unit | None
    upfront_unit: Unit | None
    kind: Kind | None
    coupon: float | None
    tiers: Tiers

    def __post_init__(self) -> None:
        check_unit("unit", self.unit)
        check_unit("upfront_unit", self.upfront_unit)
        check_choice("kind", self.kind, ("par", "quoted", "upfront", "price"))
        check_choice("tiers", self.tiers, ("refuse", "keep"))
        check_coupon(self.coupon)


def _values(table: QuoteTable, entries: list[Entry], settings: _Settings) -> list[float]:
    """Each entry as a decimal spread or upfront."""
    measures = {"par": SPREADS, "quoted": SPREADS, "upfront": UPFRONTS, "price": PRICES}
    present = {measures[entry.kind] for entry in entries}
    decimals = {}
    for measure in (measure for measure in (SPREADS, UPFRONTS, PRICES) if measure in present):
        # In a file with no spreads, the option unit can only mean its upfronts.
        unit = (
            settings.unit
            if measure is SPREADS
            else settings.upfront_unit or (None if SPREADS in present else settings.unit)
        )
        cells = (cell for entry in entries if measures[entry.kind] is measure for cell in entry.cells)
        decimals[measure.name] = Decimals(table.columns, cells, measure, unit)
    values = (decimals[measures[entry.kind].name].mid(entry.cells) for entry in entries)
    return [1 - value if entry.kind == "price" else value for entry, value in zip(entries, values, strict=True)]


def _quotes(table: QuoteTable, curves: Curves, day: datetime.date | None, settings: _Settings) -> Quotes:
    sheet, entries = table.sheet, [entry for found in curves.values() for entry in found if entry.cells]
    names = {curve: k for k, curve in enumerate(curves)}
    tenors = {years: k for k, years in enumerate(sorted({entry.years for entry in entries}))}
    for what, count, limit in (("names", len(names), MAX_NAMES), ("tenors", len(tenors), MAX_TENORS)):
        if count > limit:
            raise InputError(f"{sheet.source} has {count:,} {what}; the limit is {limit:,}")
    places = [names[entry.curve] for entry in entries], [tenors[entry.years] for entry in entries]
    spreads = np.full((len(names), len(tenors)), np.nan)
    spreads[places] = _values(table, entries, settings)
    written = ["upfront" if entry.kind == "price" else entry.kind for entry in entries]
    kind: str | np.ndarray = written[0]
    if len(set(written)) > 1:
        kind = np.full(spreads.shape, "par", "U7")
        kind[places[0]] = np.array(written)[:, None]  # a missing quote takes a kind of its own name
        kind[places] = written
    coupons = read_coupons(table, curves, settings.coupon, settings.unit, set(written) == {"par"})
    for entry in entries if coupons is None else ():
        if entry.kind == "price" and entry.cells[0].claim.facts.side and entry.cells[0].claim.rank != ASSIGNED:
            advice = (
                f"set the option coupon; or if it holds spreads, add {assigning('spread', sheet.heading(entry.column))}"
            )
            raise sheet.error(None, entry.column, f"a price needs a coupon; {advice}")
    if coupons is None and (unpriced := [entry for entry in entries if entry.kind in ("upfront", "price")]):
        headings = listed(list(dict.fromkeys(sheet.heading(entry.column) for entry in unpriced)))
        sheet.note(
            f"read as {unpriced[0].kind}s, though neither the file nor the option coupon gives a coupon: {headings}"
        )
    columns = {role: [getattr(curve, role) for curve in curves] for role in CURVE_TERMS}
    terms: dict[str, Any] = {role: values for role, values in columns.items() if any(values)}
    table.labels.show_first([entry.row for found in curves.values() for entry in found])
    labels = Names(table.labels.spelled(curve.name, [entry.row for entry in found]) for curve, found in curves.items())
    return Quotes(labels, np.array(list(tenors)), spreads, date=day, kind=kind, coupon=coupons, **terms)


def read_quotes(
    path: Source,
    *,
    unit: Unit | None = None,
    recovery: float | None = None,
    kind: Kind | None = None,
    coupon: float | None = None,
    upfront_unit: Unit | None = None,
    tiers: Tiers = "refuse",
    **options: Unpack[FileOptions],
) -> Quotes:
    """Read CDS quotes from CSV, TSV, xlsx or a DataFrame: a column a tenor, a row a quote, or a column a name.

    Plain spreads are basis points, and plain upfronts and prices percent, unless the file or `unit` and
    `upfront_unit` ("bp", "percent", "decimal") say otherwise. `kind` ("par", "quoted", "upfront", "price") and
    `coupon` (a decimal) say what the file leaves open. `recovery` replaces its recovery column. A name with several
    currencies, seniorities or clauses is an error, unless `tiers` is "keep": then it repeats in `names`.

    Every reader also takes `columns` ({role: heading}), `where` ({heading: value}), `date` (which date's rows to
    read), `date_order` ("dmy", "mdy"), `decimal` (".", ","), `encoding` and `sheet`.
    """
    if recovery is not None and not (isinstance(recovery, int | float) and 0 <= recovery < 1):
        raise InputError(f"recovery must be at least 0 and below 1, got {recovery!r}; write 40% as 0.4")
    settings = _Settings(unit, upfront_unit, kind, coupon, tiers)
    table = QuoteTable(path, kind, coupon, options)
    day = rows.keep_date(table.sheet, table.date)
    curves = _by_curve(table, tiers)
    quotes = _quotes(table, curves, day, settings)
    rates = read_recoveries(table, curves, recovery, bool(np.all(quotes.kind == "par")))
    return table.columns.accounted([dataclasses.replace(quotes, recovery=rates)])[0]


def read_history(
    path: Source,
    *,
    unit: Unit | None = None,
    kind: Kind | None = None,
    coupon: float | None = None,
    upfront_unit: Unit | None = None,
    tiers: Tiers = "refuse",
    **options: Unpack[FileOptions],
) -> list[Quotes]:
    """The quotes of every date in a file, earliest first, each with the notes of all. Recoveries are not read."""
    settings = _Settings(unit, upfront_unit, kind, coupon, tiers)
    table = QuoteTable(path, kind, coupon, options)
    if table.date is None:
        raise table.columns.lacks("date column", "date")
    history = [
        _quotes(table, _by_curve(table, tiers), day, settings) for day in rows.each_date(table.sheet, table.date)
    ]
    table.columns.pass_over("recovery")
    return table.columns.accounted(history)
