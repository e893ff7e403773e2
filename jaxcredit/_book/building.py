"""From a trade and a market to a contract and its inputs."""

import datetime
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.trees import replaced
from .._instruments.options.option import CDSOption, IndexOption
from .._instruments.portfolio.basket import KthToDefault
from .._instruments.portfolio.tranche import Tranche
from .._instruments.swaps.bond import Bond
from .._instruments.swaps.cds import CDS
from .._instruments.swaps.index import CDSIndex
from .._market.dates import years_between
from .._market.hazard import FlatHazard
from .._models.copulas.base_correlation import BaseCorrelation
from .._models.copulas.one_factor import OneFactor
from .._models.pools.loss_units import reachable
from .._models.pools.pool import Pool
from .contracts import (
    AbstractContract,
    BasketContract,
    BondContract,
    IndexOptionContract,
    Inputs,
    NameOptionContract,
    TrancheContract,
)
from .curves import Direction, padded_schedule
from .market import Market, Portfolio
from .trades import Trade

_NAME_PIECES = (48, 144, 432)
_POOL_PIECES = (24, 48, 144, 432)
_BASKET_NAMES = 10
_JUNIOR = 0.35
NOBODY = -1
"""The row of a member that has defaulted, or that only fills a basket up."""


def name_row(market: Market, name: str) -> int:
    if name not in market._rows:
        raise InputError(f"the market has no quotes for {name!r}")
    return market._rows[name]


def portfolio_of(market: Market, name: str) -> Portfolio:
    if name not in market.portfolios:
        raise InputError(f"the market has no portfolio {name!r}")
    return market.portfolios[name]


def member_rows(market: Market, portfolio: Portfolio) -> np.ndarray:
    return np.array([NOBODY if name in portfolio.defaulted else name_row(market, name) for name in portfolio.names])


def contract_of(trade: Trade, maturity: datetime.date, market: Market) -> tuple[AbstractContract, np.ndarray]:
    """The contract of a trade that has not ended, and the market's rows of its names."""
    today = market.today
    if trade.type == "bond":
        bond = Bond(years_between(today, maturity), coupon=trade.coupon, frequency=trade.frequency or 2)
        return BondContract(replaced(bond, schedule=bond.schedule.padded(_NAME_PIECES))), np.array(
            [name_row(market, trade.reference)]
        )
    if isinstance(trade.expiry, datetime.date):
        if trade.reference not in market.volatility and trade.volatility is None:
            raise InputError(f"neither the trade nor the market has a volatility for {trade.reference!r}")
        if trade.expiry >= maturity:
            raise InputError(f"its expiry, {trade.expiry}, is not before its maturity, {maturity}")
        schedule = padded_schedule(today, maturity, _NAME_PIECES)
        terms: Any = max(years_between(today, trade.expiry), 0.0), trade.strike
        side: Any = trade.type
        if trade.reference not in market.portfolios:
            return NameOptionContract(CDSOption(CDS(schedule), *terms, side=side)), np.array(
                [name_row(market, trade.reference)]
            )
        option = IndexOption(CDSIndex(schedule, coupon=trade.coupon), *terms, side=side)
        return IndexOptionContract(option), member_rows(market, market.portfolios[trade.reference])
    portfolio, schedule = portfolio_of(market, trade.reference), padded_schedule(today, maturity, _POOL_PIECES)
    members = member_rows(market, portfolio)
    if portfolio.rho is None:
        raise InputError(f"the portfolio {trade.reference!r} has no correlation")
    if trade.k is None:
        assert trade.attach is not None and trade.detach is not None
        return TrancheContract(Tranche(trade.attach, trade.detach, schedule, coupon=trade.coupon)), members
    if portfolio.rho.size > 1:
        raise InputError(f"a basket needs one correlation, but {trade.reference!r} has a base correlation curve")
    if not len(portfolio.defaulted) < trade.k <= len(members):
        raise InputError(
            f"k is {trade.k}, but {trade.reference!r} has {len(members)} names, "
            f"of which {len(portfolio.defaulted)} have defaulted"
        )
    basket = KthToDefault(trade.k - len(portfolio.defaulted), schedule, coupon=trade.coupon)
    return BasketContract(basket), np.pad(members, (0, -len(members) % _BASKET_NAMES), constant_values=NOBODY)


