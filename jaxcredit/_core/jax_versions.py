"""Everything that depends on the version of JAX, or on its private parts.

Each function names the versions that need it, and has a test in `tests/core/test_jax_versions.py`.
JAX 0.11 has not been tried, and is treated as 0.10 is.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax._src import config as jax_config
from jax._src import xla_bridge
from jax.extend.core import find_top_trace
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

_T = TypeVar("_T")
LOOPS_DROP_RULES = jax.__version_info__ < (0, 12)
"""Whether reverse mode through `scan` replaces a `custom_jvp` function by its body, for any further derivative."""


def cpu_options(*, long_running: bool = False) -> dict[str, Any]:
    """Settings of XLA's CPU compiler, for the versions known to have them: an unknown one is an error."""
    version = tuple(map(int, jaxlib.__version__.split(".")[:2]))
    options: dict[str, Any] = {}
    if version <= (0, 12):
        # Loops use AVX-512 where there is one, which LLVM avoids by default.
        options["xla_cpu_prefer_vector_width"] = 512
    if version == (0, 10) and not long_running:
        # The older emitters compile in 60% of the time, but their simulations are slower.
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def cpu_flags() -> dict[str, str]:
    """`cpu_options` as flags of the whole process, with those that JAX 0.10 to 0.12 take in no other way."""
    flags = {name: str(value).lower() for name, value in cpu_options().items()}
    if flags:
        # Without these two passes loops compile a tenth faster, and run as fast. Unrolling costs more to compile,
        # but must stay: without it the short reductions of the loss methods go scalar, and take four times as long.
        flags["xla_backend_extra_options"] = "xla_cpu_disable_slp_vectorizer,-enable-epilogue-vectorization=false"
    return flags


def under_transformation() -> bool:
    """Whether `jit`, `vmap` or `grad` is at work. JAX 0.10 to 0.12 do not export the class that tells."""
    return type(find_top_trace(())).__name__ != "EvalTrace"


def has_started() -> bool:
    """Whether XLA has read its flags. JAX 0.10 to 0.12 do not export this."""
    return xla_bridge.backends_are_initialized()


def trace_settings() -> Any:
    """All of this thread's settings that `jax.jit` keys its programs by. JAX 0.10 to 0.12 do not export them."""
    return jax_config.trace_context()


def unseen(array: np.ndarray) -> np.ndarray:
    """The same data as a new object.

    JAX 0.10 remembers by its identity the precision at which it met a NumPy array, even after the setting has changed.
    """
    return array.view()


def keeping_rules(function: Callable[[], _T]) -> _T:
    """`function()`, a pytree of floats, for use as the value that a `custom_jvp` rule returns.

    In reverse mode through `scan`, JAX 0.10 drops such rules from the values, so a second derivative
    would silently take a root for a constant. It leaves the operator of a linear solve alone; so the
    value is passed through the system u - function() x w = 0, w = 1.

    The unknowns u and w are one vector, since JAX cannot transpose a solve if a whole array of its
    right-hand side has no derivative.
    """
    if not LOOPS_DROP_RULES:
        return function()
    known, unravel = ravel_pytree(jax.lax.stop_gradient(function()))

    def operator(unknowns: Array) -> Array:
        values = ravel_pytree(function())[0]
        return unknowns - jnp.append(values, 0) * unknowns[-1]

    def solve(_: object, right: Array) -> Array:
        return right + jnp.append(known, 0) * right[-1]

    def solve_transposed(_: object, right: Array) -> Array:
        return right.at[-1].add(jnp.sum(known * right[:-1]))

    right = jnp.append(jnp.zeros_like(known), 1)
    return unravel(jax.lax.custom_linear_solve(operator, right, solve, solve_transposed)[:-1])


def current_settings() -> Callable[[], AbstractContextManager[None]]:
    """A context in which another thread has this thread's JAX settings.

    JAX 0.10 to 0.12 keep whatever a `with` block sets for one thread, and have no public list of it.
    """
    options = {state: state.value for state in jax_config.config_states.values()}
    mesh = jax.sharding.get_mesh()

    @contextlib.contextmanager
    def restored() -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for state, value in options.items():
                if state.value != value:
                    stack.enter_context(state(value))
            if not mesh.empty:
                stack.enter_context(jax.set_mesh(mesh))
            yield

    return restored


def host_method(method: _T) -> _T:
    """For a method that runs before every plain call. Equinox 0.13 would make it a pytree at each look-up, in 30 us."""
    return cast(_T, functools.partialmethod(cast(Any, method)))
