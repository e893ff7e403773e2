import numpy as np
import pytest

import jaxcredit as jc

DISCOUNT, BONDS = jc.FlatDiscount(0.03), jc.Bond([2.3, 5.0], coupon=0.06, recovery=0.3)


def dirty_price(maturity, hazard):
    dates, rate = np.arange(maturity, 0, -0.5), 0.03 + hazard
    return (
        0.03 * np.exp(-rate * dates).sum() + np.exp(-rate * maturity) - 0.3 * hazard / rate * np.expm1(-rate * maturity)
    )


def clean_prices(hazard):
    return np.array([dirty_price(2.3, hazard) - 0.06 * 0.2, dirty_price(5.0, hazard)])


def test_prices_agree_with_a_sum_of_cash_flows():
    curve = jc.FlatHazard(0.04)
    np.testing.assert_allclose(jc.present_value(BONDS, curve, DISCOUNT)[0], dirty_price(2.3, 0.04), rtol=1e-13)
    np.testing.assert_allclose(jc.upfront(BONDS, curve, DISCOUNT), clean_prices(0.04), rtol=1e-13)
    at_par = jc.Bond([2.3, 5.0], coupon=np.full(2, jc.par_spread(BONDS, curve, DISCOUNT)), recovery=0.3)
    np.testing.assert_allclose(jc.upfront(at_par, curve, DISCOUNT), 1.0, rtol=1e-13)


def test_a_price_implies_its_default_probability():
    implied = jc.implied_default(BONDS, clean_prices(0.25), DISCOUNT)
    np.testing.assert_allclose(implied.default_probability, -np.expm1(-0.25 * np.array([2.3, 5.0])), rtol=1e-10)
    with pytest.raises(jc.CalibrationError, match=r"bond\[1\] the clean price 1.5"):
        jc.implied_default(BONDS, [1.0, 1.5], DISCOUNT)


def test_a_cheap_bond_has_a_negative_basis():
    cds = jc.CDS([2.3, 5.0], recovery=0.3)
    wanted = jc.par_spread(cds, jc.FlatHazard(0.04), DISCOUNT) - jc.par_spread(cds, jc.FlatHazard(0.05), DISCOUNT)
    np.testing.assert_allclose(jc.cds_cash_basis(BONDS, clean_prices(0.05), jc.FlatHazard(0.04), DISCOUNT), wanted)
