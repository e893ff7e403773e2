"""The times at which the default curves of a pool's falling firms have a cusp."""

import functools

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._market.survival import AbstractSurvivalModel, ScaledHazard, on_own_kinks
from ..._processes.basic import BrownianMotion
from ..single_name.first_passage import FirstPassage

_MOST_CUSPS = 32  # among more firms, each one's cusp has little weight


@functools.singledispatch
def cusp_times(curves: AbstractSurvivalModel) -> Float[Array, " n"]:
    """Times that close in on each cusp, or on the earliest different ones if there are many."""
    return jnp.zeros(0)


@cusp_times.register
def _(curves: ScaledHazard) -> Float[Array, " n"]:
    return cusp_times(curves.base)


@cusp_times.register
def _(firms: FirstPassage) -> Float[Array, " n"]:
    if isinstance(firms.process, BrownianMotion):
        return jnp.zeros(0)
    by_firm = on_own_kinks(firms, lambda firm: firm.kink_times())
    by_firm = by_firm.reshape(-1, by_firm.shape[-1])
    if len(by_firm) > _MOST_CUSPS:
        by_firm = by_firm[jnp.unique(by_firm[:, -1], return_index=True, size=_MOST_CUSPS)[1]]
    return by_firm.ravel()
