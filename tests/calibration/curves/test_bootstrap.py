import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests.differences import slope

TENORS = ["6M", "1Y", "3Y", "5Y", "10Y"]
CDS = jc.standard_cds("2020-06-19", TENORS, recovery=np.array([[0.4], [0.6], [0.25]]))
DISCOUNT = jc.DiscountCurve([1.0, 4.0, 8.0], [1.004, 0.97, 0.85])
SPREADS = np.array([[0, 4, 30, 55, 80], [9000, 7000, 5200, 4900, 4850], [900, 850, 700, 650, 600]]) / 1e4
INVERTED = np.where([[False], [False], [True]], [0.09, 0.085, 0.07, 0.02, 0.03], SPREADS)


def test_curves_reprice_with_no_cap_on_the_hazard():
    curves = jc.bootstrap(CDS, SPREADS, DISCOUNT)
    np.testing.assert_allclose(jc.par_spread(CDS, curves, DISCOUNT), SPREADS, atol=1e-14)
    assert curves.hazards.max() > 2
    again = jc.bootstrap(CDS, upfronts=jc.upfront(CDS, curves, DISCOUNT), discount=DISCOUNT)
    np.testing.assert_allclose(again.hazards, curves.hazards, atol=1e-11)


@pytest.mark.parametrize(
    "convention", [jc.Convention(None), jc.Convention(2, "period_end"), jc.Convention(4, accrual=False)]
)
def test_random_hazards_come_back(convention):
    cds, rng = jc.CDS([0.3, 1.0, 2.6, 7.0], convention=convention), np.random.default_rng(0)
    hazards = np.exp(rng.uniform(-9, 0.5, (300, 1)) + rng.uniform(-1.5, 0.5, (300, 4)))
    spreads = jc.par_spread(cds, jc.HazardCurve(cds.maturity, hazards), DISCOUNT)
    np.testing.assert_allclose(jc.bootstrap(cds, spreads, DISCOUNT).hazards, hazards, rtol=1e-9)


def test_missing_tenors_are_spanned_by_one_hazard():
    quoted = np.array([[0, 1, 0, 1, 1], [1, 1, 1, 0, 0], [1, 1, 1, 1, 1]], bool)

    def hazards(spreads):
        return jc.bootstrap(CDS, spreads, DISCOUNT, quoted=quoted).hazards

    curves = jc.bootstrap(CDS, np.where(quoted, SPREADS, np.nan), DISCOUNT, quoted=quoted)
    np.testing.assert_allclose(np.asarray(jc.par_spread(CDS, curves, DISCOUNT))[quoted], SPREADS[quoted], atol=1e-14)
    assert curves.hazards[0, 2] == curves.hazards[0, 3]
    assert curves.hazards[1, 4] == curves.hazards[1, 2]
    np.testing.assert_allclose(jax.jvp(hazards, (SPREADS,), (SPREADS,))[1], slope(hazards, SPREADS, SPREADS), rtol=1e-8)


def test_an_inverted_curve_fails_by_name_unless_told_what_to_do():
    with pytest.raises(jc.CalibrationError, match="5Y quote of Gamma .* negative hazard"):
        jc.bootstrap(CDS, INVERTED, DISCOUNT, names=["Alpha", "Beta", "Gamma"])
    allowed, floored = (jc.bootstrap(CDS, INVERTED, DISCOUNT, negative=rule) for rule in ("allow", "floor"))
    assert allowed.hazards[2, 3] < 0 == floored.hazards[2, 3]
    np.testing.assert_allclose(jc.par_spread(CDS, allowed, DISCOUNT), INVERTED, atol=1e-14)
    assert jc.par_spread(CDS, floored, DISCOUNT)[2, 4] == pytest.approx(0.03, abs=1e-14)


def test_under_jit_a_failed_name_is_nan_alone():
    hazards = jax.jit(lambda s: jc.bootstrap(CDS, s, DISCOUNT).hazards)(INVERTED)
    assert np.isnan(hazards[2]).all()
    np.testing.assert_allclose(hazards[:2], jc.bootstrap(CDS, SPREADS, DISCOUNT).hazards[:2], atol=1e-14)


@pytest.mark.parametrize(
    ("cds", "spreads", "message"),
    [
        (CDS, np.where(SPREADS == 0.085, np.nan, SPREADS), "1Y quote of name 2 is NaN"),
        (CDS, SPREADS * 1e4, "more than immediate default"),
        (jc.CDS([1, 3, 3]), [0.01] * 3, "3Y is repeated"),
    ],
)
def test_bad_quotes(cds, spreads, message):
    with pytest.raises(jc.JaxcreditError, match=message):
        jc.bootstrap(cds, spreads, DISCOUNT)


def test_quotes_convert_both_ways_and_the_pool_matches_its_index():
    index = jc.standard_index("2020-06-19", "5Y", coupon=0.05)
    quote = jc.convert_quote(index, DISCOUNT, price=0.96)
    assert jc.convert_quote(index, DISCOUNT, spread=quote.quoted_spread).clean_upfront == pytest.approx(0.04, abs=1e-13)
    pool = jc.Pool(jc.bootstrap(CDS, SPREADS, DISCOUNT), defaulted=[False, True, False])
    match = jc.match_index(index, pool, DISCOUNT, price=0.96)
    assert jc.intrinsic_quote(index, match.pool, DISCOUNT).quoted_spread == pytest.approx(
        float(quote.quoted_spread), abs=1e-12
    )
    np.testing.assert_allclose(match.pool.curves.hazards, match.exponent * pool.curves.hazards)
    with pytest.raises(jc.CalibrationError, match="no hazard gives the 5Y contract the price 0.1"):
        jc.convert_quote(index, DISCOUNT, price=0.1)
