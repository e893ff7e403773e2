"""The normal inverse Gaussian process."""

from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, PRNGKeyArray

from .._core.checks import Numbers, checked, common_shape, concrete, first, nan_where_invalid, subscript
from .._core.errors import InputError
from .._core.named import keeps_labels
from .._core.parameters import parameter
from .._numerics.guards import root_or_zero
from .law import KnownLaw, Law
from .levy import AbstractLevyProcess, Strip, Values, law_of
from .subordinators import InverseGaussian


@final
class NormalInverseGaussian(AbstractLevyProcess):
    """X_t = beta I_t + W(I_t), on the clock I = InverseGaussian(delta, sqrt(alpha^2 - beta^2)).

    `alpha` and `delta` are above 0, and |beta| is below alpha. The lower tail falls at the rate
    alpha + beta and the upper one at alpha - beta. A large alpha x delta nears the Gaussian.
    """

    alpha: Float[Array, "*batch"] = parameter(low=0.0)
    beta: Float[Array, "*batch"] = parameter(scale=1.0)
    delta: Float[Array, "*batch"] = parameter(low=0.0)

    @keeps_labels
    def __init__(self, alpha: Numbers, beta: Numbers, delta: Numbers):
        self.alpha, self.delta = checked("alpha", alpha, above=0), checked("delta", delta, above=0)
        skew = checked("beta", beta)
        common_shape(alpha=self.alpha.shape, beta=skew.shape)
        inside = abs(skew) < self.alpha
        if (known := concrete(inside)) is None:
            skew = nan_where_invalid(skew, inside)
        elif not known.all():
            at = first(~known)
            size, bound = (np.broadcast_to(x, known.shape)[at] for x in (skew, self.alpha))
            raise InputError(f"beta{subscript(at)} must lie between -alpha and alpha ({bound:g}), got {size:g}")
        self.beta = skew

    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        # delta (gamma - sqrt(alpha^2 - (beta + z)^2)), in a form that does not cancel near z = 0.
        root = jnp.sqrt(self.alpha - self.beta - z) * jnp.sqrt(self.alpha + self.beta + z)
        return self.delta * z * ((2 * self.beta + z) / (_gamma(self) + root))

    @property
    def strip(self) -> Strip:
        return -self.alpha - self.beta, self.alpha - self.beta

    def _law(self) -> Law:
        return _NormalInverseGaussianLaw(self)


def _gamma(process: NormalInverseGaussian) -> Float[Array, "*batch"]:
    return jnp.sqrt((process.alpha - process.beta) * (process.alpha + process.beta))


class _NormalInverseGaussianLaw(KnownLaw[NormalInverseGaussian]):
    def increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        process = self.process
        for_clock, for_motion = jax.random.split(key)
        clock = law_of(InverseGaussian(process.delta, _gamma(process))).increments(for_clock, steps)
        return process.beta * clock + root_or_zero(clock) * jax.random.normal(for_motion, steps.shape)
