"""Small pricing problems that cover every public model and instrument.

The contract test and the table of float32 errors both run over this one list. Each
module of the package holds the `CASES` of one family.
"""

import importlib
import pkgutil
import re
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxcredit._core.devices import as_accelerator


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


def in_float32(case):
    with jax.enable_x64(False):
        result = np.asarray(jax.jit(case.price)(np.array(case.x, np.float32)))
    assert result.dtype == np.float32
    return result


def assert_exports(price, x):
    """The accelerator's program for the price and its gradient lowers for CUDA and TPU in float32.

    It sends nothing back to the host, and lets no matrix product round its operands.
    """
    with jax.enable_x64(False), as_accelerator():
        program = jax.jit(jax.value_and_grad(lambda x: price(x).sum()))
        module = jax.export.export(program, platforms=["cuda", "tpu"])(np.array(x, np.float32)).mlir_module()
    assert not re.search(r"callback|stablehlo\.(send|recv|outfeed|infeed)|lapack|[<x]f64>", module)
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", module)
    rounded = [product for product in products if "HIGHEST" not in product and "f32>" in product]
    assert not rounded, "a matrix product is at default precision"
