"""Random curves of the share of loans that have defaulted or prepaid (Schoutens and Cariboni, 10.2 and 10.3)."""

import abc
from typing import Any, Literal, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import checked, concrete, nan_where_invalid, of_type, one_of
from ..._core.compilation import compiled
from ..._core.diagnosis import limit_reached
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.parameters import bounded
from ..._core.precision import epsilon
from ..._core.printing import Module
from ..._models.copulas.levy_factor import LevyFactor, TabulatedFactor, barriers_at
from ..._numerics.guards import nudged, ratio
from ..._numerics.random.draws import binomial_draws, gamma_draws
from ..._numerics.random.streams import log_gamma_draws, log_gamma_table, normal_draws, stream_of
from ..._numerics.special.gamma import upper_gamma, upper_gamma_quantile
from ..._numerics.special.normal import normal_cdf, normal_quantile
from . import loan_laws

Number = Float[Array, ""]
Curves = Float[Array, "months #paths"]
Fitted = dict[str, Any]


class Drawn(NamedTuple):
    """The share of the loans gone by each month from the first.

    If whole loans were counted it has no slope, and `chances` is each loan's probability to have gone, on each path.
    """

    curve: Curves
    chances: Curves | None = None


class AbstractLoanCurve(Module):
    """`mean` is that of the share of the initial loans that have gone by the deal's maturity."""

    mean: eqx.AbstractVar[Number]

    def parameters(self, deal: Any) -> dict[str, Number]:
        """The parameters that give this mean and deviation, for the deal's term and number of loans."""
        return {name: value for name, value in self._checked_fit(deal.months, deal.loans).items() if name[0] != "_"}

    def _checked_fit(self, months: int, loans: int | None) -> Fitted:
        fitted = _fit(self, months, loans)
        values = [concrete(value) for value in jax.tree.leaves(fitted)]
        if any(value is not None and np.isnan(value).any() for value in values):
            raise InputError(f"no {type(self).__name__} has this standard deviation: {self._reach(loans)}")
        return fitted

    def _reach(self, loans: int | None) -> str:
        return "it is too near the most that any law on [0, 1] with this mean has; lower it"

    @abc.abstractmethod
    def _fit(self, months: int, loans: int | None) -> Fitted:
        """The parameters, and under names that start with _ any tables that all paths share."""

    @abc.abstractmethod
    def _draw(self, key: PRNGKeyArray, factor: Array, fitted: Fitted, months: int, loans: int | None) -> Drawn:
        """The curve from month 1 on. `factor` holds a standard normal draw for each path."""


@within_domains
@compiled
def _fit(curve: AbstractLoanCurve, months: int, loans: int | None) -> Fitted:
    return curve._fit(months, loans)


def _checked_moments(mean: Any, deviation: Any) -> tuple[Number, Number]:
    centre = checked("mean", mean, above=0, below=1, max_ndim=0, hint="write 20% as 0.2")
    spread = checked("deviation", deviation, above=0, max_ndim=0)
    m, s = concrete(centre), concrete(spread)
    if m is None or s is None:
        return centre, nan_where_invalid(spread, spread**2 < centre * (1 - centre))
    if s**2 >= m * (1 - m):
        raise InputError(
            f"no model can reach a standard deviation of {s:g}: a share with mean {m:g} has one below "
            f"sqrt(mean (1 - mean)) = {np.sqrt(m * (1 - m)):.4g}"
        )
    return centre, spread


def _ramp(mean: Number, ramp: Number, months: int) -> Float[Array, " months"]:
    """A monthly rate that rises evenly for `ramp` months and then holds, summed and scaled to end at `mean`."""
    t = np.arange(1.0, months + 1)
    total = jnp.where(t < ramp, t**2 / (2 * ramp), t - ramp / 2)
    return mean * total / total[-1]


def _exponential(mean: Number, months: int) -> Float[Array, " months"]:
    return -jnp.expm1(jnp.log1p(-mean) * np.arange(1, months + 1) / months)


