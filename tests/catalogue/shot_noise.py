"""The shot-noise models, and the deals that only they price."""

import jax.numpy as jnp

import jaxcredit as jc
from tests.catalogue import Case

DISCOUNT, PERIOD_END = jc.FlatDiscount(0.03), jc.Convention(1, "period_end")


def common(x):
    model = jc.CommonShotNoise(4, 0.4, x[0], x[1], [x[2], 0.3], [x[3], 1 - x[3]], lambda0=x[4])
    return jc.par_spread(jc.KthToDefault([1, 2], 0.25, convention=PERIOD_END), model, DISCOUNT)


def large_pool(x):
    clock = jc.ShotNoiseClock(x[1], x[2], jc.Erlang(2, x[3]), jc.ExponentialResponse(x[4], x[5]))
    return jc.TimeChanged(jc.LargePool(jc.FlatHazard(x[0])), clock).capped_loss(2.0, [0.03, 0.2])


def unequal_names(x):
    clock = jc.ShotNoiseClock(0.5, x[1], jc.Erlang(1, x[2]), jc.ConstantResponse())
    pools = (jc.Pool(jc.FlatHazard(jnp.append(jnp.geomspace(0.01, 0.02, others), x[0]))) for others in (1, 11))
    return jnp.stack([jc.TimeChanged(pool, clock, shots=8).default_count_distribution(1.0)[1:3] for pool in pools])


def unequal_intensities(x):
    laws = [jc.Gamma(x[3], 1.0), jc.Erlang(2, 1.0)]
    model = jc.UnequalShotNoise(x[0], [x[1], 1.0], [0.05], [1.0], [x[2], 1.0], jumps=laws, recovery=[0.2, 0.5])
    return model.capped_loss(2.0, [0.3, 0.5])


def two_clocks(x):
    clocks = [jc.ShotNoiseClock(0.5, rate, jc.Erlang(1, x[2]), jc.ConstantResponse()) for rate in (x[1], 1.0)]
    model = jc.MultiClock(jc.Pool(jc.FlatHazard(jnp.array([x[0], 0.05]))), clocks, [[1.0, x[3]], [1.0, 2.0]])
    return model.default_count_distribution(2.0)[1:]


def counterparty(x):
    model = jc.Cascade(x[0], [x[1], 0.9], [8.0, x[2]], [x[3], 0.03])
    return jc.par_spread(jc.CounterpartyCDS(1.0, reference=0, seller=1, convention=PERIOD_END), model, DISCOUNT)


def insurance(x):
    model = jc.InsurancePortfolio(
        jc.ShotNoiseClock(0.1, x[0], jc.Erlang(1, x[1]), jc.ConstantResponse()), [[x[2]], [0.1]]
    )
    deals = jc.CatBond(x[3], 1.0, coupon=0.05, frequency=1), jc.ReinsuranceLayer(x[3], 0.3, 1.0, frequency=1)
    return jnp.stack([jc.present_value(deal, model, DISCOUNT) for deal in deals])


CASES = [
    Case(
        "common shot noise", common, (0.3, 0.75, 0.05, 0.55, 0.01), ("CommonShotNoise",), (0.0, 0.75, 0.0, 0.55, 0.01)
    ),
    Case("clock on a large pool", large_pool, (0.02, 1.0, 1.0, 3.0, 0.5, 1.0), ("TimeChanged",), (0, 1, 1, 3, 0.5, 1)),
    Case("clock on unequal names", unequal_names, (0.03, 1.0, 1.5), ("TimeChanged",), (0.0, 1.0, 1.5)),
    Case("unequal shot noise", unequal_intensities, (0.5, 0.7, 2.0, 1.5), ("UnequalShotNoise",), (0.0, 0.7, 0.0, 1.5)),
    Case("several clocks", two_clocks, (0.02, 0.7, 1.5, 0.3), ("MultiClock",), (0.0, 0.0, 1.5, 0.0)),
    Case("cascade", counterparty, (0.4, 0.6, 2.0, 0.05), ("Cascade", "CounterpartyCDS"), (0.0, 0.6, 2.0, 0.0)),
    Case("insurance", insurance, (1.2, 1.0, 0.05, 0.1), ("CatBond", "ReinsuranceLayer"), (0.0, 1.0, 0.05, 0.1)),
]
