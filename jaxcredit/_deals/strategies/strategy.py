"""What a CPPI and a CPDO share: index spreads, and a leveraged position in them that is reset at even dates."""

import abc
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import (
    Numbers,
    checked,
    checked_recovery,
    concrete,
    is_traced,
    nan_where_invalid,
    of_type,
    whole_number,
)
from ..._core.compilation import compiled
from ..._core.devices import paths_at_once
from ..._core.domains import check_domains, nan_unless, within_domains
from ..._core.errors import InputError
from ..._core.parameters import bounded
from ..._core.precision import epsilon
from ..._core.printing import Module
from ..._core.trees import replaced
from ..._instruments.deal import AbstractDeal, required
from ..._market.discount import AbstractDiscount, check_discount
from ..._models.spreads.calls import check_mean
from ..._numerics.random.streams import stream_of
from ..._numerics.special.ratios import mean_decay
from ..._processes.multivariate import AbstractMultivariate, Step, martingale_drift, martingale_step

_Result = TypeVar("_Result")
Paths = Float[Array, " paths"]
Spreads = Float[Array, "names paths"]

MAX_DATES = 40_000
SHOWN_PATHS = 64


def _checked_spreads(spreads: Numbers) -> Float[Array, "..."]:
    return checked("spreads", spreads, above=0, below=10, hint="write 100 bp as 0.01")


@final
class IndexSpreads(Module):
    """S_i(t) = spreads_i exp(omega_i t + X_i(t)), where omega_i keeps the mean at today's spread.

    `process` is a `MultivariateVG` or a `MultivariateBrownian`.
    """

    spreads: Float[Array, " names"] = bounded(low=0.0)
    process: AbstractMultivariate = eqx.field()

    def __init__(self, spreads: Numbers, process: AbstractMultivariate):
        of_type("process", process, AbstractMultivariate, "a MultivariateVG or a MultivariateBrownian")
        self.spreads, self.process = _checked_spreads(spreads), process
        if self.spreads.shape != process.sigma.shape:
            raise InputError(f"the process has {process.sigma.size} names but spreads has shape {self.spreads.shape}")
        check_mean(process.marginals)

    def sample(self, key: PRNGKeyArray, times: Numbers, *, paths: int | None = None) -> Float[Array, "..."]:
        """Spreads at increasing `times`: an array (names, times), or (names, paths, times)."""
        return _exponentiated(self, self.process.sample(key, times, paths=paths), checked("times", times))


@within_domains
@compiled
def _exponentiated(model: IndexSpreads, x: Array, times: Array) -> Array:
    def one(spread: Array, omega: Array, path: Array) -> Array:
        return spread * jnp.exp(omega * jnp.broadcast_to(times, path.shape) + path)

    return jax.vmap(one)(model.spreads, martingale_drift(model.process), x)


class DealHistory(Module):
    """Paths of a strategy per unit invested, at each rebalancing date from today on.

    `level` is the bond floor of a CPPI or the target of a CPDO. `exposure` is as reset on the date.
    """

    times: Float[Array, " dates"]
    level: Float[Array, " dates"]
    value: Float[Array, "*paths dates"]
    exposure: Float[Array, "*paths dates"]


class ResetDates(NamedTuple):
    """What is known today about each rebalancing date. `terms` is the strategy's own."""

    time: Float[Array, " dates"]
    factor: Float[Array, " dates"]
    growth: Float[Array, " dates"]  # of cash, since the date before
    rate: Float[Array, " dates"]  # over the life of the index
    level: Float[Array, " dates"]
    terms: Any = None


class Position(Module):
    """The indices that a strategy trades, and how they are marked."""

    weights: Float[Array, " names"]
    annuity: Float[Array, ""] | None = bounded(low=0.0)
    tenor: Float[Array, ""] = bounded(low=0.0)
    recovery: Float[Array, ""] = bounded(low=0.0, high=1.0)
    drag: Float[Array, ""] = bounded(low=-1.0, high=1.0)

    def __init__(self, weights: Numbers, annuity: Numbers | None, tenor: Numbers, recovery: Numbers, drag: Numbers):
        self.weights = checked("weights", weights, max_ndim=1).reshape(-1)
        self.annuity = None if annuity is None else checked("annuity", annuity, above=0, below=100, max_ndim=0)
        self.tenor = checked("tenor", tenor, above=0, at_most=100, max_ndim=0)
        self.recovery = checked_recovery(recovery, max_ndim=0)
        self.drag = checked("drag", drag, above=-1, below=1, max_ndim=0, hint="write 10 bp as 0.001")

    def flat_annuity(self, spreads: Spreads, rate: Array, years: Array) -> Spreads:
        """A continuous unit premium for `years`, on the flat hazard of each spread."""
        return years * mean_decay((rate + spreads / (1 - self.recovery)) * years)

    def annuities(self, spreads: Spreads, rate: Array) -> Float[Array, "..."]:
        return self.flat_annuity(spreads, rate, self.tenor) if self.annuity is None else self.annuity

    def weighted(self, amounts: Spreads) -> Paths:
        return self.weights @ amounts

    def gain(self, before: Spreads, now: Spreads, rate: Array, length: Array) -> Paths:
        """Premium and mark-to-market over one period, per unit of exposure."""
        return self.weighted(before * length + self.annuities(now, rate) * (before - now)) - self.drag * length


