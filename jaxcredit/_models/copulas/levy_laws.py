"""Factor laws driven by a Levy subordinator X with unit variance at time 1.

Name i defaults by t if X_rho + X^i_(1 - rho) exceeds the barrier that X_1 exceeds with
probability p_i(t). This is the shifted model of Schoutens and Cariboni, chapter 7, with the
drift dropped and the sign turned, which changes no probability.
"""

import abc
import math
from typing import ClassVar, final

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ..._core.checks import checked
from ..._core.parameters import parameter
from ..._numerics.smooth import epsilon, nudged
from ..._numerics.special.stable import stable_log_density
from ..._processes.levy import AbstractLevyProcess
from ..._processes.subordinators import CMY, Gamma, InverseGaussian
from .factor_law import AbstractFactorLaw, GaussLaguerre
from .jump_factor import JumpFactor


class AbstractJumpLaw(AbstractFactorLaw):
    """A law with the Levy density C exp(-M x) x^(-1 - Y)."""

    _bridge_power: ClassVar[float] = 1.0
    _nodes_a_barrier: ClassVar[int] = 9

    @abc.abstractmethod
    def _tempering(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """M and Y."""

    @abc.abstractmethod
    def _log_density(self, x: Float[Array, " n"], t: Float[Array, ""]) -> Float[Array, " n"]:
        """log(x f(x)) for the density f of X_t."""

    @abc.abstractmethod
    def _process(self) -> AbstractLevyProcess: ...

    def _sample(self, key: PRNGKeyArray, t: Float[Array, ""], paths: int) -> Float[Array, " paths"]:
        return self._process()._increments(key, jnp.full(paths, t))

    def _laguerre_shape(self, t: Float[Array, ""]) -> Float[Array, ""]:
        """1 + the exponent of the Gauss-Laguerre rule for X_t."""
        return jnp.ones(())

    def _node_count(self, names: int, kinks: int, rho_by_name: bool) -> int:
        smooth = 128 * math.sqrt(max(names, 125) / 125)
        return 16 * math.ceil(max(smooth + self._nodes_a_barrier * kinks, 2 * smooth) / 16)

    def _at(self, rho: Float[Array, ""], rule: GaussLaguerre | None) -> JumpFactor:
        return JumpFactor(self, rho, rule)


@final
class GammaFactor(AbstractJumpLaw):
    """X_t is Gamma with shape a t and rate sqrt(a). Its skewness is 2 / sqrt(a); a large `a` nears the Gaussian."""

    a: Float[Array, ""] = parameter(low=0.02, high=1000.0)
    # A pure power at each barrier is what the graded panels integrate best.
    _nodes_a_barrier: ClassVar[int] = 4

    def __init__(self, a: Float[ArrayLike, ""] = 1.0):
        self.a = checked("a", a, at_least=0.02, at_most=1000, max_ndim=0)

    def _tempering(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        return jnp.sqrt(self.a), jnp.zeros(())

    def _log_density(self, x: Float[Array, " n"], t: Float[Array, ""]) -> Float[Array, " n"]:
        scaled = jnp.sqrt(self.a) * x
        return self.a * t * jnp.log(scaled) - scaled - gammaln(self.a * t)

    def _process(self) -> AbstractLevyProcess:
        return Gamma(self.a, jnp.sqrt(self.a))

    def _laguerre_shape(self, t: Float[Array, ""]) -> Float[Array, ""]:
        return self.a * t


@final
class IGFactor(AbstractJumpLaw):
    """X_t is inverse Gaussian IG(a t, a^(1/3)). Its skewness is 3 / a^(2/3)."""

    a: Float[Array, ""] = parameter(low=0.02, high=1000.0)

    def __init__(self, a: Float[ArrayLike, ""] = 1.0):
        self.a = checked("a", a, at_least=0.02, at_most=1000, max_ndim=0)

    def _tempering(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        return self.a ** (2 / 3) / 2, jnp.asarray(0.5)

    def _log_density(self, x: Float[Array, " n"], t: Float[Array, ""]) -> Float[Array, " n"]:
        # Left of the bound the density has underflowed, and its derivatives would overflow.
        root = jnp.minimum(self.a * t * jax.lax.rsqrt(jnp.maximum(x, 1e-20)), 1e6)
        return jnp.log(root / math.sqrt(2 * math.pi)) - (root - self.a ** (1 / 3) * jnp.sqrt(x)) ** 2 / 2

    def _process(self) -> AbstractLevyProcess:
        return InverseGaussian(self.a, self.a ** (1 / 3))


@final
class CMYFactor(AbstractJumpLaw):
    """X is the CMY process with M = (C Gamma(2 - Y))^(1 / (2 - Y)), for C > 0 and 0 < Y < 1.

    Y near 0 is GammaFactor(C), and Y = 1/2 is IGFactor(C sqrt(2 pi)).
    """

    C: Float[Array, ""] = parameter(low=0.01, high=1000.0)
    Y: Float[Array, ""] = parameter(low=0.0, high=1.0)

    def __init__(self, C: Float[ArrayLike, ""], Y: Float[ArrayLike, ""]):
        self.C = checked("C", C, at_least=0.01, at_most=1000, max_ndim=0)
        self.Y = checked("Y", Y, above=0, below=1, max_ndim=0, hint="the limit Y = 0 is GammaFactor(C)")

    def _tempering(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        # Below this, rounding in the stable density outgrows the law's distance from its Gamma limit.
        index = nudged(jnp.asarray(self.Y), epsilon() ** 0.38, 1.0)
        return jnp.exp((jnp.log(self.C) + gammaln(2 - index)) / (2 - index)), index

    def _log_density(self, x: Float[Array, " n"], t: Float[Array, ""]) -> Float[Array, " n"]:
        # A stable law with Laplace exponent scale x s^Y, tilted by exp(-M x).
        rate, index = self._tempering()
        log_scale = jnp.log(t * self.C / index) + gammaln(1 - index)
        tilt = jnp.exp(log_scale + index * jnp.log(rate)) - rate * x
        return stable_log_density(jnp.log(x) - log_scale / index, index) + tilt

    def _process(self) -> AbstractLevyProcess:
        return CMY(self.C, *self._tempering())
