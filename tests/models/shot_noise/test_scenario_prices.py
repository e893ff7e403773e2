"""Prices on the scenarios of a clock: their accuracy, and the check of it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import qmc

import jaxcredit as jc
from jaxcredit._models.shot_noise.shot_points import BLOCK, sobol_points


def tranche_losses(pool, clock, strikes, **options):
    return jnp.diff(jc.TimeChanged(pool, clock, **options).capped_loss(5.0, strikes)) / np.diff(strikes)


def test_one_distressed_name_does_not_bias_the_losses_of_the_rest():
    """The other names share one clock time, which is a small part of the latest one."""
    pool, strikes = jc.Pool(jc.FlatHazard(np.append(np.full(39, 0.005), 0.3))), np.array([0.0, 0.03, 0.06, 0.12, 0.22])
    exact, on_scenarios = (
        tranche_losses(pool, jc.ShotNoiseClock(0.05, 1.0, jc.Erlang(1, 1 / 6), response), strikes, shots=16)
        for response in (jc.ConstantResponse(), jc.ExponentialResponse(1.0, 1.0))
    )
    np.testing.assert_allclose(on_scenarios, exact, atol=3e-4)


@pytest.mark.slow
def test_a_noisy_price_is_an_error_whose_advice_gives_the_right_one():
    clock = jc.ShotNoiseClock(0.0, 1.0, jc.Erlang(1, 0.5), jc.ExponentialResponse(0.0, 0.01))
    groups, strikes = jc.GroupedPool(jc.FlatHazard(np.array([0.1, 0.10000001]))), np.array([0.27, 0.3])
    with pytest.raises(jc.InputError, match="standard error above .* refinement=4"):
        tranche_losses(groups, clock, strikes)
    assert np.isnan(jax.jit(lambda clock: tranche_losses(groups, clock, strikes))(clock)).all()
    right = tranche_losses(jc.LargePool(jc.FlatHazard(0.1)), clock, strikes)
    np.testing.assert_allclose(tranche_losses(groups, clock, strikes, refinement=4), right, atol=1e-3)


def test_the_blocks_are_those_of_the_sobol_sequence():
    points, wanted = sobol_points(3, 16), qmc.Sobol(6, bits=24, seed=np.random.default_rng(0)).random(16 * BLOCK)
    digits = np.asarray(points.first[None] ^ points.of_block).transpose(0, 3, 1, 2).reshape(-1, 6)
    np.testing.assert_array_equal(digits, wanted * 2**24)
