"""What holds of every portfolio model, on seeded draws of parameters that include the edges of their ranges."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc

TIMES, STRIKES = np.array([0.0, 0.02, 1.0, 5.0]), np.array([0.0, 0.03, 0.13, 0.31, 0.6 - 1e-9])
RECOVERY = np.array([0.1, 0.4, 0.7, 0.4])
DRAWS = 12


def pool(hazards, recovery):
    return jc.Pool(jc.FlatHazard(hazards), recovery=recovery, grid=2 * hazards.size)


def factor(law, **rule):
    return lambda hazards, recovery, rho, *shape: jc.OneFactor(pool(hazards, recovery), law(*shape), rho, **rule)


def large(law):
    return lambda hazards, _, rho, *shape: jc.OneFactor(jc.LargePool(jc.FlatHazard(hazards.mean())), law(*shape), rho)


def by_name(hazards, recovery, rho):
    """Each name's correlation goes with its recovery, so that it follows the name when names are permuted."""
    return jc.OneFactor(pool(hazards, recovery), jc.GaussianFactor(), rho * (1.1 - recovery))


def clock(mu, intensity, nu, *rise):
    response = jc.LinearResponse(*rise) if rise else jc.ConstantResponse()
    return jc.ShotNoiseClock(mu, intensity, jc.Erlang(2, nu), response)


def timed(hazards, recovery, *terms):
    return jc.TimeChanged(pool(hazards, recovery), clock(*terms))


RHO = (0.0, 0.02, 0.3, 0.9, 0.955, 0.998, 0.9995, 1.0)
CLOCK = ((0.0, 0.1, 2.0), (0.3, 1.5), (0.3, 3.0))
# Each model: how it is built, its number of names, and the values that each parameter is drawn from.
MODELS = {
    "Gaussian": (factor(jc.GaussianFactor), 4, (RHO,)),
    "Student": (factor(jc.StudentFactor), 4, (RHO, (2.1, 4.0, 1000.0))),
    "Gamma": (factor(jc.GammaFactor), 4, (RHO, (0.02, 1.0, 1000.0))),
    "IG": (factor(jc.IGFactor), 4, (RHO, (0.02, 1.0, 1000.0))),
    "CMY": (factor(jc.CMYFactor), 4, (RHO, (0.01, 1.0, 100.0), (0.01, 0.4, 0.8))),
    # Slopes there need the finer rule, as the manual says. Prices on the default rule have a test of their own.
    "CMY near Y = 1": (factor(jc.CMYFactor, quadrature=2048), 4, (RHO, (0.01, 1.0, 100.0), (0.8, 0.95, 0.99))),
    "correlation by name": (by_name, 4, (RHO[:-2],)),
    "large Gaussian": (large(jc.GaussianFactor), 4, (RHO,)),
    "large Student": (large(jc.StudentFactor), 4, (RHO, (2.1, 4.0, 1000.0))),
    "large CMY": (large(jc.CMYFactor), 4, (RHO, (0.01, 1.0, 100.0), (0.01, 0.4, 0.95))),
    "clock on a few names": (timed, 4, (*CLOCK, (0.0, 0.5, 1.0), (0.01, 2.0))),
    "clock as a chain": (timed, 12, CLOCK),
    "common shot noise": (
        lambda hazards, _, rho, delta, y: jc.CommonShotNoise(4, 0.4, rho, delta, [y], [1.0], lambda0=hazards.mean()),
        4,
        ((0.0, 0.3, 20.0), (1e-3, 1.0, 30.0), (0.0, 0.01, 2.0)),
    ),
    "cascade": (
        lambda hazards, _, rho, decay, rate: jc.Cascade(rho, decay * np.ones(2), [rate, 3.0], [hazards.mean(), 0.01]),
        4,
        ((0.0, 0.3, 5.0), (0.01, 1.0, 30.0), (0.2, 5.0, 100.0)),
    ),
}


