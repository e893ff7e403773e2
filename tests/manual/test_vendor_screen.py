"""The figures printed on the vendor page are those of its code, of ISDA's grid, and of independent calculations."""

import datetime
import json
import re

import numpy as np
import pytest
import QuantLib as ql
from scipy import optimize, stats

import jaxcredit as jc
from tests.manual.pages import PAGES, ROOT, run_page

pytestmark = pytest.mark.slow

TODAY, SETTLEMENT = ql.Date(22, 6, 2022), ql.Date(27, 6, 2022)
NOTIONAL = 1e7
FIELDS = dict(re.findall(r"^\| (.+?) \| (.+?) \|", PAGES["vendor-screen"].read_text("utf-8"), re.MULTILINE))


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    return run_page("vendor-screen", tmp_path_factory.mktemp("screen"))


def assert_printed(figures, **tolerance):
    """Within the last printed digit, unless a wider tolerance is given."""
    for field, value in figures.items():
        digit = 10.0 ** -len(FIELDS[field].partition(".")[2])
        assert float(FIELDS[field].replace(",", "")) == pytest.approx(float(value), abs=digit, **tolerance), field


def test_the_tables_hold_what_the_code_gives(page):
    assert_printed(page["screen"] | {"First coupon": page["coupons"]["amount"][0]})
    assert FIELDS["Maturity"] == str(page["cds"].maturity_date)
    assert FIELDS["Accrual start"] == str(page["coupons"]["accrual_start"][0])
    days = (datetime.date.fromisoformat(FIELDS["Cash settlement"]) - datetime.date(2022, 6, 22)).days
    assert float(page["legs"].settlement_discount[0]) == pytest.approx(
        float(page["discount"].factor(days / 365)), abs=1e-12
    )


def test_the_cash_amount_is_that_of_isdas_grid():
    cases = json.loads((ROOT / "tests/reference/desk.json").read_text("utf-8"))
    (grid,) = (case for case in cases if case["kind"] == "cash" and case["today"] == "2022-06-22")
    assert_printed({"Cash amount": NOTIONAL * grid["value"][grid["contracts"].index(["2025-06-20", 0.022, 0.4])]})


def in_quantlib(curve, spread=0.022, recovery=0.4):
    """The flat hazard, the cash amount and the accrued, from QuantLib's ISDA engine."""
    ql.Settings.instance().evaluationDate = TODAY
    dates = [TODAY, *(TODAY + round(365 * float(time)) for time in curve.times)]
    rates = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1, *curve.factors.tolist()], ql.Actual365Fixed()))
    calendar = ql.BespokeCalendar("weekends and Juneteenth")
    calendar.addWeekend(ql.Saturday)
    calendar.addWeekend(ql.Sunday)
    calendar.addHoliday(ql.Date(20, 6, 2022))
    rules = (calendar, ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False)
    schedule = ql.Schedule(TODAY, ql.Date(20, 6, 2025), ql.Period("3M"), *rules)
    terms = (ql.Following, ql.Actual360(), True, True, TODAY + 1, ql.FaceValueClaim(), ql.Actual360(True), False)

    def cash_and_accrued(coupon, hazard):
        swap = ql.CreditDefaultSwap(ql.Protection.Buyer, NOTIONAL, coupon, schedule, *terms)
        flat = ql.FlatHazardRate(TODAY, ql.QuoteHandle(ql.SimpleQuote(hazard)), ql.Actual365Fixed())
        swap.setPricingEngine(ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(flat), recovery, rates))
        return swap.NPV() / rates.discount(SETTLEMENT), NOTIONAL * coupon * 2 / 360

    hazard = optimize.brentq(lambda hazard: sum(cash_and_accrued(spread, hazard)), 1e-4, 1, xtol=1e-14)
    return hazard, *cash_and_accrued(0.01, hazard)


