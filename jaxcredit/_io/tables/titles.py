"""What the lines above and below a table say about it."""

import datetime
import re
from collections.abc import Iterator
from typing import NamedTuple

from . import cells, headings, words
from .cells import DateOrder, Unit

_FILLER = "all|are|is|in|as|the|units?|quoted|expressed|shown|given|stated|mid|closing|values?|figures?|numbers?|data"
_FILLER += "|per|annum|p|a"
_OTHER_SUBJECTS = (
    r"\b(chang\w*|chg|moves?|movers?|recover\w*|weights?|returns?|yields?|vol\w*|probabilit\w*|coupons?|running"
    r"|shares?|limits?|notionals?|ratios?|spreads?|rates?|upfronts?|prices?|strikes?|attach\w*)\b"
)
_WHOSE = r" (of|for|on|at|from) (?!.*\b(by|with|as|vs|versus|against|over|above|below|to|up|down)\b)"
"""Words between the figures and their unit that only say whose they are, as in "Spreads of European banks (%)"."""
_GROUP = r"\b(\w+[^s\W]s|monitor|report|run|sheet|hy|ig|high yield)( +in)? *$"
_BREAK = r"[;:,|()\[\]]|\.(?: |$)| [-\u2013\u2014] |\band\b"
_POINTS_ASIDE = r"\w \((?:points|pts)\)"
_KINDS = {
    "upfront": r"\b(up[ -]?fronts?|p?uf)\b|\bin (points|pts)\b|(^|; |\()(points|pts)($| ;|\))",
    "quoted": r"\b(quoted|conventional|conv|flat) (cds )?spreads?\b",
    "par": r"\bpar (cds )?spreads?\b",
    "spread": r"\bspreads?\b",
    "price": r"\b(clean|cash) prices?\b|\bof par\b|\b(as|in|on) prices?\b|\bprice (quotes|terms)\b",
    "price?": r"\bprices\b",
}
_ELSEWHERE = (
    r"\b(separately|elsewhere|overleaf|on request|on (page|tab|sheet) [0-9]|see (the )?(\w+ ){0,2}(tab|sheet|page|file)"
    r"|(next|other|another|separate|second|previous) (tab|sheet|page|file|table|report))\b"
)
"""Words of a sentence about figures that are not in this table."""

_OF_A_BOOK = (
    r"books?|blotters?|trades?|deals?|portfolios?|positions?|exposures?|cds|protection|notionals?|nominals?|face"
)
_OF_ANY_TABLE = (
    rf"{_FILLER}|grid|matrix|table|list|sheet|report|summary|runs?|daily|eod|cob|close|london|ny|[qh]?[0-9]\w*"
    r"|(jan|feb|mar|apr|jun|jul|aug|sep|oct|nov|dec)|(janu|febru)ary|march|april|may|june|july|august|\w+[mo]ber"
)
"""Words that say what sort of table it is, and of when, and nothing of what it holds."""

_OF_SOME = (
    r"\b(if|when|where|unless|some|most|may (?![0-9])|will|would|should|above|beyond|than|trades?|trading|pay\w*)\b"
)
_AFTER_A_KIND = (
    r"up|front|upfront|points|pts|quotes?|quotations?|prices?|levels?|marks?|curves?|fees?|payments?|premi\w+|terms"
    r"|basis|convention|composites?|cds|names|senior|clean|bid|ask|offer|running|coupon|cpn|plus|bps?|pct|percent|cent"
    rf"|decimals?|{'|'.join(words.CURRENCIES).lower()}"
)


class StatedUnit(NamedTuple):
    """Unless it is `sure`, the words may be about something else.

    It is `likely` where they name no measure at all, but a group, as "European banks (%)" does.
    """

    unit: Unit
    sure: bool
    likely: bool = False


class StatedScale(NamedTuple):
    """Unless it is `sure`, the words may be about another amount, as in "Fees in USD thousands"."""

    factor: float
    sure: bool


def _only(pattern: str, text: str) -> bool:
    return all(re.fullmatch(pattern, word) for word in re.findall(r"\w+", text))


def _clauses(line: str) -> Iterator[str]:
    """The clauses of a line. One that has only a unit, as in "Spreads (bp)", goes with the one before."""
    before = ""
    line = re.sub(r"\(%\) (?=chang|chg|move)", "% ", line)
    for clause in filter(str.strip, re.split(_BREAK, line)):
        alone = _only(_FILLER, re.sub(headings.UNIT, "", clause))
        yield f"{before} in {clause}" if alone else clause
        before = clause


def _is_label(kind: str, clause: str) -> bool:
    """Whether a clause labels all the figures, like "Upfronts for HY" and unlike "Wide names trade upfront"."""
    match = re.search(kind, clause)
    assert match is not None
    before, after = clause[: match.start()], clause[match.end() :]
    label = re.split(r"\b(?:for|of|on|at|with|by|from|vs|over|paid)\b", after)[0]
    is_of_some = re.search(_OF_SOME, f"{before} {after}") and not re.search(r"\ball\b", before)
    is_object = re.search(r"(\b(for|about)|[0-9] ?%) $", before)
    return _only(f"{_OF_ANY_TABLE}|{_AFTER_A_KIND}", label) and not is_of_some and not is_object


