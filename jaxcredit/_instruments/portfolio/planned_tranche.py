"""Tranches with a plan: the static sizes that pricing them on one pool takes."""

import warnings
from typing import Any, Self, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.checks import concrete, first, is_traced, nan_where_invalid
from ..._core.errors import ArbitrageWarning
from ..._core.parameters import bounded
from ..._core.precision import epsilon
from ..._core.trees import replaced
from ..._market.convention import Convention
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule
from ..._models.loss.amounts import SIDES, Side
from ..._models.loss.planning import Variation
from ..._models.pools.engine import Engine, LossPlan
from ..._models.pools.model import AbstractPortfolioModel, engine_of
from ..instrument import AbstractScheduled, Audit, Legs, audited_legs, narrowed
from .loss_dates import Sampler
from .strikes import Layout, capped_samples, known_layout, traced_layout
from .write_down import WriteDown, layer, tranche_legs

_ROLE = "the model of a tranche"


def tranche_label(attach: float, detach: float) -> str:
    return f"{100 * attach:g}-{100 * detach:g}%"


class AbstractTranche(AbstractScheduled):
    """The terms of a list of tranches."""

    attach: Float[Array, "*tranches"] = bounded(low=0.0, high=1.0)
    detach: Float[Array, "*tranches"] = bounded(low=0.0, high=1.0)
    coupon: Float[Array, "*tranches"] = bounded(low=0.0)
    convention: Convention
    schedule: Schedule = eqx.field(repr=False)

    def quote(self, model: AbstractPortfolioModel, discount: AbstractDiscount) -> Float[Array, "..."]:
        """The clean upfront where the coupon is not zero, and otherwise the par spread."""
        legs = self.legs(model, discount)
        coupon = jnp.broadcast_to(self.coupon, legs.protection.shape)
        return jnp.where(coupon == 0, legs.par_spread(), legs.upfront(coupon))

    def admits(self, quotes: Float[Array, "..."]) -> Bool[Array, "..."]:
        """An upfront may have either sign, and a par spread is at least 0."""
        return (quotes >= 0) | (jnp.broadcast_to(self.coupon, quotes.shape) != 0)

    def label(self, index: tuple[int, ...]) -> str:
        lows, highs = concrete(self.attach), concrete(self.detach)
        if lows is None or highs is None:
            return f"Tranche {list(index)}" if index else "Tranche"
        own = index[len(index) - lows.ndim :]
        return f"the {tranche_label(lows[own], highs[own])} tranche"


def warn_of_arbitrage(tranches: AbstractTranche, falls: Float[Array, "..."]) -> None:
    """In a plain call, warn if a tranche's expected loss falls over time."""
    fall = concrete(falls)
    if fall is not None and (fall > max(1e-6, 1e3 * epsilon())).any():
        at = first(fall == np.nanmax(fall))
        warnings.warn(
            f"the base correlation curve implies arbitrage: the expected loss of {tranches.label(at)} "
            f"falls over time, by {fall[at]:.4%} of its notional in all",
            ArbitrageWarning,
            stacklevel=5,
        )


class _Falls(Audit):
    falls: Float[Array, "..."]

    def warn(self, instrument: AbstractTranche) -> None:
        warn_of_arbitrage(instrument, self.falls)


