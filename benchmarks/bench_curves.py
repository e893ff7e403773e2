"""Stripping hazard curves."""

import numpy as np

import jaxcredit as jc
from benchmarks import market
from benchmarks.harness import alone, compare


def quantlib_curves(spreads):
    """Quotes, the live curves that follow them, and the discount curve."""
    import QuantLib as ql

    today = ql.Date.from_date(market.TODAY)
    ql.Settings.instance().evaluationDate = today
    rates = ql.YieldTermStructureHandle(ql.FlatForward(today, market.RATE, ql.Actual365Fixed()))
    terms = (0, ql.WeekendsOnly(), ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360())
    isda = (True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA)
    quotes = [[ql.SimpleQuote(s) for s in row] for row in spreads]
    curves = []
    for row in quotes:
        helpers = [
            ql.SpreadCdsHelper(ql.QuoteHandle(quote), ql.Period(tenor), *terms, market.RECOVERY, rates, *isda)
            for quote, tenor in zip(row, market.TENORS, strict=True)
        ]
        curves.append(ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed()))
        curves[-1].enableExtrapolation()
    return quotes, curves, rates


def quantlib_strip():
    """Each call moves every quote and reads survival to the last pillar but one."""
    spreads = market.spreads()
    quotes, curves, _ = quantlib_curves(spreads)
    cells, horizon = list(zip(np.ravel(quotes), spreads.ravel().tolist(), strict=True)), float(market.CDS.maturity[-2])

    def strip():
        for quote, spread in cells:
            quote.setValue(spread + 1e-12 * (quote.value() == spread))
        return np.array([curve.survivalProbability(horizon) for curve in curves])

    return strip


def bench_strip():
    spreads = market.spreads()
    yield compare(
        "Strip 125 ISDA curves of 5 tenors",
        lambda: jc.bootstrap(market.CDS, spreads, market.DISCOUNT),
        "QuantLib, live curves",
        quantlib_strip,
        gap=lambda curves, theirs: np.abs(curves.survival(market.CDS.maturity[-2]) - theirs).max(),
        tolerance=1e-4,
    )
    one, many = spreads[0], market.spreads(1250)
    yield alone("Strip 1 curve", lambda: jc.bootstrap(market.CDS, one, market.DISCOUNT))
    yield alone("Strip 1,250 curves", lambda: jc.bootstrap(market.CDS, many, market.DISCOUNT))
