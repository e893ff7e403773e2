"""The DIRR, average life, expected loss and rating of asset-backed notes."""

from typing import Any, ClassVar, Literal, Self

import jax.numpy as jnp
import pydantic
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.table import Table
from ..._deals.abs import loan_curves
from ..._deals.abs.loan_model import LoanModel, drawn_curves
from ..._deals.abs.notes import ABS, checked_loss_table
from ..._deals.abs.waterfall import ABSConvention
from ..._io.plots import plot_lines
from ..._io.results import Results
from ..._numerics.random.monte_carlo import Estimate
from ..config import JobConfig, Section
from ..context import Context
from ..sections import DiscountSection, Share, Years
from ._fans import simulated_fan, spaced
from ._spreads import SimulationSection, cells, error_headings, rounded

_MOST_DATES = 31


class PoolSection(Section):
    balance: pydantic.PositiveFloat
    coupon: Share
    maturity: Years
    loans: int | None = None
    recovery: Share = 0.5


class NoteSection(Section):
    name: str
    balance: pydantic.PositiveFloat
    coupon: Share


class WaterfallSection(Section):
    redemption: Literal["pro_rata", "sequential"] = "pro_rata"
    servicing_fee: Share = 0.0
    shortfall_fee: Share = 0.0
    reserve: Share = 0.0
    reserve_rate: float = 0.0


class ConventionSection(Section):
    """The arguments of `ABSConvention`."""

    amortisation: Literal["annuity", "linear", "bullet"] = "annuity"
    curve_basis: Literal["initial", "surviving"] = "initial"
    first_exit: Literal["default", "prepayment"] = "default"
    recovery_lag_months: pydantic.NonNegativeInt = 5
    late_recoveries: Literal["lost", "paid"] = "lost"
    reserve_start: Literal["full", "empty"] = "full"
    servicing_base: Literal["opening", "closing"] = "opening"
    principal_due: Literal["balance", "collections"] = "balance"
    compound_arrears: bool = True


class _CurveSection(Section):
    """A model's name and the arguments of its class."""

    kinds: ClassVar[dict[str, tuple[type, tuple[str, ...]]]]
    model: str
    mean: Share
    deviation: pydantic.PositiveFloat | None = None

    @pydantic.model_validator(mode="after")
    def _own_keys(self) -> Self:
        keys = self.kinds[self.model][1]
        if extra := set(self.model_dump(exclude={"model", "mean"}, exclude_none=True)) - set(keys):
            raise ValueError(f"the {self.model} model does not take {', '.join(sorted(extra))}")
        if "deviation" in keys and self.deviation is None:
            raise ValueError(f"the {self.model} model needs a deviation")
        self.curve()
        return self

    def curve(self) -> Any:
        return self.kinds[self.model][0](**self.model_dump(exclude={"model"}, exclude_none=True))


class DefaultsSection(_CurveSection):
    kinds: ClassVar[dict[str, tuple[type, tuple[str, ...]]]] = {
        "logistic": (loan_curves.LogisticDefaults, ("deviation", "b", "c", "t0", "moments")),
        "levy": (loan_curves.LevyDefaults, ("deviation",)),
        "normal": (loan_curves.NormalDefaults, ("deviation",)),
        "gamma": (loan_curves.GammaDefaults, ("deviation", "a")),
    }
    model: Literal["logistic", "levy", "normal", "gamma"]
    a: float | None = None
    b: float | None = None
    c: float | None = None
    t0: float | None = None
    moments: Literal["lognormal", "truncated"] | None = None


class PrepaymentsSection(_CurveSection):
    kinds: ClassVar[dict[str, tuple[type, tuple[str, ...]]]] = {
        "constant": (loan_curves.ConstantPrepayments, ("ramp_months",)),
        "levy": (loan_curves.LevyPrepayments, ("deviation",)),
        "normal": (loan_curves.NormalPrepayments, ("deviation", "ramp_months")),
    }
    model: Literal["constant", "levy", "normal"]
    ramp_months: float | None = None


class RatingsSection(Section):
    """The user's table: each rating's greatest loss, as a decimal, at each of `years`."""

    years: list[float]
    losses: dict[str, list[float]]
    by: Literal["dirr", "expected_loss"] = "dirr"

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        checked_loss_table(self.years, self.losses)
        return self


