"""A check of sampled deltas: independent parts of the scenarios must agree, or the derivative is NaN.

The parts travel side by side on a first axis. In reverse mode they meet at the names' probabilities,
and in forward mode at the values, so there is a check at each end.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._core.precision import epsilon
from ..._numerics.derivative_rules import custom_derivative
from ..._numerics.guards import ratio
from ..loss.amounts import Amounts, reachable

_FLOOR = 0.01  # of the largest of the names' deltas, below which errors are not relative


class Scatter(NamedTuple):
    """The number of parts, and the standard error that their scatter may show, as a share of a delta."""

    parts: int
    tolerance: float


class Traded(NamedTuple):
    """What is traded on a result.

    - `layers`: the matrix that turns it into tranches, or into the chances that baskets turn on.
    - `widths`: the most that each layer can be.
    - `spoils`: the entries of the result that are NaN if a layer fails, and last if what lies above them does.
    - `shares`: the names' amounts, if the result is their sum under caps, and otherwise zeros. What lies above
      a cap is traded too, as the mean less the result, and has smaller deltas with the same errors.
    """

    layers: Float[Array, "width layers"]
    widths: Float[Array, " layers"]
    spoils: Float[Array, "layers+1 width"]
    shares: Float[Array, " names"]


def tranches(strikes: Float[Array, " k"], amounts: Amounts) -> Traded:
    """The tranches between the strikes, on the amount capped at each. One that is out of reach has no result."""
    rising, tops = jnp.sort(strikes), jnp.eye(strikes.size)[jnp.argsort(strikes)]
    in_reach = reachable(rising, amounts.most)
    layers, widths = jnp.diff(tops.T, prepend=0.0) * in_reach[None], jnp.diff(rising, prepend=0.0) * in_reach
    return Traded(layers, widths, jnp.vstack([tops, tops[in_reach.sum() - 1]]), amounts.by_name)


def baskets(names: int, ranks: Int[Array, " k"] | None) -> Traded:
    """The chances of at least so many defaults, on the law of their number. None stands for every rank."""
    if ranks is None:
        ranks, spoils = jnp.arange(1, names + 1), jnp.eye(names + 1) + jnp.eye(names + 1, k=1)
    else:
        spoils = jnp.ones((ranks.size + 1, names + 1))
    reached = (jnp.arange(names + 1)[:, None] >= ranks[None]).astype(float)
    return Traded(reached, jnp.ones(ranks.size), spoils, jnp.zeros(names))


def checked_mean(
    by_parts: Callable[[Float[Array, "parts names dates"]], Float[Array, "parts dates width"]],
    p: Float[Array, "names dates"],
    traded: Traded,
    scatter: Scatter,
) -> Float[Array, "dates width"]:
    """The mean of `by_parts([p, p, ...])`, whose parts have equal values and independent slopes.

    A gradient is checked on each name's delta in its integrated hazard, summed over the dates. A forward derivative
    that moves some name is checked on each layer and date, and is NaN at the top of a layer that fails.
    """
    traded, held = jax.lax.stop_gradient((traded, p))
    forward, backward = (
        functools.partial(check, scatter.tolerance) for check in (_checked_tangents, _checked_gradient)
    )
    # The probe is zero and stays so. Its cotangent is the gradient that the result would have without its caps.
    copies, probe = _screened(_unchanged, backward, (jnp.stack([p] * scatter.parts), 0 * p), 1 - held)
    values = by_parts(copies) + (traded.shares @ probe)[None, :, None]
    terms = traded, held, jax.lax.stop_gradient(values.mean(axis=0))
    return _screened(forward, _unchanged, (values, p), terms)[0].mean(axis=0)


def _agree(tolerance: float, parts: Float[Array, "parts *shape"], floor: Array) -> Bool[Array, "*shape"]:
    standard_error = parts.std(axis=0) / math.sqrt(len(parts) - 1)
    return standard_error <= tolerance * jnp.maximum(jnp.abs(parts.mean(axis=0)), floor)


def _names_agree(tolerance: float, parts: Float[Array, "parts names"]) -> Bool[Array, ""]:
    return _agree(tolerance, parts, _FLOOR * jnp.abs(parts.mean(axis=0)).max(initial=0.0)).all()


def _checked_gradient(
    tolerance: float, slopes: tuple[Array, Array], surviving: Float[Array, "names dates"]
) -> tuple[Array, ...]:
    parts, uncapped = (jnp.einsum("...nd,nd->...n", slope, surviving) for slope in slopes)
    above = uncapped[None] / len(parts) - parts
    mark = jnp.where(_names_agree(tolerance, parts) & _names_agree(tolerance, above), 1.0, jnp.nan)
    return tuple(slope * mark for slope in slopes)


def _with_rest(traded: Traded, values: Float[Array, "... dates width"], p: Array) -> Float[Array, "... dates layers+1"]:
    """The layers, and last what lies above them."""
    layers = values @ traded.layers
    rest = jnp.broadcast_to(traded.shares @ p, layers.shape[:-1]) - layers.sum(axis=-1)
    return jnp.concatenate([layers, rest[..., None] * jnp.any(traded.shares != 0)], axis=-1)


def _checked_tangents(
    tolerance: float, slopes: tuple[Array, Array], terms: tuple[Traded, Array, Array]
) -> tuple[Array, Array]:
    """One direction does not show a layer's largest delta, so a figure that is no larger stands in for it.

    When all hazards grow by some share, a layer's expected loss grows by about that share or more; or else what is
    left of the layer shrinks by it. That gives the names' mean delta, weighted by their integrated hazards.
    """
    (tangents, moves), (traded, p, values) = slopes, terms
    layers, levels = _with_rest(traded, tangents, moves), _with_rest(traded, values, p)
    widths = jnp.append(traded.widths, traded.shares.sum() - traded.widths.sum())
    surviving = jnp.maximum(1 - p, epsilon())
    hazards, moved = -jnp.log(surviving).sum(axis=0), (jnp.abs(moves) / surviving).sum(axis=0)
    typical = jnp.minimum(levels, widths[None] - levels) * ratio(moved, hazards, hazards > 0)[:, None]
    rounding = epsilon() ** 0.5 * jnp.abs(layers).max(initial=0.0)
    failed = ~_agree(tolerance, layers, jnp.maximum(_FLOOR * typical, rounding)) & (moved > 0)[:, None]
    return jnp.where((failed @ traded.spoils > 0)[None], jnp.nan, tangents), moves


def _unchanged(slopes: Any, _: Any) -> Any:
    return slopes


_Screen = Callable[[Any, Any], Any]


@functools.partial(custom_derivative, nondiff_argnums=(0, 1))
def _screened(forward: _Screen, backward: _Screen, values: Any, terms: Any) -> Any:
    """The values themselves. Their tangents pass through `forward`, and their cotangents through `backward`."""
    return values


@_screened.defjvp
def _screened_rule(forward: _Screen, backward: _Screen, primals: Any, tangents: Any) -> tuple[Any, Any]:
    values, terms = primals

    def passed(screen: _Screen, _: Any, slopes: Any) -> Any:
        return screen(slopes, terms)

    # A solve with the identity is a linear map whose two directions may be written apart, and which JAX can batch.
    solves = functools.partial(passed, forward), functools.partial(passed, backward)
    return values, jax.lax.custom_linear_solve(lambda x: x, tangents[0], *solves)
