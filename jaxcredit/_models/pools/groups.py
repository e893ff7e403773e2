"""A pool of several large homogeneous groups."""

from typing import final

from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, checked_recovery, concrete
from ..._core.errors import InputError
from ..._core.labels import check_rows
from ..._core.parameters import bounded, parameter
from ..._market.survival import AbstractSurvivalModel, as_survival_model
from .members import Members
from .pool import AbstractPool, per_name


@final
class GroupedPool(AbstractPool):
    """Groups of infinitely many small names, for `TimeChanged`. `curves` has one leading axis of groups.

    `notionals` are the groups' relative sizes (default equal). `recovery` is one rate, or one for each group.
    """

    curves: AbstractSurvivalModel = parameter()
    recovery: Float[Array, " *groups"] = parameter(low=0.0, high=1.0, free=False)
    notionals: Float[Array, " groups"] = bounded(low=0.0)  # type: ignore[misc]

    def __init__(self, curves: AbstractSurvivalModel, *, recovery: Numbers = 0.4, notionals: Numbers | None = None):
        self.curves = as_survival_model("curves", curves)
        if len(batch := self.curves.batch_shape) != 1 or not batch[0]:
            raise InputError(f"curves must have exactly one axis of groups, got {batch}; for one group use LargePool")
        check_rows(curves=curves, recovery=recovery, notionals=notionals)
        self.recovery = per_name("recovery", checked_recovery(recovery), batch[0], or_shared=True)
        sizes = checked("notionals", [1.0] * batch[0] if notionals is None else notionals, at_least=0)
        self.notionals = per_name("notionals", sizes, batch[0])
        if concrete(sizes.sum()) == 0:
            raise InputError("notionals must not all be zero")

    def _members(self) -> Members:
        return Members(self.curves, self.recovery, self.notionals.size, finite=False, notionals=self.notionals)
