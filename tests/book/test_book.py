"""The book's batched risk against the plain verbs, bumped and repriced one trade at a time."""

import dataclasses
import functools
from datetime import date

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit import Trade
from tests.differences import slope

TODAY, END, EXPIRY = date(2024, 12, 18), date(2026, 12, 20), date(2025, 3, 19)
NAMES, TENORS = list("ABCDE"), ["1Y", "3Y"]
SPREADS = np.array([0.004, 0.01, 0.015, 0.03, 0.06])[:, None] * np.array([[1.0, 1.2]])
GAUSSIAN = jc.GaussianFactor()
BOOK = jc.Book(
    [
        Trade("cds", "cds", "B", 2e6, END),
        Trade("odd cds", "cds", "D", -1e6, "2025-08-05", coupon=0.05),
        Trade("index", "index", "All", 3e6, "3Y"),
        Trade("bond", "bond", "C", 1e6, END, coupon=0.04),
        Trade("tranche", "tranche", "All", -1e6, END, attach=0.05, detach=0.2),
        Trade("basket", "basket", "All", 1e6, END, k=2),
        Trade("option", "payer", "D", 5e6, END, expiry=EXPIRY, strike=0.03),
        Trade("index option", "receiver", "All", 5e6, END, expiry=EXPIRY, strike=0.03),
    ]
)
SWAPS = jc.Book(list(BOOK)[:3])
NOTIONALS = np.array([trade.notional for trade in BOOK])
START = np.append(SPREADS, [0.4, 0.03, 0.3, 0.5])


def market(x=START, today=TODAY, **terms):
    recovery, rate, rho, volatility = x[10:]
    terms = {
        "portfolios": {"All": jc.Portfolio(NAMES, rho=rho, **terms)},
        "volatility": {"D": volatility, "All": volatility},
    }
    return jc.Market(today, NAMES, TENORS, x[:10].reshape(5, 2), jc.FlatDiscount(rate), recovery=recovery, **terms)


@jax.jit
def plain_values(x):
    recovery, rate, rho, volatility = x[10:]
    discount = jc.FlatDiscount(rate)
    curves = jc.bootstrap(jc.standard_cds(TODAY, TENORS, recovery=recovery), x[:10].reshape(5, 2), discount)
    one = [jc.HazardCurve(curves.times, curves.hazards[k]) for k in range(5)]
    pool = jc.Pool(curves, recovery=recovery)
    cds, index = (make(TODAY, END, recovery=recovery) for make in (jc.standard_cds, jc.standard_index))
    model = jc.OneFactor(pool, GAUSSIAN, rho, quadrature=64)
    pairs = [
        (cds, one[1]),
        (jc.standard_cds(TODAY, "2025-08-05", coupon=0.05, recovery=recovery), one[3]),
        (jc.standard_index(TODAY, "3Y"), pool),
        (jc.standard_bond(TODAY, END, coupon=0.04, recovery=recovery), one[2]),
        (jc.standard_tranche(TODAY, END, 0.05, 0.2), model),
        (jc.standard_basket(TODAY, END, 2), model),
        (jc.CDSOption(cds, EXPIRY, 0.03), jc.Black(one[3], volatility)),
        (jc.IndexOption(index, EXPIRY, 0.03, side="receiver"), jc.Black(pool, volatility)),
    ]
    return NOTIONALS * jax.numpy.stack([jc.present_value(*pair, discount) for pair in pairs])


@functools.cache
def risk():
    return jc.book_risk(BOOK, market())


def values(book, on):
    return np.array(jc.book_risk(book, on, measures=[]).trades["value"])


