"""From the bytes of a file to rows of text cells."""

import codecs
import contextlib
import csv
import io
import json
import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from ..._core.errors import InputError

MAX_BYTES = 100_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000

Row = tuple[int, list[str]]
"""The number that an editor shows for a row, and its cells."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp932", "gbk", "cp949", "cp950"]
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


class Typed(str):
    """A spreadsheet's own number, whose point is a decimal point in any locale."""

    symbol = ""
    """The currency symbol that the cell's format shows."""


class InFull(Typed):
    """A spreadsheet's number that is shown in thousands or millions, and stored in full."""


def tidy(text: str) -> str:
    """A cell's text without invisible marks and runs of spaces."""
    return " ".join(unicodedata.normalize("NFC", text.translate(_INVISIBLE)).split())


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """The whole file, if it is within the limit."""
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > limit else file.read(limit + 1)
        if max(len(data), path.stat().st_size) > limit:
            raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB; split it")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError:
        raise
    except ValueError as error:  # a null or a lone surrogate in the path
        raise InputError(f"cannot read {path}: {error}") from None
    return data


def _looks_western(text: str) -> bool:
    """Other code pages, read as cp1252, put symbols inside words or give long runs of accents."""
    odd = r"[^\x00-\x7f\xa0\u2018\u2019\u201c\u201d\u2013\u2014\xae\u2122\xb4\xb7\xc0-\xff\u0152\u0153\u0160\u0161]"
    return not re.search(rf"[\xc0-\xff]{{3}}|[^\W\d]{odd}|{odd}[^\W\d]", text)


def _encoding(path: Path, data: bytes) -> tuple[str | None, bool]:
    """The encoding, and whether it is a guess."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name, False
    even, odd = data[0:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > len(data[:4000]) / 5:
        return "utf-16-le" if odd > even else "utf-16-be", False
    if data.decode("utf-8", "ignore").encode() == data:
        return "utf-8", False
    text = data.decode("utf-8", "replace")
    if len(text) - len(text.encode("ascii", "ignore")) > 3 * text.count("\ufffd"):
        row = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{path}, row {row}: it has a stray byte that is not UTF-8; retype it, or set the option encoding"
        )
    sample = b"\n".join(islice((line[:500] for line in data.splitlines() if not line.isascii()), 500))
    western = sample.decode("cp1252", "replace")
    if "\ufffd" not in western and _looks_western(western):
        return "cp1252", True
    from charset_normalizer import from_bytes

    best = from_bytes(re.sub(rb"[0-9.,;\t]{2,}", b" ", sample), cp_isolation=_CODE_PAGES).best()
    # Without a language to go by, one code page is as likely as another.
    return best.encoding if best is not None and best.coherence > 0.3 else None, True


def decoded(path: Path, data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text of a file."""
    advice = "name it with the option encoding, such as 'cp1250', or save the file as UTF-8"
    name, guessed = (encoding, False) if encoding else _encoding(path, data)
    if name is None:
        raise InputError(f"{path} is not UTF-8, and its encoding cannot be told for sure; {advice}")
    try:
        text = data.decode(name)
    except LookupError:
        raise InputError(f"encoding {name!r} is not known; use a name such as 'utf-8' or 'cp1252'") from None
    except UnicodeError:
        raise InputError(f"{path} is not valid {name}; if it has another encoding, {advice}") from None
    if "\x00" in text:
        raise InputError(f"{path} holds binary data; save it as CSV, TSV or xlsx")
    if guessed:
        notes.append(f"{path.name} is not UTF-8 and was read as {name}; if names look wrong, set the option encoding")
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def check_size(source: object, rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(f"{source} exceeds the limit of {MAX_ROWS:,} rows and {MAX_CELLS:,} cells; split it")


def limited(source: object, rows: Iterator[Row]) -> list[Row]:
    """The rows that are not empty, if they are within the limits."""
    kept, cells = [], 0
    for number, row in rows:
        cells += len(row)
        check_size(source, number, cells)
        if any(row):
            kept.append((number, row))
    return kept


def _split(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any(delimiter in cell and "\n" in cell for cell in row):
                raise csv.Error("a quotation mark is not closed")
            yield line, [" ".join(cell.split()) for cell in row]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line}: {error}") from None


def _is_json(text: str) -> bool:
    if not re.match(r"\s*[\[{]", text):
        return False
    try:
        _, end = json.JSONDecoder().raw_decode(text := text.lstrip())
    except (ValueError, RecursionError):
        return re.match(r'\[?\s*\{\s*"', text) is not None
    return text[end:].lstrip()[:1] in ("", "{", "[")


def text_rows(path: Path, text: str, score: Callable[[list[Row]], int]) -> tuple[list[Row], str]:
    """The rows under the delimiter that gives the best header, and that delimiter."""

    if _is_json(text):
        raise InputError(f"{path} is JSON, which is not read; save it as CSV or xlsx, or pass a pandas DataFrame")

    def merit(delimiter: str) -> int:
        rows: list[Row] = []
        with contextlib.suppress(InputError):
            rows.extend(islice((row for row in _split(path, text[:1_000_000], delimiter) if any(row[1])), 100))
        return score(rows)

    delimiter = max([mark for mark in ",;\t|" if mark in text] or ",", key=merit)
    return limited(path, _split(path, text, delimiter)), delimiter
