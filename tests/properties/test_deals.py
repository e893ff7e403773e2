"""What holds for every simulated deal, on drawn parameters."""

import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests.properties.drawn import assert_between_differences, drawn

KEY, DISCOUNT, COUNT = jax.random.key(0), jc.FlatDiscount(0.03), 12


def each(function, seed, *ranges):
    rows = np.stack(drawn(seed, COUNT, *ranges), axis=1)
    return jax.tree.map(np.asarray, jax.jit(lambda rows: jax.lax.map(lambda row: function(*row), rows))(rows))


def assert_probabilities(*estimates):
    for estimate in estimates:
        assert ((estimate.value >= 0) & (estimate.value <= 1 + 1e-14)).all()


def spreads(spread, sigma, nu):
    return jc.IndexSpreads(spread * np.array([1, 2.0]), jc.MultivariateVG(sigma * np.array([1, 0.5]), nu, 0.1))


SPREADS = (1e-4, 0.1), (0.01, 1), (0.01, 1.2)


def test_cppi():
    step = 1e-4

    def figures(multiplier, guarantee, *terms):
        def result(scale):
            deal = jc.CPPI(2.0, multiplier * scale, [0.7, 0.3], frequency=2, guarantee=guarantee)
            both = jc.simulate(KEY, deal, spreads(*terms), DISCOUNT, paths=256)
            return both.gap_value.value, both

        return jax.vmap(lambda scale: jax.jvp(result, (scale,), (1.0,), has_aux=True))(1 + step * np.arange(-1.0, 2))

    gaps, slopes, result = each(figures, 0, (0, 40), (0, 1.05), *SPREADS)
    assert_probabilities(result.gap_frequency, result.distribution)
    assert np.diff(result.distribution.value).min() >= 0
    assert ((gaps > 0) == (result.gap_frequency.value > 0)).all()
    assert_between_differences(slopes[:, 1], *gaps.T, step, 1e-7 * (1 + np.abs(slopes[:, 1])))


def test_cpdo():
    def result(excess, leverage, cash_out, *terms):
        deal = jc.CPDO(3.0, excess, [0.5, 0.5], frequency=4, max_leverage=leverage, cash_out=cash_out)
        return jc.simulate(KEY, deal, spreads(*terms), DISCOUNT, paths=256)

    result = each(result, 1, (1e-4, 0.1), (0.1, 50), (0, 0.95), *SPREADS)
    assert_probabilities(result.cashed_in, result.cashed_out)
    assert (result.cash_in_probability.value + result.cash_out_probability.value).max() <= 1 + 1e-14
    for by_date, total in (
        (result.cashed_in, result.cash_in_probability),
        (result.cashed_out, result.cash_out_probability),
    ):
        assert np.diff(by_date.value).min() >= 0
        np.testing.assert_allclose(by_date.value[:, -1], total.value, atol=1e-14)
    assert result.expected_loss.value.min() >= 0


@pytest.mark.parametrize(
    ("defaults", "redemption"),
    [(jc.LogisticDefaults, "pro_rata"), (jc.LevyDefaults, "sequential"), (jc.NormalDefaults, "pro_rata")],
)
def test_asset_backed_notes(defaults, redemption):
    def figures(mean, width, prepaid, recovery, reserve, coupon):
        terms = {"balance": 1.0, "coupon": coupon, "recovery": recovery, "reserve": reserve, "redemption": redemption}
        deal = jc.ABS([0.7, 0.2, 0.1], 3 * [0.05], maturity=1.0, loans=400, servicing_fee=0.01, **terms)
        model = jc.LoanModel(defaults(mean, width * (mean * (1 - mean)) ** 0.5), jc.ConstantPrepayments(prepaid))
        result = jc.simulate(KEY, deal, model, paths=64)
        return result, deal.waterfall(result.defaults, result.prepayments)

    result, paid = each(figures, 2, (1e-3, 0.95), (0.06, 0.9), (0, 1), (0, 1), (0, 0.2), (0, 0.3))
    assert_probabilities(result.loss_probability)
    assert ((result.defaults >= 0) & (result.defaults <= 1)).all()
    assert np.diff(result.defaults).min() >= 0
    loss, life = result.expected_loss.value, result.average_life.value
    assert ((loss > -1e-12) & (loss < 1 + 1e-12) & (life > 0) & (life < 1 + 1e-12) & (result.dirr.value > -1e-9)).all()
    # The notes, the servicer and the owners share exactly what comes in.
    out = paid.servicing + (paid.interest + paid.principal).sum(axis=-1) + paid.excess
    kept = np.diff(paid.reserve, axis=-1)
    np.testing.assert_allclose((paid.collected + paid.reserve_interest - out)[..., 1:], kept, atol=1e-13)
    np.testing.assert_allclose(
        paid.principal.sum(axis=2) + paid.note_balance[:, :, -1] - np.array([[[0.7, 0.2, 0.1]]]), 0, atol=1e-13
    )


def portfolio(mu, intensity, rate, loading, *, order=slice(None), policies=None):
    wind = jc.ShotNoiseClock(mu, intensity, jc.Erlang(1, rate), jc.ExponentialResponse(0.5, 3.0))
    loadings, exposures = loading * np.array([[1.0], [0.2], [0.0]]), np.array([0.5, 0.3, 0.2])
    return jc.InsurancePortfolio(wind, loadings[order], exposures=exposures[order], policies=policies)


FACTORS = (0, 1), (0.01, 8), (0.3, 10), (1e-3, 1)
EDGES = np.array([0.0, 0.02, 0.3, 1.0])
LAYERS = jc.ReinsuranceLayer(EDGES[:-1], EDGES[1:], 2.0, frequency=1)


def test_layers_add_up_to_the_portfolio_in_any_order_of_its_groups():
    def figures(*terms):
        used = [
            jc.legs(LAYERS, portfolio(*terms, order=order), jc.FlatDiscount(0.0)).protection
            for order in np.array([[0, 1, 2], [2, 0, 1]])
        ]
        return *used, portfolio(*terms).expected_loss(2.0)

    used, permuted, expected = each(figures, 3, *FACTORS)
    assert ((used >= 0) & (used <= 1)).all()
    np.testing.assert_allclose(used @ np.diff(EDGES), expected, rtol=0, atol=1e-8)
    np.testing.assert_allclose(permuted, used, rtol=0, atol=1e-8)


def test_simulated_claims_rise_and_have_their_mean():
    def figures(*terms):
        model = portfolio(*terms, policies=[1, 30, 5000])
        bond = jc.simulate(KEY, jc.CatBond(EDGES, 2.0, frequency=2), model, DISCOUNT, paths=4096)
        return bond, model.expected_loss(2.0), model.sample(KEY, [0.0, 1.0, 2.0], paths=4096)

    bond, expected, claims = each(figures, 4, *FACTORS)
    assert_probabilities(bond.triggered)
    assert np.diff(bond.triggered.value, axis=2).min() >= 0 >= np.diff(bond.triggered.value, axis=1).max()
    assert np.diff(claims).min() >= 0 == claims[..., 0].max()
    # Claims lie in [0, 1], so their variance is at most their mean.
    assert (np.abs(claims[..., -1].mean(axis=1) - expected) < 4 * np.sqrt(expected / 4096)).all()
