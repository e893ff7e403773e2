"""Small pricing problems that cover every public model and instrument.

The contract, export and float32 tests and the float32 benchmark all run over this one list. Each
module of the package holds the `CASES` of one family.
"""

import importlib
import pkgutil
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np


class Case(NamedTuple):
    """`price(x)` builds its model from the vector x, and returns one number or a short vector.

    - `x`: ordinary values, none of them zero.
    - `covers`: the public names that the case stands for.
    - `edge`: a point with a time or a hazard of zero, where the gradient must still be finite.
    - `float32`: the largest error in float32, relative to the largest entry of the result. None marks
      a simulation, whose draws differ between precisions.
    """

    name: str
    price: Callable
    x: tuple[float, ...]
    covers: tuple[str, ...]
    edge: tuple[float, ...] | None = None
    float32: float | None = 1e-4


def cases():
    modules = (importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__))
    return [case for module in modules for case in module.CASES]


def float32_error(case):
    """The largest difference between the two precisions, over the largest entry of the result."""
    with jax.enable_x64(False):
        single = np.asarray(jax.jit(case.price)(np.array(case.x, np.float32)))
    double = np.asarray(jax.jit(case.price)(np.array(case.x)))
    assert (single.dtype, double.dtype) == (np.float32, np.float64)
    return np.abs(single - double).max() / np.abs(double).max()
