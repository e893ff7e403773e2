"""The monthly cash flows of a pool of equal loans, and their division among the notes."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import one_of, whole_number
from ..._core.printing import Module
from ..._numerics.special.ratios import mean_decay

Months = Float[Array, "months paths"]
Paths = Float[Array, " paths"]
Curve = Float[Array, "months+1 #paths"]

_CHOICES: dict[str, tuple[Any, ...]] = {
    "amortisation": ("annuity", "linear", "bullet"),
    "curve_basis": ("initial", "surviving"),
    "first_exit": ("default", "prepayment"),
    "late_recoveries": ("lost", "paid"),
    "reserve_start": ("full", "empty"),
    "servicing_base": ("opening", "closing"),
    "principal_due": ("balance", "collections"),
    "compound_arrears": (True, False),
}


class ABSConvention(Module):
    """The rules that a deal's summary leaves unsaid. The defaults reproduce the book's tables.

    - `amortisation`: loans pay level instalments ("annuity"), level principal ("linear"), or all at the end.
    - `curve_basis`: the two curves count shares of the "initial" loans, capped by those left; or each
      acts on the loans "surviving" the other. `first_exit` goes first within a month.
    - `recovery_lag_months` from a default to its recovery; `late_recoveries`, past maturity, are "lost"
      or "paid" in the last month.
    - `reserve_start`: the reserve account starts "full" or "empty".
    - `servicing_base`: the fee is on the month's "opening" or "closing" pool balance.
    - `principal_due`: the fall in the pool's "balance", defaults included; or only principal
      "collections" and recoveries, with the rest due at maturity.
    - `compound_arrears`: whether unpaid interest earns the note's coupon.
    """

    amortisation: str = eqx.field(static=True)
    curve_basis: str = eqx.field(static=True)
    first_exit: str = eqx.field(static=True)
    recovery_lag_months: int = eqx.field(static=True)
    late_recoveries: str = eqx.field(static=True)
    reserve_start: str = eqx.field(static=True)
    servicing_base: str = eqx.field(static=True)
    principal_due: str = eqx.field(static=True)
    compound_arrears: bool = eqx.field(static=True)

    def __init__(
        self,
        *,
        amortisation: Literal["annuity", "linear", "bullet"] = "annuity",
        curve_basis: Literal["initial", "surviving"] = "initial",
        first_exit: Literal["default", "prepayment"] = "default",
        recovery_lag_months: int = 5,
        late_recoveries: Literal["lost", "paid"] = "lost",
        reserve_start: Literal["full", "empty"] = "full",
        servicing_base: Literal["opening", "closing"] = "opening",
        principal_due: Literal["balance", "collections"] = "balance",
        compound_arrears: bool = True,
    ):
        self.amortisation, self.curve_basis, self.first_exit = amortisation, curve_basis, first_exit
        self.recovery_lag_months = whole_number("recovery_lag_months", recovery_lag_months, at_least=0)
        self.late_recoveries, self.reserve_start, self.servicing_base = late_recoveries, reserve_start, servicing_base
        self.principal_due, self.compound_arrears = principal_due, compound_arrears
        for name, choices in _CHOICES.items():
            one_of(name, getattr(self, name), choices)


class Waterfall(Module):
    """Amounts for each month from the first, by path; those of the notes have a last axis of notes.

    In: `collected` from the loans, and `reserve_interest`. Out: `servicing`, `interest`, `principal`, and the
    `excess` to the owners. At the month's end: `pool_balance`, `note_balance`, `reserve`,
    `servicing_arrears`, `interest_arrears` and `principal_arrears`.
    """

    collected: Float[Array, "*paths months"]
    reserve_interest: Float[Array, "*paths months"]
    servicing: Float[Array, "*paths months"]
    interest: Float[Array, "*paths months notes"]
    principal: Float[Array, "*paths months notes"]
    excess: Float[Array, "*paths months"]
    pool_balance: Float[Array, "*paths months"]
    note_balance: Float[Array, "*paths months notes"]
    reserve: Float[Array, "*paths months"]
    servicing_arrears: Float[Array, "*paths months"]
    interest_arrears: Float[Array, "*paths months notes"]
    principal_arrears: Float[Array, "*paths months notes"]


class _Pool(NamedTuple):
    """`carried` is the balance against which the notes are repaid."""

    collected: Months
    opening: Months
    closing: Months
    carried: Months


def _loan_balance(deal: Any) -> Float[Array, "months+1 1"]:
    """The pool's balance if no loan left early."""
    left = np.arange(deal.months, -1.0, -1)[:, None]
    if deal.convention.amortisation == "bullet":
        return deal.balance * jnp.asarray(left > 0, float)
    growth = jnp.log1p(deal.coupon / 12) * (deal.convention.amortisation == "annuity")
    annuity = left * mean_decay(growth * left)
    return deal.balance * annuity / annuity[:1]


