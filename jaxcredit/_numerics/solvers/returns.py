"""The internal rate of return of many streams of payments, few of which fall short of their promise."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.precision import epsilon
from ..derivative_rules import implicit_root

Flows = Float[Array, "periods paths"]
Paths = Float[Array, " paths"]
_TERMS = 14


def _log_worth(flows: Flows, log_factor: Paths) -> Paths:
    """By Horner's rule. The first flow is never quite 0, so that a stream of nothing returns -100%."""
    factor = jnp.exp(log_factor)
    total = jax.lax.scan(
        lambda total, flow: ((total + flow) * factor, None), jnp.zeros_like(factor), flows, reverse=True, unroll=4
    )[0]
    return jnp.log(total + epsilon() * factor)


def _solved(flows: Flows, start: Paths) -> Paths:
    """The logarithm of the worth is convex in that of the discount factor, so Newton's method converges."""

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        value, slope = jax.jvp(lambda y: _log_worth(flows, y), (state[0],), (jnp.ones_like(start),))
        step = jnp.minimum(-value / slope, 0.25)
        return state[0] + step, jnp.nanmax(jnp.abs(step)), state[2] + 1

    state = start, jnp.ones(()), jnp.zeros((), int)
    return jax.lax.while_loop(lambda s: (s[1] > max(3e-7, 10 * epsilon())) & (s[2] < 200), advance, state)[0]


def _near(flows: Flows, start: Float[Array, ""]) -> tuple[Paths, Bool[Array, " paths"]]:
    """The root from a Taylor series about `start`, whose terms are one matrix product; and where that is exact."""
    half = len(flows) / 2
    periods = np.arange(1, len(flows) + 1)
    powers = np.array([(periods / half - 1) ** k / math.factorial(k) for k in range(_TERMS)])
    terms = (powers * jnp.exp(start * periods)[None]) @ flows

    def advance(_: Array, s: Paths) -> Paths:
        value, slope = terms[-1], jnp.zeros_like(s)
        for term in terms[-2::-1]:
            value, slope = term + s * value, value + s * slope
        return s + (jnp.exp(-s) - value) / (jnp.exp(-s) + slope)

    s = jax.lax.fori_loop(0, 4, advance, jnp.zeros(flows.shape[1]))
    last = advance(s, s)
    return start + last / half, (jnp.abs(last) < 0.7) & (jnp.abs(last - s) < max(3e-7, 10 * epsilon()))


def return_shortfall(flows: Flows, promised: Float[Array, ""], short: Bool[Array, " paths"]) -> Paths:
    """The promised rate a period less the rate of return of flows per unit invested; 0 unless `short`."""
    size = short.size
    chunk = max(size // 64, 1)
    fixed = jax.lax.stop_gradient(flows)

    def solve(_: Any, start: Paths) -> Paths:
        guess, exact = _near(fixed, start[0])
        far = short & ~exact
        (order,) = jnp.nonzero(far, size=size + chunk, fill_value=size)

        def advance(index: Array, roots: Paths) -> Paths:
            at = jax.lax.dynamic_slice(order, (index * chunk,), (chunk,))
            return roots.at[at].set(_solved(jnp.take(fixed, at, axis=1, mode="clip"), start[:chunk]), mode="drop")

        return jax.lax.fori_loop(0, (far.sum() + chunk - 1) // chunk, advance, jnp.where(exact, guess, start))

    start = jnp.full(size, -jnp.log1p(jax.lax.stop_gradient(promised)))
    root = implicit_root(lambda y: _log_worth(flows, y), start, solve)
    return jnp.where(short, promised - jnp.expm1(-root), 0.0)
