"""CPPI and CPDO."""

import math

import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests.differences import slope

KEY, RATE = jax.random.key(0), 0.04
DISCOUNT = jc.FlatDiscount(RATE)
SPREADS = np.array([24.625, 37.5]) / 1e4


def vg(sigma=0.45, nu=0.4, spreads=SPREADS):
    return jc.IndexSpreads(spreads, jc.MultivariateVG([sigma, 0.42], nu, 0.3, brownian_correlation=0.4))


def test_the_worked_example_of_the_book():
    deal = jc.CPPI(6.0, 25.0, [0.5, -0.012, 0.5, -0.012], frequency=4)
    history = deal.replay(np.array([[24.625, 21.625], [48.75, 38.75], [37.5, 32.5], [88.5, 75.5]]) / 1e4, DISCOUNT)
    np.testing.assert_allclose(100 * history.level, [78.662786, 79.453360], atol=5e-7, rtol=0)
    np.testing.assert_allclose(100 * history.exposure, [533.430347, 570.946426], atol=5e-7, rtol=0)
    np.testing.assert_allclose(100 * history.value, [100, 102.291217], atol=5e-7, rtol=0)
    fees = 100 * deal.replay(np.array([[24.625], [48.75], [37.5], [88.5]]).repeat(2, 1) / 1e4, DISCOUNT).value[1]
    np.testing.assert_allclose(fees - 100 * math.exp(0.01), 0.392278, atol=5e-7, rtol=0)


def test_daily_rebalancing_removes_the_gap_of_brownian_spreads_but_not_of_vg():
    brownian = jc.IndexSpreads(SPREADS, jc.MultivariateBrownian([0.5, 0.5], brownian_correlation=0.47))

    def gap(model, frequency):
        return jc.simulate(KEY, jc.CPPI(6.0, 25.0, [0.5, 0.5], frequency=frequency), model, DISCOUNT, paths=2048)

    assert gap(brownian, 252).gap_value.value < 1e-12
    for result in gap(brownian, 2), gap(vg(), 252):
        assert result.gap_frequency.value > 3 * result.gap_frequency.standard_error > 0
        size = result.gap_frequency.value * result.gap_size.value
        np.testing.assert_allclose(result.gap_value.value, math.exp(-0.24) * size, rtol=1e-12)
        np.testing.assert_allclose(result.gap_value.value / result.gap_premium.value, 5.334, atol=1e-3)


def test_cppi_figures_are_those_of_its_paths_and_have_their_slopes():
    def run(x):
        deal = jc.CPPI(6.0, 100 * x[0], [0.7, 0.3], frequency=2, annuity=None, drag=0.0005, max_leverage=20.0)
        return jc.simulate(KEY, deal, vg(x[1], x[2], x[3] * SPREADS), DISCOUNT, paths=64)

    def figures(x):
        result = run(x)
        return jax.numpy.stack([result.value.value, result.deviation.value, result.gap_value.value])

    x, direction = np.array([0.4, 0.45, 0.4, 2.0]), np.array([1.0, 0.7, -0.5, 2.0])
    result = run(x)
    final = np.asarray(result.history.value[:, -1])
    assert (final < 1).any()
    gap = math.exp(-0.24) * np.maximum(1 - final, 0).mean()
    np.testing.assert_allclose(figures(x), [final.mean(), final.std(), gap], rtol=1e-12)
    np.testing.assert_allclose(result.distribution.value, (final[:, None] <= np.asarray(result.levels)).mean(0))
    change = jax.jit(lambda x: jax.jvp(figures, (x,), (direction,))[1])(x)
    np.testing.assert_allclose(change, slope(figures, x, direction, 1e-6), rtol=1e-6)
    assert not result.gap_frequency.differentiable


def plain_cpdo(spreads, horizon):
    """Ten years of monthly steps, one number at a time. Returns the values, the event, and its month."""

    def coupon():
        return math.exp(RATE / 4) - 1 + 0.02 / 4

    def target(month):
        coupons = sum(coupon() * math.exp(-RATE * (m - month) / 12) for m in range(3, 121, 3) if m > month)
        return coupons + math.exp(-RATE * (120 - month) / 12)

    def annuity(spread, years):
        return -math.expm1(-(RATE + spread / 0.6) * years) / (RATE + spread / 0.6)

    values = [1.0]
    for month in range(1, 121):
        before, now = spreads[:, month - 1], spreads[:, month]
        income = 0.75 * sum(0.5 * s * annuity(s, 5 if horizon == "index" else (121 - month) / 12) for s in before)
        exposure = min((1.05 * target(month - 1) - values[-1]) / income, 15)
        gain = sum(0.5 * (a / 12 + annuity(b, 5) * (a - b)) for a, b in zip(before, now, strict=True)) - 0.0002 / 12
        values.append(values[-1] * math.exp(RATE / 12) + exposure * gain - 0.001 / 12 - coupon() * (month % 3 == 0))
        if values[-1] >= target(month) or values[-1] <= 0.6:
            return values, "in" if values[-1] > 0.6 else "out", target(month)
    return values, "short", 1.0


