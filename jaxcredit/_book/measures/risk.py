"""The value and sensitivities of a book."""

import functools
from collections.abc import Sequence
from typing import Literal

import numpy as np
from jaxtyping import Float

from ..._core.checks import of_type, one_of
from ..._core.errors import InputError
from ..._core.table import Table
from ..._market.dates import DAY
from ..marking.market import Market
from ..marking.moves import Direction
from ..trades import Book
from ..valuation.bond_figures import mark_bonds
from ..valuation.layout import BookLayout
from ..valuation.slopes import summed
from ..valuation.valuation import Valuation
from .marks import bond_table, correlation_table, mark_notes, marks_table
from .quote_risk import QuoteName, QuoteRisk, quote_risk
from .tables import BASIS_POINT, POINT, failure_table, money_table, rows_table, trade_labels

Measure = Literal["delta", "gamma", "jump_to_default", "theta", "cross_gamma", "recovery_by_name"]
MEASURES: tuple[Measure, ...] = ("delta", "gamma", "jump_to_default", "theta", "cross_gamma", "recovery_by_name")
USUAL_MEASURES = MEASURES[:4]
_ORDERS = ("cs01", "gamma")


class BookRisk:
    """Results in the reporting currency, as tables that convert with `.to_pandas()`.

    - `trades`: a row a trade. `total` is the sum of each of its measures.
    - `exposures`: a row for each trade and each of its names, with a column a tenor. `names` sums them by name,
      and `cs01` is that as an array.
    - `quotes`: a row for each trade and each quote that it has risk to. `by_quote` sums them over the trades.
    - `rates`: `ir01` by currency and tenor. `correlations`: `correlation01` by trade and strike.
    - `marks`: the portfolios' quotes, each with its exponent or correlation. `bonds`: prices, yields and spreads.
    - `cross_gamma`: a row for each pair of names, if that measure was asked for.
    - `failures`: the row, id and reason of each trade that was not priced. It is in no other table.
    - `notes`: what was assumed, and the quotes that are not matched.
    """

    failures: Table
    cross_gamma: Table | None

    def __init__(self, book: Book, market: Market, measures: Sequence[Measure], /):
        self._layout = layout = BookLayout(book, market)
        mark_bonds(layout)
        order = 2 if "gamma" in measures else int("delta" in measures or "recovery_by_name" in measures)
        self._valuation = valuation = Valuation(layout, Direction(layout.directory, order))
        self._has_jumps = "jump_to_default" in measures
        self._by_trade_extras: dict[str, np.ndarray] = {}
        self._recovery: np.ndarray | None = None
        if self._has_jumps:
            valuation.add_jumps()
        if "theta" in measures:
            self._by_trade_extras["theta"], faults = valuation.carried(market.today + DAY, hold_marks=True)
            valuation.add_faults(faults)
        if "recovery_by_name" in measures:
            self._recovery = valuation.recovery_by_name()
        self.cross_gamma = self._cross_gamma() if "cross_gamma" in measures else None
        self._good, self._kept = valuation.good, valuation.good[layout.pair_trades]
        self.failures = failure_table(layout.failures(valuation.faults))

    def _cross_gamma(self) -> Table:
        (by_trade, pairs), labels = self._valuation.cross_gammas(), self._layout.directory.labels
        self._by_trade_extras["cross_gamma"] = by_trade * BASIS_POINT**2
        rows = [(labels[a], labels[b], pairs[a, b] * BASIS_POINT**2) for a, b in sorted(pairs) if a < b]
        return rows_table(("name", "other", "cross_gamma"), rows, "Cross-gamma between names", cross_gamma=",.4f")

    def _need_deltas(self, what: str) -> Valuation:
        if not self._valuation.order:
            raise AttributeError(f"{what} needs the measure 'delta'")
        return self._valuation

    @functools.cached_property
    def _by_pair(self) -> dict[str, np.ndarray]:
        valuation, columns = self._valuation, {}
        for order, measure in enumerate(_ORDERS[: valuation.order]):
            buckets = valuation.slopes.quotes[self._kept, order] * BASIS_POINT ** (order + 1)
            columns[measure] = buckets.sum(axis=1)
            for tenor, column in zip(self._layout.market.tenors, buckets.T, strict=True):
                columns[f"{measure}_{tenor}"] = column
        if self._recovery is not None:
            columns["recovery01"] = self._recovery[self._kept] * POINT
        return columns | ({"jump_to_default": valuation.jumps[self._kept]} if self._has_jumps else {})

    @functools.cached_property
    def _by_trade(self) -> dict[str, np.ndarray]:
        valuation, count = self._valuation, self._good.size
        owners, slopes = self._layout.pair_trades[self._kept], valuation.slopes
        others = {
            "recovery01": summed(owners, slopes.recovery[self._kept], count) * POINT,
            "ir01": slopes.rates.sum(axis=2) * BASIS_POINT,
            "correlation01": valuation.correlation_slopes() * POINT,
            "vega": slopes.volatility * POINT,
        }
        columns = {"value": valuation.values}
        for order, measure in enumerate(_ORDERS[: valuation.order]):
            columns[measure] = summed(owners, self._by_pair[measure], count)
            columns |= {"gamma_" * order + name: x[:, order] * BASIS_POINT**order for name, x in others.items()}
        if self._has_jumps:
            jumps, columns["jump_to_default"] = self._by_pair["jump_to_default"], np.zeros(count)
            rising = np.argsort(np.abs(jumps))
            columns["jump_to_default"][owners[rising]] = jumps[rising]  # so each trade keeps its largest
        return {name: column[self._good] for name, column in (columns | self._by_trade_extras).items()}

    @functools.cached_property
    def trades(self) -> Table:
        layout, good = self._layout, self._good
        columns = {**trade_labels(layout, good), "notional": layout.arrays.notionals[good]}
        if len(layout.currencies) > 1:
            columns["local_value"] = (self._valuation.values / self._valuation.fx)[good]
        return money_table(columns | self._by_trade, "Risk by trade")

    @functools.cached_property
    def exposures(self) -> Table:
        layout = self._layout
        trades, rows = layout.pair_trades[self._kept], layout.pair_rows[self._kept]
        columns = {"id": layout.arrays.ids[trades], "name": np.array(layout.directory.labels, object)[rows]}
        order = np.lexsort((rows, trades))
        ordered = {name: column[order] for name, column in (columns | self._by_pair).items()}
        return money_table(ordered, "Risk by trade, name and tenor")

    @functools.cached_property
    def _by_name(self) -> dict[str, np.ndarray]:
        rows, count = self._layout.pair_rows[self._kept], len(self._layout.directory.labels)
        return {name: summed(rows, column, count) for name, column in self._by_pair.items()}

    @functools.cached_property
    def names(self) -> Table:
        return money_table({"name": self._layout.directory.labels, **self._by_name}, "Risk by name and tenor")

    @property
    def cs01(self) -> Float[np.ndarray, "names tenors"]:
        self._need_deltas("cs01")
        return np.stack([self._by_name[f"cs01_{tenor}"] for tenor in self._layout.market.tenors], axis=1)

    @functools.cached_property
    def _quote_risk(self) -> QuoteRisk:
        return quote_risk(self._need_deltas("risk to quotes"))

    def _quote_labels(self, quotes: np.ndarray) -> dict[str, np.ndarray]:
        names = np.array(self._quote_risk.names, object).reshape(-1, len(QuoteName._fields))
        return dict(zip(QuoteName._fields, names[quotes].T, strict=True))

    @functools.cached_property
    def quotes(self) -> Table:
        risk = self._quote_risk
        columns = {"id": self._layout.arrays.ids[risk.trades], **self._quote_labels(risk.quotes), "risk": risk.gains}
        return money_table(columns, "Risk by trade and quote")

    @functools.cached_property
    def by_quote(self) -> Table:
        quotes, places = np.unique(self._quote_risk.quotes, return_inverse=True)
        totals = summed(places, self._quote_risk.gains, quotes.size)
        return money_table({**self._quote_labels(quotes), "risk": totals}, "Risk by quote")

    @functools.cached_property
    def rates(self) -> Table:
        valuation, layout, rows = self._need_deltas("rates"), self._layout, []
        for currency, moves in valuation.marked.rate_moves.items():
            own = self._good & (layout.currency_codes == layout.currencies.index(currency))
            totals = valuation.slopes.rates[own, 0].sum(axis=0) * BASIS_POINT
            rows += [(currency, tenor, total) for tenor, total in zip(moves.tenors, totals.tolist(), strict=False)]
        return rows_table(("currency", "tenor", "ir01"), rows, "Rate risk by tenor")

    @functools.cached_property
    def correlations(self) -> Table:
        return correlation_table(self._need_deltas("correlations"))

    @functools.cached_property
    def marks(self) -> Table:
        return marks_table(self._valuation)

    @functools.cached_property
    def bonds(self) -> Table:
        return bond_table(self._valuation)

    @functools.cached_property
    def notes(self) -> list[str]:
        return [*self._layout.directory.notes, *mark_notes(self._valuation, self.marks)]

    @property
    def total(self) -> dict[str, float]:
        sums = {name: float(column.sum()) for name, column in self._by_trade.items()}
        if self._has_jumps:
            # A default strikes all the curves of a name at once.
            names, places = np.unique(self._layout.market.names, return_inverse=True)
            sums["jump_to_default"] = float(max(summed(places, self._by_name["jump_to_default"], names.size), key=abs))
        return sums

    def __repr__(self) -> str:
        currency = self._layout.directory.home
        title = f"{self._good.sum():,} trades priced, {len(self.failures):,} failed" + f"; in {currency}" * bool(
            currency
        )
        table = money_table({"measure": list(self.total), "total": list(self.total.values())}, title)
        return "\n".join([*(f"Note: {note}" for note in self.notes), repr(table)])


