"""The derivatives of a simulated insurance deal, whose own paths jump with every shot, claim and trigger.

Each deal is linear in P(L > level) and E min(L, level) on its dates, for the claims L to date. So only the
law of L on each date matters, and each input's effect on E g(L) has an estimator of its own:

- What moves L smoothly is differentiated along the path, with the step in P(L > level) smoothed.
- A factor's shots are a Poisson process. By Mecke's formula their rate, sizes and response act as they
  do in intensity x t x E[g(L with one more shot) - g(L)], where only that shot moves.
- A finite group's count is binomial. Its slope in the group's hazard is exactly
  E[policies left x (g(L + one more claim) - g(L))].

The one bias is the smoothing's, of second order in its width.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.precision import epsilon
from ..._numerics.derivative_rules import Change, frozen, implicit
from ..._numerics.guards import ratio
from ..._numerics.random.draws import binomial_draws
from ..._processes.clock_law import ClockLaw
from .portfolio import InsurancePortfolio, claim_sizes, drawn_clocks

Losses = Float[Array, "paths dates"]
ByGroup = Float[Array, "paths dates groups"]
Readings = Float[Array, "2 paths levels dates"]
"""Whether the claims are above each level, and the claims capped at it."""

_WIDTH = 0.15
"""The half-width of the smoothing, over the least distance on which the density of the claims can change much."""
_FINE = 0.1
"""A group whose mean claim is below this share of the width counts as continuous."""
_SIZES = 128
"""A block's added shots share this many stratified sizes, since a quantile can be costly."""


def claim_slopes(
    key: PRNGKeyArray, model: InsurancePortfolio, dates: Float[Array, " dates"], levels: Float[Array, " n"], paths: int
) -> Readings:
    """Zeros, whose mean derivatives are those of the readings. A call that takes no derivative computes nothing."""

    def slope(_: Readings, inputs: Any, change: Change) -> Readings:
        return change(lambda moved: _surrogate(paths, *moved))

    return implicit(jnp.zeros((2, paths, levels.size, dates.size)), (key, model, dates, levels), slope)


class _Claims(NamedTuple):
    """Each group's hazard to date, the number of its policies that have claimed, and the total claims."""

    hazards: ByGroup
    counts: ByGroup
    losses: Losses


def _raised(key: PRNGKeyArray, model: InsurancePortfolio, before: _Claims, hazards: ByGroup) -> _Claims:
    """The claims once the hazards have risen to these. Each date is drawn on its own."""
    if model.policies is None:
        return _Claims(hazards, before.counts, -jnp.expm1(-hazards) @ model.exposures)
    for_counts, for_sizes = jax.random.split(key)
    policies = jax.lax.stop_gradient(model.policies)
    chances = jax.lax.stop_gradient(-jnp.expm1(-jnp.maximum(hazards - before.hazards, 0.0)))
    counts = binomial_draws(for_counts, policies[None, None] - before.counts, chances)
    added = claim_sizes(for_sizes, model, counts) @ (model.exposures / policies)
    return _Claims(hazards, before.counts + counts, before.losses + added)


def _read(losses: Losses, levels: Float[Array, " n"], width: Float[Array, "n dates"]) -> Readings:
    """With the step smoothed by Epanechnikov's kernel. A width of 0 leaves it sharp, with no slope."""
    losses, levels, width = losses[:, None], levels[None, :, None], width[None]
    u = jnp.where(width > 0, jnp.clip(ratio(losses - levels, width, width > 0), -1, 1), 2.0 * (losses > levels) - 1)
    return jnp.stack([0.5 + u * (3 - u * u) / 4, jnp.where(losses > levels, levels, losses)])


class _Smoothing(NamedTuple):
    """The half-width for what moves the claims along a path, and for one more claim of each group."""

    along: Float[Array, "n dates"]
    by_group: Float[Array, "groups n dates"] | None

    @classmethod
    def of(cls, model: InsurancePortfolio, claims: _Claims, floor: Array, levels: Array) -> "_Smoothing":
        """The band keeps clear of the least loss, `floor`, and of the greatest, where the law has an atom or an end."""
        ends = jnp.minimum(jnp.abs(levels[:, None] - floor[None]), jnp.abs(model.exposures.sum() - levels)[:, None])
        width = _WIDTH * jnp.minimum(ends, claims.losses.std(axis=0)[None])
        if model.policies is None:
            return cls(width, None)
        mean_claims = model.exposures / model.policies
        fine = (mean_claims[:, None, None] < _FINE * width[None]) & (mean_claims > 0)[:, None, None]
        # With large claims alone the law is a row of peaks, each as wide as the claims' sizes vary.
        peak = jnp.sqrt(claims.counts.mean(axis=0) @ (mean_claims * model.claim_variation) ** 2)
        return cls(jnp.where(fine.any(axis=0), width, jnp.minimum(width, _WIDTH * peak[None])), width[None] * fine)