class InputMaker:
    """The inputs of contracts on one market. `moving` says that they will be differentiated."""

    def __init__(self, market: Market, direction: Direction, *, moving: bool):
        self._market, self._direction, self._moving = market, direction, moving
        self._made: dict[Any, Any] = {}

    def __call__(self, trade: Trade, contract: AbstractContract, members: np.ndarray) -> tuple[AbstractContract, Any]:
        market, direction, name = self._market, self._direction, trade.reference
        if isinstance(contract, BondContract | NameOptionContract):
            inputs: Any = Inputs(market.recovery[members[0]], direction.recovery[members[0]])
        else:
            if (key := (name, type(contract))) not in self._made:
                self._made[key] = self._pooled(name, members, contract)
            inputs = self._made[key]
        if trade.expiry is not None:
            level = trade.volatility or market.volatility[name]
            inputs = replaced(inputs, volatility=np.array([level, direction.volatility(name, bool(trade.volatility))]))
        return self._planned(name, contract, inputs) if isinstance(contract, TrancheContract) else (contract, inputs)

    def _pooled(self, name: str, members: np.ndarray, contract: AbstractContract) -> Inputs:
        portfolio, live, is_basket = (
            self._market.portfolios[name],
            members != NOBODY,
            isinstance(contract, BasketContract),
        )
        recovery: Any = self._market.recovery[members]
        move: Any = self._direction.recovery[members] * live
        if is_basket:
            recovery[~live], move[~live] = recovery[live][0], move[live][0]
        else:
            recovery[~live] = [portfolio.defaulted[one] for one in portfolio.names if one in portfolio.defaulted]
        if np.ptp(recovery) == 0 == np.ptp(move):
            recovery, move = recovery[0], move[0]
        sizes = portfolio.notionals
        sizes = None if sizes is None else np.pad(sizes, (0, len(members) - len(sizes)), constant_values=sizes.mean())
        pool = Pool(FlatHazard(np.zeros(len(members))), recovery=recovery, notionals=sizes, defaulted=~live)
        if isinstance(contract, IndexOptionContract):
            return Inputs(recovery, move, pool)
        assert portfolio.rho is not None
        rho_move: Any = self._direction.rho(name) * np.ones(portfolio.rho.size)
        if is_basket:
            return Inputs(recovery, move, OneFactor(pool, portfolio.law, portfolio.rho[0]), rho_move[0])
        curve = BaseCorrelation(
            pool, portfolio.law, [1.0] if portfolio.strikes is None else portfolio.strikes, portfolio.rho
        )
        return Inputs(recovery, move, curve, rho_move)

    def _planned(self, name: str, contract: TrancheContract, inputs: Inputs) -> tuple[TrancheContract, Inputs]:
        """Size the recursion for a class of tranches and not for this one, so that a class shares a program."""
        tranche, pool = contract.instrument, inputs.model.pool
        strikes = np.array([tranche.attach, tranche.detach])
        junior = not (reachable(strikes, pool._ceiling("loss")) & (strikes > _JUNIOR)).any()
        if (key := (name, junior)) not in self._made:
            planned = pool._planned("loss", _JUNIOR if junior else None)._planned("recovery", None)
            if self._moving and (pool.recovery.ndim or pool.notionals is not None):
                planned = planned._with_moving_amounts()
            self._made[key] = replaced(inputs, model=replaced(inputs.model, pool=planned))
        amortises = bool((reachable(1 - strikes, pool._ceiling("recovery")) & (strikes < 1)).any())
        return TrancheContract(tranche._for_any_strikes(amortises=amortises)), self._made[key]
