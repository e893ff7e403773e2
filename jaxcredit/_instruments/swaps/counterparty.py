"""A CDS whose seller and buyer can default too."""

from collections.abc import Sequence
from typing import Any, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, of_type, one_of, whole_number
from ..._core.errors import InputError
from ..._core.parameters import bounded
from ..._core.precision import epsilon
from ..._market.convention import STANDARD, Convention
from ..._market.discount import AbstractDiscount
from ..._market.schedule import Schedule, regular_schedule
from ..._models.pools.crossings import clear_of
from ..._models.pools.model import engine_of
from ..._models.shot_noise.joint_model import AbstractJointModel
from ..._numerics.quadrature.legendre import gauss_legendre
from ..flows import at_nodes, flows_from_ends, flows_from_nodes, for_every_contract, premium_leg, refined
from ..instrument import AbstractScheduled, Legs, resolved_schedule, settled_legs
from .cds import swap_terms

_ROLES = ("reference", "seller", "buyer")


def _periods(schedule: Schedule) -> tuple[Float[np.ndarray, "2 periods"], Float[np.ndarray, "*contracts periods"]]:
    """The two ends of each distinct period, and which contracts have it."""
    closing = np.asarray(schedule.fraction) > 0
    ends, which = np.unique(np.stack([schedule.origin, schedule.payment])[:, closing], axis=1, return_inverse=True)
    owned = np.zeros((*schedule.shape, ends.shape[1]))
    owned[(*np.nonzero(closing)[:-1], which.ravel())] = 1
    return ends, owned


@final
class CounterpartyCDS(AbstractScheduled):
    """Protection on name `reference` of a joint model, paid only if name `seller` is alive to pay it.

    Names are positions in the model, from 0; `buyer=None` cannot default. Premium is paid while all
    the roles in `premium_while_alive` are alive (default: all). Under "period_end", the seller must
    survive to the end of the period, and `protection_frequency` sets those periods apart from the
    coupons'. Nothing is exchanged on close-out, except the accrued coupon if the convention has it.
    """

    convention: Convention
    coupon: Float[Array, "..."] = bounded(low=0.0)
    recovery: Float[Array, "..."] = bounded(low=0.0, high=1.0)
    reference: int = eqx.field(static=True)
    seller: int = eqx.field(static=True)
    buyer: int | None = eqx.field(static=True)
    premium_while_alive: tuple[str, ...] = eqx.field(static=True)
    schedule: Schedule = eqx.field(repr=False)
    _protected: tuple[Any, Any] | None = eqx.field(repr=False)

    def __init__(
        self,
        maturity: Numbers,
        *,
        reference: int,
        seller: int,
        buyer: int | None = None,
        coupon: Numbers = 0.0,
        recovery: Numbers = 0.4,
        convention: Convention = STANDARD,
        protection_frequency: int | None = None,
        premium_while_alive: Sequence[str] = _ROLES,
    ):
        self.schedule, self.convention = resolved_schedule(maturity, 0.0, convention), convention
        self.coupon, self.recovery = swap_terms(self.schedule, coupon, recovery)
        self.reference = whole_number("reference", reference, at_least=0)
        self.seller = whole_number("seller", seller, at_least=0)
        self.buyer = None if buyer is None else whole_number("buyer", buyer, at_least=0)
        if self.seller == self.reference:
            raise InputError(f"name {self.seller} is both seller and reference, so the protection could never be paid")
        roles = [premium_while_alive] if isinstance(premium_while_alive, str) else premium_while_alive
        of_type("premium_while_alive", roles, Sequence, "a list of roles")
        for role in roles:
            one_of("each role in premium_while_alive", role, _ROLES)
        self.premium_while_alive = tuple(role for role in _ROLES if role in roles)
        frequency = None if convention.needs_default_time else convention.frequency
        if protection_frequency is not None:
            if convention.protection != "period_end":
                raise InputError("protection_frequency needs Convention(protection='period_end')")
            frequency = whole_number("protection_frequency", protection_frequency, at_most=366)
        self._protected = None if frequency is None else _periods(regular_schedule(maturity, 0.0, frequency))

    def bind(self, model: Any) -> tuple[Self, AbstractJointModel]:
        of_type(
            "the model of a CounterpartyCDS", model, AbstractJointModel, "a Cascade, TimeChanged or CommonShotNoise"
        )
        names = engine_of(model).names()
        for role in _ROLES:
            if (name := getattr(self, role)) is not None and name >= names:
                raise InputError(f"{role} is name {name}, but the model's names run from 0 to {names - 1}")
        return self, model

    def legs(self, model: AbstractJointModel, discount: AbstractDiscount) -> Legs:
        def only(*names: int | None) -> Float[np.ndarray, "1 names"]:
            return np.array([[name in names for name in range(engine_of(model).names())]], float)

        def both(reference: Float[Array, " n"], seller: Float[Array, " n"]) -> Float[Array, " n"]:
            return model.joint_survival(reference[:, None] * only(self.reference) + seller[:, None] * only(self.seller))

        def stopped(t: Float[Array, " n"]) -> Float[Array, " n"]:
            return 1 - model.joint_survival(
                t[:, None] * only(*(getattr(self, role) for role in self.premium_while_alive))
            )

        if self.convention.needs_default_time:
            schedule = refined(self.schedule, discount, engine_of(model).kink_times())
            parties = [name for name in (self.reference, self.seller, self.buyer) if name is not None]
            crossings = engine_of(model).crossings(schedule.times, parties)
            schedule = schedule.cut(crossings)
            flows = flows_from_nodes(at_nodes(stopped, schedule, at_zero=jnp.zeros(())), schedule, discount)
        else:
            schedule = self.schedule
            flows = flows_from_ends(jnp.pad(stopped(jnp.asarray(schedule.times[1:])), (1, 0)))
        if self._protected is not None:
            (opens, closes), owned = self._protected
            before, after = both(jnp.append(opens, closes), jnp.tile(closes, 2)).reshape(2, -1)
            paid = owned @ (discount.factor(closes) * (before - after))
        else:
            nodes, weights = gauss_legendre(4)
            widths = jnp.diff(schedule.times)
            t = clear_of(crossings, schedule.times[:-1, None] + widths[:, None] * nodes[None]).ravel()
            # The seller must outlive the reference, so a simultaneous default pays nothing.
            rate = -jax.jvp(lambda early: both(early, t), (t * (1 - 1e3 * epsilon()),), (jnp.ones_like(t),))[1]
            paid = schedule.covered @ (widths * ((discount.factor(t) * rate).reshape(-1, nodes.size) @ weights))
        paid, recovery, _ = jnp.broadcast_arrays(paid, self.recovery, self.coupon)
        annuity = premium_leg(flows, schedule, self.convention, discount, for_every_contract)
        return settled_legs(self.schedule, discount, (1 - recovery) * paid, annuity)
