"""A check of sampled deltas: two halves of the scenarios must agree, or the derivative is NaN.

The halves travel side by side on a first axis. In reverse mode they meet at the names' probabilities,
and in forward mode at the values, so there is a check at each end.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._numerics.derivative_rules import custom_derivative

_TOLERANCE = 0.025  # by how much either half may differ from their mean, whose own noise is of that order
_FLOOR = 0.01  # of the largest delta, below which errors are not relative


class Traded(NamedTuple):
    """What is traded on a result.

    - `layers`: the matrix that turns it into tranches, or into the chances that baskets turn on.
    - `shares`: the names' amounts, if the result is their sum under caps, and otherwise zeros. What lies above
      a cap is traded too, as the mean less the result, and has smaller deltas with the same errors.
    """

    layers: Float[Array, "width layers"]
    shares: Float[Array, " names"]


def checked_mean(
    by_halves: Callable[[Float[Array, "2 names dates"]], Float[Array, "2 dates width"]],
    p: Float[Array, "names dates"],
    traded: Traded,
) -> Float[Array, "dates width"]:
    """The mean of `by_halves([p, p])`, whose halves have equal values and independent slopes.

    A gradient is checked on each name's delta in its integrated hazard, summed over the dates. A forward derivative
    that moves some name is checked on the figures that are traded.
    """
    traded, surviving = jax.lax.stop_gradient((traded, 1 - p))
    # The probe is zero and stays so. Its cotangent is the gradient that the result would have without its caps.
    twice, probe = _screened(_anything, _names_agree, (jnp.stack([p, p]), 0 * p), surviving)
    values = by_halves(twice) + (traded.shares @ probe)[None, :, None]
    return _screened(_layers_agree, _anything, (values, p), traded)[0].mean(axis=0)


def _agree(halves: Float[Array, "2 *shape"]) -> Bool[Array, ""]:
    sizes = jnp.abs(halves.mean(axis=0))
    scale = jnp.maximum(sizes, _FLOOR * sizes.max(initial=0.0))
    return jnp.all(jnp.abs(halves[0] - halves[1]) / 2 <= _TOLERANCE * scale)


def _names_agree(slopes: tuple[Array, Array], surviving: Float[Array, "names dates"]) -> Bool[Array, ""]:
    halves, uncapped = (jnp.einsum("...nd,nd->...n", slope, surviving) for slope in slopes)
    return _agree(halves) & _agree(uncapped[None] / 2 - halves)


def _layers_agree(slopes: tuple[Array, Array], traded: Traded) -> Bool[Array, ""]:
    values, moves = slopes
    layers = values @ traded.layers
    above = (traded.shares @ moves)[None, :, None] - layers.sum(axis=-1, keepdims=True)
    with_top = _agree(jnp.concatenate([layers, above], axis=-1)) | jnp.all(traded.shares == 0)
    return (_agree(layers) & with_top) | jnp.all(moves == 0)


def _anything(*_: Any) -> Bool[Array, ""]:
    return jnp.asarray(True)


_Check = Callable[[Any, Any], Bool[Array, ""]]


@functools.partial(custom_derivative, nondiff_argnums=(0, 1))
def _screened(forward: _Check, backward: _Check, values: Any, terms: Any) -> Any:
    """The values themselves. Their tangents become NaN unless `forward` holds, and cotangents unless `backward`."""
    return values


@_screened.defjvp
def _screened_rule(forward: _Check, backward: _Check, primals: Any, tangents: Any) -> tuple[Any, Any]:
    values, terms = primals

    def passed(holds: _Check, _: Any, slopes: Any) -> Any:
        mark = jnp.where(holds(slopes, terms), 1.0, jnp.nan)
        return jax.tree.map(lambda slope: slope * mark, slopes)

    # A solve with the identity is a linear map whose two directions may be written apart, and which JAX can batch.
    solves = functools.partial(passed, forward), functools.partial(passed, backward)
    return values, jax.lax.custom_linear_solve(lambda x: x, tangents[0], *solves)
