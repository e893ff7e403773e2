"""Files that `save` wrote in format 1. They are never written again to make a test pass."""

from pathlib import Path

import numpy as np

import jaxcredit as jc

FOLDER = Path(__file__).parents[1] / "released" / "saved-1"
CDS = jc.CDS([1, 3, 5, 7], convention=jc.Convention(1, "period_end"))
QUOTES, NAMES = np.array([[19, 35, 48, 56], [13, 26, 36, 42]]) / 1e4, ("Zurich", "Continental")


def test_curves_reprice_their_quotes():
    curves = jc.load(FOLDER / "curves.json")
    np.testing.assert_allclose(curves["discount"].par_rates, [0.04, 0.035], rtol=1e-12)
    for kind in ("constant", "linear"):
        assert curves[kind].names == NAMES
        np.testing.assert_allclose(jc.par_spread(CDS, curves[kind], curves["discount"]), QUOTES, rtol=1e-11)


def test_a_model_has_its_law_of_defaults():
    model = jc.load(FOLDER / "model.json")
    np.testing.assert_allclose(model.default_count_distribution(5.0), [0.93691167, 0.05592236, 0.00716597], atol=1e-6)
    np.testing.assert_array_equal(model.pool.recovery, [0.4, 0.3])


def test_a_fit_has_its_prices_its_names_and_its_errors():
    fit, discount = jc.load(FOLDER / "fit.json"), jc.load(FOLDER / "curves.json")["discount"]
    assert (fit.names, fit.status, fit.parameters) == (NAMES, ["converged"] * 2, ("kappa", "eta", "lambda0"))
    np.testing.assert_allclose(jc.par_spread(CDS, fit.model, discount), QUOTES + fit.residuals, rtol=1e-11)
    np.testing.assert_allclose(fit.standard_errors.eta, [0.0028581847765779926, 0.002242020696356974], rtol=1e-12)
    np.testing.assert_allclose(fit["Continental"].covariance[1, 1], 0.002242020696356974**2, rtol=1e-12)
    difference = fit.estimate(lambda model: model.eta[0] - model.eta[1])
    np.testing.assert_allclose(difference.standard_error, 0.0008601176751704999, rtol=1e-12)
