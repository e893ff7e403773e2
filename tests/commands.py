"""Runs the command line inside the test process, where compiled programs are shared.

Every job that is run so also has all its tables printed at 80 columns, and checked.
"""

import contextlib
import io
import os
import re
import sys
from collections import Counter
from pathlib import Path
from unittest import mock

from rich.cells import cell_len

from jaxcredit._cli import runner, terminal
from jaxcredit._cli.cli import main
from jaxcredit._cli.display import evenly
from jaxcredit._cli.document import document
from jaxcredit._core.table import text_rows
from jaxcredit._io.text import printable

CONFIGS = Path(__file__).parents[1] / "configs"


class _Screen(io.StringIO):
    def isatty(self):
        return True


def assert_whole_at_80_columns(results, context):
    """No line would wrap, and every heading and cell is there in one piece, as often as the tables have it."""
    with mock.patch.dict(os.environ, COLUMNS="80"), contextlib.redirect_stdout(screen := _Screen()):
        terminal.show("", results, context, everything=True)
    lines = re.sub(r"\x1b\[[0-9;]*m", "", screen.getvalue()).splitlines()
    assert [line for line in lines if cell_len(line) > 80 and len(line.split()) > 1] == []
    shown = [[table.columns, *text_rows(evenly(table), 130)] for table in results.tables.values() if len(table)]
    wanted = Counter(word for rows in shown for row in rows for cell in row for word in printable(cell).split())
    assert wanted - Counter(" ".join(lines).split()) == Counter()


def _checked_document(config, context, results):
    assert results.answer
    assert_whole_at_80_columns(results, context)
    return document(config, context, results)


def command(*words):
    """The exit code, and what was printed on standard output and standard error."""
    out, errors = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["jaxcredit", *map(str, words)]),
        mock.patch.dict(os.environ, JAXCREDIT_CACHE="0"),
        mock.patch.object(runner, "document", _checked_document),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(errors),
    ):
        try:
            main()
        except SystemExit as end:
            return end.code, out.getvalue(), errors.getvalue()
    raise AssertionError("the command line always ends by exiting")
