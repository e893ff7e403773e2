"""The members of a pool, in the one form that pricing code reads whatever the kind of pool."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.checks import concrete, is_traced, nan_where_invalid
from ..._core.errors import InputError
from ..._market.survival import AbstractSurvivalModel
from ..loss.amounts import Amounts, Side, reachable
from ..loss.methods import LossMethod
from ..loss.planning import DISTRIBUTION, Preference, Problem, Variation, choose_method, may_invert


def _part(recovery: Any, side: Side) -> Any:
    return 1 - recovery if side == "loss" else recovery


@dataclasses.dataclass(frozen=True)
class Members:
    """`size` names if the pool is `finite`, and otherwise `size` groups of infinitely many small names.

    The other fields are those of `Pool`.
    """

    curves: AbstractSurvivalModel
    recovery: Float[Array, " *names"]
    size: int
    finite: bool
    notionals: Float[Array, " names"] | None = None
    defaulted: Bool[Array, " names"] | None = None
    recovery_range: Float[Array, " 2"] | None = None
    grid: int | None = None
    preference: Preference = "auto"

    @property
    def weights(self) -> Float[Array, " names"]:
        """Each member's share of the original notional."""
        shares: Any = np.full(self.size, 1 / self.size) if self.notionals is None else self.notionals
        return shares if self.notionals is None else shares / shares.sum()

    @property
    def live(self) -> Bool[Array, " names"]:
        """Which members have not defaulted."""
        mask: Any = np.ones(self.size, bool) if self.defaulted is None else ~self.defaulted
        return mask

    @property
    def alike(self) -> bool:
        """Whether every default adds the same amounts, whatever the values."""
        return np.ndim(self.recovery) == 0 and self.notionals is None and self.recovery_range is None

    @property
    def one_curve(self) -> bool:
        """Whether one curve stands for all the members."""
        return self.defaulted is None and self.curves.batch_shape in ((), (1,))

    def probabilities(self, t: Float[Array, " n"]) -> Float[Array, "#names n"]:
        """Default probabilities; one row if one curve stands for all."""
        return self.curves.default_curve(t).reshape(-1, t.size)

    def amounts(self, side: Side) -> Amounts:
        """What defaults add to the loss, or to the recovered amount. NumPy values give NumPy results."""
        weights, live = self.weights, self.live
        each = weights * _part(self.recovery, side)
        amounts = Amounts(each * live, live, (each * ~live).sum())
        if self.recovery_range is None:
            return amounts
        low, high = self.recovery_range
        outcomes = (weights * live)[:, None] * _part(self.recovery_range[None, ::-1], side)
        severe = ((high - self.recovery) / (high - low)).reshape(-1)
        # An edit can leave a mean outside the range, where no odds give it.
        possible = ((severe >= 0) & (severe <= 1)) | ~live
        return dataclasses.replace(amounts, outcomes=outcomes, severe=nan_where_invalid(severe, possible.all()))

    @functools.cached_property
    def _known(self) -> "Members | None":
        """The members with their terms as NumPy arrays, or None if any is traced."""
        terms: dict[str, Any] = {}
        for name in ("recovery", "notionals", "defaulted", "recovery_range"):
            if (value := getattr(self, name)) is not None:
                if (known := concrete(value)) is None:
                    return None
                terms[name] = known.astype(bool if name == "defaulted" else float)
        return dataclasses.replace(self, **terms)

    def known_amounts(self, side: Side) -> Amounts | None:
        """`amounts` as NumPy arrays, or None if they are traced."""
        return None if self._known is None else self._known.amounts(side)

    def ceiling(self, side: Side) -> float | None:
        """The amount when every name has defaulted, or None if it is traced."""
        amounts = self.known_amounts(side)
        return None if amounts is None else float(amounts.realised + amounts.most)

    def names(self) -> int:
        """The number of names, past defaults included."""
        if not self.finite:
            raise InputError(
                "a LargePool or a GroupedPool has no number of defaults; use Pool.homogeneous(curve, size)"
            )
        return self.size

    def live_names(self) -> int | None:
        """How many names can still default, or None if that is traced."""
        gone = concrete(False if self.defaulted is None else self.defaulted)
        names = self.names()
        return None if gone is None else names - int(gone.sum())

    def loss_method(self, side: Side, strikes: np.ndarray | None, variation: Variation = "fixed") -> LossMethod:
        """The method for these strikes, which are NaN if traced; or for a whole distribution if they are None."""
        amounts, reach = self.known_amounts(side), None
        if amounts is not None and not np.isfinite(amounts.possible).all():
            amounts = None
        strikes = np.full(DISTRIBUTION, np.nan) if strikes is None else np.ravel(strikes)
        if amounts is not None and not np.isnan(strikes).any():
            reach = float(strikes[reachable(strikes, amounts.realised + amounts.most)].max(initial=0.0))
        rates = self.recovery if self.recovery_range is None else self.recovery_range
        alike = self.alike and variation != "moving"
        if variation == "fixed" and is_traced((rates, self.notionals)):
            variation = "moving"
        return choose_method(
            Problem(self.size, amounts, alike, variation, strikes, reach, self.grid, self.preference, self.one_curve)
        )

    def fault(self) -> str | None:
        """Why adding up the losses may have given NaN."""
        if not self.finite or not may_invert(self.size, self.preference):
            return None
        return (
            "the model gives a value that is not finite. If its parameters are sound, a strike lies on a large atom of "
            'the loss, where the inversion does not converge; build the pool with method="recursion"'
        )

    def expected(self, t: Float[Array, " n"], side: Side) -> Float[Array, " n"]:
        """The expected amount by each time, past defaults included."""
        amounts, p = self.amounts(side), self.probabilities(t)
        by_curve = amounts.by_name if len(p) > 1 else amounts.by_name.sum(keepdims=True)
        return amounts.realised + jnp.asarray(by_curve) @ p
