"""How tables are shown to people: even decimals down a column, and words for headings."""

import math
import re
import statistics
from collections.abc import Iterable
from typing import Any

from .._core.table import Table

_MOST_DECIMALS = 6
_TOO_LARGE = 1e13
_UNIT_SUFFIX = "_(bp|pct|years|days|months)$"
_WORDS = {
    "cds": "CDS",
    "correlation01": "correlation 01",
    "cs01": "CS01",
    "dirr": "DIRR",
    "id": "ID",
    "ir01": "IR01",
    "kendall": "Kendall's",
    "pnl": "P&L",
    "recovery01": "recovery 01",
    "rmse": "RMSE",
    "vg": "VG",
    "wal": "average life",
    "black": "Black",
}


def decimals(values: Iterable[Any], digits: int) -> int:
    """The decimals that show a typical value to so many significant digits."""
    sizes = [abs(value) for value in values if isinstance(value, float) and math.isfinite(value)]
    if not (sizes := [size for size in sizes if size >= 0.5 * 10**-_MOST_DECIMALS]):
        return 0
    return min(max(digits - 1 - math.floor(math.log10(statistics.median_low(sizes))), 0), _MOST_DECIMALS)


def _even_format(values: list[Any], digits: int) -> str:
    numbers = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    if any(abs(number) >= _TOO_LARGE for number in numbers):
        return f".{digits - 1}e"
    least = min((abs(number) for number in numbers if abs(number) >= 0.5 * 10**-_MOST_DECIMALS), default=1.0)
    places = max(decimals(numbers, digits), decimals([least], 2))
    while places and all(round(number, places - 1) == round(number, places) for number in numbers):
        places -= 1
    return f",.{places}f"


def evenly(table: Table) -> Table:
    """The table with a fixed number of decimals in each column whose format only counts significant digits."""
    formats = {}
    for name, values in table.columns.items():
        counted = re.fullmatch(r"(?:\.([0-9]+))?g", spec := table.formats.get(name, "g"))
        formats[name] = _even_format(values, int(counted[1] or 5)) if counted else spec
    return Table(table.columns, title=table.title, formats=formats)


def in_words(name: str) -> str:
    """A column's name as a heading, without its unit: "base_correlation" is "Base correlation"."""
    text = " ".join(_WORDS.get(word, word) for word in re.sub(_UNIT_SUFFIX, "", name).split("_"))
    text = re.sub(r"^k(?=[0-9]+$)", "k = ", text)
    return text if re.match(r"[kqy]\b|[qy][0-9]", text) else text[:1].upper() + text[1:]


def failure_count(failures: list[str]) -> str:
    return f"{len(failures):,} failure{'s' * (len(failures) != 1)}; the rest was priced."