class Title:
    """Lines of free text. They give a unit or a kind only where they speak of the figures in question."""

    def __init__(self, lines: list[str]):
        self.lines = [cells.folded(line[:500]) for line in lines[:100]]

    @property
    def text(self) -> str:
        return " ; ".join(self.lines)

    def add(self, line: str) -> None:
        self.lines.append(cells.folded(line[:500]))

    def unit(self, subject: str, general: bool = False) -> StatedUnit | None:
        """The unit of the figures that the pattern `subject` names; if `general`, also one that names no figures."""
        found = set()
        for line in self.lines:
            # "Spreads and recoveries in %" may speak of both.
            shared = re.search(rf"\b(?:{subject}) and \w+ (?:in |\()({headings.UNIT})", line)
            if shared and (unit := words.unit(shared[1])):
                found.add(StatedUnit(unit, False))
            for clause in _clauses(re.sub(r"[0-9] ?(%|bps?\b)", "", line)):
                match = re.search(headings.UNIT, clause)
                rest = re.sub(rf"\b(?:{subject})\b", "", clause)
                if match is None or (unit := words.unit(match[0])) is None or re.search(_OTHER_SUBJECTS, rest):
                    continue
                if rest == clause and not general:
                    continue
                *earlier, lead = re.split(rf"\b(?:{subject})\b", clause[: match.start()])
                tail = clause[match.end() :]
                if _only(_FILLER, lead) and not re.match(r" ?of\b", tail):
                    found.add(StatedUnit(unit, bool(earlier) or _only(f"{_FILLER}|{subject}", tail)))
                elif lead.rstrip().endswith(" in") or not tail.strip():
                    is_theirs = bool(earlier) and re.match(_WHOSE, lead) is not None and not tail.strip()
                    found.add(StatedUnit(unit, is_theirs, re.search(_GROUP, lead) is not None))
        likeliest = [stated for stated in found if stated.sure] or list(found)
        if len(likeliest) > 1:
            return StatedUnit(max(stated.unit for stated in likeliest), False)
        return likeliest[0] if likeliest else None

    def kinds(self) -> set[str]:
        """The kinds of quote that the lines name. A loose "prices" is "price?", since it often means spreads."""
        kinds = {kind for kind, pattern in _KINDS.items() if re.search(pattern, self._of_this_table())}
        if kinds & {"par", "quoted"}:
            kinds.discard("spread")
        return kinds - {"price?"} or kinds

    def only_mentions(self, kind: str) -> bool:
        """Whether no clause that names a kind of quote is a label for all the figures."""
        clauses = (clause.strip() for clause in re.split(_BREAK, self._of_this_table()))
        said = [clause for clause in clauses if re.search(_KINDS[kind], clause)]
        is_aside = all(re.fullmatch("points|pts", clause) for clause in said) and re.search(_POINTS_ASIDE, self.text)
        return bool(is_aside) or not any(_is_label(_KINDS[kind], clause) for clause in said)

    def _of_this_table(self) -> str:
        """The text, without what it says of other tables, or of what the quotes are not."""
        text = " ; ".join(part for part in re.split(r" ?; |\. ", self.text) if not re.search(_ELSEWHERE, part))
        text = re.sub(r"\b(from|not?|non|without|excl\w*|ex|except)[ .-]+(points )?(up[ -]?fronts?|prices?)", "", text)
        return re.sub(r"\brunning spreads?", "running", text)

    def opens_with(self, subject: str) -> str | None:
        """The words of this pattern, if they are what the first line is about."""
        match = self.lines and re.match(rf"(?:[\w-]+ ){{0,3}}?({subject})\b", self.lines[0])
        return match[1] if match else None

    def currency(self) -> str | None:
        """That of the notionals, as in "Notionals in EUR millions"."""
        pattern = r"\b(?:notionals?|nominals?|amounts?)(?: are)?[ :(]*(?:in )?([a-z]{3})\b"
        codes = {words.currency(code) for code in re.findall(pattern, self.text)} - {None}
        return codes.pop() if len(codes) == 1 else None

    def coupon(self) -> float | None:
        return headings.coupon(self.text)[0]

    def scale(self) -> StatedScale | None:
        """The scale of notionals, as in "Notionals in millions" or "(USD mm)"."""
        money = rf"(?:{'|'.join(words.CURRENCIES).lower()}|[$\u20ac\xa3\xa5])"
        subject = r"\b(?:notionals?|nominals?|amounts?|sizes?|figures|values|positions)"
        lead = rf"(?:({subject})(?: are)?[ :(]*(?:in )?|(?:^|[(;,-] ?)(?:in |(?={money}))|\bin (?={money}))"
        found = []
        for match in re.finditer(rf"{lead}{money}? ?'?({headings.SCALE})", self.text):
            clause = re.split(_BREAK if match[1] else "[;|]", self.text[: match.start() + 1])[-1][:-1]
            before = [word for word in re.findall(r"[\w&]+", clause) if not re.fullmatch(_OF_ANY_TABLE, word)]
            is_of_book = not before or re.fullmatch(_OF_A_BOOK, before[-1]) is not None
            is_notional = re.match("no", match[1] or "") is not None
            found.append((is_notional, StatedScale(words.SCALES[match[2]], is_notional or is_of_book)))
        return max(found, key=lambda one: (one[0], one[1].sure))[1] if found else None

    def date(self, order: DateOrder | None) -> datetime.date | None:
        """The one date that stands alone or after words such as "as of"."""
        days = set()
        for line in self.lines:
            stamp = re.search(r"\b(generated|exported|printed|created|run|matur\w*|expir\w*)\b", line)
            for part in [] if stamp else re.split(r"[;|]|\b(?:as of|as at|date|cob|close of business|close)\b:?", line):
                readings = cells.date_readings(part.strip()) if cells.is_date(part.strip()) else {}
                days |= {readings[order]} if order in readings else set(readings.values())
        return days.pop() if len(days) == 1 else None
