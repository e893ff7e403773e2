"""Finished blocks of scenarios, kept on disk so that a killed run can go on."""

import dataclasses
import hashlib
import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._core.errors import InputError
from ..._core.storage import write_whole

FORMAT = 2
_FINISHED = "finished"
_ADVICE = "use another folder, or discard the blocks with restart=True (--restart on the command line)"


def digest(value: Any) -> str:
    """A fingerprint of the content of trades and markets, which holds from one version to the next.

    A field that is None counts for nothing, so a new one that defaults to None leaves old fingerprints as they are.
    """

    def plain(value: Any) -> Any:
        if dataclasses.is_dataclass(value):
            fields = ((field.name, getattr(value, field.name)) for field in dataclasses.fields(value))
            return [
                type(value).__name__,
                {name: x for name, x in fields if x is not None and name != "row" and name[0] != "_"},
            ]
        if isinstance(value, frozenset):
            return sorted(value)
        if isinstance(value, np.ndarray) and value.dtype.kind == "U":
            return value.tolist()
        if hasattr(value, "__array__"):
            array = np.asarray(value, "<f8")
            return [array.shape, hashlib.sha256(np.where(np.isnan(array), np.nan, array).tobytes()).hexdigest()]
        return dict(value) if isinstance(value, Mapping) else str(value)

    return hashlib.sha256(json.dumps(value, default=plain, sort_keys=True).encode()).hexdigest()


class Block(NamedTuple):
    """Each trade's value in each scenario, NaN where it failed; each failed trade's place and first fault; and
    the values on the base market, from the same code. A block of format 1 has no `base`."""

    values: Float[np.ndarray, "scenarios trades"]
    failures: list[Any]
    base: Float[np.ndarray, " trades"] | None


class Blocks:
    """Block k is block-k.npz: its `format`, the fingerprint of its `inputs`, and the fields of `Block`.

    An empty file named "finished" says that a run came to its end, so that the next may replace its blocks.
    """

    def __init__(self, folder: Path):
        self._folder = folder

    def _path(self, number: int) -> Path:
        return self._folder / f"block-{number:06d}.npz"

    def _remove(self, paths: list[Path]) -> None:
        for path in paths:
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                raise InputError(f"cannot remove {path}: {error.strerror}") from None

    def paths(self) -> list[Path]:
        return sorted(self._folder.glob("block-*.npz"))

    def clear(self) -> None:
        self._remove([*self.paths(), self._folder / _FINISHED])

    def finish(self) -> None:
        write_whole(self._folder, {_FINISHED: b""})

    def read_all(self, fingerprints: list[str]) -> Iterator[Block | None]:
        """Each block, or None if it is not there. Those of a finished run on other inputs are removed first."""
        if (self._folder / _FINISHED).exists():
            stored = {path: self._load(path)[0] for path in self.paths()}
            wanted = {self._path(number): inputs for number, inputs in enumerate(fingerprints)}
            if stored != wanted:
                self._remove([*(path for path in stored if stored[path] != wanted.get(path)), self._folder / _FINISHED])
        for number, inputs in enumerate(fingerprints):
            yield self.read(number, inputs)

    def read(self, number: int, inputs: str) -> Block | None:
        path = self._path(number)
        if not path.exists():
            return None
        stored_inputs, block = self._load(path)
        if stored_inputs != inputs:
            raise InputError(
                f"{path} is of an unfinished run, made from other trades, scenarios or settings; {_ADVICE}"
            )
        return block

    def _load(self, path: Path) -> tuple[str, Block]:
        try:
            with path.open("rb") as file, np.load(file) as stored:
                if (version := int(stored["format"])) not in (1, FORMAT):
                    raise InputError(
                        f"{path} has format {version}, and this jaxcredit reads up to {FORMAT}; "
                        f"upgrade it, or {_ADVICE}"
                    )
                base = None if version == 1 else stored["base"]
                return str(stored["inputs"]), Block(stored["values"], json.loads(str(stored["failures"])), base)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise InputError(f"{path} is damaged; delete it, and it will be computed again") from None

    def write(self, number: int, inputs: str, block: Block) -> None:
        assert block.base is not None
        content, failures = io.BytesIO(), json.dumps(block.failures)
        np.savez(content, format=FORMAT, inputs=inputs, values=block.values, failures=failures, base=block.base)
        write_whole(self._folder, {self._path(number).name: content.getvalue()})
