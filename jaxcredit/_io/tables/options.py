"""The options that every reader takes."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from ..._core.errors import InputError
from ..._market.dates import DateLike
from .cells import DateOrder, Mark

PathLike = str | os.PathLike[str]
Source = PathLike | Any
"""The path of a CSV, TSV or xlsx file, or a pandas DataFrame."""


class ValuationDate(datetime.date):
    """As the option `date`: the day to take from a file with several. A file with another day alone gets a note."""

    @classmethod
    def of(cls, day: datetime.date) -> "ValuationDate":
        return cls(day.year, day.month, day.day)


class FileOptions(TypedDict, total=False):
    """What settles an ambiguous file."""

    date: DateLike | None
    date_order: DateOrder | None
    decimal: Mark | None
    encoding: str | None
    sheet: str | None
    columns: Mapping[str, str | Sequence[str]] | None
    where: Mapping[str, Any] | None


def several(value: Any) -> list[Any]:
    """One value or a list of them, as a list."""
    return list(value) if isinstance(value, list | tuple | set) else [value]


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value is not None and not (isinstance(value, str) and value in choices):
        *others, last = map(repr, choices)
        raise InputError(f"{name} must be {', '.join(others)} or {last}, got {value!r}")


def check_unit(name: str, unit: str | None) -> None:
    check_choice(name, unit, ("bp", "percent", "decimal"))


def check_coupon(coupon: object) -> None:
    if coupon is not None and not (isinstance(coupon, int | float) and 0 < coupon < 1):
        raise InputError(f"coupon must be above 0 and below 1, got {coupon!r}; write 100 bp as 0.01")


def check_options(options: FileOptions) -> None:
    if unknown := options.keys() - FileOptions.__annotations__.keys():
        raise InputError(f"{min(unknown)} is not an option; files take {', '.join(FileOptions.__annotations__)}")
    check_choice("decimal", options.get("decimal"), (".", ","))
    check_choice("date_order", options.get("date_order"), ("dmy", "mdy"))
    for name in ("encoding", "sheet"):
        if not isinstance(options.get(name), str | None):
            raise InputError(f"{name} must be text, got {options.get(name)!r}")
    for name, example in (("columns", '{"side": "B/S"}'), ("where", '{"Tier": "SNRFOR"}')):
        given = options.get(name)
        if given is not None and not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
            raise InputError(f"{name} must be a dictionary such as {example}, got {given!r:.80}")
    for role, given in (options.get("columns") or {}).items():
        if not all(isinstance(heading, str) for heading in several(given)):
            raise InputError(f"columns: the heading for {role!r} must be text, got {given!r:.80}")
