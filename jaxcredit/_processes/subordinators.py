"""The Gamma, inverse Gaussian and CMY processes, which move by upward jumps alone."""

from typing import ClassVar, final

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln, log_ndtr
from jaxtyping import Array, Float, Inexact, PRNGKeyArray

from .._core.checks import Numbers, checked
from .._core.named import keeps_labels
from .._core.parameters import Domain, declared, parameter
from .._numerics.random.draws import gamma_draws, poisson_draws, tempered_stable_draws, with_slope
from .._numerics.special.gamma import lower_gamma
from .._numerics.special.normal import normal_cdf
from .._numerics.special.ratios import mean_decay
from .law import KnownLaw, Law
from .levy import AbstractLevyProcess, Strip, Values


@final
class Gamma(AbstractLevyProcess):
    """X_t is Gamma with shape a t and rate b, so its mean is a t / b. Both are above 0."""

    a: Float[Array, "*batch"] = parameter(low=0.0)
    b: Float[Array, "*batch"] = parameter(low=0.0)
    only_rises: ClassVar[bool] = True

    @keeps_labels
    def __init__(self, a: Numbers, b: Numbers):
        self.a, self.b = checked("a", a, above=0), checked("b", b, above=0)

    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        return -self.a * jnp.log1p(-z / self.b)

    @property
    def strip(self) -> Strip:
        return -jnp.inf, self.b

    def _law(self) -> Law:
        return _GammaLaw(self)


class _GammaLaw(KnownLaw[Gamma]):
    def cdf(self, x: Values, t: Values) -> Values:
        return lower_gamma(self.process.a * t, self.process.b * x)

    def increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        return gamma_draws(key, self.process.a * steps) / self.process.b


def _wald_slope(shape: Values, x: Values) -> Values:
    """How a quantile of the inverse Gaussian law with mean 1 moves with its shape: by Mills' ratio."""
    point = jnp.sqrt(shape / x) * (x + 1)
    mills = jnp.exp(log_ndtr(-point) + point**2 / 2) * (2 * jnp.pi) ** 0.5
    return x / shape - 2 * mills * x * jnp.sqrt(x / shape)


@final
class InverseGaussian(AbstractLevyProcess):
    """X_t is the time at which a Brownian motion with drift b first reaches a t. Both are above 0."""

    a: Float[Array, "*batch"] = parameter(low=0.0)
    b: Float[Array, "*batch"] = parameter(low=0.0)
    only_rises: ClassVar[bool] = True

    @keeps_labels
    def __init__(self, a: Numbers, b: Numbers):
        self.a, self.b = checked("a", a, above=0), checked("b", b, above=0)

    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        return 2 * self.a * z / (self.b + jnp.sqrt(self.b**2 - 2 * z))

    @property
    def strip(self) -> Strip:
        return -jnp.inf, self.b**2 / 2

    def _law(self) -> Law:
        return _InverseGaussianLaw(self)


class _InverseGaussianLaw(KnownLaw[InverseGaussian]):
    def cdf(self, x: Values, t: Values) -> Values:
        process = self.process
        level, time = process.a * t, jnp.where(x <= 0, 1.0, x)
        direct, mirrored = ((process.b * time + side * level) / jnp.sqrt(time) for side in (-1, 1))
        return jnp.where(x <= 0, 0.0, normal_cdf(direct) + jnp.exp(2 * level * process.b + log_ndtr(-mirrored)))

    def increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        """The method of Michael, Schucany and Haas, from the larger root, since the smaller one cancels."""
        process = self.process
        first, second = jax.random.split(key)
        shape = process.a * process.b * jnp.where(steps == 0, 1.0, steps)
        half = jax.random.normal(first, steps.shape) ** 2 / (2 * jax.lax.stop_gradient(shape))
        larger = 1 + half + jnp.sqrt(half) * jnp.sqrt(half + 2)
        unit = jnp.where(jax.random.uniform(second, steps.shape) * (1 + larger) < 1, larger, 1 / larger)
        return process.a * steps / process.b * with_slope(unit, shape, _wald_slope)


@final
class CMY(AbstractLevyProcess):
    """Jumps of size x at the rate C exp(-M x) / x^(1 + Y), with C, M > 0 and Y < 1.

    Y = 0 is Gamma(C, M), Y = 1/2 is inverse Gaussian, and Y < 0 is compound Poisson.
    """

    C: Float[Array, "*batch"] = parameter(low=0.0)
    M: Float[Array, "*batch"] = parameter(low=0.0)
    Y: Float[Array, "*batch"] = declared(Domain(high=1.0, fit_high=0.999))  # nearer 1, a firm's drift cancels its jumps
    only_rises: ClassVar[bool] = True

    @keeps_labels
    def __init__(self, C: Numbers, M: Numbers, Y: Numbers):
        self.C, self.M = checked("C", C, above=0), checked("M", M, above=0)
        self.Y = checked("Y", Y, below=1, hint="from 1 on, the small jumps have no finite sum")

    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        # C Gamma(-Y) ((M - z)^Y - M^Y), without its pole at Y = 0.
        log = jnp.log1p(-z / self.M)
        return -_activity(self) * log * mean_decay(-self.Y * log)

    @property
    def strip(self) -> Strip:
        return -jnp.inf, self.M

    def _law(self) -> Law:
        return _CMYLaw(self)


def _activity(process: CMY) -> Float[Array, "*batch"]:
    """M times the mean."""
    return process.C * jnp.exp(gammaln(1 - process.Y) + process.Y * jnp.log(process.M))


class _CMYLaw(KnownLaw[CMY]):
    def cdf(self, x: Values, t: Values) -> Values:
        process = self.process
        finite_activity = process.Y < 0
        no_jump = jnp.exp(t * _activity(process) / jnp.where(finite_activity, process.Y, -1))
        atom = jnp.where((x == 0) & finite_activity, no_jump, 0)
        return jnp.where(x <= 0, atom, super().cdf(jnp.where(x <= 0, 1.0, x), t))

    def increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        process = self.process
        size, index = _activity(process) * steps, jnp.full_like(steps, process.Y)
        first, second = jax.random.split(key)

        def finite() -> Values:
            order = jnp.maximum(-index, 1e-9)
            return gamma_draws(second, order * poisson_draws(first, size / order))

        def infinite() -> Values:
            order = jnp.maximum(index, 1e-9)
            return tempered_stable_draws(first, order, size / order)

        return jax.lax.cond(process.Y > 1e-9, infinite, finite) / process.M
