"""Files of option volatilities."""

import datetime
import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, Unpack

import numpy as np

from ..._core.errors import InputError
from ..._market.dates import MAX_YEARS, add_months
from ..._market.volatility import Underlying, VolatilitySurface
from ..files.decoding import Row, check_size
from ..tables import cells, figures, rows, words
from ..tables.cells import Unit
from ..tables.columns import Claim, Column, ColumnLayout, Columns
from ..tables.figures import PRICES, SPREADS, Cell, Decimals, Figure, Measure
from ..tables.headings import DATE, NAMES, Facts, Role
from ..tables.options import FileOptions, Source, ValuationDate, check_choice, check_unit
from ..tables.telltales import CURRENCIES, UNITS, Telltale
from ..tables.tenor_units import join_tenor_units


def _months(text: str) -> int | None:
    """The months of an expiry that is written as a tenor."""
    found = None if cells.is_date(text) else cells.tenor(text)
    if found is None or found[1].strip() or not 0 < found[0] <= MAX_YEARS:
        return None
    return round(12 * found[0]) if math.isclose(12 * found[0], round(12 * found[0])) else None


def _is_expiry(text: str) -> bool:
    return cells.is_date(text) or _months(text) is not None or cells.short_tenor(text) is not None


def _grid_headings(header: list[str]) -> int:
    """Strikes as headings count beside one for the expiries, and dates beside one for the strikes."""
    if any(map(_EXPIRY.match, header)):
        return sum(map(cells.is_number, header))
    return sum(map(_is_expiry, header)) if any(role.match(text) for role in _STRIKES for text in header) else 0


def _said(pattern: str, text: str) -> str | None:
    return match[0] if (match := re.search(pattern, text)) else None


def _prices(values: list[str]) -> list[str]:
    return [value for value in values if len(value) > 1 and words.QUOTE_KINDS.meaning(value) == "price"]


_EXPIRY = Role(
    "expiry", ("(expiry|expiries|expiration|exercise)", "expir(y|ies) strikes?"), "option|date", ("date_order",)
)
_STRIKES = (
    Role("strike", ("strikes?|k",), "option|level", ("unit",), cells.is_number),
    Role("strike_spread", ("strike spread|spread strike",), "option", ("unit",), cells.is_number),
    Role("strike_price", ("strike (price|px)|price strike",), "option", ("unit",), cells.is_number),
)
_VOL = "volatility|volatilities|vols?|iv|ivol"
_OTHER_FIGURES = r"(?!.*\bvol)(?:premi(?:a|ums?)|option prices|deltas|vegas?)"
_NORMAL = rf"(?<!log-)(?<!log )\b(normal|bachelier|bp|basis[ -]point|daily) ({_VOL})\b"
_RELATIVE = r"\b(by|per|vs|against) delta\b|\bmoneyness\b|\bof (the )?(atm|forward|spot)\b|\b(atm )?offsets?\b"
_LAYOUT = ColumnLayout(
    "headings such as expiry, strike, volatility, or expiry and a column a strike",
    (
        DATE,
        Role(
            "reference",
            (f"reference|underlying|index|{NAMES[0]}", *NAMES[1:], "portfolio"),
            "name",
            ("remark",),
            lambda text: not cells.is_number(text),
        ),
        _EXPIRY,
        *_STRIKES,
        Role("strike_type", ("strike (type|kind|style|basis|convention)",)),
        Role("volatility", (_VOL, "quote|value|"), "implied|black", ("unit", "side"), cells.is_number),
        Role(
            "spread_volatility",
            (f"spread ({_VOL})|({_VOL}) spread",),
            "implied|black",
            ("unit", "side"),
            cells.is_number,
        ),
        Role(
            "price_volatility", (f"price ({_VOL})|({_VOL}) price",), "implied|black", ("unit", "side"), cells.is_number
        ),
        Role("volatility_type", (f"({_VOL}) (type|kind|basis)",)),
    ),
    (
        CURRENCIES,
        UNITS,
        Telltale("strike_type", "the kind price", _prices),
        Telltale("volatility_type", "the kind price", _prices),
    ),
    _grid_headings,
)
_VOLATILITIES = Measure(
    "volatilities",
    "unit",
    _VOL,
    lambda sizes: "percent" if max(sizes) > 3 else "decimal" if max(sizes) <= 1.5 else None,
    "may be a decimal or percent",
    general=True,
)
_SPREAD_STRIKES = SPREADS._replace(name="strikes", option="strike_unit", subject="strikes?", general=False)
_PRICE_STRIKES = PRICES._replace(name="strikes", option="strike_unit", subject="strikes?")


class Volatilities(dict[str, VolatilitySurface]):
    """A surface for each reference, with the file's `date`, the reader's `notes` and the roles of its `columns`."""

    date: datetime.date | None = None
    notes: tuple[str, ...] = ()
    columns: tuple[Column, ...] = ()


class _Point(NamedTuple):
    row: Row
    expiry: datetime.date
    strike: Cell
    volatility: list[Cell]


