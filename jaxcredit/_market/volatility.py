"""Option volatilities by expiry and strike."""

import dataclasses
import datetime
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np
from jaxtyping import Float

from .._core.checks import Numbers, checked, floats, increasing, one_of
from .._core.errors import InputError
from .._core.printing import printed
from .dates import DateLike, as_date

Underlying = Literal["spread", "price"]


def linear_weights(x: float, knots: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """The weight of each knot in a linear interpolation that is flat beyond the ends."""
    (same,) = np.nonzero(np.abs(knots - x) < 1e-12)  # rounding must not give a neighbour a sliver of weight
    return np.array([np.interp(knots[same[0]] if same.size else x, knots, unit) for unit in np.eye(len(knots))])


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class VolatilitySurface:
    """Volatilities a year (0.5 for 50%), expiries by strikes, with NaN for no quote.

    - `strike_kind`: whether the strikes are spreads (0.01 for 100 bp) or prices (1.02 for 102).
    - `kind`: whether it is the spread or the price that has this volatility.

    The volatility is linear in the strike, and the total variance in the expiry. Beyond the
    quoted strikes and expiries the volatility is flat.
    """

    expiries: tuple[datetime.date, ...]
    strikes: Float[np.ndarray, " strikes"]
    volatilities: Float[np.ndarray, "expiries strikes"]
    strike_kind: Underlying
    kind: Underlying

    __repr__ = printed

    def __init__(
        self,
        expiries: Sequence[DateLike],
        strikes: Numbers,
        volatilities: Numbers,
        *,
        strike_kind: Underlying = "spread",
        kind: Underlying = "spread",
    ):
        one_of("strike_kind", strike_kind, ("spread", "price"))
        one_of("kind", kind, ("spread", "price"))
        days = tuple(as_date("each expiry", day) for day in expiries)
        for earlier, later in pairwise(days):
            if later <= earlier:
                raise InputError(f"expiries must increase, but {later} follows {earlier}")
        hint = "write 100 bp as 0.01" if strike_kind == "spread" else "write a price of 102 as 1.02"
        levels = np.asarray(increasing("strikes", checked("strikes", strikes, above=0, below=5, hint=hint)), float)
        table = np.asarray(floats("volatilities", volatilities), float)
        if table.shape != (len(days), levels.size):
            raise InputError(f"volatilities needs {len(days)} expiries by {levels.size} strikes, got {table.shape}")
        checked("volatilities", np.where(np.isnan(table), 1.0, table), above=0, below=10, hint="write 50% as 0.5")
        if np.isnan(table).all():
            raise InputError("a volatility surface needs at least one quote")
        vars(self).update(expiries=days, strikes=levels, volatilities=table, strike_kind=strike_kind, kind=kind)

    def volatility(self, today: DateLike, expiry: DateLike, strike: float) -> float:
        """The volatility of one option. Quotes that have expired by `today` are not used."""
        level = float(checked("strike", strike, above=0, below=5, max_ndim=0))
        return interpolated(self, as_date("today", today), as_date("expiry", expiry), level)[0]


def interpolated(
    surface: VolatilitySurface, today: datetime.date, expiry: datetime.date, strike: float
) -> tuple[float, Float[np.ndarray, "expiries strikes"]]:
    """An option's volatility, and its slope in each quote of the surface."""
    quoted = ~np.isnan(surface.volatilities)
    days = np.array([(day - today).days for day in surface.expiries], float)
    (rows,) = np.nonzero(quoted.any(axis=1) & (days >= 0))
    if not rows.size:
        raise InputError(f"every quote of the volatility surface has expired by {today}")
    by_strike = np.zeros(quoted.shape)
    for row in rows:
        by_strike[row, quoted[row]] = linear_weights(strike, surface.strikes[quoted[row]])
    smiles = (by_strike * np.nan_to_num(surface.volatilities)).sum(axis=1)
    # Each expiry's share of the total variance. The tiny time keeps today's expiry defined.
    shares = np.zeros(len(days))
    shares[rows] = linear_weights((expiry - today).days, days[rows]) * (days[rows] + 1e-300)
    shares /= shares.sum()
    volatility = float(np.sqrt(shares @ smiles**2))
    return volatility, (shares * smiles / volatility)[:, None] * by_strike
