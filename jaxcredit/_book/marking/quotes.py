"""The quotes of an index and of its tranches."""

import dataclasses
from typing import Any, Literal, Self

import numpy as np

from ..._core.checks import checked, exactly_one
from ..._core.errors import InputError
from ..._core.printing import printed
from ..._instruments.portfolio.planned_tranche import tranche_label
from ..._market.dates import DateLike, as_date, tenor_label, tenor_months

Form = Literal["spread", "upfront", "price"]
_BOUNDS: dict[Form, dict[str, Any]] = {
    "spread": {"at_least": 0, "below": 10, "hint": "write 100 bp as 0.01"},
    "upfront": {"above": -10, "at_most": 1, "hint": "write 30% as 0.3"},
    "price": {"at_least": 0, "below": 10, "hint": "write a price of 102 as 1.02"},
}


class _Quote:
    """Exactly one of `spread`, `upfront` and `price` is given."""

    tenor: Any
    spread: float | None
    upfront: float | None
    price: float | None

    def __post_init__(self) -> None:
        form, value = exactly_one(spread=self.spread, upfront=self.upfront, price=self.price)
        vars(self)[form] = float(checked(form, value, max_ndim=0, **_BOUNDS[self.form]))
        tenor = self.tenor
        if isinstance(tenor, int | float | np.number):
            tenor = tenor_label(float(tenor))
        months = tenor_months(tenor) if isinstance(tenor, str) else None
        if months is None:
            vars(self)["tenor"] = as_date("tenor, unless it is text like '5Y',", tenor)
        else:
            vars(self)["tenor"] = tenor_label(months / 12)

    @property
    def form(self) -> Form:
        """Which of the three was given."""
        return "spread" if self.spread is not None else "upfront" if self.upfront is not None else "price"

    @property
    def value(self) -> float:
        """The number that was given."""
        return getattr(self, self.form)

    def shifted(self, move: float) -> Self:
        """The quote with that number raised by `move`. A spread stops at 0."""
        moved = max(self.value + move, 0.0) if self.form == "spread" else self.value + move
        return dataclasses.replace(self, **{self.form: moved})  # type: ignore[type-var]


def _checked_coupon(coupon: float) -> float:
    return float(checked("coupon", coupon, at_least=0, below=1, max_ndim=0, hint="write 100 bp as 0.01"))


@dataclasses.dataclass(frozen=True)
class IndexQuote(_Quote):
    """An index's quoted `spread`, its clean `upfront` or its `price` (1.02 for 102), on its `coupon`.

    `tenor` is text such as "5Y" for the series on the run, or the maturity date of any series.
    """

    tenor: DateLike
    _: dataclasses.KW_ONLY
    spread: float | None = None
    upfront: float | None = None
    price: float | None = None
    coupon: float = 0.01

    __repr__ = printed

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["coupon"] = _checked_coupon(self.coupon)


@dataclasses.dataclass(frozen=True)
class TrancheQuote(_Quote):
    """A tranche's par `spread`; or its clean `upfront` or its `price` (1.02 for 102), with a `coupon`.

    `tenor` is as in `IndexQuote`.
    """

    tenor: DateLike
    attach: float
    detach: float
    _: dataclasses.KW_ONLY
    spread: float | None = None
    upfront: float | None = None
    price: float | None = None
    coupon: float | None = None

    __repr__ = printed

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("attach", "detach"):
            strike = checked(name, getattr(self, name), at_least=0, at_most=1, max_ndim=0, hint="write 3% as 0.03")
            vars(self)[name] = float(strike)
        if self.attach >= self.detach:
            raise InputError(f"attach ({self.attach:g}) must be below detach ({self.detach:g})")
        if (self.form == "spread") == bool(self.coupon):
            raise InputError(
                f"the {tranche_label(self.attach, self.detach)} tranche needs a spread alone, "
                "or else an upfront or a price with its coupon"
            )
        vars(self)["coupon"] = _checked_coupon(self.coupon) if self.coupon else None


def quote_label(quote: IndexQuote | TrancheQuote) -> str:
    """The tenor, and a tranche's strikes."""
    if isinstance(quote, IndexQuote):
        return str(quote.tenor)
    return f"{quote.tenor} {tranche_label(quote.attach, quote.detach)}"


def clean_upfront(quote: IndexQuote | TrancheQuote) -> float:
    """The upfront that is stated; 0 for a spread."""
    return 0.0 if quote.form == "spread" else quote.value if quote.form == "upfront" else 1 - quote.value


def tranche_quotes(given: Any) -> list[TrancheQuote]:
    """One `TrancheQuote`, or those of a file as `read_tranche_quotes` gives them."""
    if isinstance(given, TrancheQuote):
        return [given]
    if not all(hasattr(given, name) for name in ("tenor", "attach", "detach", "coupon", "quotes")):
        raise InputError(f"tranches must list TrancheQuote or TrancheQuotes objects, got {type(given).__name__}")
    if given.tenor is None:
        raise InputError("these tranche quotes have no tenor; give read_tranche_quotes one")
    return [
        TrancheQuote(given.tenor, attach, detach, upfront=quote, coupon=coupon)
        if coupon
        else TrancheQuote(given.tenor, attach, detach, spread=quote)
        for attach, detach, coupon, quote in zip(given.attach, given.detach, given.coupon, given.quotes, strict=True)
    ]
