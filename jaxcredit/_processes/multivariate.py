"""Several correlated processes: Brownian motions, and the same on one common Gamma clock."""

import abc
import warnings
from typing import NamedTuple, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from .._core.checks import Numbers, checked, common_shape, concrete, first, nan_where_invalid
from .._core.compilation import compiled
from .._core.domains import within_domains
from .._core.errors import CalibrationError, InputError
from .._core.parameters import bounded, parameter
from .._core.printing import Module
from .._core.trees import replaced
from .._numerics.guards import root_or_zero
from .._numerics.random import correlation_matrix as matrices
from .._numerics.random.correlation_matrix import Matrix
from .._numerics.random.streams import log_gamma_draws, log_gamma_table, normal_draws, stream_of
from .basic import BrownianMotion
from .levy import AbstractLevyProcess, checked_grid, checked_key, path_axes
from .variance_gamma import VarianceGamma

Vector = Float[Array, " names"]
_ONE = 1.001
"""The bound on a correlation, with room for the rounding of `matched`."""
_ADVICE = "`matched` repairs one"


class CorrelationWarning(UserWarning):
    """A correlation matrix was replaced by the nearest valid one."""


class Step(NamedTuple):
    """The law of an increment over the time `length`. A Brownian one has no clock."""

    length: Float[Array, ""]
    loading: Matrix
    theta: Vector | None = None
    nu: Float[Array, ""] | None = None
    table: Float[Array, " cells"] | None = None

    def draw(self, stream: UInt32[Array, " 2"], index: UInt32[Array, ""], size: int) -> Float[Array, "names size"]:
        names = len(self.loading)
        normals = normal_draws(stream, index, size, names + (self.nu is not None))
        mixed = self.loading @ normals[:names]
        if self.theta is None or self.nu is None or self.table is None:
            return root_or_zero(self.length) * mixed
        shape = jnp.where(self.length == 0, 1.0, self.length / self.nu)
        log_clock = jnp.log(self.nu) + log_gamma_draws(stream, index, normals[names], shape, self.table)
        # The floor keeps the clock's square out of the slow subnormal range.
        deviation = jnp.where(self.length == 0, 0.0, jnp.exp(jnp.maximum(log_clock, -70.0) / 2))[None]
        return deviation * (self.theta[:, None] * deviation + mixed)


class AbstractMultivariate(Module):
    """A Levy process with one component a name."""

    sigma: eqx.AbstractVar[Vector]
    brownian_correlation: eqx.AbstractVar[Matrix]

    @property
    @abc.abstractmethod
    def marginals(self) -> AbstractLevyProcess:
        """The components, as a batch of processes."""

    @property
    @abc.abstractmethod
    def _clock_covariance(self) -> Matrix:
        """The covariance a year that does not come from the Brownian motions."""

    @abc.abstractmethod
    def _step(self, length: Float[Array, ""]) -> Step: ...

    @property
    def correlation(self) -> Matrix:
        """The correlation of the increments, over any period."""
        covariance = self._clock_covariance + jnp.outer(self.sigma, self.sigma) * self.brownian_correlation
        deviation = jnp.sqrt(jnp.diag(covariance))
        return covariance / jnp.outer(deviation, deviation)

    def matched(self, correlation: Numbers, *, repair: bool = True) -> Self:
        """The process with the Brownian correlation that gives its increments `correlation`.

        A pair that would need a Brownian correlation beyond 1 in size is an error. If every pair
        can be matched but not all at once, the nearest valid matrix is used, with a
        `CorrelationWarning`; `repair=False` makes that an error too.
        """
        target = matrices.checked_symmetric("correlation", correlation, self.sigma.size)
        needed, centre, reach = _needed(self, target)
        reachable, least = jnp.abs(needed) <= 1 + matrices.slack(), matrices.least_eigenvalue(needed)
        valid = least >= -matrices.slack() / 2
        if (known := concrete(needed)) is None:
            chosen = jax.lax.cond(valid, lambda m: m, _nearest, needed) if repair else nan_where_invalid(needed, valid)
            return replaced(self, brownian_correlation=nan_where_invalid(chosen, reachable.all()))
        if not reachable.all():
            at = first(~np.asarray(reachable))
            wanted, middle, half = (np.asarray(concrete(matrix))[at] for matrix in (target, centre, reach))
            raise CalibrationError(
                f"correlation{list(at)} = {wanted:g} cannot be matched: it needs a Brownian correlation of "
                f"{known[at]:.4g}; with these marginals the pair can reach {middle - half:.4g} to {middle + half:.4g}"
            )
        if valid:
            return replaced(self, brownian_correlation=needed)
        fault = f"the correlations cannot all be matched: the Brownian matrix has the eigenvalue {least:.3g}"
        if not repair:
            raise CalibrationError(f"{fault}; pass repair=True to use the nearest valid matrix")
        result = replaced(self, brownian_correlation=_nearest(needed))
        miss = np.abs(np.asarray(concrete(result.correlation - target)))
        if np.isnan(miss).any():
            raise CalibrationError(f"{fault}, and the search for the nearest valid matrix did not converge")
        warnings.warn(
            f"{fault}; the nearest valid one misses correlation{list(first(miss == miss.max()))} by {miss.max():.3g}",
            CorrelationWarning,
            stacklevel=2,
        )
        return result

    def sample(self, key: PRNGKeyArray, times: Numbers, *, paths: int | None = None) -> Float[Array, "..."]:
        """X at increasing `times`: an array (names, times), or (names, paths, times)."""
        axes = path_axes(paths)
        values = _sample(self, checked_key(key), checked_grid(times), axes[0] if axes else 1)
        known, matrix = concrete(values), concrete(self.brownian_correlation)
        if known is not None and matrix is not None and np.isnan(known).any() and np.isfinite(matrix).all():
            matrices.checked_correlation("brownian_correlation", matrix, self.sigma.size, _ADVICE)
        return values.reshape(self.sigma.shape + axes + np.shape(times))

    @property
    def _loading(self) -> Matrix:
        """NaN if an edit has left a matrix that is not one of correlations."""
        matrix = jnp.asarray(self.brownian_correlation)
        misses = jnp.append(matrix - matrix.T, jnp.diag(matrix) - 1)
        root = nan_where_invalid(matrices.square_root(matrix), jnp.all(jnp.abs(misses) <= _ONE - 1))
        return self.sigma[:, None] * root


