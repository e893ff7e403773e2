"""The main job: from CDS quotes to calibrated, repriced and hedged index tranches."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

import numpy as np
import pydantic

from ..._calibration.curves.index import IndexMatch, match_index
from ..._core.table import Table
from ..._instruments.portfolio.tranche import tranche_label
from ..._instruments.swaps.index import CDSIndex
from ..._io.plots import plot_base_correlation, plot_curves, plot_deltas, plot_lines, plot_loss_distribution
from ..._io.results import Results
from ..._market.dates import tenor_label
from ..._models.copulas.base_correlation import Extrapolation
from ..._models.pools.pool import Pool
from ..._numerics.special.interpolation import Interpolation
from ..._risk.tranche_risk import TrancheRisk
from ..config import JobConfig, Section
from ..context import Context
from ..sections import ContractSection, DiscountSection, LawSection, QuotesSection, Share, TranchesSection
from ._structure import Structure, sharing_programs

_CONVENTIONS = [
    "Values are the protection buyer's, per unit of tranche notional. Upfronts are clean.",
    "A quote is an upfront where the coupon is not zero, else a par spread; error_bp is model less market.",
    "A tranche that detaches past the pool's largest loss has no base correlation, and is priced on the others'.",
    "index_hedge is the index notional that offsets a parallel move of every quote, with base correlations and the "
    "survival exponent held. equity_hedge is the notional of this tranche that offsets a unit of the first.",
    "Deltas are basis points of tranche notional for 1 bp of spread or rate, or 0.01 of correlation or recovery. "
    "Each holds the other inputs; recovery and rate deltas hold the CDS quotes and strip the curves again.",
]


class IndexSection(Section):
    """The index quote that the pool is scaled to; by default the one in the tranche file, if any."""

    spread_bp: float | None = pydantic.Field(default=None, gt=0)
    price_pct: float | None = pydantic.Field(default=None, gt=0)
    coupon_bp: float = pydantic.Field(default=100, ge=0)


class AnalysisSection(Section):
    interpolation: Interpolation = "linear"
    extrapolation: Extrapolation = "flat"
    deltas: Literal["none", "first", "all"] = "first"
    compound: bool = False
    global_fit: bool = False
    tranchelets: list[tuple[Share, Share]] = []


class Config(JobConfig):
    quotes: QuotesSection
    discount: DiscountSection
    contract: ContractSection = ContractSection()
    index: IndexSection = IndexSection()
    tranches: TranchesSection
    analysis: AnalysisSection = AnalysisSection()
    laws: list[LawSection] = pydantic.Field([LawSection()], min_length=1)


def _structure(config: Config, context: Context) -> Structure:
    market = config.quotes.market(context, config.contract, config.discount)
    quotes, terms = config.tranches.read(context), config.index
    schedule = config.contract.schedule(config.tranches.tenor, "semiannual")
    index = CDSIndex(
        schedule, coupon=terms.coupon_bp / 1e4, recovery=np.mean(market.recovery), convention=config.contract.convention
    )
    pool = Pool(market.curves(), recovery=market.recovery)
    price = terms.price_pct and terms.price_pct / 100
    spread = terms.spread_bp / 1e4 if terms.spread_bp else None if price else quotes.index_spread
    if spread or price:
        match = match_index(index, pool, market.discount, spread=spread, price=price)
    else:
        match = IndexMatch(pool, np.ones(()))  # type: ignore[arg-type]
        context.note("there is no index quote, so the curves are not scaled")
    return Structure(market, quotes, index, match)


def _risk_rows(structure: Structure, law: str, risk: TrancheRisk) -> dict[str, list[dict[str, Any]]]:
    quotes, deltas, hedges = structure.market.quotes, np.asarray(risk.spread_delta), np.asarray(risk.name_hedge)
    totals = {
        "spread_delta_bp": deltas.sum(axis=(1, 2)),
        "index_delta_bp": np.asarray(risk.index_delta),
        "correlation_delta_bp": 100 * np.asarray(risk.correlation_delta).sum(axis=1),
        "recovery_delta_bp": 100 * np.asarray(risk.recovery_delta),
        "rate_delta_bp": np.asarray(risk.rate_delta),
    }
    tenors = [f"{tenor_label(years)}_delta_bp" for years in quotes.tenors]
    return {
        "risk": [
            {"law": law, "tranche": tranche, **{key: values[k] for key, values in totals.items()}}
            for k, tranche in enumerate(structure.labels)
        ],
        "deltas": [
            {
                "law": law,
                "tranche": tranche,
                "name": name,
                **dict(zip(tenors, deltas[k, i], strict=True)),
                "name_hedge": hedges[k, i],
            }
            for k, tranche in enumerate(structure.labels)
            for i, name in enumerate(quotes.names)
        ],
    }


def _law_rows(
    structure: Structure, law: LawSection, analysis: AnalysisSection, curve: Any
) -> dict[str, list[dict[str, Any]]]:
    """The rows that one law adds to each table."""
    rows = {"tranches": structure.repriced(curve)}
    if analysis.compound:
        rows["compound_correlation"] = structure.compound(curve.law)
    if analysis.global_fit:
        rows["global_fit"] = structure.global_fit(law.law(), float(np.mean(curve.rhos)))
    if analysis.tranchelets:
        spreads = structure.spreads(analysis.tranchelets, curve)
        rows["tranchelets"] = [
            {"tranche": tranche_label(*strikes), "spread_bp": 1e4 * spread}
            for strikes, spread in zip(analysis.tranchelets, spreads, strict=True)
        ]
    return {name: [{"law": law.label, **row} for row in table] for name, table in rows.items()}


_TITLES = {
    "tranches": "Base correlation, repricing and hedge ratios",
    "risk": "Sensitivities",
    "compound_correlation": "Compound correlation",
    "global_fit": "One correlation and shape for all tranches",
    "tranchelets": "Other tranches on the base correlation curves",
    "deltas": "Deltas to each quote, and single-name hedges",
}


def _table(name: str, rows: list[dict[str, Any]]) -> Table:
    formats = {key: ".3f" if key.endswith("_bp") else ".4f" for row in rows[:20] for key in row}
    return Table.from_rows(
        rows,
        title=_TITLES[name],
        formats=formats | {"coupon_bp": ".0f"} | (dict.fromkeys(formats, ".5f") if name == "deltas" else {}),
    )


def run(config: Config, context: Context) -> Results:
    structure, analysis = _structure(config, context), config.analysis
    market, laws = structure.market, {law.label: law for law in config.laws}
    options: dict[str, Any] = {"interpolation": analysis.interpolation, "extrapolation": analysis.extrapolation}
    first = next(iter(laws))
    # Compiling and pricing both release the interpreter, so the laws overlap.
    with ThreadPoolExecutor(3 * len(laws) + 2) as threads:
        try:
            forms = zip(laws, sharing_programs([law.law() for law in laws.values()]), strict=True)
            curves = {name: threads.submit(structure.base_correlation, law, **options) for name, law in forms}
            stripped = threads.submit(lambda: structure.stripped)
            loss = threads.submit(lambda: structure.loss(curves[first].result()))
            hedged = list(laws)[: {"none": 0, "first": 1, "all": None}[analysis.deltas]]
            risks = {name: threads.submit(lambda n: structure.risk(curves[n].result()), name) for name in hedged}
            parts = list(threads.map(lambda n: _law_rows(structure, laws[n], analysis, curves[n].result()), laws))
            parts += [_risk_rows(structure, name, risk.result()) for name, risk in risks.items()]
            (hazards, fitted, _), distribution = stripped.result(), loss.result()
        finally:
            threads.shutdown(cancel_futures=True)
    rows = {name: [row for part in parts for row in part.get(name, [])] for name in _TITLES}
    tables = {"pool": structure.summary(), **{name: _table(name, table) for name, table in rows.items() if table}}
    tables["curves"] = market.curve_table(hazards, fitted)

    skews = {name: curve.result() for name, curve in curves.items()}
    ratios = {name: [row["index_hedge"] for row in rows["tranches"] if row["law"] == name] for name in laws}
    figures = {
        "Base correlation": plot_base_correlation(skews),
        "Index notional that hedges each tranche": plot_lines(structure.labels, ratios, "tranche", "hedge ratio"),
        "Curves against quotes": plot_curves(
            market.quotes.tenors, market.quotes.spreads, fitted, names=market.quotes.names
        ),
        f"Loss at maturity, {first} at the first tranche's correlation": plot_loss_distribution(distribution),
    }
    for name, risk in risks.items():
        figures[f"Largest deltas of the {structure.labels[0]} tranche, {name}"] = plot_deltas(
            np.asarray(risk.result().spread_delta)[0],
            market.quotes.tenors,
            names=market.quotes.names,
            unit="bp of tranche notional for 1 bp",
        )
    return Results(tables, figures, [config.contract.description, *_CONVENTIONS], detail=("deltas", "curves"))
