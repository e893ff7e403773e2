"""A million scenarios of the book's ABS under Levy defaults."""

import jax
import numpy as np

import jaxcredit as jc
from benchmarks.harness import compare, once, peak_megabytes, tenfold

NOTES, COUPONS, MONTHS = np.array([24e6, 6e6]), np.array([0.07, 0.09]), 120
TERMS = {"servicing_fee": 0.01, "shortfall_fee": 0.2, "reserve": 0.05, "reserve_rate": 0.0392}
DEAL = jc.ABS(NOTES, COUPONS, balance=30e6, coupon=0.12, maturity=10, loans=2000, **TERMS)
MODEL = jc.LoanModel(jc.LevyDefaults(0.2, 0.1), jc.ConstantPrepayments(0.2))


def numpy_block(rng, size):
    """Each path's DIRR and average life. The rate of return is solved only where a note is not repaid."""
    t = np.arange(MONTHS + 1)
    loan = 30e6 * (1 - 1.01 ** (t - MONTHS)) / (1 - 1.01**-MONTHS)
    prepaid = np.where(t < 45, t**2 / 90, t - 22.5) * 0.2 / 97.5
    rates, shares = COUPONS[:, None] / 12, NOTES[:, None] / 30e6
    balance, unpaid, life = np.tile(NOTES[:, None], size), np.zeros((2, size)), np.zeros((2, size))
    alive, kept, fees, reserve = np.ones(size), np.ones(size), np.zeros(size), np.full(size, 1.5e6)
    recoveries, flows = np.zeros((MONTHS + 5, size)), np.empty((MONTHS, 2, size))
    for m in range(MONTHS):
        before, kept = kept, kept * np.exp(rng.standard_gamma(0.02491446, size) / -12.904476)
        defaulting, opening = np.minimum(before - kept, alive) * loan[m], alive * loan[m]
        alive = np.maximum(kept - prepaid[m + 1], 0)
        closing, recoveries[m + 5] = alive * loan[m + 1], 0.5 * defaulting
        cash = (opening - defaulting) * 1.01 - closing + recoveries[m] + reserve * (1 + 0.0392 / 12)
        fees = fees * (1 + 0.2 / 12) + opening * (0.01 / 12)
        life += balance
        unpaid += (balance + unpaid) * rates
        due, flows[m] = np.maximum(balance - shares * closing, 0), 0
        paid = np.minimum(cash, fees)
        cash, fees = cash - paid, fees - paid
        for claims, owed in ((unpaid, unpaid), (due, balance)):
            for note in range(2):
                paid = np.minimum(cash, claims[note])
                cash -= paid
                owed[note] -= paid
                flows[m, note] += paid
        reserve = np.minimum(cash, 0.05 * closing)
    dirr = np.zeros((2, size))
    for note in range(2):
        short = balance[note] + unpaid[note] > 1e-6
        paid, y = flows[:, note, short] / NOTES[note], np.full(short.sum(), -np.log1p(rates[note, 0]))
        for _ in range(200):
            factor, worth, slope = np.exp(y), np.zeros_like(y), np.zeros_like(y)
            for flow in paid[::-1]:
                worth = (worth + flow) * factor
                slope = slope * factor + worth
            step = np.minimum(-np.log(worth) * worth / slope, 0.25)
            y += step
            if np.abs(step).max(initial=0) < 3e-7:
                break
        dirr[note, short] = 12 * (rates[note] - np.expm1(-y))
    return np.concatenate([dirr, life / NOTES[:, None] / 12])


def numpy_means(paths):
    rng = np.random.default_rng(0)
    return np.mean([numpy_block(rng, 10_000).mean(axis=1) for _ in range(paths // 10_000)], axis=0)


def standard_errors_apart(result, theirs):
    ours = np.concatenate([result.dirr.value, result.average_life.value])
    errors = np.concatenate([result.dirr.standard_error, result.average_life.standard_error])
    return np.abs((ours - theirs) / (np.sqrt(2) * errors)).max()


def run(paths):
    return jc.simulate(jax.random.key(0), DEAL, MODEL, paths=paths)


def bench_abs():
    yield compare(
        "ABS, 1,000,000 Levy scenarios",
        lambda: run(1_000_000),
        "vectorised NumPy",
        lambda: lambda: numpy_means(1_000_000),
        gap=standard_errors_apart,
        tolerance=4,
        note="in standard errors",
    )


def bench_abs_scaling():
    once(lambda: run(100_000))
    note = f"peak memory {peak_megabytes():.0f} MB at a tenth"
    yield tenfold("ABS: 1,000,000 scenarios, for scale", lambda: run(1_000_000), lambda: run(100_000), note=note)
