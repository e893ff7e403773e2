"""Declared parameters become arrays, and never price outside their domain."""

import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from tests.differences import slope

DISCOUNT, CDS = jc.FlatDiscount(0.03), jc.CDS(2.0, convention=jc.Convention(1, "period_end"))
VERBS = [jc.par_spread, jc.upfront, jc.present_value, jc.risky_annuity, lambda *terms: jc.legs(*terms).protection]


class Weibull(jc.AbstractSurvivalModel):
    scale: float = jc.parameter(low=0.0)
    shape: float = jc.parameter(low=0.0)

    def survival(self, t):
        return jnp.exp(-((t / self.scale) ** self.shape))


def with_scale(scale):
    return eqx.tree_at(lambda model: model.scale, Weibull(30, 1), scale)


def test_a_model_of_ones_own_is_checked_when_it_is_built():
    with pytest.raises(jc.InputError, match="scale must be at least 0, got -30"):
        Weibull(-30, 1)
    good, bad = jax.vmap(lambda scale: Weibull(scale, 1).survival(3.0))(np.array([30.0, -30.0]))
    assert float(good) == pytest.approx(np.exp(-0.1))
    assert np.isnan(bad)


@pytest.mark.parametrize("verb", VERBS)
def test_an_edit_is_an_error_in_a_plain_call_and_nan_under_a_trace(verb):
    with pytest.raises(jc.InputError, match=r"model\.scale must be at least 0"):
        verb(CDS, with_scale(-30.0), DISCOUNT)
    values = jax.jit(jax.vmap(lambda scale: verb(CDS, with_scale(scale), DISCOUNT)))(np.array([30.0, -30.0]))
    assert np.isnan(values).tolist() == [False, True]


def test_a_fit_does_not_start_from_a_held_parameter_outside_its_domain():
    def fitted(scale):
        return jc.calibrate(with_scale(scale), CDS, 0.01, DISCOUNT, fixed="scale").model.shape

    with pytest.raises(jc.InputError, match=r"model\.scale"):
        fitted(-30.0)
    assert np.isnan(jax.jit(fitted)(-30.0))


def test_a_simulation_is_nan_under_a_trace():
    def value(multiplier):
        deal = eqx.tree_at(lambda deal: deal.multiplier, jc.CPPI(1.0, 5.0, [1.0], frequency=1), multiplier)
        model = jc.IndexSpreads([0.01], jc.MultivariateBrownian([0.3]))
        return jc.simulate(jax.random.key(0), deal, model, DISCOUNT, paths=4).value.value

    assert np.isnan(jax.vmap(value)(np.array([5.0, -5.0]))).tolist() == [False, True]


def test_a_model_trained_past_its_bound_has_no_survival():
    trained = eqx.tree_at(lambda model: model.lambda0, jc.CIR(0.3, 0.02, 0.1, 0.005), -0.01)
    with pytest.raises(jc.InputError, match=r"CIR\.lambda0 must be at least 0"):
        trained.survival(1.0)
    assert np.isnan(jax.jit(lambda model: model.survival(1.0))(trained))


def test_a_curve_that_allows_negative_hazards_still_prices():
    curve = jc.HazardCurve([1, 2], [0.02, -0.001], allow_negative=True)
    assert float(curve.survival(2.0)) == pytest.approx(np.exp(-0.019))
    allowed = jc.bootstrap(jc.CDS([1.0, 2.0], convention=CDS.convention), [0.05, 0.01], DISCOUNT, negative="allow")
    assert allowed.hazards[1] < 0
    assert float(jc.par_spread(CDS, allowed, DISCOUNT)) == pytest.approx(0.01)
    assert jax.tree.structure(allowed) == jax.tree.structure(curve)


def test_filter_grad_sees_declared_parameters():
    slopes = eqx.filter_grad(lambda model: jc.par_spread(CDS, model, DISCOUNT))(Weibull(30, 1))
    assert float(slopes.scale) == pytest.approx(slope(lambda s: jc.par_spread(CDS, Weibull(s, 1), DISCOUNT), 30.0))


def test_lists_become_arrays_and_filters_stay_as_they_are():
    assert Weibull([30, 40], 1).scale.dtype == float
    assert (Weibull(True, None).scale, Weibull(True, None).shape) == (True, None)


@pytest.mark.parametrize("kind", [jc.HazardCurve, jc.LinearHazard, jc.SplineHazard])
def test_a_curve_whose_times_are_edited_out_of_order_does_not_price(kind):
    def survival(times):
        return eqx.tree_at(lambda curve: curve.times, kind([1, 3, 5], [0.01, 0.02, 0.05]), times).survival(2.0)

    with pytest.raises(jc.InputError, match="times must be in increasing order"):
        survival(np.array([3.0, 1.0, 5.0]))
    assert np.isnan(jax.vmap(survival)(np.array([[2.0, 3.0, 5.0], [3.0, 1.0, 5.0]]))).tolist() == [False, True]


@pytest.mark.parametrize("kind", [jc.LogisticDefaults, jc.LevyDefaults, jc.NormalDefaults, jc.GammaDefaults])
def test_a_deviation_edited_beyond_what_the_mean_allows_has_no_parameters(kind):
    deal = jc.ABS([1e6], [0.05], balance=1e6, coupon=0.09, maturity=1)
    with pytest.raises(jc.InputError, match="standard deviation"):
        eqx.tree_at(lambda curve: curve.deviation, kind(0.2, 0.1), np.asarray(0.45)).parameters(deal)


@pytest.mark.parametrize("second", [None, 0])
def test_a_model_of_ones_own_can_spell_the_axes_of_vmap(second):
    class Floored(jc.AbstractSurvivalModel):
        scale: float = jc.parameter(low=2.0)
        shape: float = jc.parameter(low=0.0)

        def survival(self, t):
            return jnp.exp(-((t / self.scale) ** self.shape))

    batch = Floored([10.0, 20.0], 1.0 if second is None else [1.0, 1.0])
    survival = jax.vmap(lambda model: model.survival(2.0), in_axes=(Floored(0, second),))(batch)
    np.testing.assert_allclose(survival, np.exp([-0.2, -0.1]))
    assert eqx.filter_grad(lambda model: model.survival(2.0))(Weibull(1, 1)).scale == pytest.approx(2 * np.exp(-2))


class Quadratic(jc.AbstractSurvivalModel):
    level: float = jc.parameter(low=0.0)
    slope: float = jc.parameter(low=0.0, default=0.5)

    def survival(self, t):
        return jnp.exp(-self.level * t - self.slope * t**2)


def test_integers_beside_a_default_value_or_in_a_list_are_parameters_and_not_axes():
    slopes = eqx.filter_grad(lambda model: model.survival(2.0))(Quadratic(0))
    np.testing.assert_allclose([slopes.level, slopes.slope], -np.exp(-2) * np.array([2, 4]))
    assert (2 * Quadratic([0, 0], 0).level).tolist() == [0.0, 0.0]


def test_axes_that_are_used_as_a_model_warn_that_they_get_no_gradient():
    with pytest.warns(UserWarning, match=r"Quadratic\.level holds an integer"):
        eqx.filter_grad(lambda model: model.survival(2.0))(Quadratic(0, 0))
    with pytest.warns(UserWarning, match="no gradient"):
        assert float(jc.par_spread(CDS, Quadratic(0, 0), DISCOUNT)) == 0
    with warnings.catch_warnings(action="error"):
        survival = jax.vmap(lambda model: model.survival(1.0), in_axes=(Quadratic(0, None),))(Quadratic([1.0, 2.0]))
    np.testing.assert_allclose(survival, np.exp([-1.5, -2.5]))
