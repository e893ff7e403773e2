"""Files of discount factors, zero rates or par rates."""

import dataclasses
import datetime
import math
import re
import typing
import warnings
from itertools import pairwise
from typing import Literal, NamedTuple, Unpack

from ..._calibration.curves.rates import bootstrap_discount
from ..._core.errors import InputError
from ..._market.dates import DateLike, as_date, tenor_label, years_between
from ..._market.discount import DiscountCurve
from ..._market.rate_conventions import RateConvention
from . import cells, figures, rows, words
from .cells import Unit
from .columns import ASSIGNED, CURRENCIES, UNITS, Claim, Column, Columns, Layout, Telltale, mostly
from .decoding import Row
from .figures import Decimals, Figure, Measure
from .headings import CURRENCY, DATE, TENOR, Role
from .messages import assigning, line_to_add, listed
from .options import FileOptions, Source, Valuation, check_choice, check_unit

RateKind = Literal["factor", "zero", "par"]
_CONVENTIONS: tuple[str, ...] = typing.get_args(RateConvention)
_INSTRUMENTS = words.Vocabulary(
    deposit="m|mm|money market|cash|depo|deposits?|libor|euribor",
    swap="s|swaps?|irs|par (swap)?",
    ois="ois (swap)?",
    future="fut(ures?)?|fra",
)
_OTHER_COMPOUNDING = r"\b((semi[- ]?)?annual(ly)?|quarterly|monthly|simple)\b"
_BESIDE = "interest|curve|market|quotes?|act 365 f?|risk free"
_INDICES = "sofr|estr|ester|sonia|tona|saron|aonia|libor|euribor"
_FACTS = ("unit", "side", "currency")
_LAYOUT = Layout(
    "headings such as tenor, rate, or date, factor",
    (
        DATE,
        dataclasses.replace(
            TENOR, names=("tenors?", "term|time|t|", "maturity|mat|pillars?"), beside="to maturity|year frac(tion)?"
        ),
        Role("pillar", ("(maturity|pillar|end|payment|node) date",), "", ("date_order",), cells.is_date),
        Role("factor", ("(discount|disc)? factors?|df|discount",), f"{_INDICES}|ois|df", _FACTS, cells.is_number),
        Role(
            "zero rate",
            ("(zero (coupon)?|zc|spot) (rates?|yields?)?",),
            f"{_BESIDE}|{_INDICES}|ois|rate|cc|cont(inuous(ly)?)?|comp(ounded)?",
            _FACTS,
            cells.is_number,
        ),
        Role(
            "par rate",
            (f"(par|swap|ois|deposit|fixed|{_INDICES})+",),
            f"{_BESIDE}|rates?|yield",
            _FACTS,
            cells.is_number,
        ),
        Role(
            "rate",
            ("rates?", "yields?|quotes?|"),
            f"{_BESIDE}|px|cc|cont(inuous(ly)?)?|comp(ounded)?",
            _FACTS,
            cells.is_number,
        ),
        Role("instrument", ("instrument (type)?", "(rate|quote)? type"), fits=_INSTRUMENTS.knows, only_if_fitting=True),
        Role(
            "convention",
            ("(curve|rate)? convention",),
            fits=lambda text: text.upper() in _CONVENTIONS,
            only_if_fitting=True,
        ),
        CURRENCY,
    ),
    (
        CURRENCIES,
        UNITS,
        Telltale(
            "instrument",
            "par instruments",
            lambda values: [
                v
                for v in values
                if len(v) > 2 and _INSTRUMENTS.knows(v) and not re.fullmatch(_INDICES + "|ois", v.lower())
            ],
        ),
        Telltale(
            "compounding",
            "other than continuous compounding",
            lambda values: [v for v in values if re.fullmatch(f"{_OTHER_COMPOUNDING}( compound.*)?", v.lower())],
        ),
    ),
)
_RATES = Measure(
    "rates",
    "unit",
    "rates?|yields?|zeros?|curves?",
    lambda sizes: "percent" if max(sizes) > 1 else None,
    "may be a decimal or percent",
    general=True,
)
_FACTORS = Measure("factors", "unit", "factors?", lambda sizes: "decimal", "")
# No market has had forward rates beyond these, so such a step between pillars is a typing error.
_LOWEST_FORWARD, _HIGHEST_FORWARD = -0.1, 2.0
_ROUNDING = 0.005
_SET_TODAY = "set the option today (contract.trade_date in a config)"


