"""Trades, and the book that holds them."""

import dataclasses
import datetime
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from .._core.checks import checked, of_type, one_of, whole_number
from .._core.errors import InputError
from .._market.dates import DateLike, as_date, tenor_months

TradeType = Literal["cds", "index", "bond", "tranche", "basket", "payer", "receiver"]
MAX_TRADES = 1_000_000
OWN_TERMS = {
    "cds": (),
    "index": (),
    "bond": ("frequency",),
    "tranche": ("attach", "detach"),
    "basket": ("k",),
    "payer": ("expiry", "strike", "volatility"),
    "receiver": ("expiry", "strike", "volatility"),
}
_OPTIONAL = ("frequency", "volatility")


@dataclasses.dataclass(frozen=True)
class Trade:
    """One position. A positive `notional` has bought protection, or the bond, or the option.

    `reference` is a name of the market, or one of its portfolios. `maturity` is a date, or a standard
    tenor such as "5Y". `coupon` and the other rates are decimals. Each type takes its own terms:

    - "cds", "index": none. The notional of an index or a tranche is the original one.
    - "bond": `frequency`, coupons a year (default 2).
    - "tranche": `attach` and `detach`.
    - "basket": `k`.
    - "payer", "receiver": `expiry` (a date) and the spread `strike`; `volatility` unless the market has it.
    """

    id: str
    type: TradeType
    reference: str
    notional: float
    maturity: DateLike
    _: dataclasses.KW_ONLY
    coupon: float = 0.01
    attach: float | None = None
    detach: float | None = None
    k: int | None = None
    frequency: int | None = None
    expiry: DateLike | None = None
    strike: float | None = None
    volatility: float | None = None
    row: int | None = None

    def __post_init__(self) -> None:
        one_of("type", self.type, tuple(OWN_TERMS))
        for term in ("attach", "detach", "k", "frequency", "expiry", "strike", "volatility"):
            given, own = getattr(self, term) is not None, term in OWN_TERMS[self.type]
            if given != own and (given or term not in _OPTIONAL):
                raise InputError(f"a {self.type} " + ("needs " if own else "has no ") + term)
        hints = {"coupon": "write 100 bp as 0.01", "strike": "write 100 bp as 0.01", "volatility": "write 50% as 0.5"}
        for term, low, high in (
            ("notional", -1e18, 1e18),
            ("coupon", 0, 1),
            ("attach", 0, 1),
            ("detach", 0, 1),
            ("strike", 1e-8, 5),
            ("volatility", 1e-8, 10),
        ):
            value = getattr(self, term)
            if (value is not None or term in ("notional", "coupon")) and not (
                isinstance(value, float) and low <= value <= high
            ):
                hint = hints.get(term, "write 3% as 0.03")
                vars(self)[term] = float(checked(term, value, at_least=low, at_most=high, max_ndim=0, hint=hint))
        if self.attach is not None and self.detach is not None and self.attach >= self.detach:
            raise InputError(f"attach ({self.attach:g}) must be below detach ({self.detach:g})")
        for term in ("k", "frequency"):
            if getattr(self, term) is not None:
                whole_number(term, getattr(self, term), at_most=12 if term == "frequency" else None)
        if not (isinstance(self.maturity, str) and tenor_months(self.maturity) is not None):
            vars(self)["maturity"] = as_date("maturity, unless it is a tenor such as '5Y',", self.maturity)
        if self.expiry is not None:
            vars(self)["expiry"] = as_date("expiry", self.expiry)


class Failure(NamedTuple):
    """A trade that cannot be priced. `row` is its row in a file, or else its place in the book from 1."""

    row: int
    id: str
    reason: str


def _factorised(values: list[str] | list[DateLike]) -> tuple[list, np.ndarray]:
    """The distinct values, and each value's place among them."""
    places: dict[str | datetime.date, int] = {}
    codes = [places.setdefault(value, len(places)) for value in values]
    return list(places), np.array(codes, int)


class Book:
    """Trades with distinct ids. Books add with `+`, and iterate over their trades."""

    def __init__(self, trades: Iterable[Trade]):
        self._trades = tuple(trades)
        self._failures: tuple[Failure, ...] = ()
        if len(self) > MAX_TRADES:
            raise InputError(f"a book of {len(self):,} trades exceeds the limit of {MAX_TRADES:,}; split it")
        seen = set()
        for trade in self:
            of_type("each trade", trade, Trade, "a Trade")
            if trade.id in seen:
                raise InputError(f"the trade id {trade.id!r} is repeated")
            seen.add(trade.id)
        self._ids = np.array([trade.id for trade in self], object)
        self._types = np.array([trade.type for trade in self], "U8")
        self._notionals = np.array([trade.notional for trade in self], float)
        self._coupons = np.array([trade.coupon for trade in self], float)
        self._references = _factorised([trade.reference for trade in self])
        self._maturities = _factorised([trade.maturity for trade in self])

    def __len__(self) -> int:
        return len(self._trades)

    def __iter__(self) -> Iterator[Trade]:
        return iter(self._trades)

    def __add__(self, other: "Book") -> "Book":
        both = Book([*self, *other])
        both._failures = self._failures + other._failures
        return both

    def __repr__(self) -> str:
        return f"Book({len(self):,} trades" + (f", {len(self._failures):,} unreadable)" if self._failures else ")")

    def _failure(self, index: int, reason: str) -> Failure:
        return Failure(self._trades[index].row or index + 1, self._trades[index].id, reason)
