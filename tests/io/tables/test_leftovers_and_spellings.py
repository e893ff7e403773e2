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
        ("Name,3Y T-1,5Y T-1 / A,40,52", "T-1"),
        ("Name,Tenor,Spread (T-1) / A,3Y,40 / A,5Y,52", "T-1"),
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
        (jc.read_quotes, "Name,5Y (Mar-23),5Y (Mar-24) / A,46,50"),
        (jc.read_quotes, "Name,5Y (% of par) / A,98"),
        (jc.read_quotes, "Name,1Y Low / A,46"),
        (jc.read_quotes, "Name,5Y Laufzeit / A,4.6"),
        (jc.read_quotes, "Name,3Y Fee,5Y Levy / A,40,52"),
        (jc.read_quotes, "Name,Tenor,Spread (x100) / A,5Y,52"),
        (jc.read_trades, "Type,Reference,Notional (lakh),Maturity,Coupon / cds,A,50,5Y,100"),
        (jc.read_trades, f"{TERMS},Side (client) / cds,A,5m,5Y,100,Sell"),
        (jc.read_rates, "Tenor,Zero Rate (annual compounding) / 1Y,4.1"),
        (jc.read_rates, "Tenor,Yield (semi-annual) / 1Y,4.1"),
        (jc.read_quotes, "Name,3Y T-1,5Y T-2 / A,40,52"),
    ],
)
def test_words_that_may_change_the_meaning_are_refused(file, reader, text):
    with pytest.raises(jc.InputError, match="columns="):
        reader(file(text))


@pytest.mark.parametrize("text", ["Name,3Y,5Y (liquid),7Y / A,40,52,60", "Name,3Y interp,5Y,7Y / A,40,52,60"])
def test_a_remark_about_a_pillar_leaves_it_on_the_curve(file, text):
    for ordered in in_every_order(text):
        quotes = jc.read_quotes(file(ordered))
        assert (quotes.tenors.tolist(), quotes.spreads.tolist()) == ([3, 5, 7], [[0.004, 0.0052, 0.006]])


def test_an_unknown_word_above_figures_that_continue_the_curve_is_the_users_to_settle(file):
    for ordered in in_every_order("Name,3Y,5Y,7Y Fee / A,40,52,60"):
        with pytest.raises(jc.InputError, match=r'columns={"7Y": "7Y Fee"}, or else columns={"unused": "7Y Fee"}'):
            jc.read_quotes(path := file(ordered))
        assert jc.read_quotes(path, columns={"7Y": "7Y Fee"}).spreads.tolist() == [[0.004, 0.0052, 0.006]]
        assert jc.read_quotes(path, columns={"unused": "7Y Fee"}).spreads.tolist() == [[0.004, 0.0052]]


@pytest.mark.parametrize(("heading", "word"), [("Yield (annual)", "'annual'"), ("Rate (fixed)", "'fixed'")])
def test_rates_under_a_doubtful_remark_are_zero_rates_with_a_warning(file, heading, word):
    rates = jc.read_rates(file(f"Tenor,{heading} / 1Y,4 / 5Y,3.5"))
    assert (rates.kind, list(rates.values)) == ("zero", [0.04, 0.035])
    assert word in warned(rates)


def test_a_convention_makes_fixed_rates_par_rates(file):
    rates = jc.read_rates(file("Tenor,Rate (fixed) / 1Y,4 / 5Y,3.5"), convention="USD-OIS", today="2024-11-19")
    assert (rates.kind, warned(rates)) == ("par", "")


def test_the_day_before_gives_way_to_today(file):
    assert jc.read_quotes(file("Name,3Y,3Y T-1,5Y (T-1),5Y / A,40,41,53,52")).spreads.tolist() == [[0.004, 0.0052]]


