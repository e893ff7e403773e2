"""The interface of a factor law."""

import abc
from typing import Any, ClassVar, final

import equinox as eqx
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import whole_number
from ..._numerics.quadrature.laguerre import MAX_NODES


@final
class GaussLaguerre(eqx.Module):
    """The book's rule for a jump factor: `n` Gauss-Laguerre nodes, generalised for the Gamma law.

    It does not see the kinks at the names' barriers. Prices converge slowly and single-name
    deltas do not converge usefully, so use it to reproduce published work and not to hedge.
    """

    n: int = eqx.field(static=True)

    def __init__(self, n: int):
        self.n = whole_number("n", n, at_least=2, at_most=MAX_NODES)


Quadrature = int | GaussLaguerre | None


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

    def staggered(self, offset: Float[Array, ""]) -> "AbstractFactor":
        """The factor whose nodes lie this share of their spacing further on, if its law `_sharpens`."""
        return self

    @abc.abstractmethod
    def large_pool(self, p: Float[Array, ""], caps: Float[Array, " k"]) -> Float[Array, " k"]:
        """E min(defaulted share of a large pool, cap), for caps in [0, 1]."""

    @abc.abstractmethod
    def uniforms(self, key: PRNGKeyArray, paths: int, names: int) -> Float[Array, "paths names"]:
        """A sample of the copula: a name has defaulted once its default probability exceeds its draw."""


class AbstractFactorLaw(eqx.Module):
    """The law of the latent variables of a one-factor model."""

    _bridge_power: ClassVar[float] = 0.5
    """Prices approach their limit at correlation 1 like this power of 1 - rho."""

    _sharpens: ClassVar[bool] = False
    """Whether the default rule needs more nodes as correlation nears 1."""

    @abc.abstractmethod
    def _node_count(self, names: int, kinks: int, rho_by_name: bool) -> int:
        """How many values of the common factor the default rule takes, when `kinks` barriers can matter."""

    @abc.abstractmethod
    def _at(self, rho: Float[Array, " *names"], rule: GaussLaguerre | None) -> AbstractFactor: ...
