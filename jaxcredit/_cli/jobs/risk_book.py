"""The nightly job: a file of trades and one of quotes in; risk, hedges, P&L and scenarios out."""

import datetime
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pydantic

from ..._book.explain import explain_pnl
from ..._book.hedging import Flat, hedge
from ..._book.market import Market, Portfolio
from ..._book.risk import MEASURES, BookRisk, Measure, book_risk, money_table
from ..._book.scenarios import run_scenarios
from ..._book.trades import Book
from ..._core.errors import InputError
from ..._core.table import Table
from ..._io.plots import axes, finished, label, plot_deltas
from ..._io.readers.quotes import Quotes, read_history
from ..._io.readers.trades import read_trades
from ..._io.results import Results
from ..config import JobConfig, Section, nearest
from ..context import Context
from ..sections import DiscountSection, FileSection, LawSection, QuotesSection, Share

_CONVENTIONS = [
    "Amounts are in the currency of the notionals. Values are dirty. Swaps are ISDA standard contracts.",
    "cs01 and ir01 are for 1 bp; recovery01, correlation01 and vega for 0.01. Each holds the other inputs.",
    "A gamma is the change in its delta when every spread rises by 1 bp.",
    "jump_to_default is the gain if a name defaults now; for a trade or the book, that of its largest name.",
    "theta is the gain by tomorrow with the quotes held, coupons included. A failed trade is in no total.",
]


class PortfolioSection(Section):
    """Without `names`, all the names of the quotes."""

    names: list[str] | None = None
    notionals: list[float] | None = None
    defaulted: dict[str, Share] = {}
    law: LawSection = LawSection()
    rho: Share | list[Share] | None = None
    strikes: list[Share] | None = None

    def portfolio(self, quotes: Quotes) -> Portfolio:
        names = self.names or list(dict.fromkeys([*quotes.names, *self.defaulted]))
        return Portfolio(
            names,
            notionals=self.notionals,
            defaulted=self.defaulted,
            law=self.law.law(),
            rho=self.rho,
            strikes=self.strikes,
        )


class TradesSection(FileSection):
    file: str

    def book(self, context: Context) -> Book:
        return read_trades(context.input(self.file), unit=self.unit, **self.options)


class HedgesSection(FileSection):
    """Without a file of instruments, a CDS at every quote."""

    flatten: list[Flat] = ["cs01"]


class PreviousSection(Section):
    """The earlier market of a P&L explanation. What it leaves out is as today."""

    today: datetime.date
    quotes: QuotesSection
    discount: DiscountSection | None = None
    portfolios: dict[str, PortfolioSection] = {}
    volatility: dict[str, float] = {}


class ShiftSection(Section):
    name: str
    names: list[str] | None = None
    spread_bp: float | list[float] = 0.0
    scale: float = 1.0
    rate_bp: float = 0.0
    recovery: float = 0.0
    rho: float = 0.0
    volatility: float = 0.0

    def applied(self, market: Market) -> Market:
        for name in set(self.names or ()) - set(market.names):
            raise InputError(f"scenario {self.name!r}: there is no name {name!r}; {nearest(name, market.names):.300}")
        chosen = np.isin(market.names, self.names or market.names)
        return market.shifted(
            spread=np.outer(chosen, self.spread_bp) / 1e4,
            scale=np.where(chosen, self.scale, 1.0)[:, None],
            rate=self.rate_bp / 1e4,
            recovery=chosen * self.recovery,
            rho=self.rho,
            volatility=self.volatility,
        )


class HistorySection(FileSection):
    """A file of dated quotes. Each date's move from the one before is applied to today's spreads."""

    file: str
    moves: Literal["relative", "absolute"] = "relative"


class ScenariosSection(Section):
    block: pydantic.PositiveInt = 16
    shifts: list[ShiftSection] = []
    history: HistorySection | None = None


class Config(JobConfig):
    today: datetime.date
    trades: TradesSection
    quotes: QuotesSection
    discount: DiscountSection
    portfolios: dict[str, PortfolioSection] = {}
    volatility: dict[str, float] = {}
    measures: list[Measure] = list(MEASURES[:4])
    hedges: HedgesSection | None = None
    previous: PreviousSection | None = None
    scenarios: ScenariosSection = ScenariosSection()


def _market(config: Config, day: Config | PreviousSection, context: Context) -> tuple[Market, Quotes]:
    quotes, recovery = day.quotes.read(context)
    return Market(
        day.today,
        quotes.names,
        quotes.tenors,
        quotes.spreads,
        (day.discount or config.discount).curve(context, day.today),
        recovery=recovery,
        portfolios={name: terms.portfolio(quotes) for name, terms in (config.portfolios | day.portfolios).items()},
        volatility=config.volatility | day.volatility,
        negative=day.quotes.negative,
    ), quotes


