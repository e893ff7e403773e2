"""The quoted tranches of one index: marked under a factor law, repriced and hedged."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._calibration.curves.bootstrap import bootstrap
from .._calibration.curves.strip import Negative
from .._calibration.marking import QuotedIndex, QuotedTranches, mark_pool
from .._core.compilation import compiled
from .._instruments.portfolio.planned_tranche import plan_tranches
from .._instruments.swaps.cds import CDS
from .._instruments.swaps.index import CDSIndex
from .._instruments.verbs import par_spread
from .._market.discount import AbstractDiscount
from .._models.copulas.base_correlation import BaseCorrelation
from .._models.copulas.factor_law import AbstractFactorLaw
from .._models.pools.pool import Pool
from .hedge_ratios import hedged_legs
from .tranche_risk import TrancheRisk, tranche_risk


class ParQuotes(NamedTuple):
    """The par spreads that a pool's curves are stripped from, with the options of `bootstrap`."""

    cds: CDS
    spreads: Float[Array | np.ndarray, "names tenors"]
    quoted: Any
    negative: Negative


class ParallelMove(NamedTuple):
    """The curves' par spreads, and the slope of their hazards when all quotes rise together."""

    spreads: Float[Array, "names tenors"]
    hazards: Float[Array, "names tenors"]


@compiled
def _parallel_move(names: ParQuotes, discount: AbstractDiscount) -> ParallelMove:
    def stripped(spreads: Array) -> Any:
        return bootstrap(names.cds, spreads, discount, quoted=names.quoted, negative=names.negative)

    spreads = jnp.nan_to_num(names.spreads)
    curves, slopes = jax.jvp(stripped, (spreads,), (jnp.ones_like(spreads),))
    return ParallelMove(par_spread(names.cds, curves, discount), slopes.hazards)


class Repriced(NamedTuple):
    """The model's quote of each tranche, and the index notional that offsets a parallel move of the names."""

    quotes: Float[np.ndarray, " tranches"]
    index_hedge: Float[np.ndarray, " tranches"]


class CapitalStructure:
    """`upfront` is the index's clean upfront, or None if the pool is not to be matched to it."""

    def __init__(
        self,
        names: ParQuotes,
        pool: Pool,
        discount: AbstractDiscount,
        index: CDSIndex,
        upfront: Array | None,
        tranches: QuotedTranches,
    ):
        self.names, self.discount, self.index, self.tranches = names, discount, index, tranches
        marked = mark_pool(pool, discount, index=None if upfront is None else QuotedIndex(index, upfront))
        marked.raise_failure()
        self.pool, self.exponent = marked.pool, float(marked.exponents[0]) if marked.exponents.size else 1.0

    @functools.cached_property
    def parallel_move(self) -> ParallelMove:
        return _parallel_move(self.names, self.discount)

    def base_correlation(self, law: AbstractFactorLaw, **options: Any) -> BaseCorrelation:
        marked = mark_pool(self.pool, self.discount, tranches=[self.tranches], law=law, **options)
        marked.raise_failure()
        curve = marked.skews[0].curve
        assert curve is not None
        return curve

    def repriced(self, curve: BaseCorrelation) -> Repriced:
        contract, move = self.tranches.contract, np.asarray(self.parallel_move.hazards) * self.exponent
        planned = plan_tranches(contract, curve).for_these_values(curve)
        legs, hedges = hedged_legs(planned, self.index, curve, self.discount, move)  # type: ignore[arg-type]
        legs = jax.tree.map(np.asarray, legs)
        quotes = np.where(contract.coupon > 0, legs.upfront(contract.coupon), legs.par_spread())
        return Repriced(quotes, np.asarray(hedges))

    def risk(self, curve: BaseCorrelation) -> TrancheRisk:
        terms: dict[str, Any] = self.names._asdict()
        return tranche_risk(
            self.tranches.contract, curve, self.discount, exponent=self.exponent, index=self.index, **terms
        )
