"""The law of a Levy process at one time, as a smooth table that is made from its exponent alone.

The table holds the log-odds of the distribution function, so both tails keep their relative accuracy. Values
count from the drift, where the law may have a pole or an atom. Each side of it has its own knots, which close
in on it geometrically and also cover the bulk, wherever that is.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from ..._core.precision import epsilon
from ..derivative_rules import custom_derivative, without_derivative
from ..guards import ratio
from ..special.elementary import bulk_log
from .saddle import BENDS, Exponent, hyperbola, slope_of

Number = Float[Array, ""]
Values = Float[Array, "*shape"]
Strip = tuple[Number, Number]

_CELLS = 112  # on each side
_BULK_WEIGHT = 4.0  # a unit of asinh(widths from the bulk's centre) gets as many knots as this many powers of e
_TAIL_COST = 38.0  # the table ends where the tails are surely below exp(-38)
# Quintic Hermite interpolation: from the value and two derivatives at both ends of a cell to its coefficients.
_HERMITE = np.linalg.inv([[math.perm(n, k) * x ** max(n - k, 0) for n in range(6)] for x in (0, 1) for k in range(3)])


def _sides() -> Float[Array, " 2"]:
    return jnp.array([-1.0, 1.0])


def _tolerance() -> float:
    """The largest error that a table may have in any probability."""
    return max(1e-5, 2e3 * epsilon())


class _Grid(NamedTuple):
    """Knots are evenly spaced in `stretched`, from `core` to `ends` on each side. Nothing here has a derivative."""

    core: Number
    centre: Number
    width: Number
    ends: Float[Array, " 2"]

    def stretched(self, distance: Values, side: Values) -> Values:
        score = (distance - side * self.centre) / self.width
        sign = jnp.where(score < 0, -1.0, 1.0)
        return bulk_log(distance) + _BULK_WEIGHT * sign * bulk_log(sign * score + jnp.sqrt(1 + score**2))

    def spacing(self) -> tuple[Float[Array, " 2"], Float[Array, " 2"]]:
        """On each side, the stretched value of the first knot, and the step to the next."""
        first = self.stretched(jnp.full(2, self.core), _sides())
        return first, (self.stretched(self.ends, _sides()) - first) / _CELLS

    def knots(self) -> Float[Array, "2 knots"]:
        """Their distances from the drift, by bisection of the logarithm."""
        first, step = self.spacing()
        wanted = first[:, None] + step[:, None] * np.arange(_CELLS + 1)[None]
        span = jnp.log(self.ends / self.core)[:, None] + 2

        def halve(count: Array, distance: Values) -> Values:
            short = self.stretched(distance, _sides()[:, None]) < wanted
            return distance * jnp.exp(jnp.where(short, span, -span) / 2.0 ** (count + 2))

        middle = jnp.broadcast_to(jnp.sqrt(self.core * self.ends)[:, None], wanted.shape)
        return jax.lax.fori_loop(0, 56, halve, middle)


class ExponentTable(NamedTuple):
    """The law of X_t less its drift. Within `core` of 0 it is not resolved, and is spread over one cell.

    Cells run outwards on the lower side, then outwards on the upper side; the last is the core.
    `levels` are the log-odds at the `knots`, in increasing order and with no derivative. `accurate` is false
    if the inversion did not converge, or the knots do not resolve the law.
    """

    grid: _Grid
    knots: Float[Array, " knots"]
    levels: Float[Array, " knots"]
    first: Float[Array, " 2"]
    step: Float[Array, " 2"]
    coefficients: Float[Array, "powers cells"]
    accurate: Bool[Array, ""]

    @property
    def core(self) -> Number:
        return self.grid.core

    @property
    def ends(self) -> Float[Array, " 2"]:
        """The distances from 0, downwards and upwards, past which the law practically never lies."""
        return self.grid.ends

    def _located(self, x: Values) -> tuple[Int[Array, "*shape"], Values]:
        """The cell of each value, and the share of it that lies nearer to 0."""
        upper, in_core = x > 0, jnp.abs(x) < self.core

        def by_side(pair: Array) -> Values:
            return jnp.where(upper, pair[1], pair[0])

        side = jnp.where(upper, 1.0, -1.0)
        distance = jnp.where(in_core, self.core, side * x)
        distance = jnp.where(distance > by_side(self.ends), by_side(self.ends), distance)
        place = (self.grid.stretched(distance, side) - by_side(self.first)) / by_side(self.step)
        cell = jnp.clip(jax.lax.stop_gradient(place), 0, _CELLS - 0.5).astype(jnp.int32)
        index = jnp.where(in_core, 2 * _CELLS, cell + _CELLS * upper)
        return jnp.clip(index, 0, 2 * _CELLS), jnp.where(in_core, (x / self.core + 1) / 2, place - cell)

    def log_odds(self, x: Values) -> Values:
        cell, share = self._located(x)
        total = jnp.zeros_like(share)
        for row in self.coefficients[::-1]:
            total = total * share + row.at[cell].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return total

    def cdf(self, x: Values) -> Values:
        return jax.nn.sigmoid(self.log_odds(x))

    def log_density(self, x: Values) -> Values:
        odds, slope = jax.jvp(self.log_odds, (x,), (jnp.ones_like(x),))
        least = epsilon() / self.ends.max()
        return jax.nn.log_sigmoid(odds) + jax.nn.log_sigmoid(-odds) + jnp.log(jnp.where(slope > least, slope, least))

    def rough_quantile(self, log_odds: Values) -> Values:
        """Linear between the knots, which is enough to place nodes by."""
        return jnp.interp(log_odds, self.levels, self.knots)

    def quantile(self, log_odds: Values) -> Values:
        """The value at which the law has these log-odds, or the nearest end of the table."""
        return _quantile(self._replace(accurate=jnp.zeros(())), log_odds)


@custom_derivative
def _quantile(table: ExponentTable, wanted: Values) -> Values:
    """Newton's method, kept within the cell."""
    knots, levels = table.knots, table.levels
    cell = jnp.clip(jnp.searchsorted(levels, wanted) - 1, 0, knots.size - 2)
    low, high = knots[cell], knots[cell + 1]

    def improve(_: int, x: Values) -> Values:
        odds, slope = jax.jvp(table.log_odds, (x,), (jnp.ones_like(x),))
        moved = x + ratio(wanted - odds, slope, slope > 0)
        return jnp.where(moved < low, (low + x) / 2, jnp.where(moved > high, (high + x) / 2, moved))

    rise = levels[cell + 1] - levels[cell]
    share = jnp.clip(ratio(wanted - levels[cell], rise, rise > 0), 0, 1)
    return jax.lax.fori_loop(0, 5, improve, jax.lax.stop_gradient(low + share * (high - low))) + 0 * wanted


