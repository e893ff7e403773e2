"""Undiscounted calls and puts on S = forward x exp(omega T + X_T), where omega makes the forward the mean."""

from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.batches import over_names
from ..._core.checks import Numbers, checked, common_shape, concrete, first, nan_where_invalid, of_type, subscript
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.printing import Module
from ..._numerics.quadrature.laguerre import gamma_rule
from ..._numerics.special.normal import normal_cdf
from ..._numerics.transforms.carr_madan import CarrMadan, check_damping, fft_calls, inaccurate
from ..._numerics.transforms.contour import Surface, out_of_the_money
from ..._processes.levy import AbstractLevyProcess, check_continues, check_process, law_of
from ..._processes.variance_gamma import VarianceGamma
from ..copulas.factor_law import GaussLaguerre

Values = Float[Array, "*shape"]


@final
class Contour(Module):
    """Fourier inversion along hyperbolas through saddle points: the default method."""


Method = Contour | CarrMadan | GaussLaguerre


def _intrinsic(k: Values, call: Bool[Array, "*shape"]) -> Values:
    return jnp.where(call == (k < 0), jnp.where(call, -1.0, 1.0) * jnp.expm1(k), 0.0)


def black(k: Values, deviation: Values, call: Bool[Array, "*shape"]) -> Values:
    """Black's formula for a forward of 1 and the log-strike k."""
    still, sign = deviation == 0, jnp.where(call, 1.0, -1.0)
    width = jnp.where(still, 1.0, deviation)
    d = width / 2 - k / width
    value = sign * (normal_cdf(sign * d) - jnp.exp(k) * normal_cdf(sign * (d - width)))
    return jnp.where(still, _intrinsic(k, call), value)


def _calls_by_mixture(process: VarianceGamma, k: Float[Array, " n"], t: Float[Array, ""], nodes: int) -> Array:
    """Given its Gamma clock the spread is lognormal. The put is mixed, since it is bounded."""
    points, log_weights = gamma_rule(nodes, t / process.nu)
    clock = process.nu * points[:, None]
    mean = (process.theta + process.sigma**2 / 2) * clock - t * process.exponent(jnp.ones(()))
    width = process.sigma * jnp.sqrt(clock)
    d = width / 2 + (mean - k[None]) / width
    weights = log_weights[:, None]
    puts = jnp.exp(weights + k[None]) * normal_cdf(width - d) - jnp.exp(weights + mean) * normal_cdf(-d)
    return puts.sum(axis=0) - jnp.expm1(k)


def _time_values(process: AbstractLevyProcess, t: Float[Array, " expiries"], k: Surface, method: Method) -> Surface:
    growth, strip = process.exponent(jnp.ones(())), (jnp.asarray(process.strip[0]), jnp.asarray(process.strip[1]))

    def exponent(z: Array) -> Array:
        return process.exponent(z) - growth * z

    def calls(t: Float[Array, ""], k: Float[Array, " strikes"]) -> Float[Array, " strikes"]:
        if isinstance(method, CarrMadan):
            return fft_calls(lambda u: jnp.exp(t * exponent(1j * u)), k, strip, method)
        assert isinstance(process, VarianceGamma) and isinstance(method, GaussLaguerre)
        return _calls_by_mixture(process, k, t, method.n)

    if isinstance(method, Contour):
        return out_of_the_money(exponent, strip, law_of(process).drift - growth, t, k)
    return jax.lax.map(lambda row: calls(*row), (t, k)) - _intrinsic(k, jnp.ones(k.shape, bool))


def unit_prices(
    process: AbstractLevyProcess, k: Values, t: Float[Array, "..."], call: Bool[Array, "*shape"], method: Method
) -> Values:
    """Calls or puts on a forward of 1, for one process. `t` broadcasts to the shape of the log-strikes."""
    t = t.reshape((1,) * (k.ndim - t.ndim) + t.shape)
    # The axes along which the expiry varies go first, so that each expiry is transformed once.
    order = np.argsort([size == 1 for size in t.shape], stable=True)
    rows = k.transpose(order)
    values = _time_values(process, jnp.where(t == 0, 1.0, t).ravel(), rows.reshape(t.size, -1), method)
    values = jnp.where(t == 0, 0.0, values.reshape(rows.shape).transpose(np.argsort(order)))
    return nan_where_invalid(values + _intrinsic(k, call), jnp.greater(process.strip[1], 1))


def check_mean(process: AbstractLevyProcess) -> None:
    """Refuse a process whose exponential has no mean."""
    if (edge := concrete(process.strip[1])) is not None and (edge <= 1).any():
        at = first(edge <= 1)
        rule = "; VG needs theta + sigma^2 / 2 < 1 / nu" if isinstance(process, VarianceGamma) else ""
        raise InputError(
            f"the spread has no finite mean under process{subscript(at)}: its upper tail falls at the rate "
            f"{edge[at]:g}, which must be above 1{rule}"
        )


def checked_method(process: AbstractLevyProcess, method: Method | None) -> Method:
    check_process(process)
    check_mean(process)
    method = Contour() if method is None else method
    of_type("method", method, Method, "Contour(), CarrMadan() or GaussLaguerre(n)")
    if isinstance(method, Contour):
        check_continues(process, "its options", "pass method=CarrMadan()")
    elif isinstance(method, CarrMadan):
        check_damping(method, process.strip)
    else:
        of_type("the process of a Gauss-Laguerre mixture", process, VarianceGamma, "a VarianceGamma")
    return method


@within_domains
@compiled
def _call_prices(process: AbstractLevyProcess, forward: Array, strike: Array, t: Array, method: Method) -> Array:
    forward, strike, _ = jnp.broadcast_arrays(forward, strike, t)
    free = strike == 0
    k = jnp.log(jnp.where(free, forward, strike) / forward)

    def prices(one: AbstractLevyProcess) -> Array:
        return jnp.where(free, forward - strike, forward * unit_prices(one, k, t, jnp.ones(k.shape, bool), method))

    return over_names(prices, process, process.batch_shape, costly=True)


def call_price(
    process: AbstractLevyProcess, forward: Numbers, strike: Numbers, expiry: Numbers, *, method: Method | None = None
) -> Float[Array, "..."]:
    """E (S - strike)+ for S = forward x exp(omega T + X_T), undiscounted, with E S = forward.

    `forward`, `strike` and `expiry` (years) broadcast, after the axes of a batch of processes.
    `method` is `Contour()` by default, `CarrMadan()` for the FFT, or for VG `GaussLaguerre(n)`,
    a mixture of n Black prices.
    """
    method = checked_method(process, method)
    forwards, strikes = checked("forward", forward, above=0), checked("strike", strike, at_least=0)
    times = checked("expiry", expiry, at_least=0, hint="it is in years from today")
    if 0 in common_shape(forward=forwards.shape, strike=strikes.shape, expiry=times.shape):
        raise InputError("forward, strike and expiry must not be empty")
    prices = _call_prices(process, forwards, strikes, times, method)
    if (known := concrete(prices)) is not None and not np.isfinite(known).all():
        bad = np.broadcast_to(np.asarray(concrete(strikes)), known.shape)[first(~np.isfinite(known))]
        if isinstance(method, CarrMadan):
            raise inaccurate(bad)
        raise InputError(f"the call at the strike {bad:g} does not converge for this process; try method=CarrMadan()")
    return prices
