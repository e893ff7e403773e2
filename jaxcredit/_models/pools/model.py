"""The portfolio-model interface."""

import abc
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ..._core.checks import Numbers, checked, concrete
from ..._core.compilation import compiled, host_method, replaced
from ..._core.errors import InputError
from ..._market.survival import checked_times
from ..._numerics.smooth import ratio
from .loss_units import reachable
from .pool import AbstractPool, Pool, Side

_MAX_KINKS = 24


class AbstractPortfolioModel(eqx.Module):
    """A joint law of defaults. Amounts are shares of the pool's original notional.

    A model of your own prices tranches once it has `capped_loss` and `capped_recovery`.
    Both are called with vectors, and must be right at t = 0.
    """

    @abc.abstractmethod
    def capped_loss(self, t: Numbers, strikes: Numbers) -> Float[Array, "..."]:
        """E min(loss by time t, strike)."""

    @abc.abstractmethod
    def capped_recovery(self, t: Numbers, strikes: Numbers) -> Float[Array, "..."]:
        """E min(amount recovered by time t, strike), which writes tranches down from the top."""

    @abc.abstractmethod
    def default_count_distribution(self, t: Numbers) -> Float[Array, "*times names+1"]:
        """The probabilities of 0, 1, 2, ... defaults between today and t."""

    def expected_loss(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected loss of the whole pool."""
        return self.capped_loss(t, np.ones(1))[..., 0]

    def expected_recovery(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected recovered amount of the whole pool."""
        return self.capped_recovery(t, np.ones(1))[..., 0]

    def _ceiling(self, side: Side) -> float | None:
        """A bound on the amount, so that higher strikes need no distribution; None if it is traced."""
        return 1.0

    def _most(self, side: Side) -> Float[Array, ""]:
        """The same bound inside compiled code."""
        return jnp.ones(())

    def _planned(self, side: Side, strikes: np.ndarray | None) -> Self:
        """The model with its static sizes fitted to the strikes, called before compiling."""
        return self

    def _is_cheap_in_time(self) -> bool:
        """Whether pricers should evaluate it at every quadrature time, or interpolate between coupon dates."""
        return True

    def kink_times(self) -> Float[Array, " n"]:
        """The times at which default rates jump."""
        return jnp.zeros(0)

    def _cap_kinks(self, caps: Float[Array, " k"], side: Side, horizon: Float[Array, ""]) -> Float[Array, " n"]:
        """Further times at which the rate of E min(amount, cap) jumps."""
        return jnp.zeros(0)

    def _least_loss(self, t: Float[Array, ""]) -> Float[Array, ""] | None:
        """The least loss of a large pool by time t, if that loss has a probability of its own."""
        return None

    def _fault(self, horizon: float) -> str | None:
        """Why valid parameters gave NaN up to this time, if the model has a limit that explains it."""
        return None

    def _live_names(self) -> int | None:
        """How many names can still default, or None if that is traced."""
        return jax.eval_shape(lambda: self.default_count_distribution(np.ones(1))).shape[-1] - 1

    def _common_severity(self) -> Float[Array, ""] | None:
        """The loss that any default brings, per unit of one name's notional; None if it depends on the name."""
        t = np.array([0.0, 1.0])
        counts = self.default_count_distribution(t)[1]
        defaults = counts @ jnp.arange(counts.size, dtype=float)
        return ratio((counts.size - 1) * jnp.diff(self.expected_loss(t))[0], defaults, defaults != 0)

    def _kth_severity(self, t: Float[Array, " n"], ranks: Int[Array, " k"]) -> Float[Array, "n k"]:
        """The mean loss of the kth name to default, given that it does so at t, when there is no common one."""
        raise InputError(f"{type(self).__name__} prices baskets only on names of equal recovery and notional")

    def _default_times(self, key: PRNGKeyArray, paths: int, horizon: Float[Array, ""]) -> Float[Array, "paths names"]:
        """Simulated default times: infinite past the horizon, and 0 for names that have already defaulted."""
        raise InputError(f"{type(self).__name__} has no law of default times to simulate; use a OneFactor model")


def explained(model: AbstractPortfolioModel, result: Array, t: Array) -> Array:
    """The result; but in a plain call, a NaN is an error that names its cause."""
    known, times = concrete(result), concrete(t)
    if known is not None and times is not None and np.isnan(known).any():
        leaves = (concrete(leaf) for leaf in jax.tree.leaves(model) if eqx.is_inexact_array(leaf))
        broken = any(leaf is not None and np.isnan(leaf).any() for leaf in leaves)
        fault = None if broken else model._fault(float(times.max()))
        raise InputError(fault or "the model holds NaN, which marks a failure under jit or vmap")
    return result


class AbstractPooledModel(AbstractPortfolioModel):
    """A model that couples the curves of a pool. Subclasses deal with the live names alone."""

    pool: eqx.AbstractVar[AbstractPool]

    def capped_loss(self, t: Numbers, strikes: Numbers) -> Float[Array, "..."]:
        """E min(loss by time t, strike), past defaults included."""
        return self._capped(t, strikes, "loss")

    def capped_recovery(self, t: Numbers, strikes: Numbers) -> Float[Array, "..."]:
        """E min(amount recovered by time t, strike), past defaults included."""
        return self._capped(t, strikes, "recovery")

    def expected_loss(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected loss of the whole pool."""
        return self.pool.expected_loss(t)

    def expected_recovery(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected recovered amount of the whole pool."""
        return self.pool.expected_recovery(t)

    @abc.abstractmethod
    def _capped_live(
        self, t: Float[Array, " n"], strikes: Float[Array, " k"], side: Side
    ) -> Float[Array, "*batch n k"]:
        """E min(amount from new defaults, strike). It need only be finite where the strike is out of reach."""

    def _capped(self, t: Numbers, strikes: Numbers, side: Side) -> Float[Array, "..."]:
        levels = checked("strikes", strikes, at_least=0, at_most=1, hint="write 3% as 0.03")
        return _capped(self._planned(side, concrete(levels)), checked_times(t), levels, side)

    @host_method
    def _ceiling(self, side: Side) -> float | None:
        return self.pool._ceiling(side)

    def _most(self, side: Side) -> Float[Array, ""]:
        ledger = self.pool._ledger(side)
        return ledger.realised + ledger.most

    def kink_times(self) -> Float[Array, " n"]:
        kinks = self.pool.curves.kink_times()
        # Curves stacked by vmap list their pillars once a name; cutting at all would multiply the work.
        return kinks[:_MAX_KINKS]

    def _live_names(self) -> int | None:
        if not isinstance(self.pool, Pool):
            raise InputError("a LargePool has no number of defaults; use Pool.homogeneous(curve, size)")
        gone = concrete(False if self.pool.defaulted is None else self.pool.defaulted)
        return None if gone is None else self.pool.size - int(gone.sum())

    def _common_severity(self) -> Float[Array, ""] | None:
        pool = self.pool
        unequal = isinstance(pool, Pool) and (
            pool.recovery.ndim > 0 or pool.notionals is not None or pool.recovery_range is not None
        )
        return None if unequal else 1 - pool.recovery

    def _counts(self, p: Float[Array, "#names n"]) -> Float[Array, "n names+1"]:
        """The law of the number of defaults, from the names' own probabilities."""
        raise InputError(f"{type(self).__name__} prices baskets only on names of equal recovery and notional")

    def _kth_severity(self, t: Float[Array, " n"], ranks: Int[Array, " k"]) -> Float[Array, "n k"]:
        """Name i is the kth to default at the rate at which its own probability raises that of k defaults."""
        ledger = self.pool._ledger("loss")
        if ledger.outcomes is not None:
            raise InputError("a basket needs fixed recoveries; build its pool without recovery_range")
        p, rates = jax.jvp(self.pool._probabilities, (t,), (jnp.ones_like(t),))
        losses = ledger.amounts * ledger.amounts.size
        reached = (jnp.arange(losses.size + 1)[:, None] >= ranks[None]).astype(float)
        plain, weighted = jax.vmap(lambda rates: jax.jvp(self._counts, (p,), (rates,))[1] @ reached)(
            jnp.stack([rates, rates * losses[:, None]])
        )
        # Where the rates are rounding noise, so is their ratio, though it then has no weight.
        return ratio(weighted, plain, jnp.abs(weighted) < 2 * losses.max() * plain)

    @host_method
    def _planned(self, side: Side, strikes: np.ndarray | None) -> Self:
        ceiling, reach = self._ceiling(side), None
        if strikes is not None and ceiling is not None:
            reach = float(strikes[reachable(strikes, ceiling)].max(initial=0.0))
        return replaced(self, pool=self.pool._planned(side, reach))


@compiled
def _capped(
    model: AbstractPooledModel, t: Float[Array, "*times"], strikes: Float[Array, "*strikes"], side: Side
) -> Float[Array, "..."]:
    ledger, times, levels = model.pool._ledger(side), t.ravel(), strikes.ravel()
    left = levels - ledger.realised
    live = model._capped_live(times, jnp.where(left < 0, 0.0, left), side)
    mean = (model.expected_loss if side == "loss" else model.expected_recovery)(times)
    mean = jnp.broadcast_to(mean[:, None], live.shape)
    inside = jnp.where(left < 0, levels, ledger.realised + live)
    capped = jnp.where(reachable(left, ledger.most), inside, mean)
    # The sum carries a NaN from any input into entries that a branch above took from elsewhere.
    capped += 0 * (live + mean)
    return capped.reshape(capped.shape[:-2] + t.shape + strikes.shape)
