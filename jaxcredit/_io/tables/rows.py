"""Which rows of a table count: those picked by `where` and by date, without totals and cancelled rows."""

import datetime
import re
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any

from ..._core.errors import InputError
from ..files.decoding import Row
from ..messages import listed
from . import cells, words
from .columns import Claim, Columns
from .options import ValuationDate, several
from .sheet import Sheet
from .telltales import CANCELLED

_SURE_SUMMARY = re.compile(
    r"(\w+ )?(average|sub ?totals?)( .*)?|(\w+ )?(median|mean)|\w+ avg|grand totals?|totals|std ?dev"
)
# These are companies and tickers too.
_MAYBE_SUMMARY = re.compile(r"(\w+ )?(total|median)( .*)?|sum|avg|min(imum)?|max(imum)?|count|high(est)?|low(est)?")
_STATISTICS: tuple[Callable[[list[float]], float], ...] = (statistics.fmean, min, max, len)


def _same(sheet: Sheet, cell: str, wanted: Any) -> bool:
    """Equal as text, or as dates, tenors or numbers."""
    text = str(wanted)
    if cells.folded(cell) == cells.folded(text):
        return True
    if cells.is_date(text):
        own, given = cells.date_readings(cell), cells.date_readings(text)
        order = sheet.date_order
        return len({*given.values(), *([own.get(order)] if order else own.values() or [None])}) == 1
    if cells.is_number(text) and cells.is_number(cell) and not isinstance(wanted, str):
        return cells.number(cell, cells.decimal_marks(cell)[0]).value() == wanted
    tenor = cells.tenor(text)
    return tenor is not None and not tenor[1] and cells.tenor(cell) == tenor


def keep_wanted(columns: Columns) -> None:
    """Apply the option `where`, whose keys are headings or roles, and leave out rows with a cancelled status."""
    sheet = columns.sheet
    for key, wanted in (sheet.options.get("where") or {}).items():
        found = columns.with_heading(key) or [claim.column for claim in columns.claims(key)]
        if len(found) != 1:
            raise (
                sheet.error(None, found[1], f"where cannot tell it from another {key!r}")
                if found
                else columns.no_heading("where", key)
            )
        column = found[0]
        present = dict.fromkeys(row[column] for _, row in sheet.rows)
        chosen = set()
        for value in several(wanted):
            matching = {cell for cell in present if _same(sheet, cell, value)}
            if not matching and len(several(wanted)) > 1:
                sheet.note(f"no row has {value!r} under {key!r}")
            chosen |= matching
        if not chosen:
            raise sheet.error(None, column, f"where asks for {wanted!r:.80}, but the rows have {listed(list(present))}")
        sheet.rows = [row for row in sheet.rows if row[1][column] in chosen]
        columns.selecting.add(column)
    if (status := columns.find("status")) is not None:
        ended = set(CANCELLED.found(sheet.heading(status), sheet.values(status)))
        drop(sheet, [row for row in sheet.rows if row[1][status] in ended], status, "for their status")


def _first_words(row: Row) -> str:
    filled = list(filter(None, row[1]))
    return next((cell for cell in filled if not cells.is_number(cell) and not cells.is_date(cell)), filled[0])


def drop(sheet: Sheet, rows: Sequence[Row], column: int | None, why: str) -> None:
    """Leave rows out, with a note that shows each by its cell in the column, or else by its first words."""
    if not rows:
        return
    labels = [f"row {row[0]} ({sheet.text(row, column) or _first_words(row)})" for row in rows]
    sheet.note(f"left out {why}: {listed(labels)}")
    numbers = {number for number, _ in rows}
    sheet.rows = [row for row in sheet.rows if row[0] not in numbers]
    if not sheet.rows:
        raise InputError(f"{sheet.source} has no rows but those left out {why}")


def _slack(number: cells.Number) -> float:
    """How far a figure may be from its true value, by rounding."""
    last_digit = number._replace(amount=Decimal(1).scaleb(int(number.amount.as_tuple().exponent))).value()
    return max(0.51 * last_digit, 1e-3 * abs(number.value()))


def _sums_up(sheet: Sheet, row: Row, others: list[Row]) -> bool:
    """Whether a row holds the others' sum in some column, or another statistic in most, as far as its digits go."""
    votes = []
    for column in range(len(sheet.header)):
        if (own := sheet.number_or_none(row, column)) is None:
            continue
        values = [number.value() for other in others if (number := sheet.number_or_none(other, column)) is not None]
        if len(values) < 2 or not any(values):
            continue
        slack = _slack(own)
        if abs(own.value() - sum(values)) <= slack:
            return True
        if len(set(values)) > 1:
            tried = _STATISTICS[:1] if "total" in cells.folded(" ".join(row[1])) else _STATISTICS
            votes.append(any(abs(own.value() - statistic(values)) <= slack for statistic in tried))
    return 2 * sum(votes) > len(votes)


def is_summary(heading: str) -> bool:
    return _SURE_SUMMARY.fullmatch(cells.folded(heading)) is not None


