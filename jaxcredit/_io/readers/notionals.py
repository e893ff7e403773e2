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
_SIDE_HEADING = r"side|dir|direction|way|buy|sell|buyer|seller|bought|sold|payer|receiver"
_LEAST_IN_FULL, _MOST_IN_A_SCALE = 100_000, 10_000
_SIGNS = {"1": 1, "+1": 1, "+": 1, "-1": -1, "-": -1}
_LEGS = {"buy": 1, "sell": -1}
_SWAP_SIDES = _LEGS | {"short_risk": 1, "long_risk": -1, "pay": 1, "receive": -1}
_ASSET_SIDES = _LEGS | {"long": 1, "short": -1}


def _as_shown(cell: str) -> str:
    return cell.symbol + cell if isinstance(cell, Typed) else cell


def _plain_sizes(columns: Columns, claim: Claim) -> list[float]:
    sheet = columns.sheet
    numbers = [number for row in sheet.rows[:500] if (number := sheet.number_or_none(row, claim.column))]
    return [abs(number.value()) for number in numbers if number.amount]


def is_in_full(columns: Columns, claim: Claim) -> bool:
    """Whether a column's amounts are too large to be counted in a scale that its heading might name."""
    return all(size >= _LEAST_IN_FULL for size in _plain_sizes(columns, claim))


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
        self.columns, sheet = columns, columns.sheet
        self.sheet, self.claims, self.column = sheet, claims, claims["notional"].column
        self.scale = self.claims["notional"].facts.scale or self._scale_around()
        self.titled_currency = None if "currency" in self.claims else sheet.title.currency()
        if self.scale != 1:
            columns.record_unit(self.column, f"{self.scale:,.0f}s")
        # One symbol throughout only decorates the amounts; $ alone does not even name a currency.
        amounts = {_as_shown(row[self.column]) for _, row in sheet.rows}
        self.symbols_count = len({sign for text in amounts for sign in _MONEY.findall(text.lower())}) > 1

    def _scale_around(self) -> float:
        """The scale that the title gives. One that may be another amount's counts only if the notionals need it."""
        sheet, claim = self.sheet, self.claims["notional"]
        titled, noted = sheet.title.scale(), None if claim.rank == ASSIGNED else sheet.footnotes.scale()
        if titled and titled.sure:
            if (sizes := _plain_sizes(self.columns, claim)) and min(sizes) >= _LEAST_IN_FULL:
                sheet.note(
                    f"the notionals are read in {titled.factor:,.0f}s, as the title says, yet look full", urgent=True
                )
            return titled.factor
        if not (titled or noted):
            return 1.0
        heading = sheet.heading(self.column)
        advice = f"add {assigning('notional (mm)', heading)}, or the same with (000s) or with no scale"
        sizes = _plain_sizes(self.columns, claim)
        if not (noted and noted.sure) and min(sizes, default=_LEAST_IN_FULL) >= _LEAST_IN_FULL:
            sheet.note(f"{heading!r} is read in full, though the lines around the table give some amounts a scale")
            return 1.0
        if titled and max(sizes, default=0) < _MOST_IN_A_SCALE:
            sheet.note(f"{heading!r} is read in {titled.factor:,.0f}s, which the title mentions", urgent=True)
            return titled.factor
        if claim.rank == ASSIGNED:
            return 1.0
        raise sheet.error(
            None, self.column, f"{'the title may give' if titled else 'a footnote gives'} it a scale; {advice}"
        )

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
        if self._sign_of_yes and (answer := words.FLAGS.meaning(text)):
            sign = self._sign_of_yes if answer == "yes" else -self._sign_of_yes
        if sign is None:
            raise self._fault(row, "side", f"it must be buy or sell (protection, for a swap), got {text!r:.40}")
        if size < 0:
            raise self._fault(row, "notional", "with a side column, a notional must not be negative")
        return sign * size

    @functools.cached_property
    def _sign_of_yes(self) -> int | None:
        """Under a heading that asks, such as Is Buyer or Sold?, the side that a yes or a 1 stands for."""
        column = self.claims["side"].column
        asked = re.sub(r"^(is|we)|flag$", "", words.squashed(self.sheet.header[column]))
        are_answers = all(map(words.FLAGS.knows, self.sheet.values(column)))
        return _LEGS.get(words.SIDES.meaning(asked) or "") if are_answers and len(asked) > 2 else None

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

    def warn_of_unread_sides(self, trades: list[Trade]) -> None:
        """Name a column whose heading speaks of sides, in a book that is all bought for want of any."""
        if "side" in self.claims or any(trade.notional < 0 for trade in trades):
            return
        for column in self.columns.free():
            heading, values = self.sheet.heading(column), self.sheet.values(column)
            are_known = all(map(words.SIDES.knows, values)) or all(map(words.FLAGS.knows, values))
            if mentions(_SIDE_HEADING, heading) and not are_known and not any(map(cells.is_number, values)):
                advice = f"add a column side, or if all are bought, {assigning('unused', heading)}"
                self.sheet.note(
                    f"every trade is read as bought, since the values of {heading!r} are not understood; {advice}",
                    urgent=True,
                )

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
