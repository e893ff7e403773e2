"""Numbers, dates and tenors as people type them."""

import functools
import math
import re
import unicodedata
from datetime import date, timedelta
from decimal import Decimal
from typing import Literal, NamedTuple

Unit = Literal["bp", "percent", "decimal"]
DateOrder = Literal["dmy", "mdy"]
Mark = Literal[".", ","]

_POWERS: dict[Unit, int] = {"bp": -4, "percent": -2, "decimal": 0}
_BLANKS = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "#na", "null", "none"}
_NUMBER = re.compile(r"([-+]?)([0-9.,]*[0-9][.,]?)(e[-+]?[0-9]{1,3})?(-?)(%|bps?|pts?|points?|puf|)")
_GROUPED = r"[1-9][0-9]{0,2}(?:M[0-9]{2,3})*M[0-9]{3}"
_WHOLE_PART = {mark: re.compile(f"[0-9]*|{_GROUPED.replace('M', re.escape(mark))}") for mark in ".,"}
"""The digits before a decimal mark, by the mark that groups them."""

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_YEARS = range(1900, 2300)
_SHORT_TENORS = {
    "on": "ON",
    "o/n": "ON",
    "overnight": "ON",
    "tn": "TN",
    "t/n": "TN",
    "sn": "SN",
    "s/n": "SN",
    "sw": "1W",
}
_TENOR = re.compile(
    r"(?<![0-9.,])(?:([0-9]{1,4}(?:[.,][0-9]+)?)[ -]?y(?:ears?|rs?)?)? ?"
    r"(?:([0-9]{1,4})[ -]?m(?:onths?|ths?|os?)?)?(?![a-z0-9])"
)


class Unreadable(ValueError):
    """What is wrong with a cell; the caller adds where it is."""


class Number(NamedTuple):
    """A number as written, with the unit that follows it, if any. `points` marks one such as "35 pts"."""

    amount: Decimal
    unit: Unit | None
    points: bool = False

    def value(self, unit: Unit = "decimal") -> float:
        """As a decimal. Scaling the digits and not the float makes 1.2% and 120 bp the same number."""
        return float(self.amount.scaleb(_POWERS[self.unit or unit]))


def folded(text: str) -> str:
    """Lower case, with full-width forms made plain and underscores as spaces."""
    plain = text if text.isascii() else unicodedata.normalize("NFKC", text)
    return plain.casefold().replace("_", " ").strip()


def is_blank(text: str) -> bool:
    """Whether a cell has no value. Bloomberg follows #N/A with its reason."""
    return (words := text.casefold()) in _BLANKS or words.startswith("#n/a")


@functools.lru_cache(maxsize=4096)
def _parts(text: str) -> re.Match[str] | None:
    if bare := _NUMBER.fullmatch(text):
        return bare
    text = re.sub(
        r"(?<=[0-9])[ '\u2019](?=[0-9]{3}(?![0-9]))", "", folded(text).replace("\u2212", "-").replace("\u2013", "-")
    )
    text = re.sub(r"^'|[$\u20ac\xa3\xa5]|(?<![0-9.,]) | (?![0-9.,])", "", text)
    return _NUMBER.fullmatch(re.sub(r"^\(([^-+)]*)\)", r"-\1", re.sub(r'^="(.*)"$', r"\1", text)))


@functools.lru_cache(maxsize=4096)
def _readings(digits: str) -> dict[Mark, str]:
    """The digits under each decimal mark that they make sense with."""
    found: dict[Mark, str] = {}
    marks: tuple[tuple[Mark, Mark], ...] = ((".", ","), (",", "."))
    for mark, group in marks:
        whole, _, fraction = digits.partition(mark)
        if _WHOLE_PART[group].fullmatch(whole) and (not fraction or fraction.isdigit()):
            found[mark] = f"{whole.replace(group, '') or 0}.{fraction}"
    return found


def decimal_marks(text: str) -> list[Mark]:
    """The decimal marks under which a cell is a number."""
    parts = _parts(text)
    return [] if parts is None else list(_readings(parts[2]))


def is_number(text: str) -> bool:
    return bool(decimal_marks(text))


def number(text: str, mark: Mark | None, *, insist: bool = False) -> Number:
    """`mark` settles a number such as 1,234; with `insist`, it is the only one allowed."""
    parts = _parts(text)
    readings = {} if parts is None else _readings(parts[2])
    if parts is None or not readings:
        blank = "; leave the cell blank if there is no value" if folded(text) == "nan" else ""
        raise Unreadable(f"{text!r:.60} is not a number{blank}")
    if insist and mark not in readings:
        raise Unreadable(f"{text!r} is not a number with the decimal mark {mark!r}")
    if mark not in readings and len(set(readings.values())) > 1:
        either = " or ".join(f"{float(reading):g}" for reading in readings.values())
        raise Unreadable(f"{text!r} may be {either}; set the option decimal to '.' or ','")
    digits = readings[mark] if mark in readings else next(iter(readings.values()))
    amount = Decimal(("-" if "-" in parts[1] + parts[4] else "") + digits + (parts[3] or ""))
    if not math.isfinite(amount):
        raise Unreadable(f"{text!r:.60} is too large")
    unit: Unit | None = None if not parts[5] else "bp" if parts[5].startswith("bp") else "percent"
    return Number(amount, unit, points=parts[5].startswith("p"))


