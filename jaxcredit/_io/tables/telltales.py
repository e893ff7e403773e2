"""Values that would change a result if their column were read. An unused column that holds them is an error.

Codes that only look like them are a warning, and prose that has such a word among others is a note.
"""

import re
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from . import cells, words
from .cells import Unit

Weight = Literal["error", "warning", "note"]

_PHRASE_WORDS = 4  # a longer cell is a remark, which may mention anything
_DESCRIPTIONS = (
    r"ratings?|outlook|watch|trend|score|region|country|sector|size|bucket|term|freq\w*|liquidity"
    "|trader|analyst|initials|agency|ch(an)?ge?s?|moves?|[dwmqy]o[dwmqy]|[wmqy]td"
)


def mostly(test: Callable[[str], object], values: Sequence[str]) -> bool:
    return 2 * sum(bool(test(value)) for value in values) > len(values)


def mentions(pattern: str, text: str) -> bool:
    """Whether a heading or a short cell has one of these words."""
    spaced = cells.folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200]))
    return len(re.findall(r"\w+", spaced)) <= _PHRASE_WORDS and re.search(rf"\b(?:{pattern})\b", spaced) is not None


def without(filler: str, text: str) -> str:
    """The words of a cell, but for the `filler` and those with a digit."""
    found = re.findall(r"\w+", cells.folded(text[:200]))
    return " ".join(word for word in found if not re.fullmatch(rf"{filler}|\w*[0-9]\w*", word))


def is_description(heading: str) -> bool:
    """Whether a heading says that its column describes a name or a person, whatever its codes look like."""
    return mentions(_DESCRIPTIONS, heading)


def _is_tick(text: str) -> bool:
    return text in ("x", "X", "\u2713") or cells.is_date(text)


class Telltale(NamedTuple):
    """Values for the `role`. `finds` returns those among a column's.

    A column of yes and no tells by its heading: `if_yes` and `if_no` are the words under which each answer counts.
    A cross or a date counts as a yes.
    `weigh` says, from the heading and all the values, how much a find matters.
    """

    role: str
    what: str
    finds: Callable[[list[str]], list[str]]
    if_yes: str = ""
    if_no: str = ""
    weigh: Callable[[str, list[str]], Weight] = lambda heading, values: "error"

    def found(self, heading: str, values: list[str]) -> list[str]:
        if self.if_yes and mentions(self.if_yes, heading) and all(map(_is_tick, values)):
            return values
        if not all(map(words.FLAGS.knows, values)):
            return self.finds(values)
        answers = [
            answer for answer, said in (("yes", self.if_yes), ("no", self.if_no)) if said and mentions(said, heading)
        ]
        return [value for value in values if words.FLAGS.meaning(value) in answers] or self.finds(values)


def _several_currencies(values: list[str]) -> list[str]:
    codes = sorted({code for code in map(words.currency, values) if code})
    return codes if len(codes) > 1 and mostly(words.currency, values) else []


def _weigh_currencies(heading: str, values: list[str]) -> Weight:
    """PEN, COP and RON are also tickers and initials. A column of currencies says so, or has one that CDS trade in."""
    if mentions(_NOT_ITS_CURRENCY, heading):
        return "note"
    is_traded = any(words.currency(value) in _TRADED for value in values)
    return "error" if is_traded or mentions(r"ccy|cur\w*|crncy|fx|denom\w*", heading) else "warning"


def _other_than_spreads(values: list[str]) -> list[str]:
    """Price and P mean much else, so they count only among other kinds of quote."""
    kinds = {value: words.QUOTE_KINDS.meaning(value) for value in values}
    among_kinds = mostly(words.QUOTE_KINDS.knows, values)
    return [
        value
        for value, kind in kinds.items()
        if mentions(_UPFRONT, value)
        or (len(value) > 1 and kind == "upfront")
        or (among_kinds and kind in ("upfront", "quoted", "price") and (len(value) > 1 or "spread" in kinds.values()))
    ]


def kinds_telltale(role: str, what: str) -> Telltale:
    def weigh(heading: str, values: list[str]) -> Weight:
        found = _other_than_spreads(values)
        if is_description(heading) and all(len(value) == 1 for value in values):
            return "warning"
        are_kinds = not found or any(words.QUOTE_KINDS.knows(without(_AROUND_A_KIND, value)) for value in found)
        is_stated = are_kinds or any(map(words.QUOTE_KINDS.knows, found))
        return "error" if is_stated or mentions(r"type|kind|style|convention|basis|quot\w*", heading) else "note"

    return Telltale(role, what, _other_than_spreads, if_yes=_UPFRONT, weigh=weigh)


def units_telltale(usual: Unit) -> Telltale:
    def finds(values: list[str]) -> list[str]:
        return [value for value in values if words.unit(value) != usual] if all(map(words.unit, values)) else []

    return Telltale("unit", "units", finds)


def _cancelled(values: list[str]) -> list[str]:
    return [value for value in values if words.STATUSES.knows(value) or mentions(_ENDED, value)]


def _weigh_status(heading: str, values: list[str]) -> Weight:
    """A status opens its cell, as in "cancelled by the client"; "replaces cancelled T1" speaks of another trade."""

    def is_status(value: str) -> bool:
        opens = re.match(rf"(?:{_ENDED})\b(?! (?:fee|option|right|clause))", without(_AROUND_A_STATUS, value))
        return bool(opens) or words.STATUSES.knows(value) or words.FLAGS.knows(value)

    if mentions(_ENDED_IF_YES, heading) and all(map(_is_tick, values)):
        return "error"
    return (
        "error" if mentions("status|state|stage|event|life ?cycle", heading) or any(map(is_status, values)) else "note"
    )


_TRADED = ("USD", "EUR", "GBP", "JPY", "CHF", "AUD", "CAD")
_NOT_ITS_CURRENCY = r"report\w*|rpt|functional|accounting|home|domicile|display|pn?l|p ?& ?l|collateral|csa|margin"
_UPFRONT = "up[ -]?front|puf"
_AROUND_A_KIND = "is|quoted?|trade[sd]|trading|as|in|on|with|plus|running|coupon|cpn|bps?|pct|percent|fee|only|clean"
_AROUND_A_STATUS = "trade|deal|was|is|has|been|now|already|fully|early"
_ENDED = "cancell?ed|cancell?ation|cxld?|voided|deleted|terminated|full termination|unwound|novated|inactive"
_ENDED_IF_YES = f"{_ENDED}|cancel|void|dead|unwind"
CURRENCIES = Telltale("currency", "several currencies", _several_currencies, weigh=_weigh_currencies)
UNITS = units_telltale("bp")
CANCELLED = Telltale("status", "a cancelled status", _cancelled, _ENDED_IF_YES, "active|live", _weigh_status)
