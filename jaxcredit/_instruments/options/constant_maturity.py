"""The constant-maturity CDS, whose premium resets to a share of a par spread."""

from collections.abc import Iterator
from typing import Any, Literal, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import Numbers, checked, checked_recovery, common_shape, concrete, is_traced, of_type, one_of
from ..._core.compilation import compiled
from ..._core.errors import InputError
from ..._core.parameters import bounded
from ..._core.printing import Module
from ..._market.convention import STANDARD, Convention
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule, regular_schedule
from ..._market.survival import as_survival_model
from ..._models.spreads.spread_models import AbstractSpreadModel, Black, undiscounted_options
from ..._numerics.random.monte_carlo import Estimate
from ..deal import AbstractDeal, required
from ..instrument import AbstractInstrument, Legs
from ..swaps.cds import unit_legs
from ..verbs import par_spread
from .spread_generator import LegTable, SpreadGenerator, Walk, as_generator, leg_table, walk_of

Values = Float[Array, "..."]


class ConstantMaturityResult(Module):
    """`present_value` is the protection buyer's, and `participation_rate` the one that makes it zero."""

    present_value: Estimate
    participation_rate: Estimate


def _bound_on_spread(name: str, value: Numbers | None) -> Values | None:
    return None if value is None else checked(name, value, at_least=0, below=10, max_ndim=1, hint="write 1% as 0.01")


