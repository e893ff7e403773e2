"""One-factor models: names are independent given one common variable."""

import functools
from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import Numbers, checked, of_type, whole_number
from ..._core.compilation import compiled, replaced
from ..._core.errors import InputError
from ..._core.parameters import parameter
from ..._market.survival import checked_times
from ..._numerics.branching import largest
from ..._numerics.smooth import ratio
from ..loss.default_counts import KEPT
from ..pools.loss_units import Ledger
from ..pools.model import AbstractPooledModel
from ..pools.pool import AbstractPool, LargePool, Pool, Side
from ..pools.simulation import first_passage
from . import comonotone
from .factor_law import AbstractFactor, AbstractFactorLaw, GaussLaguerre, Quadrature
from .gaussian import GaussianFactor
from .levy_laws import AbstractJumpLaw

_SMALL_POOL = 20
_SHARP_RHO = 0.95
_OFFSETS = np.array([0.0, -0.4, -0.2, 0.2, 0.4])
_ACCELERATOR_BLOCK = 2**25
_KEPT_CELLS = 2**22
_Payoff = Callable[[Ledger, Array, Array], Array]


def checked_rho(name: str, rho: Numbers, *, at_most: float = 1.0) -> Float[Array, "..."]:
    return checked(name, rho, at_least=0, at_most=at_most, hint="write 30% as 0.3")


def checked_factor_terms(pool: object, law: object, quadrature: Quadrature) -> Quadrature:
    """Check what every factor model is built from, and return the quadrature."""
    of_type("the pool of a factor model", pool, Pool | LargePool, "a Pool or a LargePool")
    of_type("law", law, AbstractFactorLaw, "a factor law such as GaussianFactor()")
    if isinstance(quadrature, GaussLaguerre):
        of_type("the law of a GaussLaguerre rule", law, AbstractJumpLaw, "a GammaFactor, IGFactor or CMYFactor")
    elif quadrature is not None:
        return whole_number("quadrature", quadrature, at_least=8, at_most=100_000)
    return quadrature


def is_cheap_in_time(pool: AbstractPool) -> bool:
    return not isinstance(pool, Pool) or (pool.size <= _SMALL_POOL and pool._grids[0].resolution <= _SMALL_POOL)


def _sharpened(
    average: Callable[[AbstractFactor], Array], factor: AbstractFactor, rho: Float[Array, ""], shape: tuple[int, int]
) -> Float[Array, "n width"]:
    """Past a correlation of 0.95, blend into a rule with five times the nodes.

    That rule is the mean of five staggered copies of the first, so one compiled loop serves both.
    """
    sharp = largest(rho > _SHARP_RHO)

    def part(offset: Float[Array, ""]) -> Array:
        return jax.lax.cond(sharp | (offset == 0), lambda: average(factor.staggered(offset)), lambda: jnp.zeros(shape))

    parts = jax.lax.map(part, jnp.asarray(_OFFSETS.copy()))
    step = jnp.clip((rho - _SHARP_RHO) / 0.01, 0.0, 1.0)
    return parts[0] + step * step * (3 - 2 * step) * (sum(parts) / len(parts) - parts[0])


