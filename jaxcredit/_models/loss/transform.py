"""The Laplace transform of the loss of independent names, E exp(-s L) = prod_i (1 - p_i + p_i exp(-s l_i)).

Complex numbers are pairs of real arrays, which a CPU vectorises. Scenarios lie on the last axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.devices import on_cpu
from ..._core.precision import epsilon
from ..._numerics.special.elementary import bulk_cos_sin

_FOLD = 8  # XLA unrolls a reduction of this length, and then vectorises across the scenarios
NAMES_AT_ONCE = _FOLD**2

Pair = tuple[Array, Array]
"""The real and the imaginary part."""


class Names(NamedTuple):
    """The probability of each way to default, and what it loses. Their number is a multiple of `NAMES_AT_ONCE`."""

    chances: Float[Array, "names outcomes scenarios"]
    amounts: Float[Array, "names outcomes"]

    @classmethod
    def padded(cls, chances: Array, amounts: Array) -> "Names":
        """Filled up with names that never default."""
        more = -len(amounts) % NAMES_AT_ONCE
        return cls(jnp.pad(chances, ((0, more), (0, 0), (0, 0))), jnp.pad(amounts, ((0, more), (0, 0))))


def times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def exponential(exponent: Pair) -> Pair:
    cosine, sine = bulk_cos_sin(exponent[1])
    size = jnp.exp(exponent[0])
    return size * cosine, size * sine


def _off_zero(probability: Array) -> Array:
    """A name is divided out of the product by its own factor, so that must not vanish."""
    least = epsilon() ** 0.7
    return probability + jnp.where(jnp.abs(probability) < least, 2 * least, 0.0)


def loses_nothing(names: Names) -> Float[Array, "names scenarios"]:
    return _off_zero(1 - (names.chances * (names.amounts > 0)[:, :, None]).sum(axis=1))


class Groups(NamedTuple):
    """The names, with a first axis of groups that stay in a CPU's cache. An accelerator takes all as one group."""

    survivals: Float[Array, "groups names scenarios"]
    chances: Float[Array, "groups names outcomes scenarios"]
    amounts: Float[Array, "groups names outcomes"]


def in_groups(names: Names) -> Groups:
    size = NAMES_AT_ONCE if on_cpu() else len(names.amounts)
    return Groups(*(x.reshape(-1, size, *x.shape[1:]) for x in (_off_zero(1 - names.chances.sum(axis=1)), *names)))


def _discounts(amounts: Float[Array, "groups names outcomes"], s: Pair) -> Pair:
    """exp(-s l), on the axes (groups, outcomes, points, names): with the names last, a CPU vectorises it."""
    amounts = amounts.swapaxes(1, 2)[:, :, None]
    return exponential((-amounts * s[0][0], -amounts * s[1][None, None, :, None]))


def _by_name(discounts: Pair) -> Pair:
    return jnp.moveaxis(discounts[0], -1, 0), jnp.moveaxis(discounts[1], -1, 0)


def _factors(group: Groups, discounts: Pair) -> Pair:
    """Each name's own transform, on the axes (names, points, scenarios)."""
    real, imaginary = (
        [group.chances[:, k, None] * part[:, k, :, None] for k in range(part.shape[1])] for part in discounts
    )
    return sum(real, group.survivals[:, None]), sum(imaginary[1:], imaginary[0])


def _folded(factors: Pair, count: int) -> Pair:
    parts = tuple(part.reshape(count, -1, *part.shape[1:]) for part in factors)
    return jax.lax.reduce(parts, (1.0, 0.0), times, (0,))


def transform(groups: Groups, s: Pair) -> Pair:
    """The transform on the axes (points, scenarios). The points share one real part."""

    def multiply(product: Pair, terms: tuple[Groups, Pair]) -> tuple[Pair, None]:
        factors = _folded(_factors(terms[0], _by_name(terms[1])), _FOLD)
        real, imaginary = _folded(factors, len(factors[0]))
        return times(product, (real[0], imaginary[0])), None

    ones = jnp.ones((s[0].size, groups.chances.shape[-1]))
    return jax.lax.scan(multiply, (ones, jnp.zeros_like(ones)), (groups, _discounts(groups.amounts, s)))[0]


def transform_slopes(groups: Groups, s: Pair, terms: Pair, *, in_amounts: bool) -> Names:
    """The slopes of Re sum(terms) in every chance and, if wanted, amount; otherwise those are zero.

    The `terms`, on the axes (points, scenarios), are multiples of the transform. That is linear in each name's own
    factor, so dividing by the factor gives the slope in it.
    """

    def of_group(group: Groups, discounts: Pair) -> Names:
        real, imaginary = _factors(group, discounts)
        scale = 1 / (real * real + imaginary * imaginary)
        others = times((terms[0][None], terms[1][None]), (real * scale, -imaginary * scale))

        def against(slope: Pair) -> Float[Array, "names outcomes scenarios"]:
            products = others[0][:, None] * slope[0][..., None] - others[1][:, None] * slope[1][..., None]
            return sum(products[:, :, point] for point in range(s[0].size))

        by_chance = against((discounts[0] - 1, discounts[1]))
        if not in_amounts:
            return Names(by_chance, jnp.zeros_like(group.amounts))
        by_amount = against(times(discounts, (-s[0][None, None], -s[1][None, None])))
        return Names(by_chance, (by_amount * group.chances).sum(axis=-1))

    slopes = jax.lax.map(lambda own: of_group(own[0], _by_name(own[1])), (groups, _discounts(groups.amounts, s)))
    return Names(*(x.reshape(-1, *x.shape[2:]) for x in slopes))
