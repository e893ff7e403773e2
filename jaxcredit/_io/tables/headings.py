"""How a heading is matched to a role.

A heading is a role's name, among words that leave its meaning alone, and with facts such as a unit or a tenor.
A role takes out the facts that it understands. What is left must be its name and nothing else.
"""

import dataclasses
import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from . import cells, words
from .cells import DateOrder, Number, Unit

_LONGEST = 120
_FIGURE = r"[0-9]+(?:[.,][0-9]+)?"
UNIT = r"%|\b(?:bps?|basis points?|pct|per ?cent(?:age)?|decimals?)\b"
SCALE = rf"(?<![0-9a-z])(?<![0-9][,.])(?:{'|'.join(words.SCALES)})\b"
COUPON = (
    rf"(?:\+|\bplus|\bwith|\bon|\bat)? ?(?<![0-9.,])(?P<before>{_FIGURE} ?(?:%|bps?)?) ?"
    r"(?:running coupon|running|coupon|cpn)\b"
    rf"|(?:\+|\bplus|\b(?:running )?coupon(?: of)?|\brunning)[ :=]*(?P<after>{_FIGURE}(?![0-9]| ?[ym]\b) ?(?:%|bps?)?)"
)
_RANGE = re.compile(rf"(?<![0-9.,])({_FIGURE}) ?(%?) ?(?:[-\u2013 ]|to) ?({_FIGURE})(?![0-9.,\u2013/-]) ?(%?)")
_TICKER = re.compile(
    r"(?P<name>.+?) (?:CDS (?P<currency>[A-Z]{3}) (?P<seniority>SR|SUB|SLA)|CDSI(?: (?:GEN|(?P<series>S[0-9]+)))?)"
    r" (?P<tenor>[0-9]+[YM])(?: D[0-9]{2})?(?P<price> PRC)?"
    r"(?:(?: [A-Z]{4})? (?:Corp|Curncy|Index))?(?P<rest>\b.*)",
    re.IGNORECASE,
)
_NEUTRAL = "indicative|official|current|today|latest|markit|bloomberg|isda|imm|pa|per annum"
"""Words that may stand beside the name of any role."""

OF_NOTIONAL = "of (the)? (tranche)? (notional|par|face)"
"""Words after the % of an upfront or a price."""

_DAY_OF_MONTH = r"[0-9]{1,2}[- ](jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)([- ][0-9]{2,4})?"
_ASIDE = rf"(?<=.)[(\[](source:? \w+|iso|[1-9]|{_DAY_OF_MONTH})[)\]]"
"""Brackets that say where a column is from, or point to a footnote."""

_SIDES = {"bid": "bid", "ask": "ask", "offer": "ask", "mid": "mid", "last": "last", "close": "last", "closing": "last"}


class Security(NamedTuple):
    """The parts of a Bloomberg ticker such as ALDR CDS USD SR 5Y D14 Corp."""

    name: str
    currency: str | None
    seniority: str | None
    years: float
    is_price: bool
    rest: str


class Strikes(NamedTuple):
    """The ends of a range such as 3-7%, as written."""

    low: Number
    high: Number


class Facts(NamedTuple):
    """What a heading says besides the name of its role. `period` is the years in one unit of a plain tenor."""

    tenor: float | None = None
    strikes: Strikes | None = None
    coupon: float | None = None
    unit: Unit | None = None
    side: str | None = None
    scale: float | None = None
    currency: str | None = None
    seniority: str | None = None
    period: float | None = None
    date_order: DateOrder | None = None
    security: Security | None = None


def security(text: str) -> Security | None:
    match = _TICKER.fullmatch(text) if len(text) <= _LONGEST else None
    if match is None or (tenor := cells.tenor(match["tenor"])) is None:
        return None
    return Security(
        " ".join(filter(None, (match["name"], match["series"]))),
        match["currency"] and words.curve_term("currency", match["currency"]),
        match["seniority"] and words.curve_term("seniority", match["seniority"]),
        tenor[0],
        bool(match["price"]),
        match["rest"],
    )


def _cut(pattern: str, text: str, meaning: Callable[[str], Any]) -> tuple[Any, str]:
    """The meaning of the words that match, and the text without them. Words that disagree are left in."""
    meanings = {meaning(match[0]) for match in re.finditer(pattern, text)}
    if len(meanings) != 1:
        return None, text
    return meanings.pop(), re.sub(rf"(?:\bin )?(?:{pattern})", " ", text)


