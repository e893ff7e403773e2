"""What every type of trade gives a book."""

import abc
import datetime
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Int

from ..._market.dates import DAY
from ..._market.swap_dates import INDEX_ROLL, Coupons, coupon_periods, standard_maturity
from ..marking.directory import NOBODY, Currency, Directory, Membership
from ..marking.keys import CurveKey
from ..marking.marked import MarkedMarket
from ..marking.marks import Marks
from ..trades import Trade
from .contracts import AbstractContract, ContractInputs, Item, Levels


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

    def settlement(self, later: Directory) -> float:
        """What a unit receives for the defaults that a later market has and today's has not."""
        return 0.0

    def follow(self, earlier: "Holding") -> None:  # noqa: B027
        """Take over whatever the same trade on an earlier market has fixed."""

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
        inputs = ContractInputs.at_rest(
            Levels(volatility=volatility), marked.market.recovery[self.rows[0]], np.ones(1), True
        )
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

    def realised(self, directory: Directory) -> tuple[float, float]:
        """The shares of the portfolio that defaults have lost and recovered, on this market or another."""
        defaulted = directory.market.portfolios.get(self.members.name, self.portfolio).defaulted
        sizes = np.ones(len(self.portfolio.names)) if self.portfolio.notionals is None else self.portfolio.notionals
        gone = [
            (size, defaulted[name])
            for name, size in zip(self.portfolio.names, sizes / sizes.sum(), strict=True)
            if name in defaulted
        ]
        return sum(size * (1 - rate) for size, rate in gone), sum(size * rate for size, rate in gone)

    def written_down(self, directory: Directory) -> tuple[float, float]:
        """The shares of the trade's notional that those defaults have cost the seller, and have paid off."""
        return 0.0, 0.0

    def outstanding(self) -> float:
        return max(1 - sum(self.written_down(self.directory)), 0.0)

    def settlement(self, later: Directory) -> float:
        """The defaults are taken to fall on the later day, so the notional that they end accrues until then."""
        lost, repaid = np.subtract(self.written_down(later), self.written_down(self.directory))
        day = later.market.today
        if day > self.maturity or not (lost or repaid):
            return 0.0
        accrued = (day + DAY - coupon_periods(day, self.maturity, self.coupons)[0].start).days / 360
        return float(lost - self.trade.coupon * accrued * (lost + repaid))

    def note_coupon(self) -> None:
        """A coupon that is left out is 100 bp, which is far off for a high-yield index."""
        quoted = sorted({quote.coupon for quote in self.portfolio.index or ()})
        if quoted and self.trade.coupon not in quoted:
            self.directory.note(
                f"a {self.trade.type} on {self.members.name} has a coupon of {1e4 * self.trade.coupon:g} bp, "
                f"but that index is quoted on {1e4 * quoted[0]:g} bp; check it"
            )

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
        weights = np.array([*np.eye(count, len(marks.all)), *(marks.weights(k, self.maturity) for k in strikes)])
        weights = weights.reshape(count + len(strikes), len(marks.all))
        values, recovery = weights @ marks.values, getattr(model, "pool", model).recovery
        levels = Levels(values[:count], values[count:].clip(0, 1), volatility, self.trade.coupon)
        inputs = ContractInputs.at_rest(
            levels, recovery, self.live.astype(float), together, model, marks.intervals(marked.directory)
        )
        return Item(contract, inputs, self.rows, self.currency, weights)
