from datetime import date

import pytest

import jaxcredit as jc
from jaxcredit._io.readers.discount import read_rate_history, read_rates

DEPOSITS_AND_SWAPS = "Valuation Date,Tenor,Instrument Type,Rate / 2014-01-22,6M,M,0.3% / 2014-01-22,2Y,S,0.6%"


@pytest.mark.parametrize(
    "text",
    [
        "Days,Zero (cont.) / 365,4 / 730,3.5",
        "Term,Spot Rate Bid,Spot Rate Ask / 12M,3.9,4.1 / 2 years,3.4,3.6",
        "Tenor,Date,Rate / 13M,2025-11-19,4 / 25M,2026-11-19,3.5",
        "Time,Rate (bp),Forward Rate / 1,400,1 / 2,350,2 / 3,,3",
        "As Of,Maturity Date,Rate / 2024-11-18,2025-11-18,9 / 2024-11-19,2025-11-19,4 / 2024-11-19,2026-11-19,3.5",
    ],
)
def test_spellings_of_one_curve(file, text):
    rates = read_rates(file(text), today="2024-11-19")
    assert (rates.kind, rates.times, rates.values) == ("zero", pytest.approx([1, 2]), pytest.approx([0.04, 0.035]))


def test_par_rates_keep_their_tenors_and_take_the_files_date(file):
    rates = read_rates(file(DEPOSITS_AND_SWAPS), convention="USD-IBOR")
    assert (rates.kind, rates.tenors, rates.values, rates.today) == (
        "par",
        ["6M", "2Y"],
        [0.003, 0.006],
        date(2014, 1, 22),
    )
    path = file(
        "Date,Tenor,SOFR OIS,Convention / 2024-11-19,O/N,4.6,USD-OIS / 2024-11-19,2W,4.5,USD-OIS"
        " / 2024-11-20,1Y,4.3,USD-OIS"
    )
    assert [(one.tenors, one.convention) for one in read_rate_history(path)] == [
        (["ON", "2W"], "USD-OIS"),
        (["1Y"], "USD-OIS"),
    ]


def test_rates_of_another_day_are_noted(file):
    rates = read_rates(file("Date,Tenor,Rate / 2024-03-01,1Y,4 / 2024-03-01,2Y,4"), today="2024-11-19")
    assert rates.notes == ("file.csv: it is dated 2024-03-01, but the valuation date is 2024-11-19",)


@pytest.mark.parametrize(
    ("text", "convention", "message"),
    [
        (DEPOSITS_AND_SWAPS, None, "these are par rates"),
        ("USD swap rates / Tenor,Rate / 1Y,4", None, "these are par rates"),
        ("Tenor,Rate,Product / 1Y,4,Deposit / 2Y,4,Swap", None, "holds par instruments"),
        (DEPOSITS_AND_SWAPS.replace(",M,", ",Future,"), "USD-IBOR", "the row says 'Future'"),
        ("Tenor,DF / 1Y,9.6", None, "1 at time 0 and 9.6 at 1Y"),
        ("Tenor,Rate / 30,4 / 180,4", None, "if they are days"),
        ("Forward rates / Tenor,Rate / 1Y,4", None, "forward rates, which are not read"),
        ("Tenor,Rate,Basis / 1Y,4,ACT/360", None, "a basis other than"),
        ("Tenor,DF / 1Y,0.96", "USD-OIS", "a convention is for par rates"),
        ("Date,Tenor,Ccy,Rate / 2024-11-19,1Y,EUR,3", "USD-OIS", "has EUR rates"),
        ("Tenor,Ccy,Rate / 1Y,EUR,3 / 2Y,USD,4", None, 'where={"Ccy": "EUR"}'),
        ("Tenor,Zero Rate (annual compounding) / 1Y,4", None, "no factor or rate column"),
        ("Annually compounded / Tenor,Rate / 1Y,4", None, "do not compound continuously"),
        ("Tenor,Rate / 1Y,3.9 / 2Y,39 / 3Y,3.9", None, "39 at 2Y and 3.9 at 3Y"),
    ],
)
def test_a_doubtful_file_is_refused(file, text, convention, message):
    with pytest.raises(jc.InputError, match=message):
        read_rates(file(text), convention=convention)