@pytest.mark.parametrize("horizon", ["index", "note"])
def test_the_cpdo_agrees_with_a_plain_loop_on_the_same_paths(horizon):
    costs = {"fee": 0.001, "drag": 0.0002, "annuity": None}
    deal = jc.CPDO(10.0, 0.02, [0.5, 0.5], frequency=12, cash_out=0.6, income_horizon=horizon, **costs)
    model, key = vg(0.6), jax.random.key(4)
    result = jc.simulate(key, deal, model, DISCOUNT, paths=64)
    # The first block of a simulation draws from this key.
    later = model.sample(jax.random.fold_in(key, 0), np.arange(1, 121) / 12, paths=64)
    spreads = np.concatenate([np.broadcast_to(model.spreads[:, None, None], (2, 64, 1)), later], axis=-1)
    runs = [plain_cpdo(spreads[:, path], horizon) for path in range(64)]
    for (values, _, _), ours in zip(runs, np.asarray(result.history.value), strict=True):
        np.testing.assert_allclose(ours, np.pad(values, (0, 121 - len(values)), mode="edge"), atol=1e-9)

    events, years = np.array([run[1] for run in runs]), np.array([len(run[0]) - 1 for run in runs]) / 12
    assert {"in", "out"} <= set(events)
    final, owed = np.array([(run[0][-1], run[2]) for run in runs]).T
    expected = {
        "cash_in_probability": np.mean(events == "in"),
        "cash_out_probability": np.mean(events == "out"),
        "cash_in_time": years[events == "in"].mean(),
        "cash_out_time": years[events == "out"].mean(),
        "cashed_in": [np.mean((events == "in") & (years <= t + 1e-9)) for t in np.asarray(result.horizons)],
        "expected_loss": np.mean(np.exp(-RATE * years) * np.maximum(owed - np.maximum(final, 0), 0)),
        "gap_value": np.mean(np.exp(-RATE * years) * np.maximum(0.6 - final, 0)),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(result, name).value, value, atol=1e-9, err_msg=name)
        assert not getattr(result, name).differentiable


def test_a_smoothed_cpdo_has_the_slope_of_its_differences():
    def probability(excess):
        deal = jc.CPDO(10.0, excess, [0.5, 0.5], frequency=2, smoothing=0.01)
        return jc.simulate(KEY, deal, vg(), DISCOUNT, paths=1024).cash_in_probability.value

    gradient = jax.jit(jax.grad(probability))(0.02)
    assert gradient < 0
    np.testing.assert_allclose(gradient, slope(probability, 0.02, step=1e-8), rtol=1e-4)


def test_the_ratings_of_table_9_7_follow_from_table_9_6():
    printed = {99.75: "AAA", 99.30: "AAA", 98.86: "AA", 99.02: "AA+", 99.24: "AA+", 97.86: "A+", 98.35: "AA-"}
    for percent, rating in {**printed, 97.43: "A", 98.53: "AA", 95.0: "below BBB+"}.items():
        result = jc.CPDOResult(jc.Estimate(percent / 100, 0.0), *[None] * 3, np.array([10.0]), *[None] * 5)
        assert result.rating() == rating
    seven_years = jc.CPDOResult(jc.Estimate(0.9, 0.0), *[None] * 3, np.array([7.0]), *[None] * 5)
    assert seven_years.rating({"fair": 0.8, "good": 0.95}) == "fair"
    with pytest.raises(jc.InputError, match="for 10 years, not 7"):
        seven_years.rating()


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (lambda: jc.simulate(KEY, jc.CPPI(6.0, 25.0, [1.0]), vg(), DISCOUNT), "1 weights but 2 spreads"),
        (lambda: jc.simulate(KEY, jc.CPPI(6.0, 25.0, [0.5, 0.5]), vg()), "needs a discount curve"),
        (lambda: jc.simulate(KEY, jc.CPPI(6.0, 25.0, [0.5, 0.5]), vg(), jc.FlatDiscount(0.0)), "no cushion"),
        (lambda: jc.simulate(0, jc.CPPI(6.0, 25.0, [0.5, 0.5]), vg(), DISCOUNT), "random key"),
        (lambda: jc.simulate(KEY, jc.CPPI(6.0, 1e300, [0.5, 0.5]), vg(), DISCOUNT, paths=1024), "is not finite"),
        (lambda: jc.CPDO(10.0, 200, [1.0]), "200 bp as 0.02"),
        (lambda: jc.CPDO(10.0, 0.02, [-1.0]), "sells protection"),
        (lambda: jc.CPPI(6.0, 25.0, [1.0], frequency=10**6), "the limit is"),
        (lambda: vg(nu=3.0), "no finite mean"),
    ],
)
def test_bad_input_is_named(run, words):
    with pytest.raises(jc.InputError, match=words):
        run()
