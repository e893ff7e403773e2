"""report.html: one page that needs nothing else."""

import base64
import hashlib
import io
import json
import math
import warnings
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import matplotlib

from .._core.table import Table, text_rows
from .._io.results import Results
from .._io.text import printable
from .._market.dates import tenor_months
from .display import evenly, failure_count, in_words

_MOST_ROWS = 5000
_FEW_ROWS = 15
_SHORT_UNITS = {"basis points": "bp", "percent": "%", "decimal": "", "count": "", "text": "", "boolean": ""}
_CELLS_OF_OUR_OWN = ("measure", "cause")
"""Columns whose cells are names like those of columns, and never users' text."""


class _Column(NamedTuple):
    """`cells` has the text of each, and the number that it sorts by, if any."""

    name: str
    heading: str
    unit: str
    is_text: bool
    is_numeric: bool
    cells: list[tuple[str, float | None]]


def _image(figure: Any) -> str:
    """The figure as a data address. Text stays text, so the browser's fonts show any script."""
    picture = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxcredit"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()


def _settings(config: dict[str, Any], prefix: str = "") -> list[tuple[str, str]]:
    rows = []
    for key, value in config.items():
        if isinstance(value, dict):
            rows += _settings(value, f"{prefix}{key}.")
        elif value != []:
            rows.append((prefix + key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)))
    return rows


def _sort_values(name: str, values: list[Any]) -> list[float | None]:
    """Numbers sort by their value before rounding, and tenors by their length. Other text never counts as a number."""
    if name in ("tenor", "maturity") and all(isinstance(value, str) and tenor_months(value) for value in values):
        return list(map(tenor_months, values))
    return [value if type(value) in (int, float) and math.isfinite(value) else None for value in values]


def _columns(table: Table, units: dict[str, str], results: Results) -> list[_Column]:
    columns, shown = [], zip(*text_rows(evenly(table), _MOST_ROWS), strict=True)
    for (name, every), written in zip(table.columns.items(), shown, strict=True):
        values, texts = every[:_MOST_ROWS], list(written)
        if units[name] == "boolean":
            texts = [{"True": "yes", "False": "no"}.get(text, text) for text in texts]
        elif name in _CELLS_OF_OUR_OWN and units[name] == "text":
            texts = list(map(in_words, texts))
        numbers, heading = _sort_values(name, values), results.headings.get(name) or in_words(name)
        unit = (results.currency or "") if units[name] == "currency" else _SHORT_UNITS.get(units[name], units[name])
        unit = "" if name == "notional" else unit  # it is in its trade's currency
        is_numeric = any(number is not None for number in numbers)
        cells = list(zip(texts, numbers, strict=True))
        columns.append(_Column(name, heading, unit, units[name] == "text", is_numeric, cells))
    return columns


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def report(stored: dict[str, Any], results: Results) -> str:
    """The page for one run; `stored` is the content of its results.json."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_source),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
    )
    tables = []
    for name, table in results.tables.items():
        if len(table):
            columns = _columns(table, stored["tables"][name]["units"], results)
            rows = list(zip(*(column.cells for column in columns), strict=True))
            layout = {"columns": columns, "rows": rows, "length": len(table), "open": name not in results.detail}
            tables.append({"name": name, "title": table.title or name, **layout})
    script = _source("report.js")
    return environment.get_template("report.html.jinja").render(
        run=stored,
        date=results.date,
        failed=failure_count(results.failures),
        tables=tables,
        few_rows=_FEW_ROWS,
        figures={caption: _image(figure) for caption, figure in results.figures.items()},
        settings=_settings(stored["config"]),
        # The page's policy lets this script run, and no other.
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
