import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcredit as jc

RESPONSES = {
    jc.LinearResponse: lambda s: min(s / 0.7, 1),
    jc.ExponentialResponse: lambda s: 1 - np.exp(-0.7 * s),
    jc.RationalResponse: lambda s: s / (s + 0.7),
}


class Uniform(jc.AbstractJumps):
    def laplace(self, theta):
        return -jnp.expm1(-theta) / theta

    def quantile(self, p):
        return p


class Stepped(jc.AbstractResponse):
    slope: float

    def __call__(self, age):
        return 0.5 + self.slope * jnp.tanh(age)


@pytest.mark.parametrize(
    ("response", "jumps"),
    [(kind, jc.Erlang(n, 3.0)) for kind in RESPONSES for n in (1, 6)] + [(jc.LinearResponse, jc.Gamma(6.0, 3.0))],
)
def test_transform_is_the_integral_that_defines_it(response, jumps):
    n, times = getattr(jumps, "n", 6), np.array([1e-6, 0.3, 4.0])

    def hit(s):
        return 1 - (1 + 1.7 * (0.2 + 0.8 * RESPONSES[response](s)) / 3) ** -n

    shots = np.array([integrate.quad(hit, 0, t, points=[min(t, 0.7)], epsabs=1e-14)[0] for t in times])
    got = jc.ShotNoiseClock(0.1, 0.8, jumps, response(0.2, 0.7)).laplace(1.7, times)
    np.testing.assert_allclose(-np.log(got), 0.17 * times + 0.8 * shots, rtol=1e-9)


def test_parts_of_ones_own_agree_with_their_simulation():
    clock = jc.ShotNoiseClock(0.1, 2.0, Uniform(), Stepped(0.4))
    draws = np.exp(-np.asarray(clock.sample(jax.random.key(0), [0.5, 2.0], paths=40_000)))
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - clock.laplace(1.0, [0.5, 2.0])), 4 * stats.sem(draws))


def test_a_compound_poisson_clock_has_the_concordance_of_the_cuadras_auge_copula():
    clock = jc.ShotNoiseClock(0.5, 1.0, jc.Erlang(2, 3.0), jc.ConstantResponse())
    a = clock.lower_tail_dependence()
    np.testing.assert_allclose([clock.kendall_tau(), clock.spearman_rho()], [a / (2 - a), 3 * a / (4 - a)], rtol=1e-10)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.ExponentialResponse(1.2, 1.0), "falling"),
        (lambda: jc.RationalResponse(0.5, -1.0), "falling"),
        (lambda: jc.ShotNoiseClock(1.0, 1.0, jc.Erlang(1, 1.0), Stepped(-0.1)), "response falls"),
        (lambda: jc.ShotNoiseClock(0.0, 0.0, jc.Erlang(1, 1.0), jc.ConstantResponse()), "never moves"),
        (lambda: jc.ShotNoiseClock(1.0, 1.0, jc.BrownianMotion(), jc.ConstantResponse()), "must be positive"),
        (lambda: jc.Erlang(1.5, 1.0), "Gamma"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(jc.InputError, match=message):
        build()


class Kinked(jc.AbstractResponse):
    """It goes on rising past its first kink, and lists its kinks in no order."""

    def __call__(self, age):
        return jnp.interp(age, jnp.array([0.0, 0.5, 2.0, 9.0]), jnp.array([0.1, 0.3, 0.9, 1.0]))

    def kink_times(self):
        return [2.0, 9.0, 0.5]


def test_a_response_is_integrated_between_all_its_kinks():
    def hit(age):
        return 1 - 1 / (1 + np.interp(age, [0.0, 0.5, 2.0, 9.0], [0.1, 0.3, 0.9, 1.0]))

    times = np.array([0.0, 0.2, 0.5, 1.0, 4.0, 12.0])
    clock = jc.ShotNoiseClock(0.1, 0.5, jc.Erlang(1, 1.0), Kinked())
    expected = np.exp([-0.1 * t - 0.5 * integrate.quad(hit, 0, t, points=[0.5, 2.0, 9.0])[0] for t in times])
    values, slopes = jax.jvp(lambda t: clock.laplace(1.0, t), (times,), (np.ones(times.size),))
    np.testing.assert_allclose(values, expected, rtol=1e-12)
    np.testing.assert_allclose(slopes, -expected * (0.1 + 0.5 * hit(times)), rtol=1e-9)
