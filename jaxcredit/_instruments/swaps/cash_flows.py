"""The coupon table of a standard contract."""

from typing import Any

import numpy as np

from ..._core.checks import checked, of_type
from ..._core.domains import check_domains
from ..._core.errors import InputError
from ..._core.table import Table
from ..._market.dates import DAY, years_between
from ..._market.discount import AbstractDiscount, check_discount
from ..._market.schedule import swap_periods
from ..._market.survival import as_survival_model
from ..instrument import AbstractScheduled
from .bond import Bond


def cash_flows(
    instrument: AbstractScheduled, model: Any = None, discount: AbstractDiscount | None = None, *, notional: float = 1.0
) -> Table:
    """The coupons that the buyer of one standard contract pays if nothing defaults.

    A discount curve adds discount factors, and a one-name model survival probabilities. With
    both, each coupon has its present value, which leaves out the coupon accrued on default.
    """
    of_type(
        "instrument", instrument, AbstractScheduled, "a contract from standard_cds, standard_index or standard_tranche"
    )
    if isinstance(instrument, Bond):
        raise InputError("a cash-flow table is for a swap; convert_bond_quote gives a bond's accrued and prices")
    check_domains(instrument=instrument, discount=discount)
    today, maturities = instrument.trade_date, np.ravel(np.array(instrument.maturity_date))
    coupons = np.unique(instrument.coupon)
    if maturities.size > 1 or coupons.size > 1:
        raise InputError("a cash-flow table is for one contract; give one tenor and one coupon")
    periods = swap_periods(instrument.schedule)
    size = float(checked("notional", notional, max_ndim=0))
    amounts = np.array([size * coupons[0] * period.days / 360 for period in periods])
    columns: dict[str, Any] = {
        "accrual_start": [period.start for period in periods],
        "accrual_end": [period.end for period in periods],
        "payment_date": [period.payment for period in periods],
        "days": [period.days for period in periods],
        "amount": amounts,
    }
    if discount is not None:
        check_discount(discount)
        columns["discount_factor"] = discount.factor([years_between(today, period.payment) for period in periods])
    if model is not None:
        times = [years_between(today, period.end - DAY) for period in periods]
        columns["survival"] = 1 - as_survival_model("model", model).default_probability(times)
        if columns["survival"].ndim > 1:
            raise InputError("a cash-flow table needs the model of one name")
    if discount is not None and model is not None:
        columns["present_value"] = amounts * columns["discount_factor"] * columns["survival"]
    money = ",.2f" if abs(size) >= 1000 else ".8f"
    return Table(
        columns,
        title=f"Coupons paid by the protection buyer, traded {today}, maturing {maturities[0]}",
        formats={"amount": money, "present_value": money, "discount_factor": ".6f", "survival": ".6f"},
    )
