"""Which columns hold a file's CDS quotes, and whether those are par spreads, quoted spreads, upfronts or prices."""

import re
from collections.abc import Sequence
from typing import Literal

from ..._market.dates import tenor_label
from ..files.decoding import Row
from ..messages import assigning, listed
from ..tables import cells, figures, leftovers, words
from ..tables.columns import ASSIGNED, Claim, Columns
from ..tables.figures import STANDARD_COUPONS, Figure
from ..tables.headings import OF_NOTIONAL, Role

Kind = Literal["par", "quoted", "upfront", "price"]

_BESIDE = "cds|credit|spot|unsec(ured)?|composite|market|mkt|eod|px|tenor|quotes?|levels?|(cr|mr|mm|xr)(03|14)?"
_SPREAD = "spreads?|sprd|spd|sprds"
_FACTS = ("security", "tenor", "unit", "side", "currency", "seniority")
_ON_COUPON = (*_FACTS, "coupon")
ROLES = (
    Role("spread", (f"({_SPREAD}|premium) (rate)?|sp",), f"{_BESIDE}|running", _FACTS, cells.is_number),
    Role("par spread", (f"par ({_SPREAD}|rate)?",), _BESIDE, _FACTS, cells.is_number),
    Role(
        "quoted spread",
        (f"(quoted|conv|conventional|flat) ({_SPREAD})|quoted|conv",),
        _BESIDE,
        _ON_COUPON,
        cells.is_number,
    ),
    Role(
        "upfront",
        ("(points|pts|(point)? up ?fronts?(point)?|puf|uf|ufp|upfr?t?)+ (fee|payment)?",),
        f"{_BESIDE}|clean|{OF_NOTIONAL}",
        _ON_COUPON,
        cells.is_number,
    ),
    Role("price", ("prices?|prc",), f"{_BESIDE}|clean|{OF_NOTIONAL}", _ON_COUPON, cells.is_number),
    Role(
        "quote",
        ("quotes?|cds|px|s|", "values?|rates?|levels?"),
        "cds|spot|unsec(ured)?|composite|market|mkt|eod|px|t|tenor|term|maturity|(cr|mr|mm|xr)(03|14)?",
        _FACTS,
        cells.is_number,
    ),
)
_RUNNING = Role("spread", ("running",), _BESIDE, _FACTS)
_HOW_MARKED = "avg|average|mean|median|consensus|marks?|new|ref|fair|traded|observed|settle(ment)?|interp(olated)?"
_WHAT_OF = "point|bucket|pillar|curve|index|generic|benchmark|on the run|protection|cost"
_QUALIFIED = Role("spread", (f"({_HOW_MARKED}|{_WHAT_OF})+",), f"{_BESIDE}|{_SPREAD}", _FACTS)
_ABOUT_A_PILLAR = words.Vocabulary(
    remark="(most|il)? liquid|benchmark|on the run|otr|(interp|extrap)(olated)?|point|pillar|bucket|node"
    "|marks?|final|protection"
)
_OTHER_FIGURES = (
    r"(changes?|moves?) (in|of) (cds )?spreads?|spread (changes?|moves?)|(default|survival) probabilit(y|ies)"
    r"|hazard rates?|risky (durations?|annuit(y|ies))|r?[dp]v01s?|cs01s?"
)
_LEAST_SPREAD = 10
_SHORTEST_PILLAR = 0.5  # a shorter period in a heading is likelier the horizon of a change
_BEND, _STEEPEST = 1.25, 4.0
_SPREAD_ROLES = ("spread", "par spread", "quoted spread", "quote")
NAMES = tuple(role.name for role in ROLES)
_OWN_KIND: dict[str, Kind] = {"par spread": "par", "quoted spread": "quoted", "upfront": "upfront", "price": "price"}
_SERVING = {
    "spread": ("par spread", "spread", "quote", "quoted spread"),
    "par": ("par spread", "spread", "quote", "quoted spread"),
    "quoted": ("quoted spread", "spread", "quote", "par spread"),
    "upfront": ("upfront", "quote", "price", "spread"),
    "price": ("price", "quote", "upfront", "spread"),
}
"""For a kind that a row or the option states, the roles that can hold it, best first."""

