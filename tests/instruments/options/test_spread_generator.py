"""Options and constant-maturity swaps on spreads that move with a firm's value."""

import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxcredit as jc
from tests.differences import slope

KEY, DISCOUNT, YEARLY = jax.random.key(0), jc.FlatDiscount(0.03), jc.Convention(1, "period_end", False)
FIRM = jc.BlackCox(1.0, 0.6, 0.25, 0.03)
POINTS, WEIGHTS = (np.polynomial.legendre.leggauss(400)[i] + 1 - i for i in (0, 1))


def killed_density(t, sigma=0.25):
    """Quadrature weights of the distance to default of FIRM on survival to t, by the method of images."""
    start, drift, width = -np.log(0.6), 0.03 - sigma**2 / 2, sigma * t**0.5
    free, mirrored = (norm.pdf(2 * POINTS, side * start + drift * t, width) for side in (1, -1))
    return 2 * WEIGHTS * (free - np.exp(-2 * drift * start / sigma**2) * mirrored)


def yearly_legs(years, sigma=0.25):
    """Protection and annuity at each of those distances."""
    x, t, drift = 2 * POINTS[:, None], np.arange(1, years + 1), 0.03 - sigma**2 / 2
    above, mirrored = (norm.cdf((side * x + drift * t) / (sigma * t**0.5)) for side in (1, -1))
    alive = above - np.exp(-2 * drift * x / sigma**2) * mirrored
    return -0.6 * np.diff(alive, prepend=1.0) @ np.exp(-0.03 * t), alive @ np.exp(-0.03 * t)


@pytest.mark.slow
def test_the_bae_example():
    """The receivers are the book's Table 4.6, recomputed; its payers break parity, and these are corrected."""
    model, continuous = jc.FirstPassage(jc.Gamma(1.2028, 5.9720), 1.0, 0.4, 0.03), jc.Convention(None)
    legs = jc.legs(jc.CDS([5.0, 5.25], start=[0.0, 0.25], convention=continuous), model, DISCOUNT)
    np.testing.assert_allclose(1e4 * legs.protection / legs.annuity, [43.94, 47.02], atol=0.005, rtol=0)
    np.testing.assert_allclose(legs.annuity[1], 4.5365, atol=5e-5, rtol=0)

    strikes, sides = np.arange(40, 52, 2) / 1e4, ["receiver"] * 6 + ["payer"] * 6
    option = jc.CDSOption(jc.CDS(5.25, convention=continuous), 0.25, np.tile(strikes, 2), side=sides)
    prices = jc.simulate(KEY, option, model, DISCOUNT, paths=100_000)
    printed = np.array([1029, 1640, 2296, 2985, 3702, 4439, 4213, 3917, 3666, 3448, 3257, 3087]) / 1e6
    assert (np.abs(prices.value - printed) < 3 * prices.standard_error).all()
    assert (prices.standard_error < 1e-5).all()
    forward = legs.protection[1] - strikes * legs.annuity[1]
    np.testing.assert_allclose(prices.value[6:] - prices.value[:6], forward, atol=1e-12)


def test_a_knock_out_and_its_vega_agree_with_quadrature():
    """One firm in twenty defaults before the expiry, so a derivative that missed the knock-out would be far off."""
    option = jc.CDSOption(jc.CDS(4.0, convention=YEARLY), 1.0, 0.06)

    def exact(sigma):
        protection, annuity = yearly_legs(3, sigma)
        return np.exp(-0.03) * killed_density(1.0, sigma) @ np.maximum(protection - 0.06 * annuity, 0)

    def simulated(sigma, key):
        model = jc.SpreadGenerator(jc.BlackCox(1.0, 0.6, sigma, 0.03), steps=4)
        return jc.simulate(key, option, model, DISCOUNT, paths=4096).value

    runs = np.array(jax.jit(jax.vmap(jax.value_and_grad(simulated), (None, 0)))(0.25, jax.random.split(KEY, 16)))
    expected, errors = np.array([exact(0.25), slope(exact, 0.25)]), runs.std(axis=1, ddof=1) / 4
    assert (np.abs(runs.mean(axis=1) - expected) < 4 * errors).all()
    assert (errors < 0.01 * expected).all()


