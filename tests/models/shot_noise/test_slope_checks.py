"""The check of sampled deltas."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcredit._models.shot_noise.slope_checks import Scatter, baskets, checked_mean, tranches

P, SHARES = np.full(3, 0.1), np.array([0.1, 0.2, 0.3])
AMOUNTS = types.SimpleNamespace(by_name=SHARES, most=0.6)
SIGNS = 3**0.5 * np.array([1, -1, 1, -1])
BOTH_MODES = pytest.mark.parametrize("jacobian", [jax.jacrev, jax.jacfwd])


def mean(p, slopes, errors, traded):
    """A result that is linear in p, with slopes that have these standard errors."""

    def by_parts(copies):
        noise = jnp.einsum("s,wn,snd->sdw", SIGNS, errors, copies - jax.lax.stop_gradient(copies))
        return jnp.einsum("wn,snd->sdw", slopes, copies) + noise

    return checked_mean(by_parts, p[:, None], traded, Scatter(4, 0.02))[0]


@BOTH_MODES
def test_a_tranche_is_judged_on_its_own_deltas_however_small_they_are(jacobian):
    """The second tranche has a thousandth of the first one's deltas."""
    slopes = np.outer([0.5, 0.5005], SHARES)

    def layers(p, noise):
        errors = noise * np.outer([0, 0.0005], [0.1, 0, 0])
        return jnp.diff(mean(p, slopes, errors, tranches(jnp.array([0.1, 0.2]), AMOUNTS)), prepend=0.0)

    deltas = jax.jit(jacobian(layers))
    np.testing.assert_allclose(deltas(P, 0.015), np.outer([0.5, 0.0005], SHARES))
    noisy = np.asarray(deltas(P, 0.025))
    assert np.isnan(noisy[1, 0])
    np.testing.assert_allclose(noisy[0], 0.5 * SHARES)


@BOTH_MODES
def test_what_lies_above_the_highest_cap_in_reach_is_judged_on_its_own_deltas(jacobian):
    """The larger noise is 0.003% of the capped loss's delta, and 3% of the senior tranche's."""

    def senior(p, noise):
        slopes, errors = np.outer([0.999, 5.0], SHARES), noise * np.outer([0.001, 0], SHARES)
        return SHARES @ p - mean(p, slopes, errors, tranches(jnp.array([0.2, 0.6]), AMOUNTS))[0]

    deltas = jax.jit(jacobian(senior))
    np.testing.assert_allclose(deltas(P, 0.01), 0.001 * SHARES)
    assert np.isnan(deltas(P, 0.03)).all()


@BOTH_MODES
def test_noise_in_a_late_default_does_not_spoil_a_basket_on_an_early_one(jacobian):
    slopes, errors = np.outer([-3, 2, 0.999, 0.001], SHARES), np.outer([0, 0, -0.0001, 0.0001], SHARES)

    def reached(p, rank):
        return mean(p, slopes, errors, baskets(3, jnp.array([rank]))) @ (np.arange(4) >= rank)

    deltas = jax.jit(jacobian(reached))
    np.testing.assert_allclose(deltas(P, 2), SHARES)
    assert np.isnan(deltas(P, 3)).all()
