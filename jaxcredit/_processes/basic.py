"""Brownian motion, Poisson and compound Poisson processes, and the shifted form of any process."""

from typing import ClassVar, final

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact, PRNGKeyArray

from .._core.checks import Numbers, checked
from .._core.errors import InputError
from .._core.parameters import parameter
from .._numerics.random.draws import poisson_draws
from .._numerics.special.gamma import upper_gamma
from .._numerics.special.normal import normal_cdf
from .levy import AbstractLevyProcess, Strip, Values, check_process


def root(x: Values) -> Values:
    """The square root, with slope 0 at 0, where a path has not started to move."""
    return jnp.where(x == 0, 0.0, jnp.sqrt(jnp.where(x == 0, 1.0, x)))


@final
class BrownianMotion(AbstractLevyProcess):
    """X_t = mu t + sigma W_t, with sigma > 0."""

    sigma: Float[Array, "*batch"] = parameter(low=0.0)
    mu: Float[Array, "*batch"] = parameter(free=False)

    def __init__(self, sigma: Numbers = 1.0, *, mu: Numbers = 0.0):
        self.sigma, self.mu = checked("sigma", sigma, above=0), checked("mu", mu)

    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        return z * (self.mu + self.sigma**2 * z / 2)

    @property
    def strip(self) -> Strip:
        return -jnp.inf, jnp.inf

    @property
    def drift(self) -> Float[ArrayLike, "*batch"]:
        return self.mu

    def _cdf(self, x: Values, t: Values) -> Values:
        return normal_cdf((x - self.mu * t) / (self.sigma * jnp.sqrt(t)))

    def _increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        return self.mu * steps + self.sigma * root(steps) * jax.random.normal(key, steps.shape)


@final
class Poisson(AbstractLevyProcess):
    """Unit jumps, at `intensity` > 0 a year."""

    intensity: Float[Array, "*batch"] = parameter(low=0.0)
    _increases: ClassVar[bool] = True
    _continues: ClassVar[bool] = False

    def __init__(self, intensity: Numbers):
        self.intensity = checked("intensity", intensity, above=0)

    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        return self.intensity * jnp.expm1(z)

    @property
    def strip(self) -> Strip:
        return -jnp.inf, jnp.inf

    def _cdf(self, x: Values, t: Values) -> Values:
        return jnp.where(x < 0, 0.0, upper_gamma(jnp.floor(jnp.abs(x)) + 1, self.intensity * t))

    def _increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        return poisson_draws(key, self.intensity * steps)


@final
class CompoundPoisson(AbstractLevyProcess):
    """Jumps at `intensity` > 0 a year, each with the law that the process `jumps` has at time 1.

    `Gamma(1, b)` gives exponential jumps of mean 1 / b, and `BrownianMotion` normal ones.
    """

    intensity: Float[Array, "*batch"] = parameter(low=0.0)
    jumps: AbstractLevyProcess = parameter()
    _continues: ClassVar[bool] = False

    def __init__(self, intensity: Numbers, jumps: AbstractLevyProcess):
        check_process(jumps)
        if type(jumps)._increments is AbstractLevyProcess._increments:
            raise InputError("jumps must be one of the library's processes, which can be drawn at random times")
        self.intensity, self.jumps = checked("intensity", intensity, above=0), jumps

    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        return self.intensity * jnp.expm1(self.jumps.exponent(z))

    @property
    def strip(self) -> Strip:
        return self.jumps.strip

    def _increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        first, second = jax.random.split(key)
        return self.jumps._increments(second, poisson_draws(first, self.intensity * steps))


@final
class Shifted(AbstractLevyProcess):
    """X_t = mu t - Y_t: a steady rise, less the jumps of the process Y."""

    process: AbstractLevyProcess = parameter()
    mu: Float[Array, "*batch"] = parameter(free=False)

    def __init__(self, process: AbstractLevyProcess, mu: Numbers):
        check_process(process)
        self.process, self.mu = process, checked("mu", mu)

    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        return self.mu * z + self.process.exponent(-z)

    @property
    def strip(self) -> Strip:
        low, high = self.process.strip
        return -jnp.asarray(high), -jnp.asarray(low)

    @property
    def drift(self) -> Float[ArrayLike, "*batch"]:
        return self.mu - self.process.drift

    @property
    def _continues(self) -> bool:  # type: ignore[override]
        return self.process._continues

    def _cdf(self, x: Values, t: Values) -> Values:
        # Just left of the point, so that an atom there is counted.
        point = self.mu * t - x
        fixed = jax.lax.stop_gradient(point)
        return 1 - self.process._cdf(point + (jnp.nextafter(fixed, -jnp.inf) - fixed - 1e-30), t)

    def _increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        return self.mu * steps - self.process._increments(key, steps)
