"""The two layouts of a file of tranche quotes: a row a tranche, or columns such as Mezz_3_7_Upfront."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._market.dates import tenor_label
from ..files.decoding import Row
from ..tables import cells, figures, headings
from ..tables.columns import ASSIGNED, Claim, ColumnLayout, Columns
from ..tables.figures import Figure
from ..tables.headings import DATE, KIND, OF_NOTIONAL, TENOR, Role, Strikes
from ..tables.telltales import CURRENCIES, UNITS, kinds_telltale, mostly

_CLASSES = (
    "equity|eq|mezz(anine)?|senior|snr|sr|junior|jr|super|ss|tranche|(first|second|third) loss"
    "|cdx|itraxx|na|europe|ig|hy|main|xover|s(eries)? [0-9]{1,2}|index|px|market|quotes?"
)
_FACTS = ("tenor", "strikes", "unit", "side")
_INDEX = "index|idx|(index)? ref(erence)? (index)?|delta exchange"
_BESIDE_STRIKE = "point|pt|strike|tranche|of (the)? (pool|portfolio|index|notional)"
ATTACH = Role("attach", ("attach(ment)?|att|ap", "lower|k1|low|from"), _BESIDE_STRIKE, ("unit",), cells.is_number)
DETACH = Role(
    "detach",
    ("detach(ment)?|det|dp|exhaust(ion)?", "upper|k2|high|to"),
    _BESIDE_STRIKE,
    ("unit",),
    cells.is_number,
)
FIGURES = ("upfront", "price", "spread", "coupon", "quote")
_INDEX_FIGURES = {"index": "quote", "index spread": "spread", "index price": "price", "index coupon": "coupon"}
LAYOUT = ColumnLayout(
    "headings such as attach, detach, upfront, spread, or 0-3 upfront, 3-7 spread",
    (
        DATE,
        TENOR,
        ATTACH,
        DETACH,
        Role("tranche", ("tranches?|strikes",), "name|label", ("unit",)),
        KIND,
        Role("index", (_INDEX,), "level|quote|px", ("tenor", "unit", "side"), cells.is_number, common=1),
        Role("index spread", (f"({_INDEX}) (quoted)? spread",), "", ("tenor", "unit", "side"), cells.is_number),
        Role("index price", (f"({_INDEX}) price",), "clean", ("tenor", "unit", "side"), cells.is_number),
        Role("index coupon", ("index coupon",), "", ("tenor", "unit"), cells.is_number),
        Role(
            "upfront",
            ("(points?|pts|up ?fronts?|puf|uf)+ (fee|payment)?",),
            f"{_CLASSES}|clean|{OF_NOTIONAL}",
            (*_FACTS, "coupon"),
            cells.is_number,
        ),
        Role("price", ("prices?",), f"{_CLASSES}|clean|{OF_NOTIONAL}", (*_FACTS, "coupon"), cells.is_number),
        Role(
            "spread",
            ("(par|break even|fair)? (spreads?|sprd|spd)", "running spread"),
            _CLASSES,
            _FACTS,
            cells.is_number,
        ),
        Role("coupon", ("(running|fixed|standard)? (coupon|cpn)", "running"), _CLASSES, _FACTS, cells.is_number),
        Role("quote", ("quotes?|", "levels?|values?"), _CLASSES.replace("|index", ""), _FACTS, cells.is_number),
    ),
    (CURRENCIES, UNITS, kinds_telltale("kind", "kinds of quote")),
)


class TrancheLine(NamedTuple):
    """Where a tranche's figures stand, by role; without `strikes`, the index's. Errors point at `column`.

    `prefix` starts the keys of the option `columns` that are about this line alone.
    """

    strikes: tuple[float, float] | None
    row: Row
    column: int
    figures: dict[str, Figure]
    prefix: str = ""

    @property
    def label(self) -> str:
        return "the index" if self.strikes is None else f"the {_range(self.strikes)}% tranche"

    @property
    def has_own_row(self) -> bool:
        return not self.prefix

    @property
    def has_upfront_column(self) -> bool:
        return "upfront" in self.figures or "price" in self.figures

    @property
    def running(self) -> Claim | None:
        return self.figures["coupon"][0] if "coupon" in self.figures else None

    def key(self, role: str) -> str:
        """The key of the option `columns` that gives one of this line's columns a role."""
        years = next(iter(self.figures.values()))[0].facts.tenor
        return (f"{tenor_label(years)} " if years else "") + self.prefix + role


