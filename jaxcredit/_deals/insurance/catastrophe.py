"""Catastrophe bonds and reinsurance layers on an insurance portfolio."""

from typing import Any, NamedTuple, Self, TypeVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import (
    Numbers,
    checked,
    checked_coupon,
    common_shape,
    concrete,
    first,
    nan_where_invalid,
    of_type,
    whole_number,
)
from ..._core.devices import paths_at_once
from ..._core.errors import InputError
from ..._core.parameters import bounded
from ..._core.precision import epsilon
from ..._core.printing import Module
from ..._instruments.deal import AbstractDeal, required
from ..._instruments.instrument import AbstractInstrument, Legs
from ..._market.discount import AbstractDiscount
from ..._market.schedule import regular_schedule
from ..._numerics.guards import nudged
from ..._numerics.random.monte_carlo import Estimate
from . import claims_law
from .claim_slopes import claim_slopes
from .portfolio import InsurancePortfolio, check_shots, drawn_losses

_Result = TypeVar("_Result")
Values = Float[Array, "*deals"]


class CatBondResult(Module):
    """Per unit of principal.

    `expected_loss` is the principal that is not repaid, undiscounted. `triggered` is the probability
    of a trigger by each of the bond's `dates`, on a last axis.
    """

    present_value: Estimate
    trigger_probability: Estimate
    expected_loss: Estimate
    triggered: Estimate


class LayerResult(Module):
    """Per unit of the layer's limit.

    `protection` is the present value of the recoveries, and `expected_loss` their undiscounted sum.
    """

    present_value: Estimate
    protection: Estimate
    expected_loss: Estimate
    attachment_probability: Estimate
    exhaustion_probability: Estimate


class _Readings(NamedTuple):
    """On each path and date: 1 if the claims are above a level, and the claims capped at it."""

    above: Float[Array, "paths *levels dates"]
    capped: Float[Array, "paths *levels dates"]


