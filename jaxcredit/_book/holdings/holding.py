"""What every type of trade gives a book."""

import abc
import datetime
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Int

from ..._market.swap_dates import INDEX_ROLL, Coupons, coupon_periods, standard_maturity
from ..._models.pools.pool import members_of
from ..marking.directory import NOBODY, Currency, Directory, Membership
from ..marking.keys import CurveKey
from ..marking.marked import MarkedMarket
from ..marking.marks import Marks
from ..trades import Trade
from .contracts import AbstractContract, Inputs, Item, Levels


def coupons_between(today: datetime.date, until: datetime.date, maturity: datetime.date, coupons: Coupons) -> float:
    """The year fraction of the coupons that a swap's value holds today and no longer holds on a later day."""

    def left(day: datetime.date) -> int:
        return sum(period.days for period in coupon_periods(day, maturity, coupons)) if day <= maturity else 0

    return (left(today) - left(until)) / 360


class Holding(abc.ABC):
    """A contract on one day, and the places of the book's trades that differ in nothing but their notional.

    Tenors count from `since`. Building one raises if the trade does not suit the market.
    """

    couples_names: ClassVar[bool] = False
    """Whether a name's delta depends on the other names."""

    members: Membership | None = None
    currency: Currency
    rows: Int[np.ndarray, " names"]
    maturity: datetime.date

    def __init__(self, trade: Trade, directory: Directory):
        self.trade, self.directory, self.today = trade, directory, directory.market.today
        self.trades: list[int] = []

    @property
    def is_running(self) -> bool:
        return self.maturity >= self.today

    @property
    def live(self) -> np.ndarray:
        return self.rows != NOBODY

    @property
    def coupons(self) -> Coupons:
        return Coupons(self.directory.calendar(self.currency))

    @abc.abstractmethod
    def item(self, marked: MarkedMarket) -> Item:
        """The contract and its inputs on a market of this day. It raises if a mark that it needs has failed."""

    def cash(self, until: datetime.date) -> float:
        """What a unit receives, in coupons and principal, as its value moves from today to a later day."""
        paid = coupons_between(self.today, until, self.maturity, self.coupons)
        return -self.trade.coupon * paid * self.outstanding()

    def outstanding(self) -> float:
        """The share of the notional that still pays a coupon."""
        return 1.0

    def volatility_slopes(self, marked: MarkedMarket) -> dict[tuple[str, str], float]:
        """The slope of the contract's volatility in each of the market's quotes, by its reference and label."""
        return {}


class NameHolding(Holding):
    """A trade on one name."""

    def __init__(self, trade: Trade, directory: Directory, since: datetime.date):
        super().__init__(trade, directory)
        self.maturity = self.maturity_from(since)
        row, self.currency = directory.curve(CurveKey(trade.reference, trade.seniority, trade.clause, trade.currency))
        self.rows = np.array([row])

    def maturity_from(self, since: datetime.date) -> datetime.date:
        return standard_maturity(since, self.trade.maturity)[0]

    def name_item(self, contract: AbstractContract, marked: MarkedMarket, volatility: float = 0.0) -> Item:
        inputs = Inputs.at_rest(Levels(volatility=volatility), marked.market.recovery[self.rows[0]], np.ones(1), True)
        return Item(contract, inputs, self.rows, self.currency)


class PortfolioHolding(Holding):
    """A trade on a portfolio."""

    members: Membership

    def __init__(self, trade: Trade, directory: Directory, since: datetime.date):
        super().__init__(trade, directory)
        self.members = directory.membership(trade.reference, trade.currency)
        self.currency, self.rows = self.members.currency, self.members.rows
        self.portfolio = directory.portfolio(trade.reference)
        self.maturity = self.maturity_from(since)

    def maturity_from(self, since: datetime.date) -> datetime.date:
        return standard_maturity(since, self.trade.maturity, self.portfolio.roll or INDEX_ROLL)[0]

    def portfolio_item(
        self,
        contract: AbstractContract,
        marked: MarkedMarket,
        model: Any,
        *,
        strikes: tuple[float, ...] = (),
        together: bool = False,
        volatility: float = 0.0,
    ) -> Item:
        """`model` is a pool or holds one, and has a base correlation at each of the `strikes`."""
        marks: Marks = marked.marks(self.members)
        marks.check_index(self.maturity)
        count = len(marks.exponents)
        weights = np.vstack([np.eye(count, len(marks.all)), *(marks.weights(k, self.maturity) for k in strikes)])
        exponents, rho = np.split(weights @ marks.values, [count])
        pool = members_of(getattr(model, "pool", model))
        levels = Levels(exponents, np.clip(rho, 0, 1), volatility, self.trade.coupon)
        inputs = Inputs.at_rest(
            levels, pool.recovery, self.live.astype(float), together, model, marks.intervals(marked.directory)
        )
        return Item(contract, inputs, self.rows, self.currency, weights)
