"""Parts of messages. An option is spelt as the user would type it: in Python, in a config or in a shell."""

import contextlib
import contextvars
import json
import re
import shlex
from collections.abc import Iterator, Sequence
from typing import Literal

Language = Literal["python", "toml", "shell"]
_language = contextvars.ContextVar[Language]("language", default="python")


class Urgent(str):
    """A note that belongs at the top of the results."""


@contextlib.contextmanager
def options_in(language: Language) -> Iterator[None]:
    """Spell the options of messages in this language."""
    before = _language.set(language)
    try:
        yield
    finally:
        _language.reset(before)


def _quoted(text: str) -> str:
    return json.dumps(text[:80], ensure_ascii=False)


def line_to_add(option: Literal["columns", "where"], entries: dict[str, str]) -> str:
    """The option `columns` or `where` with these entries."""
    match _language.get():
        case "shell":
            flag = "--column" if option == "columns" else "--where"
            return " ".join(f"{flag} {shlex.quote(f'{key}={value}')}" for key, value in entries.items())
        case "toml":
            keys = {key: key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _quoted(key) for key in entries}
            return f"{option} = {{ {', '.join(f'{keys[key]} = {_quoted(text)}' for key, text in entries.items())} }}"
    return f"{option}={{{', '.join(f'{_quoted(key)}: {_quoted(text)}' for key, text in entries.items())}}}"


def assigning(role: str, heading: str) -> str:
    return line_to_add("columns", {role: heading})


def listed(values: Sequence[object], most: int = 10) -> str:
    """The values, with the middle of a long list left out."""
    if len(values) > most:
        values = [*values[: most - 4], f"... {len(values) - most + 2:,} more ...", *values[-2:]]
    return ", ".join(f"{value!s:.80}" for value in values)
