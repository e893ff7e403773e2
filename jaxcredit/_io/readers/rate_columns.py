"""Which columns of a file hold a discount curve, and what kind of figure it is given in."""

import re
import typing
from typing import Literal

from ..._core.errors import InputError
from ..._market.rate_conventions import RateConvention
from ..files.decoding import Row
from ..messages import assigning, line_to_add, listed
from ..tables import cells, figures, rows, words
from ..tables.columns import ASSIGNED, Claim, ColumnLayout, Columns
from ..tables.figures import Figure
from ..tables.headings import CURRENCY, DATE, TENOR, Role
from ..tables.options import FileOptions, Source, ValuationDate, check_choice
from ..tables.telltales import CURRENCIES, Telltale, mostly, units_telltale
from ..tables.tenor_units import join_tenor_units

RateKind = Literal["factor", "zero", "par"]
CONVENTIONS: tuple[str, ...] = typing.get_args(RateConvention)
INSTRUMENTS = words.Vocabulary(
    deposit="m|mm|money market|cash|depo|deposits?|libor|euribor",
    swap="s|swaps?|irs|par (swap)?",
    ois="ois (swap)?",
    future="fut(ures?)?|fra",
)
_OTHER_COMPOUNDING = r"\b((semi[- ]?)?annual(ly)?|quarterly|monthly|simple)\b"
_BESIDE = "interest|curve|market|quotes?|act 365 f?|risk free"
_INDICES = "sofr|estr|ester|sonia|tona|saron|aonia|libor|euribor"
_FACTS = ("unit", "side", "currency")
_FIXED = r"(rates?|yield) ?[(\[]fixed[)\]]"
_CONTINUOUS = "cc|nacc|cont(inuous(ly)?)?|comp(ounded)?"


def _par_instruments(values: list[str]) -> list[str]:
    """The name of an index, such as OIS, also labels the zero rates of its curve."""
    named = (value for value in values if len(value) > 2 and INSTRUMENTS.knows(value))
    return [value for value in named if not re.fullmatch(f"{_INDICES}|ois", value.lower())]


def _other_compounding(values: list[str]) -> list[str]:
    return [value for value in values if re.fullmatch(f"{_OTHER_COMPOUNDING}( compound.*)?|.*/ ?360", value.lower())]


def _figure(name: str, names: tuple[str, ...], beside: str) -> Role:
    return Role(name, names, beside, _FACTS, cells.is_number)


_LAYOUT = ColumnLayout(
    "headings such as tenor, rate, or date, factor",
    (
        DATE,
        Role("tenor", ("tenors?", "term|time|t|", "maturity|mat|pillars?"), "to maturity|frac(tion)?", TENOR.facts),
        Role("pillar", ("(maturity|pillar|end|payment|node) date",), "", ("date_order",)),
        _figure("factor", ("(discount|disc)? factors?|df|discount",), f"{_INDICES}|ois|df"),
        _figure("zero rate", ("zero (coupon)?|zc|spot",), f"{_BESIDE}|{_INDICES}|{_CONTINUOUS}|ois|rates?|yields?"),
        _figure("par rate", (f"(par|swap|ois|deposit|fixed|{_INDICES})+",), f"{_BESIDE}|rates?|yield"),
        _figure("rate", ("rates?", "yields?|quotes?|"), f"{_BESIDE}|{_CONTINUOUS}|px"),
        Role("instrument", ("instrument (type)?", "(rate|quote)? type"), fits=INSTRUMENTS.knows, common=1),
        Role(
            "convention",
            ("(curve|rate)? convention",),
            fits=lambda text: text.upper() in CONVENTIONS,
            common=1,
        ),
        CURRENCY,
    ),
    (
        CURRENCIES,
        units_telltale("percent"),
        Telltale("instrument", "par instruments", _par_instruments),
        Telltale("compounding", "a basis other than continuous ACT/365F", _other_compounding),
    ),
)


