import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc


class Mixture(jc.AbstractFactorLaw):
    """With probability rho all names share one uniform draw, and otherwise each has its own."""

    def scenarios(self, p, rho):
        edges = jnp.concatenate([jnp.zeros(1), jnp.sort(p), jnp.ones(1)])
        together = (p[:, None] >= edges[None, 1:]).astype(float)
        return jnp.column_stack([p, together]), jnp.append(1 - rho, rho * jnp.diff(edges))


class Biased(jc.AbstractFactorLaw):
    def scenarios(self, p, rho):
        return p[:, None] * jnp.array([[0.5, 1.0]]), jnp.array([0.5, 0.5])


POOL = jc.Pool.homogeneous(jc.FlatHazard(0.05), 6)


def test_a_law_needs_only_its_scenarios():
    p, model = -np.expm1(-0.1), jc.OneFactor(POOL, Mixture(), 0.3)
    right = 0.7 * stats.binom.pmf(np.arange(7), 6, p) + 0.3 * np.r_[1 - p, np.zeros(5), p]
    np.testing.assert_allclose(model.default_count_distribution(2.0), right, atol=1e-13)
    tranche, discount = jc.Tranche(0.0, 0.15, 1.0, convention=jc.Convention(1, "period_end")), jc.FlatDiscount(0.0)
    curve = jc.bootstrap_base_correlation(POOL, Mixture(), tranche, jc.par_spread(tranche, model, discount), discount)
    assert curve.rhos[0] == pytest.approx(0.3)


def test_a_law_that_misses_the_curves_or_lacks_a_hook_is_refused():
    with pytest.raises(jc.InputError, match="Biased.scenarios must give probabilities that average"):
        jc.OneFactor(POOL, Biased(), 0.3).capped_loss(2.0, 0.1)
    with pytest.raises(jc.InputError, match="give it a method sample"):
        jc.simulate_default_times(jax.random.key(0), jc.OneFactor(POOL, Mixture(), 0.3), 1.0)
    with pytest.raises(jc.InputError, match="takes no quadrature"):
        jc.OneFactor(POOL, Mixture(), 0.3, quadrature=64)
