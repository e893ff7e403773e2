"""Ratios that are 0/0 at the origin, for real or complex arguments, with accurate derivatives there."""

import math
from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jaxtyping import Array, Inexact

Values = Inexact[Array, "*shape"]


def _patched(x: Values, closed: Callable[[Values], Values], taylor: Sequence[float], radius: float) -> Values:
    small = jnp.abs(x) < radius
    near = jnp.where(small, x, 0.0)
    total = jnp.zeros_like(near)
    for coefficient in reversed(taylor):
        total = coefficient + near * total
    return jnp.where(small, total, closed(jnp.where(small, radius, x)))


def mean_decay(x: Values) -> Values:
    """(1 - exp(-x)) / x."""
    return _patched(x, lambda x: (1 - jnp.exp(-x)) / x, [(-1) ** n / math.factorial(n + 1) for n in range(10)], 0.1)


def decay_remainder(x: Values) -> Values:
    """(exp(-x) - 1 + x) / x^2."""
    taylor = [(-1) ** n / math.factorial(n + 2) for n in range(11)]
    return _patched(x, lambda x: (1 - (1 - jnp.exp(-x)) / x) / x, taylor, 0.2)


def log_remainder(x: Values) -> Values:
    """(x - log(1 + x)) / x^2."""
    return _patched(x, lambda x: (1 - jnp.log(1 + x) / x) / x, [(-1) ** n / (n + 2) for n in range(14)], 0.08)
