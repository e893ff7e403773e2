"""Titles and neighbouring columns that change what a figure means, and those that only seem to."""

import pandas as pd
import pytest

import jaxcredit as jc
from jaxcredit._io.messages import Urgent

TERMS = "Type,Reference,Notional,Maturity,Coupon"


def warned(result):
    return " ".join(note for note in result.notes if isinstance(note, Urgent))


def notionals(book):
    assert not book.failures
    return [trade.notional for trade in book]


def test_a_tenor_takes_its_unit_from_the_next_column(file):
    rates = jc.read_rates(file("Term,Unit,Rate / 1,WK,4.5 / 18,MO,4.2 / 5,YR,3.9"))
    assert (rates.tenors, rates.values) == (["1W", "18M", "5Y"], [0.045, 0.042, 0.039])
    assert rates.columns[1].role == "tenor unit"
    quotes = jc.read_quotes(file("Name,Tenor,Tenor Unit,Spread / A,6,M,20 / A,5,Y,50"))
    assert (quotes.tenors.tolist(), quotes.spreads.tolist()) == ([0.5, 5], [[0.002, 0.005]])
    (trade,) = jc.read_trades(file(f"{TERMS},Period / cds,A,5m,6,100,Months"))
    assert trade.maturity == "6M"
    path = file("Tenor,Unit,Tranche,Spread / 6,M,3-7,20 / 6,Y,3-7,200")
    assert jc.read_tranche_quotes(path, tenor=0.5).quotes.tolist() == [0.002]


def test_months_under_another_heading_are_the_users_to_settle(file):
    path = file("Term,X,Rate / 3,M,4.5 / 10,Y,3.9")
    with pytest.raises(jc.InputError, match='"tenor unit": "X"'):
        jc.read_rates(path)
    assert jc.read_rates(path, columns={"tenor unit": "X"}).times == [0.25, 10]
    assert jc.read_rates(path, columns={"unused": "X"}).times == [3, 10]
    assert jc.read_rates(file("Term,Flag,Rate / 3,Y,4.5 / 10,Y,3.9")).times == [3, 10]


@pytest.mark.parametrize("title", ["Fees in USD thousands", "Fees are in USD k", "VaR (in $m)", "DV01 in USD k"])
def test_the_scale_of_another_amount_leaves_full_notionals_alone(file, title):
    table = f"{TERMS} / cds,A,5000000,5Y,100"
    assert notionals(jc.read_trades(file(f"{title} / {table}"))) == [5e6]
    assert notionals(jc.read_trades(file(f"{table} / Note: {title}"))) == [5e6]
    with pytest.raises(jc.InputError, match="may give it a scale"):
        jc.read_trades(file(f"{title} / {table} / cds,B,50000,5Y,100"))


def test_small_notionals_take_a_loose_scale_with_a_warning(file):
    book = jc.read_trades(file(f"Acme Credit (USD mm) / {TERMS} / cds,A,5,5Y,100"))
    assert notionals(book) == [5e6]
    assert "title mentions" in warned(book)
    book = jc.read_trades(file(f"Fees in USD k; notionals in millions / {TERMS} / cds,A,5,5Y,100"))
    assert (notionals(book), warned(book)) == ([5e6], "")


@pytest.mark.parametrize(
    "title",
    ["Upfront fees are billed separately", "Clean prices on the next tab", "(%) change column removed"],
)
def test_a_title_about_other_figures_changes_nothing(file, title):
    quotes = jc.read_quotes(file(f"{title} / Name,5Y / Alder,35 / Birch,80"))
    assert (quotes.kind, quotes.spreads.tolist()) == ("par", [[0.0035], [0.008]])


@pytest.mark.parametrize(
    "title", ["Wide names trade upfront", "Birch quoted upfront", "Focus on price action", "Distressed (pts)"]
)
def test_a_title_that_only_mentions_a_kind_is_refused(file, title):
    with pytest.raises(jc.InputError, match="set the option kind"):
        jc.read_quotes(file(f"{title} / Name,5Y / Alder,35 / Birch,80"))


