from datetime import date

import pytest

import jaxcredit as jc


def only(book):
    assert not book.failures
    (trade,) = book
    return trade


@pytest.mark.parametrize(
    "heading",
    ["BuySell", "Buy/Sell Protection", "Long/Short", "Buy or Sell", "Trade Side", "Side (buy/sell)", "B_S Flag"],
)
@pytest.mark.parametrize("word", ["Sell", "sold protection", "Long risk"])
def test_a_sale_under_any_heading(file, heading, word):
    book = jc.read_trades(file(f"type,name,{heading},notional,maturity,coupon / cds,A,{word},5m,5Y,100"))
    assert only(book).notional == -5e6


@pytest.mark.parametrize(
    ("title", "heading", "cell", "currency"),
    [
        ("Book", "Notional (EUR mn)", "5", "EUR"),
        ("Book", "Notional in thousands", "5000", None),
        ("Book", "Face Amount ('000)", "5000", None),
        ("Book", "NotionalMM", "5", None),
        ("Book", "Notional (mm)", "5000k", None),
        ("Book", "Notional", "5mm GBP", "GBP"),
        ("Notionals in millions", "Notional", "5", None),
        ("Positions (USD mm)", "Notional", "5", None),
        ("Limit: 25 million", "Notional", "5000000", None),
    ],
)
def test_spellings_of_five_million(file, title, heading, cell, currency):
    trade = only(jc.read_trades(file(f"{title} / type,name,{heading},maturity,coupon / cds,A,{cell},5Y,100")))
    assert (trade.notional, trade.currency) == (5e6, currency)


def test_the_terms_of_each_type(file):
    header = (
        "Product,Underlying,Ccy,Tier,Doc Clause,Notional,Maturity (dd/mm/yyyy),Coupon,Freq"
        ",Accrual Start,First Coupon,Day Count,Clean Price,Expiry,Strike Price,Price Vol,Knock Out"
    )
    rows = [
        "CDS,A,eur,Sub,mm14,1m,01/02/2030,100,Semi-annual,2024-08-01,2025-08-01,ACT/360,,,,,",
        "Bond,A,USD,,,1m,01/02/2030,7.25%,2,,,30E/360,102.5,,,,",
        "Index,HY,USD,Senior,,1m,5Y,500,Q,,,,,,,,",
        "Payer,HY,USD,,,1m,5Y,500,,,,,,2025-02-19,106,8%,No",
    ]
    book, end = jc.read_trades(file(" / ".join([header, *rows]))), date(2030, 2, 1)
    dates = {"start": "2024-08-01", "first_coupon": "2025-08-01", "frequency": 2}
    option = {"expiry": "2025-02-19", "strike_price": 1.06, "price_volatility": 0.08, "knock_out": False}
    assert list(book) == [
        jc.Trade("row 2", "cds", "A", 1e6, end, row=2, currency="EUR", seniority="SUBLT2", clause="MM14", **dates),
        jc.Trade(
            "row 3",
            "bond",
            "A",
            1e6,
            end,
            row=3,
            currency="USD",
            coupon=0.0725,
            frequency=2,
            day_count="30E/360",
            price=1.025,
        ),
        jc.Trade("row 4", "index", "HY", 1e6, "5Y", row=4, currency="USD", coupon=0.05),
        jc.Trade("row 5", "payer", "HY", 1e6, "5Y", row=5, currency="USD", coupon=0.05, **option),
    ]
    assert "'Tier' is not used for the type index" in " ".join(book.notes)


def test_an_effective_date_after_the_trade_date_is_no_accrual_start(file):
    rows = "cds,A,1m,2024-11-18,2024-11-19,5Y,100 / cds,A,1m,2024-11-18,2025-06-20,5Y,100"
    book = jc.read_trades(file(f"type,name,notional,Trade Date,Effective Date,maturity,coupon / {rows}"))
    assert [trade.start for trade in book] == [None, date(2025, 6, 20)]


@pytest.mark.parametrize(
    ("headings", "cells", "words"),
    [
        ("Notional (mm),Maturity", "5000000,5Y", "looks like the full amount"),
        ("Notional (M),Maturity", "5000,5Y", "thousands or millions"),
        ("Notional,Ccy,Maturity", "EUR 5m,USD,5Y", "it is in EUR"),
        ("Notional,Tenor,Maturity", "5m,5Y, / cds,B,100,5m,5Y,2029-12-20", "'' is not a date"),
        ("Notional,Maturity", "5m,9999-12-31", "is not a date"),
    ],
)
def test_a_doubtful_row_fails_alone(file, headings, cells, words):
    (failure,) = jc.read_trades(file(f"type,name,coupon,{headings} / cds,A,100,{cells}")).failures
    assert words in failure.reason


@pytest.mark.parametrize(
    ("headings", "cells", "message"),
    [
        ("Notional,Action", "5m,SELL CDS", "words for selling"),
        ("Notional,IsBuyer", "5m,FALSE", "words for selling"),
        ("Notional,Active", "5m,N", "a cancelled status"),
        ("Notional,State", "5m,Cancelled - error", "a cancelled status"),
        ("Amount,Notional (lakh)", "-1000,5", "may be the notional rather than 'Amount'"),
    ],
)
def test_a_doubtful_file_is_refused(file, headings, cells, message):
    with pytest.raises(jc.InputError, match=message):
        jc.read_trades(file(f"type,name,maturity,coupon,{headings} / cds,A,5Y,100,{cells}"))


def test_a_flag_may_be_the_status_and_a_notional_beats_its_equivalent(file):
    rows = "cds,A,5Y,100,4m,500m,JPY,N / cds,B,5Y,100,1m,1m,USD,Y"
    path = file(f"type,name,maturity,coupon,Notional (USD),Notional,Ccy,Cancelled / {rows}")
    assert only(jc.read_trades(path, columns={"status": "Cancelled"})).notional == 5e8


def test_a_company_called_total_is_a_trade(file):
    book = jc.read_trades(
        file("name,type,notional,maturity,coupon / A,cds,1m,5Y,100 / Total,cds,1m,5Y,100 / Total,,2m,,")
    )
    assert ([trade.reference for trade in book], book.failures) == (["A", "Total"], ())
