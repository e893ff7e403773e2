"""Curves, models and fits as readable JSON.

An object is stored as the public name of its class and the arguments that build it, so a file outlives any change
to the library's insides. Loading calls those constructors and nothing else: no name in a file is ever imported.
"""

import dataclasses
import inspect
import json
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .. import __version__
from .._core.checks import is_traced
from .._core.errors import InputError, JaxcreditError
from .._core.labels import attach_labels, attached_labels, checked_labels, stored_labels
from .._core.storage import write_whole
from .._core.trees import is_dynamic, replaced
from .files.decoding import read_bytes
from .recipes import Recipe, builder_named, recipe_of

FORMAT = 1
_KIND = "jaxcredit saved model"
_MAX_BYTES = 1_000_000_000
_NOT_FINITE = {"nan": math.nan, "inf": math.inf, "-inf": -math.inf}
_TYPES = {"b": "bool", "i": "int", "u": "int", "f": "float"}
Classes = dict[str, type]


def _plain_numbers(values: Any) -> Any:
    """Strict JSON has no NaN or infinity, so those are text."""
    if isinstance(values, list):
        return list(map(_plain_numbers, values))
    return values if math.isfinite(values) else str(values)


def _numbers(values: Any, kind: str) -> Any:
    """NumPy would read true as 1.0, and 1.5 as the integer 1."""
    if isinstance(values, list):
        return [_numbers(entry, kind) for entry in values]
    number = _NOT_FINITE[values] if isinstance(values, str) else values
    if type(number).__name__ != kind and (kind, type(number)) != ("float", int):
        raise TypeError(f"{number!r} is no {kind}")
    return number


def _encoded(value: Any, own: Classes) -> Any:
    """The user's classes that it meets are added to `own`."""
    if value is None or (isinstance(value, bool | int | str) and not is_dynamic(value)):
        return value
    if isinstance(value, float) and not isinstance(value, np.generic) and math.isfinite(value):
        return value
    if is_dynamic(value) and np.asarray(value).dtype.kind in _TYPES:
        array = np.asarray(value)
        kind = _TYPES[array.dtype.kind]
        return {kind: _plain_numbers(array.tolist())} | ({"shape": array.shape} if not array.size else {})
    if type(value) in (list, tuple):
        entries = [_encoded(entry, own) for entry in value]
        return entries if isinstance(value, list) else {"tuple": entries}
    if type(value) is dict and all(isinstance(key, str) for key in value):
        return {"dictionary": {key: _encoded(entry, own) for key, entry in value.items()}}
    recipe: Recipe = recipe_of(value)
    if recipe.is_own and own.setdefault(recipe.name, type(value)) is not type(value):
        raise InputError(f"two different classes are called {recipe.name}, so a file could not tell them apart")
    arguments = {name: _encoded(argument, own) for name, argument in recipe.arguments.items()}
    node = {"your class" if recipe.is_own else "class": recipe.name, "with": arguments}
    names = None if "names" in arguments else attached_labels(value)
    return node | ({"names": stored_labels(names)} if type(names) is tuple else {})