_LABELS: dict[str, str] = {kind: role for role, kind in _OWN_KIND.items()}


def is_vague(claim: Claim) -> bool:
    """Whether a heading, such as Value or Bid, could stand above any figure."""
    return (
        claim.role == "quote" and (claim.rank > 0 or claim.facts.side not in (None, "mid")) and claim.rank != ASSIGNED
    )


def is_loose_heading(text: str) -> bool:
    """Whether this is a tenor with words that `loosely_headed` understands."""
    return any((match := role.match(text)) and match.facts.tenor is not None for role in (_RUNNING, _QUALIFIED))


def loosely_headed(columns: Columns, understood: Sequence[Claim]) -> list[Claim]:
    """Headings such as 5Y running and 5Y Avg, which are spreads only where nothing else is.

    Beside an upfront the first is its coupon, and beside other quotes the second may be an average over time.
    """
    taken = {claim.facts.tenor for claim in understood}
    has_upfronts = any(claim.role in ("upfront", "price") for claim in understood)
    roles = [_RUNNING] * (not has_upfronts) + [_QUALIFIED] * (not understood)
    matches = ((k, role.match(columns.sheet.header[k])) for k in columns.free() for role in roles)
    found = [Claim(k, "spread", 0, match.facts) for k, match in matches if match]
    found = [claim for claim in found if claim.facts.tenor is not None and claim.facts.tenor not in taken]
    if found:
        columns.sheet.note(f"read as spreads: {listed([columns.sheet.heading(claim.column) for claim in found])}")
    return found


def _could_be_spreads(columns: Columns, claim: Claim) -> bool:
    """Plain figures as small as a duration or a count need a heading that is understood whole."""
    sheet = columns.sheet
    numbers = [number for row in sheet.rows[:500] if (number := sheet.number_or_none(row, claim.column))]
    titled = sheet.title.unit(figures.SPREADS.subject, general=True)
    has_unit = claim.facts.unit or titled or any(number.unit for number in numbers)
    return bool(has_unit) or any(number.amount >= _LEAST_SPREAD for number in numbers)


def nearly_headed(columns: Columns, *, by_tenor: bool) -> list[Claim]:
    """Headings such as 5Y Fee, for a file with no other quotes. They must all have the same words left over."""
    guesses = columns.guesses(*NAMES).items()
    found = {claim: leftover for claim, leftover in guesses if (claim.facts.tenor is not None) == by_tenor}
    spellings = {words.squashed(leftovers.undated(leftover)) for leftover in found.values()}
    if len(spellings) != 1 or not any(_could_be_spreads(columns, c) for c in found):
        return []
    columns.adopt(found)
    return list(found)


def _lies_on_curves(columns: Columns, claim: Claim, understood: Sequence[Claim]) -> bool:
    """Whether nine in ten of a column's figures continue the spreads at the other tenors of their rows.

    Such a figure lies between its neighbours, or beyond the last it grows or shrinks no faster than the tenor.
    """
    sheet, years, verdicts = columns.sheet, claim.facts.tenor or 0.0, []

    def level(row: Row, one: Claim) -> float | None:
        number = sheet.number_or_none(row, one.column)
        return None if number is None else number.value(one.facts.unit or "bp")

    for row in sheet.rows[:500]:
        curve = sorted((one.facts.tenor, value) for one in understood if one.facts.tenor and (value := level(row, one)))
        near = [point for point in curve if point[0] < years][-1:] + [point for point in curve if point[0] > years][:1]
        if near and (own := level(row, claim)) is not None:
            slope = 1.0 if len(near) == 2 else min(max(near[0][0] / years, years / near[0][0]), _STEEPEST)
            values = [value for _, value in near]
            may_be_high = years <= 1 and len(near) == 1 and near[0][0] > years  # such as the highest of a year
            most = max(values) * (1 if may_be_high else slope * _BEND)
            verdicts.append(min(values) / (slope * _BEND) <= own <= most)
    return bool(verdicts) and sum(verdicts) >= 0.9 * len(verdicts)


