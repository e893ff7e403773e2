"""What a job returns, and its stored form, results.json."""

import dataclasses
import datetime
import json
import os
from pathlib import Path
from typing import Any

from .._core.errors import InputError
from .._core.table import Table
from .files.decoding import read_bytes
from .tables.options import PathLike

FORMAT = 1


@dataclasses.dataclass(frozen=True)
class Results:
    """The outcome of a job.

    - `tables`: each becomes NAME.csv. A column's name ends in its unit (_bp, _pct, _years) unless it is a decimal.
    - `figures`: Matplotlib figures, by caption.
    - `conventions`: sentences that say how to read the numbers.
    - `failures`: parts that could not be priced while the rest was; they make the exit code 3.
    - `units`: the unit of any column whose name does not give it, by "column" or by "table.column".
    - `detail`: the tables that are too long to print on the terminal.
    - `answer`: a sentence or two that the terminal and the report open with.
    - `date`, `currency`: the valuation date and the currency of amounts, where they are known.
    - `headings`: the report's words for any column whose name does not give them.
    """

    tables: dict[str, Table]
    figures: dict[str, Any] = dataclasses.field(default_factory=dict)
    conventions: list[str] = dataclasses.field(default_factory=list)
    failures: list[str] = dataclasses.field(default_factory=list)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    detail: tuple[str, ...] = ()
    answer: list[str] = dataclasses.field(default_factory=list)
    date: datetime.date | None = None
    currency: str | None = None
    headings: dict[str, str] = dataclasses.field(default_factory=dict)


def read_results(path: PathLike) -> dict[str, Any]:
    """Read results.json, or the one in a folder. Each entry of "tables" is a `Table`, with its units under "units"."""
    file = Path(path) / "results.json" if os.path.isdir(path) else Path(path)
    try:
        stored = json.loads(read_bytes(file, 2_000_000_000))
        if stored["format"] != FORMAT:
            raise InputError(
                f"{file} has format {stored['format']!r}, and this jaxcredit reads format {FORMAT}; upgrade it"
            )
        tables = {
            name: Table({column: [row[column] for row in one["rows"]] for column in one["units"]}, title=one["title"])
            for name, one in stored["tables"].items()
        }
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{file} is not a results file of jaxcredit") from None
    return {**stored, "tables": tables, "units": {name: one["units"] for name, one in stored["tables"].items()}}
