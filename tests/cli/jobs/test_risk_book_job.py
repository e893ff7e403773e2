"""One job on one device, on four, and on two processes over loopback."""

import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

import jaxcredit as jc
from tests.commands import command

CONFIG = """
kind = "risk-book"
today = 2024-11-19
measures = ["delta"]
trades.file = "trades.csv"
quotes = { file = "quotes.csv", date = 2024-11-19 }
discount.rate = 0.03
portfolios.All = {}
hedges = {}
scenarios = { block = 2, history.file = "quotes.csv", shifts = [{ name = "wider", spread_bp = 10 }] }
"""


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """Three blocks of names, which neither two nor four devices divide; and one bad trade."""
    folder, rng = tmp_path_factory.mktemp("book"), np.random.default_rng(0)
    quotes = [
        f"2024-11-{day:02},N{k},{s:.2f},{1.2 * s:.2f}"
        for day in range(1, 20)
        for k, s in enumerate(rng.uniform(50, 300, 260))
    ]
    trades = [f"cds,N{k},{rng.integers(-9, 9)}m,{k % 3 + 1}Y,100" for k in range(260)] + [
        "index,All,1m,2Y,100",
        "cds,Nobody,1m,1Y,100",
    ]
    (folder / "quotes.csv").write_text("\n".join(["date,name,1Y,3Y", *quotes]))
    (folder / "trades.csv").write_text("\n".join(["type,name,notional,maturity,coupon", *trades]))
    (folder / "job.toml").write_text(CONFIG)
    code, _, errors = command("run", folder / "job.toml", "--out", folder / "one")
    assert code == 3
    assert "row 263 (row 263): the market has no quotes for 'Nobody'" in errors
    return folder


@pytest.fixture
def start(job):
    started = []

    def start(out, *options, devices=1):
        environment = os.environ | {
            "JAX_NUM_CPU_DEVICES": str(devices),
            "JAX_COMPILATION_CACHE_DIR": str(job / "cache"),
        }
        words = [sys.executable, "-m", "jaxcredit", "run", "job.toml", "--out", out, *options]
        started.append(subprocess.Popen(words, cwd=job, env=environment, stdout=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def assert_same(job, out):
    one, other = (jc.read_results(job / name)["tables"] for name in ("one", out))
    for table, column in (
        ("risk_by_trade", "value"),
        ("risk_by_name", "cs01_3Y"),
        ("scenarios", "pnl"),
        ("hedges", "notional"),
    ):
        wanted = np.array(one[table][column])
        np.testing.assert_allclose(other[table][column], wanted, rtol=0, atol=1e-12 * np.abs(wanted).max())


def test_the_hedges_flatten_the_book(job):
    totals = {row["measure"]: row for row in jc.read_results(job / "one")["tables"]["total"].rows()}
    assert abs(totals["cs01"]["hedged"]) < 1e-9 * abs(totals["cs01"]["book"])


@pytest.mark.slow
def test_four_devices_agree_with_one(job, start):
    assert start("four", devices=4).wait(300) == 3
    assert_same(job, "four")


@pytest.mark.slow
def test_stored_programs_agree_and_are_reused(job, start):
    assert start("cold").wait(300) == 3
    stored = {path: path.stat().st_mtime_ns for path in (job / "cache" / "traced").iterdir()}
    assert start("warm").wait(300) == 3
    assert stored
    assert {path: path.stat().st_mtime_ns for path in (job / "cache" / "traced").iterdir()} == stored
    assert_same(job, "warm")


@pytest.mark.slow
def test_two_processes_agree_and_a_killed_one_loses_no_block(job, start):
    def pair():
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        return [start("two", "--coordinator", address, "--processes", "2", "--process-index", k) for k in "01"]

    (first, second), deadline = pair(), time.monotonic() + 300
    while not list((job / "two" / "blocks").glob("*.npz")):
        assert first.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.002)
    second.kill()
    assert first.wait(300) not in (0, 3)
    finished = {path: path.stat().st_mtime_ns for path in (job / "two" / "blocks").glob("*.npz")}
    assert not (job / "two" / "results.json").exists()
    assert [process.wait(300) for process in pair()] == [3, 0]
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    assert_same(job, "two")
