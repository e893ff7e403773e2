"""Index tranches and their deltas. FinancePy's coupon and accrual rules differ, so spreads agree to about 1%."""

import jax
import numpy as np

import jaxcredit as jc
from benchmarks import market
from benchmarks.harness import alone, compare
from benchmarks.market import DISCOUNT, TRANCHES

GAUSSIAN, GAMMA, RHO = jc.GaussianFactor(), jc.GammaFactor(1.0), 0.3


def pricer(model, tranches=TRANCHES):
    return lambda: jc.par_spread(tranches, model, DISCOUNT)


def deltas(law, names=125):
    def value(spreads):
        pool = jc.Pool(jc.bootstrap(market.CDS, spreads, DISCOUNT), recovery=market.RECOVERY)
        return jc.present_value(TRANCHES, jc.OneFactor(pool, law, RHO), DISCOUNT).sum()

    gradient, spreads = jax.jit(jax.grad(value)), market.spreads(names)
    return lambda: gradient(spreads)


def beside_financepy(work, ours, target, *, rhos=(RHO,) * 5, same=None):
    """`same` gives our Gaussian spreads when the timed work is something else."""
    return compare(
        work,
        ours,
        "FinancePy" if same is None else "FinancePy, one Gaussian pricing",
        lambda: market.financepy_tranches(rhos),
        gap=lambda result, theirs: market.relative_gap(result if same is None else same(), theirs),
        tolerance=0.02,
        target=target,
    )


def gaussian():
    return pricer(jc.OneFactor(market.pool(), GAUSSIAN, RHO))


def bench_gaussian():
    yield beside_financepy("Five Gaussian tranches, 125 names", gaussian(), 40)


def bench_skew():
    curve = jc.BaseCorrelation(market.pool(), GAUSSIAN, market.STRIKES[1:], market.SKEW)
    yield beside_financepy("The same on a base correlation skew", pricer(curve), 12, rhos=market.SKEW)


def bench_gaussian_deltas():
    yield beside_financepy("Their gradient to 625 quotes", deltas(GAUSSIAN), 8, same=gaussian())


def bench_gamma():
    model = jc.OneFactor(market.pool(), GAMMA, RHO)
    yield beside_financepy("Five Gamma tranches, 125 distinct names", pricer(model), 4, same=gaussian())
    gradient = deltas(GAMMA)
    yield compare(
        "Their gradient to 625 quotes",
        gradient,
        "one pricing of ours",
        lambda: pricer(model),
        gap=lambda slopes, _: abs(slopes.sum() / parallel_difference(GAMMA) - 1),
        tolerance=1e-4,
        target=0.2,
    )


def parallel_difference(law, step=1e-6):
    pools = (jc.Pool(jc.bootstrap(market.CDS, market.spreads() + shift, DISCOUNT)) for shift in (step, -step))
    up, down = (jc.present_value(TRANCHES, jc.OneFactor(pool, law, RHO), DISCOUNT).sum() for pool in pools)
    return (up - down) / (2 * step)


def bench_other_laws():
    for name, law in (("IG", jc.IGFactor(1.5)), ("CMY", jc.CMYFactor(0.6, 0.3)), ("Student", jc.StudentFactor(4.0))):
        yield alone(f"Five {name} tranches, 125 distinct names", pricer(jc.OneFactor(market.pool(), law, RHO)))


def bench_ten_times_the_dates():
    weekly = jc.Tranche(market.STRIKES[:-1], market.STRIKES[1:], 5.0, convention=jc.Convention(frequency=40))
    yield alone("Five Gaussian tranches, 200 dates", pricer(jc.OneFactor(market.pool(), GAUSSIAN, RHO), weekly))


def bench_ten_times_the_batch():
    pool, rhos = market.pool(), np.linspace(0.1, 0.7, 10)
    batch = jax.jit(jax.vmap(lambda rho: pricer(jc.OneFactor(pool, GAUSSIAN, rho))()))
    yield alone("Five Gaussian tranches, 10 correlations by vmap", lambda: batch(rhos))


def bench_ten_times_the_names():
    yield alone("Five Gaussian tranches, 1,250 names", pricer(jc.OneFactor(market.pool(1250), GAUSSIAN, RHO)))
    yield alone("Their gradient to 6,250 quotes", deltas(GAUSSIAN, 1250))


def bench_ten_times_the_names_under_gamma():
    yield alone("Five Gamma tranches, 1,250 distinct names", pricer(jc.OneFactor(market.pool(1250), GAMMA, RHO)))
    yield alone("Their gradient to 6,250 quotes", deltas(GAMMA, 1250))
