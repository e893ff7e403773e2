"""The notionals in a file of trades: their scale, sign and currency."""

import functools
import re

from ..._book.trades import Trade
from ..._core.errors import InputError
from ..files.decoding import InFull, Row, Typed
from ..messages import assigning
from ..tables import cells, words
from ..tables.columns import ASSIGNED, Claim, Columns
from ..tables.telltales import mentions

_MONEY = re.compile(rf"[$\u20ac\xa3\xa5]|(?<![a-z])(?:{'|'.join(words.CURRENCIES).lower()})(?![a-z])")
_SCALE = re.compile(rf"(?<=[0-9]) ?({'|'.join(scale for scale in words.SCALES if scale.isalpha())})(?=[ )-]*$)")
_SOLD = r"\b(sold|sells?|short protection)\b(?![ -]?(side|off))"
_EXPLAINS_SIGNS = r"\b(buys?|bought|long|negative|minus|brackets|parentheses|sign\w*|no|not|none)\b"
_LEAST_IN_FULL = 100_000
_SIGNS = {"1": 1, "+1": 1, "+": 1, "-1": -1, "-": -1}
_LEGS = {"buy": 1, "sell": -1}
_SWAP_SIDES = _LEGS | {"short_risk": 1, "long_risk": -1, "pay": 1, "receive": -1}
_ASSET_SIDES = _LEGS | {"long": 1, "short": -1}


def _as_shown(cell: str) -> str:
    return cell.symbol + cell if isinstance(cell, Typed) else cell


def is_in_full(columns: Columns, claim: Claim) -> bool:
    """Whether a column's amounts are too large to be counted in a scale that its heading might name."""
    sheet = columns.sheet
    numbers = [number for row in sheet.rows[:500] if (number := sheet.number_or_none(row, claim.column))]
    return all(abs(number.amount) >= _LEAST_IN_FULL for number in numbers if number.amount)


def leave_repeated_sides(columns: Columns, notional: int) -> None:
    """Where the notionals have signs, a column of sides that agrees with every one of them adds nothing."""
    sheet = columns.sheet
    is_sold = [bool(re.match(r"[^0-9]*[-(\u2212]|.*-$", row[notional])) for _, row in sheet.rows]
    for column in columns.free() if any(is_sold) else ():
        sides = {
            (words.SIDES.meaning(row[column]) or row[column], sold)
            for (_, row), sold in zip(sheet.rows, is_sold, strict=True)
        }
        signs = [((_SWAP_SIDES | _ASSET_SIDES | _SIGNS).get(side), sold) for side, sold in sides]
        if all(sign == (-1 if sold else 1) for sign, sold in signs):
            columns.leave(column)
            sheet.note(f"the sides are the notionals' signs, which {sheet.heading(column)!r} repeats")


