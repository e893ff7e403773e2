"""Hazard curves from CDS quotes, for many names at once."""

from collections.abc import Sequence
from typing import Any, Literal, overload

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._core.checks import (
    Numbers,
    common_shape,
    concrete,
    exactly_one,
    first,
    floats,
    is_traced,
    nan_where_invalid,
    of_type,
    one_of,
)
from ..._core.domains import check_domains, nan_unless
from ..._core.errors import CalibrationError, InputError
from ..._core.labels import axis_labels, check_order, check_rows, label_text
from ..._core.trees import replaced
from ..._instruments.swaps.cds import PER_NAME_HINT, AbstractSwap
from ..._market.discount import AbstractDiscount, check_discount
from ..._market.hazard import HazardCurve
from ..._market.linear_hazard import LinearHazard
from ..._market.named_curves import label_names
from .quotes import Kind, checked_kinds, quote_kinds
from .strip import INVALID, NEGATIVE, OK, TOO_HIGH, TOO_LOW, Interpolation, Negative, strip


def _name(at: tuple[int, ...], names: Sequence[Any] | None) -> str:
    if names is not None:
        return label_text(names[at[-1] if at else 0])
    return f"name {at[0] if len(at) == 1 else list(at)}" if at else "the curve"


def _check_quotes(
    cds: AbstractSwap, kind: str, quotes: Array, quoted: Any, is_upfront: Any, names: Sequence[Any] | None
) -> None:
    shape = quotes.shape if cds.schedule.shape else (*quotes.shape, 1)
    if shape[-1:] != (cds.maturity.size,) or quotes.size == 0:
        raise InputError(f"{kind} needs a last axis of {cds.maturity.size} tenors, got shape {quotes.shape}")
    terms = {"recovery": cds.recovery.shape, "coupon": cds.coupon.shape, "quoted": np.shape(quoted)}
    if common_shape(PER_NAME_HINT, quotes=quotes.shape, **terms) != quotes.shape:
        raise InputError(f"{kind} has shape {quotes.shape}, which is smaller than that of the terms, {terms}")
    if names is not None and len(names) != (shape[-2] if len(shape) > 1 else 1):
        raise InputError(f"there are {len(names)} names for {kind} of shape {quotes.shape}")
    if (maturities := concrete(cds.maturity)) is not None and (
        steps := np.diff(maturities.ravel(), prepend=0)
    ).min() <= 0:
        (k,) = first(steps <= 0)
        fault = (
            "matures today" if k == 0 else "is repeated" if steps[k] == 0 else f"follows {cds.schedule.label(k - 1)}"
        )
        raise InputError(f"tenors must increase, but {cds.schedule.label(k)} {fault}")
    values, mask = concrete(quotes), concrete(True if quoted is None else quoted)
    if values is None or mask is None:
        return
    values, mask = values.reshape(shape), np.broadcast_to(mask, quotes.shape).reshape(shape)
    for bad, fault in (
        (np.isnan(values), "is NaN; if the quote is missing, say so with quoted=~np.isnan(quotes)"),
        (np.isinf(values), "is infinite"),
        ((values < 0) & ~np.reshape(is_upfront, shape), "is negative"),
    ):
        if (bad & mask).any():
            at = first(bad & mask)
            raise InputError(f"the {cds.schedule.label(at[-1])} quote of {_name(at[:-1], names)} {fault}")
    if not mask.any(axis=-1).all():
        raise InputError(f"{_name(first(~mask.any(axis=-1)), names)} has no quote at any tenor")


def failure_message(tenor: str, name: str, kind: str, quote: float, status: int) -> str:
    """Why a quote cannot be matched."""
    shown = f"{quote * 1e4:,.6g} bp" if kind != "upfront" else f"{quote:.4%} upfront"
    cause = {
        NEGATIVE: "needs a negative hazard: it is too low after the shorter quotes. Check it, or choose "
        "negative='floor' (zero hazard, quote not matched) or negative='allow'",
        TOO_HIGH: "is more than immediate default would justify. Check it, the shorter quotes and the recovery"
        + ("; quotes are decimals, so 100 bp is 0.01" if quote > 1 else ""),
        TOO_LOW: "is too low for any hazard, even a negative one",
        INVALID: "cannot be valued: the contract or the discount curve holds NaN"
        + (", or no flat hazard gives this quoted spread; 100 bp is 0.01" if kind == "quoted" else ""),
    }[status]
    return f"the {tenor} quote of {name} ({shown}) {cause}"


