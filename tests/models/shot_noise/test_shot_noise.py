"""The three shot-noise models against their own simulation, exact routes and published figures."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc
from tests import cases, differences

DISCOUNT, KEY = jc.FlatDiscount(0.03), jax.random.key(0)
CLOCK = jc.ShotNoiseClock(1.0, 1.0, jc.Erlang(2, 3.0), jc.ExponentialResponse(0.5, 1.0))
HAZARDS = np.array([0.02, 0.05, 0.11])
SETS = np.array(list(itertools.product([0.0, 1.0], repeat=3)))


def common(size=3, rho=0.6, **terms):
    return jc.CommonShotNoise(size, 0.4, rho, 0.75, [0.009, 0.05, 0.4], [0.5, 0.3, 0.2], **terms)


def unequal(hazards=HAZARDS, clock=CLOCK):
    return jc.TimeChanged(jc.Pool(jc.FlatHazard(hazards), recovery=[0.1, 0.4, 0.7]), clock, shots=12)


def within_four_errors(draws, exact):
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - np.asarray(exact)), 4 * stats.sem(draws.astype(float)))


def counts_from_survival(survival):
    rows = [(-1) ** j * np.poly([1] * j + [0] * (3 - j))[::-1] for j in SETS.sum(axis=1).astype(int)]
    return np.transpose(rows) @ survival


@pytest.mark.parametrize(
    "model",
    [
        common(lambda0=0.02),
        unequal(),
        jc.Cascade(0.4, [0.6, 0.9, 1.2], [4, 2, 1.5]),
        jc.Cascade(0.4, [0.6, 0.9, 1.2], [4, 2, 1.5], [0.05, 0.03, 0.02], default_is_shot=True),
    ],
    ids=["common", "clock", "stationary cascade", "defaults as shots"],
)
def test_transforms_agree_with_simulation(model):
    times = np.asarray(jc.simulate_default_times(KEY, model, 5.0, paths=20_000).times)
    horizons = SETS * [2.0, 5.0, 3.0]
    within_four_errors((times[:, None] > horizons[None, 1:]).all(axis=2), model.joint_survival(horizons)[1:])
    within_four_errors((times <= 5).sum(axis=1)[:, None] == np.arange(4), model.default_count_distribution(5.0))


def test_a_few_names_have_the_exact_law_and_its_slopes_in_each_curve():
    def exact(hazards):
        return counts_from_survival(unequal(hazards).joint_survival(5 * SETS))

    np.testing.assert_allclose(unequal().default_count_distribution(5.0), exact(HAZARDS), atol=1e-12)
    slopes = jax.jacfwd(lambda hazards: unequal(hazards).default_count_distribution(5.0))(HAZARDS)
    wanted = differences.jacobian(exact, HAZARDS)
    np.testing.assert_allclose(slopes, wanted, atol=1e-7)


def test_a_basket_pays_the_loss_of_the_name_that_triggers_it():
    times = np.asarray(jc.simulate_default_times(KEY, unequal(), 5.0, paths=20_000).times)
    kth = np.sort(times, axis=1)[:, :2]
    paid = np.array([0.9, 0.6, 0.3])[np.argsort(times, axis=1)[:, :2]] * np.exp(-0.03 * kth) * (kth <= 1)
    within_four_errors(paid, jc.legs(jc.KthToDefault([1, 2], 1.0), unequal(), DISCOUNT).protection)


@pytest.mark.parametrize("rho", [0.6, 200.0])
def test_counts_of_an_index_are_a_distribution_with_the_right_moments(rho):
    model = jc.CommonShotNoise(125, 0.4, rho, 0.75, [0.01 / rho, 0.1 / rho], [0.5, 0.5], lambda0=0.01)
    counts, k = np.asarray(model.default_count_distribution(5.0)), np.arange(126)
    assert counts.min() >= 0
    assert counts.sum() == pytest.approx(1, abs=1e-12)
    one, two = np.asarray(model.joint_survival(5.0 * np.tri(2, 125)))
    assert counts @ (125 - k) / 125 == pytest.approx(one, abs=1e-12)
    assert counts @ ((125 - k) * (124 - k)) / (125 * 124) == pytest.approx(two, abs=1e-12)
    np.testing.assert_allclose(model.ordered_survival(5.0)[:2], counts.cumsum()[:2])


def test_jumps_by_quadrature_match_the_closed_form():
    pool = jc.Pool.homogeneous(jc.FlatHazard(0.005), 125)
    clock = jc.ShotNoiseClock(1.0, 1.0, jc.Gamma(2.0, 3.0), CLOCK.response)
    (wanted,) = (c["value"] for c in cases.load("shot-noise") if "size" in c["args"])
    np.testing.assert_allclose(jc.TimeChanged(pool, clock).default_count_distribution(5.0), wanted, rtol=0, atol=1e-11)


def test_table_one_rounds_to_its_printed_digits():
    rows = [case for case in cases.load("shot-noise") if "printed" in case and "attach" in case["args"]]
    units = np.array([1e2, 1e4, 1e4, 1e4, 1e4])
    got, printed = np.array([cases.value(row) for row in rows]), np.array([row["printed"] for row in rows])
    assert got.size == 75
    np.testing.assert_allclose((got * units).round(2), printed * units, rtol=0, atol=1e-9)


def test_three_routes_to_a_large_pool_agree():
    large, strikes = jc.LargePool(jc.FlatHazard(0.02)), [0.03, 0.1, 0.3]
    euler = jc.TimeChanged(large, CLOCK).capped_loss(5.0, strikes)
    talbot = jc.TimeChanged(large, CLOCK, inversion="talbot").capped_loss(5.0, strikes)
    groups = jc.GroupedPool(jc.FlatHazard([0.02, 0.02]), recovery=[0.2, 0.5], notionals=[1, 2])
    np.testing.assert_allclose(talbot, euler, rtol=0, atol=1e-11)
    np.testing.assert_allclose(jc.TimeChanged(groups, CLOCK, shots=8).capped_loss(5.0, strikes), euler, atol=1e-6)


def test_unequal_groups_agree_with_simulation_of_the_clock():
    groups = jc.GroupedPool(jc.FlatHazard([0.005, 0.04]), recovery=[0.2, 0.5], notionals=[1, 2])
    model, strikes = jc.TimeChanged(groups, CLOCK, shots=8), np.array([0.03, 0.1, 0.3])
    losses = -np.expm1(-CLOCK.sample(KEY, model.time_change(5.0), paths=100_000)) @ np.array([0.8 / 3, 1 / 3])
    within_four_errors(np.minimum(losses[:, None], strikes[None])[:, 1:], model.capped_loss(5.0, strikes)[1:])


def test_value_at_risk_follows_the_loss_without_shots():
    def risk(hazard):
        clock = jc.ShotNoiseClock(1.0, 1.0, jc.Erlang(1, 1.0), jc.ConstantResponse())
        return jc.tail_risk(jc.TimeChanged(jc.LargePool(jc.FlatHazard(hazard)), clock), 1.0, level=0.9).value_at_risk

    survival = np.exp(-0.03 / 1.5)
    np.testing.assert_allclose(jax.jvp(risk, (0.03,), (1.0,)), [0.6 * (1 - survival), 0.4 * survival], rtol=1e-9)


def test_the_slides_figures_hold_when_a_default_is_a_shot():
    model = jc.Cascade(4, [0.3, 0.5], [5, 10], default_is_shot=True)
    np.testing.assert_allclose(model.survival(1.0), [0.08629, 0.603], atol=5e-6)
    assert model.joint_survival(1.0) == pytest.approx(0.060059, abs=5e-7)
    assert model.joint_default(1.0)[0, 1] == pytest.approx(0.37077, abs=5e-6)
    assert model.conditional_default(1.0)[0, 1] == pytest.approx(0.93393, abs=5e-6)
    assert model.default_correlation(1.0)[0, 1] == pytest.approx(0.058423, abs=5e-7)


def test_a_seller_who_cannot_default_sells_a_plain_cds():
    model = jc.Cascade(0.4, [0.6, 0.9], [4.0, 1e14], [0.05, 0.0])
    risky = jc.par_spread(jc.CounterpartyCDS([1.0, 1.6], reference=0, seller=1), model, DISCOUNT)
    np.testing.assert_allclose(risky, jc.par_spread(jc.CDS([1.0, 1.6]), model, DISCOUNT)[0], rtol=1e-9)


def test_a_seller_who_defaults_with_the_reference_pays_nothing():
    """On a compound Poisson clock, one name defaults alone at the rate psi(2) - psi(1)."""
    clock = jc.ShotNoiseClock(0.0, 1.0, jc.Erlang(1, 1.0), jc.ConstantResponse())
    model = jc.TimeChanged(jc.Pool.homogeneous(jc.FlatHazard(0.06), 2), clock)
    swap = jc.CounterpartyCDS(1.0, reference=1, seller=0, convention=jc.Convention(None))
    assert jc.par_spread(swap, model, DISCOUNT) == pytest.approx(0.6 * 0.06 * (2 / 3 - 1 / 2) / (1 / 2), rel=1e-9)


CONCENTRATED = jc.ShotNoiseClock(0.0, 1.0, jc.Erlang(8, 100.0), jc.ConstantResponse())
TRANCHE = jc.Tranche(0.03, 0.06, 5.0, convention=jc.Convention(1, "period_end"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.CommonShotNoise(3, 0.4, 0.3, 0.75, [0.1, 0.2], [0.5, 0.6]), "q must sum to one.*1.1"),
        (lambda: common(rho=300.0, lambda0=0.0).default_count_distribution(5.0), "shot rate is too high.*1,500"),
        (lambda: jc.par_spread(TRANCHE, common(rho=300.0), DISCOUNT), "shot rate is too high"),
        (
            lambda: jc.TimeChanged(jc.GroupedPool(jc.FlatHazard(30 * HAZARDS)), CLOCK, shots=4).capped_loss(5.0, 0.1),
            "shot rate is too high.*shots",
        ),
        (
            lambda: jc.TimeChanged(jc.LargePool(jc.FlatHazard(0.04)), CONCENTRATED, inversion="talbot").capped_loss(
                5.0, [0.06, 0.12, 0.22]
            ),
            "Talbot",
        ),
        (lambda: jc.TimeChanged(jc.Pool(jc.FlatHazard(HAZARDS), recovery_range=[0, 0.8]), CLOCK), "recovery_range"),
        (lambda: jc.OneFactor(jc.GroupedPool(jc.FlatHazard(HAZARDS)), jc.GaussianFactor(), 0.3), "got GroupedPool"),
        (lambda: common().joint_survival([1.0, 2.0]), "each of the 3 names"),
        (lambda: jc.Cascade(1.0, [0.3, 0.5], [5.0]), "each of the 2 decays"),
        (lambda: jc.CounterpartyCDS(1.0, reference=0, seller=0), "both seller and reference"),
        (lambda: jc.legs(jc.CounterpartyCDS(1.0, reference=0, seller=3), common(), DISCOUNT), "from 0 to 2"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()


def test_a_law_of_sizes_with_atoms_is_refused_where_quantiles_are_summed():
    class TwoSizes(jc.AbstractJumps):
        def laplace(self, theta):
            return 0.7 * jnp.exp(-0.2 * theta) + 0.3 * jnp.exp(-3 * theta)

        def quantile(self, p):
            return jnp.where(p < 0.7, 0.2, 3.0)

    clock = jc.ShotNoiseClock(0.1, 0.5, TwoSizes(), jc.ConstantResponse())
    with pytest.raises(jc.InputError, match="no atoms"):
        jc.TimeChanged(jc.Pool.homogeneous(jc.FlatHazard(0.02), 4), clock).default_count_distribution(5.0)
