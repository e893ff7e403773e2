import numpy as np
import pandas as pd
import pytest

import jaxcredit as jc

CDS, DISCOUNT = jc.CDS([1, 2]), jc.FlatDiscount(0.03)
QUOTES = pd.DataFrame([[0.004, 0.006], [0.01, 0.013]], ["A", "B"], ["1Y", "2Y"])


def test_a_mask_in_another_order_than_the_quotes_is_refused():
    mask = QUOTES != 0.004
    hazards = jc.bootstrap(CDS, QUOTES, DISCOUNT, quoted=mask).to_pandas()
    assert hazards.loc["A", 1.0] == pytest.approx(hazards.loc["A", 2.0])
    for other, message in ((mask.iloc[::-1], "'B' where the quotes have 'A'"), (mask.iloc[:, ::-1], "'2Y' where")):
        with pytest.raises(jc.InputError, match=message):
            jc.bootstrap(CDS, QUOTES, DISCOUNT, quoted=other)


@pytest.mark.parametrize("term", ["recovery", "notionals"])
def test_a_pools_terms_in_another_order_than_its_curves_are_refused(term):
    curves = jc.HazardCurve([1, 2], QUOTES)
    with pytest.raises(jc.InputError, match=f"{term} has 'B' where the curves have 'A'"):
        jc.Pool(curves, **{term: pd.Series([0.2, 0.4], ["B", "A"])})
    for index in (["A", "B"], ["Acme", "Bolt"], None):
        np.testing.assert_array_equal(
            getattr(jc.Pool(curves, **{term: pd.Series([0.2, 0.4], index)}), term), [0.2, 0.4]
        )


def test_fitted_curves_keep_the_names_and_a_fit_knows_what_it_holds():
    start = jc.HazardCurve([1, 2], [0.01, 0.01])
    fit = jc.calibrate(start, CDS, QUOTES, DISCOUNT)
    np.testing.assert_allclose(jc.par_spread(CDS, fit.model["B"], DISCOUNT), QUOTES.loc["B"])
    assert [key in fit for key in ("A", "hazards", "C", "times")] == [True, True, False, False]
    with pytest.raises(jc.InputError, match="one label or one position"):
        fit[:1]
    with pytest.raises(jc.InputError, match="one number a row"):
        jc.calibrate(start, CDS, QUOTES, DISCOUNT, errors=QUOTES["1Y"] / 100)


def test_flat_hazards_keep_the_index_of_a_series(tmp_path):
    spreads = pd.Series([0.006, 0.012], ["B", "A"])
    curves = jc.credit_triangle(spreads)
    jc.save(tmp_path / "curves.json", curves)
    assert jc.load(tmp_path / "curves.json").to_pandas().to_dict() == pytest.approx({"B": 0.01, "A": 0.02})
    with pytest.raises(jc.InputError, match="reindex"):
        jc.Pool(curves, recovery=pd.Series([0.2, 0.4], ["A", "B"]))
    with pytest.raises(jc.InputError, match="reindex"):
        jc.credit_triangle(spreads, recovery=pd.Series([0.2, 0.4], ["A", "B"]))


def test_parametric_models_keep_the_index_of_a_series(tmp_path):
    sigma = pd.Series([0.2, 0.3], ["B", "A"])
    models = [
        jc.CIR(0.1, 0.02, sigma, 0.01),
        jc.GammaOU(0.3, 2.0, 100.0, lambda0=sigma),
        jc.BlackCox(1.0, 0.5, sigma, 0.03),
        jc.FirstPassage(jc.BrownianMotion(sigma) + jc.Gamma(0.1, 20.0), 1.0, 0.5, 0.03),
        jc.ShiftedIntensity(jc.CIR(0.1, 0.02, 0.1, 0.01), jc.FlatHazard(sigma)),
        jc.SplineHazard([1, 2], QUOTES.loc[["B", "A"]]),
        jc.FlatHazard(sigma),
    ]
    jc.save(tmp_path / "models.json", models)
    for model in (*models, *jc.load(tmp_path / "models.json")):
        assert model.names == ("B", "A")
        assert "names=['B', 'A']" in repr(model)
        with pytest.raises(jc.InputError, match="reindex"):
            jc.Pool(model, recovery=sigma.sort_index())
    pd.testing.assert_series_equal(models[0].to_pandas()["sigma"], sigma, check_names=False)
    x, rebuild = jc.unconstrained(models[0])
    assert rebuild(x).names == ("B", "A")
    with pytest.raises(jc.InputError, match="reindex"):
        jc.CIR(0.1, sigma.sort_index(), sigma, 0.01)


def test_a_fitted_parametric_model_has_the_names_of_its_quotes_or_of_its_start():
    def fitted(sigma, quotes):
        return jc.calibrate(jc.BlackCox(1.0, 0.5, sigma, 0.03), CDS, quotes, DISCOUNT)

    sigma = pd.Series([0.3, 0.3], ["A", "B"])
    for fit in (fitted(sigma.to_numpy(), QUOTES), fitted(sigma, QUOTES.to_numpy())):
        assert fit.names == fit.model.names == fit.standard_errors.names == ("A", "B")
    with pytest.raises(jc.InputError, match="reindex"):
        fitted(sigma[::-1], QUOTES)