@pytest.mark.parametrize(
    ("heading", "values", "is_refused"),
    [
        ("Strategy", ("Short vol", "Long carry"), False),
        ("Strategy", ("Short vol", "Short vol"), False),
        ("Reporting ccy", ("USD", "EUR"), False),
        ("Comment", ("replaces cancelled T1", "ok"), False),
        ("Comment", ("cancellation fee agreed", "ok"), False),
        ("Comment", ("Cancelled by client", "ok"), True),
        ("Comment", ("trade cancelled", "ok"), True),
        ("Status", ("pending cancellation", "live"), True),
        ("Text", ("Sell CDS", "Sell CDS"), True),
        ("Text", ("We sell", "We buy"), True),
        ("Text", ("Sell 5Y Alder", "Buy 5Y Birch"), True),
        ("Action", ("Sell Alder", "Sell Birch"), True),
        ("Strategy", ("Short", "Long"), True),
    ],
)
def test_prose_that_only_has_such_a_word_is_a_note(file, heading, values, is_refused):
    path = file(" / ".join([f"{TERMS},{heading}", *(f"cds,A,5m,5Y,100,{value}" for value in values)]))
    if is_refused:
        with pytest.raises(jc.InputError, match=heading):
            jc.read_trades(path)
    else:
        book = jc.read_trades(path)
        assert ([trade.notional for trade in book], warned(book)) == ([5e6] * 2, "")
        assert heading in " ".join(book.notes)


def test_a_comment_that_mentions_upfronts_is_a_note(file):
    quotes = jc.read_quotes(file("Name,5Y,Comment / A,52,ok / B,900,trades upfront soon"))
    assert (quotes.spreads.tolist(), warned(quotes)) == ([[0.0052], [0.09]], "")
    assert "trades upfront soon" in " ".join(quotes.notes)
    for comment in ("quoted upfront", "upfront + 500 running", "pts upfront"):
        with pytest.raises(jc.InputError, match="Comment"):
            jc.read_quotes(file(f"Name,5Y,Comment / A,52,ok / B,35,{comment}"))


def test_a_column_that_is_off_the_curve_is_left_out(file):
    quotes = jc.read_quotes(path := file("Name,5Y,7Y Fee / A,52,600"))
    assert quotes.tenors.tolist() == [5]
    assert 'columns={"7Y": "7Y Fee"}' in warned(quotes)
    assert jc.read_quotes(path, columns={"7Y": "7Y Fee"}).tenors.tolist() == [5, 7]


@pytest.mark.parametrize(
    "text",
    [
        "Co,3Y (Avg),5Y (Avg) / Alder,50,70",
        "Co,3Y Spread Rate,5Y Spread Rate / Alder,50,70",
        "Name,3Y (Mar-27),5Y (Mar-29) / Alder,50,70",
        "Name,3Y Jun27,5Y Jun29 / Alder,50,70",
        "Name,3Y Credit Default Swap Spread,5Y default swap / Alder,50,70",
        "Name,Tenor,Spread (as of 14/03/2024) / Alder,3Y,50 / Alder,5Y,70",
        "Name,Tenor,Spread (bp/yr) / Alder,3Y,50 / Alder,5Y,70",
        "Name,3Y,5Y,1Y Hoch / Alder,50,70,85",
        "Name,3Y,5Y / -,%,% / Alder,0.5,0.7",
        "Closing prices / Name,3Y,5Y / Alder,50,70",
    ],
)
def test_spreads_under_loose_words(file, text):
    assert jc.read_quotes(file(text)).spreads.tolist() == [[0.005, 0.007]]


def test_remarks_that_only_explain_a_column(file):
    header = "Type,Reference,Underlying,Notional (negative = sold),Maturity (IMM date),Coupon"
    (trade,) = jc.read_trades(file(f"{header} / cds,A,XS123,-5m,2029-06-20,100"))
    assert (trade.reference, trade.notional, str(trade.maturity)) == ("A", -5e6, "2029-06-20")
    header = "Attach (% of pool),Detach (% of pool),Upfront (% of notional),Running (bp)"
    tranches = jc.read_tranche_quotes(file(f"{header} / 0,3,35,500"))
    assert (tranches.detach.tolist(), tranches.quotes.tolist()) == ([0.03], [0.35])


def test_a_column_of_words_does_not_keep_out_the_figures(file):
    (trade,) = jc.read_trades(file("Type,Name,Notional,Maturity (ours),Term,Coupon / cds,A,5m,5Y,Long,100"))
    assert trade.maturity == "5Y"
    assert list(jc.read_rates(file("Tenor (local),Term,Rate / 1Y,Short,4 / 5Y,Long,3.5")).times) == [1, 5]


def test_a_bad_cell_below_such_a_heading_is_reported(file):
    with pytest.raises(jc.InputError, match="row 2, column '3Y Fee'"):
        jc.read_quotes(file("Name,3Y Fee,5Y Fee / A,about 40,52 / B,60,70"))


