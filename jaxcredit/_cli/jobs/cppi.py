"""The value and gap risk of a credit CPPI, by spread model and rebalancing frequency."""

import numpy as np
import pydantic

from ..._deals.strategies.cppi import CPPI
from ..._io.plots import plot_lines, plot_paths
from ..._io.results import Results
from ..context import Context
from ._spreads import StrategyConfig, StrategySection, cells, rounded


class DealSection(StrategySection):
    multiplier: float = pydantic.Field(ge=0)
    frequencies: list[pydantic.PositiveInt] = pydantic.Field([252], min_length=1)
    guarantee: float = pydantic.Field(1.0, ge=0)
    max_leverage: pydantic.PositiveFloat | None = None


class Config(StrategyConfig):
    cppi: DealSection


def run(config: Config, context: Context) -> Results:
    terms, discount = config.cppi, config.discount.curve(context)
    limits = {"guarantee": terms.guarantee, "max_leverage": terms.max_leverage, **terms.marking}
    deals = {
        frequency: CPPI(terms.maturity, terms.multiplier, config.indices.weights, frequency=frequency, **limits)
        for frequency in sorted(terms.frequencies)
    }
    values, gaps, distribution, curves, figures = [], [], [], {}, {}
    for label, model in config.spread_models().items():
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
        history, curves[label] = result.history, result.distribution.value
        figure = plot_paths(history.times, history.value, unit="value per unit invested")
        figure.axes[0].plot(history.times, history.level, "k--", linewidth=1, label="bond floor")
        figure.axes[0].legend(frameon=False, fontsize="small")
        figures[f"Value paths: {label}, rebalanced {frequency} times a year"] = figure
    figures["Distribution of the final value"] = plot_lines(
        result.levels, curves, "value", "probability below", marker=""
    )
    return Results(
        {
            "value": rounded(values, "Value at maturity"),
            "gap": rounded(gaps, "Gap risk"),
            "distribution": rounded(distribution, "Probability of a final value at or below each level"),
        },
        figures,
        [
            terms.description,
            "The gap is the guarantee less the final value, when that is positive. Its size is the mean at maturity "
            "when there is one, its value is today's, and its premium is that value as a continuous rate a year.",
        ],
        detail=("distribution",),
    )
