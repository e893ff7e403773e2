"""Curves, swaps, tranches and baskets under the factor laws."""

import jax.numpy as jnp
import numpy as np

import jaxcredit as jc
from tests.catalogue import Case

DISCOUNT, PERIOD_END = jc.FlatDiscount(0.03), jc.Convention(2, "period_end")
ISDA = jc.standard_cds("2024-11-19", ["1Y", "3Y"])


def cds(x):
    discount = jc.DiscountCurve([1.0, 3.0], jnp.exp(-x[2] * np.array([1.0, 3.3])))
    curve = jc.HazardCurve([0.8, 2.0], x[:2])
    index = jc.upfront(jc.CDSIndex(2.0, coupon=0.01), jc.Pool.homogeneous(curve, 9, recovery=x[3]), discount)
    return jnp.hstack(
        [jc.par_spread(jc.CDS([1.0, 2.0], recovery=x[3]), curve, discount), index, curve.survival(x[0]) / 10]
    )


def bootstrap(x):
    return jc.bootstrap(ISDA, x[:2], jc.FlatDiscount(x[2])).hazards


def linear_hazard(x):
    swaps = jc.CDS([1.0, 2.0], convention=PERIOD_END)
    return jc.bootstrap(swaps, x[:2], jc.FlatDiscount(x[2]), interpolation="linear").default_probability([0.5, 1.7])


def convert(x):
    return jc.convert_quote(ISDA, jc.FlatDiscount(x[1]), spread=x[0]).clean_upfront


def tranche_through_bootstrap(x):
    curves = jc.bootstrap(jc.CDS([1.0, 2.0]), jnp.outer(np.geomspace(0.3, 3, 21), x[:2]), DISCOUNT)
    return jc.present_value(
        jc.Tranche(0.03, 0.1, 1.5, coupon=0.01), jc.OneFactor(jc.Pool(curves), jc.GaussianFactor(), x[2]), DISCOUNT
    )


def base_correlation(x):
    curve = jc.BaseCorrelation(jc.LargePool(jc.FlatHazard(x[0])), jc.GaussianFactor(), [0.03, 0.1], x[1:])
    return jc.par_spread(jc.Tranche(0.02, 0.07, 1.0, convention=PERIOD_END), curve, DISCOUNT)


def basket(law):
    def price(x):
        model = jc.OneFactor(jc.Pool(jc.FlatHazard(x[0] * np.array([0.5, 1.0, 1.7, 3.0]))), law(*x[2:]), x[1])
        return jc.par_spread(jc.KthToDefault([1, 2], 1.0, convention=PERIOD_END), model, DISCOUNT)

    return price


def large_pool(law):
    return lambda x: jc.OneFactor(jc.LargePool(jc.FlatHazard(x[0])), law(*x[2:]), x[1]).capped_loss(3.0, 0.05)


CASES = [
    Case(
        "cds",
        cds,
        (0.02, 0.03, 0.03, 0.4),
        ("CDS", "CDSIndex", "HazardCurve", "DiscountCurve", "Pool", "par_spread", "upfront"),
        edge=(0.0, 0.0, 0.0, 0.4),
    ),
    Case("bootstrap", bootstrap, (0.01, 0.015, 0.03), ("bootstrap", "FlatDiscount"), edge=(0.0, 0.0, 0.0)),
    Case("linear_hazard", linear_hazard, (0.01, 0.015, 0.03), ("LinearHazard",), edge=(0.0, 0.0, 0.0)),
    Case("convert_quote", convert, (0.02, 0.03), ("convert_quote",), edge=(0.0, 0.0)),
    Case(
        "tranche",
        tranche_through_bootstrap,
        (0.01, 0.015, 0.3),
        ("Tranche", "OneFactor", "GaussianFactor", "present_value"),
        edge=(0.0, 0.0, 0.0),
    ),
    Case(
        "base_correlation",
        base_correlation,
        (0.03, 0.2, 0.3),
        ("BaseCorrelation", "LargePool", "FlatHazard"),
        edge=(0.0, 0.2, 0.3),
    ),
    Case(
        "gamma_basket", basket(jc.GammaFactor), (0.03, 0.3, 1.2), ("GammaFactor", "KthToDefault"), edge=(0.0, 0.3, 1.2)
    ),
    Case("ig_pool", large_pool(jc.IGFactor), (0.03, 0.3, 1.5), ("IGFactor",), edge=(0.0, 0.3, 1.5)),
    Case("cmy_pool", large_pool(jc.CMYFactor), (0.03, 0.3, 0.6, 0.3), ("CMYFactor",), edge=(0.0, 0.3, 0.6, 0.3)),
    Case("student_pool", large_pool(jc.StudentFactor), (0.03, 0.3, 4.0), ("StudentFactor",), edge=(0.0, 0.3, 4.0)),
]
