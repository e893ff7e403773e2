"""How each class that can be saved is built again: its public name, and its constructor's arguments."""

import dataclasses
import functools
import importlib
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from .._calibration.curves.rates import ParCurve
from .._calibration.fit.result import Fit
from .._calibration.fit.stacked import Stacked
from .._core.checks import of_type
from .._core.errors import InputError
from .._core.labels import stored_labels
from .._instruments.deal import AbstractDeal
from .._instruments.instrument import AbstractInstrument
from .._market.discount import AbstractDiscount, DiscountCurve, ShiftedDiscount
from .._market.hazard import FlatHazard, HazardCurve
from .._market.linear_hazard import LinearHazard
from .._market.rate_conventions import RateInstruments
from .._market.survival import AbstractSurvivalModel, ScaledHazard
from .._models.pools.pool import LargePool, Pool, members_of
from .stored_fits import fit_arguments, stored_fit


class Recipe(NamedTuple):
    """A class that `is_own` is the user's, and its arguments are its fields."""

    name: str
    arguments: dict[str, Any]
    is_own: bool = False


def _public(name: str) -> Any:
    """An exported model class, or None. Contracts are built from their terms, and are not saved."""
    package = importlib.import_module(__name__.partition(".")[0])
    found: Any = getattr(package, name) if name in package.__all__ else None
    is_model = inspect.isclass(found) and issubclass(found, eqx.Module) and not name.startswith("Abstract")
    return found if is_model and not issubclass(found, AbstractInstrument | AbstractDeal) else None


@functools.singledispatch
def recipe_of(value: Any) -> Recipe:
    """Most constructors take the fields of their class."""
    kind, name = type(value), type(value).__name__
    if isinstance(value, eqx.Module) and not kind.__module__.startswith("jaxcredit."):
        return Recipe(name, {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}, True)
    if _public(name) is not kind:
        raise InputError(f"save is for curves, models and fits, and cannot store a {name}")
    return Recipe(
        name, {key: getattr(value, key) for key in inspect.signature(kind.__init__).parameters if key != "self"}
    )


@recipe_of.register
def _(curve: FlatHazard) -> Recipe:
    names = {} if curve.names is None else {"names": stored_labels(curve.names)}
    return Recipe("FlatHazard", {"hazard": curve.hazard, **names})


@recipe_of.register
def _(curve: HazardCurve | LinearHazard) -> Recipe:
    negative = bool((np.asarray(curve.hazards) < 0).any())
    names = {} if curve.names is None else {"names": stored_labels(curve.names)}
    return Recipe(
        type(curve).__name__, {"times": curve.times, "hazards": curve.hazards, "allow_negative": negative, **names}
    )


@recipe_of.register
def _(pool: Pool) -> Recipe:
    terms = {"recovery": pool.recovery, "recovery_range": pool.recovery_range}
    if pool.curves.batch_shape != (pool.size,):
        return Recipe("Pool.homogeneous", {"curve": pool.curves, "size": pool.size, **terms})
    by_name, members = {"notionals": pool.notionals, "defaulted": pool.defaulted}, members_of(pool)
    return Recipe(
        "Pool", {"curves": pool.curves, **terms, **by_name, "grid": members.grid, "method": members.preference}
    )


@recipe_of.register
def _(pool: LargePool) -> Recipe:
    return Recipe("LargePool", {"curve": pool.curves, "recovery": pool.recovery})


@recipe_of.register
def _(curve: ScaledHazard) -> Recipe:
    return Recipe("with_hazard_scaled", {"curve": curve.base, "factor": curve.exponent})


@recipe_of.register
def _(curve: ShiftedDiscount) -> Recipe:
    return Recipe("shifted", {"curve": curve.base, "shift": curve.shift})


@recipe_of.register
def _(curve: ParCurve) -> Recipe:
    legs = {field.name: getattr(curve.instruments, field.name) for field in dataclasses.fields(RateInstruments)}
    return Recipe("bootstrap_discount", {"factors": curve.factors, **legs})


@recipe_of.register
def _(fit: Fit) -> Recipe:
    return Recipe("Fit", fit_arguments(fit))


@recipe_of.register
def _(batch: Stacked) -> Recipe:
    return Recipe("batch", {"model": batch.stacked, "own_axes": batch.own_ndims})


def _scaled(curve: AbstractSurvivalModel, factor: Any) -> ScaledHazard:
    of_type("curve", curve, AbstractSurvivalModel, "a survival model")
    return ScaledHazard(curve, factor + 0.0)


def _shifted(curve: AbstractDiscount, shift: Any) -> ShiftedDiscount:
    of_type("curve", curve, AbstractDiscount, "a discount curve")
    return ShiftedDiscount(curve, shift + 0.0)


def _par_curve(factors: Any, **legs: Any) -> ParCurve:
    instruments = RateInstruments(**legs)
    return ParCurve(instruments, DiscountCurve(instruments.ends, factors).factors)


_OTHER_BUILDERS: dict[str, Callable[..., Any]] = {
    "Pool.homogeneous": Pool.homogeneous,
    "with_hazard_scaled": _scaled,
    "shifted": _shifted,
    "Fit": stored_fit,
    "batch": lambda model, own_axes: Stacked(model, own_axes),
    "bootstrap_discount": _par_curve,
}


def builder_named(name: str) -> Callable[..., Any]:
    """Only the library's own model constructors can be named."""
    builder = _OTHER_BUILDERS.get(name) or _public(name)
    if builder is None:
        raise InputError(f"it holds a {name:.60}, which this jaxcredit does not have; upgrade it")
    return builder