@functools.cache
def program(name):
    def capped(hazards, terms, recovery, times):
        model = MODELS[name][0](hazards, recovery, *terms)
        return model.capped_loss(times, STRIKES), model.expected_loss(times)

    @jax.jit
    def with_slope(hazards, terms, recovery, times, direction):
        (values, mean), (slopes, _) = jax.jvp(lambda *x: capped(*x, recovery, times), (hazards, terms), direction)
        return values, mean, slopes

    def run(hazards, terms, recovery, times=TIMES, direction=None):
        direction = direction or (0 * hazards, 0 * terms)
        return tuple(map(np.asarray, with_slope(hazards, terms, recovery, times, direction)))

    return run


def draws(name):
    generator = np.random.default_rng(7)
    _, names, ranges = MODELS[name]
    columns = [np.resize(generator.permutation(values), DRAWS) for values in ranges]
    for k, terms in enumerate(np.transpose([generator.permutation(column) for column in columns])):
        hazards = np.exp(generator.uniform(np.log(1e-3), np.log(0.3), names))
        hazards[0] = (hazards[0], 0.0, hazards[1])[k % 3]
        yield hazards, terms, np.resize(RECOVERY, names), generator


def assert_lawful(values, mean, terms):
    tranches = np.diff(values, axis=1) / np.diff(STRIKES)
    assert np.abs(tranches - 0.5).max() <= 0.5 + 1e-7, terms
    assert np.diff(tranches, axis=0).min() >= -1e-7, terms
    assert np.diff(tranches, axis=1).max() <= 1e-7, terms
    np.testing.assert_allclose(values[:, -1], mean, atol=1e-6, err_msg=str(terms))


@pytest.mark.parametrize("name", MODELS)
def test_losses_are_those_of_a_law_that_grows_with_time_and_adds_up_to_the_pool(name):
    for hazards, terms, recovery, _ in draws(name):
        values, mean, _ = program(name)(hazards, terms, recovery)
        assert_lawful(values, mean, terms)


def test_the_default_rule_gives_lawful_losses_near_the_edge_of_cmy():
    for hazards, terms, recovery, _ in draws("CMY near Y = 1"):
        values, mean, _ = program("CMY")(hazards, terms, recovery)
        assert_lawful(values, mean, terms)
        np.testing.assert_allclose(values, program("CMY near Y = 1")(hazards, terms, recovery)[0], atol=2e-5)


def test_groups_have_lawful_losses_in_any_order():
    """Their slopes are sampled apart from the price, so test_name_deltas.py holds them to a looser standard."""

    @jax.jit
    def capped(hazards, terms, recovery):
        groups = jc.GroupedPool(jc.FlatHazard(hazards), recovery=recovery, notionals=1 + recovery)
        model = jc.TimeChanged(groups, clock(*terms))
        return model.capped_loss(TIMES, STRIKES), model.expected_loss(TIMES)

    for hazards, terms, recovery, generator in draws("clock on a few names"):
        order, (values, mean) = generator.permutation(hazards.size), capped(hazards, terms, recovery)
        assert_lawful(values, mean, terms)
        np.testing.assert_allclose(capped(hazards[order], terms, recovery[order])[0], values, atol=1e-10)


@pytest.mark.parametrize("name", MODELS)
def test_neither_the_order_of_the_names_nor_the_other_times_matter(name):
    for hazards, terms, recovery, generator in draws(name):
        order, move = generator.permutation(hazards.size), generator.uniform(0, 1, hazards.size)
        values, _, slopes = program(name)(hazards, terms, recovery, direction=(move, 0 * terms))
        other_times = np.array([5.0, 0.5, 7.0, 1.0])
        got = program(name)(hazards[order], terms, recovery[order], other_times, (move[order], 0 * terms))
        np.testing.assert_allclose(got[0][[3, 0]], values[2:], atol=1e-10, err_msg=str(terms))
        np.testing.assert_allclose(got[2][[3, 0]], slopes[2:], atol=1e-6, err_msg=str(terms))


