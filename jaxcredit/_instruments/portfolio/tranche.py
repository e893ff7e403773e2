"""Synthetic CDO tranches."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.checks import (
    Numbers,
    checked,
    checked_coupon,
    common_shape,
    concrete,
    first,
    is_traced,
    of_type,
    poisoned,
)
from ..._core.compilation import host_method, replaced
from ..._core.errors import ArbitrageWarning, InputError
from ..._market.convention import STANDARD, Convention
from ..._market.dates import DateLike
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule, standard_schedule
from ..._models.copulas.base_correlation import BaseCorrelation
from ..._models.pools.loss_units import reachable
from ..._models.pools.model import AbstractPortfolioModel
from ..._models.pools.pool import Side
from ..._numerics.smooth import epsilon
from ..flows import for_own_contract, premium_leg, protection_leg
from ..instrument import AbstractScheduled, Legs, resolved_schedule, settled_legs
from .loss_dates import Sampler

_ZERO, _WHOLE = 0, 1


class _Layout(NamedTuple):
    """Which of a tranche's strikes need a distribution.

    `picks` are their positions. `slots` points every strike at 0, at the pool's mean, or (from
    2 on) at a pick. `doubtful` says that the picks may all turn out to be beyond reach.
    """

    picks: tuple[int, ...]
    slots: tuple[int, ...]
    doubtful: bool


def _layout(caps: np.ndarray, ceiling: float | None) -> _Layout:
    levels, inside = caps.tolist(), reachable(caps, 1.0 if ceiling is None else ceiling).tolist()
    firsts = {cap: k for k, cap in reversed(list(enumerate(levels))) if cap > 0 and inside[k]}
    places = {cap: 2 + k for k, cap in enumerate(sorted(firsts))}
    slots = (places.get(cap, _WHOLE if cap > 0 else _ZERO) for cap in levels)
    return _Layout(tuple(firsts[cap] for cap in places), tuple(slots), ceiling is None)


def _capped(model: AbstractPortfolioModel, sampler: Sampler, caps: Array, side: Side, layout: _Layout | None) -> Array:
    """E min(amount, cap) at the sampled times, with shape (*batch, caps, samples)."""
    mean = model.expected_loss if side == "loss" else model.expected_recovery
    capped = model.capped_loss if side == "loss" else model.capped_recovery
    picks, slots, doubtful = layout or (tuple(range(caps.size)), tuple(range(2, caps.size + 2)), True)
    today = mean(jnp.zeros(1))[..., 0]
    whole = sampler.sample(mean, today)[..., None, :]
    rows = [jnp.zeros_like(whole), whole]
    if picks:
        chosen = caps[np.array(picks)]
        opening = jnp.minimum(*jnp.broadcast_arrays(today[..., None], chosen))

        def evaluated() -> Array:
            return sampler.sample(lambda t: capped(t, chosen).swapaxes(-1, -2), opening)

        if side == "recovery" and doubtful:
            # Recoveries reach only the most senior strikes, so this work is usually skipped.
            shape = jax.eval_shape(evaluated).shape
            values = jax.lax.cond(
                jnp.any((chosen > 0) & reachable(chosen, model._most(side))),
                evaluated,
                lambda: jnp.broadcast_to(whole, shape) * jnp.broadcast_to((chosen > 0)[:, None], shape),
            )
        else:
            values = evaluated()
        rows = [*(jnp.broadcast_to(row, (*values.shape[:-2], *row.shape[-2:])) for row in rows), values]
    return jnp.where((caps == 0)[:, None], 0.0, jnp.concatenate(rows, axis=-2)[..., np.array(slots), :])


def expected_fall(lost: Float[Array, "... samples"], sampler: Sampler) -> Float[Array, "..."]:
    """By how much an expected loss falls over the life of the contract, which no joint law allows."""
    change = sampler.flows(lost).change
    return jax.lax.stop_gradient(for_own_contract(jnp.maximum(-change, 0.0), sampler.schedule.covered))


def tranche_label(attach: float, detach: float) -> str:
    return f"{100 * attach:g}-{100 * detach:g}%"


@final
class Tranche(AbstractScheduled):
    """Protection on the pool's losses between `attach` and `detach`, as shares of its original notional.

    Results are per unit of tranche notional. The coupon is paid on the notional left after
    losses have written the structure down from the bottom and recoveries from the top.
    `attach`, `detach`, `maturity` and `coupon` broadcast to one list of tranches.
    """

    attach: Float[Array, "*tranches"]
    detach: Float[Array, "*tranches"]
    coupon: Float[Array, "*tranches"]
    convention: Convention
    schedule: Schedule = eqx.field(repr=False)
    _layouts: tuple[_Layout | None, _Layout | None] = eqx.field(static=True, repr=False)

    def __init__(
        self,
        attach: Numbers,
        detach: Numbers,
        maturity: Numbers | Schedule,
        *,
        coupon: Numbers = 0.0,
        start: Numbers = 0.0,
        convention: Convention = STANDARD,
    ):
        self.schedule, self.convention = resolved_schedule(maturity, start, convention), convention
        low = checked("attach", attach, at_least=0, below=1, max_ndim=1, hint="write 3% as 0.03")
        high = checked("detach", detach, above=0, at_most=1, max_ndim=1, hint="write 3% as 0.03")
        coupons = checked_coupon(coupon)
        shape = common_shape(attach=low.shape, detach=high.shape, maturity=self.schedule.shape, coupon=coupons.shape)
        if len(shape) > 1 or shape == (0,):
            raise InputError(f"tranche terms must be numbers or non-empty flat lists, got shape {shape}")
        low, high, self.coupon = (_spread_over(x, shape) for x in (low, high, coupons))
        lows, highs = concrete(low), concrete(high)
        if lows is None or highs is None:
            high = poisoned(high, low < high)
        elif (lows >= highs).any():
            at = first(lows >= highs)
            raise InputError(f"attach ({lows[at]:g}) must be below detach ({highs[at]:g})")
        self.attach, self.detach, self._layouts = low, high, (None, None)

    @host_method
    def bind(self, model: Any) -> tuple[Self, AbstractPortfolioModel]:
        of_type("the model of a tranche", model, AbstractPortfolioModel, "a portfolio model such as OneFactor")
        if is_traced((self.attach, self.detach)):
            return self, model
        strikes = np.append(self.attach, self.detach).astype(float)
        caps: dict[Side, np.ndarray] = {"loss": strikes, "recovery": 1 - strikes}
        layouts = tuple(_layout(caps[side], model._ceiling(side)) for side in caps)
        for side, layout in zip(caps, layouts, strict=True):
            if layout.picks:
                model = model._planned(side, caps[side])
        return replaced(self, _layouts=layouts), model

    def _for_any_strikes(self, *, amortises: bool) -> Self:
        """One tranche, laid out to share its program with all that recoveries can, or cannot, partly reach."""
        both = _Layout((0, 1), (2, 3), False)
        return replaced(self, _layouts=(both, both if amortises else _Layout((), (_WHOLE, _WHOLE), False)))

    def _written_down(self, model: AbstractPortfolioModel, sampler: Sampler) -> tuple[Array, Array]:
        """Expected shares of each tranche lost, and paid off by recoveries, at the sampled times."""
        strikes, n = jnp.append(self.attach, self.detach), self.attach.size
        loss = _capped(model, sampler, strikes, "loss", self._layouts[0])
        recovered = _capped(model, sampler, 1 - strikes, "recovery", self._layouts[1])

        def share(amount: Array) -> Array:
            amount = amount / jnp.broadcast_to((strikes[n:] - strikes[:n])[:, None], amount.shape)
            return amount.reshape(*amount.shape[:-2], *self.attach.shape, -1)

        return share(loss[..., n:, :] - loss[..., :n, :]), share(recovered[..., :n, :] - recovered[..., n:, :])

    def _legs_from(self, lost: Array, recovered: Array, sampler: Sampler, discount: AbstractDiscount) -> Legs:
        terms = (sampler.schedule, self.convention, discount, for_own_contract)
        gone = jnp.add(*jnp.broadcast_arrays(lost, recovered))
        protection, annuity = protection_leg(sampler.flows(lost), *terms), premium_leg(sampler.flows(gone), *terms)
        left = 1 - gone[..., 0]
        # Rounding must not leave a sliver of a wiped-out tranche to divide by.
        alive = ~(left < 1e3 * epsilon())
        return settled_legs(self.schedule, discount, protection * alive, annuity * alive, left * alive)

    def _cut_at_kinks(self, model: AbstractPortfolioModel) -> Schedule:
        schedule, strikes = self.schedule, jnp.append(self.attach, self.detach)
        sides: dict[Side, Array] = {"loss": strikes, "recovery": 1 - strikes}
        for (side, caps), layout in zip(sides.items(), self._layouts, strict=True):
            if self.convention.needs_default_time and (layout is None or layout.picks):
                chosen = caps if layout is None else caps[np.array(layout.picks)]
                schedule = schedule.cut(model._cap_kinks(chosen, side, jnp.asarray(schedule.times[-1])))
        return schedule

    def _audited_legs(self, model: AbstractPortfolioModel, discount: AbstractDiscount) -> tuple[Legs, Any]:
        sampler = Sampler(model, self._cut_at_kinks(model), self.convention, discount)
        lost, recovered = self._written_down(model, sampler)
        fall = expected_fall(lost, sampler) if isinstance(model, BaseCorrelation) else None
        return self._legs_from(lost, recovered, sampler, discount), fall

    def legs(self, model: AbstractPortfolioModel, discount: AbstractDiscount) -> Legs:
        return self._audited_legs(model, discount)[0]

    def quote(self, model: AbstractPortfolioModel, discount: AbstractDiscount) -> Float[Array, "..."]:
        legs = self.legs(model, discount)
        coupon = jnp.broadcast_to(self.coupon, legs.protection.shape)
        return jnp.where(coupon == 0, legs.par_spread(), legs.upfront(coupon))

    def _admits(self, quotes: Float[Array, "..."]) -> Bool[Array, "..."]:
        return (quotes >= 0) | (jnp.broadcast_to(self.coupon, quotes.shape) != 0)

    @host_method
    def _warn(self, audit: Any) -> None:
        fall = None if audit is None else concrete(audit)
        if fall is not None and (fall > max(1e-6, 1e3 * epsilon())).any():
            at = first(fall == np.nanmax(fall))
            warnings.warn(
                f"the base correlation curve implies arbitrage: the expected loss of {self.label(at)} "
                f"falls over time, by {fall[at]:.4%} of its notional in all",
                ArbitrageWarning,
                stacklevel=4,
            )

    def label(self, index: tuple[int, ...]) -> str:
        lows, highs = concrete(self.attach), concrete(self.detach)
        if lows is None or highs is None:
            return super().label(index)
        own = index[len(index) - lows.ndim :]
        return f"the {tranche_label(lows[own], highs[own])} tranche"


def _spread_over(array: Any, shape: tuple[int, ...]) -> Any:
    return (jnp if is_traced(array) else np).broadcast_to(array, shape)


def standard_tranche(
    trade_date: DateLike,
    tenor: DateLike | Sequence[DateLike],
    attach: Numbers,
    detach: Numbers,
    *,
    coupon: Numbers = 0.01,
) -> Tranche:
    """A tranche on the schedule of `standard_index`."""
    return Tranche(attach, detach, standard_schedule(trade_date, tenor, "semiannual"), coupon=coupon)
