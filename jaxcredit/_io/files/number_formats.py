"""What a spreadsheet's number format adds to the meaning of a number."""

import functools
import operator
import re
from typing import NamedTuple

from ..currencies import CURRENCIES, SYMBOLS
from .decoding import InFull, Typed

# Quoted text; an escaped character; padding or filling with a character; a bracketed code; anything else.
_TOKEN = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|general|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?[0-9]+(?:\.[0-9]+)?)\]")
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq, "<>": operator.ne}
_SUFFIX = re.compile(r"%|bps?|pts?|points|k|m|mm|mn|mio|bn|y|yrs?|years?|months?|d|days?|w|weeks?")
_DIGITS = ("0", "#", "?", "general")


class _Section(NamedTuple):
    """One of the parts between semicolons. `thousands` counts the commas that each divide by 1,000."""

    condition: tuple[str, float] | None
    percents: int
    thousands: int
    currency: str
    suffix: str


def _section(tokens: list[str]) -> _Section:
    conditions = [(found[1], float(found[2])) for token in tokens if (found := _CONDITION.fullmatch(token))]
    last = max((k for k, token in enumerate(tokens) if token.lower() in _DIGITS), default=-1)
    shown = []
    for token in tokens:
        if token.startswith("[$"):
            shown.append(f" {token[2:-1].partition('-')[0]} ")
        elif token[0] in '"\\':
            shown.append(token[1:].removesuffix('"'))
        elif token[0] not in "_*[" and token.lower() not in (*_DIGITS, "%"):
            shown.append(token)
    words = re.findall(r"%|(?<![a-z])\$|[\u20ac\xa3\xa5]|[a-z]+", "".join(shown).lower())
    commas = "".join(tokens[last + 1 :]).lstrip(".")
    return _Section(
        conditions[0] if conditions else None,
        tokens.count("%"),
        len(commas) - len(commas.lstrip(",")),
        next((word.upper() for word in words if word.upper() in CURRENCIES or word in SYMBOLS), ""),
        next((word for word in words if _SUFFIX.fullmatch(word)), ""),
    )


@functools.lru_cache(maxsize=1024)
def _sections(number_format: str) -> list[_Section]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    return [_section(tokens) for tokens in parts[:3]]


def _applying(value: float, sections: list[_Section]) -> _Section:
    """Without conditions, the sections are for positive numbers, negative ones and zero."""
    if any(section.condition for section in sections):
        fitting = (s for s in sections if s.condition is None or _TESTS[s.condition[0]](value, s.condition[1]))
        return next(fitting, sections[-1])
    place = 0 if value > 0 else 1 if value < 0 else 2
    return sections[place if place < len(sections) else 0]


def formatted(value: float, number_format: str) -> Typed:
    """The number with all its digits, and with the unit, scale or currency that its format shows."""
    section = _applying(value, _sections(number_format))
    if section.percents:
        return Typed(f"{100 * value:.15g}%")
    code = f"{section.currency} " if section.currency.isalpha() else ""
    cell = InFull(f"{code}{value!r}") if section.thousands else Typed(f"{code}{value!r}{section.suffix}")
    if section.currency in SYMBOLS:
        cell.symbol = section.currency
    return cell
