"""Compilation of the public functions."""

import contextvars
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from .devices import on_cpu
from .jax_versions import cpu_options, under_transformation, unseen
from .precision import active_float, full_precision, warn_of_float32
from .trees import Skeleton, split_arrays

_P = ParamSpec("_P")
_T = TypeVar("_T")
_tracing = contextvars.ContextVar("tracing", default=False)
_store: Callable[..., Any] | None = None


def use_store(store: Callable[..., Any] | None) -> None:
    """Route outermost calls through `store(name, jitted, arrays, static, structure)`. None stops that."""
    global _store
    _store = store


def compiled(function: Callable[_P, _T], *, long_running: bool = False) -> Callable[_P, _T]:
    """`jax.jit` with arrays and Python floats traced, every other leaf static, and products at full precision.

    `eqx.filter_jit` would recompile for each new Python float in a user's model.
    """

    def run(arrays: list[Any], static: tuple[Any, ...], structure: Any) -> _T:
        args, kwargs = Skeleton(static, structure).filled(arrays)
        outer = _tracing.set(True)
        try:
            return full_precision(function)(*args, **kwargs)
        finally:
            _tracing.reset(outer)

    run.__name__ = function.__name__
    jitted = jax.jit(run, static_argnums=(1, 2))
    tuned = jax.jit(run, static_argnums=(1, 2), compiler_options=cpu_options(long_running=long_running))

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        if active_float() != np.float64:
            warn_of_float32()
        arrays, skeleton = split_arrays((args, kwargs))
        arrays = [_promoted(array) for array in arrays]
        if _tracing.get():
            return jitted(arrays, *skeleton)
        if _store is not None:
            return _store(f"{function.__module__}.{function.__qualname__}", jitted, arrays, *skeleton)
        # Compiler options are refused inside any transformation.
        program = tuned if on_cpu() and not under_transformation() else jitted
        return program(arrays, *skeleton)

    return call


def _promoted(leaf: Any) -> Any:
    """float32 input is computed in the active precision."""
    if getattr(leaf, "dtype", None) == np.float32:
        return leaf.astype(active_float())
    return unseen(leaf) if isinstance(leaf, np.ndarray) else leaf
