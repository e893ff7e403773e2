"""A shot-noise clock as a table of a config."""

from typing import Any, Literal, Self

import pydantic

from ..._processes.clock import ShotNoiseClock
from ..._processes.jumps import Erlang
from ..._processes.responses import ConstantResponse, ExponentialResponse, LinearResponse, RationalResponse
from ..._processes.subordinators import Gamma, InverseGaussian
from ..config import Section

_JUMPS = {"erlang": (Erlang, ("n", "nu")), "gamma": (Gamma, ("a", "b")), "ig": (InverseGaussian, ("a", "b"))}
_RESPONSES = {
    "constant": (ConstantResponse, ()),
    "linear": (LinearResponse, ("alpha", "beta")),
    "exponential": (ExponentialResponse, ("alpha", "beta")),
    "rational": (RationalResponse, ("alpha", "beta")),
}


def _built(section: Any, kinds: dict[str, Any]) -> Any:
    kind, keys = kinds[section.name]
    given = section.model_dump(exclude={"name"}, exclude_none=True)
    if set(given) != set(keys):
        raise ValueError(f"{section.name} takes {' and '.join(keys) or 'no parameters'}")
    return kind(**given)


class JumpsSection(Section):
    name: Literal["erlang", "gamma", "ig"]
    n: int | None = None
    nu: float | None = None
    a: float | None = None
    b: float | None = None


class ResponseSection(Section):
    name: Literal["constant", "linear", "exponential", "rational"] = "constant"
    alpha: float | None = None
    beta: float | None = None


class ClockSection(Section):
    label: str
    mu: float = 0.0
    intensity: float
    jumps: JumpsSection
    response: ResponseSection = ResponseSection()

    @pydantic.model_validator(mode="after")
    def _valid(self) -> Self:
        self.clock()
        return self

    def clock(self) -> ShotNoiseClock:
        return ShotNoiseClock(self.mu, self.intensity, _built(self.jumps, _JUMPS), _built(self.response, _RESPONSES))


def distinct(sections: list[Any]) -> list[Any]:
    """A validator for lists of labelled tables."""
    if len({section.label for section in sections}) < len(sections):
        raise ValueError("each needs a label of its own")
    return sections
