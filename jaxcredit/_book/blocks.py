"""Finished blocks of scenarios, kept on disk so that a killed run can go on."""

import dataclasses
import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.storage import write_whole

FORMAT = 1


def digest(value: Any) -> str:
    """A fingerprint of the content of trades and markets, which holds from one version to the next."""

    def plain(value: Any) -> Any:
        if dataclasses.is_dataclass(value):
            fields = ((field.name, getattr(value, field.name)) for field in dataclasses.fields(value))
            return [
                type(value).__name__,
                {name: x for name, x in fields if x is not None and name != "row" and name[0] != "_"},
            ]
        if hasattr(value, "__array__"):
            array = np.asarray(value, "<f8")
            return [array.shape, hashlib.sha256(np.where(np.isnan(array), np.nan, array).tobytes()).hexdigest()]
        return dict(value) if isinstance(value, Mapping) else str(value)

    return hashlib.sha256(json.dumps(value, default=plain, sort_keys=True).encode()).hexdigest()


class Blocks:
    """Block k is block-k.npz: its `format`, the fingerprint of its `inputs`, its `values` and its `failures`."""

    def __init__(self, folder: Path):
        self._folder = folder

    def _path(self, number: int) -> Path:
        return self._folder / f"block-{number:06d}.npz"

    def clear(self) -> None:
        for path in self._folder.glob("block-*.npz"):
            path.unlink()

    def read(self, number: int, inputs: str) -> tuple[np.ndarray, list[Any]] | None:
        """None if the block is not finished."""
        path = self._path(number)
        advice = "use another folder, or discard the blocks with restart=True (--restart on the command line)"
        if not path.exists():
            return None
        try:
            with path.open("rb") as file, np.load(file) as stored:
                if (version := int(stored["format"])) != FORMAT:
                    raise InputError(
                        f"{path} has format {version}, and this jaxcredit reads {FORMAT}; upgrade it, or {advice}"
                    )
                if str(stored["inputs"]) != inputs:
                    raise InputError(f"{path} was made from other trades, scenarios or settings; {advice}")
                return stored["values"], json.loads(str(stored["failures"]))
        except InputError:
            raise
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise InputError(f"{path} is damaged; delete it, and it will be computed again") from None

    def write(self, number: int, inputs: str, values: np.ndarray, failures: list[Any]) -> None:
        content = io.BytesIO()
        np.savez(content, format=FORMAT, inputs=inputs, values=values, failures=json.dumps(failures))
        write_whole(self._folder, {self._path(number).name: content.getvalue()})
