"""Configs: TOML files that name a job and its inputs."""

import difflib
import importlib
import pkgutil
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import pydantic

from .._core.errors import InputError
from .._io.files.decoding import decoded, read_bytes
from . import faults, jobs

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
    """A table of a config. Unknown keys, values of another type and numbers that are not finite are refused."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {nearest(key, cls.model_fields)}")
        return data

    @pydantic.field_validator("*", mode="wrap")
    @classmethod
    def _own_type(
        cls, given: Any, convert: pydantic.ValidatorFunctionWrapHandler, info: pydantic.ValidationInfo
    ) -> Any:
        faults.check_types(str(info.field_name), given, value := convert(given))
        return value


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
        raise InputError(f"{source}: {faults.message(error.errors(), data)}") from None


def _check_backslashes(path: Path, text: str) -> None:
    """Between double quotes TOML reads a backslash as an escape, so "data\\new.csv" would hold a line break."""
    for number, line in enumerate(text.splitlines(), 1):
        for match in re.finditer(r'\bfile *= *"([^"]*)"', line.partition("#")[0]):
            if "\\" in re.sub(r"\\\\|\\u[0-9A-Fa-f]{4}", "", match[1]):
                advice = f"write the path between single quotes, as in file = '{match[1]}', or with forward slashes"
                raise InputError(f"{path}, line {number}: between double quotes a backslash starts an escape; {advice}")


def load_config(path: Path) -> JobConfig:
    """Read and check a config."""
    text = decoded(path, read_bytes(path, _MAX_BYTES), None, [])
    _check_backslashes(path, text)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if (version := data.get("format", FORMAT)) != FORMAT or isinstance(version, bool):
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
