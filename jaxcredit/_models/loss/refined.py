"""The recursion for a few names whose amounts share no lattice. Their law has too many lumps for the inversion.

A tracked recursion errs only where one state holds losses on both sides of a strike. So its grid is made fine, and
where the amounts lie near a lattice, the states are spent on the narrow clusters of losses and not on the gaps.
"""

import dataclasses
import math
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import nan_where_invalid
from ..._core.precision import epsilon
from .amounts import WIDEST, Amounts, reachable
from .loss_units import default_resolution, rounding
from .methods import Events, Steps, Strikes, Tracked, Weights

_USUAL_FINENESS = 4  # times the default grid, for tranches of the usual widths
_THIN_FINENESS = 12  # the error falls with the square of this, and grows as the tranche narrows


@dataclasses.dataclass(frozen=True)
class Refined(Tracked):
    """`resolution` is a multiple of the default grid, and is rounded down to a multiple of the amounts' lattice."""

    @classmethod
    def sized(cls, events: int, width: float, share: float = 1.0) -> "Refined":
        """For strikes up to a `share` of all amounts together, and the rounding of each."""
        resolution = default_resolution(events) * (_USUAL_FINENESS if width >= WIDEST / 2 else _THIN_FINENESS)
        # Rounded up, so that a small change of strike or recovery reuses the compiled program.
        sixteenths = min(math.ceil(16 * (share + events / resolution)), 16)
        return cls(resolution, math.ceil(resolution * sixteenths / 16) + 1)

    def capped(self, amounts: Amounts, p: Events, weights: Weights, strikes: Strikes, widths: Strikes) -> Strikes:
        # A loss may be filed this far above its size, and must not be cut off if it is below the strike.
        lift = jnp.maximum(-cast(Array, self._steps(amounts).excess), 0.0).sum()
        enough = (strikes / self.unit(amounts) + lift <= self.states) | (self.states > self.resolution)
        values = super().capped(amounts, p, weights, strikes, widths)
        return nan_where_invalid(values, enough | ~reachable(strikes, amounts.most))

    def _lattice(self, amounts: Amounts) -> Float[Array, ""]:
        """The resolution of a lattice that the amounts lie on, or else of the one that magnifies them most."""
        sizes = jax.lax.stop_gradient(amounts.possible).ravel()
        candidates = np.arange(1.0, default_resolution(sizes.size) + 1)
        units = candidates[:, None] * (sizes / jnp.maximum(sizes.sum(), epsilon()))[None]
        misfits = jnp.abs(units - jnp.round(units)).sum(axis=1)
        room = 1 - (sizes.size + 1) * candidates / self.resolution
        merit = jnp.where(misfits <= sizes.size * rounding(self.resolution), jnp.inf, room / misfits)
        return jnp.argmax(merit) + 1.0

    def _units(self, amounts: Amounts) -> Array:
        lattice = self._lattice(amounts)
        return lattice * jnp.floor(self.resolution / lattice)

    def _steps(self, amounts: Amounts) -> Steps:
        """Each amount's distance from the lattice is magnified until the clusters of their sums would touch.

        The excess makes up the difference, so the mean loss in each state is still the true one.
        """
        sizes = amounts.possible / self.unit(amounts)
        step = jnp.floor(self.resolution / self._lattice(amounts))
        known = jax.lax.stop_gradient(sizes)
        on_lattice = step * jnp.round(known / step)
        misfits = known - on_lattice
        # Rounding moves each amount by up to half a unit.
        room = step - sizes.size - 1
        magnified = jnp.maximum(room / (jnp.abs(misfits).sum() + epsilon() ** 0.5), 1.0)
        units = jnp.maximum(on_lattice + jnp.round(magnified * misfits), 0.0)
        return Steps(units.astype(int), sizes - units)

    def check_size(self, names: int, scenarios: int) -> None:
        """It is chosen only for few names, so the limits are those of the default grid."""
        Tracked(self.resolution, self.states // _THIN_FINENESS + 1).check_size(names, scenarios)
