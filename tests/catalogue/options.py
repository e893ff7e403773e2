"""Options, constant-maturity swaps and strategies on index spreads."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxcredit as jc
from tests.catalogue import Case

DISCOUNT, PERIOD_END = jc.FlatDiscount(0.03), jc.Convention(2, "period_end")


def black(x):
    curve, swap = jc.FlatHazard(x[0]), jc.ConstantMaturityCDS(1.0, 2.0, cap=x[2], convention=PERIOD_END)
    option = jc.IndexOption(jc.CDSIndex(2.0, coupon=0.01, convention=PERIOD_END), x[3], x[2])
    return jnp.stack([jc.present_value(contract, jc.Black(curve, x[1]), DISCOUNT) for contract in (option, swap)])


def pedersen(x):
    option = jc.IndexOption(jc.CDSIndex(2.0, coupon=0.01, convention=PERIOD_END), x[3], x[2], strike_type="price")
    return jc.present_value(option, jc.Pedersen(jc.FlatHazard(x[0]), x[1]), DISCOUNT)


def levy(x):
    option = jc.CDSOption(jc.CDS(2.0, convention=PERIOD_END), 0.5, x[1])
    return jc.present_value(option, jc.LevySpread(jc.FlatHazard(x[0]), jc.VarianceGamma(*x[2:])), DISCOUNT)


def fft(x):
    return jc.call_price(jc.VarianceGamma(*x), 1.0, np.array([0.8, 1.3]), 1.0, method=jc.CarrMadan(points=1024))


def cppi(x):
    model = jc.IndexSpreads(x[:2], jc.MultivariateBrownian(x[2:4], brownian_correlation=x[4]))
    deal = jc.CPPI(2.0, 10.0, [0.7, 0.3], frequency=1)
    return jc.simulate(jax.random.key(0), deal, model, DISCOUNT, paths=8).value.value


def basket_option(x):
    model = jc.IndexSpreads(x[:2], jc.MultivariateBrownian(x[2:4]))
    option = jc.SpreadPayoff(_basket_payer, x[4])
    return jc.simulate(jax.random.key(0), option, model, DISCOUNT, paths=8).value


def _basket_payer(spreads):
    return jnp.maximum(spreads[:, -1].mean() - 0.003, 0)


CASES = [
    Case("basket option", basket_option, (0.003, 0.005, 0.4, 0.5, 0.6), ("SpreadPayoff",), float32=None),
    Case(
        "index option",
        black,
        (0.02, 0.5, 0.013, 0.3),
        ("IndexOption", "ConstantMaturityCDS", "Black"),
        (0.02, 0.5, 0.013, 0.0),
    ),
    Case("Pedersen", pedersen, (0.02, 0.5, 0.99, 0.3), ("Pedersen",), (0.02, 0.5, 0.99, 0.0)),
    Case("VG option", levy, (0.02, 0.013, 0.5, 0.3, 0.3), ("CDSOption", "LevySpread")),
    Case("FFT", fft, (0.3, 0.3, 0.2), ("call_price", "CarrMadan")),
    Case("CPPI", cppi, (0.003, 0.005, 0.4, 0.5, 0.6), ("CPPI", "IndexSpreads", "MultivariateBrownian"), float32=None),
]
