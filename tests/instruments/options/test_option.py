"""Single-name and index options under Black and VG."""

from datetime import date, timedelta

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

import jaxcredit as jc
from tests.differences import slope

DISCOUNT = jc.FlatDiscount(0.03)
CURVE = jc.HazardCurve([1.0, 3.0, 7.0], [0.01, 0.02, 0.03])
VG = jc.VarianceGamma(0.5, 0.3, 0.3)
STRIKES = np.array([0.008, 0.014, 0.008, 0.014])
SIDES = ["payer", "payer", "receiver", "receiver"]
OPTION = jc.CDSOption(jc.CDS(5.5), 0.5, STRIKES, side=SIDES)


def black(forward, strike, deviation, sign):
    d = np.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - deviation)))


def test_black_agrees_with_quantlib():
    today, basis = ql.Date(15, 1, 2025), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, basis))
    pillars = [today + ql.Period(years, ql.Years) for years in (0, 1, 3, 7)]
    hazards = ql.DefaultProbabilityTermStructureHandle(ql.HazardRateCurve(pillars, [0.01, 0.01, 0.02, 0.03], basis))
    expiry = today + ql.Period(6, ql.Months)
    schedule = ql.MakeSchedule(
        expiry, expiry + ql.Period(5, ql.Years), ql.Period(ql.Quarterly), convention=ql.Unadjusted
    )
    theirs = []
    for strike, side in zip(STRIKES, SIDES, strict=True):
        buyer = ql.Protection.Buyer if side == "payer" else ql.Protection.Seller
        swap = ql.CreditDefaultSwap(buyer, 1.0, strike, schedule, ql.Unadjusted, basis, False, False)
        swap.setPricingEngine(ql.MidPointCdsEngine(hazards, 0.4, rates))
        option = ql.CdsOption(swap, ql.EuropeanExercise(expiry), True)
        option.setPricingEngine(ql.BlackCdsOptionEngine(hazards, 0.4, rates, ql.QuoteHandle(ql.SimpleQuote(0.6))))
        theirs.append(option.NPV())
    cds = jc.CDS(5.5, convention=jc.Convention(4, "period_end", False))
    ours = jc.present_value(jc.CDSOption(cds, 0.5, STRIKES, side=SIDES), jc.Black(CURVE, 0.6), DISCOUNT)
    np.testing.assert_allclose(ours, theirs, rtol=1e-10)


@pytest.mark.parametrize("model", [jc.Black(CURVE, 0.6), jc.LevySpread(CURVE, VG)])
def test_a_payer_less_a_receiver_is_the_forward_swap(model):
    prices = jc.present_value(OPTION, model, DISCOUNT)
    forward = jc.present_value(jc.CDS(5.5, start=0.5, coupon=STRIKES[:2]), CURVE, DISCOUNT)
    np.testing.assert_allclose(prices[:2] - prices[2:], forward, atol=1e-14)


def test_vg_is_the_annuity_times_a_call_on_the_forward():
    forward = jc.legs(jc.CDS(5.5, start=0.5, coupon=STRIKES[:2]), CURVE, DISCOUNT)
    calls = jc.call_price(VG, forward.protection / forward.annuity, STRIKES[:2], 0.5)
    ours = jc.present_value(OPTION, jc.LevySpread(CURVE, VG), DISCOUNT)
    np.testing.assert_allclose(ours[:2], forward.annuity * calls, rtol=1e-12)


def test_todays_index_option_is_built_from_standard_contracts():
    """Parity against a spot index, and the strike adjustment against the ISDA conversion on the expiry."""
    today, expiry, strikes = date(2024, 11, 19), date(2025, 2, 19), np.array([0.006, 0.02, 0.006, 0.02])
    index, curve, t = jc.standard_index(today, "5Y"), jc.FlatHazard(0.015), 92 / 365
    option = jc.IndexOption(index, expiry, strikes, side=SIDES)
    prices = jc.present_value(option, jc.Black(curve, 0.5), DISCOUNT)

    later, factor, alive = jc.standard_index(expiry, index.maturity_date), np.exp(-0.03 * t), np.exp(-0.015 * t)
    # With no settlement lag, the clean value at expiry is the dirty value plus the accrued coupon.
    flat = jc.FlatHazard(np.append(jc.convert_quote(later, DISCOUNT, spread=strikes).flat_hazard, 0.015))
    legs = jc.legs(later, flat, DISCOUNT)
    annuities = legs.annuity - legs.accrued
    annuity = factor * alive * annuities[-1]
    forward = (factor * alive * legs.protection[-1] + factor * 0.6 * (1 - alive)) / annuity
    adjusted = 0.01 + (strikes - 0.01) * annuities[:-1] * factor / annuity
    assert (expiry - today) == timedelta(92)
    np.testing.assert_allclose(jc.par_spread(option, curve, DISCOUNT), forward, rtol=1e-12)
    np.testing.assert_allclose(
        prices, annuity * black(forward, adjusted, 0.5 * t**0.5, np.array([1, 1, -1, -1])), atol=2e-7
    )


