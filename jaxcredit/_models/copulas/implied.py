"""A Gaussian own part, and a common factor whose law is fitted to tranche quotes.

The factor is a mixture of normal bumps on a fixed grid, shifted and scaled to mean 0 and variance 1. The latent
variable is then a normal mixture too, so each name's threshold is exact.
"""

import math
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import Numbers, checked
from ..._core.compilation import compiled
from ..._core.errors import InputError
from ..._core.parameters import parameter
from ..._core.precision import epsilon
from ..._numerics.guards import nudged
from ..._numerics.quadrature.legendre import gauss_legendre
from ..._numerics.solvers.roots import find_root
from ..._numerics.special.normal import normal_cdf, normal_pdf, normal_quantile
from .factor_law import AbstractFactor, FactorRule, Part, Scenarios
from .gaussian import loadings
from .high_correlation import Thresholds, close_nodes, part_nodes
from .library_law import AbstractLibraryLaw

Values = Float[Array, "*shape"]

_BUMPS, _EDGE = 73, 12.0  # on a shorter grid, tranches that price a rare catastrophe fit far more slowly
_BUMP = 1 / 3  # each bump's deviation is the grid's step, at which their sum shows no ripple
_REACH = _EDGE + 6 * _BUMP
_TERMS = 24
_EVEN_NODES = 80  # of the rule, which resolve the bumps wherever the payoff turns
_STIFFNESS = 3.0  # thresholds spread further than Gaussian ones, so the finer rule starts at a correlation of 0.86


def _grid() -> Float[np.ndarray, " bumps"]:
    return np.linspace(-_EDGE, _EDGE, _BUMPS)


class _Mixture(NamedTuple):
    """The factor before it is scaled: a weight for each bump of the grid, and its mean and standard deviation."""

    weights: Float[Array, " bumps"]
    mean: Float[Array, ""]
    deviation: Float[Array, ""]

    def density(self, y: Values) -> Values:
        return normal_pdf(_from_bumps(y) / _BUMP) @ self.weights / _BUMP

    def cdf(self, y: Values) -> Values:
        return normal_cdf(_from_bumps(y) / _BUMP) @ self.weights


def _from_bumps(y: Values) -> Float[Array, "*shape bumps"]:
    return y[..., None] - _grid().reshape((1,) * y.ndim + (-1,))


def _mixture(coefficients: Float[Array, " terms"]) -> _Mixture:
    """Shorter waves count for less, so the smallest coefficients that fit the quotes give the smoothest law."""
    orders = np.arange(1, coefficients.size + 1)
    waves = np.cos(np.outer(orders, np.linspace(0, np.pi, _BUMPS))) * (4 / np.hypot(1, orders / 2))[:, None]
    long_lower_tail = -0.3 * np.hypot(1.0, _grid() - 8)
    weights = jax.nn.softmax(long_lower_tail + coefficients @ waves)
    mean = weights @ _grid()
    return _Mixture(weights, mean, jnp.sqrt(weights @ (_grid() - mean) ** 2 + _BUMP**2))


@final
class ImpliedFactor(AbstractLibraryLaw):
    """Name i defaults by t if sqrt(rho) Y + sqrt(1 - rho) Z_i is below its own quantile p_i(t).

    The Z_i are standard normal. Y has mean 0, variance 1 and a smooth law, which `calibrate` fits to tranches:
    `coefficients` weigh cosine waves in its log-density. By default there are 24 zeros, a law with a long lower tail.
    """

    coefficients: Float[Array, " terms"] = parameter(scale=1.0, ndim=1)

    def __init__(self, coefficients: Numbers | None = None):
        self.coefficients = checked("coefficients", np.zeros(_TERMS) if coefficients is None else coefficients)
        if self.coefficients.ndim != 1 or not 0 < self.coefficients.size < _BUMPS:
            raise InputError(
                f"coefficients must be a list of 1 to {_BUMPS - 1} numbers, got shape {self.coefficients.shape}"
            )

    def density(self, y: Numbers) -> Float[Array, "..."]:
        """The density of the common factor Y. Low values are the states with many defaults."""
        return _density_and_cdf(self, checked("y", y))[0]

    def cdf(self, y: Numbers) -> Float[Array, "..."]:
        """P(Y <= y)."""
        return _density_and_cdf(self, checked("y", y))[1]

    def _rule(self) -> FactorRule:
        return FactorRule(lambda rho, _: _at(self, rho), _node_count, "root", sharpens=True, stiffness=_STIFFNESS)


@compiled
def _density_and_cdf(law: ImpliedFactor, y: Values) -> tuple[Values, Values]:
    def of_one(coefficients: Float[Array, " terms"]) -> tuple[Values, Values]:
        mixture = _mixture(coefficients)
        unscaled = mixture.mean + mixture.deviation * y
        return mixture.deviation * mixture.density(unscaled), mixture.cdf(unscaled)

    # A batch of fits has leading axes.
    batch, terms = law.coefficients.shape[:-1], law.coefficients.shape[-1]
    density, cdf = jax.vmap(of_one)(law.coefficients.reshape(-1, terms))
    return density.reshape(batch + y.shape), cdf.reshape(batch + y.shape)


def _node_count(names: int, kinks: int) -> int:
    # The conditional loss narrows like 1 / sqrt(names).
    return _EVEN_NODES + 8 * math.ceil(9 * math.sqrt(max(names, 125) / 125))


