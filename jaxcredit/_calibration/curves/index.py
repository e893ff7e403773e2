"""An index against its constituents."""

from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, concrete, first, increasing, is_traced, known_vector, of_type
from ..._core.compilation import compiled
from ..._core.diagnosis import refuse_nan
from ..._core.domains import check_domains, nan_unless
from ..._core.errors import CalibrationError, InputError
from ..._core.labels import attach_labels, attached_labels
from ..._core.precision import epsilon
from ..._core.printing import Module
from ..._core.trees import replaced
from ..._instruments import verbs
from ..._instruments.swaps.index import CDSIndex
from ..._market.discount import AbstractDiscount
from ..._market.hazard import FlatHazard, HazardCurve, unchecked_curve
from ..._models.pools.pool import AbstractPool, check_pool
from ..._numerics.solvers.roots import find_positive_root
from .quotes import ConvertedQuote, convert_quote

_LARGEST_EXPONENT = 1e7


class IndexMatch(Module):
    """`pool` has every survival curve raised to the power `exponent`.

    For an index of several maturities there is one exponent for each. It scales the hazards up to
    that maturity and from the one before, and the last holds for ever.
    """

    pool: AbstractPool
    exponent: Float[Array, "*maturities"]


def raised(pool: AbstractPool, exponent: Float[Array, ""]) -> AbstractPool:
    return replaced(pool, curves=pool.curves.with_hazard_scaled(exponent))


class Intervals(NamedTuple):
    """The maturities of an index, and the pillars of curves that are scaled between them."""

    ends: Float[Array | np.ndarray, " maturities"]
    pillars: Float[Array | np.ndarray, " pillars"]

    @classmethod
    def of(cls, own_pillars: Any, maturities: Any) -> "Intervals":
        if is_traced((own_pillars, maturities)):
            return cls(maturities, jnp.sort(jnp.concatenate([own_pillars, maturities])))
        return cls(maturities, np.union1d(own_pillars, maturities))

    def scaled(self, curves: HazardCurve, exponents: Float[Array, " maturities"]) -> HazardCurve:
        def interval_of_each_pillar(ends: Any) -> Array:
            return jnp.sum(self.pillars[:, None] > ends[None, :-1], axis=1)

        hazards = jnp.take(curves.hazards, interval_of_each_pillar(curves.times), axis=-1, mode="clip")
        scales = jnp.take(exponents, interval_of_each_pillar(self.ends), mode="clip")
        return replaced(curves, times=self.pillars, hazards=hazards * jnp.broadcast_to(scales, hazards.shape))


def intrinsic_quote(index: CDSIndex, pool: AbstractPool, discount: AbstractDiscount) -> ConvertedQuote:
    """The index's upfront from its constituents, with the price and quoted spread that it converts to.

    That spread is the one to compare with a screen. `par_spread(index, pool, discount)` is
    instead the annuity-weighted mean of the names' par spreads.
    """
    of_type("index", index, CDSIndex, "a CDSIndex")
    return convert_quote(index, discount, upfront=verbs.upfront(index, pool, discount))


def _scaled(pool: AbstractPool, intervals: Intervals | None, exponents: Float[Array, " maturities"]) -> AbstractPool:
    if intervals is None:
        return raised(pool, exponents[0])
    return replaced(pool, curves=intervals.scaled(cast(HazardCurve, pool.curves), exponents))


def _upfront(
    index: CDSIndex, pool: AbstractPool, intervals: Intervals | None, exponents: Any, discount: AbstractDiscount
) -> Float[Array, " maturities"]:
    legs = index.legs(_scaled(pool, intervals, exponents), discount)
    return legs.upfront(jnp.broadcast_to(index.coupon, legs.protection.shape)).ravel()


