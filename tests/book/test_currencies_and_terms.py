"""Several currencies and curves of one name, bonds, and the further terms of swaps and options."""

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit import Trade

TODAY, END, EXPIRY, TENORS = "2024-04-15", "2026-12-20", "2024-07-17", ["1Y", "3Y"]
SPREADS = np.outer([0.01, 0.025, 0.008, 0.02], [1.0, 1.2])
RATES = {"USD": jc.FlatDiscount(0.04), "JPY": jc.FlatDiscount(0.002)}
KEYS = {"seniority": ["SNRFOR", "SUBLT2", "SNRFOR", None], "currencies": ["USD", "USD", "JPY", "USD"]}
BOOK = jc.Book(
    [
        Trade("senior", "cds", "A", 1e7, END, seniority="senior"),
        Trade("junior", "cds", "A", 1e7, END, seniority="SUBLT2"),
        Trade("yen", "cds", "A", 1e9, END, currency="JPY"),
    ]
)


def market(**terms):
    terms = {"currency": "USD", "fx": {"JPY": 0.0065}, **KEYS, **terms}
    return jc.Market(TODAY, ["A", "A", "A", "B"], TENORS, SPREADS, RATES, **terms)


def curve(row, currency="USD"):
    return jc.bootstrap(jc.standard_cds(TODAY, TENORS, holidays=currency), SPREADS[row], RATES[currency])


def test_each_trade_has_its_own_curve_rates_and_calendar():
    result = jc.book_risk(BOOK, market(), measures=["delta", "jump_to_default"])
    assert result.total["jump_to_default"] == pytest.approx(sum(result.trades["jump_to_default"]))
    local = [
        trade.notional * jc.present_value(jc.standard_cds(TODAY, END, holidays=code), curve(row, code), RATES[code])
        for row, (trade, code) in enumerate(zip(BOOK, ["USD", "USD", "JPY"], strict=True))
    ]
    np.testing.assert_allclose(result.trades["local_value"], local)
    assert result.total["value"] == pytest.approx(local[0] + local[1] + 0.0065 * local[2])
    assert result.names["name"] == ["A SNRFOR USD", "A SUBLT2 USD", "A SNRFOR JPY", "B"]
    moves = {str(h): market().shifted(rate={"JPY": h}) for h in (1e-5, -1e-5)} | {
        "fx": market().shifted(fx={"JPY": 1.1})
    }
    up, down, fx = jc.run_scenarios(BOOK, market(), moves).scenarios["pnl"]
    assert dict(zip(result.rates["currency"], result.rates["ir01"], strict=True))["JPY"] == pytest.approx(
        5 * (up - down)
    )
    assert fx == pytest.approx(0.1 * 0.0065 * local[2])
    assert jc.explain_pnl(BOOK, market(), moves["fx"]).total["fx"] == pytest.approx(fx)
    left = jc.book_risk(BOOK + jc.hedge(result), market(), measures=["delta"]).cs01
    np.testing.assert_allclose(left, 0, atol=1e-8)


def test_currencies_are_never_added_as_one():
    with pytest.raises(jc.InputError, match="no rate that turns them into USD"):
        jc.book_risk(BOOK, market(fx=None))
    plain = jc.Market(TODAY, ["A"], TENORS, SPREADS[:1], RATES["USD"])
    both = jc.Book(Trade(code, "cds", "A", 1.0, END, currency=code) for code in RATES)
    with pytest.raises(jc.InputError, match="JPY and USD, which cannot be added up"):
        jc.book_risk(both, plain)


def test_a_rate_curve_of_another_day_or_currency_gets_a_note():
    stale = jc.bootstrap_discount("2024-04-12", ["5Y"], [0.04], convention="USD-OIS")
    book = jc.Book([Trade("a", "cds", "A", 1.0, END, currency="EUR"), Trade("b", "cds", "A", 1.0, END)])
    notes = " ".join(jc.book_risk(book, jc.Market(TODAY, ["A"], TENORS, SPREADS[:1], stale), measures=[]).notes)
    for words in ("built for 2024-04-12", "EUR are discounted on a curve of USD-OIS", "state no currency are taken"):
        assert words in notes


