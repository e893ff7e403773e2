"""A synthetic index market that the benchmarks share, and the same market in FinancePy."""

import contextlib
import io
from datetime import date

import numpy as np

import jaxcredit as jc

TODAY, RATE, RECOVERY = date(2024, 11, 19), 0.03, 0.4
YEARS = (1, 3, 5, 7, 10)
TENORS = [f"{years}Y" for years in YEARS]
STRIKES = np.array([0.0, 0.03, 0.06, 0.09, 0.12, 0.22])
SKEW = np.array([0.25, 0.29, 0.32, 0.35, 0.43])
DISCOUNT = jc.FlatDiscount(RATE)
CDS = jc.standard_cds(TODAY, TENORS, recovery=RECOVERY)
TRANCHES = jc.standard_tranche(TODAY, "5Y", STRIKES[:-1], STRIKES[1:])


def spreads(names=125):
    """Rising curves around 60 bp at five years."""
    levels = 0.006 * np.exp(0.7 * np.random.default_rng(1).standard_normal(names))
    return levels[:, None] * np.array([0.6, 0.8, 1.0, 1.1, 1.15])


def terms(kind="equal", names=125):
    """Recoveries and notionals: "equal", "three" recoveries as an index has, or "any" of both as a loan pool has."""
    rng = np.random.default_rng(1)
    if kind == "any":
        return {"notionals": np.exp(rng.normal(1.2, 0.7, names)), "recovery": rng.uniform(0.2, 0.5, names)}
    return {"recovery": rng.choice([0.25, 0.3, 0.4], names) if kind == "three" else RECOVERY}


def curves(quotes, recovery=RECOVERY):
    cds = jc.standard_cds(TODAY, TENORS, recovery=np.reshape(recovery, (-1, 1)))
    return jc.bootstrap(cds, quotes, DISCOUNT)


def pool(names=125):
    return jc.Pool(curves(spreads(names)), recovery=RECOVERY)


def financepy_tranches(rhos, method="ADJUSTED_BINOMIAL", recovery=RECOVERY):
    """A function that gives the five par spreads from one of FinancePy's methods, at its default 50 nodes."""
    with contextlib.redirect_stdout(io.StringIO()):
        from financepy.market.curves import FlatDiscountCurve
        from financepy.market.curves.cds_curve import CDSCurve
        from financepy.products.credit import cds, cds_tranche
        from financepy.utils.date import Date

    def day(d):
        return Date(d.day, d.month, d.year)

    today = day(TODAY)
    step_in, rates = today.add_days(1), FlatDiscountCurve(today, RATE)
    issuers = []
    for row, own in zip(spreads(), np.broadcast_to(recovery, 125).tolist(), strict=True):
        swaps = [cds.CDS(step_in, day(maturity), s) for maturity, s in zip(CDS.maturity_date, row, strict=True)]
        issuers.append(CDSCurve(today, swaps, rates, own))
    tranches = [cds_tranche.CDSTranche(step_in, day(TRANCHES.maturity_date), *STRIKES[k : k + 2]) for k in range(5)]
    builder = cds_tranche.FinLossDistributionBuilder[method]

    def par_spread(k):
        return tranches[k].value_bc(today, issuers, 0.0, 0.01, rhos[max(k - 1, 0)], rhos[k], model=builder)[3]

    return lambda: np.array([par_spread(k) for k in range(5)])


def relative_gap(ours, theirs):
    return np.abs(np.asarray(ours) / np.asarray(theirs) - 1).max()
