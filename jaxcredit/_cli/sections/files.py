"""The keys of every table that names a file."""

import datetime
from collections.abc import Callable
from typing import Any, TypeVar

import pydantic

from ..._core.errors import InputError
from ..._io.messages import Urgent, options_in
from ..._io.tables import cells
from ..._io.tables.options import FileOptions, ValuationDate, several
from ..._io.tables.rows import other_date
from ..config import Section
from ..context import Context

_T = TypeVar("_T")


class FileSection(Section):
    """A file, relative to the config, and the options that settle how it is read."""

    file: str | None = None
    date: datetime.date | None = None
    date_order: cells.DateOrder | None = None
    decimal: cells.Mark | None = None
    encoding: str | None = None
    sheet: str | None = None
    unit: cells.Unit | None = None
    columns: dict[str, str | list[str]] | None = None
    where: dict[str, Any] | None = None

    @pydantic.field_validator("where")
    @classmethod
    def _plain_values(cls, where: dict[str, Any] | None) -> dict[str, Any] | None:
        for key, wanted in (where or {}).items():
            if not all(isinstance(value, str | int | float | datetime.date) for value in several(wanted)):
                raise ValueError(f"{key!r} takes a value or a list of values; put a heading with dots in quotes")
        return where

    @property
    def options(self) -> FileOptions:
        return FileOptions(
            date=self.date,
            date_order=self.date_order,
            decimal=self.decimal,
            encoding=self.encoding,
            sheet=self.sheet,
            columns=self.columns,
            where=self.where,
        )

    def load(self, context: Context, reader: Callable[..., _T], on: datetime.date | None = None, **own: Any) -> _T:
        """What a reader makes of the file, given its `own` options. Its notes and columns go to the context.

        `on` is the valuation date. It picks the rows of a file with several dates, unless the key `date` does;
        and a file of another date gets a warning.
        """
        if self.file is None:
            raise InputError("the key file is missing")
        options = self.options
        if on is not None and self.date is None:
            options["date"] = ValuationDate.of(on)
        with options_in(context.language):
            result = reader(path := context.input(self.file), unit=self.unit, **own, **options)
        first: Any = result[0] if isinstance(result, list) else result
        if on is not None and self.date not in (None, on):
            context.note(Urgent(f"{path.name}: {other_date(self.date or on, on)}"))
        context.note(*first.notes)
        context.record_columns(self.file, first.columns)
        return result
