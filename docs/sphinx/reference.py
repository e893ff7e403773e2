"""The API reference: each section of docs/api.md becomes a page of docstrings, and each of its names a link."""

import inspect
import re
from pathlib import Path
from typing import Any

from contents import toctree
from sphinx.application import Sphinx

import jaxcredit

INDEX = "docs/api"
NAME = re.compile(r"`(\w+)`")


def subjects(index: str) -> dict[str, list[str]]:
    """The names under each heading."""
    sections = (section.partition("\n") for section in index.split("\n## ")[1:])
    return {title: NAME.findall(text) for title, _, text in sections}


def file_stem(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower())


def write_pages(app: Sphinx) -> None:
    folder, pages = Path(app.srcdir, INDEX), {}
    for title, names in subjects(folder.with_suffix(".md").read_text("utf-8")).items():
        lines = [title, "=" * len(title), ".. currentmodule:: jaxcredit"]
        for name in names:
            directive = "autoclass" if inspect.isclass(getattr(jaxcredit, name)) else "autofunction"
            lines.append(f".. {directive}:: {name}")
        pages[folder / f"{file_stem(title)}.rst"] = "\n".join(lines[:2]) + "\n\n" + "\n\n".join(lines[2:]) + "\n"
    folder.mkdir(exist_ok=True)
    for stale in set(folder.glob("*.rst")) - set(pages):
        stale.unlink()
    for path, text in pages.items():
        path.write_text(text, "utf-8")


def link_names(app: Sphinx, page: str, source: list[str]) -> None:
    if page == INDEX:
        pages = [f"api/{file_stem(title)}" for title in subjects(source[0])]
        source[0] = NAME.sub(r"{py:obj}`~jaxcredit.\1`", source[0]) + toctree(pages)


def escape_formulas(app: Sphinx, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    """Docstrings have plain-text formulas, whose bars, stars and trailing underscores are no markup."""
    parts = re.split(r"(`[^`]*`)", "\n".join(lines))
    parts[::2] = [re.sub(r"([|*]|_(?!\w))", r"\\\1", text) for text in parts[::2]]
    # Sphinx would look for `.member` in every class, so it is shown as code and is no link.
    parts[1::2] = [f"`{code}`" if code.startswith("`.") else code for code in parts[1::2]]
    lines[:] = "".join(parts).split("\n")


def constructor_signature(app: Sphinx, what: str, name: str, member: Any, *_: Any) -> tuple[str, None] | None:
    """That of the constructor. Autodoc would show the metaclass's `__call__`, which takes anything."""
    if what != "class" or issubclass(member, BaseException):
        return None
    parameters = [one.replace(annotation=one.empty) for one in inspect.signature(member).parameters.values()]
    return str(inspect.Signature(parameters)), None


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", link_names)
    app.connect("autodoc-process-docstring", escape_formulas)
    app.connect("autodoc-process-signature", constructor_signature)
