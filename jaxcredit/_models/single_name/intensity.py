"""Default at the first jump of a counting process whose intensity is random (Schoutens and Cariboni, chapter 5)."""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact, PRNGKeyArray

from ..._core.batches import over_names
from ..._core.checks import Numbers, checked, whole_number
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.named import keeps_labels
from ..._core.parameters import parameter
from ..._numerics.guards import ratio
from ..._numerics.random.draws import gamma_draws, poisson_draws
from ..._numerics.special.ratios import decay_remainder, log_remainder, mean_decay
from ..._numerics.transforms.saddle import slope_of
from ..._processes.levy import (
    AbstractLevyProcess,
    Moments,
    checked_grid,
    checked_key,
    frequencies_and_times,
    from_cumulants,
    law_of,
    path_axes,
    with_own_keys,
)
from ..._processes.subordinators import Gamma, InverseGaussian
from .model import AbstractDynamicModel

Names = Float[Array, "*batch"]
Values = Inexact[Array, "*shape"]
Paths = Float[Array, "*paths"]
Stepper = Callable[[PRNGKeyArray, Paths], tuple[Paths, Paths]]
"""From a key and the intensity, to the next intensity and the integral over the step."""


class AbstractIntensity(AbstractDynamicModel):
    """Survival is E exp(-I_t), where I_t is the integral of the intensity from `lambda0` on."""

    lambda0: eqx.AbstractVar[Names]

    def characteristic_function(self, u: Numbers, t: Numbers = 1.0) -> Complex[Array, "..."]:
        """E exp(iu I_t), for u that is real or has a positive imaginary part. It broadcasts against `t`."""
        return _characteristic(self, *frequencies_and_times(u, t))

    def moments(self, t: Numbers = 1.0, *, integrated: bool = False) -> Moments:
        """The mean, variance, skewness and kurtosis of the intensity at t, or of its integral."""
        return _moments(self, checked("t", t, above=0), bool(integrated))

    def sample(
        self, key: PRNGKeyArray, times: Numbers, *, paths: int | None = None, integrated: bool = False, steps: int = 128
    ) -> Float[Array, "..."]:
        """The intensity, or its integral, at increasing `times`: one path, or an array (paths, times).

        A path takes at least `steps` steps, equally many between each two times. The same key gives
        an intensity and its own integral.
        """
        grid = checked_grid(times)
        parts = math.ceil(whole_number("steps", steps, at_most=1_000_000) / grid.size)
        both = _sample(self, checked_key(key), grid, path_axes(paths), parts)
        return both[bool(integrated)].reshape(self.batch_shape + path_axes(paths) + np.shape(times))

    @abc.abstractmethod
    def _log_laplace(self, s: Values | float, t: Values) -> Values:
        """log E exp(-s I_t)."""

    @abc.abstractmethod
    def _level_exponent(self, z: Values, t: Values) -> Values:
        """log E exp(z x the intensity at t), for z near 0."""

    @abc.abstractmethod
    def _stepper(self, length: Float[Array, ""]) -> Stepper:
        """What draws a step of this length. The intensity and the integral both have exactly the right mean."""

    def _curve(self, t: Float[Array, " n"]) -> Float[Array, " n"]:
        return -jnp.expm1(self._log_laplace(1.0, t))

    def _default_times(self, key: PRNGKeyArray, horizon: Array, paths: int, steps: int) -> Float[Array, " paths"]:
        keys, length = jax.random.split(key, steps + 1), horizon / steps
        step = self._stepper(length)

        def advance(state: tuple[Paths, Paths, Paths], now: PRNGKeyArray) -> Any:
            level, left, time = state
            level, used = step(now, level)
            share = jnp.where(left <= 0, 0.0, jnp.where(left > used, 1.0, ratio(left, used, used != 0)))
            return (level, left - used, time + length * share), None

        start = jnp.full(paths, self.lambda0), jax.random.exponential(keys[0], (paths,)), jnp.zeros(paths)
        _, left, time = jax.lax.scan(advance, start, keys[1:])[0]
        return jnp.where(left > 0, jnp.inf, time)


def integrated_hazards(model: AbstractIntensity, t: Float[Array, " n"]) -> Float[Array, "*batch n"]:
    """-log survival(t), which stays exact where the survival itself underflows."""
    return over_names(lambda one: -one._log_laplace(1.0, t), model, model.batch_shape)


