"""Trades, and the book that holds them."""

import dataclasses
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Int

from .._core.checks import checked, of_type, one_of, whole_number
from .._core.errors import InputError
from .._core.printing import printed
from .._core.table import Table
from .._market.calendars import currency_code
from .._market.dates import DAY_COUNTS, DateLike, DayCount, as_date, tenor_months

TradeType = Literal["cds", "index", "bond", "tranche", "basket", "payer", "receiver"]
MAX_TRADES = 1_000_000
_PRINTED_TRADES = 10
_CURVE_KEY = ("seniority", "clause")
_COUPON_DATES = ("frequency", "start", "first_coupon")
_OPTION = ("expiry", "strike", "strike_price", "volatility", "price_volatility", "knock_out", "factor", "realised_loss")
OWN_TERMS = {
    "cds": (*_CURVE_KEY, *_COUPON_DATES),
    "index": (),
    "bond": (*_CURVE_KEY, *_COUPON_DATES, "day_count", "price"),
    "tranche": ("attach", "detach"),
    "basket": ("k",),
    "payer": (*_CURVE_KEY, *_OPTION),
    "receiver": (*_CURVE_KEY, *_OPTION),
}
"""The terms that each type of trade may have, beside those that all have."""

_ALL_TERMS = tuple(dict.fromkeys(term for terms in OWN_TERMS.values() for term in terms))
_REQUIRED = ("attach", "detach", "k", "expiry")
_RANGES = {
    "notional": (-1e18, 1e18, ""),
    "coupon": (0, 1, "write 100 bp as 0.01"),
    "attach": (0, 1, "write 3% as 0.03"),
    "detach": (0, 1, "write 3% as 0.03"),
    "strike": (1e-8, 5, "write 100 bp as 0.01, and give a price as strike_price"),
    "strike_price": (0.05, 5, "write a price of 102 as 1.02"),
    "volatility": (1e-8, 10, "write 50% as 0.5"),
    "price_volatility": (1e-8, 2, "write 8% as 0.08"),
    "price": (1e-8, 5, "write a price of 102 as 1.02"),
    "factor": (1e-8, 1, "write 99% as 0.99"),
    "realised_loss": (0, 0.99, "write 0.6% as 0.006"),
}


@dataclasses.dataclass(frozen=True)
class Trade:
    """One position. A positive `notional` has bought protection, or the bond, or the option.

    `reference` is a name of the market, or one of its portfolios. `maturity` is a date, or a standard
    tenor such as "5Y". `coupon` and the other rates are decimals, and prices are 1.02 for 102.
    `currency` is that of the notional; by default, that of the reference's quotes. A trade on one name
    takes `seniority` and `clause` to choose among its curves. Each type has its own further terms:

    - "cds": `start`, `first_coupon` and `frequency`, as in `standard_cds`.
    - "index": none. The notional of an index or a tranche is the original one.
    - "bond": `frequency` (2), `day_count` ("ACT/ACT"), `start` and `first_coupon`, as in `standard_bond`;
      and its clean market `price`, if it is to be marked there.
    - "tranche": `attach` and `detach`.
    - "basket": `k`.
    - "payer", "receiver": `expiry` (a date); the spread `strike`, or for an index the `strike_price`;
      `volatility` or `price_volatility`, unless the market has one. On a name, `knock_out` (true). On an
      index that has had defaults since the option was struck, `factor` and `realised_loss`, as in `IndexOption`.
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
    currency: str | None = None
    seniority: str | None = None
    clause: str | None = None
    start: DateLike | None = None
    first_coupon: DateLike | None = None
    day_count: DayCount | None = None
    price: float | None = None
    strike_price: float | None = None
    price_volatility: float | None = None
    knock_out: bool | None = None
    factor: float | None = None
    realised_loss: float | None = None

    __repr__ = printed

    def __post_init__(self) -> None:
        self._check_which_terms()
        self._check_numbers()
        fields = vars(self)
        if not (isinstance(self.maturity, str) and tenor_months(self.maturity) is not None):
            fields["maturity"] = as_date("maturity, unless it is a tenor such as '5Y',", self.maturity)
        for term in ("expiry", "start", "first_coupon"):
            if fields[term] is not None:
                fields[term] = as_date(term, fields[term])
        if self.currency is not None:
            fields["currency"] = currency_code("currency", self.currency)
        if self.day_count is not None:
            one_of("day_count", self.day_count, DAY_COUNTS)
        if self.knock_out is not None:
            one_of("knock_out", self.knock_out, (True, False))

    def _check_which_terms(self) -> None:
        one_of("type", self.type, tuple(OWN_TERMS))
        own = OWN_TERMS[self.type]
        for term in _ALL_TERMS:
            if getattr(self, term) is None:
                if term in _REQUIRED and term in own:
                    raise InputError(f"a {self.type} needs {term}")
            elif term not in own:
                raise InputError(f"a {self.type} has no {term}")
        if "strike" in own and (self.strike is None) == (self.strike_price is None):
            raise InputError(f"a {self.type} needs strike or strike_price, and not both")
        if self.volatility is not None and self.price_volatility is not None:
            raise InputError(f"a {self.type} takes volatility or price_volatility, and not both")
        if (self.factor is None) != (self.realised_loss is None):
            raise InputError("factor and realised_loss go together")

    def _check_numbers(self) -> None:
        for term, (low, high, hint) in _RANGES.items():
            value = getattr(self, term)
            absent = value is None and term not in ("notional", "coupon")
            if not absent and not (isinstance(value, float) and low <= value <= high):
                vars(self)[term] = float(checked(term, value, at_least=low, at_most=high, max_ndim=0, hint=hint))
        if self.attach is not None and self.detach is not None and self.attach >= self.detach:
            raise InputError(f"attach ({self.attach:g}) must be below detach ({self.detach:g})")
        if self.k is not None:
            whole_number("k", self.k)
        if self.frequency is not None:
            whole_number("frequency", self.frequency, at_most=12)


class Failure(NamedTuple):
    """A trade that cannot be priced. `row` is its row in a file, or else its place in the book from 1."""

    row: int
    id: str
    reason: str


class Distinct(NamedTuple):
    """A column of a book, as its distinct values and each trade's place among them."""

    values: list[Any]
    codes: Int[np.ndarray, " trades"]

    @classmethod
    def of(cls, column: Iterable[Hashable]) -> "Distinct":
        places: dict[Hashable, int] = {}
        codes = [places.setdefault(value, len(places)) for value in column]
        return cls(list(places), np.array(codes, int))


