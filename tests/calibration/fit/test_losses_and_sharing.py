"""Losses, solvers, several instruments and shared parameters, against SciPy on the same prices."""

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pytest
from scipy import optimize

import jaxcredit as jc
from tests.differences import slope

DISCOUNT, ANNUAL = jc.FlatDiscount(0.03), jc.Convention(1, "period_end")
CDS = jc.CDS([1, 2, 3, 5, 7, 10], convention=ANNUAL)
QUOTES = np.array([[60, 75, 84, 140, 112, 121], [210, 262, 280, 330, 356, 395], [31, 35, 44, 50, 57, 60]]) / 1e4


class Weibull(jc.AbstractSurvivalModel):
    rate_of_default: float = jc.parameter(low=0.0)
    shape: float = jc.parameter(low=0.0)

    def survival(self, t):
        return jnp.exp(-self.rate_of_default * t**self.shape)


START = Weibull(0.02, 1.0)


def spreads(rate, shape):
    return np.asarray(jc.par_spread(CDS, Weibull(float(rate), float(shape)), DISCOUNT))


def misfits(x):
    return 1e4 * (spreads(*np.exp(x)) - QUOTES[0])


def cauchy(misfits):
    return jnp.log1p((misfits / 3e-4) ** 2)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"loss": jc.Huber(3e-4)}, "huber"),
        ({"loss": cauchy}, "cauchy"),
        ({"optimizer": optimistix.Dogleg(1e-10, 1e-10)}, "linear"),
        ({"optimizer": optimistix.BFGS(1e-10, 1e-12), "loss": jc.Huber(3e-4)}, "huber"),
        ({"optimizer": optimistix.NelderMead(1e-10, 1e-12)}, "linear"),
    ],
    ids=["huber", "own", "dogleg", "bfgs", "simplex"],
)
def test_a_loss_or_a_solver_finds_scipys_optimum(options, name):
    wanted = optimize.least_squares(misfits, [-4.0, 0.0], loss=name, f_scale=3.0, ftol=1e-14, xtol=1e-14).x
    fit = jc.calibrate(START, CDS, QUOTES[0], DISCOUNT, **options)
    assert fit.differentiable
    np.testing.assert_allclose([fit.model.rate_of_default, fit.model.shape], np.exp(wanted), rtol=1e-5)


def test_the_absolute_loss_matches_the_best_two_quotes_and_has_their_derivative():
    def fitted(quotes):
        fit = jc.calibrate(START, CDS, quotes, DISCOUNT, loss="absolute")
        return jnp.stack([fit.model.shape, jnp.abs(fit.residuals).sum()])

    pairs = ([i, j] for i in range(6) for j in range(i))
    least = min(np.abs(misfits(optimize.fsolve(lambda x, p=p: misfits(x)[p], [-4.0, 0.0]))).sum() for p in pairs)
    direction = np.array([1, -2, 3, 1, 2, -1]) / 1e4
    moved = jax.jit(lambda quotes: jax.jvp(fitted, (quotes,), (direction,)))
    values, slopes = moved(QUOTES[0])
    assert 1e4 * values[1] == pytest.approx(least, rel=1e-6)
    np.testing.assert_allclose(slopes, slope(lambda q: moved(q)[0], QUOTES[0], direction, 0.01), rtol=1e-4)
    assert np.isnan(moved(spreads(0.01, 1.3))[1][0])


def test_names_share_a_parameter_and_its_error_while_a_bad_one_fails_alone():
    def joint(x):
        return np.ravel([spreads(rate, x[3]) for rate in x[:3]]) - QUOTES.ravel()

    wanted = optimize.least_squares(joint, [0.01, 0.03, 0.005, 1.2], x_scale="jac", ftol=1e-14, xtol=1e-14, gtol=None)
    covariance = np.linalg.inv(wanted.jac.T @ wanted.jac) * 2 * wanted.cost / (18 - 4)
    quotes = np.vstack([QUOTES, -QUOTES[0]])
    fit = jc.calibrate(START, CDS, quotes, DISCOUNT, shared="shape", names=list("ABCD"))
    assert fit.status == ["converged"] * 3 + ["bad quote"]
    np.testing.assert_allclose([*fit.model.rate_of_default[:3], fit["B"].model.shape], wanted.x, rtol=1e-6)
    np.testing.assert_allclose(fit["B"].covariance, covariance[1::2, 1::2], rtol=1e-4)
    total = fit.estimate(lambda model: model.rate_of_default[:3].sum())
    assert float(total.standard_error) == pytest.approx(covariance[:3, :3].sum() ** 0.5, rel=1e-4)

    def shape(quotes):
        return jc.calibrate(START, CDS, quotes, DISCOUNT, shared="shape").model.shape[0]

    direction = np.random.default_rng(0).normal(size=quotes.shape) / 1e4
    assert np.sum(jax.grad(shape)(quotes) * direction) == pytest.approx(slope(shape, quotes, direction, 0.05), rel=1e-4)


def test_swaps_and_bonds_are_fitted_at_once_name_by_name():
    contracts = {"swaps": jc.CDS([1, 2], convention=ANNUAL), "bond": jc.Bond(5.0, coupon=0.05, frequency=1)}
    truth = jc.HazardCurve([1, 2, 5], [[0.01, 0.02, 0.03], [0.05, 0.04, 0.02]])
    quotes = {"bond": jc.upfront(contracts["bond"], truth, DISCOUNT)}
    quotes["swaps"] = jc.par_spread(contracts["swaps"], truth, DISCOUNT)
    errors = {"swaps": 1e-4, "bond": 1e-3}
    fit = jc.calibrate(jc.HazardCurve([1, 2, 5], [0.02] * 3), contracts, quotes, DISCOUNT, errors=errors)
    np.testing.assert_allclose(fit.model.hazards, truth.hazards, rtol=1e-8)
    assert {key: value.shape for key, value in fit.residuals.items()} == {"swaps": (2, 2), "bond": (2,)}
    price = fit[1].estimate(lambda model: jc.upfront(contracts["bond"], model, DISCOUNT))
    assert float(price.standard_error) == pytest.approx(1e-3)


def test_a_swap_beside_options_is_priced_on_their_curve():
    swap = jc.CDS(3.0, convention=ANNUAL)
    options, truth = jc.CDSOption(swap, 1.0, [0.01, 0.02]), jc.Black(jc.FlatHazard(0.02), 0.6)
    quotes = [jc.par_spread(swap, truth.curve, DISCOUNT), jc.present_value(options, truth, DISCOUNT)]
    start = jc.Black(jc.FlatHazard(0.01), 0.4)
    model = jc.calibrate(start, [swap, options], quotes, DISCOUNT, free=["curve", "volatility"]).model
    assert (model.curve.hazard, model.volatility) == pytest.approx((0.02, 0.6))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"loss": "huber"}, "needs a scale"),
        ({"loss": "l1"}, "must be one of 'squared', 'absolute'"),
        ({"loss": lambda z: jnp.sum(z**2)}, "not their sum"),
        ({"loss": lambda z: z}, "least at a misfit of 0"),
        ({"errors": 0.0}, "errors must be above 0"),
        ({"shared": "shape", "fixed": "shape"}, "not fitted"),
        ({"names": ["A"]}, "1 labels for 3 rows"),
        ({"optimizer": optimistix.Newton(1e-8, 1e-8)}, "least-squares solver or minimiser"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(jc.InputError, match=words):
        jc.calibrate(START, CDS, QUOTES, DISCOUNT, **options)
