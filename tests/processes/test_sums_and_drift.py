import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc

X = np.array([-3.0, -0.4, 0.0, 0.7])


class Drifting(jc.AbstractLevyProcess):
    """mu t less a Gamma process, with no word of its drift."""

    mu: float = jc.parameter()

    def exponent(self, z):
        return self.mu * z - 1.2 * jnp.log1p(z / 6)

    @property
    def strip(self):
        return -6.0, jnp.inf


class Compensated(jc.AbstractLevyProcess):
    """The same with the mean `drift`: the field is not the exponent's whole linear term."""

    drift: float = jc.parameter()
    rate: float = jc.parameter(low=0.0)

    def exponent(self, z):
        return self.drift * z + 1.2 * (z / self.rate - jnp.log1p(z / self.rate))

    @property
    def strip(self):
        return -self.rate, jnp.inf


def test_the_normal_inverse_gaussian_law_is_scipys():
    process, law = jc.NormalInverseGaussian(1.5, -0.5, 1.2), stats.norminvgauss(0.9, -0.3, scale=0.6)
    np.testing.assert_allclose(process.cdf(X, 0.5), law.cdf(X), atol=1e-8)
    with pytest.raises(jc.InputError, match=r"beta\[1\] must lie between -alpha and alpha \(1.5\)"):
        jc.NormalInverseGaussian(1.5, [0.0, -1.5], 1.0)


def test_a_sum_is_mertons_jump_diffusion():
    process, n = (
        jc.BrownianMotion(0.2, mu=0.1) + jc.CompoundPoisson(0.5, jc.BrownianMotion(0.3, mu=-0.2)),
        np.arange(30),
    )
    wanted = stats.norm.cdf(X[:, None], 0.1 - 0.2 * n, np.sqrt(0.04 + 0.09 * n)) @ stats.poisson.pmf(n, 0.5)
    np.testing.assert_allclose(process.cdf(X), wanted, atol=1e-9)
    assert not process.only_rises
    assert (jc.Gamma(1, 2) + jc.CompoundPoisson(1, jc.Gamma(1, 2))).only_rises
    with pytest.raises(jc.InputError, match="must be a Levy process"):
        process + 0.1


def test_the_drift_is_read_from_the_exponent():
    np.testing.assert_allclose(Drifting(np.array([0.5, -0.3])).drift, [0.5, -0.3], rtol=1e-12)
    process = Compensated(0.3, 6.0)
    assert process.drift == 0.3
    x = np.array([-1.0, 0.1, 0.4, 0.499])
    np.testing.assert_allclose(process.cdf(x), stats.gamma.sf(0.5 - x, 1.2, scale=1 / 6), atol=1e-9)


def test_a_drift_leaves_option_prices_alone():
    strikes = np.array([0.7, 1.0, 1.15])
    wanted = jc.call_price(jc.Shifted(jc.Gamma(1.2, 6.0), 0.0), 1.0, strikes, 1.0)
    np.testing.assert_allclose(jc.call_price(Drifting(0.5), 1.0, strikes, 1.0), wanted, atol=1e-9)
