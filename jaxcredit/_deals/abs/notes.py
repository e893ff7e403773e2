"""Notes backed by a pool of loans (Schoutens and Cariboni, chapter 10)."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import (
    Numbers,
    checked,
    common_shape,
    concrete,
    increasing,
    is_traced,
    nan_where_invalid,
    of_type,
    one_of,
    whole_number,
)
from ..._core.compilation import compiled
from ..._core.devices import paths_at_once
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.parameters import bounded
from ..._core.precision import epsilon
from ..._core.printing import Module
from ..._instruments.deal import AbstractDeal
from ..._market.discount import AbstractDiscount
from ..._numerics.random.monte_carlo import Estimate, Kept, PathValues
from ..._numerics.solvers.returns import return_shortfall
from .count_slopes import count_slopes
from .loan_model import LoanModel, drawn_curves, fitted_curves
from .waterfall import ABSConvention, Waterfall, run_waterfall

Number = Float[Array, ""]
_KEPT = 64
_BOOK = ABSConvention()


class ABSResult(Module):
    """Each estimate has one entry a note.

    - `dirr`: the coupon less 12 times the monthly internal rate of return (0.001 is 10 bp).
    - `average_life`: in years, counting unpaid principal at maturity.
    - `expected_loss`: 1 less the note's flows per unit, discounted at its own coupon. `loss_probability`
      is the chance that this is above 0.
    - `present_value`: per unit of the note, if a discount curve was given.
    - `defaults`, `prepayments`: the first 64 paths of the two curves, paths by months from 1.
    """

    dirr: Estimate
    average_life: Estimate
    expected_loss: Estimate
    loss_probability: Estimate
    present_value: Estimate | None
    defaults: Float[Array, "paths months"]
    prepayments: Float[Array, "paths months"]

    def ratings(
        self, years: Numbers, losses: Mapping[str, Numbers], *, by: Literal["dirr", "expected_loss"] = "dirr"
    ) -> list[str]:
        """For each note, the best rating whose loss, interpolated at the note's average life, is not exceeded.

        `losses` maps each rating to its greatest loss (a decimal) at each of `years`. The book compares
        these with the DIRR.
        """
        one_of("by", by, ("dirr", "expected_loss"))
        lives, figures = concrete(self.average_life.value), concrete(getattr(self, by).value)
        if lives is None or figures is None or lives.ndim != 1 or np.isnan(lives + figures).any():
            raise InputError("a rating is text, so it needs one finished result, outside jit and vmap")
        knots, table = checked_loss_table(years, losses)
        if lives.max() > knots[-1]:
            raise InputError(f"the loss table ends at {knots[-1]:g} years, before an average life of {lives.max():.3g}")
        ratings = []
        for life, figure in zip(lives, figures, strict=True):
            limits = {name: np.interp(life, np.append(0, knots), np.append(0, row)) for name, row in table.items()}
            ranked = sorted(limits, key=limits.__getitem__)
            ratings.append(next((name for name in ranked if figure <= limits[name]), f"below {ranked[-1]}"))
        return ratings


def checked_loss_table(years: Numbers, losses: Mapping[str, Numbers]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    knots = np.asarray(increasing("years", checked("years", years, above=0)))
    if not isinstance(losses, Mapping) or not losses:
        raise InputError("losses must map at least one rating to its greatest loss at each of the years")
    table = {
        name: np.asarray(checked(f"the losses of {name}", row, at_least=0, at_most=1, hint="write 1% as 0.01"))
        for name, row in losses.items()
    }
    for name, row in table.items():
        if row.shape != knots.shape:
            raise InputError(f"the losses of {name} need one entry for each of the {knots.size} years")
    return knots, table


def _share(name: str, value: Any, *, at_least: float = 0) -> Number:
    return checked(name, value, at_least=at_least, at_most=1, max_ndim=0, hint="write 5% as 0.05")


def _months(maturity: Any) -> int:
    if is_traced(maturity):
        raise InputError("maturity fixes the number of months, so it cannot be traced")
    months = 12 * float(checked("maturity", maturity, above=0.08, at_most=100, max_ndim=0, hint="it is in years"))
    if abs(months - round(months)) > 0.01:
        raise InputError(f"maturity must be a whole number of months, got {months:g}")
    return round(months)


@final
class ABS(AbstractDeal[ABSResult]):
    """`notes` (balances, the most senior first) with `note_coupons`, backed by equal monthly loans.

    The loans have a total `balance`, pay `coupon` a year and end at `maturity`. `loans` is their number, which only
    the one-factor models use; None is an infinite pool. Each month's cash pays, in order:

    1. `servicing_fee` a year on the pool; unpaid fees grow at `shortfall_fee`;
    2. each note's interest, then each note's principal, "pro_rata" or "sequential", with any arrears;
    3. the reserve account, up to `reserve` of the pool. It earns `reserve_rate`, and joins next month's cash.
    """

    notes: Float[Array, " notes"] = bounded(low=0.0)
    note_coupons: Float[Array, " notes"] = bounded(low=0.0, high=1.0)
    balance: Number = bounded(low=0.0)
    coupon: Number = bounded(low=0.0, high=1.0)
    recovery: Number = bounded(low=0.0, high=1.0)
    servicing_fee: Number = bounded(low=0.0, high=1.0)
    shortfall_fee: Number = bounded(low=0.0, high=1.0)
    reserve: Number = bounded(low=0.0, high=1.0)
    reserve_rate: Number = bounded(low=-1.0, high=1.0)
    months: int = eqx.field(static=True)
    loans: int | None = eqx.field(static=True)
    redemption: str = eqx.field(static=True)
    convention: ABSConvention = eqx.field()

    def __init__(
        self,
        notes: Numbers,
        note_coupons: Numbers,
        *,
        balance: Any,
        coupon: Any,
        maturity: float,
        loans: int | None = None,
        recovery: Any = 0.5,
        servicing_fee: Any = 0.0,
        shortfall_fee: Any = 0.0,
        reserve: Any = 0.0,
        reserve_rate: Any = 0.0,
        redemption: Literal["pro_rata", "sequential"] = "pro_rata",
        convention: ABSConvention = _BOOK,
    ):
        one_of("redemption", redemption, ("pro_rata", "sequential"))
        of_type("convention", convention, ABSConvention, "an ABSConvention")
        sizes = checked("notes", notes, above=0, max_ndim=1).reshape(-1)
        rates = checked("note_coupons", note_coupons, at_least=0, at_most=1, max_ndim=1, hint="write 7% as 0.07")
        if sizes.size == 0 or rates.size != sizes.size:
            raise InputError(f"give at least one note and a coupon for each, got {sizes.size} and {rates.size}")
        self.balance = checked("balance", balance, above=0, max_ndim=0)
        issued, pool = concrete(sizes), concrete(self.balance)
        if issued is None or pool is None:
            sizes = nan_where_invalid(sizes, sizes.sum() <= self.balance * (1 + 1e-6))
        elif issued.sum() > pool * (1 + 1e-6):
            raise InputError(f"the notes ({issued.sum():,.10g} in all) are larger than the pool ({pool:,.10g})")
        self.notes, self.note_coupons = sizes, rates.reshape(-1)
        self.coupon, self.recovery = _share("coupon", coupon), _share("recovery", recovery)
        self.servicing_fee = _share("servicing_fee", servicing_fee)
        self.shortfall_fee = _share("shortfall_fee", shortfall_fee)
        self.reserve, self.reserve_rate = _share("reserve", reserve), _share("reserve_rate", reserve_rate, at_least=-1)
        self.months, self.redemption, self.convention = _months(maturity), redemption, convention
        self.loans = None if loans is None else whole_number("loans", loans, at_least=2, at_most=10_000_000)

    def _printed_fields(self) -> Iterator[tuple[str, Any]]:
        yield "maturity", self.months / 12
        yield from super()._printed_fields()

    def waterfall(self, defaults: Numbers, prepayments: Numbers = 0.0) -> Waterfall:
        """Every cash flow on given curves: the shares of loans gone by the end of each month, on the last axis."""
        curves = [
            checked(name, curve, at_least=0, at_most=1, hint="it is a cumulative share of the loans")
            for name, curve in (("defaults", defaults), ("prepayments", prepayments))
        ]
        shape = common_shape(months=(self.months,), defaults=curves[0].shape, prepayments=curves[1].shape)
        for name, curve in zip(("defaults", "prepayments"), map(concrete, curves), strict=True):
            if curve is not None and curve.ndim and (np.diff(curve) < -100 * epsilon()).any():
                raise InputError(f"{name} is cumulative, so it must not fall from one month to the next")
        return _waterfall(self, curves, shape)

    def prepare(self, model: Any, discount: AbstractDiscount | None) -> tuple["ABS", *tuple[Any, ...]]:
        of_type("the model of an ABS", model, LoanModel, "a LoanModel(defaults, prepayments)")
        fitted = fitted_curves(model, self.months, self.loans)
        return self, model, fitted, None if discount is None else discount.factor(np.arange(1, self.months + 1) / 12)

    def block_size(self, *inputs: Any) -> int:
        return paths_at_once(1024, cells_per_path=4 * self.months)

    def _note_figures(self, defaults: Array, prepayments: Array) -> tuple[Array, Array, Array, list[Array]]:
        """The DIRR, average life and loss, notes by paths; and each note's flows per unit, months by paths."""
        sizes, promised = jnp.asarray(self.notes), jnp.asarray(self.note_coupons) / 12
        notes, compounds = range(sizes.size), self.convention.compound_arrears

        def observe(memory: tuple[list[Array], list[Array]], month: Waterfall) -> tuple[Any, list[Array]]:
            """Sum the balances, and roll up at the coupon any interest that arrears do not earn."""
            held, forgone = memory
            if not compounds:
                forgone = [forgone[k] + promised[k] * (forgone[k] + month.interest_arrears[k]) for k in notes]
            flows = [(month.interest[k] + month.principal[k]) * (1 / sizes[k]) for k in notes]
            return ([held[k] + month.note_balance[k] for k in notes], forgone), flows

        nothing = [jnp.zeros(defaults.shape[1])] * sizes.size
        (balance, arrears, memory), flows = run_waterfall(self, defaults, prepayments, observe, (nothing, nothing))
        unpaid, late, held, forgone = (jnp.stack(rows) / sizes[:, None] for rows in (balance, arrears, *memory))
        growth = 1 + promised[:, None]
        loss = (unpaid + (late if compounds else (late + forgone) / growth)) / growth**self.months
        dirr = [12 * return_shortfall(flows[k], promised[k], ~(loss[k] <= 100 * epsilon())) for k in notes]
        return jnp.stack(dirr), (1 + held - unpaid) / 12, loss, flows

    def outcomes(self, key: PRNGKeyArray, size: int, *inputs: Any) -> Any:
        model, fitted, factors = inputs
        drawn = drawn_curves(key, size, model, fitted, self.months, self.loans)
        figures = _figures((self, factors), [one.curve for one in drawn])
        if self.loans is not None and any(one.chances is not None for one in drawn):
            figures += count_slopes(key, _figures, (self, factors), drawn, self.loans, figures.shape)
        dirr, life, loss, *value = (figure.T for figure in figures)
        lost = nan_where_invalid((loss > 100 * epsilon()).astype(float), ~jnp.isnan(loss))
        kept = [Kept(jnp.broadcast_to(one.curve, (self.months, size))[:, :_KEPT].T) for one in drawn]
        results: Any = dirr, life, loss, PathValues(lost, differentiable=False), value[0] if value else None, *kept
        return ABSResult(*results)


def _figures(terms: tuple[ABS, Array | None], curves: list[Array]) -> Float[Array, "figures notes paths"]:
    """The DIRR, the average life, the loss and, if there are discount factors, the present value."""
    deal, factors = terms
    *figures, flows = deal._note_figures(*(jnp.pad(curve, ((1, 0), (0, 0))) for curve in curves))
    if factors is not None:
        figures.append(jnp.stack([factors @ own for own in flows]))
    return nan_where_invalid(jnp.stack(figures), jnp.sum(deal.notes) <= deal.balance * (1 + 1e-6))


@within_domains
@compiled
def _waterfall(deal: ABS, curves: list[Array], shape: tuple[int, ...]) -> Waterfall:
    columns = (jnp.broadcast_to(curve, shape).reshape(-1, deal.months).T for curve in curves)
    defaults, prepayments = (jnp.pad(column, ((1, 0), (0, 0))) for column in columns)
    paid = run_waterfall(deal, defaults, prepayments)[1]
    paid = jax.tree.map(
        lambda x: jnp.stack(x, 1) if isinstance(x, list) else x, paid, is_leaf=lambda x: isinstance(x, list)
    )
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0).reshape(shape[:-1] + leaf.shape[:-1]), paid)
