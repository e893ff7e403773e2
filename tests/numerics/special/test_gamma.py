import jax
import mpmath
import numpy as np
from scipy import special, stats

import jaxcredit as jc
from jaxcredit._numerics.random.draws import binomial_draws

SHAPES = np.geomspace(1e-3, 1e5, 17)[:, None]
TAILS = np.array([[1e-12, 1e-5, 0.02, 0.5, 0.9, 1 - 1e-6]])


def test_the_upper_tail_and_its_inverse_agree_with_scipy():
    x = special.gammainccinv(SHAPES, TAILS)
    usable = x > 1e-290  # XLA takes subnormal numbers for 0
    np.testing.assert_allclose(jc.gammainccinv(SHAPES, TAILS)[usable], x[usable], rtol=1e-8)
    np.testing.assert_allclose(jc.gammaincc(SHAPES, x)[usable], special.gammaincc(SHAPES, x)[usable], rtol=1e-10)


def test_the_lower_tail_keeps_its_relative_accuracy():
    x = special.gammaincinv(SHAPES[5:], TAILS)
    np.testing.assert_allclose(jc.gammainc(SHAPES[5:], x), special.gammainc(SHAPES[5:], x), rtol=1e-9)


def test_second_derivatives_agree_with_mpmath():
    hessian = jax.jit(jax.hessian(lambda v: jc.gammainc(v[0], v[1])))
    for point in ((0.03, 0.5), (2.0, 9.0), (40.0, 35.0)):
        with mpmath.workdps(30):
            wanted = [
                float(mpmath.diff(lambda a, x: mpmath.gammainc(a, 0, x, regularized=True), point, order))
                for order in ((2, 0), (1, 1), (1, 1), (0, 2))
            ]
        np.testing.assert_allclose(hessian(np.array(point)).ravel(), wanted, rtol=1e-8)


def test_binomial_counts_follow_their_law():
    trials, chances = np.array([2000, 2000, 2000, 40, 0.0]), np.array([0.002, 0.02, 0.995, 0.5, 0.3])
    draws = jax.jit(binomial_draws)(jax.random.key(0), *(np.tile(x, (40_000, 1)) for x in (trials, chances)))
    for counts, n, p in zip(np.asarray(draws, int).T, trials, chances, strict=True):
        found = np.cumsum(np.bincount(counts)) / counts.size
        assert np.abs(found - stats.binom.cdf(np.arange(found.size), n, p)).max() < 1.63 / np.sqrt(counts.size)
