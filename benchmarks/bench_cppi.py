"""Daily CPPI paths under multivariate VG."""

import jax
import numpy as np

import jaxcredit as jc
from benchmarks.harness import compare, once, peak_megabytes, tenfold

RATE, YEARS, DAYS, MULTIPLIER, ANNUITY, NU = 0.04, 6, 252, 25.0, 4.5, 0.4
SPREADS, WEIGHTS = np.array([24.625, 48.75, 37.5, 88.5]) / 1e4, np.array([0.5, -0.012, 0.5, -0.012])
SIGMA, THETA = np.array([0.45, 0.45, 0.42, 0.4]), np.array([0.3, 0.3, 0.3, 0.25])
PROCESS = jc.MultivariateVG(SIGMA, NU, THETA, brownian_correlation=0.5)


def numpy_cppi(paths, block=5000):
    """The mean final value and its standard error. Paths are vectorised in blocks that fit the cache."""
    rng, step = np.random.default_rng(0), 1 / DAYS
    loading = SIGMA[:, None] * np.linalg.cholesky(PROCESS.brownian_correlation)
    drift = (np.log(1 - THETA * NU - SIGMA**2 * NU / 2) / NU * step)[:, None]
    values = []
    for _ in range(paths // block):
        spreads, cushion = np.tile(SPREADS[:, None], block), np.full(block, 1 - np.exp(-RATE * YEARS))
        for _ in range(YEARS * DAYS):
            clock = rng.gamma(step / NU, NU, block)
            moved = spreads * np.exp(
                drift + THETA[:, None] * clock + np.sqrt(clock) * (loading @ rng.standard_normal((4, block)))
            )
            gain = (step + ANNUITY) * (WEIGHTS @ spreads) - ANNUITY * (WEIGHTS @ moved)
            spreads, cushion = moved, cushion * np.exp(RATE * step) + MULTIPLIER * np.maximum(cushion, 0) * gain
        values.append(1 + cushion)
    return np.mean(values), np.std(values) / paths**0.5


def bench_cppi():
    deal, model = jc.CPPI(YEARS, MULTIPLIER, WEIGHTS), jc.IndexSpreads(SPREADS, PROCESS)

    def run(paths):
        return jc.simulate(jax.random.key(0), deal, model, jc.FlatDiscount(RATE), paths=paths).value

    yield compare(
        "CPPI: 100,000 daily VG paths of 4 indices over 6 years",
        lambda: run(100_000),
        "vectorised NumPy",
        lambda: lambda: numpy_cppi(100_000),
        gap=lambda ours, theirs: abs(ours.value - theirs[0]) / np.hypot(ours.standard_error, theirs[1]),
        tolerance=4,
        note="in standard errors",
    )


def bench_cppi_scaling():
    deal, model = jc.CPPI(YEARS, MULTIPLIER, WEIGHTS), jc.IndexSpreads(SPREADS, PROCESS)

    def run(paths):
        return jc.simulate(jax.random.key(0), deal, model, jc.FlatDiscount(RATE), paths=paths)

    once(lambda: run(10_000))
    note = f"peak memory {peak_megabytes():.0f} MB at a tenth"
    yield tenfold("CPPI: 100,000 paths, for scale", lambda: run(100_000), lambda: run(10_000), note=note)