def _built(build: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    """Constructors refuse the NaN of a name that failed, and may round. So the stored numbers are put back after."""

    def stand_in(value: Any) -> Any:
        if not (isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isnan(value).any()):
            return value
        return np.where(np.isnan(value), value[~np.isnan(value)][:1].sum(), value)

    given = {name: stand_in(value) for name, value in arguments.items()}
    result = build(**given)
    exact = {
        name: arguments[name]
        for name, value in given.items()
        if isinstance(value, np.ndarray) and _is_near(getattr(result, "__dict__", {}).get(name), value)
    }
    for name, value in exact.items():  # in place, since a copy of a curve would lose its names
        object.__setattr__(result, name, value)
    return result


def _is_near(field: Any, argument: np.ndarray) -> bool:
    return is_dynamic(field) and np.shape(field) == argument.shape and np.allclose(field, argument, rtol=1e-6, atol=0)


def _own_instance(kind: type, fields: dict[str, Any]) -> Any:
    """A user's constructor may take anything, so their class is filled field by field."""
    wanted = [field.name for field in dataclasses.fields(kind)]
    if sorted(wanted) != sorted(fields):
        raise InputError(f"{kind.__name__} has the fields {', '.join(wanted)}, but the file has {', '.join(fields)}")
    return replaced(object.__new__(kind), **fields)


def _decoded(node: Any, own: Classes) -> Any:
    match node:
        case None | bool() | int() | float() | str():
            return node
        case list():
            return [_decoded(entry, own) for entry in node]
        case {"tuple": list(entries)}:
            return tuple(_decoded(entries, own))
        case {"dictionary": dict(entries)}:
            return {key: _decoded(entry, own) for key, entry in entries.items()}
        case {"names": list(names), **unlabelled}:
            model = _decoded(unlabelled, own)
            attach_labels(model, checked_labels("names", names, model.batch_shape[0]))
            return model
        case {"class": str(name), "with": dict(arguments)}:
            return _built(builder_named(name), _decoded({"dictionary": arguments}, own))
        case {"your class": str(name), "with": dict(fields)}:
            if name not in own:
                raise InputError(f"it holds a {name}, which is not one of the library's; pass classes=[{name}]")
            return _own_instance(own[name], _decoded({"dictionary": fields}, own))
    (kind,) = node.keys() - {"shape"}
    array: np.ndarray = np.array(_numbers(node[kind], kind), {"bool": bool, "int": int, "float": float}[kind])
    return array.reshape(node.get("shape", array.shape))


def _text(node: Any, depth: int = 0) -> str:
    """JSON with an entry of each object on its own line, and each array on one."""
    is_nested = isinstance(node, dict) and node and not node.keys() & _TYPES.values()
    if not is_nested:
        return json.dumps(node, allow_nan=False)
    indent = "\n" + "  " * (depth + 1)
    entries = (f"{indent}{json.dumps(key)}: {_text(value, depth + 1)}" for key, value in node.items())
    return "{" + ",".join(entries) + indent[:-2] + "}"


def _same_numbers(one: Any, other: Any) -> bool:
    first, second = ([leaf for leaf in jax.tree.leaves(tree) if is_dynamic(leaf)] for tree in (one, other))
    pairs = zip(first, second, strict=False)
    return len(first) == len(second) and all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)


def save(path: str | os.PathLike[str], model: Any) -> None:
    """Write a curve, a model or a fit, or a list or dictionary of them, as JSON that `load` reads back exactly.

    A class of your own is stored by its name and its fields. What would not load as it is, is refused.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"save takes the file's path first and then the model, got a {type(path).__name__} first")
    if isinstance(model, dict) and not all(isinstance(key, str) for key in model):
        raise InputError(f"the keys of a dictionary to save must be text, got {list(model)!r:.60}")
    if is_traced(model):
        raise InputError("save needs the numbers themselves; call it outside jit, vmap and grad")
    own: Classes = {}
    content = _encoded(model, own)
    try:
        faithful = _same_numbers(model, _decoded(json.loads(json.dumps(content)), own))
    except JaxcreditError as error:
        raise InputError(f"this {type(model).__name__} cannot be saved, since it would not load: {error}") from None
    if not faithful:
        raise InputError(f"this {type(model).__name__} cannot be saved: its constructor would not give these numbers")
    document = {"kind": _KIND, "format": FORMAT, "written by": f"jaxcredit {__version__}", "content": content}
    file = Path(path)
    write_whole(file.parent, {file.name: (_text(document) + "\n").encode()})


def load(path: str | os.PathLike[str], *, classes: Iterable[type] = ()) -> Any:
    """What `save` wrote. It runs no code from the file. List any `classes` of your own that the file holds."""
    file, own = Path(path), {}
    for kind in classes:
        if not (inspect.isclass(kind) and dataclasses.is_dataclass(kind)):
            raise InputError(f"classes must list the classes of your own models, got {kind!r}")
        own[kind.__name__] = kind
    content = read_bytes(file, _MAX_BYTES)
    try:
        document = json.loads(content)
        if document["kind"] != _KIND:
            raise KeyError("kind")
        if document["format"] != FORMAT:
            raise InputError(f"it has format {document['format']!r}, and this jaxcredit reads {FORMAT}; upgrade it")
        return _decoded(document["content"], own)
    except JaxcreditError as error:
        raise InputError(f"cannot load {file}: {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, OverflowError, RecursionError):
        raise InputError(f"cannot load {file}: it is damaged, or was not written by save") from None
