"""Dated bonds against QuantLib."""

import numpy as np
import pytest
import QuantLib as ql

import jaxcredit as jc

DISCOUNT = jc.FlatDiscount(0.03)
DAY_COUNTS = {
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISMA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
}


def test_accrued_of_a_half_yearly_bond():
    bond = jc.standard_bond("2020-12-30", "2021-01-17", coupon=0.0725)
    assert 100 * jc.convert_bond_quote(bond, DISCOUNT, price=1.0).accrued == pytest.approx(3.270380, abs=5e-7)


@pytest.mark.parametrize("day_count", DAY_COUNTS)
@pytest.mark.parametrize(
    ("maturity", "start", "first"),
    [
        ("2027-03-15", "2020-03-15", None),
        ("2027-02-28", "2024-10-07", None),
        ("2027-04-10", "2024-08-01", "2025-04-10"),
    ],
)
def test_accrued_yield_and_z_spread(day_count, maturity, start, first):
    today, day = ql.Date(19, 11, 2024), ql.DateParser.parseISO
    ql.Settings.instance().evaluationDate = today
    rules = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, True)
    schedule = ql.Schedule(day(start), day(maturity), ql.Period("6M"), *rules, day(first) if first else ql.Date())
    basis, price = DAY_COUNTS[day_count], ql.BondPrice(96.5, ql.BondPrice.Clean)
    theirs = ql.FixedRateBond(0, 100.0, schedule, [0.0525], basis, ql.Unadjusted)
    curve = ql.FlatForward(today, 0.03, ql.Actual365Fixed())

    bond = jc.standard_bond("2024-11-19", maturity, coupon=0.0525, day_count=day_count, start=start, first_coupon=first)
    ours = jc.convert_bond_quote(bond, DISCOUNT, price=0.965)
    assert 100 * ours.accrued == pytest.approx(theirs.accruedAmount(), abs=1e-12)
    assert ours.yield_to_maturity == pytest.approx(
        theirs.bondYield(price, basis, ql.Compounded, 2, today, 1e-13), abs=1e-10
    )
    assert ours.z_spread == pytest.approx(
        ql.BondFunctions.zSpread(theirs, price, curve, ql.Actual365Fixed(), ql.Continuous, 1), abs=1e-9
    )


def test_each_form_gives_the_others():
    bond = jc.Bond([2.3, 7.0], coupon=0.04)
    quote = jc.convert_bond_quote(bond, DISCOUNT, price=[1.01, 0.8])
    for form in ("yield_to_maturity", "z_spread"):
        again = jc.convert_bond_quote(bond, DISCOUNT, **{form: getattr(quote, form)})
        np.testing.assert_allclose(again.clean_price, [1.01, 0.8])


def test_with_no_recovery_the_z_spread_is_the_hazard():
    bond = jc.standard_bond("2024-11-19", "2029-05-31", coupon=0.06, recovery=0.0)
    price = jc.upfront(bond, jc.FlatHazard(0.02), DISCOUNT)
    assert jc.convert_bond_quote(bond, DISCOUNT, price=price).z_spread == pytest.approx(0.02)
    assert jc.cds_cash_basis(bond, price, jc.FlatHazard(0.02), DISCOUNT) == pytest.approx(0, abs=1e-12)


def test_a_bond_that_matures_today_is_worth_its_last_payment():
    bond = jc.standard_bond("2024-11-19", "2024-11-19", coupon=0.06)
    assert jc.present_value(bond, jc.FlatHazard(0.02), DISCOUNT) == pytest.approx(1.03)
    with pytest.raises(jc.CalibrationError, match="matures today"):
        jc.convert_bond_quote(bond, DISCOUNT, price=1.0)
