import jax
import numpy as np
import pytest

import jaxcredit as jc

PATHS, TIMES = 8000, np.array([1.0, 4.0])
MODELS = {
    "cir": jc.CIR(0.4, 0.1, 0.4, 0.05),
    "gamma": jc.GammaOU(0.5, 2.0, 15.0, 0.05),
    "ig": jc.IGOU(0.5, 0.6, 4.0, 0.05),
    "levy": jc.LevyOU(0.5, jc.Gamma(0.6, 4.0), 0.05),
}


def assert_mean(draws, wanted):
    """Within four standard errors."""
    np.testing.assert_array_less(
        np.abs(draws.mean(axis=0) - np.asarray(wanted)), 4 * draws.std(axis=0) / np.sqrt(len(draws))
    )


@pytest.mark.parametrize("name", MODELS)
def test_paths_agree_with_the_characteristic_function(name):
    model, u = MODELS[name], np.array([1j, 2.0, 9.0])
    integral = np.asarray(model.sample(jax.random.key(0), TIMES, paths=PATHS, integrated=True, steps=32))
    wanted = model.characteristic_function(u[None], TIMES[:, None])
    assert_mean(np.exp(1j * integral[..., None] * u), wanted)
    np.testing.assert_allclose(wanted[:, 0], model.survival(TIMES), rtol=1e-13)


def test_levels_moments_and_default_times_agree():
    model = MODELS["gamma"]
    level, moments = np.asarray(model.sample(jax.random.key(0), TIMES, paths=PATHS, steps=32)), model.moments(TIMES)
    assert_mean(level, moments.mean)
    assert_mean((level - np.asarray(moments.mean)) ** 2, moments.variance)
    times = np.asarray(model.sample_default_times(jax.random.key(2), 4.0, paths=PATHS, steps=32))
    assert_mean(times[:, None] > TIMES, model.survival(TIMES))


def test_a_levy_ou_on_exponential_jumps_is_the_gamma_ou():
    theta, t, u = np.array([1e-4, 0.5, 80.0]), np.array([[0.0], [0.3], [30.0]]), np.array([[1j, 2.0, 3000.0]])
    general = jc.LevyOU(theta, jc.CompoundPoisson(2.0, jc.Gamma(1.0, 15.0)), 0.05)
    known = jc.GammaOU(theta, 2.0, 15.0, 0.05)
    np.testing.assert_allclose(general.characteristic_function(u, t), known.characteristic_function(u, t), atol=1e-10)
    with pytest.raises(jc.InputError, match="only rises"):
        jc.LevyOU(0.5, jc.BrownianMotion(), 0.05)


def test_a_shift_makes_paths_match_a_curve():
    curve = jc.HazardCurve([2.0, 5.0], [0.15, 0.3])
    shifted = jc.ShiftedIntensity(MODELS["cir"], curve)
    integral = shifted.sample(jax.random.key(0), TIMES, paths=PATHS, integrated=True, steps=32)
    assert_mean(np.exp(-np.asarray(integral)), np.exp([-0.15, -0.9]))
    np.testing.assert_allclose(shifted.survival(TIMES), np.exp([-0.15, -0.9]), rtol=1e-14)
    assert shifted.shift(0.0) == pytest.approx(0.15 - 0.05)


def test_a_spline_hazard_is_smooth_bounded_and_integrates_to_survival():
    curve, t = jc.SplineHazard([1.0, 3.0, 4.0], [0.05, 0.0, 0.2]), np.linspace(0, 6, 6001)
    hazard = np.asarray(curve.hazard(t))
    assert hazard.min() > 0
    np.testing.assert_allclose(hazard[[0, 4000, -1]], [0.05, 0.2, 0.2])
    assert np.abs(np.diff(hazard, 2)).max() < 1e-6
    assert curve.survival(6.0) == pytest.approx(np.exp(-np.trapezoid(hazard, t)), abs=1e-9)