class _Reader:
    def __init__(self, columns: Columns):
        self.columns, self.sheet = columns, columns.sheet
        self.expiry, self.reference = columns.claim("expiry"), columns.find("reference")
        self.strike = columns.settle(columns.claims(*(role.name for role in _STRIKES)), "strike")
        self.volatility: Figure | None = None
        if self.strike is not None:
            columns.take(self.strike.column, "strike")
        if self.expiry is not None and self.strike is not None:
            roles = ("volatility", "spread_volatility", "price_volatility")
            sources = [source for role in roles if (source := figures.figure(columns, columns.claims(role), role))]
            if (best := columns.settle([s[0] for s in sources], "volatility", lambda c: c.role == roles[2])) is None:
                raise columns.lacks("volatility column", "volatility")
            self.volatility = next(source for source in sources if source[0] == best)
            figures.take(columns, self.volatility, best.role)
        elif self.expiry is None and self.strike is None:
            raise columns.lacks("expiry column", "expiry")

    def _strike(self, row: Row, claim: Claim) -> Cell:
        if (number := self.sheet.number(row, claim.column)) is None:
            raise self.sheet.error(row, claim.column, "the strike is missing")
        return Cell(row, claim, number)

    def _expiry(self, row: Row, claim: Claim, today: datetime.date | None) -> datetime.date:
        text = row[1][claim.column]
        months, short = _months(text), cells.short_tenor(text)
        if months is None and short is None:
            return self.sheet.day(row, claim.column, claim.facts.date_order)
        if today is None:
            raise self.sheet.error(row, claim.column, f"{text} counts from the file's date; set the option date")
        self.sheet.note(f"expiries given as tenors count from {today}, and are not moved to a third Wednesday")
        return today + datetime.timedelta(days=short[0]) if short else add_months(today, months or 0)

    def check_title(self, unit: Unit | None, strike_unit: Unit | None) -> None:
        """Refuse a table whose title says that it holds something else. An option for the unit overrules the title."""
        sheet = self.sheet
        doubts = [("unit", sheet.title.opens_with(_OTHER_FIGURES))] * (unit is None and self.volatility is None)
        doubts += [("unit", _said(_NORMAL, sheet.title.text))] * (unit is None)
        doubts += [("strike_unit", _said(_RELATIVE, sheet.title.text))] * (strike_unit is None)
        for option, said in doubts:
            if said:
                fault = f"the title says {said!r}, but a surface holds lognormal volatilities at outright strikes"
                raise InputError(f"{sheet.source}: {fault}; if this one does, set the option {option}")

    def _grid(self, is_heading: Callable[[str], bool], what: str) -> list[Claim]:
        sheet = self.sheet
        found = [Claim(k, "volatility", 0, Facts()) for k in self.columns.free() if is_heading(sheet.header[k])]
        if not found:
            raise self.columns.lacks(f"{what} column", what)
        for claim in found:
            self.columns.take(claim.column, "volatility")
        return found

    def points(self, today: datetime.date | None) -> Iterator[_Point]:
        """A row a quote; or a row an expiry and a column a strike; or the reverse."""
        sheet, expiry, strike = self.sheet, self.expiry, self.strike
        header = sheet.header_row, sheet.header
        grid = (
            []
            if self.volatility
            else self._grid(cells.is_number, "strike")
            if expiry
            else self._grid(_is_expiry, "expiry")
        )
        for row in sheet.rows:
            for source in [self.volatility] if self.volatility else [(claim,) for claim in grid]:
                if found := figures.filled(sheet, row, source):
                    day = self._expiry(row, expiry, today) if expiry else self._expiry(header, source[0], today)
                    yield _Point(
                        row, day, self._strike(row, strike) if strike else self._strike(header, source[0]), found
                    )

    def stated(self, points: list[_Point], what: str, given: Underlying | None) -> Underlying | None:
        """Whether the strikes or the volatilities are a spread's or a price's, by column, heading, title or option."""
        sheet, column = self.sheet, self.columns.find(f"{what}_type")
        claim = points[0].strike.claim if what == "strike" else points[0].volatility[0].claim
        said = {kind for kind in ("spread", "price") if kind in claim.role}
        for point in points if column is not None else ():
            assert column is not None
            if (kind := words.QUOTE_KINDS.meaning(point.row[1][column])) not in ("spread", "price"):
                raise sheet.error(point.row, column, f"it must be spread or price, got {point.row[1][column]!r:.40}")
            said.add(str(kind))
        subject = "strikes?" if what == "strike" else _VOL
        titled = rf"\b(spread|price)[ -](?:{subject})\b|\b(?:{subject}):? (?:are |in |as |on )?(spread|price)s?\b"
        said = said or {
            one or other for one, other in re.findall(titled, f"{sheet.title.text} ; {sheet.footnotes.text}")
        }
        if len(said | ({given} if given else set())) > 1:
            source = "the file" if len(said) > 1 else "the file and the options"
            raise sheet.error(
                points[0].row,
                claim.column if column is None else column,
                f"{source} give a surface's {what} as both spread and price",
            )
        return given or ("price" if "price" in said else "spread" if said else None)

    def surface(
        self,
        points: list[_Point],
        values: Decimals,
        strike_kind: Underlying | None,
        kind: Underlying | None,
        strike_unit: Unit | None,
    ) -> VolatilitySurface:
        sheet, first = self.sheet, points[0].strike
        strike_kind, kind = self.stated(points, "strike", strike_kind), self.stated(points, "volatility", kind)
        if strike_kind is None and all(_may_be_price(point.strike) for point in points):
            advice = "set the option strike_kind to 'spread' or 'price'"
            raise sheet.error(first.row, first.claim.column, f"the strikes may be spreads or prices; {advice}")
        measure = _PRICE_STRIKES if strike_kind == "price" else _SPREAD_STRIKES
        levels = Decimals(
            self.columns, (point.strike for point in points), measure, strike_unit, record=self.strike is not None
        )
        table: dict[tuple[datetime.date, float], float] = {}
        for point in points:
            key, value, column = (
                (point.expiry, levels.mid([point.strike])),
                values.mid(point.volatility),
                point.volatility[0].claim.column,
            )
            if key in table:
                raise sheet.error(
                    point.row, column, f"the expiry {key[0]} has the strike {point.strike.number.amount} twice"
                )
            if not 0 < value < 10 or not 0 < key[1] < 5:
                raise sheet.error(
                    point.row, column, f"a volatility of {value:.2%} at a strike of {key[1]:.2%} is out of range"
                )
            table[key] = value
        expiries, strikes = (sorted(set(axis)) for axis in zip(*table, strict=True))
        check_size(sheet.source, 0, len(expiries) * len(strikes))
        matrix = np.array([[table.get((day, level), np.nan) for level in strikes] for day in expiries])
        if strike_kind == "price" and kind is None:
            sheet.note("the volatilities were read as the spread's; if they are the price's, set the option kind")
        return VolatilitySurface(expiries, strikes, matrix, strike_kind=strike_kind or "spread", kind=kind or "spread")


