"""Runs the command line inside the test process, where compiled programs are shared."""

import contextlib
import io
import os
import sys
from pathlib import Path
from unittest import mock

from jaxcredit._cli.cli import main

CONFIGS = Path(__file__).parents[1] / "configs"


def command(*words):
    """The exit code, and what was printed on standard output and standard error."""
    out, errors = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["jaxcredit", *map(str, words)]),
        mock.patch.dict(os.environ, JAXCREDIT_CACHE="0"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(errors),
    ):
        try:
            main()
        except SystemExit as end:
            return end.code, out.getvalue(), errors.getvalue()
    raise AssertionError("the command line always ends by exiting")
