"""Markets derived from another: with quotes moved, or on a later day."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._calibration.curves.quotes import converted
from ..._calibration.curves.rates import ParCurve
from ..._core.checks import checked, checked_recovery, common_shape, one_of
from ..._core.errors import InputError
from ..._core.trees import replaced
from ..._instruments.swaps.cds import CDS
from ..._market.discount import AbstractDiscount
from ..._market.schedule import standard_schedule
from ..._market.volatility import VolatilitySurface
from .directory import Directory
from .market import Held, Market, Volatility, checked_fx, checked_volatility
from .portfolio import Portfolio


def _held(origin: Market, moved_index: Any = (), moved_tranches: Any = (), rho: float = 0.0) -> Held | None:
    portfolios = origin.portfolios
    exponents = tuple(name for name in portfolios if portfolios[name].index and name not in moved_index)
    correlations = tuple(name for name in portfolios if portfolios[name].tranches and name not in moved_tranches)
    return Held(origin, exponents, correlations, rho) if exponents or correlations else None


def on_day(market: Market, day: datetime.date, *, hold_marks: bool) -> Market:
    """The same quotes of the same contracts on a later day."""
    held = _held(market) if hold_marks else market.held
    return replaced(market, today=day, quoted_on=market.quoted_on or market.today, held=held)


@dataclasses.dataclass(frozen=True)
class Shift:
    """The arguments of `Market.shifted`."""

    spread: Any
    scale: Any
    upfront: Any
    rate: Any
    recovery: Any
    rho: float
    volatility: Any
    index: Mapping[str, Any] | None
    tranches: Mapping[str, Any] | None
    fx: Mapping[str, float] | None
    hold: str

    def applied(self, market: Market) -> Market:
        one_of("hold", self.hold, ("marks", "quotes"))
        rho = float(checked("rho", self.rho, max_ndim=0))
        index, tranches, portfolios = self.index or {}, self.tranches or {}, market.portfolios
        _check_keys("index", index, [name for name in portfolios if portfolios[name].index])
        _check_keys("tranches", tranches, [name for name in portfolios if portfolios[name].tranches])
        _check_keys("fx", self.fx or {}, market.fx or {})
        marked_again = [
            name for name in portfolios if portfolios[name].tranches and (self.hold == "quotes" or name in tranches)
        ]
        if rho and marked_again:
            raise InputError(f"rho cannot move the correlations of {marked_again[0]!r}, which its tranche quotes set")
        return replaced(
            market,
            spreads=self._quotes(market),
            discount=self._discount(market),
            recovery=np.asarray(checked_recovery(_raised("recovery", market.recovery, self.recovery))),
            portfolios={name: self._portfolio(name, portfolio, rho) for name, portfolio in portfolios.items()},
            volatility=self._volatility(market),
            fx=checked_fx(
                {code: rate * (self.fx or {}).get(code, 1) for code, rate in (market.fx or {}).items()}, market.currency
            ),
            held=_held(market, index, tranches, rho) if self.hold == "marks" else None,
        )

    def _quotes(self, market: Market) -> np.ndarray:
        shape = market.spreads.shape
        moves = (
            checked("scale", self.scale, at_least=0),
            checked("spread", self.spread),
            checked("upfront", self.upfront),
        )
        if common_shape(spreads=shape, scale=moves[0].shape, spread=moves[1].shape, upfront=moves[2].shape) != shape:
            raise InputError("spread, scale and upfront must broadcast to names by tenors")
        scale, spread, upfront = (np.broadcast_to(move, shape) for move in moves)
        is_upfront = np.zeros(shape, bool) if market.kind is None else market.kind == "upfront"
        if upfront.any() and not is_upfront.any():
            raise InputError("upfront moves the quotes that are upfronts, and this market has none")
        moved = np.where(is_upfront, market.spreads, np.maximum(market.spreads * scale + spread, 0.0))
        if (through_spread := is_upfront & ((scale != 1) | (spread != 0))).any():
            moved = np.where(through_spread, _upfronts_after(market, is_upfront, scale, spread), moved)
        return moved + upfront * is_upfront

    def _discount(self, market: Market) -> Any:
        by_currency = isinstance(self.rate, Mapping)
        curves = market.discount if isinstance(market.discount, dict) else {market.currency: market.discount}
        _check_keys("rate", self.rate if by_currency else {}, curves)
        moved = {
            code: _raised_rates(curve, self.rate.get(code, 0.0) if by_currency else self.rate)
            for code, curve in curves.items()
        }
        return moved if isinstance(market.discount, dict) else moved[market.currency]

    def _portfolio(self, name: str, portfolio: Portfolio, rho: float) -> Portfolio:
        changes: dict[str, Any] = {} if portfolio.rho is None else {"rho": np.clip(portfolio.rho + rho, 0, 1)}
        for field in ("index", "tranches"):
            quotes, given = getattr(portfolio, field), getattr(self, field) or {}
            if name in given:
                moves = _raised(f"the {field} move of {name}", np.zeros(len(quotes)), given[name])
                changes[field] = tuple(quote.shifted(move) for quote, move in zip(quotes, moves.tolist(), strict=True))
        return replaced(portfolio, **changes)

    def _volatility(self, market: Market) -> dict[str, Volatility]:
        given = self.volatility
        moves = given if isinstance(given, Mapping) else dict.fromkeys(market.volatility, given)
        _check_keys("volatility", moves, market.volatility)
        return {
            name: _raised_volatility(name, level, moves.get(name, 0.0)) for name, level in market.volatility.items()
        }


def _check_keys(what: str, moves: Mapping[str, Any], known: Any) -> None:
    if not isinstance(moves, Mapping):
        raise InputError(f"{what} must be a dictionary of moves by name, got {type(moves).__name__}")
    for key in moves:
        if key not in known:
            raise InputError(
                f"{what} cannot move {key!r}; the market has it for {', '.join(map(str, known)) or 'nothing'}"
            )


def _raised(what: str, values: Any, move: Any) -> np.ndarray:
    change = np.asarray(checked(what, move))
    if common_shape(quotes=np.shape(values), move=change.shape, hint=f"check {what}") != np.shape(values):
        raise InputError(f"{what} has shape {change.shape}, which is more than the {np.shape(values)} that it moves")
    return np.asarray(values) + change


def _raised_rates(curve: AbstractDiscount, move: Any) -> AbstractDiscount:
    if not isinstance(curve, ParCurve):
        return curve.shifted(move)
    return curve.with_par_rates(_raised("rate", curve.par_rates, move)) if np.any(move) else curve


def _raised_volatility(name: str, level: Volatility, move: Any) -> Volatility:
    if not isinstance(level, VolatilitySurface):
        return checked_volatility(name, float(_raised(f"the volatility move of {name}", level, move)))
    table = _raised(f"the volatility move of {name}", level.volatilities, move)
    return VolatilitySurface(level.expiries, level.strikes, table, strike_kind=level.strike_kind, kind=level.kind)


def _upfronts_after(market: Market, is_upfront: np.ndarray, scale: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The upfronts once their quoted spreads have moved. One that has no quoted spread stays, and fails as before."""
    directory, moved = Directory(market), market.spreads.copy()
    assert market.coupon is not None
    currencies = np.array([one or directory.home for one in market.currencies or [None] * len(moved)], object)
    priced = market.discount if isinstance(market.discount, dict) else [directory.home]
    for currency in priced:
        schedule = standard_schedule(market.today, directory.pillars, None, directory.calendar(currency))
        cds = CDS(schedule, coupon=market.coupon[:, None], recovery=market.recovery[:, None])
        discount = directory.discount(currency)
        before = converted(cds, discount, np.where(is_upfront, market.spreads, 0.0), False).quoted_spread
        after = converted(cds, discount, np.maximum(np.asarray(before) * scale + spread, 0.0), True).clean_upfront
        moved = np.where((currencies == currency)[:, None] & np.isfinite(after), after, moved)
    return moved
