"""Configs: TOML files that name a job and its inputs."""

import difflib
import importlib
import pkgutil
import tomllib
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import pydantic

from .._core.errors import InputError
from .._io.readers.decoding import decoded, read_bytes
from . import jobs

FORMAT = 1
_MAX_BYTES = 10_000_000
_S = TypeVar("_S", bound="Section")


def nearest(word: object, choices: Iterable[str]) -> str:
    """The likeliest of the choices as a question, or all of them."""
    names = list(choices)
    close = difflib.get_close_matches(str(word).lower(), {name.lower() for name in names}, n=1, cutoff=0.55)
    if not close:
        return f"choose from {', '.join(names)}"
    return f"did you mean {next(name for name in names if name.lower() == close[0])!r}?"


class Section(pydantic.BaseModel):
    """A table of a config. Unknown keys and numbers that are not finite are refused."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {nearest(key, cls.model_fields)}")
        return data


class JobConfig(Section):
    """The keys that every config has. `kind` is the job's module, with hyphens for underscores."""

    format: int = FORMAT
    kind: str
    title: str = ""


def kinds() -> list[str]:
    return sorted(found.name.replace("_", "-") for found in pkgutil.iter_modules(jobs.__path__) if found.name[0] != "_")


def job_module(kind: str) -> ModuleType:
    return importlib.import_module(f"{jobs.__name__}.{kind.replace('-', '_')}")


def validated(section: type[_S], data: dict[str, Any], source: object) -> _S:
    """The section, or one message about its first fault."""
    try:
        return section.model_validate(data)
    except pydantic.ValidationError as error:
        # A misspelt key also makes the right one go missing, and is the better clue.
        fault = min(error.errors(), key=lambda fault: fault["type"] == "missing")
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    if fault["type"] == "missing":
        message = f"the key {key} is missing"
    elif fault["type"] == "value_error":
        message = (f"{key}: " if key else "") + str(fault["ctx"]["error"])
    else:
        wanted = "should be a table" if fault["type"] == "model_type" else fault["msg"].removeprefix("Input ")
        message = f"{key}: {wanted}, got {fault['input']!r:.80}"
    raise InputError(f"{source}: {message}")


def load_config(path: Path) -> JobConfig:
    """Read and check a config."""
    try:
        data = tomllib.loads(decoded(path, read_bytes(path, _MAX_BYTES), None, []))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if (version := data.get("format", FORMAT)) != FORMAT:
        raise InputError(
            f"{path} has format {version!r}, and this version of jaxcredit reads format {FORMAT}; upgrade it"
        )
    if "kind" not in data:
        close = difflib.get_close_matches("kind", data, n=1)
        raise InputError(
            f"{path}: the key kind is missing"
            + (f" (there is {close[0]!r})" if close else "")
            + f"; {nearest('', kinds())}"
        )
    if data["kind"] not in kinds():
        raise InputError(f"{path}: unknown kind {data['kind']!r}; {nearest(data['kind'], kinds())}")
    return validated(job_module(data["kind"]).Config, data, path)
