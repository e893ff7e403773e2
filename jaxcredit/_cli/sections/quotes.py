"""The table [quotes]."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._calibration.curves.bootstrap import bootstrap
from ..._calibration.curves.strip import Negative
from ..._core.errors import InputError
from ..._core.table import Table
from ..._instruments.swaps.cds import CDS
from ..._io.readers.quotes import Quotes, read_quotes
from ..._market.dates import tenor_label
from ..._market.discount import AbstractDiscount
from ..._market.hazard import HazardCurve
from ..config import nearest
from ..context import Context
from .contract import ContractSection
from .discount import DiscountSection
from .files import FileSection
from .values import Share


class QuotedNames(NamedTuple):
    """Quotes with the contract and discount curve that they go with. `recovery` is one rate or one a name."""

    quotes: Quotes
    recovery: Any
    cds: CDS
    discount: AbstractDiscount
    negative: Negative

    @property
    def quoted(self) -> np.ndarray | None:
        return None if self.quotes.quoted.all() else self.quotes.quoted

    def curves(self) -> HazardCurve:
        quotes = self.quotes
        return bootstrap(
            self.cds, quotes.spreads, self.discount, quoted=self.quoted, negative=self.negative, names=quotes.names
        )

    def curve_table(self, curves: HazardCurve, fitted: Any) -> Table:
        """A row for each name and tenor; `fitted` are the curves' par spreads."""
        quotes, hazards = self.quotes, np.asarray(curves.hazards)
        columns = {
            "name": np.repeat(quotes.names, quotes.tenors.size),
            "tenor": [tenor_label(years) for years in quotes.tenors] * len(quotes.names),
            "quote_bp": 1e4 * quotes.spreads.ravel(),
            "model_bp": 1e4 * np.ravel(fitted),
            "hazard": hazards.ravel(),
            "survival": np.exp(-np.cumsum(hazards * np.diff(np.asarray(curves.times), prepend=0.0), axis=1)).ravel(),
        }
        return Table(
            columns, title="Curves", formats={"quote_bp": ".2f", "model_bp": ".2f", "hazard": ".6f", "survival": ".6f"}
        )


class QuotesSection(FileSection):
    """A file of par spreads. `names` picks some of its names; `recovery` replaces its own, or else 40%."""

    file: str
    recovery: Share | None = None
    names: list[str] | None = None
    negative: Negative = "error"

    def read(self, context: Context) -> tuple[Quotes, Any]:
        """The quotes, and the recovery: one rate, or one a name."""
        quotes = read_quotes(context.input(self.file), unit=self.unit, recovery=self.recovery, **self.options)
        context.note(*quotes.notes)
        if self.names is not None:
            quotes = _picked(quotes, self.names, self.file)
        if quotes.recovery is None:
            context.note(f"{self.file} gives no recovery, so it is 40%")
        rates = np.full(1, 0.4) if quotes.recovery is None else quotes.recovery
        return quotes, rates if np.ptp(rates) > 0 else float(rates[0])

    def market(self, context: Context, contract: ContractSection, discount: DiscountSection) -> QuotedNames:
        quotes, recovery = self.read(context)
        column = recovery[:, None] if np.ndim(recovery) else recovery
        cds = CDS(contract.schedule(quotes.tenors), recovery=column, convention=contract.convention)
        return QuotedNames(quotes, recovery, cds, discount.curve(context, contract.trade_date), self.negative)


def _picked(quotes: Quotes, names: Sequence[str], file: str) -> Quotes:
    for name in names:
        if name not in quotes.names:
            raise InputError(f"quotes.names: {file} has no {name!r}; {nearest(name, quotes.names):.300}")
    if not names or len(set(names)) < len(names):
        raise InputError("quotes.names must list at least one name, and each name once")
    rows = [quotes.names.index(name) for name in names]
    return Quotes(
        list(names),
        quotes.tenors,
        quotes.spreads[rows],
        None if quotes.recovery is None else quotes.recovery[rows],
        quotes.date,
    )
