"""Calendars, rolls and bespoke coupon dates."""

from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

import jaxcredit as jc
from jaxcredit._market.calendars import as_calendar
from tests import cases

DISCOUNT, CURVE = jc.FlatDiscount(0.03), jc.FlatHazard(0.02)


def test_accrued_days_on_the_tokyo_calendar():
    (case,) = (case for case in cases.load("desk") if case["kind"] == "accrued_days")
    swaps = [jc.standard_cds(day, "5Y", holidays=case["holidays"]) for day in case["trade_dates"]]
    days = [360 * jc.legs(cds, CURVE, DISCOUNT).accrued for cds in swaps]
    np.testing.assert_allclose(days, case["value"], atol=case["abs_tol"])


def test_tokyo_is_quantlibs():
    days = [date(2022, 1, 1) + timedelta(k) for k in range(14 * 365)]
    assert [
        day for day in days if as_calendar("JPY").is_open(day) != ql.Japan().isBusinessDay(ql.Date.from_date(day))
    ] == []


@pytest.mark.parametrize(
    ("holidays", "first_payment"),
    [(None, "2022-06-20"), ("USD", "2022-06-21"), (["2022-06-20", "2022-06-21"], "2022-06-22")],
)
def test_a_holiday_moves_a_coupon(holidays, first_payment):
    contracts = (
        jc.standard_cds("2022-05-02", "1Y", holidays=holidays),
        jc.standard_index("2022-05-02", "1Y", holidays=holidays),
        jc.standard_tranche("2022-05-02", "1Y", 0.0, 0.03, holidays=holidays),
        jc.standard_basket("2022-05-02", "1Y", 1, holidays=holidays),
    )
    assert {str(jc.cash_flows(one)["payment_date"][0]) for one in contracts} == {first_payment}


def test_the_usd_calendar_has_juneteenth_alone():
    days = [date(2021, 1, 1) + timedelta(k) for k in range(3 * 365)]
    closed = [str(day) for day in days if day.weekday() < 5 and not as_calendar("USD").is_open(day)]
    assert closed == ["2022-06-20", "2023-06-19"]


@pytest.mark.parametrize(
    ("day", "maturity"), [("2017-09-22", "2022-06-20"), ("2017-09-27", "2022-12-20"), ("2018-03-26", "2022-12-20")]
)
def test_high_yield_rolls_on_the_27th(day, maturity):
    assert str(jc.standard_index(day, "5Y", roll="cdx-hy").maturity_date) == maturity


def test_a_short_and_a_long_first_stub():
    short = jc.cash_flows(jc.standard_cds("2007-03-05", "2008-03-20", start="2007-03-02"))
    long = jc.cash_flows(jc.standard_cds("2007-04-05", "2008-03-20", start="2007-03-02", first_coupon="2007-06-20"))
    assert short["days"] == [18, 92, 92, 91, 92]
    assert long["days"] == [110, 92, 91, 92]


@pytest.mark.parametrize(
    ("frequency", "start"), [(1, "2023-05-11"), (2, "2024-10-02"), (12, "2024-11-01"), (2, "2025-02-03")]
)
def test_a_bespoke_swap_is_worth_what_quantlib_says(frequency, start):
    today, maturity = ql.Date(19, 11, 2024), ql.Date(12, 8, 2027)
    ql.Settings.instance().evaluationDate = today
    rules = (ql.WeekendsOnly(), ql.Following, ql.Unadjusted, ql.DateGeneration.Backward, False)
    begins = ql.DateParser.parseISO(start)
    schedule = ql.Schedule(begins, maturity, ql.Period(12 // frequency, ql.Months), *rules)
    terms = (
        ql.Following,
        ql.Actual360(),
        True,
        True,
        begins,
        ql.FaceValueClaim(),
        ql.Actual360(True),
        False,
    )
    theirs = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, 0.02, schedule, *terms)
    hazard = ql.FlatHazardRate(today, ql.QuoteHandle(ql.SimpleQuote(0.02)), ql.Actual365Fixed())
    rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    theirs.setPricingEngine(ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(hazard), 0.4, rates))
    ours = jc.standard_cds("2024-11-19", "2027-08-12", coupon=0.02, start=start, frequency=frequency)
    assert jc.present_value(ours, CURVE, DISCOUNT) == pytest.approx(theirs.NPV(), abs=1e-9)


def test_a_swap_that_matures_today_is_worth_its_last_coupon():
    values = jc.present_value(jc.standard_cds("2024-12-20", ["2024-12-20", "2025-06-20"]), CURVE, DISCOUNT)
    assert values[0] == pytest.approx(-0.01 * 92 / 360)
    assert values[1] == pytest.approx(jc.present_value(jc.standard_cds("2024-12-20", "2025-06-20"), CURVE, DISCOUNT))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"holidays": "EUR"}, "holidays must be 'USD', 'JPY'"),
        ({"frequency": 5}, "frequency must be one of"),
        ({"start": "2031-01-01"}, "must come before the maturity"),
        ({"first_coupon": "2025-03-20"}, "needs the accrual start"),
        ({"start": "2024-11-01", "first_coupon": "2025-03-11"}, "the nearest is 2025-03-20"),
    ],
)
def test_bad_terms_name_their_cause(terms, message):
    with pytest.raises(jc.InputError, match=message):
        jc.standard_cds("2024-11-19", "5Y", **terms)