def date_count(maturity: Numbers, frequency: int) -> tuple[Float[Array, ""], int]:
    """The maturity, and the number of even periods that fit `frequency` a year."""
    if is_traced(maturity):
        raise InputError("maturity fixes the number of rebalancing dates, so it cannot be traced")
    years = checked("maturity", maturity, above=1e-6, at_most=100, max_ndim=0, hint="it is in years")
    dates = math.ceil(float(years) * whole_number("frequency", frequency) - 1e-6)
    return years, whole_number("the number of rebalancing dates", max(dates, 1), at_most=MAX_DATES)


class AbstractStrategy(AbstractDeal[_Result]):
    """A state that moves with the position's gain from one rebalancing date to the next."""

    maturity: eqx.AbstractVar[Float[Array, ""]]
    _position: eqx.AbstractVar[Position]
    _frequency: eqx.AbstractVar[int]
    _periods: eqx.AbstractVar[int]
    """A plan, for when the maturity is traced. Each call that knows the maturity counts the periods again."""

    @abc.abstractmethod
    def _levels(self, times: Float[Array, " dates"], discount: AbstractDiscount) -> tuple[Array, Any]:
        """The `level` and the `terms` of the calendar."""

    @abc.abstractmethod
    def _check_level(self, level: float) -> None:
        """Refuse a deal that has nothing to do, given today's level."""

    @abc.abstractmethod
    def _opened(self, spreads: Spreads, date: ResetDates) -> Any:
        """Today's state."""

    @abc.abstractmethod
    def _rebalanced(self, state: Any, gain: Paths, spreads: Spreads, date: ResetDates) -> Any:
        """The state on the next date."""

    @abc.abstractmethod
    def _shown(self, state: Any, date: ResetDates) -> tuple[Paths, Paths]:
        """The value and the exposure."""

    @abc.abstractmethod
    def _figures(self, state: Any, history: DealHistory, calendar: ResetDates) -> Any:
        """The outcomes, from the last state."""

    def replay(self, spreads: Numbers, discount: AbstractDiscount) -> DealHistory:
        """Run the strategy on given spreads, (names, dates) or (names, paths, dates), as in a backtest.

        The dates are the rebalancing dates from today, and may stop before maturity.
        """
        given, names = _checked_spreads(spreads), self._position.weights.size
        check_discount(discount)
        valid = check_domains(deal=self, discount=discount)
        deal = self._planned()
        if given.ndim not in (2, 3) or len(given) != names or not 2 <= given.shape[-1] <= deal._periods + 1:
            raise InputError(
                f"spreads must have {names} row(s) and from 2 to {deal._periods + 1} dates on its last axis, "
                f"got shape {given.shape}"
            )
        return nan_unless(valid, _replayed(deal, given, deal._calendar(discount)))

    def _planned(self) -> Self:
        """The deal with the number of periods that its maturity needs; NaN if that is traced and the plan is stale."""
        if (years := concrete(self.maturity)) is not None:
            return replaced(self, _periods=date_count(years, self._frequency)[1])
        needed = self.maturity * self._frequency
        slack = 2e-6 + 4 * epsilon() * self._periods
        fits = (needed > self._periods - 1) & (needed <= self._periods + slack)
        return replaced(self, maturity=nan_where_invalid(self.maturity, fits))

    def _calendar(self, discount: AbstractDiscount) -> ResetDates:
        calendar = _calendar(self, discount)
        if (level := concrete(calendar.level)) is not None:
            self._check_level(float(level[0]))
        return calendar

    def _run(self, start: Spreads, move: Callable[[Spreads, Array], Spreads], calendar: ResetDates, shown: int) -> Any:
        """The last state, and the history of the first `shown` paths. `move(spreads, n)` leads to date n + 1."""
        length = self.maturity / self._periods

        def record(state: Any, date: ResetDates) -> Float[Array, "2 shown"]:
            return jnp.stack(self._shown(jax.tree.map(lambda row: row[:shown], state), date))

        def advance(carried: tuple[Spreads, Any], terms: tuple[Array, ResetDates]) -> tuple[tuple[Spreads, Any], Array]:
            (before, state), (index, date) = carried, terms
            now = move(before, index)
            state = self._rebalanced(state, self._position.gain(before, now, date.rate, length), now, date)
            return (now, state), record(state, date)

        today, later = (jax.tree.map(lambda column, at=at: column[at], calendar) for at in (0, slice(1, None)))
        opening, indices = self._opened(start, today), jnp.arange(later.time.size, dtype=np.uint32)
        (_, state), records = jax.lax.scan(
            jax.checkpoint(advance, prevent_cse=False), (start, opening), (indices, later)
        )
        value, exposure = jnp.moveaxis(jnp.concatenate([record(opening, today)[None], records]), 0, -1)
        return state, DealHistory(calendar.time, calendar.level, value, exposure)

    def prepare(self, model: Any, discount: AbstractDiscount | None) -> tuple[Any, ...]:
        of_type(f"the model of a {type(self).__name__}", model, IndexSpreads, "an IndexSpreads")
        if model.spreads.size != self._position.weights.size:
            raise InputError(f"there are {self._position.weights.size} weights but {model.spreads.size} spreads")
        deal = self._planned()
        return deal, *_dynamics(model, deal.maturity / deal._periods), deal._calendar(required(discount, deal))

    def _simulated(self, key: PRNGKeyArray, size: int, shown: int, inputs: tuple[Any, ...]) -> tuple[Any, DealHistory]:
        (spreads, drift, step, calendar), stream = inputs, stream_of(key)

        def move(before: Spreads, index: Array) -> Spreads:
            return before * jnp.exp(drift[:, None] + step.draw(stream, index, size))

        return self._run(jnp.broadcast_to(spreads[:, None], (spreads.size, size)), move, calendar, shown)

    def outcomes(self, key: PRNGKeyArray, size: int, *inputs: Any) -> Any:
        state, history = self._simulated(key, size, min(size, SHOWN_PATHS), inputs)
        return self._figures(state, history, inputs[-1])

    def block_size(self, *inputs: Any) -> int:
        """Reverse mode keeps one block's spreads at every date, which bounds the block on any device."""
        kept = self._periods * (self._position.weights.size + 1)
        on_a_cpu = min(1024, max(2 ** int(math.log2(2**25 / kept)), 64))
        return paths_at_once(on_a_cpu, cells_per_path=self._position.weights.size + 1, kept_per_path=kept)


