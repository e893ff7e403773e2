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


def row(work, seconds, limit=None):
    note = "" if limit is None else f"target {limit} s" + ", missed" * (seconds > limit)
    return Row(work, seconds, None, peak_megabytes(resource.RUSAGE_CHILDREN), note=note)


def bench_readme():
    yield row("`jaxcredit --help`, whole process", timed("-m", "jaxcredit", "--help")[1], 1)
    (example,) = re.findall(
        r"```python\n(.*?)```", (Path(__file__).parents[1] / "README.md").read_text("utf-8"), re.DOTALL
    )
    first, last = timed("-c", example, JAX_ENABLE_COMPILATION_CACHE="0")
    yield row("README example, cold process: first result", first, 8)
    yield row("README example, cold process: with the gradient", last)


def bench_demo():
    with tempfile.TemporaryDirectory() as folder:

        def demo():
            return timed("-m", "jaxcredit", "demo", "--out", folder, JAX_COMPILATION_CACHE_DIR=f"{folder}/cache")[1]

        yield row("The demo, cold process", demo(), 45)
        times = [demo() for _ in range(3)]
        cached = row("The demo, with the compilation cache", min(times), 10)
        yield cached._replace(note=f"{cached.note}; the slowest of three took {max(times):.1f} s")
