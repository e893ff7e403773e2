"""Headings with words left over, codes that only look like sides, and names that are spelt in two ways."""

import itertools
import pickle

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._book.marking.directory import Directory
from jaxcredit._book.marking.keys import CurveKey
from jaxcredit._io.messages import Urgent

TERMS = "Type,Reference,Notional,Maturity,Coupon"


def warned(result):
    return " ".join(note for note in result.notes if isinstance(note, Urgent))


def in_every_order(text):
    rows = [line.split(",") for line in text.split(" / ")]
    for order in itertools.permutations(range(len(rows[0]))):
        yield " / ".join(",".join(row[k] for k in order) for row in rows)


@pytest.mark.parametrize(
    ("text", "leftover"),
    [
        ("Name,3Y Fee,5Y Fee / A,40,52", "Fee"),
        ("Name,Prime 3Y,Prime 5Y,5Y Duration / A,40,52,4.6", "Prime"),
        ("Spreads (bp) / Co,Screen3Y,Screen5Y / Alder,40,52", "Screen"),
        ("Name,3Y (per desk),5Y (per desk) / A,40,52", "per desk"),
        ("Name,Tenor (as booked),Spread (London) / A,3Y,40 / A,5Y,52", "London"),
    ],
)
def test_the_only_candidates_are_read_with_a_warning_that_names_the_words(file, text, leftover):
    quotes = jc.read_quotes(file(text))
    assert (quotes.tenors.tolist(), quotes.spreads.tolist()) == ([3, 5], [[0.004, 0.0052]])
    assert f"{leftover!r} is not understood" in warned(quotes)


@pytest.mark.parametrize(
    ("reader", "text"),
    [
        (jc.read_quotes, "Name,5Y Duration / A,46"),
        (jc.read_quotes, "Name,1Y Low / A,46"),
        (jc.read_quotes, "Name,5Y Laufzeit / A,4.6"),
        (jc.read_quotes, "Name,3Y Fee,5Y Levy / A,40,52"),
        (jc.read_quotes, "Name,Tenor,Spread (x100) / A,5Y,52"),
        (jc.read_trades, "Type,Reference,Notional (lakh),Maturity,Coupon / cds,A,50,5Y,100"),
        (jc.read_trades, f"{TERMS},Side (client) / cds,A,5m,5Y,100,Sell"),
        (jc.read_rates, "Tenor,Zero Rate (annual) / 1Y,4.1"),
    ],
)
def test_words_that_may_change_the_meaning_are_refused(file, reader, text):
    with pytest.raises(jc.InputError, match="columns="):
        reader(file(text))


def test_a_heading_with_a_leftover_does_not_join_those_that_are_understood(file):
    quotes = jc.read_quotes(path := file("Name,5Y,7Y Fee / A,52,60"))
    assert quotes.tenors.tolist() == [5]
    assert 'columns={"7Y": "7Y Fee"}' in warned(quotes)
    assert jc.read_quotes(path, columns={"7Y": "7Y Fee"}).spreads.tolist() == [[0.0052, 0.006]]


def test_a_bad_cell_below_such_a_heading_is_reported(file):
    with pytest.raises(jc.InputError, match="row 2, column '3Y Fee'"):
        jc.read_quotes(file("Name,3Y Fee,5Y Fee / A,about 40,52 / B,60,70"))


def test_the_other_readers_pass_over_remarks(file):
    header = "Type,Reference,Notional (as booked),Maturity (adj),Coupon (contractual),Side (ours)"
    (trade,) = jc.read_trades(file(f"{header} / cds,A,5000000,5Y,100,Sell"))
    assert (trade.notional, trade.maturity, trade.coupon) == (-5e6, "5Y", 0.01)
    assert list(jc.read_rates(file("Tenor (adj),Zero Rate (desk) / 1Y,4 / 5Y,3.5")).values) == [0.04, 0.035]
    tranches = jc.read_tranche_quotes(file("First loss 0-3 Upfront,0-3 Coupon,Class B 3-7 Spread / 32.5,500,231"))
    assert tranches.quotes.tolist() == [0.325, 0.0231]