@functools.lru_cache(maxsize=4096)
def tenor(text: str) -> tuple[float, str] | None:
    """The years of a tenor inside some text, such as "Spread_5Y", and the rest of the text."""
    words = folded(text)
    found = [match for match in _TENOR.finditer(words) if match[1] or match[2]] if len(words) < 80 else []
    if len(found) != 1:
        return None
    years = float((found[0][1] or "0").replace(",", ".")) + int(found[0][2] or 0) / 12
    return years, f"{words[: found[0].start()]} {words[found[0].end() :]}".strip()


def short_tenor(text: str) -> tuple[int, str] | None:
    """The days and the usual name of a money-market tenor: ON, TN, 7D or 2W."""
    words = folded(text)
    if (name := _SHORT_TENORS.get(words)) is not None:
        return {"TN": 2, "SN": 3, "1W": 7}.get(name, 1), name
    match = re.fullmatch(r"([0-9]{1,5})[ -]?(d(?:ays?)?|w(?:eeks?|ks?)?)", words)
    if match is None:
        return None
    return int(match[1]) * (7 if match[2][0] == "w" else 1), f"{int(match[1])}{match[2][0].upper()}"


def _year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else 2000 + int(digits) - 100 * (int(digits) > 79)


@functools.lru_cache(maxsize=4096)
def date_readings(text: str) -> dict[DateOrder, date]:
    """The date that a cell is if days come first, and if months do. Most spellings give the same for both."""
    words = re.sub(r"[t ] ?[0-9]{1,2}:[0-9]{2}.*", "", folded(text).lstrip("'"))
    words = re.sub(r"(?<=[0-9])(st|nd|rd|th)\b|\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\bof\b", "", words)
    if re.fullmatch(r"[2-7][0-9]{4}(\.[0-9]*)?", words):  # a spreadsheet's day number
        return dict.fromkeys(("dmy", "mdy"), date(1899, 12, 30) + timedelta(int(float(words))))
    parts = re.findall(r"[0-9]+|[a-z]+", re.sub(r"^([12][0-9]{3})([0-9]{2})([0-9]{2})$", r"\1-\2-\3", words))
    named = [part for part in parts if part[:3] in _MONTHS]
    digits = [part for part in parts if part.isdigit() and len(part) <= 4]
    if len(parts) != 3 or len(named) > 1 or len(named) + len(digits) != 3:
        return {}
    if named:
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        orders = [(year, str(_MONTHS.index(named[0][:3]) + 1), day)] * 2
    elif len(digits[0]) == 4:
        orders = [(digits[0], digits[1], digits[2])] * 2
    else:
        orders = [(digits[2], digits[1], digits[0]), (digits[2], digits[0], digits[1])]
    found: dict[DateOrder, date] = {}
    names: tuple[DateOrder, DateOrder] = ("dmy", "mdy")
    for order, (year, month, day) in zip(names, orders, strict=True):
        try:
            found[order] = date(_year(year), int(month), int(day))
        except ValueError:
            continue
    return {order: reading for order, reading in found.items() if reading.year in _YEARS}


def is_date(text: str) -> bool:
    """Whether a cell is a date and could be nothing else: a spreadsheet's day number is also a number."""
    return bool(date_readings(text)) and not re.fullmatch(r"[0-9]{5}(\.[0-9]*)?", text)


def month_and_year(text: str) -> tuple[int, int] | None:
    """The month and the year of text such as Dec-29 or June 2031."""
    match = re.fullmatch(r"([a-z]{3})[a-z]{0,6}[ '/-]*([0-9]{2}|2[0-2][0-9]{2})", folded(text))
    return (_MONTHS.index(match[1]) + 1, _year(match[2])) if match and match[1] in _MONTHS else None


def day(text: str, order: DateOrder | None) -> date:
    """`order` settles a date such as 03/04/2024."""
    readings = date_readings(text)
    if not readings or (order is not None and order not in readings):
        raise Unreadable(f"{text!r:.60} is not a date" + (f" in the order {order}" if readings else ""))
    if order is None and len(set(readings.values())) > 1:
        raise Unreadable(
            f"{text!r} may be {readings['dmy']} or {readings['mdy']}; set the option date_order to 'dmy' or 'mdy'"
        )
    return readings[order] if order else next(iter(readings.values()))
