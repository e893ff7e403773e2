"""Choices between branches of compiled code that survive `vmap`."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
from jaxtyping import Array, Bool, Shaped

_State = TypeVar("_State")


@jax.custom_batching.custom_vmap
def largest(choice: Shaped[Array, ""]) -> Shaped[Array, ""]:
    """A flag or an index; under `vmap`, the largest of the batch, so that one branch runs and not all."""
    return choice


largest.def_vmap(lambda _size, _batched, choices: (largest(choices.max()), False))


def repeat_while(
    unfinished: Callable[[_State], Bool[Array, ""]],
    step: Callable[[_State], _State],
    state: _State,
    nesting: tuple[int, ...],
) -> _State:
    """A loop of at most prod(nesting) steps that, unlike `while_loop`, has a reverse mode.

    Loops of these lengths stand one inside the other, so the steps that are not needed are skipped in whole groups.
    Under `vmap` it runs until all have finished, so `step` must leave a finished state as it is.
    """

    def group(state: _State) -> _State:
        return repeat_while(unfinished, step, state, nesting[1:]) if nesting[1:] else step(state)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def if_needed(state: _State, _: None) -> tuple[_State, None]:
        return jax.lax.cond(largest(unfinished(state)), group, lambda state: state, state), None

    return jax.lax.scan(if_needed, state, length=nesting[0])[0]
