import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcredit as jc

HAZARDS, STRIKES = np.append(np.geomspace(0.004, 0.08, 11), 0.5), np.array([0.04, 0.12, 0.3, 0.599])
POOL, GAUSSIAN = jc.Pool(jc.FlatHazard(HAZARDS)), jc.GaussianFactor()
LAWS = [GAUSSIAN, jc.GammaFactor(0.7), jc.IGFactor(1.5), jc.CMYFactor(0.6, 0.8), jc.StudentFactor(3.5)]


def named(value):
    return type(value).__name__


def assert_simulation_agrees(model):
    times = np.asarray(jc.simulate_default_times(jax.random.key(1), model, 5.0, paths=30_000).times)
    capped = np.minimum(0.05 * (times <= 3).sum(axis=1)[:, None], STRIKES)
    np.testing.assert_array_less(np.abs(capped.mean(axis=0) - model.capped_loss(3.0, STRIKES)), 4 * stats.sem(capped))


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS, ids=named)
def test_transforms_match_simulation_and_the_limits_of_correlation(law):
    assert_simulation_agrees(jc.OneFactor(POOL, law, 0.45))
    p, levels = -np.expm1(-3 * HAZARDS), np.minimum(0.05 * np.arange(13)[:, None], STRIKES)
    independent = np.ones(1)
    for chance in p:
        independent = np.convolve(independent, [1 - chance, chance])
    together = -np.diff([1, *p[::-1], 0])
    for rho, counts in ((0.0, independent), (1.0, together)):
        np.testing.assert_allclose(jc.OneFactor(POOL, law, rho).capped_loss(3.0, STRIKES), counts @ levels, atol=1e-8)


@pytest.mark.parametrize("law", LAWS, ids=named)
def test_tranche_losses_add_up_to_the_pools(law):
    # The last strike is a hair below the largest loss, so the sum comes from the factor and not from the curves.
    for rho in (0.02, 0.5, 0.95, 0.98):
        total = jc.OneFactor(POOL, law, rho).capped_loss(3.0, np.append(STRIKES[:3], 0.6 - 1e-10))[-1]
        assert total == pytest.approx(0.6 * -np.expm1(-3 * HAZARDS).mean(), abs=2e-6)


def test_the_finer_rule_for_high_correlations_matches_many_nodes():
    wanted = jc.OneFactor(POOL, GAUSSIAN, 0.995, quadrature=4000).capped_loss(3.0, STRIKES)
    np.testing.assert_allclose(jc.OneFactor(POOL, GAUSSIAN, 0.995).capped_loss(3.0, STRIKES), wanted, atol=1e-9)


def test_correlation_by_name_matches_simulation():
    assert_simulation_agrees(jc.OneFactor(POOL, GAUSSIAN, np.linspace(0.05, 0.9, 12)))


@pytest.mark.parametrize("law", [GAUSSIAN, LAWS[1], LAWS[4]], ids=named)
def test_a_large_pool_is_the_limit_of_finite_ones(law):
    curve, strikes = jc.FlatHazard(0.02), STRIKES[:3]
    limit = jc.OneFactor(jc.LargePool(curve), law, 0.3).capped_loss(5.0, strikes)
    np.testing.assert_allclose(
        jc.OneFactor(jc.Pool.homogeneous(curve, 5000), law, 0.3).capped_loss(5.0, strikes), limit, atol=1e-4
    )


def test_laguerre_converges_to_the_default_rule():
    wanted = jc.OneFactor(POOL, LAWS[1], 0.3).capped_loss(3.0, STRIKES)
    np.testing.assert_allclose(
        jc.OneFactor(POOL, LAWS[1], 0.3, quadrature=jc.GaussLaguerre(256)).capped_loss(3.0, STRIKES), wanted, rtol=2e-3
    )


