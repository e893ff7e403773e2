import itertools

import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc


def test_distribution_and_contributions_match_enumeration():
    hazards, recovery = np.array([0.05, 0.1, 0.2, 0.3, 0.02]), np.array([0.2, 0.4, 0.6, 0.4, 0.0])
    model = jc.OneFactor(jc.Pool(jc.FlatHazard(hazards), recovery=recovery), jc.GaussianFactor(), 0.0)
    gone = np.array(list(itertools.product([0, 1], repeat=5)))
    chances = np.where(gone, -np.expm1(-hazards), np.exp(-hazards)).prod(axis=1)
    by_name = gone * (1 - recovery) / 5
    units = np.round(by_name.sum(axis=1) / 0.04).astype(int)
    np.testing.assert_allclose(jc.pool_loss(model, 1.0).probabilities, np.bincount(units, chances), atol=1e-9)

    risk, level = jc.tail_risk(model, 1.0, level=0.95), np.searchsorted(np.bincount(units, chances).cumsum(), 0.95)
    at, beyond = chances * (units == level), chances * (units > level)
    assert risk.value_at_risk == pytest.approx(0.04 * level)
    np.testing.assert_allclose(risk.value_at_risk_by_name, at @ by_name / at.sum(), atol=1e-8)
    tail = (beyond + at * (0.05 - beyond.sum()) / at.sum()) @ by_name / 0.05
    np.testing.assert_allclose(risk.expected_shortfall_by_name, tail, atol=1e-8)
    assert risk.expected_shortfall == pytest.approx(tail.sum())


def test_a_large_pool_has_vasiceks_quantile():
    risk = jc.tail_risk(jc.OneFactor(jc.LargePool(jc.FlatHazard(0.02)), jc.GaussianFactor(), 0.2), 1.0, level=0.999)
    threshold = stats.norm.ppf(-np.expm1(-0.02))
    assert risk.value_at_risk == pytest.approx(
        0.6 * stats.norm.cdf((threshold + 0.2**0.5 * stats.norm.ppf(0.999)) / 0.8**0.5)
    )
