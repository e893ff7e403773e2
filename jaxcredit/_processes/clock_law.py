"""The transforms and paths of a shot-noise clock, as the models built on it use them."""

import itertools
from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact, PRNGKeyArray

from .._core.precision import epsilon
from .._numerics.derivative_rules import implicit_root
from .._numerics.guards import nudged, ratio
from .._numerics.quadrature.graded import before_horizons, graded_rule
from .._numerics.quadrature.legendre import gauss_legendre
from . import erlang_shots
from .jumps import Erlang, Jumps, shot_sizes
from .responses import AbstractResponse, ConstantResponse, LinearResponse, as_response

_T = TypeVar("_T")
_NODES = 48
_USUAL_SIZE = 10.0  # quadrature is graded for shots up to this size; the grading is logarithmic in it
_EARLY = 1e-5  # of the rise time, up to which three Gauss nodes are exact to rounding
MOST_DRAWN_SHOTS = 10_000


def over_shots(
    key: PRNGKeyArray,
    rate: Float[Array, ""],
    horizon: Float[Array, ""],
    paths: int,
    add: Callable[[_T, PRNGKeyArray, Float[Array, " paths"]], _T],
    state: _T,
) -> _T:
    """Fold `add(state, key, times)` over the first, second, ... Poisson arrival of every path.

    The loop ends when all paths are past the horizon, so `add` must ignore later arrivals. Too
    many arrivals give NaN.
    """
    feasible = rate * horizon <= MOST_DRAWN_SHOTS

    def later(times: Array, index: Array) -> Array:
        return times + jax.random.exponential(jax.random.fold_in(key, 2 * index), (paths,)) / rate

    def step(loop: tuple[_T, Array, Array]) -> tuple[_T, Array, Array]:
        state, times, index = loop
        return (
            add(state, jax.random.fold_in(key, 2 * index + 1), jnp.minimum(times, 1e30)),
            later(times, index + 1),
            index + 1,
        )

    start = (state, later(jnp.zeros(paths), jnp.asarray(0)), jnp.asarray(0))
    state = jax.lax.while_loop(lambda loop: feasible & jnp.any(loop[1] <= horizon), step, start)[0]
    return jax.tree.map(lambda leaf: jnp.where(feasible, leaf, jnp.nan), state)


