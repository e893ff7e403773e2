"""The choice of a loss method, made before compiling from whatever is known by then."""

import dataclasses
import math
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._core.precision import epsilon
from .amounts import WIDEST, Amounts
from .classes import in_classes
from .inversion import Inversion
from .loss_units import NEAR, default_resolution, find_lattice, is_as_good_as_exact
from .methods import Adaptive, Counting, Lattice, LossMethod, Tracked
from .refined import Refined

Variation = Literal["fixed", "moving", "any"]
"""What a planned method must allow of the names' amounts.

- "fixed": these amounts, or all of them times one factor.
- "moving": also the derivative in each name's amount.
- "any": whatever amounts, and their derivatives.
"""

Preference = Literal["auto", "recursion", "inversion"]

DISTRIBUTION = 512
"""The number of strikes that stands for a whole distribution."""

_FEWEST_TO_INVERT = 48  # names. Fewer leave lumps in the law, which take a series thousands of terms
_USUAL_NODES = 64  # for up to 125 names; they grow like the root of the names
_INVERSION_WORK = 40_000  # states x nodes of a recursion that takes as long as the inversion of five strikes
_USUAL_STRIKES = 8  # beyond this many the inversion costs in proportion, and the recursion does not
_PATIENCE = 50  # times that work is spent on a recursion where the inversion is at its worst


class Problem(NamedTuple):
    """What is known of one side of a pool.

    `amounts` are NumPy arrays, or None if they are traced. `alike` says that they are equal whatever the
    values. `strikes` are NaN if traced; those that matter go up to `reach`, or anywhere if that is None.
    `grid` is the user's resolution, and `preference` their method, unless the model needs the recursion.
    """

    names: int
    amounts: Amounts | None
    alike: bool
    variation: Variation
    strikes: Float[np.ndarray, " k"]
    reach: float | None
    grid: int | None
    preference: Preference
    one_curve: bool


def may_invert(names: int, preference: Preference) -> bool:
    return preference == "inversion" or (preference == "auto" and names >= _FEWEST_TO_INVERT)


def choose_method(problem: Problem) -> LossMethod:
    """The cheapest method that is right for the problem."""
    recursion = _recursion(problem)
    if problem.preference == "inversion":
        return Inversion.in_place_of(recursion)
    is_binomial = problem.alike and problem.one_curve
    if problem.preference == "recursion" or problem.grid is not None or is_binomial:
        return recursion
    return _for_many_names(problem, recursion) if may_invert(problem.names, "auto") else _for_few(problem, recursion)


def _is_exact(problem: Problem, recursion: LossMethod) -> bool:
    """Whether known amounts lie so near the recursion's lattice that no tranche can tell."""
    assert problem.amounts is not None
    sizes = np.asarray(problem.amounts.possible)
    unit = sizes.sum() / recursion.resolution
    return problem.alike or not unit or is_as_good_as_exact(sizes, unit, _thinnest(problem.strikes))


def _for_few(problem: Problem, recursion: LossMethod) -> LossMethod:
    """The recursion, on a finer grid if the amounts are off its lattice."""
    if problem.alike or problem.strikes.size >= DISTRIBUTION:
        return recursion
    events = problem.names if problem.amounts is None else problem.amounts.possible.size
    width = _thinnest(problem.strikes)
    if isinstance(recursion, Adaptive):
        return dataclasses.replace(recursion, otherwise=Refined.sized(events, width))
    if problem.amounts is None or _is_exact(problem, recursion):
        return recursion
    sizes = np.asarray(problem.amounts.possible)
    # Magnifying a cluster of losses moves none by more than the largest amount.
    share = 1.0 if problem.reach is None else (problem.reach * (1 + NEAR) + sizes.max()) / sizes.sum()
    return dataclasses.replace(Refined.sized(events, width, share), defaults=recursion.defaults)


def _for_many_names(problem: Problem, recursion: LossMethod) -> LossMethod:
    """The recursion where it is exact and cheap, or else a recursion for each class, or else the inversion."""
    inversion = Inversion.in_place_of(recursion)
    nodes = _USUAL_NODES * math.sqrt(max(problem.names / 125, 1))
    most_work = _INVERSION_WORK / nodes * max(problem.strikes.size / _USUAL_STRIKES, 1)
    if epsilon() > 1e-10:  # in float32, rounding leaves the series four or five digits
        return recursion if recursion.work <= most_work * _PATIENCE else inversion
    if problem.strikes.size >= DISTRIBUTION:  # which is shown on a grid anyway
        return recursion if recursion.work <= most_work else inversion
    if isinstance(recursion, Adaptive):
        return dataclasses.replace(recursion, otherwise=inversion) if recursion.states <= most_work else inversion
    if problem.amounts is not None:
        sizes, is_exact = np.asarray(problem.amounts.possible), _is_exact(problem, recursion)
        if is_exact and recursion.work <= most_work:
            return recursion
        moving = problem.variation == "moving"
        if sizes.any() and (classes := in_classes(problem.amounts, recursion, problem.reach, nodes, moving=moving)):
            return classes
        if not is_exact:
            return inversion
        # So thin a tranche sees each atom of the law, which takes the series thousands of terms.
        most_work *= _PATIENCE if _thinnest(problem.strikes) < min(sizes.mean(), WIDEST) else 1
    return recursion if recursion.work <= most_work else inversion


def _thinnest(strikes: Float[np.ndarray, " k"]) -> float:
    """The least distance between two of the strikes that are known, or the width beyond which it does not matter."""
    return float(np.diff(np.unique(np.round(strikes[~np.isnan(strikes)], 12))).min(initial=WIDEST))


def _recursion(problem: Problem) -> LossMethod:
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
