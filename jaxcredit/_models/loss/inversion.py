"""A loss method for unequal and for large pools, whose cost is linear in the names.

In most scenarios the loss is sure to end on one side of a strike. The others are few, however large the pool, and
for them the loss's Laplace transform is inverted on a contour that is made for the range which they span.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.errors import InputError
from ..._core.precision import active_float, epsilon
from ..._numerics.branching import repeat_while
from ..._numerics.derivative_rules import custom_derivative, is_zero
from ..._numerics.guards import ratio
from .amounts import TOLERANCE, WIDEST, Amounts, reachable
from .methods import Events, LossMethod, Strikes, Weights
from .resonance import highest_frequency
from .series import Accuracy, Inputs, summed
from .transform import Names

_THINNEST = 1e-4  # a thinner tranche gets the terms of one this wide
_REMOTE = 0.02  # below this chance of reaching a strike the tolerance shrinks, to keep small deltas right
_SURE = 21.0  # an event of probability exp(-21), or 1e-9, is left out
_WINDOW = 64  # scenarios that share a contour
_MAX_CELLS = 400_000_000  # names x scenarios: 3 GB in float64


class _Survey(NamedTuple):
    """The scenarios in which the loss can fall on either side of a strike, and what the series needs there."""

    open: Bool[Array, " scenarios"]
    spans: Float[Array, " scenarios"]
    accuracy: Accuracy


class _Moments(NamedTuple):
    """Of the loss in each scenario. `square` is the sum of the names' second moments, and bounds its lower tail."""

    mean: Float[Array, " scenarios"]
    variance: Float[Array, " scenarios"]
    square: Float[Array, " scenarios"]


def _moments(names: Names) -> _Moments:
    mean, square = jnp.tensordot(jnp.stack([names.amounts, names.amounts**2]), names.chances, 2)
    own = (names.chances * names.amounts[:, :, None]).sum(axis=1)
    return _Moments(mean, jnp.maximum(square - jnp.ones(len(own)) @ (own * own), 0.0), square)


def _survey(names: Names, moments: _Moments, weights: Weights, strike: Array, width: Array) -> _Survey:
    (mean, variance, square), largest = moments, jnp.maximum(names.amounts.max(), epsilon())
    # One more default must not change the side either, or that name's delta would be wrong.
    gap = jnp.maximum(jnp.abs(mean - strike) - largest, 0.0) / largest
    count = variance / largest**2 + epsilon() ** 2
    bennett = (count + gap) * jnp.log1p(gap / count) - gap
    sure = (bennett > _SURE) | ((mean > strike) & ((gap * largest) ** 2 > 2 * _SURE * square))
    spans = jnp.minimum(jnp.maximum(strike - mean, 0.0) + largest + 6 * jnp.sqrt(jnp.abs(square)), strike)
    # exp(s K) must not overflow.
    spans = jnp.maximum(spans, jnp.maximum(strike * 20 / math.log(jnp.finfo(active_float()).max), largest / 1000))

    blur = jnp.sqrt(variance) + ratio(square, 2 * mean, mean > 0) + largest / 1000
    near = jnp.abs(weights) * jnp.exp(-jnp.abs(mean - strike) / blur) / (2 * blur) * ~sure
    density = near.sum()
    passing = jnp.abs(weights) @ (mean > strike) + near @ blur
    usual = TOLERANCE * jnp.clip(jnp.minimum(width, strike), _THINNEST, WIDEST)
    rounding = spans.max() * epsilon() ** (2 / 3)
    tolerance = jnp.maximum(usual * jnp.clip(passing / _REMOTE, _REMOTE, 1.0), rounding)
    nearest = names.chances[..., jnp.argmax(near)]
    variances = jnp.abs(nearest * (1 - nearest)) * (names.amounts > 0)
    frequency = highest_frequency(names.amounts.ravel(), variances.ravel(), density, tolerance)
    return _Survey(~sure, spans, Accuracy(tolerance, jnp.maximum(usual, rounding), spans.max(), frequency))


