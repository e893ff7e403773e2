"""Runs that are stopped, or meet damaged or odd files."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import jaxcredit as jc
from jaxcredit._core.storage import write_whole
from tests.commands import command

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(jc.__file__).parents[1])}
JOB = 'kind = "curves"\ndiscount.rate = 0.03\nquotes.file = "{}"\n'


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "quotes.csv").write_text("name,1Y,2Y\nA,100,120\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def contents(folder):
    return {path.name: path.is_dir() or path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_run_that_is_inside_native_code(folder):
    """Hashing stands in for the compiler: one call of hours, during which Python runs no signal handler."""
    script = """if True:
        import hashlib, os, signal
        from jaxcredit._cli import cli
        def stuck(**_):
            os.fsync = lambda _: (print(flush=True), hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1))
            from jaxcredit._core.storage import write_whole
            write_whole(cli.Path("out"), {"results.json": b"new"})
        signal.signal(signal.SIGINT, signal.default_int_handler)
        cli.app = stuck
        cli.main()
    """
    write_whole(Path("out"), {"results.json": b"earlier"})
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=ENVIRONMENT
    ) as run:
        try:
            run.stdout.readline()
            time.sleep(0.2)
            run.send_signal(signal.SIGINT)
            assert (run.communicate(timeout=60)[1], run.returncode) == (b"Interrupted\n", 130)
        finally:
            run.kill()
    assert contents("out") == {"results.json": b"earlier"}


def test_a_result_that_cannot_be_replaced_is_named_and_the_earlier_ones_stay(folder):
    write_whole(Path("out"), {"a.csv": b"earlier", "results.json": b"earlier"})
    Path("out/report.html").mkdir()
    before = contents("out")
    for names in (["a.csv", "b.csv", "report.html"], ["a.csv", "report.html", "results.json"]):
        with pytest.raises(jc.InputError, match=r"cannot replace out.report.html"):
            write_whole(Path("out"), dict.fromkeys(names, b"new"))
        assert contents("out") == before


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_under_another_name_is_not_overwritten(folder, link):
    Path("out").mkdir()
    link(folder / "quotes.csv", "out/curves.csv")
    code, _, errors = command("curves", "quotes.csv", "--out", "out")
    assert (code, contents("out")) == (1, {"curves.csv": b"name,1Y,2Y\nA,100,120\n"})
    assert "would overwrite the input" in errors


@pytest.mark.parametrize(
    "words",
    [
        ["curves", "~no-such-user/quotes.csv"],
        ["curves", "x" * 5000],
        ["curves", "."],
        ["curves", "loop"],
        ["curves", "quotes.csv", "--out", "x" * 5000],
        ["curves", "quotes.csv", "--out", "loop/out"],
        ["curves", "quotes.csv", "--out", "quotes.csv/out"],
        ["curves", "quotes.csv", "--trade-date", "9999-12-31"],
        ["curves", "quotes.csv", "--trade-date", "0001-01-01"],
        ["curves", "quotes.csv", "--date", "2024-02-30"],
        ["curves", "quotes.csv", "--where", "name"],
        ["curves", "quotes.csv", "--encoding", "hex"],
        ["run", "null.toml"],
        ["example", "basket", "--out", "x" * 5000],
    ],
    ids=lambda words: " ".join(words)[:50],
)
def test_odd_paths_and_dates_give_one_line(folder, words):
    os.symlink("loop", "loop")
    Path("null.toml").write_text(JOB.format("a\\u0000b"))
    code, _, errors = command(*words)
    assert (code, errors.count("\n"), errors[:6]) == (1, 1, "Error:")


def test_a_damaged_entry_of_the_cache_is_rebuilt(tmp_path):
    script = """if True:
        import pathlib, jax
        from jaxcredit._cli.context import Context
        from jaxcredit._cli.runner import warnings_as_notes
        from jaxcredit._cli.runtime import Runtime
        Runtime().start()
        def run():
            jax.clear_caches()
            with warnings_as_notes(context := Context(pathlib.Path())):
                assert jax.jit(lambda x: 2 * x)(3.0) == 6
            assert not context.notes + context.warnings
        run()
        (entry,) = pathlib.Path().glob("*lambda*-cache")
        for damaged in (entry.read_bytes()[:50], b""):
            entry.write_bytes(damaged)
            run()
            assert len(entry.read_bytes()) > 50
    """
    environment = ENVIRONMENT | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