_nearest = compiled(matrices.nearest_correlation)


def martingale_step(process: AbstractMultivariate, length: Float[Array, ""]) -> tuple[Vector, Step]:
    """The drift over one step that keeps the mean of exp(X) at 1, NaN if there is none; and the law of the step."""
    return martingale_drift(process) * length, process._step(length)


def martingale_drift(process: AbstractMultivariate) -> Vector:
    marginals = process.marginals
    return nan_where_invalid(-marginals.exponent(jnp.ones(())), jnp.greater(marginals.strip[1], 1))


@compiled
def _needed(process: AbstractMultivariate, target: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """The Brownian correlation, from correlation = centre + reach x Brownian correlation."""
    deviation = jnp.sqrt(process.sigma**2 + jnp.diag(process._clock_covariance))
    scale = jnp.outer(deviation, deviation)
    centre, reach = process._clock_covariance / scale, jnp.outer(process.sigma, process.sigma) / scale
    return jnp.where(np.eye(len(target), dtype=bool), 1.0, (target - centre) / reach), centre, reach


@within_domains
@compiled
def _sample(process: AbstractMultivariate, key: PRNGKeyArray, times: Array, paths: int) -> Array:
    stream, steps = stream_of(key), (jnp.diff(times, prepend=0.0), jnp.arange(times.size, dtype=np.uint32))
    rises = jax.lax.map(lambda at: process._step(at[0]).draw(stream, at[1], paths), steps)
    return jnp.moveaxis(jnp.cumsum(rises, axis=0), 0, -1)


def _volatilities(sigma: Numbers) -> Vector:
    values = checked("sigma", sigma, above=0, below=20, hint="write 50% as 0.5")
    if values.ndim != 1 or values.size == 0:
        raise InputError(f"sigma must be a list with one entry a name, got shape {values.shape}")
    return values


@final
class MultivariateBrownian(AbstractMultivariate):
    """X_i = sigma_i W_i. `brownian_correlation` is a matrix, or one number for every pair."""

    brownian_correlation: Matrix = bounded(low=-_ONE, high=_ONE)  # type: ignore[misc]
    sigma: Vector = parameter(low=0.0, ndim=1)

    def __init__(self, sigma: Numbers, *, brownian_correlation: Numbers = 0.0):
        self.sigma = _volatilities(sigma)
        self.brownian_correlation = matrices.checked_correlation(
            "brownian_correlation", brownian_correlation, self.sigma.size, _ADVICE
        )

    @property
    def marginals(self) -> BrownianMotion:
        """The components, as a batch of processes."""
        return replaced(BrownianMotion(), sigma=self.sigma)

    @property
    def _clock_covariance(self) -> Matrix:
        return jnp.zeros_like(self.brownian_correlation)

    def _step(self, length: Float[Array, ""]) -> Step:
        return Step(length, self._loading)


@final
class MultivariateVG(AbstractMultivariate):
    """X_i = theta_i G + sigma_i W_i(G), on one Gamma clock G with mean t and variance nu t.

    The clock makes the names jump together, so they are dependent even when
    `brownian_correlation` (a matrix, or one number for every pair) is 0. `matched` sets it from
    the correlation that is wanted.
    """

    brownian_correlation: Matrix = bounded(low=-_ONE, high=_ONE)  # type: ignore[misc]
    sigma: Vector = parameter(low=0.0, ndim=1)
    nu: Float[Array, ""] = parameter(low=0.0)
    theta: Vector = parameter(scale=0.1, ndim=1)

    def __init__(self, sigma: Numbers, nu: Numbers, theta: Numbers, *, brownian_correlation: Numbers = 0.0):
        self.sigma, self.nu = _volatilities(sigma), checked("nu", nu, above=0, max_ndim=0)
        drifts = checked("theta", theta, max_ndim=1)
        if common_shape(sigma=self.sigma.shape, theta=drifts.shape) != self.sigma.shape:
            raise InputError(f"theta has {drifts.size} entries but sigma has {self.sigma.size}")
        self.theta = drifts * np.ones(self.sigma.shape)
        self.brownian_correlation = matrices.checked_correlation(
            "brownian_correlation", brownian_correlation, self.sigma.size, _ADVICE
        )

    @property
    def marginals(self) -> VarianceGamma:
        """The components, as a batch of processes."""
        return replaced(VarianceGamma(1.0, 1.0, 0.0), sigma=self.sigma, nu=self.nu, theta=self.theta)

    @property
    def _clock_covariance(self) -> Matrix:
        return self.nu * jnp.outer(self.theta, self.theta)

    def _step(self, length: Float[Array, ""]) -> Step:
        return Step(length, self._loading, jnp.asarray(self.theta), self.nu, log_gamma_table(length / self.nu))
