"""The public surface as lines of text: names and signatures, commands and config keys."""

import dataclasses
import inspect
import itertools
import re
import typing
from pathlib import Path

import pydantic
import typer.main

import jaxcredit as jc
from jaxcredit._cli import cli, config


def _signature(function):
    words, starred = [], False
    for one in inspect.signature(function).parameters.values():
        if one.name in ("self", "cls") or one.name.startswith("_") or one.kind is one.POSITIONAL_ONLY:
            continue
        if one.kind is one.KEYWORD_ONLY and not starred:
            words, starred = [*words, "*"], True
        simple = one.default is None or isinstance(one.default, bool | int | float | str | tuple)
        default = "" if one.default is one.empty else "=" + (repr(one.default) if simple else "...")
        words.append("**" * (one.kind is one.VAR_KEYWORD) + one.name + default)
    return f"({', '.join(words)})"


def _members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("jaxcredit")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for name in sorted(name for name in names if not name.startswith("_")):
        value = getattr(kind, name, None)
        yield name + (_signature(value) if inspect.isroutine(value) and callable(value) else "")


def _names():
    for name in jc.__all__:
        value = getattr(jc, name)
        if not inspect.isclass(value):
            yield name + _signature(value)
            continue
        yield name + ("" if issubclass(value, Exception) else _signature(value.__init__))
        yield from (f"{name}.{member}" for member in _members(value))


def _commands():
    for name, command in typer.main.get_command(cli.app).commands.items():
        yield f"jaxcredit {name} " + " ".join(
            flag for one in command.params for flag in (*one.opts, *one.secondary_opts)
        )


def _keys(prefix, annotation):
    if inspect.isclass(annotation) and not typing.get_args(annotation) and issubclass(annotation, pydantic.BaseModel):
        yield f"{prefix}: {' '.join(annotation.model_fields)}"
        for key, field in annotation.model_fields.items():
            yield from _keys(f"{prefix}.{key}", field.annotation)
    for inner in typing.get_args(annotation):
        yield from _keys(prefix, inner)


def lines():
    keys = (line for kind in config.kinds() for line in _keys(f"config {kind}", config.job_module(kind).Config))
    return [*_names(), *_commands(), *keys]


def pinned():
    return (Path(__file__).parent / "released" / "surface.txt").read_text("utf-8").splitlines()


def _parts(line):
    """What a line is of, and its arguments, flags or keys."""
    if line.startswith("jaxcredit "):
        return tuple(line.split()[:2]), line.split()[2:]
    if line.startswith("config "):
        return line.partition(":")[0], line.partition(":")[2].split()
    name, _, arguments = line.partition("(")
    return name, re.split(r", (?![^(]*\))", arguments[:-1]) if arguments[:-1] else []


def keeps(new, old):
    """Whether every use of the old line still works under the new one."""
    (name, now), (old_name, before) = _parts(new), _parts(old)
    if name != old_name or not set(before) <= set(now):
        return False
    if "(" not in old:
        return ("(" in new) == ("(" in old)
    positional = list(itertools.takewhile(lambda word: not word.startswith("*"), before))
    added = set(now) - set(before)
    return now[: len(positional)] == positional and all("=" in word or word.startswith("*") for word in added)


if __name__ == "__main__":
    print("\n".join(line for line in lines() if line not in pinned()))
