import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxcredit as jc
from tests.differences import jacobian

P = np.array([0.0, 0.03, 0.5, 0.7, 0.2, 1.0])
OUTCOMES = np.array(list(itertools.product([0, 1], repeat=6)))


def chances(p):
    return np.where(OUTCOMES, p, 1 - p).prod(axis=1)


@pytest.mark.parametrize("units", [None, [1, 3, 2, 2, 5, 1]])
def test_distribution_and_its_derivative_match_enumeration(units):
    def enumerated(p):
        return np.bincount(OUTCOMES @ (units or [1] * 6), chances(p))

    np.testing.assert_allclose(jc.loss_distribution(P, units=units), enumerated(P), atol=1e-15)
    slopes = jax.jit(jax.jacrev(lambda p: jc.loss_distribution(p, units=units)))(P)
    np.testing.assert_allclose(slopes, jacobian(enumerated, P), atol=1e-10)


def test_the_derivative_is_stable_on_a_large_pool():
    p = np.random.default_rng(0).uniform(0, 1, 300)
    slopes = jax.jit(jax.grad(lambda p: jc.loss_distribution(p) @ np.arange(301.0) ** 2))(p)
    np.testing.assert_allclose(slopes, 1 - 2 * p + 2 * p.sum(), rtol=1e-10)


@pytest.mark.parametrize(
    ("recovery", "tolerance"),
    [([0.4, 0.25, 0.1, 0.33, 0.6, 0.4], 1e-12), (np.sqrt([0.1, 0.2, 0.03, 0.05, 0.3, 0.4]), 1e-5)],
)
def test_unequal_losses_on_and_off_a_lattice(recovery, tolerance):
    hazards, sizes, gone = np.array([0.1, 0.3, 0.05, 0.2, 0.4, 0.1]), np.array([1, 2, 1, 1, 3, 2.0]), np.arange(6) == 2
    pool = jc.Pool(jc.FlatHazard(hazards), recovery=recovery, notionals=sizes, defaulted=gone)
    losses, strikes = OUTCOMES @ (sizes / 10 * (1 - np.array(recovery))), np.array([0.05, 0.15, 0.3, 1.0])
    z, weights = special.roots_hermitenorm(80)
    given = (
        np.where(gone, 1, stats.norm.cdf((stats.norm.ppf(-np.expm1(-2 * hazards)) - 0.5 * x) / 0.75**0.5)) for x in z
    )
    wanted = weights @ [chances(p) for p in given] @ np.minimum(losses[:, None], strikes) / weights.sum()
    np.testing.assert_allclose(
        jc.OneFactor(pool, jc.GaussianFactor(), 0.25).capped_loss(2.0, strikes), wanted, atol=max(tolerance, 1e-9)
    )


def test_deltas_in_blocks_of_scenarios_match_a_plain_convolution():
    """An odd pool, with nodes enough to be cut into blocks."""
    hazards, strikes = np.geomspace(0.005, 0.6, 41), np.array([0.03, 0.2])
    z, weights = special.roots_hermitenorm(100)

    def convolved(hazards):
        given = stats.norm.cdf((stats.norm.ppf(-np.expm1(-2 * hazards)) - 0.5 * z[:, None]) / 0.75**0.5)
        law = np.eye(42)[np.zeros(z.size, int)]
        for p in given.T:
            law += p[:, None] * (np.roll(law, 1, axis=1) - law)
        return weights @ law @ np.minimum(0.6 * np.arange(42)[:, None] / 41, strikes) / weights.sum()

    def capped(hazards):
        model = jc.OneFactor(jc.Pool(jc.FlatHazard(hazards)), jc.GaussianFactor(), 0.25, quadrature=2048)
        return model.capped_loss(2.0, strikes)

    np.testing.assert_allclose(jax.jit(jax.jacrev(capped))(hazards), jacobian(convolved, hazards), atol=1e-9)


def test_too_much_work_is_refused_before_compiling():
    pool = jc.Pool(jc.FlatHazard(np.full(20_000, 0.01)), method="recursion")
    with pytest.raises(jc.InputError, match="limits: .* a coarser grid or a LargePool"):
        jc.OneFactor(pool, jc.GaussianFactor(), 0.3).capped_loss(5.0, 0.3)


def test_gauss_laguerre_matches_scipy_and_differentiates():
    np.testing.assert_allclose(jc.gauss_laguerre(24, -0.7), special.roots_genlaguerre(24, -0.7), rtol=1e-10)
    slopes = jax.jit(jax.jacfwd(lambda alpha: jc.gauss_laguerre(6, alpha)))(0.4)
    np.testing.assert_allclose(
        slopes, jacobian(lambda alpha: special.roots_genlaguerre(6, float(alpha)), 0.4), rtol=1e-7
    )
