"""The Levy-process interface."""

import abc
import math
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Inexact, PRNGKeyArray

from .._core.batches import name_axes, over_names
from .._core.checks import Numbers, checked, common_shape, concrete, increasing, is_traced, of_type, whole_number
from .._core.compilation import compiled
from .._core.diagnosis import nan_cause
from .._core.domains import within_domains
from .._core.errors import InputError
from .._core.hooks import free_for_fields, hook_property
from .._core.printing import Module
from .law import Law

_T = TypeVar("_T")
Values = Float[Array, "*shape"]
Strip = tuple[Float[ArrayLike, "*batch"], Float[ArrayLike, "*batch"]]


class Moments(Module):
    """The first four moments of a law. The kurtosis of a normal law is 3."""

    mean: Float[Array, "..."]
    variance: Float[Array, "..."]
    skewness: Float[Array, "..."]
    kurtosis: Float[Array, "..."]


def from_cumulants(first: Array, second: Array, third: Array, fourth: Array) -> Moments:
    return Moments(first, second, third / second**1.5, 3 + fourth / second**2)


class AbstractLevyProcess(Module):
    """A process with independent, stationary increments that starts at 0.

    One of your own needs `exponent` and `strip`; its moments, law and paths follow from them.
    Parameters that are arrays make a batch of processes, whose axes come first in every result.
    """

    only_rises: ClassVar[bool] = False
    """Set it in a process that never falls, which can then size shots, and enters a firm's value as its losses."""

    def __init_subclass__(cls, **options: Any):
        super().__init_subclass__(**options)
        free_for_fields(cls, ("drift",))

    @abc.abstractmethod
    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        """log E exp(z X_1), for real z in the strip and continued to every z off the real axis."""

    @property
    @abc.abstractmethod
    def strip(self) -> Strip:
        """The ends of the interval of real z on which E exp(z X_1) is finite."""

    @hook_property
    def drift(self) -> Float[ArrayLike, "*batch"]:
        """The coefficient of the term of the exponent that is linear in z. By default it is read from the exponent."""
        return self._law().found_drift()

    def __add__(self, other: "AbstractLevyProcess") -> "AbstractLevyProcess":
        """The sum of two independent processes."""
        from .sums import LevySum

        return LevySum(self, other)

    def characteristic_function(self, u: Numbers, t: Numbers = 1.0) -> Complex[Array, "..."]:
        """E exp(iu X_t). `u` may be complex, and broadcasts against `t`."""
        return _evaluated(self, _characteristic, *frequencies_and_times(u, t))

    def moments(self, t: Numbers = 1.0) -> Moments:
        """The mean, variance, skewness and kurtosis of X_t."""
        return _evaluated(self, _moments, checked("t", t, above=0))

    def cdf(self, x: Numbers, t: Numbers = 1.0) -> Float[Array, "..."]:
        """P(X_t <= x)."""
        return _inverted(self, _cdf, x, t)

    def density(self, x: Numbers, t: Numbers = 1.0) -> Float[Array, "..."]:
        """The density of X_t, leaving out any atoms."""
        return _inverted(self, _density, x, t)

    def sample(self, key: PRNGKeyArray, times: Numbers, *, paths: int | None = None) -> Float[Array, "..."]:
        """X at increasing `times`: one path, or an array (paths, times)."""
        grid = checked_grid(times)
        draws = _sample(self, checked_key(key), grid, path_axes(paths))
        if not self._law().is_trusted:
            _refuse_failure(self, draws, grid)
        return draws.reshape(self.batch_shape + path_axes(paths) + np.shape(times))

    def __check_init__(self) -> None:
        if type(self).__module__.startswith("jaxcredit."):
            name_axes(self)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return jax.eval_shape(lambda: self.exponent(jnp.zeros(()))).shape

    def _law(self) -> Law:
        return Law(self)


def law_of(process: AbstractLevyProcess) -> Law:
    """The process's law: in closed form for the library's own, else by inversion of its exponent."""
    return process._law()


