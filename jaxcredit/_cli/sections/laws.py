"""The tables [[laws]]."""

from typing import Any, Literal, Self

import pydantic

from ..._models.copulas.factor_law import AbstractFactorLaw
from ..._models.copulas.gaussian import GaussianFactor
from ..._models.copulas.levy_factor import LevyFactor
from ..._models.copulas.levy_laws import CMYFactor, GammaFactor, IGFactor
from ..._models.copulas.student import StudentFactor
from ..._processes.normal_inverse_gaussian import NormalInverseGaussian
from ..._processes.variance_gamma import VarianceGamma
from ..config import Section

_LAWS: dict[str, tuple[str, Any, tuple[str, ...]]] = {
    "gaussian": ("Gaussian", GaussianFactor, ()),
    "gamma": ("Gamma", GammaFactor, ("a",)),
    "ig": ("IG", IGFactor, ("a",)),
    "cmy": ("CMY", CMYFactor, ("C", "Y")),
    "student": ("Student", StudentFactor, ("nu",)),
    "nig": ("NIG", lambda *terms: LevyFactor(NormalInverseGaussian(*terms)), ("alpha", "beta", "delta")),
    "vg": ("VG", lambda *terms: LevyFactor(VarianceGamma(*terms)), ("sigma", "nu", "theta")),
}


class LawSection(Section):
    """A factor law and its parameters."""

    name: Literal["gaussian", "gamma", "ig", "cmy", "student", "nig", "vg"] = "gaussian"
    a: float | None = None
    C: float | None = None
    Y: float | None = None
    nu: float | None = None
    alpha: float | None = None
    beta: float | None = None
    delta: float | None = None
    sigma: float | None = None
    theta: float | None = None

    @pydantic.model_validator(mode="after")
    def _own_parameters(self) -> Self:
        wanted = _LAWS[self.name][2]
        if set(self.model_dump(exclude={"name"}, exclude_none=True)) != set(wanted):
            raise ValueError(f"the {self.name} law takes {' and '.join(wanted) or 'no parameters'}")
        self.law()
        return self

    @property
    def label(self) -> str:
        title, _, keys = _LAWS[self.name]
        return title + (f"({', '.join(format(getattr(self, key), 'g') for key in keys)})" if keys else "")

    def law(self) -> AbstractFactorLaw:
        _, kind, keys = _LAWS[self.name]
        return kind(*(getattr(self, key) for key in keys))
