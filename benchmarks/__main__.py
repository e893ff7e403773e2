"""`python -m benchmarks [WORD ...]` runs the cases whose names hold any of the words, or all.

A case is a function `bench_*` of a module `bench_*.py` that yields rows. Each runs in a process
of its own, so that compile time and peak memory are its own too.
"""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

HEADER = "| Work | Warm | Compile | Loops | Peak memory | Against | Its time | Ratio | Notes |\n" + "|---" * 9 + "|"


def cases():
    for path in sorted(Path(__file__).parent.glob("bench_*.py")):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.FunctionDef) and node.name.startswith("bench_"):
                yield f"{path.stem}.{node.name}"


def duration(seconds):
    return "" if seconds is None else f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def line(row):
    ratio = "" if row.ratio is None else f"{row.ratio:,.0f}" if row.ratio >= 100 else f"{row.ratio:.3g}"
    compiling = "" if row.compile is None else f"{row.compile:.1f} s", "" if row.loops is None else str(row.loops)
    times = duration(row.warm), *compiling, f"{row.megabytes:,.0f} MB"
    return "| " + " | ".join([row.work, *times, row.against, duration(row.peer), ratio, row.note]) + " |"


def main(words):
    if words[:1] == ["--case"]:
        module, function = words[1].split(".")
        for row in getattr(importlib.import_module(f"benchmarks.{module}"), function)():
            print(line(row), flush=True)
        return 0
    chosen = [case for case in cases() if not words or any(word in case for word in words)]
    if not chosen:
        return f"no case matches {words}; the cases are {', '.join(cases())}"
    print(HEADER, flush=True)
    failed = [case for case in chosen if subprocess.call([sys.executable, "-m", "benchmarks", "--case", case])]
    return f"failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