def check_process(process: object) -> None:
    of_type("process", process, AbstractLevyProcess, "a Levy process such as Gamma or VarianceGamma")


def check_continues(process: AbstractLevyProcess, purpose: str, advice: str = "") -> None:
    if not law_of(process).continues:
        raise InputError(
            f"the exponent of a {type(process).__name__} process grows too fast off its strip for the contour "
            f"integral that gives {purpose}; " + (advice or "CMY with Y < 0 is compound Poisson with Gamma jumps")
        )


def frequencies_and_times(u: Any, t: Numbers) -> tuple[Inexact[Array, "..."], Float[Array, "..."]]:
    try:
        frequencies: Any = (jnp if is_traced(u) else np).asarray(u, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"u must be a number or an array of numbers, got {u!r:.80}") from None
    times = checked("t", t, at_least=0)
    common_shape(u=frequencies.shape, t=times.shape)
    return frequencies, times


def _inverted(process: AbstractLevyProcess, function: Callable[..., Array], x: Numbers, t: Numbers) -> Array:
    points, times = checked("x", x), checked("t", t, above=0)
    common_shape(x=points.shape, t=times.shape)
    values = _evaluated(process, function, points, times)
    _refuse_failure(process, values, times)
    return values


def _refuse_failure(process: AbstractLevyProcess, values: Array, times: Array) -> None:
    """In a plain call, a NaN is an error."""
    known = concrete(values)
    if known is not None and np.isnan(known).any():
        raise InputError(
            nan_cause(process=process, t=times)
            or f"the law of this {type(process).__name__} cannot be found from its exponent: the inversion does not "
            "converge. That happens if the law has atoms, or if `strip` or `drift` is not that of the exponent"
        )


def checked_grid(times: Numbers) -> Float[Array, " times"]:
    return increasing("times", checked("times", times, at_least=0, max_ndim=1).reshape(-1))


def checked_key(key: Any) -> PRNGKeyArray:
    dtype = getattr(key, "dtype", None)
    if dtype is None or not (jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key) or dtype == np.uint32):
        raise InputError(f"key must be a JAX random key, such as jax.random.key(0); got {type(key).__name__}")
    return key


def path_axes(paths: int | None) -> tuple[int, ...]:
    return () if paths is None else (whole_number("paths", paths),)


def with_own_keys(function: Callable[[Any, PRNGKeyArray], _T], module: Any, key: PRNGKeyArray) -> _T:
    """Draw for each name of a batch independently."""
    batch = module.batch_shape
    if not batch:
        return function(module, key)
    numbered = module, jnp.arange(math.prod(batch)).reshape(batch)
    return over_names(lambda one: function(one[0], jax.random.fold_in(key, one[1])), numbered, batch)


@within_domains
@compiled
def _evaluated(process: AbstractLevyProcess, function: Callable[..., _T], *arguments: Array) -> _T:
    return over_names(lambda one: function(one, *jnp.broadcast_arrays(*arguments)), process, process.batch_shape)


def _cdf(process: AbstractLevyProcess, x: Array, t: Array) -> Array:
    return law_of(process).cdf(x, t)


def _density(process: AbstractLevyProcess, x: Array, t: Array) -> Array:
    return law_of(process).density(x, t)


def _characteristic(process: AbstractLevyProcess, u: Array, t: Array) -> Complex[Array, "..."]:
    low, high = process.strip
    return jnp.where((-u.imag > low) & (-u.imag < high), jnp.exp(t * process.exponent(1j * u)), jnp.nan)


def _moments(process: AbstractLevyProcess, t: Array) -> Moments:
    return from_cumulants(*(t * law_of(process).cumulant(order) for order in (1, 2, 3, 4)))


@within_domains
@compiled
def _sample(process: AbstractLevyProcess, key: PRNGKeyArray, times: Array, paths: tuple[int, ...]) -> Array:
    steps = jnp.broadcast_to(jnp.diff(times, prepend=0.0), (*paths, times.size))
    return with_own_keys(lambda one, own: jnp.cumsum(law_of(one).increments(own, steps), axis=-1), process, key)
