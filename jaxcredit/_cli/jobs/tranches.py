"""The main job: from CDS quotes to calibrated, repriced and hedged index tranches."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
import pydantic

from ..._calibration.curves.quotes import convert_quote
from ..._calibration.marking import QuotedTranches
from ..._core.errors import InputError
from ..._core.table import Table
from ..._core.threads import Workers
from ..._instruments.portfolio.tranche import Tranche
from ..._instruments.swaps.index import CDSIndex
from ..._instruments.verbs import par_spread
from ..._io.plots import plot_base_correlation, plot_curves, plot_deltas, plot_lines, plot_loss_distribution
from ..._io.results import Results
from ..._market.hazard import HazardCurve
from ..._market.swap_dates import INDEX_ROLL, Roll
from ..._models.copulas.base_correlation import BaseCorrelation, Extrapolation
from ..._models.copulas.factor_law import AbstractFactorLaw
from ..._models.copulas.levy_laws import CMYFactor, GammaFactor, IGFactor
from ..._models.copulas.one_factor import OneFactor
from ..._models.pools.pool import Pool, members_of
from ..._numerics.special.interpolation import Interpolation
from ..._risk.capital_structure import CapitalStructure, ParQuotes
from ..._risk.pool_loss import PoolLoss, pool_loss
from ..._risk.tranche_risk import TrancheRisk
from ..config import JobConfig, Section
from ..context import Context, warnings_about
from ..sections import ContractSection, DiscountSection, LawSection, QuotedNames, QuotesSection, Share, TranchesSection
from ._implied_law import implied_report
from ._tranche_tables import Rows, TrancheRows

_CONVENTIONS = [
    "Values are the protection buyer's, per unit of tranche notional. Upfronts are clean.",
    "A quote is an upfront where the coupon is not zero, else a par spread; the error is model less market.",
    "A tranche that detaches past the pool's largest loss has no base correlation, and is priced on the others'.",
    "The index hedge is the index notional that offsets a parallel move of every quote, with base correlations and the "
    "survival exponent held. The equity hedge is the notional of this tranche that offsets a unit of the first.",
    "Deltas are basis points of tranche notional for 1 bp of par spread or zero rate, or 0.01 of correlation or "
    "recovery. Each holds the other inputs; recovery and rate deltas hold the par spreads and strip the curves again.",
]


class IndexSection(Section):
    """The index quote that the pool is scaled to; by default the one in the tranche file, if any."""

    spread_bp: float | None = pydantic.Field(default=None, gt=0)
    price_pct: float | None = pydantic.Field(default=None, gt=0)
    coupon_bp: float = pydantic.Field(default=100, ge=0)
    roll: Roll = INDEX_ROLL
    recovery: Share | None = None


class AnalysisSection(Section):
    interpolation: Interpolation = "linear"
    extrapolation: Extrapolation = "flat"
    deltas: Literal["none", "first", "all"] = "first"
    compound: bool = False
    global_fit: bool = False
    implied: bool = False
    tranchelets: list[tuple[Share, Share]] = []
    recovery_range: list[Share] | None = None


class Config(JobConfig):
    quotes: QuotesSection
    discount: DiscountSection
    contract: ContractSection = ContractSection()
    index: IndexSection = IndexSection()
    tranches: TranchesSection
    analysis: AnalysisSection = AnalysisSection()
    laws: list[LawSection] = pydantic.Field([LawSection()], min_length=1)


def _structure(config: Config, names: QuotedNames, curves: HazardCurve, context: Context) -> CapitalStructure:
    quotes, terms, contract = config.tranches.read(context, config.contract.trade_date), config.index, config.contract
    schedule, discount = contract.schedule(config.tranches.tenor, terms.roll), names.discount
    coupon = (
        terms.coupon_bp / 1e4 if "coupon_bp" in terms.model_fields_set else quotes.index_coupon or terms.coupon_bp / 1e4
    )
    recovery = np.mean(names.recovery) if terms.recovery is None else terms.recovery
    index = CDSIndex(schedule, coupon=coupon, recovery=recovery, convention=contract.convention)
    spread, price = terms.spread_bp and terms.spread_bp / 1e4, terms.price_pct and terms.price_pct / 100
    if not (spread or price):
        spread, price = (None, quotes.index_price) if quotes.index_price else (quotes.index_spread, None)
        if price and quotes.index_coupon is None and "coupon_bp" not in terms.model_fields_set:
            raise InputError("the index is quoted by its price, which needs index.coupon_bp")
    upfront = None
    if spread or price:
        upfront = convert_quote(index, discount, spread=spread, price=price).clean_upfront
    else:
        context.note("there is no index quote, so the curves are not scaled")
    spreads = names.quotes.spreads if names.all_par else names.par_quotes(par_spread(names.cds, curves, discount))
    tranches = Tranche(quotes.attach, quotes.detach, schedule, coupon=quotes.coupon, convention=contract.convention)
    return CapitalStructure(
        ParQuotes(names.cds, spreads, names.quoted, names.negative),
        Pool(curves, recovery=names.recovery, recovery_range=config.analysis.recovery_range),
        discount,
        index,
        upfront,
        QuotedTranches(tranches, quotes.quotes),
    )


def _sharing_programs(laws: list[AbstractFactorLaw]) -> list[AbstractFactorLaw]:
    """Gamma and IG are CMY laws, with Y at 0 and 1/2. Beside a CMY law they take that form, to compile once."""

    def as_cmy(law: AbstractFactorLaw) -> AbstractFactorLaw:
        if isinstance(law, IGFactor) and law.a >= 0.03:
            return CMYFactor(float(law.a) / math.sqrt(2 * math.pi), 0.5)
        return CMYFactor(law.a, 1e-9) if isinstance(law, GammaFactor) else law

    return list(map(as_cmy, laws)) if any(isinstance(law, CMYFactor) for law in laws) else laws


def _law_rows(rows: TrancheRows, law: LawSection, analysis: AnalysisSection, curve: BaseCorrelation) -> dict[str, Rows]:
    """The rows that one law adds to each table."""
    tables = {"tranches": rows.repriced(curve)}
    if analysis.compound:
        tables["compound_correlation"] = rows.compound(curve.law)
    if analysis.global_fit:
        tables["global_fit"] = rows.global_fit(law.law(), float(np.mean(curve.rhos)))
    if analysis.tranchelets:
        tables["tranchelets"] = rows.tranchelets(analysis.tranchelets, curve)
    return tables


def _loss(structure: CapitalStructure, curve: BaseCorrelation) -> PoolLoss:
    """The loss at maturity, at the curve's first correlation."""
    model = OneFactor(curve.pool, curve.law, np.asarray(curve.rhos)[0])
    return pool_loss(model, structure.index.maturity, steps=None if members_of(curve.pool).alike else 125)