def _tenor(text: str) -> tuple[float | None, str]:
    return cells.tenor(text) or (None, text)


def strikes(text: str) -> tuple[Strikes | None, str]:
    """The range in a label such as "3-7%" or "mezz 3 7 spread", and the rest of the label."""
    match = _RANGE.search(text[:_LONGEST])
    if match is None:
        return None, text
    sign = match[2] or match[4]
    low, high = (cells.number(match[k].replace(",", ".") + sign, ".") for k in (1, 3))
    return Strikes(low, high), f"{text[: match.start()]} {text[match.end() :]}"


def coupon(text: str) -> tuple[float | None, str]:
    """The coupon in words such as "+ 500 running", and the other words."""
    for match in re.finditer(COUPON, text):
        number = cells.number((match["before"] or match["after"]).replace(",", "."), ".")
        if (number.unit or number.amount >= 20) and number.value("bp") <= 0.1:
            return number.value("bp"), f"{text[: match.start()]} {text[match.end() :]}"
    return None, text


def _period(word: str) -> float:
    return {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}[word[0]]


def _date_order(pattern: str) -> DateOrder | None:
    return None if pattern[0] == "y" or "mmm" in pattern else "dmy" if pattern[0] == "d" else "mdy"


_READERS: dict[str, Callable[[str], tuple[Any, str]]] = {
    "tenor": _tenor,
    "strikes": strikes,
    "coupon": coupon,
    "unit": lambda text: _cut(UNIT, text, words.unit),
    "side": lambda text: _cut(rf"\b(?:{'|'.join(_SIDES)})\b", text, _SIDES.get),
    "scale": lambda text: _cut(SCALE, text, words.SCALES.get),
    "currency": lambda text: _cut(rf"\b(?:{'|'.join(words.CURRENCIES).lower()})\b", text, str.upper),
    "seniority": lambda text: _cut(
        r"\b(?:senior|snr|sr|snrfor|sub|subordinated|sublt2)\b", text, words.SENIORITIES.meaning
    ),
    "period": lambda text: _cut(r"\b(?:days?|weeks?|wks?|months?|mths?|years?|yrs?|y)\b", text, _period),
    "date_order": lambda text: _cut(r"\b(?:(?:dd?|m{1,4}|yyyy|yy)[-/. ]?){3}(?![-/.]?[a-z])", text, _date_order),
}


