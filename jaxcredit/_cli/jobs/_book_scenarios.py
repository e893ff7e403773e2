"""The scenarios of a book's config: named shifts, and the moves of past days."""

import datetime
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pydantic

from ..._book.marking.keys import CurveKey
from ..._book.marking.market import Market, curve_keys
from ..._book.marking.quotes import quote_label
from ..._book.spellings import Respelling
from ..._calibration.curves.rates import ParCurve
from ..._core.errors import InputError
from ..._io.readers.quote_kinds import Kind
from ..._io.readers.quotes import Quotes, read_history
from ..._io.tables.cells import Unit
from ..._market.dates import tenor_label
from ..config import Section, nearest
from ..context import Context
from ..sections import FileSection
from ._book_market import Day

Moved = Literal["names", "index", "tranches", "rates"]
_FIELDS = ("index", "tranches")


class ShiftSection(Section):
    """`quotes_bp` moves index and tranche quotes, by labels such as "CDX", "CDX 5Y" or "CDX 5Y 3-7%"."""

    name: str
    names: list[str] | None = None
    spread_bp: float | list[float] = 0.0
    scale: float = 1.0
    rate_bp: float | list[float] | dict[str, float | list[float]] = 0.0
    recovery: float = 0.0
    rho: float = 0.0
    volatility: float | dict[str, float | list[list[float]]] = 0.0
    upfront_pct: float | list[float] = 0.0
    quotes_bp: dict[str, float] = {}
    fx: dict[str, float] | None = None
    hold: Literal["marks", "quotes"] = "marks"

    def _portfolio_moves(self, market: Market) -> dict[str, Any]:
        moves: dict[str, dict[str, np.ndarray]] = {field: {} for field in _FIELDS}
        known = set()
        for name, portfolio in market.portfolios.items():
            for field in _FIELDS:
                labels = [f"{name} {quote_label(quote)}" for quote in getattr(portfolio, field) or ()]
                groups = [[label, name] if field == "index" else [label] for label in labels]
                known |= {key for group in groups for key in group}
                if any(key in self.quotes_bp for group in groups for key in group):
                    moves[field][name] = (
                        np.array([sum(self.quotes_bp.get(key, 0) for key in group) for group in groups]) / 1e4
                    )
        for label in self.quotes_bp.keys() - known:
            raise InputError(f"there is no index or tranche quote {label!r}; {nearest(label, sorted(known)):.300}")
        return moves

    def applied(self, market: Market) -> Market:
        try:
            wanted = list(map(Respelling([*market.names, *market.labels]), self.names or market.names))
            for name in set(wanted) - {*market.names, *market.labels}:
                raise InputError(f"there is no name {name!r}; {nearest(name, market.labels):.300}")
            chosen = np.isin(market.names, wanted) | np.isin(market.labels, wanted)
            rates = self.rate_bp
            return market.shifted(
                spread=np.outer(chosen, self.spread_bp) / 1e4,
                scale=np.where(chosen, self.scale, 1.0)[:, None],
                upfront=np.outer(chosen, self.upfront_pct) / 100,
                rate={code: np.divide(bp, 1e4) for code, bp in rates.items()}
                if isinstance(rates, dict)
                else np.divide(rates, 1e4),
                recovery=chosen * self.recovery,
                rho=self.rho,
                volatility=self.volatility,
                fx=self.fx,
                hold=self.hold,
                **self._portfolio_moves(market),
            )
        except InputError as error:
            raise InputError(f"scenario {self.name!r}: {error}") from None


class HistorySection(FileSection):
    """Each date's moves from the one before are applied to today's quotes.

    `file` holds the names' dated quotes; by default it is that of `[quotes]`. The others in `quotes` come from
    their own files. `moves` is for spreads: upfronts, prices and rates always move by their difference.
    """

    moves: Literal["relative", "absolute"] = "relative"
    quotes: list[Moved] = pydantic.Field(["names"], min_length=1)
    kind: Kind | None = None
    coupon_bp: float | None = pydantic.Field(None, gt=0)
    upfront_unit: Unit | None = None

    def names(self, day: Day, context: Context) -> list[Quotes]:
        if self.file is None:
            return day.quotes.history(context, tiers="keep")
        own: dict[str, Any] = {
            "kind": self.kind,
            "coupon": self.coupon_bp and self.coupon_bp / 1e4,
            "upfront_unit": self.upfront_unit,
        }
        return self.load(context, read_history, tiers="keep", **own)


class ScenariosSection(Section):
    block: pydantic.PositiveInt = 16
    shifts: list[ShiftSection] = []
    history: HistorySection | None = None
    confidence: list[float] = [0.95, 0.99]

    @pydantic.field_validator("confidence")
    @classmethod
    def _levels(cls, levels: list[float]) -> list[float]:
        if not levels or not all(0 < level < 1 for level in levels):
            raise ValueError("must list levels between 0 and 1; write 99% as 0.99")
        return levels


