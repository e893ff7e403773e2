"""The derivative of a figure of a finite pool in the chances of its loans, along which a path's own slope is zero.

Given the factor, the loans are independent, and each has gone by month m with the chance P_m. Raising P_m alone
moves a loan from month m + 1 to month m. So, exactly and for any number N of loans,

    d E f / d P_m = N x E[f(one loan goes in month m) - f(it goes in month m + 1, or never)],

with the other N - 1 loans drawn as usual. Each path tries one month, at random.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ..._numerics.derivative_rules import Change, frozen, implicit
from .loan_curves import Curves, Drawn

Figures = Float[Array, "figures notes paths"]


def count_slopes(
    key: PRNGKeyArray,
    figures_of: Callable[[Any, list[Curves]], Figures],
    terms: Any,
    drawn: list[Drawn],
    loans: int,
    shape: tuple[int, ...],
) -> Figures:
    """Zeros, whose mean derivative is the effect of the chances on `figures_of(terms, curves)`.

    A call that takes no derivative computes nothing.
    """

    def slope(_: Figures, inputs: Any, change: Change) -> Figures:
        key, terms, curves = frozen(inputs[:3])
        moves = change(lambda moved: moved[3])
        months, paths = len(curves[0]), shape[-1]
        total = jnp.zeros(shape)
        for index, move in enumerate(moves):
            if move is None:
                continue
            for_month, for_loan = jax.random.split(jax.random.fold_in(key, index))
            month = jax.random.randint(for_month, (paths,), 0, months)
            pair = [jnp.broadcast_to(curve, (months, paths)) for curve in curves]
            pair = [jnp.tile(curve, (1, 2)) for curve in pair]
            pair[index] = _earlier_and_later(for_loan, curves[index], month, loans)
            earlier, later = jnp.split(figures_of(terms, pair), 2, axis=-1)
            total += months * loans * (earlier - later) * move[month, jnp.arange(paths)][None, None]
        return total

    curves, chances = [one.curve for one in drawn], [one.chances for one in drawn]
    return implicit(jnp.zeros(shape), (jax.random.fold_in(key, 1 << 20), terms, curves, chances), slope)


def _earlier_and_later(key: PRNGKeyArray, curve: Curves, month: Array, loans: int) -> Float[Array, "months 2*paths"]:
    """The curves with a loan taken out at random, and put back to go in `month`; then to go a month later."""
    gone = jnp.round(curve * loans)
    rank = jax.random.randint(key, month.shape, 1, loans + 1)
    others = gone - (gone >= rank[None])
    since = jnp.arange(len(curve))[:, None] - month[None]
    return jnp.hstack([others + (since >= 0), others + (since > 0)]) / loans