def test_the_other_readers_pass_over_remarks(file):
    header = "Type,Reference,Notional (as booked),Maturity (adj),Coupon (contractual),Side (ours)"
    (trade,) = jc.read_trades(file(f"{header} / cds,A,5000000,5Y,100,Sell"))
    assert (trade.notional, trade.maturity, trade.coupon) == (-5e6, "5Y", 0.01)
    assert list(jc.read_rates(file("Tenor (adj),Zero Rate (desk) / 1Y,4 / 5Y,3.5")).values) == [0.04, 0.035]
    assert list(jc.read_rates(file("Tenor (fixed),Zero Rate (fixed) / 1Y,4 / 5Y,3.5")).values) == [0.04, 0.035]
    tranches = jc.read_tranche_quotes(file("First loss 0-3 Upfront,0-3 Coupon,Class B 3-7 Spread / 32.5,500,231"))
    assert tranches.quotes.tolist() == [0.325, 0.0231]


@pytest.mark.parametrize(
    ("heading", "values", "is_refused"),
    [
        ("Outlook", "S P S", False),
        ("Book", "S M L", False),
        ("Cat", "R R R", False),
        ("Cat", "P R P", True),
        ("Way", "R R R", True),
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
        ("Bloomberg Ticker,Name,5Y / ALD,Alder,50 / BIR,Birch,60", ["Alder", "Birch"]),
        ("Company,Ticker,5Y / Alder,ALD,50 / Birch,,60", ["Alder", "Birch"]),
        ("Ticker,Name,Ccy,5Y / ALD,Alder,USD,50 / ALDE,Alder,EUR,60", ["ALD", "ALDE"]),
        ("Ticker,Name,5Y / ALD,Alder,50 / ALDB,Alder,60", ["ALD", "ALDB"]),
    ],
)
def test_the_column_of_names_does_not_depend_on_the_order(file, text, names):
    for ordered in in_every_order(text):
        quotes = jc.read_quotes(file(ordered))
        assert (quotes.names, quotes.spreads.tolist()) == (names, [[0.005], [0.006]])


@pytest.mark.parametrize("pair", ["Ticker,Name", "Ticker,Company", "Issuer,Company", "Entity,Name"])
def test_the_leftmost_spelling_is_shown_and_the_numbers_stay(file, pair):
    for ordered in in_every_order(f"{pair},5Y / ALD,Alder,50 / BIR,Birch,60"):
        quotes = jc.read_quotes(file(ordered))
        shown = ["ALD", "BIR"] if ordered.index("ALD") < ordered.index("Alder") else ["Alder", "Birch"]
        assert dict(zip(quotes.names, quotes.spreads[:, 0], strict=True)) == {shown[0]: 0.005, shown[1]: 0.006}
        assert quotes.names.index("BIR") == quotes.names.index("Birch") == 1
        first = next(column for column in quotes.columns if column.heading != "5Y")
        assert first.role == "name"


def test_position_never_decides_which_rows_make_a_curve(file):
    for ordered in in_every_order("Ticker,Name,Tenor,Spread / ALD,Alder 3Y,3Y,50 / ALD,Alder 5Y,5Y,60"):
        quotes = jc.read_quotes(file(ordered))
        assert (quotes.names, quotes.spreads.tolist()) == (["ALD"], [[0.005, 0.006]])
    for ordered in in_every_order("Ticker,Name,Tenor,Spread / ALD,Alder,3Y,50 / ALD,Alder Bank,5Y,60"):
        quotes = jc.read_quotes(file(ordered))
        assert quotes.names == ["Alder", "Alder Bank"]
        assert "group the rows differently" in warned(quotes)


def test_position_never_decides_which_curve_a_trade_finds(file):
    market = jc.Market("2024-11-19", ["Elm", "Birch"], [5], [[0.005], [0.006]], jc.FlatDiscount(0.03))
    for headings, names in (("Firm,Name", "Elm,Birch"), ("Name,Firm", "Birch,Elm")):
        (trade,) = jc.read_trades(file(f"Type,{headings},Notional,Maturity,Coupon / cds,{names},5m,5Y,100"))
        assert trade.reference == names.split(",")[0]
        assert Directory(market).curve(CurveKey(trade.reference))[0] == 1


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
    (trade,) = jc.read_trades(file("Type,Name,Ticker,Notional,Maturity,Coupon / cds,Birch,BIR,5m,5Y,100"))
    market = jc.Market("2024-11-19", ["ALD", "BIR"], [5], [[0.005], [0.006]], jc.FlatDiscount(0.03))
    assert trade.reference == "Birch"
    assert Directory(market).curve(CurveKey(trade.reference))[0] == 1
