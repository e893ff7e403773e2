"""Fitting single-name models to whole sets of curves."""

from pathlib import Path

import numpy as np

import jaxcredit as jc
from benchmarks.harness import Row, compare, once, peak_megabytes

RATE, START = 0.021, (0.3, 2.0, 100.0, 0.005)
QUOTES = jc.read_quotes(Path(__file__).parents[1] / "configs/data/cds-2004-10-26.csv")


def scipy_fits(spreads):
    """The same closed form, quarterly legs, start and logarithmic parameters, one curve at a time."""
    from scipy.optimize import least_squares

    t, ends = np.arange(1, 41) / 4, (4 * QUOTES.tenors).astype(int) - 1
    factors = np.exp(-RATE * t)

    def errors(logs, quotes):
        theta, a, b, lambda0 = np.exp(logs)
        w = -np.expm1(-theta * t)
        survival = np.exp(-lambda0 * w / theta - theta * a * (t - b * np.log1p(w / (theta * b))) / (1 + theta * b))
        protection = -0.6 * np.cumsum(factors * np.diff(survival, prepend=1.0))
        return 1e4 * (protection[ends] / np.cumsum(factors * survival / 4)[ends] - quotes)

    with np.errstate(all="ignore"):
        return np.array([np.sqrt(np.mean(least_squares(errors, np.log(START), args=(q,)).fun ** 2)) for q in spreads])


def bench_gamma_ou():
    """Synthetic curves: the 21 real ones, each rescaled at random."""
    rng = np.random.default_rng(0)
    spreads = QUOTES.spreads[np.arange(125) % 21] * np.exp(rng.normal(0, 0.3, (125, 1)) + rng.normal(0, 0.02, (125, 5)))
    cds = jc.CDS(QUOTES.tenors, convention=jc.Convention(4, "period_end", accrual=False))
    yield compare(
        "Fit Gamma-OU to 125 curves",
        lambda: jc.calibrate(jc.GammaOU(*START), cds, spreads, jc.FlatDiscount(RATE)).rmse,
        "SciPy least_squares",
        lambda: lambda: scipy_fits(spreads),
        gap=lambda ours, theirs: abs(1e4 * ours.mean() - theirs.mean()),
        tolerance=0.02,
        note="mean RMSE, in bp",
    )


def bench_variance_gamma():
    start = jc.FirstPassage(jc.VarianceGamma(0.15, 1.0, -0.1), 100.0, 50.0, RATE)

    def fit():
        return 1e4 * jc.calibrate(start, jc.CDS(QUOTES.tenors), QUOTES.spreads, jc.FlatDiscount(RATE)).rmse

    (rmse, cold), warm = once(fit), once(fit)[1]
    if not (np.median(rmse) <= 1.2 and rmse.max() <= 4):
        raise SystemExit(
            f"the variance gamma fits have a median RMSE of {np.median(rmse):.2f} bp, worst {rmse.max():.2f}"
        )
    note = f"RMSE: median {np.median(rmse):.2f} bp, worst {rmse.max():.2f}; {cold:.0f} s cold"
    yield Row("Fit VG first passage to 21 curves", warm, max(cold - warm, 0.0), peak_megabytes(), note=note)
