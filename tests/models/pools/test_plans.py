"""Nothing derived is stored in a pool, and a plan never prices what it was not made for."""

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._instruments.portfolio.planned_tranche import plan_tranches
from jaxcredit._instruments.portfolio.write_down import written_down
from jaxcredit._risk.tranche_default import value_on_default
from tests.differences import slope

NAMES, DISCOUNT = 8, jc.FlatDiscount(0.03)
CURVES, EQUAL = jc.FlatHazard(np.geomspace(0.01, 0.2, NAMES)), np.full(NAMES, 0.4)
TWO, ODD = np.where(np.arange(NAMES) > 4, 0.1, 0.4), np.sqrt(np.linspace(0.02, 0.3, NAMES))
TRANCHES = jc.Tranche([0, 0.1, 0.62], [0.1, 0.2, 1.0], 1.0, coupon=0.01, convention=jc.Convention(2, "period_end"))


def model(recovery, **terms):
    return jc.OneFactor(jc.Pool(CURVES, recovery=recovery, **terms), jc.GaussianFactor(), 0.3, quadrature=32)


@jax.jit
def values(tranches, model):
    return tranches.legs(model, DISCOUNT).present_value(tranches.coupon)


def test_an_edited_or_traced_pool_prices_as_one_built_afresh():
    for recovery in (EQUAL, TWO, ODD):
        edited = eqx.tree_at(lambda model: model.pool.recovery, model(EQUAL), recovery)
        right = jc.present_value(TRANCHES, model(recovery), DISCOUNT)
        np.testing.assert_array_equal(jc.present_value(TRANCHES, edited, DISCOUNT), right)
        np.testing.assert_allclose(values(TRANCHES, edited), right, atol=1e-12)


@pytest.mark.parametrize(("planned_for", "variation"), [(EQUAL, "fixed"), (TWO, "fixed"), (TWO, "moving")])
def test_a_plan_for_other_recoveries_gives_nan(planned_for, variation):
    planned = plan_tranches(TRANCHES, model(planned_for), variation)
    assert np.isfinite(values(planned, model(planned_for))).all()
    assert np.isnan(values(planned, model(ODD))).all()


def test_a_plan_gives_nan_for_a_strike_that_has_come_within_reach_or_moved():
    planned = plan_tranches(TRANCHES, model(0.4))
    assert np.isnan(values(planned, model(0.3)))[2]
    assert np.isnan(values(eqx.tree_at(lambda t: t.attach, planned, np.array([0, 0.15, 0.62])), model(0.4)))[0]
    free = plan_tranches(TRANCHES, model(0.4), "any")
    np.testing.assert_allclose(values(free, model(0.3)), jc.present_value(TRANCHES, model(0.3), DISCOUNT), atol=1e-14)


def test_a_moving_plan_has_the_slope_in_one_recovery():
    planned, direction = plan_tranches(TRANCHES, model(TWO), "moving"), np.eye(NAMES)[6]
    got = jax.jvp(lambda recovery: values(planned, model(recovery)), (TWO,), (direction,))[1]
    np.testing.assert_allclose(got, slope(lambda r: values(TRANCHES, model(r)), TWO, direction, 1e-5), atol=1e-8)


def test_the_value_on_default_is_the_payment_and_the_pool_without_the_name():
    hit = np.arange(NAMES) == 6
    got = jax.jit(value_on_default)(plan_tranches(TRANCHES, model(TWO)), model(TWO), DISCOUNT, hit)
    paid = np.array([1.0, (0.9 / 8 - 0.1) / 0.1, 0.0])
    np.testing.assert_allclose(got, paid + jc.present_value(TRANCHES, model(TWO, defaulted=hit), DISCOUNT), atol=1e-7)
    lost, repaid = written_down(TRANCHES.attach, TRANCHES.detach, 0.9 / 8, 0.1 / 8)
    np.testing.assert_allclose([lost, repaid], [paid, [0, 0, 0.1 / 8 / 0.38]], atol=1e-15)


def test_an_edit_out_of_range_does_not_price():
    with pytest.raises(jc.InputError, match="rho must be at least 0 and at most 1"):
        eqx.tree_at(lambda model: model.rho, model(0.4), np.array(1.2)).capped_loss(1.0, 0.1)
    with pytest.raises(jc.InputError, match=r"notionals\[0\] must be at least 0"):
        eqx.tree_at(lambda pool: pool.notionals, jc.Pool(CURVES, notionals=TWO), -TWO).expected_loss(1.0)
