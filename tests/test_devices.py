"""Accelerators: what the catalogue's small cases leave out."""

import math

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._core.devices import as_accelerator
from tests.catalogue import assert_exports

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.PrecisionWarning")
DISCOUNT = jc.FlatDiscount(0.03)


def base_correlation(x):
    pool = jc.match_index(jc.CDSIndex(1.0), jc.Pool(jc.FlatHazard(np.full(25, 0.02))), DISCOUNT, spread=x[0] / 10).pool
    tranches = jc.Tranche([0, 0.1], [0.1, 0.3], 1.0, convention=jc.Convention(1, "period_end"))
    return jc.bootstrap_base_correlation(pool, jc.GaussianFactor(), tranches, x, DISCOUNT, quadrature=32).rhos


def cpdo(x):
    spreads = jc.IndexSpreads([0.003, 0.004], jc.MultivariateVG(sigma=x, nu=0.4, theta=0.3).matched(0.5))
    deal = jc.CPDO(2.0, 0.02, [0.5, 0.5], frequency=4, smoothing=0.05)
    return jc.simulate(jax.random.key(0), deal, spreads, DISCOUNT, paths=64).expected_loss.value


def spread_generator(x):
    option = jc.CDSOption(jc.CDS(1.25), 0.25, x[0] / 10)
    return jc.simulate(jax.random.key(0), option, jc.BlackCox(1.0, 0.5, x[1], 0.03), DISCOUNT, paths=64).value


def cat_bond(x):
    factor = jc.ShotNoiseClock(0.1, x[0], jc.Erlang(1, 1.0), jc.ConstantResponse())
    model = jc.InsurancePortfolio(factor, [[x[1]]], policies=50)
    return jc.simulate(jax.random.key(0), jc.CatBond(0.2, 1.0), model, DISCOUNT, paths=64).present_value.value


@pytest.mark.parametrize("price", [base_correlation, cpdo, spread_generator, cat_bond])
def test_exports_for_cuda_and_tpu(price):
    assert_exports(price, [0.2, 0.3])


def test_a_host_callback_would_be_caught():
    def price(x):
        return x * jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), np.float32), 1.0)

    with pytest.raises(Exception, match="callback"):
        assert_exports(price, [1.0])


def test_a_rounded_product_would_be_caught():
    with pytest.raises(AssertionError, match="default precision"):
        assert_exports(lambda x: x @ x, [1.0, 2.0])


def test_an_accelerator_takes_strategies_in_wide_blocks():
    weights = [0.5, 0.5]
    for deal, most_steps in ((jc.CPPI(6.0, 25.0, weights), 3_100), (jc.CPDO(10.0, 0.02, weights), 5_100)):
        with as_accelerator():
            blocks = math.ceil(100_000 / deal.block_size())
        assert blocks * 252 * deal.maturity <= most_steps
        assert deal.block_size() == 1024


def test_the_accelerators_branch_gives_the_same_fit():
    cds, quotes = jc.CDS([1, 3], convention=jc.Convention(1, "period_end")), np.array([[0.01, 0.02], [0.03, 0.05]])

    def fitted(quotes):
        return jc.calibrate(jc.FlatHazard(0.01), cds, quotes, DISCOUNT).model.hazard

    in_turn, program = fitted(quotes), str(jax.make_jaxpr(fitted)(quotes))
    with as_accelerator():
        np.testing.assert_allclose(fitted(quotes), in_turn, rtol=1e-9)
        assert "scan" in program
        assert "scan" not in str(jax.make_jaxpr(fitted)(quotes))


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
