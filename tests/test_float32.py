import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests.catalogue import cases, float32_error

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.PrecisionWarning")


@pytest.mark.parametrize("case", cases(), ids=lambda case: case.name)
def test_every_family_runs_in_float32(case):
    if case.float32 is None:
        with jax.enable_x64(False):
            assert np.isfinite(jax.jit(case.price)(np.array(case.x, np.float32))).all()
    else:
        assert float32_error(case) <= case.float32


def test_market_spreads_in_float32():
    spreads = np.geomspace(0.001, 0.08, 125)[:, None] * np.array([[0.7, 0.9, 1.0, 1.05]])
    strikes, discount = np.array([0, 0.03, 0.06, 0.09, 0.12, 0.22]), jc.FlatDiscount(0.03)

    def priced():
        curves = jc.bootstrap(jc.standard_cds("2024-11-19", ["1Y", "3Y", "5Y", "10Y"]), spreads, discount)
        tranches = jc.standard_tranche("2024-11-19", "5Y", strikes[:-1], strikes[1:])
        model = jc.OneFactor(jc.Pool(curves), jc.GaussianFactor(), 0.3)
        return jc.par_spread(jc.standard_cds("2024-11-19", ["6M", "4Y", "7Y"]), curves, discount), jc.par_spread(
            tranches, model, discount
        )

    with jax.enable_x64(False):
        rough = jax.tree.map(np.asarray, priced())
    for single, double, tolerance in zip(rough, priced(), (0.01e-4, 0.5e-4), strict=True):
        assert single.dtype == np.float32
        np.testing.assert_allclose(single, double, rtol=0, atol=tolerance)
