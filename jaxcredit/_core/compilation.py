"""Compilation of the public functions."""

import contextvars
import copy
import functools
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import jax
import jaxlib
import numpy as np
from jax.extend.core import find_top_trace

from .errors import PrecisionWarning

_P = ParamSpec("_P")
_T = TypeVar("_T")
_DYNAMIC = (jax.Array, np.ndarray, np.generic, float)
_tracing = contextvars.ContextVar("tracing", default=False)
_store: Callable[..., Any] | None = None


def cpu_options(*, long_running: bool = False) -> dict[str, Any]:
    """Settings of XLA's CPU compiler, for the versions known to have them: an unknown one is an error."""
    version = tuple(map(int, jaxlib.__version__.split(".")[:2]))
    # Loops use AVX-512 where there is one, which LLVM avoids by default.
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512} if version <= (0, 12) else {}
    # The older emitters compile in 60% of the time, but their simulations are slower.
    return options | ({"xla_cpu_use_fusion_emitters": False} if version == (0, 10) and not long_running else {})


def _takes_options() -> bool:
    """Compiler options are refused inside any transformation."""
    return type(find_top_trace(())).__name__ == "EvalTrace" and not _tracing.get() and jax.default_backend() == "cpu"


def use_store(store: Callable[..., Any]) -> None:
    """Route outermost calls through `store(name, jitted, arrays, static, structure)`. Only the command line does."""
    global _store
    _store = store


@functools.cache
def _warn_of_float32() -> None:
    warnings.warn(
        "jaxcredit is running in float32, which is good to about six digits. For full accuracy call "
        'jax.config.update("jax_enable_x64", True) at start-up, or set JAX_ENABLE_X64=1.',
        PrecisionWarning,
        stacklevel=3,
    )


def compiled(function: Callable[_P, _T], *, long_running: bool = False) -> Callable[_P, _T]:
    """`jax.jit` with arrays and Python floats traced, and every other leaf static.

    `eqx.filter_jit` would recompile for each new Python float in a user's model. Matrix
    products run at full precision, which is not the default on accelerators.
    """

    def run(leaves: list[Any], static: tuple[Any, ...], structure: Any) -> _T:
        merged = [fixed if leaf is None else leaf for leaf, fixed in zip(leaves, static, strict=True)]
        args, kwargs = jax.tree.unflatten(structure, merged)
        outer = _tracing.set(True)
        try:
            with jax.default_matmul_precision("highest"):
                return function(*args, **kwargs)
        finally:
            _tracing.reset(outer)

    run.__name__ = function.__name__
    jitted = jax.jit(run, static_argnums=(1, 2))
    tuned = jax.jit(run, static_argnums=(1, 2), compiler_options=cpu_options(long_running=long_running))

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        if jax.dtypes.canonicalize_dtype(float) != np.float64:
            _warn_of_float32()
        leaves, structure = jax.tree.flatten((args, kwargs))
        arrays = [_promoted(leaf) if isinstance(leaf, _DYNAMIC) else None for leaf in leaves]
        static = tuple(None if isinstance(leaf, _DYNAMIC) else leaf for leaf in leaves)
        if _store is not None and not _tracing.get():
            return _store(f"{function.__module__}.{function.__qualname__}", jitted, arrays, static, structure)
        return (tuned if _takes_options() else jitted)(arrays, static, structure)

    return call


def _promoted(leaf: Any) -> Any:
    """float32 input is computed in the active precision."""
    if getattr(leaf, "dtype", None) == np.float32:
        return leaf.astype(jax.dtypes.canonicalize_dtype(float))
    # JAX 0.10 remembers a NumPy array's precision by its identity, even after the setting has changed.
    return leaf.view() if isinstance(leaf, np.ndarray) else leaf


def host_method(method: _T) -> _T:
    """For a method that runs before every plain call. Equinox would make it a pytree at each look-up, in 30 us."""
    return cast(_T, functools.partialmethod(cast(Any, method)))


def replaced(module: _T, **fields: Any) -> _T:
    """A copy of a frozen module with some fields changed, static ones too, and nothing checked."""
    clone = copy.copy(module)
    for name, value in fields.items():
        object.__setattr__(clone, name, value)
    return clone
