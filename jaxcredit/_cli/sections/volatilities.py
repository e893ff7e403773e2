"""A table that names a file of option volatilities."""

import datetime

from ..._io.readers.volatilities import Volatilities, read_volatilities
from ..._io.tables.cells import Unit
from ..._market.volatility import Underlying
from ..context import Context
from .files import FileSection


class VolatilitiesSection(FileSection):
    """`reference` names the surface of a file with no such column. The other keys say what the file leaves open."""

    file: str
    reference: str | None = None
    strike_kind: Underlying | None = None
    kind: Underlying | None = None
    strike_unit: Unit | None = None

    def read(self, context: Context, today: datetime.date | None = None) -> Volatilities:
        """A surface for each reference; under "" if neither the file nor the table names one."""
        own = self.model_dump(include={"reference", "strike_kind", "kind", "strike_unit"})
        return self.load(context, read_volatilities, today, **own)