def test_a_curve_is_never_guessed():
    book = jc.Book(
        [
            Trade("vague", "cds", "A", 1.0, END),
            Trade("quanto", "cds", "B", 1.0, END, currency="JPY"),
            Trade("unstated", "cds", "B", 1.0, END, seniority="SUBLT2"),
        ]
    )
    result = jc.book_risk(book, market(), measures=[])
    assert "has several curves" in result.failures["reason"][0]
    assert "no quotes for 'B JPY'; it has B USD" in result.failures["reason"][1]
    assert "trades of seniority SUBLT2 are priced on them" in result.notes[0]


def test_a_bond_is_worth_its_price_and_shows_its_basis():
    terms = {"coupon": 0.0525, "day_count": "30/360"}
    book = jc.Book(
        [
            Trade("priced", "bond", "B", 1e6, "2027-03-15", price=0.97, **terms),
            Trade("model", "bond", "B", 1e6, "2027-03-15", **terms),
        ]
    )
    result, bond = jc.book_risk(book, market(), measures=["delta"]), jc.standard_bond(TODAY, "2027-03-15", **terms)
    quote = jc.convert_bond_quote(bond, RATES["USD"], price=0.97)
    np.testing.assert_allclose(
        result.trades["value"], 1e6 * np.array([0.97 + 0.0525 / 12, jc.present_value(bond, curve(3), RATES["USD"])])
    )
    row, swap = (
        result.bonds.rows()[0],
        jc.par_spread(jc.standard_cds(TODAY, "2027-03-15", holidays="USD"), curve(3), RATES["USD"]),
    )
    assert row["yield_pct"] == pytest.approx(100 * quote.yield_to_maturity)
    assert row["basis_bp"] == pytest.approx(1e4 * (swap - quote.z_spread))
    assert [(one["kind"], one["risk"]) for one in result.quotes.rows() if one["id"] == "priced"] == [("bond", 1e4)]
    before = market().shifted(scale=3.0)
    assert jc.explain_pnl(book, before, market()).trades["pnl"][0] == pytest.approx(
        -jc.run_scenarios(book, market(), {"x": before}).trades["mean"][0]
    )
    wider = jc.run_scenarios(book, market(), {"wider": market().shifted(spread=1e-6)})
    np.testing.assert_allclose(100 * np.array(wider.trades["mean"]), result.trades["cs01"], rtol=1e-4)


def test_bespoke_swaps_and_options_are_priced_on_their_terms():
    dates = {"start": "2024-01-09", "first_coupon": "2024-12-20", "frequency": 2}
    surface = jc.VolatilitySurface([EXPIRY], [1.0, 1.08], [[0.05, 0.03]], strike_kind="price", kind="price")
    quoted = market(portfolios={"HY": jc.Portfolio(["B"], roll="cdx-hy")}, volatility={"HY": surface, "B": 0.6})
    book = jc.Book(
        [
            Trade("old", "cds", "B", 1.0, END, **dates),
            Trade("kept", "payer", "B", 1.0, END, expiry=EXPIRY, strike=0.02, knock_out=False),
            Trade("price", "payer", "HY", 1.0, END, expiry=EXPIRY, strike_price=1.06, coupon=0.05),
            Trade("spread", "payer", "HY", 1.0, END, expiry=EXPIRY, strike=0.02),
        ]
    )
    cds, index = jc.standard_cds(TODAY, END, holidays="USD"), jc.standard_index(TODAY, END, coupon=0.05, holidays="USD")
    pairs = [
        (jc.standard_cds(TODAY, END, holidays="USD", **dates), curve(3)),
        (jc.CDSOption(cds, EXPIRY, 0.02, knock_out=False), jc.Black(curve(3), 0.6)),
        (jc.IndexOption(index, EXPIRY, 1.06, strike_type="price"), jc.Black(curve(3), 0.035, underlying="price")),
    ]
    result = jc.book_risk(book, quoted, measures=[])
    np.testing.assert_allclose(result.trades["value"], [jc.present_value(*pair, RATES["USD"]) for pair in pairs])
    assert "is by price" in result.failures["reason"][0]
