"""The shot-noise clock of Scherer, Schmid and Schmidt (2012)."""

from collections.abc import Callable
from typing import TypeVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact, PRNGKeyArray

from .._core.checks import Numbers, checked, common_shape, concrete, of_type
from .._core.compilation import compiled
from .._core.errors import InputError
from .._core.parameters import parameter
from .._numerics.quadrature.graded import before_horizons, graded_rule
from .._numerics.random.draws import without_slope
from .._numerics.smooth import epsilon, nudged, ratio
from . import erlang_shots
from .jumps import AbstractJumps, Erlang, Jumps, check_jumps, jump_law
from .levy import checked_grid, checked_key, path_axes
from .responses import AbstractResponse, ConstantResponse, check_response

_T = TypeVar("_T")
_NODES = 48
_USUAL_SIZE = 10.0  # quadrature is graded for shots up to this size; the grading is logarithmic in it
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


def drawn_from(draw: Float[Array, "*shape"], *inputs: object) -> Float[Array, "*shape"]:
    """Mark a draw that jumps as any of the inputs moves: its derivative is NaN, and so is a NaN input's draw."""
    total = sum((leaf.sum() for leaf in jax.tree.leaves(inputs) if eqx.is_inexact_array(leaf)), jnp.zeros(()))
    return without_slope(jnp.where(jnp.isnan(total), jnp.nan, draw), total)