def _summary_label(row: Row, identity: int, needed: Sequence[int]) -> tuple[int, str] | None:
    """The cell that calls a row a total or an average: that of its identity, or its first where no name can stand."""
    first = next(k for k, cell in enumerate(row[1]) if cell)
    for column in (first, identity) if first in needed or not row[1][identity] else (identity,):
        label = cells.folded(row[1][column][:80]).strip(" :*.")
        if _SURE_SUMMARY.fullmatch(label) or _MAYBE_SUMMARY.fullmatch(label):
            return column, label
    return None


def drop_summaries(sheet: Sheet, identity: int, needed: Iterable[Claim | None] = ()) -> None:
    """Leave out rows of totals and averages. `identity` says what a row is about; a real row also has the `needed`."""
    required = [claim.column for claim in needed if claim is not None]
    labels = {k: found for k, row in enumerate(sheet.rows) if (found := _summary_label(row, identity, required))}
    ordinary = [row for k, row in enumerate(sheet.rows) if k not in labels]
    summaries, start, compared = [], 0, set()
    for k, (place, label) in labels.items():
        row, block, start = sheet.rows[k], sheet.rows[start:k], k + 1
        lacking = [not row[1][column] for column in required]
        if place != identity:
            sums_up = place in required or all(lacking)
        elif _SURE_SUMMARY.fullmatch(label) or any(lacking):
            sums_up = True
        else:
            # A subtotal covers the rows since the last one. The whole file is tried once for each label.
            sums_up = _sums_up(sheet, row, block) or (label not in compared and _sums_up(sheet, row, ordinary))
            compared.add(label)
            if not sums_up and label in ("total", "sum", "avg"):
                sheet.note(f"{row[1][identity]!r} does not sum up the other rows, so it was read like them")
        if sums_up:
            summaries.append(row)
    drop(sheet, summaries, None, "as totals or averages")


def note_unlabelled_summary(sheet: Sheet, identity: int, quotes: Sequence[int]) -> None:
    """Warn of a last row that is the sum or the mean of the others in every column of quotes, whatever its name."""
    *others, last = sheet.rows

    def sums_up(column: int) -> bool:
        values = [number.value() for row in others if (number := sheet.number_or_none(row, column)) is not None]
        own = sheet.number_or_none(last, column)
        if own is None or len(set(values)) < 3:
            return False
        return any(abs(own.value() - statistic(values)) <= _slack(own) for statistic in (sum, statistics.fmean))

    if len(quotes) > 1 and all(map(sums_up, quotes)):
        sheet.note(f"{last[1][identity]!r} is read as a name, but is the sum or mean of the rows above", urgent=True)


def note_lookalikes(sheet: Sheet, names: Iterable[str]) -> None:
    """Names that differ only in case or punctuation are kept apart, and may be one name typed in two ways."""
    first: dict[str, str] = {}
    pairs = [
        f"{seen!r} and {name!r}" for name in names if (seen := first.setdefault(words.squashed(name), name)) != name
    ]
    if pairs:
        sheet.note(f"these are read as different names: {listed(pairs)}", urgent=True)


def _by_date(sheet: Sheet, claim: Claim) -> dict[datetime.date, list[Row]]:
    """The rows of each date, earliest first."""
    days: dict[str, datetime.date] = {}
    dated: dict[datetime.date, list[Row]] = {}
    for row in sheet.rows:
        if (text := row[1][claim.column]) not in days:
            days[text] = sheet.day(row, claim.column, claim.facts.date_order)
        dated.setdefault(days[text], []).append(row)
    return dict(sorted(dated.items()))


def each_date(sheet: Sheet, claim: Claim) -> Iterator[datetime.date]:
    """Put the rows of each date in play in turn, and at the end all of them again."""
    every = sheet.rows
    for day, dated in _by_date(sheet, claim).items():
        sheet.rows = dated
        yield day
    sheet.rows = every


def keep_date(sheet: Sheet, claim: Claim | None) -> datetime.date | None:
    """Keep the rows of the chosen date, or of the only one, and return it. Without a column, the title may give it."""
    given = sheet.options.get("date")
    try:
        chosen = None if given is None else cells.day(str(given), sheet.options.get("date_order"))
    except cells.Unreadable as fault:
        raise InputError(f"the option date: {fault}") from None
    is_valuation = isinstance(given, ValuationDate)
    if claim is None:
        own = sheet.title.date(sheet.date_order) if sheet.title.lines else None
    else:
        dated = _by_date(sheet, claim)
        own = next(iter(dated)) if len(dated) == 1 and (chosen is None or is_valuation) else chosen
        if own is None or own not in dated:
            cause = "there are several dates" if chosen is None else f"no row is dated {chosen}"
            raise sheet.error(None, claim.column, f"{cause}; set the option date to one of {listed(list(dated))}")
        sheet.rows = dated[own]
    if chosen and own and chosen != own:
        sheet.note(other_date(own, chosen, "the valuation date" if is_valuation else "the option date"), urgent=True)
    return own if is_valuation else chosen or own


def other_date(own: datetime.date, wanted: datetime.date, what: str = "the valuation date") -> str:
    return f"it is dated {own}, but {what} is {wanted}"
