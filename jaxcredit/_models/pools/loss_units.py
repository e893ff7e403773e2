"""The amounts that defaults add to a pool's loss (or recovery), and the grid they are summed on."""

import math
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.checks import poisoned
from ..._core.errors import InputError
from ..._numerics.smooth import epsilon, hinge, ratio
from ..loss.default_counts import Derivative, binomial_distribution, mixed_counts
from ..loss.recursion import lattice_distribution, tracked_distribution

_NEAR = 0.02  # an amount this many units off a lattice still uses it, so a bumped pool keeps its grid
_FINEST = 128  # units per name, on average, of the finest lattice looked for
_UNITS_PER_NAME = 16
_FEWEST_UNITS = 2048
_MAX_WORK = 4_000_000_000


class Grid(NamedTuple):
    """The static part of the recursion.

    `kind` is "equal" when every default adds the same amount, "lattice" when each adds a whole
    number of units, and "tracked" otherwise. All live names together add `resolution` units.
    The recursion stops after `states` states, which any `defaults` defaults pass; None keeps them all.
    """

    kind: Literal["equal", "lattice", "tracked"]
    resolution: int
    states: int | None = None
    defaults: int | None = None
    derivative: Derivative = "divide"


def default_resolution(names: int) -> int:
    """A multiple of the pool's size, so that equal amounts are exact on it."""
    return names * max(_UNITS_PER_NAME, math.ceil(_FEWEST_UNITS / names))


