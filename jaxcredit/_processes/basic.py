"""Brownian motion, Poisson and compound Poisson processes, and the shifted form of any process."""

from typing import ClassVar, TypeVar, final

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact, PRNGKeyArray

from .._core.checks import Numbers, checked
from .._core.errors import InputError
from .._core.named import keeps_labels
from .._core.parameters import parameter
from .._numerics.guards import root_or_zero
from .._numerics.random.draws import poisson_draws
from .._numerics.special.gamma import upper_gamma
from .._numerics.special.normal import normal_cdf
from .law import KnownLaw, Law
from .levy import AbstractLevyProcess, Strip, Values, check_continues, check_process, law_of

_P = TypeVar("_P", bound=AbstractLevyProcess)


@final
class BrownianMotion(AbstractLevyProcess):
    """X_t = mu t + sigma W_t, with sigma > 0."""

    sigma: Float[Array, "*batch"] = parameter(low=0.0)
    mu: Float[Array, "*batch"] = parameter(free=False)

    @keeps_labels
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

    def _law(self) -> Law:
        return _BrownianMotionLaw(self)


class _BrownianMotionLaw(KnownLaw[BrownianMotion]):
    @property
    def is_brownian(self) -> bool:
        return True

    def cdf(self, x: Values, t: Values) -> Values:
        process = self.process
        return normal_cdf((x - process.mu * t) / (process.sigma * jnp.sqrt(t)))

    def increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        process = self.process
        return process.mu * steps + process.sigma * root_or_zero(steps) * jax.random.normal(key, steps.shape)


@final
class Poisson(AbstractLevyProcess):
    """Unit jumps, at `intensity` > 0 a year."""

    intensity: Float[Array, "*batch"] = parameter(low=0.0)
    only_rises: ClassVar[bool] = True

    @keeps_labels
    def __init__(self, intensity: Numbers):
        self.intensity = checked("intensity", intensity, above=0)

    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        return self.intensity * jnp.expm1(z)

    @property
    def strip(self) -> Strip:
        return -jnp.inf, jnp.inf

    def _law(self) -> Law:
        return _PoissonLaw(self)


class _PoissonLaw(KnownLaw[Poisson]):
    @property
    def continues(self) -> bool:
        return False

    def cdf(self, x: Values, t: Values) -> Values:
        process = self.process
        return jnp.where(x < 0, 0.0, upper_gamma(jnp.floor(jnp.abs(x)) + 1, process.intensity * t))

    def increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        process = self.process
        return poisson_draws(key, process.intensity * steps)


@final
class CompoundPoisson(AbstractLevyProcess):
    """Jumps at `intensity` > 0 a year, each with the law that the process `jumps` has at time 1.

    `Gamma(1, b)` gives exponential jumps of mean 1 / b, and `BrownianMotion` normal ones.
    """

    intensity: Float[Array, "*batch"] = parameter(low=0.0)
    jumps: AbstractLevyProcess = parameter()

    @keeps_labels
    def __init__(self, intensity: Numbers, jumps: AbstractLevyProcess):
        check_process(jumps)
        if not law_of(jumps).draws_at_any_times:
            raise InputError("jumps must be one of the library's processes, which can be drawn at random times")
        self.intensity, self.jumps = checked("intensity", intensity, above=0), jumps

    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        return self.intensity * jnp.expm1(self.jumps.exponent(z))

    @property
    def strip(self) -> Strip:
        return self.jumps.strip

    def _law(self) -> Law:
        return _CompoundPoissonLaw(self)


class _CompoundPoissonLaw(KnownLaw[CompoundPoisson]):
    @property
    def continues(self) -> bool:
        return False

    @property
    def never_falls(self) -> bool:
        return law_of(self.process.jumps).never_falls

    def cdf(self, x: Values, t: Values) -> Values:
        check_continues(self.process, "its distribution function")
        return super().cdf(x, t)

    def increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        process = self.process
        first, second = jax.random.split(key)
        return law_of(process.jumps).increments(second, poisson_draws(first, process.intensity * steps))


@final
class Shifted(AbstractLevyProcess):
    """X_t = mu t - Y_t: a steady rise, less the jumps of the process Y."""

    process: AbstractLevyProcess = parameter()
    mu: Float[Array, "*batch"] = parameter(free=False)

    @keeps_labels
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
        return self.mu - law_of(self.process).drift

    def _law(self) -> Law:
        return _ShiftedLaw(self, self.process)


class DerivedLaw(Law[_P]):
    """The law of a drift plus or minus another process, which is of the same kind as that one's, `inner`."""

    def __init__(self, process: _P, inner: AbstractLevyProcess):
        super().__init__(process)
        self.inner = law_of(inner)

    @property
    def continues(self) -> bool:
        return self.inner.continues

    @property
    def is_trusted(self) -> bool:
        return self.inner.is_trusted

    @property
    def draws_at_any_times(self) -> bool:
        return self.inner.draws_at_any_times

    @property
    def is_brownian(self) -> bool:
        return self.inner.is_brownian


class _ShiftedLaw(DerivedLaw[Shifted]):
    def cdf(self, x: Values, t: Values) -> Values:
        # Just left of the point, so that an atom there is counted.
        point = self.process.mu * t - x
        fixed = jax.lax.stop_gradient(point)
        return 1 - self.inner.cdf(point + (jnp.nextafter(fixed, -jnp.inf) - fixed - 1e-30), t)

    def increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        return self.process.mu * steps - self.inner.increments(key, steps)