@within_domains
@compiled
def _characteristic(model: AbstractIntensity, u: Array, t: Array) -> Array:
    u, t = jnp.broadcast_arrays(u, t)
    return over_names(
        lambda one: jnp.where(u.imag < 0, jnp.nan, jnp.exp(one._log_laplace(-1j * u, t))), model, model.batch_shape
    )


@within_domains
@compiled
def _moments(model: AbstractIntensity, t: Array, integrated: bool) -> Moments:
    def one(name: AbstractIntensity) -> Moments:
        slopes: list[Any] = [lambda z: name._log_laplace(-z, t) if integrated else name._level_exponent(z, t)]
        for _ in range(4):
            slopes.append(slope_of(slopes[-1]))
        return from_cumulants(*(slope(jnp.zeros_like(t)) for slope in slopes[1:]))

    return over_names(one, model, model.batch_shape)


@within_domains
@compiled
def _sample(model: AbstractIntensity, key: PRNGKeyArray, times: Array, paths: tuple[int, ...], parts: int) -> Any:
    def one(name: AbstractIntensity, own: PRNGKeyArray) -> tuple[Array, Array]:
        def interval(state: tuple[Paths, Paths], terms: tuple[Array, PRNGKeyArray]) -> Any:
            step = name._stepper(terms[0] / parts)

            def advance(state: tuple[Paths, Paths], now: PRNGKeyArray) -> Any:
                level, used = step(now, state[0])
                return (level, state[1] + used), None

            state = jax.lax.scan(advance, state, jax.random.split(terms[1], parts))[0]
            return state, state

        start = jnp.full(paths, name.lambda0), jnp.zeros(paths)
        both = jax.lax.scan(interval, start, (jnp.diff(times, prepend=0.0), jax.random.split(own, times.size)))[1]
        return jax.tree.map(lambda values: jnp.moveaxis(values, 0, -1), both)

    return with_own_keys(one, model, key)


@final
class CIR(AbstractIntensity):
    """d lambda = kappa (eta - lambda) dt + sigma sqrt(lambda) dW. Feller's condition is not required.

    `kappa` and `sigma` are above 0; `eta` and `lambda0` are at least 0.
    """

    kappa: Names = parameter(low=0.0)
    eta: Names = parameter(low=0.0)
    sigma: Names = parameter(low=0.0)
    lambda0: Names = parameter(low=0.0)

    @keeps_labels
    def __init__(self, kappa: Numbers, eta: Numbers, sigma: Numbers, lambda0: Numbers):
        self.kappa, self.eta = checked("kappa", kappa, above=0), checked("eta", eta, at_least=0)
        self.sigma, self.lambda0 = checked("sigma", sigma, above=0), checked("lambda0", lambda0, at_least=0)

    def _log_laplace(self, s: Values | float, t: Values) -> Values:
        # The usual form is a huge power of a number near 1 when sigma is small; here no term cancels.
        gamma = jnp.sqrt(self.kappa**2 + 2 * self.sigma**2 * s)
        lag, share = gamma * t**2 * decay_remainder(gamma * t), s / (gamma + self.kappa)
        span = t * mean_decay(gamma * t)
        y = self.sigma**2 * share * span
        drifted = 2 * self.kappa * self.eta * share * (lag - span * y * log_remainder(-y))
        return -drifted - self.lambda0 * s * span / (1 - y)

    def _level_exponent(self, z: Values, t: Values) -> Values:
        span = t * mean_decay(self.kappa * t)
        y = z * self.sigma**2 * span / 2
        drifted = self.kappa * self.eta * span * (1 + y * log_remainder(-y))
        return z * (self.lambda0 * jnp.exp(-self.kappa * t) / (1 - y) + drifted)

    def _stepper(self, length: Float[Array, ""]) -> Stepper:
        return functools.partial(self._step, length=length)

    def _step(self, key: PRNGKeyArray, level: Paths, length: Float[Array, ""]) -> tuple[Paths, Paths]:
        """The exact non-central chi-square transition, as a Poisson mixture of Gamma laws."""
        (first, second), x = jax.random.split(key), self.kappa * length
        scale = self.sigma**2 * jnp.where(length == 0, 1.0, length) * mean_decay(x) / 2
        count = poisson_draws(first, level * jnp.exp(-x) / scale)
        drawn = scale * gamma_draws(second, 2 * self.kappa * self.eta / self.sigma**2 + count)
        later, weight = jnp.where(length == 0, level, drawn), mean_decay(x) / (1 + jnp.exp(-x))
        return later, length * (weight * (level + later) + (1 - 2 * weight) * self.eta)


