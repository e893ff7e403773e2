"""Files that appear whole or not at all."""

import contextlib
import os
import uuid
from collections.abc import Mapping
from pathlib import Path

from .errors import InputError


def write_whole(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write all the files beside their places, and only then move them in, in order."""
    staged = {folder / f".{name}.{uuid.uuid4().hex}.part": folder / name for name in files}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for part, content in zip(staged, files.values(), strict=True):
            with part.open("wb") as file:
                file.write(content)
                os.fsync(file.fileno())
        for part, path in staged.items():
            part.replace(path)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    finally:
        for part in staged:
            with contextlib.suppress(OSError):
                part.unlink()
