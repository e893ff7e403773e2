"""Rate curves from par rates, and hazard curves from each kind of quote."""

import equinox as eqx
import jax
import numpy as np
import pytest
import QuantLib as ql

import jaxcredit as jc
from tests import cases
from tests.differences import slope

TENORS, RATES = ["5Y", "ON", "1W", "3M", "1Y", "18M", "10Y"], np.array([-0.1, -0.5, -0.45, -0.4, -0.3, -0.2, 0.6]) / 100


@pytest.mark.parametrize(
    "case", [case for case in cases.load("desk") if "rates" in case], ids=lambda case: case["today"]
)
def test_reference_values(case):
    discount = jc.bootstrap_discount(case["today"], case["tenors"], case["rates"], convention=case["convention"])
    if case["kind"] == "discount":
        got = discount.factor(case["times"])
    else:
        maturities, spreads, recoveries = zip(*case["contracts"], strict=True)
        swaps = jc.standard_cds(case["today"], maturities, recovery=recoveries, holidays=case["holidays"])
        got = getattr(jc.convert_quote(swaps, discount, spread=spreads), case["amount"])
    np.testing.assert_allclose(got, case["value"], rtol=0, atol=case["abs_tol"])


@pytest.mark.parametrize(
    ("day", "convention"), [("2021-01-27", "EUR-OIS"), ("2024-02-27", "GBP-OIS"), ("2023-12-29", "JPY-OIS")]
)
def test_negative_rates_and_month_ends_against_quantlib(day, convention):
    today, calendar = ql.DateParser.parseISO(day), ql.WeekendsOnly()
    ql.Settings.instance().evaluationDate = today
    basis = ql.Actual360() if convention == "EUR-OIS" else ql.Actual365Fixed()
    helpers = []
    for tenor, rate in zip(TENORS, RATES.tolist(), strict=True):
        if tenor == "ON":
            helpers.append(ql.DepositRateHelper(rate, ql.Period("1D"), 0, calendar, ql.Following, False, basis))
        else:
            index = ql.OvernightIndex("rate", 0, ql.EURCurrency(), calendar, basis)
            helpers.append(ql.OISRateHelper(2, ql.Period(tenor), rate, index, endOfMonth=False))
    theirs = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    times = np.linspace(0, 10, 41)
    ours = jc.bootstrap_discount(day, TENORS, RATES, convention=convention).factor(times)
    np.testing.assert_allclose(ours, [theirs.discount(t) for t in times], rtol=1e-10)


def test_factors_are_differentiable_in_the_rates():
    def factors(rates):
        return jc.bootstrap_discount("2024-11-19", TENORS, rates, convention="USD-IBOR").factor([0.1, 1.2, 7.0])

    differences = np.array([slope(factors, RATES, unit, 1e-5) for unit in np.eye(7)]).T
    np.testing.assert_allclose(jax.jacrev(factors)(RATES), differences, atol=1e-8)


@pytest.mark.parametrize(
    ("tenors", "rates", "message"),
    [
        (["1Y", "12M"], [0.03, 0.03], "both end on"),
        (["1Y"], [3.9], "write 3% as 0.03"),
        (["soon"], [0.03], "tenor must be text like"),
        (["9Y", "10Y"], [0.001, 0.3], "no discount factor matches the 10Y rate"),
    ],
)
def test_bad_rates_name_their_cause(tenors, rates, message):
    with pytest.raises(jc.JaxcreditError, match=message):
        jc.bootstrap_discount("2024-11-19", tenors, rates, convention="USD-OIS")


def test_one_market_of_par_spreads_quoted_spreads_and_upfronts():
    discount, coupons = jc.FlatDiscount(0.03), np.array([[0.01], [0.01], [0.05]])
    cds = jc.standard_cds("2024-11-19", ["1Y", "3Y", "5Y"], coupon=coupons)
    quotes = np.array([[0.015, 0.04, 0.06], [0.015, 0.04, 0.06], [-0.02, 0.05, 0.08]])
    kinds = [["par"] * 3, ["quoted"] * 3, ["upfront", "upfront", "par"]]
    curves = jc.bootstrap(cds, quotes, discount, kind=kinds)
    spreads, upfronts = jc.par_spread(cds, curves, discount), jc.upfront(cds, curves, discount)
    np.testing.assert_allclose(spreads[0], quotes[0], rtol=1e-10)
    np.testing.assert_allclose(
        upfronts[1], jc.convert_quote(cds, discount, spread=abs(quotes)).clean_upfront[1], rtol=1e-10
    )
    np.testing.assert_allclose([*upfronts[2, :2], spreads[2, 2]], quotes[2], rtol=1e-10)
    assert upfronts[0, 2] > 1.05 * upfronts[1, 2]


@pytest.mark.parametrize(
    ("contract", "solve"),
    [
        (jc.CDS(5.0), lambda cds, discount: jc.bootstrap(cds, 0.01, discount).hazards),
        (jc.CDS(5.0), lambda cds, discount: jc.convert_quote(cds, discount, spread=0.01).flat_hazard),
        (jc.Bond(5.0), lambda bond, discount: jc.implied_default(bond, 0.8, discount).hazard),
    ],
)
def test_a_recovery_edited_out_of_range_solves_nothing(contract, solve):
    def solved(recovery):
        return solve(eqx.tree_at(lambda one: one.recovery, contract, recovery), jc.FlatDiscount(0.03))

    with pytest.raises(jc.InputError, match="recovery must be at least 0"):
        solved(np.array(-0.5))
    assert np.isnan(jax.jit(solved)(-0.5)).all()