@dataclasses.dataclass(frozen=True)
class RateQuotes:
    """The rows of a file of rates, by increasing time. `values` are decimals of the `kind` "factor", "zero" or "par".

    `tenors` are as the file names them, and `times` are years. `date` is the file's own, and `today` the one that
    the curve starts from. `notes` says what was left out, and `columns` which heading filled which role.
    """

    tenors: list[str]
    times: list[float]
    values: list[float]
    kind: RateKind
    convention: RateConvention | None = None
    today: datetime.date | None = None
    date: datetime.date | None = None
    notes: tuple[str, ...] = ()
    columns: tuple[Column, ...] = ()

    def curve(self) -> DiscountCurve:
        if self.kind == "par":
            if self.today is None or self.convention is None:
                raise InputError("par rates need a date and a convention")
            return bootstrap_discount(self.today, self.tenors, self.values, convention=self.convention)
        if self.kind == "factor":
            return DiscountCurve(self.times, self.values)
        return DiscountCurve(self.times, [math.exp(-r * t) for r, t in zip(self.values, self.times, strict=True)])


class _Point(NamedTuple):
    time: float
    label: str
    value: float
    row: Row


class _Reader:
    def __init__(self, source: Source, unit: Unit | None, convention: RateConvention | None, options: FileOptions):
        check_unit("unit", unit)
        check_choice("convention", convention, _CONVENTIONS)
        self.columns = columns = Columns(source, _LAYOUT, options)
        self.sheet, self.unit = columns.sheet, unit
        rows.keep_wanted(columns)
        pillars = columns.claims("tenor", "pillar")
        for claim in (pillars or columns.claims("date"))[:1]:
            rows.drop_summaries(self.sheet, claim.column)
        # A column headed Date holds the pillars if nothing else does, or if it changes with them.
        count, dates = len(self.sheet.rows), columns.claims("date")
        moving = [c for c in dates if c.rank == 0 and 1 < len(self.sheet.values(c.column)) == count]
        is_chosen = options.get("date") is not None and not isinstance(options["date"], Valuation)
        varied = any(len(self.sheet.values(claim.column)) == count for claim in pillars) and not is_chosen
        self._dated = moving if moving and (varied or not pillars) else [] if pillars else dates
        self.date = columns.settle([claim for claim in dates if claim not in self._dated], "date")
        if self.date is not None:
            columns.take(self.date.column, "date")
        if not pillars and not self._dated:
            raise columns.lacks("tenor or date column", "tenor")
        self.convention = self._convention(convention)
        self.source, self.kind = self._figures()

    def _convention(self, given: RateConvention | None) -> RateConvention | None:
        if (column := self.columns.find("convention")) is None:
            return given
        own, *others = [text.upper() for text in self.sheet.values(column)] or [given]
        if others or (given and own != given) or own not in (None, *_CONVENTIONS):
            advice = f"pick rows with where, or add {assigning('unused', self.sheet.heading(column))}"
            raise self.sheet.error(
                None, column, f"it must hold the one convention of the curve, {given or 'such as USD-OIS'}; {advice}"
            )
        return typing.cast(RateConvention | None, own)

    def _figures(self) -> tuple[Figure, RateKind]:
        """Under a convention, par rates. Otherwise factors beat zero rates, and those beat rates of no stated kind."""
        columns, sheet = self.columns, self.sheet
        roles = (
            ("par rate", "rate", "factor", "zero rate")
            if self.convention
            else ("factor", "zero rate", "rate", "par rate")
        )
        sources = {role: source for role in roles if (source := figures.figure(columns, columns.claims(role), role))}

        def order(claim: Claim) -> int:
            return roles.index(claim.role) + len(roles) * (claim.role == "rate" and claim.rank > 0)

        if (best := columns.settle([source[0] for source in sources.values()], "rate", order)) is None:
            raise columns.lacks("factor or rate column", "rate")
        heading, title = sheet.heading(best.column), f"{sheet.title.text} ; {sheet.footnotes.text}"
        kind: RateKind = "factor" if best.role == "factor" else "par" if best.role == "par rate" else "zero"
        if best.role == "rate":
            titled = (
                re.search(r"\b(par|swap|ois|deposit) (rates?|quotes?)\b|\bpar swaps?\b", title) and "zero" not in title
            )
            instruments = columns.find("instrument")
            listed_par = instruments is not None and any(map(_INSTRUMENTS.knows, sheet.values(instruments)))
            kind = "par" if self.convention or titled or listed_par else "zero"
            if self.convention and re.search(r"\bzero\b", title):
                sheet.note(
                    f"the title speaks of zero rates, but {heading!r} is read as par rates, as the convention says"
                )
        if kind == "par" and self.convention is None:
            advice = f"set the option convention to one of {', '.join(_CONVENTIONS)}"
            raise sheet.error(
                None,
                best.column,
                f"these are par rates; {advice}. For zero rates, add {assigning('zero rate', heading)}",
            )
        if kind != "par" and self.convention is not None:
            advice = f"leave the option out, or add {assigning('par rate', heading)}"
            raise sheet.error(None, best.column, f"it holds {best.role}s, but a convention is for par rates; {advice}")
        if (
            kind == "zero"
            and best.rank != ASSIGNED
            and re.search(f"{_OTHER_COMPOUNDING}[ -]compound|compound\\w*:? {_OTHER_COMPOUNDING}", title)
        ):
            advice = f"give discount factors, or if the rates are continuous add {assigning('zero rate', heading)}"
            raise sheet.error(
                None, best.column, f"zero rates must compound continuously, and the file says otherwise; {advice}"
            )
        figures.take(columns, sources[best.role], kind if kind == "factor" else f"{kind} rate")
        if kind == "par":
            columns.find("instrument")
        # With these the kind is settled, whatever the other columns hold.
        columns.dismiss(*(("instrument",) * (best.role != "rate") + ("compounding",) * (kind != "zero")))
        return sources[best.role], kind

    def _pillars(self, has_origin: bool) -> Claim:
        """A date beats a tenor, if the curve's own date is known and the rates are not par."""
        columns, dates_first = self.columns, has_origin and self.kind != "par"

        def order(claim: Claim) -> bool:
            return mostly(cells.date_readings, self.sheet.values(claim.column)) != dates_first

        claims = [*columns.claims("tenor", "pillar"), *self._dated]
        fitting = [
            c._replace(role="pillar") if mostly(cells.is_date, self.sheet.values(c.column)) else c for c in claims
        ]
        best = columns.settle(fitting, "tenor", order)
        assert best is not None
        return best

    def _time(self, row: Row, claim: Claim, origin: datetime.date | None) -> tuple[float, str]:
        sheet, text = self.sheet, row[1][claim.column]
        if not cells.date_readings(text):
            years, period = sheet.years(row, claim.column, claim.facts.period), claim.facts.period or 1
            short = cells.short_tenor(f"{round(365 * years)}D" if cells.is_number(text) and period < 0.05 else text)
            return years, short[1] if short else tenor_label(years)
        if self.kind == "par":
            raise sheet.error(row, claim.column, "a par rate needs its tenor, such as 5Y, and not a date")
        if origin is None:
            raise sheet.error(row, claim.column, f"a dated pillar needs today's date; {_SET_TODAY}")
        day = sheet.day(row, claim.column, claim.facts.date_order)
        return years_between(origin, day), str(day)

    def _check_one_currency(self) -> None:
        sheet, column = self.sheet, self.columns.find("currency")
        codes = [] if column is None else sheet.values(column)
        if column is not None and len(codes) > 1:
            advice = f"pick one, as in {line_to_add('where', {sheet.heading(column): codes[0]})}"
            raise sheet.error(None, column, f"it has the currencies {listed(codes)}; {advice}")
        for code in filter(None, (*map(words.currency, codes), self.source[0].facts.currency)):
            if self.convention and not self.convention.startswith(code):
                raise InputError(f"{sheet.source} has {code} rates, but the convention is {self.convention}")

    def _check_instrument(self, point: _Point) -> None:
        column = self.columns.find("instrument")
        if column is None or self.convention is None or not (text := self.sheet.text(point.row, column)):
            return
        if self.convention.endswith("IBOR"):
            built = ("deposit",) if point.time <= 1 else ("swap",)
        else:
            built = ("ois", "swap", *["deposit"] * (point.time < 0.1))  # type: ignore[assignment]
        if _INSTRUMENTS.meaning(text) not in (None, *built):
            fault = f"{self.convention} builds the {point.label} rate as {built[0]!r}, but the row says {text!r}"
            raise self.sheet.error(point.row, column, f"{fault}; check the convention, or pick rows with where")

    def _check_steps(self, points: list[_Point]) -> None:
        column = self.source[0].column
        for before, after in pairwise(points):
            logs = [-math.log(p.value) if self.kind == "factor" else p.value * p.time for p in (before, after)]
            forward = (logs[1] - logs[0]) / (after.time - before.time)
            if abs(logs[1] - logs[0]) > _ROUNDING and not _LOWEST_FORWARD < forward < _HIGHEST_FORWARD:
                pair = f"{before.row[1][column]} at {before.label} and {after.row[1][column]} at {after.label}"
                raise self.sheet.error(after.row, column, f"{pair} imply a forward rate of {forward:.0%}; check both")

    def _points(self, origin: datetime.date | None) -> list[_Point]:
        sheet, column, pillar = self.sheet, self.source[0].column, self._pillars(origin is not None)
        found = [(row, figures.filled(sheet, row, self.source)) for row in sheet.rows]
        if not any(filled for _, filled in found):
            raise sheet.error(None, column, "the column is empty")
        rows.drop(sheet, [row for row, filled in found if not filled], pillar.column, "with no rate")
        measure, unit = (_FACTORS, None) if self.kind == "factor" else (_RATES, self.unit)
        decimals = Decimals(self.columns, (cell for _, filled in found for cell in filled), measure, unit)
        points: dict[object, _Point] = {}
        for row, filled in (one for one in found if one[1]):
            point = _Point(*self._time(row, pillar, origin), decimals.mid(filled), row)
            if points.setdefault(point.time, point) is not point or not 0 <= point.time <= 200:
                fault = "repeated" if 0 <= point.time <= 200 else "not within 200 years from today"
                raise sheet.error(row, pillar.column, f"{row[1][pillar.column]} is {fault}")
            if not (0 < point.value < 10 if self.kind == "factor" else abs(point.value) <= 1):
                wanted = "discount factor such as 0.97" if self.kind == "factor" else "rate within 100%"
                raise sheet.error(row, column, f"{row[1][column]} is not a {wanted}")
            if self.kind == "par":
                self._check_instrument(point)
            elif point.time == 0 and self.kind == "factor" and abs(point.value - 1) > 1e-6:
                raise sheet.error(row, column, f"the discount factor at time 0 must be 1, got {point.value:g}")
        if max(point.time for point in points.values()) == 0:
            raise sheet.error(None, pillar.column, "a discount curve needs a pillar after time 0")
        self._pillar_column = pillar.column
        return sorted(points.values())

    def quotes(self, day: datetime.date | None, origin: datetime.date | None) -> RateQuotes:
        self._check_one_currency()
        if self.kind == "par" and origin is None:
            raise InputError(f"{self.sheet.source}: par rates need today's date; {_SET_TODAY}")
        points = self._points(origin)
        self._check_steps(points)
        times, tenors, values, _ = map(list, zip(*points, strict=True))
        return RateQuotes(tenors, times, values, self.kind, self.convention, origin, day)

    def finished(self, history: list[RateQuotes]) -> list[RateQuotes]:
        self.columns.take(self._pillar_column, "tenor")
        columns = self.columns.account()
        return [dataclasses.replace(quotes, columns=columns, notes=tuple(self.sheet.notes)) for quotes in history]


