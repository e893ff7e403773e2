"""A market with the curves and marks that one valuation needs, each worked out when it is first asked for."""

from typing import Any

import numpy as np
from jaxtyping import Float

from ..._models.copulas.one_factor import OneFactor
from ..._models.loss.amounts import SIDES, Side
from ..._models.loss.planning import Variation
from ..._models.pools.engine import LossPlan
from ..._models.pools.model import engine_of
from ..._models.pools.pool import Pool, members_of
from .curves import Curves, expanded_curves
from .directory import Currency, Directory, Membership
from .marks import Marks, marks_of, pool_of
from .moves import Direction, RateMoves


class MarkedMarket:
    def __init__(self, direction: Direction):
        self.direction, self.order = direction, direction.order
        self.directory: Directory = direction.directory
        self.market = direction.directory.market
        self.rate_moves: dict[Currency, RateMoves] = {}
        self.curves: dict[Currency, Curves] = {}
        self.quote_units: dict[Currency, Float[np.ndarray, "names tenors"]] = {}
        self._pools: dict[tuple[str, Currency, bool], Pool] = {}
        self._models: dict[tuple[str, Currency, bool], OneFactor] = {}
        self._amounts: dict[int, dict[Side, Any]] = {}
        self._plans: dict[Any, LossPlan] = {}
        self.base_tranches: dict[Any, Any] = {}
        """What is known of each portfolio's base tranches; its trades, its quotes and their jumps all share it."""

    def expand(self, currency: Currency) -> None:
        """Fill in the curves and the rate moves of one currency."""
        if currency not in self.curves:
            direction = self.direction
            self.rate_moves[currency] = moves = direction.rate_moves(currency)
            self.curves[currency], self.quote_units[currency] = expanded_curves(
                self.directory, currency, moves.rates, direction.spreads, self.order, direction.per_spread
            )

    def without_slopes(self) -> "MarkedMarket":
        """The same curves, for programs that take no derivative."""
        plain = MarkedMarket(Direction(self.directory, 0))
        plain.curves = {currency: curves.plain() for currency, curves in self.curves.items()}
        plain.rate_moves = {currency: plain.direction.rate_moves(currency) for currency in self.curves}
        return plain

    def with_recovery_by_name(self) -> "MarkedMarket":
        """The same curves to order 1, for pools in which each name's recovery moves alone."""
        apart = MarkedMarket(Direction(self.directory, 1, recovery_by_name=True))
        apart.curves = {currency: Curves(one.jets[:, :1], one.times) for currency, one in self.curves.items()}
        apart.rate_moves = self.rate_moves
        return apart

    def marks(self, members: Membership) -> Marks:
        return marks_of(self.directory, members)

    def pool(self, members: Membership, *, by_name: bool) -> Pool:
        key = members.name, members.currency, by_name
        if key not in self._pools:
            self._pools[key] = pool_of(self.directory, members, by_name=by_name)
        return self._pools[key]

    def factor_model(self, members: Membership, *, by_name: bool) -> OneFactor:
        """The portfolio's law on its `pool`, at a correlation that stands in."""
        key = members.name, members.currency, by_name
        if key not in self._models:
            law = self.directory.portfolio(members.name).law
            self._models[key] = model = OneFactor(self.pool(members, by_name=by_name), law, 0.0)
            known = members_of(model.pool)
            self._amounts[id(model)] = {side: known.known_amounts(side) for side in SIDES}
        return self._models[key]

    def amounts(self, model: OneFactor) -> dict[Side, Any]:
        """The `Amounts` of a `factor_model`, as NumPy arrays."""
        return self._amounts[id(model)]

    def plan(self, model: OneFactor, strikes: tuple[float, ...], amortises: bool, variation: Variation) -> LossPlan:
        """The plan of a `factor_model` for losses up to the strikes, and for any recovery if a tranche `amortises`."""
        key = id(model), strikes, amortises, variation
        if key not in self._plans:
            sides: Any = {"loss": np.array(strikes)} | ({"recovery": np.full(1, np.nan)} if amortises else {})
            self._plans[key] = engine_of(model).planned(sides, variation)
        return self._plans[key]