def inverse_hazard(
    hazard: Callable[[Array], Array], rate: Callable[[Array], Array], fastest: Array, wanted: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """The time at which an integrated hazard is `wanted`. Its `rate` rises, and never passes `fastest`.

    The hazard is convex, so Newton's method falls to the root from its second step.
    """
    target = nudged(wanted, (100 * epsilon()) ** 2, 1e30)

    def solve(excess: Callable[[Array], Array], start: Array) -> Array:
        def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            t, _, count = state
            change = excess(t) / rate(t)
            return jnp.maximum(t - change, start), (count == 0) | (change > 0.1 * epsilon() ** 0.5 * t), count + 1

        begun = (start, jnp.ones(start.shape, bool), jnp.asarray(0))
        return jax.lax.while_loop(lambda state: state[1].any() & (state[2] < 100), step, begun)[0]

    return implicit_root(lambda t: hazard(t) - target, jax.lax.stop_gradient(target / fastest), solve)


class _Clock(Protocol):
    mu: Float[Array, ""]
    intensity: Float[Array, ""]
    jumps: Jumps
    response: AbstractResponse


class ClockLaw:
    """The law of a `ShotNoiseClock` S. Nothing here checks its input, and all times are the clock's own."""

    def __init__(self, clock: _Clock):
        self.mu, self.intensity, self.jumps = clock.mu, clock.intensity, clock.jumps
        self.response = as_response(clock.response)
        self.sizes = shot_sizes(clock.jumps)
        self.acts_at_once = isinstance(clock.response, ConstantResponse)

    @property
    def _kinks(self) -> Float[Array, " kinks"]:
        return jnp.sort(jnp.ravel(jnp.asarray(self.response.kink_times(), float)))

    @property
    def _has_closed_form(self) -> bool:
        return isinstance(self.jumps, Erlang) and isinstance(self.response, erlang_shots.Rising)

    def ages(self, t: Float[Array, "*shape"], theta: Float[ArrayLike, "*shape"], nodes: int) -> tuple[Array, Array]:
        """Nodes on a last axis, and weights, for a mean over ages up to t of a function of theta h."""
        if self.acts_at_once:
            return t[..., None], jnp.ones_like(t)[..., None]
        scale = self.response.rise_time / (1 + _USUAL_SIZE * theta)
        if not (kinks := self._kinks).size:
            return graded_rule(t, scale, nodes)

        # One rule between each pair of kinks, whose places are shares of t.
        edges = [jnp.zeros_like(t), *(ratio(kink, t, t > kink) + (t <= kink) for kink in kinks), jnp.ones_like(t)]
        ages, weights = [], []
        for start, end in itertools.pairwise(edges):
            is_flat = isinstance(self.response, LinearResponse) and end is edges[-1]
            offsets, means = graded_rule(t * (end - start), scale, 1 if is_flat else nodes)
            ages.append((t * start)[..., None] + offsets)
            weights.append((end - start)[..., None] * (jnp.ones_like(means) if is_flat else means))
        return jnp.concatenate(ages, axis=-1), jnp.concatenate(weights, axis=-1)

    def shot_exponent(self, theta: Inexact[Array, "*shape n"], t: Float[Array, "*shape"]) -> Array:
        """-log E exp(-theta (S_t - mu t)). One rule serves the last axis, so that its error is analytic in theta."""
        if isinstance(self.jumps, Erlang) and isinstance(self.response, erlang_shots.Rising):
            return self.intensity * erlang_shots.shot_integral(self.jumps, self.response, theta, t[..., None])
        ages, weights = self.ages(t, jnp.abs(jax.lax.stop_gradient(theta)).max(axis=-1), _NODES)
        hits = self.sizes.complement(theta[..., None] * self.response(ages)[..., None, :])
        return self.intensity * t[..., None] * (hits * weights[..., None, :]).sum(axis=-1)

    def exponent(self, theta: Float[Array, "*shape"], t: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        by_shots = self.shot_exponent(theta[..., None], t)[..., 0]
        if self._has_closed_form:
            # The closed forms are differences of terms of order t. Where h(0) = 0 their sum is of order t^2.
            nodes, weights = gauss_legendre(3)
            ages = t[..., None] * nodes.reshape((1,) * t.ndim + (-1,))
            early = t * self.intensity * (self.sizes.complement(theta[..., None] * self.response(ages)) @ weights)
            by_shots = jnp.where(t * (1 + theta) < _EARLY * self.response.rise_time, early, by_shots)
        return self.mu * theta * t + by_shots

    def hazard(self, t: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The integrated hazard of one name, in clock time."""
        return self.exponent(jnp.ones_like(t), t)

    def time_of(self, hazard: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        def rate(t: Array) -> Array:
            return self.mu + self.intensity * self.sizes.complement(self.response(t))

        return inverse_hazard(self.hazard, rate, self.mu + self.intensity, hazard)

    def joint_exponent(
        self, horizons: Float[Array, " names"], members: Float[Array, " names"] | None = None
    ) -> Float[Array, ""]:
        """-log E exp(-the sum of S at the horizons), each weighted by its entry of `members`."""
        members = jnp.ones_like(horizons) if members is None else members
        scale = self.response.rise_time / (1 + _USUAL_SIZE * horizons.size)

        def hit(ages: Array, ahead: Array) -> Array:
            return self.sizes.complement((self.response(ages) * ahead) @ members)

        shots = before_horizons(hit, horizons, self._kinks, scale, _NODES)
        return self.mu * horizons @ members + self.intensity * shots

    def drawn(self, key: PRNGKeyArray, times: Float[Array, "paths n"], horizon: Float[Array, ""]) -> Array:
        """S at times up to the horizon. The same key gives the same paths, whatever the times."""

        def add(total: Array, key: PRNGKeyArray, arrivals: Array) -> Array:
            ages, sizes = times - arrivals[:, None], self.sizes.draws(key, len(times))
            return total + jnp.where(ages >= 0, sizes[:, None] * self.response(jnp.maximum(ages, 0.0)), 0.0)

        return over_shots(key, self.intensity, horizon, len(times), add, self.mu * times)