@final
class ShotNoiseClock(eqx.Module):
    """S_t = mu t + the sum of V_n h(t - T_n) over the shots T_n <= t.

    Shots arrive at `intensity` per unit of clock time, with sizes V from `jumps`: `Erlang`, an
    `AbstractJumps`, or the law at time 1 of `Gamma`, `InverseGaussian` or `CMY`. `response` is h.
    `mu` and `intensity` are at least 0, and not both 0.
    """

    mu: Float[Array, ""] = parameter(low=0.0)
    intensity: Float[Array, ""] = parameter(low=0.0)
    jumps: Jumps = parameter()
    response: AbstractResponse = parameter()

    def __init__(
        self, mu: Float[ArrayLike, ""], intensity: Float[ArrayLike, ""], jumps: Jumps, response: AbstractResponse
    ):
        self.mu = checked("mu", mu, at_least=0, max_ndim=0)
        self.intensity = checked("intensity", intensity, at_least=0, max_ndim=0)
        if concrete(self.mu + self.intensity) == 0:
            raise InputError("mu and intensity are both 0, so the clock never moves")
        check_jumps(jumps)
        check_response(response)
        self.jumps, self.response = jumps, response

    def laplace(self, theta: Numbers, t: Numbers) -> Float[Array, "..."]:
        """E exp(-theta S_t), for theta >= 0 and t in clock time. The two broadcast."""
        rates, times = checked("theta", theta, at_least=0), checked("t", t, at_least=0)
        common_shape(theta=rates.shape, t=times.shape)
        return _laplace(self, rates, times)

    def lower_tail_dependence(self) -> Float[Array, ""]:
        """The limit, as t nears 0, of the probability that one name has defaulted by t, given another has.

        It is 0 if h(0) = 0, for jumps with a finite mean.
        """
        return _tail_dependence(self)

    def kendall_tau(self) -> Float[Array, ""]:
        """Kendall's tau of two default times, whatever their curves."""
        return _concordance(self)[0]

    def spearman_rho(self) -> Float[Array, ""]:
        """Spearman's rho of two default times, whatever their curves."""
        return _concordance(self)[1]

    def sample(self, key: PRNGKeyArray, times: Numbers, *, paths: int | None = None) -> Float[Array, "..."]:
        """S at increasing `times`: one path, or an array (paths, times). Its derivative is NaN."""
        grid = checked_grid(times)
        shots = concrete(self.intensity * grid[-1])
        if shots is not None and shots > MOST_DRAWN_SHOTS:
            raise InputError(too_many_shots("intensity x time", float(shots), MOST_DRAWN_SHOTS))
        draws = _sample(self, checked_key(key), grid, (*path_axes(paths), 1)[0])
        return draws.reshape(path_axes(paths) + jnp.shape(jnp.asarray(times)))

    @property
    def _law(self) -> AbstractJumps:
        return jump_law(self.jumps)

    def _ages(self, t: Float[Array, "*shape"], theta: Float[ArrayLike, "*shape"], nodes: int) -> tuple[Array, Array]:
        """Nodes on a last axis, and weights, for a mean over ages up to t of a function of theta h."""
        scale = self.response._scale / (1 + _USUAL_SIZE * theta)
        if isinstance(self.response, ConstantResponse):
            return t[..., None], jnp.ones_like(t)[..., None]
        if not self.response.kink_times().size:
            return graded_rule(t, scale, nodes)
        # Past its kink the linear response is flat, so one node serves.
        kink = self.response.kink_times()[0]
        share = ratio(kink, t, t > kink) + (t <= kink)
        ages, weights = graded_rule(t * share, scale, nodes)
        rest = jnp.broadcast_to(jnp.stack([t, 1 - share])[..., None], (2, *ages.shape[:-1], 1))
        return jnp.concatenate([ages, rest[0]], -1), jnp.concatenate([weights * share[..., None], rest[1]], -1)

    def _shot_exponent(self, theta: Inexact[Array, "*shape n"], t: Float[Array, "*shape"]) -> Array:
        """-log E exp(-theta (S_t - mu t)). One rule serves the last axis, so that its error is analytic in theta."""
        if isinstance(self.jumps, Erlang) and isinstance(self.response, erlang_shots.Rising):
            return self.intensity * erlang_shots.shot_integral(self.jumps, self.response, theta, t[..., None])
        ages, weights = self._ages(t, jnp.abs(jax.lax.stop_gradient(theta)).max(axis=-1), _NODES)
        hits = self._law._complement(theta[..., None] * self.response(ages)[..., None, :])
        return self.intensity * t[..., None] * (hits * weights[..., None, :]).sum(axis=-1)

    def _exponent(self, theta: Float[Array, "*shape"], t: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return self.mu * theta * t + self._shot_exponent(theta[..., None], t)[..., 0]

    def _hazard(self, t: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The integrated hazard of one name, in clock time."""
        return self._exponent(jnp.ones_like(t), t)

    def _time_of(self, hazard: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The inverse of `_hazard`. That is convex, so Newton's method falls to the root from its second step."""
        target = nudged(hazard, (100 * epsilon()) ** 2, 1e30)

        def solve(excess: Callable[[Array], Array], start: Array) -> Array:
            def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                t, _, count = state
                change = excess(t) / (self.mu + self.intensity * self._law._complement(self.response(t)))
                return jnp.maximum(t - change, start), (count == 0) | (change > 0.1 * epsilon() ** 0.5 * t), count + 1

            begun = (start, jnp.ones(start.shape, bool), jnp.asarray(0))
            return jax.lax.while_loop(lambda state: state[1].any() & (state[2] < 100), step, begun)[0]

        lowest = jax.lax.stop_gradient(target / (self.mu + self.intensity))
        return jax.lax.custom_root(
            lambda t: self._hazard(t) - target, lowest, solve, lambda linear, y: y / linear(jnp.ones_like(y))
        )

    def _joint_exponent(self, horizons: Float[Array, " names"]) -> Float[Array, ""]:
        """-log E exp(-the sum of S at the horizons)."""
        scale = self.response._scale / (1 + _USUAL_SIZE * horizons.size)

        def hit(ages: Array, ahead: Array) -> Array:
            return self._law._complement((self.response(ages) * ahead).sum(axis=-1))

        shots = before_horizons(hit, horizons, self.response.kink_times(), scale, _NODES)
        return self.mu * horizons.sum() + self.intensity * shots

    def _drawn(self, key: PRNGKeyArray, times: Float[Array, "paths n"], horizon: Float[Array, ""]) -> Array:
        """S at times up to the horizon. The same key gives the same paths, whatever the times."""

        def add(total: Array, key: PRNGKeyArray, arrivals: Array) -> Array:
            ages, sizes = times - arrivals[:, None], self._law._draws(key, len(times))
            return total + jnp.where(ages >= 0, sizes[:, None] * self.response(jnp.maximum(ages, 0.0)), 0.0)

        return over_shots(key, self.intensity, horizon, len(times), add, self.mu * times)


def check_clock(name: str, clock: object) -> None:
    of_type(name, clock, ShotNoiseClock, "a ShotNoiseClock")


def too_many_shots(product: str, shots: float, limit: float, advice: str = "") -> str:
    return (
        f"the shot rate is too high: {product} gives {shots:,.4g} expected shots, and the series covers {limit:,.4g}"
        + (f"; {advice}" if advice else "")
    )


@compiled
def _laplace(clock: ShotNoiseClock, theta: Array, t: Array) -> Float[Array, "..."]:
    return jnp.exp(-clock._exponent(*jnp.broadcast_arrays(theta, t)))


@compiled
def _tail_dependence(clock: ShotNoiseClock) -> Float[Array, ""]:
    one, two = clock.intensity * clock._law._complement(clock.response(jnp.zeros(1)) * jnp.array([1.0, 2.0]))
    return ratio(2 * one - two, clock.mu + one, clock.mu + one != 0)


@compiled
def _concordance(clock: ShotNoiseClock) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Integrals of the joint survival function G over one side of its diagonal, in integrated hazards x < y.

    tau = 1 - 8 (integral of G_x G_y), which also holds when simultaneous defaults put mass on the
    diagonal, and rho = 24 (integral of G exp(-x - y)) - 3.
    """
    nodes, weights = graded_rule(jnp.asarray(18.0), 0.01, _NODES)
    hazards = jnp.stack(jnp.broadcast_arrays(nodes[:, None], nodes[:, None] + 2 * nodes[None]), axis=-1).reshape(-1, 2)
    areas = 2 * 18.0**2 * jnp.outer(weights, weights).ravel()
    times, speeds = jax.jvp(clock._time_of, (hazards,), (jnp.ones_like(hazards),))
    joint, slopes = jax.vmap(jax.value_and_grad(lambda pair: jnp.exp(-clock._joint_exponent(pair))))(times)
    return 1 - 8 * areas @ (slopes * speeds).prod(axis=1), 24 * areas @ (joint * jnp.exp(-hazards.sum(axis=1))) - 3


@compiled
def _sample(clock: ShotNoiseClock, key: PRNGKeyArray, times: Array, paths: int) -> Float[Array, "paths times"]:
    fixed, grid = jax.lax.stop_gradient((clock, times))
    return drawn_from(fixed._drawn(key, jnp.broadcast_to(grid, (paths, grid.size)), grid[-1]), clock, times)
