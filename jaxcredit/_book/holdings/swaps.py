"""A CDS with coupon dates of its own, and an index."""

import datetime
from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.trees import replaced
from ..._instruments.swaps.cds import CDS, unit_legs
from ..._instruments.swaps.index import CDSIndex
from ..._market.convention import Convention
from ..._market.swap_dates import Coupons, coupon_periods, coupon_terms
from ..._models.pools.pool import members_of
from ..marking.directory import Directory
from ..marking.marked import MarkedMarket
from ..padding import NAME_PIECES, padded_schedule
from ..trades import Trade
from .contracts import AbstractContract, Item, MarketPoint, present_value, value_less_settlement
from .holding import NameHolding, PortfolioHolding


@final
class _CdsContract(AbstractContract):
    cds: CDS

    def value(self, point: MarketPoint) -> Float[Array, ""]:
        return present_value(replaced(self.cds, recovery=point.recovery), point.curve, point.discount)

    def on_default(self, point: MarketPoint) -> Float[Array, " names"]:
        schedule = self.cds.schedule
        has_started = schedule.start < 1.5 / 365  # protection starts with the step-in date
        return ((1 - point.recovery - self.cds.coupon * schedule.accrued) * has_started)[None]


class CdsHolding(NameHolding):
    """Only a bespoke CDS is a holding. Standard ones are priced together, on a grid of names by maturities."""

    def __init__(self, trade: Trade, directory: Directory, since: datetime.date):
        super().__init__(trade, directory, since)
        coupon_periods(since, self.maturity, self.coupons)  # which checks the dates

    @property
    def coupons(self) -> Coupons:
        trade = self.trade
        return coupon_terms(
            self.directory.calendar(self.currency), trade.frequency or 4, trade.start, trade.first_coupon
        )

    def item(self, marked: MarkedMarket) -> Item:
        schedule = padded_schedule(self.today, self.maturity, self.coupons, NAME_PIECES)
        # The dates are in the schedule, so all frequencies can share the convention, and with it a program.
        cds = CDS(schedule, coupon=self.trade.coupon, convention=Convention())
        return self.name_item(_CdsContract(cds), marked)


@final
class _IndexContract(AbstractContract):
    index: CDSIndex
    is_quote: float = 0.0

    def value(self, point: MarketPoint) -> Float[Array, ""]:
        legs = self.index.legs(point.filled(point.model), point.discount)
        return value_less_settlement(legs, point.levels, jnp.asarray(self.is_quote))

    def on_default(self, point: MarketPoint) -> Float[Array, " names"]:
        index, members = self.index, members_of(point.filled(point.model))
        default, annuity = unit_legs(point.curves, index.schedule, index.convention, point.discount)
        losses, premiums = members.amounts("loss").by_name, index.coupon * members.weights * members.live
        own = losses * default - premiums * annuity
        return own.sum() - own + losses - premiums * index.schedule.accrued


class IndexHolding(PortfolioHolding):
    def __init__(self, trade: Trade, directory: Directory, since: datetime.date):
        super().__init__(trade, directory, since)
        self.note_coupon()

    def item(self, marked: MarkedMarket) -> Item:
        schedule = padded_schedule(self.today, self.maturity, self.coupons, NAME_PIECES)
        contract = _IndexContract(CDSIndex(schedule, coupon=self.trade.coupon))
        return self.portfolio_item(contract, marked, marked.pool(self.members, by_name=True))

    def written_down(self, directory: Directory) -> tuple[float, float]:
        return self.realised(directory)
