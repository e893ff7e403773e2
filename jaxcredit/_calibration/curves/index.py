"""An index against its constituents."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._core.checks import concrete, known_vector, of_type
from ..._core.compilation import compiled
from ..._core.errors import CalibrationError, InputError
from ..._core.precision import epsilon
from ..._core.trees import replaced
from ..._instruments import verbs
from ..._instruments.swaps.index import CDSIndex
from ..._market.discount import AbstractDiscount
from ..._models.pools.pool import AbstractPool, check_pool
from ..._numerics.solvers.roots import find_positive_root
from .quotes import ConvertedQuote, convert_quote


class IndexMatch(eqx.Module):
    """`pool` has every survival curve raised to the power `exponent`."""

    pool: AbstractPool
    exponent: Float[Array, ""]


def raised(pool: AbstractPool, exponent: Float[Array, ""]) -> AbstractPool:
    return replaced(pool, curves=pool.curves.with_hazard_scaled(exponent))


def intrinsic_quote(index: CDSIndex, pool: AbstractPool, discount: AbstractDiscount) -> ConvertedQuote:
    """The index's upfront from its constituents, with the price and quoted spread that it converts to.

    That spread is the one to compare with a screen. `par_spread(index, pool, discount)` is
    instead the annuity-weighted mean of the names' par spreads.
    """
    of_type("index", index, CDSIndex, "a CDSIndex")
    return convert_quote(index, discount, upfront=verbs.upfront(index, pool, discount))


@compiled
def _matched(index: CDSIndex, pool: AbstractPool, discount: AbstractDiscount, target: Array) -> IndexMatch:
    def mispricing(exponent: Float[Array, ""]) -> Float[Array, ""]:
        return (index.legs(raised(pool, exponent), discount).upfront(index.coupon) - target).reshape(())

    exponent = find_positive_root(mispricing, jnp.ones(()), slack=8 * epsilon())
    return IndexMatch(raised(pool, exponent), exponent)


def match_index(
    index: CDSIndex,
    pool: AbstractPool,
    discount: AbstractDiscount,
    *,
    spread: Float[ArrayLike, ""] | None = None,
    upfront: Float[ArrayLike, ""] | None = None,
    price: Float[ArrayLike, ""] | None = None,
) -> IndexMatch:
    """Scale all hazards by the one factor at which the pool reprices the index quote.

    The quote is read as by `convert_quote`. The result is differentiable in it and in the curves.
    """
    of_type("index", index, CDSIndex, "a CDSIndex")
    check_pool(pool)
    target = convert_quote(index, discount, spread=spread, upfront=upfront, price=price).clean_upfront
    if target.size != 1:
        raise InputError(f"one exponent matches one quote of one tenor, got {target.size}; use jax.vmap for a batch")
    match = _matched(index, pool, discount, target)
    if (exponent := concrete(match.exponent)) is not None and np.isnan(exponent):
        highest = verbs.upfront(index, raised(pool, jnp.asarray(1e7)), discount)
        raise CalibrationError(
            f"no exponent matches the index: its upfront is {known_vector(target)[0]:.4%}, and scaling the "
            f"pool's hazards reaches at most {known_vector(highest)[0]:.4%}; check the recoveries and the curves"
        )
    return match
