"""The shot-noise models, beside the same methods in NumPy."""

import math

import jax
import numpy as np
from scipy import special

import jaxcredit as jc
from benchmarks.harness import alone, compare

MU, INTENSITY, NU, ALPHA, BETA = 1.0, 1.0, 3.0, 0.5, 1.0
CLOCK = jc.ShotNoiseClock(MU, INTENSITY, jc.Erlang(2, NU), jc.ExponentialResponse(ALPHA, BETA))
STRIKES, DISCOUNT = np.array([0, 0.03, 0.06, 0.09, 0.12, 0.22]), jc.FlatDiscount(0.01)
TRANCHES = jc.Tranche(STRIKES[:-1], STRIKES[1:], 5.25, convention=jc.Convention(4, "period_end"))
DATES = np.arange(1, 21) / 4


def gap(ours, theirs):
    return np.abs(np.asarray(ours) - theirs).max()


def shot_exponent(theta, g):
    """Equation (7) of Scherer, Schmid and Schmidt for n = 2, without the drift."""
    first, final = NU + theta * ALPHA, NU + theta
    last = final - theta * (1 - ALPHA) * np.exp(-BETA * g)
    return INTENSITY * (g - (NU / final) ** 2 * (g + (np.log(last / first) + final / first - final / last) / BETA))


def numpy_row():
    """Newton's method for the time change, then Euler summation on 64 nodes, all dates and strikes at once."""
    t, k = np.arange(1, 22) / 4, np.arange(64)
    points, shares = 12.5 + 1j * np.pi * k, special.bdtrc(k - 44, 20, 0.5)
    weights = math.exp(12.5) * (-1.0) ** k * np.where(k == 0, 0.5, shares) / points

    def spreads():
        g = 0.005 * t / (MU + INTENSITY)
        for _ in range(4):
            rate = MU + INTENSITY * (1 - (NU / (NU + 1 - (1 - ALPHA) * np.exp(-BETA * g))) ** 2)
            g = g - (MU * g + shot_exponent(1.0, g) - 0.005 * t) / rate
        z = points / (-np.log1p(-STRIKES[1:] / 0.6) - MU * g[:, None])[..., None]
        shots = ((1 - np.exp(-shot_exponent(z + 1, g[:, None, None]))) / (z + 1) @ weights).real
        capped = 0.6 * (1 - np.exp(-MU * g)[:, None] * (1 - shots))
        lost = np.diff(capped, prepend=0.0) / np.diff(STRIKES)
        paid, factors = np.diff(lost, axis=0, prepend=0.0), np.exp(-0.01 * t)
        return factors @ paid / (factors @ (1 - lost + paid / 2) / 4)

    return spreads


def numpy_counts(rho, delta, y, q, names=125):
    """The death chain on 128 ages, with the Poisson series summed to rounding."""
    u, w = np.polynomial.legendre.leggauss(128)
    u, k = (u + 1) / 2, np.arange(names + 1)
    log_choose = special.gammaln(names + 1) - special.gammaln(k + 1) - special.gammaln(names - k + 1)

    def counts():
        odds = (-2 * np.array(y)[:, None] * np.expm1(-delta * DATES[:, None, None] * u**3) / delta).reshape(20, -1, 1)
        row = np.outer(q, 1.5 * u**2 * w).ravel() @ np.exp(
            log_choose + (names - k) * np.log(odds) - names * np.log1p(odds)
        )
        step = np.zeros((20, names + 1, names + 1))
        for n in range(names, -1, -1):
            step[:, n, : n + 1] = row
            row = ((n - k[:n]) * row[:, :-1] + k[1 : n + 1] * row[:, 1:]) / max(n, 1)
        term = total = np.exp(-rho * DATES)[:, None, None] * (k == names)
        for j in range(1, 24):
            term = term @ step * (rho * DATES / j)[:, None, None]
            total = total + term
        return total[:, 0, ::-1]

    return counts


def bench_clock_table():
    model = jc.TimeChanged(jc.LargePool(jc.FlatHazard(0.005)), CLOCK)

    def spreads(model):
        return jc.par_spread(TRANCHES, model, DISCOUNT)

    jitted, terms = jax.jit(spreads), {"gap": gap, "tolerance": 1e-9}
    yield compare("One row of Scherer's Table 1", lambda: spreads(model), "NumPy, same method", numpy_row, **terms)
    yield compare("The same inside jax.jit", lambda: jitted(model), "NumPy, same method", numpy_row, **terms)


def bench_shot_counts():
    terms = 0.3, 0.75, [0.009, 0.05], [0.55, 0.45]
    model = jc.CommonShotNoise(125, 0.4, *terms)
    yield compare(
        "Common shot noise: default counts of 125 names on 20 dates",
        lambda: model.default_count_distribution(DATES),
        "NumPy, same method",
        lambda: numpy_counts(*terms),
        gap=gap,
        tolerance=1e-12,
    )
    timed = jc.TimeChanged(jc.Pool.homogeneous(jc.FlatHazard(0.005), 125), CLOCK)
    yield alone("The same on a shot-noise clock", lambda: timed.default_count_distribution(DATES))


def bench_clock_unequal():
    model = jc.TimeChanged(jc.Pool(jc.FlatHazard(np.geomspace(0.002, 0.05, 125))), CLOCK)
    yield alone(
        "Five tranches on a shot-noise clock, 125 unequal names", lambda: jc.par_spread(TRANCHES, model, DISCOUNT)
    )