def decayed_step(level: Paths, jumps: Paths, theta: Array, length: Float[Array, ""]) -> tuple[Paths, Paths]:
    """An OU intensity's step. The sum of its jumps is exact, and is spread evenly over the step."""
    x = theta * length
    return level * jnp.exp(-x) + jumps * mean_decay(x), length * (level * mean_decay(x) + jumps * decay_remainder(x))


class AbstractOU(AbstractIntensity):
    """d lambda = -theta lambda dt + dz(theta t), where the jumps z keep a chosen law stationary."""

    theta: Names = parameter(low=0.0)
    a: Names = parameter(low=0.0)
    b: Names = parameter(low=0.0)
    lambda0: Names = parameter(low=0.0)

    def __init__(self, theta: Numbers, a: Numbers, b: Numbers, lambda0: Numbers):
        self.theta, self.lambda0 = checked("theta", theta, above=0), checked("lambda0", lambda0, at_least=0)
        self.a, self.b = checked("a", a, above=0), checked("b", b, above=0)

    @property
    @abc.abstractmethod
    def _stationary(self) -> AbstractLevyProcess:
        """The process whose law at time 1 is the stationary one."""

    @abc.abstractmethod
    def _jumps(self, key: PRNGKeyArray, clock: Paths) -> Paths:
        """Draws of z at the given times."""

    def _level_exponent(self, z: Values, t: Values) -> Values:
        kept = z * jnp.exp(-self.theta * t)
        return self.lambda0 * kept + self._stationary.exponent(z) - self._stationary.exponent(kept)

    def _stepper(self, length: Float[Array, ""]) -> Stepper:
        def step(key: PRNGKeyArray, level: Paths) -> tuple[Paths, Paths]:
            return decayed_step(level, self._jumps(key, jnp.full(level.shape, self.theta * length)), self.theta, length)

        return step


@final
class GammaOU(AbstractOU):
    """An intensity that decays at the rate `theta`, and jumps a x theta times a year by 1 / b on average.

    Its stationary law is Gamma(a, b), with mean a / b. `lambda0` is at least 0, and the rest above 0.
    """

    @keeps_labels
    def __init__(self, theta: Numbers, a: Numbers, b: Numbers, lambda0: Numbers):
        super().__init__(theta, a, b, lambda0)

    @property
    def _stationary(self) -> AbstractLevyProcess:
        return Gamma(self.a, self.b)

    def _log_laplace(self, s: Values | float, t: Values) -> Values:
        span, lag = t * mean_decay(self.theta * t), self.theta * t**2 * decay_remainder(self.theta * t)
        x = span * (s / self.b)
        rate = self.theta * self.a * s / (s + self.theta * self.b)
        return -self.lambda0 * s * span - rate * (lag + span * x * log_remainder(x))

    def _jumps(self, key: PRNGKeyArray, clock: Paths) -> Paths:
        first, second = jax.random.split(key)
        return gamma_draws(second, poisson_draws(first, self.a * clock)) / self.b


@final
class IGOU(AbstractOU):
    """An intensity that decays at the rate `theta`, with the stationary law InverseGaussian(a, b) of mean a / b.

    `lambda0` is at least 0, and the rest above 0.
    """

    @keeps_labels
    def __init__(self, theta: Numbers, a: Numbers, b: Numbers, lambda0: Numbers):
        super().__init__(theta, a, b, lambda0)

    @property
    def _stationary(self) -> AbstractLevyProcess:
        return InverseGaussian(self.a, self.b)

    def _log_laplace(self, s: Values | float, t: Values) -> Values:
        # The usual form has an arctanh that rounds to infinity for a large theta t, and cancels for a small one.
        span, k = t * mean_decay(self.theta * t), 2 * s / (self.b**2 * self.theta)
        c, w = jnp.sqrt(1 + k), self.theta * span
        part = w / (jnp.sqrt(1 + k * w) + 1)
        y = k / (c + 1) * part
        area = (self.theta * t) ** 2 * decay_remainder(self.theta * t) + k * part**2 - 2 * y**2 * log_remainder(y)
        return -s * (self.lambda0 * span + self.a / (self.b * self.theta * c) * area)

    def _jumps(self, key: PRNGKeyArray, clock: Paths) -> Paths:
        """An inverse Gaussian process, and squared normal jumps over b^2 at the rate ab / 2."""
        first, second, third = jax.random.split(key, 3)
        squares = 2 * gamma_draws(second, poisson_draws(first, self.a * self.b * clock / 2) / 2)
        return law_of(self._stationary).increments(third, clock / 2) + squares / self.b**2
