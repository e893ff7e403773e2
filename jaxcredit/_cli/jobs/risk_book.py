"""The nightly job: trades and the day's quotes in; marks, risk, hedges, P&L and scenarios out."""

import dataclasses
import datetime
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..._book.marking.market import Market
from ..._book.measures.explain import explain_pnl
from ..._book.measures.hedging import Flat, hedge
from ..._book.measures.risk import USUAL_MEASURES, BookRisk, Measure, book_risk, reporting_currency
from ..._book.measures.tables import money_table
from ..._book.scenarios.blocks import Blocks
from ..._book.scenarios.revaluation import run_scenarios
from ..._book.trades import Book
from ..._core.errors import InputError
from ..._core.table import Table
from ..._io.plots import plot_deltas
from ..._io.readers.trades import read_trades
from ..._io.results import Results
from ..._market.dates import tenor_months
from ..config import JobConfig, Section
from ..context import Context
from ..sections import DiscountSection, FileSection, QuotesSection, TradesSection, VolatilitiesSection
from ._book_market import CurrencySection, Day, HolidayList, PortfolioSection
from ._book_plots import extremes, past_days, waterfall
from ._book_scenarios import History, ScenariosSection

_CONVENTIONS = [
    "Values are dirty. Swaps are ISDA standard contracts unless a trade says otherwise.",
    "CS01 and IR01 are for 1 bp; recovery 01, correlation 01 and vega for 0.01. Each holds the other inputs, and the "
    "portfolios' exponents and correlations.",
    "Risk by quote moves one quote, holds the others, and marks the portfolios again.",
    "Base correlations are linear in the strike and then in the maturity, and flat beyond the quoted ones.",
    "A gamma is the change in its delta when every spread rises by 1 bp.",
    "Jump to default is the gain if a name defaults now; for a trade or the book, that of its largest name.",
    "Theta is the gain by tomorrow with the names' quotes held, coupons included. A failed trade is in no total.",
]
_ON_THE_TERMINAL = ("total", "value_at_risk", "pnl", "stresses", "scenarios")
_NOT_MONEY = ("level", "exponent", "correlation", "strike")


class HedgesSection(FileSection):
    """Without a file of instruments, the quoted contracts."""

    flatten: list[Flat] = ["cs01"]


class PreviousSection(Section):
    """The earlier market of a P&L explanation. What it leaves out is as today, or that day's rows of its file."""

    today: datetime.date
    quotes: QuotesSection | None = None
    discount: DiscountSection | None = None
    portfolios: dict[str, PortfolioSection] = {}
    volatility: dict[str, float] = {}
    volatilities: list[VolatilitiesSection] | None = None
    currencies: dict[str, CurrencySection] = {}


class Config(JobConfig):
    today: datetime.date
    trades: TradesSection
    quotes: QuotesSection
    discount: DiscountSection
    portfolios: dict[str, PortfolioSection] = {}
    volatility: dict[str, float] = {}
    measures: list[Measure] = list(USUAL_MEASURES)
    hedges: HedgesSection | None = None
    previous: PreviousSection | None = None
    scenarios: ScenariosSection = ScenariosSection()
    volatilities: list[VolatilitiesSection] = []
    currency: str | None = None
    currencies: dict[str, CurrencySection] = {}
    holidays: HolidayList | None = None


def _updated(now: Any, then: Any) -> Any:
    """Today's table, but for the keys that the earlier day sets."""
    return then if now is None else now.model_copy(update={key: getattr(then, key) for key in then.model_fields_set})


def _portfolios(now: dict[str, PortfolioSection], then: dict[str, PortfolioSection]) -> dict[str, PortfolioSection]:
    """An earlier portfolio that gives only its quotes has today's names and model. Any other stands whole."""
    return now | {
        name: _updated(now.get(name), one)
        if one.model_fields_set and one.model_fields_set <= {"index", "tranches"}
        else one
        for name, one in then.items()
    }


def days_of(config: Config) -> tuple[Day, Day | None]:
    """Today, and the day that the P&L is explained from."""
    day, previous = (
        Day(**{field.name: getattr(config, field.name) for field in dataclasses.fields(Day)}),
        config.previous,
    )
    if previous is None:
        return day, None
    currencies = {code: _updated(day.currencies.get(code), one) for code, one in previous.currencies.items()}
    return day, dataclasses.replace(
        day,
        today=previous.today,
        quotes=previous.quotes or day.quotes,
        discount=previous.discount or day.discount,
        portfolios=_portfolios(day.portfolios, previous.portfolios),
        volatility=day.volatility | previous.volatility,
        volatilities=day.volatilities if previous.volatilities is None else previous.volatilities,
        currencies=day.currencies | currencies,
    )


