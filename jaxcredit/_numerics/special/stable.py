"""The density of a positive stable variable, by Laplace inversion along the path of steepest descent."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_NODES = 96
_LEVELS = np.append(0.0, np.geomspace(0.03, 30, 200))


def _rise(y: Float[Array, "..."], index: Float[Array, ""]) -> Float[Array, "..."]:
    """log A(u) - log A(0) for Zolotarev's function A, at u = pi tanh(y)."""
    u, rest = jnp.pi * jnp.tanh(y), 2 * jnp.pi / (1 + jnp.exp(2 * y))
    whole = jnp.sin(jnp.where(y < 0.5, u, rest))
    inner, outer = jnp.sin(index * u) / (index * whole), jnp.sin((1 - index) * u) / ((1 - index) * whole)
    return index / (1 - index) * jnp.log(inner) + jnp.log(outer)


def stable_log_density(log_x: Float[Array, " n"], index: Float[Array, ""]) -> Float[Array, " n"]:
    """log(x f(x)) for the law with Laplace transform exp(-s^index), 0 < index < 1.

    On that path the inversion integral is real and positive (Kanter 1975), so both tails keep
    their relative accuracy, which the Euler and Talbot sums lose:

        x f(x) = index / (1 - index) x the mean over 0 < u < pi of z A(u) exp(-z A(u)),

    with z = x^(-index / (1 - index)). The integrand is even in y and dies double-exponentially,
    so the midpoint rule on the window that holds its peak converges geometrically.
    """
    power = index / (1 - index)
    # Beyond the bound the density underflows whatever tilts it.
    lowest = jnp.minimum(power * (jnp.log(index) - log_x) + jnp.log1p(-index), 30.0)
    level, alpha = jax.lax.stop_gradient((lowest, index))
    roots = jnp.sqrt(jnp.append(0.0, _rise(jnp.asarray(_LEVELS[1:]), alpha)))
    rises = jnp.stack([jnp.maximum(-level - 25 / alpha, 0.0), jax.nn.softplus(math.log(36) - level)])
    low, high = jnp.interp(jnp.sqrt(rises), roots, jnp.asarray(_LEVELS.copy()))
    y = low[:, None] + (high - low)[:, None] * ((np.arange(_NODES) + 0.5) / _NODES)[None]
    rise = jnp.minimum(_rise(y, index), rises[1][:, None] + 2)
    exponent = lowest[:, None] + rise
    terms = exponent - (jnp.exp(exponent) - jnp.exp(lowest)[:, None]) - 2 * jnp.log(jnp.cosh(y))
    return jax.nn.logsumexp(terms, axis=1) - jnp.exp(lowest) + jnp.log(power * (high - low) / _NODES)
