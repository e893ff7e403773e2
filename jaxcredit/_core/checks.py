"""Input checks that raise on concrete values and turn traced ones into NaN."""

import operator
from collections.abc import Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .errors import InputError

Numbers = ArrayLike | Sequence[Any]
"""A number, an array or a nested sequence of numbers."""


def is_traced(value: Any) -> bool:
    """Whether any part of `value` is being transformed by JAX."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def concrete(value: Any) -> np.ndarray | None:
    """The value as a NumPy array, or None under `jit` and `vmap`.

    A plain `grad` still knows its values, so it gets the same errors as a plain call.
    """
    if isinstance(value, jax.core.Tracer):
        value = jax.lax.stop_gradient(value)
    return None if isinstance(value, jax.core.Tracer) else np.asarray(value)


def known_vector(value: Any) -> np.ndarray:
    """A value that is not traced, flattened, for an error message."""
    return np.ravel(np.asarray(concrete(value)))


def floats(name: str, value: Numbers) -> Float[Array, "..."]:
    """Convert to a floating array.

    Python and NumPy input stays a NumPy array, which remains concrete inside a trace and
    takes the active precision only when it meets compiled code.
    """
    if isinstance(value, jax.Array):
        return value if jnp.issubdtype(value.dtype, jnp.floating) else value.astype(float)
    if is_traced(value):
        return jnp.asarray(value, dtype=float)
    try:
        if value is None or isinstance(value, str) or np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers, got {value!r:.80}") from None
    array.flags.writeable = False
    return cast(Array, array)


def first(mask: np.ndarray | np.bool_) -> tuple[int, ...]:
    """The index of the first true entry."""
    return tuple(int(i) for i in np.argwhere(mask)[0])


def subscript(index: tuple[int, ...]) -> str:
    """`[2, 3]` for an entry of an array, nothing for a scalar."""
    return str(list(index)) if index else ""


def nan_where_invalid(value: Float[Array, "..."], valid: Bool[ArrayLike, "..."]) -> Float[Array, "..."]:
    """NaN where not valid. A product, so that the derivative there is NaN too and not zero."""
    return value * jnp.where(valid, 1.0, jnp.nan).astype(jnp.result_type(value))


def checked(
    name: str,
    value: Numbers,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    below: float | None = None,
    max_ndim: int | None = None,
    hint: str = "",
) -> Float[Array, "..."]:
    """A finite floating array within the given bounds."""
    array = floats(name, value)
    if max_ndim is not None and array.ndim > max_ndim:
        wanted = "one number" if max_ndim == 0 else f"an array of at most {max_ndim} dimension(s)"
        raise InputError(f"{name} must be {wanted}, got shape {array.shape}; use jax.vmap for a batch")
    known = concrete(array)
    values: Any = array if known is None else known
    valid = abs(values) < np.inf
    rules = []
    for bound, holds, words in (
        (at_least, operator.ge, "at least"),
        (above, operator.gt, "above"),
        (at_most, operator.le, "at most"),
        (below, operator.lt, "below"),
    ):
        if bound is not None:
            valid = valid & holds(values, bound)
            rules.append(f"{words} {bound:g}")
    if known is None:
        return nan_where_invalid(array, valid)
    if not valid.all():
        index = first(~valid)
        label, bad = name + subscript(index), known[index]
        if not np.isfinite(bad):
            raise InputError(f"{label} must be a finite number, got {'NaN' if np.isnan(bad) else bad}")
        raise InputError(f"{label} must be {' and '.join(rules)}, got {bad:g}" + (f"; {hint}" if hint else ""))
    return array


def checked_recovery(value: Numbers, *, max_ndim: int | None = None) -> Float[Array, "..."]:
    """A recovery rate in [0, 1)."""
    return checked("recovery", value, at_least=0, below=1, max_ndim=max_ndim, hint="write 40% as 0.4")


def checked_coupon(value: Numbers) -> Float[Array, "..."]:
    """A running coupon. The bound of 1,000% a year catches coupons given in basis points."""
    return checked("coupon", value, at_least=0, below=10, hint="write 100 bp as 0.01")


def increasing(name: str, array: Float[Array, " n"]) -> Float[Array, " n"]:
    """A non-empty, strictly increasing vector."""
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name} must be a non-empty list, got shape {array.shape}")
    known = concrete(array)
    if known is None:
        return nan_where_invalid(array, jnp.all(jnp.diff(array) > 0))
    steps = np.diff(known)
    if (steps <= 0).any():
        (i,) = first(steps <= 0)
        fault = f"{known[i]:g} is repeated" if steps[i] == 0 else f"{known[i + 1]:g} follows {known[i]:g}"
        raise InputError(f"{name} must increase, but {fault}")
    return array


def whole_number(name: str, value: Any, *, at_least: int = 1, at_most: int | None = None) -> int:
    """A Python integer: it fixes an array's shape, so it cannot be traced."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < at_least:
        raise InputError(f"{name} must be a whole number of at least {at_least}, got {value!r}")
    if at_most is not None and value > at_most:
        raise InputError(f"{name} is {value:,}; the limit is {at_most:,}")
    return int(value)


def one_of(name: str, value: Any, choices: Sequence[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def of_type(name: str, value: Any, kind: Any, wanted: str) -> None:
    """Refuse an argument of the wrong class, saying what is wanted."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {wanted}, got {type(value).__name__}")


def common_shape(hint: str = "", **shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that the named shapes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"shapes do not match: {listed}" + (f"; {hint}" if hint else "")) from None


def exactly_one(**options: Any) -> tuple[str, Any]:
    """The name and value of the only option that is not None."""
    given = [(name, value) for name, value in options.items() if value is not None]
    if len(given) != 1:
        raise InputError(f"give exactly one of {', '.join(options)}")
    return given[0]
