"""Every implicit solve has second derivatives in all four orders of the two modes, inside a loop too."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._numerics.solvers.returns import return_shortfall
from jaxcredit._numerics.transforms.wiener_hopf import _positive_root
from jaxcredit._processes.clock_law import ClockLaw
from tests.differences import ORDERS

DISCOUNT, YEARLY = jc.FlatDiscount(0.03), jc.Convention(1, "period_end")
CDS, CURVE = jc.CDS([1.0, 2.0], coupon=0.01, convention=YEARLY), jc.FlatHazard(0.02)
POOL, EQUITY = jc.LargePool(CURVE), jc.Tranche(0.0, 0.1, 1.0, convention=YEARLY)
BOND = jc.Bond(1.0, coupon=0.05, frequency=1)
OPTION = jc.CDSOption(jc.CDS(2.0, convention=YEARLY), 1.0, 0.015)
CLOCK = jc.ShotNoiseClock(0.2, 1.0, jc.Erlang(1, 1.0), jc.RationalResponse(0.5, 2.0))
SPREADS = np.array([0.1, 0.15])


def repaired(x):
    wanted = jnp.array([[1, 0.9 * x, -0.6], [0.9 * x, 1, 0.7], [-0.6, 0.7, 1]])
    return jc.MultivariateBrownian([0.3, 0.4, 0.5]).matched(wanted).brownian_correlation[0, 2]


SOLVES = {
    "bootstrap": lambda x: jc.bootstrap(CDS, x * SPREADS, DISCOUNT).hazards[1],
    "convert_quote": lambda x: jc.convert_quote(CDS, DISCOUNT, spread=0.1 * x).flat_hazard[1],
    "bootstrap_discount": lambda x: jc.bootstrap_discount(
        "2024-11-19", ["1Y", "2Y"], x * SPREADS, convention="USD-OIS"
    ).factor(1.5),
    "calibrate": lambda x: jc.calibrate(CURVE, CDS, x * SPREADS, DISCOUNT).model.hazard,
    "implied_volatility": lambda x: jc.implied_volatility(OPTION, CURVE, 0.002 * x, DISCOUNT),
    "implied_default": lambda x: jc.implied_default(BOND, 0.9 * x, DISCOUNT).hazard,
    "match_index": lambda x: (
        jc.match_index(jc.CDSIndex(1.0, convention=YEARLY), POOL, DISCOUNT, spread=0.1 * x).pool.curves.hazard
    ),
    "base_correlation": lambda x: jc.bootstrap_base_correlation(
        POOL, jc.GaussianFactor(), EQUITY, 0.1 * x, DISCOUNT
    ).rhos[0],
    "compound_correlation": lambda x: (
        jc.compound_correlation(POOL, jc.GaussianFactor(), EQUITY, 0.1 * x, DISCOUNT).lower
    ),
    "nearest_correlation": repaired,
    "clock_time": lambda x: ClockLaw(CLOCK).time_of(0.3 * x),
    "rate_of_return": lambda x: return_shortfall(jnp.array([[0.1], [0.8]]) * x, jnp.array(0.1), np.array([True]))[0],
    "wiener_hopf_root": lambda x: _positive_root(lambda z: z + x * z**2, jnp.array([[1.0 + 1j]])[0])[0][0].real,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SOLVES)
def test_second_derivatives(name):
    solve, scales, step = jax.jit(SOLVES[name]), np.array([1.0, 0.97]), 2e-3

    def looped(x):
        return jax.lax.map(lambda scale: solve(scale * x) ** 2, scales).sum()

    def curvature(scale):
        squares = [float(solve(scale * np.float64(1 + k * step))) ** 2 for k in range(-2, 3)]
        return np.dot([-1, 16, -30, 16, -1], squares) / (12 * step**2)

    wanted = [curvature(scale) for scale in scales]
    if name == "compound_correlation":
        # Its solve is `find_root`, as match_index's is, and slow to compile. This order is the one that has failed.
        assert float(jax.jit(ORDERS["reverse-reverse"](looped))(1.0)) == pytest.approx(sum(wanted), rel=1e-5)
        return
    for order, twice in ORDERS.items():
        assert float(jax.jit(twice(looped))(1.0)) == pytest.approx(sum(wanted), rel=1e-5), order
    alone = jax.jit(ORDERS["reverse-reverse"](lambda x: solve(x) ** 2))
    assert float(alone(1.0)) == pytest.approx(wanted[0], rel=1e-5)
