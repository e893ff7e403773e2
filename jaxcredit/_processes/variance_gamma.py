"""The variance gamma process."""

from typing import final

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, Inexact, PRNGKeyArray

from .._core.checks import Numbers, checked, common_shape
from .._core.named import keeps_labels
from .._core.parameters import parameter
from .._numerics.guards import root_or_zero
from .._numerics.random.draws import gamma_draws
from .law import KnownLaw, Law
from .levy import AbstractLevyProcess, Strip, Values


@final
class VarianceGamma(AbstractLevyProcess):
    """X_t = theta G_t + sigma W(G_t), on a Gamma clock G with mean t and variance nu t.

    `sigma` and `nu` are above 0. The same process is a Gamma(C, M) less a Gamma(C, G): see
    `from_cgm`, and the properties `C`, `G` and `M`.
    """

    sigma: Float[Array, "*batch"] = parameter(low=0.0)
    nu: Float[Array, "*batch"] = parameter(low=0.0)
    theta: Float[Array, "*batch"] = parameter(scale=0.1)

    @keeps_labels
    def __init__(self, sigma: Numbers, nu: Numbers, theta: Numbers):
        self.sigma, self.nu = checked("sigma", sigma, above=0), checked("nu", nu, above=0)
        self.theta = checked("theta", theta)

    @classmethod
    def from_cgm(cls, C: Numbers, G: Numbers, M: Numbers) -> "VarianceGamma":
        """Jumps of size x at the rate C exp(-M x) / x upwards and C exp(-G |x|) / |x| downwards."""
        c, g, m = checked("C", C, above=0), checked("G", G, above=0), checked("M", M, above=0)
        common_shape(C=c.shape, G=g.shape, M=m.shape)
        return cls((2 * c / (g * m)) ** 0.5, 1 / c, c * (g - m) / (g * m))

    @property
    def C(self) -> Float[Array, "*batch"]:
        """The activity of the jumps, 1 / nu."""
        return 1 / self.nu

    @property
    def G(self) -> Float[Array, "*batch"]:
        """The rate at which the lower tail falls."""
        return 1 / self._jump_sizes[0]

    @property
    def M(self) -> Float[Array, "*batch"]:
        """The rate at which the upper tail falls."""
        return 1 / self._jump_sizes[1]

    @property
    def _jump_sizes(self) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
        """1 / G and 1 / M. The smaller comes from their product, since a difference would cancel."""
        product, rises = self.sigma**2 * self.nu / 2, self.theta > 0
        half = jnp.where(rises, self.theta, -self.theta) * self.nu / 2
        larger = jnp.sqrt(half**2 + product) + half
        return jnp.where(rises, product / larger, larger), jnp.where(rises, larger, product / larger)

    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        # The logarithm of the product would cross its branch cut.
        down, up = self._jump_sizes
        return -(jnp.log1p(z * down) + jnp.log1p(-z * up)) / self.nu

    @property
    def strip(self) -> Strip:
        return -self.G, self.M

    def _law(self) -> Law:
        return _VarianceGammaLaw(self)


class _VarianceGammaLaw(KnownLaw[VarianceGamma]):
    def density(self, x: Values, t: Values) -> Values:
        process = self.process
        shape = t / process.nu
        bounded = shape > 0.5
        power = jnp.where(bounded, 2 * shape - 1, 1.0)
        peak = (
            shape * jnp.log(process.G * process.M)
            + gammaln(power)
            - 2 * gammaln(shape)
            - power * jnp.log(process.G + process.M)
        )
        return jnp.where(x == 0, jnp.where(bounded, jnp.exp(peak), jnp.inf), super().density(x, t))

    def increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        process = self.process
        first, second = jax.random.split(key)
        clock = process.nu * gamma_draws(first, steps / process.nu)
        return process.theta * clock + process.sigma * root_or_zero(clock) * jax.random.normal(second, steps.shape)