@_quantile.defjvp
def _quantile_jvp(primals: tuple[ExponentTable, Array], tangents: tuple[ExponentTable, Array]) -> tuple[Array, Array]:
    (table, wanted), (table_dot, wanted_dot) = primals, tangents
    x = _quantile(table, wanted)
    slope = slope_of(table.log_odds)(x)
    # The log-odds are linear in the coefficients, which are all that moves.
    shift = table._replace(coefficients=table_dot.coefficients).log_odds(x)
    return x, (wanted_dot - shift) * ratio(1.0, slope, slope * table.ends.max() > epsilon())


def _grid(exponent: Exponent, strip: Strip, t: Number) -> _Grid:
    """The ends are Chernoff's bounds. The core is the same at all times."""
    mean, variance = jax.jvp(slope_of(exponent), (jnp.zeros(()),), (jnp.ones(()),))
    unit = jnp.sqrt(variance)
    edges = 0.98 * jnp.abs(jnp.stack(strip))
    tilts = 1 / (1 / edges[:, None] + unit * np.geomspace(1e-7, 1e3, 81)[None])
    bounds = (t * exponent(_sides()[:, None] * tilts) + _TAIL_COST) / tilts
    core = epsilon() ** 0.65 * unit
    ends = jnp.maximum(jnp.nan_to_num(bounds, nan=jnp.inf, posinf=jnp.inf).min(axis=1), 100 * core)
    # At short times the bulk is a spike, and the rare jumps are what needs knots.
    deviation = jnp.maximum(jnp.sqrt(t) * unit, ends.max() / 200)

    # Many small jumps make a narrow bulk away from 0. It shows where the characteristic function first falls.
    frequencies = jnp.asarray(np.geomspace(1, 1e6, 60)) / deviation
    logs = t * exponent(1j * frequencies)
    first = jnp.argmax(logs.real < -0.5)
    apart = (logs.real[first] < -0.5) & (jnp.abs(logs.imag[first]) > 2) & (first > 2)
    width = jnp.where(apart, 1 / frequencies[first], deviation)
    return _Grid(core, jnp.where(apart, logs.imag[first] * width, t * mean), width, ends)


class _Contours(NamedTuple):
    """For each point, nodes and weights whose sum is the tail beyond it, and a bound on the error of that sum."""

    z: Inexact[Array, "nodes n"]
    weights: Inexact[Array, "nodes n"]
    errors: Float[Array, " n"]


