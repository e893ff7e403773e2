"""One-factor models: names are independent given one common variable."""

import functools
from collections.abc import Callable
from typing import Any, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import Numbers, concrete, nan_where_invalid, whole_number
from ..._core.devices import ACCELERATOR_CELLS, on_cpu
from ..._core.diagnosis import limit_reached
from ..._core.errors import InputError
from ..._core.jax_versions import host_method
from ..._core.parameters import parameter
from ..._market.survival import checked_times
from ..._numerics.guards import ratio
from ..loss.amounts import Amounts, Side, thinnest_tranches
from ..loss.default_counts import KEPT
from ..loss.methods import Counting, LossMethod, counting_all
from ..pools.engine import LossPlan
from ..pools.model import engine_of, explained
from ..pools.pool import AbstractPool, members_of
from ..pools.pooled import AbstractPooledModel, PooledEngine, count_distribution
from ..pools.simulation import first_passage
from . import comonotone
from .barrier_rule import MANY_BARRIERS
from .factor_law import HIGHEST_RHO, AbstractFactor, AbstractFactorLaw, GaussLaguerre, Quadrature, rule_of
from .high_correlation import SHARP_RHO, summed_in_parts
from .library_law import checked_rho

_BY_NAME_NODES = 3  # times the usual number, since each name then turns at its own value of the factor
_KEPT_CELLS = 2**22
_MOST_CELLS = 300_000_000  # names x nodes, beyond which a default rule stops growing
_MOST_SPLIT_CELLS = 30_000_000  # names x nodes, beyond which a rule skips barriers whatever the law's shape
_Payoff = Callable[[Any, Amounts, Array, Array], Array]
"""A function of the loss method, the amounts, the conditional probabilities and their weights."""


def checked_factor_terms(pool: AbstractPool, law: AbstractFactorLaw, quadrature: Quadrature) -> Quadrature:
    """Check what every factor model is built from, and return the quadrature."""
    members, rule = members_of(pool), rule_of(law)
    if not members.finite and members.notionals is not None:
        raise InputError("the pool of a factor model must be a Pool or a LargePool, got GroupedPool")
    if quadrature is None:
        return None
    if not rule.takes_nodes:
        raise InputError(f"{type(law).__name__} chooses its own scenarios, so it takes no quadrature")
    if not isinstance(quadrature, GaussLaguerre):
        return whole_number("quadrature", quadrature, at_least=8, at_most=100_000)
    if not rule.takes_laguerre:
        raise InputError(
            f"the law of a GaussLaguerre rule must be a GammaFactor, IGFactor or CMYFactor, got {type(law).__name__}"
        )
    return quadrature


def narrowed_plan(plan: LossPlan, law: AbstractFactorLaw, rho: Numbers, names: int) -> LossPlan:
    """The plan for correlations of at most these, if they are known to be low enough for the law's plain rule."""
    known = concrete(rho)
    if known is None or not (highest := float(known.max())) <= SHARP_RHO:
        return plan
    rule = rule_of(law)
    stiffness = concrete(rule.stiffness)
    if stiffness is None or highest * stiffness / (1 + highest * (stiffness - 1)) > SHARP_RHO - 1e-6:
        return plan
    coarse = names > MANY_BARRIERS and rule.hides_barriers is not None and rule.hides_barriers(highest)
    return plan._replace(moderate=True, coarse=coarse)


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
            if not rule_of(law).takes_rho_by_name or self.rho.shape != pool.curves.batch_shape:
                raise InputError(
                    f"rho must be one number, got shape {self.rho.shape}; one for each name needs GaussianFactor() "
                    "and a Pool of as many curves, and a batch needs jax.vmap"
                )
            self.rho = checked_rho("rho by name", rho, at_most=HIGHEST_RHO)

    def default_count_distribution(self, t: Numbers) -> Float[Array, "*times names+1"]:
        """The probabilities of 0, 1, 2, ... defaults between today and t."""
        times = checked_times(t)
        engine_of(self).names()
        return explained(self, count_distribution(self, times), times)

    def with_correlation(self, rho: Numbers) -> Self:
        """The same model at another correlation."""
        return type(self)(self.pool, self.law, rho, quadrature=self.quadrature)

    @host_method
    def _engine(self, plan: LossPlan) -> "FactorEngine":
        return FactorEngine(self, plan)


