"""Survival curves for each name of a file of quotes."""

from typing import Literal

import numpy as np

from ..._core.table import Table
from ..._instruments.verbs import par_spread
from ..._market.dates import tenor_label
from ..config import JobConfig
from ..context import Context
from ..plots import plot_curves
from ..results import Results
from ..sections import ContractSection, DiscountSection, QuotesSection


class Config(JobConfig):
    quotes: QuotesSection
    discount: DiscountSection
    contract: ContractSection = ContractSection()
    models: list[Literal["bootstrap"]] = ["bootstrap"]


def run(config: Config, context: Context) -> Results:
    market = config.quotes.market(context, config.contract, config.discount)
    quotes, curves = market.quotes, market.curves()
    fitted = np.asarray(par_spread(market.cds, curves, market.discount))
    columns = {
        "name": np.repeat(quotes.names, quotes.tenors.size),
        "tenor": [tenor_label(years) for years in quotes.tenors] * len(quotes.names),
        "quote_bp": 1e4 * quotes.spreads.ravel(),
        "model_bp": 1e4 * fitted.ravel(),
        "hazard": np.ravel(curves.hazards),
        "survival": np.ravel(curves.survival(market.cds.maturity)),
    }
    formats = {"quote_bp": ".2f", "model_bp": ".2f", "hazard": ".6f", "survival": ".6f"}
    return Results(
        {"curves": Table(columns, title="Curves", formats=formats)},
        {"Curves against quotes": plot_curves(quotes.tenors, quotes.spreads, fitted, names=quotes.names)},
        [config.contract.description],
    )