@dataclasses.dataclass
class _Night:
    """The parts of the results, as they are worked out."""

    config: Config
    context: Context
    book: Book
    market: Market
    tables: dict[str, Table] = dataclasses.field(default_factory=dict)
    figures: dict[str, Any] = dataclasses.field(default_factory=dict)
    failures: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    currency: str | None = None

    def _in_money(self, what: str) -> str:
        return f"{what}, {self.currency}" if self.currency else what

    def add_scenarios(self, day: Day) -> None:
        terms, context = self.config.scenarios, self.context
        past = {} if terms.history is None else History(terms.history, day, self.market, context).scenarios()
        scenarios = dict(past)
        for shift in terms.shifts:
            if shift.name in scenarios:
                raise InputError(f"scenarios.shifts: the name {shift.name!r} is repeated")
            scenarios[shift.name] = shift.applied(self.market)
        if not scenarios:
            return
        with context.progress("Scenarios") as update:
            options: dict[str, Any] = {"block": terms.block, "restart": context.restart, "progress": update}
            moved = run_scenarios(self.book, self.market, scenarios, folder=_block_folder(context.out), **options)
        if past:
            self.tables["value_at_risk"] = moved.value_at_risk(terms.confidence, labels=past)
            if len(past) * (1 - max(terms.confidence)) < 1 - 1e-9:
                context.note(
                    f"{len(past)} past days are too few for a value at risk at {max(terms.confidence):.1%}, "
                    "so it is the worst loss"
                )
        self.tables |= {"scenarios": moved.scenarios, "scenarios_by_trade": moved.trades}
        if past and terms.shifts:
            named = {column: values[len(past) :] for column, values in moved.scenarios.columns.items()}
            self.tables["stresses"] = money_table(named, "Named stresses")
        self.failures += moved.failures.rows()

    def draw_scenarios(self) -> None:
        """Past days and named stresses apart, since the second dwarf the first."""
        if "scenarios" not in self.tables:
            return
        names, profits, unit = (
            self.tables["scenarios"]["scenario"],
            self.tables["scenarios"]["pnl"],
            self._in_money("profit"),
        )
        days = len(names) - len(self.config.scenarios.shifts)
        if days:
            self.figures["Profit under each past day's moves"] = past_days(
                profits[:days], self.tables["value_at_risk"], unit
            )
        if names[days:]:
            self.figures["Named stresses"] = extremes(names[days:], profits[days:], unit)

    def add_risk(self, risk: BookRisk) -> None:
        tables = {"marks": risk.marks, "bonds": risk.bonds}
        if "cs01" in risk.total:
            tables |= {"risk_by_quote": risk.by_quote, "risk_by_trade_and_quote": risk.quotes}
            tables |= {"rate_risk": risk.rates, "correlation_risk": risk.correlations}
            years = [(tenor_months(tenor) or 0) / 12 for tenor in self.market.tenors]
            self.figures["Largest CS01 by name and tenor"] = plot_deltas(
                risk.cs01, years, names=self.market.labels, unit=self._in_money("gain for 1 bp")
            )
            if len(risk.by_quote):
                labels = [
                    " ".join(filter(None, (row["reference"], row["quote"]))) + f" ({row['move']})"
                    for row in risk.by_quote.rows()
                ]
                self.figures["Largest risks to a quote"] = extremes(
                    labels, risk.by_quote["risk"], self._in_money("gain for the move")
                )
        if "jump_to_default" in risk.total:
            self.figures["Jump to default"] = extremes(
                risk.names["name"], risk.names["jump_to_default"], self._in_money("gain on default")
            )
        self.tables |= {"risk_by_trade": risk.trades, "risk_by_name": risk.names, "exposures": risk.exposures}
        self.tables |= {name: table for name, table in tables.items() if len(table)}
        if risk.cross_gamma is not None:
            self.tables["cross_gamma"] = risk.cross_gamma
        self.failures += risk.failures.rows()
        self.context.warn(*risk.notes)

    def add_hedges(self, terms: HedgesSection, risk: BookRisk) -> dict[str, float]:
        """The first-order totals that the hedges leave."""
        given = None if terms.file is None else terms.load(self.context, read_trades, self.market.today)
        hedges = hedge(risk, given, flatten=terms.flatten)
        optional = [field for field in ("currency", "attach", "detach") if any(getattr(one, field) for one in hedges)]
        fields = ("id", "type", "reference", "maturity", "notional", *optional)
        columns = {field: [getattr(trade, field) for trade in hedges] for field in fields}
        columns["coupon_bp"] = [1e4 * trade.coupon for trade in hedges]
        self.tables["hedges"] = money_table(columns, "Hedges: protection to buy")
        # With gammas, the programs that the book has compiled serve the hedges too.
        measures: Any = ["gamma" if "gamma" in risk.total else "delta"]
        added = book_risk(hedges, self.market, measures=measures).total
        return {name: risk.total[name] + value for name, value in added.items()}

    def add_pnl(self, before: Market) -> None:
        explained = explain_pnl(self.book, before, self.market)
        causes = {"cause": list(explained.total), "amount": list(explained.total.values())}
        self.tables |= {"pnl": money_table(causes, f"Profit since {before.today}"), "pnl_by_trade": explained.trades}
        self.figures[f"Profit since {before.today}, by cause"] = waterfall(explained.total, self._in_money("profit"))
        self.failures += explained.failures.rows()
        self.context.warn(*explained.notes)


