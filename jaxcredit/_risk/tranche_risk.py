"""Sensitivities and hedge ratios of tranches, by differentiating through the bootstrap."""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._calibration.curves.bootstrap import bootstrap
from .._calibration.curves.index import intrinsic_quote, raised
from .._calibration.curves.strip import Negative
from .._core.checks import Numbers, checked, concrete, floats, is_traced, of_type, one_of
from .._core.compilation import compiled
from .._core.domains import check_domains, nan_unless
from .._core.errors import InputError
from .._core.labels import (
    Labels,
    attach_labels,
    attached_labels,
    axis_labels,
    check_order,
    pandas_index,
    pandas_module,
)
from .._core.printing import Module
from .._core.trees import replaced
from .._instruments.portfolio.planned_tranche import PlannedTranche, plan_tranches, tranche_label
from .._instruments.portfolio.tranche import Tranche
from .._instruments.swaps.cds import CDS, unit_legs
from .._instruments.swaps.index import CDSIndex
from .._market.discount import AbstractDiscount
from .._models.copulas.base_correlation import BaseCorrelation
from .._models.copulas.one_factor import OneFactor
from .._models.pools.model import engine_of
from .._models.pools.pool import AbstractPool, members_of
from .hedge_ratios import hedge_ratio

_TOTALS = ("present_value", "index_delta", "recovery_delta", "rate_delta", "index_hedge")


class _Axes(NamedTuple):
    """The labels of a result. An axis without any is numbered."""

    tranches: Labels | None = None
    names: Labels | None = None
    tenors: Labels | None = None


class TrancheRisk(Module):
    """Derivatives of the buyer's present value per unit of tranche notional; times 1e-4 for 1 bp.

    Each moves one input and holds the others: the names' quotes, the survival exponent, the
    correlations, the recoveries and the rates. Tranche quotes are never held.

    - `spread_delta`: each par spread of each name.
    - `index_delta`: the index's quoted spread, moved through the exponent.
    - `correlation_delta`: rho, or each point of the base correlation curve.
    - `recovery_delta`: all live names' recoveries, with the curves stripped again.
    - `rate_delta`: all continuous zero rates, with the curves stripped again.

    Hedges are notionals of protection to sell for each unit of tranche protection bought.

    - `name_hedge`: the name's CDS, of the index's maturity and coupon, for a parallel move of its quotes.
    - `index_hedge`: the index, for a parallel move of every quote of every name.
    """

    present_value: Float[Array, " tranches"]
    spread_delta: Float[Array, "tranches names tenors"]
    index_delta: Float[Array, " tranches"]
    correlation_delta: Float[Array, "tranches *points"]
    recovery_delta: Float[Array, " tranches"]
    rate_delta: Float[Array, " tranches"]
    name_hedge: Float[Array, "tranches names"]
    index_hedge: Float[Array, " tranches"]

    def hedge_ratio(self, tranche: int = 0, hedge: int = 1) -> Float[Array, ""]:
        """Notional of tranche `hedge` that offsets a unit of `tranche`; by default the mezzanine-equity ratio."""
        count = self.index_hedge.size
        if not (-count <= tranche < count and -count <= hedge < count) or count < 2:
            raise InputError(f"a hedge ratio needs the positions of two of the {count} tranches")
        return hedge_ratio(self.index_hedge[tranche], self.index_hedge[hedge])

    def to_pandas(self, what: Literal["totals", "spread_delta", "name_hedge", "correlation_delta"] = "totals") -> Any:
        """A DataFrame with the labels that the spreads had. A copy, such as `jit` makes, has none.

        "totals" and "correlation_delta" have a row a tranche. The other two have a row a name and a column a
        tranche, which in "spread_delta" holds a column a tenor.
        """
        one_of("what", what, ("totals", "spread_delta", "name_hedge", "correlation_delta"))
        if self.present_value.ndim > 1:
            raise InputError("a DataFrame holds the risk of one list of tranches; take one entry of the batch first")
        pandas, count = pandas_module(), self.present_value.size
        axes = attached_labels(self) or _Axes()
        tranches, names = pandas_index(axes.tranches or tuple(range(count))), pandas_index(axes.names)
        if what == "totals":
            return pandas.DataFrame({field: np.ravel(getattr(self, field)) for field in _TOTALS}, tranches)
        values = np.asarray(getattr(self, what)).reshape(count, -1)
        if what == "correlation_delta":
            return pandas.DataFrame(values, tranches)
        if what == "name_hedge":
            return pandas.DataFrame(values.T, names, tranches)
        by_tranche = values.reshape(count, self.name_hedge.shape[-1], -1)
        frames = [pandas.DataFrame(deltas, names, pandas_index(axes.tenors)) for deltas in by_tranche]
        return pandas.concat(frames, axis=1, keys=tranches)


class _Inputs(NamedTuple):
    spreads: Array
    exponent: Array
    correlation: Array
    recovery_shift: Array
    rate_shift: Array


