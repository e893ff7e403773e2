"""An option on a CDS, and one on an index."""

import datetime
from typing import Any, NamedTuple, final

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.errors import InputError
from ..._core.trees import replaced
from ..._instruments.options.option import CDSOption, IndexOption
from ..._instruments.swaps.cds import CDS
from ..._instruments.swaps.index import CDSIndex
from ..._market.dates import as_date, years_between
from ..._market.volatility import Underlying, VolatilitySurface, interpolated
from ..._models.pools.pool import Pool
from ..._models.spreads.spread_models import Black, Pedersen
from ..marking.directory import Directory
from ..marking.marked import MarkedMarket
from ..marking.market import Market
from ..marking.marks import quote_recovery
from ..padding import NAME_PIECES, padded_schedule
from ..spellings import spellings
from ..trades import Trade
from .contracts import AbstractContract, Item, MarketPoint, also_defaulted, for_each_default, present_value
from .holding import Holding, NameHolding, PortfolioHolding


class QuotedVolatility(NamedTuple):
    """An option's volatility, what has it, and its slope in each of the market's quotes."""

    level: float
    underlying: Underlying
    slopes: dict[tuple[str, str], float]


class _Option(Holding):
    """What options on a name and on an index share."""

    def check_dates(self, since: datetime.date) -> None:
        if self.expiry < since:
            raise InputError(f"it expired on {self.expiry}")
        if self.expiry >= self.maturity:
            raise InputError(f"its expiry, {self.expiry}, is not before its maturity, {self.maturity}")

    @property
    def expiry(self) -> datetime.date:
        return as_date("expiry", self.trade.expiry or "")

    def terms(self) -> tuple[float, Any]:
        """The years to expiry and the strike. An option that has expired since its tenor was set is at its payoff."""
        return max(years_between(self.today, self.expiry), 0.0), self.trade.strike or self.trade.strike_price

    def references(self) -> tuple[str, ...]:
        """The keys under which a market may hold the option's volatility, the closest first."""
        return spellings(self.trade.reference)

    def volatility(self, market: Market) -> QuotedVolatility:
        trade = self.trade
        if own := trade.volatility or trade.price_volatility:
            return QuotedVolatility(own, "spread" if trade.volatility else "price", {})
        reference = next((key for key in self.references() if key in market.volatility), None)
        if reference is None:
            raise InputError(f"neither the trade nor the market has a volatility for {trade.reference!r}")
        quoted = market.volatility[reference]
        if not isinstance(quoted, VolatilitySurface):
            return QuotedVolatility(quoted, "spread", {(reference, ""): 1.0})
        strike_kind = "spread" if trade.strike else "price"
        if strike_kind != quoted.strike_kind:
            raise InputError(
                f"its strike is a {strike_kind}, but the volatility surface of {reference!r} is by {quoted.strike_kind}"
            )
        level, slopes = interpolated(quoted, min(self.today, self.expiry), self.expiry, self.terms()[1])
        labels = {
            (reference, surface_label(quoted, row, column)): slopes[row, column] for row, column in np.argwhere(slopes)
        }
        return QuotedVolatility(level, quoted.kind, labels)

    def volatility_slopes(self, marked: MarkedMarket) -> dict[tuple[str, str], float]:
        return self.volatility(marked.market).slopes

    def cash(self, until: datetime.date) -> float:
        return 0.0


def surface_label(surface: VolatilitySurface, row: int, column: int) -> str:
    strike = surface.strikes[column]
    return f"{surface.expiries[row]} " + (
        f"{1e4 * strike:g} bp" if surface.strike_kind == "spread" else f"{100 * strike:g}"
    )


@final
class _NameOptionContract(AbstractContract):
    option: CDSOption
    collects_loss: float
    """1 for a payer that does not knock out."""

    def value(self, point: MarketPoint) -> Float[Array, ""]:
        option = replaced(self.option, swap=replaced(self.option.swap, recovery=point.recovery))
        return present_value(option, Black(point.curve, point.levels.volatility), point.discount)

    def on_default(self, point: MarketPoint) -> Float[Array, " names"]:
        return (self.collects_loss * (1 - point.recovery) * point.discount.factor(self.option.expiry))[None]


