"""A check of sampled deltas: two halves of the scenarios must agree, or the derivative is NaN.

The halves travel side by side on a first axis. In reverse mode they meet at the names' probabilities,
and in forward mode at the values, so there is a check at each end.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._numerics.derivative_rules import custom_derivative

_TOLERANCE = 0.025  # by how much either half may differ from their mean, whose own noise is of that order
_FLOOR = 0.01  # of the largest delta, below which errors are not relative


def checked_mean(
    by_halves: Callable[[Float[Array, "2 names dates"]], Float[Array, "2 dates width"]],
    p: Float[Array, "names dates"],
    layers: Float[Array, "width layers"],
) -> Float[Array, "dates width"]:
    """The mean of `by_halves([p, p])`, whose halves have equal values and independent slopes.

    A gradient is checked on each name's delta, summed over the dates. A forward derivative that moves
    some name is checked on `result @ layers`, the figures that are traded.
    """
    values = by_halves(_screened(_anything, _names_agree, jnp.stack([p, p]), layers))
    return _screened(_layers_agree, _anything, (values, p), layers)[0].mean(axis=0)


def _agree(halves: Float[Array, "2 *shape"]) -> Bool[Array, ""]:
    sizes = jnp.abs(halves.mean(axis=0))
    scale = jnp.maximum(sizes, _FLOOR * sizes.max(initial=0.0))
    return jnp.all(jnp.abs(halves[0] - halves[1]) / 2 <= _TOLERANCE * scale)


def _names_agree(slopes: Float[Array, "2 names dates"], _: Array) -> Bool[Array, ""]:
    return _agree(slopes.sum(axis=-1))


def _layers_agree(slopes: tuple[Array, Array], layers: Float[Array, "width layers"]) -> Bool[Array, ""]:
    values, moves = slopes
    return _agree(values @ layers) | jnp.all(moves == 0)


def _anything(*_: Any) -> Bool[Array, ""]:
    return jnp.asarray(True)


_Check = Callable[[Any, Array], Bool[Array, ""]]


@functools.partial(custom_derivative, nondiff_argnums=(0, 1))
def _screened(forward: _Check, backward: _Check, values: Any, layers: Array) -> Any:
    """The values themselves. Their tangents become NaN unless `forward` holds, and cotangents unless `backward`."""
    return values


@_screened.defjvp
def _screened_rule(forward: _Check, backward: _Check, primals: Any, tangents: Any) -> tuple[Any, Any]:
    values, layers = primals

    def passed(holds: _Check, _: Any, slopes: Any) -> Any:
        mark = jnp.where(holds(slopes, layers), 1.0, jnp.nan)
        return jax.tree.map(lambda slope: slope * mark, slopes)

    # A solve with the identity is a linear map whose two directions may be written apart, and which JAX can batch.
    solves = functools.partial(passed, forward), functools.partial(passed, backward)
    return values, jax.lax.custom_linear_solve(lambda x: x, tangents[0], *solves)