class Notionals:
    """Reads the columns that `claims` gives the roles notional, side and currency."""

    def __init__(self, columns: Columns, claims: dict[str, Claim]):
        sheet = columns.sheet
        self.sheet, self.claims, self.column = sheet, claims, claims["notional"].column
        self.scale = self.claims["notional"].facts.scale or sheet.title.scale() or 1.0
        self.titled_currency = None if "currency" in self.claims else sheet.title.currency()
        if self.scale != 1:
            columns.record_unit(self.column, f"{self.scale:,.0f}s")
        elif sheet.footnotes.scale() and self.claims["notional"].rank != ASSIGNED:
            heading = sheet.heading(self.column)
            advice = f"add {assigning('notional (mm)', heading)}, or the same with (000s) or with no scale"
            raise sheet.error(None, self.column, f"a footnote gives it a scale; {advice}")
        # One symbol throughout only decorates the amounts; $ alone does not even name a currency.
        amounts = {_as_shown(row[self.column]) for _, row in sheet.rows}
        self.symbols_count = len({sign for text in amounts for sign in _MONEY.findall(text.lower())}) > 1

    def _fault(self, row: Row, role: str, message: str) -> InputError:
        return self.sheet.error(row, self.claims[role].column, message)

    def amount(self, row: Row) -> tuple[float, str | None]:
        """The notional as written, and the currency in its cell."""
        text = cells.folded(_as_shown(cell := row[1][self.column]))
        money = [sign.upper() for sign in _MONEY.findall(text) if sign.isalpha() or self.symbols_count]
        text = _MONEY.sub("", text).strip()
        own = _SCALE.search(text)
        amount = self.sheet.number(row, self.column, _SCALE.sub("", text))
        if amount is None or amount.unit:
            raise self._fault(row, "notional", "it needs an amount")
        scale = words.SCALES[own[1]] if own else 1.0 if isinstance(cell, InFull) else self.scale
        if (
            not own
            and scale == 1e6
            and abs(amount.amount) >= 1e3
            and mentions("m", heading := self.sheet.heading(self.column))
        ):
            advice = f"add {assigning('notional (mm)', heading)} or {assigning('notional (000s)', heading)}"
            if self.claims["notional"].rank != ASSIGNED:
                raise self._fault(row, "notional", f"M may be thousands or millions; {advice}")
        if not own and scale >= 1e6 and abs(amount.amount) >= 1e5:
            raise self._fault(
                row, "notional", f"{cell} looks like the full amount, but the file counts in {scale:,.0f}s"
            )
        return amount.value() * scale, words.currency(money[0]) if money else None

    def signed(self, row: Row, size: float, *, is_asset: bool) -> float:
        if "side" not in self.claims:
            return size
        signs = _ASSET_SIDES if is_asset else _SWAP_SIDES
        text = self.sheet.text(row, self.claims["side"].column)
        cell = row[1][self.claims["side"].column]
        sign = _SIGNS.get(cell) if text or self._has_plus_signs else None  # elsewhere a dash is a blank
        sign = sign or signs.get(words.SIDES.meaning(text) or "")
        if sign is None:
            raise self._fault(row, "side", f"it must be buy or sell (protection, for a swap), got {text!r:.40}")
        if size < 0:
            raise self._fault(row, "notional", "with a side column, a notional must not be negative")
        return sign * size

    @functools.cached_property
    def _has_plus_signs(self) -> bool:
        return self.sheet.values(self.claims["side"].column) == ["+"]

    def check_not_sold_by_title(self, trades: list[Trade]) -> None:
        """Refuse a book that is all bought, below a title or a section that says sold."""
        notional = self.claims["notional"]
        if "side" in self.claims or notional.rank == ASSIGNED or any(trade.notional < 0 for trade in trades):
            return
        for line in (*self.sheet.title.lines, *self.sheet.footnotes.lines):
            if re.search(_SOLD, line) and not re.search(_EXPLAINS_SIGNS, line):
                bought = assigning("notional", self.sheet.heading(notional.column))
                advice = f"add a column side or make the sold notionals negative; if all are bought, add {bought}"
                raise self.sheet.error(None, notional.column, f"none is sold, but the file says {line!r:.60}; {advice}")

    def currency(self, row: Row, in_cell: str | None) -> str | None:
        text = self.sheet.text(row, self.claims["currency"].column) if "currency" in self.claims else ""
        own = words.curve_term("currency", text) if text else None
        if own and in_cell and own != in_cell:
            raise self._fault(row, "notional", f"it is in {in_cell}, but the trade's currency is {own}")
        headed = self.claims["notional"].facts.currency
        if headed and (own or in_cell or headed) != headed:
            raise self._fault(
                row, "notional", f"the heading says {headed}, but the trade's currency is {own or in_cell}"
            )
        if own is None and "currency" in self.claims and not (in_cell or headed) and self._several_currencies:
            raise self._fault(row, "currency", "it is blank, and the other trades have several")
        return own or in_cell or headed or self.titled_currency

    @functools.cached_property
    def _several_currencies(self) -> bool:
        return len(self.sheet.values(self.claims["currency"].column)) > 1
