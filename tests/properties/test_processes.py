"""What holds for every Levy process, on drawn parameters."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc
from tests.properties.drawn import assert_between_differences, drawn

COUNT, KEY = 16, jax.random.key(0)
PROCESSES = {
    "brownian": lambda n: jc.BrownianMotion(*drawn(0, n, (1e-3, 3))),
    "poisson": lambda n: jc.Poisson(*drawn(1, n, (1e-3, 50))),
    "gamma": lambda n: jc.Gamma(*drawn(2, n, (0.02, 200), (0.1, 300))),
    "ig": lambda n: jc.InverseGaussian(*drawn(3, n, (0.02, 30), (0.1, 30))),
    "cmy": lambda n: jc.CMY(*drawn(4, n, (0.02, 30), (0.3, 60), (-2, 0.95))),
    "vg": lambda n: jc.VarianceGamma(*drawn(5, n, (0.01, 1), (0.005, 8), (-0.6, 0.6))),
    "shifted": lambda n: jc.Shifted(jc.Gamma(*drawn(6, n, (0.02, 200), (0.1, 300))), np.linspace(-1, 1, n)),
}
SCORES = np.array([-30, -4, -1.3, -0.4, 0.1, 0.7, 2.1, 6, 40.0])
TIMES = np.array([0.01, 1.0, 30.0])


class Forwards(jc.AbstractLevyProcess):
    inner: jc.AbstractLevyProcess

    def exponent(self, z):
        return self.inner.exponent(z)

    @property
    def strip(self):
        return self.inner.strip

    @property
    def drift(self):
        return self.inner.drift


def points(process):
    """Scores by times, in deviations from the mean."""
    moments = process.moments(TIMES)
    return moments.mean[None] + SCORES[:, None] * jnp.sqrt(moments.variance)[None]


def each(function, processes):
    leaves = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, processes.batch_shape), processes)
    return jax.tree.map(np.asarray, jax.jit(lambda batch: jax.lax.map(function, batch))(leaves))


@pytest.mark.parametrize("name", PROCESSES)
def test_the_distribution_function(name):
    step = 1e-7

    def figures(process):
        x = points(process)

        def cdf(scale):
            return jax.tree.map(lambda leaf: leaf * scale, process).cdf(x, TIMES[None])

        return jax.vmap(lambda scale: jax.jvp(cdf, (scale,), (1.0,)))(1 + step * np.arange(-1.0, 2))

    values, slopes = each(figures, PROCESSES[name](COUNT))
    below, at, above = np.moveaxis(values, 1, 0)
    assert ((at >= 0) & (at <= 1)).all()
    assert np.diff(at, axis=1).min() > -1e-9
    # Cantelli's inequality ties it to the moments.
    tails = np.where(SCORES[None, :, None] < 0, at, 1 - at)
    assert (tails <= 1 / (1 + SCORES[None, :, None] ** 2) + 1e-9).all()
    assert_between_differences(slopes[:, 1], below, at, above, step, 1e-4 * (1 + np.abs(slopes[:, 1])))


@pytest.mark.parametrize("name", ["brownian", "gamma", "ig", "vg"])
def test_a_process_that_forwards_to_ours_has_its_law(name):
    def both(process):
        return [one.cdf(points(process), TIMES[None]) for one in (process, Forwards(process))]

    ours, own = each(both, PROCESSES[name](8))
    np.testing.assert_allclose(own, ours, rtol=0, atol=1e-8)


class JumpDiffusion(jc.AbstractLevyProcess):
    """Normal jumps, whose exponent grows fast on contours that bend. It does not declare its drift."""

    terms: jax.Array

    def exponent(self, z):
        sigma, intensity, mean, deviation, mu = self.terms
        return mu * z + sigma**2 * z**2 / 2 + intensity * jnp.expm1(mean * z + deviation**2 * z**2 / 2)

    @property
    def strip(self):
        return -jnp.inf, jnp.inf


def test_a_jump_diffusion_is_right_or_nan():
    terms = np.stack(drawn(7, 24, (0.01, 0.4), (0.05, 5), (-1, 0.5), (0.01, 0.4), (-0.3, 0.3)), axis=1)
    x, n = np.array([-1.0, -0.5, -0.2, 0.0, 0.3]), np.arange(80)
    got = np.asarray(jax.jit(jax.vmap(lambda row: JumpDiffusion(row).cdf(x, 1.0)))(terms))
    for (sigma, intensity, mean, deviation, mu), row in zip(terms, got, strict=True):
        given_count = stats.norm.cdf(x[:, None], mu + n * mean, np.sqrt(sigma**2 + n * deviation**2))
        assert not (np.abs(row - given_count @ stats.poisson.pmf(n, intensity)) > 1e-7).any()
    assert np.isfinite(got).mean() > 0.7


def test_a_law_that_cannot_be_inverted_is_an_error():
    with pytest.raises(jc.InputError, match="does not converge"):
        Forwards(jc.Poisson(2.0)).cdf(1.5)
    with pytest.raises(jc.InputError, match=r"Gamma\.a must be at least 0"):
        eqx.tree_at(lambda process: process.a, jc.Gamma(1.0, 1.0), -1.0).cdf(1.5)


@pytest.mark.parametrize("name", [*PROCESSES, "compound"])
def test_samples_have_the_characteristic_function(name):
    compound = jc.CompoundPoisson(drawn(8, 8, (0.01, 100))[0], jc.BrownianMotion(0.3, mu=-0.1))
    processes, paths = compound if name == "compound" else PROCESSES[name](8), 4000
    draws = np.asarray(processes.sample(KEY, [0.0, 0.4, 1.0], paths=paths))
    assert (draws[..., 0] == 0).all()
    assert not processes.only_rises or np.diff(draws).min() >= 0
    u = 1 / np.sqrt(np.asarray(processes.moments(1.0).variance))
    wanted = np.diagonal(processes.characteristic_function(u))
    assert np.abs(np.exp(1j * u[:, None] * draws[..., -1]).mean(axis=1) - wanted).max() < 4 / paths**0.5


def test_the_names_of_a_multivariate_process_can_be_permuted():
    sigma, theta = drawn(9, 4, (0.2, 1), (-0.1, 0.1))
    wanted, order = 0.3 + 0.7 * np.eye(4) + 0.1 * (np.eye(4, k=1) + np.eye(4, k=-1)), np.array([2, 0, 3, 1])
    process = jc.MultivariateVG(sigma, 0.5, theta).matched(wanted)
    permuted = jc.MultivariateVG(sigma[order], 0.5, theta[order]).matched(wanted[order][:, order])
    np.testing.assert_allclose(permuted.brownian_correlation, process.brownian_correlation[order][:, order], atol=1e-14)
    np.testing.assert_allclose(process.correlation, wanted, atol=1e-14)
