"""The check of sampled deltas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcredit._models.shot_noise.halves import checked_mean

SLOPES = np.array([[1.0, 2.0, 3.0], [3.0, 1.0, 2.0]])


def mean(p, noise):
    """The halves err in opposite directions, on the first name's delta to the first figure alone."""
    error = noise * np.outer([1, 0], [1, 0, 0])

    def by_halves(twice):
        return jnp.stack([((SLOPES + error) @ twice[0]).T, ((SLOPES - error) @ twice[1]).T])

    return checked_mean(by_halves, p[:, None], jnp.eye(2))[0]


@pytest.mark.parametrize("jacobian", [jax.jacrev, jax.jacfwd])
def test_a_delta_is_nan_only_where_the_halves_disagree(jacobian):
    slopes = jax.jit(jacobian(mean))
    np.testing.assert_allclose(slopes(np.ones(3), 0.01), SLOPES)
    noisy = np.asarray(slopes(np.ones(3), 0.1))
    assert np.isnan(noisy[0, 0])
    np.testing.assert_allclose(noisy[1, 1:], SLOPES[1, 1:])
