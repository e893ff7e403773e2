"""A user's portfolio model, of which only the public methods are known."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc

BASKET, DISCOUNT = jc.KthToDefault(1, 2.0, convention=jc.Convention(1, "period_end")), jc.FlatDiscount(0.0)


class Late(jc.AbstractPortfolioModel):
    """Two names that default together, and not before `start`. Their loss grows by `growth` a year."""

    start: float
    growth: float

    def _chance(self, t):
        return -jnp.expm1(-0.5 * jnp.maximum(jnp.asarray(t) - self.start, 0))

    def capped_loss(self, t, strikes):
        return self._chance(t)[:, None] * jnp.minimum(strikes[None], 0.6 + self.growth * jnp.asarray(t)[:, None])

    def capped_recovery(self, t, strikes):
        return jnp.outer(self._chance(t), jnp.minimum(strikes, 0.2))

    def default_count_distribution(self, t):
        p = self._chance(t)
        return jnp.stack([1 - p, 0 * p, p], axis=-1)


def test_a_basket_pays_on_a_model_whose_defaults_start_late():
    assert jc.legs(BASKET, Late(1.13, 0.0), DISCOUNT).protection == pytest.approx(-0.6 * np.expm1(-0.5 * 0.87))


def test_a_loss_that_changes_with_time_is_refused():
    with pytest.raises(jc.InputError, match="equal recovery"):
        jc.legs(BASKET, Late(0.0, 0.05), DISCOUNT)


def test_a_field_may_be_called_kink_times():
    class Named(Late):
        kink_times: float

    for contract in (jc.KthToDefault(1, 1.0), jc.Tranche(0.0, 0.3, 1.0)):
        right = jc.par_spread(contract, Late(0.0, 0.0), DISCOUNT)
        assert jc.par_spread(contract, Named(0.0, 0.0, 7.0), DISCOUNT) == pytest.approx(right)
