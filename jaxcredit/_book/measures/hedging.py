"""Hedge notionals that flatten a book."""

import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
from jaxtyping import Float, Int

from ..._core.checks import of_type, one_of
from ..._core.errors import InputError
from ..marking.moves import Direction
from ..marking.quotes import quote_label
from ..trades import Book, Trade
from ..valuation.bond_figures import mark_bonds
from ..valuation.layout import BookLayout
from ..valuation.remarking import quoted_trade
from ..valuation.slopes import summed
from ..valuation.valuation import Valuation
from .marks import marked_portfolios
from .quote_risk import quote_risk
from .risk import BookRisk, valuation_of
from .tables import BASIS_POINT, POINT

Flat = Literal[
    "cs01",
    "name_cs01",
    "parallel_cs01",
    "ir01",
    "recovery01",
    "correlation01",
    "vega",
    "name_quotes",
    "index_quotes",
    "tranche_quotes",
    "rate_quotes",
    "volatility_quotes",
]
_MAX_CELLS = 30_000_000


class _Entries(NamedTuple):
    """Entry k is the risk of trade `trades[k]` in the bucket `labels[buckets[k]]`."""

    labels: Sequence[Hashable]
    trades: Int[np.ndarray, " entries"]
    buckets: Int[np.ndarray, " entries"]
    risks: Float[np.ndarray, " entries"]


