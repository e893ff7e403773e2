"""The Gaussian factor law."""

import functools
import math
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.precision import epsilon
from ..._numerics.derivative_rules import custom_derivative, is_zero
from ..._numerics.guards import nudged
from ..._numerics.quadrature.legendre import gauss_legendre
from ..._numerics.special.normal import bulk_normal_cdf, normal_cdf, normal_pdf, normal_quantile
from .factor_law import AbstractFactor, FactorRule, Part
from .high_correlation import Thresholds, close_nodes, part_nodes
from .library_law import AbstractLibraryLaw

_REACH = 6.2  # the factor lies beyond it with probability 6e-10
_CLOSE_REACH = 8.0  # past every threshold


def _threshold(p: Float[Array, "..."]) -> Float[Array, "..."]:
    return normal_quantile(nudged(p, 1e-13, 1 - max(1e-13, epsilon())))


def loadings(rho: Float[Array, "..."]) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """The weights of the common factor and of a name's own."""
    # The slope of the root is infinite at 0, though the price's is not.
    rho = nudged(rho, epsilon() ** 0.7, 1 - epsilon())
    return jnp.sqrt(rho), jnp.sqrt(1 - rho)


def _factor_nodes(
    thresholds: Float[Array, " names"], live: Float[Array, " names"], common: Array, own: Array, places: Array
) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
    """The midpoint rule in u, where the factor is centre + width x sinh(u).

    Payoffs turn where the factor crosses threshold / sqrt(rho), so nodes crowd there and thin
    out smoothly, which keeps the midpoint rule's exponential convergence. A name far from the
    rest does not stretch the grid, as it would an evenly spaced window.
    """
    shares = live / jnp.maximum(live.sum(), 1.0)
    levels = jnp.clip(thresholds, -4.5, 4.5)
    mean = shares @ levels
    spread = jnp.sqrt(shares @ (levels - mean) ** 2)
    common, own = common.mean(), own.mean()
    width = (own + spread) / (2 * common)
    centre = jnp.clip((mean + (own + spread) / 2) * common, -3.5, 3.5)
    # Written out, asinh, sinh and cosh are two loops to compile and not ten.
    reaches = (_REACH + centre * np.array([1.0, -1.0])) / width
    below, above = jnp.log(reaches + jnp.sqrt(reaches * reaches + 1))
    up, down = jnp.exp(np.array([[1.0], [-1.0]]) * ((below + above) * places - below)[None])
    z = centre + width * (up - down) / 2
    weights = normal_pdf(z) * (up + down)
    return z, weights / weights.sum()


@custom_derivative
def _scores(
    levels: Float[Array, " names"], steepness: Float[Array, " names"], points: Float[Array, " nodes"]
) -> Float[Array, "names nodes"]:
    return levels[:, None] - jnp.outer(steepness, points)


@functools.partial(_scores.defjvp, symbolic_zeros=True)
def _scores_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """Written as a matrix product, whose transpose a CPU takes five times as fast as a sum over each row."""
    _, steepness, points = primals
    by_name = jnp.stack([jnp.zeros_like(steepness) if is_zero(one) else one for one in tangents[:2]], axis=1)
    change = by_name @ jnp.stack([jnp.ones_like(points), -points])
    if not is_zero(tangents[2]):
        change -= jnp.outer(steepness, tangents[2])
    return _scores(*primals), change


class _Rule(NamedTuple):
    levels: Float[Array, " names"]
    points: Float[Array, " nodes"]
    weights: Float[Array, " nodes"]


@final
class _Gaussian(AbstractFactor):
    common: Float[Array, " *names"]
    own: Float[Array, " *names"]
    part: Part | None = None

    def in_part(self, part: Part) -> "_Gaussian":
        return _Gaussian(self.common, self.own, part)

    def prepared(self, p: Float[Array, " names"], live: Float[Array, " names"], nodes: int) -> _Rule:
        thresholds = _threshold(p)
        places = (jnp.arange(nodes) + (0.5 if self.part is None else 0.5 + self.part.offset)) / nodes
        usual = _factor_nodes(*jax.lax.stop_gradient((thresholds, live, self.common, self.own)), places)

        def close(part: Part) -> tuple[Array, Array]:
            turns = Thresholds(thresholds / self.common, live > 0, self.own / self.common)
            return close_nodes(turns, _CLOSE_REACH, normal_cdf, part, nodes)

        return _Rule(thresholds / self.own, *part_nodes(self.part, usual, close))

    def scenarios(
        self, rule: _Rule, live: Float[Array, " names"], nodes: int, defaults: int
    ) -> tuple[Float[Array, "names nodes"], Float[Array, " nodes"]]:
        steepness = jnp.broadcast_to(self.common / self.own, rule.levels.shape)
        return bulk_normal_cdf(_scores(rule.levels, steepness, rule.points)), rule.weights

    def large_pool(self, p: Float[Array, ""], caps: Float[Array, " k"]) -> Float[Array, " k"]:
        threshold, common, own = _threshold(p), self.common, self.own
        # The cap binds below `kink`; above `top` nothing defaults.
        kink = jnp.clip((threshold - own * _threshold(caps)) / common, -8.0, 8.0)
        top = jax.lax.stop_gradient(jnp.clip((threshold + 8 * own) / common, -8.0, 8.0))
        nodes, weights = gauss_legendre(64)
        z = kink[:, None] + (top - kink)[:, None] * nodes[None]
        rest = (normal_cdf((threshold - common * z) / own) * normal_pdf(z)) @ weights
        return caps * normal_cdf(kink) + (top - kink) * rest

    def uniforms(self, key: PRNGKeyArray, paths: int, names: int) -> Float[Array, "paths names"]:
        draws = jax.random.normal(key, (paths, names + 1))
        return normal_cdf(self.common.reshape(1, -1) * draws[:, :1] + self.own.reshape(1, -1) * draws[:, 1:])


@final
class GaussianFactor(AbstractLibraryLaw):
    """The Gaussian copula: name i defaults by t if sqrt(rho) Z + sqrt(1 - rho) Z_i < Phi^-1(p_i(t))."""

    def _rule(self) -> FactorRule:
        return _RULE


def _node_count(names: int, kinks: int) -> int:
    # The conditional loss narrows like 1 / sqrt(names).
    return 8 * math.ceil(8 * math.sqrt(max(names, 125) / 125))


_RULE = FactorRule(
    lambda rho, _: _Gaussian(*loadings(rho)), _node_count, approach="root", sharpens=True, takes_rho_by_name=True
)