def _raise_failure(
    cds: AbstractSwap, kinds: np.ndarray, quotes: Array, status: np.ndarray, names: Sequence[Any] | None
) -> None:
    at = first(status != OK)
    value = np.asarray(concrete(quotes)).reshape(status.shape)[at]
    kind = kinds.reshape(status.shape)[at]
    others = int((status != OK).any(axis=-1).sum()) - 1
    message = failure_message(cds.schedule.label(at[-1]), _name(at[:-1], names), kind, value, int(status[at]))
    raise CalibrationError(message + (f" ({others} more names fail too)" if others else ""))


@overload
def bootstrap(
    cds: AbstractSwap,
    spreads: Numbers | None = ...,
    discount: AbstractDiscount | None = ...,
    *,
    upfronts: Numbers | None = ...,
    quoted: Numbers | None = ...,
    negative: Negative = ...,
    names: Sequence[Any] | None = ...,
    kind: Kind | Sequence[Any] | np.ndarray = ...,
    interpolation: Literal["constant"] = ...,
) -> HazardCurve: ...


@overload
def bootstrap(
    cds: AbstractSwap,
    spreads: Numbers | None = ...,
    discount: AbstractDiscount | None = ...,
    *,
    upfronts: Numbers | None = ...,
    quoted: Numbers | None = ...,
    negative: Negative = ...,
    names: Sequence[Any] | None = ...,
    kind: Kind | Sequence[Any] | np.ndarray = ...,
    interpolation: Literal["linear"],
) -> LinearHazard: ...


def bootstrap(
    cds: AbstractSwap,
    spreads: Numbers | None = None,
    discount: AbstractDiscount | None = None,
    *,
    upfronts: Numbers | None = None,
    quoted: Numbers | None = None,
    negative: Negative = "error",
    names: Sequence[Any] | None = None,
    kind: Kind | Sequence[Any] | np.ndarray = "par",
    interpolation: Interpolation = "constant",
) -> HazardCurve | LinearHazard:
    """The hazard curves that reprice the quotes, with a pillar at each maturity.

    Give par `spreads`, or clean `upfronts` at the contract's coupon. The last axis is the
    tenors, and leading axes are names. The result is differentiable in the quotes, the
    recovery and the discount curve, and hazards have no cap.

    - `quoted`: false where a name has no quote. The hazard then has no break at that tenor.
    - `negative`: what to do when a quote needs a negative hazard. "error" fails; "floor" uses
      zero and leaves that quote unmatched; "allow" keeps the negative hazard.
    - `names`: labels for error messages and the curves; by default, the index of a DataFrame of quotes.
    - `kind`: what `spreads` holds: "par" spreads, "quoted" spreads or "upfront"s, the last two at the
      contract's coupon; or an array of these words, such as `Quotes.kind`. A quoted spread is stripped
      as the upfront that `convert_quote` gives it.
    - `interpolation`: "constant" between pillars gives a `HazardCurve`, and "linear" a `LinearHazard`.

    A plain call raises on failure. Under `jit` or `vmap` the failed name's hazards are NaN.
    """
    of_type("cds", cds, AbstractSwap, "a CDS")
    check_discount(discount)
    assert discount is not None
    one_of("negative", negative, ("error", "floor", "allow"))
    one_of("interpolation", interpolation, ("constant", "linear"))
    valid = check_domains(cds=cds, discount=discount)
    argument, given = exactly_one(spreads=spreads, upfronts=upfronts)
    if argument == "upfronts":
        if not (isinstance(kind, str) and kind in ("par", "upfront")):
            raise InputError("kind describes the second argument; give mixed quotes there, and not as upfronts")
        kind = "upfront"
    quotes = floats(argument, given)
    if names is None and quotes.ndim > len(cds.schedule.shape) and (axes := axis_labels(given)):
        names = axes[0] if quotes.ndim == len(cds.schedule.shape) + 1 else None
    check_order(axis_labels(given), "the quotes", quoted=quoted, kind=kind)
    check_rows(quotes=given, cds=cds)
    kinds = quote_kinds(kind, quotes.shape)
    is_upfront = np.zeros(quotes.shape, bool) if kinds.upfront is None else kinds.upfront
    mask: Any = None if quoted is None else (jnp if is_traced(quoted) else np).asarray(quoted, dtype=bool)
    _check_quotes(cds, argument, quotes, mask, is_upfront, names)
    if concrete(quotes) is None:
        quotes = nan_where_invalid(quotes, jnp.isfinite(quotes) & ((quotes >= 0) | is_upfront))
    curve, status = strip(cds, quotes, discount, mask, kinds, negative, interpolation)
    if (known := concrete(status)) is not None and known.any():
        _raise_failure(cds, checked_kinds(kind, quotes.shape), quotes, known, names)
    if names is not None and curve.hazards.ndim == 2:
        label_names(curve, list(names))
    return curve if valid is None else replaced(curve, hazards=nan_unless(valid, curve.hazards))
