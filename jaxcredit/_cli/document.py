"""A run as the content of results.json."""

import datetime
import math
import platform
from importlib.metadata import version
from typing import Any

from .. import __version__
from .._io.results import FORMAT, Results
from .config import JobConfig
from .context import Context

_SUFFIXES = {"bp": "basis points", "pct": "percent", "years": "years", "days": "days", "months": "months"}


def plain(value: Any) -> Any:
    """A cell as strict JSON has it: null for NaN, and text for a date."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value.isoformat() if isinstance(value, datetime.date) else value


def _unit(table: str, column: str, values: list[Any], stated: dict[str, str]) -> str:
    kinds = {type(value) for value in values if value is not None}
    other = "decimal" if float in kinds else "boolean" if kinds == {bool} else "count" if kinds == {int} else "text"
    return stated.get(f"{table}.{column}") or stated.get(column) or _SUFFIXES.get(column.rsplit("_", 1)[-1], other)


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
        "columns": {file: [column._asdict() for column in columns] for file, columns in context.columns.items()},
        "answer": results.answer,
        "warnings": context.warnings,
        "notes": [*context.warnings, *context.notes],
        "failures": results.failures,
        "tables": {
            name: {
                "title": table.title,
                "units": {key: _unit(name, key, values, results.units) for key, values in table.columns.items()},
                "rows": [{column: plain(value) for column, value in row.items()} for row in table.rows()],
            }
            for name, table in results.tables.items()
        },
    }
