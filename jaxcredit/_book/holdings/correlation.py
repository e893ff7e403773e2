"""A tranche and a basket."""

import datetime
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.errors import InputError
from ..._core.trees import replaced
from ..._instruments.portfolio.basket import KthToDefault
from ..._instruments.portfolio.planned_tranche import PlannedTranche
from ..._instruments.portfolio.strikes import Layout, known_layout
from ..._instruments.portfolio.write_down import written_down
from ..._market.convention import STANDARD
from ..._market.hazard import FlatHazard
from ..._market.swap_dates import standard_maturity
from ..._models.copulas.base_correlation import BaseCorrelation
from ..._models.copulas.one_factor import OneFactor
from ..._models.loss.amounts import WIDEST, reachable
from ..._models.pools.engine import LossPlan
from ..._models.pools.pool import Pool
from ..._risk.tranche_default import value_on_default
from ..marking.directory import NOBODY, Directory
from ..marking.marked import MarkedMarket
from ..padding import POOL_PIECES, padded_schedule
from ..trades import Trade
from .contracts import (
    AbstractContract,
    Item,
    MarketPoint,
    also_defaulted,
    for_each_default,
    present_value,
    value_less_settlement,
)
from .holding import PortfolioHolding

_BASKET_NAMES = 10  # baskets are filled up to a multiple of this, to share programs
_JUNIOR = 0.35  # the recursion of all tranches below this strike has one size
BOTH_STRIKES = Layout((0, 1), (2, 3), doubtful=False)
_OUT_OF_REACH = known_layout(np.ones(2), 0.0)


class _Correlated(PortfolioHolding):
    couples_names = True

    def __init__(self, trade: Trade, directory: Directory, since: datetime.date):
        super().__init__(trade, directory, since)
        if self.portfolio.rho is None and self.portfolio.tranches is None:
            raise InputError(f"the portfolio {trade.reference!r} has no correlation and no tranche quotes")

    def moves_together(self, marked: MarkedMarket) -> bool:
        """Equal recoveries that stay equal keep the recursion to a count of defaults, which is far cheaper."""
        recoveries = marked.market.recovery[self.rows[self.live]]
        return not marked.direction.recovery_by_name and not np.ptp(recoveries)


@final
class TrancheContract(AbstractContract):
    """Its model is a `OneFactor` whose correlation is replaced by the tranche's two base correlations.

    A book prices its tranches together, in `valuation/tranches.py`. These methods price one alone.
    """

    tranche: PlannedTranche
    is_quote: float = 0.0

    def _model(self, point: MarketPoint) -> BaseCorrelation:
        attach, detach = self.tranche.attach, self.tranche.detach
        strikes = jnp.stack([jnp.where(attach > 0, attach, detach / 2), detach])
        return BaseCorrelation(point.filled(point.model.pool), point.model.law, strikes, point.levels.rho)

    def value(self, point: MarketPoint) -> Float[Array, ""]:
        legs = self.tranche.legs(self._model(point), point.discount)
        return value_less_settlement(legs, point.levels, jnp.asarray(self.is_quote))

    def on_default(self, point: MarketPoint) -> Float[Array, " names"]:
        model = self._model(point)
        return for_each_default(lambda hit: value_on_default(self.tranche, model, point.discount, hit), point)


class TrancheHolding(_Correlated):
    _latest: TrancheContract | None = None

    @property
    def strikes(self) -> tuple[float, float]:
        assert self.trade.attach is not None and self.trade.detach is not None
        return self.trade.attach, self.trade.detach

    def item(self, marked: MarkedMarket) -> Item:
        together = self.moves_together(marked)
        model = marked.factor_model(self.members, by_name=not together)
        # The strikes 0 and 1 need no correlation, and must not fail with one.
        needed = [strike for strike in self.strikes if 0 < strike < 1]
        contract = self._contract(self._plan(marked, model, together))
        if not needed:
            item = self.portfolio_item(contract, marked, model, together=together)
            return _with_idle_correlations(item)
        return self.portfolio_item(contract, marked, model, strikes=(needed[0], needed[-1]), together=together)

    def _plan(self, marked: MarkedMarket, model: OneFactor, together: bool) -> LossPlan:
        """Size the recursion for a class of tranches and not for this one, so that a class shares a program."""
        attach, detach = self.strikes
        ceiling, most_recovered = (one.realised + one.most for one in marked.amounts(model).values())
        top = max((strike for strike in self.strikes if reachable(strike, ceiling)), default=0.0)
        quoted = [quote.detach for quote in self.portfolio.tranches or () if reachable(quote.detach, ceiling)]
        # The first class is the one that the correlations were implied on, so that a quote comes back exactly.
        reach = next((reach for reach in (max(quoted, default=0.0), _JUNIOR) if 0 < reach >= top), 1.0)
        reach = min(reach, ceiling * (1 - 1e-9))
        # A thin tranche may need another method.
        strikes = (reach, max(reach - detach + attach, 0.0)) if detach - attach < WIDEST else (reach,)
        amortises = bool(reachable(1 - detach, most_recovered))
        moving = marked.order and not together and self.portfolio.recovery_range is None
        return marked.plan(model, strikes, amortises, "moving" if moving else "fixed")

    def _contract(self, plan: LossPlan) -> TrancheContract:
        """Scenarios nearly always keep the plan, and then share the contract."""
        contract = self._latest  # read once, since scenarios run side by side
        if contract is None or contract.tranche.plan != plan:
            self._latest = contract = TrancheContract(self._tranche(plan))
        return contract

    def _tranche(self, plan: LossPlan) -> PlannedTranche:
        terms: list[Any] = [np.array(number) for number in (*self.strikes, self.trade.coupon)]
        return PlannedTranche(
            attach=terms[0],
            detach=terms[1],
            coupon=terms[2],
            convention=STANDARD,
            schedule=padded_schedule(self.today, self.maturity, self.coupons, POOL_PIECES),
            plan=plan,
            loss_layout=BOTH_STRIKES,
            recovery_layout=BOTH_STRIKES if plan.recovery else _OUT_OF_REACH,
        )

    def written_down(self, directory: Directory) -> tuple[float, float]:
        realised = self.realised(directory)
        lost, repaid = written_down(*self.strikes, *realised) if any(realised) else (0.0, 0.0)
        return float(lost), float(repaid)