class TradeArrays:
    """A book's trades column by column, so that a million standard swaps need no loop in Python."""

    def __init__(self, trades: tuple[Trade, ...]):
        self.trades = trades
        self.ids = np.array([trade.id for trade in trades], object)
        self.types = np.array([trade.type for trade in trades], "U8")
        self.references = np.array([trade.reference for trade in trades], object)
        self.notionals = np.array([trade.notional for trade in trades], float)
        self.coupons = np.array([trade.coupon for trade in trades], float)
        self.curve_keys = Distinct.of((t.reference, t.seniority, t.clause, t.currency) for t in trades)
        self.maturities = Distinct.of(trade.maturity for trade in trades)
        standard = [t.start is None and t.first_coupon is None and t.frequency in (None, 4) for t in trades]
        self.is_standard_cds = np.array(standard, bool) & (self.types == "cds")

    def failure(self, index: int, reason: str) -> Failure:
        return Failure(self.trades[index].row or index + 1, self.trades[index].id, reason)


class Book:
    """Trades with distinct ids. Books add with `+`, and iterate over their trades.

    A book from a file also has the `failures` (row, id and reason) that could not be read, the reader's
    `notes`, and the role that each of the file's `columns` took.
    """

    failures: tuple[Failure, ...]
    notes: tuple[str, ...]
    columns: Any

    def __init__(
        self,
        trades: Iterable[Trade],
        *,
        failures: Iterable[Failure] = (),
        notes: Iterable[str] = (),
        columns: Any = None,
    ):
        listed = tuple(trades)
        if len(listed) > MAX_TRADES:
            raise InputError(f"a book of {len(listed):,} trades exceeds the limit of {MAX_TRADES:,}; split it")
        seen = set()
        for trade in listed:
            of_type("each trade", trade, Trade, "a Trade")
            if trade.id in seen:
                raise InputError(f"the trade id {trade.id!r} is repeated")
            seen.add(trade.id)
        self._arrays = TradeArrays(listed)
        self.failures, self.notes, self.columns = tuple(failures), tuple(notes), columns

    def __len__(self) -> int:
        return len(self._arrays.trades)

    def __iter__(self) -> Iterator[Trade]:
        return iter(self._arrays.trades)

    def __add__(self, other: "Book") -> "Book":
        return Book([*self, *other], failures=self.failures + other.failures, notes=self.notes + other.notes)

    def __repr__(self) -> str:
        count = f"Book({len(self):,} trades" + (f", {len(self.failures):,} unreadable)" if self.failures else ")")
        fields = ("id", "type", "reference", "notional", "maturity", "coupon")
        first = [{name: getattr(trade, name) for name in fields} for trade in self._arrays.trades[:_PRINTED_TRADES]]
        table = Table.from_rows(first, title=count, formats={"notional": ",.0f"})
        return repr(table) + "\n..." * (len(self) > len(first)) if first else count


def arrays_of(book: Book) -> TradeArrays:
    """The columns of a book. Anything else is refused."""
    of_type("book", book, Book, "a Book")
    return book._arrays
