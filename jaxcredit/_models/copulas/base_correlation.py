"""Base correlation: each equity tranche [0, strike] has a one-factor model of its own."""

from typing import Literal, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, increasing, one_of
from ..._core.compilation import compiled
from ..._core.errors import InputError
from ..._core.parameters import parameter
from ..._numerics.special.interpolation import Interpolation, interpolate
from ..pools.model import AbstractPooledModel
from ..pools.pool import AbstractPool, Side
from .factor_law import AbstractFactorLaw, Quadrature
from .one_factor import OneFactor, checked_factor_terms, checked_rho, is_cheap_in_time

Extrapolation = Literal["flat", "linear"]


@final
class BaseCorrelation(AbstractPooledModel):
    """Tranche [a, d] is [0, d] at rho(d) minus [0, a] at rho(a).

    - `interpolation`: "linear", "spline" (cubic, not-a-knot) or "monotone" (PCHIP).
    - `extrapolation`: "flat" holds the end values; "linear" continues the line through the two
      nearest points. Either way correlations are kept within [0, 1].

    Leading axes of `rhos` are a batch of curves. This is a way of quoting and no joint law:
    it can imply negative expected losses, which `arbitrage_check` finds.
    """

    pool: AbstractPool = parameter(free=False)
    law: AbstractFactorLaw = parameter(free=False)
    strikes: Float[Array, " points"]  # type: ignore[misc]
    rhos: Float[Array, "*batch points"] = parameter(low=0.0, high=1.0, ndim=1)
    interpolation: Interpolation = eqx.field(static=True)  # type: ignore[misc]
    extrapolation: Extrapolation = eqx.field(static=True)  # type: ignore[misc]
    quadrature: Quadrature = eqx.field(static=True)  # type: ignore[misc]

    def __init__(
        self,
        pool: AbstractPool,
        law: AbstractFactorLaw,
        strikes: Numbers,
        rhos: Numbers,
        *,
        interpolation: Interpolation = "linear",
        extrapolation: Extrapolation = "flat",
        quadrature: Quadrature = None,
    ):
        self.quadrature = checked_factor_terms(pool, law, quadrature)
        one_of("interpolation", interpolation, ("linear", "spline", "monotone"))
        one_of("extrapolation", extrapolation, ("flat", "linear"))
        self.pool, self.law, self.interpolation, self.extrapolation = pool, law, interpolation, extrapolation
        self.strikes = increasing("strikes", checked("strikes", strikes, above=0, at_most=1, hint="write 3% as 0.03"))
        self.rhos = checked_rho("rhos", rhos)
        if self.rhos.shape[-1:] != self.strikes.shape:
            raise InputError(f"there are {self.strikes.size} strikes but rhos has shape {self.rhos.shape}")

    def correlation(self, strikes: Numbers) -> Float[Array, "..."]:
        """The base correlation at any strikes."""
        return _correlation(self, checked("strikes", strikes, at_least=0, at_most=1, hint="write 3% as 0.03"))

    def default_count_distribution(self, t: Numbers) -> Float[Array, "*times names+1"]:
        """Not defined: always raises."""
        raise InputError(
            "base correlation is not a joint law, so it has no distribution of defaults; "
            "use OneFactor(pool, law, curve.correlation(strike))"
        )

    def _is_cheap_in_time(self) -> bool:
        return is_cheap_in_time(self.pool)

    def _at(self, rho: Float[Array, ""]) -> OneFactor:
        return OneFactor(self.pool, self.law, rho, quadrature=self.quadrature)

    def _capped_live(
        self, t: Float[Array, " n"], strikes: Float[Array, " k"], side: Side
    ) -> Float[Array, "*batch n k"]:
        original = strikes + self.pool._ledger(side).realised
        # Recoveries eat the structure from the top, so a cap c on them belongs to the strike 1 - c.
        rhos = _correlation(self, original if side == "loss" else 1 - original)

        def base(point: tuple[Array, Array]) -> Float[Array, " n"]:
            strike, rho = point
            return self._at(rho)._capped_live(t, strike[None], side)[:, 0]

        values = jax.lax.map(base, (jnp.broadcast_to(strikes, rhos.shape).ravel(), rhos.ravel()))
        return values.reshape(*rhos.shape, t.size).swapaxes(-1, -2)


@compiled
def _correlation(curve: BaseCorrelation, strikes: Float[Array, "*strikes"]) -> Float[Array, "..."]:
    def one(rhos: Float[Array, " points"]) -> Float[Array, " k"]:
        value = interpolate(
            strikes.ravel(), curve.strikes, rhos, curve.interpolation, flat=curve.extrapolation == "flat"
        )
        return jnp.where(value < 0, 0.0, jnp.where(value > 1, 1.0, value))

    return jnp.vectorize(one, signature="(n)->(k)")(curve.rhos).reshape(curve.rhos.shape[:-1] + strikes.shape)