@pytest.mark.parametrize(
    ("heading", "values", "is_refused"),
    [
        ("Outlook", "S P S", False),
        ("Book", "S M L", False),
        ("Trend", "+ - +", False),
        ("Who", "PEN RON PEN", False),
        ("Book", "S S S", True),
        ("Book", "L S L", True),
        ("Outlook", "B S X", True),
        ("Outlook", "Sell Hold Buy", True),
        ("Settles", "USD RON USD", True),
        ("Local Ccy", "PEN RON PEN", True),
    ],
)
def test_codes_that_only_look_like_sides_or_currencies_are_a_warning(file, heading, values, is_refused):
    path = file(" / ".join([f"{TERMS},{heading}", *(f"cds,A,5m,5Y,100,{value}" for value in values.split())]))
    if is_refused:
        with pytest.raises(jc.InputError, match=heading):
            jc.read_trades(path)
    else:
        book = jc.read_trades(path)
        assert [trade.notional for trade in book] == [5e6] * 3
        assert heading in warned(book)


@pytest.mark.parametrize("heading", ["B/S", "Way"])
def test_sides_may_repeat_the_signs_but_not_contradict_them(file, heading):
    book = jc.read_trades(file(f"{TERMS},{heading} / cds,A,5m,5Y,100,B / cds,B,(2m),5Y,100,S"))
    assert [trade.notional for trade in book] == [5e6, -2e6]
    against = file(f"{TERMS},{heading} / cds,A,5m,5Y,100,S / cds,B,-2m,5Y,100,B")
    assert jc.read_trades(against, columns={"side": heading}).failures


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Ticker,Name,5Y / ALD,Alder,50 / BIR,Birch,60", ["Alder", "Birch"]),
        ("Company,Ticker,5Y / Alder,ALD,50 / Birch,BIR,60", ["ALD", "BIR"]),
        ("Company,Ticker,5Y / Alder,ALD,50 / Birch,,60", ["Alder", "Birch"]),
        ("Ticker,Name,5Y / ALD,Alder,50 / ALDB,Alder,60", ["ALD", "ALDB"]),
        ("Ticker,Name,Tenor,Spread / ALD,Alder 5Y,5Y,50 / BIR,Birch 5Y,5Y,60", ["ALD", "BIR"]),
    ],
)
def test_the_column_of_names_does_not_depend_on_the_order(file, text, names):
    for ordered in in_every_order(text):
        quotes = jc.read_quotes(file(ordered))
        assert (quotes.names, quotes.spreads.tolist()) == (names, [[0.005], [0.006]])


def test_either_spelling_finds_the_curve(file):
    quotes = jc.read_quotes(file("Ticker,Name,5Y / ALD,Alder,50 / BIR,Birch,60 / BIR,Birch Bank,70 / Alder,Elm,80"))
    assert [quotes.names.index(name) for name in ("ALD", "Alder", "Birch Bank")] == [0, 0, 2]
    assert "BIR" not in quotes.names
    assert pickle.loads(pickle.dumps(quotes.names)).index("ALD") == 0
    portfolios = {"P": jc.Portfolio(quotes.names, defaulted={"ALD": 0.3}), "Q": jc.Portfolio(["Elm", "ALD"])}
    market = jc.Market("2024-11-19", quotes.names, [5], quotes.spreads, jc.FlatDiscount(0.03), portfolios=portfolios)
    directory = Directory(market)
    assert directory.curve(CurveKey("ALD"))[0] == 0
    np.testing.assert_array_equal([directory.membership("P", None).rows], [[-1, 1, 2, 3]])
    np.testing.assert_array_equal(directory.membership("Q", None).rows, [3, 0])


def test_a_trade_finds_quotes_that_have_only_its_ticker(file):
    (trade,) = jc.read_trades(file("Type,Ticker,Name,Notional,Maturity,Coupon / cds,BIR,Birch,5m,5Y,100"))
    market = jc.Market("2024-11-19", ["ALD", "BIR"], [5], [[0.005], [0.006]], jc.FlatDiscount(0.03))
    assert trade.reference == "Birch"
    assert Directory(market).curve(CurveKey(trade.reference))[0] == 1
