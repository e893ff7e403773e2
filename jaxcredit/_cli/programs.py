"""Traced programs kept between runs.

JAX's cache saves compiling a program but not tracing it, which for a pricer takes seconds. This
keeps the traced form too, under a key that any change of the source, of JAX or of its settings alters.
"""

import contextlib
import hashlib
import io
import pickle
import re
import sys
import threading
import types
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from .._core.devices import on_cpu
from .._core.errors import InputError
from .._core.jax_versions import trace_settings, under_transformation
from .._core.storage import write_whole

_NO_EFFECT_ON_RESULTS = re.compile("cache|_log_|logging|dump|traceback|explain")
_CHECKSUM_BYTES = 32
_KNOWN_PACKAGES = {"jaxcredit", "jax", "jaxlib", "equinox", "optax", "optimistix", "numpy", *sys.stdlib_module_names}
_KNOWN_PACKAGES.discard("__main__")


def _source_digest() -> str:
    digest = hashlib.sha256(
        repr([version(name) for name in ("jax", "jaxlib", "equinox", "optax", "optimistix", "numpy")]).encode()
    )
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _OwnCodeOnly(pickle.Pickler):
    """Refuses a user's class or function. A pickle has only its name, so a trace would outlive a change to its code."""

    def reducer_override(self, value: Any) -> Any:
        is_code = isinstance(value, type | types.FunctionType)
        if is_code and value.__module__.partition(".")[0] not in _KNOWN_PACKAGES:
            raise pickle.PicklingError(f"{value} is not the library's")
        return NotImplemented


def _fingerprint(value: Any) -> str:
    """By value alone: an ordinary pickle also records which equal parts are one object, and that varies by run."""
    pickler = _OwnCodeOnly(content := io.BytesIO())
    pickler.fast = True
    pickler.dump(value)
    return hashlib.sha256(content.getvalue()).hexdigest()


def _sealed(content: bytes) -> bytes:
    return hashlib.sha256(content).digest() + content


def _unsealed(stored: bytes) -> bytes:
    """A trace with one wrong byte may still load, and then give wrong numbers."""
    if _sealed(content := stored[_CHECKSUM_BYTES:]) != stored:
        raise ValueError("the checksum does not match")
    return content


def _is_plain(leaf: Any) -> bool:
    """Whether an argument is an ordinary array on one device."""
    if not isinstance(leaf, jax.Array):
        return True
    return not isinstance(leaf, jax.core.Tracer) and len(leaf.sharding.device_set) == 1


class Programs:
    """Calls a compiled function through its stored trace, making that first if need be."""

    def __init__(self, folder: Path):
        self._folder, self._source = folder, _source_digest()
        # All but the harmless ones, so that a setting of a later JAX counts too.
        self._setting_names = sorted(name for name in jax.config.values if not _NO_EFFECT_ON_RESULTS.search(name))
        self._loaded: dict[Any, Callable[..., Any]] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def _settings(self) -> list[tuple[str, str]]:
        values = jax.config.values
        return [(name, repr(values[name])) for name in self._setting_names]

    def __call__(self, name: str, jitted: Any, arrays: list[Any], static: tuple[Any, ...], structure: Any) -> Any:
        if under_transformation() or not all(map(_is_plain, arrays)):
            return jitted(arrays, static, structure)
        given = [leaf for leaf in arrays if leaf is not None]
        shapes = tuple(jax.typeof(leaf) for leaf in given)
        key = (name, jitted, static, structure, shapes, trace_settings())
        holes = [leaf is None for leaf in arrays]

        def call(*values: Any) -> Any:
            rest = iter(values)
            return jitted([None if hole else next(rest) for hole in holes], static, structure)

        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._loaded:
                self._loaded[key] = self._program(call, (name, static, structure, repr(shapes), on_cpu()), given)
        return self._loaded[key](*given)

    def _program(self, call: Callable[..., Any], key: Any, given: list[Any]) -> Callable[..., Any]:
        try:
            identity = _fingerprint((self._source, jax.default_backend(), self._settings(), key))
        except (pickle.PicklingError, AttributeError, TypeError, ValueError):  # a closure or a cycle cannot be named
            return call
        if "<locals>" in key[0]:
            return call
        path = self._folder / identity
        try:
            content, skeleton = pickle.loads(_unsealed(path.read_bytes()))
            exported, shape = jax.export.deserialize(content), jax.tree.structure(skeleton)
        except Exception:  # missing or damaged: either way it is made again
            shapes = []

            def flat(*values: Any) -> list[Any]:
                leaves, shape = jax.tree.flatten(call(*values))
                shapes.append(shape)
                return leaves

            exported, shape = jax.export.export(jax.jit(flat))(*given), shapes[0]
            with contextlib.suppress(InputError, pickle.PicklingError, AttributeError, TypeError):
                content = exported.serialize()
                # JAX's cache must see the same program now as on the next run.
                exported = jax.export.deserialize(content)
                # Equinox's tree structures do not survive pickling, but its modules do.
                skeleton = jax.tree.unflatten(shape, [0] * len(exported.out_avals))
                write_whole(self._folder, {path.name: _sealed(pickle.dumps((content, skeleton)))})
        program = jax.jit(exported.call).lower(*given).compile()
        return lambda *values: jax.tree.unflatten(shape, program(*values))
