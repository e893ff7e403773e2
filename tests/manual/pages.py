"""Runs a page of the manual as a reader would: its code blocks in order, in one namespace, in an empty folder."""

import contextlib
import os
import re
import shlex
import socket
import subprocess
import sys
from pathlib import Path
from unittest import mock

import openpyxl

import jaxcredit as jc
from tests.commands import command

ROOT = Path(__file__).parents[2]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}

# What the pages take for granted that the reader has. All of it is synthetic.
QUOTES = [["name", "1Y", "3Y", "5Y"], *([f"N{k}", 150 + 100 * k, 200 + 100 * k, 220 + 100 * k] for k in range(5))]
FILES = {
    "quotes.csv": "\n".join(",".join(map(str, row)) for row in QUOTES),
    "trades.csv": "type,name,notional,maturity,coupon\ncds,N1,5m,3Y,100",
    "book.toml": """
kind = "risk-book"
today = 2024-11-19
measures = ["delta"]
trades.file = "trades.csv"
quotes.file = "quotes.csv"
discount.rate = 0.03
""",
}
TRANCHE_JOB = """
kind = "tranches"
contract.protection = "period_end"
discount.rate = 0.03
quotes.file = "quotes.csv"
tranches.tenor = "1Y"
tranches.quotes = [
  { attach = 0, detach = 0.1, upfront_pct = 17, coupon_bp = 500 },
  { attach = 0.1, detach = 0.3, spread_bp = 550 },
]
"""


def blocks(page):
    """The language and the text of each fenced block."""
    return re.findall(r"^ *```(\w*)\n(.*?)^ *```", PAGES[page].read_text("utf-8"), re.DOTALL | re.MULTILINE)


def without_setup():
    """The tests' own settings stand in for `setup`, which would change them for every later test."""
    return mock.patch.object(jc, "setup", create=True, spec=jc.setup)


def run_page(page, folder):
    """The names that the page's Python defines."""
    names = {"__name__": __name__}
    with contextlib.chdir(folder), without_setup():
        write_files()
        for language, text in blocks(page):
            if language == "python":
                exec(compile(text, f"a block of {PAGES[page].name}", "exec"), names)
            elif language == "sh":
                for line in text.splitlines():
                    run_line(shlex.split(line.replace("$URL", ROOT.as_uri()), comments=True))
            else:
                assert language == "toml", f"no test runs a block marked {language!r}"
                run_config(text)
    return names


def write_files():
    for name, text in FILES.items():
        Path(name).write_text(text)
    workbook = openpyxl.Workbook()
    for row in QUOTES:
        workbook.active.append(row)
    workbook.save("quotes.xlsx")


def run_config(text):
    """A block with no `kind` is a part of a tranche job."""
    Path("block.toml").write_text(text if re.search(r"^kind\b", text, re.MULTILINE) else TRANCHE_JOB + text)
    run_line(["jaxcredit", "run", "block.toml"])


def run_line(words):
    program, *arguments = words
    if program == "make":  # these targets run the tests themselves, so they are only planned
        subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
    elif program == "pip":
        install(*arguments)
    elif "HOST:PORT" in arguments:
        run_two_processes(arguments)
    else:
        assert program == "jaxcredit", f"no test runs {program}"
        code, _, errors = command(*arguments)
        assert code == 0, errors


def install(verb, source):
    """Into a folder, offline, on this environment's dependencies. Pip builds a wheel on the way."""
    from_git = source.startswith("git+")
    if from_git and not (ROOT / ".git").exists():
        return
    target = Path("from-git" if from_git else "from-wheel").resolve()
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-compile", "--disable-pip-version-check"]
    subprocess.run(
        [sys.executable, "-m", "pip", verb, "--quiet", *offline, "--target", target, source], cwd=ROOT, check=True
    )


def run_two_processes(arguments):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    *words, first = (address if word == "HOST:PORT" else word for word in arguments)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    started = [subprocess.Popen([sys.executable, "-m", "jaxcredit", *words, k], env=environment) for k in (first, "1")]
    try:
        assert [process.wait(300) for process in started] == [0, 0]
    finally:
        for process in started:
            process.kill()
            process.wait()
