"""The limit of every one-factor model at correlation 1, where names default in order of risk."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.precision import epsilon
from ..._numerics.branching import largest
from ..._numerics.derivative_rules import custom_derivative
from ..._numerics.guards import hinge, ratio, root_or_zero, slope_only
from ..loss.ties import tied
from .factor_law import HIGHEST_RHO, Approach

_LAST_POINT = 0.01


def _with_fair_ties(function: Callable[..., Array]) -> Callable[..., Array]:
    """Ties do not change the value of `function(p, sizes, ...)`, so only its derivative pays for settling them."""

    def settled(p: Float[Array, "names times"], sizes: Float[Array, " names"], *rest: Array) -> Array:
        return function(jax.vmap(lambda column: tied(column, jnp.abs(sizes))[0], 1, 1)(p), sizes, *rest)

    result = custom_derivative(function)
    result.defjvp(lambda primals, tangents: jax.jvp(settled, primals, tangents))
    return result


@_with_fair_ties
def _layers(p: Float[Array, "names times"], amounts: Float[Array, " names"], strikes: Float[Array, " k"]) -> Array:
    order = jnp.argsort(-p, axis=0)
    reached = jnp.cumsum(jnp.pad(amounts[order], ((1, 0), (0, 0))), axis=0)
    layers = -jnp.diff(hinge(strikes[None, None] - reached[..., None], 16 * epsilon()), axis=0)
    return jnp.einsum("nt,ntk->tk", jnp.take_along_axis(p, order, axis=0), layers)


@_with_fair_ties
def _ordered(p: Float[Array, "names times"], live: Float[Array, " names"]) -> Float[Array, "times names"]:
    return jnp.sort(p.T)


def capped(
    p: Float[Array, "#names times"], amounts: Float[Array, " names"], strikes: Float[Array, " k"]
) -> Float[Array, "times k"]:
    """E min(defaulted amount, strike): each name adds its layer with its own probability."""
    return _layers(p, amounts.reshape(len(p), -1).sum(axis=1), strikes)


def counts(p: Float[Array, "#names times"], live: Float[Array, " names"]) -> Float[Array, "times names+1"]:
    """At least k names default with the kth largest probability. Of tied names, each is as likely to be that one."""
    return jnp.diff(_ordered(p * live[:, None], live), prepend=0.0, append=1.0)[:, ::-1]


def _least_gap(approach: Approach) -> float:
    """The smallest 1 - rho at which the factor is integrated."""
    return 1 - HIGHEST_RHO if approach == "linear" else max(1e-6, 1e3 * epsilon())


def integrated_rho(rho: Float[Array, ""], approach: Approach) -> Float[Array, ""]:
    """The correlation at which `approached` needs the value."""
    highest = 1 - _least_gap(approach)
    held = jnp.where(rho > highest, highest, rho)
    return held if approach == "linear" else jnp.where(rho == 1, 1 - _LAST_POINT, held)


def approached(value: Array, rho: Float[Array, ""], approach: Approach, limit: Callable[[], Array]) -> Array:
    """Carry a value computed at `integrated_rho` on to its exact limit at 1.

    Under the "root" approach the slope at 1 itself is zero if all curves differ, and infinite if some are tied.
    Neither says what correlation is worth, so there the derivative is the mean slope over the last 0.01.
    """
    gap = _least_gap(approach)

    @jax.checkpoint
    def near_one() -> Array:
        exact, share = limit(), ratio(1 - rho, gap, rho > 1 - gap)
        if approach == "root":
            share = jnp.where(rho == 1, -slope_only(rho) / _LAST_POINT, root_or_zero(share))
        return jnp.where(rho > 1 - gap, exact + (value - exact) * share, value)

    return jax.lax.cond(largest(rho > 1 - gap), near_one, lambda: value)
