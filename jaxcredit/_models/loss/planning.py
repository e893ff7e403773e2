"""The choice of a loss method, made before compiling from whatever is known by then."""

import math
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from .amounts import Amounts
from .loss_units import NEAR, default_resolution, find_lattice
from .methods import Adaptive, Counting, Lattice, LossMethod, Tracked

Variation = Literal["fixed", "moving", "any"]
"""What a planned method must allow of the names' amounts.

- "fixed": these amounts, or all of them times one factor.
- "moving": also the derivative in each name's amount.
- "any": whatever amounts, and their derivatives.
"""


class Problem(NamedTuple):
    """What is known of one side of a pool.

    `amounts` are NumPy arrays, or None if they are traced. `alike` says that they are equal whatever the
    values. Strikes go up to `reach`, or anywhere if that is None. `grid` is the user's resolution.
    """

    names: int
    amounts: Amounts | None
    alike: bool
    variation: Variation
    reach: float | None
    grid: int | None


def choose_method(problem: Problem) -> LossMethod:
    """The cheapest method that is right for the problem."""
    names, amounts, grid = problem.names, problem.amounts, problem.grid
    if amounts is None or problem.variation == "any":
        if problem.alike:
            return Counting(names, names + 1)
        return Adaptive(default_resolution(names), names + 1) if grid is None else Tracked(grid, grid + 1)
    sizes = np.asarray(amounts.possible).ravel()
    sizes = sizes[sizes > 0]
    if problem.alike:
        return Counting(names, *_extent(sizes, names, problem.reach, counted=True))
    if not sizes.size:
        return Tracked(names, names + 1)
    lattice = find_lattice(sizes) if grid is None else None
    resolution = grid or lattice or default_resolution(amounts.possible.size)
    units = sizes / sizes.sum() * resolution
    if problem.variation == "moving" or np.abs(units - np.round(units)).max() >= 1e-9:
        reach = None if problem.reach is None else problem.reach * (1 + NEAR)
        return Tracked(resolution, *_extent(sizes, resolution, reach), near_lattice=lattice is not None)
    if amounts.outcomes is None and sizes.size == resolution == amounts.live.sum():
        return Counting(resolution, *_extent(sizes, resolution, problem.reach, counted=True))
    return Lattice(resolution, *_extent(sizes, resolution, problem.reach))


def _extent(
    sizes: Float[np.ndarray, " n"], resolution: int, reach: float | None, *, counted: bool = False
) -> tuple[int, int | None]:
    """The states that strikes up to `reach` need, and a number of defaults that is sure to pass them all."""
    if reach is None or not sizes.size:
        return resolution + 1, None
    unit = sizes.sum() / resolution
    needed = reach / unit + 1 + 1e-6
    # Both are rounded up, so that a small change of strike or recovery reuses the compiled program.
    step = 2 ** max(2, int(math.log2(needed)) - 3)
    states = min(step * math.ceil(math.floor(needed) / step), resolution + 1)
    if counted:
        return states, states
    passed = int(np.searchsorted(np.cumsum(np.sort(sizes)) / unit, states - 1e-6)) + 1
    return states, 8 * math.ceil(passed / 8)
