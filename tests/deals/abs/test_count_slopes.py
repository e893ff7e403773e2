"""Sensitivities under a factor model with a finite number of loans."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc
from tests.differences import jacobian

KEY, MONTHS = jax.random.key(0), 3


def notes(loans, coupon=0.12):
    rules = jc.ABSConvention(recovery_lag_months=0)
    return jc.ABS([0.8, 0.2], 2 * [0.07], balance=1.0, coupon=coupon, maturity=0.25, loans=loans, convention=rules)


def exact_loss(x, loans=3):
    """Every month in which each loan can default, given each value of the factor."""
    mean, deviation, coupon = x
    deal = notes(loans, coupon)
    rho = float(jc.NormalDefaults(mean, deviation).parameters(deal)["rho"])
    barriers = stats.norm.ppf(1 - (1 - mean) ** (np.arange(1, MONTHS + 1) / MONTHS))
    factor, weights = np.polynomial.hermite_e.hermegauss(80)
    by_month = stats.norm.cdf((barriers[None] - rho**0.5 * factor[:, None]) / (1 - rho) ** 0.5)
    fates = np.array(list(itertools.product(range(MONTHS + 1), repeat=loans)))
    chances = weights @ np.diff(by_month, prepend=0, append=1)[:, fates].prod(axis=-1) / weights.sum()
    paid = deal.waterfall((fates[:, :, None] <= np.arange(MONTHS)[None, None]).mean(axis=1))
    worth = np.einsum("pmn,m->pn", paid.interest + paid.principal, (1 + 0.07 / 12) ** -np.arange(1.0, MONTHS + 1))
    return chances @ (1 - worth / np.array([0.8, 0.2]))


def test_three_loans_have_the_slopes_of_their_exact_law():
    def simulated(key, x):
        model = jc.LoanModel(jc.NormalDefaults(x[0], x[1]), jc.ConstantPrepayments(0.0))
        return jc.simulate(key, notes(3, x[2]), model, paths=1024).expected_loss

    x = np.array([0.3, 0.33, 0.12])
    estimate, wanted = jc.estimate_gradient(KEY, simulated, x, repeats=64), jacobian(exact_loss, x)
    np.testing.assert_array_less(np.abs(estimate.value - wanted), 4 * estimate.standard_error)
    np.testing.assert_array_less(estimate.standard_error, 0.05 * np.abs(wanted))


@pytest.mark.slow
def test_many_loans_have_the_slopes_of_an_infinite_pool():
    def life(loans):
        def simulated(key, x):
            model = jc.LoanModel(jc.NormalDefaults(x[0], x[1]), jc.NormalPrepayments(x[2], 0.1, ramp_months=2.0))
            return jc.simulate(key, notes(loans), model, paths=1024).average_life

        return jc.estimate_gradient(KEY, simulated, np.array([0.3, 0.15, 0.2]), repeats=16)

    finite, infinite = life(100_000), life(None)
    error = np.hypot(finite.standard_error, infinite.standard_error)
    np.testing.assert_array_less(np.abs(finite.value - infinite.value), 4 * error)
    assert error.max() < 0.05 * np.abs(infinite.value).max()
