"""The shot-noise clock of Scherer, Schmid and Schmidt (2012)."""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from .._core.checks import Numbers, checked, common_shape, concrete, of_type
from .._core.compilation import compiled
from .._core.domains import within_domains
from .._core.errors import InputError
from .._core.parameters import parameter
from .._core.printing import Module
from .._numerics.guards import ratio
from .._numerics.quadrature.graded import graded_rule
from .._numerics.random.draws import without_slope
from .clock_law import MOST_DRAWN_SHOTS, ClockLaw
from .jumps import Jumps, check_jumps
from .levy import checked_grid, checked_key, path_axes
from .responses import AbstractResponse, check_response

_NODES = 48


def drawn_from(draw: Float[Array, "*shape"], *inputs: object) -> Float[Array, "*shape"]:
    """Mark a draw that jumps as any of the inputs moves: its derivative is NaN, and so is a NaN input's draw."""
    total = sum((leaf.sum() for leaf in jax.tree.leaves(inputs) if eqx.is_inexact_array(leaf)), jnp.zeros(()))
    return without_slope(jnp.where(jnp.isnan(total), jnp.nan, draw), total)


@final
class ShotNoiseClock(Module):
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


def check_clock(name: str, clock: object) -> None:
    of_type(name, clock, ShotNoiseClock, "a ShotNoiseClock")


def too_many_shots(product: str, shots: float, limit: float, advice: str = "") -> str:
    return (
        f"the shot rate is too high: {product} gives {shots:,.4g} expected shots, and the series covers {limit:,.4g}"
        + (f"; {advice}" if advice else "")
    )


@within_domains
@compiled
def _laplace(clock: ShotNoiseClock, theta: Array, t: Array) -> Float[Array, "..."]:
    return jnp.exp(-ClockLaw(clock).exponent(*jnp.broadcast_arrays(theta, t)))


@within_domains
@compiled
def _tail_dependence(clock: ShotNoiseClock) -> Float[Array, ""]:
    at_once = clock.response(jnp.zeros(1)) * jnp.array([1.0, 2.0])
    one, two = clock.intensity * ClockLaw(clock).sizes.complement(at_once)
    return ratio(2 * one - two, clock.mu + one, clock.mu + one != 0)


@within_domains
@compiled
def _concordance(clock: ShotNoiseClock) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Integrals of the joint survival function G over one side of its diagonal, in integrated hazards x < y.

    tau = 1 - 8 (integral of G_x G_y), which also holds when simultaneous defaults put mass on the
    diagonal, and rho = 24 (integral of G exp(-x - y)) - 3.
    """
    nodes, weights = graded_rule(jnp.asarray(18.0), 0.01, _NODES)
    hazards = jnp.stack(jnp.broadcast_arrays(nodes[:, None], nodes[:, None] + 2 * nodes[None]), axis=-1).reshape(-1, 2)
    areas = 2 * 18.0**2 * jnp.outer(weights, weights).ravel()
    law = ClockLaw(clock)
    times, speeds = jax.jvp(law.time_of, (hazards,), (jnp.ones_like(hazards),))
    joint, slopes = jax.vmap(jax.value_and_grad(lambda pair: jnp.exp(-law.joint_exponent(pair))))(times)
    return 1 - 8 * areas @ (slopes * speeds).prod(axis=1), 24 * areas @ (joint * jnp.exp(-hazards.sum(axis=1))) - 3


@within_domains
@compiled
def _sample(clock: ShotNoiseClock, key: PRNGKeyArray, times: Array, paths: int) -> Float[Array, "paths times"]:
    fixed, grid = jax.lax.stop_gradient((clock, times))
    return drawn_from(ClockLaw(fixed).drawn(key, jnp.broadcast_to(grid, (paths, grid.size)), grid[-1]), clock, times)
