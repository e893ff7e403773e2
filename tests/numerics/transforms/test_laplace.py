import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc

TIMES = np.array([0.01, 0.5, 2.0, 7.0])


@pytest.mark.parametrize(("method", "tolerance"), [("euler", 2e-10), ("talbot", 1e-12)])
def test_inverts_a_gamma_distribution_function_and_its_slope(method, tolerance):
    def cdf(rate):
        return jc.invert_laplace(lambda z: (1 + z / rate) ** -2.5 / z, TIMES, method=method)

    value, slope = jax.jit(lambda rate: jax.jvp(cdf, (rate,), (1.0,)))(1.5)
    np.testing.assert_allclose(value, stats.gamma.cdf(1.5 * TIMES, 2.5), rtol=0, atol=tolerance)
    np.testing.assert_allclose(slope, TIMES * stats.gamma.pdf(1.5 * TIMES, 2.5), rtol=0, atol=tolerance)


def test_more_nodes_resolve_a_narrow_step():
    def error(nodes):
        value = jax.jit(lambda: jc.invert_laplace(lambda z: (1 + z / 4000) ** -4000.0 / z, 1.01, nodes=nodes))()
        return abs(value - stats.gamma.cdf(4040, 4000))

    assert error(201) < 1e-7 < 1e-4 < error(None)


def test_bad_input_is_named():
    with pytest.raises(jc.InputError, match="t must be above 0"):
        jc.invert_laplace(lambda z: 1 / z, 0.0)
    with pytest.raises(jc.InputError, match="'euler', 'talbot'"):
        jc.invert_laplace(lambda z: 1 / z, 1.0, method="stehfest")
    with pytest.raises(jc.InputError, match="entry by entry"):
        jc.invert_laplace(jnp.sum, 1.0)
