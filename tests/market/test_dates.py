from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

import jaxcredit as jc


@pytest.mark.parametrize(
    ("trade", "tenor", "maturity"),
    [
        ("2019-03-19", "5Y", "2023-12-20"),
        ("2019-03-20", "5Y", "2024-06-20"),
        ("2019-09-20", "6M", "2020-06-20"),
        ("2020-02-29", "1Y", "2020-12-20"),
        ("2009-05-21", "5Y", "2014-06-20"),
        ("2009-06-22", "3M", "2009-12-20"),
    ],
)
def test_roll_rules(trade, tenor, maturity):
    assert jc.standard_cds(trade, tenor).maturity_date.isoformat() == maturity


def test_coupon_dates_are_quantlibs():
    for days in np.random.default_rng(0).integers(0, 3000, 60).tolist():
        today = date(2016, 1, 1) + timedelta(days)
        if today.month % 3 == 0 and 18 < today.day < 23:  # QuantLib counts from the trade date, not from step-in
            continue
        cds, start = jc.standard_cds(today, "2Y"), ql.Date.from_date(today)
        end = ql.cdsMaturity(start, ql.Period("2Y"), ql.DateGeneration.CDS2015)
        rules = (ql.WeekendsOnly(), ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False)
        theirs = [day.to_date() for day in ql.Schedule(start, end, ql.Period("3M"), *rules)]
        assert [*jc.cash_flows(cds)["accrual_start"], cds.maturity_date] == theirs


@pytest.mark.parametrize(("trade", "days"), [("2019-03-19", 0), ("2019-03-20", 1), ("2020-06-19", 92)])
def test_accrued_days(trade, days):
    quote = jc.convert_quote(jc.standard_cds(trade, "5Y"), jc.FlatDiscount(0.02), spread=0.02)
    assert quote.accrued == pytest.approx(0.01 * days / 360, abs=1e-15)
    assert quote.dirty_upfront == pytest.approx(quote.clean_upfront - quote.accrued)


def test_cash_flow_table():
    cds = jc.standard_cds("2024-11-19", "1Y")
    table = jc.cash_flows(cds, jc.FlatHazard(0.02), jc.FlatDiscount(0.03), notional=1e7)
    assert table["days"] == [91, 90, 92, 94, 90]
    assert table["payment_date"][-1] == date(2025, 12, 22)
    assert table["present_value"][0] == pytest.approx(1e5 * 91 / 360 * np.exp(-(0.03 * 31 + 0.02 * 30) / 365))
    assert "25,277.78" in str(table)


def test_discount_is_log_linear_and_continues():
    curve = jc.DiscountCurve([1.0, 3.0], [1.01, 0.9])
    np.testing.assert_allclose(curve.factor([0, 0.5, 2, 5]), [1, 1.01**0.5, (1.01 * 0.9) ** 0.5, 0.81 / 1.01])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.CDS(5, recovery=40), "write 40% as 0.4"),
        (lambda: jc.CDS(5, coupon=100), "write 100 bp as 0.01"),
        (lambda: jc.CDS(2, start=3), "must come before maturity"),
        (lambda: jc.FlatHazard([0.1, np.nan]), r"hazard\[1\] must be a finite number"),
        (lambda: jc.HazardCurve([1, 1], [0.1, 0.1]), "1 is repeated"),
        (lambda: jc.FlatDiscount(3), "write 3% as 0.03"),
        (lambda: jc.Tranche(0.06, 0.03, 5), "must be below detach"),
        (lambda: jc.standard_cds("2024-11-19", "five"), "tenor must be text like"),
        (lambda: jc.Convention(protection="late"), "protection must be one of"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(jc.InputError, match=message):
        build()
