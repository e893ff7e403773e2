"""Standard errors against the scatter of fits to synthetic quotes, and the flags of what a fit cannot determine."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jaxcredit as jc

DISCOUNT, ANNUAL = jc.FlatDiscount(0.03), jc.Convention(1, "period_end")
CDS, LONG = jc.CDS(np.arange(1.0, 11), convention=ANNUAL), jc.CDS([4.0, 15.0], convention=ANNUAL)
TRUTH, START = jc.HazardCurve([2, 5, 10], [0.01, 0.02, 0.03]), jc.HazardCurve([2, 5, 10], [0.02] * 3)
NOISE = np.linspace(1e-4, 3e-4, 10)
DRAWS = np.random.default_rng(0).normal(size=(500, 10))


@pytest.fixture(scope="module")
def exact():
    return np.asarray(jc.par_spread(CDS, TRUTH, DISCOUNT))


def root_mean_square(errors):
    return np.sqrt(np.mean(np.square(errors), axis=0))


@pytest.mark.parametrize(
    "options",
    [{"errors": NOISE}, {"weights": NOISE**-2}, {"errors": NOISE, "loss": "absolute"}],
    ids=["given", "from_residuals", "absolute"],
)
def test_standard_errors_agree_with_the_scatter_of_500_fits(exact, options):
    fit = jc.calibrate(START, CDS, exact + NOISE * DRAWS, DISCOUNT, **options)
    assert fit.converged.all()
    assert fit.identified.all()
    np.testing.assert_allclose(root_mean_square(fit.standard_errors.hazards), fit.model.hazards.std(axis=0), rtol=0.15)
    assert not fit.standard_errors.times.any()
    scatter, stated = np.cov(fit.model.hazards.T), fit.covariance.mean(axis=0)
    np.testing.assert_allclose(
        *(matrix / np.outer(*2 * [np.diag(scatter) ** 0.5]) for matrix in (stated, scatter)), atol=0.2
    )
    if "errors" in options:
        price = fit[0].estimate(lambda model: jc.par_spread(LONG, model, DISCOUNT))
        prices = jc.par_spread(LONG, fit.model, DISCOUNT)
        np.testing.assert_allclose(price.standard_error, prices.std(axis=0), rtol=0.15)


def test_the_covariance_is_scipys(exact):
    def spreads(_, *hazards):
        return jc.par_spread(CDS, jc.HazardCurve(TRUTH.times, hazards), DISCOUNT)

    quotes = exact + NOISE * DRAWS[0]
    for options, absolute in (({"errors": NOISE}, True), ({"weights": NOISE**-2}, False)):
        wanted = optimize.curve_fit(spreads, NOISE, quotes, TRUTH.hazards, NOISE, absolute_sigma=absolute)[1]
        fit = jc.calibrate(START, CDS, exact + NOISE * DRAWS, DISCOUNT, **options)[0]
        np.testing.assert_allclose(fit.covariance, wanted, rtol=1e-4, atol=1e-14)
    assert fit.parameters == ("hazards[0]", "hazards[1]", "hazards[2]")


class Sum(jc.AbstractSurvivalModel):
    """Only the sum of the first two parameters matters."""

    first: float = jc.parameter(low=0.0)
    second: float = jc.parameter(low=0.0)
    growth: float = jc.parameter(low=0.0)

    def survival(self, t):
        return jnp.exp(-(self.first + self.second) * t - self.growth * t**2)


def test_a_redundant_fit_with_a_misfit_is_flagged_and_its_prices_keep_their_errors(exact):
    start = Sum(0.004, 0.002, 0.001)
    fit, held = (jc.calibrate(start, CDS, exact, DISCOUNT, fixed=fixed) for fixed in ((), "second"))
    assert fit.converged
    assert fit.rmse > 1e-4
    assert (fit.differentiable, held.differentiable) == (False, True)
    assert fit.identified.tolist() == [False, False, True]
    assert np.isinf([fit["first"].standard_error, fit.estimate(lambda model: model.second).standard_error]).all()
    for figure in (lambda model: model.growth, lambda model: model.survival(4.0)):
        np.testing.assert_allclose(fit.estimate(figure).standard_error, held.estimate(figure).standard_error, rtol=1e-6)

    falling = jc.calibrate(start, CDS, exact[::-1], DISCOUNT, fixed="second")
    assert falling.at_bound.tolist() == [False, True]
    assert np.isnan(falling.standard_errors.growth)
    flat = jc.calibrate(jc.FlatHazard(0.01), CDS, exact[::-1], DISCOUNT)
    np.testing.assert_allclose(falling.standard_errors.first, flat.standard_errors.hazard, rtol=1e-3)
    assert "at bound" in repr(falling).splitlines()[-1]


def test_a_standard_error_has_no_derivative_and_needs_a_spare_quote(exact):
    def error(quotes, weights=1.0):
        return jc.calibrate(jc.FlatHazard(0.01), CDS, quotes, DISCOUNT, weights=weights).standard_errors.hazard

    assert np.isnan(error(exact, np.eye(10)[4]))
    assert np.isnan(jax.jvp(error, (exact,), (NOISE,))[1])


def test_labels_come_back_and_survive_saving(exact, tmp_path):
    days = pd.date_range("2024-01-01", periods=500)
    quotes = pd.DataFrame(exact + NOISE * DRAWS, days, [f"{k}Y" for k in range(1, 11)])
    quotes.iloc[1, 3] = np.nan
    fit = jc.calibrate(START, CDS, quotes, DISCOUNT, errors=NOISE)
    pd.testing.assert_frame_equal(fit.to_pandas("residuals"), 0 * quotes + np.asarray(fit.residuals), check_freq=False)
    assert fit.to_pandas().loc[days[2], "hazards[1]_error"] == fit["2024-01-03"].standard_errors.hazards[1]
    assert fit[days[1]].status == "bad quote"
    assert np.isnan(fit[1].standard_errors.hazards).all()
    assert "499 of 500 converged" in repr(fit)
    assert len(repr(fit).splitlines()) < 40
    assert "<td>2024-01-03</td>" in fit._repr_html_()
    with pytest.raises(jc.InputError, match="nearest labels are 2024-01-03"):
        fit["2024-01-03x"]
    with pytest.raises(jc.InputError, match="labels of weights differ"):
        jc.calibrate(START, CDS, quotes, DISCOUNT, weights=quotes.notna()[::-1])

    jc.save(tmp_path / "fit.json", fit)
    again = jc.load(tmp_path / "fit.json")
    assert repr(again) == repr(fit)
    np.testing.assert_array_equal(again[days[2]].covariance, fit[2].covariance)
