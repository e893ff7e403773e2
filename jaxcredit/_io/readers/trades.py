"""Files of trades."""

import datetime
from typing import Any, Unpack

from ..._book.trades import MAX_TRADES, OWN_TERMS, Book, Failure, Trade
from ..._core.errors import InputError
from ..._market.dates import tenor_label
from ..files.decoding import Row
from ..messages import assigning
from ..tables import cells, figures, rows, words
from ..tables.cells import Unit
from ..tables.columns import Claim, Columns
from ..tables.labels import Labels
from ..tables.options import FileOptions, Source, check_unit
from ..tables.telltales import mostly
from ..tables.tenor_units import join_tenor_units
from .notionals import Notionals, is_in_full, leave_repeated_sides
from .trade_columns import DAY_COUNTS, FREQUENCIES, FREQUENCY_WORDS, LAYOUT, REQUIRED, TYPES, VAGUE, is_day

_OPTIONS = ("payer", "receiver")
_IF_PRICE = "for prices, add a column strike_type or head the column strike_price"
_MAY_HAVE_REMARKS = (
    *("side", "maturity", "coupon", "attach", "detach", "k", "frequency", "expiry"),
    *("strike, strike_price", "volatility, price_volatility"),
)
_SHARED_TERMS = (
    "seniority",
    "clause",
    "start",
    "first_coupon",
    "day_count",
    "price",
    "knock_out",
    "factor",
    "realised_loss",
)
"""Blotters fill these in for every type of trade, so they are passed over where a type has no use for them."""


def _is_effective_date(claim: Claim | None) -> bool:
    """Whether the column of starts is headed otherwise than as the start of accrual."""
    return claim is not None and claim.rank > 0


