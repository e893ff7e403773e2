"""The command line. Anything slow to import is imported by the command that needs it."""

import atexit
import gc
import io
import shutil
import sys
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from .. import __version__
from .._core.errors import InputError, JaxcreditError
from .._io.text import printable
from .interrupts import stopping_at_once
from .runtime import Runtime, collect_seldom

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for the results. [default: results/NAME]")]
Cache = Annotated[
    bool, typer.Option(envvar="JAXCREDIT_CACHE", help="Keep compiled programs in the user's cache folder.")
]
Float32 = Annotated[bool, typer.Option("--float32", help="Compute in float32, as a TPU must.")]


def _text(metavar: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=help)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxcredit {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Differentiable credit derivatives in JAX. Start with: jaxcredit demo"""


def _run(path: Path, out: Path | None, runtime: Runtime, *, restart: bool = False) -> None:
    from .config import load_config

    if runtime.distributed and (kind := load_config(path).kind) != "risk-book":
        raise InputError(f"only a risk-book job spreads over several processes, and this one is {kind}")
    runtime.start()
    from .context import Context
    from .runner import run_job, warnings_as_notes

    context = Context(path.parent, out or Path("results", path.stem), restart=restart, config=path)
    with warnings_as_notes(context):
        config = load_config(path)
    raise typer.Exit(run_job(config, context))


def _pairs(flag: str, given: list[str] | None) -> dict[str, str | list[str]] | None:
    """KEY=VALUE options as a table. A key that is repeated has a list."""
    table: dict[str, list[str]] = {}
    for pair in given or ():
        key, sign, value = pair.partition("=")
        if not sign:
            raise InputError(f"{flag} takes two words joined by =, got {pair!r}")
        table.setdefault(key.strip(), []).append(value.strip())
    return {key: values if len(values) > 1 else values[0] for key, values in table.items()} or None


@app.command()
def demo(out: Out = None, cache: Cache = True, float32: Float32 = False) -> None:
    """Calibrate and hedge the iTraxx tranches of 16 October 2008."""
    from .examples import DEMO, example_path

    _run(example_path(DEMO), out, Runtime(float32, cache))


@app.command()
def run(
    config: Annotated[Path, typer.Argument(metavar="CONFIG.toml")],
    out: Out = None,
    cache: Cache = True,
    float32: Float32 = False,
    restart: Annotated[bool, typer.Option("--restart", help="Discard the finished blocks of an earlier run.")] = False,
    coordinator: Annotated[str | None, _text("HOST:PORT", "Address of process 0, to spread a risk book.")] = None,
    processes: Annotated[int | None, _text("N", "How many processes take part.")] = None,
    process_index: Annotated[int | None, _text("K", "Which of them this is, from 0.")] = None,
    detect_cluster: Annotated[bool, typer.Option("--detect-cluster", help="Let JAX find those three itself.")] = False,
) -> None:
    """Run a config; write results.json, CSV tables and report.html."""
    _run(config, out, Runtime(float32, cache, coordinator, processes, process_index, detect_cluster), restart=restart)


@app.command()
def curves(
    quotes: Annotated[Path, typer.Argument(metavar="QUOTES", help="CDS quotes as CSV, TSV or xlsx.")],
    model: Annotated[str, _text("NAME", "bootstrap, or a model to fit; a wrong name lists them.")] = "bootstrap",
    rate: Annotated[float, _text("R", "Flat continuous interest rate, as a decimal.")] = 0.03,
    recovery: Annotated[float | None, _text("R", "Recovery of all names. [default: the file's, or 0.4]")] = None,
    trade_date: Annotated[str | None, _text("DATE", "Use ISDA contracts traded on this date.")] = None,
    negative: Annotated[str, _text("error|floor|allow", "What to do with a negative hazard.")] = "error",
    date: Annotated[str | None, _text("DATE", "Read the rows of this date, such as 2024-11-19.")] = None,
    unit: Annotated[str | None, _text("bp|percent|decimal", "Unit of plain spreads.")] = None,
    decimal: Annotated[str | None, _text(".|,", "Decimal mark.")] = None,
    date_order: Annotated[str | None, _text("dmy|mdy", "How to read 03/04/2024.")] = None,
    encoding: Annotated[str | None, _text("NAME", "Text encoding, such as cp1250.")] = None,
    sheet: Annotated[str | None, _text("NAME", "Sheet of a workbook.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
    out: Annotated[Path | None, _text("DIR", "Also write the results and a report here.")] = None,
    cache: Cache = True,
    float32: Float32 = False,
    column: Annotated[list[str] | None, _text("ROLE=HEADING", "Give a column a role, or 'unused'. May repeat.")] = None,
    where: Annotated[
        list[str] | None, _text("HEADING=VALUE", "Read only the rows with this value. May repeat.")
    ] = None,
    kind: Annotated[
        str | None, _text("par|quoted|upfront|price", "What the quotes are, if the file is silent.")
    ] = None,
    coupon_bp: Annotated[float | None, _text("BP", "Coupon of quoted spreads, upfronts and prices.")] = None,
    upfront_unit: Annotated[str | None, _text("bp|percent|decimal", "Unit of plain upfronts and prices.")] = None,
    currency: Annotated[str | None, _text("CODE", "Currency, whose holidays ISDA contracts follow.")] = None,
) -> None:
    """Strip or fit a survival curve for each name in a file of quotes."""
    Runtime(float32, cache).start()
    from .config import job_module, validated
    from .context import Context
    from .runner import run_job

    reading = {
        "date": date,
        "unit": unit,
        "decimal": decimal,
        "date_order": date_order,
        "encoding": encoding,
        "sheet": sheet,
        "columns": _pairs("--column", column),
        "where": _pairs("--where", where),
        "kind": kind,
        "coupon_bp": coupon_bp,
        "upfront_unit": upfront_unit,
    }
    settings = {
        "kind": "curves",
        "title": f"Curves from {quotes.name}",
        "models": [model],
        "discount": {"rate": rate},
        "contract": {"trade_date": trade_date, "currency": currency},
        "quotes": {"file": str(quotes), "recovery": recovery, "negative": negative, **reading},
    }
    config = validated(job_module("curves").Config, settings, "an option")
    raise typer.Exit(run_job(config, Context(Path(), out, language="shell"), json=json))


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
    out: Annotated[Path, _text("DIR", "Folder to copy it to.")] = Path(),
) -> None:
    """Copy an example config and its data, or list the examples."""
    from .examples import copy_example, titles

    if name is None:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
        for stem, title in titles().items():
            print(textwrap.fill(f"{stem:24}{title}", max(width, 40), subsequent_indent=" " * 24))
    else:
        print(f"Copied. Run it with: jaxcredit run {printable(copy_example(name, out))}")


def main() -> None:
    """Bad input ends in one message and exit code 1."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    collect_seldom()
    atexit.register(gc.freeze)  # and not at all on the way out
    try:
        with stopping_at_once():
            app(prog_name="jaxcredit")
    except JaxcreditError as error:
        print(f"Error: {printable(error)}", file=sys.stderr)
        sys.exit(1)