@final
class LogisticDefaults(AbstractLoanCurve):
    """An S-curve 1 / (1 + b exp(-c (month - t0))), scaled to run from 0 to a lognormal draw below 1.

    `mean` and `deviation` are those of the "lognormal" before it is cut off at 1, as in the book,
    or with `moments="truncated"` those of the draw itself.
    """

    mean: Number = bounded(low=0.0, high=1.0)
    deviation: Number = bounded(low=0.0)
    b: Number = bounded(low=0.0)
    c: Number = bounded(low=0.0)
    t0: Number = bounded(low=0.0)
    moments: str = eqx.field(static=True)

    def __init__(
        self,
        mean: Any,
        deviation: Any,
        *,
        b: Any = 1.0,
        c: Any = 0.1,
        t0: Any = 55.0,
        moments: Literal["lognormal", "truncated"] = "lognormal",
    ):
        one_of("moments", moments, ("lognormal", "truncated"))
        (self.mean, self.deviation), self.moments = _checked_moments(mean, deviation), moments
        self.b, self.c = checked("b", b, above=0, max_ndim=0), checked("c", c, above=0, max_ndim=0)
        self.t0 = checked("t0", t0, at_least=0, max_ndim=0)

    def _reach(self, loans: int | None) -> str:
        return "a lognormal law below 1 cannot be that wide at this mean; lower it, or use LevyDefaults"

    def _fit(self, months: int, loans: int | None) -> Fitted:
        law = loan_laws.lognormal if self.moments == "lognormal" else loan_laws.truncated_lognormal
        logs = jax.nn.log_sigmoid(self.c * (np.arange(months + 1.0) - self.t0) - jnp.log(self.b))
        shape = jnp.exp(logs - logs[-1])
        centre, width = law(*_checked_moments(self.mean, self.deviation))
        return {"log_mean": centre, "log_deviation": width, "_shape": (shape[1:] - shape[0]) / (1 - shape[0])}

    def _draw(self, key: PRNGKeyArray, factor: Array, fitted: Fitted, months: int, loans: int | None) -> Drawn:
        centre, width = fitted["log_mean"], fitted["log_deviation"]
        rank = jax.random.uniform(key, factor.shape, minval=epsilon()) * normal_cdf(-centre / width)
        end = jnp.minimum(jnp.exp(centre + width * normal_quantile(rank)), 1.0)
        # As an outer product, XLA would compute each path's quantile again for every month.
        return Drawn(jax.lax.map(lambda share: share * end, fitted["_shape"]))


class _AbstractLevyCurve(AbstractLoanCurve):
    mean: Number = bounded(low=0.0, high=1.0)
    deviation: Number = bounded(low=0.0)

    def __init__(self, mean: Any, deviation: Any):
        self.mean, self.deviation = _checked_moments(mean, deviation)

    def _fit(self, months: int, loans: int | None) -> Fitted:
        shape, rate = loan_laws.gamma_clock(self.mean, self.deviation)
        return {"a": shape / months, "b": rate, "_table": log_gamma_table(shape / months)}

    def _draw(self, key: PRNGKeyArray, factor: Array, fitted: Fitted, months: int, loans: int | None) -> Drawn:
        stream = stream_of(key)

        def month(clock: Array, index: Array) -> tuple[Array, Array]:
            normal = normal_draws(stream, index, factor.size, 1)[0]
            clock += jnp.exp(log_gamma_draws(stream, index, normal, fitted["a"], fitted["_table"]))
            return clock, 1 - jnp.exp(clock * (-1 / fitted["b"]))

        return Drawn(jax.lax.scan(month, jnp.zeros(factor.size), jnp.arange(months, dtype=np.uint32))[1])


@final
class LevyDefaults(_AbstractLevyCurve):
    """1 - exp(-G_t), for a Gamma process G with shape `a` a month and rate `b`, fitted to `mean` and `deviation`."""


@final
class LevyPrepayments(_AbstractLevyCurve):
    """The curve of `LevyDefaults`, for prepayments. It is independent of the defaults."""


