"""When premium and protection are paid."""

from typing import Literal

import equinox as eqx

from .._core.checks import one_of, whole_number
from .._core.printing import Module


class Convention(Module):
    """Payment rules of a contract.

    - `frequency`: coupons a year, or None for a premium paid continuously.
    - `protection`: losses are paid "at_default" or at "period_end".
    - `accrual`: whether lost notional pays its accrued coupon: the exact amount at default,
      or half the period's at period end.

    A continuous premium has no periods, so the last two have no effect on it.
    """

    frequency: int | None = eqx.field(static=True)
    protection: Literal["at_default", "period_end"] = eqx.field(static=True)
    accrual: bool = eqx.field(static=True)

    def __init__(
        self,
        frequency: int | None = 4,
        protection: Literal["at_default", "period_end"] = "at_default",
        accrual: bool = True,
    ):
        one_of("protection", protection, ("at_default", "period_end"))
        one_of("accrual", accrual, (True, False))
        self.frequency = None if frequency is None else whole_number("frequency", frequency, at_most=366)
        self.protection = protection
        self.accrual = bool(accrual)

    @property
    def needs_default_time(self) -> bool:
        return self.frequency is None or self.protection == "at_default"


STANDARD = Convention()
