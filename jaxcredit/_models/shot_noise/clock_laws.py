"""The defaults of identical names on a shot-noise clock: exactly in a finite pool, by inversion in a large one."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.checks import nan_where_invalid
from ..._core.precision import epsilon
from ..._numerics.transforms.laplace import Inversion, checked_rule
from ..._processes.clock_law import ClockLaw
from ..._processes.jumps import score_rule
from ..loss.default_counts import binomial_distribution
from . import death_chain

_AGES = 40


def _erlang_hits(n: int, means: Float[Array, " ages"], names: int) -> Float[Array, "names+1 ages"]:
    """The law of the defaults when the clock moves by n exponential steps of the given mean.

    During one such step, with k names alive, the next event is a default with odds k x mean to 1.
    """

    def count(entering: Array, terms: tuple[Array, Array]) -> tuple[Array, Array]:
        before, alive = terms
        stopped = (before + entering) / (1 + alive * means)
        return stopped * alive * means, stopped

    def step(law: Array, _: None) -> tuple[Array, None]:
        return jax.lax.scan(count, jnp.zeros_like(means), (law, jnp.arange(names, -1, -1, dtype=float)))[1], None

    return jax.lax.scan(step, jnp.zeros((names + 1, means.size)).at[0].set(1.0), length=n)[0]


def _age_nodes(clock: ClockLaw, names: int) -> int:
    stages = clock.sizes.stages
    return _AGES + (2 * math.isqrt(names) if stages is None else 6 * math.isqrt(min(stages.n, names)))


def one_shot(clock: ClockLaw, names: int, time: Float[Array, ""]) -> Float[Array, " names+1"]:
    """The law of the number of defaults under one shot that came at any moment before this clock time."""
    ages, weights = clock.ages(time, float(names), _age_nodes(clock, names))
    responses = clock.response(ages)
    if (stages := clock.sizes.stages) is not None:
        return _erlang_hits(stages.n, responses / stages.rate, names) @ weights
    scores, chances = score_rule(65 + 12 * math.isqrt(names), 7.0)
    sizes = clock.sizes.at_scores(scores)

    def at_age(response: Array) -> Array:
        return binomial_distribution(-jnp.expm1(-response * sizes), names, names + 1) @ chances

    return weights @ jax.lax.map(jax.checkpoint(at_age), responses)


def count_law(clock: ClockLaw, names: int, times: Float[Array, " n"]) -> Float[Array, "n names+1"]:
    """The law of the number of defaults at each clock time."""
    death_chain.check_names(names)

    def on_date(g: Float[Array, ""]) -> Float[Array, " names+1"]:
        return death_chain.default_counts(one_shot(clock, names, g), clock.intensity * g, -jnp.expm1(-clock.mu * g))

    return death_chain.by_date(on_date, times, names * max(names, _age_nodes(clock, names)))


def large_pool(
    clock: ClockLaw, times: Float[Array, " n"], caps: Float[Array, " k"], method: Inversion, nodes: int | None
) -> Float[Array, "n k"]:
    """E min(1 - exp(-S), cap) at each clock time, for caps below 1; NaN where the inversion fails its check.

    The drift is taken out, since the chance of no shot would otherwise put a kink inside the inverted
    function. With J = S - mu g, E min(1 - exp(-J), 1 - exp(-x)) has the transform
    (1 - E exp(-(z + 1) J)) / (z (z + 1)) in x.
    """
    drift = clock.mu * times[:, None]
    room = -jnp.log1p(-caps)[None] - drift
    open_ = room > 16 * epsilon()
    x = jnp.where(open_, room, 1.0)
    points, weights = checked_rule(method, nodes)
    z = jnp.asarray(points)[None, None] / x[..., None]
    hit = -jnp.expm1(-clock.shot_exponent(z + 1, jnp.broadcast_to(times[:, None], x.shape)))
    value, check = jnp.moveaxis(((hit / (z + 1)) @ (weights / points[:, None])).real, -1, 0)
    agreed = jnp.abs(value - check) <= (1e-8 if epsilon() < 1e-10 else 1e-3 * x)
    capped = jnp.where(open_, -jnp.expm1(-drift) + jnp.exp(-drift) * value, caps[None])
    return nan_where_invalid(capped, (agreed | ~open_) & ~jnp.isnan(room))