def test_values_and_deltas_match_bump_and_reprice():
    trades, exposures = risk().trades, risk().exposures.to_pandas()
    bumps = np.array([slope(plain_values, START, basis, 1e-5) for basis in np.eye(14)])
    np.testing.assert_allclose(trades["value"], plain_values(START), rtol=1e-7)
    for name, column, size in zip(
        ("recovery01", "ir01", "correlation01", "vega"), bumps[10:], (0.01, 1e-4, 0.01, 0.01), strict=True
    ):
        np.testing.assert_allclose(trades[name], column * size, rtol=1e-5, atol=1e-6, err_msg=name)
    buckets = np.zeros((8, 5, 2))
    buckets[[trades["id"].index(one) for one in exposures.id], [NAMES.index(one) for one in exposures.name]] = (
        exposures[["cs01_1Y", "cs01_3Y"]]
    )
    np.testing.assert_allclose(buckets.reshape(8, 10), 1e-4 * bumps[:10].T, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(risk().cs01, buckets.sum(axis=0))


def test_gammas_match_second_differences():
    parallel, rate, a, e = (
        np.repeat([1.0, 0], [10, 4]),
        np.eye(14)[11],
        np.eye(14)[:2].sum(axis=0),
        np.eye(14)[8:10].sum(axis=0),
    )

    def second(one, other):
        return 1e-8 * slope(lambda x: slope(plain_values, x, one), START, other)

    np.testing.assert_allclose(risk().trades["gamma"], second(parallel, parallel), rtol=1e-4)
    np.testing.assert_allclose(risk().trades["gamma_ir01"], second(parallel, rate), rtol=1e-4)
    pairs = jc.book_risk(BOOK, market(), measures=["cross_gamma"]).cross_gamma.to_pandas().set_index(["name", "other"])
    assert pairs.cross_gamma["A", "E"] == pytest.approx(second(a, e).sum(), rel=1e-4)


def test_jump_to_default_is_the_payment_plus_what_is_left():
    exposures, now = (
        risk().exposures.to_pandas().set_index(["id", "name"]).jump_to_default,
        dict(zip(risk().trades["id"], risk().trades["value"], strict=True)),
    )
    accrued = 0.01 * 90 / 360
    assert exposures["cds", "B"] == pytest.approx(2e6 * (0.6 - accrued) - now["cds"])
    assert exposures["bond", "C"] == pytest.approx(0.4e6 - now["bond"])
    assert exposures["option", "D"] == pytest.approx(-now["option"])
    pooled = jc.Book(trade for trade in BOOK if trade.id in ("index", "tranche", "basket"))
    payments = 3e6 * (0.6 - accrued) / 5, -1e6 * 0.07 / 0.15 * (1 - accrued), 0.0
    for trade, paid, left in zip(pooled, payments, values(pooled, market(defaulted={"E": 0.4})), strict=True):
        assert exposures[trade.id, "E"] == pytest.approx(paid + left - now[trade.id], rel=1e-5)


def test_theta_includes_the_coupon_that_falls_due():
    tomorrow = values(BOOK, market(today=date(2024, 12, 19)))
    cash = -NOTIONALS * np.array([0.01, 0.05, 0.01, 0, 0.01, 0.01, 0, 0]) * 91 / 360
    np.testing.assert_allclose(risk().trades["theta"], tomorrow + cash - risk().trades["value"], rtol=1e-9)
    assert np.abs(risk().trades["theta"] / NOTIONALS).max() < 1e-3


def test_a_hedged_book_is_flat():
    hedges = jc.hedge(risk())
    np.testing.assert_allclose(risk().cs01 + jc.book_risk(hedges, market(), measures=["delta"]).cs01, 0, atol=1e-9)
    chosen = jc.Book([Trade("h1", "index", "All", 1.0, "1Y"), Trade("h2", "cds", "E", 1.0, "3Y", coupon=0.05)])
    added = jc.book_risk(
        jc.hedge(risk(), chosen, flatten=["parallel_cs01", "ir01"]), market(), measures=["delta"]
    ).total
    for measure in ("cs01", "ir01"):
        assert added[measure] == pytest.approx(-risk().total[measure])


def test_a_small_move_is_explained():
    moved = START * (1 + 0.01 * np.random.default_rng(0).standard_normal(14))
    explained = jc.explain_pnl(BOOK, market(), market(moved)).trades
    np.testing.assert_allclose(explained["pnl"], plain_values(moved) - plain_values(START), rtol=1e-5)
    sizes = sum(np.abs(explained[cause]) for cause in ("spread", "rate", "recovery", "correlation", "volatility"))
    np.testing.assert_array_less(np.abs(explained["unexplained"]), 0.01 * sizes)


def test_bad_trades_are_reported_and_the_rest_priced():
    bad = [
        Trade("ghost", "cds", "Z", 1.0, END),
        Trade("old", "cds", "A", 1.0, "2020-06-20"),
        Trade("deep", "basket", "All", 1.0, END, k=9),
    ]
    inverted = market(np.where(np.arange(14) == 9, 0.001, START))
    result = jc.book_risk(SWAPS + jc.Book(bad), inverted, measures=["delta"])
    assert result.trades["id"] == ["cds", "odd cds"]
    assert result.total["value"] == pytest.approx(sum(risk().trades["value"][:2]))
    assert result.failures["row"] == [3, 4, 5, 6]
    for reason, words in zip(
        result.failures["reason"], ("3Y quote of E", "no quotes for 'Z'", "it matured on", "k is 9"), strict=True
    ):
        assert words in reason


def test_tomorrows_larger_book_compiles_nothing(caplog):
    risk()
    more = [Trade(f"{name} {years}", "cds", name, 1e6, f"{years}Y") for name in NAMES for years in range(1, 8)]
    more += [
        Trade("mezzanine", "tranche", "All", 1e6, "4Y", attach=0.1, detach=0.3),
        Trade("long", "bond", "A", 1e6, "9Y"),
    ]
    with jax.log_compiles():
        result = jc.book_risk(BOOK + jc.Book(more), market(START * 1.01, date(2024, 12, 23)))
    assert len(result.trades) == 45
    assert not [record for record in caplog.records if "Compiling" in record.getMessage()]


def test_a_market_of_several_blocks_of_names_and_maturities():
    rng, discount = np.random.default_rng(0), jc.FlatDiscount(0.03)
    names, spreads = [f"N{k}" for k in range(600)], np.outer(rng.uniform(0.002, 0.05, 600), [1.0, 1.2])
    ends = [date(2025 + k // 12, 1 + k % 12, 20) for k in range(30)]
    rows, columns = np.tile(np.arange(600), 2), rng.integers(30, size=1200)
    book = jc.Book(Trade(str(k), "cds", names[rows[k]], 1.0 + k, ends[columns[k]]) for k in range(1200))
    result = jc.book_risk(book, jc.Market(TODAY, names, TENORS, spreads, discount), measures=["delta"])

    def plain(spreads):
        curves = jc.bootstrap(jc.standard_cds(TODAY, TENORS), spreads, discount)
        grid = np.asarray(jc.present_value(jc.standard_cds(TODAY, ends), curves, discount))
        return grid[rows, columns] * (1.0 + np.arange(1200))

    np.testing.assert_allclose(result.trades["value"], plain(spreads), atol=1e-9)
    np.testing.assert_allclose(result.trades["cs01"], 1e-4 * slope(plain, spreads, 1.0, 1e-5), rtol=1e-6)


def test_recovery_risk_by_name_matches_bumps():
    def on(recovery):
        base = market()
        terms = {"portfolios": base.portfolios, "volatility": base.volatility, "recovery": recovery}
        return jc.Market(TODAY, NAMES, TENORS, SPREADS, base.discount, **terms)

    book, uneven = jc.Book(trade for trade in BOOK if trade.type in ("cds", "index", "tranche")), np.linspace(0, 1, 5)
    result = jc.book_risk(book, market(), measures=["gamma", "recovery_by_name"])
    bumped = slope(lambda recovery: values(book, on(recovery)), np.full(5, 0.4), uneven, 1e-4)
    by_name = result.exposures.to_pandas().pivot(index="id", columns="name", values="recovery01").fillna(0)
    np.testing.assert_allclose(by_name.loc[result.trades["id"]] @ uneven, 0.01 * bumped, rtol=2e-4)


def test_before_2015_an_index_does_not_roll_as_a_name_does():
    old = market(today=date(2008, 1, 15))
    book = jc.Book(Trade(str(k), "index", "All", 1e7, end) for k, end in enumerate(["3Y", "2010-12-20", "2011-03-20"]))
    by_tenor, by_date, as_a_name = values(book, old)
    assert by_tenor == by_date != as_a_name


def test_a_trade_that_matures_today_is_worth_its_last_cash_flow():
    last_day = market(today=date(2024, 12, 20))
    book = jc.Book(dataclasses.replace(trade, maturity="2024-12-20") for trade in BOOK if trade.expiry is None)
    result = jc.book_risk(book, last_day)
    coupon = -92 / 360 * np.array([0.01, 0.05, 0.01, 0, 0.01, 0.01])
    np.testing.assert_allclose(result.trades["value"], NOTIONALS[:6] * (coupon + np.eye(6)[3] * 1.02))
    np.testing.assert_allclose([result.trades["theta"], result.trades["cs01"]], 0, atol=1e-12 * 1e6)


def test_an_index_options_jump_gives_the_loss_no_volatility():
    discount, index = jc.FlatDiscount(0.03), jc.standard_index(TODAY, END)
    pool = jc.Pool(jc.bootstrap(jc.standard_cds(TODAY, TENORS), SPREADS, discount), defaulted=np.arange(5) == 4)
    option = jc.IndexOption(index, EXPIRY, 0.03, side="receiver", factor=1.0, realised_loss=0.12)
    jumps = risk().exposures.to_pandas().set_index(["id", "name"]).jump_to_default
    later = 5e6 * jc.present_value(option, jc.Black(pool, 0.5), discount)
    assert jumps["index option", "E"] == pytest.approx(later - risk().trades["value"][-1])


def test_a_default_between_two_markets_is_settled():
    pooled = jc.Book(trade for trade in BOOK if trade.reference == "All")
    later = market(defaulted={"E": 0.4})
    jumps = risk().exposures.to_pandas().set_index(["name", "id"]).jump_to_default["E"]
    explained = jc.explain_pnl(pooled, market(), later)
    np.testing.assert_allclose(explained.trades["pnl"], jumps[explained.trades["id"]], rtol=1e-5)
    np.testing.assert_allclose(jc.run_scenarios(pooled, market(), {"E": later}).trades["mean"], explained.trades["pnl"])
    assert "default of E in All" in explained.notes[0]
    stale = jc.Book([Trade("stale", "cds", "E", 1.0, END)])
    assert "E has defaulted in All" in jc.book_risk(stale, later, measures=[]).notes[0]
