"""The Student-t factor law."""

import math
from collections.abc import Callable
from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ..._core.checks import checked
from ..._core.parameters import parameter
from ..._core.precision import epsilon
from ..._core.trees import replaced
from ..._numerics.guards import nudged
from ..._numerics.quadrature.legendre import gauss_legendre
from ..._numerics.special.elementary import bulk_log
from ..._numerics.special.tails import CELLS, Tail, tabulate, tail_at, tail_quantile
from .factor_law import AbstractFactor, FactorRule, Part
from .gaussian import loadings
from .high_correlation import Thresholds, close_nodes, part_nodes
from .library_law import AbstractLibraryLaw

_GRID = 192  # thresholds at which the latent variable's distribution is computed
_TAIL_ODDS = 1e6  # the inverse square of the smallest default probability whose threshold the rule should resolve


def _density(x: Float[Array, "*shape"], nu: Float[Array, ""]) -> Float[Array, "*shape"]:
    """Student's law scaled to unit variance."""
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - jnp.log(jnp.pi * (nu - 2)) / 2
    return jnp.exp(constant - (nu + 1) / 2 * jnp.log1p(x * x / (nu - 2)))


def _asinh(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """For x >= 0; the library's takes three logarithms."""
    return bulk_log(x + jnp.sqrt(x * x + 1))


@final
class _Student(AbstractFactor):
    """Both tables hold the upper half of a symmetric law, in the coordinate asinh(x / scale) / step."""

    nu: Float[Array, ""]
    common: Float[Array, ""]
    own: Float[Array, ""]
    scale: Float[Array, ""]
    step: Float[Array, ""]
    single: Tail
    latent: Tail
    part: Part | None = None

    def __init__(self, nu: Float[Array, ""], rho: Float[Array, ""]):
        self.nu, (self.common, self.own) = nu, loadings(rho)
        fixed = jax.lax.stop_gradient(nu)
        self.scale = scale = jnp.sqrt(1 - 2 / fixed)
        # The density has fallen by a factor of about exp(-40) at the end of the table.
        self.step = step = jnp.arcsinh(jnp.sqrt(fixed * jnp.expm1(80 / (fixed + 1)))) / CELLS

        def table(density: Callable[[Array], Array]) -> Tail:
            return tabulate(lambda s: density(scale * jnp.sinh(s * step)) * scale * step * jnp.cosh(s * step))

        def convolved(x: Float[Array, ""]) -> Float[Array, ""]:
            # Integrating over the lighter part keeps the integrand wide.
            light, heavy = (
                jnp.where(self.common < self.own, a, b) for a, b in ((self.common, self.own), (self.own, self.common))
            )
            z, weights = _nodes(nu, scale, step, x / light, heavy / light, _GRID)
            return weights @ _density((x - light * z) / heavy, nu) / heavy

        self.single, self.latent = table(lambda x: _density(x, nu)), table(jax.vmap(convolved))

    def in_part(self, part: Part) -> "_Student":
        return replaced(self, part=part)

    def _cdf(self, table: Tail, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        below = x < 0
        s = _asinh(jnp.where(below, -x, x) / self.scale) / self.step
        tail = tail_at(table, jnp.minimum(s, CELLS))
        return jnp.where(below, tail, 1 - tail)

    def _quantile(self, table: Tail, p: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        p = nudged(p, 1e-11, 1 - max(1e-11, epsilon()))
        size = self.scale * jnp.sinh(self.step * tail_quantile(table, jnp.where(p < 0.5, p, 1 - p)))
        return jnp.where(p < 0.5, -size, size)

    def scenarios(
        self, p: Float[Array, " names"], live: Float[Array, " names"], nodes: int, defaults: int
    ) -> tuple[Float[Array, "names nodes"], Float[Array, " nodes"]]:
        thresholds = self._quantile(self.latent, p)
        shares, levels = live / jnp.maximum(live.sum(), 1.0), jnp.arcsinh(thresholds / self.scale)
        levels = jnp.clip(levels, *jnp.arcsinh(self._quantile(self.single, jnp.array([1e-5, 1 - 1e-5])) / self.scale))
        mean = shares @ levels
        spread = jnp.sqrt(jax.lax.stop_gradient(shares @ (levels - mean) ** 2)) * jnp.cosh(mean)
        centre, width = self.scale * jnp.sinh(mean) / self.common, (self.own + spread) / self.common

        def close(part: Part) -> tuple[Array, Array]:
            turns = Thresholds(thresholds / self.common, live > 0, self.scale * self.own / self.common)
            reach = self.scale * jnp.sinh(self.step * CELLS)
            return close_nodes(turns, reach, lambda z: self._cdf(self.single, z), part, nodes)

        offset = 0.0 if self.part is None else self.part.offset
        usual = _nodes(self.nu, self.scale, self.step, centre, width, nodes, offset=offset)
        z, weights = part_nodes(self.part, usual, close)
        return self._cdf(self.single, (thresholds[:, None] - self.common * z[None]) / self.own), weights

    def large_pool(self, p: Float[Array, ""], caps: Float[Array, " k"]) -> Float[Array, " k"]:
        threshold = self._quantile(self.latent, p)
        # The cap binds below `kink`.
        kink = (threshold - self.own * self._quantile(self.single, caps)) / self.common

        def above(kink: Float[Array, ""]) -> Float[Array, ""]:
            z, weights = _nodes(
                self.nu, self.scale, self.step, threshold / self.common, self.own / self.common, 128, kink
            )
            return weights @ self._cdf(self.single, (threshold - self.common * z) / self.own)

        return caps * self._cdf(self.single, kink) + jax.vmap(above)(kink)

    def uniforms(self, key: PRNGKeyArray, paths: int, names: int) -> Float[Array, "paths names"]:
        # Bailey's polar form of Student's law needs no rejection loop.
        radius, angle = 1 - jax.random.uniform(key, (2, paths, names + 1))
        draws = jnp.sqrt((self.nu - 2) * jnp.expm1(-2 / self.nu * jnp.log(radius))) * jnp.cos(2 * jnp.pi * angle)
        return self._cdf(self.latent, self.common * draws[:, :1] + self.own * draws[:, 1:])


def _nodes(
    nu: Array,
    scale: Array,
    step: Array,
    centre: Array,
    width: Array,
    count: int,
    start: Array | None = None,
    offset: Array | float = 0.0,
) -> tuple[Float[Array, " count"], Float[Array, " count"]]:
    """A rule for the mean over Student's law, or for its part above `start`.

    Nodes are spaced evenly in asinh(z / scale) + asinh((z - centre) / (width x scale)), so they
    crowd both at the law's own peak and where the integrand turns, which may be far out in its tail.
    """
    end = jnp.sinh(step * CELLS)
    centre, width = jax.lax.stop_gradient((jnp.clip(centre / scale, -end, end), width))

    def spacing(x: Array) -> Array:
        return jnp.arcsinh(x) + jnp.arcsinh((x - centre) / width)

    low, high = spacing(-end if start is None else jnp.clip(start / scale, -end, end)), spacing(end)
    places, sizes = ((np.arange(count) + 0.5 + offset) / count, 1 / count) if start is None else gauss_legendre(count)
    u = low + (high - low) * places
    # With x = sinh(s), the spacing's equation is a quadratic in exp(s).
    up, down = 1 + width * jnp.exp(-u), 1 + width * jnp.exp(u)
    root = jnp.sqrt(centre**2 + up * down) + jnp.abs(centre)
    grown = jnp.where(centre > 0, root / up, down / root)
    x = (grown - 1 / grown) / 2
    slope = jax.lax.rsqrt(1 + x * x) + jax.lax.rsqrt(width**2 + (x - centre) ** 2)
    weights = _density(scale * x, nu) * scale * (high - low) * sizes / slope
    return scale * x, weights / weights.sum() if start is None else weights


@final
class StudentFactor(AbstractLibraryLaw):
    """The double-t model of Hull and White (2004).

    It is the Gaussian model with Z and every Z_i drawn from Student's law with `nu` degrees of
    freedom, from 2.1 to 1,000, scaled to unit variance.
    """

    nu: Float[Array, ""] = parameter(low=2.1, high=1000.0)

    def __init__(self, nu: Float[ArrayLike, ""] = 4.0):
        self.nu = checked("nu", nu, at_least=2.1, at_most=1000, max_ndim=0)

    def _rule(self) -> FactorRule:
        nu = jnp.asarray(self.nu)
        # Thresholds spread like p^(-1 / nu), so heavier tails need the finer rules at lower correlations.
        stiffness = _TAIL_ODDS ** jnp.maximum(1 / jax.lax.stop_gradient(nu) - 1 / 4, 0.0)
        return FactorRule(lambda rho, _: _Student(nu, rho), _node_count, "root", sharpens=True, stiffness=stiffness)


def _node_count(names: int, kinks: int) -> int:
    return 32 * math.ceil(10 * math.sqrt(max(names, 125) / 125))
