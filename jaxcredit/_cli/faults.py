"""What is wrong with a config, in the config's own terms."""

import datetime
import re
import warnings
from collections.abc import Sequence
from typing import Any

YEARS = range(1900, 2200)
_WANTED = {
    "model": "a table",
    "dict": "a table",
    "list": "a list",
    "tuple": "a list",
    "string": "text in quotes",
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "date": "a date such as 2024-11-19",
    "finite": "a finite number",
}


def shown(value: Any) -> str:
    """A value as TOML spells it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return "a table"
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else f"{value!r:.80}"


def check_types(key: str, given: Any, value: Any) -> None:
    """Refuse what was converted from another type: true is no number, and 1 is no date.

    A whole number may be written 1e6, a date may be in quotes, and a number of years may be a tenor.
    A number in quotes, or a flag written 0 or "yes", has one meaning, and stored configs may hold one.
    So it only gets a warning.
    """
    if isinstance(given, list | tuple) and isinstance(value, list | tuple):
        for pair in zip(given, value, strict=False):
            check_types(key, *pair)
    elif isinstance(given, dict) and isinstance(value, dict):
        for name in given.keys() & value.keys():
            check_types(f"{key}.{name}", given[name], value[name])
    elif isinstance(value, bool):
        if not isinstance(given, bool):
            warnings.warn(f"{key}: {shown(given)} is read as {shown(value)}; write that", stacklevel=1)
    elif isinstance(value, int | float):
        if isinstance(given, bool):
            raise ValueError(f"should be {_WANTED['float']}, got {shown(given)}")
        if isinstance(given, str) and not re.search("[ymYM]", given):
            warnings.warn(f"{key}: the text {shown(given)} is read as a number; leave out the quotes", stacklevel=1)
    elif isinstance(value, datetime.date):
        if not isinstance(given, datetime.date) and not str(given).strip().startswith(value.isoformat()):
            raise ValueError(f"should be {_WANTED['date']}, got {shown(given)}")
        if value.year not in YEARS:
            raise ValueError(f"should be a date from {YEARS[0]} to {YEARS[-1]}, got {value}")


def _key(fault: Any, data: Any) -> str:
    """The path of keys to a fault. Pydantic adds the names of a union's members, which the config does not have."""
    key = ""
    for k, part in enumerate(fault["loc"]):
        if isinstance(data, list) and isinstance(part, int):
            key, data = f"{key}[{part + 1}]", data[part] if part < len(data) else None
        elif isinstance(data, dict) and (part in data or (fault["type"] == "missing" and k == len(fault["loc"]) - 1)):
            key, data = f"{key}.{part}", data.get(part)
    return key.lstrip(".")


def _wanted(fault: Any) -> str:
    kind, limits = fault["type"], fault.get("ctx", {})
    if kind in ("too_short", "too_long"):
        bound, count = ("least", limits["min_length"]) if kind == "too_short" else ("most", limits["max_length"])
        return f"a list of at {bound} {count}"
    return _WANTED.get(kind.partition("_")[0]) or fault["msg"].removeprefix("Input should be ")


def message(faults: Sequence[Any], data: Any) -> str:
    """One sentence on the first of Pydantic's faults."""
    # A misspelt key also makes the right one go missing, and is the better clue.
    first = min(faults, key=lambda fault: fault["type"] == "missing")
    # Each member of a union has its own fault. The one that got furthest into the value is the one meant.
    start = _key(first, data)
    related = [fault for fault in faults if _key(fault, data) == start or _key(fault, data).startswith(f"{start}[")]
    key = max((_key(fault, data) for fault in related), key=lambda key: key.count("[") + key.count("."))
    found = [fault for fault in related if _key(fault, data) == key]
    if found[0]["type"] == "missing":
        return f"{key} is missing" if key.endswith("]") else f"the key {key} is missing"
    if own := [fault for fault in found if fault["type"] == "value_error"]:
        return (f"{key}: " if key else "") + str(own[0]["ctx"]["error"])
    return f"{key}: should be {' or '.join(dict.fromkeys(map(_wanted, found)))}, got {shown(found[0]['input'])}"