def drawn_values(key: PRNGKeyArray, size: int, deal: AbstractStrategy, *inputs: Any) -> Float[Array, "paths dates"]:
    """The value of every path that `deal.outcomes` draws, at every date."""
    return deal._simulated(key, size, size, inputs)[1].value


@compiled
def _dynamics(model: IndexSpreads, length: Array) -> tuple[Array, Array, Step]:
    return model.spreads, *martingale_step(model.process, length)


@compiled
def _calendar(deal: AbstractStrategy, discount: AbstractDiscount) -> ResetDates:
    times, tenor = deal.maturity * np.linspace(0, 1, deal._periods + 1), deal._position.tenor
    exponent = discount.integrated_rate(times)
    rate = (discount.integrated_rate(times + tenor) - exponent) / tenor
    growth = jnp.exp(jnp.diff(exponent, prepend=0.0))
    return ResetDates(times, jnp.exp(-exponent), growth, rate, *deal._levels(times, discount))


@compiled
def _replayed(deal: AbstractStrategy, spreads: Array, calendar: ResetDates) -> DealHistory:
    dated = jnp.moveaxis(spreads.reshape(len(spreads), -1, spreads.shape[-1]), -1, 0)
    so_far = jax.tree.map(lambda column: column[: len(dated)], calendar)
    history = deal._run(dated[0], lambda _, index: dated[index + 1], so_far, dated.shape[-1])[1]
    value, exposure = (rows.reshape(spreads.shape[1:]) for rows in (history.value, history.exposure))
    return DealHistory(history.times, history.level, value, exposure)
