"""A user's model is fitted as the library's are."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._calibration.fit.unknowns import describe, select

DISCOUNT = jc.FlatDiscount(0.03)
CDS = jc.CDS([1, 3, 5, 7], convention=jc.Convention(1, "period_end"))
QUOTES = np.outer([1.0, 2.0, 3.0], [19, 35, 48, 56]) / 1e4


class Indexes(jc.AbstractSurvivalModel):
    """With three names, its result has the right shape and the wrong values."""

    b: jax.Array = jc.parameter(ndim=1)

    def survival(self, t):
        return jnp.exp(-self.b[0] * t - self.b[1] * (1 - jnp.exp(-t / 2)) - self.b[2] * t * jnp.exp(-t / 2))


class Sums(jc.AbstractSurvivalModel):
    """With any number of names, its result has the right shape and the wrong values."""

    level: float = jc.parameter(low=0.0)
    growth: float = jc.parameter(low=0.0)

    def survival(self, t):
        return jnp.exp(-self.level * t - jnp.sum(self.growth) * t**2)


class Broadcasts(jc.AbstractSurvivalModel):
    level: float = jc.parameter(low=0.0)
    growth: float = jc.parameter(low=0.0)

    def survival(self, t):
        return jnp.exp(-self.level * t - self.growth * t**2)


class Foreign(eqx.Module):
    b: jax.Array

    def survival(self, t):
        return jnp.exp(-self.b[0] * t - self.b[1] * t**2)


STARTS = [Indexes([0.01, -0.005, -0.001]), Sums(0.01, 0.001), Broadcasts(0.01, 0.001), Foreign(np.array([0.01, 0.001]))]


@pytest.mark.parametrize("start", STARTS, ids=lambda start: type(start).__name__)
def test_a_fitted_batch_prices_as_the_fit_said(start):
    fit = jc.calibrate(start, CDS, QUOTES, DISCOUNT)
    np.testing.assert_allclose(jc.par_spread(CDS, fit.model, DISCOUNT), QUOTES + fit.residuals, atol=1e-13)
    assert jc.Pool(fit.model).size == 3
    assert isinstance(fit.model, type(start)) == isinstance(start, Broadcasts)
    second = jax.tree.map(lambda leaf: leaf[1], fit.model)
    np.testing.assert_allclose(second.survival(2.0), fit.model.survival(2.0)[1], rtol=1e-14)


def test_a_stacked_batch_keeps_its_attributes_and_can_start_another_fit():
    fit = jax.jit(lambda quotes: jc.calibrate(STARTS[0], CDS, quotes, DISCOUNT))(QUOTES)
    assert fit.model.b.shape == (3, 3)
    again = jc.calibrate(fit.model, CDS, QUOTES[::-1], DISCOUNT, free="b")
    np.testing.assert_allclose(again.model.b, fit.model.b[::-1], rtol=1e-5)


class Forwards(jc.AbstractPortfolioModel):
    pool: jc.LargePool
    rho: float = jc.parameter(low=0.0, high=1.0)

    def inner(self):
        return jc.OneFactor(self.pool, jc.GaussianFactor(), self.rho)

    def capped_loss(self, t, strikes):
        return self.inner().capped_loss(t, strikes)

    def capped_recovery(self, t, strikes):
        return self.inner().capped_recovery(t, strikes)

    def default_count_distribution(self, t):
        return self.inner().default_count_distribution(t)


@pytest.mark.slow
def test_a_portfolio_model_of_ones_own_holds_its_pool():
    mine = Forwards(jc.LargePool(jc.FlatHazard(0.01)), 0.3)
    tranches = jc.Tranche([0, 0.03], [0.03, 0.06], 2.0, convention=CDS.convention)
    own, ours = (jc.calibrate(model, tranches, [0.2, 0.015], DISCOUNT).model for model in (mine, mine.inner()))
    assert own.pool.curves.hazard == 0.01
    assert float(own.rho) == pytest.approx(float(ours.rho), abs=1e-6)


def test_undeclared_market_inputs_are_held_until_they_are_named():
    class Options(eqx.Module):
        curves: tuple
        payout: float
        volatility: float

    class Scaled(jc.AbstractSurvivalModel):
        base: jc.FlatHazard
        power: float

        def survival(self, t):
            return self.base.survival(t) ** self.power

    def free(model, names=None):
        leaves = describe(model)
        return [".".join(leaves[index].path) for index in select(leaves, names, ())]

    options = Options((jc.FlatHazard(0.01),), 0.02, 0.5)
    assert free(options) == ["volatility"]
    assert free(options, "curves") == ["curves.0.hazard"]
    assert free(Scaled(jc.FlatHazard(0.01), 2.0)) == ["base.hazard", "power"]
