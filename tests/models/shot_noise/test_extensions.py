"""Other jump laws, unequal names, intensity paths and several clocks, against their definitions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

import jaxcredit as jc
from jaxcredit._models.shot_noise import default_sets
from jaxcredit._processes.clock_sum import ClockSum

KEY, PATHS, STRIKES = jax.random.key(0), 40_000, np.array([0.03, 0.1, 0.3])
Y, Q = np.array([0.01, 0.1]), np.array([0.7, 0.3])
LAWS = [jc.Erlang(2, 1.0), jc.InverseGaussian(1.0, 1.0), jc.Erlang(2, 3.0)]
TRANSFORMS = [lambda x: (1 + x) ** -2, lambda x: np.exp(1 - np.sqrt(1 + 2 * x)), lambda x: (1 + x / 3) ** -2]
CLOCKS = [
    jc.ShotNoiseClock(0.5, 0.5, jc.Erlang(1, 0.8), jc.ExponentialResponse(0.5, 1.0)),
    jc.ShotNoiseClock(0.0, 1.0, jc.Erlang(1, 1.0), jc.ConstantResponse()),
]
CASCADE = jc.Cascade(0.4, [0.6, 0.9, 1.2], [8.0, 2.0, 1.5], [0.05, 0.03, 0.02], jumps=LAWS)
THREE = jc.UnequalShotNoise(0.5, [0.3, 0.7, 2.0], Y, Q, [1, 2, 3], jumps=LAWS, lambda0=0.01, recovery=[0.1, 0.4, 0.7])


class Fixed(jc.AbstractJumps):
    """A law that is one atom."""

    def laplace(self, theta):
        return jnp.exp(-2 * theta)

    def quantile(self, p):
        return jnp.full_like(p, 2.0)


def loadings(names):
    return np.stack([np.ones(names), 2.0 * (np.arange(names) % 2)], axis=1)


def assert_mean(draws, wanted):
    """Within four standard errors, or within rounding of a figure that is certain."""
    assert (np.abs(draws.mean(axis=0) - wanted) < 4 * draws.std(axis=0) / np.sqrt(len(draws)) + 1e-12).all()


def assert_losses(model, defaulted, losses):
    assert_mean(np.minimum((defaulted @ losses)[:, None], STRIKES), np.asarray(model.capped_loss(5.0, STRIKES)))


def shots(rng, rate, horizon):
    """The arrival times of each path's shots, of which the later ones are past the horizon."""
    times = rng.exponential(1 / rate, (PATHS, 24)).cumsum(axis=1)
    assert (times[:, -1] > horizon).all()
    return times


@pytest.mark.parametrize("names", [3, 14], ids=["exact", "scenarios"])
def test_unequal_names_default_as_their_intensities_say(names):
    rng, decays, scales = np.random.default_rng(0), np.linspace(0.3, 2, names), np.geomspace(0.3, 4, names)
    notionals, recovery = np.resize([1.0, 2.0], names), np.resize([0.1, 0.4, 0.7], names)
    terms = {"jumps": jc.Gamma(0.5, 0.4), "lambda0": 0.004, "recovery": recovery, "notionals": notionals}
    model = jc.UnequalShotNoise(0.5, decays, Y, Q, scales, **terms)
    hazards = 0.004 * -np.expm1(-5 * decays) / decays
    for arrival in shots(rng, 0.5, 5.0).T:
        jumps = rng.choice(Y, (PATHS, 1), p=Q) * scales * rng.gamma(0.5, 1 / 0.4, (PATHS, names))
        hazards = hazards + jumps * -np.expm1(-decays * np.maximum(5 - arrival, 0)[:, None]) / decays
    defaulted = hazards > rng.exponential(size=hazards.shape)
    assert_losses(model, defaulted, (1 - recovery) * notionals / notionals.sum())
    assert_mean(defaulted, np.asarray(model.default_probability(5.0)))


def test_a_basket_on_unequal_names_pays_the_loss_of_the_kth():
    times = np.asarray(jc.simulate_default_times(KEY, THREE, 5.0, paths=PATHS).times)
    paid = np.array([0.9, 0.6, 0.3])[times.argsort(axis=1)] * np.exp(-0.03 * np.sort(times, axis=1))
    basket = jc.KthToDefault([1, 2, 3], 5.0, convention=jc.Convention(1))
    assert_mean(paid, np.asarray(jc.legs(basket, THREE, jc.FlatDiscount(0.03)).protection))


def test_a_law_with_an_atom_serves_identical_names():
    model = jc.CommonShotNoise(30, 0.4, 0.5, 0.7, Y, Q, jumps=Fixed())

    def survival(k):
        return np.exp(0.5 * integrate.quad(lambda s: Q @ np.expm1(2 * k * Y * np.expm1(-0.7 * s) / 0.7), 0, 5)[0])

    counts = np.asarray(model.default_count_distribution(5.0))
    np.testing.assert_allclose([counts[0], counts @ np.linspace(1, 0, 31)], [survival(30), survival(1)], atol=1e-12)
    assert float(model.survival(5.0)) == pytest.approx(survival(1), abs=1e-12)
    assert_losses(
        model, np.asarray(jc.simulate_default_times(KEY, model, 5.0, paths=PATHS).times) <= 5, np.full(30, 0.02)
    )