def _range(strikes: tuple[float, float]) -> str:
    return f"{100 * strikes[0]:g}-{100 * strikes[1]:g}"


def _as_decimals(ranges: Sequence[Strikes]) -> dict[Strikes, tuple[float, float]]:
    """Ranges are percentages, unless all are within 1 and some have a fraction, as in 0-0.03."""
    ends = [end for found in ranges for end in found]
    decimal = all(not end.unit and end.amount <= 1 for end in ends) and any(end.amount % 1 for end in ends)
    unit: cells.Unit = "decimal" if decimal else "percent"
    return {found: (found.low.value(unit), found.high.value(unit)) for found in ranges}


def _first_column(found: dict[str, Figure]) -> int:
    return min(source[0].column for source in found.values())


def _is_index(text: str) -> bool:
    return (
        re.fullmatch(r"index( (level|spread|price|ref|reference|mid))?|ref|reference", cells.folded(text)) is not None
    )


class TrancheTable:
    """The layout of a file for one tenor, given the rows that are in play."""

    def __init__(self, columns: Columns, years: float | None):
        self._columns, self._sheet, self._years = columns, columns.sheet, years
        of_index = {claim.column for claim in self._claims(*_INDEX_FIGURES)}
        claims = [claim for claim in self._claims(*FIGURES) if claim.column not in of_index]
        headed = [claim for claim in claims if claim.facts.strikes is not None]
        has_ends = columns.claims("attach") and columns.claims("detach")
        self._ends = [claim for role in ("attach", "detach") if has_ends and (claim := columns.claim(role))]
        self._label = None if self._ends else self._find_label(bool(headed))
        self._shared: dict[str, Figure] = {}
        self._by_tranche: dict[tuple[float, float], dict[str, Figure]] = {}
        if self._ends or self._label is not None:
            self._shared = self._chosen([claim for claim in claims if claim.facts.strikes is None], "")
        elif headed:
            self._by_tranche = self._wide_figures(claims)
        else:
            raise columns.lacks("attach and detach columns", "tranche")
        if not self._shared and not self._by_tranche:
            raise columns.lacks("upfront or spread column", "upfront")
        self._index = {role: source for name, role in _INDEX_FIGURES.items() if (source := self._index_figure(name))}

    def _claims(self, *roles: str) -> list[Claim]:
        return [claim for claim in self._columns.claims(*roles) if claim.facts.tenor in (None, self._years)]

    def _find_label(self, headed: bool) -> int | None:
        """The column headed as tranches, or else the only one of ranges."""
        columns, sheet = self._columns, self._sheet

        def has_ranges(column: int) -> bool:
            texts = sheet.values(column)[:500]
            return mostly(lambda text: not cells.is_date(text) and headings.strikes(cells.folded(text))[0], texts)

        if any(not headed or has_ranges(claim.column) for claim in columns.claims("tranche")):
            return columns.find("tranche")
        ranged = [] if headed else list(filter(has_ranges, columns.free()))
        if len(ranged) != 1:
            return None
        columns.take(ranged[0], "tranche")
        sheet.note(f"the tranches were taken from {sheet.heading(ranged[0])!r}")
        return ranged[0]

    def _chosen(self, claims: list[Claim], prefix: str) -> dict[str, Figure]:
        """The figures of a tranche. An upfront beats a price, and a heading that names a kind beats a bare one."""
        chosen = {}
        for role in FIGURES:
            if source := figures.figure(
                self._columns, [claim for claim in claims if claim.role == role], prefix + role
            ):
                chosen[role] = source
        if "upfront" in chosen and "price" in chosen:
            del chosen["upfront" if chosen["price"][0].rank == ASSIGNED else "price"]
        if "quote" in chosen and chosen["quote"][0].rank != ASSIGNED:
            # Beside a bid and an ask, a column headed Spread may be their coupon; so it does not displace them.
            displaced = "spread" in chosen and not self._holds_coupons(chosen["spread"][0])
            if displaced or "upfront" in chosen or "price" in chosen:
                del chosen["quote"]
        for role, source in chosen.items():
            figures.take(self._columns, source, prefix + role)
        return chosen

    def _holds_coupons(self, claim: Claim) -> bool:
        numbers = (self._sheet.number_or_none(row, claim.column) for row in self._sheet.rows)
        return any(n and n.value(claim.facts.unit or "bp") in figures.INDEX_COUPONS for n in numbers)

    def _wide_figures(self, claims: list[Claim]) -> dict[tuple[float, float], dict[str, Figure]]:
        """A coupon with no strikes in its heading is that of every tranche with an upfront."""
        ranges = _as_decimals([claim.facts.strikes for claim in claims if claim.facts.strikes is not None])
        shared = self._chosen([claim for claim in claims if claim.facts.strikes is None and claim.role == "coupon"], "")
        found = {}
        for strikes in dict.fromkeys(ranges.values()):
            own = [claim for claim in claims if claim.facts.strikes and ranges[claim.facts.strikes] == strikes]
            if strikes != (0, 1) and (chosen := self._chosen(own, f"{_range(strikes)} ")):
                found[strikes] = (shared if chosen.keys() & {"upfront", "price"} else {}) | chosen
        return found

    def _index_figure(self, role: str) -> Figure | None:
        """Beside a row a tranche, a column of the index repeats one level; a column that counts the rows does not."""
        claims = self._claims(role)
        if not self._by_tranche and role == "index":
            claims = [c for c in claims if c.rank == ASSIGNED or c.facts.side or not self._counts_rows(c.column)]
        if role == "index" and self._claims("index spread", "index price") and all(c.rank != ASSIGNED for c in claims):
            return None
        if source := figures.figure(self._columns, claims, role):
            figures.take(self._columns, source, role)
        return source

    def _counts_rows(self, column: int) -> bool:
        values = self._sheet.values(column)
        return all(map(str.isdigit, values)) and (len(values) == len(self._sheet.rows) > 1 or values in (["0"], ["1"]))

    def _row_strikes(self) -> list[tuple[float, float] | None]:
        sheet = self._sheet
        if self._label is not None:
            found = [headings.strikes(cells.folded(row[self._label]))[0] for _, row in sheet.rows]
            ranges = _as_decimals([strikes for strikes in found if strikes is not None])
            return [None if strikes is None else ranges[strikes] for strikes in found]
        low, high = self._ends
        unit = figures.strike_unit(sheet, self._ends)
        result: list[tuple[float, float] | None] = []
        for row in sheet.rows:
            named = any(map(_is_index, row[1]))
            attach, detach = (
                sheet.number_or_none(row, c.column) if named else sheet.number(row, c.column) for c in (low, high)
            )
            strikes = None if attach is None or detach is None else (attach.value(unit), detach.value(unit))
            result.append(None if named and strikes == (0, 1) else strikes)
        for claim in self._ends:
            self._columns.record_unit(claim.column, unit)
        return result

    def _wide_lines(self) -> list[TrancheLine]:
        first, *others = self._sheet.rows
        lines = [
            TrancheLine(strikes, first, _first_column(found), found, f"{_range(strikes)} ")
            for strikes, found in self._by_tranche.items()
        ]
        if others:
            raise self._sheet.error(others[0], lines[0].column, f"it repeats the date and tenor of row {first[0]}")
        return lines

    def _long_lines(self) -> list[TrancheLine]:
        column = self._ends[0].column if self._label is None else self._label
        lines = []
        for row, strikes in zip(self._sheet.rows, self._row_strikes(), strict=True):
            if strikes is None and not any(map(_is_index, row[1])):
                raise self._sheet.error(row, column, "the tranche needs an attachment and a detachment, such as 3-7%")
            lines.append(TrancheLine(strikes, row, column, self._shared))
        return lines

    def lines(self) -> list[TrancheLine]:
        """A line for each tranche, and for each place where the index is quoted."""
        lines = self._wide_lines() if self._by_tranche else self._long_lines()
        if self._index:
            lines += [
                TrancheLine(None, row, _first_column(self._index), self._index, "index ") for row in self._sheet.rows
            ]
        return lines
