"""Finer rules for a factor that is added to each name's own variable, as correlation nears 1.

A finer rule is summed in parts of the usual size, so one compiled loop serves every correlation.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._numerics.branching import largest
from .factor_law import Part

Nodes = tuple[Float[Array, " nodes"], Float[Array, " nodes"]]

SHARP_RHO, _BLEND = 0.95, 0.01
_SHARP_OFFSETS = np.array([0.0, -0.4, -0.2, 0.2, 0.4])
_CLOSE_RHO = 0.996
_CLOSE_NODES = 1280  # at least, in all: a few for each factor of e around each of 125 thresholds


def summed_in_parts(
    average: Callable[[Part], Float[Array, "n width+1"]], rho: Float[Array, ""], nodes: int, *, sharpens: bool
) -> Float[Array, "n width"]:
    """The mean by the rule that suits the correlation. `average` gives a part's weighted sums, and last its weight.

    If the law `sharpens`, past 0.95 the usual rule blends into the mean of five staggered copies of itself.
    Past 0.996 the rule is `close_nodes`.
    """
    count = int(np.clip(np.ceil(_CLOSE_NODES / nodes), 10, 20))
    sharp_count = _SHARP_OFFSETS.size if sharpens else 1
    close = rho > _CLOSE_RHO
    needed = jnp.where(close, count, jnp.where(rho > SHARP_RHO, sharp_count, 1))
    step = jnp.clip((rho - SHARP_RHO) / _BLEND, 0.0, 1.0) * sharpens
    blend = step * step * (3 - 2 * step)
    staggered = blend * (np.arange(count) < sharp_count) / sharp_count + (1 - blend) * (np.arange(count) == 0)
    offsets = jnp.where(close, (np.arange(count) + 0.5) / count - 0.5, np.resize(_SHARP_OFFSETS, count))
    most_needed = largest(needed)
    # Traced once: the branch below and the shape both come from it.
    average = jax.jit(average)
    blank = jax.eval_shape(average, Part(offsets[0], close, jnp.asarray(float(count))))

    # Reverse mode would otherwise set memory aside for every part, needed or not.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def part(terms: tuple[Int[Array, ""], Float[Array, ""]]) -> Array:
        index, offset = terms
        this = Part(offset, close, jnp.asarray(float(count)))
        return jax.lax.cond(index < most_needed, lambda: average(this), lambda: jnp.zeros(blank.shape))

    sums = jnp.tensordot(jnp.where(close, 1.0, staggered), jax.lax.map(part, (np.arange(count), offsets)), 1)
    return sums[:, :-1] / sums[:, -1:]


class Thresholds(NamedTuple):
    """Name i's conditional probability falls from 1 to 0 within a few `width`s of the factor's value `centres[i]`."""

    centres: Float[Array, " names"]
    live: Bool[Array, " names"]
    width: Float[Array, ""]


def close_nodes(
    thresholds: Thresholds, reach: Array | float, cdf: Callable[[Array], Array], part: Part, nodes: int
) -> Nodes:
    """One part of a rule on [-reach, reach] that resolves each name's own threshold.

    Nodes are evenly spaced in asinh(distance from the nearest threshold / width). A weight is the law's mass in
    the node's cell, less 1/24 of the second difference of those masses, which makes the rule of fourth order.
    """
    centres, live, width = jax.lax.stop_gradient(thresholds)
    centres = jnp.sort(jnp.clip(jnp.where(live, centres, centres[jnp.argmax(live)]), -reach, reach))
    seams = jnp.concatenate([-reach * jnp.ones(1), (centres[1:] + centres[:-1]) / 2, reach * jnp.ones(1)])
    below, above = jnp.arcsinh((centres - seams[:-1]) / width), jnp.arcsinh((seams[1:] - centres) / width)
    ends = jnp.cumsum(below + above)
    # Each node, and then the edges of its cell and of the two beside it.
    steps = np.array([0.0, -1.5, -0.5, 0.5, 1.5])[:, None] / part.parts
    places = ends[-1] * jnp.clip(((np.arange(nodes) + 0.5 + part.offset)[None] + steps) / nodes, 0.0, 1.0)
    nearest = jnp.minimum(jnp.searchsorted(ends, places, method="compare_all"), centres.size - 1)
    values = centres[nearest] + width * jnp.sinh(places - (ends - above)[nearest])
    before, own, after = jnp.diff(cdf(values[1:]), axis=0)
    return values[0], own - (before - 2 * own + after) / 24


def part_nodes(part: Part | None, usual: Nodes, close: Callable[[Part], Nodes]) -> Nodes:
    """The usual nodes and weights, unless the part belongs to the rule for the closest correlations."""
    if part is None:
        return usual

    def chosen() -> Nodes:
        points, weights = close(part)
        return jnp.where(part.close, points, usual[0]), jnp.where(part.close, weights, usual[1])

    return jax.lax.cond(largest(part.close), chosen, lambda: usual)
