"""The equations of base correlation, solved one tranche after another from the bottom."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import nan_where_invalid
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._instruments.instrument import Legs
from ..._instruments.portfolio.loss_dates import Sampler
from ..._instruments.portfolio.planned_tranche import PlannedTranche
from ..._instruments.portfolio.write_down import WriteDown, tranche_legs
from ..._market.discount import AbstractDiscount
from ..._models.copulas.base_correlation import BaseCorrelation, CurveEngine
from ..._models.loss.amounts import thinnest_tranches
from ..._models.pools.model import engine_of
from ..._numerics.derivative_rules import Change, frozen, implicit
from ..._numerics.solvers.secant import falling_root

_FIRST_GUESS = 0.4
Base = Float[Array, "2 samples"]
"""The expected loss of a tranche [0, strike], and its expected write-down by recoveries, as shares of the pool."""


def mispricing(legs: Legs, coupon: Array, quote: Array) -> Array:
    """The upfront by which the model exceeds the quote. Unlike a spread, it has no pole."""
    running = coupon == 0
    return legs.upfront(jnp.where(running, quote, coupon)) - jnp.where(running, 0.0, quote)


class _Inputs(NamedTuple):
    curve: BaseCorrelation
    tranches: PlannedTranche
    quotes: Float[Array, " n"]
    discount: AbstractDiscount


class _Quoted(NamedTuple):
    attach: Array
    detach: Array
    coupon: Array
    quote: Array


class _Structure:
    """Prices the tranches of one capital structure from base tranches."""

    def __init__(self, inputs: _Inputs):
        curve, tranches, quotes, discount = inputs
        self.tranches, self.discount = tranches, discount
        self.engine = cast(CurveEngine, engine_of(curve, tranches.plan))
        self.sampler = Sampler(self.engine, tranches.schedule, tranches.convention, discount)
        self.recovered = self.sampler.sample(curve.expected_recovery, curve.expected_recovery(0.0))
        self.quoted = _Quoted(*map(jnp.atleast_1d, (tranches.attach, tranches.detach, tranches.coupon, quotes)))

    def base(self, strike: Float[Array, ""], rho: Float[Array, ""]) -> Base:
        width = thinnest_tranches(jnp.append(strike, self.quoted.detach))[0]
        engine, sample = self.engine.at(rho, width), self.sampler.sample
        lost_today = jnp.minimum(engine.expected(jnp.zeros(()), "loss"), strike)
        lost = sample(lambda t: engine.capped(t, strike, "loss"), lost_today)
        above = self.recovered
        if self.tranches.recovery_layout.picks:
            above = sample(lambda t: engine.capped(t, 1 - strike, "recovery"), jnp.minimum(above[0], 1 - strike))
        return jnp.stack([lost, self.recovered - above])

    def error(self, difference: Base, quoted: _Quoted) -> Float[Array, ""]:
        """The mispricing of a tranche, from the difference of its two bases."""
        expected = WriteDown(*(difference / (quoted.detach - quoted.attach)))
        legs = tranche_legs(self.tranches, expected, self.sampler, self.discount)
        return mispricing(jax.tree.map(lambda x: x.ravel()[0], legs), quoted.coupon, quoted.quote)

    def errors(self, rhos: Float[Array, " n"]) -> Float[Array, " n"]:
        bases = jax.lax.map(lambda point: self.base(*point), (self.quoted.detach, rhos))
        return jax.vmap(self.error)(jnp.diff(bases, axis=0, prepend=0.0), self.quoted)

    def search(self) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
        """Each tranche's correlation, and the fall in its expected loss."""

        def solve(lower: tuple[Array, Base], quoted: _Quoted) -> tuple[tuple[Array, Base], tuple[Array, Array]]:
            guess, below = lower

            def error(rho: Float[Array, ""]) -> tuple[Float[Array, ""], Base]:
                base = self.base(quoted.detach, rho)
                return self.error(base - below, quoted), base

            rho, base = falling_root(error, guess, below)
            lost = (base - below)[0] / (quoted.detach - quoted.attach)
            return (rho, base), (rho, self.sampler.fall(lost).ravel()[0])

        start = jnp.full((), _FIRST_GUESS, float), jnp.zeros((2, self.recovered.size))
        return jax.lax.scan(solve, start, self.quoted)[1]


def _slope(rhos: Float[Array, " n"], inputs: _Inputs, change: Change) -> Float[Array, " n"]:
    """A tranche's error depends on its own correlation and the one below, so two tangents give the Jacobian."""
    known, is_odd = jnp.nan_to_num(rhos, nan=0.5), np.arange(rhos.size) % 2
    errors = _Structure(inputs).errors
    by_even, by_odd = jax.vmap(lambda seed: jax.jvp(errors, (known,), (seed,))[1])(np.eye(2)[:, is_odd])
    by_own, by_lower = jnp.where(is_odd, by_odd, by_even), jnp.where(is_odd, by_even, by_odd)
    pushes = change(lambda moved: _Structure(moved).errors(known))

    def substitute(lower_move: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        own, lower, push = row
        move = -(push + lower * lower_move) / own
        return move, move

    moves = jax.lax.scan(substitute, jnp.zeros(()), (by_own, by_lower, pushes))[1]
    return nan_where_invalid(moves, ~jnp.isnan(rhos))


@within_domains
@compiled
def solve_correlations(
    curve: BaseCorrelation, tranches: PlannedTranche, quotes: Float[Array, "*batch n"], discount: AbstractDiscount
) -> tuple[Float[Array, "*batch n"], Float[Array, "*batch n"]]:
    """The correlations, NaN from the first quote out of reach on; and the fall in each tranche's expected loss."""

    def solve(row: Float[Array, " n"]) -> tuple[Array, Array]:
        inputs = _Inputs(curve, tranches, row, discount)
        rhos, falls = _Structure(frozen(inputs)).search()
        return implicit(rhos, inputs, _slope), falls

    rhos, falls = jax.lax.map(solve, quotes.reshape(-1, quotes.shape[-1]))
    follows = jnp.abs(jnp.ravel(tranches.attach) - jnp.pad(jnp.ravel(tranches.detach), (1, 0))[:-1]) < 1e-6
    return nan_where_invalid(rhos, follows.all()).reshape(quotes.shape), falls.reshape(quotes.shape)