class RateTable:
    """A file of rates whose `figure` column, its `kind` and the `convention` have been worked out."""

    def __init__(self, source: Source, convention: RateConvention | None, options: FileOptions):
        check_choice("convention", convention, CONVENTIONS)
        self.columns = columns = Columns(source, _LAYOUT, options)
        self.sheet = columns.sheet
        rows.keep_wanted(columns)
        columns.guess("tenor", "pillar")
        join_tenor_units(columns, "tenor")
        columns.guess("factor", "zero rate", "rate", "par rate", only_if=self._may_be_continuous)
        pillars, dates = columns.claims("tenor", "pillar"), columns.claims("date")
        if not pillars and not dates:
            raise columns.lacks("tenor or date column", "tenor")
        rows.drop_summaries(self.sheet, min(pillars or dates, key=lambda claim: claim.rank).column, dates)
        self._pillars = pillars + self._dates_of_pillars(pillars, dates)
        self.date = columns.settle([claim for claim in dates if claim not in self._pillars], "date")
        if self.date is not None:
            columns.take(self.date.column, "date")
        self.convention = self._convention(convention)
        best, self.figure = self._figure()
        self.kind = self._kind(best)
        figures.take(columns, self.figure, "factor" if self.kind == "factor" else f"{self.kind} rate")
        if best.role != "rate" or best.rank == ASSIGNED:
            columns.dismiss("instrument")
        if self.kind != "zero":
            columns.dismiss("compounding")

    def _may_be_continuous(self, claim: Claim) -> bool:
        """Annual, with no other word, may only mean that the rate is for a year."""
        return not re.search(_OTHER_COMPOUNDING, cells.folded(self.sheet.header[claim.column]).replace("(annual)", ""))

    def _warn_of_remark(self, best: Claim, reading: str) -> None:
        heading = self.sheet.heading(best.column)
        advice = f"to confirm that, add {assigning('zero rate', heading)}"
        self.sheet.note(f"{heading!r} is read as continuously compounded zero rates; {reading}; {advice}", urgent=True)

    def _dates_of_pillars(self, pillars: list[Claim], dates: list[Claim]) -> list[Claim]:
        """A column headed Date holds the pillars if nothing else does, or if it changes with them on every row."""

        def all_differ(claim: Claim) -> bool:
            return 1 < len(self.sheet.values(claim.column)) == len(self.sheet.rows)

        moving = list(filter(all_differ, dates))
        if not pillars:
            return moving or dates
        given = self.sheet.options.get("date")
        picks_rows = given is not None and not isinstance(given, ValuationDate)
        return moving if any(map(all_differ, pillars)) and not picks_rows else []

    def _convention(self, given: RateConvention | None) -> RateConvention | None:
        if (column := self.columns.find("convention")) is None:
            return given
        named = {text.upper() for text in self.sheet.values(column)} | ({given} if given else set())
        if len(named) > 1 or not named <= set(CONVENTIONS):
            advice = f"pick rows with where, or add {assigning('unused', self.sheet.heading(column))}"
            fault = f"a curve has one convention, such as USD-OIS, but there are {listed(sorted(named))}"
            raise self.sheet.error(None, column, f"{fault}; {advice}")
        return typing.cast(RateConvention, named.pop()) if named else None

    def _figure(self) -> tuple[Claim, Figure]:
        """Under a convention, par rates. Otherwise factors beat zero rates, and those beat rates of no stated kind."""
        columns, roles = self.columns, ["factor", "zero rate", "rate", "par rate"]
        if self.convention:
            roles.reverse()
        sources = {role: source for role in roles if (source := figures.figure(columns, columns.claims(role), role))}

        def order(claim: Claim) -> int:
            is_vague = claim.role == "rate" and claim.rank > 0
            return len(roles) if is_vague and not self.convention else roles.index(claim.role)

        if (best := columns.settle([source[0] for source in sources.values()], "rate", order)) is None:
            raise columns.lacks("factor or rate column", "rate")
        return best, sources[best.role]

    def _are_par(self, around: str) -> bool:
        """Whether rates of no stated kind are par rates, by the convention, the lines `around` or the instruments."""
        column = self.columns.find("instrument")
        by_instrument = column is not None and any(map(INSTRUMENTS.knows, self.sheet.values(column)))
        titled = re.search(
            r"\b(par|swap|ois|deposit) (rates?|quotes?)\b|\bpar (swaps?|yields?|curve)\b|\bswaps\b", around
        )
        return bool(self.convention or by_instrument or (titled and "zero" not in around))

    def _kind(self, best: Claim) -> RateKind:
        sheet, heading = self.sheet, self.sheet.heading(best.column)
        around = f"{sheet.title.text} ; {sheet.footnotes.text}"
        if best.rank != ASSIGNED and not self._are_par(around):
            if re.fullmatch(_FIXED, cells.folded(heading)):
                self._warn_of_remark(best, "if 'fixed' means par swap rates, set the option convention")
                best = best._replace(role="rate")
            elif "(annual)" in cells.folded(heading) and best.role != "factor":
                self._warn_of_remark(best, "if 'annual' is their compounding, give discount factors")
        if best.role == "par rate" or (best.role == "rate" and self._are_par(around)):
            if self.convention is None:
                advice = f"set the option convention to one of {', '.join(CONVENTIONS)}"
                other = f"For zero rates, add {assigning('zero rate', heading)}"
                raise sheet.error(None, best.column, f"these are par rates; {advice}. {other}")
            if best.role == "rate" and re.search(r"\bzero\b", around):
                sheet.note(f"the title speaks of zero rates, but under a convention {heading!r} is read as par rates")
            return "par"
        if self.convention is not None:
            advice = f"leave the option out, or add {assigning('par rate', heading)}"
            raise sheet.error(None, best.column, f"it holds {best.role}s, but a convention is for par rates; {advice}")
        if best.role == "factor":
            return "factor"
        if best.role == "rate" and best.rank != ASSIGNED and re.search(r"\bforward (rates?|curve)", around):
            advice = f"if they are zero rates, add {assigning('zero rate', heading)}"
            raise sheet.error(None, best.column, f"the file speaks of forward rates, which are not read; {advice}")
        if best.role == "rate":
            self.columns.check_not_second_best(best, "zeros?|zc")
        if best.role == "rate" and best.rank != ASSIGNED and "zero" not in around:
            labels = [around, *(text for k in self.columns.free() for text in sheet.values(k)[:20])]
            if re.search(rf"\b(ois|swap|irs|{_INDICES})\b|curncy", " ".join(labels).lower()):
                advice = f"for par rates set the option convention, or else add {assigning('zero rate', heading)}"
                sheet.note(
                    f"{heading!r} was read as zero rates, though the file names a swap curve; {advice}", urgent=True
                )
        compounded = re.search(rf"{_OTHER_COMPOUNDING}[ -]compound|compound\w*:? {_OTHER_COMPOUNDING}", around)
        if compounded and best.rank != ASSIGNED:
            advice = f"give discount factors, or if these are continuous add {assigning('zero rate', heading)}"
            raise sheet.error(None, best.column, f"the file's zero rates do not compound continuously; {advice}")
        return "zero"

    def pillars(self, has_origin: bool) -> Claim:
        """The column of pillars. A date beats a tenor, if the curve's own date is known and the rates are not par."""
        dates_first = has_origin and self.kind != "par"

        def order(claim: Claim) -> int:
            values = self.sheet.values(claim.column)
            if mostly(cells.date_readings, values):
                return not dates_first
            return dates_first if TENOR.fits and mostly(TENOR.fits, values) else 2

        best = self.columns.settle([claim._replace(role="tenor") for claim in self._pillars], "tenor", order)
        assert best is not None
        self.columns.take(best.column, "tenor")
        return best

    def check_one_currency(self) -> None:
        sheet, column = self.sheet, self.columns.find("currency")
        codes = [] if column is None else sheet.values(column)
        if column is not None and len(codes) > 1:
            advice = f"pick one, as in {line_to_add('where', {sheet.heading(column): codes[0]})}"
            raise sheet.error(None, column, f"it has the currencies {listed(codes)}; {advice}")
        for code in filter(None, (*map(words.currency, codes), self.figure[0].facts.currency)):
            if self.convention and not self.convention.startswith(code):
                raise InputError(f"{sheet.source} has {code} rates, but the convention is {self.convention}")

    def check_instrument(self, row: Row, years: float) -> None:
        """A row's own instrument must be the one that the convention builds at its tenor."""
        column = self.columns.find("instrument")
        if column is None or self.convention is None or not (text := self.sheet.text(row, column)):
            return
        if self.convention.endswith("IBOR"):
            built = ["deposit" if years <= 1 else "swap"]
        else:
            built = ["ois", "swap", "deposit"] if years <= 1 else ["ois", "swap"]  # one period is a deposit
        if INSTRUMENTS.meaning(text) not in (None, *built):
            fault = f"{self.convention} builds this rate as {built[0]!r}, but the row says {text!r}"
            raise self.sheet.error(row, column, f"{fault}; check the convention, or pick rows with where")
