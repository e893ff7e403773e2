"""The precision in which the library computes."""

import functools
import warnings
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .errors import PrecisionWarning

_P = ParamSpec("_P")
_T = TypeVar("_T")


def active_float() -> np.dtype:
    """float64 if JAX has been told to allow it, else float32."""
    return jax.dtypes.canonicalize_dtype(float)


def epsilon() -> float:
    """The rounding unit of the active precision."""
    return float(jnp.finfo(active_float()).eps)


def full_precision(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Trace a function with exact matrix products. By default an accelerator rounds their operands to 8 or 11 bits."""

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return call


@functools.cache
def warn_of_float32() -> None:
    """Once in a process."""
    warnings.warn(
        "jaxcredit is running in float32, which is good to about six digits. For full accuracy call "
        'jax.config.update("jax_enable_x64", True) at start-up, or set JAX_ENABLE_X64=1.',
        PrecisionWarning,
        stacklevel=3,
    )
