"""Name deltas by the default rules at the ends of a law's shape, against finer sums."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc

P, STRIKES = -np.expm1(-5 * np.geomspace(0.001, 0.059, 125)), np.array([0, 0.03, 0.07, 0.15, 0.3])
PAYOFFS = np.diff(np.minimum(np.arange(126)[:, None] * 0.6 / 125, STRIKES), axis=1)
NAMES = [0, 40, 62, 90, 110, 124]


def gamma(a, rho):
    common, own, whole = (stats.gamma(a * t) for t in (rho, 1 - rho, 1))
    return common, own, whole.isf(P), np.linspace(*common.ppf([1e-12, 1 - 1e-12]), 1500)


def inverse_gaussian(a, rho):
    common, own, whole = (stats.invgauss(1 / (a ** (4 / 3) * t), scale=(a * t) ** 2) for t in (rho, 1 - rho, 1))
    return common, own, whole.isf(P), common.mean() + np.linspace(-7, 7, 1500) * rho**0.5


def summed_deltas(common, own, barriers, grid):
    """A name's delta is what its default adds to the payoff, given that it stands at its barrier."""
    given = own.sf(barriers[:, None] - grid)
    for name in NAMES:
        counts = np.outer(np.arange(125) == 0, np.ones(grid.size))
        for p in np.delete(given, name, axis=0):
            counts = counts * (1 - p) + np.roll(counts, 1, axis=0) * p
        weights = common.pdf(grid) * own.pdf(barriers[name] - grid)
        yield np.diff(PAYOFFS, axis=0).T @ counts @ weights / weights.sum()


def deltas(law, rho, quadrature=None):
    def losses(p):
        model = jc.OneFactor(jc.Pool(jc.FlatHazard(-jnp.log1p(-p))), law, rho, quadrature=quadrature)
        return jnp.diff(model.capped_loss(1.0, STRIKES))

    return np.asarray(jax.jit(jax.jacrev(losses))(P))[:, NAMES]


def worst_error(got, right):
    return (np.abs(got - right) / np.maximum(right, 0.01 * right.max(axis=1, keepdims=True))).max()


@pytest.mark.parametrize(
    ("law", "parts", "rho"), [(jc.GammaFactor, gamma, 0.95), (jc.IGFactor, inverse_gaussian, 0.95)], ids=["Gamma", "IG"]
)
def test_a_nearly_gaussian_jump_law_has_the_right_deltas(law, parts, rho):
    assert worst_error(deltas(law(1000.0), rho), np.transpose(list(summed_deltas(*parts(1000.0, rho))))) < 1e-4


@pytest.mark.slow
def test_the_heaviest_student_tails_have_the_deltas_of_many_nodes():
    law = jc.StudentFactor(2.1)
    assert worst_error(deltas(law, 0.999), deltas(law, 0.999, quadrature=12_000)) < 0.01
