"""The base of the library's modules, which print their numbers."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from .parameters import AllowsAxes

_WIDTH = 80
_MOST_ENTRIES = 12  # a larger array shows its ends and its shape


if TYPE_CHECKING:  # a metaclass would hide from a type checker that every module is a dataclass
    _Base = eqx.Module
else:

    class _Base(eqx.Module, metaclass=AllowsAxes):
        pass


class Module(_Base):
    """An Equinox module whose `repr` shows values, where Equinox's own shows shapes."""

    def _printed_fields(self) -> Iterator[tuple[str, Any]]:
        """The names and values to print."""
        return _fields(self)

    def __repr__(self) -> str:
        return _with_fields(self, self._printed_fields())


def printed(record: Any) -> str:
    """The `__repr__` of a plain dataclass, in a module's style."""
    return _with_fields(record, _fields(record))


def _fields(record: Any) -> Iterator[tuple[str, Any]]:
    for field in dataclasses.fields(record):
        value = getattr(record, field.name, None)  # a constructor that raised has not set them all
        if field.repr and value is not None:
            yield field.name.lstrip("_"), value


def _with_fields(record: Any, fields: Iterator[tuple[str, Any]]) -> str:
    return _call(type(record).__name__, [f"{name}={_text(value, len(name) + 3)}" for name, value in fields])


def _ends(entries: Sequence[Any], text: Callable[[Any], str]) -> list[str]:
    if len(entries) <= _MOST_ENTRIES:
        return list(map(text, entries))
    return [*map(text, entries[:2]), f"... {len(entries) - 4:,} more", *map(text, entries[-2:])]


def _call(name: str, parts: list[str], brackets: str = "()") -> str:
    line = f"{name}{brackets[0]}{', '.join(parts)}{brackets[1]}"
    if len(line) <= _WIDTH - 10 and "\n" not in line:
        return line
    body = "".join("\n  " + part.replace("\n", "\n  ") + "," for part in parts)
    return f"{name}{brackets[0]}{body}\n{brackets[1]}"


def _text(value: Any, taken: int = 0) -> str:
    """`taken` characters of the line come before the value."""
    if isinstance(value, jax.core.Tracer):
        return f"<traced {jax.typeof(value).str_short()}>"
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return "<key>"
    if isinstance(value, jax.Array | np.ndarray | np.generic | float):
        array = np.asarray(value)
        text = np.array2string(
            array,
            separator=", ",
            threshold=_MOST_ENTRIES,
            edgeitems=2,
            max_line_width=_WIDTH - 6,
            prefix=" " * max(taken - 2, 0),
            formatter={"float_kind": "{:z.6g}".format},
        )
        return text + (f" of shape {array.shape}" if "..." in text else "")
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        return _call("", _ends(value, _text), "[]")
    if isinstance(value, Mapping):
        return _call("", _ends(list(value.items()), lambda item: f"{item[0]!r}: {_text(item[1])}"), "{}")
    return repr(str(value) if isinstance(value, date) else value)
