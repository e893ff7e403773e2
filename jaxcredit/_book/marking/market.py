"""The market on which a book is valued, as it is quoted."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from ..._calibration.curves.quotes import checked_kinds
from ..._calibration.curves.strip import Negative
from ..._core.checks import Numbers, checked, checked_recovery, common_shape, floats, of_type, one_of
from ..._core.errors import InputError
from ..._core.printing import printed
from ..._market.calendars import Calendar, Holidays, as_calendar, currency_code
from ..._market.dates import DateLike, as_date, tenor_label
from ..._market.discount import AbstractDiscount, check_discount
from ..._market.swap_dates import standard_maturity
from ..._market.volatility import VolatilitySurface
from .keys import CurveKey, curve_labels
from .portfolio import Portfolio, name_list, refuse_repeats

Volatility = float | VolatilitySurface
ByName = str | Sequence[str | None] | None


@dataclasses.dataclass(frozen=True)
class Held:
    """The portfolios whose exponents, or whose base correlations raised by `rho`, are taken from another market."""

    origin: "Market"
    exponents: tuple[str, ...]
    correlations: tuple[str, ...]
    rho: float = 0.0


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Market:
    """One day's quotes. `spreads` are those of ISDA standard contracts, names by tenors, with NaN for no quote.

    - `tenors`: years, or text such as "5Y".
    - `discount`: a curve, or one for each currency. On a curve from `bootstrap_discount`, rate risk is to its rates.
    - `recovery`: one rate, or one for each name.
    - `portfolios`: a `Portfolio` for each index or basket that trades refer to.
    - `volatility`: a spread volatility or a `VolatilitySurface` by name or portfolio, for options that have none.
    - `negative`: as in `bootstrap`. A name whose curve fails takes only its own trades with it.
    - `kind`: "par", "quoted" or "upfront", as in `bootstrap`, for all the quotes, for each name or for each quote.
      The last two need the `coupon`: one, or one for each name.
    - `currency`: that of all results, and of whatever states none. `fx` gives its units for 1 of each other currency.
    - `currencies`, `seniority`, `clause`: those of each name's quotes. A name may repeat if they differ; `labels`
      then tell its curves apart.
    - `holidays`: as in `standard_cds`, or that for each currency. By default a currency picks its own calendar.

    `quoted_on` and `held` are set only on a market that was derived from another, as by `shifted`.
    """

    today: datetime.date
    names: tuple[str, ...]
    tenors: tuple[str, ...]
    spreads: Float[np.ndarray, "names tenors"]
    discount: Any
    recovery: Float[np.ndarray, " names"]
    portfolios: dict[str, Portfolio]
    volatility: dict[str, Volatility]
    negative: Negative
    kind: np.ndarray | None
    coupon: Float[np.ndarray, " names"] | None
    currency: str | None
    fx: dict[str, float] | None
    currencies: tuple[str | None, ...] | None
    seniority: tuple[str | None, ...] | None
    clause: tuple[str | None, ...] | None
    holidays: Calendar | dict[str, Calendar] | None
    quoted_on: datetime.date | None = dataclasses.field(repr=False)
    held: Held | None = dataclasses.field(repr=False)

    __repr__ = printed

    def __init__(
        self,
        today: DateLike,
        names: Sequence[str],
        tenors: Sequence[str] | Numbers,
        spreads: Numbers,
        discount: AbstractDiscount | Mapping[str, AbstractDiscount],
        *,
        recovery: Numbers = 0.4,
        portfolios: Mapping[str, Portfolio] | None = None,
        volatility: Mapping[str, Volatility] | None = None,
        negative: Negative = "error",
        kind: Any = "par",
        coupon: Numbers | None = None,
        currency: str | None = None,
        fx: Mapping[str, float] | None = None,
        currencies: ByName = None,
        seniority: ByName = None,
        clause: ByName = None,
        holidays: Holidays | Mapping[str, Holidays] = None,
    ):
        day, listed = as_date("today", today), name_list("names", names)
        terms = tuple(t if isinstance(t, str) else tenor_label(t) for t in np.ravel(np.array(tenors, object)))
        pillars = [standard_maturity(day, term)[0] for term in terms]
        if [day, *pillars] != sorted({day, *pillars}):
            raise InputError(f"tenors must increase from today, got {', '.join(map(str, terms))}")
        table = np.asarray(floats("spreads", spreads), float)
        if table.shape != (len(listed), len(terms)):
            raise InputError(f"spreads needs {len(listed)} names by {len(terms)} tenors, got shape {table.shape}")
        kinds = _checked_quotes(table, kind)
        one_of("negative", negative, ("error", "floor", "allow"))
        for name, portfolio in (portfolios or {}).items():
            of_type(f"portfolio {name!r}", portfolio, Portfolio, "a Portfolio")
        own = _by_name("currencies", currencies, len(listed))
        vars(self).update(
            today=day,
            names=listed,
            tenors=terms,
            spreads=table,
            discount=_checked_discount(discount),
            recovery=_numbers_by_name("recovery", checked_recovery(recovery, max_ndim=1), len(listed)),
            portfolios=dict(portfolios or {}),
            volatility={name: checked_volatility(name, value) for name, value in (volatility or {}).items()},
            negative=negative,
            kind=kinds,
            coupon=_checked_coupons(coupon, kinds, listed),
            currency=None if currency is None else currency_code("currency", currency),
            fx=checked_fx(fx, currency),
            currencies=own and tuple(one and currency_code("each of currencies", one) for one in own),
            seniority=_by_name("seniority", seniority, len(listed)),
            clause=_by_name("clause", clause, len(listed)),
            holidays=_checked_holidays(holidays),
            quoted_on=None,
            held=None,
        )
        refuse_repeats("names", self.labels, "; curves of one name must differ in seniority, clause or currency")

    @property
    def labels(self) -> tuple[str, ...]:
        """A distinct label for each curve: its name, and if that repeats, its seniority, clause and currency."""
        return self.names if len(set(self.names)) == len(self.names) else curve_labels(curve_keys(self))

    def shifted(
        self,
        *,
        spread: Numbers = 0.0,
        scale: Numbers = 1.0,
        rate: Numbers | Mapping[str, Numbers] = 0.0,
        recovery: Numbers = 0.0,
        rho: float = 0.0,
        volatility: float | Mapping[str, Numbers] = 0.0,
        upfront: Numbers = 0.0,
        index: Mapping[str, Numbers] | None = None,
        tranches: Mapping[str, Numbers] | None = None,
        fx: Mapping[str, float] | None = None,
        hold: Literal["marks", "quotes"] = "marks",
    ) -> "Market":
        """The market with spreads x `scale` + `spread` (floored at 0), and the other inputs raised.

        - `spread`, `scale` and `upfront` broadcast against names by tenors. A quote that is an upfront moves as
          its quoted spread would, and then by `upfront`.
        - `rate`: on a curve from par rates it moves those, and may have an entry for each; else the zero rates.
          It may be given by currency.
        - `rho`: correlations stay within 0 and 1.
        - `volatility`: for all, or by name or portfolio. An option's own volatility stays.
        - `index`, `tranches`: by portfolio, a move of all its quotes or of each, in the form they are quoted in.
        - `fx`: by currency, a factor on its rate.
        - `hold`: what stays for a portfolio whose index, or whose tranches, are not moved here. "marks" keeps its
          exponents, or its correlations, so that it follows its names. "quotes" marks it again to its old quotes.
        """
        from .shifts import Shift  # which builds markets

        return Shift(spread, scale, upfront, rate, recovery, rho, volatility, index, tranches, fx, hold).applied(self)


def curve_keys(market: Market) -> list[CurveKey]:
    unstated = (None,) * len(market.names)
    columns = (market.seniority or unstated, market.clause or unstated, market.currencies or unstated)
    return list(map(CurveKey, market.names, *columns))


def _checked_quotes(table: np.ndarray, kind: Any) -> np.ndarray | None:
    """The kind of each quote, or None if all are par spreads."""
    given = np.asarray(kind, dtype=object)
    kinds = checked_kinds(given[:, None] if given.ndim == 1 else given, table.shape)
    known = np.where(np.isnan(table), 0.0, table)
    checked("spreads", np.where(kinds == "upfront", 0.0, known), at_least=0)
    checked("spreads", np.where(kinds == "upfront", known, 0.0), above=-10, below=1, hint="write 30 points as 0.3")
    kinds = np.where(np.isnan(table), "par", kinds)
    return None if (kinds == "par").all() else kinds


def _checked_coupons(coupon: Any, kinds: np.ndarray | None, names: tuple[str, ...]) -> np.ndarray | None:
    """A name with par spreads alone needs no coupon."""
    if kinds is None:
        return None
    coupons = _numbers_by_name("coupon", floats("coupon", np.nan if coupon is None else coupon), len(names))
    (missing,) = np.nonzero(np.isnan(coupons) & (kinds != "par").any(axis=1))
    if missing.size:
        raise InputError(f"{names[missing[0]]} has quoted spreads or upfronts, which need its coupon")
    return np.asarray(checked("coupon", np.nan_to_num(coupons), at_least=0, below=1, hint="write 100 bp as 0.01"))


def _numbers_by_name(what: str, values: Any, count: int) -> Float[np.ndarray, " names"]:
    if common_shape(names=(count,), **{what: np.shape(values)}) != (count,):
        raise InputError(f"{what} must be one number, or one for each of the {count} names")
    return np.broadcast_to(np.asarray(values, float), count)


def _by_name(what: str, given: ByName, count: int) -> tuple[str | None, ...] | None:
    if given is None:
        return None
    entries = [given] * count if isinstance(given, str) else list(given)
    if len(entries) != count:
        raise InputError(f"{what} needs one entry for each of the {count} names, got {len(entries)}")
    return tuple(str(entry) if entry else None for entry in entries)


def _checked_discount(discount: Any) -> AbstractDiscount | dict[str, AbstractDiscount]:
    if not isinstance(discount, Mapping):
        check_discount(discount)
        return discount
    if not discount:
        raise InputError("discount needs a curve for at least one currency")
    for curve in discount.values():
        check_discount(curve)
    return {currency_code("each key of discount", code): curve for code, curve in discount.items()}


def checked_volatility(name: str, value: Volatility) -> Volatility:
    if isinstance(value, VolatilitySurface):
        return value
    return float(checked(f"the volatility of {name}", value, above=0, below=10, max_ndim=0))


def checked_fx(fx: Mapping[str, float] | None, currency: str | None) -> dict[str, float] | None:
    if not fx:
        return None
    if currency is None:
        raise InputError("fx needs the reporting currency: each rate is its units for 1 of another")
    rates = {
        currency_code("each key of fx", code): float(checked(f"the fx rate of {code}", rate, above=0, max_ndim=0))
        for code, rate in fx.items()
    }
    if rates.get(currency.upper(), 1.0) != 1.0:
        raise InputError(f"the fx rate of {currency}, the reporting currency, must be 1")
    return rates


def _checked_holidays(holidays: Any) -> Calendar | dict[str, Calendar] | None:
    if isinstance(holidays, Mapping):
        return {currency_code("each key of holidays", code): as_calendar(days) for code, days in holidays.items()}
    return None if holidays is None else as_calendar(holidays)
