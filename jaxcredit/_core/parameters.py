"""How a model tells `calibrate` which of its fields are parameters, and where they may lie."""

from typing import Any, NamedTuple

import equinox as eqx

DOMAIN = "jaxcredit.domain"


class Domain(NamedTuple):
    """The bounds of a parameter, and whether a fit moves it by default."""

    low: float | None
    high: float | None
    free: bool


def parameter(*, low: float | None = None, high: float | None = None, free: bool = True, **options: Any) -> Any:
    """Declare a field of a model as a parameter between `low` and `high`.

    `free=False` marks a market input, which a fit moves only when asked to. On a field that
    holds another module, it lets the fit reach that module's own parameters. Other options go
    to `equinox.field`.
    """
    return eqx.field(metadata={DOMAIN: Domain(low, high, free)}, **options)