class FactorEngine(PooledEngine):
    """Averages the loss of independent names over the values of the factor, one date at a time.

    `widths` are those of the thinnest tranches at the strikes, for an engine that is not given all of them at once.
    `struck` is each name's chance of defaulting at once, whatever the factor. A value is linear in each of those, so
    its slopes at zero are the names' jumps to default. They hold up to a correlation of `HIGHEST_RHO`.
    """

    mixes_independent_names = True
    model: OneFactor

    def __init__(
        self,
        model: OneFactor,
        plan: LossPlan,
        *,
        widths: Float[Array, " k"] | None = None,
        struck: Float[Array, " names"] | None = None,
    ):
        super().__init__(model, plan)
        self._widths, self._struck = widths, struck

    @property
    def correlation(self) -> Float[Array, " *names"]:
        return self.model.rho

    def capped_live(self, t: Float[Array, " n"], strikes: Float[Array, " k"], side: Side) -> Float[Array, "n k"]:
        amounts = self.members.amounts(side)
        p = amounts.events(self.members.probabilities(t))

        widths = thinnest_tranches(strikes) if self._widths is None else self._widths

        def limit() -> Float[Array, "n k"]:
            return comonotone.capped(p, jnp.asarray(amounts.by_event), strikes)

        def payoff(method: LossMethod, amounts: Amounts, given: Array, weights: Array) -> Float[Array, " k"]:
            if self._struck is not None:
                amounts, given = amounts.struck(given, self._struck)
            return method.capped(amounts, given, weights, strikes, widths)

        if self.members.finite:
            return self._average(payoff, p, amounts, self.method(side), limit)
        total, factor = amounts.most, self._factor()
        caps = ratio(strikes, total, strikes < total)
        return self._up_to_one(total * jax.vmap(lambda p: factor.large_pool(p, caps))(p[0]), limit)

    def counts(self, p: Float[Array, "#names n"]) -> Float[Array, "n names+1"]:
        amounts, method = self.members.amounts("loss").counted(), counting_all(self.names())

        def limit() -> Float[Array, "n names+1"]:
            return comonotone.counts(p, jnp.asarray(amounts.by_name))

        return self._average(Counting.counts, p, amounts, method, limit)

    def default_times(self, key: PRNGKeyArray, paths: int, horizon: Float[Array, ""]) -> Float[Array, "paths names"]:
        factor = rule_of(self.model.law).at(jnp.asarray(self.model.rho), None)
        return first_passage(self.members, factor.uniforms(key, paths, self.names()), horizon)

    def fault(self, horizon: float) -> str | None:
        if rule_of(self.model.law).takes_nodes:
            return limit_reached(self.model.law, horizon) or self.members.fault()
        return (
            f"{type(self.model.law).__name__}.scenarios must give probabilities that average to each name's own, "
            "within 1e-4, under weights that sum to one"
        )

    @property
    def _rho(self) -> Float[Array, " *names"]:
        """The correlation at which the factor is integrated."""
        rho, approach = jnp.asarray(self.model.rho), rule_of(self.model.law).approach
        if rho.ndim:
            return nan_where_invalid(rho, rho <= HIGHEST_RHO)
        return rho if approach is None else comonotone.integrated_rho(rho, approach)

    def _factor(self) -> AbstractFactor:
        quadrature = self.model.quadrature
        return rule_of(self.model.law).at(self._rho, quadrature if isinstance(quadrature, GaussLaguerre) else None)

    def _up_to_one(self, value: Array, limit: Callable[[], Array]) -> Array:
        approach = rule_of(self.model.law).approach
        return value if approach is None else comonotone.approached(value, self.model.rho, approach, limit)

    def _average(
        self, payoff: _Payoff, p: Array, amounts: Amounts, method: LossMethod, limit: Callable[[], Array]
    ) -> Float[Array, "n width"]:
        """The mean of the payoff on each date; `limit` is that at rho = 1."""
        (over_dates, nodes), factor = self._by_date(payoff, p, amounts, method), self._factor()
        rule, rho = rule_of(self.model.law), self._rho
        if rho.ndim:
            by_event = jax.tree.map(lambda x: jnp.tile(x, 2), factor) if len(p) > rho.size else factor
            return over_dates(by_event)[:, :-1]
        if self.plan.moderate:
            return nan_where_invalid(over_dates(factor)[:, :-1], self._sharpness(rho) <= SHARP_RHO)
        if rule.approach != "root":
            return self._up_to_one(over_dates(factor)[:, :-1], limit)
        sharpens = rule.sharpens and self.model.quadrature is None
        rho = self._sharpness(rho)
        value = summed_in_parts(lambda part: over_dates(factor.in_part(part)), rho, nodes, sharpens=sharpens)
        return self._up_to_one(value, limit)

    def _sharpness(self, rho: Any) -> Any:
        """The correlation by which the rule is chosen."""
        rule = rule_of(self.model.law)
        if not rule.sharpens or self.model.quadrature is not None:
            return rho
        return rho * rule.stiffness / (1 + rho * (rule.stiffness - 1))

    def for_these_values(self) -> LossPlan:
        return narrowed_plan(self.plan, self.model.law, self.model.rho, self.members.size)

    def _node_count(self, names: int, events: int, kinks: int) -> int:
        quadrature = self.model.quadrature
        if isinstance(quadrature, GaussLaguerre):
            return quadrature.n
        rule = rule_of(self.model.law)
        usual = rule.node_count(names, kinks)
        if rule.hides_barriers and kinks > MANY_BARRIERS and (self.plan.coarse or events * usual > _MOST_SPLIT_CELLS):
            usual = rule.node_count(names, 0)
        usual *= _BY_NAME_NODES if self.model.rho.ndim else 1
        is_ours = rule.takes_nodes
        return quadrature or (min(usual, _MOST_CELLS // events // 64 * 64) if is_ours else usual)

    def _by_date(
        self, payoff: _Payoff, p: Float[Array, "#events n"], amounts: Amounts, method: LossMethod
    ) -> tuple[Callable[[AbstractFactor], Float[Array, "n width+1"]], int]:
        """A function that gives each date's weighted sum of the payoff and then its weight; and the number of nodes."""
        events, fixed_recovery = len(p), amounts.outcomes is None
        identical = events < amounts.possible.size
        live = jnp.ones(events) if identical else jnp.asarray(amounts.by_event != 0, float)
        if events > MANY_BARRIERS and not identical:  # a rule that cannot follow every name goes by their sizes
            sizes = jax.lax.stop_gradient(jnp.abs(jnp.asarray(amounts.by_event)))
            live = ratio(sizes * live.sum(), sizes.sum(), sizes.sum() > 0)
        kinks = min(method.defaults or events, events) if fixed_recovery else events
        nodes = self._node_count(amounts.names, events, kinks)
        method.check_size(1 if identical and fixed_recovery else amounts.names, nodes)
        # One date at a time stays in a CPU's cache; an accelerator wants as many as fit.
        cells = method.cells(events) * nodes
        dates = None if on_cpu() else max(min(ACCELERATOR_CELLS // cells, p.shape[1]), 1)
        # What is kept must be small, and one date of it fit the cache. A rule in parts would store it for each.
        policy, in_parts = None, rule_of(self.model.law).approach == "root" and not self.plan.moderate
        if events * nodes * max(p.shape[1], 32) <= _KEPT_CELLS and not in_parts:
            method, policy = method.differentiated_by("keep"), jax.checkpoint_policies.save_only_these_names(KEPT)

        def over_dates(factor: AbstractFactor) -> Float[Array, "n width+1"]:
            # Reverse mode computes the rest of each date again, which is cheaper than writing it to fresh memory.
            @functools.partial(jax.checkpoint, prevent_cse=False, policy=policy)
            def on_date(prepared: Any) -> Array:
                given, weights = factor.scenarios(prepared, live, nodes, kinks)
                mass = weights.sum()
                return mass * jnp.append(payoff(method, amounts, given, weights / mass), 1.0)

            return jax.lax.map(on_date, jax.vmap(lambda p: factor.prepared(p, live, nodes))(p.T), batch_size=dates)

        return over_dates, nodes
