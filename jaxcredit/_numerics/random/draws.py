"""Exact random draws, a whole array at a time, each entry with parameters of its own."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.special import erf, erfinv
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ..special.gamma import quantile_slope
from ..special.pointwise import pointwise

Values = Float[Array, "*shape"]
_Proposal = Callable[..., tuple[Float[Array, " n"], Bool[Array, " n"]]]


def open_uniform(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Uniform on (0, 1], so that its logarithm is finite."""
    return 1 - jax.random.uniform(key, shape)


def _by_rejection(key: PRNGKeyArray, propose: _Proposal, share: float, *parameters: Values) -> Values:
    """Propose for every entry, then again for the rejected ones alone, `share` of the array at a time."""
    flat = [jax.lax.stop_gradient(parameter).ravel() for parameter in parameters]
    size = flat[0].size
    batch = min(size, math.ceil(share * size) + 64)
    # A NaN parameter would be rejected for ever.
    usable = jnp.all(jnp.isfinite(jnp.stack(flat)), axis=0)

    def retry(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        values, pending, key = state
        key, now = jax.random.split(key)
        (at,) = jnp.nonzero(pending, size=batch, fill_value=size)
        fresh, rejected = propose(now, *(parameter.at[at].get(mode="clip") for parameter in flat))
        return values.at[at].set(fresh, mode="drop"), pending.at[at].set(rejected, mode="drop"), key

    key, now = jax.random.split(key)
    values, rejected = propose(now, *flat)
    values = jax.lax.while_loop(lambda state: state[1].any(), retry, (values, rejected & usable, key))[0]
    return jnp.where(usable, values, jnp.nan).reshape(parameters[0].shape)


def _unknown_slope(*arguments: Values) -> Values:
    return jnp.full_like(arguments[0], jnp.nan)


def without_slope(draw: Values, *parameters: Values) -> Values:
    """Mark a draw that jumps as its parameters move: its derivative is NaN, since zero would be wrong."""
    mark = pointwise(lambda draw, *_: draw, *[_unknown_slope] * (1 + len(parameters)))
    return mark(*jnp.broadcast_arrays(jax.lax.stop_gradient(draw), *parameters))


def _marsaglia_tsang(key: PRNGKeyArray, shape: Float[Array, " n"]) -> tuple[Float[Array, " n"], Bool[Array, " n"]]:
    first, second = jax.random.split(key)
    normal, d = jax.random.normal(first, shape.shape), shape - 1 / 3
    e = normal / jnp.sqrt(9 * d)
    log_ratio = normal**2 / 2 + d * (3 * (jnp.log1p(e) - e) - e * e * (3 + e))
    return d * (1 + e) ** 3, (e <= -1) | (jnp.log(open_uniform(second, shape.shape)) > log_ratio)


def with_slope(draw: Values, parameter: Values, slope: Callable[[Values, Values], Values]) -> Values:
    """Let a draw move with a parameter at `slope(parameter, draw)`, which keeps its rank in the law fixed."""
    moved = pointwise(lambda p, x: x, lambda p, x: slope(p, moved(p, x)), lambda p, x: jnp.zeros_like(x))
    return moved(parameter, jax.lax.stop_gradient(draw))


def gamma_draws(key: PRNGKeyArray, shape: Values) -> Values:
    """Gamma(shape, 1) for shape >= 0, as Gamma(shape + 1) x U^(1 / shape). Differentiable in the shape."""
    first, second = jax.random.split(key)
    raised = with_slope(_by_rejection(first, _marsaglia_tsang, 0.06, shape + 1), shape + 1, quantile_slope)
    none = shape < 1e-12
    return raised * jnp.where(
        none, 0.0, jnp.exp(jnp.log(open_uniform(second, shape.shape)) / jnp.where(none, 1.0, shape))
    )


def poisson_draws(key: PRNGKeyArray, mean: Values) -> Values:
    """Counts, as floats. JAX draws them in float32, so beyond 10,000 a skewed normal takes over."""
    first, second = jax.random.split(key)
    fixed = jax.lax.stop_gradient(mean)
    moderate = fixed <= 1e4
    normal = jax.random.normal(second, mean.shape)
    large = jnp.round(fixed + jnp.sqrt(fixed) * normal + (normal**2 - 1) / 6)
    return without_slope(jnp.where(moderate, jax.random.poisson(first, jnp.where(moderate, fixed, 0.0)), large), mean)


def binomial_draws(key: PRNGKeyArray, trials: Values, chance: Values) -> Values:
    """Counts, as floats: by inversion up to a mean of 30, and beyond it by a Cornish-Fisher expansion."""
    rank, p = jax.random.uniform(key, chance.shape), jnp.minimum(chance, 1 - chance)
    small, odds = trials * p <= 30, p / (1 - p)

    def advance(state: tuple[Values, Values, Values, Array]) -> tuple[Values, Values, Values, Array]:
        count, mass, left, k = state
        for _ in range(4):
            left, k = left - mass, k + 1
            count, mass = count + (left > 0), mass * odds * ((trials - k + 1) / k)
        return count, mass, left, k

    state = jnp.zeros_like(p), jnp.exp(trials * jnp.log1p(-p)), jnp.where(small, rank, 0.0), jnp.zeros(())
    count = jax.lax.while_loop(lambda s: jnp.any(s[2] > s[1]) & (s[3] < 88), advance, state)[0]
    z = math.sqrt(2) * erfinv(jnp.clip(2 * rank - 1, -1 + 1e-7, 1 - 1e-7))
    width = jnp.sqrt(jnp.maximum(trials * p * (1 - p), 1.0))
    large = trials * p + width * z + (1 - 2 * p) * (z**2 - 1) / 6
    large -= z * (2 - 2 * p * (1 - p) + (1 + 2 * p * (1 - p)) * z**2) / (72 * width)
    count = jnp.clip(jnp.where(small, count, jnp.round(large)), 0, trials)
    return jnp.where(chance > 0.5, trials - count, count)


def _log_zolotarev(u: Values, index: Values) -> Values:
    """log Z(u), where Z rises from 1 at u = 0, at least as fast as exp(index (1 - index) u^2 / 2)."""

    def log_sinc(x: Values) -> Values:
        return jnp.log(jnp.abs(jnp.sinc(x / math.pi)))

    return index * log_sinc(index * u) + (1 - index) * log_sinc((1 - index) * u) - log_sinc(u)


def _tilted_stable(key: PRNGKeyArray, index: Values, tilt: Values) -> tuple[Values, Bool[Array, "*shape"]]:
    """One proposal for the draw over its mean, Z(u) w^-power.

    Kanter's representation gives (u, w) the density Z exp(-tilt Z h(w)), with h convex and least,
    at 1, for w = 1. A small tilt rejects plain stable draws. A large one uses Z h >= Z + h - 1,
    which splits the envelope into a normal in u and a flat top with exponential sides in w.
    """
    angle, piece, along, verdict = open_uniform(key, (4, *index.shape))
    power, large = (1 - index) / index, tilt > 1

    def drop(d: Values) -> Values:
        """tilt (h(1 + d) - 1)."""
        return tilt * ((1 - index) * d + index * jnp.expm1(-power * jnp.log1p(d)))

    narrow = jnp.sqrt(jnp.maximum((tilt - 1) * index * (1 - index) / 2, 1e-12))
    u = jnp.minimum(erfinv(angle * erf(math.pi * narrow)) / narrow, math.pi)
    log_z = _log_zolotarev(u, index)
    width = jax.lax.rsqrt(tilt * power)
    left, right = jnp.minimum(width, 1.0), width + 1 / (tilt * (1 - index))
    fall_left, fall_right = jnp.minimum(drop(-left), 50.0), drop(right)
    side_left, side_right = left * jnp.exp(-fall_left) / fall_left, right * jnp.exp(-fall_right) / fall_right
    spot, depth = piece * (side_left + left + right + side_right), -jnp.log(along)
    on_left, on_right = spot < side_left, spot > side_left + left + right
    d = jnp.where(on_right, right * (1 + depth / fall_right), spot - side_left - left)
    d = jnp.where(on_left, -left * (1 + depth / fall_left), d)
    envelope = jnp.where(on_left, fall_left + depth, jnp.where(on_right, fall_right + depth, 0.0)) + (narrow * u) ** 2
    log_ratio = log_z - tilt * jnp.expm1(log_z) - jnp.exp(log_z) * drop(d) + envelope
    log_w = jnp.where(large, jnp.log1p(d), jnp.log(depth / ((1 - index) * tilt)) - log_z)
    value = jnp.exp(log_z - power * log_w)
    return value, ~(jnp.log(verdict) <= jnp.where(large, log_ratio, -index * tilt * value))


def tempered_stable_draws(key: PRNGKeyArray, index: Values, tilt: Values) -> Values:
    """The law with log E exp(-sX) = tilt (1 - (1 + s)^index), for 0 < index < 1, at a cost free of the tilt."""
    unit = _by_rejection(key, _tilted_stable, 0.4, index, jnp.maximum(tilt, 1e-30))
    return without_slope(index * tilt * unit, index, tilt)
