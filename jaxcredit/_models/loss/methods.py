"""Methods that turn the default probabilities of independent names into a capped expected loss.

A method holds sizes and no values, so it is a static argument of compiled code. `planning.py` chooses one
while the amounts are known. Given amounts or strikes that it was not sized for, it returns NaN.
"""

import abc
import dataclasses
import functools
import math
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.checks import nan_where_invalid
from ..._core.errors import InputError
from ..._core.precision import epsilon
from ..._numerics.branching import largest
from ..._numerics.guards import hinge, ratio
from .amounts import WIDEST, Amounts, reachable
from .default_counts import Derivative, binomial_distribution, mixed_counts
from .loss_units import NEAR, is_as_good_as_exact, rounding, traced_resolution
from .recursion import lattice_distribution, tracked_distribution

Events = Float[Array, "#events scenarios"]
Weights = Float[Array, " scenarios"]
Strikes = Float[Array, " strikes"]

_MAX_WORK = 4_000_000_000  # names x states x scenarios: about ten seconds a date
_MAX_CELLS = _MAX_WORK // 40  # numbers that reverse mode keeps for one date


class Steps(NamedTuple):
    """What each name's default adds: whole loss units, and an excess unless the units are exact."""

    units: Int[Array, " names"]
    excess: Float[Array, " names"] | None


class LossLaw(NamedTuple):
    """The probability of each total of whole units, and its product with the mean excess there."""

    probabilities: Float[Array, "... states"]
    excess: Float[Array, "... states"]


def affordable(names: int, states: int, scenarios: int) -> bool:
    return names * states * scenarios <= _MAX_WORK and math.isqrt(names) * states * scenarios <= _MAX_CELLS


@dataclasses.dataclass(frozen=True)
class LossMethod(abc.ABC):
    """All live names together lose `resolution` units, and the first `states` totals are worked out.

    The payoff no longer changes after `defaults` defaults; None if that may take all.
    """

    resolution: int
    states: int
    defaults: int | None = None

    @abc.abstractmethod
    def capped(self, amounts: Amounts, p: Events, weights: Weights, strikes: Strikes, widths: Strikes) -> Strikes:
        """E min(sum of the amounts of new defaults, strike), for strikes below `amounts.most`.

        Names default independently in each scenario, and p holds the probabilities of `amounts.events`.
        A single name's stand for identical names. The weights sum to one. `widths` are those of the thinnest
        tranche that ends at each strike, by which a method that is not exact sets its accuracy.
        """

    @property
    def work(self) -> int:
        """The cost of a recursion for one name in one scenario, in states of a count."""
        return 2 * self.most_states

    def cells(self, names: int) -> int:
        """The numbers in a working array, for each scenario."""
        return max(names, self.states)

    def unit(self, amounts: Amounts) -> Float[Array, ""]:
        """The amount that one loss unit stands for."""
        total = amounts.possible.sum()
        return ratio(total, self._units(amounts), total > 0) + (total <= 0)

    def _units(self, amounts: Amounts) -> Array | int:
        return self.resolution

    @property
    def most_states(self) -> int:
        """The states that a model must work out if it builds the law of the loss itself."""
        return self.states

    def steps(self, amounts: Amounts) -> Steps:
        """The amounts of a pool with fixed recoveries, in loss units."""
        return Steps(jnp.round(amounts.by_name / self.unit(amounts)).astype(int), None)

    def capped_from(self, amounts: Amounts, law: LossLaw, strikes: Strikes) -> Strikes:
        """`capped`, for names that are not independent, from the law of their `steps` on `most_states` states."""
        whole = dataclasses.replace(self, states=self.most_states)
        short = whole._room(amounts, strikes) * law.probabilities[None] - law.excess[None]
        return whole._from_shortfall(amounts, strikes, hinge(short, whole._kink * law.probabilities[None]).sum(axis=1))

    def differentiated_by(self, derivative: Derivative) -> "LossMethod":
        """The method with this way of taking derivatives, if it has a choice and none has been made."""
        return self

    def check_size(self, names: int, scenarios: int) -> None:
        """Refuse, before compiling, work that would take hours or exhaust memory."""
        if not affordable(names, self.states, scenarios):
            raise InputError(
                f"{names:,} names on {self.states:,} loss states and {scenarios:,} factor nodes are too many for "
                f"the recursion (limits: {_MAX_WORK:,} for their product, and a fortieth of that for "
                "sqrt(names) x states x nodes); leave the method to the pool, or use a coarser grid or a LargePool"
            )

    def _room(self, amounts: Amounts, strikes: Strikes) -> Float[Array, "strikes states"]:
        """The units between each total and each strike."""
        return (strikes / self.unit(amounts))[:, None] - np.arange(self.states)[None]

    def _from_shortfall(self, amounts: Amounts, strikes: Strikes, short: Strikes) -> Strikes:
        """E min(total, strike) is the strike less E(strike - total)+, which is given in units."""
        unit = self.unit(amounts)
        enough = (self.states > self._units(amounts)) | (strikes / unit <= self.states)
        return nan_where_invalid(
            strikes - unit * short, self._fits(amounts) & (enough | ~reachable(strikes, amounts.most))
        )

    def _fits(self, amounts: Amounts) -> Bool[Array, ""]:
        return self._misfit(amounts) <= rounding(self.resolution)

    def _misfit(self, amounts: Amounts) -> Float[Array, ""]:
        units = amounts.possible / self.unit(amounts)
        return jnp.abs(units - jnp.round(units)).max()

    @property
    def _kink(self) -> float:
        return 4 * epsilon() * self.states


