"""The value and gap risk of a credit CPPI, by spread model and rebalancing frequency."""

from typing import Self

import numpy as np
import pydantic

from ..._core.table import Table
from ..._deals.strategies.cppi import CPPI
from ..._deals.strategies.strategy import IndexSpreads
from ..._io.plots import plot_lines
from ..._io.results import Results
from ..._market.discount import AbstractDiscount
from ..config import Section
from ..context import Context
from ._fans import simulated_fan
from ._spreads import StrategyConfig, StrategySection, cells, error_headings, rounded
from ._strategy_paths import shown_values, value_figure

_HEADINGS = {
    "frequency": "Resets a year",
    "deviation": "Standard deviation",
    "size_pct": "Mean size",
    "value_bp": "Present value",
    "gap_bp": "Gap value",
    "premium_bp": "Premium a year",
}


class DealSection(StrategySection):
    multiplier: float = pydantic.Field(ge=0)
    frequencies: list[pydantic.PositiveInt] = pydantic.Field([252], min_length=1)
    guarantee: float = pydantic.Field(1.0, ge=0)
    max_leverage: pydantic.PositiveFloat | None = None


class VariantSection(Section):
    """The deal with another multiplier or other weights."""

    label: str
    multiplier: float | None = pydantic.Field(None, ge=0)
    weights: list[float] | None = None


class Config(StrategyConfig):
    cppi: DealSection
    sweep: list[VariantSection] = []

    @pydantic.model_validator(mode="after")
    def _a_weight_an_index(self) -> Self:
        for variant in self.sweep:
            if variant.weights is not None and len(variant.weights) != len(self.indices.names):
                raise ValueError(
                    f"the sweep {variant.label!r} needs a weight for each of the {len(self.indices.names)} indices"
                )
        return self


def _deal(terms: DealSection, multiplier: float, weights: list[float], frequency: int) -> CPPI:
    limits = {"guarantee": terms.guarantee, "max_leverage": terms.max_leverage, **terms.marking}
    return CPPI(terms.maturity, multiplier, weights, frequency=frequency, **limits)


def _sweep(config: Config, context: Context, models: dict[str, IndexSpreads], discount: AbstractDiscount) -> Table:
    """Every variant is run on the same paths, so that their differences are sharper than their errors."""
    terms, rows = config.cppi, []
    frequency = max(terms.frequencies)
    for label, model in models.items():
        for variant in config.sweep:
            multiplier = terms.multiplier if variant.multiplier is None else variant.multiplier
            deal = _deal(terms, multiplier, variant.weights or config.indices.weights, frequency)
            result = config.simulation.run(context, f"{label}, {variant.label}", deal, model, discount)
            value = cells(mean=result.value, deviation=result.deviation)
            gap = cells(gap_bp=result.gap_value, premium_bp=result.gap_premium)
            rows.append({"model": label, "variant": variant.label, "multiplier": multiplier} | value | gap)
    return rounded(rows, f"Variants of the deal, rebalanced {frequency} times a year")


def run(config: Config, context: Context) -> Results:
    terms, discount = config.cppi, config.discount.curve(context)
    models = config.spread_models()
    deals = {
        frequency: _deal(terms, terms.multiplier, config.indices.weights, frequency)
        for frequency in sorted(terms.frequencies)
    }
    values, gaps, distribution, curves, figures, answer = [], [], [], {}, {}, []
    for label, model in models.items():
        for frequency, deal in deals.items():
            result = config.simulation.run(context, f"{label}, {frequency} a year", deal, model, discount)
            case = {"model": label, "frequency": frequency}
            values.append(case | cells(mean=result.value, deviation=result.deviation))
            sizes = cells(probability_pct=result.gap_frequency, size_pct=result.gap_size, value_bp=result.gap_value)
            gaps.append(case | sizes | cells(premium_bp=result.gap_premium))
            columns = (
                np.asarray(x).tolist()
                for x in (result.levels, result.distribution.value, result.distribution.standard_error)
            )
            distribution += [
                case | {"level": x, "probability": p, "probability_error": e} for x, p, e in zip(*columns, strict=True)
            ]
        curves[label] = 100 * np.asarray(result.distribution.value)
        fan = simulated_fan(config.simulation, context, shown_values, deal, model, discount)
        figure = value_figure(fan, result.history, "value per unit invested", "bond floor")
        figures[f"Value paths: {label}, rebalanced {frequency} times a year"] = figure
        answer.append(
            f"Under {label}, rebalanced {frequency} times a year, a unit invested ends at {values[-1]['mean']:.3f} on "
            f"average, and at {fan.band[0, -1]:.3f} or less in 5% of the paths. It misses its guarantee in "
            f"{gaps[-1]['probability_pct']:.2f}%, which costs {gaps[-1]['premium_bp']:.2f} bp a year."
        )
    figures["Distribution of the final value"] = plot_lines(
        result.levels, curves, "final value per unit invested", "probability at or below, %", marker=""
    )
    tables = {
        "value": rounded(values, "Value at maturity"),
        "gap": rounded(gaps, "Gap risk"),
        **({"sweep": _sweep(config, context, models, discount)} if config.sweep else {}),
        "distribution": rounded(distribution, "Probability of a final value at or below each level"),
    }
    return Results(
        tables,
        figures,
        [
            terms.description,
            "The gap is the guarantee less the final value, when that is positive. Its size is the mean at maturity "
            "when there is one, its value is today's, and its premium is that value as a continuous rate a year.",
        ],
        detail=("distribution",),
        answer=answer,
        headings=_HEADINGS | error_headings(tables),
    )
