"""The laws of the names' own jumps: one for all, or one for each name."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from .._core.errors import InputError
from .jumps import Jumps, ShotSizes, check_jumps, shot_sizes
from .mixed_parts import MixedParts

OwnJumps = Jumps | tuple[Jumps, ...]
_SMALL_RATE = 1e-3  # at which the transform's slope is taken for the mean


def checked_own_jumps(jumps: Jumps | Sequence[Jumps] | None, names: int) -> OwnJumps | None:
    if jumps is None:
        return None
    if not isinstance(jumps, Sequence) or isinstance(jumps, str):
        check_jumps(jumps)
        return jumps
    if len(jumps) != names:
        raise InputError(f"jumps needs one law, or one for each of the {names} names; got {len(jumps)}")
    for law in jumps:
        check_jumps(law)
    return tuple(jumps)


class OwnSizes:
    """The law of each name's jump X."""

    def __init__(self, jumps: OwnJumps, names: int):
        self.jumps, self.names = jumps, names

    def _each(self, function: Callable[[ShotSizes, Array], Array], rows: Array) -> Array:
        if isinstance(self.jumps, tuple):
            return MixedParts(self.jumps).each(lambda law, row: function(shot_sizes(law), row), rows)
        sizes = shot_sizes(self.jumps)
        return jax.vmap(lambda row: function(sizes, row))(rows)

    def complement(self, theta: Float[Array, "names *shape"]) -> Float[Array, "names *shape"]:
        """1 - E exp(-theta X)."""
        return self._each(lambda sizes, row: sizes.complement(row).real, theta)

    def complement_of(self, name: Int[Array, ""], theta: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The same for one name."""
        if not isinstance(self.jumps, tuple):
            return shot_sizes(self.jumps).complement(theta).real
        parts = MixedParts(self.jumps)
        return parts.picked(name[None], lambda law, row: shot_sizes(law).complement(row).real, theta[None])[0]

    def usual(self) -> Float[Array, " names"]:
        """About the mean, for grading a rule. It is finite under a law that has no mean."""
        return jax.lax.stop_gradient(self.complement(jnp.full(self.names, _SMALL_RATE)) / _SMALL_RATE)

    def draws(self, key: PRNGKeyArray, paths: int) -> Float[Array, "paths names"]:
        if isinstance(self.jumps, tuple):
            return self._each(lambda sizes, own: sizes.draws(own, paths), jax.random.split(key, self.names)).T
        if (stages := shot_sizes(self.jumps).stages) is not None and stages.n == 1:
            return jax.random.exponential(key, (paths, self.names)) / stages.rate
        return shot_sizes(self.jumps).draws(key, paths * self.names).reshape(paths, self.names)