def further_tenors(columns: Columns, understood: Sequence[Claim]) -> list[Claim]:
    """Headings with words left over, at tenors that no other column has. Only words such as (liquid) join the curve.

    7Y Fee beside 5Y is refused if its figures lie on the curves, since it may as well be a pillar as not.
    """
    sheet, known, found = columns.sheet, {claim.facts.tenor for claim in understood}, []
    spreads = [claim for claim in understood if claim.role in _SPREAD_ROLES]
    guesses = {c: leftover for c, leftover in columns.guesses(*NAMES).items() if c.facts.tenor not in (None, *known)}
    for claim, leftover in sorted(guesses.items(), key=lambda guess: sheet.heading(guess[0].column)):
        heading, years = sheet.heading(claim.column), claim.facts.tenor or 0
        advice = f"if it holds quotes, add {assigning(tenor_label(years), heading)}"
        may_be_pillar = claim.role in _SPREAD_ROLES and years >= _SHORTEST_PILLAR and _could_be_spreads(columns, claim)
        if not (may_be_pillar and _lies_on_curves(columns, claim, spreads)):
            sheet.note(f"{heading!r} is not used, since {leftover!r} is not understood; {advice}", urgent=True)
        elif _ABOUT_A_PILLAR.knows(leftover):
            found.append(claim)
        else:
            fault = f"{leftover!r} is not understood, yet the figures look like spreads"
            raise sheet.error(None, claim.column, f"{fault}; {advice}, or else {assigning('unused', heading)}")
    return found


def _is_plain_tenor(heading: str) -> bool:
    return (tenor := cells.tenor(heading)) is not None and tenor[0] >= 1 and not tenor[1].strip()


def _precedence(claim: Claim) -> int:
    return 4 if is_vague(claim) else {"quoted spread": 1, "upfront": 2, "price": 3}.get(claim.role, 0)


