import jax
import numpy as np
import pytest

import jaxcredit as jc

STRIKES, RATE = np.array([0.0, 0.03, 0.06, 0.22]), 0.03
TIMES = np.append(0.0, np.geomspace(1e-4, 5.0, 600))


@jax.jit
def interpolated_and_dense(hazards):
    model = jc.OneFactor(jc.Pool(jc.FlatHazard(hazards)), jc.GaussianFactor(), 0.3)
    tranches = jc.Tranche(STRIKES[:-1], STRIKES[1:], 5.0, convention=jc.Convention(None))
    return jc.par_spread(tranches, model, jc.FlatDiscount(RATE)), model.capped_loss(TIMES, STRIKES)


@pytest.mark.parametrize(("low", "high", "error"), [(0.002, 0.05, 1e-4), (0.05, 0.6, 5e-4), (1.0, 4.0, 2e-3)])
def test_interpolation_in_time_holds_on_distressed_pools(low, high, error):
    spreads, capped = interpolated_and_dense(np.geomspace(low, high, 50))
    lost, discount = np.diff(capped, axis=1) / np.diff(STRIKES), np.exp(-RATE * TIMES)[:, None]
    annuity = np.trapezoid(discount * (1 - lost), TIMES, axis=0)
    protection = 1 - discount[-1] * (1 - lost[-1]) - RATE * annuity
    np.testing.assert_allclose(spreads, protection / annuity, rtol=error)
