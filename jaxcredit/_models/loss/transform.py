"""The Laplace transform of the loss of independent names, E exp(-s L) = prod_i (1 - p_i + p_i exp(-s l_i)).

Complex numbers are pairs of real arrays, which a CPU vectorises. Scenarios lie on the last axis.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.devices import on_cpu
from ..._core.precision import epsilon
from ..._numerics.special.elementary import bulk_cos_sin

_FOLD = 8  # XLA unrolls a reduction of this length, and then vectorises across the scenarios
_NAMES_AT_ONCE = _FOLD**2

Pair = tuple[Array, Array]
"""The real and the imaginary part."""


class Names(NamedTuple):
    """The probability of each way to default, and what it loses."""

    chances: Float[Array, "names outcomes scenarios"]
    amounts: Float[Array, "names outcomes"]

    def padded(self) -> "Names":
        """Filled up to whole groups with names that never default."""
        more = -len(self.amounts) % _NAMES_AT_ONCE
        return Names(jnp.pad(self.chances, ((0, more), (0, 0), (0, 0))), jnp.pad(self.amounts, ((0, more), (0, 0))))


def times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def exponential(exponent: Pair) -> Pair:
    cosine, sine = bulk_cos_sin(exponent[1])
    size = jnp.exp(exponent[0])
    return size * cosine, size * sine


def _off_zero(probability: Array) -> Array:
    """What to add to it. A name is divided out of the product by its own factor, so that must not vanish."""
    least = epsilon() ** 0.7
    return jnp.where(jnp.abs(probability) < least, 2 * least, 0.0)


def loses_nothing(names: Names) -> Float[Array, "names scenarios"]:
    probability = 1 - (names.chances * (names.amounts > 0)[:, :, None]).sum(axis=1)
    return probability + _off_zero(probability)


class Outcome(NamedTuple):
    """One way to default, with a first axis of groups of names that stay in a CPU's cache. An accelerator has one."""

    chances: Float[Array, "groups names scenarios"]
    amounts: Float[Array, "groups names"]


Groups = list[Outcome]


def in_groups(names: Names) -> Groups:
    size = _NAMES_AT_ONCE if on_cpu() else len(names.amounts)
    chances = list(names.chances.swapaxes(0, 1))
    chances[0] -= _off_zero(1 - sum(chances[1:], chances[0]))
    pairs = zip(chances, names.amounts.T, strict=True)
    return [Outcome(p.reshape(-1, size, p.shape[1]), amounts.reshape(-1, size)) for p, amounts in pairs]


def _discounts(groups: Groups, s: Pair) -> list[Pair]:
    """exp(-s l) for each outcome, on the axes (groups, points, names): with the names last, a CPU vectorises it."""
    amounts = [outcome.amounts[:, None] for outcome in groups]
    return [exponential((-own * s[0][0], -own * s[1][None, :, None])) for own in amounts]


def _factors(group: Groups, discounts: list[Pair]) -> Pair:
    """Each name's own transform, on the axes (names, points, scenarios)."""
    chances = [outcome.chances[:, None] for outcome in group]
    real, imaginary = (
        [p * own[part].T[:, :, None] for p, own in zip(chances, discounts, strict=True)] for part in (0, 1)
    )
    return sum(real, 1 - sum(chances[1:], chances[0])), sum(imaginary[1:], imaginary[0])


def _folded(factors: Pair, count: int) -> Pair:
    parts = tuple(part.reshape(count, -1, *part.shape[1:]) for part in factors)
    return jax.lax.reduce(parts, (1.0, 0.0), times, (0,))


def transform(groups: Groups, s: Pair) -> Pair:
    """The transform on the axes (points, scenarios). The points share one real part."""

    def multiply(product: Pair, terms: tuple[Groups, list[Pair]]) -> tuple[Pair, None]:
        factors = _folded(_factors(*terms), _FOLD)
        real, imaginary = _folded(factors, len(factors[0]))
        return times(product, (real[0], imaginary[0])), None

    ones = jnp.ones((s[0].size, groups[0].chances.shape[-1]))
    return jax.lax.scan(multiply, (ones, jnp.zeros_like(ones)), (groups, _discounts(groups, s)))[0]


def transform_slopes(groups: Groups, s: Pair, terms: Pair, *, in_amounts: bool) -> Names:
    """The slopes of Re sum(terms) in every chance and, if wanted, amount; otherwise those are zero.

    The `terms`, on the axes (points, scenarios), are multiples of the transform. That is linear in each name's own
    factor, so dividing by the factor gives the slope in it.
    """

    def of_group(group: Groups, discounts: list[Pair]) -> Names:
        real, imaginary = _factors(group, discounts)
        inverse = 1 / (real * real + imaginary * imaginary)
        others = times((terms[0][None], terms[1][None]), (real * inverse, -imaginary * inverse))

        def against(slope: Pair) -> Float[Array, "names scenarios"]:
            parts = others[0] * slope[0].T[:, :, None], others[1] * slope[1].T[:, :, None]
            # XLA keeps a reduction with two results in one loop with its terms, where it would store those of a sum.
            folded = tuple(part.reshape(len(real), _FOLD, -1, real.shape[2]) for part in parts)
            plus, minus = jax.lax.reduce(folded, (0.0, 0.0), lambda a, b: (a[0] + b[0], a[1] + b[1]), (1,))
            return functools.reduce(jnp.add, (plus[:, k] - minus[:, k] for k in range(plus.shape[1])))

        def by_amount(outcome: Outcome, own: Pair) -> Float[Array, " names"]:
            if not in_amounts:
                return jnp.zeros_like(outcome.amounts)
            return (against(times(own, (-s[0][:, None], -s[1][:, None]))) * outcome.chances).sum(axis=-1)

        by_chance = [against((own[0] - 1, own[1])) for own in discounts]
        return Names(jnp.stack(by_chance, axis=1), jnp.stack(list(map(by_amount, group, discounts)), axis=1))

    slopes = jax.lax.map(lambda own: of_group(*own), (groups, _discounts(groups, s)))
    return Names(*(x.reshape(-1, *x.shape[2:]) for x in slopes))
