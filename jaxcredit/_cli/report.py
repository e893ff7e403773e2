"""report.html: one page that needs nothing else."""

import base64
import io
import json
import warnings
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib

from .._core.table import text_rows
from .._io.results import Results
from .._io.text import printable

_MOST_ROWS = 1000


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


def report(stored: dict[str, Any], results: Results) -> str:
    """The page for one run; `stored` is the content of its results.json."""
    loader = jinja2.FunctionLoader(lambda name: files(__package__).joinpath(name).read_text(encoding="utf-8"))
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, finalize=printable
    )
    tables = [
        {
            "name": name,
            "title": table.title or name,
            "units": stored["tables"][name]["units"],
            "rows": text_rows(table, _MOST_ROWS),
            "length": len(table),
            "open": name not in results.detail,
        }
        for name, table in results.tables.items()
    ]
    template = environment.get_template("report.html.jinja")
    figures = {caption: _image(figure) for caption, figure in results.figures.items()}
    return template.render(run=stored, tables=tables, figures=figures, settings=_settings(stored["config"]))
