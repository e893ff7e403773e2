"""The cash-in probability and rating of a CPDO, by spread model and excess return."""

from typing import Any, Literal

import pydantic

from ..._deals.strategies.cpdo import CPDO
from ..._io.plots import plot_lines, plot_paths
from ..._io.results import Results
from ..context import Context
from ..sections import Share
from ._spreads import StrategyConfig, StrategySection, cells, rounded


class DealSection(StrategySection):
    excess_returns_bp: list[pydantic.PositiveFloat] = pydantic.Field(min_length=1)
    frequency: pydantic.PositiveInt = 252
    loading: float = 1.05
    max_leverage: float = 15.0
    cash_out: Share = 0.15
    income_fraction: float = 0.75
    income_horizon: Literal["index", "note"] = "index"
    coupon_frequency: pydantic.PositiveInt = 4
    fee_bp: float = pydantic.Field(0.0, ge=0)
    targets: dict[str, Share] | None = pydantic.Field(None, min_length=1)


class Config(StrategyConfig):
    cpdo: DealSection


def run(config: Config, context: Context) -> Results:
    terms, discount = config.cpdo, config.discount.curve(context)
    rules = (
        "frequency",
        "loading",
        "max_leverage",
        "cash_out",
        "income_fraction",
        "income_horizon",
        "coupon_frequency",
    )
    settings: dict[str, Any] = {name: getattr(terms, name) for name in rules} | terms.marking
    settings["fee"] = terms.fee_bp / 1e4
    deals = {bp: CPDO(terms.maturity, bp / 1e4, config.indices.weights, **settings) for bp in terms.excess_returns_bp}
    if not (rated := terms.targets is not None or terms.maturity == 10):
        context.note("No rating is given: the built-in targets are for 10 years. Give your own in cpdo.targets")
    events, losses, curves, figures = [], [], {}, {}
    for label, model in config.spread_models().items():
        for excess, deal in deals.items():
            name = f"{label}, {excess:g} bp"
            result = config.simulation.run(context, name, deal, model, discount)
            case = {"model": label, "excess_return_bp": excess}
            chances = cells(cash_in_pct=result.cash_in_probability, cash_out_pct=result.cash_out_probability)
            events.append(case | chances | {"rating": result.rating(terms.targets) if rated else None})
            times = cells(cash_in_years=result.cash_in_time, cash_out_years=result.cash_out_time)
            losses.append(case | times | cells(loss_bp=result.expected_loss, gap_bp=result.gap_value))
            curves[name] = result.cashed_in.value
        figure = plot_paths(result.history.times, result.history.value, unit="value per unit notional")
        figure.axes[0].plot(result.history.times, result.history.level, "k--", linewidth=1, label="target")
        figure.axes[0].legend(frameon=False, fontsize="small")
        figures[f"Value paths: {name}"] = figure
    figures["Time to cash-in"] = plot_lines(result.horizons, curves, "years", "probability of a cash-in", marker="")
    return Results(
        {"cpdo": rounded(events, "Cash-in and cash-out"), "losses": rounded(losses, "Mean times and present values")},
        figures,
        [
            terms.description,
            "A mean time is over the paths with that event. The loss is the present value of what is promised and not "
            "paid; the gap is that of the overshoot below the cash-out level. A path is drawn flat after its event.",
            "The rating is the best one whose least cash-in probability is met: from cpdo.targets, or else from "
            "Table 9.6 of Schoutens and Cariboni. It is no agency's opinion.",
        ],
    )
