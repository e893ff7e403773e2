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


class StatedUnit(NamedTuple):
    """Unless it is `sure`, the words may be about something else.

    It is `likely` where they name no measure at all, but a group, as "European banks (%)" does.
    """

    unit: Unit
    sure: bool
    likely: bool = False


def _only(pattern: str, text: str) -> bool:
    return all(re.fullmatch(pattern, word) for word in re.findall(r"\w+", text))


def _clauses(line: str) -> Iterator[str]:
    """The clauses of a line. One that has only a unit, as in "Spreads (bp)", goes with the one before."""
    before = ""
    for clause in filter(str.strip, re.split(_BREAK, line)):
        alone = _only(_FILLER, re.sub(headings.UNIT, "", clause))
        yield f"{before} in {clause}" if alone else clause
        before = clause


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
        text = re.sub(
            r"\b(from|not?|non|without|excl\w*|ex|except)[ .-]+(points )?(up[ -]?fronts?|prices?)", "", self.text
        )
        text = re.sub(r"\brunning spreads?", "running", text)
        patterns = {
            "upfront": r"\b(up[ -]?fronts?|puf)\b|\bin (points|pts)\b|(^|; )(points|pts)($| ;)",
            "quoted": r"\b(quoted|conventional|conv|flat) (cds )?spreads?\b",
            "par": r"\bpar (cds )?spreads?\b",
            "spread": r"\bspreads?\b",
            "price": r"\b(clean|cash) prices?\b|\bof par\b|\b(as|in|on) prices?\b|\bprice (quotes|terms)\b",
            "price?": r"\bprices\b",
        }
        kinds = {kind for kind, pattern in patterns.items() if re.search(pattern, text)}
        if kinds & {"par", "quoted"}:
            kinds.discard("spread")
        return kinds - {"price?"} or kinds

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

    def scale(self) -> float | None:
        """The scale of notionals, as in "Notionals in millions" or "(USD mm)"."""
        money = rf"(?:{'|'.join(words.CURRENCIES).lower()}|[$\u20ac\xa3\xa5])"
        subject = r"\b(?:notionals?|nominals?|amounts?|sizes?|figures|values|positions)"
        lead = rf"(?:{subject}(?: are)?[ :(]*(?:in )?|(?:^|[(;,-] ?)(?:in |(?={money}))|\bin (?={money}))"
        match = re.search(rf"{lead}{money}? ?'?({headings.SCALE})", self.text)
        return words.SCALES[match[1]] if match else None

    def date(self, order: DateOrder | None) -> datetime.date | None:
        """The one date that stands alone or after words such as "as of"."""
        days = set()
        for line in self.lines:
            stamp = re.search(r"\b(generated|exported|printed|created|run|matur\w*|expir\w*)\b", line)
            for part in [] if stamp else re.split(r"[;|]|\b(?:as of|as at|date|cob|close of business|close)\b:?", line):
                readings = cells.date_readings(part.strip()) if cells.is_date(part.strip()) else {}
                days |= {readings[order]} if order in readings else set(readings.values())
        return days.pop() if len(days) == 1 else None