@dataclasses.dataclass(frozen=True)
class Counting(LossMethod):
    """Every default adds the same amount, so only their number matters."""

    derivative: Derivative = "divide"

    @property
    def work(self) -> int:
        return self.states

    def _units(self, amounts: Amounts) -> Array:
        return amounts.live.sum()

    def differentiated_by(self, derivative: Derivative) -> "Counting":
        return dataclasses.replace(self, derivative=derivative) if self.derivative == "divide" else self

    def capped(self, amounts: Amounts, p: Events, weights: Weights, strikes: Strikes, widths: Strikes) -> Strikes:
        room = self._room(amounts, strikes)
        law = self.counts(amounts, p, weights, room[0, 0] + 1 if strikes.size == 1 else None)
        return self._from_shortfall(amounts, strikes, hinge(room, self._kink) @ law)

    def _fits(self, amounts: Amounts) -> Bool[Array, ""]:
        misfit = jnp.abs(amounts.by_name / self.unit(amounts) - amounts.live).max()
        return (misfit <= rounding(amounts.names)) | (amounts.most == 0)

    def counts(
        self, amounts: Amounts, p: Events, weights: Weights, needed: Float[Array, ""] | None = None
    ) -> Float[Array, " states"]:
        """The distribution of the number of new defaults. States past the first `needed` may be left at zero."""
        if len(p) < amounts.names:
            return binomial_distribution(p[0], amounts.names, self.states) @ weights
        return mixed_counts(p * amounts.live[:, None], weights, self.states, needed, self.derivative)


def counting_all(names: int) -> Counting:
    """The method for the whole distribution of the number of defaults."""
    return Counting(names, names + 1)


@dataclasses.dataclass(frozen=True)
class Lattice(LossMethod):
    """Each default adds a whole number of units. Exact, but it has no slope in one name's amount."""

    def capped(self, amounts: Amounts, p: Events, weights: Weights, strikes: Strikes, widths: Strikes) -> Strikes:
        units = jnp.round(amounts.possible / self.unit(amounts)).astype(int)
        law = lattice_distribution(amounts.chances(p), units, self.states) @ weights
        short = hinge(self._room(amounts, strikes), self._kink) @ law
        return self._from_shortfall(amounts, strikes, short)


@dataclasses.dataclass(frozen=True)
class Tracked(LossMethod):
    """Each default adds a whole number of units and an excess, whose mean is tracked in each state.

    A grid that was chosen because the amounts lie `near_lattice` is too coarse for any others.
    """

    near_lattice: bool = False

    @property
    def work(self) -> int:
        return 5 * self.most_states

    def capped(self, amounts: Amounts, p: Events, weights: Weights, strikes: Strikes, widths: Strikes) -> Strikes:
        units, beyond = self._steps(amounts)
        law, excess = tracked_distribution(amounts.chances(p), units, cast(Array, beyond), self.states)

        def shortfall(room: Float[Array, " states"]) -> Float[Array, ""]:
            return hinge(room[:, None] * law - excess, self._kink * law).sum(axis=0) @ weights

        return self._from_shortfall(amounts, strikes, jax.lax.map(shortfall, self._room(amounts, strikes)))

    def steps(self, amounts: Amounts) -> Steps:
        return _split(amounts.by_name / self.unit(amounts))

    def _steps(self, amounts: Amounts) -> Steps:
        """The `steps` of every possible amount."""
        return _split(amounts.possible / self.unit(amounts))

    def _fits(self, amounts: Amounts) -> Bool[Array, ""]:
        return (self._misfit(amounts) <= NEAR + rounding(self.resolution)) | (not self.near_lattice)


def _split(sizes: Float[Array, "..."]) -> Steps:
    units = jnp.floor(jax.lax.stop_gradient(sizes) + NEAR)
    return Steps(units.astype(int), sizes - units)


@dataclasses.dataclass(frozen=True)
class _TrackedOnAnyLattice(Tracked):
    def _units(self, amounts: Amounts) -> Array:
        return traced_resolution(amounts.possible.ravel(), self.resolution)


@dataclasses.dataclass(frozen=True)
class Adaptive(_TrackedOnAnyLattice):
    """For amounts that are not known until the program runs. It then finds their lattice, and the states they need.

    `states` are the fewest that it takes, which suffice for equal amounts. If they do not, it takes more, or the
    method `otherwise`.
    """

    otherwise: LossMethod | None = None

    @property
    def most_states(self) -> int:
        return self.resolution + 1

    def capped(self, amounts: Amounts, p: Events, weights: Weights, strikes: Strikes, widths: Strikes) -> Strikes:
        larger = [self.resolution // 3, self.resolution + 1]
        if self.otherwise:  # it replaces those that cost as much
            larger = larger[:1] if isinstance(self.otherwise, Tracked) else []
        sizes = [self.states] + [n for n in larger if n > self.states and affordable(amounts.names, n, weights.size)]
        methods: list[LossMethod] = [_TrackedOnAnyLattice(self.resolution, size) for size in sizes]
        methods += [self.otherwise] if self.otherwise else []
        reach = jnp.where(reachable(strikes, amounts.most), strikes, 0.0).max()
        needed = jnp.minimum(reach / self.unit(amounts) * (1 + NEAR), self._units(amounts)) + 1
        if self.otherwise:
            width = jnp.minimum(widths.min(), WIDEST)
            needed = jnp.where(is_as_good_as_exact(amounts.possible, self.unit(amounts), width), needed, jnp.inf)
        # Reverse mode would otherwise set aside the memory of the largest branch, whichever runs.
        branches = [jax.checkpoint(functools.partial(method.capped, amounts)) for method in methods]
        choice = largest(jnp.sum(needed > np.array(sizes[: len(methods) - 1])))
        return jax.lax.switch(choice, branches, p, weights, strikes, widths)
