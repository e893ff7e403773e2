"""A pool of several large homogeneous groups."""

from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, checked_recovery, concrete
from ..._core.errors import InputError
from ..._core.parameters import parameter
from ..._market.survival import AbstractSurvivalModel, as_survival_model
from .loss_units import Grid, Ledger
from .pool import AbstractPool, Side, _amounts, _per_name


@final
class GroupedPool(AbstractPool):
    """Groups of infinitely many small names, for `TimeChanged`. `curves` has one leading axis of groups.

    `notionals` are the groups' relative sizes (default equal). `recovery` is one rate, or one for each group.
    """

    curves: AbstractSurvivalModel = parameter()
    recovery: Float[Array, " *groups"] = parameter(low=0.0, high=1.0, free=False)
    notionals: Float[Array, " groups"]  # type: ignore[misc]

    def __init__(self, curves: AbstractSurvivalModel, *, recovery: Numbers = 0.4, notionals: Numbers | None = None):
        self.curves = as_survival_model("curves", curves)
        if len(batch := self.curves.batch_shape) != 1 or not batch[0]:
            raise InputError(f"curves must have exactly one axis of groups, got {batch}; for one group use LargePool")
        self.recovery = _per_name("recovery", checked_recovery(recovery), batch[0], or_shared=True)
        sizes = checked("notionals", [1.0] * batch[0] if notionals is None else notionals, at_least=0)
        self.notionals = _per_name("notionals", sizes, batch[0])
        if concrete(sizes.sum()) == 0:
            raise InputError("notionals must not all be zero")

    def _shares(self, side: Side) -> Float[Array, " groups"]:
        return _amounts(self.recovery, self.notionals / self.notionals.sum(), side)

    def _ledger(self, side: Side) -> Ledger:
        groups = self.notionals.size
        return Ledger(jnp.asarray(self._shares(side)), jnp.ones(groups, bool), jnp.zeros(()), Grid("equal", groups))

    def _ceiling(self, side: Side) -> float | None:
        total = concrete(self._shares(side).sum())
        return None if total is None else float(total)
