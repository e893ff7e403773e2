"""The cash-in probability and rating of a CPDO, by spread model and excess return."""

from typing import Any, Literal

import numpy as np
import pydantic

from ..._deals.strategies.cpdo import CPDO
from ..._io.plots import plot_lines
from ..._io.results import Results
from ..context import Context
from ..sections import Share
from ._fans import simulated_fan
from ._spreads import StrategyConfig, StrategySection, cells, error_headings, rounded
from ._strategy_paths import shown_values, value_figure

_HEADINGS = {
    "cash_in_pct": "Cashes in",
    "cash_out_pct": "Cashes out",
    "cash_in_years": "Time to cash-in",
    "cash_out_years": "Time to cash-out",
    "loss_bp": "Expected loss",
    "gap_bp": "Gap value",
}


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
    events, losses, curves, figures, answer = [], [], {}, {}, []
    for label, model in config.spread_models().items():
        for excess, deal in deals.items():
            name = f"{label}, {excess:g} bp"
            result = config.simulation.run(context, name, deal, model, discount)
            case = {"model": label, "excess_return_bp": excess}
            chances = cells(cash_in_pct=result.cash_in_probability, cash_out_pct=result.cash_out_probability)
            events.append(case | chances | {"rating": result.rating(terms.targets) if rated else None})
            times = cells(cash_in_years=result.cash_in_time, cash_out_years=result.cash_out_time)
            losses.append(case | times | cells(loss_bp=result.expected_loss, gap_bp=result.gap_value))
            curves[name] = 100 * np.asarray(result.cashed_in.value)
        fan = simulated_fan(config.simulation, context, shown_values, deal, model, discount)
        figures[f"Value paths: {name}"] = value_figure(fan, result.history, "value per unit notional", "target")
        last = events[-1]
        answer.append(
            f"Under {label}, the note that pays {excess:g} bp cashes in "
            f"with a probability of {last['cash_in_pct']:.1f}%"
            + f" ({last['rating']})" * rated
            + f" and out with {last['cash_out_pct']:.1f}%. Its expected loss is {losses[-1]['loss_bp']:,.0f} bp."
        )
    figures["Time to cash-in"] = plot_lines(result.horizons, curves, "years", "probability of a cash-in, %", marker="")
    tables = {
        "cpdo": rounded(events, "Cash-in and cash-out"),
        "losses": rounded(losses, "Mean times and present values"),
    }
    return Results(
        tables,
        figures,
        [
            terms.description,
            "A mean time is over the paths with that event. The loss is the present value of what is promised and not "
            "paid; the gap is that of the overshoot below the cash-out level. A path is drawn flat after its event.",
            "The rating is the best one whose least cash-in probability is met: from cpdo.targets, or else from "
            "Table 9.6 of Schoutens and Cariboni. It is no agency's opinion.",
        ],
        answer=answer,
        headings=_HEADINGS | error_headings(tables),
    )
