"""Simulated default times of a pool."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ..._core.checks import checked, nan_where_invalid, whole_number
from ..._core.compilation import compiled
from ..._core.devices import cells_at_once
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.printing import Module
from ..._numerics.guards import ratio
from ..._numerics.random.draws import without_slope
from ..._numerics.random.monte_carlo import Estimate
from ..._processes.levy import checked_key
from .members import Members
from .model import AbstractPortfolioModel, engine_of, explained

_STEPS = 512
_MAX_DRAWS = 200_000_000
_BLOCK_DRAWS = 2**18


def first_passage(
    members: Members, uniforms: Float[Array, "paths names"], horizon: Float[Array, ""]
) -> Float[Array, "paths names"]:
    """When each name's default probability reaches its draw.

    The cumulative hazard is linear between the curves' pillars and 512 further times, which is
    exact for piecewise-constant hazards.
    """
    grid = jnp.concatenate(
        [horizon * np.linspace(0, 1, _STEPS + 1) ** 2, jnp.minimum(members.curves.kink_times(), horizon)]
    )
    grid = jnp.sort(grid)
    p = jnp.pad(members.probabilities(jnp.maximum(grid[1:], 1e-12)), ((0, 0), (1, 0)))
    levels = jax.lax.cummax(-jnp.log1p(-jnp.minimum(p, 1 - jnp.finfo(p.dtype).eps)), axis=1)

    def one_name(level: Float[Array, " grid"], draws: Float[Array, " paths"]) -> Float[Array, " paths"]:
        after = jnp.clip(jnp.searchsorted(level, draws), 1, grid.size - 1)
        rise = level[after] - level[after - 1]
        time = grid[after - 1] + (grid[after] - grid[after - 1]) * ratio(draws - level[after - 1], rise, rise > 0)
        return nan_where_invalid(jnp.where(draws < level[-1], time, jnp.inf), ~jnp.isnan(draws + level.sum()))

    draws = -jnp.log1p(-jnp.minimum(uniforms, 1 - jnp.finfo(p.dtype).eps / 2))
    times = jax.vmap(one_name, (0, 1), 1)(jnp.broadcast_to(levels, (members.size, grid.size)), draws)
    return jnp.where(members.live[None], times, 0.0)


class DefaultTimes(Module):
    """`times` has a row for each path and a column for each name, in years.

    A time is infinite if the name outlives the horizon, and 0 if it had already defaulted.
    """

    times: Float[Array, "paths names"]

    def estimate(self, payoff: Callable[[Float[Array, " names"]], ArrayLike]) -> Estimate:
        """The mean of `payoff(one path's times)`, and its standard error.

        A payoff jumps at a default, so the derivative is NaN; differentiate the model's own prices instead.
        """
        values = jnp.asarray(jax.vmap(payoff)(self.times), float)
        mean, error = values.mean(axis=0), values.std(axis=0, ddof=1) / math.sqrt(len(values))
        figures = (without_slope(figure, mean, self.times.sum()) for figure in (mean, error))
        return Estimate(next(figures), next(figures), differentiable=False)


@within_domains
@compiled
def _simulated(
    model: AbstractPortfolioModel, key: PRNGKeyArray, horizon: Float[Array, ""], paths: int, names: int
) -> DefaultTimes:
    block = min(max(cells_at_once(_BLOCK_DRAWS) // names, 1), paths)
    engine, keys = engine_of(model), jax.random.split(key, math.ceil(paths / block))
    times = jax.lax.map(lambda key: engine.default_times(key, block, horizon), keys)
    return DefaultTimes(times.reshape(-1, times.shape[-1])[:paths])


def simulate_default_times(
    key: PRNGKeyArray, model: AbstractPortfolioModel, horizon: Float[ArrayLike, ""], *, paths: int = 10_000
) -> DefaultTimes:
    """Draw joint default times up to `horizon` years, from the model's definition and not its transforms."""
    names = engine_of(model).names()
    if whole_number("paths", paths, at_least=2) * names > _MAX_DRAWS:
        raise InputError(
            f"{paths:,} paths of {names:,} names exceed the limit of {_MAX_DRAWS:,} default times; "
            "draw several smaller samples with different keys"
        )
    end = checked("horizon", horizon, above=0, max_ndim=0)
    result = _simulated(model, checked_key(key), end, paths, names)
    explained(model, result.times, end)
    return result