def _entries(valuation: Valuation, measure: Flat) -> _Entries:
    layout, slopes, count = valuation.layout, valuation.slopes, valuation.values.size
    if measure.endswith("_quotes"):
        risk = quote_risk(valuation)
        own = np.array([f"{name.kind}_quotes" == measure for name in risk.names], bool)[risk.quotes]
        return _Entries(risk.names, risk.trades[own], risk.quotes[own], risk.gains[own])
    if measure.endswith("cs01"):
        tenors = len(layout.market.tenors)
        cells = np.arange(layout.market.spreads.size).reshape(-1, tenors)
        buckets = {"cs01": cells, "name_cs01": cells // tenors, "parallel_cs01": 0 * cells}[measure]
        trades = np.repeat(layout.pair_trades, tenors)
        return _Entries(
            range(cells.size), trades, buckets[layout.pair_rows].ravel(), slopes.quotes[:, 0].ravel() * BASIS_POINT
        )
    totals = {
        "ir01": slopes.rates[:, 0].sum(axis=1) * BASIS_POINT,
        "recovery01": summed(layout.pair_trades, slopes.recovery[:, 0], count) * POINT,
        "correlation01": valuation.correlation_slopes()[:, 0] * POINT,
        "vega": slopes.volatility[:, 0] * POINT,
    }
    return _Entries([measure], np.arange(count), np.zeros(count, int), totals[measure])


def _system(book: Valuation, hedges: Valuation, flatten: Sequence[Flat]) -> tuple[scipy.sparse.csc_array, np.ndarray]:
    """The risk of a unit of each hedge in each bucket, and that of the book."""
    places: dict[Hashable, int] = {}
    parts: tuple[list, list] = [], []
    for measure in dict.fromkeys(flatten):
        for valuation, part in zip((hedges, book), parts, strict=True):
            entries = _entries(valuation, measure)
            rows = np.array([places.setdefault((measure, label), len(places)) for label in entries.labels], int)
            kept = valuation.good[entries.trades]
            part.append((entries.risks[kept], rows[entries.buckets[kept]], entries.trades[kept]))
    (risks, rows, columns), (own, own_rows, _) = (map(np.concatenate, zip(*part, strict=True)) for part in parts)
    matrix = scipy.sparse.csc_array((risks, (rows, columns)), shape=(len(places), hedges.values.size))
    matrix.eliminate_zeros()
    return matrix, np.bincount(own_rows, own, len(places))


def _least_squares(matrix: scipy.sparse.csc_array, target: np.ndarray) -> Float[np.ndarray, " hedges"]:
    """Hedges that share no bucket, such as the CDS of different names, are separate and much smaller problems."""
    buckets, count = matrix.shape
    graph = scipy.sparse.block_array([[None, matrix], [matrix.T, None]])
    groups = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    notionals = np.zeros(count)
    for group in np.unique(groups[buckets:]):
        rows, columns = np.flatnonzero(groups[:buckets] == group), np.flatnonzero(groups[buckets:] == group)
        if rows.size * columns.size > _MAX_CELLS:
            raise InputError(
                f"{columns.size:,} hedges by {rows.size:,} risks exceed the limit of {_MAX_CELLS:,}; use fewer"
            )
        if rows.size:
            notionals[columns] = np.linalg.lstsq(matrix[:, columns][rows].toarray(), target[rows], rcond=1e-12)[0]
    return notionals


def _standard_hedges(valuation: Valuation, flatten: Sequence[Flat]) -> Iterator[Trade]:
    """The quoted contracts: each index or tranche if its quotes are to be flat, and for the rest each name's CDS."""
    layout, directory = valuation.layout, valuation.layout.directory
    if set(flatten) - {"index_quotes", "tranche_quotes"}:
        market, at_risk = layout.market, valuation.good[layout.pair_trades] & valuation.slopes.quotes[:, 0].any(axis=1)
        codes = dict(
            zip(layout.pair_rows[at_risk].tolist(), layout.currency_codes[layout.pair_trades[at_risk]], strict=True)
        )
        for row in sorted(codes):
            label, currency = directory.labels[row], layout.currencies[codes[row]]
            for k in np.flatnonzero(~np.isnan(market.spreads[row])):
                tenor = market.tenors[k]
                yield Trade(f"hedge {label} {tenor}", "cds", label, 1.0, tenor, currency=currency)
    for members, marks in marked_portfolios(valuation):
        for measure, quoted in (("index_quotes", marks.exponents), ("tranche_quotes", marks.correlations)):
            suffix = f" {members.currency}" * (members.currency != directory.home)
            for mark in quoted:
                if measure in flatten and mark.is_solved:
                    yield quoted_trade(mark, members, f"hedge {members.name} {quote_label(mark.quote)}{suffix}")


def hedge(risk: BookRisk, instruments: Book | None = None, *, flatten: Sequence[Flat] = ("cs01",)) -> Book:
    """The instruments, with the notionals that offset the book's risk: exactly if they can, else by least squares.

    `flatten` lists what to offset:

    - with the portfolios' marks held: "cs01" by name and tenor, "name_cs01" by name, "parallel_cs01", and the
      totals "ir01", "recovery01", "correlation01" and "vega";
    - with the other quotes held: each of the "name_quotes", "index_quotes", "tranche_quotes", "rate_quotes"
      or "volatility_quotes".

    The instruments may be any trades. By default they are the quoted indices and tranches, if their quotes are
    listed, and for the rest a 100 bp CDS at every quote of every name with risk. `book_risk(book + hedges, market)`
    shows what is left.
    """
    valuation = valuation_of(risk)
    for measure in [flatten] if isinstance(flatten, str) else flatten:
        one_of("each entry of flatten", measure, get_args(Flat))
    if not flatten:
        raise InputError("hedging needs something to flatten")
    of_type("instruments", instruments, Book | None, "a Book")
    given = Book(_standard_hedges(valuation, flatten)) if instruments is None else instruments
    units = Book((dataclasses.replace(trade, notional=1.0) for trade in given), failures=given.failures)
    layout = BookLayout(units, valuation.layout.market, home=valuation.layout.directory.home)
    mark_bonds(layout)
    # The book's own order compiles nothing new, which is worth more than the second derivatives cost.
    priced = Valuation(layout, Direction(layout.directory, valuation.order))
    if failures := layout.failures(priced.faults):
        raise InputError(
            f"the hedge {failures[0].id!r} on row {failures[0].row} cannot be priced: {failures[0].reason}"
        )
    if not len(units):
        return units
    matrix, own = _system(valuation, priced, flatten)
    notionals = _least_squares(matrix, -own).tolist()
    return Book(dataclasses.replace(trade, notional=size) for trade, size in zip(units, notionals, strict=True))
