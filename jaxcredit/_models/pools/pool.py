"""Pools of names: their curves, recoveries and notionals, with no model of joint default."""

import abc
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._core.checks import (
    Numbers,
    checked,
    checked_recovery,
    concrete,
    first,
    is_traced,
    nan_where_invalid,
    of_type,
    one_of,
    whole_number,
)
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.jax_versions import host_method
from ..._core.labels import attached_labels, check_order, check_rows
from ..._core.parameters import bounded, parameter
from ..._core.printing import Module
from ..._core.trees import replaced
from ..._market.survival import AbstractSurvivalModel, as_survival_model, checked_times
from ..loss.amounts import Side
from ..loss.planning import Preference
from .members import Members

MAX_NAMES = 100_000


class AbstractPool(Module):
    """Amounts are shares of the pool's original notional."""

    curves: eqx.AbstractVar[AbstractSurvivalModel]
    recovery: eqx.AbstractVar[Float[Array, "..."]]

    def expected_loss(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected loss by time t, past defaults included. No correlation can change it."""
        return _mean(self, checked_times(t), "loss")

    def expected_recovery(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected recovered amount by time t, past defaults included."""
        return _mean(self, checked_times(t), "recovery")

    @abc.abstractmethod
    def _members(self) -> Members: ...


def check_pool(pool: object) -> None:
    of_type("pool", pool, AbstractPool, "a Pool or a LargePool")


def members_of(pool: AbstractPool) -> Members:
    """The members of any kind of pool. Anything else is refused."""
    check_pool(pool)
    return pool._members()


@within_domains
@compiled
def _mean(pool: AbstractPool, t: Float[Array, "*times"], side: Side) -> Float[Array, "*times"]:
    return members_of(pool).expected(t.ravel(), side).reshape(t.shape)


def _one_name(curve: Any) -> AbstractSurvivalModel:
    model = as_survival_model("curve", curve)
    if model.batch_shape not in ((), (1,)):
        raise InputError(
            f"curve must describe one name, but it holds {model.batch_shape}; use Pool(curves) for several"
        )
    return model


def per_name(name: str, array: Any, size: int, *, or_shared: bool = False) -> Any:
    if array.shape != (size,) and not (or_shared and array.shape == ()):
        raise InputError(f"{name} needs one entry for each of the {size} names, got shape {array.shape}")
    return array


@final
class Pool(AbstractPool):
    """A finite pool. `curves` is any survival model with one leading axis of names.

    - `recovery`: one rate in [0, 1), or one for each name.
    - `notionals`: relative sizes (default equal).
    - `defaulted`: true for names that have already defaulted, at their `recovery`. Their curves
      must be valid and have no effect.
    - `recovery_range`: a pair (low, high) makes recovery random, for factor models. A name recovers
      `low` if its latent variable is deep in the default region and `high` otherwise (Krekel 2008), with
      the odds that give the mean `recovery`. Curves and CDS prices stay as they are.
    - `method`: how a factor model adds up the names' losses. "recursion" is exact on a lattice. "inversion", of their
      Laplace transform, is linear in the names and good to 2e-5 of a tranche's width. "auto" takes the faster.
    - `grid`: chooses the recursion, on this many units for the loss of the whole pool. Without it the recursion is
      exact if the losses share a lattice (of at most 128 units a name, or 8,192 in all), and otherwise takes 16 units
      a name (at least 2,048 in all), with the mean kept. For traced recoveries or notionals, it finds only lattices
      that are no finer than that.
    """

    curves: AbstractSurvivalModel = parameter()
    recovery: Float[Array, " *names"] = parameter(low=0.0, high=1.0, free=False)
    notionals: Float[Array, " names"] | None = bounded(low=0.0)  # type: ignore[misc]
    defaulted: Bool[Array, " names"] | None  # type: ignore[misc]
    recovery_range: Float[Array, " 2"] | None = bounded(low=0.0, high=1.0)  # type: ignore[misc]
    size: int = eqx.field(static=True)  # type: ignore[misc]
    _grid: int | None = eqx.field(static=True, repr=False)  # type: ignore[misc]
    _method: Preference = eqx.field(static=True, repr=False)  # type: ignore[misc]

    def __init__(
        self,
        curves: AbstractSurvivalModel,
        *,
        recovery: Numbers = 0.4,
        notionals: Numbers | None = None,
        defaulted: Numbers | None = None,
        recovery_range: Numbers | None = None,
        grid: int | None = None,
        method: Preference = "auto",
    ):
        self.curves = as_survival_model("curves", curves)
        batch = self.curves.batch_shape
        if len(batch) != 1:
            raise InputError(
                f"curves must have exactly one axis of names, got {batch}; for identical names use "
                "Pool.homogeneous(curve, size), and for a batch of pools jax.vmap"
            )
        self.size = whole_number("the number of names", batch[0], at_most=MAX_NAMES)
        names = attached_labels(curves)
        check_order((names,), "the curves", recovery=recovery, notionals=notionals, defaulted=defaulted)
        check_rows(recovery=recovery, notionals=notionals, defaulted=defaulted)
        self.recovery = per_name("recovery", checked_recovery(recovery), self.size, or_shared=True)
        self.notionals = None
        if notionals is not None:
            self.notionals = per_name("notionals", checked("notionals", notionals, at_least=0), self.size)
            if (known := concrete(self.notionals)) is not None and not known.any():
                raise InputError("notionals must not all be zero")
        self.defaulted = None
        if defaulted is not None:
            mask = jnp.asarray(defaulted) if is_traced(defaulted) else np.array(defaulted)
            if mask.dtype != bool:
                raise InputError("defaulted must be true or false for each name, not a list of positions")
            self.defaulted = per_name("defaulted", mask, self.size)
        self.recovery_range = _checked_range(recovery_range, self.recovery, self.defaulted)
        self._grid = None if grid is None else whole_number("grid", grid)
        one_of("method", method, ("auto", "recursion", "inversion"))
        if method == "inversion" and grid is not None:
            raise InputError("grid is the recursion's; the inversion has none")
        self._method = method

    @classmethod
    def homogeneous(
        cls,
        curve: AbstractSurvivalModel,
        size: int,
        *,
        recovery: Float[ArrayLike, ""] = 0.4,
        recovery_range: Numbers | None = None,
    ) -> "Pool":
        """`size` names that share one curve. Their count is binomial, which is much faster."""
        mean = checked_recovery(recovery, max_ndim=0)
        return replaced(
            object.__new__(cls),
            curves=_one_name(curve),
            recovery=mean,
            size=whole_number("size", size, at_most=MAX_NAMES),
            notionals=None,
            defaulted=None,
            recovery_range=_checked_range(recovery_range, mean, None),
            _grid=None,
            _method="auto",
        )

    @property
    def weights(self) -> Float[Array, " names"]:
        """Each name's share of the original notional."""
        return jnp.asarray(self._members().weights)

    @property
    def factor(self) -> Float[Array, ""]:
        """The index factor: the share of the original notional that has not defaulted."""
        return jnp.sum(self.weights * self._members().live)

    @host_method
    def _members(self) -> Members:
        return Members(
            self.curves,
            self.recovery,
            self.size,
            finite=True,
            notionals=self.notionals,
            defaulted=self.defaulted,
            recovery_range=self.recovery_range,
            grid=self._grid,
            preference=self._method,
        )


def _checked_range(bounds: Numbers | None, recovery: Array, defaulted: Array | None) -> Float[Array, " 2"] | None:
    if bounds is None:
        return None
    pair = checked("recovery_range", bounds, at_least=0, at_most=1, hint="write 80% as 0.8")
    if pair.shape != (2,):
        raise InputError(f"recovery_range must be a pair (low, high), got shape {pair.shape}")
    wrong = (recovery < pair[0]) | (recovery > pair[1]) | (pair[0] >= pair[1])
    wrong = wrong if defaulted is None else wrong & ~defaulted
    if (known := concrete(wrong)) is None:
        return nan_where_invalid(pair, ~wrong.any())
    if known.any():
        mean = np.broadcast_to(np.asarray(concrete(recovery)), known.shape)[first(known)]
        raise InputError(f"recovery_range must rise and hold every mean recovery, but {mean:g} is not inside {bounds}")
    return pair


@final
class LargePool(AbstractPool):
    """Infinitely many small names on one curve: given the common factor, the loss is certain."""

    curves: AbstractSurvivalModel = parameter()
    recovery: Float[Array, ""] = parameter(low=0.0, high=1.0, free=False)

    def __init__(self, curve: AbstractSurvivalModel, *, recovery: Float[ArrayLike, ""] = 0.4):
        self.curves = _one_name(curve)
        self.recovery = checked_recovery(recovery, max_ndim=0)

    def _members(self) -> Members:
        return Members(self.curves, self.recovery, 1, finite=False)
