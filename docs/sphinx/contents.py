"""The README is the front page, and its tables of pages make the sidebar. A page left out fails the build."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx


def toctree(pages: list[str], caption: str = "") -> str:
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    """Each heading under "Manual" is a group, with the pages that its section links."""
    if page != app.config.root_doc:
        return
    manual = source[0].partition("\n## Manual\n")[2]
    for section in manual.split("\n### ")[1:]:
        caption, _, text = section.partition("\n")
        source[0] += toctree(re.findall(r"\]\(([\w/-]+\.(?:md|ipynb))\)", text), caption)


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, f"{app.config.root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
    app.connect("build-finished", add_index)
