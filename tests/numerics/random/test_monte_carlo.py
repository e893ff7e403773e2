"""The simulation driver, against NumPy on the same draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._numerics.random.monte_carlo import Kept, PathValues, monte_carlo

KEY, PATHS, BLOCK = jax.random.key(1), 150, 64


def draw(key, size, scale):
    x = scale * jax.random.uniform(key, (size, 2))
    return {
        "mean": 1e6 + x,
        "share": x > 1,
        "tail": PathValues(x, x[:, 0] > 1),
        "never": PathValues(x, x > 9),
        "x": Kept(x),
    }


def run(scale, **options):
    return monte_carlo(KEY, draw, (scale,), **{"paths": PATHS, "block": BLOCK, **options})


def test_blocks_add_up_to_the_plain_mean_and_standard_error():
    x = 2 * np.concatenate([jax.random.uniform(jax.random.fold_in(KEY, i), (BLOCK, 2)) for i in range(3)])[:PATHS]
    seen = []
    for result in run(2.0, progress=lambda *done: seen.append(done)), jax.jit(lambda: run(2.0))():
        for name, sample in ("mean", 1e6 + x), ("share", x > 1), ("tail", x[x[:, 0] > 1]):
            np.testing.assert_allclose(result[name].value, sample.mean(0), rtol=1e-14)
            np.testing.assert_allclose(result[name].standard_error, sample.std(0, ddof=1) / len(sample) ** 0.5, 1e-9)
        assert np.isnan(result["never"].value).all()
        np.testing.assert_array_equal(result["x"], x[:BLOCK])
    assert seen == [(0, PATHS), (64, PATHS), (128, PATHS), (PATHS, PATHS)]


def test_a_count_has_no_derivative_and_spoils_no_other():
    result = run(2.0)
    assert result["mean"].differentiable
    assert not result["share"].differentiable
    assert not result["tail"].differentiable
    slope = jax.grad(lambda scale: run(scale)["mean"].value[0])(2.0)
    np.testing.assert_allclose(slope, (result["mean"].value[0] - 1e6) / 2, rtol=1e-8)
    assert jnp.isnan(jax.grad(lambda scale: run(scale)["share"].value[0])(2.0))


@pytest.mark.parametrize(("paths", "words"), [(1, "at least 2"), (1e5, "whole number"), (10**10, "the limit is")])
def test_the_number_of_paths_is_checked(paths, words):
    with pytest.raises(jc.InputError, match=words):
        run(2.0, paths=paths)
