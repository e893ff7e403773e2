"""Laws for the size of a shot."""

import abc
import math
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, PRNGKeyArray
from scipy import special

from .._core.checks import checked, nan_where_invalid, of_type, whole_number
from .._core.errors import InputError
from .._core.parameters import parameter
from .._core.precision import epsilon
from .._core.printing import Module
from .._numerics.random.draws import gamma_draws, open_uniform
from .._numerics.solvers.roots import find_root
from .._numerics.special.gamma import gammaincinv
from .levy import AbstractLevyProcess, law_of

Scores = Float[np.ndarray, " n"]
_SHORT_SUM = 4  # up to this shape, plain arithmetic is cheaper than the general routine
_TRIAL_NODES, _MOST_MISS = (129, 200), 1e-4  # two rules, since an atom may happen to suit one


def score_rule(n: int, reach: float) -> tuple[Scores, Float[np.ndarray, " n"]]:
    """The trapezoid rule for a standard normal score, cut off where the precision resolves no more."""
    scores = min(reach, -special.ndtri(8 * epsilon())) * np.linspace(-1, 1, n)
    weights = np.exp(-(scores**2) / 2)
    return scores, weights / weights.sum()


class AbstractJumps(Module):
    """The law of a positive size V. One of your own needs `laplace` and `quantile`."""

    @abc.abstractmethod
    def laplace(self, theta: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        """E exp(-theta V), for complex theta too."""

    @abc.abstractmethod
    def quantile(self, p: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The size that is not exceeded with probability p."""

    def _sizes(self) -> "ShotSizes":
        return ShotSizes(self)


@final
class Erlang(AbstractJumps):
    """The sum of n exponential sizes of rate nu > 0, with mean n / nu."""

    n: int = eqx.field(static=True)
    nu: Float[Array, ""] = parameter(low=0.0)

    def __init__(self, n: int, nu: Float[ArrayLike, ""]):
        if isinstance(n, float) and n % 1:
            raise InputError(f"n must be a whole number, got {n:g}; Gamma(a, b) takes any shape")
        self.n = whole_number("n", int(n) if isinstance(n, float) else n, at_most=1000)
        self.nu = checked("nu", nu, above=0, max_ndim=0)

    def laplace(self, theta: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        """(nu / (nu + theta))^n."""
        return (self.nu / (self.nu + jnp.asarray(theta))) ** self.n

    def quantile(self, p: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The size that is not exceeded with probability p."""
        return gammaincinv(float(self.n), p) / self.nu

    def _sizes(self) -> "ShotSizes":
        return _ErlangSizes(self)


class Stages(NamedTuple):
    """A size that is the sum of `n` exponential ones of this rate."""

    n: int
    rate: Float[Array, ""]


class ShotSizes:
    """What the clock asks of the law of its shots. Subclasses have faster or more exact forms."""

    stages: Stages | None = None

    def __init__(self, jumps: AbstractJumps):
        self.jumps = jumps

    def complement(self, theta: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        """1 - E exp(-theta V)."""
        return 1 - self.jumps.laplace(theta)

    def at_scores(self, scores: Scores) -> Float[Array, " n"]:
        """The quantiles at fixed normal scores, for a sum over them; NaN if such a sum would be wrong."""
        return nan_where_invalid(self._quantiles(scores), self.is_smooth())

    def _quantiles(self, scores: Scores) -> Float[Array, " n"]:
        return self.jumps.quantile(jnp.asarray(special.ndtr(scores)))

    def is_smooth(self) -> Bool[Array, ""]:
        """Whether sums over the quantiles give back the transform. They do not for a law with atoms."""
        misses = []
        for nodes in _TRIAL_NODES:
            scores, chances = score_rule(nodes, 5.5)
            sizes = jax.lax.stop_gradient(self._quantiles(scores))
            theta = np.array([0.3, 1.0, 3.0]) / (chances @ sizes + epsilon())
            misses.append(-jnp.expm1(-jnp.outer(theta, sizes)) @ chances - self.complement(theta).real)
        return jnp.abs(jnp.stack(misses)).max() <= _MOST_MISS

    def draws(self, key: PRNGKeyArray, paths: int) -> Float[Array, " paths"]:
        return self.jumps.quantile(jnp.maximum(jax.random.uniform(key, (paths,)), epsilon()))


class _ErlangSizes(ShotSizes):
    stages: Stages

    def __init__(self, jumps: Erlang):
        super().__init__(jumps)
        self.stages = Stages(jumps.n, jumps.nu)

    def complement(self, theta: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        n, nu = self.stages
        if n > _SHORT_SUM:
            return -jnp.expm1(-n * jnp.log1p(theta / nu))
        inverse = 1 / (nu + theta)
        return theta * inverse * sum((nu * inverse) ** j for j in range(n))

    def at_scores(self, scores: Scores) -> Float[Array, " n"]:
        n, nu = self.stages
        return jnp.asarray(special.gammainccinv(n, special.ndtr(-scores))) / nu

    def is_smooth(self) -> Bool[Array, ""]:
        return jnp.asarray(True)

    def draws(self, key: PRNGKeyArray, paths: int) -> Float[Array, " paths"]:
        n, nu = self.stages
        if n <= _SHORT_SUM:
            return -jnp.log(open_uniform(key, (n, paths)).prod(axis=0)) / nu
        return gamma_draws(key, jnp.full(paths, float(n))) / nu


class _ProcessSizes(ShotSizes):
    jumps: "_AtTimeOne"

    def complement(self, theta: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        return -jnp.expm1(self.jumps.process.exponent(-theta))

    def is_smooth(self) -> Bool[Array, ""]:
        """It has a density."""
        return jnp.asarray(True)

    def draws(self, key: PRNGKeyArray, paths: int) -> Float[Array, " paths"]:
        return law_of(self.jumps.process).increments(key, jnp.ones(paths))


@final
class _AtTimeOne(AbstractJumps):
    """The law that a rising Levy process has at time 1."""

    process: AbstractLevyProcess

    def laplace(self, theta: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        return jnp.exp(self.process.exponent(-theta))

    def quantile(self, p: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        law = law_of(self.process)

        def cdf(log_size: Array) -> Array:
            return law.cdf(jnp.exp(log_size), jnp.ones_like(log_size))

        mean, variance, rate = law.cumulant(1), law.cumulant(2), self.process.strip[1]
        low = jnp.broadcast_to(jnp.log(mean) + math.log(epsilon()), p.shape)
        high = jnp.broadcast_to(jnp.log(mean + 10 * jnp.sqrt(variance) + 50 / rate), p.shape)
        # Sizes below the bracket have no effect, and the distribution function is noise at the very top.
        negligible = jax.lax.stop_gradient(cdf(low)) + 1e3 * epsilon()
        wanted = jnp.where(p > negligible, jnp.minimum(p, 1 - 1e3 * epsilon()), (1 + negligible) / 2)
        return jnp.exp(find_root(lambda log_size: cdf(log_size) - wanted, low, high)) * (p > negligible)

    def _sizes(self) -> ShotSizes:
        return _ProcessSizes(self)


Jumps = AbstractJumps | AbstractLevyProcess


def check_jumps(jumps: Jumps) -> None:
    of_type("jumps", jumps, Jumps, "Erlang, Gamma, InverseGaussian, CMY or an AbstractJumps")
    if isinstance(jumps, AbstractLevyProcess):
        if not (jumps.only_rises and law_of(jumps).continues):
            raise InputError(
                f"jumps must be positive with a density, which {type(jumps).__name__} is not; "
                "use Erlang, Gamma, InverseGaussian, CMY or an AbstractJumps"
            )
        if jumps.batch_shape:
            raise InputError(f"jumps must be one law, but its parameters have shape {jumps.batch_shape}")


def shot_sizes(jumps: Jumps) -> ShotSizes:
    law = _AtTimeOne(jumps) if isinstance(jumps, AbstractLevyProcess) else jumps
    return law._sizes()
