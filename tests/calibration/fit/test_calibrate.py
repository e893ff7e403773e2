import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxcredit as jc
from tests.differences import slope

TENORS, DISCOUNT = [1, 3, 5, 7, 10], jc.FlatDiscount(0.03)
CDS = jc.CDS(TENORS, convention=jc.Convention(4, "period_end", accrual=False))
TABLE_5_1 = np.array([[19, 35, 48, 56, 62], [13, 26, 36, 42, 47]]) / 1e4
GAMMA_OU = jc.GammaOU(0.3, 2.0, 100.0, 0.005)


class Weibull(jc.AbstractSurvivalModel):
    scale: float
    shape: float = jc.parameter(low=0.0)

    def survival(self, t):
        return jnp.exp(-((t / self.scale) ** self.shape))


@pytest.mark.parametrize(
    ("start", "printed"),
    [
        (jc.CIR(0.3, 0.02, 0.1, 0.005), [1.61, 2.0]),
        (GAMMA_OU, [1.79, 2.14]),
        (jc.IGOU(0.3, 0.2, 10.0, 0.005), [0.77, 0.45]),
    ],
    ids=["cir", "gamma_ou", "ig_ou"],
)
def test_table_5_1_is_matched_or_beaten_on_the_boundary(start, printed):
    fit = jc.calibrate(start, CDS, TABLE_5_1, DISCOUNT)
    assert fit.converged.all()
    np.testing.assert_array_less(1e4 * fit.rmse, printed)
    np.testing.assert_allclose(jc.par_spread(CDS, fit.model, DISCOUNT) - TABLE_5_1, fit.residuals, atol=1e-14)


def test_adam_reaches_the_same_error():
    default = jc.calibrate(GAMMA_OU, CDS, TABLE_5_1, DISCOUNT)
    adam = jc.calibrate(GAMMA_OU, CDS, TABLE_5_1, DISCOUNT, optimizer=optax.adam(0.02))
    np.testing.assert_allclose(adam.rmse, default.rmse, atol=0.1e-4)


@pytest.mark.slow
def test_variance_gamma_reaches_the_known_optima():
    """Allstate and Bombardier; the benchmark fits all 21 curves."""
    quotes = np.array([[12, 22, 32, 37, 47], [320, 405, 425, 425, 425]]) / 1e4
    start = jc.FirstPassage(jc.VarianceGamma(0.15, 1.0, -0.1), 100.0, 50.0, 0.021)
    fit = jc.calibrate(start, jc.CDS(TENORS), quotes, jc.FlatDiscount(0.021))
    np.testing.assert_allclose(1e4 * fit.rmse, [0.83, 3.16], atol=0.01)
    assert (fit.model.value, fit.model.barrier, fit.model.rate) == (100, 50, 0.021)


def test_one_bad_curve_fails_alone():
    quotes = TABLE_5_1.copy()
    quotes[0, 2] = np.nan
    fit = jc.calibrate(GAMMA_OU, CDS, quotes, DISCOUNT)
    assert fit.status == ["bad quote", "converged"]
    assert np.isnan([fit.model.a[0], fit.rmse[0]]).all()
    assert fit.rmse[1] == jc.calibrate(GAMMA_OU, CDS, TABLE_5_1, DISCOUNT).rmse[1]
    assert jc.calibrate(GAMMA_OU, CDS, quotes, DISCOUNT, weights=np.isfinite(quotes)).converged.all()
    with pytest.raises(jc.InputError, match="no model gives"):
        jc.calibrate(GAMMA_OU, CDS, -TABLE_5_1, DISCOUNT)


def test_a_model_of_ones_own_has_the_right_derivatives():
    def fitted(quotes):
        fit = jc.calibrate(Weibull(40.0, 1), CDS, quotes, DISCOUNT, weights=[1, 1, 4, 1, 1], starts=2)
        return jnp.stack([fit.model.scale, fit.model.shape, fit.rmse])

    direction = np.array([1, -2, 3, 1, 2]) / 1e4
    moved = jax.jit(lambda quotes: jax.jvp(fitted, (quotes,), (direction,)))
    np.testing.assert_allclose(
        moved(TABLE_5_1[0])[1], slope(lambda q: moved(q)[0], TABLE_5_1[0], direction, 0.01), rtol=1e-5
    )


