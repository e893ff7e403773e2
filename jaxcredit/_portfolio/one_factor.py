"""One-factor models: names are independent given one common variable."""

from collections.abc import Callable
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core.checks import Numbers, checked, of_type, whole_number
from .._core.compilation import compiled
from .._core.errors import InputError
from .._market.survival import checked_times
from .._numerics.smooth import ratio
from . import comonotone
from .factor_law import AbstractFactorLaw
from .ledger import Ledger
from .model import AbstractPooledModel
from .pool import AbstractPool, LargePool, Pool, Side, check_pool

_SMALL_POOL = 20
_ACCELERATOR_BLOCK = 2**25


def checked_rho(name: str, rho: Numbers, *, max_ndim: int | None = None) -> Float[Array, "..."]:
    return checked(name, rho, at_least=0, at_most=1, max_ndim=max_ndim, hint="write 30% as 0.3")


def checked_factor_terms(pool: object, law: object, quadrature: int | None) -> int | None:
    """Check what every factor model is built from, and return the quadrature."""
    check_pool(pool)
    of_type("law", law, AbstractFactorLaw, "a factor law such as GaussianFactor()")
    return None if quadrature is None else whole_number("quadrature", quadrature, at_least=8, at_most=100_000)


def is_cheap_in_time(pool: AbstractPool) -> bool:
    return not isinstance(pool, Pool) or (pool.size <= _SMALL_POOL and pool._grids[0].resolution <= _SMALL_POOL)


@final
class OneFactor(AbstractPooledModel):
    """A pool coupled by one factor, with latent correlation `rho` in [0, 1].

    `quadrature` is the number of factor nodes; the default grows with the pool.
    """

    pool: AbstractPool
    law: AbstractFactorLaw
    rho: Float[Array, ""]
    quadrature: int | None = eqx.field(static=True)

    def __init__(
        self, pool: AbstractPool, law: AbstractFactorLaw, rho: Float[ArrayLike, ""], *, quadrature: int | None = None
    ):
        self.quadrature = checked_factor_terms(pool, law, quadrature)
        self.pool, self.law = pool, law
        self.rho = checked_rho("rho", rho, max_ndim=0)

    def default_count_distribution(self, t: Numbers) -> Float[Array, "*times names+1"]:
        """The probabilities of 0, 1, 2, ... defaults between today and t."""
        if isinstance(self.pool, LargePool):
            raise InputError("a LargePool has no number of defaults; use Pool.homogeneous(curve, size)")
        return _count_distribution(self, checked_times(t))

    def _is_cheap_in_time(self) -> bool:
        return is_cheap_in_time(self.pool)

    @property
    def _resolved_rho(self) -> Float[Array, ""]:
        return jnp.where(self.rho > comonotone.HIGHEST_RHO, comonotone.HIGHEST_RHO, self.rho)

    def _capped_live(self, t: Float[Array, " n"], strikes: Float[Array, " k"], side: Side) -> Float[Array, "n k"]:
        ledger, p = self.pool._ledger(side), self.pool._probabilities(t)
        if isinstance(self.pool, LargePool):
            total = ledger.amounts[0]
            caps = ratio(strikes, total, strikes < total)
            value = total * jax.vmap(lambda p: self.law._large_pool(p, self._resolved_rho, caps))(p[0])
        else:
            value = self._average(lambda given, weights: ledger.capped(given, weights, strikes), p, ledger)
        return comonotone.bridged(value, self.rho, lambda: comonotone.capped(p, ledger.amounts, strikes))

    def _average(
        self, payoff: Callable[[Array, Array], Array], p: Float[Array, "#names n"], ledger: Ledger
    ) -> Float[Array, "n ..."]:
        """`payoff(conditional probabilities, weights)` on each date."""
        names, identical = ledger.amounts.size, p.shape[0] < ledger.amounts.size
        nodes = self.quadrature or self.law._node_count(names, not identical)
        ledger.check_size(nodes, identical=identical)
        live = jnp.ones(1) if identical else ledger.live.astype(float)

        def on_date(p: Float[Array, " #names"]) -> Array:
            return payoff(*self.law._scenarios(p, live, self._resolved_rho, nodes))

        cells = max(p.shape[0], ledger.states) * nodes
        if ledger.grid.kind != "equal" or cells * p.shape[1] > 2**22:
            on_date = jax.checkpoint(on_date)
        # One date at a time stays in a CPU's cache; an accelerator wants as many as fit.
        dates = None if jax.default_backend() == "cpu" else max(min(_ACCELERATOR_BLOCK // cells, p.shape[1]), 1)
        return jax.lax.map(on_date, p.T, batch_size=dates)


@compiled
def _count_distribution(model: OneFactor, t: Float[Array, "*times"]) -> Float[Array, "*times names+1"]:
    ledger, p = model.pool._ledger("loss").of_defaults(), model.pool._probabilities(t.ravel())
    value = model._average(lambda given, weights: ledger.counts(given, ledger.states) @ weights, p, ledger)
    value = comonotone.bridged(value, model.rho, lambda: comonotone.counts(p * ledger.live[:, None]))
    return value.reshape(*t.shape, -1)
