"""Factor laws driven by a Levy subordinator X with unit variance at time 1.

Name i defaults by t if X_rho + X^i_(1 - rho) exceeds the barrier that X_1 exceeds with
probability p_i(t). This is the shifted model of Schoutens and Cariboni, chapter 7, with the
drift dropped and the sign turned, which changes no probability.
"""

import functools
import math
from typing import final

from jaxtyping import Array, ArrayLike, Float

from ..._core.checks import checked
from ..._core.parameters import parameter
from .factor_law import FactorRule
from .jump_factor import JumpFactor
from .jump_laws import CMYJumps, GammaJumps, IGJumps, JumpLaw
from .library_law import AbstractLibraryLaw


def jump_rule(jumps: JumpLaw) -> FactorRule:
    def node_count(names: int, kinks: int) -> int:
        smooth = 128 * math.sqrt(max(names, 125) / 125)
        return 16 * math.ceil(max(smooth + jumps.nodes_a_barrier * kinks, 2 * smooth) / 16)

    return FactorRule(
        functools.partial(JumpFactor, jumps),
        node_count,
        approach="linear",
        takes_laguerre=True,
        hides_barriers=jumps.hides_barriers,
    )


@final
class GammaFactor(AbstractLibraryLaw):
    """X_t is Gamma with shape a t and rate sqrt(a). Its skewness is 2 / sqrt(a); a large `a` nears the Gaussian."""

    a: Float[Array, ""] = parameter(low=0.02, high=1000.0)

    def __init__(self, a: Float[ArrayLike, ""] = 1.0):
        self.a = checked("a", a, at_least=0.02, at_most=1000, max_ndim=0)

    def _rule(self) -> FactorRule:
        return jump_rule(GammaJumps(self.a))


@final
class IGFactor(AbstractLibraryLaw):
    """X_t is inverse Gaussian IG(a t, a^(1/3)). Its skewness is 3 / a^(2/3)."""

    a: Float[Array, ""] = parameter(low=0.02, high=1000.0)

    def __init__(self, a: Float[ArrayLike, ""] = 1.0):
        self.a = checked("a", a, at_least=0.02, at_most=1000, max_ndim=0)

    def _rule(self) -> FactorRule:
        return jump_rule(IGJumps(self.a))


@final
class CMYFactor(AbstractLibraryLaw):
    """X is the CMY process with M = (C Gamma(2 - Y))^(1 / (2 - Y)), for C > 0 and 0 < Y < 1.

    Y near 0 is GammaFactor(C), and Y = 1/2 is IGFactor(C sqrt(2 pi)).
    """

    C: Float[Array, ""] = parameter(low=0.01, high=1000.0)
    Y: Float[Array, ""] = parameter(low=0.0, high=1.0)

    def __init__(self, C: Float[ArrayLike, ""], Y: Float[ArrayLike, ""]):
        self.C = checked("C", C, at_least=0.01, at_most=1000, max_ndim=0)
        self.Y = checked("Y", Y, above=0, below=1, max_ndim=0, hint="the limit Y = 0 is GammaFactor(C)")

    def _rule(self) -> FactorRule:
        return jump_rule(CMYJumps(self.C, self.Y))
