import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc


class Mixed(jc.AbstractSurvivalModel):
    above: jax.Array = jc.parameter(low=1.0, ndim=1)
    below: float = jc.parameter(high=2.0)
    between: float = jc.parameter(low=-1.0, high=3.0)
    anywhere: float
    recovery: float

    def survival(self, t):
        return jnp.exp(-t)


def test_any_point_lies_in_the_domains_and_the_log_jacobian_is_that_of_differences():
    x, rebuild = jc.unconstrained(Mixed([1.5, 4.0], -3.0, 0.5, -0.2, 0.4))

    def numbers(x):
        return np.hstack(jax.tree.leaves(rebuild(x)))

    assert rebuild.names == ("above[0]", "above[1]", "below", "between", "anywhere")
    np.testing.assert_allclose(numbers(x), [1.5, 4.0, -3.0, 0.5, -0.2, 0.4])
    for point in 3 * np.random.default_rng(0).normal(size=(3, 5)):
        assert Mixed(*jax.tree.leaves(rebuild(point))).recovery == 0.4
        jacobian = np.array([numbers(point + step)[:5] - numbers(point - step)[:5] for step in 1e-5 * np.eye(5)]) / 2e-5
        assert float(rebuild.log_jacobian(point)) == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)
    with pytest.raises(jc.InputError, match=r"shape \(5,\)"):
        rebuild(x[1:])


def test_market_inputs_stay_until_they_are_named():
    model = jc.OneFactor(jc.LargePool(jc.FlatHazard(0.01)), jc.GammaFactor(), 0.3)
    assert jc.unconstrained(model)[1].names == ("law.a", "rho")
    assert jc.unconstrained(model, free=["pool", "law"], fixed="a")[1].names == ("pool.curves.hazard",)


def test_the_log_jacobian_makes_shares_uniform():
    model = jc.CommonShotNoise(10, 0.4, 0.5, 0.75, [0.01, 0.05, 0.1], [0.5, 0.3, 0.2])
    rebuild, points = jc.unconstrained(model, free="q")[1], np.random.default_rng(0).logistic(size=(100_000, 3))
    weights = np.exp(jax.vmap(rebuild.log_jacobian)(points) - stats.logistic.logpdf(points).sum(axis=1))
    shares = jax.vmap(lambda x: rebuild(x).q)(points)
    # A flat Dirichlet law on three shares has E q^2 = 1 / 6, on a simplex of area 1 / 2.
    assert np.average(shares[:, 0] ** 2, weights=weights) == pytest.approx(1 / 6, rel=0.02)
    assert weights.mean() == pytest.approx(1 / 2, rel=0.02)


def firm(process):
    return jc.FirstPassage(process, 1.0, 0.5, 0.03)


NIG, VG = jc.NormalInverseGaussian(3.0, -0.5, 1.2), jc.VarianceGamma(0.2, 1.5, 0.1)
TIED = {
    "NIG": (NIG, {}, lambda m: abs(m.beta) < m.alpha),
    "NIG with beta held": (NIG, {"fixed": "beta"}, lambda m: abs(m.beta) < m.alpha),
    "one beta for two names": (jc.NormalInverseGaussian([3.0, 1.0], -0.5, 1.2), {}, lambda m: abs(m.beta) < m.alpha),
    "NIG firm": (firm(NIG), {}, lambda m: (m.process.strip[0] < 0) & (m.process.strip[1] > 1)),
    "VG firm": (firm(VG), {}, lambda m: m.process.M > 1),
    "VG firm with nu held": (firm(VG), {"fixed": "nu"}, lambda m: m.process.M > 1),
    "VG spread in sigma": (jc.LevySpread(jc.FlatHazard(0.01), VG), {"free": "sigma"}, lambda m: m.process.M > 1),
    "sum": (firm(jc.BrownianMotion(0.2) + jc.InverseGaussian(0.1, 3.0)), {}, lambda m: m.process.strip[1] > 1),
    "barrier": (jc.BlackCox(1.0, 0.5, 0.2, 0.03), {"free": ["value", "barrier"]}, lambda m: m.barrier < m.value),
}


@pytest.mark.parametrize("case", TIED)
def test_any_point_keeps_the_joint_limits_and_the_log_jacobian_is_that_of_autodiff(case):
    model, options, holds = TIED[case]
    x, rebuild = jc.unconstrained(model, **options)

    def numbers(x):
        return jnp.hstack(jax.tree.leaves(rebuild(x)))

    @jax.jit
    @jax.vmap
    def at(x):
        return holds(rebuild(x)), rebuild.log_jacobian(x), jax.grad(rebuild.log_jacobian)(x), jax.jacfwd(numbers)(x)

    np.testing.assert_allclose(numbers(x), np.hstack(jax.tree.leaves(model)))
    inside, log_jacobians, gradients, slopes = map(
        np.asarray, at(2 * np.random.default_rng(0).normal(size=(200, x.size)))
    )
    assert inside.all()
    assert np.isfinite(gradients).all()
    np.testing.assert_allclose(log_jacobians, np.linalg.slogdet(slopes[:, slopes[0].any(axis=1)])[1], atol=1e-8)
