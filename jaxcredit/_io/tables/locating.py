"""Where the table stands in a file: its header, its body, and the lines around them."""

import os
import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ..._core.errors import InputError
from ..files.decoding import Row, check_size, decoded, read_bytes, text_rows
from ..files.frames import frame_rows, is_frame
from ..files.workbook import worksheets
from ..messages import listed
from . import cells, headings, words
from .options import FileOptions, Source

_SEARCHED_ROWS = 100
_SEARCHED_COLUMNS = 200
_FOOTNOTE = r"(?i)[#*`]|(sources?|notes?|generated|exported|printed|end|disclaimer|copyright)\b"
_LABEL = (
    r"(?i).*:|(sources?|notes?|page|rows|records|(row|record) count|as of|date|printed|generated|exported|run)( on)?"
)


class Located(NamedTuple):
    """`source` names the file in errors, and `name` in notes. `overlong` has the rows with too many cells.

    `regrouped` has the headings that were understood until the words of a group above them were added.
    """

    source: str
    name: str
    delimiter: str
    title: list[str]
    header: Row
    rows: list[Row]
    footnotes: list[str]
    overlong: list[int]
    regrouped: dict[int, str]
    notes: list[str]


def _rows(
    path: Path, options: FileOptions, score: Callable[[list[Row]], int], notes: list[str]
) -> tuple[list[Row], str]:
    """The rows, and the delimiter if the file is text."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as xlsx or CSV")
    if not data.startswith(b"PK\x03\x04"):
        if options.get("sheet"):
            notes.append(f"{path.name} is not a workbook, so the option sheet has no effect")
        return text_rows(path, decoded(path, data, options.get("encoding"), notes), score)
    sheets = worksheets(path, data, options.get("sheet"))
    scores = {name: score(sheet.rows) for name, sheet in sheets.items()}
    fitting = [name for name in sheets if scores[name] > 5] or sorted(sheets, key=lambda name: -scores[name])[:1]
    if len(fitting) > 1:
        raise InputError(f"{path} has tables on the sheets {fitting}; choose one with the option sheet")
    if not fitting:
        return [], ""
    notes += [f"{path.name}: {remark}" for remark in sheets[fitting[0]].remarks]
    return sheets[fitting[0]].rows, ""


def _merits(rows: list[Row], known: Callable[[list[str]], int]) -> list[int]:
    """How much each early row looks like the header. A title may hold headings too, but has no numbers below it."""
    merits = []
    for row, below in pairwise([*(row[:_SEARCHED_COLUMNS] for _, row in rows[:_SEARCHED_ROWS]), []]):
        found = 0 if row[0].startswith("#") and len(row[0]) > 12 else 2 * known(row)
        gaps = (heading and cells.is_blank(cell) for heading, cell in zip(row[1:], below[1:], strict=False))
        has_figures = len(row) > 1 and (any(map(cells.is_number, below[: len(row)])) or any(gaps))
        merits.append(found and found + 3 * has_figures)
    return merits


def _is_keyed(heading: str) -> bool:
    """Whether a heading is one of a run, such as 1Y, 5Y or Bid, Ask."""
    return bool(
        cells.tenor(heading)
        or headings.strikes(cells.folded(heading))[0]
        or re.search(r"\b(bid|ask|offer|mid|last)\b", cells.folded(heading))
    )


def _grouped(above: list[str], header: list[str], known: Callable[[list[str]], int]) -> list[str] | None:
    """The header joined to a row of group headings above it; None if that row is only a title."""
    if len(header) > _SEARCHED_COLUMNS or (above[0] and header[0] and above[0] != header[0]):
        return None
    joined, group, understood = [], "", False
    for own, heading in zip([*above, *[""] * len(header)], header, strict=False):
        keyed = _is_keyed(heading)
        group = own or (group if keyed else "")
        both = heading if group in ("", heading) else f"{group} {heading}".strip()
        fits = both != heading and known([both]) > 0
        understood |= fits
        joined.append(both if fits or keyed or not heading else heading)
        group = group if keyed else ""
    return joined if understood else None


def _is_unit_row(row: list[str]) -> bool:
    """A dash stands below a heading that has no unit."""
    said = [cell for cell in row if not _is_rule([cell])]
    return len(row) > 1 and bool(said) and all(words.unit(c) or words.squashed(c) in words.SCALES for c in said)


def _is_rule(row: list[str]) -> bool:
    """Whether a row holds only dashes."""
    return not any(cell.strip("-=\u2013\u2014") for cell in row)


def _head_the_tenors(rows: list[Row]) -> None:
    """Give a heading to a first column of tenors below a blank corner, as a pandas index has."""
    at = next((k for k, (_, row) in enumerate(rows[:_SEARCHED_ROWS]) if any(row[1:])), len(rows))
    firsts = [row[0] for _, row in rows[at + 1 : at + 3]]
    if len(firsts) < 2 or (header := rows[at][1])[0] or _is_unit_row(header):
        return
    are_tenors = all(cells.short_tenor(text) or (cells.tenor(text) or (0, text))[1] == "" != text for text in firsts)
    if are_tenors and not any(cells.is_number(text) or headings.TENOR.match(text) for text in header):
        header[0] = "tenor"


def _is_footnote(row: Row, before: Row, width: int) -> bool:
    filled = [cell for cell in row[1] if cell]
    apart = row[0] > before[0] + 1
    if re.fullmatch(_LABEL, filled[0]) and (apart or filled[0].endswith(":") or len(row[1]) < width):
        return True
    if len(filled) > 1 and any(re.search("[0-9]", cell) and len(cell.split()) < 3 for cell in filled[1:]):
        return False
    marked = re.match(_FOOTNOTE, filled[0]) is not None
    return marked or (apart and (len(filled) == 1 or len(row[1]) < width or len(filled[0].split()) > 3))


def _width(header: list[str], rows: list[Row], is_text: bool) -> int:
    """Cells past the last heading are remarks. In text they may instead be values split by the delimiter."""
    headed = max(k for k, cell in enumerate(header) if cell) + 1
    extra = [(k, cell) for _, row in rows for k, cell in enumerate(row[headed:], headed) if cell]
    if is_text and any(cells.is_number(cell) for _, cell in extra):
        return headed
    return max((k + 1 for k, _ in extra if k < len(header) or not is_text), default=headed)


def locate(source: Source, wanted: str, known: Callable[[list[str]], int], options: FileOptions) -> Located:
    """The table whose header is the early row with most headings that `known` counts."""
    notes: list[str] = []
    if is_frame(source):
        label, name, rows, delimiter = "the DataFrame", "the DataFrame", frame_rows(source), ""
    elif isinstance(source, str | os.PathLike):
        label, name = str(path := Path(source)), path.name
        rows, delimiter = _rows(path, options, lambda rows: max(_merits(rows, known), default=0), notes)
    else:
        raise InputError(f"path must be the path of a file or a pandas DataFrame, got {type(source).__name__}")
    if known(["tenor"]):
        _head_the_tenors(rows)
    merits = _merits(rows, known)
    if not any(merits):
        raise InputError(f"{label} " + ("has no header row" if rows else "is empty") + f"; it needs {wanted}")
    at = merits.index(max(merits))
    above, (line, written), body = rows[:at], rows[at], rows[at + 1 :]
    header, regrouped = written, {}
    if above and above[-1][0] == line - 1 and (joined := _grouped(above[-1][1], header, known)):
        header, above = joined, above[:-1]
        # Where a heading is repeated, the groups are there to tell its columns apart.
        single = {k: own for k, own in enumerate(written) if written.count(own) == 1 and known([own])}
        regrouped = {k: own for k, own in single.items() if not known([header[k]])}
    if body and _is_unit_row(units := body[0][1]):
        header = [
            f"{text} ({unit})" if unit else text for text, unit in zip(header, units + [""] * len(header), strict=False)
        ]
        body = body[1:]

    comments = [row for row in body if row[1][0].startswith("# ")]
    if comments:
        shown = [f"row {number} ({row[0]!r:.40})" for number, row in comments]
        notes.append(f"{name}: left out as comments, since they start with '# ': {listed(shown)}")
    body = [row for row in body if row[1] != written and not _is_rule(row[1]) and not row[1][0].startswith("# ")]
    footnotes, headed = [", ".join(filter(None, row)) for _, row in comments], sum(map(bool, header))
    while len(body) > 1 and len(header) > 1 and _is_footnote(body[-1], body[-2], headed):
        number, row = body.pop()
        footnotes.append(", ".join(filter(None, row)))
        notes.append(f"{name}, row {number}: {footnotes[-1]!r:.60} was taken as a footnote")
    if not body:
        raise InputError(f"{label} has a header on row {line} but no rows below it")

    width = _width(header, body, bool(delimiter))
    check_size(label, len(body), len(body) * width)
    overlong = [number for number, row in body if any(row[width:])]
    padded = [(number, row[:width] + [""] * (width - len(row))) for number, row in [(line, header), *body]]
    title = [" | ".join(filter(None, row)) for _, row in above]
    return Located(label, name, delimiter, title, padded[0], padded[1:], footnotes, overlong, regrouped, notes)
