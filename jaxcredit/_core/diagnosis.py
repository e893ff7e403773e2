"""The search for the cause of a NaN among the inputs of a plain call."""

import functools
from typing import Any

import jax
import numpy as np

from .checks import concrete, first, subscript
from .errors import InputError
from .trees import is_floating


def nan_cause(**inputs: Any) -> str | None:
    """A sentence that names the first NaN in these pytrees, or None. Traced leaves are passed over."""
    for name, tree in inputs.items():
        for path, leaf in jax.tree.leaves_with_path(tree):
            values = concrete(leaf) if is_floating(leaf) else None
            if values is not None and np.isnan(values).any():
                where = name + jax.tree_util.keystr(path) + subscript(first(np.isnan(values)))
                return (
                    f"{where} is NaN, which marks a failure under jit or vmap; "
                    "repeat that step as a plain call to see why"
                )
    return None


def refuse_nan(**inputs: Any) -> None:
    """Raise an `InputError` that names the first NaN in these pytrees, if there is one."""
    if cause := nan_cause(**inputs):
        raise InputError(cause)


@functools.singledispatch
def limit_reached(model: Any, horizon: float) -> str | None:
    """Why valid parameters gave NaN up to this time. A model whose method has a limit registers its own answer."""
    return None