@compiled
def _matched(
    index: CDSIndex, pool: AbstractPool, intervals: Intervals | None, discount: AbstractDiscount, targets: Array
) -> IndexMatch:
    """A quote depends on its own exponent and the earlier ones, so they are found in turn."""
    places = jnp.arange(targets.size)

    def solve(exponents: Float[Array, " maturities"], place: Array) -> tuple[Array, None]:
        def mispricing(exponent: Float[Array, ""]) -> Float[Array, ""]:
            trial = jnp.where(places < place, exponents, exponent)
            return (_upfront(index, pool, intervals, trial, discount) - targets.ravel())[place]

        found = find_positive_root(mispricing, jnp.ones(()), slack=8 * epsilon())
        return jnp.where(places < place, exponents, found), None

    exponents = jax.lax.scan(solve, jnp.ones(targets.size), places)[0]
    return IndexMatch(_scaled(pool, intervals, exponents), exponents if targets.size > 1 else exponents[0])


_upfront_on = compiled(_upfront)


def _intervals(index: CDSIndex, pool: AbstractPool) -> tuple[AbstractPool, Intervals | None]:
    """One maturity scales any curves. Several need hazards that are constant between pillars."""
    curves = pool.curves
    if index.maturity.size == 1:
        return pool, None
    increasing("the maturities of the index", index.maturity)
    if isinstance(curves, FlatHazard):
        curves = unchecked_curve(index.maturity[-1:], curves.hazard[..., None])
    if not isinstance(curves, HazardCurve) or curves.times.ndim > 1:
        raise InputError("to match several maturities, the pool's curves must be a FlatHazard or a HazardCurve")
    return replaced(pool, curves=curves), Intervals.of(curves.times, index.maturity)


def partial_match(
    index: CDSIndex, pool: AbstractPool, discount: AbstractDiscount, upfronts: Any
) -> tuple[IndexMatch, str | None]:
    """`match_index`, but a quote out of reach is no error: its exponent and the later ones are NaN.

    A plain call then also gives the reason, and a pool that has its own hazards from there on.
    """
    if upfronts.size != index.maturity.size:
        raise InputError(
            f"each of the index's {index.maturity.size} maturities needs one quote, got {upfronts.size}; "
            "use jax.vmap for a batch"
        )
    upfronts = nan_unless(check_domains(index=index, pool=pool, discount=discount), upfronts)
    pool, intervals = _intervals(index, pool)
    match = _matched(index, pool, intervals, discount, upfronts)
    if (known := concrete(match.exponent)) is None or not np.isnan(known).any():
        return match, None
    refuse_nan(pool=pool, discount=discount)
    failed = np.isnan(known).ravel()
    (k,) = first(failed)
    low, high = (
        known_vector(_upfront_on(index, pool, intervals, np.where(failed, end, known.ravel()), discount))[k]
        for end in (0.0, _LARGEST_EXPONENT)
    )
    failure = (
        f"no exponent matches the {index.schedule.label(k)} index: its upfront is {known_vector(upfronts)[k]:.4%}, and "
        f"scaling the pool's hazards reaches {low:.4%} to {high:.4%}; check this quote, the shorter ones, the "
        "recoveries and the curves"
    )
    return IndexMatch(_scaled(pool, intervals, jnp.where(failed, 1.0, known.ravel())), match.exponent), failure


def match_index(
    index: CDSIndex,
    pool: AbstractPool,
    discount: AbstractDiscount,
    *,
    spread: Numbers | None = None,
    upfront: Numbers | None = None,
    price: Numbers | None = None,
) -> IndexMatch:
    """Scale all hazards by the one factor at which the pool reprices the index quote.

    An index of several maturities takes a quote for each, and gets a factor for each interval between
    them. Quotes are read as by `convert_quote`. The result is differentiable in them and in the curves.
    """
    of_type("index", index, CDSIndex, "a CDSIndex")
    check_pool(pool)
    targets = convert_quote(index, discount, spread=spread, upfront=upfront, price=price).clean_upfront
    if np.size(next(quote for quote in (spread, upfront, price) if quote is not None)) < index.maturity.size:
        raise InputError(f"each of the index's {index.maturity.size} maturities needs its own quote")
    match, failure = partial_match(index, pool, discount, targets)
    if failure is not None:
        raise CalibrationError(failure)
    if (names := attached_labels(pool.curves)) is not None:
        attach_labels(match.pool.curves, names)
    return match
