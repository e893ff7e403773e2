"""The equations of a bootstrap and their Jacobian, with everything that no hazard changes done once."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._instruments.cds import AbstractSwap
from .._instruments.flows import Flows, premium_leg, protection_leg
from .._market.discount import AbstractDiscount
from .._market.piecewise import time_spent
from .._numerics.smooth import decay_moments

Table = Float[Array, "tenors names"]


class Equations(eqx.Module):
    """Model less quoted upfront, which rises with a tenor's own hazard and ignores later ones.

    Both legs are linear in three amounts on each piece of the schedule, whose weights are kept here.
    Names lie on the last axis, which is the one that vectorises.
    """

    protection: Float[Array, "tenors 3 pieces"]
    premium: Float[Array, "tenors 3 pieces"]
    spent: Float[Array, "tenors pieces+1"]
    decay: Float[Array, "pieces 1"]
    losses: Table
    coupons: Table
    targets: Table
    quoted: Bool[Array, "tenors names"] | None
    layout: str = eqx.field(static=True)

    def __init__(
        self,
        cds: AbstractSwap,
        discount: AbstractDiscount,
        losses: Table,
        coupons: Table,
        upfronts: Table,
        quoted: Array | None,
    ):
        convention = cds.convention
        grid = cds._schedule.cut(discount._kinks() if convention._needs_default_time else jnp.zeros(0))
        times, settlement = jnp.asarray(grid.times), discount.factor(grid.settlement)
        exponent, widths = discount._exponent(times), jnp.diff(times)[None, None]
        self.layout = "continuous" if convention.frequency is None else convention.protection
        # Flows that are 1 in one amount and 0 in the others make the legs return their weights.
        survived, second, third = np.eye(3)[:, :, None, None]
        opening = jnp.exp(-exponent[:-1])[None, None]
        flows = Flows(1 - survived, second, second * opening, third * opening * widths, third * opening * widths)
        terms = (flows, grid, convention, discount, lambda amounts, weights: amounts * weights[None])
        self.protection, self.premium = (
            leg(*terms).swapaxes(0, 1) / settlement for leg in (protection_leg, premium_leg)
        )
        self.spent, self.decay = time_spent(jnp.asarray(grid.maturity), times), jnp.diff(exponent)[:, None]
        self.losses, self.coupons, self.quoted = losses, coupons, quoted
        self.targets = upfronts - coupons * grid.accrued[:, None]

    def _sources(self) -> Int[Array, "tenors names"]:
        """An interval that ends at a missing tenor takes the hazard of the next quote, or else the last."""
        assert self.quoted is not None
        positions = jnp.arange(len(self.quoted))[:, None]
        last = jnp.max(positions * self.quoted, axis=0, keepdims=True)
        return jax.lax.cummin(jnp.where(self.quoted, positions, last), axis=0, reverse=True)

    def hazards(self, unknowns: Table) -> Table:
        return unknowns if self.quoted is None else jnp.take_along_axis(unknowns, self._sources(), axis=0, mode="clip")

    def _amounts(self, unknowns: Table, extra: Float[Array, ""]) -> Float[Array, "3 pieces names"]:
        """`extra` is 0. A slope in it is that in each piece's own rise of the integrated hazard."""
        integrated = self.spent.T @ self.hazards(unknowns)
        survival, rise = jnp.exp(-integrated), jnp.diff(integrated, axis=0) + extra
        opening, survived = survival[:-1], survival[1:] * jnp.exp(-extra)
        if self.layout == "period_end":
            return jnp.stack([survived, opening - survived, survived])
        mean, first_moment = decay_moments(rise + self.decay, opening, survived * jnp.exp(-self.decay))
        return jnp.stack([survived, rise * mean, mean if self.layout == "continuous" else rise * first_moment])

    def _upfronts(
        self, amounts: Float[Array, "3 pieces names"], scales: Float[Array, "m pieces"]
    ) -> Float[Array, "m tenors names"]:
        """The upfronts, once for each way to scale the pieces."""
        protection = (scales[:, None] * self.protection[None, :, 1]) @ amounts[1]
        premium = jnp.tensordot(scales[:, None, None] * self.premium[None], amounts, 2)
        return self.losses[None] * protection - self.coupons[None] * premium

    def _masked(self, errors: Table, unknowns: Table) -> Table:
        return errors if self.quoted is None else jnp.where(self.quoted, errors, unknowns)

    def errors(self, unknowns: Table) -> Table:
        upfronts = self._upfronts(self._amounts(unknowns, jnp.zeros(())), jnp.ones_like(self.decay.T))
        return self._masked(upfronts[0] - self.targets, unknowns)

    def linearised(self, unknowns: Table) -> tuple[Table, Float[Array, "tenors tenors names"]]:
        """The errors, and in entry [j, k] the slope of equation k in unknown j.

        A hazard scales the amounts of all later pieces and changes those of its own, so one tangent serves all tenors.
        """
        amounts, own = jax.jvp(lambda extra: self._amounts(unknowns, extra), (jnp.zeros(()),), (jnp.ones(()),))
        sums = self._upfronts(amounts, jnp.pad(self.spent[:, :-1], ((1, 0), (0, 0)), constant_values=1.0))
        slopes = self._upfronts(own, jnp.diff(self.spent)) - sums[1:]
        if self.quoted is not None:
            feeds = self._sources()[None] == np.arange(len(unknowns))[:, None, None]
            slopes = jnp.einsum("jmn,mkn->jkn", feeds.astype(slopes.dtype), slopes)
            slopes = jnp.where(self.quoted[None], slopes, np.eye(len(unknowns))[..., None])
        return self._masked(sums[0] - self.targets, unknowns), slopes
