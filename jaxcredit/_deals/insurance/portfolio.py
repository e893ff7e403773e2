"""Insurance claims that are driven by several shot-noise factors (Scherer, Schmid and Schmidt 2012, section 5)."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ..._core.checks import Numbers, checked, concrete, whole_number
from ..._core.compilation import compiled
from ..._core.diagnosis import limit_reached
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.parameters import bounded, parameter
from ..._core.printing import Module
from ..._market.survival import checked_times
from ..._numerics.derivative_rules import frozen
from ..._numerics.guards import ratio
from ..._numerics.random.draws import gamma_draws
from ..._processes.clock import ShotNoiseClock, check_clock, drawn_from, too_many_shots
from ..._processes.clock_law import MOST_DRAWN_SHOTS, ClockLaw
from ..._processes.levy import checked_grid, checked_key, path_axes

_MOST_POLICIES = 10_000_000


@final
class InsurancePortfolio(Module):
    """Groups of policies that each claim at most once.

    Given the independent `factors` S_n, which run in calendar time, a policy of group m has claimed
    by t with probability 1 - exp(-the sum over n of `loadings[m, n]` x S_n(t)).

    - `exposures`: each group's mean loss if all its policies claim, in the unit of a deal's levels.
      By default they are equal, and sum to 1.
    - `policies`: the number in each group, or None for the large-pool limit.
    - `claim_variation`: the standard deviation of a claim over its mean; claims are Gamma. It
      matters only with `policies`.
    - `nodes`: quadrature nodes for each factor in the large-pool formulas.
    """

    factors: tuple[ShotNoiseClock, ...] = parameter()
    loadings: Float[Array, "groups factors"] = parameter(low=0.0, free=False, ndim=2)
    exposures: Float[Array, " groups"] = parameter(low=0.0, free=False, ndim=1)
    policies: Float[Array, " groups"] | None = bounded(low=1.0)  # type: ignore[misc]
    claim_variation: Float[Array, " groups"] = bounded(low=0.0)  # type: ignore[misc]
    nodes: int = eqx.field(static=True)  # type: ignore[misc]

    def __init__(
        self,
        factors: ShotNoiseClock | Sequence[ShotNoiseClock],
        loadings: Numbers,
        *,
        exposures: Numbers | None = None,
        policies: Numbers | None = None,
        claim_variation: Numbers = 0.0,
        nodes: int = 40,
    ):
        self.factors = tuple(factors) if isinstance(factors, Sequence) else (factors,)
        for factor in self.factors:
            check_clock("each factor", factor)
        self.loadings = checked("loadings", loadings, at_least=0)
        if self.loadings.ndim != 2 or self.loadings.shape[1] != len(self.factors) or not self.loadings.size:
            raise InputError(
                f"loadings needs a row for each group and a column for each of the {len(self.factors)} factors, "
                f"got shape {self.loadings.shape}"
            )
        groups = len(self.loadings)
        self.exposures = _by_group("exposures", 1 / groups if exposures is None else exposures, groups, at_least=0)
        self.claim_variation = _by_group("claim_variation", claim_variation, groups, at_least=0, at_most=100)
        self.policies = None
        if policies is not None:
            self.policies = _by_group("policies", policies, groups, at_least=1, at_most=_MOST_POLICIES)
            if (known := concrete(self.policies)) is not None and (known % 1).any():
                raise InputError(f"policies must be whole numbers, got {policies!r:.80}")
        self.nodes = whole_number("nodes", nodes, at_least=8, at_most=400)

    def expected_loss(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected claims by time t. The number of policies has no effect on it."""
        return _expected_loss(self, checked_times(t))

    def sample(self, key: PRNGKeyArray, times: Numbers, *, paths: int | None = None) -> Float[Array, "..."]:
        """The claims to date at increasing `times`: one path, or an array (paths, times). Its derivative is NaN."""
        grid = checked_grid(times)
        check_shots(self, grid[-1])
        draws = _sample(self, checked_key(key), grid, (*path_axes(paths), 1)[0])
        return draws.reshape(path_axes(paths) + jnp.shape(jnp.asarray(times)))


