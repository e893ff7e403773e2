import jax
import numpy as np
import pytest
from scipy import optimize

import jaxcredit as jc

KEY, CPR = jax.random.key(0), jc.ConstantPrepayments(0.2)
POOL = {"balance": 30e6, "coupon": 0.12, "maturity": 10, "loans": 2000}
TERMS = {"servicing_fee": 0.01, "shortfall_fee": 0.2, "reserve": 0.05, "reserve_rate": 0.0392}
OTHER_RULES = jc.ABSConvention(
    amortisation="linear",
    curve_basis="surviving",
    first_exit="prepayment",
    late_recoveries="paid",
    reserve_start="empty",
    servicing_base="closing",
    principal_due="collections",
    compound_arrears=False,
)


def deal(notes=(24e6, 6e6), coupons=(0.07, 0.09), **changes):
    return jc.ABS(notes, coupons, **POOL | TERMS | changes)


def test_calibrations():
    levy = jc.LevyDefaults(0.2, 0.1).parameters(deal())
    assert (levy["a"], levy["b"]) == pytest.approx((0.02491446, 12.904476), rel=2e-7)
    assert jc.NormalDefaults(0.2, 0.1).parameters(deal())["rho"] == pytest.approx(0.121353, abs=5e-7)
    assert jc.NormalDefaults(0.1, 0.06448).parameters(deal())["rho"] == pytest.approx(0.121353, abs=2e-5)


@pytest.mark.parametrize(
    ("defaults", "reserve", "lives", "dirr"),
    [
        (jc.LogisticDefaults, 0.05, [5.2742, 5.3124], 10.581),
        (jc.LogisticDefaults, 0.0, [5.2752, 5.4739], 38.957),
        (jc.LevyDefaults, 0.05, [5.2529, 5.3525], 17.801),
        (jc.LevyDefaults, 0.0, [5.28, 5.6466], 67.004),
    ],
)
def test_tables_10_3_and_10_5(defaults, reserve, lives, dirr):
    """On few paths, so the DIRR is held to three standard errors."""
    result = jc.simulate(KEY, deal(reserve=reserve), jc.LoanModel(defaults(0.2, 0.1), CPR), paths=30_000)
    np.testing.assert_allclose(result.average_life.value, lives, atol=0.005)
    assert result.dirr.value[1] == pytest.approx(dirr / 1e4, abs=3 * float(result.dirr.standard_error[1]))


@pytest.mark.parametrize(
    "terms",
    [
        deal(),
        deal((15e6, 8e6, 4e6), (0.03, 0.1, 0.3), redemption="sequential", servicing_fee=0.3, convention=OTHER_RULES),
    ],
    ids=["book", "sequential"],
)
def test_every_month_conserves_cash_and_respects_seniority(terms):
    rng = np.random.default_rng(0)
    curves = -np.expm1(-np.cumsum(rng.gamma(0.05, rng.uniform(0, 0.6, (2, 400, 1)), (2, 400, 120)), axis=-1))
    curves[0, 0], curves[:, 1] = 1.0, 0.0
    paid = jax.tree.map(np.asarray, terms.waterfall(*curves))
    opening = 1.5e6 * (terms.convention.reserve_start == "full")
    cash_in = paid.collected + paid.reserve_interest - np.diff(paid.reserve, prepend=opening)
    np.testing.assert_allclose(
        cash_in, paid.servicing + (paid.interest + paid.principal).sum(-1) + paid.excess, atol=1e-7
    )
    np.testing.assert_allclose(paid.note_balance, terms.notes - paid.principal.cumsum(axis=1), atol=1e-6)
    assert min(leaf.min() for leaf in jax.tree.leaves(paid)) >= 0
    short = np.dstack([paid.servicing_arrears, paid.interest_arrears, paid.principal_arrears]) > 0
    later = np.dstack([paid.interest, paid.principal, paid.reserve + paid.excess]) > 0
    assert short.any(axis=(0, 1)).all()
    assert not (np.maximum.accumulate(short, axis=-1) & later).any()
    assert not paid.note_balance[1, -1].any() or terms.redemption == "sequential"
    if terms.redemption == "sequential":
        assert not ((paid.note_balance[..., :-1] > 1e-6) & (paid.principal[..., 1:] > 1e-6)).any()


def test_figures_agree_with_each_paths_cash_flows_under_the_factor_models():
    terms = deal(maturity=2, convention=jc.ABSConvention(compound_arrears=False))
    model = jc.LoanModel(jc.NormalDefaults(0.4, 0.35), jc.NormalPrepayments(0.2, 0.1))
    result = jc.simulate(KEY, terms, model, jc.FlatDiscount(0.03), paths=64)
    paid, t = terms.waterfall(result.defaults, result.prepayments), np.arange(1, 25)
    flows = np.moveaxis(np.asarray(paid.interest + paid.principal) / terms.notes, -1, 0)
    for note, own in enumerate(flows):
        coupon = terms.note_coupons[note]
        rates = [optimize.brentq(lambda r, f=f: f @ (1 + r) ** -t - 1, -1 + 1e-9, 1) if f.any() else -1 for f in own]
        assert result.dirr.value[note] == pytest.approx(coupon - 12 * np.mean(rates), abs=1e-9)
        assert result.expected_loss.value[note] == pytest.approx(1 - np.mean(own @ (1 + coupon / 12) ** -t))
        assert result.present_value.value[note] == pytest.approx(np.mean(own @ np.exp(-0.03 * t / 12)))
    assert np.corrcoef(result.defaults[:, -1], result.prepayments[:, -1])[0, 1] < -0.8


@pytest.mark.parametrize(
    "curve",
    [jc.GammaDefaults(0.2, 0.1), jc.LogisticDefaults(0.4, 0.22, moments="truncated")],
    ids=["gamma", "logistic"],
)
def test_curves_have_the_mean_and_deviation_asked_for(curve):
    fitted, size = curve._checked_fit(2, 50), 100_000
    ends = np.asarray(jax.jit(lambda: curve._draw(KEY, np.zeros(size), fitted, 2, 50).curve)())[-1]
    for draws, wanted in ((ends, curve.mean), ((ends - curve.mean) ** 2, curve.deviation**2)):
        assert draws.mean() == pytest.approx(wanted, abs=4 * draws.std() / np.sqrt(size))


def test_ratings_come_from_the_users_table():
    result = jc.simulate(KEY, deal(), jc.LoanModel(jc.LogisticDefaults(0.2, 0.1), CPR), paths=30_000)
    table = {"fair": [5e-4, 3e-2], "top": [1e-4, 2e-4]}
    assert result.ratings([5, 10], table) == ["top", "fair"]
    assert result.ratings([5, 10], table, by="expected_loss")[1] == "below fair"
    with pytest.raises(jc.InputError, match="ends at 4 years"):
        result.ratings([1, 4], table)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: deal((25e6, 6e6)), "larger than the pool"),
        (lambda: jc.LevyDefaults(0.2, 0.4), "no model can reach"),
        (lambda: jc.NormalDefaults(0.2, 0.005).parameters(deal()), "2,000 independent loans already have 0.008944"),
        (lambda: jc.LoanModel(jc.GammaDefaults(0.2, 0.1), jc.NormalPrepayments(0.2, 0.1)), "not a valid pair"),
        (lambda: deal().waterfall(np.linspace(0.5, 0, 120)), "must not fall"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(jc.InputError, match=words):
        build()