def reporting_currency(risk: BookRisk) -> str | None:
    return risk._layout.directory.home


def valuation_of(risk: BookRisk) -> Valuation:
    """The deltas behind a result. Anything else is refused."""
    of_type("risk", risk, BookRisk, "the result of book_risk")
    if not risk._valuation.order:
        raise InputError("hedging needs the measure 'delta' from book_risk")
    return risk._valuation


def book_risk(book: Book, market: Market, *, measures: Sequence[Measure] = USUAL_MEASURES) -> BookRisk:
    """The dirty value of each trade, and the chosen measures. A bad trade is reported, and the rest are priced.

    - "delta": `cs01` and `ir01` for 1 bp; `recovery01`, `correlation01` and `vega` for 0.01. Each holds the other
      inputs and the portfolios' exponents and correlations, and the CDS quotes are stripped again. It also
      gives the risk to each quote, with the other quotes held and the portfolios marked again.
    - "gamma": the change in each of those columns when every spread rises by 1 bp.
    - "jump_to_default": the gain if a name defaults now; for a trade or the book, that of its largest name.
    - "theta": the gain by tomorrow with the names' quotes and the marks held, coupons included.
    - "cross_gamma": the change in one name's `cs01` for 1 bp of another. It takes a pass for each name
      of each distinct tranche, basket and index option.
    - "recovery_by_name": `recovery01` for each name of each trade. A pool of equal losses must then be
      priced as one of unequal losses, which is slower.
    """
    for measure in [measures] if isinstance(measures, str) else measures:
        one_of("each measure", measure, MEASURES)
    return BookRisk(book, market, measures)
