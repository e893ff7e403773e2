"""The public methods of the library's own factor laws, which pricing code reaches through their rules."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import Numbers, checked, whole_number
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._processes.levy import checked_key
from .factor_law import HIGHEST_RHO, AbstractFactorLaw, Scenarios, rule_of

_SHARP_NODES = 5  # times the usual number, so that one rule serves every correlation


def checked_rho(name: str, rho: Numbers, *, at_most: float = 1.0, max_ndim: int | None = None) -> Float[Array, "..."]:
    return checked(name, rho, at_least=0, at_most=at_most, max_ndim=max_ndim, hint="write 30% as 0.3")


class AbstractLibraryLaw(AbstractFactorLaw):
    def scenarios(self, p: Numbers, rho: Numbers) -> Scenarios:
        """Each name's default probability given each value of the factor, and the weights of those values.

        `p` holds the names' own probabilities for one date. `rho` goes up to 0.999.
        """
        own = checked("p", p, at_least=0, at_most=1, max_ndim=1).reshape(-1)
        return _scenarios(self, own, checked_rho("rho", rho, at_most=HIGHEST_RHO, max_ndim=0))

    def sample(self, key: PRNGKeyArray, rho: Numbers, paths: int, names: int) -> Float[Array, "paths names"]:
        """Uniform draws of the copula: a name has defaulted once its default probability exceeds its draw."""
        shape = whole_number("paths", paths), whole_number("names", names)
        return _sample(self, checked_key(key), checked_rho("rho", rho, max_ndim=0), *shape)


@within_domains
@compiled
def _scenarios(law: AbstractFactorLaw, p: Float[Array, " names"], rho: Float[Array, ""]) -> Scenarios:
    rule, live = rule_of(law), jnp.ones(p.size)
    factor, nodes = rule.at(rho, None), rule.node_count(p.size, p.size) * (_SHARP_NODES if rule.sharpens else 1)
    return factor.scenarios(factor.prepared(p, live, nodes), live, nodes, p.size)


@within_domains
@compiled
def _sample(law: AbstractFactorLaw, key: PRNGKeyArray, rho: Array, paths: int, names: int) -> Array:
    return rule_of(law).at(rho, None).uniforms(key, paths, names)
