"""Contagion down a chain of firms, each of whose intensities is the shot rate of the next (Jang 2008)."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from ..._core.checks import Numbers, checked, checked_recovery, concrete, one_of, whole_number
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.labels import check_rows
from ..._core.parameters import parameter
from ..._market.survival import checked_times
from ..._numerics.quadrature.graded import graded_edges
from ..._numerics.solvers.relaxation import STAGES, integrated, relaxed
from ..._processes.clock import drawn_from
from ..._processes.jumps import Erlang, Jumps
from ..._processes.own_jumps import OwnJumps, OwnSizes, checked_own_jumps
from .counted_model import AbstractCountedModel
from .death_chain import by_date

_PANELS, _PAST_PANELS = 16, 64
_MOST_FIRMS, _MOST_COUNTED = 200, 12
_MOST_EVENTS = 100_000


class _Event(NamedTuple):
    """The next event of each path. `intensities` are those just after the event before, which came at `since`."""

    since: Float[Array, "paths 1"]
    intensities: Float[Array, "paths firms"]
    time: Float[Array, "paths 1"]
    defaults: Bool[Array, "paths firms"]


@final
class Cascade(AbstractCountedModel):
    """Firm i's intensity decays at `decays[i]`, and jumps by X / `jump_rates[i]`.

    X has the law `jumps`, which is one for all the firms or one for each; by default it is exponential with mean 1.
    The jumps of firm 0 come at `rho` a year, and those of each later firm at the intensity of the firm
    before it. `lambda0` lists today's intensities; None draws them from the stationary law.

    Defaults are independent given the intensities, unless `default_is_shot`: then a firm defaults at
    the next firm's first jump. The curves are the same either way. As a survival model it has one
    name for each firm. `recovery` serves baskets and tranches.
    """

    rho: Float[Array, ""] = parameter(low=0.0)
    decays: Float[Array, " firms"] = parameter(low=0.0, ndim=1)
    jump_rates: Float[Array, " firms"] = parameter(low=0.0, ndim=1)
    lambda0: Float[Array, " firms"] | None = parameter(low=0.0, ndim=1)
    recovery: Float[Array, ""] = parameter(low=0.0, high=1.0, free=False)
    default_is_shot: bool = eqx.field(static=True)  # type: ignore[misc]
    jumps: OwnJumps | None = parameter(free=False)

    def __init__(
        self,
        rho: Float[ArrayLike, ""],
        decays: Numbers,
        jump_rates: Numbers,
        lambda0: Numbers | None = None,
        *,
        recovery: Float[ArrayLike, ""] = 0.4,
        default_is_shot: bool = False,
        jumps: Jumps | Sequence[Jumps] | None = None,
    ):
        check_rows(decays=decays, jump_rates=jump_rates, lambda0=lambda0, jumps=jumps)
        self.rho = checked("rho", rho, at_least=0, max_ndim=0)
        self.decays = checked("decays", decays, above=0, max_ndim=1).reshape(-1)
        self.jump_rates = checked("jump_rates", jump_rates, above=0, max_ndim=1).reshape(-1)
        self.lambda0 = None if lambda0 is None else checked("lambda0", lambda0, at_least=0, max_ndim=1).reshape(-1)
        firms = whole_number("the number of firms", self.decays.size, at_most=_MOST_FIRMS)
        for name, values in (("jump_rates", self.jump_rates), ("lambda0", self.lambda0)):
            if values is not None and values.size != firms:
                raise InputError(f"{name} needs one entry for each of the {firms} decays, got {values.size}")
        one_of("default_is_shot", default_is_shot, (True, False))
        self.recovery, self.default_is_shot = checked_recovery(recovery, max_ndim=0), bool(default_is_shot)
        self.jumps = checked_own_jumps(jumps, firms)

    def joint_default(self, t: Numbers) -> Float[Array, "*times firms firms"]:
        """The probability that firms i and j have both defaulted by t. The diagonal holds each firm's own."""
        return _pairs(self, checked_times(t), "joint")

    def conditional_default(self, t: Numbers) -> Float[Array, "*times firms firms"]:
        """The probability that firm i has defaulted by t > 0, given that firm j has."""
        return self._defined(_pairs(self, checked("t", t, above=0), "conditional"))

    def default_correlation(self, t: Numbers) -> Float[Array, "*times firms firms"]:
        """The correlation of the indicators of default by t > 0."""
        return self._defined(_pairs(self, checked("t", t, above=0), "correlation"))

    def _defined(self, result: Array) -> Array:
        if (known := concrete(result)) is not None and not np.isfinite(known).all():
            raise InputError("a firm is certain to survive or to default by t, so this figure is undefined")
        return result

    @property
    def _names(self) -> int:
        return self.decays.size

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.decays.shape

    @property
    def _sizes(self) -> OwnSizes:
        return OwnSizes(Erlang(1, 1.0) if self.jumps is None else self.jumps, self._names)

    @property
    def _mean_jumps(self) -> Float[Array, " firms"]:
        """Near enough to size a grid or a simulation."""
        return (1.0 if self.jumps is None else self._sizes.usual()) / jnp.asarray(self.jump_rates)

    def _past(self, folds: float) -> Float[Array, ""]:
        """How far back shots still count for more than exp(-folds), after the chain has passed them on."""
        passed_on = jnp.sum(2 + jnp.log1p(self._mean_jumps / self.decays))
        return jax.lax.stop_gradient((folds + passed_on) / self.decays.min())

    def _exponent(self, lengths: Float[Array, " spans"], watched: Float[Array, "firms spans"]) -> Float[Array, ""]:
        """-log of the probability that no firm defaults while it is watched. Spans go back from the horizon.

        With f_i(x) = 1 - E exp(-x X / jump_rate_i), the slope B_i in firm i's intensity solves
        B_i' = watched_i - decay_i B_i + f_(i+1)(B_(i+1)), which is linear once the next firm's is known.
        """
        fastest = jnp.maximum(self.decays.max(), self._mean_jumps.max())
        widths = jnp.diff(graded_edges(lengths, 1 / fastest, _PANELS)).ravel()
        watched = jnp.repeat(watched, _PANELS, axis=1)
        if self.lambda0 is None:
            widths = jnp.append(widths, jnp.diff(graded_edges(self._past(28.0), 1 / self.decays.max(), _PAST_PANELS)))
            watched = jnp.pad(watched, ((0, 0), (0, _PAST_PANELS)))

        def earlier_firm(passed: Array, terms: tuple[Array, ...]) -> tuple[Array, Array]:
            firm, decay, jump_rate, own = *terms[:3], terms[3][:, None]
            slope = relaxed(own + (1 - own * self.default_is_shot) * passed, decay, widths)
            return sizes.complement_of(firm, slope / jump_rate), slope[-1, -1]

        none, sizes = jnp.zeros((widths.size, STAGES)), self._sizes
        by_firm = jnp.arange(self._names), self.decays, self.jump_rates, watched
        passed, today = jax.lax.scan(earlier_firm, none, by_firm, reverse=True)
        return self.rho * integrated(passed, widths) + (0.0 if self.lambda0 is None else today @ self.lambda0)

    def _set_exponents(self, t: Float[Array, " n"], sets: Float[np.ndarray, "sets firms"]) -> Float[Array, "n sets"]:
        """-log of the probability that every firm of a set survives to t."""

        def on_date(t: Float[Array, ""]) -> Float[Array, " sets"]:
            return jax.vmap(lambda members: self._exponent(t[None], members[:, None]))(sets.astype(float))

        return by_date(on_date, t, len(sets) * (_PANELS + _PAST_PANELS * (self.lambda0 is None)) * STAGES)

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "firms n"]:
        return -jnp.expm1(-self._set_exponents(t, np.eye(self._names))).T

    def _joint_survival(self, t: Float[Array, " firms"]) -> Float[Array, ""]:
        order = jnp.argsort(-t, stable=True)
        watched = jnp.argsort(order)[:, None] <= jnp.arange(t.size)[None]
        return jnp.exp(-self._exponent(-jnp.diff(t[order], append=0.0), watched.astype(float)))

    def _count_law(self, t: Float[Array, " n"]) -> Float[Array, "n firms+1"]:
        """By inclusion and exclusion, since the firms are not alike."""
        firms = self._names
        if firms > _MOST_COUNTED:
            raise InputError(
                f"the number of defaults of a Cascade sums over all sets of firms, and is limited to {_MOST_COUNTED} "
                f"firms, not {firms}; use simulate_default_times"
            )
        sets = (np.arange(1, 2**firms)[:, None] >> np.arange(firms)[None]) & 1
        # A set of j survivors adds the coefficients of z^(firms - j) (1 - z)^j.
        rows = np.array([(-1) ** j * np.poly([1] * j + [0] * (firms - j))[::-1] for j in range(firms + 1)])
        law = jnp.expm1(-self._set_exponents(t, sets)) @ rows[sets.sum(axis=1)] + np.eye(1, firms + 1)
        return law - jax.lax.stop_gradient(jnp.minimum(law, 0.0))

    def _expected_events(self, horizon: Float[ArrayLike, ""]) -> Float[Array, ""]:
        """A bound on the mean number of events that a simulated path goes through."""
        horizon = jnp.asarray(horizon)
        means = self.rho * jnp.cumprod(self._mean_jumps / self.decays)
        if self.lambda0 is None:
            return (self.rho + 2 * means.sum()) * (horizon + self._past(8.0))
        gains = jnp.cumprod(jnp.minimum(horizon, 1 / self.decays) * self._mean_jumps)
        return horizon * (self.rho + 2 * gains.sum() * (self.rho + jnp.sum(self.lambda0 / gains)))

    def _limit_passed(self, horizon: float) -> str | None:
        events = concrete(self._expected_events(horizon))
        if events is not None and events > _MOST_EVENTS:
            return (
                f"the shot rate is too high to simulate: a path has about {events:,.0f} events, and the limit is "
                f"{_MOST_EVENTS:,}; a stationary start under a slow decay needs a long past, so give lambda0"
            )
        return None

    def _default_times(self, key: PRNGKeyArray, paths: int, horizon: Float[Array, ""]) -> Float[Array, "paths firms"]:
        model, end = jax.lax.stop_gradient((self, horizon))

        def note(times: Array, event: _Event) -> Array:
            counted = event.defaults & (event.time > 0) & (event.time <= end)
            return jnp.where(counted, jnp.minimum(times, event.time), times)

        return drawn_from(model._over_events(key, paths, end, note, jnp.full((paths, self._names), jnp.inf)), self)

    def _intensity_paths(self, key: PRNGKeyArray, times: Array, paths: int) -> Float[Array, "paths firms n"]:
        def note(drawn: Array, event: _Event) -> Array:
            ages = (times[None] - event.since)[:, None]
            decayed = event.intensities[..., None] * jnp.exp(-self.decays[None, :, None] * jnp.maximum(ages, 0.0))
            return jnp.where(ages >= 0, decayed, drawn)

        return self._over_events(key, paths, times[-1], note, jnp.zeros((paths, self._names, times.size)))

    def _over_events(
        self,
        key: PRNGKeyArray,
        paths: int,
        end: Float[Array, ""],
        note: Callable[[Array, _Event], Array],
        record: Array,
    ) -> Array:
        """Fold `note` over the first, second, ... event of every path, until all are past the end.

        It is thinning, which is exact because intensities only fall between events. A stationary start runs in first.
        """
        firms, feasible = self._names, self._expected_events(end) <= _MOST_EVENTS
        # Events are the firms' jumps and then their defaults. A default that is a shot shares that shot's event.
        fatal = np.arange(firms) + (1 if self.default_is_shot else firms)
        sources = np.append(np.arange(firms), np.arange(1, firms + 1)[-1 if self.default_is_shot else 0 :])

        def bounds(intensities: Float[Array, "paths firms"]) -> Float[Array, "paths events"]:
            return jnp.cumsum(jnp.pad(intensities, ((0, 0), (1, 0)), constant_values=self.rho)[:, sources], axis=1)

        def step(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            since, before, record, index = state
            wait, pick, size = 1 - jax.random.uniform(jax.random.fold_in(key, index), (3, paths, 1))
            ceiling = bounds(before)[:, -1:]
            gap = jnp.minimum(-jnp.log(wait) / jnp.maximum(ceiling, 1e-30), 1e30)
            now, intensities = since + gap, before * jnp.exp(-gap * self.decays[None])
            event = jnp.sum(bounds(intensities) < pick * ceiling, axis=1, keepdims=True)
            own = jax.random.fold_in(jax.random.fold_in(key, index), 1)
            jumps = -jnp.log(size) if self.jumps is None else self._sizes.draws(own, paths)
            intensities += (event == np.arange(firms)[None]) * jumps / self.jump_rates[None]
            return now, intensities, note(record, _Event(since, before, now, event == fatal[None])), index + 1

        start, today = (-self._past(8.0), jnp.zeros(firms)) if self.lambda0 is None else (0.0, self.lambda0)
        state = jnp.full((paths, 1), start), jnp.tile(today, (paths, 1)), record, jnp.asarray(0)
        record = jax.lax.while_loop(lambda state: feasible & jnp.any(state[0] <= end), step, state)[2]
        return jnp.where(feasible, record, jnp.nan)


@within_domains
@compiled
def _pairs(model: Cascade, t: Float[Array, "*times"], figure: str) -> Float[Array, "*times firms firms"]:
    firms = model._names
    sets = np.maximum(np.eye(firms)[:, None], np.eye(firms)[None]).reshape(-1, firms)
    pair = model._set_exponents(t.ravel(), sets).reshape(*t.shape, firms, firms)
    own = jnp.diagonal(pair, axis1=-2, axis2=-1)
    rows, columns = own[..., :, None], own[..., None, :]
    # Written so that it neither cancels for safe firms nor overflows for doomed ones.
    covariance = -jnp.exp(-pair) * jnp.expm1(pair - rows - columns)
    if figure == "correlation":
        deviation = jnp.sqrt(-jnp.exp(-own) * jnp.expm1(-own))
        return covariance / (deviation[..., :, None] * deviation[..., None, :])
    joint = jnp.expm1(-rows) * jnp.expm1(-columns) + covariance
    return joint if figure == "joint" else joint / -jnp.expm1(-columns)
