"""A history in one batch gives what each day gives alone."""

import datetime

import numpy as np
import pandas as pd
import pytest

import jaxcredit as jc

DAYS = pd.to_datetime(["2024-03-18", "2024-03-21", "2024-07-01", "2024-09-23"])
RATES = [jc.FlatDiscount(rate) for rate in (0.03, 0.035, 0.032, 0.04)]


def test_curves_and_correlations_across_coupon_dates_and_rolls():
    traces = []

    def day(cds, tranches, spreads, quotes, discount):
        traces.append(1)
        curve = jc.bootstrap(cds, spreads, discount)
        skew = jc.bootstrap_base_correlation(jc.LargePool(curve), jc.GaussianFactor(), tranches, quotes, discount)
        return {"curve": curve, "rhos": skew.rhos}

    swaps = [jc.standard_cds(today, ["1Y", "3Y"]) for today in DAYS]
    tranches = [jc.standard_tranche(today, "3Y", [0, 0.03], [0.03, 0.07], coupon=[0.01, 0]) for today in DAYS]
    assert len({one.schedule.times.size for one in tranches}) > 1
    spreads = pd.DataFrame(np.outer([1, 1.1, 1.05, 0.9], [0.004, 0.006]), DAYS)
    quotes = [[0.3, 0.025], [0.33, 0.03], [2.0, 0.03], [0.3, 0.02]]
    history = jc.over_dates(day, DAYS, swaps, tranches, spreads, quotes, RATES)
    assert len(traces) == 1
    assert history.failed == [datetime.date(2024, 7, 1)]
    for k in (0, 1, 3):
        alone = day(swaps[k], tranches[k], spreads.iloc[k], quotes[k], RATES[k])
        np.testing.assert_allclose(history[DAYS[k]]["curve"].survival(2.0), alone["curve"].survival(2.0), rtol=1e-13)
        np.testing.assert_allclose(history.to_pandas().loc[DAYS[k], ["rhos[0]", "rhos[1]"]], alone["rhos"], atol=1e-5)
    (line, _) = jc.plot_history(history.dates, {"base": history.values["rhos"]}).axes[0].lines
    np.testing.assert_array_equal(line.get_ydata(), history.values["rhos"][:, 0])


def test_days_with_other_shapes_keep_their_order():
    curves = [RATES[0], jc.DiscountCurve([1.0], [0.9]), RATES[2], jc.DiscountCurve([0.5, 1.0], [0.99, 0.8])]
    history = jc.over_dates(lambda curve: curve.factor(1.0), DAYS, curves)
    np.testing.assert_allclose(history.values, [np.exp(-0.03), 0.9, np.exp(-0.032), 0.8])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (RATES[:3], "3 entries for 4 dates"),
        (RATES[0], "an entry for each date"),
        (pd.Series(1.0, DAYS[::-1]), "differs from the dates"),
    ],
)
def test_an_input_that_does_not_follow_the_dates_is_refused(given, words):
    with pytest.raises(jc.InputError, match=words):
        jc.over_dates(lambda x: x, DAYS, given)


def test_a_good_fit_without_standard_errors_has_not_failed_and_its_columns_are_public():
    cds, discount = jc.CDS(1.0, convention=jc.Convention(None)), jc.FlatDiscount(0.03)
    days = ["2020-01-01", "2020-01-02"]

    def fitted(spread):
        return jc.calibrate(jc.FlatHazard(0.01), cds, spread, discount, names=["A"])

    history = jc.over_dates(fitted, days, np.array([[0.006], [np.nan]]))
    assert list(map(str, history.failed)) == days[1:]
    assert history[0]["A"].model.hazard == pytest.approx(0.006 / 0.6)
    frame = history.to_pandas()
    assert frame["converged[A]"].tolist() == [True, False]
    assert frame["model.hazard[A]"].iloc[0] == pytest.approx(0.01)
    assert not any(column.startswith("_") for column in frame)
