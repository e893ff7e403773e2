"""Names that stand in several columns, as Ticker beside Name.

Which column tells the rows apart is settled by rule. Position only picks the spelling that results show.
"""

import re
from collections.abc import Sequence

from ..._book.spellings import spelled
from ..files.decoding import Row
from ..messages import assigning
from . import cells, headings, words
from .columns import ASSIGNED, Claim, Columns
from .telltales import mostly

_SHOWN = "names?|ticker|(company|issuer|(reference )?entity)( name)?|obligor|firm|credit|short name|underlying"
"""The headings whose spelling may be shown. Programs look names up by it, so one more would break some."""


def _bare(heading: str) -> str:
    return " ".join(re.findall(r"\w+", re.sub(r"\(.*\)|\[.*\]", " ", cells.folded(heading[:200]))))


def _pair_off(rows: Sequence[Row], one: int, other: int) -> bool:
    """Whether two columns group the rows alike, and are blank on the same ones."""
    pairs = {(row[one], row[other]) for _, row in rows}
    is_one_to_one = len(pairs) == len({a for a, _ in pairs}) == len({b for _, b in pairs})
    return is_one_to_one and all(bool(a) == bool(b) for a, b in pairs)


class Labels:
    """Gives a column of names its `role`, and keeps its rivals as other spellings.

    Among plain headings, a column with no blanks wins; then one that, with the columns `beside`, tells most rows
    apart; then one whose cells hold no tenor, as "Alder 5Y" does; then the more exact heading.
    """

    def __init__(self, columns: Columns, role: str, beside: Sequence[Claim] | None = None):
        self._columns, self._sheet, self._role, self._beside = columns, columns.sheet, role, beside
        sheet, claims = columns.sheet, columns.claims(role)
        self._plain = [c for c in claims if headings.LABEL.match(sheet.header[c.column]) and columns.fits(c)]
        has_reference = any(words.squashed(sheet.header[claim.column]) == "reference" for claim in claims)
        best = self._settled(claims, has_reference)
        self.column = self._shown = None if best is None else best.column
        self._others: list[int] = []
        self._first: int | None = None
        if best is None or best.rank == ASSIGNED:
            return
        others = (claim.column for claim in self._plain if claim != best)
        self._others = sorted((k for k in others if not columns.has_telltales(k)), key=sheet.heading)
        for k in self._others:
            columns.take(k, f"other {role}")
        # Beside Reference, a Name or a Firm may be that of the trade or of its counterparty.
        shown = "reference|ticker" if has_reference else _SHOWN
        firsts = (k for k in sorted([best.column, *self._others]) if re.fullmatch(shown, _bare(sheet.header[k])))
        if (first := next(firsts, None)) is not None and not self._has_blanks(first):
            self._first = first

    def _has_blanks(self, column: int) -> bool:
        return any(not row[column] and row[other.column] for _, row in self._sheet.rows for other in self._plain)

    def _merit(self, claim: Claim) -> tuple[bool, int, bool]:
        sheet, beside = self._sheet, self._beside
        keys = {tuple(row[one.column] for one in (claim, *(beside or ()))) for _, row in sheet.rows}
        has_tenors = mostly(cells.tenor, sheet.values(claim.column)[:500])
        return self._has_blanks(claim.column), 0 if beside is None else -len(keys), has_tenors

    def _beside_reference(self, claim: Claim) -> tuple[int, bool, bool]:
        """Reference Entity is surer than Reference, which may be a trade's number; Underlying may be a bond."""
        heading = _bare(self._sheet.header[claim.column])
        return claim.rank, heading.startswith("underlying"), heading == "reference"

    def _settled(self, claims: list[Claim], has_reference: bool) -> Claim | None:
        columns, sheet = self._columns, self._sheet
        if has_reference:
            return columns.claim(self._role, self._beside_reference)
        if len(self._plain) < 2 or min(c.rank for c in claims) not in {c.rank for c in self._plain}:
            return columns.claim(self._role)
        merits = {claim: self._merit(claim) for claim in claims}
        first, *others = sorted(self._plain, key=lambda c: (merits[c], c.rank, sheet.header[c.column]))
        twins = [claim for claim in others if _pair_off(sheet.rows, first.column, claim.column)]
        for claim in twins:
            columns.withdraw(claim)
        best = columns.claim(self._role, merits.get)
        for claim in others if best == first and self._beside is not None else ():
            if claim not in twins and merits[claim] == merits[first]:
                used, other = sheet.heading(first.column), sheet.heading(claim.column)
                advice = f"to go by {other!r}, add {assigning(self._role, other)}"
                sheet.note(f"{used!r} and {other!r} group the rows differently; {advice}", urgent=True)
        return best

    def show_first(self, rows: Sequence[Row]) -> None:
        """Show the spelling of the leftmost plain column, if that groups these rows in the same way."""
        if self.column is None or self._first in (None, self.column):
            return
        assert self._first is not None
        self._shown = self._first if _pair_off(rows, self.column, self._first) else self.column
        for k in (self.column, self._first):
            self._columns.take(k, self._role if k == self._shown else f"other {self._role}")

    def spelled(self, name: str, rows: Sequence[Row]) -> str:
        """A name as it is shown, with all the spellings that its rows give it."""
        others = [self._sheet.text(row, column) for column in self._others for row in rows]
        is_respelt = self._shown != self.column and name == self._sheet.text(rows[0], self.column)
        shown = self._sheet.text(rows[0], self._shown) if is_respelt else name
        # A curve is its shown name first of all. A trade looks for its curve in an order that ignores position.
        return spelled(shown or name, [name, *others] if self._beside is None else [shown, name, *others])