class NameOptionHolding(NameHolding, _Option):
    def __init__(self, trade: Trade, directory: Directory, since: datetime.date):
        super().__init__(trade, directory, since)
        self.check_dates(since)
        for term in ("strike_price", "factor"):
            if getattr(trade, term) is not None:
                raise InputError(f"{term} is for an option on an index, and {trade.reference!r} is no portfolio")

    def references(self) -> tuple[str, ...]:
        row = self.rows[0]
        return self.directory.labels[row], *spellings(self.directory.market.names[row]), *super().references()

    def item(self, marked: MarkedMarket) -> Item:
        volatility = self.volatility(marked.market)
        if volatility.underlying == "price":
            raise InputError("an option on one name needs a spread volatility, and not a price volatility")
        side: Any = self.trade.type
        knock_out = self.trade.knock_out is None or bool(self.trade.knock_out)
        cds = CDS(padded_schedule(self.today, self.maturity, self.coupons, NAME_PIECES))
        option = CDSOption(cds, *self.terms(), side=side, knock_out=knock_out)
        contract = _NameOptionContract(option, float(side == "payer" and not knock_out))
        return self.name_item(contract, marked, volatility.level)


@final
class _IndexOptionContract(AbstractContract):
    """Unless its recovery is fixed, the strike's flat curve has the mean recovery of the portfolio."""

    option: IndexOption
    underlying: Underlying = eqx.field(static=True)
    integrates: bool = eqx.field(static=True)
    fixed_recovery: bool = eqx.field(static=True)

    def _value(self, option: IndexOption, pool: Pool, point: MarketPoint) -> Float[Array, ""]:
        if not self.fixed_recovery:
            option = replaced(option, swap=replaced(option.swap, recovery=pool.recovery.mean()))
        volatility = point.levels.volatility
        model = Pedersen(pool, volatility) if self.integrates else Black(pool, volatility, underlying=self.underlying)
        return present_value(option, model, point.discount)

    def value(self, point: MarketPoint) -> Float[Array, ""]:
        return self._value(self.option, point.filled(point.model), point)

    def on_default(self, point: MarketPoint) -> Float[Array, " names"]:
        option, before = self.option, point.filled(point.model)
        factor = before.factor if option.factor is None else option.factor

        def value(hit: Bool[Array, " names"]) -> Float[Array, ""]:
            pool, loss = also_defaulted(before, hit)
            return self._value(replaced(option, factor=factor, realised_loss=option.realised_loss + loss), pool, point)

        return for_each_default(value, point)


class IndexOptionHolding(PortfolioHolding, _Option):
    couples_names = True

    def __init__(self, trade: Trade, directory: Directory, since: datetime.date):
        super().__init__(trade, directory, since)
        self.check_dates(since)
        if trade.knock_out:
            raise InputError("an option on an index does not knock out")
        self.note_coupon()
        self.factor, self.realised_loss = trade.factor, trade.realised_loss or 0.0

    def follow(self, earlier: Holding) -> None:
        """Defaults since the earlier market are settled on exercise."""
        before, now = self.realised(earlier.directory), self.realised(self.directory)
        if now != before:
            self.factor = self.factor or 1 - sum(before)
            self.realised_loss = max(self.realised_loss + now[0] - before[0], 0.0)

    def item(self, marked: MarkedMarket) -> Item:
        trade, volatility, recovery = self.trade, self.volatility(marked.market), quote_recovery(self.portfolio)
        side: Any = trade.type
        schedule = padded_schedule(self.today, self.maturity, self.coupons, NAME_PIECES)
        option = IndexOption(
            CDSIndex(schedule, coupon=trade.coupon, recovery=recovery or 0.0),
            *self.terms(),
            side=side,
            strike_type="spread" if trade.strike else "price",
            factor=self.factor,
            realised_loss=self.realised_loss,
        )
        integrates = self.portfolio.option_model == "pedersen" and volatility.underlying == "spread"
        contract = _IndexOptionContract(option, volatility.underlying, integrates, recovery is not None)
        pool = marked.pool(self.members, by_name=True)
        return self.portfolio_item(contract, marked, pool, volatility=volatility.level)


def option_holding(trade: Trade, directory: Directory, since: datetime.date) -> Holding:
    on_index = any(name in directory.market.portfolios for name in spellings(trade.reference))
    return (IndexOptionHolding if on_index else NameOptionHolding)(trade, directory, since)