def _block_folder(out: Path | None) -> Path | None:
    """Blocks of format 1 do not say that their run finished, but results that were written after them do."""
    if out is None:
        return None
    blocks, results = Blocks(out / "blocks"), out / "results.json"
    paths = blocks.paths()
    reported = paths and results.is_file() and results.stat().st_mtime >= max(path.stat().st_mtime for path in paths)
    if reported and jax.process_index() == 0:
        blocks.finish()
    return out / "blocks"


def _answer(night: _Night, risk: BookRisk, currency: str | None) -> list[str]:
    unit, tables = f" {currency}" if currency else "", night.tables
    sentences = [f"On {night.market.today}, {len(risk.trades):,} trades are worth {risk.total['value']:,.0f}{unit}."]
    if "cs01" in risk.total:
        sentences[0] += f" Their CS01 is {risk.total['cs01']:,.0f}."
    if "pnl" in tables:
        amounts = tables["pnl"]["amount"]
        sentences.append(f"{tables['pnl'].title}: {amounts[0]:,.0f}, of which {amounts[-1]:,.0f} is unexplained.")
    if "value_at_risk" in tables and np.isfinite((row := tables["value_at_risk"].rows()[-1])["value_at_risk"]):
        sentences.append(f"Value at risk at {row['confidence_pct']:g}%: {row['value_at_risk']:,.0f}.")
    if shifts := len(night.config.scenarios.shifts):
        stresses = [row for row in tables["scenarios"].rows()[-shifts:] if np.isfinite(row["pnl"])]
        if worst := min(stresses, key=lambda row: row["pnl"], default=None):
            sentences.append(f"The worst named stress is {worst['scenario']!r}, with a profit of {worst['pnl']:,.0f}.")
    return sentences


def _units(tables: dict[str, Table]) -> dict[str, str]:
    def is_money(name: str, values: list[Any]) -> bool:
        has_unit = name in (*_NOT_MONEY, "attach", "detach") or name.endswith(("_bp", "_pct"))
        return not has_unit and any(isinstance(value, float) for value in values[:9])

    amounts = [name for table in tables.values() for name, x in table.columns.items() if is_money(name, x)]
    return dict.fromkeys([*amounts, "pnl_by_trade.correlation"], "currency")


def run(config: Config, context: Context) -> Results:
    day, earlier = days_of(config)
    night = _Night(config, context, config.trades.book(context, config.today), day.market(context))
    before = None if earlier is None else earlier.market(context)
    # Scenarios come first: stored blocks are refused, or resumed, before anything else is computed.
    night.add_scenarios(day)
    risk = book_risk(night.book, night.market, measures=config.measures)
    night.currency = currency = reporting_currency(risk)
    night.draw_scenarios()
    night.add_risk(risk)
    totals: dict[str, Any] = {"measure": list(risk.total), "book": list(risk.total.values())}
    if config.hedges is not None:
        totals["hedged"] = list(map(night.add_hedges(config.hedges, risk).get, risk.total))
    if before is not None:
        night.add_pnl(before)
    failed = sorted({row["row"]: row for row in night.failures}.values(), key=lambda row: row["row"])
    night.tables["total"] = money_table(totals, f"{len(risk.trades):,} trades")
    columns = {key: [row[key] for row in failed] for key in risk.failures.columns}
    night.tables["failures"] = Table(columns, title=risk.failures.title)
    tables = {name: night.tables[name] for name in _ON_THE_TERMINAL if name in night.tables} | night.tables
    has_history = config.scenarios.history is not None
    amounts = (
        f"Amounts are in {currency}; a notional is in its trade's currency."
        if currency
        else "Amounts are in the currency of the notionals."
    )
    return Results(
        tables,
        night.figures,
        [amounts, *_CONVENTIONS],
        [f"{config.trades.file}, row {row['row']} ({row['id']}): {row['reason']}" for row in failed],
        _units(tables),
        tuple(name for name in tables if name not in _ON_THE_TERMINAL or (name == "scenarios" and has_history)),
        _answer(night, risk, currency),
        config.today,
        currency,
        {"risk": "Gain for the move", "other": "Other name"},
    )
