"""The densities of the subordinators that drive jump factors. Each has unit variance at time 1."""

import abc
import math
from typing import ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import concrete
from ..._core.precision import epsilon
from ..._numerics.guards import nudged
from ..._numerics.special.stable import stable_log_density
from ..._processes.levy import AbstractLevyProcess, law_of
from ..._processes.subordinators import CMY, Gamma, InverseGaussian

_WIDE_SHAPE = 0.3  # from here on, skipping barriers moved no delta by more than 0.2%


class JumpLaw(eqx.Module):
    """A process X with the Levy density C exp(-M x) x^(-1 - Y)."""

    nodes_a_barrier: ClassVar[int] = 9

    @abc.abstractmethod
    def tempering(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """M and Y."""

    @abc.abstractmethod
    def log_density(self, x: Float[Array, " n"], t: Float[Array, ""]) -> Float[Array, " n"]:
        """log(x f(x)) for the density f of X_t."""

    @abc.abstractmethod
    def process(self) -> AbstractLevyProcess: ...

    def sample(self, key: PRNGKeyArray, t: Float[Array, ""], paths: int) -> Float[Array, " paths"]:
        return law_of(self.process()).increments(key, jnp.full(paths, t))

    def hides_barriers(self, rho: float) -> bool:
        """Whether a name's own jump is known to be wide enough for a rule that skips barriers."""
        return False

    def laguerre_shape(self, t: Float[Array, ""]) -> Float[Array, ""]:
        """1 + the exponent of the Gauss-Laguerre rule for X_t."""
        return jnp.ones(())


@final
class GammaJumps(JumpLaw):
    a: Float[Array, ""]
    # A pure power at each barrier is what the graded panels integrate best.
    nodes_a_barrier: ClassVar[int] = 4

    def tempering(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        return jnp.sqrt(self.a), jnp.zeros(())

    def log_density(self, x: Float[Array, " n"], t: Float[Array, ""]) -> Float[Array, " n"]:
        scaled = jnp.sqrt(self.a) * x
        return self.a * t * jnp.log(scaled) - scaled - gammaln(self.a * t)

    def process(self) -> AbstractLevyProcess:
        return Gamma(self.a, jnp.sqrt(self.a))

    def laguerre_shape(self, t: Float[Array, ""]) -> Float[Array, ""]:
        return self.a * t

    def hides_barriers(self, rho: float) -> bool:
        shape = concrete(self.a)
        return shape is not None and bool(shape * (1 - rho) >= _WIDE_SHAPE)


@final
class IGJumps(JumpLaw):
    a: Float[Array, ""]

    def tempering(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        return self.a ** (2 / 3) / 2, jnp.asarray(0.5)

    def log_density(self, x: Float[Array, " n"], t: Float[Array, ""]) -> Float[Array, " n"]:
        # Left of the bound the density has underflowed, and its derivatives would overflow.
        root = jnp.minimum(self.a * t * jax.lax.rsqrt(jnp.maximum(x, 1e-20)), 1e6)
        return jnp.log(root / math.sqrt(2 * math.pi)) - (root - self.a ** (1 / 3) * jnp.sqrt(x)) ** 2 / 2

    def process(self) -> AbstractLevyProcess:
        return InverseGaussian(self.a, self.a ** (1 / 3))


@final
class CMYJumps(JumpLaw):
    C: Float[Array, ""]
    Y: Float[Array, ""]

    def tempering(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        # Below this, rounding in the stable density outgrows the law's distance from its Gamma limit.
        index = nudged(jnp.asarray(self.Y), epsilon() ** 0.38, 1.0)
        return jnp.exp((jnp.log(self.C) + gammaln(2 - index)) / (2 - index)), index

    def log_density(self, x: Float[Array, " n"], t: Float[Array, ""]) -> Float[Array, " n"]:
        # A stable law with Laplace exponent scale x s^Y, tilted by exp(-M x).
        rate, index = self.tempering()
        log_scale = jnp.log(t * self.C / index) + gammaln(1 - index)
        tilt = jnp.exp(log_scale + index * jnp.log(rate)) - rate * x
        return stable_log_density(jnp.log(x) - log_scale / index, index) + tilt

    def process(self) -> AbstractLevyProcess:
        return CMY(self.C, *self.tempering())
