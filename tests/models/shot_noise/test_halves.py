"""The check of sampled deltas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcredit._models.shot_noise.halves import Traded, checked_mean

SLOPES = np.array([[1.0, 2.0, 3.0], [3.0, 1.0, 2.0]])


def mean(p, noise):
    """The halves err in opposite directions, on the first name's delta to the first figure alone."""
    error = noise * np.outer([1, 0], [1, 0, 0])

    def by_halves(twice):
        return jnp.stack([((SLOPES + error) @ twice[0]).T, ((SLOPES - error) @ twice[1]).T])

    return checked_mean(by_halves, p[:, None], Traded(jnp.eye(2), jnp.zeros(3)))[0]


@pytest.mark.parametrize("jacobian", [jax.jacrev, jax.jacfwd])
def test_a_delta_is_nan_only_where_the_halves_disagree(jacobian):
    slopes = jax.jit(jacobian(mean))
    np.testing.assert_allclose(slopes(np.full(3, 0.1), 0.01), SLOPES)
    noisy = np.asarray(slopes(np.full(3, 0.1), 0.1))
    assert np.isnan(noisy[0, 0])
    np.testing.assert_allclose(noisy[1, 1:], SLOPES[1, 1:])


@pytest.mark.parametrize("jacobian", [jax.jacrev, jax.jacfwd])
def test_what_lies_above_the_highest_cap_is_judged_on_its_own_deltas(jacobian):
    """The larger noise is 1% of the capped loss's delta, and 9% of the senior tranche's."""
    shares = np.array([1.0, 2.0, 3.0])

    def senior(p, noise):
        def by_halves(twice):
            return jnp.stack([(0.9 + noise) * shares @ twice[0], (0.9 - noise) * shares @ twice[1]])[..., None]

        return shares @ p - checked_mean(by_halves, p[:, None], Traded(jnp.eye(1), shares))[0, 0]

    slopes = jax.jit(jacobian(senior))
    np.testing.assert_allclose(slopes(np.full(3, 0.1), 0.001), 0.1 * shares)
    assert np.isnan(slopes(np.full(3, 0.1), 0.009)).all()
