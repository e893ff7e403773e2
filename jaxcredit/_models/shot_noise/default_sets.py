"""A few unequal names, exactly: the probability of every set of defaults, by inclusion and exclusion."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.precision import epsilon
from ..._numerics.guards import hinge
from ..._processes.clock_law import ClockLaw
from ..._processes.clock_sum import ClockSum
from ..loss.amounts import Amounts


def most_names() -> int:
    """The work doubles with each name, and the rounding error with it."""
    return 10 if epsilon() < 1e-10 else 5


def all_sets(names: int) -> Float[np.ndarray, "sets names"]:
    """Row s marks the names whose bits are set in s."""
    return ((np.arange(2**names)[:, None] >> np.arange(names)[None]) & 1).astype(float)


def _differences(names: int) -> Float[np.ndarray, "sets sets"]:
    """For one name, (P(survives), P(defaults)) from (P(anything), P(survives)); for several, its Kronecker power."""
    return functools.reduce(np.kron, [np.array([[0.0, 1.0], [1.0, -1.0]])] * names, np.eye(1))


def set_probabilities(clock: ClockLaw | ClockSum, times: Float[Array, " names"]) -> Float[Array, " sets"]:
    """The probability that exactly the names of each of `all_sets` default, when each is read at its clock time."""
    sets = jnp.asarray(all_sets(times.size))
    return from_exponents(jax.vmap(lambda members: clock.joint_exponent(times, members))(sets))


def from_exponents(exponents: Float[Array, " sets"]) -> Float[Array, " sets"]:
    """The same, from minus the logarithm of the probability that all the names of each set survive."""
    names = exponents.size.bit_length() - 1
    # Survival is taken less 1, which keeps the digits of small probabilities. The 1 belongs to no default.
    low = names // 2
    survivals = jnp.expm1(-exponents).reshape(-1, 2**low)
    law = (_differences(names - low) @ survivals @ _differences(low).T).ravel().at[0].add(1.0)
    return law - jax.lax.stop_gradient(jnp.minimum(law, 0.0))


def capped(laws: Float[Array, "n sets"], amounts: Amounts, strikes: Float[Array, " k"]) -> Float[Array, "n k"]:
    """E min(the amount of the set that defaults, strike)."""
    totals = (all_sets(amounts.names) @ amounts.by_name)[:, None]
    return laws @ (totals - hinge(totals - strikes[None], 4 * epsilon()))


def counts(laws: Float[Array, "n sets"], counted: Amounts) -> Float[Array, "n names+1"]:
    """The law of the number of defaults. `counted` has the amount 1 for each live name."""
    defaults = all_sets(counted.names) @ counted.by_name
    return laws @ (defaults[:, None] == np.arange(counted.names + 1)[None]).astype(float)
