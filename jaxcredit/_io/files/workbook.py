"""The sheets of an xlsx file as rows of text, with what a person would not see in them."""

import io
import posixpath
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from ..._core.errors import InputError
from ..messages import listed
from .decoding import MAX_BYTES, Row, check_size, limited, tidy
from .number_formats import formatted


class Worksheet(NamedTuple):
    """`remarks` name the hidden, merged, struck and annotated cells."""

    rows: list[Row]
    remarks: list[str]


def _cell_text(cell: Any, source: Any) -> str:
    """`source` is the same cell with its formula in place of its value."""
    value = cell.value
    if value is None:
        return "a formula with no saved value" if cell.data_type == "n" and source.data_type == "f" else ""
    if isinstance(value, datetime | date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return formatted(value, cell.number_format or "")
    return tidy(str(value))


def _rows(values: Any, formulas: Any, struck: list[int]) -> Iterator[Row]:
    values.reset_dimensions()
    formulas.reset_dimensions()
    for number, (cells, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=False), 1):
        if any(cell.value is not None and cell.font is not None and cell.font.strike for cell in cells):
            struck.append(number)
        yield number, list(map(_cell_text, cells, sources))


def _elements(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[str, dict[str, str]]]:
    """The name and attributes of each element of a part, without their namespaces."""
    with archive.open(part) as file:
        for _, element in ElementTree.iterparse(file):
            yield element.tag.rpartition("}")[2], {key.rpartition("}")[2]: text for key, text in element.items()}
            element.clear()


def _related(archive: zipfile.ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The kind and the path of each part that this one refers to, by id."""
    folder, name = posixpath.split(part)
    index = posixpath.join(folder, "_rels", f"{name}.rels")
    if index not in archive.namelist():
        return {}
    return {
        one["Id"]: (
            one["Type"].rpartition("/")[2],
            posixpath.normpath(posixpath.join(folder, one["Target"])).lstrip("/"),
        )
        for tag, one in _elements(archive, index)
        if tag == "Relationship"
    }


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    book = next(path for kind, path in _related(archive, "").values() if kind == "officeDocument")
    parts = _related(archive, book)
    return {one["name"]: parts[one["id"]][1] for tag, one in _elements(archive, book) if tag == "sheet" and "id" in one}


def _fill_down(path: Path, rows: list[Row], ranges: list[str]) -> None:
    """A cell that is merged over several rows belongs to each of them."""
    from openpyxl.utils import range_boundaries

    by_number, work = dict(rows), 0
    for left, top, _, bottom in map(range_boundaries, ranges):
        if len(first := by_number.get(top, [])) < left:
            continue
        numbers = range(top + 1, min(bottom, rows[-1][0]) + 1)
        work += len(numbers) * left
        check_size(path, 0, work)
        for row in filter(None, map(by_number.get, numbers)):
            row += [""] * (left - len(row))
            row[left - 1] = first[left - 1]


def _worksheet(path: Path, archive: zipfile.ZipFile, part: str, values: Any, formulas: Any) -> Worksheet:
    from openpyxl.utils import get_column_letter

    struck: list[int] = []
    rows = limited(path, _rows(values, formulas, struck))
    filled, width = {str(number) for number, _ in rows}, max((len(row) for _, row in rows), default=0)
    hidden_rows, hidden_columns, merged = [], [], []
    for tag, one in _elements(archive, part):
        hidden = one.get("hidden") in ("1", "true")
        if tag == "row" and hidden and one.get("r") in filled:
            hidden_rows.append(one["r"])
        elif tag == "col" and hidden:
            hidden_columns += [get_column_letter(k) for k in range(int(one["min"]), min(int(one["max"]), width) + 1)]
        elif tag == "mergeCell":
            merged.append(one["ref"])
    _fill_down(path, rows, merged)
    comments = [target for kind, target in _related(archive, part).values() if kind == "comments"]
    annotated = [one["ref"] for target in comments for tag, one in _elements(archive, target) if tag == "comment"]
    found: dict[str, list[Any]] = {
        "hidden rows are read like the others": hidden_rows,
        "hidden columns are read like the others": hidden_columns,
        "rows with struck-out cells are read like the others": struck,
        "merged cells count in each of their rows, in their first column": merged,
        "the comments on these cells are not read": annotated,
    }
    return Worksheet(rows, [f"{what}: {listed(places)}" for what, places in found.items() if places])


def worksheets(path: Path, data: bytes, sheet: str | None) -> dict[str, Worksheet]:
    """Each visible sheet of an xlsx file, or the one named."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB; save it as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that do not concern the values
            values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            names = [one.title for one in values.worksheets if one.sheet_state == "visible"]
            if sheet is not None and sheet not in values.sheetnames:
                raise InputError(f"{path} has no sheet {sheet!r}; its sheets are {', '.join(map(repr, names))}")
            parts = _sheet_parts(archive)
            return {
                name: _worksheet(path, archive, parts[name], values[name], formulas[name])
                for name in ([sheet] if sheet else names)
            }
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in the zip, XML or openpyxl layer, each in its own way
        raise InputError(
            f"{path} cannot be opened as an xlsx workbook ({type(error).__name__}); save it again"
        ) from None
