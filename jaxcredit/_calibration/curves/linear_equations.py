"""The equations of a bootstrap whose hazard is linear between maturities. Its legs have no closed form."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._instruments.swaps.cds import AbstractSwap, unit_legs
from ..._market.discount import AbstractDiscount
from ..._market.linear_hazard import unchecked_linear
from ..._numerics.guards import ratio
from .equations import Table


class LinearEquations(eqx.Module):
    """As `Equations`. The hazard up to a maturity depends on no later pillar, so these are triangular too."""

    cds: AbstractSwap
    discount: AbstractDiscount
    losses: Table
    coupons: Table
    upfronts: Table
    quoted: Bool[Array, "tenors names"] | None

    def hazards(self, unknowns: Table) -> Table:
        """A missing tenor lies on the line between the quoted ones beside it, or level with the only one."""
        if self.quoted is None:
            return unknowns
        count, times = len(unknowns), jnp.asarray(self.cds.maturity)
        positions = jnp.arange(count)[:, None]
        before = jax.lax.cummax(jnp.where(self.quoted, positions, -1), axis=0)
        after = jax.lax.cummin(jnp.where(self.quoted, positions, count), axis=0, reverse=True)
        before, after = jnp.where(before < 0, after, before), jnp.where(after == count, before, after)
        share = ratio(times[:, None] - times[before], times[after] - times[before], after > before)
        left, right = (jnp.take_along_axis(unknowns, side, axis=0, mode="clip") for side in (before, after))
        return left + share * (right - left)

    def errors(self, unknowns: Table) -> Table:
        schedule = self.cds.schedule
        curves = unchecked_linear(schedule.maturity, self.hazards(unknowns).T)
        default, annuity = unit_legs(curves, schedule, self.cds.convention, self.discount)
        value = (self.losses * default.T - self.coupons * annuity.T) / self.discount.factor(schedule.settlement)
        errors = value + self.coupons * schedule.accrued[:, None] - self.upfronts
        return errors if self.quoted is None else jnp.where(self.quoted, errors, unknowns)

    def linearised(self, unknowns: Table) -> tuple[Table, Float[Array, "tenors tenors names"]]:
        """The errors, and in entry [j, k] the slope of equation k in unknown j. One tangent serves all names."""

        def along(tenor: Float[Array, " tenors"]) -> tuple[Table, Table]:
            return jax.jvp(self.errors, (unknowns,), (jnp.broadcast_to(tenor[:, None], unknowns.shape),))

        return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(unknowns)))
