"""The integral of 1 - phi(theta h(s)) over 0 < s < t, in closed form for Erlang jumps.

These are equations (7) and (8) of Scherer, Schmid and Schmidt (2012), the second extended to any n,
and the linear case. With a = nu + theta h(0) and b = nu + theta h(t), each is a logarithm plus a sum of
(nu / a)^j - (nu / b)^j. Those differences are built by a recurrence, which does not cancel as t nears 0.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._numerics.special.ratios import log_remainder
from .jumps import Erlang, shot_sizes
from .responses import ExponentialResponse, LinearResponse, RationalResponse

Values = Inexact[Array, "*shape"]
Rising = LinearResponse | ExponentialResponse | RationalResponse


def _log1p(x: Values) -> Values:
    """Cheaper than the complex routine of XLA, whose care near x = -1 is not needed here."""
    if not jnp.iscomplexobj(x):
        return jnp.log1p(x)
    return jax.lax.complex(jnp.log1p(x.real * (2 + x.real) + x.imag**2) / 2, jnp.arctan2(x.imag, 1 + x.real))


def _differences(early: Values, late: Values, final: Values | float, weights: Float[np.ndarray, " terms"]) -> Values:
    """The sum over j = 1..J of weight_j final^(J - j) (early^j - late^j) / (early - late)."""
    one = jnp.ones_like(late)

    def add(state: tuple[Values, Values, Values], weight: Array) -> tuple[tuple[Values, Values, Values], None]:
        total, difference, power = state
        return (total * final + weight * difference, early * difference + power * late, power * late), None

    if weights.size <= 1:
        return float(weights.sum()) * one
    return jax.lax.scan(add, (0 * one, one, one), jnp.asarray(weights, float), unroll=weights.size <= 4)[0][0]


def shot_integral(jumps: Erlang, response: Rising, theta: Values, t: Float[Array, "*shape"]) -> Values:
    n, nu, alpha, beta = jumps.n, jumps.nu, response.alpha, response.beta
    start, rise = nu + theta * alpha, theta * response.rise(t)
    early, late, final = nu / start, nu / (start + rise), nu / (nu + theta)
    j, settled = np.arange(1.0, n), shot_sizes(jumps).complement(theta)
    if isinstance(response, LinearResponse):
        if n == 1:
            mean = early * (1 - rise / start * log_remainder(rise / start))
        else:
            mean = early * late * _differences(early, late, 0.0, (j == n - 1) / j)
        return t * settled + jnp.minimum(t, beta) * (final**n - mean)
    logarithm, gap = _log1p(rise / start), early * late * rise / nu
    if isinstance(response, ExponentialResponse):
        return t * settled - (final**n * logarithm + final * gap * _differences(early, late, final, 1 / j)) / beta
    delayed = n * final**n * (logarithm + jnp.log1p(t / beta))
    delayed += final * gap * _differences(early, late, final, (n - j) / j)
    return t * settled - beta * (1 - alpha) * theta / (nu + theta) * delayed
