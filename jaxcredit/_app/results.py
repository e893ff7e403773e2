"""What a job returns, and its stored form, results.json."""

import dataclasses
import datetime
import json
import math
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .. import __version__
from .._core.errors import InputError
from .._core.table import Table
from .config import JobConfig
from .context import Context
from .files.decoding import read_bytes
from .files.sheet import PathLike

FORMAT = 1
_SUFFIXES = {"bp": "basis points", "pct": "percent", "years": "years", "days": "days", "months": "months"}


@dataclasses.dataclass(frozen=True)
class Results:
    """The outcome of a job.

    - `tables`: each becomes NAME.csv. A column's name ends in its unit (_bp, _pct, _years) unless it is a decimal.
    - `figures`: Matplotlib figures, by caption.
    - `conventions`: sentences that say how to read the numbers.
    - `failures`: parts that could not be priced while the rest was; they make the exit code 3.
    - `units`: the unit of any column whose name does not give it.
    - `detail`: the tables that are too long to print on the terminal.
    """

    tables: dict[str, Table]
    figures: dict[str, Any] = dataclasses.field(default_factory=dict)
    conventions: list[str] = dataclasses.field(default_factory=list)
    failures: list[str] = dataclasses.field(default_factory=list)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    detail: tuple[str, ...] = ()


def plain(value: Any) -> Any:
    """A cell as strict JSON has it: null for NaN, and text for a date."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value.isoformat() if isinstance(value, datetime.date) else value


def _unit(column: str, values: list[Any], stated: dict[str, str]) -> str:
    kinds = {type(value) for value in values if value is not None}
    other = "decimal" if float in kinds else "boolean" if kinds == {bool} else "count" if kinds == {int} else "text"
    return stated.get(column) or _SUFFIXES.get(column.rsplit("_", 1)[-1], other)


def document(config: JobConfig, context: Context, results: Results) -> dict[str, Any]:
    """The content of results.json."""
    import jax

    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy")}
    return {
        "format": FORMAT,
        "kind": config.kind,
        "title": config.title or config.kind.replace("-", " ").capitalize(),
        "versions": {"jaxcredit": __version__, "python": platform.python_version(), **libraries},
        "device": jax.default_backend(),
        "precision": str(jax.dtypes.canonicalize_dtype(float)),
        "config": config.model_dump(mode="json", exclude_none=True),
        "inputs": context.inputs,
        "conventions": results.conventions,
        "notes": context.notes,
        "failures": results.failures,
        "tables": {
            name: {
                "title": table.title,
                "units": {column: _unit(column, values, results.units) for column, values in table.columns.items()},
                "rows": [{column: plain(value) for column, value in row.items()} for row in table.rows()],
            }
            for name, table in results.tables.items()
        },
    }


def read_results(path: PathLike) -> dict[str, Any]:
    """Read results.json, or the one in a folder. Each entry of "tables" is a `Table`, with its units under "units"."""
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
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
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{file} is not a results file of jaxcredit") from None
    return {**stored, "tables": tables, "units": {name: one["units"] for name, one in stored["tables"].items()}}
