import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._io.readers.quotes import read_history


@pytest.mark.parametrize(
    "text",
    [
        "Name,CDS 1Y Mid,CDS 5Y Mid / A,40,52",
        "Name,PX_1Y,PX_5Y,5Y +/-,5Y Z-Score / A,40,52,3,1.2",
        "Name,1 Year Senior (bps),5 Year Senior (bps) / A,40,52",
        "Name,SPREAD1Y,SPREAD5Y,RATING5Y / A,0.40%,0.52%,BBB",
        "Name,1Y Bid,1Y Offer,5Y Bid,5Y Offer,5Y Mid / A,38,42,1,2,52",
        "Name,Tenor,Bid,Ask / A,1Y,39,41 / A,5Y,50,54 / A,7Y,60,",
        "Name,Term (months),Level,Unit / A,12,0.4,% / A,60,52,bp",
        "Name,Tenor,Bid,Ask,Spread / A,1Y,38,42,4 / A,5Y,49,55,6",
        "Emittent,Sector,Rating,1Y (indicative),5Y (bp p.a.),7Y Price / A,Autos,BBB,40,52,101",
        "CDS par spreads, % per annum / Name,1Y,5Y / A,0.4,0.52",
        "Tenor,A,A Chg / 1Y,40,3 / 5Y,52,4",
        "Name,1Y,5Y / ---,--,-- / A,40,52",
        "Name,Spread0m,Spread1y,Spread5y / A,10,38/42,52 / Weighted Avg.,10,40,52",
        "Name,1,5 / A,40,52",
        "Security,PX_LAST / A CDS USD SR 1Y D14 Corp,40 / A CDS USD SR 5Y D14 Corp,52",
        ",A CDS EUR SR 1Y D14 Corp,A CDS EUR SR 5Y D14 Corp / Dates,PX_LAST,PX_LAST / 2024-11-19,40,52",
        ",Spread,,Change, / Name,1Y,5Y,1Y,5Y / A,40,52,3,4",
        "Name,1Y,,5Y, / ,Bid,Ask,Bid,Ask / A,38,42,50,54",
        "Name,1Y,5Y / ,%,% / A,0.4,0.52",
        "Name (spreads in %),1Y,5Y / A,0.4,0.52",
        "iTraxx names in % / Name,1Y,5Y / A,0.4,0.52",
        "Limit use in % / Name,1Y,5Y / A,40,52",
        "CDS prices / Name,1Y,5Y / A,40,52",
        "Par spreads (converted from upfronts) / Name,1Y,5Y / A,40,52",
        "Name,1Y,5Y, / A,40,52,ask the desk",
        "Name,1Y,5Y / A,40,52 / Sector average,40,52 /  / Source: Markit, Bloomberg",
        "Name,1Y,5Y,Coupon / A,40,52,4.375",
        "Tenor,A,Average / 1Y,40,40 / 5Y,52,52",
        "Name,1Y,3Y,5Y / A,40,#N/A Invalid Security,52",
    ],
)
def test_spellings_of_one_curve(file, text):
    quotes = jc.read_quotes(file(text))
    assert (quotes.names, quotes.tenors.tolist(), quotes.kind) == (["A"], [1, 5], "par")
    np.testing.assert_allclose(quotes.spreads, [[0.004, 0.0052]], rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Name,5Y Price,Cpn / A,64.75,5%", {}),
        ("Name,Tenor,Points Upfront (500 running) / A,5Y,35.25", {}),
        ("Name,Tenor,Upfront Bid,Upfront Ask,Running / A,5Y,35,35.5,500", {}),
        ("Name,Tenor,Quote,Quoted As,Coupon / A,5Y,64.75,Price,500", {}),
        ("Name,Tenor,Quote Type,Spread,Upfront,Coupon / A,5Y,PUF,1900,35.25,500", {}),
        ("Name,5Y,Coupon / A,35.25 pts,500", {}),
        ("Clean prices, coupon 500 bp / Name,5Y / A,64.75", {}),
        ("Upfronts in decimals / Name,5Y / A,0.3525", {"coupon": 0.05}),
        ("Name,5Y / A,35.25", {"kind": "upfront", "coupon": 0.05}),
        ("Name,Tenor,ParSpread,Upfront,RunningCoupon / A,5Y,19%,35.25%,5%", {"kind": "upfront"}),
    ],
)
def test_spellings_of_one_upfront(file, text, options):
    quotes = jc.read_quotes(file(text), **options)
    assert (quotes.kind, quotes.coupon.tolist(), quotes.spreads[0, 0]) == ("upfront", [0.05], pytest.approx(0.3525))


