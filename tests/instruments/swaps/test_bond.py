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


def test_recovery_of_the_no_default_value():
    """Schoutens and Cariboni, section 1.1.2: zero-coupon bonds at 130 and 170 bp over the riskless rate."""
    zeros = jc.Bond([5.0, 10.0], recovery=0.5, recovery_of="no-default value")
    prices = np.exp(-(0.03 + np.array([0.013, 0.017])) * [5, 10])
    implied = jc.implied_default(zeros, prices, DISCOUNT).default_probability
    # The book doubles probabilities that it has rounded to four places.
    np.testing.assert_allclose(implied, [0.1258, 0.3126], atol=1e-4)
    np.testing.assert_allclose(implied, -2 * np.expm1([-0.065, -0.17]), rtol=1e-12)

    bond = jc.Bond(2.3, coupon=0.06, recovery=0.3, recovery_of="no-default value")
    dates = np.arange(2.3, 0, -0.5)[::-1]
    payments = (0.03 + (dates == 2.3)) * np.exp(-0.03 * dates)
    first_missed = -np.diff(np.exp(-0.1 * dates), prepend=1.0)
    loss = 0.7 * first_missed @ np.cumsum(payments[::-1])[::-1]
    legs = jc.legs(bond, jc.FlatHazard(0.1), DISCOUNT)
    np.testing.assert_allclose([legs.protection, legs.present_value(0.06)], [loss, payments.sum() - loss], rtol=1e-12)
