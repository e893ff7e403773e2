"""E min(loss, strike) from the loss's Laplace transform, by the Euler summation of Abate and Whitt (1995).

With phi the transform and P0 the probability of no loss, S(K) = E(K - L)+ - P0 K has the transform (phi - P0) / s^2.
The trapezoid rule on s_k = (A / 2 + i pi k) / T gives

    S(K) + exp(-A) S(K + 2 T) + ... = sum_k' Re[exp(s_k K) (phi(s_k) - P0) / s_k^2] / T,

for any T such that the loss is not below K - T. Terms are added in blocks until what is left is within the tolerance.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.checks import nan_where_invalid
from ..._numerics.branching import repeat_while
from .transform import Names, Pair, exponential, in_groups, loses_nothing, times, transform, transform_slopes

_BLOCK = 24
_NESTING = (4, 4, 8, 8)
_MOST_TERMS = _BLOCK * math.prod(_NESTING)
_ORDER = 14  # of Euler's average, over the last partial sums
_BINOMIAL = np.array([0.0] * (_BLOCK - _ORDER - 1) + [math.comb(_ORDER, k) / 2**_ORDER for k in range(_ORDER + 1)])
_TAPER = np.cumsum(_BINOMIAL[::-1])[::-1]
_MIDDLE = _BLOCK - 1 - _ORDER // 2
_WORST = 2.5  # tolerances by which the value is off if the strike falls on an atom of the loss


class Accuracy(NamedTuple):
    """`span` is T, and the series must go on at least to `frequency`.

    Once the terms have run out, an error of more than `limit` gives NaN.
    """

    tolerance: Float[Array, ""]
    limit: Float[Array, ""]
    span: Float[Array, ""]
    frequency: Float[Array, ""]


class Inputs(NamedTuple):
    """What the value is differentiated in. The same form holds the slopes."""

    names: Names
    weights: Float[Array, " scenarios"]
    strike: Float[Array, ""]


class _Sum(NamedTuple):
    """The series so far. `plain` is the same sum with 1 in place of phi - P0, and `rates` are the slopes in K."""

    blocks: Int[Array, ""]
    finished: Bool[Array, ""]
    error: Float[Array, ""]
    by_scenario: Float[Array, " scenarios"]
    plain: Float[Array, ""]
    rates: Float[Array, " scenarios"]
    slopes: Names | None


def _kernel(k: Float[Array, " terms"], strike: Array, span: Array, damping: Array) -> tuple[Pair, Pair]:
    """The points s, and exp(s K) / (T s^2) there."""
    s = jnp.broadcast_to(damping / (2 * span), k.shape), math.pi * k / span
    scale = jnp.where(k == 0, 0.5, 1.0) / (span * (s[0] ** 2 + s[1] ** 2) ** 2)
    inverse_square = (s[0] ** 2 - s[1] ** 2) * scale, -2 * s[0] * s[1] * scale
    return s, times(exponential((s[0] * strike, s[1] * strike)), inverse_square)


def summed(inputs: Inputs, accuracy: Accuracy, *, slopes: bool, in_amounts: bool) -> tuple[Float[Array, ""], Inputs]:
    """The weighted sum of the value over the scenarios, or NaN if the series does not converge; and its slopes.

    Those in the chances and in the amounts are zero unless `slopes`, and for the amounts `in_amounts`, ask for them.
    """
    names, weights, strike = inputs.names.padded(), inputs.weights, inputs.strike
    tolerance, limit, span, frequency = accuracy
    damping = jnp.log(jnp.maximum(4 * span / tolerance, 1e4))
    unhurt, groups = loses_nothing(names), in_groups(names)
    no_loss = unhurt.prod(axis=0)

    def add_block(total: _Sum) -> _Sum:
        k = total.blocks * _BLOCK + np.arange(_BLOCK, dtype=float)
        s, kernel = _kernel(k, strike, span, damping)
        phi = transform(groups, s)
        terms = times((phi[0] - no_loss[None], phi[1]), (kernel[0][:, None], kernel[1][:, None]))
        # Euler's average removes what alternates. What is left comes from losses near the strike, and decays
        # at least like 1 / k^2, so the rest of the series is at most k times the present term, and as a rule far less.
        error = k[_MIDDLE] / _WORST * jnp.hypot(*(_BINOMIAL @ part @ weights for part in terms))
        passed = k[_MIDDLE] * math.pi >= frequency * span
        finished = (passed & ~(error > tolerance)) | (k[-1] + 1 >= _MOST_TERMS)
        shares = jnp.where(total.finished, 0.0, jnp.where(finished, _TAPER, 1.0))
        moved = total.slopes
        if moved is not None:
            weighted = times(phi, (jnp.outer(kernel[0] * shares, weights), jnp.outer(kernel[1] * shares, weights)))
            moved = jax.tree.map(jnp.add, moved, transform_slopes(groups, s, weighted, in_amounts=in_amounts))
        return _Sum(
            total.blocks + ~total.finished,
            total.finished | finished,
            jnp.where(total.finished, total.error, error),
            total.by_scenario + shares @ terms[0],
            total.plain + shares @ kernel[0],
            total.rates + (shares * s[0]) @ terms[0] - (shares * s[1]) @ terms[1],
            moved,
        )

    zero, zeros, still = jnp.zeros(()), jnp.zeros_like(weights), jax.tree.map(jnp.zeros_like, names)
    start = _Sum(jnp.zeros((), int), jnp.zeros((), bool), zero, zeros, zero, zeros, still if slopes else None)
    total = repeat_while(lambda total: ~total.finished, add_block, start, _NESTING)

    # S(K + 2 T) is S(K) + 2 T (1 - P0), less the loss between the two strikes, which is what remains of the error.
    echo = jnp.exp(-damping)
    # The ripples that are left out fall like 1 / frequency, so half of those asked for leave two tolerances.
    converged = (total.error <= limit) & (frequency * span * tolerance <= 2 * math.pi * _MOST_TERMS * limit)
    share = nan_where_invalid(1 / (1 + echo), converged)
    reach = strike + 2 * span * echo * share
    values = reach * (1 - no_loss) - share * total.by_scenario
    if total.slopes is not None:
        by_no_loss = (weights * no_loss * (reach - share * total.plain))[None] / unhurt
        by_chance = by_no_loss[:, None] * (names.amounts > 0)[:, :, None] - share * total.slopes.chances
        still = Names(by_chance, -share * total.slopes.amounts)
    still = Names(*(x[: len(inputs.names.amounts)] for x in still))
    return values @ weights, Inputs(still, values, (1 - no_loss - share * total.rates) @ weights)
