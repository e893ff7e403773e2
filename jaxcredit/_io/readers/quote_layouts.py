"""The three layouts of a file of CDS quotes: a column a tenor, a row a quote, or a column a name."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..._core.errors import InputError
from ..._market.dates import tenor_label
from ..files.decoding import Row
from ..messages import assigning, listed
from ..tables import cells, figures, headings, rows, words
from ..tables.columns import ASSIGNED, Claim, ColumnLayout, Columns
from ..tables.figures import Cell
from ..tables.headings import CLAUSE, CURRENCY, DATE, KIND, NAME, SENIORITY, TENOR, Facts, Role
from ..tables.labels import Labels
from ..tables.options import FileOptions, Source
from ..tables.telltales import CURRENCIES, UNITS, kinds_telltale, mostly
from ..tables.tenor_units import join_tenor_units
from . import quote_kinds
from .quote_kinds import Kind, QuoteColumns, is_vague, row_kinds

MAX_NAMES = 100_000
MAX_TENORS = 120
CURVE_TERMS = ("currency", "seniority", "clause")
_BARE_TENOR = r"[0-9]{1,3}([.,][0-9]{1,2})?"
_NOT_NAMES = words.Vocabulary(
    description=".*(sector|industry|rating|region|comments?|notes?|remarks?|source|status|desk|trader|outlook|moodys|sp)"
)
_NOT_QUOTES = r"\b(bid|ask|offer|chg|change|duration|r?[dp]v01|hazard|survival|depth)\b|\(price\)"
_RECOVERY = "recovery|recoveries|recov|rec|rr"


def _bare_tenors(header: list[str]) -> dict[int, float]:
    """Headings that are plain numbers count as years, but only beside a heading for the names."""
    bare = {k: float(text.replace(",", ".")) for k, text in enumerate(header) if re.fullmatch(_BARE_TENOR, text)}
    return bare if bare and any(map(NAME.match, header)) else {}


LAYOUT = ColumnLayout(
    "headings such as name, 1Y, 5Y, or name, tenor, spread",
    (
        NAME,
        DATE,
        TENOR,
        *quote_kinds.ROLES,
        KIND,
        Role("unit", ("units?",), "quote|spread", fits=lambda text: words.unit(text) is not None, common=1),
        Role(
            "coupon", ("coupon|cpn", "running"), "running|fixed|standard|std|rate|cds|quote", ("unit",), cells.is_number
        ),
        Role(
            "recovery",
            (
                _RECOVERY,
                f"real ({_RECOVERY})",
                f"(assumed|conventional|standard) ({_RECOVERY})|({_RECOVERY}) (assumed|assumption)",
            ),
            "cds|r|rates?|composite|market",
            ("unit",),
            cells.is_number,
        ),
        CURRENCY,
        SENIORITY,
        CLAUSE,
    ),
    (CURRENCIES, UNITS, kinds_telltale("kind", "kinds of quote")),
    lambda header: len(_bare_tenors(header)) + sum(map(quote_kinds.is_loose_heading, header)),
)


class Curve(NamedTuple):
    """What tells one curve from another."""

    name: str
    currency: str | None = None
    seniority: str | None = None
    clause: str | None = None


class Entry(NamedTuple):
    """A place for a quote. `cells` is empty if the quote is missing, and `column` is where errors point."""

    curve: Curve
    years: float
    row: Row
    column: int
    kind: Kind
    cells: list[Cell]


class _Group(NamedTuple):
    """The quote columns of one tenor or name. Whatever their headings leave open comes from the row."""

    name: str | None
    facts: Facts
    quotes: QuoteColumns


class QuoteTable:
    """A file of CDS quotes whose layout has been worked out."""

    def __init__(self, source: Source, kind: str | None, coupon: float | None, options: FileOptions):
        self.columns = columns = Columns(source, LAYOUT, options)
        self.sheet = sheet = columns.sheet
        rows.keep_wanted(columns)
        columns.guess("tenor")
        join_tenor_units(columns, "tenor")
        columns.guess("recovery")
        self.labels = Labels(columns, "name", columns.claims("tenor", "date"))
        self.date, self._name, self._kind = columns.claim("date"), columns.find("name"), kind
        self.terms = [columns.find(role) for role in CURVE_TERMS]
        self._unit, self._kinds = columns.find("unit"), row_kinds(columns, kind)
        self._tenor: Claim | None = None
        self._free_the_corner()
        self._groups = self._find_groups()
        if not (coupon or kind or self._kinds or columns.claims("coupon") or sheet.title.coupon()):
            # Beside spreads, an upfront or a price with no coupon anywhere is there for information.
            self._groups = [group for group in self._groups if not group.quotes.needs_coupon] or self._groups
        identity = self._name if self._name is not None or self._tenor is None else self._tenor.column
        if identity is not None:
            rows.drop_summaries(sheet, identity, (self._tenor, self.date))
            if self._tenor is None:
                sources = (source for group in self._groups for source in group.quotes.sources.values())
                rows.note_unlabelled_summary(sheet, identity, [source[0].column for source in sources])
            corner = cells.folded(sheet.header[identity])
            if re.search(headings.UNIT, corner):
                sheet.title.add(re.sub(r"^\W*(names?|tenors?|tickers?)\b", "", corner))

    def _text_columns(self) -> list[int]:
        """The columns of unknown heading that could hold names."""

        def is_name(text: str) -> bool:
            tenor = cells.tenor(text)
            return not (
                cells.is_number(text) or cells.is_date(text) or words.currency(text) or (tenor and not tenor[1])
            )

        free = (k for k in self.columns.free() if not self.columns.is_claimed(k))
        return [k for k in free if mostly(is_name, self.sheet.values(k)[:500])]

    def _find_dates(self) -> None:
        """Without a heading for them, the dates of a file with no names are in its one column of dates."""
        dated = [k for k in self.columns.free() if mostly(cells.is_date, self.sheet.values(k)[:500])]
        if self.date is None and self._name is None and len(dated) == 1 and len(self.sheet.rows) > 1:
            advice = f"add {assigning('date', self.sheet.heading(dated[0]))}"
            if self.sheet.header[dated[0]] and self._tenor is None:
                raise self.sheet.error(None, dated[0], f"it holds dates, and the rows have no names; {advice}")
            if not self.sheet.header[dated[0]]:
                self.date = Claim(dated[0], "date", 0, Facts())
                self.columns.take(dated[0], "date")

    def _find_names(self) -> None:
        """Without a heading for them, the names are in the one column of text that tells the rows apart."""
        sheet, found = self.sheet, self._text_columns() if self._name is None else []
        found = [k for k in found if not _NOT_NAMES.knows(sheet.header[k])]
        if len(found) > 1:
            counts = {k: len(sheet.values(k)) for k in found}
            found = [k for k in found if counts[k] == max(counts.values())]
            found = [k for k in found if not sheet.header[k]] or found
            found = [k for k in found if max(map(len, sheet.values(k))) > 2] or found  # names, and not flags or grades
        if len(found) > 1:
            choices = listed([repr(sheet.heading(k)) for k in found])
            advice = f"choose one, as in {assigning('name', sheet.heading(found[0]))}"
            raise InputError(f"{sheet.source}, row {sheet.header_row}: any of {choices} could hold the names; {advice}")
        if found:
            self._name = found[0]
            self.columns.take(found[0], "name")
            sheet.note(f"the names were taken from {sheet.heading(found[0])!r}")
        self._find_dates()

    def _senior_unless_said(self, claims: list[Claim]) -> list[Claim]:
        """3Y Snr between 1Y and 5Y is on their curve, if nothing in the file speaks of another seniority."""
        said, unsaid = (
            {claim.facts.tenor for claim in claims if claim.facts.seniority == tier} for tier in ("SNRFOR", None)
        )
        is_one_curve = said and not said & unsaid and all(c.facts.seniority in ("SNRFOR", None) for c in claims)
        if not is_one_curve or self.columns.find("seniority") is not None:
            return claims
        return [claim._replace(facts=claim.facts._replace(seniority="SNRFOR")) for claim in claims]

    def _free_the_corner(self) -> None:
        """A heading such as CDS, Tenor or Spread (bp) above a column of names describes the rest of the table."""
        columns, claims = self.columns, self.columns.claims(*quote_kinds.NAMES)
        tenors = columns.claims("tenor") if any(claim.facts.tenor is not None for claim in claims) else []
        for claim in (*claims, *tenors) if self._name is None and any(map(columns.fits, claims)) else ():
            values = self.sheet.values(claim.column)[:500]
            is_text = values and not any(map(cells.is_number, values)) and mostly(lambda v: v[0].isalpha(), values)
            if is_text and not columns.fits(claim) and claim.facts.tenor is None and claim.rank != ASSIGNED:
                columns.withdraw(claim)
                self.sheet.title.add(self.sheet.header[claim.column])

    def _grouped(self, claims: list[Claim]) -> list[_Group]:
        by_key: dict[tuple, list[Claim]] = {}
        for claim in self._senior_unless_said(claims):
            facts = claim.facts
            key = facts.security and facts.security.name, facts.tenor, facts.currency, facts.seniority
            by_key.setdefault(key, []).append(claim)
        groups = []
        for (name, years, *_), rivals in by_key.items():
            quotes = QuoteColumns(self.columns, rivals, "" if years is None else f"{tenor_label(years)} ", self._kind)
            if quotes.sources:
                groups.append(_Group(name, rivals[0].facts, quotes))
        if claims and not groups:
            heading = self.sheet.heading(claims[0].column)
            label = "" if claims[0].facts.tenor is None else f"{tenor_label(claims[0].facts.tenor)} "
            advice = f"to take it as the quote, add {assigning(label + claims[0].role, heading)}"
            raise self.sheet.error(None, claims[0].column, f"it is one side of a quote, without the other; {advice}")
        return groups

    def _named_columns(self) -> list[_Group]:
        """A column a name. Its heading is the name, unless it speaks of some other figure."""
        sheet, groups = self.sheet, []
        others = {claim.column for claim in self.columns.claims("recovery", "coupon")}
        for k in self.columns.free():
            heading, values = cells.folded(sheet.header[k]), sheet.values(k)[:500]
            if not heading or k in others or rows.is_summary(heading) or re.search(_NOT_QUOTES, heading):
                continue
            if not values or any(map(cells.is_number, values)):
                unit = re.search(rf"%|[(\[](?:in )?({headings.UNIT})[)\]]", heading)
                role = "upfront" if re.search(r"\b(up ?front|puf|points|pts)\b", heading) else "quote"
                claim = Claim(k, role, 0, Facts(unit=words.unit(unit[1] or unit[0]) if unit else None))
                groups.append(
                    _Group(str(sheet.header[k]), Facts(), QuoteColumns(self.columns, [claim], "", self._kind))
                )
        if not groups:
            raise self.columns.lacks("spread column", "spread")
        return groups

    def _find_groups(self) -> list[_Group]:
        columns, sheet = self.columns, self.sheet
        claims, tenors = columns.claims(*quote_kinds.NAMES), columns.claims("tenor")
        wide = [claim for claim in claims if claim.facts.tenor is not None]
        long = [claim for claim in claims if claim.facts.tenor is None]
        if not wide and not (tenors and long):
            bare = _bare_tenors(sheet.header).items()
            wide = [Claim(k, "quote", 0, Facts(tenor=years)) for k, years in bare if k in columns.free()]
            if wide and max(years for _, years in bare) > 30 and all(years % 3 == 0 for _, years in bare):
                sheet.note("the plain tenors were read as years; if they are months, write 60M", urgent=True)
        if not tenors:
            wide += quote_kinds.loosely_headed(columns, wide + long)
        if not wide and not long:
            tenors = list(filter(columns.fits, tenors)) if columns.guesses(*quote_kinds.NAMES) else tenors
            guessed = quote_kinds.nearly_headed(columns, by_tenor=not tenors)
            wide, long = ([], guessed) if tenors else (guessed, [])
        elif wide:
            wide += quote_kinds.further_tenors(columns, wide)
        if wide and long and tenors:
            wide, long = self._one_layout(wide, long, tenors[0])
        claimed = {claim.column for claim in (*claims, *wide, *tenors, *columns.claims("recovery", "coupon"))}
        figured = [k for k in columns.free() if k not in claimed and mostly(cells.is_number, sheet.values(k)[:500])]
        nameless = self._name is None and not self._text_columns()
        if wide and not (tenors and nameless and figured):
            if not all(claim.facts.security for claim in wide):
                self._find_names()
            self._find_dates()
            self._check_not_horizons(wide)
            return self._grouped(wide)
        if not tenors:
            self._find_names()
            if not (long and self._name is not None and mostly(headings.security, sheet.values(self._name)[:500])):
                raise columns.lacks("tenor", "tenor" if long else "5Y")
            return self._grouped(long)
        self._tenor = columns.claim("tenor")
        if long and nameless and len(figured) > 1 and all(map(is_vague, long)):
            heading = sheet.heading(long[0].column)
            advice = (
                f"add {assigning('spread', heading)}, or {assigning('unused', heading)} if the other columns are names"
            )
            raise sheet.error(None, long[0].column, f"it may or may not hold the quotes; {advice}")
        if long:
            self._find_names()
            return self._grouped(long)
        repeated = len(sheet.values(tenors[0].column)) < len(sheet.rows) and self.date is None
        if self._name is not None or (not nameless and (repeated or len(figured) == 1)):
            raise columns.lacks("spread column", "spread")
        return self._named_columns()

    def _check_not_horizons(self, wide: list[Claim]) -> None:
        """Beside 1D, 1W or YTD, a heading such as 3M is likelier the horizon of a change than a tenor."""
        sheet = self.sheet
        headers = (sheet.header[k] for k in self.columns.free())
        horizon = next((text for text in headers if re.fullmatch(r"(?i)[15] ?d|[12] ?w|[wmqy]td", text)), None)
        for claim in wide if horizon else ():
            if claim.rank != ASSIGNED and re.fullmatch(r"(?i)[136] ?m", heading := sheet.header[claim.column]):
                advice = f"add {assigning('unused', heading)}, or {assigning(heading, heading)}"
                raise sheet.error(None, claim.column, f"beside {horizon!r} it may be a change, and no quote; {advice}")

    def _one_layout(self, wide: list[Claim], long: list[Claim], tenor: Claim) -> tuple[list[Claim], list[Claim]]:
        """A file with both a column of tenors and columns headed by tenors is read one way or the other."""

        def strength(claims: list[Claim]) -> int:
            plain = [claim for claim in claims if claim.role not in ("upfront", "price") and not is_vague(claim)]
            return 2 if any(claim.rank == ASSIGNED for claim in claims) else bool(plain)

        if strength(wide) == strength(long):
            heading = self.sheet.heading(wide[0].column)
            advice = f"add {assigning('spread', self.sheet.heading(long[0].column))} to read a row a quote, or "
            advice += f"{assigning('unused', self.sheet.heading(tenor.column))} to read a column a tenor"
            raise self.sheet.error(
                None, tenor.column, f"the tenors are both here and in headings such as {heading!r}; {advice}"
            )
        return (wide, []) if strength(wide) > strength(long) else ([], long)

    def _row_kind(self, row: Row) -> str | None:
        if not self._kinds or (column := self.columns.find("kind")) is None:
            return None
        kind = self._kinds.get(text := row[1][column])
        has_quote = (self.sheet.text(row, s[0].column) for group in self._groups for s in group.quotes.sources.values())
        if kind is None and any(has_quote) and (text or set(self._kinds.values()) - {"spread", "par"}):
            raise self.sheet.error(row, column, f"it must be spread, par, quoted, upfront or price, got {text!r:.40}")
        return kind or "spread"

    def _row_curve(self, row: Row, count: int) -> tuple[Curve, headings.Security | None]:
        sheet = self.sheet
        terms = [
            words.curve_term(role, text) if (text := sheet.text(row, column)) else None
            for role, column in zip(CURVE_TERMS, self.terms, strict=True)
        ]
        if self._name is None:
            return Curve(f"name {count if self._tenor is None else 1}", *terms), None
        if not (name := str(row[1][self._name])):
            raise sheet.error(row, self._name, "the name is missing")
        if self._tenor is None and self._groups[0].facts.tenor is None:
            if (ticker := headings.security(name)) is None:
                raise sheet.error(row, self._name, f"{name!r:.60} has no tenor, unlike the other tickers")
            return Curve(ticker.name, terms[0] or ticker.currency, terms[1] or ticker.seniority, terms[2]), ticker
        return Curve(name, *terms), None

    def _with_row_unit(self, row: Row, found: list[Cell]) -> list[Cell]:
        if self._unit is None or not found:
            return found
        if (unit := words.unit(text := row[1][self._unit])) is None:
            raise self.sheet.error(row, self._unit, f"it must be bp, percent, points or decimal, got {text!r:.40}")
        points = words.QUOTE_KINDS.meaning(text) == "upfront"
        return [c if c.number.unit else c._replace(number=c.number._replace(unit=unit, points=points)) for c in found]

    def entries(self) -> Iterator[Entry]:
        """Every place for a quote in the rows that are in play."""
        sheet, tenor = self.sheet, self._tenor
        if len(sheet.rows) > MAX_NAMES and tenor is None and self._groups[0].facts.tenor is not None:
            raise InputError(f"{sheet.source} has {len(sheet.rows):,} names; the limit is {MAX_NAMES:,}")
        for count, row in enumerate(sheet.rows, 1):
            (own, ticker), stated = self._row_curve(row, count), self._row_kind(row)
            years = sheet.years(row, tenor.column, tenor.facts.period) if tenor else ticker.years if ticker else 0.0
            for name, facts, quotes in self._groups:
                source, kind = quotes.for_row(row, "price" if ticker and ticker.is_price else stated)
                found = self._with_row_unit(row, figures.filled(sheet, row, source))
                if found and found[0].number.points and kind != "price":
                    kind = "upfront"
                curve = own
                if name or facts.currency or facts.seniority:
                    curve = Curve(
                        name or own.name, facts.currency or own.currency, facts.seniority or own.seniority, own.clause
                    )
                yield Entry(curve, years if facts.tenor is None else facts.tenor, row, source[0].column, kind, found)