@pytest.mark.parametrize("title", ["Upfront curves 3 May 2024", "PUF grid", "All names trade upfront"])
def test_a_title_that_labels_the_table_gives_the_kind(file, title):
    quotes = jc.read_quotes(file(f"{title} / Name,5Y / Alder,35 / Birch,80"))
    assert (quotes.kind, quotes.spreads.tolist()) == ("upfront", [[0.35], [0.8]])


@pytest.mark.parametrize("text", ["Name,5Y UFP / A,35", "Name,5Y upf / A,35", "UF + 500bp / Name,5Y / A,35"])
def test_short_words_for_upfronts(file, text):
    quotes = jc.read_quotes(file(text))
    assert (quotes.kind, quotes.spreads.tolist()) == ("upfront", [[0.35]])
    assert ("5Y" in " ".join(quotes.notes)) == (quotes.coupon is None)


@pytest.mark.parametrize("corner", ["CDS", "Spread (bp)", "Tenor"])
def test_names_below_a_corner_that_describes_the_table(file, corner):
    quotes = jc.read_quotes(file(f"{corner},3Y,5Y / Alder,40,52 / Birch,60,75"))
    assert (list(quotes.names), quotes.spreads[1].tolist()) == (["Alder", "Birch"], [0.006, 0.0075])


@pytest.mark.parametrize("header", ["3Y,5Y Snr", "3Y,5Y mark", "3Y 4pm,5Y 4pm", "3Y model,5Y model"])
def test_one_curve_under_remarks(file, header):
    assert jc.read_quotes(file(f"Name,{header} / A,40,52")).spreads.tolist() == [[0.004, 0.0052]]


def test_tenors_in_an_unnamed_index():
    quotes = jc.read_quotes(pd.DataFrame({"Alder": [20, 50], "Birch": [30, 70]}, index=["1Y", "5Y"]))
    assert (list(quotes.names), quotes.spreads.tolist()) == (["Alder", "Birch"], [[0.002, 0.005], [0.003, 0.007]])


def test_a_last_row_that_is_the_mean_gets_a_warning(file):
    table = "Name,3Y,5Y / A,10,30 / B,20,40 / C,60,80"
    assert "'Gesamt'" in warned(jc.read_quotes(file(f"{table} / Gesamt,30,50")))
    assert not warned(jc.read_quotes(file(f"{table} / D,30,55")))


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("Txn", "BOT", "SLD"),
        ("Text", "Bank buys", "Bank sells"),
        ("Short", "", "x"),
        ("Cancel Date", "", "2024-11-01"),
        ("Multiplier", "1000", "1000000"),
    ],
)
def test_columns_that_would_change_a_book(file, heading, first, second):
    with pytest.raises(jc.InputError, match=heading):
        jc.read_trades(file(f"{TERMS},{heading} / cds,A,5,5Y,100,{first} / cds,B,5,5Y,100,{second}"))


@pytest.mark.parametrize(("heading", "first", "second"), [("Seller", "GS", "Acme"), ("State", "Live", "Storniert")])
def test_unknown_sides_and_statuses_get_a_warning(file, heading, first, second):
    book = jc.read_trades(file(f"{TERMS},{heading} / cds,A,5m,5Y,100,{first} / cds,B,5m,5Y,100,{second}"))
    assert heading in warned(book)


@pytest.mark.parametrize(("heading", "first", "second"), [("is_buy", "True", "False"), ("IsSell", "0", "1")])
def test_yes_and_no_as_sides(file, heading, first, second):
    path = file(f"{TERMS},{heading} / cds,A,5m,5Y,100,{first} / cds,B,5m,5Y,100,{second}")
    assert notionals(jc.read_trades(path, columns={"side": heading})) == [5e6, -5e6]


@pytest.mark.parametrize("text", ["Tenor,Rate (s.a.) / 1Y,4.1", "Treasury par yields / Tenor,Rate / 1Y,4.1"])
def test_rates_that_are_not_continuous_zeros_are_refused(file, text):
    with pytest.raises(jc.InputError, match="columns="):
        jc.read_rates(file(text))
