"""A table that names a file of trades."""

import datetime

from ..._book.trades import Book
from ..._io.readers.trades import read_trades
from ..context import Context
from .files import FileSection


class TradesSection(FileSection):
    file: str

    def book(self, context: Context, today: datetime.date | None = None) -> Book:
        return self.load(context, read_trades, today)
