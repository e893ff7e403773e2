"""The names behind an index or a basket, with its own quotes."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from ..._core.checks import Numbers, checked, checked_recovery, increasing, of_type, one_of
from ..._core.errors import InputError
from ..._core.printing import printed
from ..._market.calendars import currency_code
from ..._market.swap_dates import ROLLS, Roll
from ..._models.copulas.factor_law import AbstractFactorLaw
from ..._models.copulas.gaussian import GaussianFactor
from ..._models.copulas.library_law import checked_rho
from ..spellings import Respelling
from .quotes import IndexQuote, TrancheQuote, tranche_quotes

OptionModel = Literal["black", "pedersen"]


def name_list(what: str, names: Sequence[str]) -> tuple[str, ...]:
    if isinstance(names, str) or len(names) == 0:
        raise InputError(f"{what} must be a non-empty list of names")
    return tuple(map(str, names))


def refuse_repeats(what: str, labels: Sequence[str], hint: str = "") -> None:
    if len(set(labels)) < len(labels):
        raise InputError(f"{what} repeats {next(name for name in labels if labels.count(name) > 1)!r}{hint}")


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Portfolio:
    """The names behind an index, a tranche or a basket, its quotes, and the model that joins the names.

    - `defaulted`: the recovery of each name that has defaulted. Such a name needs no quotes.
    - `index`: an `IndexQuote` for each quoted maturity. The names' hazards are scaled to match them all.
    - `tranches`: `TrancheQuote`s, or what `read_tranche_quotes` gives, for each quoted maturity. They imply base
      correlations, which are linear in the strike and then in the maturity, and flat beyond the ends.
    - `rho`: instead of tranche quotes, one correlation, or with `strikes` a base correlation curve.
    - `recovery_range`: makes recovery random, as in `Pool`.
    - `quote_recovery`: the recovery at which the index's spread and its options' strikes turn into upfronts.
      By default it is 0.4 if there are index quotes, and otherwise the mean of the names'.
    - `roll`: "cdx-hy" for an index that rolls on the 27th.
    - `option_model`: "black" (the default) or "pedersen", for options that have a spread volatility.
    - `currency`, `seniority`, `clause`: which curve to take for a name that has several.
    """

    names: tuple[str, ...]
    notionals: Float[np.ndarray, " names"] | None
    defaulted: dict[str, float]
    law: AbstractFactorLaw
    rho: Float[np.ndarray, " points"] | None
    strikes: Float[np.ndarray, " points"] | None
    index: tuple[IndexQuote, ...] | None
    tranches: tuple[TrancheQuote, ...] | None
    recovery_range: Float[np.ndarray, " 2"] | None
    quote_recovery: float | None
    roll: Roll | None
    option_model: OptionModel | None
    currency: str | None
    seniority: str | None
    clause: str | None

    __repr__ = printed

    def __init__(
        self,
        names: Sequence[str],
        *,
        notionals: Numbers | None = None,
        defaulted: Mapping[str, float] | None = None,
        law: AbstractFactorLaw | None = None,
        rho: Numbers | None = None,
        strikes: Numbers | None = None,
        index: Sequence[IndexQuote] | None = None,
        tranches: Sequence[Any] | None = None,
        recovery_range: Numbers | None = None,
        quote_recovery: float | None = None,
        roll: Roll | None = None,
        option_model: OptionModel | None = None,
        currency: str | None = None,
        seniority: str | None = None,
        clause: str | None = None,
    ):
        labels = name_list("a portfolio", names)
        refuse_repeats("a portfolio", labels)
        sizes = None if notionals is None else np.asarray(checked("notionals", notionals, above=0))
        if sizes is not None and sizes.shape != (len(labels),):
            raise InputError(f"notionals needs one entry for each of the {len(labels)} names, got shape {sizes.shape}")
        respelled = Respelling(labels)
        gone = {respelled(name): float(checked_recovery(rate, max_ndim=0)) for name, rate in (defaulted or {}).items()}
        if not gone.keys() < set(labels):
            raise InputError("defaulted must list names of the portfolio, and not all of them")
        law = GaussianFactor() if law is None else law
        of_type("law", law, AbstractFactorLaw, "a factor law such as GaussianFactor()")
        rhos, knots = _given_correlation(rho, strikes)
        levels = tuple(_listed(index))
        for quote in levels:
            of_type("each entry of index", quote, IndexQuote, "an IndexQuote")
        structure = tuple(quote for given in _listed(tranches) for quote in tranche_quotes(given))
        if structure and (rhos is not None or knots is not None):
            raise InputError("give a portfolio its correlations or its tranche quotes, and not both")
        one_of("roll", roll, (None, *ROLLS))
        one_of("option_model", option_model, (None, "black", "pedersen"))
        bounds = None
        if recovery_range is not None:
            bounds = np.asarray(checked("recovery_range", recovery_range, at_least=0, at_most=1), float)
            if bounds.shape != (2,) or bounds[0] >= bounds[1]:
                raise InputError(f"recovery_range must be a rising pair (low, high), got {recovery_range}")
        vars(self).update(
            names=labels,
            notionals=sizes,
            defaulted=gone,
            law=law,
            rho=rhos,
            strikes=knots,
            index=levels or None,
            tranches=structure or None,
            recovery_range=bounds,
            quote_recovery=None if quote_recovery is None else float(checked_recovery(quote_recovery, max_ndim=0)),
            roll=roll,
            option_model=option_model,
            currency=None if currency is None else currency_code("currency", currency),
            seniority=seniority,
            clause=clause,
        )


def _listed(given: Any) -> Sequence[Any]:
    return () if given is None else given if isinstance(given, Sequence) else [given]


def _given_correlation(rho: Numbers | None, strikes: Numbers | None) -> tuple[Any, Any]:
    rhos = None if rho is None else np.ravel(checked_rho("rho", rho))
    knots = None
    if strikes is not None:
        knots = np.asarray(increasing("strikes", checked("strikes", strikes, above=0, at_most=1)))
    if rhos is not None and rhos.size != (1 if knots is None else knots.size):
        raise InputError("rho must be one number, or one for each of the strikes")
    return rhos, knots
