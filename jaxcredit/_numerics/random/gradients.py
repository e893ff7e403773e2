"""The derivatives of a simulated figure, with their standard errors."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from ..._core.checks import whole_number
from ..._core.errors import InputError
from ..._core.trees import is_floating
from .monte_carlo import Estimate


def estimate_gradient(
    key: PRNGKeyArray, figure: Callable[[PRNGKeyArray, Any], Estimate], inputs: Any, *, repeats: int = 32
) -> Any:
    """The derivative of `figure(key, inputs)`, a figure of `simulate`, in each float of the pytree `inputs`.

    The result is shaped like `inputs`, with an `Estimate` for each float: the figure's axes come first, then
    that leaf's own. It is the mean of `repeats` independent runs, and the standard error is from their spread.
    """
    whole_number("repeats", repeats, at_least=2)
    leaves, structure = jax.tree.flatten(inputs)
    moving = {k: jnp.asarray(leaf) for k, leaf in enumerate(leaves) if is_floating(leaf)}
    if not moving:
        raise InputError("inputs holds no floating number to differentiate in; write 2.0 for 2")

    def value(moved: dict[int, Array], own_key: PRNGKeyArray) -> Array:
        estimate = figure(own_key, jax.tree.unflatten(structure, [moved.get(k, x) for k, x in enumerate(leaves)]))
        if not isinstance(estimate, Estimate):
            raise InputError(f"figure must return one Estimate of a simulated result, got {type(estimate).__name__}")
        if not estimate.differentiable:
            raise InputError("this figure jumps as its inputs move, and offers no derivative")
        return estimate.value

    def summary(runs: Array) -> Estimate:
        return Estimate(runs.mean(axis=0), runs.std(axis=0, ddof=1) / repeats**0.5)

    # A plain call first, in which bad inputs are an error that names them, and not NaN.
    keys = jax.random.split(key, repeats)
    value(moving, keys[0])
    slopes = jax.lax.map(lambda own_key: jax.jacrev(value)(moving, own_key), keys)
    return jax.tree.unflatten(structure, [summary(slopes[k]) if k in moving else None for k in range(len(leaves))])
