import jax
import numpy as np

from jaxcredit._numerics.special.elementary import bulk_log


def test_bulk_log_matches_numpy_over_the_whole_range():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 4001), 1 + np.geomspace(1e-15, 1, 200), [0.5**0.5, 2**0.5, 1.0]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(bulk_log)))(x)
    np.testing.assert_allclose(values, np.log(x), rtol=1e-15)
    np.testing.assert_allclose(slopes, 1 / x, rtol=1e-15)
