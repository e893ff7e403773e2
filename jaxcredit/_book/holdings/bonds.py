"""A dated bond."""

import datetime
import functools
from typing import final

from jaxtyping import Array, Float

from ..._core.errors import InputError
from ..._core.trees import replaced
from ..._instruments.swaps.bond import Bond, standard_bond
from ..._market.dates import add_months, as_date, tenor_months
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule
from ..marking.directory import Directory
from ..marking.marked import MarkedMarket
from ..padding import NAME_PIECES
from ..trades import Trade
from .contracts import AbstractContract, Item, MarketPoint, present_value
from .holding import NameHolding


@final
class BondContract(AbstractContract):
    """`spread` is added to every zero rate, so that a bond with a market price is worth it."""

    bond: Bond
    spread: float

    def value(self, point: MarketPoint) -> Float[Array, ""]:
        discount: AbstractDiscount = point.discount.shifted(self.spread)
        return present_value(replaced(self.bond, recovery=point.recovery), point.curve, discount)

    def on_default(self, point: MarketPoint) -> Float[Array, " names"]:
        return point.recovery[None]


class BondHolding(NameHolding):
    spread = 0.0
    """The layout sets it for a bond that has a price."""

    def __init__(self, trade: Trade, directory: Directory, since: datetime.date):
        super().__init__(trade, directory, since)
        self._on(since)  # which checks the terms

    def maturity_from(self, since: datetime.date) -> datetime.date:
        """A bond's tenor counts from today, and not to a roll date."""
        given = self.trade.maturity
        months = tenor_months(given) if isinstance(given, str) else None
        maturity = as_date("maturity", given) if months is None else add_months(since, months)
        if maturity < since:
            raise InputError(f"it matured on {maturity}, before the trade date, {since}")
        return maturity

    def _on(self, day: datetime.date) -> Bond:
        trade = self.trade
        return standard_bond(
            day,
            self.maturity,
            coupon=trade.coupon,
            frequency=trade.frequency or 2,
            day_count=trade.day_count or "ACT/ACT",
            start=trade.start,
            first_coupon=trade.first_coupon,
        )

    @functools.cached_property
    def bond(self) -> Bond:
        bond = self._on(self.today)
        schedule: Schedule = bond.schedule.padded(NAME_PIECES)
        return replaced(bond, schedule=schedule)

    def item(self, marked: MarkedMarket) -> Item:
        return self.name_item(BondContract(self.bond, self.spread), marked)

    def cash(self, until: datetime.date) -> float:
        def promised(bond: Bond) -> float:
            return 1 + self.trade.coupon * float(bond.schedule.fraction.sum())

        return promised(self.bond) - (promised(self._on(until)) if until <= self.maturity else 0.0)
