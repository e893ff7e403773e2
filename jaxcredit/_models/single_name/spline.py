"""A smooth hazard curve that cannot turn negative."""

from typing import final

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.checks import Numbers
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.parameters import bounded, parameter
from ..._market.hazard import HazardCurve
from ..._market.named_curves import AbstractPillars, label_names
from ..._market.piecewise import time_spent
from ..._market.survival import AbstractSurvivalModel, checked_times
from .model import survival_of


@final
class SplineHazard(AbstractPillars, AbstractSurvivalModel):
    """The smooth counterpart of `HazardCurve(times, hazards)`: a quadratic B-spline with those coefficients.

    The hazard and its slope are continuous, and it is flat at 0 and from the last time on. It stays
    between the least and the greatest of `hazards`, so survival never rises. Fit it with `calibrate`.
    """

    times: Float[Array, " pillars"] = bounded(low=0.0, increasing=True)
    hazards: Float[Array, "*batch pillars"] = parameter(low=0.0, ndim=1)

    def __init__(self, times: Numbers, hazards: Numbers):
        steps = HazardCurve(times, hazards)
        self.times, self.hazards = steps.times, steps.hazards
        label_names(self, steps.names)

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        """The probability of no default up to t (years, at least 0). The name axes come first."""
        return survival_of(self, checked_times(t))

    def hazard(self, t: Numbers) -> Float[Array, "..."]:
        """The hazard rate at t."""
        return _hazard(self, checked_times(t))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.hazards.shape[:-1]

    def _exponent(self, t: Float[Array, " n"]) -> Float[Array, "*batch n"]:
        """On each interval the hazard is a Bezier curve, whose middle control point is its entry of `hazards`."""
        times = jnp.asarray(self.times)
        widths, size = jnp.diff(times, prepend=0.0), times.size
        share = jnp.append(widths[:-1] / (widths[:-1] + widths[1:]), 0.0)[:, None]
        closing = (1 - share) * jnp.eye(size) + share * jnp.eye(size, k=1)
        opening = jnp.concatenate([jnp.eye(1, size), closing[:-1]])
        spent = time_spent(times, t)
        u = jnp.where(spent > widths[:, None], 1.0, spent / widths[:, None])
        early, late = widths[:, None] * u * (1 - u + u**2 / 3), widths[:, None] * u**3 / 3
        return self.hazards @ (spent - early - late + opening.T @ early + closing.T @ late)

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "*batch n"]:
        return -jnp.expm1(-self._exponent(t))

    def kink_times(self) -> Float[Array, " n"]:
        return self.times


@within_domains
@compiled
def _hazard(curve: SplineHazard, t: Float[Array, "*times"]) -> Float[Array, "..."]:
    return jax.jvp(curve._exponent, (t.ravel(),), (jnp.ones(t.size),))[1].reshape(curve.batch_shape + t.shape)