def check_shots(model: InsurancePortfolio, horizon: Float[ArrayLike, ""]) -> None:
    """Refuse more shots than can be drawn."""
    for factor in model.factors:
        if (shots := concrete(factor.intensity * horizon)) is not None and shots > MOST_DRAWN_SHOTS:
            raise InputError(too_many_shots("intensity x time", float(shots), MOST_DRAWN_SHOTS))


@limit_reached.register
def _(model: InsurancePortfolio, horizon: float) -> str:
    return (
        "the law of a factor is too concentrated for the large-pool quadrature; give InsurancePortfolio more "
        f"nodes, such as nodes={min(3 * model.nodes, 400)}, or use simulate"
    )


def drawn_clocks(
    keys: Any, model: InsurancePortfolio, times: Float[Array, " dates"], paths: int
) -> Float[Array, "factors paths dates"]:
    grid = jnp.broadcast_to(times, (paths, times.size))
    factors = zip(model.factors, keys, strict=True)
    return jnp.stack([ClockLaw(factor).drawn(key, grid, times[-1]) for factor, key in factors])


def claim_sizes(key: PRNGKeyArray, model: InsurancePortfolio, counts: Float[Array, "a b groups"]) -> Array:
    """The sum of so many Gamma claims, each of mean 1."""
    variance = model.claim_variation[None, None] ** 2
    varied = variance > 1e-8
    return jnp.where(varied, variance * gamma_draws(key, ratio(counts, variance, varied)), counts)


def drawn_losses(
    key: PRNGKeyArray, model: InsurancePortfolio, times: Float[Array, " dates"], paths: int
) -> Float[Array, "paths dates"]:
    """Exact draws of the claims to date, with no derivative."""
    model, times = frozen((model, times))
    for_counts, for_claims, *keys = jax.random.split(key, 2 + len(model.factors))
    hazards = jnp.einsum("mn,npd->dpm", model.loadings, drawn_clocks(keys, model, times, paths))
    if model.policies is None:
        return (-jnp.expm1(-hazards) @ model.exposures).T

    def period(left: Array, terms: tuple[Array, Array]) -> tuple[Array, Array]:
        own_key, hazard = terms
        claims = jax.random.binomial(own_key, left, -jnp.expm1(-jnp.maximum(hazard, 0.0)))
        return left - claims, claims

    steps = (jax.random.split(for_counts, times.size), jnp.diff(hazards, axis=0, prepend=0.0))
    counts = jax.lax.scan(period, jnp.tile(model.policies, (paths, 1)), steps)[1]
    return jnp.cumsum(claim_sizes(for_claims, model, counts) @ (model.exposures / model.policies), axis=0).T


def _by_group(name: str, value: Numbers, groups: int, *, at_least: float, at_most: float | None = None) -> Array:
    array = checked(name, value, at_least=at_least, at_most=at_most)
    if array.shape not in ((), (groups,)):
        raise InputError(f"{name} must be one number, or one for each of the {groups} groups, got shape {array.shape}")
    return array * np.ones(groups)


@within_domains
@compiled
def _expected_loss(model: InsurancePortfolio, t: Float[Array, "*times"]) -> Float[Array, "*times"]:
    exponents = [
        ClockLaw(factor).exponent(*jnp.broadcast_arrays(column[None], t.reshape(-1, 1)))
        for factor, column in zip(model.factors, model.loadings.T, strict=True)
    ]
    return (-jnp.expm1(-jnp.stack(exponents).sum(axis=0)) @ model.exposures).reshape(t.shape)


@within_domains
@compiled
def _sample(model: InsurancePortfolio, key: PRNGKeyArray, times: Array, paths: int) -> Float[Array, "paths dates"]:
    return drawn_from(drawn_losses(key, model, times, paths), model, times)
