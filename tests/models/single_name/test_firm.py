import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxcredit as jc

TIMES = np.array([1 / 12, 0.5, 2, 5, 15, 30])
VG = jc.VarianceGamma(0.2, 0.9, -0.1)


def seal_takacs(a, b, x, rate, t):
    """The default probability under a shifted Gamma process, by the ballot theorem."""
    mu = rate + a * np.log1p(1 / b)

    def returning(s):
        shape, point = a * (t - s), b * mu * (t - s)
        stays = special.gammainc(shape, point) - a / (b * mu) * special.gammainc(shape + 1, point)
        return stats.gamma.pdf(x + mu * s, a * s, scale=1 / b) * stays

    return special.gammaincc(a * t, b * (x + mu * t)) + mu * integrate.tanhsinh(returning, 0, t, atol=1e-13).integral


@pytest.mark.parametrize(
    ("a", "b", "barrier"), [(1.2, 6.0, 0.4), (0.3, 1.5, 0.97), (25.0, 30.0, 0.7), (13.0, 1.2, 0.68)]
)
def test_gamma_passage_agrees_with_the_ballot_theorem(a, b, barrier):
    model = jc.FirstPassage(jc.Gamma(a, b), 1.0, barrier, 0.03)
    wanted = [seal_takacs(a, b, -np.log(barrier), 0.03, t) for t in TIMES]
    np.testing.assert_allclose(model.default_probability(TIMES), wanted, atol=1e-8, rtol=0)
    np.testing.assert_allclose(model.default_probability(np.repeat(TIMES, 3))[::3], wanted, atol=1e-8, rtol=0)


def test_the_double_inversion_holds_where_its_formula_is_zero_over_zero():
    x, times = np.log(2.5), TIMES.copy()
    times[3] = x / (0.03 + 1.2 * np.log1p(1 / 6))
    model = jc.FirstPassage(jc.Gamma(1.2, 6.0), 1.0, 0.4, 0.03, method=jc.DoubleLaplace())
    wanted = [seal_takacs(1.2, 6.0, x, 0.03, t) for t in times]
    np.testing.assert_allclose(model.default_probability(times), wanted, atol=1e-7, rtol=0)


@pytest.mark.parametrize("payout", [0.0, 0.15])
def test_the_pide_converges_to_wiener_hopf_for_either_sign_of_drift(payout):
    exact, coarse, fine = (
        jc.FirstPassage(VG, 1.0, 0.5, 0.02, payout=payout, method=method).survival(TIMES / 6)
        for method in (None, jc.PIDE(points=150), jc.PIDE(points=600))
    )
    assert np.abs(fine - exact).max() < np.abs(coarse - exact).max() / 3


def test_simulated_default_times_agree_with_survival():
    """Within four standard errors; watching the jumps 250 times in 5 years adds far less than one."""
    for model in (jc.BlackCox(1.0, 0.6, 0.3, 0.02), jc.FirstPassage(VG, 1.0, 0.5, 0.02)):
        times, wanted = model.sample_default_times(jax.random.key(0), 5.0, paths=4000), model.survival(TIMES / 6)
        found = np.mean(np.asarray(times)[:, None] > TIMES / 6, axis=0)
        np.testing.assert_array_less(np.abs(found - wanted), 4 * np.sqrt((wanted * (1 - wanted) + 1e-4) / 4000))


def test_claims_on_a_lognormal_firm():
    firm = jc.Merton(100.0, 70.0, 0.3, 0.04)
    law = stats.lognorm(0.3 * np.sqrt(5), scale=100 * np.exp((0.04 - 0.045) * 5))
    debt = np.exp(-0.2) * integrate.quad(law.sf, 0, 70)[0]
    assert (firm.debt_value(5.0), firm.equity_value(5.0)) == pytest.approx((debt, 100 - debt), rel=1e-9)
    barrier = jc.BlackCox(100.0, 40.0, 0.4, 0.05)
    assert barrier.down_and_out(5.0) == pytest.approx(np.exp(-0.25) * 0.6397943590387)
    assert barrier.down_and_in(5.0) == pytest.approx(np.exp(-0.25) * 0.3602056409613)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: jc.BlackCox(100, [50, 120], 0.2, 0.03), r"barrier\[1\] \(120\) must be below"),
        (lambda: jc.FirstPassage(jc.VarianceGamma(0.9, 2.0, 0.2), 100, 50, 0.03), "no risk-neutral drift.*M > 1"),
        (lambda: jc.FirstPassage(VG, 100, 50, 0.03, method=jc.DoubleLaplace()), "needs a Gamma"),
        (lambda: jc.FirstPassage(jc.Gamma(1, 5), 100, 50, 0.03, method=jc.PIDE()), "VarianceGamma"),
        (lambda: jc.CIR(0.1, 0.02, -0.1, 0.01), "sigma must be above 0"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(jc.InputError, match=words):
        build()