def test_the_slope_of_a_riskless_name_on_a_clock_that_starts_flat():
    """The difference errs like the root of its step, so two steps are extrapolated."""
    run, terms = program("clock on a few names"), np.array([0.0, 0.3, 0.3, 0.0, 2.0])
    hazards, move = np.array([0.0, 0.08, 0.18, 0.002]), np.eye(4)[0]
    values, _, slopes = run(hazards, terms, RECOVERY, direction=(move, 0 * terms))
    near, far = ((run(hazards + step * move, terms, RECOVERY)[0] - values) / step for step in (1e-9, 4e-9))
    np.testing.assert_allclose(slopes[2:], (2 * near - far)[2:], atol=1e-5)
    np.testing.assert_allclose(slopes[:, -1], TIMES * (1 - RECOVERY[0]) / 4, atol=1e-8)  # the strike is 1e-9 short


@pytest.mark.parametrize("name", MODELS)
def test_a_slope_lies_between_the_one_sided_differences(name):
    step, ranges = 1e-4, MODELS[name][2]
    for hazards, terms, recovery, generator in draws(name):
        room = np.array(
            [min(term - min(values), max(values) - term) for term, values in zip(terms, ranges, strict=True)]
        )
        one_name = hazards * (np.arange(hazards.size) == generator.integers(hazards.size))
        for direction in ((one_name, 0 * terms), (0 * hazards, room)):
            below, (here, _, slopes), above = (
                program(name)(hazards + k * direction[0], terms + k * direction[1], recovery, direction=direction)
                for k in (-step, 0.0, step)
            )
            sides = np.array([here - below[0], above[0] - here]) / step
            slack = 0.01 * np.abs(sides).max() + 1e-6
            assert np.abs(slopes - np.clip(slopes, sides.min(axis=0), sides.max(axis=0))).max() <= slack, terms


class Forwarding(jc.AbstractPortfolioModel):
    inner: jc.AbstractPortfolioModel

    def capped_loss(self, t, strikes):
        return self.inner.capped_loss(t, strikes)

    def capped_recovery(self, t, strikes):
        return self.inner.capped_recovery(t, strikes)

    def default_count_distribution(self, t):
        return self.inner.default_count_distribution(t)


class ForwardingLaw(jc.AbstractFactorLaw):
    inner: jc.AbstractFactorLaw

    def scenarios(self, p, rho):
        return self.inner.scenarios(p, rho)


@pytest.mark.slow
def test_a_class_that_forwards_to_ours_prices_as_ours_or_says_why_not():
    curves, discount = jc.FlatHazard(jnp.array([0.01, 0.05, 0.2])), jc.FlatDiscount(0.03)
    ours = jc.OneFactor(jc.Pool(curves), jc.GaussianFactor(), 0.6, quadrature=64)
    period_end = jc.Convention(1, "period_end")
    basket = jc.KthToDefault([1, 2], 2.0, convention=period_end)
    for contract in (jc.Tranche([0, 0.3], [0.3, 1], 2.0, convention=period_end), basket):
        right = jc.par_spread(contract, ours, discount)
        np.testing.assert_allclose(jc.par_spread(contract, Forwarding(ours), discount), right, rtol=1e-8)
    law = jc.OneFactor(ours.pool, ForwardingLaw(jc.GaussianFactor()), 0.6)
    np.testing.assert_allclose(law.capped_loss(2.0, STRIKES), ours.capped_loss(2.0, STRIKES), atol=1e-8)
    unequal = jc.OneFactor(jc.Pool(curves, recovery=RECOVERY[:3], grid=6), jc.GaussianFactor(), 0.6, quadrature=64)
    with pytest.raises(jc.InputError, match="equal recovery and notional"):
        jc.par_spread(basket, Forwarding(unequal), discount)
