from itertools import pairwise

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

import jaxcredit as jc

TIMES, HAZARDS = np.array([0.7, 2.1, 5.0]), np.array([0.02, 1.3, 0.05])
PILLARS, FACTORS = np.array([0.0, 1.3, 4.0]), np.array([1.0, 1.01, 0.9])
CURVE, DISCOUNT = jc.HazardCurve(TIMES, HAZARDS), jc.DiscountCurve(PILLARS, FACTORS)
CONVENTIONS = [
    (4, "at_default", True),
    (2, "at_default", False),
    (4, "period_end", True),
    (1, "period_end", False),
    (None, "at_default", True),
]


def survival(t):
    return np.exp(-HAZARDS @ np.clip(t - np.append(0, TIMES[:-1]), 0, np.diff(TIMES, prepend=0)))


def factor(t):
    return np.exp(np.interp(t, PILLARS, np.log(FACTORS)))


def integral(function, low, high):
    return quad(function, low, high, points=[0.7, 1.3, 2.1], epsabs=1e-14)[0]


def legs_by_quadrature(maturity, start, frequency, protection, accrual):
    def paid(t):
        return factor(t) * HAZARDS[np.searchsorted(TIMES, t)] * survival(t)

    if frequency is None:
        return integral(paid, max(start, 0), maturity), integral(
            lambda t: factor(t) * survival(t), max(start, 0), maturity
        )
    default = annuity = 0.0
    for end, begin in pairwise([*np.arange(maturity, start, -1 / frequency), start]):
        if end <= 0:
            continue
        opens = max(begin, 0)
        lost = survival(opens) - survival(end)
        annuity += (end - begin) * factor(end) * survival(end)
        if protection == "period_end":
            default += factor(end) * lost
            annuity += accrual * ((opens + end) / 2 - begin) * factor(end) * lost
        else:
            default += integral(paid, opens, end)
            annuity += accrual * integral(lambda t, begin=begin: (t - begin) * paid(t), opens, end)
    return default, annuity


@pytest.mark.parametrize("terms", CONVENTIONS)
def test_spot_forward_and_seasoned_legs_match_quadrature(terms):
    maturities, starts = [3.1, 3.5, 2.9], [0.0, 1.2, -1.1]
    legs = jc.legs(jc.CDS(maturities, start=starts, recovery=0.3, convention=jc.Convention(*terms)), CURVE, DISCOUNT)
    default, annuity = np.transpose(
        [legs_by_quadrature(*dates, *terms) for dates in zip(maturities, starts, strict=True)]
    )
    np.testing.assert_allclose(legs.protection, 0.7 * default, rtol=1e-11)
    np.testing.assert_allclose(legs.annuity, annuity, rtol=1e-11)


class Weibull(jc.AbstractSurvivalModel):
    scale: float
    shape: float

    def survival(self, t):
        return jnp.exp(-((t / self.scale) ** self.shape))


def test_a_users_model_needs_only_survival():
    cds = jc.CDS(4.0, convention=jc.Convention(None))
    annuity = quad(lambda t: np.exp(-0.03 * t - (t / 9) ** 1.5), 0, 4)[0]
    protection = 0.6 * quad(lambda t: np.exp(-0.03 * t - (t / 9) ** 1.5) * (t / 9) ** 0.5 / 6, 0, 4)[0]
    assert jc.par_spread(cds, Weibull(9.0, 1.5), jc.FlatDiscount(0.03)) == pytest.approx(protection / annuity, rel=1e-8)


def test_credit_triangle_is_exact_even_where_rate_and_hazard_cancel():
    cds = jc.CDS(4.0, convention=jc.Convention(None))
    assert jc.par_spread(cds, jc.credit_triangle(0.012), jc.FlatDiscount(-0.02)) == pytest.approx(0.012, rel=1e-13)


def test_verbs_agree_with_the_legs():
    terms = jc.standard_cds("2024-11-19", "3Y", coupon=0.05), CURVE, DISCOUNT
    legs, spread = jc.legs(*terms), jc.par_spread(*terms)
    assert jc.present_value(*terms) == pytest.approx(legs.protection - 0.05 * legs.annuity)
    assert jc.upfront(*terms) == pytest.approx((spread - 0.05) * jc.risky_annuity(*terms) / factor(3 / 365))
    assert legs.accrued == pytest.approx(61 / 360)


def test_an_index_is_the_sum_of_its_live_names():
    hazards, recovery, sizes = np.array([0.01, 0.05, 0.2]), np.array([0.4, 0.2, 0.3]), np.array([1.0, 2.0, 1.0])
    pool = jc.Pool(jc.FlatHazard(hazards), recovery=recovery, notionals=sizes, defaulted=[False, False, True])
    names = jc.present_value(jc.CDS(5.0, coupon=0.01, recovery=recovery), jc.FlatHazard(hazards), DISCOUNT)
    whole = jc.upfront(jc.CDSIndex(5.0, coupon=0.01), pool, DISCOUNT)
    assert whole * 0.75 == pytest.approx(names[0] / 4 + names[1] / 2)


def test_a_failure_is_not_a_price():
    with pytest.raises(jc.InputError, match="must be a survival model"):
        jc.par_spread(jc.CDS(5), DISCOUNT, DISCOUNT)
