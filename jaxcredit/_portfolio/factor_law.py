"""The interface of a factor law."""

import abc

import equinox as eqx
from jaxtyping import Array, Float


class AbstractFactorLaw(eqx.Module):
    """The law of the latent variables of a one-factor model. Its methods see one date."""

    @abc.abstractmethod
    def _node_count(self, names: int, distinct: bool) -> int:
        """How many values of the common factor the default rule takes."""

    @abc.abstractmethod
    def _scenarios(
        self, p: Float[Array, " names"], live: Float[Array, " names"], rho: Float[Array, ""], nodes: int
    ) -> tuple[Float[Array, "names nodes"], Float[Array, " nodes"]]:
        """Default probabilities given each value of the factor, and those values' weights."""

    @abc.abstractmethod
    def _large_pool(self, p: Float[Array, ""], rho: Float[Array, ""], caps: Float[Array, " k"]) -> Float[Array, " k"]:
        """E min(defaulted share of a large pool, cap), for caps in [0, 1]."""
