"""Files that appear whole or not at all."""

import contextlib
import os
import shutil
import threading
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from .errors import InputError

_moving = threading.Lock()
"""Held while files are created or moved into place, so that the process is never ended halfway through that."""

_unfinished: set[Path] = set()


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()


def abandon_writes() -> None:
    """Before a sudden exit: wait for files that are being moved in, remove those not yet written, and allow no more."""
    _moving.acquire()
    _remove(list(_unfinished))


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")


def _keep(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(path, copy, follow_symlinks=False)


def _move_in(staged: dict[Path, Path]) -> None:
    """Replace each path by its staged file. If one cannot be replaced, put back those before it."""
    earlier = {path: _beside(path) for path in list(staged)[:-1] if os.path.lexists(path)}
    moved: list[Path] = []
    try:
        for path, copy in earlier.items():
            _keep(path, copy)
        for path, part in staged.items():
            part.replace(path)
            moved.append(path)
    except OSError as error:
        for done in moved:
            with contextlib.suppress(OSError):
                if done in earlier:
                    earlier.pop(done).replace(done)
                else:
                    done.unlink()
        advice = "close it if another program has it open. The earlier files are as they were"
        raise InputError(f"cannot replace {path}: {error.strerror or error}; {advice}") from None
    finally:
        _remove(earlier.values())


def write_whole(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write all the files beside their places, and only then move them in, in order: all of them or none."""
    staged = {folder / name: _beside(folder / name) for name in files}
    _unfinished.update(staged.values())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for part, content in zip(staged.values(), files.values(), strict=True):
            with _moving:
                file = part.open("wb")
            with file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        with _moving:
            _move_in(staged)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    finally:
        _remove(staged.values())
        _unfinished.difference_update(staged.values())
