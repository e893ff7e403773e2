"""Small pools whose losses share no lattice, against a sum over every set of defaults."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._models.loss.refined import Refined
from jaxcredit._models.pools.model import engine_of

NAMES = 16
NOISE = np.random.default_rng(0).normal(size=NAMES)
NOTIONALS = {
    "lumpy": np.exp(0.8 * NOISE),
    "within 2%": 1 + 0.007 * NOISE,
    "within 0.1%": 1 + 0.0004 * NOISE,
    "within 0.5%, and a giant": np.append(1 + 0.002 * NOISE[1:], 2.3456),
}
HAZARDS = np.geomspace(0.03, 0.4, NAMES)
STRIKES = np.array([0.035, 0.0375, 0.075, 0.0775, 0.15])  # three of them are whole numbers of equal losses
SETS = (np.arange(2**NAMES)[:, None] >> np.arange(NAMES)[None]) & 1


def enumerated(hazards, notionals):
    chances = jnp.exp(SETS @ jnp.log(-jnp.expm1(-hazards)) - (1 - SETS) @ hazards)
    return chances @ jnp.minimum((SETS @ (0.6 * notionals / notionals.sum()))[:, None], STRIKES[None])


def independent(hazards, notionals):
    return jc.OneFactor(jc.Pool(jc.FlatHazard(hazards), notionals=notionals), jc.GaussianFactor(), 0.0, quadrature=8)


def ours(hazards, notionals):
    return independent(hazards, notionals).capped_loss(1.0, STRIKES)


def by_tranche(capped):
    return np.diff(capped, prepend=0.0) / np.diff(STRIKES, prepend=0.0)


@pytest.mark.parametrize("capped", [ours, jax.jit(ours)], ids=["known", "traced"])
@pytest.mark.parametrize("kind", NOTIONALS)
def test_thin_tranches_on_whole_numbers_of_losses(kind, capped):
    found, wanted = capped(HAZARDS, NOTIONALS[kind]), enumerated(HAZARDS, NOTIONALS[kind])
    np.testing.assert_allclose(by_tranche(found), by_tranche(wanted), rtol=0, atol=2e-5)


@pytest.mark.slow
def test_slopes_in_each_hazard_and_notional():
    found, wanted = (jax.jit(jax.grad(lambda *x, f=f: f(*x)[2], (0, 1))) for f in (ours, enumerated))
    for notionals in NOTIONALS.values():
        for got, true in zip(found(HAZARDS, notionals), wanted(HAZARDS, notionals), strict=True):
            np.testing.assert_allclose(got, true, rtol=0, atol=0.01 * np.abs(true).max())


def test_a_plan_gives_nan_for_a_strike_that_it_was_not_made_for():
    model = independent(HAZARDS, NOTIONALS["within 0.1%"])
    plan = engine_of(model).planned({"loss": STRIKES})
    assert type(plan.loss) is Refined

    assert np.isnan(engine_of(model, plan).capped(np.array(1.0), np.array([0.1, 0.5]), "loss")).tolist() == [
        False,
        True,
    ]