class _AbstractFactorCurve(AbstractLoanCurve):
    """Each loan goes when a latent variable of its own passes a barrier; their correlation is `rho`."""

    deviation: eqx.AbstractVar[Number]

    def _reach(self, loans: int | None) -> str:
        mean, deviation = (float(np.asarray(concrete(x))) for x in (self.mean, self.deviation))
        least = np.sqrt(mean * (1 - mean) / loans) if loans else 0.0
        return f"{loans:,} independent loans already have {least:.4g}" if deviation <= least else super()._reach(loans)

    def _counted(self, key: PRNGKeyArray, chances: Curves, loans: int | None) -> Drawn:
        """Given the factor, a month's exits are binomial among the loans that are left."""
        if loans is None:
            return Drawn(chances)

        def month(state: tuple[Array, Array], now: tuple[PRNGKeyArray, Array]) -> Any:
            gone, before = state
            gone += binomial_draws(now[0], loans - gone, jnp.clip(ratio(now[1] - before, 1 - before, before < 1), 0, 1))
            return (gone, now[1]), gone / loans

        start, fixed = jnp.zeros(chances.shape[1]), jax.lax.stop_gradient(chances)
        gone = jax.lax.scan(month, (start, start), (jax.random.split(key, len(chances)), fixed))[1]
        return Drawn(nan_where_invalid(gone, ~jnp.isnan(fixed)), chances)

    def _normal_fit(self, probabilities: Float[Array, " months"], loans: int | None) -> Fitted:
        rho = loan_laws.normal_rho(self.mean, loan_laws.pair_covariance(self.mean, self.deviation, loans))
        return {"rho": rho, "_barriers": normal_quantile(probabilities)}


def _below(factor: Array, fitted: Fitted) -> Curves:
    rho = nudged(fitted["rho"], epsilon(), 1 - epsilon())
    return normal_cdf((fitted["_barriers"][:, None] - jnp.sqrt(rho) * factor[None]) / jnp.sqrt(1 - rho))


@final
class NormalDefaults(_AbstractFactorCurve):
    """The Normal one-factor model, with exponential default times and `rho` fitted to `deviation`."""

    mean: Number = bounded(low=0.0, high=1.0)
    deviation: Number = bounded(low=0.0)

    def __init__(self, mean: Any, deviation: Any):
        self.mean, self.deviation = _checked_moments(mean, deviation)

    def _fit(self, months: int, loans: int | None) -> Fitted:
        return self._normal_fit(_exponential(self.mean, months), loans)

    def _draw(self, key: PRNGKeyArray, factor: Array, fitted: Fitted, months: int, loans: int | None) -> Drawn:
        return self._counted(key, _below(factor, fitted), loans)


@final
class GammaDefaults(_AbstractFactorCurve):
    """The shifted Gamma one-factor model of shape `a`, otherwise as `NormalDefaults`."""

    mean: Number = bounded(low=0.0, high=1.0)
    deviation: Number = bounded(low=0.0)
    a: Number = bounded(low=0.0)

    def __init__(self, mean: Any, deviation: Any, *, a: Any = 1.0):
        self.mean, self.deviation = _checked_moments(mean, deviation)
        self.a = checked("a", a, at_least=0.02, at_most=1000, max_ndim=0)

    def _fit(self, months: int, loans: int | None) -> Fitted:
        rho = loan_laws.gamma_rho(self.mean, loan_laws.pair_covariance(self.mean, self.deviation, loans), self.a)
        return {
            "rho": rho,
            "_barriers": upper_gamma_quantile(jnp.full(months, self.a), _exponential(self.mean, months)),
        }

    def _draw(self, key: PRNGKeyArray, factor: Array, fitted: Fitted, months: int, loans: int | None) -> Drawn:
        first, second = jax.random.split(key)
        room = fitted["_barriers"][:, None] - gamma_draws(first, jnp.full(factor.shape, self.a * fitted["rho"]))[None]
        own = jnp.full(factor.shape, self.a * (1 - fitted["rho"]))
        return self._counted(second, jax.lax.map(lambda row: upper_gamma(own, row), room), loans)


