"""A book on a market as it is quoted: marks, and risk to each quote against bumping it and marking again."""

import dataclasses
import functools

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit import IndexQuote, Trade, TrancheQuote

TODAY, EXPIRY, NAMES, TENORS = "2024-11-19", "2025-03-19", [f"N{k}" for k in range(27)], ["1Y", "3Y"]
RATE_TENORS, RATES = ["6M", "2Y", "5Y"], np.array([0.044, 0.041, 0.039])
KINDS = np.array(["par", "quoted", "upfront"] * 9)
COUPONS = np.where(KINDS == "upfront", 0.05, 0.01)
QUOTES = np.outer(np.geomspace(0.004, 0.04, 27), [0.8, 1.0])
QUOTES[KINDS == "upfront"] = (QUOTES[KINDS == "upfront"] - 0.05) * np.array([[1.05, 2.8]])
INDEX = [IndexQuote("2Y", spread=0.013), IndexQuote("3Y", price=0.985)]
TRANCHES = [
    TrancheQuote("2Y", 0, 0.05, upfront=0.23, coupon=0.05),
    TrancheQuote("2Y", 0.05, 0.12, spread=0.033),
    TrancheQuote("3Y", 0, 0.05, price=0.65, coupon=0.05),
    TrancheQuote("3Y", 0.05, 0.12, upfront=0.115, coupon=0.01),
    TrancheQuote("3Y", 0.12, 1, spread=0.003),
]
SURFACE = jc.VolatilitySurface(["2025-01-15", "2025-06-18"], [0.012, 0.02], [[0.4, 0.5], [0.45, 0.6]])
OFF_MARKET = jc.Book(
    [
        Trade("cds", "cds", "N2", 1e7, "2027-03-20"),
        Trade("index", "index", "I", -2e7, "2027-06-20"),
        Trade("tranche", "tranche", "I", 1e7, "2027-06-20", attach=0.03, detach=0.1, coupon=0.05),
        Trade("option", "payer", "I", 5e7, "3Y", expiry=EXPIRY, strike=0.016),
    ]
)
QUOTED = jc.Book(
    [Trade(f"index {q.tenor}", "index", "I", 1.0, q.tenor) for q in INDEX]
    + [
        Trade(
            f"tranche {k}", "tranche", "I", 1.0, q.tenor, attach=q.attach, detach=q.detach, coupon=q.coupon or q.spread
        )
        for k, q in enumerate(TRANCHES[:4])
    ]
    + [Trade(name, "cds", name, 1.0, "3Y", coupon=coupon) for name, coupon in (("N1", 0.01), ("N2", 0.05))]
)


def discount():
    return jc.bootstrap_discount(TODAY, RATE_TENORS, RATES, convention="USD-OIS")


def build(index=INDEX, tranches=TRANCHES, today=TODAY, **terms):
    portfolio = jc.Portfolio(NAMES, index=index, tranches=tranches, option_model="pedersen", **terms)
    terms = {"kind": KINDS, "coupon": COUPONS, "portfolios": {"I": portfolio}, "volatility": {"I": SURFACE}}
    return jc.Market(today, NAMES, TENORS, QUOTES, discount(), **terms)


market = functools.cache(build)


@functools.cache
def risk():
    return jc.book_risk(OFF_MARKET + QUOTED, market(), measures=["gamma"])


def values(on, book=OFF_MARKET):
    result = jc.book_risk(book, on, measures=[])
    assert not len(result.failures), result.failures
    return np.array(result.trades["value"])


def test_every_quote_comes_back():
    curve, index = discount(), jc.standard_index(TODAY, "2Y")
    by_spread = [
        jc.convert_quote(cds, curve, spread=level).clean_upfront
        for cds, level in ((index, 0.013), (jc.standard_cds(TODAY, "3Y"), QUOTES[1, 1]))
    ]
    upfronts = np.array([by_spread[0], 0.015, 0.23, 0, 0.35, 0.115, by_spread[1], QUOTES[2, 1]])
    cash = (upfronts - np.array([trade.coupon for trade in QUOTED]) * 61 / 360) * curve.factor(3 / 365)
    np.testing.assert_allclose(risk().trades["value"][4:], cash, rtol=0, atol=1e-9)


