"""Values that would change a result if their column were read. An unused column that holds them is an error."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from . import cells, words
from .cells import Unit

_PHRASE_WORDS = 4  # a longer cell is a remark, which may mention anything
_DESCRIPTIONS = (
    r"ratings?|outlook|watch|trend|score|region|country|sector|size|bucket|term|freq\w*|liquidity"
    "|trader|analyst|initials|agency"
)


def mostly(test: Callable[[str], object], values: Sequence[str]) -> bool:
    return 2 * sum(bool(test(value)) for value in values) > len(values)


def mentions(pattern: str, text: str) -> bool:
    """Whether a heading or a short cell has one of these words."""
    spaced = cells.folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200]))
    return len(re.findall(r"\w+", spaced)) <= _PHRASE_WORDS and re.search(rf"\b(?:{pattern})\b", spaced) is not None


def is_description(heading: str) -> bool:
    """Whether a heading says that its column describes a name or a person, whatever its codes look like."""
    return mentions(_DESCRIPTIONS, heading)


class Telltale(NamedTuple):
    """Values for the `role`. `finds` returns those among a column's.

    A column of yes and no tells by its heading: `if_yes` and `if_no` are the words under which each answer counts.
    It `only_warns` if the values matter in some markets alone, and also where a heading and its values are
    `is_faint` evidence.
    """

    role: str
    what: str
    finds: Callable[[list[str]], list[str]]
    if_yes: str = ""
    if_no: str = ""
    only_warns: bool = False
    is_faint: Callable[[str, list[str]], bool] = lambda heading, values: False

    def found(self, heading: str, values: list[str]) -> list[str]:
        if not all(map(words.FLAGS.knows, values)):
            return self.finds(values)
        answers = [
            answer for answer, said in (("yes", self.if_yes), ("no", self.if_no)) if said and mentions(said, heading)
        ]
        return [value for value in values if words.FLAGS.meaning(value) in answers] or self.finds(values)


def _several_currencies(values: list[str]) -> list[str]:
    codes = sorted({code for code in map(words.currency, values) if code})
    return codes if len(codes) > 1 and mostly(words.currency, values) else []


def _may_be_other_codes(heading: str, values: list[str]) -> bool:
    """PEN, COP and RON are also tickers and initials. A column of currencies says so, or has one that CDS trade in."""
    is_traded = any(words.currency(value) in _TRADED for value in values)
    return not is_traded and not mentions(r"ccy|cur\w*|crncy|fx|denom\w*", heading)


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
    def are_initials(heading: str, values: list[str]) -> bool:
        return is_description(heading) and all(len(value) == 1 for value in values)

    return Telltale(role, what, _other_than_spreads, if_yes=_UPFRONT, is_faint=are_initials)


def units_telltale(usual: Unit) -> Telltale:
    def finds(values: list[str]) -> list[str]:
        return [value for value in values if words.unit(value) != usual] if all(map(words.unit, values)) else []

    return Telltale("unit", "units", finds)


def _cancelled(values: list[str]) -> list[str]:
    return [value for value in values if words.STATUSES.knows(value) or mentions(_ENDED, value)]


_TRADED = ("USD", "EUR", "GBP", "JPY", "CHF", "AUD", "CAD")
_UPFRONT = "up[ -]?front|puf"
_ENDED = "cancell?ed|cancell?ation|cxld?|voided|deleted|terminated|full termination|unwound|novated|inactive"
CURRENCIES = Telltale("currency", "several currencies", _several_currencies, is_faint=_may_be_other_codes)
UNITS = units_telltale("bp")
CANCELLED = Telltale("status", "a cancelled status", _cancelled, f"{_ENDED}|cancel|void|dead", "active|live")
