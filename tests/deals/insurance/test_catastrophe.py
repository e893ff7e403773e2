import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcredit as jc

DISCOUNT, KEY = jc.FlatDiscount(0.03), jax.random.key(0)
WIND = jc.ShotNoiseClock(0.2, 1.5, jc.Erlang(1, 1.0), jc.ExponentialResponse(0.6, 4.0))
QUAKE = jc.ShotNoiseClock(0.0, 0.1, jc.Erlang(2, 0.5), jc.ConstantResponse())
LOADINGS = [[0.04, 0.0], [0.01, 0.05], [0.0, 0.1]]
BOND = jc.CatBond([0.05, 0.15], 2.0, coupon=0.08, recovery=0.2, frequency=1)
LAYERS = jc.ReinsuranceLayer([0.0, 0.1], [0.1, 0.3], 2.0, coupon=0.05, frequency=1)


@pytest.mark.parametrize("deal", [BOND, LAYERS], ids=["bond", "layers"])
def test_formulas_agree_with_simulation_on_two_factors(deal):
    model = jc.InsurancePortfolio([WIND, QUAKE], LOADINGS)
    estimate = jc.simulate(KEY, deal, model, DISCOUNT, paths=50_000).present_value
    np.testing.assert_array_less(
        np.abs(jc.present_value(deal, model, DISCOUNT) - estimate.value), 4 * estimate.standard_error
    )


def test_two_like_factors_on_one_group_are_a_poisson_mixture_of_gamma_laws():
    factor = jc.ShotNoiseClock(0.1, 0.7, jc.Erlang(1, 2.0), jc.ConstantResponse())
    t, k = np.array([1.0, 2.0])[None, :, None], np.arange(1, 60)[None, None]
    room = -np.log1p(-np.array([0.05, 0.15]))[:, None, None] / 0.1 - 0.2 * t
    safe = np.exp(-1.4 * t[..., 0]) + (stats.poisson.pmf(k, 1.4 * t) * stats.gamma.cdf(2 * room, k)).sum(axis=-1)
    factors = np.exp(-0.03 * t.ravel())
    wanted = 0.08 * safe @ factors + factors[-1] * (0.2 + 0.8 * safe[:, -1])
    model = jc.InsurancePortfolio([factor, factor], [[0.1, 0.1]])
    np.testing.assert_allclose(jc.present_value(BOND, model, DISCOUNT), wanted, rtol=0, atol=1e-9)


def test_a_factor_that_can_claim_its_whole_group_leaves_a_cusp_that_is_integrated():
    first, second = (jc.ShotNoiseClock(0.0, 1.0, jc.Erlang(1, rate), jc.ConstantResponse()) for rate in (1.0, 0.3))
    k = np.arange(1, 40)

    def above(x):
        """The second group's claims pass the room that the first's leave."""
        room = 0.7 / 0.5 + np.expm1(-x)
        return stats.poisson.pmf(k, 1.0) @ stats.gamma.sf(-0.3 * np.log1p(-room), k) if room < 1 else 0.0

    def density(x):
        return stats.poisson.pmf(k, 1.0) @ stats.gamma.pdf(x, k)

    wanted = integrate.quad(lambda x: density(x) * above(x), -np.log(0.6), 60, limit=200)[0]
    model = jc.InsurancePortfolio([first, second], np.eye(2))
    price = jc.present_value(jc.CatBond(0.7, 1.0, frequency=1), model, jc.FlatDiscount(0.0))
    assert float(1 - price) == pytest.approx(wanted, abs=1e-5)


def test_a_finite_portfolio_has_the_mean_and_variance_of_its_definition():
    model = jc.InsurancePortfolio(QUAKE, [[0.5]], exposures=10.0, policies=5, claim_variation=0.7)
    losses = np.asarray(model.sample(KEY, [1.0, 3.0], paths=60_000))[:, -1]
    one, two = QUAKE.laplace([0.5, 1.0], 3.0)
    draws = np.stack([losses, losses**2], axis=1)
    moments = [model.expected_loss(3.0), 4 * (5 * 1.49 * (1 - one) + 20 * (1 - 2 * one + two))]
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - np.array(moments)), 4 * stats.sem(draws))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.InsurancePortfolio([WIND, QUAKE], [0.1, 0.2]), "a row for each group"),
        (lambda: jc.ReinsuranceLayer([0.1, 0.3], 0.2, 1.0), r"attach \(0.3\) must be below"),
        (lambda: jc.present_value(BOND, jc.InsurancePortfolio(WIND, [[0.1]], policies=9), DISCOUNT), "use simulate"),
        (lambda: jc.present_value(BOND, jc.InsurancePortfolio([WIND] * 4, np.ones((2, 4))), DISCOUNT), "at most 3"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()
