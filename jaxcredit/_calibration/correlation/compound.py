"""Compound correlation: the flat correlations that reprice one tranche."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core.checks import Numbers, concrete, nan_where_invalid
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.errors import InputError
from ..._core.precision import epsilon
from ..._core.printing import Module
from ..._core.trees import replaced
from ..._instruments.portfolio.planned_tranche import PlannedTranche, plan_tranches
from ..._instruments.portfolio.tranche import Tranche
from ..._market.discount import AbstractDiscount
from ..._models.copulas.factor_law import AbstractFactorLaw, Quadrature
from ..._models.copulas.one_factor import OneFactor
from ..._models.pools.pool import AbstractPool
from ..._numerics.solvers.roots import find_root
from .base import checked_quotes
from .base_tranches import mispricing

_GRID = np.sin(np.linspace(0, np.pi / 2, 17)) ** 2
_REFINEMENTS = 6


class CompoundCorrelation(Module):
    """`count` correlations match each quote, from `lower` to `upper`.

    With one root the two are equal, and with none both are NaN. A mezzanine tranche often has
    two or none, since its value first rises with correlation and then falls.
    """

    lower: Float[Array, "..."]
    upper: Float[Array, "..."]
    count: Int[Array, "..."]


def _nearest_turn(error: Callable[[Array], Array], values: Float[Array, " grid"]) -> tuple[Array, Array]:
    """Refine the grid point nearest to zero by parabolas, to find two roots inside one cell."""
    side = jnp.sign(values[jnp.argmin(jnp.abs(values))])

    def refine(points: tuple[Array, Array], slot: Int[Array, ""]) -> tuple[tuple[Array, Array], None]:
        x, y = points
        k = jnp.clip(jnp.argmin(side * y), 1, slot - 2)
        a, b, c = x[k - 1], x[k], x[k + 1]
        left, right = (y[k] - y[k - 1]) / (b - a), (y[k + 1] - y[k]) / (c - b)
        vertex = (a + b) / 2 - left * (c - a) / (2 * (right - left))
        usable = (vertex > a) & (vertex < c) & (jnp.abs(vertex - b) > 1e-3 * (c - a))
        new = jnp.where(usable, vertex, jnp.where(c - b > b - a, b + c, a + b) / 2)
        x, y = x.at[slot].set(new), y.at[slot].set(error(new))
        return (jnp.sort(x), y[jnp.argsort(x)]), None

    spare = jnp.full(_REFINEMENTS, 2.0)
    start = jnp.append(jnp.asarray(_GRID.copy()), spare), jnp.append(values, side * jnp.inf * spare)
    return jax.lax.scan(refine, start, _GRID.size + jnp.arange(_REFINEMENTS))[0]


@within_domains
@compiled
def _compound(
    model: OneFactor, tranches: PlannedTranche, quotes: Float[Array, "..."], discount: AbstractDiscount
) -> tuple[CompoundCorrelation, Array]:
    def errors(rho: Float[Array, ""], quote: Float[Array, ""]) -> Float[Array, " tranches"]:
        return mispricing(tranches.legs(replaced(model, rho=rho), discount), tranches.coupon, quote).ravel()

    def solve(terms: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        k, quote = terms

        def error(rho: Float[Array, ""]) -> Float[Array, ""]:
            return errors(rho, quote)[k]

        def probe(rho: Float[Array, ""]) -> Float[Array, ""]:
            return jax.lax.stop_gradient(error(rho))

        x, y = _nearest_turn(probe, jax.lax.map(probe, jnp.asarray(_GRID.copy())))
        slack = 1e3 * epsilon()
        signs = jnp.sign(y) * (jnp.abs(y) > slack)
        # A root on a grid point belongs to the cell that it closes, or to the first cell.
        crosses = (signs[:-1] * signs[1:] < 0) | (signs[1:] == 0)
        crosses = crosses.at[0].set(crosses[0] | (signs[0] == 0))
        cells = jnp.stack([jnp.argmax(crosses), crosses.size - 1 - jnp.argmax(crosses[::-1])])
        roots = jax.lax.map(lambda i: find_root(error, x[i], x[i + 1], tolerance=1e-12, slack=slack), cells)
        return nan_where_invalid(roots, crosses.any()), crosses.sum(), jnp.isnan(y).any()

    positions = jnp.arange(quotes.size) % tranches.attach.size
    roots, count, invalid = jax.lax.map(solve, (positions, quotes.ravel()))
    lower, upper, count = (x.reshape(quotes.shape) for x in (roots[:, 0], roots[:, 1], count))
    return CompoundCorrelation(lower, upper, count), invalid.any()


def compound_correlation(
    pool: AbstractPool,
    law: AbstractFactorLaw,
    tranches: Tranche,
    quotes: Numbers,
    discount: AbstractDiscount,
    *,
    quadrature: Quadrature = None,
) -> CompoundCorrelation:
    """The correlations in [0, 1] at which `OneFactor` matches each quote, and how many there are.

    A quote is a clean upfront where the tranche's coupon is not zero, else a par spread.
    Leading axes are a batch. Having no root is a result here, not an error.
    """
    values = checked_quotes(tranches, quotes, discount)
    model = OneFactor(pool, law, 0.0, quadrature=quadrature)
    result, invalid = _compound(model, plan_tranches(tranches, model), values, discount)
    if concrete(invalid):
        raise InputError("a tranche cannot be valued: it is wiped out, or the pool or the discount curve holds NaN")
    return result
