"""The interface of a factor law."""

import abc
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ..._core.checks import nan_where_invalid, of_type, whole_number
from ..._core.errors import InputError
from ..._core.precision import epsilon
from ..._core.printing import Module
from ..._numerics.guards import nudged
from ..._numerics.quadrature.laguerre import MAX_NODES

Scenarios = tuple[Float[Array, "names nodes"], Float[Array, " nodes"]]

HIGHEST_RHO = 0.999
"""No rule with nodes shared by all names resolves the factor beyond this."""

Approach = Literal["root", "linear"]
"""Prices of tied names approach their limit at correlation 1 like the root of 1 - rho, or like 1 - rho."""

_MEAN_TOLERANCE = 1e-4  # by how much a user's scenarios may miss a name's own probability


@final
class GaussLaguerre(Module):
    """The book's rule for a jump factor: `n` Gauss-Laguerre nodes, generalised for the Gamma law.

    It does not see the kinks at the names' barriers. Prices converge slowly and single-name
    deltas do not converge usefully, so use it to reproduce published work and not to hedge.
    """

    n: int = eqx.field(static=True)

    def __init__(self, n: int):
        self.n = whole_number("n", n, at_least=2, at_most=MAX_NODES)


Quadrature = int | GaussLaguerre | None


class Part(NamedTuple):
    """One of several copies of a rule, whose nodes lie `offset` of their spacing further on.

    If `close`, it is one of the `parts` of the rule for the correlations closest to 1.
    """

    offset: Float[Array, ""]
    close: Bool[Array, ""]
    parts: Float[Array, ""]


class AbstractFactor(eqx.Module):
    """A factor law at one correlation, with the work that all dates share already done."""

    def prepared(self, p: Float[Array, " names"], live: Float[Array, " names"], nodes: int) -> Any:
        """What `scenarios` takes for one date's probabilities. This small step runs on all dates at once."""
        return p

    @abc.abstractmethod
    def scenarios(
        self, prepared: Any, /, live: Float[Array, " names"], nodes: int, defaults: int
    ) -> tuple[Float[Array, "names nodes"], Float[Array, " nodes"]]:
        """Default probabilities given each value of the factor, and those values' weights.

        The payoff no longer changes once `defaults` of the live names have defaulted.
        """

    def in_part(self, part: Part) -> "AbstractFactor":
        """The factor whose scenarios are this part of a finer rule. Laws with the "root" approach have one."""
        return self

    @abc.abstractmethod
    def large_pool(self, p: Float[Array, ""], caps: Float[Array, " k"]) -> Float[Array, " k"]:
        """E min(defaulted share of a large pool, cap), for caps in [0, 1]."""

    @abc.abstractmethod
    def uniforms(self, key: PRNGKeyArray, paths: int, names: int) -> Float[Array, "paths names"]:
        """A sample of the copula: a name has defaulted once its default probability exceeds its draw."""


class FactorRule(NamedTuple):
    """How pricing code averages over a law's common factor.

    - `at(rho, laguerre)` is the factor at one correlation.
    - `node_count(names, kinks)` is the default number of its values, when `kinks` barriers can matter.
    - `approach` is None if the law is left to reach correlation 1 alone.
    - `sharpens`: the default rule needs more nodes as correlation nears 1.
    - `stiffness` multiplies the odds rho / (1 - rho) by which the default rule is chosen.
    - The next three say whether it takes a number of nodes, a `GaussLaguerre` rule, and a correlation a name.
    - `hides_barriers(rho)`, for a rule that can skip barriers, says whether that is known to be harmless.
    """

    at: Callable[[Array, GaussLaguerre | None], AbstractFactor]
    node_count: Callable[[int, int], int]
    approach: Approach | None
    sharpens: bool = False
    stiffness: Float[Array, ""] | float = 1.0
    takes_nodes: bool = True
    takes_laguerre: bool = False
    takes_rho_by_name: bool = False
    hides_barriers: Callable[[float], bool] | None = None


class AbstractFactorLaw(Module):
    """The law of a one-factor model, in which names are independent given one common variable.

    A law of your own needs `scenarios` alone. With `sample` it can be simulated too.
    """

    @abc.abstractmethod
    def scenarios(self, p: Float[Array, " names"], rho: Float[Array, ""]) -> Scenarios:
        """Each name's default probability given each value of the factor, and the weights of those values.

        `p` holds the names' own probabilities for one date, strictly between 0 and 1, and `rho` lies in
        [0, 1]. The weights must sum to one, and each row must average to its entry of `p`: a miss of
        more than 1e-4 gives no price. The values may depend on `p`, but not their number.
        """

    def sample(self, key: PRNGKeyArray, rho: Float[Array, ""], paths: int, names: int) -> Float[Array, "paths names"]:
        """Uniform draws of the copula: a name has defaulted once its default probability exceeds its draw."""
        raise InputError(f"{type(self).__name__} cannot be simulated; give it a method sample(key, rho, paths, names)")

    def _rule(self) -> FactorRule:
        def node_count(names: int, kinks: int) -> int:
            return jax.eval_shape(lambda: self.scenarios(jnp.full(names, 0.5), jnp.asarray(0.5)))[1].size

        return FactorRule(lambda rho, _: _OwnFactor(self, rho), node_count, approach=None, takes_nodes=False)


def rule_of(law: AbstractFactorLaw) -> FactorRule:
    """The rule of a factor law. Anything else is refused."""
    of_type("law", law, AbstractFactorLaw, "a factor law such as GaussianFactor()")
    return law._rule()


@final
class _OwnFactor(AbstractFactor):
    """A user's law at one correlation."""

    law: AbstractFactorLaw
    rho: Float[Array, ""]

    def scenarios(
        self, p: Float[Array, " names"], live: Float[Array, " names"], nodes: int, defaults: int
    ) -> Scenarios:
        given, weights = self.law.scenarios(nudged(p, 1e-13, 1 - max(1e-13, epsilon())), self.rho)
        if weights.ndim != 1 or given.shape != (p.size, weights.size):
            raise InputError(
                f"{type(self.law).__name__}.scenarios must return probabilities of shape (names, nodes) and weights "
                f"of shape (nodes,); for {p.size} names it gave {given.shape} and {weights.shape}"
            )
        miss = jnp.maximum(jnp.abs(given @ weights - p).max(), jnp.abs(weights.sum() - 1))
        lowest = jnp.minimum(jnp.minimum(given, 1 - given).min(), weights.min())
        return given, nan_where_invalid(
            weights / weights.sum(), (miss <= _MEAN_TOLERANCE) & (lowest >= -_MEAN_TOLERANCE)
        )

    def large_pool(self, p: Float[Array, ""], caps: Float[Array, " k"]) -> Float[Array, " k"]:
        given, weights = self.scenarios(p[None], jnp.ones(1), 0, 1)
        return jnp.minimum(given, caps[:, None]) @ weights

    def uniforms(self, key: PRNGKeyArray, paths: int, names: int) -> Float[Array, "paths names"]:
        return self.law.sample(key, self.rho, paths, names)