def test_the_cds_is_quantlibs(page):
    def principal(shift=0.0, **moved):
        curve = jc.bootstrap_discount(page["today"], page["tenors"], page["rates"] + shift, convention="USD-OIS")
        return sum(in_quantlib(curve, **moved)[1:])

    hazard, cash, accrued = in_quantlib(page["discount"])
    base = cash + accrued
    figures = {
        "Hazard rate, %": 100 * hazard,
        "Points upfront": 100 * base / NOTIONAL,
        "Price": 100 - 100 * base / NOTIONAL,
        "Principal": base,
        "Accrued": -accrued,
        "Cash amount": cash,
        "CS01": principal(spread=0.0221) - base,
        "CS01 as a slope": (principal(spread=0.0221) - principal(spread=0.0219)) / 2,
        "IR01": principal(shift=1e-4) - base,
        "Recovery01": principal(recovery=0.41) - base,
        "Default exposure": 0.6 * NOTIONAL - base,
    }
    assert_printed(figures)


def capped_losses(hazards, times, strike, rho):
    """E min(loss, strike) by time. Given the factor, names are added one at a time, as far as the strike."""
    factor = np.linspace(-7, 7, 101)
    weights = stats.norm.pdf(factor) / stats.norm.pdf(factor).sum()
    losses = np.arange(0, strike, 0.6 / len(hazards))
    law = np.zeros((losses.size, times.size, factor.size))
    law[0] = 1
    for hazard in hazards:
        barrier = stats.norm.ppf(-np.expm1(-hazard * times))
        moved = law * stats.norm.cdf((barrier[:, None] - rho**0.5 * factor[None]) / (1 - rho) ** 0.5)
        law -= moved
        law[1:] += moved[:-1]
    return strike - np.tensordot(strike - losses, law, 1) @ weights


def test_the_tranche_is_that_of_a_plain_recursion(page):
    curve, rhos = page["discount"], np.asarray(page["skew"].rhos)
    hazards = np.array([in_quantlib(curve, spread)[0] for spread in np.geomspace(0.003, 0.025, 125)])
    days, weeks = np.arange(1095), np.r_[0, 1, 2, 4, 7:1094:7, 1094]

    def discount(day):
        return np.exp(np.interp(day / 365, [0, *curve.times], [0, *np.log(curve.factors)]))

    def legs(written_down, paid_out):
        """The protection and the clean annuity at settlement, from daily shares of the notional."""
        falls, annuity = np.diff(written_down) * discount(days[1:] - 0.5), 0.0
        for row in page["coupons"].rows():
            start, end, paid = ((row[key] - datetime.date(2022, 6, 22)).days for key in list(row)[:3])
            inside = (days[1:] >= start) & (days[1:] < end)
            annuity += (end - start) / 360 * discount(paid) * (1 - written_down[end - 1])
            annuity += falls[inside] @ (days[1:][inside] - start + 1) / 360
        return paid_out * falls.sum() / discount(5), annuity / discount(5) - 2 / 360

    def upfront(protection, annuity):
        return protection - 0.01 * annuity

    def marked(level):
        def index(exponent):
            return upfront(*legs(-np.expm1(-exponent * np.outer(days / 365, hazards)).mean(axis=1), 0.6))

        quoted = sum(in_quantlib(curve, level)[1:]) / NOTIONAL
        exponent = optimize.brentq(lambda exponent: index(exponent) - quoted, 0.1, 10, xtol=1e-14)
        low, high = (
            np.interp(days, weeks, capped_losses(exponent * hazards, weeks / 365, strike, rho))
            for strike, rho in zip([0.03, 0.07], rhos, strict=True)
        )
        return exponent, quoted, legs(low / 0.03, 1.0), legs((high - low) / 0.04, 1.0)

    (exponent, _, equity, mezzanine), (_, index_gain, _, moved) = marked(0.0100), marked(0.0101)
    gain = upfront(*moved) - upfront(*mezzanine)
    assert [upfront(*equity), upfront(*mezzanine)] == pytest.approx([0.32, 0.06], abs=1e-5)
    figures = {"Exponent": exponent, "Par spread, bp": 1e4 * mezzanine[0] / mezzanine[1], "Delta": gain / index_gain}
    assert_printed(figures | {"Tranche CS01": NOTIONAL * gain}, rel=1e-4)