def _with_slopes(
    key: PRNGKeyArray, model: InsurancePortfolio, claims: _Claims, levels: Array, smoothing: _Smoothing
) -> Readings:
    """The readings, whose derivative takes in the effect of the hazards on the counts."""
    readings = _read(claims.losses, levels, smoothing.along)
    if smoothing.by_group is None:
        return readings
    fixed, (hazards, counts, losses), levels = frozen((model, claims, levels))
    assert fixed.policies is not None
    one_more = claim_sizes(key, fixed, jnp.ones_like(counts)) * (fixed.exposures / fixed.policies)[None, None]

    def effect(claim: Losses, width: Array) -> Readings:
        return _read(losses + claim, levels, width) - _read(losses, levels, width)

    effects = jax.vmap(effect, (2, 0))(one_more, smoothing.by_group)
    left = fixed.policies[None, None] - counts
    return readings + jnp.einsum("grpnd,pdg->rpnd", effects, left * (claims.hazards - hazards))


def _added_shot(key: PRNGKeyArray, law: ClockLaw, dates: Float[Array, " dates"], paths: int) -> Losses:
    """What a shot at a uniform time up to each date adds to its factor on that date."""
    for_age, for_size = jax.random.split(key)
    ranks = (jnp.arange(_SIZES) + jax.random.uniform(for_size, (_SIZES,))) / _SIZES
    sizes = law.sizes.jumps.quantile(jnp.clip(ranks, epsilon(), 1 - epsilon()))
    ages = jax.random.uniform(for_age, (paths, 1)) * dates[None]
    # The strata start at random, so that any first few paths are a fair sample.
    start = jax.random.randint(jax.random.fold_in(key, 2), (), 0, _SIZES)
    return sizes[(start + jnp.arange(paths)) % _SIZES, None] * law.response(ages)


def _surrogate(paths: int, key: PRNGKeyArray, model: InsurancePortfolio, dates: Array, levels: Array) -> Readings:
    """A function of the inputs whose derivative, though not its value, estimates that of the mean readings."""
    for_clocks, for_claims, for_slopes, for_shots = jax.random.split(jax.random.fold_in(key, 1 << 20), 4)
    fixed = frozen(model)
    drifts = dates[:, None] * jnp.stack([factor.mu for factor in model.factors])[None]
    clocks = drawn_clocks(jax.random.split(for_clocks, len(model.factors)), fixed, frozen(dates), paths)
    hazards = (jnp.moveaxis(clocks, 0, -1) + (drifts - frozen(drifts))[None]) @ model.loadings.T
    nothing = _Claims(jnp.zeros_like(hazards), jnp.zeros_like(hazards), jnp.zeros(hazards.shape[:2]))
    claims = _raised(for_claims, model, nothing, hazards)

    floor = -jnp.expm1(-drifts @ model.loadings.T) @ model.exposures * (model.policies is None)
    smoothing = _Smoothing.of(*frozen((model, claims, floor, levels)))
    total = _with_slopes(for_slopes, model, claims, levels, smoothing)

    before, levels = frozen((claims, levels))
    sharp = jnp.zeros_like(smoothing.along)
    for index, factor in enumerate(model.factors):
        for_shot, for_more, for_own_slopes = jax.random.split(jax.random.fold_in(for_shots, index), 3)
        shot = _added_shot(for_shot, ClockLaw(factor), dates, paths)
        after = _raised(
            for_more, fixed, before, before.hazards + shot[..., None] * fixed.loadings[None, None, :, index]
        )
        gain = frozen(_read(after.losses, levels, sharp) - _read(before.losses, levels, sharp))
        moved = _with_slopes(for_own_slopes, fixed, after, levels, smoothing)
        expected_shots = (factor.intensity * dates)[None, None, None]
        total += expected_shots * gain + frozen(expected_shots) * moved
    return total