def test_a_quote_has_credit_risk_to_itself_alone():
    rows = [row for row in risk().quotes.rows() if row["kind"] != "rate" and abs(row["risk"]) > 1e-11]
    own = ["I 2Y", "I 3Y", "I 2Y 0-5%", "I 2Y 5-12%", "I 3Y 0-5%", "I 3Y 5-12%", "N1 3Y", "N2 3Y"]
    for trade, label in zip(QUOTED, own, strict=True):
        assert [f"{row['reference']} {row['quote']}" for row in rows if row["id"] == trade.id] == [label]


def cell(name, tenor, size):
    return size * np.outer(np.array(NAMES) == name, np.array(TENORS) == tenor)


BUMPS = {
    ("name", "N21", "3Y"): lambda h: {"spread": cell("N21", "3Y", 1e-4 * h)},
    ("name", "N22", "1Y"): lambda h: {"spread": cell("N22", "1Y", 1e-4 * h)},
    ("name", "N2", "3Y"): lambda h: {"upfront": cell("N2", "3Y", 0.01 * h)},
    ("index", "I", "2Y"): lambda h: {"index": {"I": [1e-4 * h, 0]}},
    ("index", "I", "3Y"): lambda h: {"index": {"I": [0, 0.01 * h]}},
    ("tranche", "I", "2Y 5-12%"): lambda h: {"tranches": {"I": 1e-4 * h * np.eye(5)[1]}},
    ("tranche", "I", "3Y 0-5%"): lambda h: {"tranches": {"I": 0.01 * h * np.eye(5)[2]}},
    ("rate", "", "2Y"): lambda h: {"rate": [0, 1e-4 * h, 0]},
    ("volatility", "I", "2025-06-18 200 bp"): lambda h: {"volatility": {"I": [[0, 0], [0, 0.01 * h]]}},
}


@pytest.mark.parametrize("quote", BUMPS, ids=" ".join)
def test_risk_to_a_quote_matches_bumping_it_and_marking_again(quote):
    rows = [row for row in risk().quotes.rows() if (row["kind"], row["reference"], row["quote"]) == quote]
    found, step = {row["id"]: row["risk"] for row in rows}, 0.1 if rows[0]["move"] == "1 bp" else 1e-3
    up, down = (values(market().shifted(**BUMPS[quote](h), hold="quotes")) for h in (step, -step))
    np.testing.assert_allclose(
        [found.get(trade.id, 0) for trade in OFF_MARKET], (up - down) / (2 * step), rtol=1e-4, atol=1e-3
    )


@pytest.mark.parametrize(
    ("column", "move"), [("cs01", {"spread": 1e-4}), ("ir01", {"rate": 1e-4}), ("correlation01", {"rho": 1e-2})]
)
def test_the_usual_columns_hold_the_marks(column, move):
    up, down = (values(market().shifted(**{name: h * size for name, size in move.items()})) for h in (0.1, -0.1))
    np.testing.assert_allclose(risk().trades[column][:4], (up - down) / 0.2, rtol=1e-5, atol=1e-6)
    if column == "cs01":
        np.testing.assert_allclose(risk().trades["gamma"][:4], (up - 2 * values(market()) + down) / 0.01, rtol=1e-3)


def test_correlation_is_linear_in_strike_and_maturity():
    marks = risk().marks.to_pandas()
    exponents, rhos = marks.exponent.dropna().to_numpy(), marks.correlation.dropna().to_numpy().reshape(2, 2)
    curves = jc.bootstrap(
        jc.standard_cds(TODAY, TENORS, coupon=COUPONS[:, None]), QUOTES, discount(), kind=KINDS[:, None]
    )
    index = jc.standard_index(TODAY, ["2Y", "3Y"])
    upfronts = [jc.convert_quote(index, discount(), spread=0.013).clean_upfront[0], 0.015]
    match = jc.match_index(index, jc.Pool(curves), discount(), upfront=upfronts)
    np.testing.assert_allclose(match.exponent, exponents)
    np.testing.assert_allclose(jc.upfront(index, match.pool, discount()), upfronts)
    skew = jc.BaseCorrelation(match.pool, jc.GaussianFactor(), [0.05, 0.12], rhos[0] + (rhos[1] - rhos[0]) * 182 / 365)
    value = jc.present_value(jc.standard_tranche(TODAY, "2027-06-20", 0.03, 0.1, coupon=0.05), skew, discount())
    assert risk().trades["value"][2] == pytest.approx(1e7 * float(value), rel=1e-9)
    own = [row["correlation01"] for row in risk().correlations.rows() if row["id"] == "tranche"]
    assert len(own) == 4
    assert sum(own) == pytest.approx(risk().trades["correlation01"][2])


