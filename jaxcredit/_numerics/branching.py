"""Choices between branches of compiled code that survive `vmap`."""

import jax
from jaxtyping import Array, Shaped


@jax.custom_batching.custom_vmap
def largest(choice: Shaped[Array, ""]) -> Shaped[Array, ""]:
    """A flag or an index; under `vmap`, the largest of the batch, so that one branch runs and not all."""
    return choice


largest.def_vmap(lambda _size, _batched, choices: (largest(choices.max()), False))