def _contours(exponent: Exponent, strip: Strip, t: Number, x: Float[Array, " n"], upper: Array) -> _Contours:
    """Bends are tried in turn until every point has one on which its rule converges."""
    times, bends = jnp.full_like(x, t), jnp.array(BENDS)

    def on_bend(bend: Number) -> _Contours:
        z, weights = hyperbola(exponent, strip, times, x, upper, drift=jnp.zeros(()), payoff=False, bend=bend)
        weights *= jnp.where(upper, 1, -1)[None] / math.pi
        terms = jnp.exp(t * exponent(z) - z * x[None]) * weights
        sizes = jnp.abs(terms.real) + jnp.abs(terms.imag)
        size = sizes.sum(axis=0)
        # Every third node makes a coarser rule, and the full one has at least twice its digits.
        coarse = (1.0 - 3 * (np.arange(len(z)) % 3 == 1)) @ terms.real
        errors = coarse * ratio(coarse, size, size > 0) + 4 * epsilon() * size + 10 * sizes[-1]
        return _Contours(z, weights, jnp.nan_to_num(errors, nan=jnp.inf, posinf=jnp.inf))

    def unfinished(state: tuple[Array, _Contours]) -> Bool[Array, ""]:
        return (state[0] < bends.size) & (state[1].errors.max() > 1e-4 * _tolerance() + 100 * epsilon())

    def advance(state: tuple[Array, _Contours]) -> tuple[Array, _Contours]:
        count, best = state
        tried = on_bend(bends[count])
        better = tried.errors < best.errors
        return count + 1, jax.tree.map(
            lambda new, old: jnp.where(jnp.broadcast_to(better, new.shape), new, old), tried, best
        )

    blank = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), jax.eval_shape(on_bend, bends[0]))
    start = jnp.zeros((), int), blank._replace(errors=jnp.full_like(x, jnp.inf))
    return jax.lax.while_loop(unfinished, advance, start)[1]


def _log_odds_at_knots(
    exponent: Exponent, t: Number, x: Float[Array, " n"], upper: Array, contours: _Contours
) -> Float[Array, "3 n"]:
    """The log-odds, and their first two derivatives in log |x|. A tail that is lost in its error is held flat."""
    scaled = contours.z * x[None]
    terms = jnp.exp(t * exponent(contours.z) - scaled) * contours.weights
    tail, first, second = (part.real.sum(axis=0) for part in (terms, -scaled * terms, scaled * (scaled - 1) * terms))
    noise = 8 * contours.errors + epsilon() ** 2
    resolved = (tail > noise) & (1 - tail > noise + epsilon())
    lost_odds = jnp.where(tail < 0.5, 1, -1) * jnp.log(noise)
    tail = jnp.where(resolved, tail, 0.5)
    slope, curvature = (jnp.where(resolved, part, 0.0) / (tail * (1 - tail)) for part in (first, second))
    odds = jnp.where(resolved, jnp.log(tail) - jnp.log1p(-tail), lost_odds)
    return jnp.where(upper, -1, 1)[None] * jnp.stack([odds, slope, curvature - slope**2 * (1 - 2 * tail)])


def _cells(jets: Float[Array, "3 2 knots"]) -> Float[Array, "powers 2 cells"]:
    return jnp.tensordot(_HERMITE.copy(), jnp.concatenate([jets[..., :-1], jets[..., 1:]]), 1)


def _interpolation_error(jets: Float[Array, "3 2 knots"]) -> Number:
    """Every other knot is predicted from its neighbours. That doubles the step, and the error is of sixth order."""
    doubled = _cells(jets[..., ::2] * np.array([1.0, 2.0, 4.0])[:, None, None])
    predicted = jnp.tensordot(0.5 ** np.arange(6), doubled, 1)
    return jnp.abs(jax.nn.sigmoid(predicted) - jax.nn.sigmoid(jets[0, :, 1::2])).max() / 32


def tabulate_exponent(exponent: Exponent, strip: Strip, t: Number) -> ExponentTable:
    """`exponent(z)` is log E exp(z X_1) less the term of its drift. `strip` must reach past 0 on both sides."""
    grid = without_derivative(lambda: _grid(exponent, strip, t))
    knots, (first, step) = grid.knots(), grid.spacing()
    x = (_sides()[:, None] * knots).ravel()
    upper = x > t * slope_of(exponent)(jnp.zeros(()))
    contours = without_derivative(lambda: _contours(exponent, strip, t, x, upper))
    odds, slope, curvature = _log_odds_at_knots(exponent, t, x, upper, contours).reshape(3, 2, -1)

    # From derivatives in the logarithm of the distance to those in the number of the knot.
    def place(log_distance: Values) -> Values:
        return grid.stretched(jnp.exp(log_distance), _sides()[:, None]) / step[:, None]

    pace, bend = jax.jvp(slope_of(place), (jnp.log(knots),), (jnp.ones_like(knots),))
    jets = jnp.stack([odds, slope / pace, (curvature - slope * bend / pace) / pace**2])
    core = jnp.pad(jnp.stack([odds[0, 0], odds[1, 0] - odds[0, 0]]), (0, 4))
    coefficients = jnp.concatenate([_cells(jets).reshape(6, -1), core[:, None]], axis=1)
    # What a short time leaves unresolved is a spike, whose width and weight in any sum fall like the root of the time.
    unresolved = _interpolation_error(jets) * jnp.sqrt(jnp.clip(t, 1e-6, 1.0))
    error = jax.lax.stop_gradient(jnp.maximum(contours.errors.max(), unresolved))
    in_order = jnp.concatenate([-knots[0, ::-1], knots[1]])
    levels = jax.lax.cummax(jax.lax.stop_gradient(jnp.concatenate([odds[0, ::-1], odds[1]])))
    return ExponentTable(grid, in_order, levels, first, step, coefficients, error < _tolerance())
