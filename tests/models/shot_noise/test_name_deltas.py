"""Deltas of unequal names on a clock, and of contracts that turn on the order of two names."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, special

import jaxcredit as jc
from jaxcredit._models.shot_noise import default_sets
from jaxcredit._processes.clock_law import ClockLaw
from tests.differences import jacobian

pytestmark = pytest.mark.usefixtures("shipped_optimisation")  # the scenarios take longer to run than to compile
RATE, STRIKES = 1 / 1.5, np.array([0.0, 0.06, 0.12, 0.22, 0.6])
AT_ONCE = jc.ShotNoiseClock(1.0, 1.0, jc.Erlang(1, RATE), jc.ConstantResponse())
DISTRESSED = np.append(np.geomspace(0.003, 0.02, 12), 0.8)
RECOVERY = np.resize([0.1, 0.4, 0.7], 13)


def tranche_losses(hazards, clock, **terms):
    model = jc.TimeChanged(jc.Pool(jc.FlatHazard(hazards), **terms), clock, shots=24)
    return jnp.diff(model.capped_loss(5.0, STRIKES)) / np.diff(STRIKES)


def by_matrix_exponentials(hazards, mu=1.0, rate=RATE):
    """The state is the number dead among the names read so far, and the number alive among the rest."""
    n, alive = hazards.size, np.arange(hazards.size + 1)
    generator = np.diag(mu * alive[1:], -1)
    for m in alive[1:]:
        j = np.arange(1, m + 1)
        generator[m, m - j] += special.comb(m, j) * rate * special.beta(m - j + rate, j + 1)
    generator -= np.diag(generator.sum(axis=1))
    law = np.outer(alive == 0, alive == n).astype(float)
    for k, gap in enumerate(np.diff(np.sort(hazards) * 5 / (mu + 1 / (rate + 1)), prepend=0)):
        law, survives = law @ linalg.expm(generator * gap), np.minimum(alive / (n - k), 1)
        law = np.roll(law * survives, -1, 1) + np.roll(law * (1 - survives), 1, 0)
    return np.diff(law[:, 0] @ np.minimum(alive[:, None] * 0.6 / n, STRIKES)) / np.diff(STRIKES)


def test_a_constant_response_has_exact_deltas():
    np.testing.assert_allclose(tranche_losses(DISTRESSED, AT_ONCE), by_matrix_exponentials(DISTRESSED), atol=1e-9)
    deltas = jax.jit(jax.jacrev(tranche_losses))(DISTRESSED, AT_ONCE)
    np.testing.assert_allclose(deltas, jacobian(by_matrix_exponentials, DISTRESSED, 1e-5), atol=1e-7)


def by_inclusion_and_exclusion(hazards, clock):
    """The method for a few names, which shares nothing with the chain or the scenarios."""
    times = jc.TimeChanged(jc.Pool(jc.FlatHazard(hazards)), clock).time_change(5.0)
    losses = default_sets.all_sets(13) @ (1 - RECOVERY) / 13
    law = default_sets.set_probabilities(ClockLaw(clock), times)
    return jnp.diff(law @ np.minimum(losses[:, None], STRIKES)) / np.diff(STRIKES)


def test_the_chain_takes_unequal_losses():
    right = jax.jit(by_inclusion_and_exclusion)(DISTRESSED, AT_ONCE)
    np.testing.assert_allclose(tranche_losses(DISTRESSED, AT_ONCE, recovery=RECOVERY), right, atol=1e-9)


sampled_deltas = jax.jit(jax.jacrev(lambda hazards, clock: tranche_losses(hazards, clock, recovery=RECOVERY)))
exact_deltas = jax.jit(jax.jacrev(by_inclusion_and_exclusion))


def errors_on_scenarios(hazards, mu, intensity, rate, alpha, beta):
    clock = jc.ShotNoiseClock(mu, intensity, jc.Erlang(1, rate), jc.ExponentialResponse(alpha, beta))
    right = np.asarray(exact_deltas(hazards, clock))
    scale = np.maximum(np.abs(right), 0.01 * np.abs(right).max(axis=1, keepdims=True))
    return np.abs(np.asarray(sampled_deltas(hazards, clock)) - right) / scale


@pytest.mark.slow
@pytest.mark.parametrize("response", [(0.0, 40.0), (0.5, 1.0)], ids=str)
def test_deltas_on_scenarios_are_within_five_percent(response):
    assert errors_on_scenarios(DISTRESSED, 1.0, 1.0, RATE, *response).max() < 0.05


@pytest.mark.slow
def test_shots_that_fell_a_name_within_one_cell_give_right_deltas_or_nan():
    hazards = np.geomspace(0.004, 0.05, 13)
    assert errors_on_scenarios(hazards, 0.005, 0.1, 1 / 6, 0.0, 3.0).max() < 0.05
    assert not (errors_on_scenarios(hazards, 0.005, 0.1, 1 / 6, 0.0, 40.0) > 0.05).any()


@jax.jit
@jax.grad
def senior_deltas(hazards, clock):
    return tranche_losses(hazards, clock)[-1]


@pytest.mark.slow
def test_sampled_deltas_keep_the_corner_that_large_shots_give_the_payoff():
    """A shot fells nearly every name that it reaches, so a delta steps at the name that takes the loss past 22%."""
    hazards = np.append(np.linspace(0.004, 0.005, 30), np.linspace(0.04, 0.05, 10))
    right = jacobian(lambda h: by_matrix_exponentials(h, 0.05, 1 / 6), hazards, 1e-6)[-1]
    # This response is constant, but is priced on scenarios.
    clock = jc.ShotNoiseClock(0.05, 1.0, jc.Erlang(1, 1 / 6), jc.ExponentialResponse(1.0, 1.0))
    np.testing.assert_allclose(senior_deltas(hazards, clock), right, rtol=0.03, atol=0.0003 * right.max())


# The pathwise deltas of min(loss, 60%) - min(loss, 22%) in a separate simulation, with standard errors up to 0.6%.
NAMES = np.array([0, 8, 16, 24, 28, 32, 36, 39])
SIMULATED = {
    (0.5, 2.0, 0.5): [0.003397, 0.00345, 0.00274, 0.001675, 0.001223, 0.0008616, 0.000589, 0.0004336],
    (0.005, 0.1, 6.0): [0.06822, 0.06668, 0.06305, 0.04277, 0.002465, 0.000777, 0.0003846, 0.0002867],
}


@pytest.mark.slow
@pytest.mark.parametrize(("mu", "intensity", "jump"), SIMULATED)
def test_senior_deltas_of_forty_names_match_a_simulation(mu, intensity, jump):
    clock = jc.ShotNoiseClock(mu, intensity, jc.Erlang(1, 1 / jump), jc.ExponentialResponse(0.0, 3.0))
    right = np.array(SIMULATED[mu, intensity, jump]) / 0.38
    deltas = senior_deltas(np.geomspace(0.004, 0.05, 40), clock)[NAMES]
    np.testing.assert_allclose(deltas, right, rtol=0.03, atol=0.0003 * right.max())


@pytest.mark.slow
def test_groups_have_the_deltas_of_a_large_pool_and_no_second_derivative():
    def loss(hazard, pool):
        clock = jc.ShotNoiseClock(0.2, 3.0, jc.Erlang(1, 4.0), jc.ExponentialResponse(0.4, 2.0))
        return jnp.diff(jc.TimeChanged(pool(hazard), clock, shots=16).capped_loss(5.0, STRIKES))

    def groups(hazard):
        return jc.GroupedPool(jc.FlatHazard(hazard * np.array([1.0, 1.000001])), notionals=[1, 2])

    first, second = jax.jit(lambda h: jax.jvp(jax.jacfwd(lambda h: loss(h, groups)), (h,), (1.0,)))(0.05)
    np.testing.assert_allclose(first, jax.jacfwd(loss)(0.05, lambda h: jc.LargePool(jc.FlatHazard(h))), rtol=0.05)
    assert np.isnan(second).all()


def rates_of_first_default(hazards):
    """On a grid of 100,000 times: the discounted survival of both names, and the rate at which each defaults alone."""
    t = (np.arange(100_000) + 0.5) * 3 / 100_000
    own = hazards[:, :1] * np.minimum(t, 1) + hazards[:, 1:] * np.maximum(t - 1, 0)
    one, two = (k + k / (RATE + k) for k in (1, 2))
    both = np.exp(-0.03 * t - (own.min(axis=0) * two + np.ptp(own, axis=0) * one) / one)
    return both * 3 / t.size, np.where(own > own[::-1], 1.0, two / one - 1) * np.where(t < 1, *hazards.T[..., None])


@pytest.mark.parametrize("later", [0.0271, 0.03], ids=["between coupons", "on a coupon date"])
@pytest.mark.parametrize("contract", ["counterparty", "basket"])
def test_a_crossing_of_two_curves_moves_with_them(contract, later):
    hazards, losses = np.array([[0.01, later], [0.02, 0.02]]), np.array([0.6, 0.0 if contract != "basket" else 0.1])

    def summed(hazards):
        both, rates = rates_of_first_default(hazards)
        return losses @ rates @ both

    np.testing.assert_allclose(protection(hazards, contract)[0], summed(hazards), rtol=1e-4)
    np.testing.assert_allclose(protection(hazards, contract)[1], jacobian(summed, hazards, 2e-4), rtol=0.01)


@jax.jit(static_argnums=1)
@jax.value_and_grad
def protection(hazards, contract):
    model = jc.TimeChanged(jc.Pool(jc.HazardCurve([1.0, 3.0], hazards), recovery=[0.4, 0.9]), AT_ONCE)
    swap = jc.KthToDefault(1, 3.0) if contract == "basket" else jc.CounterpartyCDS(3.0, reference=0, seller=1)
    return jc.legs(swap, model, jc.FlatDiscount(0.03)).protection


@pytest.mark.slow
def test_a_strike_of_zero_does_not_spoil_a_forward_delta_of_the_equity():
    hazards = np.geomspace(0.004, 0.05, 13)
    clock = jc.ShotNoiseClock(0.005, 0.1, jc.Erlang(1, 1 / 6), jc.ExponentialResponse(0.0, 3.0))
    slope = jax.jit(lambda h: jax.jvp(lambda h: tranche_losses(h, clock, recovery=RECOVERY), (h,), (np.eye(13)[3],))[1])
    np.testing.assert_allclose(slope(hazards), exact_deltas(hazards, clock)[:, 3], rtol=0.03)
