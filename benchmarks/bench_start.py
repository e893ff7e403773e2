"""Whole processes, from their start."""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import Row, peak_megabytes


def timed(*words, **environment):
    """Seconds to the first line printed, and to the end."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-u", *words], stdout=subprocess.PIPE, env=os.environ | environment
    ) as process:
        process.stdout.readline()
        first = time.perf_counter() - start
        process.stdout.read()
    if process.returncode:
        raise SystemExit(f"{words} failed")
    return first, time.perf_counter() - start


def row(work, seconds, note=""):
    return Row(work, seconds, None, peak_megabytes(resource.RUSAGE_CHILDREN), note=note)


def bench_readme():
    yield row("`jaxcredit --help`, whole process", timed("-m", "jaxcredit", "--help")[1])
    (example,) = re.findall(
        r"```python\n(.*?)```", (Path(__file__).parents[1] / "README.md").read_text("utf-8"), re.DOTALL
    )
    with tempfile.TemporaryDirectory() as folder:
        (first, last), (_, again) = (timed("-c", example, JAX_COMPILATION_CACHE_DIR=folder) for _ in range(2))
    yield row("README example, cold process: first result", first)
    yield row("README example, cold process: with the gradient", last)
    yield row("README example, with the cache", again)


def cold_and_cached(work, *words):
    with tempfile.TemporaryDirectory() as folder:

        def run():
            return timed("-m", "jaxcredit", *words, "--out", folder, JAX_COMPILATION_CACHE_DIR=f"{folder}/cache")[1]

        yield row(f"{work}, cold process", run())
        times = [run() for _ in range(3)]
        yield row(f"{work}, with the cache", min(times), f"the slowest of three took {max(times):.1f} s")


def bench_demo():
    yield from cold_and_cached("The demo", "demo")


def bench_example_book():
    yield from cold_and_cached("The example book", "run", str(Path(__file__).parents[1] / "configs" / "risk-book.toml"))