def _historical(terms: HistorySection, market: Market, today: Quotes, context: Context) -> dict[str, Market]:
    def aligned(quotes: Quotes) -> np.ndarray:
        rows, columns = ({key: k for k, key in enumerate(keys)} for keys in (quotes.names, quotes.tenors))
        cells: Any = np.ix_(
            [rows.get(name, -1) for name in today.names], [columns.get(years, -1) for years in today.tenors]
        )
        return np.pad(quotes.spreads, (0, 1), constant_values=np.nan)[cells]

    history, scenarios, gaps = read_history(context.input(terms.file), unit=terms.unit, **terms.options), {}, 0
    if len(history) < 2:
        raise InputError(f"{terms.file} needs at least two dates to give a move")
    for before, after in pairwise(history):
        old, new = aligned(before), aligned(after)
        known = (old > 0) & (new > 0)
        gaps += np.sum(~known & today.quoted)
        relative = terms.moves == "relative"
        move = np.where(known, new / np.where(known, old, 1.0) if relative else new - old, float(relative))
        scenarios[str(after.date)] = market.shifted(scale=move) if relative else market.shifted(spread=move)
    if gaps:
        context.note(f"{terms.file} lacks {gaps:,} of the moves of today's quotes; those quotes stay as they are")
    return scenarios


def _scenarios(terms: ScenariosSection, market: Market, quotes: Quotes, context: Context) -> dict[str, Market]:
    scenarios = {} if terms.history is None else _historical(terms.history, market, quotes, context)
    for shift in terms.shifts:
        if shift.name in scenarios:
            raise InputError(f"scenarios.shifts: the name {shift.name!r} is repeated")
        scenarios[shift.name] = shift.applied(market)
    return scenarios


def _hedge_tables(
    terms: HedgesSection, risk: BookRisk, market: Market, context: Context
) -> tuple[Table, dict[str, float]]:
    """The hedges, and the first-order risk that they leave."""
    given = None if terms.file is None else read_trades(context.input(terms.file), unit=terms.unit, **terms.options)
    hedges = hedge(risk, given, flatten=terms.flatten)
    added = book_risk(hedges, market, measures=["delta"]).total
    columns = {
        field: [getattr(trade, field) for trade in hedges]
        for field in ("id", "type", "reference", "maturity", "notional")
    }
    return money_table(columns, "Hedges: protection to buy"), {
        name: risk.total[name] + value for name, value in added.items()
    }


def _bars(names: list[str], values: Any, unit: str) -> Any:
    """The ten lowest and ten highest."""
    order = np.argsort(np.nan_to_num(values))
    shown = order if len(order) <= 20 else np.append(order[:10], order[-10:])
    ax = axes(None, unit, "")
    ax.barh(range(len(shown)), np.asarray(values)[shown])
    ax.set_yticks(range(len(shown)), [label(names[k]) for k in shown], fontsize="x-small")
    return finished(ax)


def run(config: Config, context: Context) -> Results:
    book, (market, quotes) = config.trades.book(context), _market(config, config, context)
    before = None if config.previous is None else _market(config, config.previous, context)[0]
    tables, figures, failures = dict[str, Table](), {}, []
    # Scenarios come first: stored blocks are refused, or resumed, before anything else is computed.
    if scenarios := _scenarios(config.scenarios, market, quotes, context):
        with context.progress("Scenarios") as update:
            terms: dict[str, Any] = {"block": config.scenarios.block, "restart": context.restart, "progress": update}
            moved = run_scenarios(book, market, scenarios, folder=context.out and context.out / "blocks", **terms)
        tables |= {"scenarios": moved.scenarios, "scenarios_by_trade": moved.trades}
        figures["Worst and best scenarios"] = _bars(moved.scenarios["scenario"], moved.scenarios["pnl"], "profit")
        failures += moved.failures.rows()
    risk = book_risk(book, market, measures=config.measures)
    totals = {"measure": list(risk.total), "book": list(risk.total.values())}
    tables |= {"risk_by_trade": risk.trades, "risk_by_name": risk.names, "exposures": risk.exposures}
    failures += risk.failures.rows()
    if "cs01" in risk.total:
        figures["Largest CS01 by name and tenor"] = plot_deltas(
            risk.cs01, quotes.tenors, names=market.names, unit="gain for 1 bp"
        )
    if "jump_to_default" in risk.total:
        figures["Jump to default"] = _bars(risk.names["name"], risk.names["jump_to_default"], "gain")
    if risk.cross_gamma is not None:
        tables["cross_gamma"] = risk.cross_gamma
    if config.hedges is not None:
        tables["hedges"], left = _hedge_tables(config.hedges, risk, market, context)
        totals["hedged"] = [left.get(name) for name in risk.total]
    if before is not None:
        explained = explain_pnl(book, before, market)
        tables["pnl"] = money_table(
            {"cause": list(explained.total), "amount": list(explained.total.values())}, f"Profit since {before.today}"
        )
        tables["pnl_by_trade"] = explained.trades
        failures += explained.failures.rows()
    failed = sorted({row["row"]: row for row in failures}.values(), key=lambda row: row["row"])
    tables = {"total": money_table(totals, f"{len(risk.trades):,} trades"), **tables}
    tables["failures"] = Table(
        {key: [row[key] for row in failed] for key in risk.failures.columns}, title=risk.failures.title
    )
    money = {
        name
        for table in tables.values()
        for name, values in table.columns.items()
        if any(isinstance(v, float) for v in values[:9])
    }
    return Results(
        tables,
        figures,
        _CONVENTIONS,
        [f"{config.trades.file}, row {row['row']} ({row['id']}): {row['reason']}" for row in failed],
        dict.fromkeys(money, "currency"),
        tuple(name for name in tables if name not in ("total", "pnl", "scenarios")),
    )