def _may_be_price(strike: Cell) -> bool:
    number = strike.number
    return (number.unit or strike.claim.facts.unit) != "bp" and 70 <= number.amount <= 125


def read_volatilities(
    path: Source,
    *,
    reference: str | None = None,
    strike_kind: Underlying | None = None,
    kind: Underlying | None = None,
    unit: Unit | None = None,
    strike_unit: Unit | None = None,
    **options: Unpack[FileOptions],
) -> Volatilities:
    """Read a surface for each reference: a row a quote (expiry, strike, volatility), or a grid of expiries and strikes.

    `reference` names the surface of a file that has no such column; without it the key is "". `strike_kind` and
    `kind` ("spread", "price") say what the file leaves open. Plain volatilities are percent if any is above 3, plain
    spread strikes basis points, and price strikes percent of par, unless the file or `unit` and `strike_unit` say
    otherwise. Other options are those of `read_quotes`.
    """
    check_unit("unit", unit)
    check_unit("strike_unit", strike_unit)
    check_choice("strike_kind", strike_kind, ("spread", "price"))
    check_choice("kind", kind, ("spread", "price"))
    columns = Columns(path, _LAYOUT, options)
    sheet, result = columns.sheet, Volatilities()
    rows.keep_wanted(columns)
    join_tenor_units(columns, "expiry")
    reader = _Reader(columns)
    for claim in filter(None, [reader.expiry or reader.strike]):
        rows.drop_summaries(sheet, claim.column)
    result.date = rows.keep_date(sheet, columns.claim("date"))
    by_reference: dict[str, list[_Point]] = {}
    reader.check_title(unit, strike_unit)
    valuation = options.get("date")
    for point in reader.points(result.date or (valuation if isinstance(valuation, ValuationDate) else None)):
        if reader.reference is not None and not point.row[1][reader.reference]:
            raise sheet.error(point.row, reader.reference, "the reference is missing")
        name = reference or "" if reader.reference is None else str(point.row[1][reader.reference])
        by_reference.setdefault(name, []).append(point)
    rows.note_lookalikes(sheet, by_reference)
    if not by_reference:
        raise InputError(f"{sheet.source} has no volatility")
    if reference is not None and reader.reference is not None and list(by_reference) != [reference]:
        if len(by_reference) > 1:
            raise sheet.error(
                None,
                reader.reference,
                "it has several references; leave out the option reference, or pick one with where",
            )
        sheet.note(f"the surface of {next(iter(by_reference))!r} is named {reference!r}, as the option says")
        by_reference = dict.fromkeys([reference], next(iter(by_reference.values())))
    found = (cell for points in by_reference.values() for point in points for cell in point.volatility)
    values = Decimals(columns, found, _VOLATILITIES, unit)
    for name, points in by_reference.items():
        result[name] = reader.surface(points, values, strike_kind, kind, strike_unit)
    if kind is not None:
        columns.dismiss("volatility_type")
    result.columns = columns.account()
    result.notes = tuple(sheet.notes)
    return result
