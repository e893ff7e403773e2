"""Bonds, options, tranches and baskets, each as a pytree that stacks with others of its kind."""

import abc
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._core.checks import Numbers
from .._core.trees import replaced
from .._market.discount import AbstractDiscount
from .._market.hazard import HazardCurve
from .._market.survival import AbstractSurvivalModel
from .._models.spreads.spread_models import Black
from .curves import RECOVERY, RHO, VOLATILITY


class Inputs(eqx.Module):
    """The market inputs of one contract, other than curves and rates, and how each of them moves."""

    recovery: Float[Array, " *names"]
    recovery_move: Float[Array, " *names"]
    model: Any = None
    """A pool or a portfolio model, whose curves and recoveries are replaced."""
    rho_move: Float[Array, " *points"] | float = 0.0
    volatility: Float[Array, " 2"] | None = None
    """Its level and its move."""


class AbstractContract(eqx.Module):
    """`shifts` are the sizes of the moves in recovery, rates, correlation and volatility."""

    instrument: eqx.AbstractVar[Any]

    @abc.abstractmethod
    def value(
        self, inputs: Inputs, curves: HazardCurve, discount: AbstractDiscount, shifts: Float[Array, " 4"]
    ) -> Float[Array, ""]:
        """Per unit notional."""

    @abc.abstractmethod
    def after_default(
        self, inputs: Inputs, curves: HazardCurve, discount: AbstractDiscount, hit: Bool[Array, " names"]
    ) -> Float[Array, ""]:
        """The value, with any payment, just after the one name that is hit has defaulted."""


def _present_value(instrument: Any, model: Any, discount: AbstractDiscount) -> Float[Array, ""]:
    return instrument.legs(model, discount).present_value(instrument.coupon).reshape(())


def _recovery(inputs: Inputs, shifts: Array) -> Array:
    return inputs.recovery + shifts[RECOVERY] * inputs.recovery_move


def _volatility(inputs: Inputs, shifts: Array) -> Array:
    assert inputs.volatility is not None
    return inputs.volatility[0] + shifts[VOLATILITY] * inputs.volatility[1]


def _alone(curves: HazardCurve) -> HazardCurve:
    return replaced(curves, hazards=curves.hazards[0])


def _also_defaulted(pool: Any, hit: Array) -> tuple[Any, Array]:
    """The pool with one more default, and the share of its notional that this loses."""
    return replaced(pool, defaulted=~pool._live | hit), pool._ledger("loss").amounts @ hit.astype(float)


@final
class BondContract(AbstractContract):
    instrument: Any

    def value(self, inputs: Inputs, curves: HazardCurve, discount: AbstractDiscount, shifts: Array) -> Array:
        return _present_value(replaced(self.instrument, recovery=_recovery(inputs, shifts)), _alone(curves), discount)

    def after_default(self, inputs: Inputs, curves: HazardCurve, discount: AbstractDiscount, hit: Array) -> Array:
        return inputs.recovery


@final
class NameOptionContract(AbstractContract):
    instrument: Any

    def value(self, inputs: Inputs, curves: HazardCurve, discount: AbstractDiscount, shifts: Array) -> Array:
        option = replaced(self.instrument, swap=replaced(self.instrument.swap, recovery=_recovery(inputs, shifts)))
        return _present_value(option, Black(_alone(curves), _volatility(inputs, shifts)), discount)

    def after_default(self, inputs: Inputs, curves: HazardCurve, discount: AbstractDiscount, hit: Array) -> Array:
        return jnp.zeros(())


@final
class IndexOptionContract(AbstractContract):
    """The strike's flat curve has the mean recovery of the portfolio."""

    instrument: Any

    def value(self, inputs: Inputs, curves: HazardCurve, discount: AbstractDiscount, shifts: Array) -> Array:
        pool = replaced(inputs.model, curves=curves, recovery=_recovery(inputs, shifts))
        option = replaced(self.instrument, swap=replaced(self.instrument.swap, recovery=pool.recovery.mean()))
        return _present_value(option, Black(pool, _volatility(inputs, shifts)), discount)

    def after_default(self, inputs: Inputs, curves: HazardCurve, discount: AbstractDiscount, hit: Array) -> Array:
        pool, loss = _also_defaulted(inputs.model, hit)
        struck = IndexOptionContract(replaced(self.instrument, factor=inputs.model.factor, realised_loss=loss))
        return struck.value(replaced(inputs, model=pool), curves, discount, jnp.zeros(4))


@final
class BasketContract(AbstractContract):
    instrument: Any

    def value(self, inputs: Inputs, curves: HazardCurve, discount: AbstractDiscount, shifts: Array) -> Array:
        pool = replaced(inputs.model.pool, curves=curves, recovery=_recovery(inputs, shifts))
        model = replaced(inputs.model, pool=pool, rho=inputs.model.rho + shifts[RHO] * inputs.rho_move)
        return _present_value(self.instrument, model, discount)

    def after_default(self, inputs: Inputs, curves: HazardCurve, discount: AbstractDiscount, hit: Array) -> Array:
        basket, (pool, loss) = self.instrument, _also_defaulted(inputs.model.pool, hit)
        rest = BasketContract(replaced(basket, k=jnp.maximum(basket.k - 1, 1)))
        later = rest.value(replaced(inputs, model=replaced(inputs.model, pool=pool)), curves, discount, jnp.zeros(4))
        return jnp.where(basket.k == 1, pool.size * loss - basket.coupon * basket.schedule.accrued, later)


@final
class _Struck(AbstractSurvivalModel):
    """Curves of which some default at once. Unlike `defaulted`, this leaves a pool's lattice as it is."""

    curves: HazardCurve
    hit: Bool[Array, " names"]

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        return 1 - self.default_probability(t)

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "names n"]:
        return jnp.where(self.hit[:, None], 1.0, self.curves.default_curve(t))

    def kink_times(self) -> Float[Array, " n"]:
        return self.curves.kink_times()


@final
class TrancheContract(AbstractContract):
    instrument: Any

    def _model(self, inputs: Inputs, curves: Any, shifts: Array) -> Any:
        pool = replaced(inputs.model.pool, curves=curves, recovery=_recovery(inputs, shifts))
        return replaced(inputs.model, pool=pool, rhos=inputs.model.rhos + shifts[RHO] * inputs.rho_move)

    def value(self, inputs: Inputs, curves: HazardCurve, discount: AbstractDiscount, shifts: Array) -> Array:
        return _present_value(self.instrument, self._model(inputs, curves, shifts), discount)

    def after_default(self, inputs: Inputs, curves: HazardCurve, discount: AbstractDiscount, hit: Array) -> Array:
        tranche, pool = self.instrument, inputs.model.pool

        def written_down(side: Any, low: Array) -> Array:
            ledger = pool._ledger(side)
            levels = ledger.realised + np.array([0.0, 1.0]) * (ledger.amounts @ hit.astype(float))
            return jnp.diff(jnp.clip((levels - low) / (tranche.detach - tranche.attach), 0, 1))[0]

        lost, repaid = written_down("loss", tranche.attach), written_down("recovery", 1 - tranche.detach)
        later = _present_value(tranche, self._model(inputs, _Struck(curves, hit), jnp.zeros(4)), discount)
        return later + lost - tranche.coupon * tranche.schedule.accrued * (lost + repaid)