class History:
    """Turns the files of past days into scenarios, and counts the moves that they lack."""

    def __init__(self, terms: HistorySection, day: Day, market: Market, context: Context):
        self.terms, self.market, self.context, self.gaps = terms, market, context, 0
        self.relative, self.source = terms.moves == "relative", terms.file or day.quotes.file
        self.days = terms.names(day, context)
        if len(self.days) < 2:
            raise InputError(f"{self.source} needs at least two dates to give a move")
        wanted = set(terms.quotes)
        self.portfolios = (
            {name: one.history(context) for name, one in day.portfolios.items()} if wanted & set(_FIELDS) else {}
        )
        self.rates = {}
        for code, section in day.discounts.items():
            if "rates" in wanted:
                if section.convention is None:
                    raise InputError("a history of rates needs every curve to come from a file of par rates")
                self.rates[code] = {quotes.date: quotes for quotes in section.history(context)}
        if wanted & set(_FIELDS) and not any(self.portfolios.values()):
            raise InputError("a history of index or tranche quotes needs a portfolio that has them in a dated file")

    def scenarios(self) -> dict[str, Market]:
        scenarios = {}
        for before, after in pairwise(self.days):
            moves = self._names(before, after) if "names" in self.terms.quotes else {}
            for field in set(_FIELDS) & set(self.terms.quotes):
                moves[field] = self._portfolios(field, before.date, after.date)
            if self.rates:
                moves["rate"] = {code: self._rates(code, before.date, after.date) for code in self.rates}
            scenarios[str(after.date)] = self.market.shifted(**moves)
        if self.gaps:
            self.context.note(
                f"the history in {self.source} lacks {self.gaps:,} of the moves of today's quotes; "
                "those quotes stay as they are"
            )
        if later := [quotes.date for quotes in self.days if quotes.date and quotes.date > self.market.today]:
            self.context.note(f"{len(later)} of the historical scenarios are moves of days after {self.market.today}")
        return scenarios

    def _aligned(self, quotes: Quotes) -> tuple[np.ndarray, np.ndarray]:
        """A past day's quotes in the shape of today's, and which of them are upfronts."""
        unstated = [None] * len(quotes.names)
        names = list(map(Respelling(self.market.names), quotes.names))
        keys = map(
            CurveKey, names, quotes.seniority or unstated, quotes.clause or unstated, quotes.currency or unstated
        )
        rows = {key: row for row, key in enumerate(keys)}
        by_name = {name: row for row, name in enumerate(names) if names.count(name) == 1}

        def row_of(key: CurveKey) -> int:
            # A history that states no terms serves each of the name's curves.
            return rows.get(
                key, rows.get(CurveKey(key.name), by_name.get(key.name, -1) if key == CurveKey(key.name) else -1)
            )

        columns = {tenor_label(years): k for k, years in enumerate(quotes.tenors)}
        cells: Any = np.ix_(
            list(map(row_of, curve_keys(self.market))), [columns.get(one, -1) for one in self.market.tenors]
        )
        is_upfront = np.broadcast_to(np.asarray(quotes.kind) == "upfront", quotes.spreads.shape)
        return np.pad(quotes.spreads, (0, 1), constant_values=np.nan)[cells], np.pad(is_upfront, (0, 1))[cells]

    def _names(self, before: Quotes, after: Quotes) -> dict[str, Any]:
        (old, was_upfront), (new, is_upfront), market = self._aligned(before), self._aligned(after), self.market
        spreads = ~was_upfront & ~is_upfront & (old > 0) & (new > 0)
        upfronts = (
            was_upfront & is_upfront & ~np.isnan(new - old) & (market.kind is not None and market.kind == "upfront")
        )
        self.gaps += np.sum(~spreads & ~upfronts & ~np.isnan(market.spreads))
        moves = {"upfront": np.where(upfronts, new - old, 0.0)}
        if self.relative:
            return moves | {"scale": np.where(spreads, new / np.where(spreads, old, 1.0), 1.0)}
        return moves | {"spread": np.where(spreads, new - old, 0.0)}

    def _portfolios(self, field: str, *dates: datetime.date | None) -> dict[str, list[float]]:
        moves: dict[str, list[float]] = {}
        for name, history in self.portfolios.items():
            old, new = ({(quote_label(one), one.form): one.value for one in history.get(date, ())} for date in dates)
            for quote in getattr(self.market.portfolios[name], field) or () if history else ():
                key, move = (quote_label(quote), quote.form), 0.0
                if key not in old or key not in new:
                    self.gaps += 1
                elif self.relative and quote.form == "spread" and old[key] > 0:
                    move = quote.value * (new[key] / old[key] - 1)
                else:
                    move = new[key] - old[key]
                moves.setdefault(name, []).append(move)
        return moves

    def _rates(self, currency: Any, *dates: datetime.date | None) -> np.ndarray:
        curve = self.market.discount[currency] if isinstance(self.market.discount, dict) else self.market.discount
        assert isinstance(curve, ParCurve)
        found = (self.rates[currency].get(date) for date in dates)
        old, new = ({} if one is None else dict(zip(one.tenors, one.values, strict=True)) for one in found)
        moves = np.array([new.get(tenor, np.nan) - old.get(tenor, np.nan) for tenor in curve.instruments.tenors])
        self.gaps += np.isnan(moves).sum()
        return np.nan_to_num(moves)
