"""Prices and slopes as correlation nears 1, against a plain recursion on a fine grid of the factor."""

import itertools

import jax
import numpy as np
import pytest
from scipy import special

import jaxcredit as jc

STRIKES = np.array([0.03, 0.2])
POOLS = {
    "apart": np.geomspace(0.004, 0.04, 12),
    "close": np.linspace(0.02, 0.0205, 12),
    "tied": np.repeat([0.01, 0.03], 6),
}


def exact(hazards, rho):
    levels, own = special.ndtri(-np.expm1(-5 * hazards)), np.sqrt(1 - rho)
    z = np.arange(levels.min() - 9 * own - 0.1, levels.max() + 9 * own + 0.1, own / 20)
    law = np.eye(13)[np.zeros(z.size, int)]
    for p in special.ndtr((levels[:, None] - np.sqrt(rho) * z) / own):
        law += p[:, None] * (np.roll(law, 1, axis=1) - law)
    payoff = law @ np.minimum(0.05 * np.arange(13)[:, None], STRIKES) / STRIKES
    return special.ndtr((z[1:] + z[:-1]) / 2) @ -np.diff(payoff, axis=0)


@jax.jit
def value_and_slope(hazards, law, rho):
    def value(rho):
        return jc.OneFactor(jc.Pool(jc.FlatHazard(hazards)), law, rho).capped_loss(5.0, STRIKES) / STRIKES

    return jax.jvp(value, (rho,), (1.0,))


@pytest.mark.parametrize(("pool", "gap"), list(itertools.product(POOLS, [2e-3, 9e-4, 1e-4, 2e-6])))
def test_values_and_slopes_are_true_up_to_a_millionth_from_one(pool, gap):
    hazards, step = POOLS[pool], gap / 100
    value, slope = value_and_slope(hazards, jc.GaussianFactor(), 1 - gap)
    np.testing.assert_allclose(value, exact(hazards, 1 - gap), atol=1e-6)
    right = (exact(hazards, 1 - gap + step) - exact(hazards, 1 - gap - step)) / (2 * step)
    np.testing.assert_allclose(slope, right, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize("pool", POOLS)
def test_the_slope_at_one_is_that_of_the_last_point(pool):
    value, slope = value_and_slope(POOLS[pool], jc.GaussianFactor(), 1.0)
    np.testing.assert_allclose(slope, (value - exact(POOLS[pool], 0.99)) / 0.01, atol=1e-4)


@pytest.mark.parametrize("pool", POOLS)
def test_students_two_rules_meet(pool):
    below, above = (value_and_slope(POOLS[pool], jc.StudentFactor(3.0), 0.999 + k * 1e-10) for k in (-1, 1))
    np.testing.assert_allclose(above[0], below[0], atol=1e-6)
    np.testing.assert_allclose(above[1], below[1], rtol=2e-3, atol=1e-3)


def test_each_tied_name_is_as_likely_to_be_the_kth():
    basket = jc.KthToDefault([1, 2, 3], 0.25, convention=jc.Convention(None))
    for recovery in ([0.1, 0.4, 0.7], [0.4, 0.7, 0.1]):
        model = jc.OneFactor(jc.Pool(jc.FlatHazard(np.full(3, 0.02)), recovery=recovery), jc.GaussianFactor(), 1.0)
        np.testing.assert_allclose(jc.par_spread(basket, model, jc.FlatDiscount(0.0)), 0.012, rtol=1e-9)
