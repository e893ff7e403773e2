"""Kth-to-default spreads on a few names, under several factor laws and correlations."""

import numpy as np
import pydantic

from ..._core.table import Table
from ..._instruments.portfolio.basket import KthToDefault
from ..._instruments.verbs import par_spread
from ..._io.plots import plot_curves, plot_lines
from ..._io.results import Results
from ..._models.copulas.one_factor import OneFactor
from ..._models.pools.pool import Pool
from ..config import JobConfig, Section
from ..context import Context
from ..sections import ContractSection, DiscountSection, LawSection, QuotesSection, Share, Years


class BasketSection(Section):
    tenor: Years = 5.0
    k: list[pydantic.PositiveInt] = pydantic.Field([1], min_length=1)
    rhos: list[Share] = pydantic.Field(min_length=1)


class Config(JobConfig):
    quotes: QuotesSection
    discount: DiscountSection
    contract: ContractSection = ContractSection()
    basket: BasketSection
    laws: list[LawSection] = pydantic.Field([LawSection()], min_length=1)


def _answer(terms: BasketSection, law: str, spreads: np.ndarray) -> str:
    ends = dict.fromkeys([int(np.argmin(terms.rhos)), int(np.argmax(terms.rhos))])
    figures = " and ".join(f"{spreads[k, 0]:,.1f} bp at a correlation of {100 * terms.rhos[k]:g}%" for k in ends)
    return f"Under the {law} law, the {terms.tenor:g}-year basket with k = {terms.k[0]} pays {figures}."


def run(config: Config, context: Context) -> Results:
    market, terms = config.quotes.market(context, config.contract, config.discount), config.basket
    quotes, pool = market.quotes, Pool(market.curves(), recovery=market.recovery)
    basket = KthToDefault(terms.k, config.contract.schedule(terms.tenor), convention=config.contract.convention)
    spreads = {
        law.label: 1e4
        * np.array([par_spread(basket, OneFactor(pool, law.law(), rho), market.discount) for rho in terms.rhos])
        for law in config.laws
    }
    rows = [
        {"law": law, "rho": rho, "k": k, "spread_bp": spread}
        for law, table in spreads.items()
        for rho, row in zip(terms.rhos, table, strict=True)
        for k, spread in zip(terms.k, row, strict=True)
    ]
    figures = {
        f"Spread of the basket with k = {k}": plot_lines(
            terms.rhos, {law: table[:, column] for law, table in spreads.items()}, "correlation", "par spread, bp"
        )
        for column, k in enumerate(terms.k[:4])
    }
    fitted = par_spread(market.cds, pool.curves, market.discount)
    figures["Curves against quotes"] = plot_curves(quotes.tenors, market.par_quotes(fitted), fitted, names=quotes.names)
    return Results(
        {"basket": Table.from_rows(rows, title="Kth-to-default par spreads", formats={"spread_bp": ".3f"})},
        figures,
        [
            config.contract.description,
            "The kth default pays that name's loss. Spreads are per unit of one name's notional.",
        ],
        answer=[_answer(terms, *next(iter(spreads.items())))],
        date=config.contract.trade_date or quotes.date,
        headings={"rho": "Correlation", "k": "Default number, k", "spread_bp": "Par spread"},
    )
