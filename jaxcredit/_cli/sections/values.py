"""Kinds of value that many keys take."""

from typing import Annotated, Any

import pydantic

from ..._io.tables import cells


def _share(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"must be from 0 to 1, got {value:g}; write 40% as 0.4")
    return value


def _years(value: Any) -> Any:
    found = cells.tenor(value) if isinstance(value, str) else (value, "")
    if found is None or found[1]:
        raise ValueError(f"must be a tenor such as '5Y' or a number of years, got {value!r}")
    return found[0]


Share = Annotated[float, pydantic.AfterValidator(_share)]
"""A decimal from 0 to 1."""

Years = Annotated[float, pydantic.Field(gt=0, le=100), pydantic.BeforeValidator(_years)]
"""A number of years, or a tenor such as "5Y"."""
