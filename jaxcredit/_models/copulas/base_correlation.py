"""Base correlation: each equity tranche [0, strike] has a one-factor model of its own."""

from typing import Literal, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, increasing, one_of
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.jax_versions import host_method
from ..._core.parameters import parameter
from ..._core.trees import replaced
from ..._numerics.special.interpolation import Interpolation, interpolate
from ..loss.amounts import Side, thinnest_tranches
from ..pools.engine import LossPlan
from ..pools.model import checked_strikes
from ..pools.pool import AbstractPool
from ..pools.pooled import AbstractPooledModel, PooledEngine
from .factor_law import AbstractFactorLaw, Quadrature
from .library_law import checked_rho
from .one_factor import FactorEngine, OneFactor, checked_factor_terms, narrowed_plan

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
        self.rhos = _checked_rhos(rhos, self.strikes)

    def correlation(self, strikes: Numbers) -> Float[Array, "..."]:
        """The base correlation at any strikes."""
        return _correlation(self, checked_strikes(strikes))

    def with_correlation(self, rhos: Numbers) -> Self:
        """The same curve with other correlations at its strikes."""
        return replaced(self, rhos=_checked_rhos(rhos, self.strikes))

    def default_count_distribution(self, t: Numbers) -> Float[Array, "*times names+1"]:
        """Not defined: always raises."""
        raise InputError(
            "base correlation is not a joint law, so it has no distribution of defaults; "
            "use OneFactor(pool, law, curve.correlation(strike))"
        )

    @host_method
    def _engine(self, plan: LossPlan) -> "CurveEngine":
        return CurveEngine(self, plan)


def _checked_rhos(rhos: Numbers, strikes: Float[Array, " points"]) -> Float[Array, "*batch points"]:
    values = checked_rho("rhos", rhos)
    if values.shape[-1:] != strikes.shape:
        raise InputError(f"there are {strikes.size} strikes but rhos has shape {values.shape}")
    return values


class CurveEngine(PooledEngine):
    """Prices each strike under a one-factor model of its own."""

    is_joint_law = False
    mixes_independent_names = True
    model: BaseCorrelation

    @property
    def correlation(self) -> Float[Array, "*batch points"]:
        return self.model.rhos

    def at(self, rho: Float[Array, ""], width: Float[Array, ""] | None = None) -> FactorEngine:
        """The engine of one base tranche, under the same plan. `width` is the distance to the nearest other strike."""
        curve = self.model
        model = OneFactor(curve.pool, curve.law, rho, quadrature=curve.quadrature)
        return FactorEngine(model, self.plan, widths=None if width is None else width[None])

    def for_these_values(self) -> LossPlan:
        curve = self.model
        stays_between = curve.interpolation != "spline" and curve.extrapolation == "flat"
        return narrowed_plan(self.plan, curve.law, curve.rhos, self.members.size) if stays_between else self.plan

    def fault(self, horizon: float) -> str | None:
        return self.at(jnp.zeros(())).fault(horizon)

    def capped_live(self, t: Float[Array, " n"], strikes: Float[Array, " k"], side: Side) -> Float[Array, "*batch n k"]:
        original = strikes + self.members.amounts(side).realised
        # Recoveries eat the structure from the top, so a cap c on them belongs to the strike 1 - c.
        rhos = _correlation(self.model, original if side == "loss" else 1 - original)

        def base(point: tuple[Array, Array, Array]) -> Float[Array, " n"]:
            strike, width, rho = point
            return self.at(rho, width).capped_live(t, strike[None], side)[:, 0]

        points = strikes, thinnest_tranches(strikes), rhos
        values = jax.lax.map(base, tuple(jnp.broadcast_to(x, rhos.shape).ravel() for x in points))
        return values.reshape(*rhos.shape, t.size).swapaxes(-1, -2)


@within_domains
@compiled
def _correlation(curve: BaseCorrelation, strikes: Float[Array, "*strikes"]) -> Float[Array, "..."]:
    def one(rhos: Float[Array, " points"]) -> Float[Array, " k"]:
        value = interpolate(
            strikes.ravel(), curve.strikes, rhos, curve.interpolation, flat=curve.extrapolation == "flat"
        )
        return jnp.where(value < 0, 0.0, jnp.where(value > 1, 1.0, value))

    return jnp.vectorize(one, signature="(n)->(k)")(curve.rhos).reshape(curve.rhos.shape[:-1] + strikes.shape)
