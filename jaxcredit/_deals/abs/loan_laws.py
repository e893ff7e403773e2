"""The parameters that give the share of loans gone by maturity a wanted mean and standard deviation."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float

from ..._models.copulas.levy_factor import TabulatedFactor
from ..._numerics.quadrature.legendre import gauss_legendre
from ..._numerics.solvers.roots import find_root
from ..._numerics.special.gamma import upper_gamma, upper_gamma_quantile
from ..._numerics.special.normal import normal_quantile
from ..._processes.levy import AbstractLevyProcess

Number = Float[Array, ""]


def lognormal(mean: Number, deviation: Number) -> tuple[Number, Number]:
    """The mean and standard deviation of the logarithm."""
    variance = jnp.log1p((deviation / mean) ** 2)
    return jnp.log(mean) - variance / 2, jnp.sqrt(variance)


def truncated_lognormal(mean: Number, deviation: Number) -> tuple[Number, Number]:
    """The same for a law that is conditioned to be below 1, which is `top` deviations above the centre."""

    def log_moment(order: int, top: Number, width: Number) -> Number:
        return order * width * (order * width / 2 - top) + log_ndtr(top - order * width) - log_ndtr(top)

    def top_for(width: Number) -> Number:
        return find_root(lambda top: log_moment(1, top, width) - jnp.log(mean), -4.0, 1 + width - jnp.log(mean) / width)

    least = lognormal(mean, deviation)[1]
    wanted = jnp.log(mean**2 + deviation**2)
    # The widest law whose centre is within reach of the search above.
    widest = find_root(lambda width: log_moment(1, jnp.array(-3.9), width) - jnp.log(mean), 1e-6, 1e4)
    width = find_root(lambda width: log_moment(2, top_for(width), width) - wanted, 0.99 * least, widest)
    return -top_for(width) * width, width


def gamma_clock(mean: Number, deviation: Number) -> tuple[Number, Number]:
    """The shape and rate of the Gamma variable G for which 1 - exp(-G) has these moments."""
    total = -jnp.log1p(-mean)
    wanted = jnp.log1p((deviation / (1 - mean)) ** 2) / total

    def error(log_scale: Number) -> Number:
        y = jnp.exp(log_scale)
        return jnp.log1p(y * (y / (1 + 2 * y))) / jnp.log1p(y) - wanted

    scale = jnp.exp(find_root(error, -40.0, 80.0))
    return total / jnp.log1p(scale), 1 / scale


def pair_covariance(mean: Number, deviation: Number, loans: int | None) -> Number:
    """The covariance of two loans' fates that gives the pool this deviation; None is an infinite pool."""
    if loans is None:
        return deviation**2
    return (loans * deviation**2 - mean * (1 - mean)) / max(loans - 1, 1)


def normal_rho(mean: Number, covariance: Number) -> Number:
    """By Sheppard's integral over the angle whose sine is the correlation."""
    nodes, weights = gauss_legendre(32)
    barrier = normal_quantile(mean)

    def error(angle: Number) -> Number:
        return angle * weights @ jnp.exp(-(barrier**2) / (1 + jnp.sin(angle * nodes))) / (2 * math.pi) - covariance

    return jnp.sin(find_root(error, 0.0, math.pi / 2))


def gamma_rho(mean: Number, covariance: Number, a: Number) -> Number:
    """Two loans both default when the common jump and the smaller of their own pass the barrier."""
    x, weights = gauss_legendre(64)
    nodes, weights = x**3 * (10 - 15 * x + 6 * x**2), 30 * weights * (x * (1 - x)) ** 2
    barrier = upper_gamma_quantile(a, mean)

    def error(rho: Number) -> Number:
        own, common = jnp.full(x.size, a * (1 - rho)), jnp.full(x.size, a * rho)
        alone = upper_gamma(own[0], barrier)
        rank = alone + (1 - alone) * nodes
        passes = upper_gamma(common, barrier - upper_gamma_quantile(own, jnp.minimum(rank, 1.0)))
        return alone**2 + (1 - alone) * weights @ (2 * rank * passes) - mean**2 - covariance

    return find_root(jax.jit(error), 1e-9, 0.9999)


def levy_rho(mean: Number, covariance: Number, process: AbstractLevyProcess) -> Number:
    """The correlation of a `LevyFactor` at which two loans' fates have this covariance."""

    def error(rho: Number) -> Number:
        return TabulatedFactor(process, rho).joint_default(mean) - mean**2 - covariance

    return find_root(jax.jit(error), 1e-6, 0.9999, tolerance=1e-10)