@functools.lru_cache(maxsize=20_000)
def _parsed(heading: str, facts: tuple[str, ...]) -> tuple[Facts, str]:
    """The facts of these kinds in a heading, and the rest of it without spaces or punctuation."""
    found: dict[str, Any] = {}
    if "security" in facts and (ticker := security(heading)) is not None:
        found, heading = {"security": ticker, "tenor": ticker.years}, ticker.rest
        found |= {"currency": ticker.currency, "seniority": ticker.seniority}
    text = cells.folded(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", heading))
    text = re.sub(_ASIDE, " ", text)
    text = re.sub(r"\b(bps?)pa\b", r"\1", text)
    text = re.sub(r"\b(credit )?default swaps?\b", "cds", text)
    text = re.sub(rf"({UNIT}) ?(?:/ ?|per |a )(?:yr|year|annum)\b", r"\1", text)
    for name, read in _READERS.items():
        if name in facts and name not in found:
            found[name], text = read(text)
    if "remark" in facts:
        text = re.sub(r"\(.*\)|\[.*\]", "", text)
    text = re.sub(r"(\+|positive) ?(=|is|for) ?(buy|bought|long)( protection)?", "signed", text)
    text = re.sub(r"buy ?\+[ /,;]*sell ?-|\+ ?buy[ /,;]*- ?sell", "signed", text)
    text = re.sub(r"(-|negative|minus) ?(=|is|for|means) ?(sell|sold)( protection)?", "signed", text)
    text = re.sub(rf"\b(?:{_NEUTRAL})\b(?=.*\w)", " ", text)  # also inside a name, as in Maturity (IMM date)
    for sign, word in (("%", "pct"), ("#", "no"), ("+/-", "change"), ("\xb1", "change"), ("\u2206", "change")):
        text = text.replace(sign, word)
    return Facts(**found), words.squashed(text)


class Match(NamedTuple):
    """`rank` is the place of the name that matched, among the role's names."""

    rank: int
    facts: Facts


@dataclasses.dataclass(frozen=True)
class Role:
    """Something that a column can be for.

    - `names`: patterns for its headings, the most exact first. Spaces in them do not count. One that ends
      in "|" may be left out beside a tenor, strikes, a side or a period, as in "5Y" or "Bid".
    - `beside`: a pattern for words that may stand before or after a name.
    - `facts`: the fields of `Facts` that it understands, and "remark" if words in brackets are harmless.
    - `fits`: whether a cell is the right kind of value; it settles between columns.
    - `common`: how many of the last names are common words, which count only above values that fit.
    """

    name: str
    names: tuple[str, ...]
    beside: str = ""
    facts: tuple[str, ...] = ()
    fits: Callable[[str], bool] | None = None
    common: int = 0

    @functools.cached_property
    def _patterns(self) -> list[tuple[re.Pattern[str], re.Pattern[str]]]:
        """For each name: its pattern, and the one for a heading whose facts may stand for the name."""
        around = f"(?:{self.beside}|{_NEUTRAL})*" if self.beside else f"(?:{_NEUTRAL})*"

        def pattern(name: str) -> re.Pattern[str]:
            return re.compile(f"{around}(?:{name}){around}".replace(" ", ""))

        return [(pattern(name.removesuffix("|")), pattern(name)) for name in self.names]

    def facts_in(self, heading: str) -> Facts:
        return _parsed(heading[:_LONGEST], self.facts)[0]

    def match(self, heading: str) -> Match | None:
        """None unless the whole heading is understood."""
        if not heading or len(heading) > _LONGEST:
            return None
        facts, rest = _parsed(heading, self.facts)
        keyed = any(fact is not None for fact in (facts.tenor, facts.strikes, facts.side, facts.period))
        ranks = (rank for rank, patterns in enumerate(self._patterns) if patterns[keyed].fullmatch(rest))
        return next((Match(rank, facts) for rank in ranks), None)

    def is_named(self, word: str) -> bool:
        """Whether a word alone is one of the role's names."""
        return any(pattern.fullmatch(word) for pattern, _ in self._patterns)

    def is_called(self, key: str) -> bool:
        """Whether a key of the option `columns` is this role's own name, with or without facts."""
        return _parsed(key[:_LONGEST], self.facts)[1] == words.squashed(self.name)


def _is_text(text: str) -> bool:
    return not cells.is_number(text) and not cells.is_date(text)


def _is_tenor(text: str) -> bool:
    return not cells.date_readings(text) and bool(cells.tenor(text) or cells.short_tenor(text) or cells.is_number(text))


NAMES = (
    "names?|(reference|ref) (entity|name)(name)?|entity(name)?",
    "(markit|bbg|bloomberg|cds|entity|issuer)? (ticker|symbol)",
    "(company|issuer|obligor|firm|credit|constituent|borrower|security)(name)?",
    "(short|long|legal) name",
)
LABEL = Role(
    "label",
    ("names?|ticker|(company|issuer|(reference)? entity) (name)?|obligor|firm|credit|short name|underlying",),
    facts=("remark",),
    fits=_is_text,
)
"""The plain headings for a name, none of which is more exact than another."""

DATE = Role(
    "date",
    (
        "dates?|as of (date)?|(valuation|val|value) date",
        "(trade|quote|business|close|closing|cob|price|curve) date|cob",
    ),
    facts=("date_order", "remark"),
    fits=lambda text: bool(cells.date_readings(text)),
)
NAME = Role("name", NAMES, facts=("remark",), fits=_is_text)
TENOR = Role("tenor", ("tenors?", "term|", "maturity|mat"), "cds|contract", ("period", "unit"), _is_tenor)
KIND = Role(
    "kind",
    ("(quote|quotation|quoting|price) (type|kind|style|convention|basis)|quoted (as|in)", "type|kind|convention"),
    fits=lambda text: len(text) > 1 and words.QUOTE_KINDS.knows(text),
    common=1,
)
CURRENCY = Role(
    "currency",
    ("currency|ccy|curr?|crncy",),
    "trade|deal|notional|contract|cds|code|iso|quote",
    fits=_is_text,
    common=1,
)
SENIORITY = Role("seniority", ("seniority|tier", "rank|debt type"), "debt|cds", fits=words.SENIORITIES.knows, common=2)
CLAUSE = Role(
    "clause",
    ("clause|doc|docs|restructuring",),
    "doc|documentation|restructuring|type|cds",
    fits=words.is_clause,
    common=1,
)
STATUS = Role("status", ())
TENOR_UNIT = Role("tenor unit", ())