def test_a_history_keeps_the_labels_of_its_inputs():
    days = pd.to_datetime(["2024-01-02", "2024-01-03"])
    spreads = pd.DataFrame([[0.006, 0.012, 0.03], [0.012, 0.006, 0.03]], days, ["B", "A", "C"])
    curves = jc.over_dates(jc.credit_triangle, days, spreads)
    assert curves[1].to_pandas().to_dict() == pytest.approx({"B": 0.02, "A": 0.01, "C": 0.05})
    assert list(curves.to_pandas()) == ["hazard[B]", "hazard[A]", "hazard[C]"]
    assert list(curves.to_pandas(labels=False)) == ["hazard[0]", "hazard[1]", "hazard[2]"]
    hazards = jc.over_dates(lambda curve: curve.hazard, days, list(curves)).to_pandas(labels=True)
    np.testing.assert_allclose(hazards[list(spreads)], spreads / 0.6)

    doubled = jc.over_dates(lambda quotes: 2 * quotes, days, [QUOTES, 3 * QUOTES]).to_pandas(labels=True)
    np.testing.assert_allclose(doubled["value[B, 1Y]"], [0.02, 0.06])
    with pytest.raises(jc.InputError, match="reindex"):
        jc.over_dates(lambda quotes: quotes, days, [QUOTES, QUOTES[::-1]])


def test_a_history_says_when_it_guesses_labels_by_their_number():
    """Two names and two pillars: only the hazards' first axis is that of the names."""
    days, rows = ["2024-01-02", "2024-01-03"], QUOTES["1Y"]
    history = jc.over_dates(lambda h: jc.HazardCurve([1, 2], h), days, [QUOTES, QUOTES])
    assert list(history.to_pandas())[:3] == ["times[0]", "times[1]", "hazards[A, 0]"]
    history = jc.over_dates(lambda h: {"by_tenor": h.mean() * np.array([1, 2])}, days, [rows, rows])
    with pytest.warns(UserWarning, match="columns of by_tenor are labelled like the input"):
        history.to_pandas()


RIGHT = pd.Series([0.2, 0.3], ["A", "B"])
CLOCK = jc.ShotNoiseClock(1.0, 1.0, jc.Erlang(1, 1.0), jc.ConstantResponse())
BY_NAME = {
    "pool": lambda x: jc.Pool(jc.FlatHazard([0.1, 0.1]), recovery=RIGHT, notionals=x),
    "groups": lambda x: jc.GroupedPool(jc.FlatHazard(RIGHT), notionals=x),
    "shot noise": lambda x: jc.UnequalShotNoise(0.3, x, [0.01], [1.0], RIGHT),
    "cascade": lambda x: jc.Cascade(0.3, RIGHT, x),
    "clocks": lambda x: jc.MultiClock(jc.Pool(jc.FlatHazard(RIGHT)), [CLOCK], x.to_frame()),
    "Black": lambda x: jc.Black(jc.FlatHazard(RIGHT), x),
    "Pedersen": lambda x: jc.Pedersen(jc.FlatHazard(RIGHT), x),
    "Levy spread": lambda x: jc.LevySpread(jc.FlatHazard(RIGHT), jc.VarianceGamma(x, 0.5, -0.1)),
    "CIR": lambda x: jc.CIR(0.1, RIGHT, x, 0.01),
    "swap": lambda x: jc.par_spread(jc.CDS(1.0, recovery=x), jc.FlatHazard(RIGHT), DISCOUNT),
    "bond": lambda x: jc.upfront(jc.Bond(1.0, coupon=x), jc.FlatHazard(RIGHT), DISCOUNT),
    "strip": lambda x: jc.bootstrap(jc.CDS([1, 2], recovery=x.to_frame()), QUOTES, DISCOUNT),
}


@pytest.mark.parametrize("case", BY_NAME)
def test_names_in_another_order_are_refused_and_unrelated_labels_are_not(case):
    with pytest.raises(jc.InputError, match="reindex"):
        BY_NAME[case](RIGHT[::-1])
    BY_NAME[case](RIGHT.set_axis(["Acme", "Bolt"]))


def test_a_fit_refuses_one_misplaced_name_and_takes_weights_without_labels():
    start = jc.FlatHazard(pd.Series([0.01, 0.01], ["B", "C"]))
    with pytest.raises(jc.InputError, match="reindex"):
        jc.calibrate(start, CDS, QUOTES, DISCOUNT)
    with pytest.raises(jc.InputError, match="reindex"):
        jc.calibrate(jc.FlatHazard(0.01), jc.CDS([1, 2], recovery=RIGHT[::-1].to_frame()), QUOTES, DISCOUNT)
    fit = jc.calibrate(jc.FlatHazard(0.01), CDS, QUOTES, DISCOUNT, weights=pd.Series([1.0, 0.0]))
    np.testing.assert_allclose(fit.residuals[:, 0], 0, atol=1e-10)