def test_quoted_contracts_hedge_every_credit_quote():
    flatten = ["name_quotes", "index_quotes", "tranche_quotes"]
    hedges = jc.hedge(jc.book_risk(OFF_MARKET, market(), measures=["gamma"]), flatten=flatten)
    assert {trade.type for trade in hedges} == {"cds", "index", "tranche"}
    left = jc.book_risk(OFF_MARKET + hedges, market(), measures=["gamma"]).by_quote.to_pandas()
    assert left.risk[left.kind.isin(["name", "index", "tranche"])].abs().max() < 1e-5


def test_moves_of_every_quote_are_explained_to_second_order():
    def explained(size):
        moves = {"scale": 1 + 0.03 * size, "index": {"I": [3e-4 * size, -2e-3 * size]}}
        moves |= {"tranches": {"I": size * np.array([4e-3, 1e-3, -9e-3, 6e-3, 0])}}
        return jc.explain_pnl(OFF_MARKET, market(), market().shifted(**moves)).trades

    whole, half = explained(1.0), explained(0.5)
    np.testing.assert_array_less(np.abs(half["unexplained"]), np.abs(whole["unexplained"]) / 7)
    moves = {"rate": [1e-4, -2e-4, 3e-4], "volatility": 0.002, "recovery": 0.001, "hold": "quotes"}
    others = jc.explain_pnl(OFF_MARKET, market(), market().shifted(**moves)).trades
    sizes = sum(np.abs(others[cause]) for cause in ("rate", "recovery", "volatility"))
    np.testing.assert_array_less(np.abs(others["unexplained"]), 0.01 * sizes)


def test_a_quote_out_of_reach_fails_only_the_trades_that_need_it():
    broken = build(tranches=[TRANCHES[0], dataclasses.replace(TRANCHES[1], spread=0.5), *TRANCHES[2:]])
    result = jc.book_risk(OFF_MARKET + QUOTED, broken, measures=["gamma"])
    assert result.failures["id"] == ["tranche", "tranche 1"]
    for text in (*result.failures["reason"], result.notes[0]):
        assert "I 2Y: no base correlation matches the quote of the 5-12% tranche, 5,000.00 bp" in text
        assert "reach" in text
    assert "12-100% sets no correlation" in result.notes[1]
    kept = dict(zip(risk().trades["id"], risk().trades["value"], strict=True))
    np.testing.assert_allclose(result.trades["value"], [kept[one] for one in result.trades["id"]], atol=1e-7)
    assert len(result.quotes)


def test_an_index_out_of_reach_spares_the_shorter_trades():
    result = jc.book_risk(QUOTED, build(index=[INDEX[0], IndexQuote("3Y", price=1.02)]), measures=[])
    assert result.failures["id"] == ["index 3Y", "tranche 2", "tranche 3"]
    assert all("no exponent matches the 2027-12-20 index" in reason for reason in result.failures["reason"])


@pytest.mark.slow
def test_quotes_come_back_under_a_jump_law_and_random_recovery():
    quotes = [dataclasses.replace(TRANCHES[0], upfront=0.19), dataclasses.replace(TRANCHES[1], spread=0.025)]
    book = jc.Book([list(QUOTED)[2], dataclasses.replace(list(QUOTED)[3], coupon=0.025)])
    got = values(build(tranches=quotes, law=jc.GammaFactor(1.0), recovery_range=(0.0, 0.8)), book)
    cash = np.array([0.19 - 0.05 * 61 / 360, -0.025 * 61 / 360]) * discount().factor(3 / 365)
    np.testing.assert_allclose(got, cash, rtol=0, atol=1e-8)


def test_a_coupon_that_is_not_the_indexs_gets_a_note():
    book = jc.Book([Trade("index", "index", "I", 1.0, "3Y", coupon=0.05)])
    assert "coupon of 500 bp, but that index is quoted on 100 bp" in jc.book_risk(book, market(), measures=[]).notes[0]