class Config(JobConfig):
    pool: PoolSection
    notes: list[NoteSection] = pydantic.Field(min_length=1)
    waterfall: WaterfallSection = WaterfallSection()
    convention: ConventionSection = ConventionSection()
    defaults: DefaultsSection
    prepayments: PrepaymentsSection
    discount: DiscountSection | None = None
    ratings: RatingsSection | None = None
    simulation: SimulationSection = SimulationSection()

    @pydantic.model_validator(mode="after")
    def _distinct_names(self) -> Self:
        if len({note.name for note in self.notes}) < len(self.notes):
            raise ValueError("give each note a different name")
        return self


def _shown(key: PRNGKeyArray, size: int, deal: ABS, *inputs: Any) -> Float[Array, "paths series dates"]:
    """The loans that have defaulted, those that have prepaid, and what is left of each note, in percent."""
    model, fitted, _ = inputs
    drawn = drawn_curves(key, size, model, fitted, deal.months, deal.loans)
    curves = [jnp.broadcast_to(one.curve, (deal.months, size)).T for one in drawn]
    balances, months = deal.waterfall(*curves).note_balance, spaced(deal.months, _MOST_DATES)
    left = balances[:, months].swapaxes(1, 2) / deal.notes[None, :, None]
    return 100 * jnp.concatenate([*(curve[:, None, months] for curve in curves), left], axis=1)


def _answer(row: dict[str, Any]) -> str:
    rating = f", which rates it {row['rating']}" if "rating" in row else ""
    return (
        f"Note {row['note']} has a DIRR of {row['dirr_bp']:,.2f} bp, an expected loss of "
        f"{row['expected_loss_bp']:,.2f} bp and an average life of {row['wal_years']:.2f} years{rating}."
    )


def run(config: Config, context: Context) -> Results:
    deal = ABS(
        [note.balance for note in config.notes],
        [note.coupon for note in config.notes],
        convention=ABSConvention(**config.convention.model_dump()),
        **config.pool.model_dump(),
        **config.waterfall.model_dump(),
    )
    model = LoanModel(config.defaults.curve(), config.prepayments.curve())
    discount = None if config.discount is None else config.discount.curve(context)
    result = config.simulation.run(context, "Scenarios", deal, model, discount)

    estimates = {
        "dirr_bp": result.dirr,
        "wal_years": result.average_life,
        "expected_loss_bp": result.expected_loss,
        "loss_probability_pct": result.loss_probability,
    } | ({} if discount is None else {"present_value": result.present_value})
    rows: list[dict[str, Any]] = [
        {"note": note.name}
        | cells(**{name: Estimate(e.value[k], e.standard_error[k]) for name, e in estimates.items()})
        for k, note in enumerate(config.notes)
    ]
    if config.ratings is not None:
        ratings = result.ratings(config.ratings.years, config.ratings.losses, by=config.ratings.by)
        rows = [row | {"rating": rating} for row, rating in zip(rows, ratings, strict=True)]
    fitted = [
        {"curve": label, "model": section.model, "parameter": name, "value": float(value)}
        for label, section in (("defaults", config.defaults), ("prepayments", config.prepayments))
        for name, value in section.curve().parameters(deal).items()
    ]

    years = (1 + spaced(deal.months, _MOST_DATES)) / 12
    fan = simulated_fan(config.simulation, context, _shown, deal, model, discount)
    left = {note.name: mean for note, mean in zip(config.notes, fan.mean[2:], strict=True)}
    tables = {"notes": rounded(rows, "Notes"), "parameters": Table.from_rows(fitted, title="Fitted parameters")}
    return Results(
        tables,
        {
            "Default curves": fan.series(0).figure(years, "loans defaulted, %"),
            "Prepayment curves": fan.series(1).figure(years, "loans prepaid, %"),
            "Mean balance of each note": plot_lines(years, left, "years", "balance left, %", marker=""),
        },
        [
            "DIRR is the coupon less 12 times the monthly rate of return, averaged over scenarios. The average life "
            "counts unpaid principal at maturity. The expected loss is discounted at the note's own coupon.",
            "A standard error belongs to the column before it. Model parameters are monthly.",
        ],
        answer=list(map(_answer, rows[:1] + rows[1:][-1:])),
        headings=error_headings(tables),
    )
