"""Writing a run's files, so that each appears whole or not at all."""

import contextlib
import csv
import io
import json
import os
import sys
from pathlib import Path
from typing import Any

from .._core.errors import InputError
from .._core.storage import write_whole
from .._core.table import Table
from .._io.results import Results
from .._io.text import printable
from .document import plain
from .report import report


def _csv(table: Table) -> bytes:
    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return plain(value)
        # A spreadsheet would run such text as a formula.
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, table.columns))
    writer.writerows(map(cell, row) for row in zip(*table.columns.values(), strict=True))
    # Without the mark, Excel reads other characters in the local code page.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def check_folder(folder: Path) -> None:
    """Refuse, before the work, a folder that cannot take the results."""
    try:
        for existing in (folder, *folder.absolute().parents):
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                existing.lstat()
                break
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write to {folder}: {getattr(error, 'strerror', error)}") from None
    if not os.path.isdir(existing) or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: {existing} is not a folder that can be written to")


def as_json(stored: dict[str, Any]) -> str:
    return json.dumps(stored, allow_nan=False, indent=1) + "\n"


def _earlier_tables(folder: Path) -> set[str]:
    try:
        return {
            f"{name}.csv"
            for name in json.loads((folder / "results.json").read_bytes())["tables"]
            if name.isidentifier()
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return set()


def _is_among(path: Path, others: list[Path]) -> bool:
    """By the files themselves: links and letter case give one file many names."""
    return os.path.exists(path) and any(os.path.exists(other) and path.samefile(other) for other in others)


def write_results(folder: Path, stored: dict[str, Any], results: Results, inputs: list[Path]) -> None:
    """Write the CSV tables, report.html and last results.json; then remove the tables of an earlier run."""
    files = {f"{name}.csv": _csv(table) for name, table in results.tables.items()}
    files |= {"report.html": report(stored, results).encode(), "results.json": as_json(stored).encode()}
    if clash := [name for name in files if _is_among(folder / name, inputs)]:
        raise InputError(f"the results would overwrite the input {folder / clash[0]}; choose another folder with --out")
    stale = [folder / name for name in sorted(_earlier_tables(folder) - files.keys())]
    write_whole(folder, files)
    for path in stale:
        if not _is_among(path, [*inputs, *(folder / name for name in files)]):
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                message = f"Warning: {path} is from an earlier run, and cannot be removed: {error.strerror}"
                print(printable(message), file=sys.stderr)
