"""The keys of every table that names a file."""

import datetime

from ..._io.readers import cells
from ..._io.readers.sheet import FileOptions
from ..config import Section


class FileSection(Section):
    """A file, relative to the config, and the options that settle how it is read."""

    file: str | None = None
    date: datetime.date | None = None
    date_order: cells.DateOrder | None = None
    decimal: cells.Mark | None = None
    encoding: str | None = None
    sheet: str | None = None
    unit: cells.Unit | None = None

    @property
    def options(self) -> FileOptions:
        return FileOptions(
            date=self.date, date_order=self.date_order, decimal=self.decimal, encoding=self.encoding, sheet=self.sheet
        )