class _Reader:
    def __init__(self, columns: Columns, unit: Unit | None):
        self.columns, self.sheet, self.unit = columns, columns.sheet, unit
        sheet = self.sheet
        columns.guess("notional", only_if=lambda claim: is_in_full(columns, claim))
        for roles in _MAY_HAVE_REMARKS:
            columns.guess(*roles.split(", "))
        join_tenor_units(columns, "maturity")
        columns.claim("maturity", lambda claim: not mostly(is_day, sheet.values(claim.column)[:500]))
        columns.claim("notional", lambda claim: (claim.rank, claim.facts.currency is not None))  # before its equivalent
        self.labels = Labels(columns, "reference")
        for role in REQUIRED:
            if columns.claim(role) is None:
                raise columns.lacks(f"{role} column", role)
        rows.drop_summaries(sheet, self.column("type"), [columns.claim("maturity")])
        rows.keep_date(sheet, columns.claim("date"))
        self.labels.show_first(sheet.rows)
        leave_repeated_sides(columns, self.column("notional"))
        self.types = {TYPES.meaning(text) for text in sheet.values(self.column("type"))}
        self.claims = {
            role.name: claim
            for role in LAYOUT.roles
            if self._is_needed(role.name) and (claim := columns.claim(role.name))
        }
        for role, (rank, stem) in VAGUE.items():
            if self.claims[role].rank == rank:
                columns.check_not_second_best(self.claims[role], stem)
        if not self.types & set(_OPTIONS):
            columns.dismiss("strike_type")
        ends = [self.claims[role] for role in ("attach", "detach") if role in self.claims]
        self.strike_unit = figures.strike_unit(sheet, ends) if ends else "decimal"
        self.notionals = Notionals(columns, self.claims)

    def _is_needed(self, role: str) -> bool:
        if role == "trade_date":
            return self._is_needed("start") and _is_effective_date(self.columns.claim("start"))
        return role not in _SHARED_TERMS or any(role in OWN_TERMS[kind] for kind in self.types if kind)

    def column(self, role: str) -> int:
        column = self.columns.find(role)
        assert column is not None
        return column

    def text(self, row: Row, role: str) -> str:
        return self.sheet.text(row, self.claims[role].column) if role in self.claims else ""

    def fault(self, row: Row, role: str, message: str) -> InputError:
        return self.sheet.error(row, self.column(role), message)

    def _number(self, row: Row, role: str) -> tuple[cells.Number, Claim] | None:
        number = self.sheet.number(row, self.claims[role].column) if role in self.claims else None
        return None if number is None else (number, self.claims[role])

    def _in_unit(self, number: cells.Number, claim: Claim, unit: Unit) -> float:
        self.columns.record_unit(claim.column, number.unit or unit)
        return number.value(unit)

    def _rate(self, row: Row, role: str) -> float | None:
        """Plain numbers are basis points, so a small one may have been meant as a percentage or a decimal."""
        if (found := self._number(row, role)) is None:
            return None
        number, claim = found
        unit = self.unit or claim.facts.unit
        if claim.facts.unit not in (None, unit):
            self.sheet.note(f"{self.sheet.heading(claim.column)!r} is read in {unit}, as the option unit says")
        if not (number.unit or unit) and 0 < number.amount < 20:
            advice = "write 5% or 500bp, or set the option unit"
            raise self.fault(row, role, f"{number.amount} may not be in basis points; {advice}")
        return self._in_unit(number, claim, unit or "bp")

    def _plain(self, row: Row, role: str, unit: Unit = "decimal") -> float | None:
        found = self._number(row, role)
        return None if found is None else self._in_unit(*found, found[1].facts.unit or unit)

    def _price(self, row: Row, role: str) -> float | None:
        """A price is percent of par, or a decimal if it is too small for that."""
        found = self._number(row, role)
        return None if found is None else self._plain(row, role, "percent" if found[0].amount > 2 else "decimal")

    def _count(self, row: Row, role: str) -> float | None:
        if role == "frequency" and (word := FREQUENCY_WORDS.meaning(self.text(row, role))):
            return FREQUENCIES[word]
        found = self._number(row, role)
        count = None if found is None else found[0].value()
        return int(count) if count and count.is_integer() else count

    def _word(self, row: Row, role: str, vocabulary: words.Vocabulary, choices: tuple[str, ...]) -> str | None:
        if not (text := self.text(row, role)):
            return None
        if (meaning := vocabulary.meaning(text)) not in choices:
            raise self.fault(row, role, f"it must be one of {', '.join(choices)}; got {text!r:.40}")
        return meaning

    def _day(self, row: Row, role: str) -> datetime.date | None:
        if not self.text(row, role):
            return None
        return self.sheet.day(row, self.claims[role].column, self.claims[role].facts.date_order)

    def _maturity(self, row: Row, kind: str) -> datetime.date | str:
        claim, text = self.claims["maturity"], self.text(row, "maturity")
        if kind != "bond" and (named := cells.month_and_year(text)) and named[0] % 3 == 0:
            self.sheet.note("a maturity given as a month and a year is the 20th of that month")
            return datetime.date(named[1], named[0], 20)
        if not cells.date_readings(text) and (cells.tenor(text) or cells.is_number(text)):
            return tenor_label(self.sheet.years(row, claim.column, claim.facts.period))
        return self.sheet.day(row, claim.column, claim.facts.date_order)

    def _start(self, row: Row) -> datetime.date | None:
        """A standard swap is effective from the day after its trade, yet accrues from the coupon date before."""
        start = self._day(row, "start")
        traded = self._day(row, "trade_date") if start else None
        if start and traded and _is_effective_date(self.claims["start"]) and 0 <= (start - traded).days <= 1:
            self.sheet.note("a trade that is effective from its trade date or the day after accrues as a standard one")
            return None
        return start

    def _option_terms(self, row: Row, coupon: float | None) -> dict[str, Any]:
        """The strike and the volatility, each as a spread's or a price's."""
        terms: dict[str, Any] = {
            "strike_price": self._price(row, "strike_price"),
            "price_volatility": self._plain(row, "price_volatility"),
        }
        choices = ("spread", "price")
        strike_type = self._word(row, "strike_type", words.QUOTE_KINDS, choices)
        if strike_type == "price" and self.text(row, "strike"):
            terms["strike_price"] = self._price(row, "strike")
        elif strike_type == "spread" and terms["strike_price"] is not None and not self.text(row, "strike"):
            terms |= {"strike": self._rate(row, "strike_price"), "strike_price": None}
        else:
            terms["strike"] = strike = self._rate(row, "strike")
            if strike_type is None and strike and coupon == 0.05 and 0.008 < strike < 0.012:
                self.sheet.note(f"strikes near 100 on a 500 bp coupon were read as spreads; {_IF_PRICE}", urgent=True)
            elif strike_type is None and strike and 0.7 < strike < 1.3 and not self.text(row, "strike").endswith("bp"):
                raise self.fault(row, "strike", f"it would be a spread of {1e4 * strike:,.0f} bp; {_IF_PRICE}")
        on_price = self._word(row, "volatility_type", words.QUOTE_KINDS, choices) == "price"
        if (volatility := self._plain(row, "volatility")) is not None:
            terms["price_volatility" if on_price else "volatility"] = volatility
        return terms

    def _shared_term(self, row: Row, role: str) -> Any:
        match role:
            case "seniority" | "clause":
                return words.curve_term(role, self.text(row, role))
            case "start":
                return self._start(row)
            case "first_coupon":
                return self._day(row, role)
            case "day_count":
                return DAY_COUNTS.meaning(text := self.text(row, role)) or text
            case "price":
                return self._price(row, role)
            case "knock_out":
                return self._word(row, role, words.FLAGS, ("yes", "no")) == "yes"
        return self._plain(row, role)

    def trade(self, row: Row, label: str) -> Trade:
        kind: Any = self._word(row, "type", TYPES, tuple(OWN_TERMS))
        if kind is None:
            raise self.fault(row, "type", f"it must be one of {', '.join(OWN_TERMS)}; it is blank")
        coupon = self._rate(row, "coupon")
        if coupon is None and kind not in _OPTIONS:
            advice = "" if "coupon" in self.claims else f"; to name its column, add {assigning('coupon', 'HEADING')}"
            raise InputError(f"a {kind} needs a coupon{advice}")
        terms: dict[str, Any] = {
            "coupon": 0.01 if coupon is None else coupon,
            "expiry": self._day(row, "expiry"),
            **self._option_terms(row, coupon),
            **{role: self._plain(row, role, self.strike_unit) for role in ("attach", "detach")},
            **{role: self._count(row, role) for role in ("k", "frequency")},
        }
        if coupon is None and terms["strike_price"] is not None:
            self.sheet.note("an option with a price strike and no coupon is on 100 bp; CDX HY pays 500", urgent=True)
        if self.strike_unit == "percent" and 0 < (terms["detach"] or 1) < 0.005:
            self.sheet.note(f"the tranche on row {row[0]} detaches at {100 * terms['detach']:g}%", urgent=True)
        if terms["frequency"] == 4 and "frequency" not in OWN_TERMS[kind]:
            terms["frequency"] = None
        for role in _SHARED_TERMS:
            if self.text(row, role):
                if role in OWN_TERMS[kind]:
                    terms[role] = self._shared_term(row, role)
                else:
                    self.sheet.note(f"{self.sheet.heading(self.column(role))!r} is not used for the type {kind}")
        if terms.get("factor") == 1 and not terms.get("realised_loss"):
            terms |= {"factor": None, "realised_loss": None}
        if not row[1][self.column("reference")]:
            raise self.fault(row, "reference", "it is blank")
        size, currency = self.notionals.amount(row)
        reference, notional = (
            self.labels.spelled(str(row[1][self.column("reference")]), [row]),
            self.notionals.signed(row, size, is_asset=kind in ("bond", *_OPTIONS)),
        )
        return Trade(
            label,
            kind,
            reference,
            notional,
            self._maturity(row, kind),
            row=row[0],
            currency=self.notionals.currency(row, currency),
            **terms,
        )


