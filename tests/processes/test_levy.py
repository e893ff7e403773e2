import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcredit as jc

PATHS, TIMES = 20_000, np.array([0.05, 1.5])
PROCESSES = {
    "ig": jc.InverseGaussian(0.45, 2.6),
    "cmy": jc.CMY([0.4, 0.4, 2.5], 2.5, [0.7, 0.0, -0.5]),
    "vg": jc.VarianceGamma(0.3, 0.8, -0.2),
    "nig_and_gamma": jc.NormalInverseGaussian(4.0, -2.0, 0.3) + jc.Gamma(0.5, 3.0),
    "shifted_compound": jc.Shifted(jc.CompoundPoisson(2.0, jc.BrownianMotion(0.3, mu=0.1)), 0.2),
}


@pytest.mark.parametrize("name", PROCESSES)
def test_samples_agree_with_the_characteristic_function(name):
    """Within four standard errors, at three frequencies and two times."""
    process, u = PROCESSES[name], np.array([1.0, 4.0, 20.0])
    waves = np.exp(1j * np.asarray(process.sample(jax.random.key(1), TIMES, paths=PATHS))[..., None] * u)
    wanted = np.asarray(process.characteristic_function(u[None], TIMES[:, None]))
    np.testing.assert_array_less(np.abs(waves.mean(axis=-3) - wanted), 4 * waves.std(axis=-3) / np.sqrt(PATHS))


def test_laws_agree_with_scipy():
    x = np.array([0.05, 0.3, 1.0, 3.0])
    wald = stats.invgauss(1 / (0.9 * 2.6), scale=0.9**2)
    process = PROCESSES["ig"]
    np.testing.assert_allclose(process.density(x, 2.0), wald.pdf(x), rtol=1e-11)
    moments = process.moments(2.0)
    np.testing.assert_allclose(
        [moments.mean, moments.variance, moments.skewness, moments.kurtosis - 3], wald.stats("mvsk"), rtol=1e-11
    )
    cmy = jc.CMY([0.45 / np.sqrt(2 * np.pi), 1.2], [2.6**2 / 2, 3.0], [0.5, 0.0])
    np.testing.assert_allclose(cmy.cdf(x, 2.0), [wald.cdf(x), stats.gamma.cdf(x, 2.4, scale=1 / 3)], atol=1e-11)


def test_variance_gamma_is_a_normal_mixture_in_both_forms():
    process, x = PROCESSES["vg"], np.array([-1.0, -0.1, 0.02, 0.5])

    def mixed(g):
        return stats.norm.cdf(x, -0.2 * g, 0.3 * np.sqrt(g)) * stats.gamma.pdf(g, 1.5 / 0.8, scale=0.8)

    again = jc.VarianceGamma.from_cgm(process.C, process.G, process.M)
    np.testing.assert_allclose(again.cdf(x, 1.5), integrate.quad_vec(mixed, 0, 60)[0], atol=1e-9)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: jc.CMY(1.0, 2.0, 1.0), "Y must be below 1"),
        (lambda: jc.Gamma([1.0, 2.0], [1.0, 2.0, 3.0]), "shapes do not match"),
        (lambda: jc.Gamma(1.0, 2.0).sample(0, [1.0]), "random key"),
        (lambda: jc.Gamma(1.0, 2.0).sample(jax.random.key(0), [2.0, 1.0]), "must increase"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(jc.InputError, match=words):
        build()
