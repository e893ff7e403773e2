"""The figures of each line of a tranche file, as decimals of a known kind."""

from typing import NamedTuple

from ..messages import line_to_add
from ..tables import figures, words
from ..tables.cells import Unit
from ..tables.columns import Claim, Columns
from ..tables.figures import PRICES, SPREADS, UPFRONTS, Cell, Decimals
from .tranche_layouts import TrancheLine, TrancheTable

_Cells = dict[str, list[Cell]]


class Values(NamedTuple):
    """A price is given as its upfront. `kind` is what a column of kinds says of the line."""

    line: TrancheLine
    upfront: float | None
    spread: float | None
    running: float | None
    kind: str | None


def _titled_kinds(columns: Columns) -> set[str]:
    return {"spread" if kind in ("par", "quoted") else kind.rstrip("?") for kind in columns.sheet.title.kinds()}


def _bare_kind(columns: Columns, line: TrancheLine, cell: Cell, among_prices: bool) -> str | None:
    """The kind of a figure whose heading names none, if anything shows it."""
    number, titled = cell.number, _titled_kinds(columns)
    if (number.unit or cell.claim.facts.unit) == "bp":
        return "spread"
    if line.strikes is None:
        return None if among_prices and 50 < number.amount < 130 else "spread"
    has_coupon = bool(figures.filled(columns.sheet, line.row, line.figures.get("coupon")))
    if number.points or (number.unit == "percent" and has_coupon and number.amount < 50):
        return "upfront"
    if titled in ({"upfront"}, {"price"}):
        return titled.pop()
    # An equity tranche is seldom quoted as a spread, and nor is one that has a coupon.
    is_spread = titled == {"spread"} or (not titled and line.strikes[0] > 0)
    return "spread" if is_spread and not has_coupon else None


def _stated_kind(columns: Columns, line: TrancheLine) -> str | None:
    column = columns.find("kind") if line.has_own_row else None
    if column is None or not (text := columns.sheet.text(line.row, column)):
        return None
    if (kind := words.QUOTE_KINDS.meaning(text)) is None:
        raise columns.sheet.error(line.row, column, f"it must be spread, upfront or price, got {text!r:.40}")
    return kind if kind in ("upfront", "price") else "spread"


def _cells(columns: Columns, line: TrancheLine, kind: str | None, among_prices: bool) -> _Cells:
    """The cells of a line's spread, upfront and price, as far as it has them."""
    sheet = columns.sheet
    found = {role: figures.filled(sheet, line.row, line.figures.get(role)) for role in ("upfront", "price", "spread")}
    if bare := figures.filled(sheet, line.row, line.figures.get("quote")):
        role = kind or _bare_kind(columns, line, bare[0], among_prices)
        if role is None:
            example = line.key("price" if line.strikes is None else "upfront")
            sides = [f" {cell.claim.facts.side}" if len(bare) > 1 else "" for cell in bare]
            keys = {example + side: sheet.heading(cell.claim.column) for side, cell in zip(sides, bare, strict=True)}
            fault = f"the quote of {line.label} may be a spread, an upfront or a price"
            raise sheet.error(
                line.row, bare[0].claim.column, f"{fault}; say which, as in {line_to_add('columns', keys)}"
            )
        found[role] = found[role] or bare
    elif found["spread"] and found["spread"][0].number.points and not found["upfront"]:
        found["upfront"], found["spread"] = found["spread"], []
    elif kind in ("upfront", "price") and not line.has_upfront_column:
        found[kind], found["spread"] = found["spread"], []
    if kind == "spread":
        found["upfront"] = found["price"] = []
    return found


def _shown_in_bp(columns: Columns, lines: list[TrancheLine]) -> bool:
    """Whether some running figure is too large to be anything but basis points."""
    numbers = (columns.sheet.number_or_none(line.row, line.running.column) for line in lines if line.running)
    return any(number and not number.unit and number.amount >= 20 for number in numbers)


def is_only_running(claim: Claim | None) -> bool:
    """Whether a column is headed Running, which stands above coupons and par spreads alike."""
    return claim is not None and claim.role == "coupon" and claim.rank > 0


def line_values(columns: Columns, table: TrancheTable, unit: Unit | None, upfront_unit: Unit | None) -> list[Values]:
    """The figures of the rows that are in play."""
    lines = table.lines()
    among_prices = any("price" in line.figures for line in lines if line.strikes) or "price" in _titled_kinds(columns)
    kinds = [_stated_kind(columns, line) for line in lines]
    found = [_cells(columns, line, kind, among_prices) for line, kind in zip(lines, kinds, strict=True)]
    measures = {"spread": (SPREADS, unit), "upfront": (UPFRONTS, upfront_unit), "price": (PRICES, upfront_unit)}
    decimals = {
        role: Decimals(columns, (cell for cells in found for cell in cells[role]), measure, option)
        for role, (measure, option) in measures.items()
    }
    in_bp, result = _shown_in_bp(columns, lines), []
    for line, kind, cells in zip(lines, kinds, found, strict=True):
        value = {role: decimals[role].mid(own) for role, own in cells.items() if own}
        upfront = 1 - value["price"] if "price" in value else value.get("upfront")
        may_be_small = in_bp and upfront is None  # a senior tranche's spread, unlike any coupon
        running = figures.coupon(columns, line.row, line.running, unit or ("bp" if may_be_small else None))
        result.append(Values(line, upfront, value.get("spread"), running, kind))
    return result