def _pool(deal: Any, defaults: Curve, prepayments: Curve) -> _Pool:
    """A loan that defaults pays nothing that month. One that prepays pays its instalment, then its balance."""
    rules, loan = deal.convention, _loan_balance(deal)
    first, second = (defaults, prepayments) if rules.first_exit == "default" else (prepayments, defaults)
    if rules.curve_basis == "initial":
        alive = jnp.maximum(1 - first - second, 0.0)
        leaving = jnp.minimum(jnp.diff(first, axis=0), alive[:-1])
    else:
        alive, leaving = (1 - first) * (1 - second), jnp.diff(first, axis=0) * (1 - second[:-1])
    defaulting = leaving if rules.first_exit == "default" else jnp.maximum(alive[:-1] - alive[1:] - leaving, 0.0)
    lost, closing = defaulting * loan[:-1], alive[1:] * loan[1:]
    lag = min(rules.recovery_lag_months, deal.months)
    recovered = deal.recovery * jnp.pad(lost[: deal.months - lag], ((lag, 0), (0, 0)))
    if rules.late_recoveries == "paid":
        recovered = recovered.at[-1].add(deal.recovery * lost[deal.months - lag :].sum(axis=0))
    collected = jnp.maximum((alive[:-1] - defaulting) * loan[:-1] * (1 + deal.coupon / 12) - closing, 0.0) + recovered
    carried = closing
    if rules.principal_due == "collections":
        carried = (closing + jnp.cumsum(lost - recovered, axis=0)).at[-1].set(0.0)
    return _Pool(collected, alive[:-1] * loan[:-1], closing, carried)


def _least(a: Array, b: Array) -> Array:
    """The minimum, NaN if b is: one comparison, where `jnp.minimum` takes three."""
    return jnp.where(a < b, a, b)


def _in_order(cash: Paths, claims: list[Paths]) -> tuple[list[Paths], Paths]:
    """Pay each claim in turn as far as the cash goes; and the cash that is left."""
    paid = []
    for claim in claims:
        paid.append(_least(claim, cash))
        cash = cash - paid[-1]
    return paid, cash


def _less(amounts: list[Paths], others: list[Paths]) -> list[Paths]:
    return [amount - other for amount, other in zip(amounts, others, strict=True)]


def _principal_due(deal: Any, balances: list[Paths], carried: Paths) -> list[Paths]:
    """What each note owes beyond its part of the pool, which takes in any arrears."""
    sizes = jnp.asarray(deal.notes)
    total = carried - _least(carried, jnp.maximum(deal.balance - sizes.sum(), 0.0))
    shares, below = sizes / sizes.sum(), sizes.sum() - jnp.cumsum(sizes)
    parts = (
        total * shares[k] if deal.redemption == "pro_rata" else total - _least(below[k], total)
        for k in range(len(balances))
    )
    return [balance - _least(part, balance) for balance, part in zip(balances, parts, strict=True)]


def run_waterfall(
    deal: Any,
    defaults: Curve,
    prepayments: Curve,
    observe: Callable[[Any, Any], tuple[Any, Any]] = lambda memory, month: (memory, month),
    memory: Any = None,
) -> tuple[Any, Any]:
    """Scan `observe` over the months, each a `Waterfall` that has a list by note in place of that axis.

    Returns the notes' last balances and unpaid interest with the last memory, and the stacked observations.
    A CPU vectorises one note's paths far better than an array of notes by paths.
    """
    rules, pool = deal.convention, _pool(deal, defaults, prepayments)
    coupons, nothing = list(jnp.asarray(deal.note_coupons) / 12), jnp.zeros(pool.collected.shape[1])

    def month(state: tuple[Any, ...], now: _Pool) -> tuple[tuple[Any, ...], Any]:
        balances, unpaid, fees, reserve, memory = state
        earned = reserve * (deal.reserve_rate / 12)
        cash = now.collected + reserve + earned
        base = now.opening if rules.servicing_base == "opening" else now.closing
        fees = fees * (1 + deal.shortfall_fee / 12) + base * (deal.servicing_fee / 12)
        servicing = _least(fees, cash)
        unpaid = [
            late + (balance + late if rules.compound_arrears else balance) * coupon
            for balance, late, coupon in zip(balances, unpaid, coupons, strict=True)
        ]
        interest, cash = _in_order(cash - servicing, unpaid)
        due = _principal_due(deal, balances, now.carried)
        principal, cash = _in_order(cash, due)
        reserve = _least(deal.reserve * now.closing, cash)
        balances, unpaid, fees = _less(balances, principal), _less(unpaid, interest), fees - servicing
        paid: Any = now.collected, earned, servicing, interest, principal, cash - reserve
        left: Any = now.closing, balances, reserve, fees, unpaid, _less(due, principal)
        memory, seen = observe(memory, Waterfall(*paid, *left))
        return (balances, unpaid, fees, reserve, memory), seen

    sizes = [size + nothing for size in jnp.asarray(deal.notes)]
    reserve = nothing + deal.reserve * deal.balance * (rules.reserve_start == "full")
    state, seen = jax.lax.scan(month, (sizes, [nothing] * len(sizes), nothing, reserve, memory), pool)
    return (*state[:2], state[-1]), seen
