"""Pools of names: their curves, recoveries and notionals, with no model of joint default."""

import abc
from typing import Any, Literal, Self, final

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
    of_type,
    poisoned,
    whole_number,
)
from ..._core.compilation import compiled, host_method, replaced
from ..._core.errors import InputError
from ..._core.parameters import parameter
from ..._market.survival import AbstractSurvivalModel, as_survival_model, checked_times
from .loss_units import Grid, Ledger, default_resolution, find_resolution, plan_grid

Side = Literal["loss", "recovery"]
"""Which part of a defaulted name's notional is meant."""

_SIDES: tuple[Side, Side] = ("loss", "recovery")
MAX_NAMES = 100_000


class AbstractPool(eqx.Module):
    """Amounts are shares of the pool's original notional."""

    curves: eqx.AbstractVar[AbstractSurvivalModel]
    recovery: eqx.AbstractVar[Float[Array, "..."]]

    def expected_loss(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected loss by time t, past defaults included. No correlation can change it."""
        return _mean(self, checked_times(t), "loss")

    def expected_recovery(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected recovered amount by time t, past defaults included."""
        return _mean(self, checked_times(t), "recovery")

    def _probabilities(self, t: Float[Array, " n"]) -> Float[Array, "#names n"]:
        """Default probabilities; one row if the names are identical."""
        return self.curves.default_curve(t).reshape(-1, t.size)

    @abc.abstractmethod
    def _ledger(self, side: Side) -> Ledger: ...

    @abc.abstractmethod
    def _ceiling(self, side: Side) -> float | None:
        """The amount when every name has defaulted, or None if it is traced."""

    def _planned(self, side: Side, reach: float | None) -> Self:
        """The pool with its recursion sized for strikes up to `reach`."""
        return self


def check_pool(pool: object) -> None:
    of_type("pool", pool, AbstractPool, "a Pool or a LargePool")


@compiled
def _mean(pool: AbstractPool, t: Float[Array, "*times"], side: Side) -> Float[Array, "*times"]:
    ledger, p = pool._ledger(side), pool._probabilities(t.ravel())
    amounts = ledger.amounts if p.shape[0] > 1 else ledger.amounts.sum(keepdims=True)
    return (ledger.realised + amounts @ p).reshape(t.shape)


def _one_name(curve: Any) -> AbstractSurvivalModel:
    model = as_survival_model("curve", curve)
    if model.batch_shape not in ((), (1,)):
        raise InputError(
            f"curve must describe one name, but it holds {model.batch_shape}; use Pool(curves) for several"
        )
    return model


def _per_name(name: str, array: Any, size: int, *, or_shared: bool = False) -> Any:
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
    - `grid`: units that the loss of the whole pool is cut into. By default unequal losses are
      summed exactly if they share a lattice (of at most 128 units a name, or 8,192 in all), and
      otherwise on 16 units a name (at least 2,048 in all), with the mean kept. A lattice cannot be
      found from traced recoveries or notionals; give `grid` then, or build the pool outside `jit`.
    """

    curves: AbstractSurvivalModel = parameter()
    recovery: Float[Array, " *names"] = parameter(low=0.0, high=1.0, free=False)
    notionals: Float[Array, " names"] | None  # type: ignore[misc]
    defaulted: Bool[Array, " names"] | None  # type: ignore[misc]
    recovery_range: Float[Array, " 2"] | None  # type: ignore[misc]
    size: int = eqx.field(static=True)  # type: ignore[misc]
    _grids: tuple[Grid, ...] = eqx.field(static=True, repr=False)  # type: ignore[misc]

    def __init__(
        self,
        curves: AbstractSurvivalModel,
        *,
        recovery: Numbers = 0.4,
        notionals: Numbers | None = None,
        defaulted: Numbers | None = None,
        recovery_range: Numbers | None = None,
        grid: int | None = None,
    ):
        self.curves = as_survival_model("curves", curves)
        batch = self.curves.batch_shape
        if len(batch) != 1:
            raise InputError(
                f"curves must have exactly one axis of names, got {batch}; for identical names use "
                "Pool.homogeneous(curve, size), and for a batch of pools jax.vmap"
            )
        self.size = whole_number("the number of names", batch[0], at_most=MAX_NAMES)
        self.recovery = _per_name("recovery", checked_recovery(recovery), self.size, or_shared=True)
        self.notionals = None
        if notionals is not None:
            self.notionals = _per_name("notionals", checked("notionals", notionals, at_least=0), self.size)
            if (known := concrete(self.notionals)) is not None and not known.any():
                raise InputError("notionals must not all be zero")
        self.defaulted = None
        if defaulted is not None:
            mask = jnp.asarray(defaulted) if is_traced(defaulted) else np.array(defaulted)
            if mask.dtype != bool:
                raise InputError("defaulted must be true or false for each name, not a list of positions")
            self.defaulted = _per_name("defaulted", mask, self.size)
        self.recovery_range = _checked_range(recovery_range, self.recovery, self.defaulted)
        resolution = None if grid is None else whole_number("grid", grid)
        self._grids = tuple(_grid(self, side, resolution) for side in _SIDES)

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
        pool = replaced(
            object.__new__(cls),
            curves=_one_name(curve),
            recovery=mean,
            size=whole_number("size", size, at_most=MAX_NAMES),
            notionals=None,
            defaulted=None,
            recovery_range=_checked_range(recovery_range, mean, None),
        )
        return replaced(pool, _grids=tuple(_grid(pool, side, None) for side in _SIDES))

    @property
    def weights(self) -> Float[Array, " names"]:
        """Each name's share of the original notional."""
        return jnp.asarray(_weights(self.notionals, self.size))

    @property
    def factor(self) -> Float[Array, ""]:
        """The index factor: the share of the original notional that has not defaulted."""
        return jnp.sum(self.weights * self._live)

    @property
    def _live(self) -> Bool[Array, " names"]:
        return jnp.ones(self.size, bool) if self.defaulted is None else ~jnp.asarray(self.defaulted)

    def _ledger(self, side: Side) -> Ledger:
        amounts, live = _amounts(self.recovery, self.weights, side), self._live
        ledger = Ledger(amounts * live, live, jnp.sum(amounts * ~live), self._grids[_SIDES.index(side)])
        if self.recovery_range is None:
            return ledger
        low, high = self.recovery_range
        outcomes = _amounts(self.recovery_range[None, ::-1], (self.weights * live)[:, None], side)
        return replaced(ledger, outcomes=outcomes, severe=jnp.atleast_1d((high - self.recovery) / (high - low)))

    @host_method
    def _ceiling(self, side: Side) -> float | None:
        amounts = _known_amounts(self, side)
        return None if amounts is None else float(amounts.max(axis=1).sum())

    @host_method
    def _planned(self, side: Side, reach: float | None) -> Self:
        amounts, gone = _known_amounts(self, side), concrete(False if self.defaulted is None else self.defaulted)
        if amounts is None or gone is None:
            return self
        fixed_amounts = not is_traced((_rates(self), self.notionals))
        grids, at = list(self._grids), _SIDES.index(side)
        grids[at] = plan_grid(grids[at], (amounts * ~gone.reshape(-1, 1)).ravel(), reach, fixed_amounts=fixed_amounts)
        return replaced(self, _grids=tuple(grids))

    def _with_moving_amounts(self) -> Self:
        """A planned pool made differentiable in each name's recovery and notional."""
        return replaced(self, _grids=tuple(grid._replace(kind="tracked") for grid in self._grids))

    def _for_one_tangent(self) -> Self:
        """A planned pool whose recursion is differentiated in the way that suits a single forward tangent."""
        return replaced(self, _grids=tuple(grid._replace(derivative="replay") for grid in self._grids))

    def _with_moving_recoveries(self) -> Self:
        """A planned pool made differentiable in a common shift of its live names' recoveries."""
        if self.recovery_range is not None:
            return replaced(self, recovery=jnp.broadcast_to(self.recovery, self.curves.batch_shape or ()))
        known = concrete(self.recovery)
        uniform = known is not None and np.ptp(known) == 0
        grids = tuple(
            grid if grid.kind == "equal" and uniform else grid._replace(kind="tracked") for grid in self._grids
        )
        return replaced(self, recovery=jnp.broadcast_to(self.recovery, (self.size,)), _grids=grids)


def _weights(notionals: Any, size: int) -> Any:
    return np.full(size, 1 / size) if notionals is None else notionals / notionals.sum()


def _amounts(recovery: Any, weights: Any, side: Side) -> Any:
    return weights * (1 - recovery if side == "loss" else recovery)


def _checked_range(bounds: Numbers | None, recovery: Array, defaulted: Array | None) -> Float[Array, " 2"] | None:
    if bounds is None:
        return None
    pair = checked("recovery_range", bounds, at_least=0, at_most=1, hint="write 80% as 0.8")
    if pair.shape != (2,):
        raise InputError(f"recovery_range must be a pair (low, high), got shape {pair.shape}")
    wrong = (recovery < pair[0]) | (recovery > pair[1]) | (pair[0] >= pair[1])
    wrong = wrong if defaulted is None else wrong & ~defaulted
    if (known := concrete(wrong)) is None:
        return poisoned(pair, ~wrong.any())
    if known.any():
        mean = np.broadcast_to(np.asarray(concrete(recovery)), known.shape)[first(known)]
        raise InputError(f"recovery_range must rise and hold every mean recovery, but {mean:g} is not inside {bounds}")
    return pair


def _rates(pool: Pool) -> Array:
    """The recoveries that set the amounts of new defaults."""
    return pool.recovery if pool.recovery_range is None else pool.recovery_range


def _known_amounts(pool: Pool, side: Side) -> Float[np.ndarray, "names outcomes"] | None:
    """What each name's default may add, or None if that is traced."""
    rates, sizes = concrete(_rates(pool)), np.ones(pool.size) if pool.notionals is None else concrete(pool.notionals)
    if rates is None or sizes is None:
        return None
    rates = rates.reshape(-1, 1) if pool.recovery_range is None else rates[None]
    return _amounts(rates.astype(float), _weights(sizes.astype(float), pool.size)[:, None], side)


def _grid(pool: Pool, side: Side, resolution: int | None) -> Grid:
    if pool.recovery.ndim == 0 and pool.notionals is None and pool.recovery_range is None:
        return Grid("equal", pool.size)
    if resolution is None:
        amounts, gone = _known_amounts(pool, side), concrete(False if pool.defaulted is None else pool.defaulted)
        if amounts is None or gone is None:
            return Grid("tracked", default_resolution(pool.size))
        resolution = find_resolution((amounts * ~gone.reshape(-1, 1)).ravel())
    return Grid("tracked", resolution)


@final
class LargePool(AbstractPool):
    """Infinitely many small names on one curve: given the common factor, the loss is certain."""

    curves: AbstractSurvivalModel = parameter()
    recovery: Float[Array, ""] = parameter(low=0.0, high=1.0, free=False)

    def __init__(self, curve: AbstractSurvivalModel, *, recovery: Float[ArrayLike, ""] = 0.4):
        self.curves = _one_name(curve)
        self.recovery = checked_recovery(recovery, max_ndim=0)

    def _ledger(self, side: Side) -> Ledger:
        return Ledger(_amounts(self.recovery, jnp.ones(1), side), jnp.ones(1, bool), jnp.zeros(()), Grid("equal", 1))

    def _ceiling(self, side: Side) -> float | None:
        rate = concrete(self.recovery)
        return None if rate is None else float(_amounts(rate, 1.0, side))