def test_a_cascade_on_other_laws_solves_its_equations_and_matches_its_simulation():
    decays, rates = np.asarray(CASCADE.decays), np.asarray(CASCADE.jump_rates)

    def slopes(_, state):
        passed = [1 - transform(b / rate) for transform, b, rate in zip(TRANSFORMS, state, rates, strict=False)]
        return [*(1 - decays * state[:3] + [*passed[1:], 0.0]), 0.4 * passed[0]]

    end = integrate.solve_ivp(slopes, (0, 5), np.zeros(4), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    assert float(CASCADE.joint_survival(5.0)) == pytest.approx(np.exp(-end @ [0.05, 0.03, 0.02, 1]), abs=1e-10)
    times = np.asarray(jc.simulate_default_times(KEY, CASCADE, 5.0, paths=PATHS).times)
    assert_losses(CASCADE, times <= 5, np.full(3, 0.2))


@pytest.mark.parametrize("model", [CASCADE, THREE], ids=["cascade", "unequal names"])
def test_intensity_paths_start_right_and_give_back_joint_survival(model):
    times = np.linspace(0, 5, 101)
    paths = np.asarray(model.sample_intensities(KEY, times, paths=8000))
    np.testing.assert_allclose(paths[..., 0], np.broadcast_to(model.lambda0, (8000, 3)))
    survived = np.exp(-np.trapezoid(paths, times))
    assert_mean(survived, np.asarray(model.survival(5.0)))
    assert_mean(survived.prod(axis=1), float(model.joint_survival(5.0)))


@pytest.mark.parametrize("kind", ["a few names", "many names", "groups"])
def test_names_on_several_clocks_default_as_defined(kind):
    rng, names = np.random.default_rng(1), 12 if kind == "many names" else 4
    curves = jc.FlatHazard(np.geomspace(0.005, 0.08, names))
    model = jc.MultiClock(jc.GroupedPool(curves) if kind == "groups" else jc.Pool(curves), CLOCKS, loadings(names))
    g = np.asarray(model.time_change(5.0))
    market, sector = 0.5 * g, 0.0
    for first, second in zip(shots(rng, 0.5, g.max()).T, shots(rng, 1.0, g.max()).T, strict=True):
        ages = g - first[:, None]
        market = market + rng.exponential(1.25, (PATHS, 1)) * (ages > 0) * (1 - 0.5 * np.exp(-np.abs(ages)))
        sector = sector + rng.exponential(1.0, (PATHS, 1)) * (g > second[:, None])
    p = -np.expm1(-market - loadings(names)[:, 1] * sector)
    assert_mean(p, np.asarray(curves.default_probability(5.0)))
    assert_losses(model, p if kind == "groups" else rng.random(p.shape) < p, np.full(names, 0.6 / names))
    if kind == "a few names":
        times = np.asarray(jc.simulate_default_times(KEY, model, 5.0, paths=PATHS).times)
        assert_losses(model, times <= 5, np.full(names, 0.6 / names))


@pytest.mark.slow
def test_sampled_deltas_on_several_clocks_are_those_of_inclusion_and_exclusion():
    def model(hazards):
        return jc.MultiClock(jc.Pool(jc.FlatHazard(hazards)), CLOCKS, loadings(11), shots=16)

    def exact(hazards):
        law = default_sets.set_probabilities(
            ClockSum(CLOCKS, jnp.asarray(loadings(11))), model(hazards).time_change(5.0)
        )
        return law @ np.clip(default_sets.all_sets(11).sum(axis=1) * 0.6 / 11 - 0.1, 0, 0.2)

    hazards = np.geomspace(0.005, 0.08, 11)
    got = jax.jit(jax.value_and_grad(lambda h: jnp.diff(model(h).capped_loss(5.0, STRIKES[1:]))[0]))(hazards)
    right = jax.jit(jax.value_and_grad(exact))(hazards)
    np.testing.assert_allclose(got[0], right[0], rtol=2e-3)
    np.testing.assert_allclose(got[1], right[1], rtol=0.02)


POOL = jc.Pool(jc.FlatHazard(np.array([0.01, 0.02])))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.MultiClock(POOL, CLOCKS, np.ones((3, 2))), "a row for each of the pool's 2 members"),
        (lambda: jc.MultiClock(POOL, CLOCKS, [[1, 0], [0, 0]]), "row 1 of loadings is all zero"),
        (lambda: jc.MultiClock(POOL, [], []), "the number of clocks"),
        (lambda: jc.UnequalShotNoise(0.5, [1, 2], Y, Q, [1, 2, 3]), "one for each of the 3 scales"),
        (lambda: jc.UnequalShotNoise(0.5, 1, Y, Q, [1, 2], jumps=LAWS), "one for each of the 2 names"),
        (lambda: jc.CommonShotNoise(3, 0.4, 0.5, 1, Y, Q, jumps=LAWS), "use UnequalShotNoise"),
        (lambda: jc.Cascade(0.4, 1, 1, jumps=jc.BrownianMotion(0.2)), "must be positive"),
        (lambda: jc.UnequalShotNoise(9, 1, Y, Q, np.ones(11), shots=4).capped_loss(5, 0.1), "raise UnequalShotNoise's"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()