def test_random_recovery_keeps_the_mean_and_reaches_the_top():
    curves = jc.FlatHazard(HAZARDS)
    model = jc.OneFactor(jc.Pool(curves, recovery_range=(0.0, 0.8)), GAUSSIAN, 0.7)
    below, nearly_all = model.capped_loss(5.0, [0.6, 1 - 1e-9])
    assert nearly_all == pytest.approx(0.6 * -np.expm1(-5 * HAZARDS).mean(), abs=1e-7)
    draws = np.random.default_rng(0).standard_normal((200_000, 13))
    ranks, p = stats.norm.cdf(0.7**0.5 * draws[:, :1] + 0.3**0.5 * draws[:, 1:]), -np.expm1(-5 * HAZARDS)
    excess = np.maximum((0.2 * (ranks < p) + 0.8 * (ranks < p / 2)).mean(axis=1) - 0.6, 0)
    assert abs(nearly_all - below - excess.mean()) < 4 * stats.sem(excess) < excess.mean() / 5


def test_baskets_with_unequal_recoveries_match_simulation():
    recovery = np.array([0.1, 0.4, 0.7, 0.25])
    model = jc.OneFactor(jc.Pool(jc.FlatHazard([0.02, 0.1, 0.2, 0.05]), recovery=recovery), GAUSSIAN, 0.4)

    def paid(times):
        when = jnp.sort(times)[:3]
        return jnp.where(when < 2, jnp.exp(-0.05 * when) * (1 - jnp.asarray(recovery)[jnp.argsort(times)[:3]]), 0)

    mean = jc.simulate_default_times(jax.random.key(0), model, 2.0, paths=200_000).estimate(jax.jit(paid))
    protection = jc.legs(jc.KthToDefault([1, 2, 3], 2.0), model, jc.FlatDiscount(0.05)).protection
    np.testing.assert_array_less(np.abs(protection - mean.value), 4 * mean.standard_error)
    with pytest.raises(jc.InputError, match="only 4 names"):
        jc.legs(jc.KthToDefault(5, 2.0), model, jc.FlatDiscount(0.05))


def test_a_simulated_count_has_no_derivative_instead_of_zero():
    def chance(hazard):
        model = jc.OneFactor(jc.Pool.homogeneous(jc.FlatHazard(hazard), 2), GAUSSIAN, 0.3)
        draws = jc.simulate_default_times(jax.random.key(0), model, 2.0, paths=2000)
        return draws.estimate(lambda times: times[0] < 1).value

    value, slope = jax.jit(jax.value_and_grad(chance))(0.5)
    assert value == pytest.approx(-np.expm1(-0.5), abs=0.04)
    assert np.isnan(slope)


def test_legs_at_default_match_a_fine_grid_and_recoveries_write_down_the_top():
    curves = jc.HazardCurve([1.1, 3.0], np.geomspace(0.003, 0.1, 30)[:, None] * np.array([[1.0, 2.5]]))
    model, strikes = jc.OneFactor(jc.Pool(curves), GAUSSIAN, 0.3), np.array([0, 0.05, 0.2, 0.8, 1])
    legs = jc.legs(
        jc.Tranche(strikes[:-1], strikes[1:], 3.0, convention=jc.Convention(None)), model, jc.FlatDiscount(0.05)
    )
    t = np.linspace(0, 3, 601)
    lost, repaid = np.diff(model.capped_loss(t, strikes)), -np.diff(model.capped_recovery(t, 1 - strikes))
    factors = np.exp(-0.05 * t)[:, None] / np.diff(strikes)[None]
    np.testing.assert_allclose(
        legs.protection,
        factors[-1] * lost[-1] + 0.05 * integrate.simpson(factors * lost, x=t, axis=0),
        rtol=1e-5,
        atol=1e-6,
    )
    np.testing.assert_allclose(
        legs.annuity, integrate.simpson(factors * (np.diff(strikes) - lost - repaid), x=t, axis=0), rtol=5e-5
    )
