"""The regularised incomplete gamma functions and their inverses, differentiable in both arguments."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, ndtri
from jaxtyping import Array, Bool, Float

from ..._core.checks import Numbers, checked, common_shape, floats
from ..._core.compilation import compiled
from ..._core.precision import epsilon
from .pointwise import pointwise

MAX_SHAPE = 1e9
_BLOCK = 8
_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)

Values = Float[Array, "*shape"]


def _log_kernel(a: Values, x: Values, log_x: Values) -> Values:
    """log(x^a exp(-x) / Gamma(a + 1)). For a large shape the plain form cancels, and Stirling's does not."""
    large = a > 10
    big = jnp.where(large, a, 10.0)
    excess = (x - big) / big
    near = jnp.abs(excess) < 0.5
    log_ratio = jnp.where(near, jnp.log1p(jnp.where(near, excess, 0.0)), log_x - jnp.log(big))
    stirling = big * (log_ratio - excess) - jnp.log(2 * math.pi * big) / 2
    stirling -= jnp.polyval(jnp.array(_STIRLING), 1 / big**2) / big
    return jnp.where(large, stirling, a * log_x - x - gammaln(a + 1))


def _expansion(a: Values, x: Values, series: Bool[Array, "*shape"]) -> Values:
    """The power series of P or Legendre's continued fraction of Q, without the kernel.

    Both are summed from the far end, one division a term. The count comes from a bound, since a
    test of convergence would stop the fraction at a whole-number shape, where its slope goes on.
    """
    digits = -math.log(epsilon())
    shape, point = jax.lax.stop_gradient((a, x))
    slow = jnp.minimum(jnp.sqrt(2.2 * digits * shape), digits / jnp.abs(jnp.log(point / shape)))
    needed = slow + digits * jnp.where(series, 0.25 + 0.25 * jnp.minimum(point, 2.0), 0.2 + 2.6 / point)
    blocks = jnp.ceil(jnp.max(jnp.nan_to_num(needed), initial=0.0) / _BLOCK).astype(int)

    def block(done: Array, tail: Values) -> Values:
        for j in range(_BLOCK):
            k = ((blocks - done) * _BLOCK - j).astype(a.dtype)
            top = jnp.where(series, x * (1 + tail), k * (a - k))
            tail = top / jnp.where(series, a + k, x + 2 * k + 1 - a + tail)
        return tail

    tail = jax.lax.fori_loop(0, blocks, block, jnp.zeros_like(x))
    return jnp.where(series, 1 + tail, 1 / jnp.where(series, 1.0, x + 1 - a + tail))


def _log_tail(a: Values, x: Values, log_x: Values) -> tuple[Values, Bool[Array, "*shape"]]:
    """The logarithm of the tail that is computed directly, and whether that is the lower one."""
    lower = x < a + 2
    return _log_kernel(a, x, log_x) + jnp.log(_expansion(a, x, lower) * jnp.where(lower, 1.0, a)), lower


def gamma_density(a: Values, x: Values) -> Values:
    """The density of Gamma(a, 1); 0 outside 0 < x < infinity."""
    outside = (x <= 0) | (x == jnp.inf)
    x = jnp.where(outside, 1.0, x)
    return jnp.where(outside, 0.0, a * jnp.exp(_log_kernel(a, x, jnp.log(x)) - jnp.log(x)))


def _tail(upper: bool) -> Callable[[Values, Values], Values]:
    def value(a: Values, x: Values) -> Values:
        outside = (x <= 0) | (x == jnp.inf)
        inner = jnp.where(outside, 1.0, x)
        log_tail, lower = _log_tail(a, inner, jnp.log(inner))
        tail = jnp.where(lower != upper, jnp.exp(log_tail), -jnp.expm1(log_tail))
        return jnp.where(outside, (x > 0) != upper, tail)

    return pointwise(value, None, lambda a, x: (-1 if upper else 1) * gamma_density(a, x))


lower_gamma, upper_gamma = _tail(False), _tail(True)


