"""Files that `save` wrote in format 1. They are never written again to make a test pass."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxcredit as jc
from tests.io.test_saving import Weibull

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


def test_models_and_a_fit_have_their_labels():
    stored = jc.load(FOLDER / "labelled.json", classes=[Weibull])
    firms, fit = stored["firms"], stored["fit"]
    assert firms.names == stored["flat"].names == fit.names == fit.model.names == NAMES
    assert firms.to_pandas()["process.sigma"].to_dict() == {"Zurich": 0.2, "Continental": 0.3}
    assert list(fit.to_pandas("residuals")) == ["1Y", "3Y", "5Y", "7Y"]
    assert stored["own"].survival(30.0) == pytest.approx(np.exp(-1))


def holds(new, old):
    """A later version may write more than the old one did, but nothing less."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(key in new and holds(new[key], old[key]) for key in old)
    if isinstance(old, list):
        return isinstance(new, list) and len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("file", ["catalogue.json", "labelled.json"])
def test_every_kind_of_model_opens_whole(file, tmp_path):
    jc.save(tmp_path / file, jc.load(FOLDER / file, classes=[Weibull]))
    assert holds(*(json.loads((folder / file).read_text())["content"] for folder in (tmp_path, FOLDER)))
