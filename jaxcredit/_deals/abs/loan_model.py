"""A pool of loans as a curve of defaults and one of prepayments, drawn together."""

from typing import final

import jax
from jaxtyping import PRNGKeyArray

from ..._core.checks import of_type
from ..._core.errors import InputError
from ..._core.printing import Module
from .loan_curves import (
    ConstantPrepayments,
    Drawn,
    FactorDefaults,
    Fitted,
    GammaDefaults,
    LevyDefaults,
    LevyPrepayments,
    LogisticDefaults,
    NormalDefaults,
    NormalPrepayments,
    drawn_curve,
    fitted_curve,
)

Defaults = LogisticDefaults | LevyDefaults | NormalDefaults | GammaDefaults | FactorDefaults
Prepayments = ConstantPrepayments | LevyPrepayments | NormalPrepayments


@final
class LoanModel(Module):
    """A default model and a prepayment model. `NormalPrepayments` goes with no factor but the Normal one."""

    defaults: Defaults
    prepayments: Prepayments

    def __init__(self, defaults: Defaults, prepayments: Prepayments):
        kinds = "LogisticDefaults, LevyDefaults, NormalDefaults, GammaDefaults or FactorDefaults"
        of_type("defaults", defaults, Defaults, kinds)
        of_type("prepayments", prepayments, Prepayments, "ConstantPrepayments, LevyPrepayments or NormalPrepayments")
        if isinstance(defaults, GammaDefaults | FactorDefaults) and isinstance(prepayments, NormalPrepayments):
            raise InputError(
                f"{type(defaults).__name__} with NormalPrepayments is not a valid pair: a borrower's cash "
                "would follow two different laws. Choose constant or Levy prepayments"
            )
        self.defaults, self.prepayments = defaults, prepayments


def fitted_curves(model: LoanModel, months: int, loans: int | None) -> list[Fitted]:
    """What all paths share, for the defaults and for the prepayments."""
    return [fitted_curve(curve, months, loans) for curve in (model.defaults, model.prepayments)]


def drawn_curves(
    key: PRNGKeyArray, size: int, model: LoanModel, fitted: list[Fitted], months: int, loans: int | None
) -> list[Drawn]:
    """The defaults and the prepayments, which share one normal factor."""
    for_factor, *keys = jax.random.split(key, 3)
    factor = jax.random.normal(for_factor, (size,))
    parts = zip((model.defaults, model.prepayments), keys, fitted, strict=True)
    return [drawn_curve(curve, own_key, factor, fit, months, loans) for curve, own_key, fit in parts]
