"""How a model tells `calibrate` which of its fields are parameters, and where they may lie."""

from typing import Any, NamedTuple

import equinox as eqx

from .errors import InputError

DOMAIN = "jaxcredit.domain"


class Domain(NamedTuple):
    """The bounds of a parameter, whether a fit moves it by default, its usual size and its own axes."""

    low: float | None = None
    high: float | None = None
    free: bool = True
    scale: float | None = None
    ndim: int = 0


def parameter(
    *,
    low: float | None = None,
    high: float | None = None,
    free: bool = True,
    scale: float | None = None,
    ndim: int = 0,
    **options: Any,
) -> Any:
    """Declare a field of a model as a parameter between `low` and `high`.

    - `free=False` marks a market input, which a fit moves only when asked to.
    - `scale` is the usual size of a parameter without bounds; by default, its starting value.
    - `ndim` counts the axes that the parameter has for one name: 1 for a list of knots.

    On a field that holds another module, it lets the fit reach that module's own parameters.
    Other options go to `equinox.field`.
    """
    if low is not None and high is not None and not low < high:
        raise InputError(f"a parameter's low bound ({low:g}) must be below its high bound ({high:g})")
    return eqx.field(metadata={DOMAIN: Domain(low, high, free, scale, ndim)}, **options)
