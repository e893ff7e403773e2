"""Unequal names on a clock whose shots act at once, exactly.

Such a clock has independent increments. So let it run, and read the names as it passes their times. Those
not yet read are alike, and the number of them alive is a Markov chain, as in `death_chain`. The next name
read is any one of them. The state is that number, and the loss units of the names read so far.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import nan_where_invalid
from ..._processes.clock_law import ClockLaw
from ..loss.methods import LossLaw, Steps
from ..loss.recursion import raised
from . import clock_laws, death_chain
from .shot_counts import most_expected_shots, poisson_probabilities

_MAX_WORK = 2e10  # states x names^3: about a second a date

State = Float[Array, "layers states alive"]
"""Probabilities, and in a second layer their products with the mean excess over whole units."""


def is_affordable(names: int, states: int) -> bool:
    return states * names**3 <= _MAX_WORK


def loss_laws(clock: ClockLaw, times: Float[Array, "dates names"], steps: Steps, states: int, shots: int) -> LossLaw:
    """The law of the loss on each date; NaN if more than `shots` shots may come between two names' times."""
    # Reverse mode keeps the state once a group. The padding is names that are read at time 0 and lose nothing.
    group = math.isqrt(times.shape[1] - 1) + 1
    padding = -times.shape[1] % group
    names = times.shape[1] + padding
    units = jnp.pad(steps.units, (padding, 0))
    excess = jnp.zeros(names) if steps.excess is None else jnp.pad(steps.excess, (padding, 0))
    one_shot = death_chain.transitions(clock_laws.one_shot(clock, names, jnp.ones(()))[::-1])
    after_shots = jax.lax.scan(lambda power, _: (power @ one_shot, power), jnp.eye(names + 1), length=shots + 1)[1]

    def read(state: State, name: tuple[Array, ...]) -> tuple[State, None]:
        time, gap, unread, own_units, own_excess = name
        state = state @ jnp.tensordot(poisson_probabilities(clock.intensity * gap, shots), after_shots, 1)
        unhit = state * (jnp.arange(names + 1) / unread)[None, None]
        # The drift fells names independently, so it can wait until each is read.
        spared, unhit = jnp.exp(-clock.mu * time), jnp.pad(unhit[..., 1:], ((0, 0), (0, 0), (0, 1)))
        felled = state * (1 - jnp.arange(names + 1) / unread)[None, None] + (1 - spared) * unhit
        if steps.excess is not None:
            felled = felled.at[1].add(own_excess * felled[0])
        return spared * unhit + jax.vmap(raised, (0, None))(felled, own_units), None

    @jax.checkpoint
    def read_group(state: State, members: tuple[Array, ...]) -> tuple[State, None]:
        return jax.lax.scan(jax.checkpoint(read), state, members)

    @jax.checkpoint
    def on_date(times: Float[Array, " names"]) -> Float[Array, "layers states"]:
        times = jnp.pad(times, (padding, 0))
        order = jnp.argsort(times, stable=True)
        gaps = jnp.diff(times[order], prepend=0.0)
        in_order = times[order], gaps, np.arange(names, 0.0, -1), units[order], excess[order]
        start = jnp.zeros((1 if steps.excess is None else 2, states, names + 1)).at[0, 0, names].set(1.0)
        end = jax.lax.scan(read_group, start, tuple(x.reshape(-1, group) for x in in_order))[0]
        return nan_where_invalid(end[..., 0], clock.intensity * gaps.max() <= most_expected_shots(shots))

    laws = jax.lax.map(on_date, times)
    return LossLaw(laws[:, 0], jnp.zeros_like(laws[:, 0]) if steps.excess is None else laws[:, 1])
