"""Base correlation for a pool that has no tranche quotes of its own."""

from typing import Literal

import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from ..._core.checks import checked, of_type, one_of
from ..._core.trees import replaced
from ..._models.copulas.base_correlation import BaseCorrelation
from ..._models.pools.pool import AbstractPool, check_pool


def map_base_correlation(
    curve: BaseCorrelation,
    pool: AbstractPool,
    maturity: Float[ArrayLike, ""],
    *,
    by: Literal["expected_loss", "strike"] = "expected_loss",
) -> BaseCorrelation:
    """Carry an index's base correlation curve over to a bespoke pool.

    By "strike", a strike keeps its correlation. By "expected_loss", strikes are compared in units
    of each pool's expected loss at `maturity`: rho(K) = rho_index(K x EL_index / EL_bespoke).
    Schoutens and Cariboni print that ratio upside down: doubling every loss given default must
    make the strike K behave as K / 2 did. The result's strikes may exceed 1.
    """
    of_type("curve", curve, BaseCorrelation, "a BaseCorrelation")
    check_pool(pool)
    one_of("by", by, ("expected_loss", "strike"))
    t = checked("maturity", maturity, above=0, max_ndim=0)
    if by == "strike":
        return replaced(curve, pool=pool)
    bespoke = checked("the expected loss of the bespoke pool", pool.expected_loss(t), above=0)
    index = checked("the expected loss of the index", curve.pool.expected_loss(t), above=0)
    return replaced(curve, pool=pool, strikes=jnp.asarray(curve.strikes) * (bespoke / index))
