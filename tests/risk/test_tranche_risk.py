import jax
import numpy as np
import pandas as pd
import pytest

import jaxcredit as jc
from tests.differences import slope

SPREADS = np.geomspace(0.004, 0.05, 8)[:, None] * np.array([[1.0, 1.3]])
TRANCHES, INDEX = jc.Tranche([0, 0.1], [0.1, 0.28], 2.0, coupon=0.01), jc.CDSIndex(2.0, coupon=0.01)
START = np.append(SPREADS, [1.1, 0.3, 0.4, 0.4, 0.03])


def market(x):
    exponent, low, high, recovery, rate = x[16:]
    discount = jc.FlatDiscount(rate)
    curves = jc.bootstrap(jc.CDS([1, 2], recovery=recovery), x[:16].reshape(8, 2), discount)
    pool = jc.Pool(jc.HazardCurve(curves.times, curves.hazards * exponent), recovery=recovery)
    return jc.BaseCorrelation(pool, jc.GaussianFactor(), [0.1, 0.28], [low, high], quadrature=64), curves, discount


@jax.jit
def values(x):
    model, curves, discount = market(x)
    names = jc.present_value(jc.CDS(2.0, coupon=0.01), curves, discount)
    index = jc.present_value(INDEX, model, discount), jc.intrinsic_quote(INDEX, model.pool, discount).quoted_spread
    return jax.numpy.hstack([jc.present_value(TRANCHES, model, discount), *index, names])


def test_every_sensitivity_matches_bump_and_reprice():
    model = jc.BaseCorrelation(jc.Pool(jc.FlatHazard(np.ones(8))), jc.GaussianFactor(), [0.1, 0.28], [0.3, 0.4])
    risk = jc.tranche_risk(TRANCHES, model, jc.FlatDiscount(0.03), cds=jc.CDS([1, 2]), spreads=SPREADS, exponent=1.1)
    bumps = np.array([slope(values, START, basis, 1e-5) for basis in np.eye(21)]).T
    by_name = bumps[:, :16].reshape(-1, 8, 2).sum(axis=2)
    wanted = {
        "present_value": values(START)[:2],
        "spread_delta": bumps[:2, :16].reshape(2, 8, 2),
        "index_delta": bumps[:2, 16] / bumps[3, 16],
        "correlation_delta": bumps[:2, 17:19],
        "recovery_delta": bumps[:2, 19],
        "rate_delta": bumps[:2, 20],
        "name_hedge": by_name[:2] / np.diag(by_name[4:]),
        "index_hedge": by_name[:2].sum(axis=1) / by_name[2].sum(),
    }
    for field, value in wanted.items():
        np.testing.assert_allclose(getattr(risk, field), value, rtol=1e-6, atol=1e-9, err_msg=field)
    assert risk.hedge_ratio() == pytest.approx(by_name[0].sum() / by_name[1].sum())


def test_the_labels_of_the_spreads_come_back():
    spreads, tenors = pd.DataFrame(SPREADS, list("HGFEDCBA"), ["1Y", "2Y"]), jc.CDS([1, 2])

    def risk_on(curves):
        model = jc.BaseCorrelation(jc.Pool(curves), jc.GaussianFactor(), [0.1, 0.28], [0.3, 0.4])
        return jc.tranche_risk(TRANCHES, model, jc.FlatDiscount(0.03), cds=tenors, spreads=spreads, exponent=1.1)

    risk = risk_on(jc.FlatHazard(np.ones(8)))
    wanted = pd.DataFrame(np.asarray(risk.spread_delta[1]), spreads.index, spreads.columns)
    pd.testing.assert_frame_equal(risk.to_pandas("spread_delta")["10-28%"], wanted)
    assert risk.to_pandas("name_hedge").loc["F", "0-10%"] == risk.name_hedge[0, 2]
    assert risk.to_pandas().loc["10-28%", "index_hedge"] == risk.index_hedge[1]
    assert risk.to_pandas("correlation_delta").loc["10-28%", 0] == risk.correlation_delta[1, 0]
    one = jax.tree.map(lambda field: field[1], risk)
    np.testing.assert_array_equal(one.to_pandas("spread_delta")[0], wanted)
    with pytest.raises(jc.InputError, match="spreads has 'H' where the pool's curves have 'A'"):
        risk_on(jc.HazardCurve([1, 2], spreads.sort_index()))
