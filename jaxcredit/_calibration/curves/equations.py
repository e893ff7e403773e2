"""The equations of a bootstrap and their Jacobian, with everything that no hazard changes done once."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._instruments.flows import Flows, premium_leg, protection_leg
from ..._instruments.swaps.cds import AbstractSwap
from ..._market.convention import Convention
from ..._market.discount import AbstractDiscount
from ..._market.piecewise import time_spent
from ..._market.schedule import Schedule
from ..._numerics.special.elementary import decay_moments

Table = Float[Array, "tenors names"]


class LegWeights(eqx.Module):
    """The value of 1 paid on default and the annuity, on hazards that are constant between `pillars`.

    Both legs are linear in three amounts on each piece of the schedule, whose weights are kept here.
    Names lie on the last axis, which is the one that vectorises.
    """

    protection: Float[Array, "contracts pieces"]
    premium: Float[Array, "contracts 3 pieces"]
    spent: Float[Array, "tenors pieces+1"]
    decay: Float[Array, "pieces 1"]
    layout: str = eqx.field(static=True)

    def __init__(
        self, grid: Schedule, convention: Convention, discount: AbstractDiscount, pillars: Float[Array, " tenors"]
    ):
        """Where the time of default matters, the grid must be cut at the pillars of both curves."""
        times = jnp.asarray(grid.times)
        exponent, widths = discount.integrated_rate(times), jnp.diff(times)[None, None]
        self.layout = "continuous" if convention.frequency is None else convention.protection
        # Flows that are 1 in one amount and 0 in the others make the legs return their weights.
        survived, second, third = np.eye(3)[:, :, None, None]
        opening = jnp.exp(-exponent[:-1])[None, None]
        flows = Flows(1 - survived, second, second * opening, third * opening * widths, third * opening * widths)
        terms = (flows, grid, convention, discount, lambda amounts, weights: amounts * weights[None])
        self.protection, self.premium = protection_leg(*terms)[1], premium_leg(*terms).swapaxes(0, 1)
        self.spent, self.decay = time_spent(jnp.asarray(pillars), times), jnp.diff(exponent)[:, None]

    def _amounts(self, hazards: Table, extra: Float[Array, ""]) -> Float[Array, "3 pieces names"]:
        """`extra` is 0. A slope in it is that in each piece's own rise of the integrated hazard."""
        integrated = self.spent.T @ hazards
        survival, rise = jnp.exp(-integrated), jnp.diff(integrated, axis=0) + extra
        opening, survived = survival[:-1], survival[1:] * jnp.exp(-extra)
        if self.layout == "period_end":
            return jnp.stack([survived, opening - survived, survived])
        mean, first_moment = decay_moments(rise + self.decay, opening, survived * jnp.exp(-self.decay))
        return jnp.stack([survived, rise * mean, mean if self.layout == "continuous" else rise * first_moment])

    def _summed(self, amounts: Array, scales: Float[Array, "m pieces"]) -> Float[Array, "2 m contracts names"]:
        """Both legs, once for each way to scale the pieces."""
        protection = (scales[:, None] * self.protection[None]) @ amounts[1]
        return jnp.stack([protection, jnp.tensordot(scales[:, None, None] * self.premium[None], amounts, 2)])

    def legs(self, hazards: Table) -> Float[Array, "2 contracts names"]:
        return self._summed(self._amounts(hazards, jnp.zeros(())), jnp.ones_like(self.decay.T))[:, 0]

    def linearised(
        self, hazards: Table
    ) -> tuple[Float[Array, "2 contracts names"], Float[Array, "2 tenors contracts names"]]:
        """The legs, and their slopes in each hazard.

        A hazard scales the amounts of all later pieces and changes those of its own, so one tangent serves all tenors.
        """
        amounts, own = jax.jvp(lambda extra: self._amounts(hazards, extra), (jnp.zeros(()),), (jnp.ones(()),))
        sums = self._summed(amounts, jnp.pad(self.spent[:, :-1], ((1, 0), (0, 0)), constant_values=1.0))
        return sums[:, 0], self._summed(own, jnp.diff(self.spent)) - sums[:, 1:]


class Equations(eqx.Module):
    """Model less quoted upfront, which rises with a tenor's own hazard and ignores later ones."""

    weights: LegWeights
    losses: Table
    coupons: Table
    targets: Table
    quoted: Bool[Array, "tenors names"] | None

    def __init__(
        self,
        cds: AbstractSwap,
        discount: AbstractDiscount,
        losses: Table,
        coupons: Table,
        upfronts: Table,
        quoted: Array | None,
    ):
        grid = cds.schedule.cut(discount.kink_times() if cds.convention.needs_default_time else jnp.zeros(0))
        self.weights, settlement = (
            LegWeights(grid, cds.convention, discount, grid.maturity),
            discount.factor(grid.settlement),
        )
        self.losses, self.coupons, self.quoted = losses / settlement, coupons / settlement, quoted
        self.targets = upfronts - coupons * grid.accrued[:, None]

    def _sources(self) -> Int[Array, "tenors names"]:
        """An interval that ends at a missing tenor takes the hazard of the next quote, or else the last."""
        assert self.quoted is not None
        positions = jnp.arange(len(self.quoted))[:, None]
        last = jnp.max(positions * self.quoted, axis=0, keepdims=True)
        return jax.lax.cummin(jnp.where(self.quoted, positions, last), axis=0, reverse=True)

    def hazards(self, unknowns: Table) -> Table:
        return unknowns if self.quoted is None else jnp.take_along_axis(unknowns, self._sources(), axis=0, mode="clip")

    def _errors(self, legs: Float[Array, "2 tenors names"], unknowns: Table) -> Table:
        errors = self.losses * legs[0] - self.coupons * legs[1] - self.targets
        return errors if self.quoted is None else jnp.where(self.quoted, errors, unknowns)

    def errors(self, unknowns: Table) -> Table:
        return self._errors(self.weights.legs(self.hazards(unknowns)), unknowns)

    def linearised(self, unknowns: Table) -> tuple[Table, Float[Array, "tenors tenors names"]]:
        """The errors, and in entry [j, k] the slope of equation k in unknown j."""
        legs, (protection, premium) = self.weights.linearised(self.hazards(unknowns))
        slopes = self.losses[None] * protection - self.coupons[None] * premium
        if self.quoted is not None:
            feeds = self._sources()[None] == np.arange(len(unknowns))[:, None, None]
            slopes = (feeds[:, :, None] * slopes[None]).sum(axis=1)
            slopes = jnp.where(self.quoted[None], slopes, np.eye(len(unknowns))[..., None])
        return self._errors(legs, unknowns), slopes