def _over_windows(inputs: Inputs, survey: _Survey, **wanted: bool) -> tuple[Float[Array, ""], Inputs]:
    """The sum over the open scenarios and its slopes, from one series for each run of them."""
    scenarios = inputs.weights.size

    def series(inputs: Inputs, chosen: Bool[Array, " window"], spans: Array) -> tuple[Array, Inputs]:
        span, frequency = jnp.where(chosen, spans, spans.min()).max(), survey.accuracy.frequency * chosen.any()
        accuracy = survey.accuracy._replace(span=span, frequency=frequency)
        value, slopes = summed(inputs._replace(weights=inputs.weights * chosen), accuracy, **wanted)
        return value, slopes._replace(weights=slopes.weights * chosen)

    if scenarios <= _WINDOW:
        return series(inputs, survey.open, survey.spans)

    def add_window(state: tuple[Array, Array, Inputs]) -> tuple[Array, Array, Inputs]:
        waiting, total, slopes = state
        start = jnp.minimum(jnp.argmax(waiting), scenarios - _WINDOW)
        cut = functools.partial(jax.lax.dynamic_slice_in_dim, start_index=start, slice_size=_WINDOW, axis=-1)

        def added(whole: Array, part: Array) -> Array:
            return jax.lax.dynamic_update_slice_in_dim(whole, cut(whole) + part, start, -1)

        window = Inputs(inputs.names._replace(chances=cut(inputs.names.chances)), cut(inputs.weights), inputs.strike)
        value, own = series(window, cut(waiting), cut(survey.spans))
        chances = added(slopes.names.chances, own.names.chances) if wanted["slopes"] else slopes.names.chances
        names = Names(chances, slopes.names.amounts + own.names.amounts)
        slopes = Inputs(names, added(slopes.weights, own.weights), slopes.strike + own.strike)
        return waiting & (np.arange(scenarios) >= start + _WINDOW), total + value, slopes

    still = jax.tree.map(jnp.zeros_like, inputs)
    if not wanted["slopes"]:
        still = still._replace(names=still.names._replace(chances=jnp.zeros(())))
    state = survey.open, jnp.zeros(()), still
    return repeat_while(lambda state: state[0].any(), add_window, state, (math.ceil(scenarios / _WINDOW),))[1:]


@custom_derivative
def _open_part(inputs: Inputs, survey: _Survey) -> Float[Array, ""]:
    return _over_windows(inputs, survey, slopes=False, in_amounts=False)[0]


@functools.partial(_open_part.defjvp, symbolic_zeros=True)
def _open_part_jvp(primals: tuple[Inputs, _Survey], tangents: tuple[Inputs, Any]) -> tuple[Array, Array]:
    """The slopes are summed beside the series, so reverse mode keeps none of its terms."""
    moves = tangents[0]
    in_amounts = not is_zero(moves.names.amounts)
    slopes = _over_windows(*primals, slopes=in_amounts or not is_zero(moves.names.chances), in_amounts=in_amounts)[1]
    pairs = zip(jax.tree.leaves(slopes), jax.tree.leaves(moves), strict=True)
    return _open_part(*primals), sum(
        (jnp.sum(slope * move) for slope, move in pairs if not is_zero(move)), jnp.zeros(())
    )


@dataclasses.dataclass(frozen=True)
class Inversion(LossMethod):
    """It takes any amounts and any strikes. `resolution` only says on what grid a distribution is shown."""

    @classmethod
    def in_place_of(cls, method: LossMethod) -> "Inversion":
        """The inversion with the sizes that were planned for another method."""
        return cls(method.resolution, method.states, method.defaults)

    def capped(self, amounts: Amounts, p: Events, weights: Weights, strikes: Strikes, widths: Strikes) -> Strikes:
        names = Names(amounts.chances(p), jnp.asarray(amounts.possible))
        moments = _moments(names)

        @functools.partial(jax.checkpoint, prevent_cse=False)
        def at_strike(terms: tuple[Array, Array]) -> Float[Array, ""]:
            strike, width = terms
            survey = _survey(*jax.lax.stop_gradient((names, moments, weights, strike, width)))
            survey = survey._replace(open=survey.open & reachable(strike, amounts.most))
            settled = jnp.where(survey.open, 0.0, jnp.where(moments.mean > strike, strike, moments.mean))
            return settled @ weights + _open_part(Inputs(names, weights, strike), survey)

        return jax.lax.map(at_strike, (strikes, widths))

    def cells(self, names: int) -> int:
        return names

    def check_size(self, names: int, scenarios: int) -> None:
        if names * scenarios > _MAX_CELLS:
            raise InputError(
                f"{names:,} names on {scenarios:,} factor nodes are too many (the limit is {_MAX_CELLS:,} for their "
                "product); use fewer nodes, a GroupedPool or a LargePool"
            )
