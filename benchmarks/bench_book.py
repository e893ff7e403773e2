"""Bucketed CS01 of a synthetic book of CDS."""

import functools
import itertools
from datetime import date

import numpy as np

import jaxcredit as jc
from benchmarks import market
from benchmarks.bench_curves import quantlib_curves
from benchmarks.harness import alone, compare, tenfold

NAMES = [f"name {k}" for k in range(500)]
SPREADS = market.spreads(500)
MARKET = jc.Market(market.TODAY, NAMES, market.TENORS, SPREADS, market.DISCOUNT)
MATURITIES = [date(year, month, 20) for year in range(2025, 2035) for month in (3, 6, 9, 12)][:-1]


def book(size):
    rng = np.random.default_rng(2)
    terms = zip(
        rng.choice(NAMES, size).tolist(), 1e6 * rng.uniform(-9, 9, size), rng.choice(MATURITIES, size), strict=True
    )
    return jc.Book(jc.Trade(str(k), "cds", *one) for k, one in enumerate(terms))


def cs01(trades):
    return lambda: jc.book_risk(trades, MARKET, measures=["delta"]).cs01


def quantlib_cs01(trades):
    """Swaps and live curves are built once. Each quote is raised by 1 bp, and that name's swaps are repriced."""
    import QuantLib as ql

    quotes, curves, rates = quantlib_curves(SPREADS)
    engines = [
        ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(curve), market.RECOVERY, rates) for curve in curves
    ]
    today, held = ql.Date.from_date(market.TODAY), {name: [] for name in NAMES}
    rules = (ql.Period("3M"), ql.WeekendsOnly(), ql.Following, ql.Unadjusted, ql.DateGeneration.CDS, False)
    for trade in trades:
        side = ql.Protection.Buyer if trade.notional > 0 else ql.Protection.Seller
        schedule = ql.Schedule(today, ql.Date.from_date(trade.maturity), *rules)
        terms = (ql.Following, ql.Actual360(), True, True, today + 1, ql.FaceValueClaim(), ql.Actual360(True))
        held[trade.reference].append(ql.CreditDefaultSwap(side, abs(trade.notional), trade.coupon, schedule, *terms))
        held[trade.reference][-1].setPricingEngine(engines[NAMES.index(trade.reference)])

    def bumped():
        result = np.zeros(SPREADS.shape)
        for k, swaps in enumerate(held.values()):
            base = sum(swap.NPV() for swap in swaps)
            for j, quote in enumerate(quotes[k]):
                quote.setValue(SPREADS[k, j] + 1e-4)
                result[k, j] = sum(swap.NPV() for swap in swaps) - base
                quote.setValue(SPREADS[k, j])
        return result

    return bumped


def bench_book():
    trades = book(10_000)
    yield compare(
        "Bucketed CS01 of 10,000 CDS on 500 names",
        cs01(trades),
        "QuantLib, bumping",
        lambda: quantlib_cs01(trades),
        gap=lambda ours, theirs: np.abs(ours - theirs).max() / np.abs(theirs).max(),
        tolerance=1e-2,  # its pillars fall up to three days after ours, which moves risk between buckets
    )
    yield tenfold("The same for 100,000 CDS", cs01(book(100_000)), cs01(trades))


def bench_tranche_book():
    """Five tranches at four maturities on one skew of 125 names, and 2,000 CDS."""
    names, rng, strikes = NAMES[:125], np.random.default_rng(2), market.STRIKES.tolist()
    index = jc.Portfolio(names, rho=market.SKEW, strikes=strikes[1:])
    today = jc.Market(market.TODAY, names, market.TENORS, SPREADS[:125], market.DISCOUNT, portfolios={"Index": index})
    terms = zip(
        rng.choice(names, 2000).tolist(), 1e6 * rng.uniform(-9, 9, 2000), rng.choice(MATURITIES, 2000), strict=True
    )
    trades = [jc.Trade(str(k), "cds", *one) for k, one in enumerate(terms)]
    for tenor, (attach, detach) in itertools.product(market.TENORS[1:], itertools.pairwise(strikes)):
        trades.append(jc.Trade(f"{tenor} {detach}", "tranche", "Index", 1e7, tenor, attach=attach, detach=detach))
    held = jc.Book(trades)
    for measure in ("delta", "gamma", "jump_to_default"):
        work = functools.partial(jc.book_risk, held, today, measures=[measure])
        yield alone(f"20 tranches and 2,000 CDS: {measure}", lambda work=work: work().total)
    scenarios = {str(k): today.shifted(spread=1e-4 * k) for k in range(32)}
    row = alone("One of 32 scenarios of that book", lambda: jc.run_scenarios(held, today, scenarios))
    yield row._replace(warm=row.warm / len(scenarios))