@final
class PlannedTranche(AbstractTranche):
    """What `Tranche.bind` returns. On a model or with strikes that the plan does not fit, the legs are NaN."""

    plan: LossPlan = eqx.field(static=True)
    loss_layout: Layout = eqx.field(static=True)
    recovery_layout: Layout = eqx.field(static=True)

    def bind(self, model: Any) -> tuple[Self, AbstractPortfolioModel]:
        return self, engine_of(model, role=_ROLE).model

    def for_one_tangent(self) -> "PlannedTranche":
        """The same, differentiated in the way that is cheapest for a single forward tangent."""
        loss, recovery = (method and method.differentiated_by("replay") for method in self.plan[:2])
        return replaced(self, plan=self.plan._replace(loss=loss, recovery=recovery))

    def for_these_values(self, model: AbstractPortfolioModel) -> "PlannedTranche":
        return replaced(self, plan=engine_of(model, self.plan).for_these_values())

    def legs(self, model: AbstractPortfolioModel, discount: AbstractDiscount) -> Legs:
        return self.audited(model, discount)[0]

    def audited(self, model: AbstractPortfolioModel, discount: AbstractDiscount) -> tuple[Legs, Audit | None]:
        """The legs, and the evidence of arbitrage if the model can imply any."""
        return self.audited_by(engine_of(model, self.plan), discount)

    def sampler(self, engine: Engine, discount: AbstractDiscount) -> Sampler:
        return Sampler(engine, self._cut_at_kinks(engine), self.convention, discount)

    def audited_by(self, engine: Engine, discount: AbstractDiscount) -> tuple[Legs, Audit | None]:
        sampler = self.sampler(engine, discount)
        expected = WriteDown(*(self._expected_share(engine, sampler, side) for side in SIDES))
        fall = None if engine.is_joint_law else _Falls(sampler.fall(expected.lost))
        return tranche_legs(self, expected, sampler, discount), fall

    def _caps(self, side: Side) -> tuple[Float[Array, " k"], Layout]:
        """The lower levels of all the tranches, and then the upper ones."""
        layout = self.loss_layout if side == "loss" else self.recovery_layout
        return jnp.append(*layer(self.attach, self.detach, side)), layout

    def _expected_share(self, engine: Engine, sampler: Sampler, side: Side) -> Float[Array, "... samples"]:
        caps, layout = self._caps(side)
        below, above = jnp.split(capped_samples(engine, sampler, caps, side, layout), 2, axis=-2)
        widths = jnp.ravel(nan_where_invalid(self.detach - self.attach, self.detach > self.attach))
        share = (above - below) / jnp.broadcast_to(widths[:, None], above.shape)
        return share.reshape(*share.shape[:-2], *self.attach.shape, -1)

    def _cut_at_kinks(self, engine: Engine) -> Schedule:
        schedule = self.schedule
        for side in SIDES:
            caps, layout = self._caps(side)
            if self.convention.needs_default_time and layout.picks:
                horizon = jnp.asarray(schedule.times[-1])
                schedule = schedule.cut(engine.cap_kinks(caps[np.array(layout.picks)], side, horizon))
        return schedule


audited_legs.register(PlannedTranche, PlannedTranche.audited)
narrowed.register(PlannedTranche, PlannedTranche.for_these_values)


def plan_tranches(
    tranches: AbstractTranche, model: AbstractPortfolioModel, variation: Variation = "fixed"
) -> PlannedTranche:
    """Size the pricing from the strikes and the pool's recoveries and notionals, as far as they are known.

    The plan holds for any curves, correlations and rates. `variation` says how the amounts may differ.
    """
    engine = engine_of(model, role=_ROLE)
    layouts: list[Layout] = []
    strikes: dict[Side, np.ndarray | None] = {}
    for side in SIDES:
        if is_traced((tranches.attach, tranches.detach)):
            caps, layout = np.full(tranches.attach.size, np.nan), traced_layout(2 * tranches.attach.size)
        else:
            caps = np.append(*layer(np.asarray(tranches.attach, float), np.asarray(tranches.detach, float), side))
            layout = known_layout(caps, None if variation == "any" else engine.ceiling(side))
        layouts.append(layout)
        if layout.picks or side == "loss":
            strikes[side] = caps
    return PlannedTranche(
        attach=tranches.attach,
        detach=tranches.detach,
        coupon=tranches.coupon,
        convention=tranches.convention,
        schedule=tranches.schedule,
        plan=engine.planned(strikes, variation),
        loss_layout=layouts[0],
        recovery_layout=layouts[1],
    )