@final
class ConstantMaturityCDS(AbstractInstrument, AbstractDeal[ConstantMaturityResult]):
    """Protection to `maturity`, against `participation` x the par spread of a CDS with `tenor` years to run.

    - `fixing`: each coupon's spread is read at the start of its period ("advance") or at the end
      ("arrears"). A coupon that has accrued at default is paid at the last spread fixed.
    - `cap`, `floor`: bounds on that spread. Lists of them, or of participations, give one result each.

    The verbs take each spread at its forward, which leaves out convexity. On a curve a cap or a
    floor has its intrinsic value, and under `Black` or `LevySpread` its time value too. `simulate`
    on a first-passage model gives the value with convexity.
    """

    participation: Values = bounded(low=0.0)
    recovery: Float[Array, ""] = bounded(low=0.0, high=1.0)
    cap: Values | None = bounded(low=0.0)
    floor: Values | None = bounded(low=0.0)
    convention: Convention = eqx.field()
    fixing: Literal["advance", "arrears"] = eqx.field(static=True)
    _dates: Float[Array, " periods+1"] = eqx.field(repr=False)
    _forwards: Schedule = eqx.field(repr=False)
    """The coupon periods, then the reference swap from each date."""
    _spot: Schedule = eqx.field(repr=False)
    """The reference swap and one period, as they stand on any date."""

    def __init__(
        self,
        maturity: float,
        tenor: float,
        *,
        participation: Numbers = 1.0,
        cap: Numbers | None = None,
        floor: Numbers | None = None,
        fixing: Literal["advance", "arrears"] = "advance",
        recovery: Numbers = 0.4,
        convention: Convention = STANDARD,
    ):
        one_of("fixing", fixing, ("advance", "arrears"))
        of_type("convention", convention, Convention, "a Convention")
        if is_traced((maturity, tenor)):
            raise InputError("maturity and tenor fix the number of coupons, so they cannot be traced")
        life, term = (
            float(checked(name, years, above=1e-6, at_most=50, max_ndim=0, hint="it is in years"))
            for name, years in (("maturity", maturity), ("tenor", tenor))
        )
        if (frequency := convention.frequency) is None:
            raise InputError("a constant-maturity CDS resets on its coupon dates, so its premium cannot be continuous")
        if abs(life * frequency - round(life * frequency)) > 1e-6:
            raise InputError(f"maturity ({life:g}) must be a whole number of coupon periods of {1 / frequency:g} years")
        self.participation = checked(
            "participation", participation, at_least=0, below=20, max_ndim=1, hint="80% is 0.8"
        )
        self.cap, self.floor = _bound_on_spread("cap", cap), _bound_on_spread("floor", floor)
        self.recovery, self.convention, self.fixing = checked_recovery(recovery, max_ndim=0), convention, fixing
        shapes = {name: np.shape(getattr(self, name)) for name in ("participation", "cap", "floor")}
        common_shape(**shapes)  # type: ignore[arg-type]
        if self.cap is not None and self.floor is not None and np.any(concrete(self.floor > self.cap)):
            raise InputError("floor must not be above cap")
        dates: Any = np.arange(round(life * frequency) + 1) / frequency
        self._dates = dates
        self._forwards = regular_schedule(np.append(dates[1:], dates + term), np.append(dates[:-1], dates), frequency)
        self._spot = regular_schedule([term, 1 / frequency], 0.0, frequency)

    @property  # type: ignore[misc]
    def coupon(self) -> Values:  # type: ignore[override]
        """The participation: the annuity of `legs` is that of the floating spread."""
        return self.participation

    @property
    def maturity(self) -> Float[Array, ""]:
        """Years from today to the end of protection."""
        return self._dates[-1]

    def _printed_fields(self) -> Iterator[tuple[str, Any]]:
        yield "maturity", self.maturity
        yield "tenor", self._spot.maturity[0]
        yield from super()._printed_fields()

    @property
    def _shape(self) -> tuple[int, ...]:
        return jnp.broadcast_shapes(
            *(jnp.shape(x) for x in (self.participation, self.cap, self.floor) if x is not None)
        )

    def _paid(self, spreads: Values, option: Any = None) -> Values:
        """The spreads within their bounds, on a new last axis. `option(spread, bound, call)` prices a bound."""
        paid = plain = jnp.broadcast_to(spreads[..., None], (*spreads.shape, *(self._shape or (1,))))
        for bound, sign in ((self.cap, 1), (self.floor, -1)):
            if bound is not None:
                level = jnp.broadcast_to(bound, plain.shape)
                paid -= sign * (option(plain, level, sign > 0) if option else jnp.maximum(sign * (plain - level), 0))
        return paid

    def bind(self, model: Any) -> tuple[Self, Any]:
        if not isinstance(model, AbstractSpreadModel):
            return self, as_survival_model("the model of a constant-maturity CDS", model)
        as_survival_model("the curve of a constant-maturity CDS", model.curve)
        if isinstance(model, Black) and (model.underlying == "price" or model.volatility.ndim):
            raise InputError("for a cap or a floor, Black needs one volatility, with underlying='spread'")
        return self, model

    def legs(self, model: Any, discount: AbstractDiscount) -> Legs:
        priced = isinstance(model, AbstractSpreadModel)
        curve, dates, n = model.curve if priced else model, jnp.asarray(self._dates), self._dates.size - 1
        default, annuity = unit_legs(curve, self._forwards, self.convention, discount)
        default, annuity = (jnp.broadcast_to(leg, (*model.batch_shape, 2 * n + 1)) for leg in (default, annuity))

        def option(spread: Values, bound: Values, call: bool) -> Values:
            return undiscounted_options(model, spread, bound, dates[:, None], jnp.asarray(call))

        paid = self._paid((1 - self.recovery) * default[..., n:] / annuity[..., n:], option if priced else None)
        floating = annuity[..., :n, None] * paid[..., :-1, :]
        if self.fixing == "arrears":
            terms = 1 - curve.default_curve(dates[1:]), discount.factor(dates[1:]) * dates[1], annuity[..., :n]
            alive, coupon, _ = jnp.broadcast_arrays(*terms)
            floating += (alive * coupon)[..., None] * jnp.diff(paid, axis=-2)
        protection, floating = jnp.broadcast_arrays(
            (1 - self.recovery) * default[..., :n].sum(axis=-1, keepdims=True), floating.sum(axis=-2)
        )
        protection, floating = (leg.reshape(model.batch_shape + self._shape) for leg in (protection, floating))
        return Legs(protection, floating, jnp.zeros_like(floating), jnp.ones_like(floating), jnp.ones_like(floating))

    def quote(self, model: Any, discount: AbstractDiscount) -> Values:
        return self.legs(model, discount).par_spread()

    def prepare(self, model: Any, discount: AbstractDiscount | None) -> tuple[Any, ...]:
        return self, *_tables(self, as_generator(model), required(discount, self))

    def outcomes(self, key: PRNGKeyArray, size: int, *inputs: Any) -> Values:
        """The floating leg at a participation of 1."""
        walk, table, factors, _ = inputs

        def advance(state: Any, terms: Any) -> tuple[Any, None]:
            (distance, weight, before, total), (now, legs, opens, closes) = state, terms
            default, annuity = legs.at(distance)
            paid = self._paid((1 - self.recovery) * default[0] / annuity[0])
            total += weight[:, None] * (opens * annuity[1][:, None] * paid + closes * (paid - before))
            return (*walk.advanced(now, distance, weight), paid, total), None

        # In arrears, a coupon that is reached changes from the spread at its start to that at its end.
        opens, closes = factors.at[-1].set(0), (self.fixing == "arrears") * self._dates[1] * factors.at[0].set(0)
        blank = jnp.zeros((size, *(self._shape or (1,))))
        terms = jax.random.split(key, factors.size), table, opens, closes
        last = jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), (*walk.started(size), blank, blank), terms)[0]
        return last[-1].reshape(size, *self._shape)

    def finish(self, estimates: Estimate, *inputs: Any) -> ConstantMaturityResult:
        floating, error, protection = estimates.value, estimates.standard_error, inputs[-1]
        share = jnp.broadcast_to(self.participation, floating.shape)
        value = Estimate(protection - share * floating, share * error)
        return ConstantMaturityResult(value, Estimate(protection / floating, protection * error / floating**2))


@compiled
def _tables(
    swap: ConstantMaturityCDS, generator: SpreadGenerator, discount: AbstractDiscount
) -> tuple[Walk, LegTable, Array, Array]:
    dates = jnp.asarray(swap._dates)
    table = jax.vmap(lambda date: leg_table(generator, swap._spot, swap.convention, discount, date, dates[-1]))(dates)
    protection = swap.legs(generator.model, discount).protection.ravel()[0]
    return walk_of(generator, dates[-1], dates.size - 1), table, discount.factor(dates), protection


def participation_rate(swap: ConstantMaturityCDS, model: Any, discount: AbstractDiscount) -> Values:
    """The participation at which the swap is worth nothing, with each spread at its forward."""
    of_type("swap", swap, ConstantMaturityCDS, "a ConstantMaturityCDS")
    return par_spread(swap, model, discount)
