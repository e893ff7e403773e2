"""Tranches that share their base tranches, against each one priced alone by the verbs."""

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._book.valuation import base_tranches

pytestmark = pytest.mark.usefixtures("shipped_optimisation")
TODAY, TENORS, DISCOUNT = "2024-12-18", ["1Y", "3Y"], jc.FlatDiscount(0.03)
NAMES = [f"N{k}" for k in range(48)]
SPREADS = np.outer(np.geomspace(0.003, 0.04, 48), [1.0, 1.2])
NOTIONALS, RECOVERY = np.resize([1.0, 2.0], 48), np.resize([0.4, 0.4, 0.2], 48)
STRIKES, RHOS = [0.03, 0.1, 0.3], [0.2, 0.35, 0.6]
# The first default, of N0, has wiped out the first tranche. The last name's would end the second.
TERMS = [
    (0.0, 0.005, "3Y"),
    (0.005, 0.03, "3Y"),
    (0.03, 0.1, "3Y"),
    (0.03, 0.1, "1Y"),
    (0.1, 0.3, "3Y"),
    (0.3, 1.0, "3Y"),
]
BOOK = jc.Book(
    jc.Trade(str(k), "tranche", "P", 1.0, tenor, attach=attach, detach=detach)
    for k, (attach, detach, tenor) in enumerate(TERMS)
)


def market(**terms):
    terms = {"notionals": NOTIONALS, "defaulted": {"N0": 0.4}, "rho": RHOS, "strikes": STRIKES} | terms
    return jc.Market(
        TODAY, NAMES, TENORS, SPREADS, DISCOUNT, recovery=RECOVERY, portfolios={"P": jc.Portfolio(NAMES, **terms)}
    )


def values(spreads, defaulted, rhos=RHOS, **terms):
    curves = jc.bootstrap(jc.standard_cds(TODAY, TENORS, recovery=RECOVERY[:, None]), spreads, DISCOUNT)
    pool = jc.Pool(curves, recovery=RECOVERY, notionals=NOTIONALS, defaulted=np.isin(range(48), defaulted), **terms)
    attach, detach, tenors = zip(*TERMS, strict=True)
    tranches = jc.standard_tranche(TODAY, list(tenors), attach, detach)
    return jc.present_value(tranches, jc.BaseCorrelation(pool, jc.GaussianFactor(), STRIKES, rhos), DISCOUNT)


def paid(name):
    """Protection, less the accrued coupon of 100 bp on all that is written down."""
    shares, (attach, detach) = NOTIONALS / NOTIONALS.sum(), np.array([terms[:2] for terms in TERMS]).T

    def taken(parts, low, high):
        return np.diff([np.clip((shares * parts)[names].sum(), low, high) for names in ([0], [0, name])], axis=0)[0]

    lost, repaid = taken(1 - RECOVERY, attach, detach), taken(RECOVERY, 1 - detach, 1 - attach)
    accrued = jc.standard_tranche(TODAY, "3Y", 0.0, 1.0).schedule.accrued
    return (lost - 0.01 * accrued * (lost + repaid)) / (detach - attach)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcredit.ArbitrageWarning")
@pytest.mark.parametrize("terms", [{}, {"recovery_range": (0.0, 0.8)}], ids=["fixed", "random"])
def test_values_deltas_and_jumps(terms):
    risk = jc.book_risk(BOOK, market(**terms), measures=["delta", "jump_to_default"])
    before, slope = jax.jvp(lambda spreads: values(spreads, [0], **terms), (SPREADS,), (np.ones_like(SPREADS),))
    # A list of maturities is evaluated on other dates than each one alone.
    np.testing.assert_allclose(risk.trades["value"], before, atol=2e-5)
    np.testing.assert_allclose(risk.trades["cs01"], 1e-4 * slope, rtol=2e-3, atol=1e-12)
    jumps = np.reshape(risk.exposures["jump_to_default"], (len(TERMS), 47))
    np.testing.assert_allclose(jumps[:, 46], values(SPREADS, [0, 47], **terms) + paid(47) - before, atol=5e-5)


def test_tranches_share_their_strikes_and_dates(monkeypatch):
    rows = []
    make = base_tranches.BaseTranches._task
    monkeypatch.setattr(base_tranches.BaseTranches, "_task", lambda self, own: rows.extend(own) or make(self, own))
    jc.book_risk(BOOK, market(), measures=["delta", "jump_to_default"])
    cells = {(base.side, base.strike, base.width, *times) for base, times in rows}
    # 3% at two widths, 10% and 30%, on 13 coupon dates and 2 early ones; the top tranche's recoveries are out of reach.
    assert len({cell[:3] for cell in cells}) == 4
    assert len(rows) - len(cells) < 16