@final
class FactorDefaults(_AbstractFactorCurve):
    """The one-factor model of any `LevyFactor`, otherwise as `NormalDefaults`."""

    mean: Number = bounded(low=0.0, high=1.0)
    deviation: Number = bounded(low=0.0)
    law: LevyFactor

    def __init__(self, mean: Any, deviation: Any, law: LevyFactor):
        of_type("law", law, LevyFactor, "a LevyFactor, such as LevyFactor(NormalInverseGaussian(1.5, -0.5, 1.2))")
        (self.mean, self.deviation), self.law = _checked_moments(mean, deviation), law

    def _reach(self, loans: int | None) -> str:
        return f"{super()._reach(loans)}. If not, {limit_reached(self.law, 0.0)}"

    def _fit(self, months: int, loans: int | None) -> Fitted:
        process = self.law.process
        rho = loan_laws.levy_rho(self.mean, loan_laws.pair_covariance(self.mean, self.deviation, loans), process)
        factor = TabulatedFactor(process, rho)
        return {"rho": rho, "_factor": factor, "_barriers": barriers_at(factor.whole, _exponential(self.mean, months))}

    def _draw(self, key: PRNGKeyArray, factor: Array, fitted: Fitted, months: int, loans: int | None) -> Drawn:
        tables = fitted["_factor"]
        common = tables.common.quantile(jnp.log(normal_cdf(factor)) - jnp.log(normal_cdf(-factor)))
        chances = jax.lax.map(lambda barrier: tables.own.cdf(barrier - common), fitted["_barriers"])
        return self._counted(key, chances, loans)


@final
class ConstantPrepayments(AbstractLoanCurve):
    """A sure curve: the monthly rate rises evenly for `ramp_months`, then holds. `mean` may be 0."""

    mean: Number = bounded(low=0.0, high=1.0)
    ramp_months: Number = bounded(low=0.0)

    def __init__(self, mean: Any, *, ramp_months: Any = 45.0):
        self.mean = checked("mean", mean, at_least=0, at_most=1, max_ndim=0, hint="write 20% as 0.2")
        self.ramp_months = checked("ramp_months", ramp_months, above=0, max_ndim=0)

    def _fit(self, months: int, loans: int | None) -> Fitted:
        ramp = jnp.minimum(self.ramp_months, months)
        return {"alpha": self.mean / (ramp * (months - ramp / 2))}

    def _draw(self, key: PRNGKeyArray, factor: Array, fitted: Fitted, months: int, loans: int | None) -> Drawn:
        return Drawn(_ramp(self.mean, self.ramp_months, months)[:, None])


@final
class NormalPrepayments(_AbstractFactorCurve):
    """The Normal one-factor model about the curve of `ConstantPrepayments`.

    Beside `NormalDefaults` it has the same factor, so that few prepay when many default.
    """

    mean: Number = bounded(low=0.0, high=1.0)
    deviation: Number = bounded(low=0.0)
    ramp_months: Number = bounded(low=0.0)

    def __init__(self, mean: Any, deviation: Any, *, ramp_months: Any = 45.0):
        self.mean, self.deviation = _checked_moments(mean, deviation)
        self.ramp_months = checked("ramp_months", ramp_months, above=0, max_ndim=0)

    def _fit(self, months: int, loans: int | None) -> Fitted:
        return self._normal_fit(_ramp(self.mean, self.ramp_months, months), loans)

    def _draw(self, key: PRNGKeyArray, factor: Array, fitted: Fitted, months: int, loans: int | None) -> Drawn:
        return self._counted(key, _below(-factor, fitted), loans)


def fitted_curve(curve: AbstractLoanCurve, months: int, loans: int | None) -> Fitted:
    """What all paths share."""
    return curve._checked_fit(months, loans)


def drawn_curve(
    curve: AbstractLoanCurve, key: PRNGKeyArray, factor: Array, fitted: Fitted, months: int, loans: int | None
) -> Drawn:
    """The curve from month 1 on. `factor` holds a standard normal draw for each path."""
    return curve._draw(key, factor, fitted, months, loans)