def _with_idle_correlations(item: Item) -> Item:
    """The tranche from 0 to 1 is the index: any correlations do."""
    inputs, weights = item.inputs, item.mark_weights
    levels, path = inputs.levels._replace(rho=np.full(2, 0.5)), inputs.path._replace(rho=np.zeros(2))
    return item._replace(
        inputs=replaced(inputs, levels=levels, path=path), mark_weights=np.pad(weights, ((0, 2), (0, 0)))
    )


@final
class _BasketContract(AbstractContract):
    basket: KthToDefault

    def _model(self, point: MarketPoint) -> OneFactor:
        return replaced(point.model, pool=point.filled(point.model.pool), rho=point.levels.rho[0])

    def value(self, point: MarketPoint) -> Float[Array, ""]:
        return present_value(self.basket, self._model(point), point.discount)

    def on_default(self, point: MarketPoint) -> Float[Array, " names"]:
        basket, model = self.basket, self._model(point)
        rest = replaced(basket, k=jnp.maximum(basket.k - 1, 1))

        def value(hit: Bool[Array, " names"]) -> Float[Array, ""]:
            pool, loss = also_defaulted(point.filled(point.model.pool), hit)
            later = present_value(rest, replaced(model, pool=pool), point.discount)
            return jnp.where(basket.k == 1, pool.size * loss - basket.coupon * basket.schedule.accrued, later)

        return for_each_default(value, point)


class BasketHolding(_Correlated):
    def __init__(self, trade: Trade, directory: Directory, since: datetime.date):
        super().__init__(trade, directory, since)
        portfolio, names = self.portfolio, self.rows.size
        if portfolio.rho is None or portfolio.rho.size > 1:
            raise InputError(f"a basket needs one correlation, but {trade.reference!r} has a base correlation curve")
        if portfolio.recovery_range is not None:
            raise InputError(f"a basket needs fixed recoveries, but {trade.reference!r} has a recovery_range")
        assert trade.k is not None
        if not len(portfolio.defaulted) < trade.k <= names:
            raise InputError(
                f"k is {trade.k}, but {trade.reference!r} has {names} names, "
                f"of which {len(portfolio.defaulted)} have defaulted"
            )
        self.rank = trade.k - len(portfolio.defaulted)
        self.rows = np.pad(self.rows, (0, -names % _BASKET_NAMES), constant_values=NOBODY)

    def maturity_from(self, since: datetime.date) -> datetime.date:
        """A basket rolls as its names do."""
        return standard_maturity(since, self.trade.maturity, self.portfolio.roll)[0]

    def item(self, marked: MarkedMarket) -> Item:
        live, together, sizes = self.live, self.moves_together(marked), self.portfolio.notionals
        recovery = marked.market.recovery[np.where(live, self.rows, self.rows.max())]
        if sizes is not None:
            sizes = np.pad(sizes, (0, live.size - sizes.size), constant_values=sizes.mean())
        curves = FlatHazard(np.zeros(live.size))
        pool = Pool(curves, recovery=recovery[0] if together else recovery, notionals=sizes, defaulted=~live)
        schedule = padded_schedule(self.today, self.maturity, self.coupons, POOL_PIECES)
        contract = _BasketContract(KthToDefault(self.rank, schedule, coupon=self.trade.coupon))
        model = OneFactor(pool, self.portfolio.law, 0.0)
        return self.portfolio_item(contract, marked, model, strikes=(1.0,), together=together)