def test_names_keep_their_own_recoveries_and_fixed_parameters():
    cds = jc.CDS(TENORS, recovery=[[0.2], [0.6]], convention=CDS.convention)
    quotes = jc.par_spread(cds, jc.BlackCox(1.0, [0.3, 0.6], [0.2, 0.25], 0.03), DISCOUNT)
    start = jc.BlackCox(1.0, 0.5, [0.2, 0.25], 0.03)
    fit = jc.calibrate(start, cds, quotes, DISCOUNT, free=["barrier", "sigma"], fixed="sigma")
    np.testing.assert_allclose(fit.model.barrier, [0.3, 0.6], rtol=1e-8)


def test_tranches_are_fitted_in_their_own_quotes_with_the_pool_fixed():
    tranches = jc.Tranche([0, 0.03], [0.03, 0.07], 2.0, coupon=[0.05, 0], convention=jc.Convention(1, "period_end"))
    pool = jc.LargePool(jc.FlatHazard(0.01))
    legs = jc.legs(tranches, jc.OneFactor(pool, jc.GaussianFactor(), 0.35), DISCOUNT)
    quotes = [legs.protection[0] - 0.05 * legs.annuity[0], legs.protection[1] / legs.annuity[1]]
    fit = jc.calibrate(jc.OneFactor(pool, jc.GaussianFactor(), 0.0), tranches, quotes, DISCOUNT)
    assert (fit.model.rho, fit.model.pool.curves.hazard) == pytest.approx((0.35, 0.01))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"free": ["kappa"]}, "it has theta, a, b, lambda0"),
        ({"free": "a", "fixed": "a"}, "no free parameter"),
        ({"optimizer": "adam"}, "Optax"),
        ({"starts": [jc.FlatHazard(0.1)]}, "built like the first"),
        ({"weights": -1.0}, "weights must be at least 0"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(jc.InputError, match=words):
        jc.calibrate(GAMMA_OU, CDS, TABLE_5_1, DISCOUNT, **options)


def test_a_fit_that_runs_out_of_steps_warns_and_has_no_derivative():
    with pytest.warns(jc.ConvergenceWarning, match=r"fit\[0\] \(and 1 more\) has not converged in 3 steps"):
        fit = jc.calibrate(GAMMA_OU, CDS, TABLE_5_1, DISCOUNT, max_steps=3)
    assert not (fit.converged | fit.differentiable).any()


ANNUAL = jc.CDS(TENORS, convention=jc.Convention(1, "period_end"))


@pytest.mark.parametrize("start", [GAMMA_OU, jc.CIR(0.3, 0.02, 0.1, 0.005)], ids=["gamma_ou", "cir"])
def test_bucket_deltas_match_bumps_or_are_nan(start):
    def survival(quotes):
        fit = jc.calibrate(start, ANNUAL, quotes, DISCOUNT)
        return fit.model.survival(4.0), fit.differentiable

    delta = jax.jit(jax.value_and_grad(survival, has_aux=True))
    for flat in (np.full(5, 5e-4), np.full(5, 0.03), np.array([50, 50, 50, 50, 50.01]) / 1e4):
        (value, differentiable), slopes = delta(flat)
        assert np.isfinite(value)
        assert not differentiable
        assert np.isnan(slopes).all()
    own = jc.par_spread(ANNUAL, jax.tree.map(lambda x: 1.3 * x, start), DISCOUNT)
    direction = np.array([1, -2, 3, 1, 2]) / 1e4
    for quotes, step in ((TABLE_5_1[0], 0.05), (np.asarray(own), 1e-5)):
        bumped = slope(lambda q: delta(q)[0][0], quotes, direction, step)
        assert float(delta(quotes)[1] @ direction) == pytest.approx(bumped, rel=0.01)


def test_more_parameters_than_quotes_have_no_derivative_but_idle_ones_do_no_harm():
    short = jc.CDS([1, 3], convention=ANNUAL.convention)

    def survival(quotes, times):
        return jc.calibrate(jc.HazardCurve(times, [0.01] * 3), short, quotes, DISCOUNT).model.survival(1.5)

    quotes = np.array([0.004, 0.006])
    with pytest.warns(jc.ConvergenceWarning, match="no derivative"):
        assert np.isnan(jax.grad(survival)(quotes, [1, 2, 3])).all()
    bumped = slope(lambda q: survival(q, [1, 3, 5]), quotes, np.array([1.0, 0.0]), 1e-5)
    assert float(jax.grad(survival)(quotes, [1, 3, 5])[0]) == pytest.approx(bumped, rel=1e-5)