@final
class OneFactor(AbstractPooledModel):
    """A pool coupled by one factor, with latent correlation `rho` in [0, 1].

    Under `GaussianFactor`, `rho` may have one entry for each name, up to 0.999; two names are
    then correlated by sqrt(rho_i rho_j). `quadrature` is a number of factor nodes, or
    `GaussLaguerre(n)`; the default number grows with the pool.
    """

    pool: AbstractPool = parameter(free=False)
    law: AbstractFactorLaw = parameter()
    rho: Float[Array, " *names"] = parameter(low=0.0, high=1.0)
    quadrature: Quadrature = eqx.field(static=True)  # type: ignore[misc]

    def __init__(self, pool: AbstractPool, law: AbstractFactorLaw, rho: Numbers, *, quadrature: Quadrature = None):
        self.quadrature = checked_factor_terms(pool, law, quadrature)
        self.pool, self.law = pool, law
        self.rho = checked_rho("rho", rho)
        if self.rho.ndim:
            if not isinstance(law, GaussianFactor) or self.rho.shape != pool.curves.batch_shape:
                raise InputError(
                    f"rho must be one number, got shape {self.rho.shape}; one for each name needs GaussianFactor() "
                    "and a Pool of as many curves, and a batch needs jax.vmap"
                )
            self.rho = checked_rho("rho by name", rho, at_most=comonotone.HIGHEST_RHO)

    def default_count_distribution(self, t: Numbers) -> Float[Array, "*times names+1"]:
        """The probabilities of 0, 1, 2, ... defaults between today and t."""
        self._live_names()
        return _count_distribution(self, checked_times(t))

    def _is_cheap_in_time(self) -> bool:
        return is_cheap_in_time(self.pool)

    def _factor(self, highest: float = comonotone.HIGHEST_RHO) -> AbstractFactor:
        rule = self.quadrature if isinstance(self.quadrature, GaussLaguerre) else None
        return self.law._at(jnp.where(self.rho > highest, highest, self.rho), rule)

    def _capped_live(self, t: Float[Array, " n"], strikes: Float[Array, " k"], side: Side) -> Float[Array, "n k"]:
        ledger = self.pool._ledger(side)
        p = ledger.events(self.pool._probabilities(t))

        def limit() -> Float[Array, "n k"]:
            return comonotone.capped(p, ledger.steps, strikes)

        if isinstance(self.pool, LargePool):
            total, factor = ledger.amounts[0], self._factor()
            caps = ratio(strikes, total, strikes < total)
            value = total * jax.vmap(lambda p: factor.large_pool(p, caps))(p[0])
            return comonotone.approached(value, self.rho, self.law._bridge_power, limit)
        return self._average(functools.partial(Ledger.capped, strikes=strikes), strikes.size, p, ledger, limit)

    def _average(
        self, payoff: _Payoff, width: int, p: Array, ledger: Ledger, limit: Callable[[], Array]
    ) -> Float[Array, "n width"]:
        """The mean of `payoff(ledger, conditional probabilities, weights)` on each date; `limit` is that at rho = 1."""
        over_dates, factor = self._by_date(payoff, p, ledger), self._factor()
        if self.rho.ndim:
            return over_dates(jax.tree.map(lambda x: jnp.tile(x, 2), factor) if len(p) > self.rho.size else factor)
        if self.law._sharpens and self.quadrature is None:
            value = _sharpened(over_dates, factor, self.rho, (p.shape[1], width))
        else:
            value = over_dates(factor)
        return comonotone.approached(value, self.rho, self.law._bridge_power, limit)

    def _by_date(
        self, payoff: _Payoff, p: Float[Array, "#events n"], ledger: Ledger
    ) -> Callable[[AbstractFactor], Float[Array, "n width"]]:
        events, names = len(p), ledger.amounts.size
        identical = events < ledger.steps.size
        live = jnp.ones(events) if identical else (ledger.steps != 0).astype(float)
        kinks = min(ledger.grid.defaults or events, events) if ledger.outcomes is None else events
        if isinstance(self.quadrature, GaussLaguerre):
            nodes = self.quadrature.n
        else:
            nodes = self.quadrature or self.law._node_count(names, kinks, self.rho.ndim > 0)
        ledger.check_size(nodes, identical=identical and ledger.outcomes is None)
        # One date at a time stays in a CPU's cache; an accelerator wants as many as fit.
        cells = max(events, ledger.states) * nodes
        dates = None if jax.default_backend() == "cpu" else max(min(_ACCELERATOR_BLOCK // cells, p.shape[1]), 1)
        # What is kept must be small, and one date of it fit the cache. `_sharpened` would store it five times over.
        small = events * nodes * max(p.shape[1], 32) <= _KEPT_CELLS
        if keep := small and not self.law._sharpens and ledger.grid.derivative == "divide":
            ledger = replaced(ledger, grid=ledger.grid._replace(derivative="keep"))
        policy = jax.checkpoint_policies.save_only_these_names(KEPT) if keep else None

        def over_dates(factor: AbstractFactor) -> Float[Array, "n width"]:
            # Reverse mode computes the rest of each date again, which is cheaper than writing it to fresh memory.
            @functools.partial(jax.checkpoint, prevent_cse=False, policy=policy)
            def on_date(prepared: Any) -> Array:
                return payoff(ledger, *factor.scenarios(prepared, live, nodes, kinks))

            return jax.lax.map(on_date, jax.vmap(lambda p: factor.prepared(p, live, nodes))(p.T), batch_size=dates)

        return over_dates

    def _counts(self, p: Float[Array, "#names n"]) -> Float[Array, "n names+1"]:
        ledger = self.pool._ledger("loss").of_defaults()
        return self._average(
            Ledger.counts,
            ledger.states,
            p,
            ledger,
            lambda: comonotone.counts(p * ledger.live[:, None]),
        )

    def _default_times(self, key: PRNGKeyArray, paths: int, horizon: Float[Array, ""]) -> Float[Array, "paths names"]:
        assert isinstance(self.pool, Pool)
        return first_passage(self.pool, self._factor(1.0).uniforms(key, paths, self.pool.size), horizon)


@compiled
def _count_distribution(model: OneFactor, t: Float[Array, "*times"]) -> Float[Array, "*times names+1"]:
    return model._counts(model.pool._probabilities(t.ravel())).reshape(*t.shape, -1)