def test_kinds_mix_where_each_row_has_one_but_none_stands_in_for_another(file):
    mixed = jc.read_quotes(file("Name,Tenor,Spread,Upfront,Coupon / A,5Y,52,,100 / B,5Y,,-1.5,100"))
    assert (mixed.kind.tolist(), mixed.spreads.tolist()) == ([["par"], ["upfront"]], [[0.0052], [-0.015]])
    lacking = jc.read_quotes(file("Name,Tenor,Spread,Upfront,Coupon / A,5Y,52,-2,100 / B,5Y,,35,500"))
    assert lacking.names == ["A"]
    assert "B (row 3)" in " ".join(lacking.notes)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Name,Traded As,5Y / A,upfront + 500,35", {}, "holds kinds of quote"),
        ("Name,Upfront?,5Y / A,Y,35 / B,N,52", {}, "Upfront"),
        ("Name,5Y,1D,1W,1M / A,52,1,2,3", {}, "may be a change"),
        ("Name,Tenor,Spread / A,1Yx5Y,52", {}, "is not a tenor"),
        ("Name,Tenor,Value,Spread x100 / A,5Y,7,0.52", {}, "may be the quote rather than 'Value'"),
        ("Name,5Y Bid / A,50", {}, "one side of a quote"),
        ("Name,5Y Duration / A,4.6", {}, "has no tenor.*5Y Duration"),
        ("Name,Tenor,Upfront,Spread / A,5Y,35,500", {}, "looks like the coupon"),
        ("Name,Style,5Y / A,Spread,52 / B,Upfront,35", {}, "holds kinds of quote"),
        ("Name,Quote Type,5Y / A,Upfront,35 / B,,52", {}, "row 3.*must be spread"),
        ("Name,5Y Upfront / A,35", {"kind": "par"}, "holds upfronts, but the option kind says 'par'"),
        ("Spreads or points upfront / Name,5Y / A,35", {}, "set the option kind"),
        ("HY prices / Name,5Y / A,104.5", {}, "set the option kind"),
        ("Name,5Y / A,35 /  / Note: points upfront", {}, "set the option kind"),
        ("Name,5Y / A,3.5 /  / Note: spreads in percent", {}, "as a footnote says"),
        ("Utilisation in % / Name,5Y / A,12", {}, "set the option unit"),
        ("Name,5Y Senior,5Y Sub / A,50,90", {}, "several curves"),
        ("Name,Source,5Y / A,Desk,50 / A,Broker,51", {}, 'where={"Source": "Desk"}'),
        ("Code,Label,5Y / ALD,Alder,50 / BIR,Birch,90", {}, "could hold the names"),
        ("Stamp,1Y,5Y / 2024-11-18,39,51 / 2024-11-19,40,52", {}, "holds dates"),
        ('[{"name": "A", "5Y": 50}]', {}, "is JSON, which is not read"),
    ],
)
def test_a_doubtful_file_is_refused(file, text, options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.read_quotes(file(text), **options)


def test_total_is_a_sum_or_a_company(file):
    assert jc.read_quotes(file("Name,5Y / A,10.4 / B,20.4 / Total,31")).names == ["A", "B"]
    assert jc.read_quotes(file("Name,5Y,RR / A,10,0.4 / B,20,0.4 / Total,44,0.4")).names == ["A", "B", "Total"]
    assert jc.read_quotes(file("Name,Tenor,Spread / A,5Y,10 / B,5Y,20 / Total,,7")).names == ["A", "B"]
    dated = "Date,Name,5Y / 2024-11-19,A,10 / 2024-11-19,B,21 / 2024-11-19,Avg,16 / ,Count,2"
    assert jc.read_quotes(file(dated)).names == ["A", "B"]


def test_names_that_look_alike_are_noted(file):
    quotes = jc.read_quotes(
        file("Date,Name,Ccy,5Y / 2024-11-19,Alder Inc,eur.,40 / 2024-11-19,ALDER INC.,Euro,52 / Total,,,92")
    )
    assert quotes.currency == ["EUR", "EUR"]
    assert "different names: 'Alder Inc' and 'ALDER INC.'" in " ".join(quotes.notes)


def test_a_history_has_each_date_with_its_own_names(file):
    path = file("Date,Company,Recovery,5Y / 2024-11-20,A,100,51 / 2024-11-19,A,100,50 / 2024-11-19,B,500,300")
    first, second = read_history(path, columns={"coupon": "Recovery"})
    assert (first.date.day, first.coupon.tolist(), second.spreads.tolist()) == (19, [0.01, 0.05], [[0.0051]])


def test_a_history_does_not_call_the_recoveries_unused(file):
    path = file("Date,Name,5Y,Recovery,Sector / 2024-11-18,A,50,0.4,Autos / 2024-11-19,A,52,0.4,Autos")
    assert read_history(path)[0].notes == ("file.csv: columns not used: Sector",)
