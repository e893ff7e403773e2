"""An Ornstein-Uhlenbeck intensity on any subordinator (Schoutens and Cariboni, sections 2.4 and 5.2)."""

from collections.abc import Callable
from typing import final

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import Numbers, checked
from ..._core.errors import InputError
from ..._core.named import keeps_labels
from ..._core.parameters import parameter
from ..._numerics.guards import nudged
from ..._numerics.quadrature.graded import graded_rule
from ..._numerics.special.ratios import mean_decay
from ..._processes.levy import AbstractLevyProcess, check_process, law_of
from .intensity import AbstractIntensity, Names, Paths, Stepper, Values, decayed_step

_NODES = 64
_MEMORY = 40.0  # times 1 / theta, after which nothing is left of a jump


@final
class LevyOU(AbstractIntensity):
    """d lambda = -theta lambda dt + dz(theta t), where z is `process`, which must only rise.

    The intensity tends to the mean of z(1). `theta` is above 0 and `lambda0` at least 0.
    With `CompoundPoisson(a, Gamma(1, b))` it is `GammaOU(theta, a, b, lambda0)`.
    """

    theta: Names = parameter(low=0.0)
    process: AbstractLevyProcess = parameter()
    lambda0: Names = parameter(low=0.0)

    @keeps_labels
    def __init__(self, theta: Numbers, process: AbstractLevyProcess, lambda0: Numbers):
        check_process(process)
        if not law_of(process).never_falls:
            raise InputError(
                f"an intensity needs a process that only rises, which this {type(process).__name__} is not: use Gamma, "
                "InverseGaussian, CMY, a CompoundPoisson or a sum of them, or set only_rises = True in your own"
            )
        self.theta, self.process = checked("theta", theta, above=0), process
        self.lambda0 = checked("lambda0", lambda0, at_least=0)

    def _over_ages(self, argument: Callable[[Array], Array], t: Values, scale: Values) -> Values:
        """theta x the integral of exponent(argument(age)) over ages up to t. It changes fastest below `scale`."""
        remembered = jnp.where(self.theta * t < _MEMORY, t, _MEMORY / self.theta)
        ages, weights = graded_rule(remembered, jnp.minimum(scale, 1 / self.theta), _NODES)
        recent = (self.process.exponent(argument(ages)) * weights).sum(axis=-1)
        old = self.process.exponent(argument(remembered[..., None]))[..., 0]
        return self.theta * (remembered * recent + (t - remembered) * old)

    def _log_laplace(self, s: Values | float, t: Values) -> Values:
        # A jump of size 1 has added age x mean_decay(theta age) to the integral.
        s, t = jnp.broadcast_arrays(s, t)
        # The exponent turns where its argument is as large as the distance to its nearest singularity.
        room, size = jax.lax.stop_gradient((jnp.clip(jnp.asarray(self.process.strip[1], float), 1e-9, 1.0), s))
        jumps = self._over_ages(
            lambda age: -s[..., None] * age * mean_decay(self.theta * age), t, room / (jnp.abs(size) + 1e-9)
        )
        return jumps - self.lambda0 * s * t * mean_decay(self.theta * t)

    def _level_exponent(self, z: Values, t: Values) -> Values:
        jumps = self._over_ages(lambda age: z[..., None] * jnp.exp(-self.theta * age), t, jnp.full_like(t, jnp.inf))
        return jumps + self.lambda0 * z * jnp.exp(-self.theta * t)

    def _stepper(self, length: Float[Array, ""]) -> Stepper:
        draw = law_of(self.process).sampler(self.theta * length)

        def step(key: PRNGKeyArray, level: Paths) -> tuple[Paths, Paths]:
            return decayed_step(level, nudged(draw(key, level.shape), 0.0, jnp.inf), self.theta, length)

        return step