class QuoteColumns:
    """The columns that could hold the quotes of one tenor (in a long file, of all), and the choice among them.

    `prefix` is the tenor as a key of the option `columns`. `stated` is a kind for all rows.
    """

    def __init__(self, columns: Columns, claims: Sequence[Claim], prefix: str, stated: str | None):
        self._columns, self._sheet, self._prefix, self._stated = columns, columns.sheet, prefix, stated
        assigned = [claim for claim in claims if claim.rank == ASSIGNED]
        self._claims = [claim for claim in claims if not assigned or claim.role in {one.role for one in assigned}]
        self.sources: dict[str, Figure] = {}
        for role in NAMES:
            if source := figures.figure(
                columns, [claim for claim in self._claims if claim.role == role], prefix + role
            ):
                self.sources[role] = source
        if self._is_width():
            del self.sources["spread"]
        self._usual: list[tuple[Figure, Kind]] = []
        self._by_kind: dict[str, tuple[Figure, Kind]] = {}

    @property
    def needs_coupon(self) -> bool:
        """Whether there are only upfronts or prices here, and their headings give no coupon."""
        firsts = [source[0] for source in self.sources.values()]
        return all(c.role in ("upfront", "price") and c.facts.coupon is None and c.rank != ASSIGNED for c in firsts)

    def _is_width(self) -> bool:
        """Whether a column headed Spread is only the ask less the bid."""
        sides = {claim.facts.side: claim for claim in self._claims if claim.facts.side in ("bid", "ask")}
        if "spread" not in self.sources or len(self.sources) < 2 or len(sides) < 2:
            return False
        claims = sides["bid"], sides["ask"], self.sources["spread"][0]
        read = ([self._sheet.number_or_none(row, claim.column) for claim in claims] for row in self._sheet.rows)
        gaps = [abs(ask.amount - bid.amount) - own.amount for bid, ask, own in read if bid and ask and own]
        return bool(gaps) and all(abs(gap) < 0.011 for gap in gaps)

    def _rows_with(self, source: Figure) -> set[int]:
        return {number for number, row in self._sheet.rows if not cells.is_blank(row[source[0].column])}

    def _title_picks_names(self) -> bool:
        """Whether the title has some of the names and not others, so that it may speak of those alone."""
        column, title = self._columns.find("name"), self._sheet.title.text
        names = [] if column is None else [name for name in self._sheet.values(column)[:500] if len(name) > 3]
        return len({re.search(rf"\b{re.escape(cells.folded(name))}\b", title) is None for name in names}) > 1

    def _titled(self, claim: Claim) -> Kind:
        """The kind of a column whose heading leaves it open."""
        sheet = self._sheet
        if claim.facts.security is not None:
            return "price" if claim.facts.security.is_price else "par"
        kinds, noted = sheet.title.kinds(), sheet.footnotes.kinds() - {"spread", "par", "price?"}
        if claim.role == "quote" and claim.rank != ASSIGNED and (other := sheet.title.opens_with(_OTHER_FIGURES)):
            sheet.note(f"the title speaks of {other}, but the figures were read as quotes", urgent=True)
        if claim.role == "spread" or self._columns.claims("upfront", "price"):
            kinds, noted = kinds & {"par", "quoted"}, noted & {"quoted"}
        for kind in kinds & {"upfront", "price", "quoted"}:
            if sheet.title.only_mentions(kind) or self._title_picks_names():
                kinds, noted = kinds - {kind}, noted | {kind}
        if kinds == {"price?"}:
            alike = {claim.column, *(k for k, text in enumerate(sheet.header) if _is_plain_tenor(text))}
            numbers = [number for row in sheet.rows for k in alike if (number := sheet.number_or_none(row, k))]
            noted |= {"price"} if all(not n.unit and 60 <= n.amount <= 125 for n in numbers) else set()
            kinds = set()
        if len(kinds) > 1 or noted - kinds:
            named = " or ".join(sorted(f"{_LABELS.get(kind, kind)}s" for kind in kinds | noted))
            advice = "set the option kind to 'par', 'quoted', 'upfront' or 'price'"
            raise sheet.error(None, claim.column, f"the lines around the table suggest {named}; {advice}")
        return next((kind for kind in _OWN_KIND.values() if kind in kinds), "par")

    def _chosen(self, source: Figure, kind: Kind) -> tuple[Figure, Kind]:
        label = self._prefix + ("quote" if self._by_kind and source[0].role == "quote" else _LABELS[kind])
        figures.take(self._columns, source, label)
        return source, kind

    def _check_not_coupon(self, source: Figure) -> None:
        """Beside an upfront, a column of 100s and 500s headed Spread is the coupon."""
        rival = self.sources.get("upfront") or self.sources.get("price")
        if rival is None or rival is source or source[0].rank == ASSIGNED:
            return
        both = self._rows_with(rival)
        numbers = [n for row in self._sheet.rows if row[0] in both and (n := self._sheet.number(row, source[0].column))]
        if numbers and all(number.value(source[0].facts.unit or "bp") in STANDARD_COUPONS for number in numbers):
            heading = self._sheet.heading(source[0].column)
            advice = f"add {assigning('coupon', heading)}, or else {assigning(self._prefix + 'spread', heading)}"
            raise self._sheet.error(None, source[0].column, f"it looks like the coupon of the upfronts; {advice}")

    def _yields_to_rival(self) -> str | None:
        """Of a Spread and a Mid, the role that gives way: the Mid, unless the Spread is as small as a bid-ask gap.

        Neither does if they could as well be a coupon and an upfront, or a spread and a price.
        """
        spread, mid = (self.sources.get(role, [None])[0] for role in ("spread", "quote"))
        if spread is None or mid is None or mid.facts.side != "mid" or ASSIGNED in (spread.rank, mid.rank):
            return None
        read = ([self._sheet.number_or_none(row, claim.column) for claim in (spread, mid)] for row in self._sheet.rows)
        pairs = [(a.value(spread.facts.unit or "bp"), b.value(mid.facts.unit or "bp")) for a, b in read if a and b]
        if all(own in STANDARD_COUPONS for own, _ in pairs):
            return None
        if all(own < level / 4 for own, level in pairs):
            return None if all(0.006 <= level <= 0.0125 for _, level in pairs) else "spread"
        return "quote"

    def _usual_sources(self) -> list[tuple[Figure, Kind]]:
        """The best column; and those of other kinds too, if no row has two of them."""
        firsts = [source[0]._replace(rank=min(source[0].rank, 0)) for source in self.sources.values()]
        order = {source[0].role: _precedence(source[0]) for source in self.sources.values()}
        stated = [source for source in self.sources.values() if not is_vague(source[0])]
        rows = [self._rows_with(source) for source in stated] if len(stated) > 1 else []
        if (
            rows
            and all(rows)
            and sum(map(len, rows)) == len(set().union(*rows))
            and len(set(order.values())) == len(order)
        ):
            sources = stated
        else:
            if (yielding := self._yields_to_rival()) is not None:
                order[yielding] = 4
            best = self._columns.settle(firsts, "quote", lambda claim: order[claim.role], self._prefix)
            assert best is not None
            sources = [self.sources[best.role]]
            self._check_not_coupon(sources[0])
            if is_vague(best := sources[0][0]) and best.facts.tenor is None and best.facts.side is None:
                self._columns.check_not_second_best(best, "spreads?")
        kinds = [_OWN_KIND.get(source[0].role) or self._titled(source[0]) for source in sources]
        return list(map(self._chosen, sources, kinds))

    def _source_of(self, kind: str, row: Row | None) -> tuple[Figure, Kind]:
        role = next((role for role in _SERVING[kind] if role in self.sources), None)
        source = self.sources[role] if role else next(iter(self.sources.values()))
        said = f"{'the option kind' if row is None else 'the row'} says {kind!r}"
        if role is None:
            raise self._sheet.error(row, source[0].column, f"the column holds {source[0].role}s, but {said}")
        if role in ("upfront", "price") or kind == "spread":
            return self._chosen(source, _OWN_KIND.get(role, "par"))
        if role not in ("quote", _LABELS[kind]) and (role != "spread" or kind in ("upfront", "price")):
            self._sheet.note(f"{self._sheet.heading(source[0].column)!r} is read as {_LABELS[kind]}s where {said}")
        elif row is None and (titled := self._sheet.title.kinds() & _LABELS.keys()) and kind not in titled:
            self._sheet.note(f"the title speaks of {_LABELS[min(titled)]}s, but {said}")
        return self._chosen(source, _OWN_KIND[_LABELS[kind]])

    def for_row(self, row: Row, kind: str | None) -> tuple[Figure, Kind]:
        """Where a row's quote stands, and its kind. `kind` is the one that the row states."""
        if (wanted := kind or self._stated) is not None:
            if wanted not in self._by_kind:
                self._by_kind[wanted] = self._source_of(wanted, row if kind else None)
            return self._by_kind[wanted]
        self._usual = self._usual or self._usual_sources()
        present = (usual for usual in self._usual if not cells.is_blank(row[1][usual[0][0].column]))
        return self._usual[0] if len(self._usual) == 1 else next(present, self._usual[0])


def row_kinds(columns: Columns, option: str | None) -> dict[str, str | None]:
    """The kind that each value of the file's column of kinds stands for; empty if it has no such column."""
    sheet, claim = columns.sheet, columns.claim("kind")
    if claim is None:
        return {}
    kinds = {text: words.QUOTE_KINDS.meaning(text) for text in sheet.values(claim.column)}
    if not any(kinds.values()) and claim.rank != ASSIGNED:
        columns.release("kind")
        return {}
    if option is not None:
        agreeing = {None, option, "spread" if option in ("par", "quoted") else None}
        if others := [text for text, kind in kinds.items() if kind not in agreeing]:
            advice = f"leave the option out, or add {assigning('unused', sheet.heading(claim.column))}"
            raise sheet.error(None, claim.column, f"it says {others[0]!r}, but the option kind is {option!r}; {advice}")
        return {}
    return kinds
