import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxcredit as jc

LAW, Y = jc.ImpliedFactor([-0.5, -0.3, 0.4, 0.5, -0.6]), np.linspace(-12, 12, 4801)


def test_the_factor_is_standardised():
    density = np.asarray(LAW.density(Y))
    np.testing.assert_allclose([np.trapezoid(density * Y**k, Y) for k in range(3)], [1, 0, 1], atol=1e-9)
    assert LAW.cdf(Y)[2400] == pytest.approx(np.trapezoid(density[:2401], Y[:2401]), abs=1e-5)


@pytest.mark.parametrize("rho", [0.05, 0.5, 0.9, 0.998])
def test_counts_are_those_of_the_definition(rho):
    hazards, weights = np.array([0.001, 0.02, 0.02, 0.3]), np.asarray(LAW.density(Y)) * (Y[1] - Y[0])

    def given(threshold):
        return stats.norm.cdf((threshold - np.sqrt(rho) * Y) / np.sqrt(1 - rho))

    counts = np.outer(np.eye(5)[0], weights)
    for p in -np.expm1(-5 * hazards):
        q = given(optimize.brentq(lambda k, p=p: given(k) @ weights - p, -20, 20))
        counts = counts * (1 - q) + np.roll(counts, 1, axis=0) * q
    model = jc.OneFactor(jc.Pool(jc.FlatHazard(hazards)), LAW, rho)
    np.testing.assert_allclose(model.default_count_distribution(5.0), counts.sum(axis=1), atol=1e-6)


def test_draws_have_the_law_of_the_scenarios():
    p, paths = np.array([0.05, 0.3]), 40_000
    given, weights = map(np.asarray, LAW.scenarios(p, 0.5))
    gone = np.asarray(LAW.sample(jax.random.key(0), 0.5, paths, 2)) < p
    got, wanted = np.append(gone.mean(axis=0), gone.all(axis=1).mean()), np.append(p, given.prod(axis=0) @ weights)
    np.testing.assert_array_less(np.abs(got - wanted), 4 * np.sqrt(wanted / paths))


def test_one_law_reprices_the_itraxx_of_october_2008():
    """Schoutens and Cariboni, Table 6.1, on a large pool at the index's level."""
    rules, discount = jc.Convention(4, "period_end", False), jc.FlatDiscount(0.04)
    strikes, coupons = np.array([0, 0.03, 0.06, 0.09, 0.12, 0.22]), [0.05, 0, 0, 0, 0]
    tranches = jc.Tranche(strikes[:-1], strikes[1:], 5.0, coupon=coupons, convention=rules)
    start = jc.OneFactor(jc.LargePool(jc.FlatHazard(0.0148 / 0.6)), jc.ImpliedFactor(), 0.3)
    fit = jc.calibrate(start, tranches, [0.5957, 0.108658, 0.057666, 0.028812, 0.011599], discount)
    assert np.abs(fit.residuals).max() < 1e-6

    capped = np.asarray(fit.model.capped_loss(np.array([1.0, 5.0]), np.linspace(0, 0.6, 61)))
    np.testing.assert_allclose(capped[:, -1], -0.6 * np.expm1(-0.0148 / 0.6 * np.array([1, 5])), atol=1e-8)
    assert np.diff(capped).min() > -1e-12
    assert np.diff(capped, 2).max() < 1e-12


def test_bad_coefficients_are_named():
    with pytest.raises(jc.InputError, match="list of 1 to 72 numbers"):
        jc.ImpliedFactor(0.3)


def test_quotes_that_no_law_can_reprice_are_named_as_such():
    """On one period without discounting, an upfront is an expected loss. The 10-60% layer holds what the rest leave."""
    rules, discount, coupon = jc.Convention(1, "period_end", False), jc.FlatDiscount(0.0), 1e-12
    tranches = jc.Tranche([0.0, 0.05], [0.05, 0.1], 1.0, coupon=coupon, convention=rules)
    start = jc.OneFactor(jc.LargePool(jc.FlatHazard(-np.log(0.95))), jc.ImpliedFactor(), 0.3)
    # With both quotes too low by e: 0.05 (0.3 + e) + 0.55 (0.02 + e) = 0.03.
    with pytest.warns(jc.ConvergenceWarning, match="no joint law .* at least 67 bp"):
        fit = jc.calibrate(start, tranches, [0.3, 0.02], discount)
    assert fit.steps <= 40
    assert np.abs(fit.residuals).max() >= 0.004 / 0.6
