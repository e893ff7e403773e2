"""A random intensity plus the deterministic shift that makes it match a curve."""

from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from ..._core.checks import Numbers, common_shape, of_type
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.labels import Labels, attached_labels
from ..._core.named import keeps_labels
from ..._core.parameters import parameter
from ..._market.hazard import AbstractHazard
from ..._market.survival import AbstractSurvivalModel, as_survival_model, checked_times
from ..._processes.levy import frequencies_and_times
from .intensity import AbstractIntensity, integrated_hazards


@final
class ShiftedIntensity(AbstractSurvivalModel):
    """The intensity of `model` plus shift(t), chosen so that survival is exactly that of `curve`.

    Prices that need survival alone are the curve's, and the dynamics are the model's. Where the
    shift is negative the sum can be negative too: fit `model` to the curve's quotes first, or below them.
    """

    model: AbstractIntensity = parameter(free=False)
    curve: AbstractSurvivalModel = parameter()

    @keeps_labels
    def __init__(self, model: AbstractIntensity, curve: Any):
        of_type("model", model, AbstractIntensity, "an intensity model: CIR, GammaOU, IGOU or LevyOU")
        self.curve = as_survival_model("curve", curve)
        self.model = model
        self.model = self._each_name

    @property
    def names(self) -> Labels | None:
        """The labels of the curve's names or of the model's. A copy, such as `jit` makes, has none."""
        return attached_labels(self)

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        """The curve's probability of no default up to t. The name axes come first."""
        return 1 - self.default_probability(t)

    def shift(self, t: Numbers, *, integrated: bool = False) -> Float[Array, "..."]:
        """The curve's hazard at t less the model's own, or the integral of that up to t."""
        return _shift(self, checked_times(t), bool(integrated))

    def characteristic_function(self, u: Numbers, t: Numbers = 1.0) -> Complex[Array, "..."]:
        """E exp(iu I_t), where I_t is the integral of the shifted intensity."""
        frequencies, times = jnp.broadcast_arrays(*frequencies_and_times(u, t))
        shift = self.shift(times, integrated=True)
        return self._each_name.characteristic_function(u, t) * jnp.exp(
            1j * jnp.broadcast_to(frequencies, shift.shape) * shift
        )

    def sample(
        self, key: PRNGKeyArray, times: Numbers, *, paths: int | None = None, integrated: bool = False, steps: int = 128
    ) -> Float[Array, "..."]:
        """The model's `sample`, shifted."""
        drawn = self._each_name.sample(key, times, paths=paths, integrated=integrated, steps=steps)
        shift = self.shift(times, integrated=integrated)
        return drawn + (shift if paths is None else jnp.expand_dims(shift, -1 - np.ndim(times)))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        hint = "give one model, or one a name"
        return common_shape(hint, model=self.model.batch_shape, curve=self.curve.batch_shape)

    @property
    def _each_name(self) -> AbstractIntensity:
        """The model, repeated for each name of the curve."""
        batch = self.batch_shape
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, batch), self.model) if batch else self.model

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "*batch n"]:
        return jnp.broadcast_to(self.curve.default_curve(t), (*self.batch_shape, t.size))

    def kink_times(self) -> Float[Array, " n"]:
        return self.curve.kink_times()


@within_domains
@compiled
def _shift(shifted: ShiftedIntensity, t: Float[Array, "*times"], integrated: bool) -> Float[Array, "..."]:
    def total(t: Float[Array, " n"]) -> Float[Array, "*batch n"]:
        curve = shifted.curve
        wanted = (
            curve.integrated_hazard(t) if isinstance(curve, AbstractHazard) else -jnp.log1p(-curve.default_curve(t))
        )
        wanted, own = jnp.broadcast_arrays(wanted, integrated_hazards(shifted.model, t))
        return wanted - own

    both = jax.jvp(total, (t.ravel(),), (jnp.ones(t.size),))
    return both[not integrated].reshape(shifted.batch_shape + t.shape)
