"""The models that the curves job fits, each with a start that suits the level of a name's quotes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._market.hazard import FlatHazard
from ..._models.single_name.firm import BlackCox, Merton
from ..._models.single_name.first_passage import FirstPassage
from ..._models.single_name.intensity import CIR, IGOU, GammaOU
from ..._models.single_name.spline import SplineHazard
from ..._processes.subordinators import CMY, Gamma, InverseGaussian
from ..._processes.variance_gamma import VarianceGamma


class Guess(NamedTuple):
    """Rough hazards, names by maturities, and the firm's barrier (as a share of its value), rate and payout."""

    maturities: np.ndarray
    hazards: np.ndarray
    barrier: float
    rate: float
    payout: float

    @property
    def short(self) -> np.ndarray:
        return 0.7 * self.hazards[:, 0]

    @property
    def long(self) -> np.ndarray:
        return 1.5 * self.hazards[:, -1]

    @property
    def volatility(self) -> np.ndarray:
        return np.minimum((0.15 + 1.1 * np.sqrt(self.hazards.mean(axis=1))) * -np.log(self.barrier), 0.9)

    def firm(self, process: Any) -> FirstPassage:
        return FirstPassage(process, 1.0, self.barrier, self.rate, payout=self.payout)


class Family(NamedTuple):
    start: Callable[[Guess], Any]
    starts: int = 1


MODELS = {
    "flat": Family(lambda g: FlatHazard(g.hazards.mean(axis=1))),
    "spline": Family(lambda g: SplineHazard(g.maturities, g.hazards)),
    "cir": Family(lambda g: CIR(0.3, g.long, np.sqrt(g.long), g.short), 4),
    "gamma-ou": Family(lambda g: GammaOU(0.3, 2.0, 2 / g.long, g.short), 4),
    "ig-ou": Family(lambda g: IGOU(0.3, np.sqrt(2 * g.long), np.sqrt(2 / g.long), g.short), 4),
    "merton": Family(lambda g: Merton(1.0, g.barrier, 1.3 * g.volatility, g.rate)),
    "black-cox": Family(lambda g: BlackCox(1.0, g.barrier, 1.2 * g.volatility, g.rate)),
    "gamma": Family(lambda g: g.firm(Gamma(1.0, 1 / g.volatility))),
    "ig": Family(lambda g: g.firm(InverseGaussian(27 * g.volatility**2, 3.0))),
    "cmy": Family(lambda g: g.firm(CMY(17 * g.volatility**2, 5.0, 0.3))),
    "vg": Family(lambda g: g.firm(VarianceGamma(g.volatility, 1.0, -0.1))),
}
ALIASES = {
    "gammaou": "gamma-ou",
    "gou": "gamma-ou",
    "igou": "ig-ou",
    "blackcox": "black-cox",
    "variance-gamma": "vg",
    "variancegamma": "vg",
    "inverse-gaussian": "ig",
    "inversegaussian": "ig",
}