@compiled
def _risk(
    tranches: PlannedTranche,
    model: Any,
    discount: AbstractDiscount,
    cds: CDS,
    index: CDSIndex,
    inputs: _Inputs,
    quoted: Array | None,
    negative: Negative,
) -> TrancheRisk:
    members = members_of(model.pool)
    # The recoveries of past defaults are settled.
    movable = 1.0 if members.defaulted is None else members.live

    def market(x: _Inputs) -> tuple[AbstractPool, AbstractDiscount]:
        rates = discount.shifted(x.rate_shift)
        shifted = replaced(cds, recovery=cds.recovery + x.recovery_shift)
        curves = bootstrap(shifted, x.spreads, rates, quoted=quoted, negative=negative)
        return replaced(model.pool, curves=curves, recovery=members.recovery + x.recovery_shift * movable), rates

    def values(x: _Inputs) -> tuple[Array, tuple[Array, AbstractPool]]:
        """The tranches, then the index, then the sum of the names' own CDS."""
        pool, rates = market(x)
        scaled = raised(pool, x.exponent)
        legs = tranches.legs(replaced(model.with_correlation(x.correlation), pool=scaled), rates)
        default, annuity = unit_legs(pool.curves, index.schedule, index.convention, rates)
        names = (1 - pool.recovery) * default.ravel() - index.coupon.reshape(()) * annuity.ravel()
        whole = index.legs(scaled, rates).present_value(index.coupon)
        result = jnp.concatenate([legs.present_value(tranches.coupon).ravel(), whole.ravel(), names.sum()[None]])
        return result, (result, pool)

    slopes, (result, pool) = jax.jacrev(values, has_aux=True)(inputs)
    parallel = slopes.spreads.reshape(result.size, members.size, -1).sum(axis=-1)

    def index_spread(exponent: Float[Array, ""]) -> Float[Array, ""]:
        return intrinsic_quote(index, raised(pool, exponent), discount).quoted_spread.reshape(())

    def shaped(x: Array) -> Array:
        return x.reshape(tranches.attach.shape + x.shape[1:])

    return jax.tree.map(
        shaped,
        TrancheRisk(
            present_value=result[:-2],
            spread_delta=slopes.spreads[:-2],
            index_delta=slopes.exponent[:-2] / jax.jacfwd(index_spread)(inputs.exponent),
            correlation_delta=slopes.correlation[:-2],
            recovery_delta=slopes.recovery_shift[:-2],
            rate_delta=slopes.rate_shift[:-2],
            name_hedge=hedge_ratio(parallel[:-2], parallel[-1:]),
            index_hedge=hedge_ratio(parallel[:-2].sum(axis=1), parallel[-2].sum()),
        ),
    )


def tranche_risk(
    tranches: Tranche,
    model: OneFactor | BaseCorrelation,
    discount: AbstractDiscount,
    *,
    cds: CDS,
    spreads: Numbers,
    exponent: Float[ArrayLike, ""] = 1.0,
    index: CDSIndex | None = None,
    quoted: Numbers | None = None,
    negative: Negative = "error",
) -> TrancheRisk:
    """All first-order risk of the tranches, in one compiled pass.

    The model gives the law, correlations, recoveries and notionals. Its curves are replaced by
    `bootstrap(cds, spreads, discount)` raised to `exponent`, the one from `match_index`.
    `index` is the hedge; by default it has the tranches' schedule and a coupon of 100 bp.
    """
    of_type("tranches", tranches, Tranche, "a Tranche")
    of_type("model", model, OneFactor | BaseCorrelation, "a OneFactor or a BaseCorrelation")
    engine: Any = engine_of(model)
    members = engine.members
    curves = bootstrap(cds, spreads, discount, quoted=quoted, negative=negative)
    if not members.finite or curves.batch_shape != (members.size,):
        raise InputError(
            f"the model needs a Pool with one name for each row of spreads, which has shape {np.shape(spreads)}"
        )
    names, tenors = (*axis_labels(spreads), None, None)[:2]
    pool_names = attached_labels(model.pool.curves)
    check_order((pool_names, None)[: np.ndim(spreads)], "the pool's curves", spreads=spreads)
    if not engine.is_joint_law and engine.correlation.ndim > 1:
        raise InputError("tranche_risk takes one base correlation curve; use jax.vmap for a batch")
    index = index or CDSIndex(tranches.schedule, coupon=0.01, convention=tranches.convention)
    of_type("index", index, CDSIndex, "a CDSIndex")
    if index.maturity.size > 1 or index.coupon.size > 1:
        raise InputError("the hedge must be one index contract; with tranches of several maturities, pass index=")
    stripped = replaced(model, pool=replaced(model.pool, curves=curves))
    # One shift of equal recoveries scales every loss alike, which keeps them on their lattice.
    recoveries = concrete(members.recovery)
    in_proportion = members.alike or (recoveries is not None and np.ptp(recoveries) == 0)
    planned = plan_tranches(tranches, stripped, "fixed" if in_proportion else "moving").for_these_values(stripped)
    inputs = _Inputs(
        floats("spreads", spreads),
        checked("exponent", exponent, above=0, max_ndim=0),
        engine.correlation,
        jnp.zeros(()),
        jnp.zeros(()),
    )
    mask = None if quoted is None else jnp.asarray(quoted, dtype=bool)
    valid = check_domains(tranches=tranches, model=stripped, discount=discount)
    risk = nan_unless(valid, _risk(planned, stripped, discount, cds, index, inputs, mask, negative))
    if not is_traced(risk):
        attach_labels(risk, _Axes(_tranche_labels(tranches), names or pool_names, tenors))
    return risk


def _tranche_labels(tranches: Tranche) -> Labels:
    """The strikes, and each tranche's position too if some have the same."""
    labels = tuple(map(tranche_label, np.ravel(tranches.attach), np.ravel(tranches.detach)))
    return labels if len(set(labels)) == len(labels) else tuple(f"{label} [{k}]" for k, label in enumerate(labels))