def read_rates(
    path: Source,
    *,
    today: DateLike | None = None,
    unit: Unit | None = None,
    convention: RateConvention | None = None,
    **options: Unpack[FileOptions],
) -> RateQuotes:
    """What `read_discount` builds its curve from, with the notes and the role of each column."""
    origin = None if today is None else as_date("today", today)
    if origin is not None and options.get("date") is None:
        options["date"] = Valuation.of(origin)
    reader = _Reader(path, unit, convention, options)
    day = rows.keep_date(reader.sheet, reader.date)
    if day and origin and day != origin:
        reader.sheet.note(rows.other_date(day, origin), urgent=True)
    return reader.finished([reader.quotes(day, origin or day)])[0]


def read_rate_history(
    path: Source, *, unit: Unit | None = None, convention: RateConvention | None = None, **options: Unpack[FileOptions]
) -> list[RateQuotes]:
    """The rates of every date in a file, earliest first, each with the notes of all."""
    reader = _Reader(path, unit, convention, options)
    if reader.date is None:
        raise reader.columns.lacks("date column", "date")
    return reader.finished([reader.quotes(day, day) for day in rows.each_date(reader.sheet, reader.date)])


def read_discount(
    path: Source,
    *,
    today: DateLike | None = None,
    unit: Unit | None = None,
    convention: RateConvention | None = None,
    **options: Unpack[FileOptions],
) -> DiscountCurve:
    """Read discount factors or continuously compounded zero rates against tenors, years or dates; or par rates.

    Par rates need a `convention` of `bootstrap_discount`. Dates count ACT/365F from `today`, by default the file's
    date. Plain rates are percent if any is above 1; otherwise the file or `unit` must say. Other options are those
    of `read_quotes`. A curve has no notes, so each is a warning; `read_rates` returns them instead.
    """
    quotes = read_rates(path, today=today, unit=unit, convention=convention, **options)
    for note in quotes.notes:
        warnings.warn(note, stacklevel=2)
    return quotes.curve()
