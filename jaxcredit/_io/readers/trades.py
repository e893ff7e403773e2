"""Files of trades."""

import re
from typing import Any, Unpack

from ..._book.trades import MAX_TRADES, OWN_TERMS, Book, Failure, Trade
from ..._core.errors import InputError
from ..._market.dates import tenor_label
from . import cells
from .cells import Unit
from .decoding import Row
from .sheet import NAME, FileOptions, PathLike, Sheet, check_unit
from .tranche_quotes import strike_unit

_ALIASES = {
    "id": "(trade |deal )?id|trade",
    "type": "(trade |product |instrument )?type|product|instrument|kind",
    "reference": f"{NAME}|reference|underlying|portfolio",
    "side": "side|direction|buy sell|position",
    "notional": "notional|amount|nominal|size",
    "maturity": "maturity( date)?|tenor|end date",
    "coupon": "(running |fixed )?coupon|running",
    "attach": "attach(ment)?( point)?",
    "detach": "detach(ment)?( point)?",
    "k": "k|kth|nth",
    "frequency": "frequency",
    "expiry": "expiry( date)?|expiration",
    "strike": "strike",
    "volatility": "volatility|vol",
    "date": "as ?of( date)?|valuation date",
}
_REQUIRED = ("type", "reference", "notional", "maturity")
_SIGNS = {"buy": 1, "bought": 1, "buyer": 1, "b": 1, "sell": -1, "sold": -1, "seller": -1, "s": -1}
_SCALES = {"k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "bn": 1e9}


class _Reader:
    def __init__(self, sheet: Sheet, unit: Unit | None):
        self.sheet, self.unit = sheet, unit
        self.columns = {kind: column for kind in _ALIASES if (column := sheet.column(kind)) is not None}
        if missing := [kind for kind in _REQUIRED if kind not in self.columns]:
            raise sheet.lacks(f"{missing[0]} column")
        strikes = self.columns.get("attach"), self.columns.get("detach")
        self.strike_unit: Unit = "decimal"
        if strikes[0] is not None and strikes[1] is not None:
            self.strike_unit = strike_unit(sheet, (strikes[0], strikes[1]))

    def text(self, row: Row, kind: str) -> str:
        return str(row[1][self.columns[kind]]) if kind in self.columns else ""

    def fault(self, row: Row, kind: str, message: str) -> InputError:
        return self.sheet.error(row, self.columns[kind], message)

    def _rate(self, row: Row, kind: str) -> float | None:
        """Plain numbers are basis points, so a small one may have been meant as a percentage or a decimal."""
        if (number := self.sheet.number(row, self.columns.get(kind))) is None:
            return None
        unit = self.unit or self.sheet.unit(self.columns[kind])
        if not (number.unit or unit) and 0 < number.amount < 20:
            raise self.fault(
                row, kind, f"{number.amount} may not be in basis points; write 5% or 500bp, or set the option unit"
            )
        return number.value(unit or "bp")

    def _plain(self, row: Row, kind: str, unit: Unit = "decimal") -> float | None:
        number = self.sheet.number(row, self.columns.get(kind))
        return None if number is None else number.value(self.sheet.unit(self.columns[kind]) or unit)

    def _notional(self, row: Row, kind: str) -> float:
        scaled = re.fullmatch(r"(.*[0-9]) ?(k|m|mm|mn|bn)", cells.folded(self.text(row, "notional")))
        amount = self.sheet.number((row[0], [scaled[1]] * len(row[1])) if scaled else row, self.columns["notional"])
        if amount is None or amount.unit:
            raise self.fault(row, "notional", "it needs an amount")
        size = amount.value() * (_SCALES[scaled[2]] if scaled else 1)
        if "side" not in self.columns:
            return size
        # Long a swap means bought protection to some, and bought credit risk to others.
        signs = _SIGNS | ({"long": 1, "short": -1} if kind in ("bond", "payer", "receiver") else {})
        side = cells.folded(self.text(row, "side")).removesuffix(" protection")
        if side not in signs:
            raise self.fault(row, "side", f"it must be buy or sell (protection, for a swap), got {side!r:.40}")
        if size < 0:
            raise self.fault(row, "notional", "with a side column, a notional must not be negative")
        return signs[side] * size

    def _date(self, row: Row, kind: str) -> Any:
        text = self.text(row, kind)
        if kind == "expiry" and cells.is_blank(text):
            return None
        if kind == "maturity" and not cells.date_readings(text) and (cells.tenor(text) or cells.decimal_marks(text)):
            return tenor_label(self.sheet.years(row, self.columns[kind]))
        return self.sheet.day(row, self.columns[kind])

    def trade(self, row: Row, label: str) -> Trade:
        kind: Any = cells.folded(self.text(row, "type")).removesuffix(" option")
        if kind not in OWN_TERMS:
            raise self.fault(row, "type", f"it must be one of {', '.join(OWN_TERMS)}; got {kind!r:.40}")
        coupon = self._rate(row, "coupon")
        if coupon is None and kind not in ("payer", "receiver"):
            raise InputError(f"a {kind} needs a coupon")
        counts = {name: self._plain(row, name) for name in ("k", "frequency")}
        terms: dict[str, Any] = {
            "coupon": 0.01 if coupon is None else coupon,
            "expiry": self._date(row, "expiry"),
            "strike": self._rate(row, "strike"),
            "volatility": self._plain(row, "volatility"),
            **{name: self._plain(row, name, self.strike_unit) for name in ("attach", "detach")},
            **{name: int(count) if count and count.is_integer() else count for name, count in counts.items()},
        }
        return Trade(
            label,
            kind,
            self.text(row, "reference"),
            self._notional(row, kind),
            self._date(row, "maturity"),
            row=row[0],
            **terms,
        )


def read_trades(path: PathLike, *, unit: Unit | None = None, **options: Unpack[FileOptions]) -> Book:
    """Read a row for each trade, with a column for each field of `Trade` and optionally `side` (buy or sell).

    Plain coupons and strikes are basis points, unless the heading or `unit` says otherwise. A row that
    cannot be read stays in the book as a failure, which every result reports. Other options are
    those of `read_quotes`.
    """
    check_unit("unit", unit)
    sheet = Sheet(path, f"the headings {', '.join(_REQUIRED)} and coupon", _ALIASES, lambda _: 0, False, **options)
    sheet.keep_date(sheet.column("date"))
    if len(sheet.rows) > MAX_TRADES:
        raise InputError(f"{path} has {len(sheet.rows):,} trades; the limit is {MAX_TRADES:,}")
    reader, trades, failures, rows = _Reader(sheet, unit), [], [], dict[str, int]()
    for row in sheet.rows:
        label = reader.text(row, "id") or f"row {row[0]}"
        try:
            if row[0] in sheet.overlong or rows.setdefault(label, row[0]) != row[0]:
                raise InputError(sheet.overlong.get(row[0]) or f"its id is that of row {rows[label]}")
            trades.append(reader.trade(row, label))
        except InputError as error:
            failures.append(Failure(row[0], label, str(error).removeprefix(f"{sheet.path}, row {row[0]}, ")))
    book = Book(trades)
    book._failures = tuple(failures)
    return book
