"""Headings that are understood but for a few words, such as Prime 5Y or Notional (as booked).

Such a column is read only where nothing else could fill its role, and with a warning that names the words.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from . import cells, headings
from .headings import NAME, Match, Role

_MOST_WORDS = 3
_LONGEST = 60
_OTHER_FIGURES = (
    r"dur\w*|annuit\w*|[a-z]*01s?|bpv|pvbp|r?[dp]v|cs|npv|mtm|pn?l|delta|gamma|vega|theta|beta"
    r"|convex\w*|sens\w*|risky?|jtd"
    r"|carry|roll\w*|hazards?|intensit\w*|surviv\w*|prob\w*|c?pd|defaults?|edf|lgd|el|loss\w*|recover\w*|accru\w*"
    r"|vol\w*|var\w*|std?dev\w*|sd|dev\w*|err\w*|resid\w*|corr\w*|rho|skew|z|g|i|oas|asw|scores?|rank\w*|ratings?"
    r"|percentile|pctl|depth|counts?|n|num\w*|contrib\w*|dealers|trades|liquidity|quality|weights?|wt|ratios?|shares?|limits?"
    r"|notional|size|amounts?|exposure|margin|haircut|lev|leverage|yields?|ytm|yld|returns?|ret|perf\w*|basis|slope|steep\w*"
    r"|bonds?|loans?|swaps?|govt?|treasury|ust|libor|sofr|ois|df|discount\w*|coupons?|cpn|strikes?|width|gap|range"
    r"|dates?|days?|weeks?|months?|id|code|cusip|isin|flag|par|upfronts?|puf|points|pts|prices?|fwd|forwards?"
    r"|cash|upf\w*|pnts"
)
_OTHER_TIMES = (
    r"ch(an)?ge?[sd]?|moves?|diff\w*|shifts?|bump\w*|shock\w*|stress\w*|scenario|up|down|wide\w*|tight\w*|vs|versus"
    r"|highs?|hi|lows?|lo|max\w*|min\w*|peak|trough|prev\w*|prior|old|ago|open\w*|yest\w*|hist\w*|lag\w*|stale"
    r"|[dwmqy]td|[dwmqy]o[dwmqy]|daily|weekly|monthly|targets?|forecast|expected|fit(ted)?"
    r"|implied|rel(ative)?|excess|over|less|minus|net|cum\w*|total|sum|avg|average|mean|median|log"
)
_OTHER_TERMS = (
    r"semi\w*|sa|bey|naca|nacs|nacq|quarterly|simple|compound\w*|act|real|normal|x|mille|tens|hundreds?|ticks?|bid|ask|offer"
    r"|buy\w*|bought|sell\w*|sold|long|short|their\w*|counterparty|cpty|client|opposite|revers\w*|hedge\w*"
)
_CHANGES_MEANING = re.compile(f"{_OTHER_FIGURES}|{_OTHER_TIMES}|{_OTHER_TERMS}")
_WHEN = r"(?i)(?<![a-z0-9])(?:t ?[-+] ?[0-9]|[0-9]{1,2}(?::[0-9]{2})? ?[ap]m|[0-9]{1,2}:[0-9]{2})(?![0-9a-z])"
"""When a figure was taken, as in T-1 or 4pm."""

_DAY_OR_MONTH = r"(?:[0-9]{1,2}[-/. ]?)?[^\W\d]{3,9}[ '/-]*[0-9]{2,4}|[0-9]{1,4}(?:[-/.][0-9]{1,4}){2}"


class Guess(NamedTuple):
    """`leftover` has the words that were passed over."""

    role: Role
    match: Match
    leftover: str


def undated(text: str) -> str:
    """The text without its dates, months such as Jun29, and years."""

    def kept(match: re.Match[str]) -> str:
        return "" if cells.is_date(match[0]) or cells.month_and_year(match[0]) else match[0]

    return re.sub(r"\b20[0-9]{2}\b", "", re.sub(rf"\b(?:{_DAY_OR_MONTH})\b", kept, text))


def _is_harmless(leftover: str, roles: Sequence[Role]) -> bool:
    """Whether nothing knows these words to mean something: no figure, sign, unit, scale or name of a role."""
    text = re.sub(_WHEN, "", cells.folded(undated(leftover)))
    if re.search(rf"[^a-z\xe0-\xff .,:'/&*-]|{headings.UNIT}|{headings.SCALE}", text):
        return False
    if not re.search(r"\w", leftover) or re.match(r"of\b", text):  # as in "% of par", a share of something
        return False
    text = re.sub(r"\bfixed\b", "", text)  # alone it heads par rates, but beside another name it is an adjective
    return not any(
        _CHANGES_MEANING.fullmatch(word) or any(role.is_named(word) for role in roles if role is not NAME)
        for word in re.findall(r"\w+", re.sub(r"\b(\w)[./](?=\w\b)", r"\1", text))  # s.a. is one word
    )


def _cuts(heading: str) -> Iterator[tuple[str, str, str]]:
    """Each way to take a few words out of a heading, the fewest first: the text before, the words, the text after."""
    spans = [word.span() for word in re.finditer(r"[A-Z]?[a-z\xe0-\xff]+|[A-Z]+(?![a-z])", heading)]
    if (month := re.search(r"(?<= )[A-Za-z]{3}[ '-]?[0-9]{2,4}$", heading)) and cells.month_and_year(month[0]):
        yield heading[: month.start()], month[0], ""
    if day := re.search(_WHEN, heading):
        yield heading[: day.start()], day[0], heading[day.end() :]
    for count in range(_MOST_WORDS):
        for (start, _), (_, end) in zip(spans, spans[count:], strict=False):
            yield heading[:start], heading[start:end], heading[end:]


def guess(heading: str, wanted: Sequence[Role], roles: Sequence[Role]) -> Guess | None:
    """The one of the `wanted` roles that a heading would have without some words, if those are harmless.

    The words are a remark in brackets, or stand beside a tenor, or before strikes, where they name the tranche.
    """
    if len(heading) > _LONGEST:
        return None
    heading = unicodedata.normalize("NFKC", heading)
    for remark in re.finditer(r"[(\[]([^()\[\]]*)[)\]]", heading):
        rest = f"{heading[: remark.start()]} {heading[remark.end() :]}".strip()
        for role in wanted if _is_harmless(remark[1], roles) else ():
            if match := role.match(rest):
                return Guess(role, match, remark[1])
    tenor = cells.tenor(heading)
    if not (tenor or headings.strikes(cells.folded(heading))[0]):
        return None
    for before, leftover, after in _cuts(heading):
        names_tranche = headings.strikes(cells.folded(after))[0] is not None
        for role in wanted:
            match = role.match(f"{before} {after}")
            keyed = match and (names_tranche if match.facts.strikes else tenor and match.facts.tenor == tenor[0])
            if match and keyed and _is_harmless(leftover, roles):
                return Guess(role, match, leftover)
    return None