def _solve(a: Values, p: Values, upper: bool) -> Values:
    """Newton's method on the logarithm of the smaller tail, which is concave in log x."""
    right = (p < 0.5) == upper
    small = jnp.minimum(p, 1 - p)
    target = jnp.log(jnp.where(small == 0, 0.25, small))
    below = jnp.where(right, jnp.log1p(-jnp.exp(target)), target)
    power_law = (below + gammaln(a + 1)) / a
    cube = 1 - 1 / (9 * a) + jnp.where(right, -1, 1) * ndtri(jnp.exp(target)) / (3 * jnp.sqrt(a))
    start = jnp.where((a > 0.3) & (cube > 0), jnp.maximum(jnp.log(a * cube**3), power_law), power_law)

    def advance(state: tuple[Values, Values, Array]) -> tuple[Values, Values, Array]:
        log_x, _, count = state
        x = jnp.exp(log_x)
        log_tail, lower = _log_tail(a, x, log_x)
        log_tail = jnp.where(lower != right, log_tail, jnp.log(-jnp.expm1(log_tail)))
        slope = a * jnp.exp(_log_kernel(a, x, log_x) - log_tail) * jnp.where(right, -1, 1)
        step = jnp.minimum((target - log_tail) / slope, 1 + jnp.maximum(-log_x, 0.0))
        return log_x + step, step, count + 1

    def unsettled(state: tuple[Values, Values, Array]) -> Array:
        return jnp.any(jnp.abs(state[1]) * jnp.sqrt(1 + a) > math.sqrt(epsilon())) & (state[2] < 40)

    log_x = jax.lax.while_loop(unsettled, advance, (start, jnp.ones_like(start), jnp.asarray(0)))[0]
    return jnp.where(small == 0, jnp.where(right, jnp.inf, 0.0), jnp.exp(log_x))


def quantile_slope(a: Values, x: Values) -> Values:
    """How the point x moves with the shape while its probability stays put."""
    density = gamma_density(a, x)
    fall = jax.jvp(lambda shape: upper_gamma(shape, x), (a,), (jnp.ones_like(a),))[1]
    return fall / jnp.where(density == 0, jnp.inf, density)


def _quantile(upper: bool) -> Callable[[Values, Values], Values]:
    def in_probability(a: Values, p: Values) -> Values:
        density = gamma_density(a, quantile(a, p))
        return jnp.where(density == 0, 0.0, (-1 if upper else 1) / jnp.where(density == 0, 1.0, density))

    quantile = pointwise(
        lambda a, p: _solve(a, p, upper), lambda a, p: quantile_slope(a, quantile(a, p)), in_probability
    )
    return quantile


lower_gamma_quantile, upper_gamma_quantile = _quantile(False), _quantile(True)


@compiled
def _applied(function: Callable[[Values, Values], Values], a: Array, b: Array) -> Array:
    return function(*jnp.broadcast_arrays(jnp.asarray(a, float), jnp.asarray(b, float)))


def _call(function: Callable[[Values, Values], Values], a: Numbers, b: Array) -> Float[Array, "..."]:
    shape = checked("a", a, above=0, at_most=MAX_SHAPE)
    common_shape(a=shape.shape, argument=b.shape)
    return _applied(function, shape, b)


def gammainc(a: Numbers, x: Numbers) -> Float[Array, "..."]:
    """P(a, x), the probability that a Gamma(a, 1) variable is at most x, for 0 < a <= 1e9.

    Unlike JAX's own, it has derivatives of every order in the shape.
    """
    return _call(lower_gamma, a, floats("x", x))


def gammaincc(a: Numbers, x: Numbers) -> Float[Array, "..."]:
    """Q(a, x) = 1 - P(a, x), accurate in the far right tail."""
    return _call(upper_gamma, a, floats("x", x))


def gammaincinv(a: Numbers, p: Numbers) -> Float[Array, "..."]:
    """The x at which P(a, x) = p."""
    return _call(lower_gamma_quantile, a, checked("p", p, at_least=0, at_most=1))


def gammainccinv(a: Numbers, q: Numbers) -> Float[Array, "..."]:
    """The x at which Q(a, x) = q."""
    return _call(upper_gamma_quantile, a, checked("q", q, at_least=0, at_most=1))


def _exponential_integral(x: Values) -> Values:
    small = x < 2
    near, far = jnp.where(small, x, 1.0), jnp.where(small, 2.0, x)
    series = jnp.polyval(jnp.array([1 / (k * math.factorial(k)) for k in range(24, 0, -1)]), -near) * near
    fraction = jnp.exp(-far) * _expansion(jnp.zeros_like(far), far, jnp.zeros_like(small))
    return jnp.where(small, series - np.euler_gamma - jnp.log(near), fraction)


exponential_integral = pointwise(_exponential_integral, lambda x: -jnp.exp(-x) / x)
"""E1(x), the integral of exp(-s) / s over s > x > 0."""
