"""Formulas become MathML when the site is built, so that a browser needs no script and no network to show them."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

log = logging.getLogger(__name__)


def as_mathml(node: nodes.Element, display: str) -> str:
    markup = convert(node.astext(), display=display)
    # The converter passes a command that it does not know through as text.
    if unknown := re.findall(r"\\[A-Za-z]+", markup):
        log.warning("a formula has the unknown command %s", unknown[0], location=node)
    return markup


def visit_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(as_mathml(node, "inline"))
    raise nodes.SkipNode


def visit_block(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="formula">{as_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
