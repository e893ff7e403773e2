"""The compiled programs that turn a portfolio's base tranches into the values and slopes of its tranches.

They differentiate each cell's local expansion, and so hold no loss distribution.
"""

from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.compilation import compiled
from ..._core.trees import replaced
from ..._instruments.portfolio.planned_tranche import PlannedTranche
from ..._models.loss.amounts import SIDES, Side
from ..._models.pools.engine import UNPLANNED, Engine
from ..._models.pools.members import Members
from ..._models.pools.pool import members_of
from ..._risk.tranche_default import settlement
from ..holdings.contracts import ContractInputs, MarketPoint, value_less_settlement
from ..marking.curves import Curves, to_order
from ..marking.moves import Rates
from .base_tranches import Moves
from .programs import Variables, at_market, point_at


class Maturity(NamedTuple):
    """What the tranches of one portfolio and one maturity share. The terms and levels here stand in for their own."""

    tranche: PlannedTranche
    inputs: ContractInputs
    curves: Curves
    rates: Rates


class Terms(NamedTuple):
    """One tranche. Its levels, and their moves on the path, are its two correlations, its coupon and its upfront.

    `cells` are by side and by lower and upper strike, and are of no use where the strike is `beyond` all amounts.
    """

    attach: Float[Array | np.ndarray, ""]
    detach: Float[Array | np.ndarray, ""]
    is_quote: Float[Array | np.ndarray, ""]
    levels: Float[Array | np.ndarray, " 4"]
    path: Float[Array | np.ndarray, " 4"]
    beyond: Bool[Array | np.ndarray, "2 2"]
    cells: Float[Array | np.ndarray, "2 2 n orders columns"]


class _Members(Engine):
    """The names of a portfolio, each with a chance `struck` of defaulting at once. It suffices to choose dates."""

    members: Members

    def __init__(self, point: MarketPoint, struck: Float[Array, " names"], is_dense: bool):
        super().__init__(None, UNPLANNED)
        self.members = members_of(point.filled(point.model.pool))
        self.struck, self._is_dense = struck, is_dense

    def expected(self, t: Float[Array, "*times"], side: Side) -> Float[Array, "*times"]:
        amounts = self.members.amounts(side)
        at_once = amounts.by_name * self.struck
        later = (amounts.by_name - at_once) @ self.members.probabilities(t.ravel())
        return (amounts.realised + at_once.sum() + later).reshape(t.shape)

    def is_cheap_in_time(self) -> bool:
        return self._is_dense

    def kink_times(self) -> Float[Array, " n"]:
        return self.members.curves.kink_times()


@final
class _Expanded(_Members):
    """The engine of one tranche, at the dates and strikes of its cells."""

    def __init__(self, point: MarketPoint, struck: Array, is_dense: bool, terms: Terms, distance: Array):
        super().__init__(point, struck, is_dense)
        self._rho, self._terms, self._distance = point.levels.rho, terms, distance

    def capped_today(self, strikes: Float[Array, " 2"], side: Side) -> Float[Array, " 2"]:
        amounts = self.members.amounts(side)
        before = jnp.minimum(amounts.realised, strikes)
        after = jnp.minimum(amounts.realised + amounts.by_name[:, None], strikes[None])
        return before + self.struck @ jax.lax.stop_gradient(after - before[None])

    def capped(self, t: Float[Array, " n"], strikes: Float[Array, " 2"], side: Side) -> Float[Array, "n 2"]:
        cells: Any = self._terms.cells[SIDES.index(side)]
        values = cells[:, :, 0, 0]
        if cells.shape[-1] > 1:
            # Recoveries eat the structure from the top, so their lower strike belongs to the detachment.
            rhos = self._rho if side == "loss" else self._rho[::-1]

            def moved(p: Float[Array, " names"], rho: Float[Array, ""]) -> Float[Array, " moves"]:
                moves = Moves(p, self.members.recovery, rho, self.struck).flat()
                return moves - jax.lax.stop_gradient(moves)

            moves = jax.vmap(jax.vmap(moved, (1, None)), (None, 0))(self.members.probabilities(t), rhos)
            values += ((cells[:, :, 0, 1:] + self._distance * cells[:, :, -1, 1:]) * moves).sum(axis=-1)
        return jnp.where(self._terms.beyond[SIDES.index(side)][:, None], self.expected(t, side)[None], values).T


@compiled
def dates(shared: Maturity, is_dense: bool, order: int) -> tuple[Float[Array, " n"], Float[Array, "n orders names"]]:
    """The dates that the tranches need, and the names' default probabilities there."""
    tranche, inputs, curves, rates = shared

    def at(distance: Float[Array, ""]) -> tuple[Array, Array]:
        point = point_at(inputs, curves, rates, at_market(inputs, curves, rates), distance)
        engine = _Members(point, jnp.zeros(inputs.live.size), is_dense)
        times = tranche.sampler(engine, point.discount).times
        return times, engine.members.probabilities(times)

    times, probabilities = to_order(at, order)
    return times[0], probabilities.transpose(2, 0, 1)


@compiled
def tranche_values(task: tuple[Maturity, Terms], is_dense: bool, order: int) -> tuple[Array, Any, Any]:
    """Each tranche's value and, from order 1, its slopes and its value just after each name alone has defaulted."""
    (shared, curves, rates), names = task[0][1:], task[0].inputs.live.size

    def one(terms: Terms) -> tuple[Array, Any, Any]:
        levels, path = (
            stand_in._replace(rho=own[:2], coupon=own[2], upfront=own[3])
            for stand_in, own in ((shared.levels, terms.levels), (shared.path, terms.path))
        )
        inputs = replaced(shared, levels=levels, path=path)
        tranche = replaced(task[0].tranche, attach=terms.attach, detach=terms.detach, coupon=levels.coupon)
        at, zero = at_market(inputs, curves, rates), jnp.zeros(())

        def value(at: Variables, struck: Float[Array, " names"], distance: Float[Array, ""]) -> Float[Array, ""]:
            point = point_at(inputs, curves, rates, at, distance)
            legs = tranche.audited_by(_Expanded(point, struck, is_dense, terms, distance), point.discount)[0]
            return value_less_settlement(legs, point.levels, jnp.asarray(terms.is_quote))

        if not order:
            return value(at, jnp.zeros(names), zero)[None], None, None
        with_slopes = jax.value_and_grad(value, (0, 1))
        values, (slopes, jumps) = to_order(lambda distance: with_slopes(at, jnp.zeros(names), distance), order)
        members = members_of(replaced(inputs.model.pool, recovery=inputs.recovery))
        paid = settlement(tranche, members, *(members.amounts(side).by_name for side in SIDES))
        return values, slopes, values[0] + jumps[0] + paid

    return jax.vmap(one)(task[1])