def read_trades(path: Source, *, unit: Unit | None = None, **options: Unpack[FileOptions]) -> Book:
    """Read a row for each trade, with a column for each field of `Trade` and optionally `side` (buy or sell).

    Plain coupons and strikes are basis points, unless the heading or `unit` says otherwise. A row that
    cannot be read stays in the book as a failure, which every result reports. Other options are
    those of `read_quotes`.
    """
    check_unit("unit", unit)
    columns = Columns(path, LAYOUT, options, strict=False)
    sheet = columns.sheet
    rows.keep_wanted(columns)
    reader = _Reader(columns, unit)
    if len(sheet.rows) > MAX_TRADES:
        raise InputError(f"{sheet.source} has {len(sheet.rows):,} trades; the limit is {MAX_TRADES:,}")
    trades, failures, seen = [], [], dict[str, int]()
    for row in sheet.rows:
        label = reader.text(row, "id") or f"row {row[0]}"
        try:
            if row[0] in sheet.overlong or seen.setdefault(label, row[0]) != row[0]:
                raise InputError(sheet.overlong.get(row[0]) or f"its id is that of row {seen[label]}")
            trades.append(reader.trade(row, label))
        except InputError as error:
            failures.append(Failure(row[0], label, str(error).removeprefix(f"{sheet.source}, row {row[0]}, ")))
    roles = columns.account()
    reader.notionals.check_not_sold_by_title(trades)
    reader.notionals.warn_of_unread_sides(trades)
    return Book(trades, failures=failures, notes=sheet.notes, columns=roles)
