"""Processes, survival models, bonds, fits and asset-backed notes."""

import jax
import jax.numpy as jnp

import jaxcredit as jc
from tests.catalogue import Case

DISCOUNT, ANNUAL = jc.FlatDiscount(0.03), jc.CDS([1.0, 2.0, 3.0], convention=jc.Convention(1, "period_end"))


def processes(x):
    jumps = jc.Shifted(jc.CompoundPoisson(x[0], jc.BrownianMotion(x[1])), 0.1)
    every = jumps, jc.Poisson(x[0]), jc.InverseGaussian(x[0], x[2]), jc.CMY(x[0], x[2], x[1])
    every += (jc.NormalInverseGaussian(x[2], -x[1], x[0]) + jc.BrownianMotion(x[1]),)
    return jnp.stack([process.characteristic_function(0.7, x[3]).real for process in every])


def intensities(x):
    ou = x[0], x[1], 40 * x[2], x[3]
    models = jc.CIR(x[0], x[1] / 20, x[2] / 5, x[3]), jc.GammaOU(*ou), jc.IGOU(*ou)
    models += (jc.LevyOU(x[0], jc.Gamma(*ou[1:3]), x[3]),)
    shift = jc.ShiftedIntensity(models[1], jc.FlatHazard(0.05)).shift(x[4], integrated=True)
    return jnp.stack([shift, *(model.default_probability(x[4]) for model in models)])


def lognormal_firms(x):
    return jnp.stack([model(1.0, x[0], x[1], 0.03).default_probability(x[2]) for model in (jc.Merton, jc.BlackCox)])


def passage(process):
    return lambda x: jc.FirstPassage(process(*x[2:]), 1.0, x[0], 0.03).default_probability(x[1])


def bond(x):
    return jc.present_value(jc.Bond(1.7, coupon=x[2]), jc.SplineHazard([1.0, 2.0], x[:2]), DISCOUNT)


def fit(x):
    return jc.calibrate(jc.FlatHazard(0.01), ANNUAL, x, DISCOUNT).model.hazard


def notes(x):
    deal = jc.ABS([0.8, 0.2], [0.07, x[2]], balance=1.0, coupon=0.12, maturity=1.0)
    model = jc.LoanModel(jc.LogisticDefaults(x[0], x[1]), jc.ConstantPrepayments(0.1))
    return jc.simulate(jax.random.key(0), deal, model, paths=16).dirr.value


CASES = [
    Case(
        "processes",
        processes,
        (1.5, 0.4, 3.0, 0.8),
        (
            "BrownianMotion",
            "Poisson",
            "CompoundPoisson",
            "Shifted",
            "InverseGaussian",
            "CMY",
            "NormalInverseGaussian",
            "LevySum",
        ),
        edge=(1.5, 0.4, 3.0, 0.0),
    ),
    Case(
        "intensities",
        intensities,
        (0.3, 1.5, 0.8, 0.02, 4.0),
        ("CIR", "GammaOU", "IGOU", "LevyOU", "ShiftedIntensity"),
        edge=(0.3, 1.5, 0.8, 0.0, 0.0),
    ),
    Case("lognormal_firms", lognormal_firms, (0.6, 0.3, 4.0), ("Merton", "BlackCox"), edge=(0.6, 0.3, 0.0)),
    Case(
        "gamma_passage", passage(jc.Gamma), (0.6, 4.0, 1.2, 5.0), ("FirstPassage", "Gamma"), (0.6, 0.0, 1.2, 5.0), 1e-3
    ),
    Case(
        "vg_passage",
        passage(jc.VarianceGamma),
        (0.6, 4.0, 0.2, 0.9, -0.1),
        ("VarianceGamma",),
        (0.6, 0.0, 0.2, 0.9, -0.1),
        1e-3,
    ),
    Case("bond", bond, (0.02, 0.04, 0.05), ("Bond", "SplineHazard"), edge=(0.0, 0.0, 0.0)),
    Case("calibrate", fit, (0.01, 0.015, 0.017), ("calibrate",), float32=1e-3),
    Case("abs", notes, (0.3, 0.1, 0.09), ("ABS", "LoanModel", "LogisticDefaults", "ConstantPrepayments"), float32=None),
]
