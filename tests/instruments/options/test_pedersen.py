"""Pedersen's model, realised losses, and options that do not knock out."""

import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests import cases
from tests.differences import slope

DISCOUNT = jc.FlatDiscount(0.03)
ONE_DEFAULT = jc.Pool(jc.FlatHazard(np.full(125, 0.01)), recovery=[0.25] + [0.4] * 124, defaulted=np.arange(125) < 1)


@pytest.mark.parametrize("case", [case for case in cases.load("desk") if case["kind"] == "pedersen"])
def test_reference_prices_and_their_volatility(case):
    curve, terms = jc.FlatHazard(case["hazard"]), {"side": case["sides"], "strike_type": case["strike_type"]}
    if case["defaults"]:
        curve, terms = ONE_DEFAULT, terms | {"factor": 1.0, "realised_loss": 0.75 / 125}
    index = jc.CDSIndex(case["expiry"] + 5, coupon=case["coupon"], recovery=case["recovery"])
    option, discount = jc.IndexOption(index, case["expiry"], case["strikes"], **terms), jc.FlatDiscount(case["rate"])
    prices = jc.present_value(option, jc.Pedersen(curve, case["volatility"]), discount)
    np.testing.assert_allclose(prices, case["value"], rtol=0, atol=1e-8)
    if case["strike_type"] == "price":
        implied = jc.implied_volatility(option, jc.Pedersen(curve, 0.1), case["value"], discount)
        np.testing.assert_allclose(implied, case["volatility"], atol=1e-6)
        with pytest.raises(jc.CalibrationError, match="intrinsic value"):
            jc.implied_volatility(option, jc.Pedersen(curve, 0.1), np.zeros(4), discount)


@pytest.mark.parametrize(
    "model",
    [
        jc.Black(ONE_DEFAULT, 0.5),
        jc.Black(ONE_DEFAULT, 0.02, underlying="price"),
        jc.LevySpread(ONE_DEFAULT, jc.BrownianMotion(0.5)),
    ],
)
def test_a_realised_loss_only_moves_the_strike(model):
    index, prices, loss = jc.CDSIndex(5.25, coupon=0.01), np.array([1.014, 1.009, 0.99]), 0.006
    struck = jc.IndexOption(index, 0.25, prices, strike_type="price", factor=1.0, realised_loss=loss)
    netted = jc.IndexOption(index, 0.25, prices + loss, strike_type="price", factor=1.0, realised_loss=0.0)
    np.testing.assert_allclose(jc.present_value(struck, model, DISCOUNT), jc.present_value(netted, model, DISCOUNT))


def test_black_is_near_pedersen_after_a_default():
    option = jc.IndexOption(
        jc.CDSIndex(5.25, coupon=0.01), 0.25, [0.007, 0.008, 0.012], factor=1.0, realised_loss=0.006
    )
    prices = 1e4 * jc.present_value(option, jc.Black(ONE_DEFAULT, 0.5), DISCOUNT)
    np.testing.assert_allclose(prices, [45.34, 22.59, 0.658], rtol=1e-3)


def test_a_dated_surface_has_its_limits_and_its_slopes():
    index = jc.standard_index("2024-11-19", "5Y", coupon=0.05)
    option = jc.IndexOption(index, [["2024-11-19"], ["2025-06-18"]], [0.001, 0.1, 0.9])

    @jax.jit
    def prices(x):
        return jc.present_value(option, jc.Pedersen(jc.FlatHazard(x[0]), x[1]), DISCOUNT)

    intrinsic = jc.present_value(option, jc.Black(jc.FlatHazard(0.17), 0.0), DISCOUNT)
    np.testing.assert_allclose(prices(np.array([0.17, 0.0])), intrinsic, atol=1e-12)
    x, along = np.array([0.17, 0.9]), np.array([0.3, 1.0])
    np.testing.assert_allclose(jax.jvp(prices, (x,), (along,))[1], slope(prices, x, along), atol=1e-6)


def test_without_knock_out_a_payer_also_gets_an_early_loss():
    cds, model, sides = jc.CDS(5.5), jc.Black(jc.FlatHazard(0.04), 0.6), ["payer", "receiver"]
    plain, kept = (jc.CDSOption(cds, 0.5, 0.02, side=sides, knock_out=flag) for flag in (True, False))
    prices = jc.present_value(kept, model, DISCOUNT)
    early = 0.6 * np.exp(-0.015) * -np.expm1(-0.02)
    np.testing.assert_allclose(prices - jc.present_value(plain, model, DISCOUNT), [early, 0], atol=1e-15)
    np.testing.assert_allclose(jc.implied_volatility(kept, model, prices, DISCOUNT), 0.6)


def test_pedersen_refuses_a_single_name():
    with pytest.raises(jc.InputError, match="for index options"):
        jc.present_value(jc.CDSOption(jc.CDS(5), 0.5, 0.02), jc.Pedersen(jc.FlatHazard(0.04), 0.6), DISCOUNT)