def test_convexity_caps_and_floors_agree_with_quadrature():
    caps, floors = np.array([0.2, 0.05, 0.2]), np.array([0.0, 0.0, 0.04])
    swap = jc.ConstantMaturityCDS(
        2.0, 3.0, participation=0.8, cap=caps, floor=floors, fixing="arrears", convention=YEARLY
    )
    result = jc.simulate(KEY, swap, jc.SpreadGenerator(FIRM, steps=4), DISCOUNT, paths=50_000)
    paid = np.clip(np.divide(*yearly_legs(3))[:, None], floors[None], caps[None])
    floating = sum(np.exp(-0.03 * t) * killed_density(t) @ paid for t in (1.0, 2.0))
    protection = -0.6 * np.diff([1, killed_density(1.0).sum(), killed_density(2.0).sum()]) @ np.exp([-0.03, -0.06])
    for found, exact in (
        (result.present_value, protection - 0.8 * floating),
        (result.participation_rate, protection / floating),
    ):
        assert (np.abs(found.value - exact) < 4 * found.standard_error).all()


def test_spread_paths_start_at_the_spot_and_default_as_the_model_does():
    cds = jc.CDS(3.0, convention=YEARLY)
    paths = jc.SpreadGenerator(FIRM, steps=4).sample(KEY, cds, DISCOUNT, horizon=2.0, dates=2, paths=20_000)
    np.testing.assert_allclose(
        paths.spread[:, 0], np.interp(-np.log(0.6), 2 * POINTS, np.divide(*yearly_legs(3))), 1e-3
    )
    gone, expected = np.isinf(paths.spread[:, -1]), 1 - killed_density(2.0).sum()
    assert abs(gone.mean() - expected) < 4 * (expected / 20_000) ** 0.5
    assert ((paths.value[:, -1] > 0.6) == ~gone).all()


@pytest.mark.parametrize("fixing", ["advance", "arrears"])
def test_the_participation_rate_from_forwards_is_the_books(fixing):
    """Equation (3.10), with each coupon's forward read at its own fixing; a cap is then a Black call."""
    dates, hazards = np.arange(7), np.array([0.01, 0.02, 0.03, 0.035, 0.04, 0.05])
    alive, factors = np.exp(-np.append(0, np.cumsum(hazards))), np.exp(-0.03 * dates[1:])
    losses, coupons = -0.6 * np.diff(alive) * factors, alive[1:] * factors
    fixed = np.arange(3) + (fixing == "arrears")
    forwards = np.array([losses[i : i + 3].sum() / coupons[i : i + 3].sum() for i in fixed])
    deviations = 0.5 * np.sqrt(fixed) + 1e-300
    d = np.log(forwards / 0.02) / deviations + deviations / 2
    capped = forwards - (forwards * norm.cdf(np.clip(d, -40, 40)) - 0.02 * norm.cdf(np.clip(d - deviations, -40, 40)))
    swap = jc.ConstantMaturityCDS(3.0, 3.0, cap=[9.0, 0.02], fixing=fixing, convention=YEARLY)
    ours = jc.participation_rate(swap, jc.Black(jc.HazardCurve(dates[1:], hazards), 0.5), DISCOUNT)
    np.testing.assert_allclose(ours, losses[:3].sum() / (np.array([forwards, capped]) @ coupons[:3]), rtol=1e-10)


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (lambda: jc.SpreadGenerator(jc.FlatHazard(0.01)), "a FirstPassage or a BlackCox"),
        (lambda: jc.simulate(KEY, jc.CDSOption(jc.CDS(5.0), [0.5, 1.0], 0.01), FIRM, DISCOUNT), "one expiry"),
        (lambda: jc.ConstantMaturityCDS(3.1, 5.0), "whole number of coupon periods"),
        (lambda: jc.ConstantMaturityCDS(3.0, 5.0, cap=0.01, floor=0.02), "floor must not be above cap"),
    ],
)
def test_bad_input_is_named(run, words):
    with pytest.raises(jc.InputError, match=words):
        run()
