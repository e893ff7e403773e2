"""The folder of compiled programs."""

import glob
import os
import re
import zlib
from pathlib import Path

import platformdirs

UNREADABLE_ENTRY = "Error (reading|writing) persistent compilation cache entry for '([^']*)'"
"""JAX's warning. It then compiles again, but never replaces the entry."""


def cache_folder() -> str | None:
    """JAX's own setting if there is one, else the user's cache folder; None if that cannot be written to."""
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or platformdirs.user_cache_dir("jaxcredit")
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def _unpacks(path: Path) -> bool:
    try:
        zlib.decompress(path.read_bytes())
    except (OSError, zlib.error):
        return False
    return True


def drop_damaged(folder: str, warning: str) -> None:
    """Remove the entry that JAX warns of, so that it stores the program that it is about to compile.

    The warning names only the function. If all the entries of that name unpack, there is no telling which is wrong.
    """
    match = re.match(UNREADABLE_ENTRY, warning)
    if match is None or match[1] != "reading":
        return
    entries = list(Path(folder).glob(f"{glob.escape(match[2])}-*cache"))
    for path in [entry for entry in entries if not _unpacks(entry)] or entries:
        try:
            path.unlink()
        except OSError:
            continue  # another process has dropped it, or the folder is not ours to change
