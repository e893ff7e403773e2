"""The losses that `calibrate` offers, and how any loss is made fit for a solver."""

from collections.abc import Callable
from typing import Literal, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, concrete, one_of
from ..._core.errors import InputError
from ..._core.parameters import bounded
from ..._core.precision import epsilon
from ..._core.printing import Module

Misfits = Float[Array, " m"]
LossFunction = Callable[[Misfits], Misfits]
LossChoice = Literal["squared", "absolute", "huber"] | LossFunction

_EFFICIENT_THRESHOLD = 1.345
"""In standard errors: it keeps 95% of the efficiency of least squares under normal noise."""
_PROBES = np.array([0.0, -1.0, -1e-2, -1e-4, 1e-4, 1e-2, 1.0])


@final
class Huber(Module):
    """A loss that is z^2 / 2 up to `threshold`, and grows linearly beyond it, so that a stray quote pulls little.

    `threshold` is in the units of the quotes (2e-4 for 2 bp), or in standard errors if the fit is given `errors`.
    """

    threshold: Float[Array, ""] = bounded(low=0.0)

    def __init__(self, threshold: Numbers):
        self.threshold = checked("threshold", threshold, above=0, max_ndim=0)

    def __call__(self, misfits: Misfits) -> Misfits:
        size = jnp.abs(misfits)
        return jnp.where(size <= self.threshold, misfits**2 / 2, self.threshold * (size - self.threshold / 2))


def _absolute(misfits: Misfits) -> Misfits:
    return jnp.abs(misfits)


def checked_loss(loss: LossChoice, *, has_errors: bool) -> LossFunction | None:
    """The loss as a function; None for the square."""
    if callable(loss):
        _check_own(loss)
        return loss
    one_of("loss, unless it is a function,", loss, ("squared", "absolute", "huber"))
    if loss == "huber" and not has_errors:
        raise InputError("loss='huber' needs a scale: give errors=, or a threshold, as in loss=Huber(2e-4) for 2 bp")
    return {"squared": None, "absolute": _absolute, "huber": Huber(_EFFICIENT_THRESHOLD)}[loss]  # type: ignore[return-value]


def _check_own(loss: LossFunction) -> None:
    values = loss(jnp.asarray(_PROBES.copy()))
    if np.shape(values) != _PROBES.shape:
        raise InputError("loss must return one value for each quote's misfit, as jnp.abs does, and not their sum")
    known = concrete(values)
    if known is not None and not ((known >= known[0]).all() and np.isfinite(known[0])):
        raise InputError("loss must be finite and least at a misfit of 0, and never NaN")


def core_width() -> float:
    """Relative to the quotes, how far from 0 a loss is rounded: 1e-7 in float64, which a search still resolves."""
    return epsilon() ** 0.45


def rounded(loss: LossFunction, misfits: Misfits, core: Float[Array, ""]) -> Misfits:
    """The loss less its least value, with a parabola of the same slope in its place within `core` of 0.

    A kink at 0 would leave a fit without a Hessian, and so without a derivative.
    """
    edge = jnp.where(misfits < 0, -core, core)
    at_edge, slope = jax.jvp(loss, (edge,), (jnp.ones_like(edge),))
    inside = jnp.abs(misfits) < core
    beyond = loss(jnp.where(inside, edge, misfits)) - at_edge + slope * edge / 2
    return jnp.where(inside, slope * misfits**2 / (2 * edge), beyond)
