"""A surface of VG calls."""

import cmath
import math

import jax
import numpy as np

import jaxcredit as jc
from benchmarks.harness import Row, best, compare, once, peak_megabytes

PARAMETERS = np.array([0.5, 0.3, 0.3])
EXPIRIES, STRIKES = np.arange(1, 14)[:, None] / 12, np.linspace(0.5, 3.0, 78)[None]
ACCURACY = 1e-10


def surface(parameters, method=None):
    return jc.call_price(jc.VarianceGamma(*parameters), 1.0, STRIKES, EXPIRIES, method=method)


def scipy_surface():
    """The same integral by `quad`, on a hyperbola through 1 < z < M that bends the way the integrand dies."""
    from scipy.integrate import quad

    process = jc.VarianceGamma(*PARAMETERS)
    C, G, M = float(process.C), float(process.G), float(process.M)
    omega = C * math.log((1 + 1 / G) * (1 - 1 / M))

    def call(strike, t):
        k = math.log(strike)
        gap = k - omega * t
        bend = math.copysign(math.sin(0.4), gap)

        def integrand(y):
            cosh, sinh = math.cosh(y), math.sinh(y)
            z = complex((1 + M) / 2 + bend * (cosh - 1), math.cos(0.4) * sinh)
            exponent = k - z * gap - C * t * (cmath.log(1 + z / G) + cmath.log(1 - z / M))
            return (cmath.exp(exponent) / (z * (z - 1)) * complex(math.cos(0.4) * cosh, -bend * sinh)).real

        return quad(integrand, 0, 30, epsabs=ACCURACY, epsrel=0, limit=200)[0] / math.pi

    return lambda: np.array([[call(strike, t) for strike in STRIKES[0]] for t in EXPIRIES[:, 0].tolist()])


def bench_surface():
    prices, jacobian = jax.jit(surface), jax.jit(jax.jacfwd(surface))
    row = compare(
        "VG surface, 13 expiries by 78 strikes",
        lambda: prices(PARAMETERS),
        "SciPy quad, same contour integral",
        scipy_surface,
        gap=lambda ours, theirs: np.abs(ours - theirs).max(),
        tolerance=ACCURACY,
    )
    yield row
    first, warm = once(lambda: jacobian(PARAMETERS))[1], best(lambda: jacobian(PARAMETERS))
    yield Row("Its Jacobian in 3 parameters", warm, first - warm, peak_megabytes(), "five pricings", 5 * row.warm)
