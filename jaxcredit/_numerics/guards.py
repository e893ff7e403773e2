"""Guards that keep a derivative finite and right at a kink, a pole or the end of a range."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from .derivative_rules import custom_derivative


def ratio(
    top: Float[ArrayLike, "..."], bottom: Float[ArrayLike, "..."], usable: Bool[ArrayLike, "..."]
) -> Float[Array, "..."]:
    """top / bottom where `usable`, else 0, with no NaN in any derivative."""
    return jnp.where(usable, top / jnp.where(usable, bottom, 1.0), 0.0)


def nudged(x: Float[Array, "..."], low: float, high: float) -> Float[Array, "..."]:
    """Move x off a singular end of its range, keeping slope 1 so that a one-sided derivative survives."""
    fixed = jax.lax.stop_gradient(x)
    return jnp.clip(fixed, low, high) + (x - fixed)


@custom_derivative
def slope_only(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """Zero, with the derivative of x. Unlike x - stop_gradient(x), it costs a plain call nothing."""
    # Under vmap the value must be batched as the rule's is, which plain zeros would not be. XLA folds the choice.
    return jnp.where(False, jax.lax.stop_gradient(x), 0.0)


# The rule's value does not call `slope_only` again: JAX 0.10 would drop that rule in a loop's second derivative.
slope_only.defjvp(lambda primals, tangents: (primals[0] - jax.lax.stop_gradient(primals[0]), tangents[0]))


@custom_derivative
def slope_times(x: Float[Array, ""], factor: Float[Array, ""]) -> Float[Array, ""]:
    """Zero, with the derivative of x times a factor. One of NaN marks a slope as unknown, and leaves values alone."""
    return 0 * x


slope_times.defjvp(lambda primals, tangents: (0 * primals[0], tangents[0] * primals[1]))


def hinge(x: Float[Array, "..."], tolerance: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """max(x, 0), with slope 1/2 within `tolerance` of the kink, as central differences have."""
    return x * jnp.where(jnp.abs(x) <= tolerance, 0.5, x > 0)


def root_or_zero(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """The square root, with a slope of 0 and not infinity at 0."""
    return jnp.where(x == 0, 0.0, jnp.sqrt(jnp.where(x == 0, 1.0, x)))