def _summary(structure: CapitalStructure) -> Table:
    spreads = structure.names.spreads
    columns = {
        "names": [len(spreads)],
        "maturity_years": [float(structure.index.maturity)],
        "survival_exponent": [structure.exponent],
        "worst_curve_error_bp": [1e4 * np.nanmax(np.abs(np.asarray(structure.parallel_move.spreads) - spreads))],
    }
    return Table(columns, title="Pool", formats=dict.fromkeys(columns, ".4f"))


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


class _Computed(NamedTuple):
    """Each by the label of its law, but for the loss distribution, which is the first law's."""

    curves: dict[str, BaseCorrelation]
    rows: dict[str, dict[str, Rows]]
    risks: dict[str, TrancheRisk]
    loss: PoolLoss


def _computed(rows: TrancheRows, laws: dict[str, LawSection], analysis: AnalysisSection) -> _Computed:
    """Compiling and pricing both release the interpreter, so the laws overlap."""
    structure, options = rows.structure, analysis.model_dump(include={"interpolation", "extrapolation"})
    forms = dict(zip(laws, _sharing_programs([law.law() for law in laws.values()]), strict=True))
    hedged = list(laws)[: {"none": 0, "first": 1, "all": None}[analysis.deltas]]

    def curve_of(name: str) -> BaseCorrelation:
        with warnings_about(name):
            return structure.base_correlation(forms[name], **options)

    def risk_of(name: str) -> TrancheRisk:
        with warnings_about(name):
            return structure.risk(curves[name].result())

    def rows_of(name: str) -> dict[str, Rows]:
        with warnings_about(name):
            return _law_rows(rows, laws[name], analysis, curves[name].result())

    with Workers(3 * len(laws) + 2) as workers:
        try:
            curves = {name: workers.submit(curve_of, name) for name in laws}
            workers.submit(lambda: structure.parallel_move)
            loss = workers.submit(lambda: _loss(structure, next(iter(curves.values())).result()))
            risks = {name: workers.submit(risk_of, name) for name in hedged}
            tables = list(workers.map(rows_of, laws))
            return _Computed(
                {name: curve.result() for name, curve in curves.items()},
                dict(zip(laws, tables, strict=True)),
                {name: risk.result() for name, risk in risks.items()},
                loss.result(),
            )
        finally:
            workers.shutdown(cancel_futures=True)


