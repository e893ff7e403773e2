"""The generic one-factor Levy model (Schoutens and Cariboni, section 7.3), for any process."""

import functools
from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import nan_where_invalid
from ..._core.diagnosis import limit_reached
from ..._core.errors import InputError
from ..._core.parameters import parameter
from ..._core.precision import epsilon
from ..._numerics.guards import nudged
from ..._numerics.transforms.tabulation import ExponentTable
from ..._processes.levy import AbstractLevyProcess, check_process, law_of
from ..._processes.subordinators import Gamma
from .factor_law import AbstractFactor, FactorRule, Scenarios, rule_of
from .gaussian import GaussianFactor
from .jump_laws import GammaJumps
from .levy_laws import jump_rule
from .library_law import AbstractLibraryLaw
from .panel_rule import PanelRule, node_count

Values = Float[Array, "*shape"]

_ATOM = 1e-5  # more mass than this within a table's core counts as an atom
_STAND_IN = 1e-6  # the probability of a name that no longer counts


@final
class LevyFactor(AbstractLibraryLaw):
    """Name i defaults by t if X(rho) + X_i(1 - rho) is below the quantile p_i(t) of X(1).

    X and the X_i are independent copies of `process`, and one that only rises enters as -X. Its drift and its scale
    change nothing. It needs tails that fall at least exponentially, and no atom at any name's quantile.
    """

    process: AbstractLevyProcess = parameter()

    def __init__(self, process: AbstractLevyProcess):
        check_process(process)
        if process.batch_shape:
            raise InputError(f"a LevyFactor takes one process, but this one holds {process.batch_shape}; use jax.vmap")
        self.process = process

    def _rule(self) -> FactorRule:
        return _rule_for(self.process)


@functools.singledispatch
def _rule_for(process: AbstractLevyProcess) -> FactorRule:
    """Brownian and Gamma processes take the faster rules of the laws that they equal."""
    if law_of(process).is_brownian:
        return rule_of(GaussianFactor())
    return FactorRule(lambda rho, _: TabulatedFactor(process, rho), node_count, approach=None)


@_rule_for.register
def _(process: Gamma) -> FactorRule:
    return jump_rule(GammaJumps(jnp.asarray(process.a)))


@limit_reached.register
def _(law: LevyFactor, horizon: float) -> str:
    return (
        f"the LevyFactor of this {type(law.process).__name__} cannot reach its accuracy. Either X(1) has an atom, or "
        "nearly one, at some name's default probability (add a BrownianMotion to the process); or it has Poisson "
        "jumps of one size, with little diffusion or with rho near 0 or 1, which the search for a base correlation "
        "tries if a quote is extreme (give the jumps a spread of sizes); or its law cannot be found from `exponent` "
        "and `strip`, which must reach past 0 on both sides; or `quadrature` is too small"
    )


def log_odds(p: Values) -> Values:
    p = nudged(p, 1e-13, 1 - max(1e-13, epsilon()))
    return jnp.log(p) - jnp.log1p(-p)


def barriers_at(whole: ExponentTable, p: Values) -> Values:
    """The quantiles of the latent variable; NaN for one that falls in an atom, which no barrier can split."""
    odds, edges = log_odds(p), whole.log_odds(4 * whole.core * np.array([-1.0, 1.0]))
    below, above = jax.nn.sigmoid(edges)
    atom = max(_ATOM, 1e4 * epsilon())
    in_atom = (p > below + atom) & (p < above - atom)
    return nan_where_invalid(whole.quantile(odds), ~in_atom & whole.accurate)


@final
class TabulatedFactor(AbstractFactor):
    """The common part X(rho), a name's own X(1 - rho), and their sum X(1)."""

    common: ExponentTable
    own: ExponentTable
    whole: ExponentTable

    def __init__(self, process: AbstractLevyProcess, rho: Float[Array, ""]):
        # Nearer to the ends, the chance of a jump is lost in rounding, and with it the slope in rho.
        rho = nudged(rho, epsilon() ** 0.55, 1 - epsilon() ** 0.65)
        law = law_of(process)
        tabulate = functools.partial(law.smooth_table, mirrored=law.never_falls)
        tables = jax.lax.map(tabulate, jnp.stack([rho, 1 - rho, jnp.ones(())]))
        self.common, self.own, whole = (jax.tree.map(lambda x, k=k: x[k], tables) for k in range(3))
        self.whole = whole._replace(accurate=tables.accurate.all())

    def prepared(self, p: Float[Array, " names"], live: Float[Array, " names"], nodes: int) -> tuple[Array, Array]:
        p = jnp.where(live > 0, nudged(p, 1e-13, 1.0), _STAND_IN)
        return barriers_at(self.whole, p), p

    def scenarios(
        self, prepared: tuple[Array, Array], live: Float[Array, " names"], nodes: int, defaults: int
    ) -> Scenarios:
        return PanelRule(self.common, self.own, live.size, nodes).scenarios(*prepared, live, jnp.zeros(0))

    def large_pool(self, p: Float[Array, ""], caps: Float[Array, " k"]) -> Float[Array, " k"]:
        live, nodes = jnp.ones(1), node_count(1, 1) + 4 * caps.size
        barrier, p = self.prepared(p[None], live, nodes)
        # Each cap binds below its kink.
        kinks = barrier - self.own.quantile(log_odds(caps))
        given, weights = PanelRule(self.common, self.own, 1, nodes, caps.size).scenarios(barrier, p, live, kinks)
        return jnp.minimum(given, caps[:, None]) @ weights

    def joint_default(self, p: Float[Array, ""]) -> Float[Array, ""]:
        """The probability that two names, each with the probability p, both default."""
        live, nodes = jnp.ones(1), node_count(1, 1)
        given, weights = self.scenarios(self.prepared(p[None], live, nodes), live, nodes, 1)
        return given[0] ** 2 @ weights

    def uniforms(self, key: PRNGKeyArray, paths: int, names: int) -> Float[Array, "paths names"]:
        for_common, for_own, for_ties = jax.random.split(key, 3)
        common = self.common.quantile(jax.random.logistic(for_common, (paths, 1)))
        latent = common + self.own.quantile(jax.random.logistic(for_own, (paths, names)))
        # Names that share an atom are ranked at random within it, so that each keeps its curve.
        edge = 2 * self.whole.core
        low, high = self.whole.cdf(edge * np.array([-1.0, 1.0]))
        within = low + (high - low) * jax.random.uniform(for_ties, latent.shape)
        return nan_where_invalid(jnp.where(jnp.abs(latent) < edge, within, self.whole.cdf(latent)), self.whole.accurate)