def _at(law: ImpliedFactor, rho: Float[Array, ""]) -> "_Implied":
    mixture, (common, own) = _mixture(jnp.asarray(law.coefficients)), loadings(rho)
    return _Implied(mixture, common / mixture.deviation, own)


class _Rule(NamedTuple):
    thresholds: Float[Array, " names"]
    points: Float[Array, " nodes"]
    weights: Float[Array, " nodes"]


@final
class _Implied(AbstractFactor):
    """The latent variable is `common` x the mixture + `own` x a standard normal variable."""

    mixture: _Mixture
    common: Float[Array, ""]
    own: Float[Array, ""]
    part: Part | None = None

    def in_part(self, part: Part) -> "_Implied":
        return _Implied(self.mixture, self.common, self.own, part)

    @property
    def _blur(self) -> Float[Array, ""]:
        """The deviation of each bump of the latent variable."""
        return jnp.sqrt((self.common * _BUMP) ** 2 + self.own**2)

    def _tail(self, x: Values, side: Values) -> Values:
        """The latent variable's probability below x where `side` is 1, and above it where it is -1."""
        centres = (self.common * _grid()).reshape((1,) * x.ndim + (-1,))
        return normal_cdf((side / self._blur)[..., None] * (x[..., None] - centres)) @ self.mixture.weights

    def _thresholds(self, p: Values) -> Values:
        p = nudged(p, 1e-13, 1 - max(1e-13, epsilon()))
        side, smaller = jnp.where(p > 0.5, -1.0, 1.0), jnp.where(p > 0.5, 1 - p, p)
        middle, reach = self._blur * normal_quantile(p), self.common * _EDGE + 0.1
        return find_root(lambda x: jnp.log(self._tail(x, side) / smaller + 1e-9) - 1e-9, middle - reach, middle + reach)

    def _usual_nodes(self, thresholds: Array, live: Array, places: Array) -> tuple[Array, Array]:
        """The midpoint rule in a coordinate that is partly even, and partly crowds where the payoff turns."""
        thresholds, common, own = jax.lax.stop_gradient((thresholds, self.common, self.own))
        shares, turns = live / jnp.maximum(live.sum(), 1.0), jnp.clip(thresholds / common, -_REACH, _REACH)
        mean = shares @ turns
        width = jnp.minimum(own / common + jnp.sqrt(shares @ (turns - mean) ** 2), 2 * _REACH) / 1.5
        centre = jnp.clip(mean + width / 2, -_REACH, _REACH)
        first, last = (jnp.arcsinh((end - centre) / width) for end in (-_REACH, _REACH))
        even = min(_EVEN_NODES / places.size, 0.6)

        def place(y: Array) -> Array:
            crowded = (jnp.arcsinh((y - centre) / width) - first) / (last - first)
            return even * (y + _REACH) / (2 * _REACH) + (1 - even) * crowded

        def halve(count: Array, y: Array) -> Array:
            return y + jnp.where(place(y) < places, _REACH, -_REACH) / 2.0 ** (count + 1)

        points = jax.lax.fori_loop(0, 44, halve, jnp.zeros_like(places))
        weights = self.mixture.density(points) / jax.jvp(place, (points,), (jnp.ones_like(points),))[1]
        return points, weights / weights.sum()

    def prepared(self, p: Float[Array, " names"], live: Float[Array, " names"], nodes: int) -> _Rule:
        thresholds = self._thresholds(p)
        places = (jnp.arange(nodes) + (0.5 if self.part is None else 0.5 + self.part.offset)) / nodes

        def close(part: Part) -> tuple[Array, Array]:
            turns = Thresholds(thresholds / self.common, live > 0, self.own / self.common)
            return close_nodes(turns, _REACH, self.mixture.cdf, part, nodes)

        return _Rule(thresholds, *part_nodes(self.part, self._usual_nodes(thresholds, live, places), close))

    def scenarios(self, rule: _Rule, live: Float[Array, " names"], nodes: int, defaults: int) -> Scenarios:
        levels, shifts = rule.thresholds / self.own, rule.points * (self.common / self.own)
        return normal_cdf(levels[:, None] - shifts[None]), rule.weights

    def large_pool(self, p: Float[Array, ""], caps: Float[Array, " k"]) -> Float[Array, " k"]:
        threshold, common, own = self._thresholds(p), self.common, self.own
        # The cap binds below `kink`; above `top` nothing defaults.
        scores = normal_quantile(nudged(caps, 1e-13, 1 - max(1e-13, epsilon())))
        kink = jnp.clip((threshold - own * scores) / common, -_REACH, _REACH)
        top = jax.lax.stop_gradient(jnp.clip((threshold + 8 * own) / common, -_REACH, _REACH))
        nodes, weights = gauss_legendre(192)
        y = kink[:, None] + (top - kink)[:, None] * nodes[None]
        rest = (normal_cdf((threshold - common * y) / own) * self.mixture.density(y)) @ weights
        return caps * self.mixture.cdf(kink) + (top - kink) * rest

    def uniforms(self, key: PRNGKeyArray, paths: int, names: int) -> Float[Array, "paths names"]:
        for_bump, for_normals = jax.random.split(key)
        draws = jax.random.normal(for_normals, (paths, names + 1))
        centres = jax.random.choice(for_bump, _grid(), (paths, 1), p=self.mixture.weights)
        latent = self.common * (centres + _BUMP * draws[:, :1]) + self.own * draws[:, 1:]
        return self._tail(latent, jnp.ones_like(latent))