def run(config: Config, context: Context) -> Results:
    names = config.quotes.market(context, config.contract, config.discount)
    curves, quotes = names.curves(), names.quotes
    structure = _structure(config, names, curves, context)
    rows, laws = TrancheRows(structure), {law.label: law for law in config.laws}
    found = _computed(rows, laws, config.analysis)
    for law, risk in found.risks.items():
        found.rows[law] |= {"risk": rows.totals(risk), "deltas": rows.deltas(risk, quotes)}
    tables, fitted = {"pool": _summary(structure)}, structure.parallel_move.spreads
    for name in _TITLES:
        if listed := [{"law": law, **row} for law in laws for row in found.rows[law].get(name, [])]:
            tables[name] = _table(name, listed)
    implied = implied_report(rows, found.curves) if config.analysis.implied else None
    tables |= implied.tables if implied else {}
    tables["curves"] = names.curve_table(curves, fitted)

    first = next(iter(laws))
    ratios = {law: [row["index_hedge"] for row in found.rows[law]["tranches"]] for law in laws}
    figures = {
        "Base correlation": plot_base_correlation(found.curves),
        "Index notional that hedges each tranche": plot_lines(
            rows.labels, ratios, "tranche", "index notional per unit"
        ),
        "Curves against quotes": plot_curves(quotes.tenors, structure.names.spreads, fitted, names=quotes.names),
        f"Loss at maturity, {first} at the first tranche's correlation": plot_loss_distribution(found.loss),
    }
    for law, risk in found.risks.items():
        deltas, unit = np.asarray(risk.spread_delta)[0], "bp of tranche notional for 1 bp"
        figure = plot_deltas(deltas, quotes.tenors, names=quotes.names, unit=unit)
        figures[f"Largest deltas of the {rows.labels[0]} tranche, {law}"] = figure
    rhos = np.asarray(found.curves[first].rhos)
    answer = (
        f"{len(quotes.names)} names, with hazards scaled by {structure.exponent:.3f}. Under the {first} law, base "
        f"correlation runs from {rhos[0]:.1%} for {rows.labels[0]} to {rhos[-1]:.1%} for {rows.labels[rhos.size - 1]}."
    )
    hedge = found.rows[first]["tranches"][0]["index_hedge"]
    answer += f" A unit of the {rows.labels[0]} tranche is hedged by {hedge:.2f} of the index."
    conventions = [config.contract.description, *_CONVENTIONS]
    figures |= implied.figures if implied else {}
    answers = [answer, implied.answer] if implied else [answer]
    return Results(
        tables,
        figures,
        conventions,
        detail=("implied_law", "deltas", "curves"),
        answer=answers,
        date=config.contract.trade_date or quotes.date,
        headings={"rho": "Correlation"} | {law: law for law in laws},
    )
