"""The directions in which a market's inputs move when a book is differentiated."""

from typing import Any, NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._calibration.curves.rates import ParCurve
from ..._core.trees import replaced
from ..._market.dates import MAX_YEARS
from ..._market.discount import AbstractDiscount
from ..._market.piecewise import integrated
from .directory import Currency, Directory

ALL_TENORS = "all"


@final
class Rates(AbstractDiscount):
    """The curve `base`, with `weights` of some moves added to its integrated rate.

    Each move is 0 today and linear between the `knots`, at which `moves` gives it.
    """

    base: AbstractDiscount
    knots: Float[Array | np.ndarray, " knots"]
    moves: Float[Array | np.ndarray, "moves knots"]
    weights: Float[Array | np.ndarray, " moves"]
    has_own_kinks: bool = eqx.field(static=True)

    def at(self, weights: Float[Array, " moves"]) -> "Rates":
        return replaced(self, weights=weights)

    def integrated_rate(self, t: Float[Array, "*times"]) -> Float[Array, "*times"]:
        knots = jnp.asarray(self.knots)
        forwards = jnp.diff(jnp.asarray(self.weights) @ self.moves, prepend=0.0) / jnp.diff(knots, prepend=0.0)
        return self.base.integrated_rate(t) + integrated(knots, forwards, t)

    def kink_times(self) -> Float[Array, " n"]:
        return jnp.asarray(self.knots[:-1]) if self.has_own_kinks else self.base.kink_times()


class RateMoves(NamedTuple):
    """A currency's curve with its moves, the tenor of each, and how far each goes in a P&L."""

    rates: Rates
    tenors: tuple[str, ...]
    sizes: Float[np.ndarray, " moves"]


def zero_rate_move(curve: AbstractDiscount) -> RateMoves:
    """Every zero rate rises by 1."""
    return RateMoves(Rates(curve, np.ones(1), np.ones((1, 1)), np.zeros(1), False), (ALL_TENORS,), np.ones(1))


def quoted_rate_moves(curve: AbstractDiscount) -> RateMoves:
    """Each par rate rises by 1, if the curve has any."""
    if not isinstance(curve, ParCurve):
        return zero_rate_move(curve)
    count = curve.times.size
    rates = Rates(curve, np.asarray(curve.times), np.asarray(curve.par_slopes()), np.zeros(count), False)
    return RateMoves(rates, curve.instruments.tenors, np.ones(count))


def rate_moves_between(before: AbstractDiscount, after: AbstractDiscount) -> RateMoves:
    """The moves of the par rates if both curves have the same ones, and else one move from curve to curve."""
    if isinstance(before, ParCurve) and isinstance(after, ParCurve):
        old, new = before.instruments, after.instruments
        if (old.tenors, old.convention) == (new.tenors, new.convention):
            return quoted_rate_moves(before)._replace(sizes=np.asarray(after.par_rates) - np.asarray(before.par_rates))
    kinks = np.union1d(before.kink_times(), after.kink_times())
    knots = np.append(kinks[(kinks > 0) & (kinks < MAX_YEARS)], MAX_YEARS)
    move = np.asarray(after.integrated_rate(jnp.asarray(knots)) - before.integrated_rate(jnp.asarray(knots)))
    return RateMoves(Rates(before, knots, move[None], np.zeros(1), knots.size > 1), (ALL_TENORS,), np.ones(1))


class Direction:
    """Which derivatives a valuation takes. Those of order 2 are the slopes of those of order 1 along a path.

    On this path every name's spread rises by 1, and nothing else moves. A P&L has a path of its own.
    """

    per_spread = True
    """Whether a quote that is an upfront is differentiated in its quoted spread, so that all deltas add up."""

    def __init__(self, directory: Directory, order: int, *, recovery_by_name: bool = False):
        self.directory, self.order, self.recovery_by_name = directory, order, recovery_by_name
        self.spreads = np.ones(directory.market.spreads.shape)

    def rate_moves(self, currency: Currency) -> RateMoves:
        curve = self.directory.discount(currency)
        return quoted_rate_moves(curve) if self.order else zero_rate_move(curve)

    def quote_moves(self, portfolio: str, quotes: Any) -> Float[np.ndarray, " quotes"] | None:
        """How each of a portfolio's quotes moves on the path; None if its marks stay instead."""
        return None
