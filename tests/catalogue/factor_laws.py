"""The factor of any Levy process, and the implied factor."""

import jax.numpy as jnp

import jaxcredit as jc
from tests.catalogue import Case


def nig(beta):
    return jc.LevyFactor(jc.NormalInverseGaussian(1.5, beta, 1.2))


def levy_pair(x):
    pool = jc.Pool(jc.FlatHazard(jnp.stack([x[0], 2 * x[0]])))
    return jc.OneFactor(pool, nig(x[2]), x[1]).default_count_distribution(3.0)[2]


def factor_loans(x):
    deal = jc.ABS([0.5], [0.0], balance=1.0, coupon=0.0, maturity=0.25, loans=None)
    return jc.FactorDefaults(x[0], x[1], jc.LevyFactor(jc.BrownianMotion(1.0))).parameters(deal)["rho"]


def implied_pool(x):
    return jc.OneFactor(jc.LargePool(jc.FlatHazard(x[0])), jc.ImpliedFactor(x[2:]), x[1]).capped_loss(3.0, 0.05)


CASES = [
    Case("levy_factor", levy_pair, (0.03, 0.3, -0.5), ("LevyFactor",), edge=(0.0, 0.3, -0.5)),
    Case("factor_loans", factor_loans, (0.2, 0.1), ("FactorDefaults",)),
    Case("implied_pool", implied_pool, (0.03, 0.3, 0.4, -0.2), ("ImpliedFactor",), edge=(0.0, 0.3, 0.0, 0.0)),
]
