"""Simulated sensitivities against the large-pool formulas, and against sums over every count of a small portfolio."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxcredit as jc
from tests.differences import jacobian

DISCOUNT, KEY = jc.FlatDiscount(0.03), jax.random.key(0)


def assert_close(estimate, wanted, precision):
    """Within four standard errors, which are themselves small."""
    np.testing.assert_array_less(np.abs(estimate.value - wanted), 4 * estimate.standard_error + 1e-12)
    np.testing.assert_array_less(estimate.standard_error, precision * np.abs(wanted) + 1e-12)


def large_pool(x):
    mu, intensity, size, alpha, beta, rare, loading, exposure, level = x
    wind = jc.ShotNoiseClock(mu, intensity, jc.Erlang(1, 1 / size), jc.ExponentialResponse(alpha, beta))
    quake = jc.ShotNoiseClock(0.0, rare, jc.Erlang(2, 0.5), jc.ConstantResponse())
    return jc.InsurancePortfolio([wind, quake], [[loading, 0.05]], exposures=exposure), level


@pytest.mark.parametrize(
    "deal",
    [
        lambda level: jc.CatBond(level, 2.0, coupon=0.08, recovery=0.2, frequency=1),
        lambda level: jc.ReinsuranceLayer(level, 0.4, 2.0, coupon=0.05, frequency=1),
    ],
    ids=["bond", "layer"],
)
def test_a_large_pool_has_the_slopes_of_its_formulas(deal):
    def exact(x):
        model, level = large_pool(x)
        return jc.present_value(deal(level), model, DISCOUNT)

    def simulated(key, x):
        model, level = large_pool(x)
        return jc.simulate(key, deal(level), model, DISCOUNT, paths=4096).present_value

    x = np.array([0.2, 1.5, 1.3, 0.6, 2.0, 0.1, 0.04, 1.1, 0.2])
    assert_close(jc.estimate_gradient(KEY, simulated, x), jacobian(exact, x), 0.05)


def trigger_probability(x, policies):
    """One group, exponential shots that act at once, and Gamma claims: a sum over the shots and the claims."""
    mu, intensity, rate, loading, exposure, variation, level = x
    claims, shots = np.arange(1, policies + 1), np.arange(1, 40)
    above = special.gammaincc(claims / variation**2, level * policies / (exposure * variation**2))
    nodes, weights = np.polynomial.legendre.leggauss(400)
    total, weights = 20 * (nodes + 1), 20 * weights
    mass = stats.gamma.pdf(total[:, None], shots[None], scale=1 / rate) @ stats.poisson.pmf(shots, intensity) * weights
    chances = -np.expm1(-loading * (mu + np.append(0, total)))
    return np.append(np.exp(-intensity), mass) @ stats.binom.pmf(claims[None], policies, chances[:, None]) @ above


@pytest.mark.slow
def test_a_finite_portfolio_has_the_slopes_of_its_exact_law():
    def simulated(key, x):
        mu, intensity, rate, loading, exposure, variation, level, policies = x
        factor = jc.ShotNoiseClock(mu, intensity, jc.Erlang(1, rate), jc.ConstantResponse())
        model = jc.InsurancePortfolio(
            factor, [[loading]], exposures=exposure, policies=policies, claim_variation=variation
        )
        return jc.simulate(key, jc.CatBond(level, 1.0, frequency=1), model, DISCOUNT, paths=4096).trigger_probability

    x = np.array([0.3, 1.2, 1.0, 0.1, 2.0, 0.7, 0.5])
    slopes = jax.jit(lambda x: jc.estimate_gradient(KEY, simulated, x))
    for policies in (5, 3000):
        estimate, wanted = slopes(jnp.append(x, policies)), jacobian(lambda x, n=policies: trigger_probability(x, n), x)
        # Among many policies the claims' variation has all but no effect.
        precision = np.where(np.arange(7) == 5, 0.2 if policies == 5 else 5.0, 0.05)
        assert_close(jax.tree.map(lambda leaf: leaf[:7], estimate), wanted, precision)
