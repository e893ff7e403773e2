"""The check, when a model is used, that its parameters lie in their declared domains.

A constructor's checks are not enough: `eqx.tree_at` and a step of gradient descent both bypass them.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from .checks import nan_where_invalid
from .parameters import Domain, field_domains, is_numeric
from .trees import is_floating

_P = ParamSpec("_P")
_T = TypeVar("_T")
Validity = Bool[Array, ""] | None


def check_domains(**inputs: Any) -> Validity:
    """Raise for a concrete parameter outside its domain. If some are traced, return whether they are all inside."""
    flags: list[Array] = []
    for name, node in inputs.items():
        _visit(name, node, None, flags)
    return functools.reduce(jnp.logical_and, flags) if flags else None


def _visit(name: str, node: Any, domain: Domain | None, flags: list[Array]) -> None:
    if fields := field_domains(node):
        values = vars(node)
        for field, own in fields.items():
            value = values.get(field)
            binds = own is not None and own.is_bounded and not (own.unless and values.get(own.unless, True))
            # Most fields are plain arrays without bounds, and are not worth a call.
            if binds or type(value) is not np.ndarray:
                _visit(f"{name}.{field}", value, own if binds else None, flags)
    elif isinstance(node, (list, tuple, dict)):
        for key, entry in node.items() if isinstance(node, dict) else enumerate(node):
            _visit(f"{name}[{key!r}]", entry, domain, flags)
    elif domain is not None and is_numeric(node) and (valid := domain.admits(name, node)) is not None:
        flags.append(valid.all())


def nan_unless(valid: Validity, result: _T) -> _T:
    """The result, with every float NaN if `check_domains` found a traced parameter outside its domain."""
    if valid is None:
        return result
    return jax.tree.map(lambda leaf: nan_where_invalid(leaf, valid) if is_floating(leaf) else leaf, result)


def within_domains(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Guard a function whose first argument is a model. Put it outside `compiled`, so that a plain call raises."""

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        valid = check_domains(**{type(args[0]).__name__: args[0]})
        return nan_unless(valid, function(*args, **kwargs))

    return call