class _AbstractInsured(AbstractInstrument, AbstractDeal[_Result]):
    """A deal that reads the portfolio's claims on each of its `dates`."""

    dates: eqx.AbstractVar[Float[Array, " dates"]]

    @property
    def maturity(self) -> Float[Array, ""]:
        """Years from today to the last date."""
        return self.dates[-1]

    def _check_model(self, model: Any) -> None:
        of_type(f"the model of a {type(self).__name__}", model, InsurancePortfolio, "an InsurancePortfolio")

    def bind(self, model: Any) -> tuple[Self, InsurancePortfolio]:
        self._check_model(model)
        if model.policies is not None:
            raise InputError(
                "only the large-pool limit has a formula: build the portfolio without policies, or use simulate"
            )
        claims_law.check_tractable(model)
        return self, model

    def prepare(self, model: Any, discount: AbstractDiscount | None) -> tuple[Any, ...]:
        self._check_model(model)
        check_shots(model, self.maturity)
        return self, model, required(discount, self).factor(self.dates)

    def block_size(self, *inputs: Any) -> int:
        cells = self.dates.size * max(inputs[0].loadings.shape)
        return paths_at_once(int(np.clip(2**18 // cells, 16, 4096)), cells_per_path=8 * cells)

    def _below(self, model: InsurancePortfolio, levels: Float[Array, "*shape"]) -> Float[Array, "2 *shape dates"]:
        pairs = jnp.stack(jnp.meshgrid(levels.ravel(), self.dates, indexing="ij"), axis=-1).reshape(-1, 2)

        def one(pair: Array) -> Array:
            return claims_law.below(model, pair[1], pair[0])

        return jax.lax.map(jax.checkpoint(one), pairs).T.reshape(2, *levels.shape, -1)

    def _readings(self, key: PRNGKeyArray, size: int, model: InsurancePortfolio, levels: Array) -> _Readings:
        losses = drawn_losses(key, model, self.dates, size)[:, None]
        fixed = jax.lax.stop_gradient(levels).reshape(1, -1, 1)
        above = nan_where_invalid((losses > fixed).astype(float), ~jnp.isnan(losses))
        both = jnp.stack([above, jnp.minimum(losses, fixed)])
        both += claim_slopes(key, model, jnp.asarray(self.dates), levels.ravel(), size)
        return _Readings(*both.reshape(2, size, *levels.shape, -1))

    def _annuity(self, left: Float[Array, "... dates"], factors: Float[Array, " dates"]) -> Float[Array, "..."]:
        return left @ (factors * jnp.diff(self.dates, prepend=0.0))


def _dates(maturity: Numbers, frequency: int) -> Float[Array, " dates"]:
    """Counted back from maturity, so that a stub comes first."""
    schedule = regular_schedule(maturity, 0.0, whole_number("frequency", frequency, at_most=366))
    if schedule.shape:
        raise InputError("maturity must be one number")
    return schedule.payment[schedule.fraction > 0]


def _listed(**terms: Array) -> list[Array]:
    shape = common_shape("", **{name: value.shape for name, value in terms.items()})
    if len(shape) > 1 or shape == (0,):
        raise InputError(f"{', '.join(terms)} must be numbers or non-empty flat lists, got shape {shape}")
    return [value * np.ones(shape) for value in terms.values()]


class CatBondLegs(Legs):
    """`protection` is today's value of the principal that a trigger cancels, and `principal` that of the rest."""

    principal: Values

    def present_value(self, coupon: Values) -> Values:
        return self.principal + coupon * self.annuity

    def upfront(self, coupon: Values) -> Values:
        return self.present_value(coupon)

    def par_spread(self) -> Values:
        return (1 - self.principal) / self.annuity


@final
class CatBond(_AbstractInsured[CatBondResult]):
    """A bond that pays `coupon` a year, and 1 at maturity, as long as the claims to date are at most `trigger`.

    After a trigger the coupons stop, and `recovery` is repaid at maturity. `present_value` is its price
    to the holder, and `par_spread` the coupon that makes that 1. All but the maturity may be lists.
    """

    trigger: Values = bounded(low=0.0)
    coupon: Values = bounded(low=0.0)
    recovery: Values = bounded(low=0.0, high=1.0)
    dates: Float[Array, " dates"] = bounded(low=0.0)

    def __init__(
        self, trigger: Numbers, maturity: Numbers, *, coupon: Numbers = 0.0, recovery: Numbers = 0.0, frequency: int = 4
    ):
        self.trigger, self.coupon, self.recovery = _listed(
            trigger=checked("trigger", trigger, at_least=0),
            coupon=checked_coupon(coupon),
            recovery=checked("recovery", recovery, at_least=0, at_most=1, hint="write 40% as 0.4"),
        )
        self.dates = _dates(maturity, frequency)

    def _lost(self, triggered: Float[Array, "... dates"]) -> Float[Array, "..."]:
        return triggered[..., -1] * jnp.broadcast_to(1 - self.recovery, triggered.shape[:-1])

    def legs(self, model: InsurancePortfolio, discount: AbstractDiscount) -> CatBondLegs:
        safe, factors = nudged(self._below(model, self.trigger)[0], 0.0, 1.0), discount.factor(self.dates)
        lost, one = factors[-1] * self._lost(1 - safe), jnp.ones_like(self.trigger)
        return CatBondLegs(lost, self._annuity(safe, factors), 0 * one, one, one, factors[-1] - lost)

    def outcomes(self, key: PRNGKeyArray, size: int, *inputs: Any) -> CatBondResult:
        model, factors = inputs
        triggered = self._readings(key, size, model, self.trigger).above
        lost = self._lost(triggered)
        value = factors[-1] * (1 - lost) + self.coupon[None] * self._annuity(1 - triggered, factors)
        return CatBondResult(value, triggered[..., -1], lost, triggered)  # type: ignore[arg-type]


@final
class ReinsuranceLayer(_AbstractInsured[LayerResult]):
    """Aggregate excess-of-loss cover on the claims to date between `attach` and `detach`.

    Results are per unit of the limit, detach - attach, and are seen by the buyer. At the end of each
    period the new claims in the layer are paid, against `coupon` a year on the limit that is left.
    All but the maturity may be lists.
    """

    attach: Values = bounded(low=0.0)
    detach: Values = bounded(low=0.0)
    coupon: Values = bounded(low=0.0)
    dates: Float[Array, " dates"] = bounded(low=0.0)

    def __init__(
        self, attach: Numbers, detach: Numbers, maturity: Numbers, *, coupon: Numbers = 0.0, frequency: int = 4
    ):
        self.attach, high, self.coupon = _listed(
            attach=checked("attach", attach, at_least=0),
            detach=checked("detach", detach, above=0),
            coupon=checked_coupon(coupon),
        )
        if (empty := concrete(self.attach >= high)) is not None and empty.any():
            low, top = (np.asarray(concrete(x))[first(empty)] for x in (self.attach, high))
            raise InputError(f"attach ({low:g}) must be below detach ({top:g})")
        self.detach = high if empty is not None else nan_where_invalid(high, self.attach < high)
        self.dates = _dates(maturity, frequency)

    def quote(self, model: Any, discount: AbstractDiscount) -> Values:
        return self.legs(model, discount).par_spread()

    @property
    def _limit(self) -> Values:
        return nan_where_invalid(self.detach - self.attach, self.attach < self.detach)

    def _both_legs(self, used: Float[Array, "... dates"], factors: Float[Array, " dates"]) -> tuple[Array, Array]:
        return jnp.diff(used, prepend=0.0) @ factors, self._annuity(1 - used, factors)

    def legs(self, model: InsurancePortfolio, discount: AbstractDiscount) -> Legs:
        low, high = self._below(model, jnp.stack([self.attach, self.detach]))[1]
        # Rounding in the inversion can leave the share a hair outside its range.
        used = nudged(1 - (high - low) / self._limit[..., None], 0.0, 1.0)
        one = jnp.ones_like(self.attach)
        return Legs(*self._both_legs(used, discount.factor(self.dates)), 0 * one, one, one)

    def outcomes(self, key: PRNGKeyArray, size: int, *inputs: Any) -> LayerResult:
        model, factors = inputs
        # A loss just at the top exhausts the layer.
        top = self.detach * (1 - 4 * epsilon())
        above, capped = self._readings(key, size, model, jnp.stack([self.attach, self.detach, top]))
        used = (capped[:, 1] - capped[:, 0]) / self._limit[None, ..., None]
        protection, annuity = self._both_legs(used, factors)
        value = protection - self.coupon[None] * annuity
        figures: Any = value, protection, used[..., -1], above[:, 0, ..., -1], above[:, 2, ..., -1]
        return LayerResult(*figures)
