"""The number of shots up to a time."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special


def most_expected_shots(shots: int) -> float:
    """The Poisson mean at which more than `shots` shots have probability 1e-8."""
    return float(special.gammaincinv(shots + 1, 1e-8))


def poisson_probabilities(mean: Float[Array, ""], shots: int) -> Float[Array, " shots+1"]:
    """The probabilities of 0 to `shots` shots, with the right derivatives at a mean of zero."""
    return jnp.cumprod(jnp.concatenate([jnp.ones(1), mean / np.arange(1, shots + 1)])) * jnp.exp(-mean)