def find_resolution(amounts: Float[np.ndarray, " names"]) -> int:
    """The units in the coarsest lattice that the amounts lie on, or near; else the default grid's."""
    live = amounts[amounts > 0]
    if live.size == 0:
        return amounts.size
    shares = np.unique(live / live.sum())
    limit = max(_FINEST * live.size, 4 * _FEWEST_UNITS)
    candidates = np.round(np.arange(1, min(shares[0] * limit, 1000) + 1) / shares[0])
    # A few names rule out nearly every candidate, which keeps the table below small.
    for sample in (shares[:: max(shares.size // 8, 1)], shares):
        units = candidates[:, None] * sample
        misfit = np.abs(units - np.round(units)).max(axis=1, initial=0.0)
        keep = (misfit < _NEAR) & (candidates <= limit)
        candidates, misfit = candidates[keep], misfit[keep]
    if candidates.size == 0:
        return default_resolution(amounts.size)
    return int(candidates[np.argmax(misfit < 1e-9)])


def plan_grid(grid: Grid, amounts: Float[np.ndarray, " names"], reach: float | None, *, fixed_amounts: bool) -> Grid:
    """The cheapest grid that is right for known amounts and strikes up to `reach`."""
    total, live = amounts.sum(), amounts[amounts > 0]
    if total == 0:
        return grid._replace(states=1)
    kind = grid.kind
    if kind != "equal":
        units = live / total * grid.resolution
        kind = "tracked"
        if fixed_amounts and np.abs(units - np.round(units)).max() < 1e-9:
            kind = "equal" if live.size == grid.resolution == amounts.size else "lattice"
    if reach is None:
        return Grid(kind, grid.resolution)
    needed = reach / total * grid.resolution * (1 + _NEAR if kind == "tracked" else 1) + 1 + 1e-6
    # Rounded up, so that a small change of strike or recovery reuses the compiled program.
    step = 2 ** max(2, int(math.log2(needed)) - 3)
    states = min(step * math.ceil(math.floor(needed) / step), grid.resolution + 1)
    passed = np.searchsorted(np.cumsum(np.sort(live)) / total * grid.resolution, states - 1e-6) + 1
    return Grid(kind, grid.resolution, states, states if kind == "equal" else 8 * math.ceil(passed / 8))


def reachable(strikes: Any, ceiling: Any) -> Any:
    """Whether the amount can exceed each strike by more than rounding."""
    return strikes < ceiling * (1 - 64 * epsilon())


class Ledger(eqx.Module):
    """Shares of the pool's notional: what each live name would add, and what defaults have added.

    Under a random recovery, `amounts` are means: a default adds the second of its `outcomes`
    with probability `severe`, and otherwise the first.
    """

    amounts: Float[Array, " names"]
    live: Bool[Array, " names"]
    realised: Float[Array, ""]
    grid: Grid = eqx.field(static=True)
    outcomes: Float[Array, "names 2"] | None = None
    severe: Float[Array, " #names"] | None = None

    @property
    def most(self) -> Float[Array, ""]:
        """The most that new defaults can add."""
        return (self.amounts if self.outcomes is None else self.outcomes.max(axis=1)).sum()

    @property
    def unit(self) -> Float[Array, ""]:
        """The amount that one state stands for."""
        total = (self.amounts if self.outcomes is None else self.outcomes).sum()
        units = self.live.sum() if self.grid.kind == "equal" else self.grid.resolution
        return ratio(total, units, total > 0) + (total <= 0)

    def events(self, p: Float[Array, "#names n"]) -> Float[Array, "#events n"]:
        """The probabilities of default, followed under a random recovery by those of a severe one."""
        return p if self.severe is None else jnp.concatenate([p, p * self.severe[:, None]])

    @property
    def steps(self) -> Float[Array, " events"]:
        """What each event adds. A severe default is a default too."""
        return self.amounts if self.outcomes is None else jnp.diff(self.outcomes, prepend=0.0).T.ravel()

    @property
    def states(self) -> int:
        return self.grid.states or self.grid.resolution + 1

    def of_defaults(self) -> "Ledger":
        """The ledger in which each new default adds 1."""
        return Ledger(self.live.astype(float), self.live, jnp.zeros(()), Grid("equal", self.live.size))

    def check_size(self, scenarios: int, *, identical: bool) -> None:
        """Refuse, before compiling, work that would take hours or exhaust memory."""
        names = self.amounts.size
        work = (1 if identical else names) * self.states * scenarios
        if work > _MAX_WORK or self.states * scenarios * (1 if identical else math.isqrt(names)) > _MAX_WORK / 40:
            raise InputError(
                f"{names:,} names on {self.states:,} loss states and {scenarios:,} factor nodes are too many for "
                f"the recursion (limits: {_MAX_WORK:,} for their product, and a fortieth of that for "
                "sqrt(names) x states x nodes); use LargePool, or a coarser grid with Pool(..., grid=...)"
            )

    def capped(
        self,
        p: Float[Array, "#events scenarios"],
        weights: Float[Array, " scenarios"],
        strikes: Float[Array, " strikes"],
    ) -> Float[Array, " strikes"]:
        """E min(sum of the amounts of new defaults, strike), for strikes below `most`.

        Names default independently in each scenario, and p holds the probabilities of their
        `events`. A single name's stand for identical names.
        """
        kind, amounts = self.grid.kind, self.amounts[:, None] if self.outcomes is None else self.outcomes
        unit = self.unit
        room = (strikes / unit)[:, None] - np.arange(self.states)[None]
        kink = 4 * epsilon() * self.states
        chances = p.reshape(amounts.shape[1], -1, p.shape[1]).swapaxes(0, 1)
        if self.outcomes is not None:
            chances = jnp.broadcast_to(-jnp.diff(chances, axis=1, append=0.0), (*amounts.shape, p.shape[1]))
        if kind == "tracked":
            units = jnp.floor(jax.lax.stop_gradient(amounts / unit) + _NEAR)
            f, carried = tracked_distribution(chances, units.astype(int), amounts / unit - units, self.states)
            short = jax.lax.map(lambda row: hinge(row[:, None] * f - carried, kink * f).sum(axis=0) @ weights, room)
        else:
            if kind == "lattice":
                f = lattice_distribution(chances, jnp.round(amounts / unit).astype(int), self.states) @ weights
            else:
                f = self.counts(p, weights, room[0, 0] + 1 if strikes.size == 1 else None)
            short = hinge(room, kink) @ f
        # States planned for other strikes or amounts must not give a price.
        enough = (self.states > self.grid.resolution) | (room[:, -1] <= 1) | ~reachable(strikes, self.most)
        return poisoned(strikes - unit * short, enough)

    def counts(
        self,
        p: Float[Array, "#names scenarios"],
        weights: Float[Array, " scenarios"],
        needed: Float[Array, ""] | None = None,
    ) -> Float[Array, " states"]:
        """The distribution of the number of new defaults."""
        names = self.amounts.size
        if p.shape[0] < names:
            return binomial_distribution(p[0], names, self.states) @ weights
        return mixed_counts(p * self.live[:, None], weights, self.states, needed, self.grid.derivative)
