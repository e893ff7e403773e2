"""What each name's default adds to a pool's loss, or to its recovered amount."""

import dataclasses
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._core.precision import epsilon

Side = Literal["loss", "recovery"]
"""Which part of a defaulted name's notional is meant."""
SIDES: tuple[Side, Side] = ("loss", "recovery")

_MOST_PAIRED = 1000  # strikes. More are a grid, for which the mean distance serves

TOLERANCE = 7e-6
"""A capped loss may err by this share of the width of the thinnest tranche that ends there, which has two ends."""
WIDEST = 0.03 - 1e-9
"""All wider tranches get the tolerance of this width, so that their prices do not depend on those beside them."""


def reachable(strikes: Any, ceiling: Any) -> Any:
    """Whether an amount of at most `ceiling` can exceed each strike by more than rounding."""
    return strikes < ceiling * (1 - 64 * epsilon())


def thinnest_tranches(strikes: Float[Array, " k"]) -> Float[Array, " k"]:
    """The distance from each strike to the nearest other one; 1 if there is none."""
    strikes = jax.lax.stop_gradient(strikes)
    if strikes.size > _MOST_PAIRED:
        return jnp.full(strikes.shape, jnp.ptp(strikes) / strikes.size)
    gaps = jnp.abs(strikes[:, None] - strikes[None])
    return jnp.where(gaps > 64 * epsilon(), gaps, 1.0).min(axis=1)


@dataclasses.dataclass(frozen=True)
class Amounts:
    """Shares of the pool's original notional: what each name would add, and what past defaults have added.

    `by_name` is zero for a name that has defaulted. Under a random recovery it holds means: a default
    adds the second of its `outcomes` with probability `severe`, and otherwise the first.
    """

    by_name: Float[Array, " names"]
    live: Bool[Array, " names"]
    realised: Float[Array, ""]
    outcomes: Float[Array, "names 2"] | None = None
    severe: Float[Array, " #names"] | None = None

    @property
    def names(self) -> int:
        return self.by_name.size

    @property
    def possible(self) -> Float[Array, "names outcomes"]:
        """Every amount that each name's default may add."""
        return self.by_name[:, None] if self.outcomes is None else self.outcomes

    @property
    def most(self) -> Float[Array, ""]:
        """The most that new defaults can add."""
        return self.possible.max(axis=1).sum()

    def events(self, p: Float[Array, "#names n"]) -> Float[Array, "#events n"]:
        """The probabilities of default, followed under a random recovery by those of a severe one."""
        return p if self.severe is None else jnp.concatenate([p, p * self.severe[:, None]])

    @property
    def by_event(self) -> Float[Array, " events"]:
        """What each of the `events` adds. A severe default is a default too."""
        return self.by_name if self.outcomes is None else jnp.diff(self.outcomes, prepend=0.0).T.ravel()

    def chances(self, events: Float[Array, "#events scenarios"]) -> Float[Array, "names outcomes scenarios"]:
        """The probability of each `possible` amount, from those of the `events`."""
        names, outcomes = self.possible.shape
        nested = events.reshape(outcomes, -1, events.shape[1]).swapaxes(0, 1)
        if outcomes > 1:
            nested = -jnp.diff(nested, axis=1, append=0.0)
        return jnp.broadcast_to(nested, (names, outcomes, events.shape[1]))

    def struck(
        self, events: Float[Array, "events scenarios"], chance: Float[Array, " names"]
    ) -> tuple["Amounts", Float[Array, "events scenarios"]]:
        """The amounts and events if each name has this further chance of adding its mean amount."""
        chance = chance[:, None]
        if self.outcomes is None:
            return self, events + chance * (1 - events)
        default, severe = jnp.split(events, 2)
        outcomes = jnp.concatenate([self.by_name[:, None], self.outcomes], axis=1)
        nested = [default + chance * (1 - default), default * (1 - chance), severe * (1 - chance)]
        return dataclasses.replace(self, outcomes=outcomes), jnp.concatenate(nested)

    def counted(self) -> "Amounts":
        """The amounts under which each new default adds 1."""
        return Amounts(self.live.astype(float), self.live, jnp.zeros(()))
