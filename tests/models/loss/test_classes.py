"""Counts by class against the recursion on the lattice, which is exact too."""

import jax
import numpy as np

import jaxcredit as jc
from jaxcredit._core.trees import replaced
from jaxcredit._models.loss.classes import Classes
from jaxcredit._models.pools.model import engine_of

HAZARDS, RECOVERY = np.geomspace(0.003, 0.3, 48), np.resize([0.25, 0.4, 0.31, 0.4], 48)
STRIKES = np.array([0.02, 0.0613, 0.2])


def capped_and_slopes(method):
    pool = jc.Pool(jc.FlatHazard(HAZARDS), recovery=RECOVERY, defaulted=np.arange(48) == 5, method=method)
    model = jc.OneFactor(pool, jc.GaussianFactor(), 0.3, quadrature=16)
    plan = engine_of(model, engine_of(model).planned({"loss": STRIKES}, "moving")).for_these_values()

    def capped(hazards, recovery, strikes=STRIKES):
        moved = replaced(model, pool=replaced(pool, curves=jc.FlatHazard(hazards), recovery=recovery))
        return engine_of(moved, plan).capped(np.array(3.0), strikes, "loss")

    return plan.loss, capped, jax.jit(jax.value_and_grad(lambda *x: capped(*x) @ np.arange(1.0, 4), (0, 1)))


def test_values_and_slopes_in_each_hazard_and_recovery():
    (method, capped, found), (_, _, exact) = map(capped_and_slopes, ("auto", "recursion"))
    assert type(method) is Classes
    for got, wanted in zip(*(jax.tree.leaves(f(HAZARDS, RECOVERY)) for f in (found, exact)), strict=True):
        np.testing.assert_allclose(got, wanted, rtol=1e-9, atol=1e-13)
    assert np.isnan(capped(HAZARDS, RECOVERY + 0.01 * (np.arange(48) == 0))).all()
    assert np.isnan(capped(HAZARDS, RECOVERY, np.array([0.02, 0.1, 0.5]))).tolist() == [False, False, True]
