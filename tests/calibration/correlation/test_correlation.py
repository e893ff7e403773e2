"""Quotes are those of Schoutens and Cariboni (2009), Tables 6.1, 6.2 and 7.2."""

import jax
import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

import jaxcredit as jc
from tests.differences import slope

GAUSSIAN, GAMMA, DISCOUNT = jc.GaussianFactor(), jc.GammaFactor(1.0), jc.FlatDiscount(0.04)
ITRAXX = [0, 0.03, 0.06, 0.09, 0.12, 0.22], np.array([0.5957, 0.108658, 0.057666, 0.028812, 0.011599])
CDX = [0, 0.03, 0.07, 0.10, 0.15, 0.30], np.array([0.7312, 0.138920, 0.074080, 0.033060, 0.008080])


def structure(strikes):
    return jc.Tranche(
        strikes[:-1], strikes[1:], 5, coupon=[0.05, 0, 0, 0, 0], convention=jc.Convention(4, "period_end", False)
    )


def pool(hazard=0.024694):
    return jc.Pool.homogeneous(jc.FlatHazard(hazard), 125)


@pytest.mark.filterwarnings("ignore::jaxcredit.ArbitrageWarning")
@pytest.mark.parametrize(
    ("market", "law", "hazard", "rhos"),
    [
        (ITRAXX, GAUSSIAN, 0.024694, [0.3276, 0.3765, 0.4201, 0.4802, 0.6718]),
        (ITRAXX, GAMMA, 0.024808, [0.5858, 0.4978, 0.4476, 0.4367, 0.4814]),
        (CDX, GAUSSIAN, 0.031875, [0.2646, 0.3383, 0.3731, 0.4650, 0.7665]),
        (CDX, GAMMA, 0.032062, [0.5633, 0.4692, 0.4165, 0.3988, 0.5263]),
    ],
)
def test_published_quotes(market, law, hazard, rhos):
    curve = jc.bootstrap_base_correlation(pool(hazard), law, structure(market[0]), market[1], DISCOUNT)
    np.testing.assert_allclose(curve.rhos, rhos, atol=1e-3)


def test_a_steep_skew_warns_and_still_reprices():
    tranches, quotes = structure(ITRAXX[0]), ITRAXX[1]
    with pytest.warns(jc.ArbitrageWarning, match="12-22% tranche"):
        curve = jc.bootstrap_base_correlation(pool(), GAUSSIAN, tranches, quotes, DISCOUNT)
    with pytest.warns(jc.ArbitrageWarning):
        legs = jc.legs(tranches, curve, DISCOUNT)
    np.testing.assert_allclose(
        legs.protection - np.append(0.05, quotes[1:]) * legs.annuity, [quotes[0], 0, 0, 0, 0], atol=1e-10
    )
    with pytest.warns(jc.ArbitrageWarning, match="thin tranches"):
        assert "negative expected loss" in jc.arbitrage_check(curve, [1.0, 5.0])["fault"]
    assert (
        len(jc.arbitrage_check(jc.BaseCorrelation(pool(), GAUSSIAN, curve.strikes, np.full(5, 0.3)), [1.0, 5.0])) == 0
    )


def test_an_unreachable_quote_gets_the_range():
    quotes = ITRAXX[1] * [1, 1, 20, 1, 1]
    with pytest.raises(jc.CalibrationError, match=r"6-9% tranche, 11,533.20 bp: .* reach .* bp to .* bp"):
        jc.bootstrap_base_correlation(pool(), GAUSSIAN, structure(ITRAXX[0]), quotes, DISCOUNT)


@pytest.mark.parametrize(
    ("rhos", "spline"),
    [
        ([0.1388, 0.2570, 0.3428, 0.4134, 0.5956], [0.22219, 0.36756]),
        ([0.1315, 0.1326, 0.1447, 0.1602, 0.2318], [0.13056, 0.14964]),
    ],
)
def test_interpolation(rhos, spline):
    knots, at = ITRAXX[0][1:], [0.05, 0.10]

    def read(strikes, **options):
        return jc.BaseCorrelation(pool(), GAUSSIAN, knots, rhos, **options).correlation(strikes)

    np.testing.assert_allclose(read(at, interpolation="spline"), spline, atol=1e-4)
    np.testing.assert_allclose(read(at, interpolation="monotone"), PchipInterpolator(knots, rhos)(at))
    np.testing.assert_allclose(read([0.01, 0.05]), np.interp([0.01, 0.05], knots, rhos))
    assert read([0.0, 0.5], extrapolation="linear")[0] == pytest.approx(2 * rhos[0] - rhos[1])


def test_compound_correlation_reports_two_roots_or_none():
    tranche = jc.Tranche(0.03, 0.06, 5, convention=jc.Convention(4, "period_end", False))

    def spread(rho):
        return float(jc.par_spread(tranche, jc.OneFactor(pool(0.008), GAUSSIAN, rho), DISCOUNT))

    roots = jc.compound_correlation(pool(0.008), GAUSSIAN, tranche, [spread(0.7), 0.5, spread(0.99)], DISCOUNT)
    assert roots.count.tolist() == [2, 0, 1]
    assert np.isnan(roots.lower[1])
    np.testing.assert_allclose(roots.upper[::2], [0.7, 0.99], atol=1e-8)
    assert roots.lower[0] < 0.3
    assert spread(roots.lower[0]) == pytest.approx(spread(0.7))


def test_correlations_are_differentiable_in_the_quotes():
    tranches = jc.Tranche([0, 0.1], [0.1, 0.3], 1, convention=jc.Convention(2, "period_end"))
    small, quotes = jc.Pool.homogeneous(jc.FlatHazard(0.05), 30), np.array([0.25, 0.02])
    solve = jax.jit(
        lambda q: jax.jvp(
            lambda q: jc.bootstrap_base_correlation(small, GAUSSIAN, tranches, q, DISCOUNT).rhos, (q,), (quotes,)
        )
    )
    np.testing.assert_allclose(solve(quotes)[1], slope(lambda q: solve(q)[0], quotes, quotes), rtol=1e-6)


def test_doubling_every_loss_doubles_the_strikes():
    index, bespoke = (jc.Pool.homogeneous(jc.FlatHazard(0.02), 125, recovery=rate) for rate in (0.7, 0.4))
    curve = jc.BaseCorrelation(index, GAUSSIAN, [0.03, 0.06], [0.2, 0.4])
    mapped = jc.map_base_correlation(curve, bespoke, 5.0)
    assert mapped.capped_loss(5.0, 0.09) == pytest.approx(2 * float(curve.capped_loss(5.0, 0.045)), rel=1e-12)
    assert jc.map_base_correlation(curve, bespoke, 5.0, by="strike").correlation(0.045) == pytest.approx(0.3)
