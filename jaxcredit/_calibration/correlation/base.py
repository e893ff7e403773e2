"""Correlations implied by tranche quotes.

A tranche's quote is a clean upfront where its coupon is not zero, and a par spread otherwise.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, checked, concrete, first, known_vector, of_type, poisoned
from ..._core.compilation import compiled, replaced
from ..._core.errors import CalibrationError, InputError
from ..._instruments.instrument import Legs
from ..._instruments.portfolio.loss_dates import Sampler
from ..._instruments.portfolio.tranche import Tranche, expected_fall
from ..._market.discount import AbstractDiscount, check_discount
from ..._models.copulas.base_correlation import BaseCorrelation, Extrapolation
from ..._models.copulas.factor_law import AbstractFactorLaw, Quadrature
from ..._models.pools.loss_units import reachable
from ..._models.pools.pool import AbstractPool, check_pool
from ..._numerics.derivative_rules import keeping_rules
from ..._numerics.solvers.secant import falling_root
from ..._numerics.special.interpolation import Interpolation


def mispricing(legs: Legs, coupon: Array, quote: Array) -> Array:
    """The upfront by which the model exceeds the quote. Unlike a spread, it has no pole."""
    running = coupon == 0
    return legs.upfront(jnp.where(running, quote, coupon)) - jnp.where(running, 0.0, quote)


def checked_quotes(tranches: Tranche, quotes: Numbers, discount: AbstractDiscount) -> Float[Array, "..."]:
    of_type("tranches", tranches, Tranche, "a Tranche")
    check_discount(discount)
    values, shape = checked("quotes", quotes), tranches.attach.shape
    if values.shape[values.ndim - len(shape) :] != shape:
        raise InputError(f"quotes needs a last axis of {tranches.attach.size} tranches, got shape {values.shape}")
    return values


@functools.partial(jax.custom_jvp, nondiff_argnums=(4,))
def _solve(
    curve: BaseCorrelation, tranches: Tranche, quotes: Float[Array, " n"], discount: AbstractDiscount, amortises: bool
) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Each tranche's correlation, and the fall in its expected loss."""
    strip = _Strip(curve, tranches, discount, amortises)

    def solve(last: tuple[Array, Array], terms: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (guess, below), (attach, detach) = last, terms[:2]

        def error(rho: Float[Array, ""]) -> tuple[Float[Array, ""], Array]:
            base = strip.base(detach, rho)
            return strip.error(base - below, *terms), base

        rho, base = falling_root(error, guess, below)
        return (rho, base), (rho, expected_fall((base - below)[0] / (detach - attach), strip.sampler).ravel()[0])

    return jax.lax.scan(solve, (jnp.full((), 0.4, float), strip.nothing()), _terms(tranches, quotes))[1]


def _terms(tranches: Tranche, quotes: Array) -> tuple[Array, ...]:
    return tuple(jnp.atleast_1d(x) for x in (tranches.attach, tranches.detach, tranches.coupon, quotes))


@_solve.defjvp
def _solve_jvp(amortises: bool, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    """A tranche's error depends on its own correlation and the one below, so two tangents give the Jacobian."""
    rhos, fall = keeping_rules(lambda: _solve(*primals, amortises))
    known = jnp.nan_to_num(rhos, nan=0.5)

    def errors(
        rhos: Array, curve: BaseCorrelation, tranches: Tranche, quotes: Array, discount: AbstractDiscount
    ) -> Array:
        strip, terms = _Strip(curve, tranches, discount, amortises), _terms(tranches, quotes)
        bases = jax.lax.map(lambda point: strip.base(*point), (terms[1], rhos))
        return jax.vmap(strip.error)(jnp.diff(bases, axis=0, prepend=0.0), *terms)

    parity = np.arange(rhos.size) % 2
    even, odd = jax.vmap(lambda seed: jax.jvp(lambda r: errors(r, *primals), (known,), (seed,))[1])(
        np.eye(2)[:, parity]
    )
    change = jax.jvp(functools.partial(errors, known), primals, tangents)[1]

    def substitute(below: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        own, lower, moved = row
        return (-(moved + lower * below) / own,) * 2

    rows = jnp.where(parity, odd, even), jnp.where(parity, even, odd), change
    return (rhos, fall), (
        poisoned(jax.lax.scan(substitute, jnp.zeros(()), rows)[1], ~jnp.isnan(rhos)),
        jnp.zeros_like(fall),
    )


class _Strip:
    """Prices the tranches of one capital structure from base tranches."""

    def __init__(self, curve: BaseCorrelation, tranches: Tranche, discount: AbstractDiscount, amortises: bool):
        sampler = Sampler(curve, tranches.schedule, tranches.convention, discount)
        self.curve, self.tranches, self.sampler, self.discount = curve, tranches, sampler, discount
        self.amortises = amortises
        self.recovered = sampler.sample(curve.expected_recovery, curve.expected_recovery(0.0))

    def nothing(self) -> Float[Array, "2 samples"]:
        return jnp.zeros((2, self.recovered.size))

    def base(self, strike: Float[Array, ""], rho: Float[Array, ""]) -> Float[Array, "2 samples"]:
        """The expected loss of [0, strike], and its expected write-down by recoveries."""
        model, sample = self.curve._at(rho), self.sampler.sample
        lost = sample(lambda t: model.capped_loss(t, strike), jnp.minimum(model.expected_loss(0.0), strike))
        kept = self.recovered
        if self.amortises:
            kept = sample(lambda t: model.capped_recovery(t, 1 - strike), jnp.minimum(kept[0], 1 - strike))
        return jnp.stack([lost, self.recovered - kept])

    def error(
        self, amounts: Float[Array, "2 samples"], attach: Array, detach: Array, coupon: Array, quote: Array
    ) -> Float[Array, ""]:
        """The mispricing of a tranche, from the difference of its two bases."""
        lost, recovered = amounts / (detach - attach)
        legs = self.tranches._legs_from(lost, recovered, self.sampler, self.discount)
        return mispricing(jax.tree.map(lambda x: x.ravel()[0], legs), coupon, quote)


def _check_structure(tranches: Tranche, pool: AbstractPool) -> None:
    lows, highs, maturities = (concrete(x) for x in (tranches.attach, tranches.detach, tranches.maturity))
    if tranches.maturity.size > 1 and (maturities is None or np.ptp(maturities) > 0 or np.ptp(tranches.start) > 0):
        raise InputError("base correlation is bootstrapped one maturity at a time; give the tranches a single maturity")
    if lows is None or highs is None:
        return
    lows, highs = lows.ravel(), highs.ravel()

    def label(k: int) -> str:
        return tranches.label((k,))

    if (gaps := np.abs(lows - np.append(0.0, highs[:-1])) > 1e-9).any():
        (k,) = first(gaps)
        raise InputError(
            f"base correlation needs tranches that follow one another from 0, but {label(k)} "
            f"should attach at {100 * (highs[k - 1] if k else 0):g}%"
        )
    ceiling = pool._ceiling("loss")
    if ceiling is not None and not reachable(highs, ceiling).all():
        (k,) = first(~reachable(highs, ceiling))
        raise InputError(
            f"{label(k)} has no base correlation, because the pool cannot lose more than {ceiling:.4g}; leave it out "
            "and price it on the curve of the others"
        )
    realised = concrete(pool.expected_loss(0.0))
    if realised is not None and realised >= highs[0]:
        raise InputError(f"past defaults have wiped out {label(0)}; leave it out and attach the next tranche at 0")


def shown(quote: float, coupon: float) -> str:
    """A quote in the market's units."""
    return f"{quote * 1e4:,.2f} bp" if coupon == 0 else f"{quote:.4%} upfront"


def _raise_unreachable(
    curve: BaseCorrelation, tranches: Tranche, quotes: np.ndarray, discount: AbstractDiscount, rhos: np.ndarray
) -> None:
    at = first(np.isnan(rhos))
    k, coupon = at[-1], float(known_vector(tranches.coupon)[at[-1]])
    trials = np.tile(np.nan_to_num(rhos[at[:-1]]), (2, 1))
    trials[:, k] = 0.0, 1.0
    ends = known_vector(_quotes_on(*tranches.bind(replaced(curve, rhos=trials)), discount)[:, k])
    if np.isnan(ends).any():
        raise InputError("the pool or the discount curve holds NaN, which marks a failure under jit or vmap")
    raise CalibrationError(
        f"no base correlation matches the quote of {tranches.label(at)}, {shown(quotes[at], coupon)}"
        + (f", in row {list(at[:-1])}" if at[:-1] else "")
        + f": correlations from 0 to 1 reach {shown(ends.min(), coupon)} to {shown(ends.max(), coupon)}. "
        "Check this quote, the ones below it, and that the pool matches the index"
    )


@compiled
def _quotes_on(tranches: Tranche, model: Any, discount: AbstractDiscount) -> Float[Array, "trials tranches"]:
    return tranches.quote(model, discount).reshape(-1, tranches.attach.size)


def bootstrap_base_correlation(
    pool: AbstractPool,
    law: AbstractFactorLaw,
    tranches: Tranche,
    quotes: Numbers,
    discount: AbstractDiscount,
    *,
    interpolation: Interpolation = "linear",
    extrapolation: Extrapolation = "flat",
    quadrature: Quadrature = None,
) -> BaseCorrelation:
    """The base correlation curve that reprices tranches which follow one another from 0.

    A quote is a clean upfront where the tranche's coupon is not zero, else a par spread. Leading
    axes are a batch. The correlations are differentiable in the quotes, the pool and the rates.

    A plain call raises for a quote that no correlation matches, giving the range that can be
    reached, and warns if a tranche's expected loss falls over time. Under `jit` or `vmap` that
    correlation and those above it are NaN.
    """
    values = checked_quotes(tranches, quotes, discount)
    count = tranches.attach.size
    strikes: Any = tranches.detach.reshape(count)
    options: dict[str, Any] = {"interpolation": interpolation, "extrapolation": extrapolation, "quadrature": quadrature}
    check_pool(pool)
    _check_structure(tranches, pool)
    curve = BaseCorrelation(pool, law, strikes, np.zeros(count), **options)
    bound, planned = tranches.bind(curve)
    assert isinstance(planned, BaseCorrelation)
    layout = bound._layouts[1]
    rows = values.reshape(*values.shape[: values.ndim - tranches.attach.ndim], count)
    rhos, fall = _solve_rows(planned, bound, rows, discount, layout is None or bool(layout.picks))
    if (known := concrete(rhos)) is not None and np.isnan(known).any():
        _raise_unreachable(curve, tranches, np.asarray(concrete(rows)), discount, known)
    tranches._warn(fall)
    return replaced(curve, rhos=rhos)


@compiled
def _solve_rows(
    curve: BaseCorrelation,
    tranches: Tranche,
    quotes: Float[Array, "*batch n"],
    discount: AbstractDiscount,
    amortises: bool,
) -> tuple[Float[Array, "*batch n"], Float[Array, "*batch n"]]:
    rows = quotes.reshape(-1, quotes.shape[-1])
    rhos, fall = jax.lax.map(lambda row: _solve(curve, tranches, row, discount, amortises), rows)
    follows = jnp.abs(jnp.ravel(tranches.attach) - jnp.pad(jnp.ravel(tranches.detach), (1, 0))[:-1]) < 1e-6
    return poisoned(rhos, follows.all()).reshape(quotes.shape), fall.reshape(quotes.shape)