def test_a_price_strike_settles_past_defaults_on_the_notional_when_struck():
    pool = jc.Pool(
        jc.FlatHazard([0.02, 0.05, 0.08, 0.1]), recovery=[0.4, 0.3, 0.2, 0.1], defaulted=[False] * 3 + [True]
    )
    strikes = np.array([0.78, 1.4, 0.78, 1.4])
    option = jc.IndexOption(
        jc.CDSIndex(5.5, coupon=0.05), 0.5, strikes, side=SIDES, strike_type="price", factor=1.0, realised_loss=0.225
    )
    swap = jc.present_value(jc.CDSIndex(5.5, start=0.5, coupon=0.05), pool, DISCOUNT)
    forward = swap + np.exp(-0.015) * (pool.expected_loss(0.5) - (1 - strikes[:2]))
    prices = jc.present_value(option, jc.Black(pool, 0.5), DISCOUNT)
    np.testing.assert_allclose(prices[:2] - prices[2:], forward, atol=1e-14)
    assert prices[3] == 0  # no spread lifts the price to 140

    on_price = jc.present_value(option, jc.Black(pool, 0.08, underlying="price"), DISCOUNT)
    live_price = 0.75 - swap * np.exp(0.015) - (pool.expected_loss(0.5) - 0.225)
    expected = np.exp(-0.015) * black(live_price, strikes - 0.25 + 0.225, 0.08 * 0.5**0.5, np.array([-1, -1, 1, 1]))
    np.testing.assert_allclose(on_price, expected, atol=1e-14)


def test_implied_volatility_inverts_black_and_has_the_inverse_slope():
    prices = jc.present_value(OPTION, jc.Black(CURVE, 0.6), DISCOUNT)
    implied, change = jax.jvp(lambda p: jc.implied_volatility(OPTION, CURVE, p, DISCOUNT), (prices,), (np.ones(4),))
    np.testing.assert_allclose(implied, 0.6, rtol=1e-11)
    vega = slope(lambda volatility: jc.present_value(OPTION, jc.Black(CURVE, volatility), DISCOUNT), 0.6)
    np.testing.assert_allclose(change, 1 / vega, rtol=1e-7)


def test_a_price_out_of_bounds_names_the_bound_or_is_nan_alone():
    for prices, words in ([1e-4, 1e-2, 1e-2, 1e-2], r"prices\[0\].*intrinsic"), ([0.03, 1, 0.01, 0.01], "upper bound"):
        with pytest.raises(jc.CalibrationError, match=words):
            jc.implied_volatility(OPTION, CURVE, prices, DISCOUNT)
    traced = jax.jit(lambda p: jc.implied_volatility(OPTION, CURVE, p, DISCOUNT))(np.array([0.03, 1, 0.01, 0.01]))
    assert np.isnan(traced).tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: jc.CDSOption(jc.CDS(5.0), [1.0, 6.0], 0.01), r"expiry \(6\) must come before the swap's maturity"),
        (lambda: jc.CDSOption(jc.standard_cds("2024-11-19", "5Y"), "2024-11-18", 0.01), "has expired"),
        (lambda: jc.CDSOption(jc.CDS(5.0), "2025-01-15", 0.01), "no dates"),
        (lambda: jc.CDSOption(jc.CDS(5.0), 1.0, 100), "write 100 bp as 0.01"),
        (lambda: jc.CDSOption(jc.CDS(5.0), 1.0, 0.01, side="call"), "'payer', 'receiver'"),
        (lambda: jc.IndexOption(jc.CDSIndex(5.0), 1.0, 102, strike_type="price"), "102 as 1.02"),
        (lambda: jc.IndexOption(jc.CDSIndex(5.0), [0.5, 1.0], [0.01] * 3), "expiries as a column"),
        (lambda: jc.present_value(OPTION, CURVE, DISCOUNT), "a curve alone"),
        (lambda: jc.LevySpread(CURVE, jc.VarianceGamma(0.5, 1.0, 0.9)), "no finite mean"),
        (lambda: jc.Black(CURVE, 50), "write 50% as 0.5"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(jc.InputError, match=words):
        build()
