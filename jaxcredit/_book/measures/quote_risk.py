"""Risk to the market's own quotes: each moves alone, with the others held and everything marked again."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..marking.quotes import quote_label
from ..valuation.bond_figures import bonds_of
from ..valuation.valuation import Valuation
from .tables import BASIS_POINT, POINT

_ROUNDING = 1e-13  # of the notional: less than this is what is left of risks that cancel
_MOVES = {"spread": (BASIS_POINT, "1 bp"), "upfront": (POINT, "1 point"), "price": (POINT, "1 point of price")}


class QuoteName(NamedTuple):
    """Which quote: its `kind`, whose it is, which of theirs, and the `move` that a risk is for."""

    kind: str
    reference: str
    quote: str
    move: str


class QuoteRisk(NamedTuple):
    """Entry k is the gain of trade `trades[k]` when the quote `names[quotes[k]]` makes its move."""

    names: list[QuoteName]
    trades: Int[np.ndarray, " entries"]
    quotes: Int[np.ndarray, " entries"]
    gains: Float[np.ndarray, " entries"]


class _Collector:
    def __init__(self, valuation: Valuation):
        self.valuation, self.layout, self.marked = valuation, valuation.layout, valuation.marked
        self.places: dict[QuoteName, int] = {}
        # A bond that is marked to its own price has no risk to any other quote.
        self.priced_bonds = [bond for bond in bonds_of(self.layout) if bond.trade.price and bond.maturity > bond.today]
        self.on_curves = valuation.good.copy()
        for bond in self.priced_bonds:
            self.on_curves[bond.trades] = False

    def place(self, *name: Any) -> int:
        return self.places.setdefault(QuoteName(*name), len(self.places))

    def names(self) -> Iterator[tuple[Any, Any, Any]]:
        layout, market, labels = self.layout, self.marked.market, self.marked.directory.labels
        forms = (
            np.full(market.spreads.shape, "spread")
            if market.kind is None
            else np.where(market.kind == "upfront", "upfront", "spread")
        )
        places = np.array(
            [
                [
                    self.place("name", label, str(tenor), _MOVES[form][1])
                    for tenor, form in zip(market.tenors, row, strict=True)
                ]
                for label, row in zip(labels, forms.tolist(), strict=True)
            ]
        )
        for currency, units in self.marked.quote_units.items():
            own = self.on_curves & (layout.currency_codes == layout.currencies.index(currency))
            (pairs,) = np.nonzero(own[layout.pair_trades])
            rows, moves = layout.pair_rows[pairs], np.where(forms == "upfront", POINT, BASIS_POINT) / units
            yield (
                layout.pair_trades[pairs, None],
                places[rows],
                self.valuation.quote_slopes.quotes[pairs, 0] * moves[rows],
            )

    def portfolios(self) -> Iterator[tuple[Any, Any, Any]]:
        for place, unit in self.valuation.quote_units.items():
            holding = self.layout.holdings[place]
            assert holding.members is not None
            remarking = self.valuation.remarking(holding.members)
            for k, mark in zip(remarking.solved, remarking.quoted, strict=True):
                size, words = _MOVES[mark.quote.form]
                quote = self.place(
                    "index" if mark.strike is None else "tranche", holding.members.name, quote_label(mark.quote), words
                )
                yield holding.trades, quote, self.valuation.sizes[holding.trades] * unit.mark_quotes[0, k] * size

    def rates(self) -> Iterator[tuple[Any, Any, Any]]:
        for currency, moves in self.marked.rate_moves.items():
            (trades,) = np.nonzero(
                self.on_curves & (self.layout.currency_codes == self.layout.currencies.index(currency))
            )
            quotes = np.array([self.place("rate", currency or "", tenor, "1 bp") for tenor in moves.tenors])
            yield (
                trades[:, None],
                quotes[None],
                self.valuation.quote_slopes.rates[trades, 0, : quotes.size] * BASIS_POINT,
            )

    def volatilities(self) -> Iterator[tuple[Any, Any, Any]]:
        for _, holding in self.valuation.holdings():
            vegas = self.valuation.slopes.volatility[holding.trades, 0] * POINT
            for (reference, label), slope in holding.volatility_slopes(self.marked).items():
                yield holding.trades, self.place("volatility", reference, label, "0.01"), vegas * slope

    def bonds(self) -> Iterator[tuple[Any, Any, Any]]:
        for bond in self.priced_bonds:
            label = f"{100 * bond.trade.coupon:g}% {bond.maturity}"
            quote = self.place("bond", self.marked.directory.labels[bond.rows[0]], label, _MOVES["price"][1])
            yield bond.trades, quote, (self.valuation.sizes * self.valuation.good)[bond.trades] * POINT


def quote_risk(valuation: Valuation) -> QuoteRisk:
    """The entries that are more than rounding, by trade and then by quote."""
    found = _Collector(valuation)
    parts = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for source in (found.names, found.portfolios, found.rates, found.volatilities, found.bonds):
        for part in source():
            trades, quotes, gains = np.broadcast_arrays(*part)
            real = np.abs(gains) > _ROUNDING * np.abs(valuation.sizes[trades])
            parts.append((trades[real], quotes[real], gains[real]))
    trades, quotes, gains = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((quotes, trades))
    return QuoteRisk(list(found.places), trades[order], quotes[order], gains[order])
