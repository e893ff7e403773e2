"""Correlated spread paths, and the matching of their correlation."""

import equinox as eqx
import jax
import jax.extend
import numpy as np
import pytest
from scipy import special, stats

import jaxcredit as jc
from jaxcredit._numerics.random import streams
from jaxcredit._numerics.random.correlation_matrix import nearest_correlation
from tests.differences import slope

# Table 8.1 of Schoutens and Cariboni.
TARGET = np.array(
    [[1, 0.9258, 0.4719, 0.3339], [0.9258, 1, 0.4398, 0.3281], [0.4719, 0.4398, 1, 0.858], [0.3339, 0.3281, 0.858, 1]]
)
SIGMA, THETA, SPREADS = np.array([0.45, 0.5, 0.42, 0.4]), np.array([0.3, 0.35, 0.3, 0.2]), np.array([2, 5, 4, 9]) / 1e3
VG = jc.MultivariateVG(SIGMA, 0.3, THETA)
PATHS = 200_000


@pytest.mark.parametrize("process", [VG, jc.MultivariateBrownian(SIGMA)])
def test_paths_return_the_target_correlation_and_the_option_prices(process):
    model = jc.IndexSpreads(SPREADS, process.matched(TARGET))
    paths = np.asarray(model.sample(jax.random.key(0), [0.0, 0.1, 0.5], paths=PATHS))
    np.testing.assert_allclose(model.process.correlation, TARGET, atol=1e-14)
    np.testing.assert_allclose(paths[:, 0, 0], SPREADS, rtol=1e-15)

    batches = np.log(paths[..., 2] / paths[..., 1]).reshape(4, 50, -1).swapaxes(0, 1)
    found = np.array([np.corrcoef(batch) for batch in batches])
    assert (np.abs(found.mean(0) - TARGET) <= 4 * found.std(0) / 50**0.5 + 1e-14).all()

    strikes = np.array([0.0, 0.8, 1.0, 1.5])
    payoffs = np.maximum(paths[..., 2, None] / SPREADS[:, None, None] - strikes[None, None], 0)
    exact = jc.call_price(process.marginals, 1.0, strikes, 0.5)
    assert (np.abs(payoffs.mean(1) - exact) < 4 * payoffs.std(1) / PATHS**0.5).all()


def test_the_cipher_is_threefry():
    stream, x, y = np.array([7, 2**31 + 5], np.uint32), np.arange(4, dtype=np.uint32), np.full(4, 99, np.uint32)
    expected = jax.extend.random.threefry_2x32(stream, np.concatenate([x, y]))
    np.testing.assert_array_equal(np.concatenate(jax.jit(streams.threefry)(stream, x, y)), expected)


def test_normal_and_gamma_draws_have_their_laws():
    @jax.jit
    def draw(shape):
        stream, index = streams.stream_of(jax.random.key(3)), np.uint32(5)
        normals = streams.normal_draws(stream, index, PATHS, 2)
        return normals, streams.log_gamma_draws(stream, index, normals[1], shape, streams.log_gamma_table(shape))

    for shape in 0.01, 1.0, 300.0:
        normals, logs = map(np.asarray, draw(shape))
        ranks = np.where(logs < -30, np.exp(shape * np.minimum(logs, 0) - special.gammaln(1 + shape)), 0)
        assert (
            stats.kstest(np.where(logs < -30, ranks, special.gammainc(shape, np.exp(logs))), "uniform").pvalue > 0.001
        )
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.001
    assert stats.kstest((normals**2).sum(0), "chi2", (2,)).pvalue > 0.001


def test_the_nearest_matrix_is_highams_and_has_the_right_slope():
    """The example of Higham (2002), section 4."""
    matrix, nearest = np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]), jax.jit(nearest_correlation)
    np.testing.assert_allclose(nearest(matrix)[0], [1, 0.7607, 0.1573], atol=5e-5)
    direction = np.array([[0.0, 1, 2], [1, 0, 0], [2, 0, 0]])
    np.testing.assert_allclose(
        jax.jvp(nearest, (matrix,), (direction,))[1], slope(nearest, matrix, direction), atol=1e-7
    )


def test_a_correlation_is_repaired_with_a_warning_or_refused():
    twisted = TARGET.copy()
    twisted[0, 2] = twisted[2, 0] = -0.5
    with pytest.warns(jc.CorrelationWarning, match=r"misses correlation\[0, 2\]"):
        repaired = VG.matched(twisted)
    assert np.linalg.eigvalsh(repaired.brownian_correlation)[0] > -1e-12
    assert np.isfinite(repaired.sample(jax.random.key(0), [0.0, 0.1, 0.5], paths=PATHS)).all()
    with pytest.raises(jc.CalibrationError, match="cannot all be matched"):
        VG.matched(twisted, repair=False)
    twisted[0, 2] = twisted[2, 0] = -0.9
    with pytest.raises(jc.CalibrationError, match=r"correlation\[0, 2\] = -0.9 cannot be matched.*can reach -0.7"):
        VG.matched(twisted)
    with pytest.raises(jc.InputError, match="negative eigenvalue"):
        jc.MultivariateBrownian(SIGMA, brownian_correlation=-0.5)
    with pytest.raises(jc.InputError, match=r"correlation\[0, 1\] must equal"):
        VG.matched(np.triu(TARGET))


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (0.25 * np.eye(3), "must be 1"),
        (np.eye(3) + 0.5 * np.eye(3, k=1), "must equal"),
        (1.9 * np.eye(3) - 0.9, "negative eigenvalue"),
    ],
)
def test_a_matrix_edited_into_one_that_is_no_correlation_gives_no_paths(matrix, cause):
    def paths(matrix):
        process = eqx.tree_at(lambda process: process.brownian_correlation, jc.MultivariateBrownian([0.3] * 3), matrix)
        return process.sample(jax.random.key(0), [1.0])

    with pytest.raises(jc.InputError, match=cause):
        paths(matrix)
    assert np.isnan(jax.jit(paths)(matrix)).all()
